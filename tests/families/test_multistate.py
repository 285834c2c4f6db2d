"""The multistate families, against enumeration of the hidden paths and against the families that they contain."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import within
from universes import in_states

import rdfit
from rdfit import Study
from rdfit.data.contents import contents
from rdfit.data.description import named_tables
from rdfit.design.sample import whole_records
from rdfit.fitting.problem import Problem

PSI = [[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.3, 0.1, 0.6]]
PHI, P, GAPS = [0.8, 0.6, 0.7], [0.6, 0.4, 0.5], [0.5, 2.0]


def path_weights(history, secondary, rates):
    """The probability of a history with each path through A, B, X (unobservable) and death."""
    edges = np.cumsum([0, *secondary])
    patterns = [history[a:b] for a, b in itertools.pairwise(edges)]
    first = next(t for t, pattern in enumerate(patterns) if pattern.strip("0"))
    p, delta = [*rates["p"], 0, 0], [*rates.get("delta", [1, 1]), 1, 1]

    def seen(state, pattern):
        each = {"0": 1 - p[state], "U": p[state] * (1 - delta[state]), "ABX-"[state]: p[state] * delta[state]}
        return np.prod([each.get(letter, 0.0) for letter in pattern])

    weights = {}
    for path in itertools.product((0, 1), *[range(4)] * (len(patterns) - first - 1)):
        caught = 1 - (1 - p[path[0]]) ** len(patterns[first])
        weight = rates.get("initial", [1, 1])[path[0]] * seen(path[0], patterns[first]) / caught
        for t, (a, b) in enumerate(itertools.pairwise(path), first):
            survives = 0 if a == 3 else rates["phi"][a] ** GAPS[t]
            weight *= (1 - survives if b == 3 else survives * rates["psi"][3 * (a % 3) + b]) * seen(b, patterns[t + 1])
        weights[path] = weight
    return weights


FAMILIES = [
    (rdfit.Multistate, [1, 1, 1], "AB"),
    (rdfit.Multievent, [1, 1, 1], "ABU"),
    (rdfit.MultistateRobust, [2, 1, 2], "AB"),
]


@pytest.mark.parametrize(("family", "secondary", "letters"), FAMILIES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_the_likelihood_and_the_decoding_agree_with_enumeration(family, secondary, letters, seed):
    from rdfit.engine.point import Point
    from rdfit.engine.search import Optimum
    from rdfit.results.decoding import states
    from rdfit.results.solution import Solution

    histories = [history for history, _ in in_states(secondary, None, letters, False)]
    data = rdfit.Encounters(histories, secondary=secondary, intervals=GAPS, states="AB", unknown="U")
    problem = Problem(family(unobservable=["X"], reference={"B": "A"}), data)
    theta = np.random.default_rng(seed).normal(size=problem.design.size)
    solution = Solution(problem, Optimum(Point(theta, 0.0, 0 * theta, np.eye(len(theta))), True, 1, 1, [], []))
    rates = {name: solution.quantity(name).values(theta[None])[0] for name in solution.parameters}
    records, which = whole_records(problem.design.catalogue)
    found, decoded = np.exp(problem.objective_for(records).terms(theta))[which], states(solution)
    for row, history in enumerate(histories):
        weights, own = path_weights(history, secondary, rates), decoded[decoded.row == row]
        assert found[row] == pytest.approx(sum(weights.values()), rel=1e-10)
        last = [sum(w for path, w in weights.items() if path[-1] == state) / found[row] for state in range(4)]
        np.testing.assert_allclose(own[["A", "B", "X", "dead"]].iloc[-1].to_numpy(float), last, atol=1e-10)
        assert list(own.path) == [["A", "B", "X", "dead"][state] for state in max(weights, key=weights.get)]


def test_one_state_is_cjs(birds, bird_fit):
    fit = rdfit.Multistate().fit(rdfit.Encounters(birds.histories, states="1"))
    assert (fit.loglik, fit.n_params, fit.n_eff) == pytest.approx((bird_fit.loglik, 2, bird_fit.n_eff))
    assert not fit.warnings and fit.estimates("psi").status.tolist() == ["fixed"]
    np.testing.assert_allclose(fit.abundance()[["estimate", "se"]], bird_fit.abundance()[["estimate", "se"]], rtol=1e-5)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
@pytest.mark.slow
def test_an_unobservable_state_is_markovian_emigration(likelihood):
    plain = rdfit.simulate(Study(secondary=[3] * 5, population=400), phi=0.8, p=0.4, gamma=0.2, gamma_prime=0.6, seed=1)
    kendall = rdfit.RobustDesign(p="~c", emigration="markovian", likelihood=likelihood).fit(plain)
    data = rdfit.Encounters(plain.histories, secondary=plain.secondary, states={"1": "here"})
    fit = rdfit.MultistateRobust(phi="~1", p="~c", unobservable="away", likelihood=likelihood).fit(data)
    assert (fit.loglik, fit.n_params, fit.aicc) == pytest.approx((kendall.loglik, kendall.n_params, kendall.aicc))
    wanted = [kendall.estimates(name)[["estimate", "se"]].iloc[0] for name in ("gamma", "gamma_prime")]
    np.testing.assert_allclose(fit.estimates("psi").query("to == 'away'")[["estimate", "se"]], wanted, rtol=1e-4)
    np.testing.assert_allclose(fit.abundance()[["estimate", "se"]], kendall.abundance()[["estimate", "se"]], rtol=1e-4)


@pytest.fixture(scope="module")
def exact():
    return rdfit.expected_data(Study(secondary=[1] * 5, population=3000), psi=PSI, phi=PHI, p=P)


@pytest.fixture(scope="module")
def fit(exact):
    return rdfit.Multistate().fit(exact)


@pytest.mark.slow
def test_derived_quantities_against_following_a_cohort(fit):
    matrix, identity = np.array(PHI)[:, None] * PSI, np.eye(3)
    powers = [np.linalg.matrix_power(matrix, n) for n in range(200)]
    time = sum((a + b) / 2 for a, b in itertools.pairwise(powers))
    wanted = {"psi": PSI, "survival_and_movement": matrix, "expected_time": time, "life_expectancy": time.sum(axis=1)}
    wanted["long_run_share"] = powers[-1][0] / powers[-1][0].sum()
    for name, values in wanted.items():
        table = fit.estimates(name)
        np.testing.assert_allclose(table.estimate, np.ravel(values), rtol=1e-5, err_msg=name)
        assert (table.status == "ok").all()
    own = fit.derive(lambda r: np.linalg.inv(identity - r.phi[:, None] * r.psi.reshape(3, 3)).sum(axis=1) - 0.5)
    np.testing.assert_allclose(fit.estimates("life_expectancy").se, own.se, rtol=1e-4)
    assert list(fit.estimates("expected_time", expand=True))[:3] == ["state", "to", "time"]


def test_fixed_moves_and_another_reference(exact, fit):
    other = rdfit.Multistate(reference={"A": "C"}).fit(exact)
    np.testing.assert_allclose(
        other.estimates("psi")[["estimate", "se"]], fit.estimates("psi")[["estimate", "se"]], 1e-4
    )
    assert "state[A]:to[A]" in set(other.coefficients.term) and "state[A]:to[C]" not in set(other.coefficients.term)
    held = rdfit.Multistate(fixed={"psi": {"(state == 'A') & (to == 'B')": 0.3}}).fit(exact)
    assert held.loglik == pytest.approx(fit.loglik) and held.n_params == fit.n_params - 1
    assert held.estimates("psi").status[:3].tolist() == ["ok", "fixed", "ok"]
    assert rdfit.lr_test(held, fit).df == 1 and rdfit.lr_test(rdfit.Multistate(psi="~1").fit(exact), fit).df == 5
    assert not rdfit.lr_test(rdfit.Multistate(psi="~1").fit(exact), held).applicable
    average = rdfit.compare([held, fit]).average("psi").query("time == 1")
    np.testing.assert_allclose(average.estimate, np.ravel(PSI), rtol=1e-4)


def test_moves_are_not_averaged_over_different_states(exact, fit):
    hidden = rdfit.Multistate(phi="~1", psi="~1", unobservable="X").fit(exact, starts=1)
    with pytest.raises(rdfit.ModelError, match="different states"):
        rdfit.compare([fit, hidden]).average("psi")


@pytest.mark.slow
def test_a_move_fixed_at_zero_and_classes_in_movement():
    psi = [[0.5, 0.5, 0.0], [0.0, 0.6, 0.4], [0.0, 0.0, 1.0]]
    data = rdfit.simulate(Study(secondary=[1] * 5, releases=900), psi=psi, phi=0.9, p=0.7, seed=1)
    fixed = {"psi": {"state == 'C'": 0.0, "to == 'A'": 0.0, "(state == 'A') & (to == 'C')": 0.0}}
    fit = rdfit.Multistate(fixed=fixed).fit(data)
    table = fit.estimates("psi")
    assert fit.n_params == 8 and within(table[table.status == "ok"], [0.5, 0.5, 0.6, 0.4])
    assert table[table.status == "fixed"].estimate.tolist() == [0, 0, 0, 0, 1]
    assert np.isin(named_tables(contents(fit.simulate(seed=2)))["moves"].to_numpy()[np.tril_indices(3, -1)], 0).all()
    mixed = rdfit.Multistate(psi="~state:to + mixture", classes=2, fixed=fixed).fit(data)
    np.testing.assert_allclose(mixed.estimates("psi").groupby(["mixture", "state"]).estimate.sum(), 1)
    assert mixed.loglik >= fit.loglik - 1e-6 and rdfit.lr_test(fit, mixed).df == 2


def test_planning_with_states():
    study, truth = Study(secondary=[2] * 3, population=900), {"psi": [[0.7, 0.3], [0.1, 0.9]], "phi": [0.8, 0.6]}
    table = rdfit.precision(study, rdfit.MultistateRobust(), p={"A": 0.5, "B": 0.3}, **truth)
    assert set(table.parameter) == {"phi", "psi", "p_star", "abundance"} and (table.bias.abs() < 1e-3).all()
    data = rdfit.simulate(study, p=[0.5, 0.3], seed=1, **truth)
    assert within(rdfit.MultistateRobust().fit(data).abundance(), table.query("parameter == 'abundance'").truth)
    power = rdfit.power(Study(secondary=[1] * 4, releases=600), "WBWA", n=10, p=0.7, memory=0.5, **truth)
    assert power.power[0] == 1


def test_uncertain_states_from_the_planning_generator():
    truth = {"psi": [[0.7, 0.3], [0.1, 0.9]], "phi": [0.8, 0.6], "p": 0.6, "delta": [0.4, 0.8], "initial": [0.3, 0.7]}
    study = Study(secondary=[1] * 4, releases=2000)
    assert (rdfit.precision(study, rdfit.Multievent(), **truth).bias.abs() < 1e-3).all()
    fit = rdfit.Multievent().fit(rdfit.simulate(study, seed=1, **truth))
    assert all(within(fit.estimates(name), truth[name]) for name in ("delta", "initial", "phi"))


@pytest.mark.slow
def test_the_heat_map_and_the_report(fit, tmp_path):
    first = fit.estimates("psi").iloc[1]
    assert f"0.30\n{first.lower:.2f}\N{EN DASH}{first.upper:.2f}" in [text.get_text() for text in fit.plot("psi").texts]
    with pytest.raises(rdfit.ModelError, match="several rows"):
        rdfit.plots.moves(fit.estimates("psi", expand=True))
    page = rdfit.write_report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Moves seen" in page and "WBWA" in page and "Pradel R, Wintrebert" in page


def test_models_and_tests_without_states_say_so(exact):
    plain = rdfit.Encounters(
        [history.translate(str.maketrans("ABC", "111")) for history in exact.histories], freq=exact.freq
    )
    fit = rdfit.CJS().fit(exact)
    assert fit.loglik == pytest.approx(rdfit.CJS().fit(plain).loglik) and "captures alone" in str(fit)
    for name in set(rdfit.diagnostics.__all__) - {"multistate"}:
        found, wanted = (getattr(rdfit.diagnostics, name)(data) for data in (exact, plain))
        assert found.statistic == pytest.approx(wanted.statistic), name
        assert not found.applicable or "captures alone" in found.notes[-1], name
    with pytest.warns(rdfit.RdfitWarning, match="captures alone"):
        rdfit.estimators.jolly_seber(exact)


MOVERS = ["AAB0", "ABB0", "AB0B", "A0AB", "ABA0"]


@pytest.mark.parametrize(
    ("model", "histories", "message"),
    [
        (lambda: rdfit.Multistate(fixed={"psi": {"state == 'B'": 0.0}}), MOVERS, "impossible.* row 5"),
        (lambda: rdfit.Multistate(fixed={"psi": {"state == to": 0.5}}), MOVERS, "only the reference"),
        (lambda: rdfit.Multistate(psi=0.6, unobservable="X"), MOVERS, "add up to 1.2"),
        (lambda: rdfit.Multistate(unobservable=["B"]), MOVERS, "B is in the data"),
        (lambda: rdfit.Multistate(unobservable=range(19)), MOVERS, "21 states; the limit is 20"),
        (lambda: rdfit.Multistate(reference={"A": "Z"}), MOVERS, "state in reference"),
        (lambda: rdfit.Multistate(link={"psi": "probit"}), MOVERS, "parameter in link"),
        (lambda: rdfit.Multistate(phi="~to"), MOVERS, "formula for phi"),
        (rdfit.Multistate, ["1010", "1100"], "states="),
        (rdfit.Multistate, [*MOVERS, "AU00"], "row 6: .* Multievent"),
        (rdfit.MultistateRobust, MOVERS, "primary periods"),
    ],
)
def test_refusals(model, histories, message):
    with pytest.raises(rdfit.RdfitError, match=message):
        model().fit(rdfit.Encounters(histories, unknown=None if "1" in histories[0] else "U"))


def test_a_grid_takes_a_list_of_labels_as_one_value():
    assert [model.unobservable for model in rdfit.Multistate.grid(unobservable=["X", "Y"])] == [("X", "Y")]
    assert [model.unobservable for model in rdfit.Multistate.grid(unobservable=[[], ["X"]])] == [(), ("X",)]
