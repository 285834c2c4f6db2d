"""The labels and the limits of a user's own quantities."""

import math

import numpy as np
import pandas as pd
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


def test_a_percentage_change_has_the_limits_of_its_ratio(fit):
    ratio = fit.derive(lambda rates: rates.phi[1:] / rates.phi[:-1])
    change = fit.derive(lambda rates: 100 * (rates.phi[1:] / rates.phi[:-1] - 1))
    np.testing.assert_allclose(change[["lower", "upper"]], 100 * (ratio[["lower", "upper"]] - 1), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"likelihood": "full", "density": "~grid"}])
def test_a_grid_without_a_catch_counts_as_zero_in_a_mean(options):
    traps = rdfit.trap_grid("E5", 15)
    captures = rdfit.simulate(rdfit.Study(secondary=[5], traps=traps), density=40, g0=0.25, scale=12, seed=1).captures
    both = pd.concat([traps.assign(grid="rich"), traps.assign(grid="empty")])
    fit = rdfit.Spatial(**options).fit(rdfit.read(captures.assign(grid="rich"), traps=both, grid="grid"))
    rich = fit.estimates("density").query("grid == 'rich'").iloc[0]
    mean = fit.derive(lambda rates: rates.density.mean()).iloc[0]
    assert (mean.status, mean.estimate, mean.se) == (
        "ok",
        pytest.approx(rich.estimate / 2),
        pytest.approx(rich.se / 2, rel=1e-3),
    )
