from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.special import expit, gammaln, logit

import rdfit
from rdfit import CJS, Closed
from rdfit.design import pack
from rdfit.fitting.quantity import central_differences
from rdfit.results.inference.constraints import Held
from rdfit.results.inference.profile import Profile

CUTOFF = 3.841459


@pytest.fixture(scope="module")
def hares():
    return rdfit.simulate(rdfit.Study(secondary=[5], population=120), p=0.2, seed=3)


def test_profile_limits_cost_the_cutoff(birds, bird_fit):
    table = bird_fit.profile("phi")
    for limit in (table.lower[0], table.upper[0]):
        assert 2 * (bird_fit.loglik - CJS(phi=float(limit)).fit(birds).loglik) == pytest.approx(CUTOFF, abs=1e-3)
    assert list(table) == list(bird_fit.estimates("phi"))


def test_profile_works_at_the_boundary():
    table = CJS(phi=1.0).fit(rdfit.Encounters(["1111111"] * 3)).profile("p")
    assert (table.lower[0], table.upper[0]) == (pytest.approx(np.exp(-CUTOFF / 2 / 18), abs=1e-5), 1.0)


def test_abundance_profile_equals_a_direct_calculation(hares):
    n, captures = hares.n_animals, hares.n_captures

    def loglik(size):
        p = captures / (5 * size)
        return gammaln(size + 1) - gammaln(size - n + 1) + captures * np.log(p) + (5 * size - captures) * np.log1p(-p)

    full = Closed(likelihood="full").fit(hares)
    top = full.abundance().estimate[0]
    wanted = [brentq(lambda size: 2 * (loglik(top) - loglik(size)) - CUTOFF, *span) for span in ((n, top), (top, 999))]
    np.testing.assert_allclose(full.profile("abundance")[["lower", "upper"]].iloc[0], wanted, atol=0.02)
    conditional = Closed().fit(hares).profile("abundance")  # its estimate is about one animal higher
    np.testing.assert_allclose(conditional[["lower", "upper"]].iloc[0], wanted, rtol=0.015)


def test_profile_of_a_derived_rate_equals_that_of_the_same_rate_as_a_parameter(birds):
    tables = [rdfit.Pradel(**{form: "~1"}).fit(birds).profile("growth") for form in ("growth", "recruitment")]
    np.testing.assert_allclose(*(table[["lower", "upper"]] for table in tables), atol=1e-4)


@pytest.mark.slow
def test_the_profile_of_an_expected_size_stops_at_the_catch_and_equals_a_direct_calculation():
    counts = {"111": 9, "110": 5, "101": 2, "100": 8, "011": 7, "010": 6, "001": 11}
    seen, freq = np.array([list(map(int, ch)) for ch in ["000", *counts]]), np.array([*counts.values()])

    def cost(z, first):
        """Schwarz and Arnason's likelihood, as a sum over the periods of entry and of death."""
        (phi, p), entrants = expit(z[:2]), np.array([first, *np.exp(z[2:])])
        chances, size = np.zeros(len(seen)), entrants.sum()
        for born, last in zip(*np.triu_indices(3), strict=True):
            there = (np.arange(3) >= born) & (np.arange(3) <= last)
            looks = np.where(there, np.where(seen, p, 1 - p), 1 - seen).prod(axis=1)
            chances += entrants[born] / size * phi ** (last - born) * (1 - phi * (last < 2)) * looks
        missed = max(size - freq.sum(), 0.0)
        return -2 * (gammaln(size + 1) - gammaln(missed + 1) + np.log(chances) @ [missed, *freq])

    def least(first):
        return minimize(cost, [1.0, 1.0, 3.0, 3.0], args=(first,), tol=1e-7).fun

    fit = rdfit.JollySeber().fit(rdfit.Encounters(list(counts), freq=freq))
    row = fit.profile("abundance", rows=[0]).iloc[0]
    assert least(24) - least(row.estimate) < CUTOFF and row.lower == 24
    assert least(row.upper) - least(row.estimate) == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.parametrize(
    "model",
    [rdfit.RobustDesign(p="~session + sex + mixture", classes=2), CJS(p="~time + sex")],
)
@pytest.mark.slow
def test_the_exact_gradient_of_a_headcount_equals_differences(model, monkeypatch):
    monkeypatch.setattr(pack, "CHUNK_CELLS", 1)
    study = rdfit.Study(secondary=[3] * 4, population=150, groups={"sex": ["F", "M"]})
    solution = model.fit(rdfit.simulate(study, phi=0.8, p=0.3, losses=0.05, seed=1), starts=1)._solution
    counts, theta = solution.headcounts, solution.problem.generic
    slopes = central_differences(lambda x: counts.inflated(x).missed.reshape(len(x), -1), theta)
    for cell, missed in enumerate(counts.inflated(theta[None]).missed.ravel()):
        value, gradient = counts.missed_in(cell)(theta)
        np.testing.assert_allclose([value, *gradient], [missed, *slopes[cell]], atol=1e-6)


class Curve:
    """Stands in for a constraint, with a known profile and slopes that may be wrong."""

    def __init__(self, profile, deviance, error):
        self.profile, self.deviance, self.error = profile, deviance, error

    def best(self, start, x):
        here, beside = (self.deviance(at - self.profile.centre) / 2 for at in (x, x + 1e-7))
        least = self.profile.solution.optimum.point.value
        return Held(start.theta, None, least + here, self.error * (beside - here) / 1e-7)


@given(
    st.floats(0.02, 3), st.floats(-1, 1), st.sampled_from([1.0, 0.0, -1.0, np.nan, 0.4, 30.0]), st.sampled_from([-1, 1])
)
def test_the_crossing_is_found_whatever_the_slopes_say(bird_fit, width, skew, error, side):
    def deviance(x):
        return (x / width) ** 2 * (1 + 0.9 * np.tanh(skew * x))

    profile = Profile(bird_fit._solution, bird_fit._solution.quantity("phi"), 0, 0.03)
    profile.constraint = Curve(profile, deviance, error)
    found = logit(profile.limit(side, CUTOFF)) - profile.centre
    if np.isfinite(found):
        assert side * found > 0 and deviance(found) == pytest.approx(CUTOFF, abs=1e-4 if error == 1 else 1e-2)
    else:
        assert deviance(side * 14 - profile.centre) < CUTOFF


def test_a_limit_is_sought_again_when_another_start_does_better_there(bird_fit, monkeypatch):
    right, honest, least = bird_fit.profile("phi"), Profile._best, bird_fit._solution.optimum.point.value

    def stuck_unless_thorough(self, x, thorough):
        held = honest(self, x, thorough)
        return held if thorough else replace(held, value=2 * held.value - least, slope=2 * held.slope)

    monkeypatch.setattr(Profile, "_best", stuck_unless_thorough)
    np.testing.assert_allclose(bird_fit.profile("phi")[["lower", "upper"]], right[["lower", "upper"]], atol=1e-5)
