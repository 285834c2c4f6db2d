import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_histories, with_covariates
from scipy import stats

import rdfit
from rdfit import Encounters, Study, diagnostics
from rdfit.diagnostics.association import ranked
from rdfit.diagnostics.samples import open_samples

FIVE = Encounters(all_histories(5), freq=[15 + 5 * i * i % 17 for i in range(31)])


def chi_square(table):
    return stats.chi2_contingency(table, correction=False).statistic


def count(data, keep):
    return sum(abs(n) for h, n in zip(data.histories, data.freq, strict=True) if keep(h, n))


def test_3sr_from_its_definition_with_losses():
    data = Encounters(all_histories(5) * 2, freq=[*FIVE.freq, *[-2] * 31])
    wanted = 0.0
    for j in (1, 2, 3):

        def cell(old, again, j=j):
            return count(
                data,
                lambda h, n: (
                    h[j] == "1" and ("1" in h[:j]) == old and ("1" in h[j + 1 :]) == again and (again or n > 0)
                ),
            )

        wanted += chi_square([[cell(old, again) for again in (True, False)] for old in (True, False)])
    test = diagnostics.ucare(data)
    assert (test["3.SR"].statistic, test["3.SR"].df) == (pytest.approx(wanted), 3)
    assert test["3.SRC"].statistic == pytest.approx(wanted - test["3.SR"].signed ** 2) and test["3.SRC"].df == 2
    assert test.c_hat == pytest.approx(test.statistic / test.df)


def test_a_sparse_table_gets_fishers_test():
    test = diagnostics.ucare(Encounters(["111", "110", "011", "010"], freq=[4, 1, 1, 3]))["3.SR"]
    assert test.p_value == pytest.approx(stats.fisher_exact([[4, 1], [1, 3]]).pvalue) and test.signed > 0


def test_pollock_has_the_degrees_of_freedom_of_section_3_4():
    parts = [diagnostics.pollock(FIVE, form, pool=False)[part] for form in (1, 2) for part in ("first", "second")]
    assert [part.df for part in parts] == [16, 3, 11, 8]
    assert diagnostics.pollock(FIVE, 2)["first"].statistic == pytest.approx(diagnostics.ucare(FIVE)["3.SR"].statistic)


def test_pooling_form_2_keeps_the_animals_that_were_missed():
    test = diagnostics.pollock(FIVE, 2)["second"]
    old = test.cells.query("occasion == 2 and row == 'seen before'").observed.sum()
    assert old == count(FIVE, lambda h, _: h[0] == "1" and "1" in h[2:])


def test_every_contingency_test_is_zero_on_expected_data():
    opened = rdfit.expected_data(
        Study(secondary=[1] * 7, population=5000), phi=0.8, p=[0.3, 0.6] * 3 + [0.5], losses=0.1
    )
    closed = rdfit.expected_data(Study(secondary=[6], population=50_000), p=[0.2, 0.4] * 3, losses=0.05)
    for test in (diagnostics.ucare(opened), diagnostics.pollock(opened), diagnostics.pollock(opened, 2, pool=False)):
        assert test.df > 0 and test.statistic == pytest.approx(0, abs=1e-8)
    test = diagnostics.closure(closed)
    assert test.df == 8 and test.statistic == pytest.approx(0, abs=1e-3)
    even = rdfit.expected_data(Study(secondary=[6], population=500), p=[0.2, 0.6], pi=0.5)
    assert diagnostics.otis_closure(even).statistic == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("pattern", "part", "other", "word"), [("111000", "NM", "NR", "losses"), ("000111", "NR", "NM", "additions")]
)
def test_closure_says_which_way_and_when(pattern, part, other, word):
    data = rdfit.expected_data(Study(secondary=[6], population=2000), p=0.3, movement={pattern: 0.4})
    test = diagnostics.closure(data)
    assert test[part].p_value < 1e-4 and test[other].statistic == pytest.approx(0, abs=1e-8) and word in test.notes[0]


def test_groups_and_periods_are_tested_apart_and_added(birds):
    data = with_covariates(birds, groups="sex")
    parts = [rdfit.read(rows) for _, rows in data.to_frame().groupby("sex")]
    for test in (diagnostics.ucare, diagnostics.pollock, diagnostics.carothers):
        assert test(data).statistic == pytest.approx(sum(test(part).statistic for part in parts))
    robust = rdfit.simulate(Study(secondary=[5] * 3, population=300), phi=0.8, p=0.3, seed=1)
    whole = diagnostics.closure(robust)
    assert whole.statistic == pytest.approx(sum(diagnostics.closure(robust.session(i)).statistic for i in (1, 2, 3)))
    assert diagnostics.otis_closure(robust)[2].statistic == diagnostics.otis_closure(robust.session(2)).statistic


