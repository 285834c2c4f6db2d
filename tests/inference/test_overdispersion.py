import itertools
from collections import Counter

import numpy as np
import pytest
from oracles import all_histories, robust_probability, with_covariates

import rdfit
from rdfit import CJS, Encounters, RobustDesign, Study


def fletcher(observed, expected, n_constraints):
    """The definition, over a list of every possible history."""
    observed, expected = np.array(observed), np.array(expected)
    pearson = ((observed - expected) ** 2 / expected).sum()
    return pearson / (len(expected) - n_constraints) / (1 + ((observed - expected) / expected).mean())


def listed(data, secondary, probability):
    """Observed and expected counts of the possible histories, and the number of totals that are taken as given."""
    edges, counts, cohorts, splits = np.cumsum(secondary), Counter(), {}, set()
    caught, removed = Counter(), Counter()  # by the history up to a capture
    for history, n in zip(data.histories, data.freq, strict=True):
        lost = bool(n < 0 and history[-1] == "0")
        counts[history, lost] += abs(n)
        caught.update(dict.fromkeys(beginnings(history), abs(n)))
        removed[history.rstrip("0")] += abs(n) * lost
    for history, lost in itertools.product(all_histories(sum(secondary)), (False, True)):
        *before, last = (removed[own] / max(caught[own], 1) for own in beginnings(history))
        if chance := probability(history, lost) * np.prod(1 - np.array(before)) * (last if lost else 1 - last):
            cohort = np.searchsorted(edges, history.index("1"), side="right")
            cohorts.setdefault(cohort, []).append((counts[history, lost], chance))
            splits |= {history} if 0 < last < 1 else set()
    tables = [np.array(cells) for cells in cohorts.values() if len(cells) > 1]
    assert all(table[:, 1].sum() == pytest.approx(1) for table in tables)
    expected = [table[:, 1] * table[:, 0].sum() for table in tables]
    return np.concatenate([table[:, 0] for table in tables]), np.concatenate(expected), len(tables) + len(splits)


def beginnings(history):
    return [history[: j + 1] for j, digit in enumerate(history) if digit == "1"]


@pytest.mark.parametrize(
    ("p", "losses"), [([0.5] * 5, 0.0), ([0.5] * 5, 0.1), ([0.5] * 5, 0.5), ([0.5, 0.5, 1.0, 0.5, 0.5], 0.0)]
)
def test_fletcher_for_cjs_equals_the_list_of_all_histories(p, losses):
    data = rdfit.simulate(Study(secondary=[1] * 5, releases=40), phi=0.7, p=p, losses=losses, seed=1)
    fit = CJS(fixed={"p": {"time == 3": 1.0}} if 1.0 in p else None).fit(data)
    phi, fitted = fit.estimates("phi").estimate[0], [0.5, *fit.estimates("p", expand=True).estimate]

    def probability(history, lost):
        return np.divide(
            *robust_probability(history, [1] * 5, [phi] * 4, [0] * 5, [0] * 5, lambda t, *_: fitted[t], lost)
        )

    observed, expected, cohorts = listed(data, [1] * 5, probability)
    assert fit.fletcher_c_hat() == pytest.approx(fletcher(observed, expected, cohorts + 2))


def test_fletcher_for_a_robust_design_equals_the_list_of_all_histories():
    data = rdfit.simulate(Study(secondary=[2] * 3, population=150), phi=0.8, p=0.4, gamma=0.3, seed=1)
    fit = RobustDesign(p="~1").fit(data)
    phi, p, gamma = (fit.estimates(name).estimate[0] for name in ("phi", "p", "gamma"))

    def probability(history, lost):
        return np.divide(*robust_probability(history, [2] * 3, [phi] * 2, [gamma] * 3, [gamma] * 3, lambda *_: p))

    observed, expected, cohorts = listed(data, [2] * 3, probability)
    assert fit.fletcher_c_hat() == pytest.approx(fletcher(observed, expected, cohorts + 3))


@pytest.mark.parametrize("model", [CJS(phi="~time", p="~time"), rdfit.JollySeber(), rdfit.Pradel(), rdfit.Closed()])
def test_fletcher_is_near_1_when_the_model_is_true(model):
    study = Study(secondary=[7] if isinstance(model, rdfit.Closed) else [1] * 7, population=500)
    found = [model.fit(rdfit.simulate(study, phi=0.8, p=0.5, seed=seed)).fletcher_c_hat() for seed in range(12)]
    assert np.median(found) == pytest.approx(1, abs=0.1)


def test_fletcher_sees_overdispersion_beside_a_covariate_and_refuses_a_summary(birds, best_mice):
    once = with_covariates(birds)
    thrice = Encounters(once.histories, freq=3 * once.freq, covariates=once.covariates)
    assert CJS(phi="~mass").fit(thrice).fletcher_c_hat() == pytest.approx(
        3 * CJS().fit(once).fletcher_c_hat(), rel=0.05
    )
    with pytest.raises(rdfit.ModelError, match="needs whole histories"):
        best_mice.fletcher_c_hat()


def test_two_animals_in_thin_lumps_do_not_reject_a_model():
    data = rdfit.expected_data(Study(secondary=[1] * 7, releases=40), phi=0.55, p=0.997)
    odd = Encounters([*data.histories, "1000010", "0100001"], freq=[*data.freq, 1, 1])
    fit = CJS(p=0.997).fit(odd)
    old, new = fit.goodness_of_fit(pooling="lump"), fit.goodness_of_fit()
    assert old.p_value < 0.01 and new.p_value > 0.5 and new.cells.pool_expected.min() >= 1
    assert (new.cells.drop_duplicates("pool").pool_residual ** 2).sum() == pytest.approx(new.statistic)
    shown = np.concatenate([line.get_ydata() for line in rdfit.plots.residuals(old.cells).lines[:2]])
    assert (shown**2).sum() == pytest.approx(old.statistic)


def test_the_bootstrap_widens_with_c_hat_but_its_goodness_of_fit_does_not(birds):
    fit = rdfit.JollySeber().fit(birds)
    plain, wide = (own.bootstrap(200, seed=1) for own in (fit, fit.with_c_hat(4)))
    for name in ("phi", "abundance"):
        np.testing.assert_allclose(wide.estimates(name).se / plain.estimates(name).se, 2, rtol=0.03)
    assert wide.c_hat == plain.c_hat and "c-hat 4" in repr(wide)


def test_widened_draws_stay_probabilities(best_mice):
    draws = best_mice.with_c_hat(3).bootstrap(100, seed=1).draws("gamma").dropna(axis=1).to_numpy()
    assert draws.min() == 0 and draws.max() <= 1
