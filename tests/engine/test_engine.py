import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import with_covariates

import rdfit
from rdfit.design import pack
from rdfit.design.building import design_of
from rdfit.engine import cache, compiled
from rdfit.engine.rank import null_space


def doubling():
    return lambda x: (2 * x,)


def run_afresh():
    for key in [key for key in compiled._loaded if key[0] is doubling]:
        del compiled._loaded[key]
    before = compiled.counts["compiled"]
    (result,) = compiled.run(doubling, (), np.array([0.1]))
    assert result.tolist() == [0.2]  # in float32 it would not be
    return compiled.counts["compiled"] - before


def test_compiled_code_comes_back_from_disk_unless_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    assert [run_afresh(), run_afresh()] == [1, 0]
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert [run_afresh(), run_afresh()] == [1, 0]


def test_a_program_that_loads_but_cannot_run_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    run_afresh()
    with monkeypatch.context() as patch:
        patch.setattr(cache, "load", lambda *_: lambda *_: 1 / 0)
        assert run_afresh() == 1
    assert run_afresh() == 0


def test_edited_code_from_outside_rdfit_is_never_answered_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    for factor in (2.0, 3.0):

        def scaling(factor=factor):
            return lambda x: (factor * x,)

        assert compiled.run(scaling, (), np.ones(1))[0] == factor


def fit_in_a_new_process(**environment):
    code = "import rdfit; fit = rdfit.Closed().fit(rdfit.Encounters(['11', '10', '01']))"
    code += "; print(fit.derive(lambda rates: rates.p).estimate[0])"
    return subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_the_users_jax_settings_do_not_stop_a_fit(tmp_path):
    strict = {"JAX_DISABLE_JIT": "1", "JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    run = fit_in_a_new_process(RDFIT_CACHE=str(tmp_path), JAX_DEBUG_NANS="1", JAX_TRANSFER_GUARD="disallow", **strict)
    assert float(run.stdout) == pytest.approx(0.5), run.stderr
    assert "RdfitError: rdfit runs on the CPU" in fit_in_a_new_process(JAX_PLATFORMS="cuda").stderr


@pytest.mark.slow
def test_jaxs_own_cache_does_not_spoil_rdfits(tmp_path):
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for folder in ("deleted", "new", "new"):
        run = fit_in_a_new_process(RDFIT_CACHE=str(tmp_path / folder), **theirs)
        assert float(run.stdout) == pytest.approx(0.5), run.stderr


def test_a_confounded_pair_is_no_failure_to_converge():
    study, model = rdfit.Study(secondary=[1] * 7, releases=300), rdfit.CJS(phi="~time", p="~time")
    assert all(model.fit(rdfit.simulate(study, phi=0.75, p=0.5, seed=seed)).converged for seed in range(120))


@pytest.mark.slow
def test_every_start_serves_a_bootstrap_of_many_chunks(monkeypatch):
    from rdfit.results.inference import refit, replicates

    data = rdfit.simulate(rdfit.Study(secondary=[1] * 7, releases=40), phi=0.85, p=[0.2, 0.8], pi=0.5, seed=1)
    data, model, found = with_covariates(data), rdfit.CJS(phi="~mass", p="~mixture", classes=2), []
    for cells in (pack.CHUNK_CELLS, 1):
        monkeypatch.setattr(pack, "CHUNK_CELLS", cells)
        null, general = rdfit.CJS(phi="~mass").fit(data)._solution, model.fit(data)._solution
        drawn = replicates.draw_replicates(null, 6, np.random.default_rng(1))
        found.append(refit.refit(general, drawn, thorough=True).loglik)
    assert len(general.problem.objective.chunks) > 1
    np.testing.assert_allclose(*found, atol=0.02)


def test_an_unusable_cache_folder_stops_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for folder in (str(tmp_path / "file" / "below"), ""):
        monkeypatch.setenv("RDFIT_CACHE", folder)
        assert [run_afresh(), run_afresh()] == [1, 1]


def test_the_cache_is_capped(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "CACHE_BYTES", 500_000)
    (old := tmp_path / "old.xla").write_bytes(bytes(499_999))
    os.utime(old, (1, 1))
    run_afresh()
    assert not old.exists() and len(list(tmp_path.iterdir())) == 1


def test_new_formulas_reuse_the_compiled_likelihood(mice, best_mice):
    before = compiled.counts["compiled"] + compiled.counts["loaded"]
    for model in rdfit.RobustDesign.grid(phi="~Time", p=["~c", "~session + td"], emigration=["none", "markovian"]):
        assert model.fit(mice).n_params > 2
    assert compiled.counts["compiled"] + compiled.counts["loaded"] == before


def test_the_users_jax_stays_in_float32(bird_fit):
    import jax.numpy as jnp

    assert jnp.ones(1).dtype == "float32"


@pytest.mark.slow
def test_many_chunks_give_the_answer_of_one(birds, monkeypatch):
    data, model = with_covariates(birds), rdfit.CJS(phi="~mass + sex", p="~time")
    whole = model.fit(data)
    monkeypatch.setattr(pack, "CHUNK_CELLS", 1)
    parts = model.fit(data)
    assert len(parts._solution.problem.objective.chunks) > 4 and parts.converged
    assert parts.loglik == pytest.approx(whole.loglik, abs=1e-7)
    np.testing.assert_allclose(
        parts.coefficients[["estimate", "se"]], whole.coefficients[["estimate", "se"]], atol=1e-4
    )
    np.testing.assert_allclose(parts.profile("phi").lower, whole.profile("phi").lower, atol=1e-4)
    draws = [fit.bootstrap(3, seed=1).draws("phi") for fit in (parts, whole)]
    np.testing.assert_allclose(*draws, atol=1e-3)


def test_records_do_not_grow_with_the_animals():
    study = rdfit.Study(secondary=[3] * 5, population=50_000)
    design = design_of(rdfit.RobustDesign(), rdfit.simulate(study, phi=0.8, p=0.4, gamma=0.2, seed=1))
    assert len(design.records) == 14 + 9 * 7  # the m-array, and the patterns of new and of marked animals


def test_starts_agree_however_many_animals_there_are(birds):
    many = rdfit.CJS(p="~time").fit(rdfit.Encounters(birds.histories, freq=1e5 * birds.freq))
    assert many.converged and not many.warnings
    np.testing.assert_allclose(
        many.estimates("p").estimate, rdfit.CJS(p="~time").fit(birds).estimates("p").estimate, atol=1e-5
    )


def batch(scores):
    return lambda directions: np.asarray(scores) @ directions.T


def test_null_space_gathers_batches():
    null = null_space([batch([[1.0, 1, 0]])] * 4, [batch([[0.0, 0, 2]])], np.eye(3))
    np.testing.assert_allclose(np.abs(null.ravel()), [0.5**0.5, 0.5**0.5, 0], atol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 11), st.floats(0, 8))