def test_jeyams_table_1():
    (sample,) = open_samples(Encounters(["0100000000", "1001111100", "0010001010"]))
    _, past, future, counts = ranked(sample, 4)
    assert (past.tolist(), future.tolist(), counts.tolist()) == ([0, 0.5], [1 / 3, 1], [[1, 0], [0, 1]])
    _, past, future, _ = ranked(sample, (sample.first + sample.last) // 2)
    assert (past.tolist(), future.tolist()) == ([0, 1 / 3], [0.5, 1])


def test_association_equals_a_count_over_pairs():
    data = rdfit.simulate(Study(secondary=[1] * 10, releases=25), phi=0.9, p=[0.35, 0.8], pi=0.4, seed=1)
    shares = []
    for h in data.histories:
        first, last = h.index("1"), h.rindex("1")
        before, after = h[first + 1 : (first + last) // 2 + 1], h[(first + last) // 2 + 1 : last]
        shares += [(before.count("1") / len(before), after.count("1") / len(after))] if len(after) > 1 else []
    signs = np.array([[np.sign((a - c) * (b - d)) for c, d in shares] for a, b in shares])
    excess = signs.sum() / 2
    z = excess / np.sqrt((signs.sum(axis=1) ** 2).sum() - 4 * excess**2 / len(shares))
    assert diagnostics.positive_association(data).statistic == pytest.approx(z)
    tau, wanted = diagnostics.positive_association(data, measure="tau"), stats.kendalltau(*zip(*shares, strict=True))
    assert (tau.table.tau[0], 2 * tau.p_value) == (pytest.approx(wanted.statistic), pytest.approx(wanted.pvalue))


def test_permutations_equal_the_exact_test():
    pasts, futures = ["00", "00", "01", "11", "11", "10"], ["00", "01", "00", "11", "10", "11"]
    data = Encounters([f"1{a}{b}1" for a, b in zip(pasts, futures, strict=True)])
    x = [a.count("1") for a in pasts]

    def excess(y):
        return sum(np.sign((x[i] - x[j]) * (y[i] - y[j])) for i, j in itertools.combinations(range(6), 2))

    y = [b.count("1") for b in futures]
    exact = np.mean([excess(order) >= excess(y) for order in itertools.permutations(y)])
    assert "permutations" in diagnostics.positive_association(data).reason
    assert diagnostics.positive_association(data, permutations=20_000).p_value == pytest.approx(exact, abs=0.01)


def test_leslie_is_cochrans_q():
    middle = np.random.default_rng(1).integers(0, 2, (25, 4))
    rows, columns = middle.sum(axis=1), middle.sum(axis=0)
    q = 24 * (25 * (rows**2).sum() - rows.sum() ** 2) / (25 * columns.sum() - (columns**2).sum())
    data = Encounters(np.pad(middle, ((0, 0), (1, 1)), constant_values=1))
    assert (diagnostics.leslie(data).statistic, diagnostics.leslie(data).df) == (pytest.approx(q), 24)
    assert diagnostics.carothers(data).statistic == pytest.approx(q * 25 / 24)


def test_steadiness_on_two_nights_is_mcnemars_test():
    data = Encounters(["10", "01", "11"], freq=[15, 5, 30], secondary=[2])
    assert rdfit.diagnose(data)["constant_p_closed"].statistic == pytest.approx((15 - 5) ** 2 / 20)


def test_a_summary_allows_the_m_array_tests_alone(mice):
    assert diagnostics.ucare(mice)["2.CT"].applicable and "summary" in diagnostics.ucare(mice)["3.SR"].reason
    assert "summary" in diagnostics.carothers(mice).reason


def flattened(test):
    return [test, *(inner for name in test for inner in flattened(test[name]))]


@given(
    rows=st.lists(st.tuples(st.integers(1, 255), st.sampled_from([1, 3, 40, -1])), min_size=1, max_size=12),
    secondary=st.sampled_from([None, [8], [4, 4], [2, 1, 3, 2]]),
)
@pytest.mark.slow
def test_any_data_give_a_number_or_a_reason(rows, secondary):
    found = rdfit.diagnose(Encounters([f"{n:08b}" for n, _ in rows], freq=[n for _, n in rows], secondary=secondary))
    for test in (inner for outer in found.tests.values() for inner in flattened(outer)):
        assert (np.isfinite(test.statistic) and 0 <= test.p_value <= 1) if test.applicable else test.p_value is None
        assert repr(test)
    assert repr(found) and found.suggested_models()
