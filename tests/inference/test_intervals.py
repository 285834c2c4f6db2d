import jax.numpy as jnp
import numpy as np
import pytest
from oracles import with_covariates

import rdfit
from rdfit import CJS, Closed


@pytest.mark.parametrize("method", ["parametric", "animals"])
def test_bootstrap_agrees_with_the_hessian_on_ample_data(bird_fit, method):
    draws = bird_fit.bootstrap(400, seed=1, method=method)
    assert (draws.n, draws.n_failed) == (400, 0)
    assert draws.estimates("phi").se[0] == pytest.approx(bird_fit.estimates("phi").se[0], rel=0.12)
    assert draws.draws("phi").equals(bird_fit.bootstrap(400, seed=1, method=method).draws("phi"))
    assert (draws.c_hat == pytest.approx(1, abs=0.3)) if method == "parametric" else draws.p_value is None


@pytest.mark.parametrize("model", [Closed(), Closed(likelihood="full")])
@pytest.mark.slow
def test_bootstrap_abundance_includes_the_binomial_error(model):
    fit = model.fit(rdfit.simulate(rdfit.Study(secondary=[5], population=2000), p=0.3, seed=3))
    draws = fit.bootstrap(500, seed=2)
    assert draws.estimates("abundance").se[0] == pytest.approx(fit.abundance().se[0], rel=0.1)
    assert 0.01 < draws.p_value < 0.99


@pytest.mark.slow
def test_the_emigrants_add_their_own_binomial_error():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=2000), phi=0.8, p=0.5, gamma=0.4, seed=1)
    fit, name = rdfit.RobustDesign(p=0.5, gamma=0.4).fit(data), "population_with_emigrants"
    table, chance = fit.estimates(name), 0.6 * 0.75
    np.testing.assert_allclose(table.se**2, table.estimate * (1 - chance) / chance)
    np.testing.assert_allclose(fit.bootstrap(500).estimates(name).se, table.se, rtol=0.12)
    np.testing.assert_allclose(fit.profile(name)[["lower", "upper"]], table[["lower", "upper"]], rtol=0.002)


@pytest.mark.slow
def test_bootstrap_of_popan(birds):
    fit = rdfit.JollySeber().fit(birds)
    np.testing.assert_allclose(fit.bootstrap(400, seed=1).estimates("abundance").se, fit.abundance().se, rtol=0.15)


@pytest.mark.slow
def test_bootstrap_matches_table_8_and_gives_no_error_to_a_ridge(best_mice):
    draws = best_mice.bootstrap(400, seed=1)
    assert draws.estimates("phi").se[0] == pytest.approx(0.045, abs=0.008)
    np.testing.assert_allclose(draws.estimates("gamma").se, [0.149, 0.086, np.nan, 0.185, 0.110, 0.126], atol=0.025)
    assert draws.to_arviz().posterior["gamma"].shape == (1, 400, 6)


def test_every_estimate_of_c_hat_sees_animals_that_come_in_threes(birds):
    tripled = rdfit.Encounters(birds.histories, freq=3 * birds.freq)
    once, thrice = CJS().fit(birds), CJS().fit(tripled)
    assert thrice.fletcher_c_hat() == pytest.approx(3 * once.fletcher_c_hat(), rel=1e-4)
    assert thrice.bootstrap(100, seed=1).c_hat > 2 and thrice.c_hat == 1
    ranking = rdfit.compare([thrice], c_hat=3.0, criterion="aic")
    assert ranking.table.qaic[0] == pytest.approx(once.aic)
    for method in ("estimates", "profile"):
        tables = [getattr(fit, method)("phi")[["se", "lower"]] for fit in (ranking.best, once)]
        np.testing.assert_allclose(*tables, rtol=1e-4)


def test_failed_refits_are_counted_and_shown(bird_fit, monkeypatch):
    from rdfit.results.inference import refit

    monkeypatch.setattr(refit, "LEVEL", 6e-5)
    with pytest.warns(rdfit.RdfitWarning, match="refits failed"):
        draws = bird_fit.bootstrap(40, seed=1)
    assert len(draws.draws("phi")) == 40 - draws.n_failed < 40 and f"{draws.n_failed} failed" in repr(draws)
    assert draws.estimates("phi").se[0] == pytest.approx(bird_fit.estimates("phi").se[0], rel=0.35)


