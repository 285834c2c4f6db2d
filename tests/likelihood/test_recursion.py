import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import all_histories, robust_probability
from scipy.special import expit

import rdfit
from rdfit.data.contents import contents
from rdfit.design.records import whole_histories
from rdfit.fitting.problem import Problem

SECONDARY, GAPS = [2, 1, 2, 1], [1.0, 0.5, 2.0]
MODEL = rdfit.RobustDesign(phi="~time", p="~session:time + c", emigration="markovian", gamma="~time", tie_last=False)


def terms(problem, theta):
    """The log-likelihood of each whole history of the data."""
    data, design = problem.design.data, problem.design
    rows = np.arange(len(data.freq))
    records = whole_histories(contents(data).codes, data.freq, rows, design.timeline, design.layout.kind)
    return problem.objective_for(records).terms(theta)


def named_rates(problem, theta):
    beta = dict(zip(problem.design.names, problem.design.transform @ theta, strict=True))

    def by_time(name, t):
        return expit(beta[name, "Intercept"] + beta.get((name, f"time[{t + 1}]"), 0))

    def p(t, j, past):
        return expit(beta["p", f"session[{t + 1}]:time[{j + 1}]"] + beta["p", "c"] * ("1" in past))

    phi = [by_time("phi", t) ** gap for t, gap in enumerate(GAPS)]
    return phi, [by_time("gamma", t) for t in range(4)], [by_time("gamma_prime", t) for t in range(4)], p


@pytest.fixture(scope="module")
def every_history():
    return Problem(MODEL, rdfit.Encounters(all_histories(6), secondary=SECONDARY, intervals=GAPS))


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
@pytest.mark.slow
def test_recursion_equals_enumeration_of_hidden_states(every_history, seed):
    theta = np.random.default_rng(seed).normal(0, 1.5, every_history.design.size)
    rates = named_rates(every_history, theta)
    wanted = [np.divide(*robust_probability(h, SECONDARY, *rates)) for h in all_histories(6)]
    np.testing.assert_allclose(np.exp(terms(every_history, theta)), wanted, rtol=1e-9)
    assert every_history.objective.at(theta).value == pytest.approx(-np.log(wanted).sum())  # cut at captures


@given(seed=st.integers(0, 2**32))
def test_histories_of_each_cohort_add_up_to_one(every_history, seed):
    theta = np.random.default_rng(seed).normal(0, 3, every_history.design.size)
    cohort = contents(every_history.design.data).caught().argmax(axis=1)
    np.testing.assert_allclose(np.bincount(cohort, np.exp(terms(every_history, theta))), 1, rtol=1e-10)


def test_losses_and_unsampled_occasions():
    histories = [*all_histories(6), "1.0110", "100.01", "01.100", "1010..", "110100", "000100", "101110"]
    freq = [1] * 67 + [-1] * 3
    problem = Problem(MODEL, rdfit.Encounters(histories, freq=freq, secondary=SECONDARY, intervals=GAPS))
    theta = np.random.default_rng(0).normal(size=problem.design.size)
    rates = named_rates(problem, theta)
    wanted = [
        np.divide(*robust_probability(h, SECONDARY, *rates, lost=n < 0)) for h, n in zip(histories, freq, strict=True)
    ]
    np.testing.assert_allclose(np.exp(terms(problem, theta)), wanted, rtol=1e-9)


@pytest.mark.parametrize("persist", [True, False])
@pytest.mark.slow
def test_mixtures_equal_enumeration(persist):
    fixed = {"p": {"mixture == 1": 0.2, "mixture == 2": 0.7}}
    model = rdfit.RobustDesign(
        phi=0.8, p="~mixture", emigration="markovian", gamma=0.3, gamma_prime=0.6, pi=0.4, classes=2,
        classes_persist=persist, fixed=fixed,
    )  # fmt: skip
    fit = model.fit(rdfit.Encounters(all_histories(6), secondary=[2, 2, 2]))
    total = 0.0
    for history in all_histories(6):
        paths = [(c,) * 3 for c in (0, 1)] if persist else list(np.ndindex(2, 2, 2))
        weights = [np.prod([(0.4, 0.6)[c] for c in (path[:1] if persist else path)]) for path in paths]
        parts = [
            robust_probability(
                history, [2] * 3, [0.8] * 2, [0.3] * 3, [0.6] * 3, lambda t, *_, k=path: (0.2, 0.7)[k[t]]
            )
            for path in paths
        ]
        total += np.log(np.divide(*(np.array(weights) @ np.array(parts))))
    assert fit.loglik == pytest.approx(total)
    assert fit.n_params == 0


def test_cells_equal_the_matrix_products_of_the_appendix():
    fit = rdfit.RobustDesign(p="~session", emigration="markovian").fit(rdfit.datasets.load("peromyscus_grid1"))
    phi, leave, remain = (fit.estimates(name).estimate[0] for name in ("phi", "gamma", "gamma_prime"))
    p_star, cells = fit.estimates("p_star").estimate.to_numpy(), fit.cell_probabilities()
    for h in range(6):
        for i in range(h + 1, 7):
            if i == h + 1:
                wanted = phi * (1 - leave) * p_star[i]
            else:
                product = np.array([leave, (1 - leave) * (1 - p_star[h + 1])])  # f: away, or present and missed
                for t in range(h + 2, i):
                    q = 1 - p_star[t]
                    product = product @ np.array([[remain, (1 - remain) * q], [leave, (1 - leave) * q]])  # G
                wanted = phi ** (i - h) * product @ np.array([1 - remain, 1 - leave]) * p_star[i]  # d
            assert cells.iloc[h, i - 1] == pytest.approx(wanted)
    np.testing.assert_allclose(cells.sum(axis=1), 1)


@pytest.mark.parametrize("scale", [0.0, 1.0])
def test_derivatives_equal_finite_differences(every_history, scale):
    objective = every_history.objective
    theta = scale * np.random.default_rng(3).normal(size=objective.size)
    point, steps = objective.at(theta), 1e-5 * np.eye(objective.size)
    sides = [(objective.at(theta + step), objective.at(theta - step)) for step in steps]
    np.testing.assert_allclose(point.gradient, [(a.value - b.value) / 2e-5 for a, b in sides], atol=1e-6)
    np.testing.assert_allclose(point.hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in sides], atol=1e-6)


def test_derivatives_stay_finite_at_the_edges(every_history):
    theta = 30 * np.random.default_rng(4).choice([-1, 1], every_history.design.size)
    assert np.isfinite(every_history.objective.at(theta).value)  # infinite if any derivative is not finite


def test_a_gap_of_hundreds_of_occasions_does_not_underflow():
    data = rdfit.Encounters(["1" + "0" * 398 + "1"], covariates={"x": [0.5]})
    fit = rdfit.CJS(phi=0.1, p=0.9).fit(data)
    assert fit.loglik == pytest.approx(399 * np.log(0.1) + 398 * np.log(0.1) + np.log(0.9))


@pytest.mark.parametrize("link", ["probit", "cloglog", "loglog"])
def test_a_link_changes_no_constant_rate(birds, bird_fit, link):
    fit = rdfit.CJS(link=link).fit(birds)
    for name in ("phi", "p"):
        columns = ["estimate", "se"]
        np.testing.assert_allclose(fit.estimates(name)[columns], bird_fit.estimates(name)[columns], rtol=1e-5)
