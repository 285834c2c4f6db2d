"""The labels and the limits of a user's own quantities."""

import math

import numpy as np
import pytest
from oracles import with_covariates

import rdfit

LIMITS = ["lower", "upper"]


@pytest.fixture(scope="module")
def fit(birds):
    return rdfit.CJS(phi="~time + sex").fit(with_covariates(birds, groups="sex"))


def test_rows_are_taken_by_label_and_keep_those_that_still_hold(fit):
    phi = fit.estimates("phi").set_index(["sex", "time"]).estimate
    ratio = fit.derive(lambda rates: rates["phi"].sel(sex="M") / rates["phi"].sel(sex="F"))
    assert list(ratio)[:2] == ["time", "estimate"] and list(ratio.time) == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(ratio.estimate, phi["M"] / phi["F"])
    parts = fit.derive(lambda rates: {"late": (rates.phi**2).sel(sex="F", time=[5, 6]), "mean": rates.phi.mean()})
    assert list(parts.name) == ["late", "late", "mean"] and list(parts.time) == [5, 6, None]
    assert list(fit.derive(lambda rates: np.sort(rates.phi)))[0] == "estimate"
    averaged = rdfit.compare([fit, rdfit.CJS()], fit.data).derive(lambda rates: 1 - rates.phi.sel(time=2))
    assert list(averaged.sex) == ["F", "M"]


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (lambda rates: rates.phi.sel(sex="male"), {}, "Choose from: F, M"),
        (lambda rates: rates.p.sel(sex="M"), {}, "expand=True"),
        (lambda rates: -rates.p, {"scale": "log"}, "cannot hold"),
        (lambda rates: rates.p, {"scale": "root"}, "Unknown scale"),
    ],
)
def test_a_label_or_a_scale_that_does_not_apply_is_refused(fit, function, options, words):
    with pytest.raises(rdfit.ModelError, match=words):
        fit.derive(function, **options)


@pytest.mark.parametrize("function", [lambda x: 100 * x, lambda x: 1 - x, lambda x: 1 / (1 - x), lambda x: 1 - 1 / x])
def test_the_limits_of_these_are_those_of_the_rate(bird_fit, function):
    wanted = np.sort(function(bird_fit.estimates("phi")[LIMITS].to_numpy()))
    np.testing.assert_allclose(bird_fit.derive(lambda rates: function(rates.phi))[LIMITS], wanted, rtol=1e-6)


def test_a_density_from_few_recaptures_stays_above_the_catch():
    fit = rdfit.Closed().fit(rdfit.Encounters(["100", "010", "001", "110"], freq=[6, 5, 7, 1]))
    wanted = fit.abundance()[LIMITS] / 2.5
    for own in (fit, rdfit.compare([fit])):
        np.testing.assert_allclose(own.derive(lambda rates: rates["abundance"] / 2.5)[LIMITS], wanted, rtol=1e-6)
    assert (
        fit.derive(lambda rates: rates["abundance"] / 2.5, scale="identity").lower[0] < 0 < 19 / 2.5 < wanted.lower[0]
    )


def test_a_contrast_is_symmetric_and_a_given_scale_is_used(fit):
    for function in (lambda rates: rates.phi[0] - rates.phi[1], lambda rates: rates.phi.mean() - 0.01):
        row = fit.derive(function).iloc[0]
        assert (row.upper - row.estimate, row.estimate - row.lower) == pytest.approx([1.959964 * row.se] * 2)
    row = fit.derive(lambda rates: rates.p, scale="log", level=0.9).iloc[0]
    assert row.upper == pytest.approx(row.estimate * math.exp(1.644854 * row.se / row.estimate))
    assert fit.derive(lambda rates: math.sqrt(rates.p[0] - 0.1)).lower[0] > 0  # it has no value for a small p
