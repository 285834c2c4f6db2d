"""The robust design's derived errors, against what each simulated study really had."""

import numpy as np
import pytest

import rdfit
from rdfit.data.contents import contents
from rdfit.planning.simulation.draw import draw
from rdfit.planning.simulation.truth import make_truth

STUDY = rdfit.Study(secondary=[3, 2, 4, 3, 3], intervals=[1, 2, 0.5, 1], population=600)


@pytest.mark.parametrize(("options", "gamma"), [({"gamma": "~time"}, 0.25), ({"emigration": "none"}, 0.0)])
@pytest.mark.slow
def test_errors_match_the_real_spread(options, gamma):
    rates, first, scores = {"phi": 0.8, "p": 0.3, "gamma": gamma, "losses": 0.05}, int(gamma > 0), []
    for seed in range(60):
        fit = rdfit.RobustDesign(p="~1", **options).fit(rdfit.simulate(STUDY, seed=seed, **rates), starts=1)
        _, _, sizes, newcomers = draw(make_truth(STUDY, rates), np.random.default_rng(seed))
        growth = (sizes[1:] / (sizes - contents(fit.data).counts().lost)[:-1]) ** (1 / np.array(STUDY.intervals))
        truth = {"population_with_emigrants": sizes[:-1], "recruits": newcomers[1:], "growth": growth}
        tables = {name: fit.estimates(name)[: 4 - first] for name in truth}
        scores.append([(tables[name].estimate - real[first:]) / tables[name].se for name, real in truth.items()])
    np.testing.assert_allclose(np.std(scores, axis=(0, 2)), 1, atol=0.15)


def test_with_known_rates_recruits_have_three_binomial_errors():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 3, population=1000), phi=0.8, p=0.5, seed=1)
    fit = rdfit.RobustDesign(phi=0.8, p=0.5, emigration="none").fit(data)
    size = fit.abundance().estimate.to_numpy()
    np.testing.assert_allclose(
        fit.estimates("recruits").se ** 2, size[1:] / 3 + size[:-1] * (0.64 / 3 + 0.16), rtol=1e-6
    )


@pytest.mark.slow
def test_the_bootstrap_and_the_profile_agree_with_them():
    fit = rdfit.RobustDesign(p="~1", gamma="~time").fit(rdfit.simulate(STUDY, phi=0.8, p=0.3, gamma=0.25, seed=1))
    draws, wald = fit.bootstrap(400, seed=1), fit.estimates("recruits")
    for name in ("recruits", "population_with_emigrants"):
        np.testing.assert_allclose(draws.estimates(name).se, fit.estimates(name).se, rtol=0.15)
    limits = fit.profile("recruits")
    np.testing.assert_allclose(limits.upper - limits.lower, wald.upper - wald.lower, rtol=0.08)