def test_null_space_is_right_however_faint_the_first_batch_is(seed, rank, decades):
    rng = np.random.default_rng(seed)
    span = np.linalg.qr(rng.normal(size=(12, 12)))[0][:rank]
    faint = np.logspace(0, -decades, rank)[:, None] * span
    null = null_space([batch(faint), batch(rng.normal(size=(20, rank)) @ span)], [], np.eye(12))
    assert null.shape[1] == 12 - rank
    np.testing.assert_allclose(span @ null, 0, atol=1e-9)


def test_the_cache_does_without_numpys_private_list_of_processor_features(monkeypatch):
    monkeypatch.delattr(np._core._multiarray_umath, "__cpu_features__")
    assert platform.node() in cache._processor()


def test_import_help_and_diagnostics_load_neither_jax_nor_arviz():
    code = """
import sys, rdfit, rdfit.present.cli
data = rdfit.simulate(rdfit.Study(secondary=[3] * 5, population=200), phi=0.8, p=0.4, seed=1)
rdfit.diagnose(data).suggested_models()
try:
    rdfit.present.cli.main(["--help"])
except SystemExit:
    sys.exit(len({"jax", "arviz"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_the_cache_folder_may_begin_with_a_tilde(monkeypatch):
    from rdfit.engine.cache import cache_folder

    monkeypatch.setenv("RDFIT_CACHE", "~/compiled")
    assert cache_folder() == Path.home() / "compiled"