@pytest.mark.slow
def test_lr_test_checks_nesting(birds, bird_fit):
    data = with_covariates(birds)
    sex, mass, both = (CJS(phi=formula).fit(data) for formula in ("~sex", "~poly(mass, 2)", "~sex * mass"))
    assert rdfit.lr_test(sex, both).df == 2 and not rdfit.lr_test(bird_fit, sex).notes
    assert "not nested" in rdfit.lr_test(sex, mass).reason
    assert "restricted fit first" in rdfit.lr_test(both, sex).reason
    assert rdfit.lr_test(CJS(phi=0.7).fit(birds), bird_fit).df == 1
    assert not rdfit.lr_test(CJS(phi="~Time").fit(birds), CJS(phi="~age").fit(birds)).applicable


@pytest.mark.slow
def test_the_bootstrap_p_value_halves_at_a_boundary():
    data = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=400), phi=0.8, p=0.5, gamma=0.03, seed=4)
    null, general = (rdfit.RobustDesign(p="~1", emigration=kind).fit(data) for kind in ("none", "random"))
    test = rdfit.lr_test(null, general, bootstrap=500, seed=1)
    assert test.p_value == pytest.approx(test["chi-square"].p_value / 2, abs=0.06)


def test_model_averaging_by_hand(mice):
    ranking = rdfit.compare(rdfit.RobustDesign.grid(phi=["~1", "~Time"], emigration=["none", "random"]), mice)
    w = ranking.table.weight.to_numpy()
    for name in ("phi", "abundance"):
        tables = [fit.estimates(name, expand=True) for fit in ranking]
        x, se = (np.array([table[column] for table in tables]) for column in ("estimate", "se"))
        found = ranking.average(name)
        np.testing.assert_allclose(found.estimate, w @ x)
        np.testing.assert_allclose(found.se, np.sqrt(w @ (se**2 + (x - w @ x) ** 2)))
    gamma = [fit.estimates("gamma").estimate[0] if "gamma" in fit.parameters else 0 for fit in ranking]
    np.testing.assert_allclose(ranking.average("gamma").estimate, w @ gamma)


def test_model_averaging_flags_rows_without_an_error(best_mice, mice):
    table = rdfit.compare([best_mice, rdfit.RobustDesign(p="~session:time").fit(mice)]).average("gamma")
    assert table.weight_without_se.gt(0).tolist() == [False, False, True, False, False, False]
    assert table.status[2] == "not identifiable" and np.isnan(table.se[2])


@pytest.mark.parametrize("log", [jnp.log, np.log])
def test_derive_equals_the_delta_method(bird_fit, log):
    phi = bird_fit.estimates("phi").iloc[0]
    table = bird_fit.derive(lambda rates: {"life": -1 / log(rates["phi"]), "twice": 2 * rates.phi})
    slopes = np.array([1 / (phi.estimate * np.log(phi.estimate) ** 2), 2])
    np.testing.assert_allclose(table.attrs["covariance"], np.outer(slopes, slopes) * phi.se**2, rtol=1e-6)
    assert table.name.tolist() == ["life", "twice"]


def test_derive_knows_that_a_confounded_product_is_estimable(birds):
    table = CJS(phi="~time", p="~time").fit(birds).derive(lambda r: [r.phi[-1] * r.p[-1], r.phi[-1], r.phi[0]])
    assert table.status.tolist() == ["ok", "not identifiable", "ok"]
    cohort = birds.m_array().iloc[-1]
    assert table.se[0] == pytest.approx(np.sqrt(cohort[7] * cohort["never"] / cohort["released"] ** 3), rel=1e-4)


def test_many_failed_refits_give_no_result(bird_fit, monkeypatch):
    from rdfit.results.inference import refit

    monkeypatch.setattr(refit, "LEVEL", 1e-7)
    with pytest.raises(rdfit.ModelError, match="of 40 refits failed"):
        bird_fit.bootstrap(40, seed=1)
