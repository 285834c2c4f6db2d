import numpy as np
import pytest

import rdfit


@pytest.fixture(scope="module")
def trace(bird_fit):
    return bird_fit.sample(seed=1, draws=500)


@pytest.mark.slow
def test_posterior_agrees_with_the_fit_on_ample_data(bird_fit, trace):
    for name in ("phi", "p"):
        wanted = bird_fit.estimates(name).iloc[0]
        assert float(trace.posterior[name].mean()) == pytest.approx(wanted.estimate, abs=0.2 * wanted.se)
        assert float(trace.posterior[name].std()) == pytest.approx(wanted.se, rel=0.1)


@pytest.mark.slow
def test_pointwise_likelihood_counts_every_animal(birds, bird_fit):
    merged = birds.to_frame().groupby("ch", as_index=False).freq.sum()
    trace = rdfit.CJS().fit(rdfit.read(merged)).sample(seed=1, draws=500)
    terms = trace.log_likelihood["captures"]
    assert terms.sizes["animal"] == birds.n_animals
    assert float(terms.sum("animal").max()) == pytest.approx(bird_fit.loglik, abs=0.05)


@pytest.mark.slow
def test_arviz_just_works(birds, bird_fit, trace):
    import arviz as az

    other = rdfit.CJS(p="~time").fit(birds).sample(seed=1, draws=500)
    assert other.posterior["p"].coords["p_time"].values.tolist() == [2, 3, 4, 5, 6, 7]
    assert (
        len(az.summary(other, var_names=["phi", "p"])) == 7 and len(az.compare({"constant": trace, "time": other})) == 2
    )
    loo = az.loo(trace)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(-bird_fit.aic / 2, abs=0.5)
    predicted = trace.posterior_predictive["caught"].mean(("chain", "draw"))
    np.testing.assert_allclose(predicted, trace.observed_data["caught"], rtol=0.1)


def test_the_seed_repeats_and_a_prior_pulls(bird_fit, trace):
    assert (bird_fit.sample(seed=1, draws=500, pointwise=False).posterior["phi"] == trace.posterior["phi"]).all()
    pulled = bird_fit.sample(seed=1, draws=500, pointwise=False, priors={"phi": np.array([0.0, 0.001])})
    assert float(pulled.posterior["phi"].mean()) == pytest.approx(0.5, abs=0.002)


def test_divergences_are_warned_of(bird_fit):
    with pytest.warns(rdfit.RdfitWarning, match="diverged|R-hat"):
        bird_fit.sample(seed=1, draws=500, pointwise=False, target_accept=0.01)


@pytest.mark.slow
def test_abundance_in_the_posterior_has_its_binomial_error():
    fit = rdfit.Closed().fit(rdfit.simulate(rdfit.Study(secondary=[5], population=2000), p=0.3, seed=3))
    size = fit.sample(seed=1, pointwise=False).posterior["abundance"]
    assert float(size.std()) == pytest.approx(fit.abundance().se[0], rel=0.08)


def test_coefficients_are_drawn_and_the_trace_can_be_kept_and_checked(bird_fit, trace, tmp_path):
    import arviz as az

    drawn = trace.posterior["phi_coefficients"].sel(phi_coefficients_term="Intercept")
    np.testing.assert_allclose(1 / (1 + np.exp(-drawn)), trace.posterior["phi"])
    trace.to_netcdf(tmp_path / "trace.nc")
    assert (az.from_netcdf(tmp_path / "trace.nc").posterior["phi"] == trace.posterior["phi"]).all()
    found = az.loo_pit(trace, y="captures") if az.__version__.startswith("0.") else az.loo_pit(trace)["captures"]
    assert len(found) == bird_fit.data.n_animals


@pytest.mark.slow
def test_arviz_refuses_likelihoods_that_compare_refuses(birds):
    import arviz as az

    models = {"plain": rdfit.CJS(), "trend": rdfit.CJS(phi="~Time"), "growth": rdfit.Pradel()}
    traces = {name: model.fit(birds).sample(draws=100, warmup=50, chains=1) for name, model in models.items()}
    assert len(az.compare({name: traces[name] for name in ("plain", "trend")})) == 2
    with pytest.raises(ValueError, match="observations"):
        az.compare(traces)
    assert abs(traces["growth"].log_likelihood["captures"].sel(animal=-1)).max() < 1e-8


def test_a_trace_without_the_netcdf_libraries_names_the_extra(monkeypatch, tmp_path):
    from xarray import Dataset, DataTree

    from rdfit.results.inference import netcdf

    monkeypatch.setattr(netcdf, "find_spec", lambda name: None)
    trace = netcdf.naming_the_extra(DataTree.from_dict({"posterior": Dataset({"phi": ("draw", [0.5])})}))
    assert trace.posterior["phi"].item() == 0.5
    with pytest.raises(rdfit.RdfitError, match=r"rdfit\[netcdf\]"):
        trace.to_netcdf(tmp_path / "trace.nc")
