"""The tests of Pradel et al. (2003)."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2_contingency

import rdfit
from rdfit import Study
from rdfit.diagnostics.contingency import Table
from rdfit.diagnostics.mixtures import mixture_test

TRUTH = {"psi": [[0.7, 0.3], [0.4, 0.6]], "phi": [0.85, 0.75], "p": [0.6, 0.45]}


def test_expected_data_fit_exactly():
    result = rdfit.diagnostics.multistate(rdfit.expected_data(Study(secondary=[1] * 6, releases=5000), **TRUTH))
    assert result.statistic < 1e-4
    assert [result[name].df for name in ("3G.SR", "WBWA", "M.ITEC", "M.LTEC")] == [8, 8, 12, 12]


def test_wbwa_is_pearsons_test_and_a_loss_is_never_a_disappearance():
    counts = {"AAA": 30, "AAB": 10, "BAA": 12, "BAB": 25, "AA0": 20, "0A0": 25, "0AA": 35}
    data = rdfit.Encounters([*counts, "BA0", "0AB"], freq=[*counts.values(), -40, -5])
    result = rdfit.diagnostics.multistate(data)
    for name, table in (("WBWA", [[30, 10], [12, 25]]), ("3G.SR", [[77, 20], [40, 25]])):
        assert result[name].statistic == pytest.approx(chi2_contingency(table, correction=False).statistic)
    assert result["WBWA"].table[["occasion", "state", "df"]].to_numpy().tolist() == [[2, "A", 1], [2, "B", 0]]
    assert "4 periods" in result["M.ITEC"].reason


def test_the_mixture_fit_against_em():
    observed = np.array([[9.0, 14, 30, 4], [25, 3, 9, 11], [40, 12, 8, 20], [5, 30, 41, 9]])
    weights, bases = np.full((2, 2), 0.5), observed[2:] / observed[2:].sum(axis=1, keepdims=True)
    for _ in range(5000):
        split = observed[:2, None] * weights[..., None] * bases / (weights @ bases)[:, None]
        weights, bases = (
            x / x.sum(axis=1, keepdims=True) for x in (split.sum(axis=2), observed[2:] + split.sum(axis=0))
        )
    expected = np.vstack([weights @ bases, bases]) * observed.sum(axis=1, keepdims=True)
    found = mixture_test(Table({}, observed, "abcd", "wxyz"), 2)
    assert found.df == 4 and found.statistic == pytest.approx(((observed - expected) ** 2 / expected).sum(), rel=1e-4)


@settings(max_examples=30)
@given(
    st.lists(st.text("000ABC", min_size=6, max_size=6).filter(lambda text: text != "000000"), min_size=1, max_size=25)
)
def test_sparse_data_give_a_number_or_a_reason(histories):
    found = rdfit.diagnose(rdfit.Encounters(histories, states=sorted(set("".join(histories)) - {"0"})))
    for part in [found["multistate"], *found["multistate"].components.values()]:
        assert np.isfinite([part.statistic, part.p_value]).all() if part.applicable else part.statistic is None
    assert "nan" not in str(found).lower()


@pytest.mark.parametrize(
    ("cause", "rates", "term"),
    [
        (None, {}, "p(~state + time)"),
        ("transience", {"transients": 0.3}, "Age > 0"),
        ("memory", {"memory": 0.4}, "psi(~state:to)"),
        ("trap dependence", {"p_after_capture": 0.85}, "td"),
    ],
)
def test_the_verdict(cause, rates, term):
    study = Study(secondary=[1] * 6, releases=500)
    found = [rdfit.diagnose(rdfit.simulate(study, seed=seed, **TRUTH, **rates)) for seed in range(4)]
    assert sum(one.findings == [cause] * bool(cause) for one in found) >= 3
    assert found[0].c_hat == found[0]["multistate"].c_hat
    assert any(term in model.name and type(model) is rdfit.Multistate for model in found[0].suggested_models())


@pytest.mark.parametrize("n_states", [8, 20])
def test_many_states_alone_are_no_trap_dependence(n_states):
    psi = np.where(np.eye(n_states), 0.7, 0.3 / (n_states - 1))
    study = rdfit.Study(secondary=[1] * 7, releases=500)
    found = [rdfit.diagnose(rdfit.simulate(study, seed=seed, psi=psi, phi=0.8, p=0.5)) for seed in range(8)]
    assert sum(bool(one.findings) for one in found) <= 1
    for name in ("M.ITEC", "M.LTEC"):
        assert 0.6 < np.mean([one["multistate"][name].c_hat for one in found]) < 1.2
