"""Losses on capture, and capture that is certain, where they meet entry and f0."""

import numpy as np
import pytest
from scipy.special import gammaln

import rdfit
from rdfit import CJS, Closed, Encounters, JollySeber, Pradel, RobustDesign, Study
from rdfit.data.contents import contents


def thinned(losses, seed=1):
    return rdfit.simulate(Study(secondary=[1] * 5, population=1500), phi=0.8, p=0.5, losses=losses, seed=seed)


@pytest.mark.slow
def test_seniority_is_survival_in_the_reversed_histories_of_each_group():
    parts = [thinned(0.3), thinned(0.05, 2)]
    site = np.repeat(["a", "b"], [len(part.freq) for part in parts])
    histories, freq = [h for part in parts for h in part.histories], np.concatenate([part.freq for part in parts])
    data = Encounters(histories, freq=freq, covariates={"site": site}, groups="site")
    fit = Pradel(phi="~site * time", p="~site * time", seniority="~site * time").fit(data)
    for part, found in zip(parts, fit.estimates("seniority").estimate.to_numpy().reshape(2, -1), strict=True):
        backwards = CJS(phi="~time", p="~time").fit(Encounters([history[::-1] for history in part.histories]))
        np.testing.assert_allclose(found[1:], backwards.estimates("phi").estimate[-2::-1], atol=1e-4)


@pytest.mark.slow
def test_constant_recruitment_comes_back_when_the_catch_is_removed():
    sizes = np.round(1e6 * (1.1 * (1 - 0.5 * 0.3)) ** np.arange(5))  # those left by the losses grow by 1.1
    planned = [sizes[0]]
    for size in sizes[:-1]:  # the simulator adds newcomers as if nobody had been removed
        planned.append(round(0.8 * planned[-1] + 0.3 * size * 0.85))
    data = rdfit.expected_data(Study(secondary=[1] * 5, population=planned), phi=0.8, p=0.5, losses=0.3)
    np.testing.assert_allclose(Pradel(recruitment="~time").fit(data).estimates("recruitment").estimate, 0.3, atol=1e-4)


@pytest.mark.slow
def test_each_bootstrap_replicate_has_its_own_losses():
    from rdfit.results.inference.refit import refit
    from rdfit.results.inference.replicates import draw_replicates

    solution = Pradel().fit(thinned(0.3))._solution
    drawn = draw_replicates(solution, 2, np.random.default_rng(1))
    alone = [
        Pradel().fit(Encounters(drawn.codes[own], freq=drawn.freq[own]))
        for own in np.eye(2, dtype=bool)[:, drawn.replicate]
    ]
    np.testing.assert_allclose(refit(solution, drawn).loglik, [fit.loglik for fit in alone], atol=1e-5)


def test_simulated_losses_keep_to_their_group():
    data = thinned(0.3)
    kept = np.arange(len(data.freq)) % 2 == 0
    grouped = Encounters(data.histories, freq=np.where(kept, 1, data.freq), covariates={"kept": kept}, groups="kept")
    drawn = CJS().fit(grouped).simulate(seed=1)
    assert (drawn.freq[kept] > 0).all() and (drawn.freq[~kept] < 0).sum() > 100


@pytest.mark.slow
def test_a_closed_count_is_complete_when_p_is_1():
    data = Encounters(["100", "110", "101", "111"], freq=[18, 12, 11, 9])
    fit = Closed(likelihood="full", fixed={"p": {"time == 1": 1.0}}).fit(data)
    assert fit.loglik == pytest.approx(gammaln(51) + 41 * np.log(0.41) + 59 * np.log(0.59))
    assert fit.abundance().iloc[0].tolist() == [50, 0, 50, 50, "fixed"] and fit.n_params == 1 and not fit.warnings
    assert (fit.bootstrap(20).draws("abundance") == 50).all(axis=None)


@pytest.mark.slow
def test_only_the_periods_with_p_at_1_lose_their_f0():
    data = rdfit.simulate(Study(secondary=[2] * 3, population=300), phi=0.8, p=[0.4, 0.4, 1, 0.4, 0.4, 0.4], seed=1)
    fixed = {"p": {"session == 2 & time == 1": 1.0}}
    fit = RobustDesign(p="~1", emigration="none", likelihood="full", fixed=fixed).fit(data)
    assert fit.abundance().status.tolist() == ["ok", "fixed", "ok"] and fit.n_params == 4
    assert fit.abundance().estimate[1] == data.session(2).n_animals


@pytest.mark.slow
def test_popan_with_every_animal_caught():
    data = rdfit.simulate(Study(secondary=[1] * 5, population=200), phi=0.8, p=1.0, seed=1)
    fit = JollySeber(p=1.0).fit(data)
    assert fit.estimates("super_population").estimate[0] == data.n_animals and fit.converged
    np.testing.assert_allclose(fit.estimates("recruits").estimate, contents(data).counts().unmarked[1:], rtol=1e-4)
