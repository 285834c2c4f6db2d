import os
import subprocess
import sys

import numpy as np
import pytest
from oracles import with_covariates

import rdfit
from rdfit.design import pack
from rdfit.engine import compiled
from rdfit.engine.rank import null_space


def doubling():
    return lambda x: (2 * x,)


def run_afresh():
    for key in [key for key in compiled._loaded if key[0] == "doubling"]:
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


def test_an_unusable_cache_folder_stops_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for folder in (str(tmp_path / "file" / "below"), ""):
        monkeypatch.setenv("RDFIT_CACHE", folder)
        assert [run_afresh(), run_afresh()] == [1, 1]


def test_the_cache_is_capped(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    monkeypatch.setattr(compiled, "CACHE_BYTES", 500_000)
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
    design = rdfit.RobustDesign()._family().design(rdfit.simulate(study, phi=0.8, p=0.4, gamma=0.2, seed=1))
    assert len(design.records) == 14 + 9 * 7  # the m-array, and the patterns of new and of marked animals


def test_starts_agree_however_many_animals_there_are(birds):
    many = rdfit.CJS(p="~time").fit(rdfit.Encounters(birds.histories, freq=1e5 * birds.freq))
    assert many.converged and not many.warnings
    np.testing.assert_allclose(
        many.estimates("p").estimate, rdfit.CJS(p="~time").fit(birds).estimates("p").estimate, atol=1e-5
    )


def test_null_space_gathers_batches():
    null = null_space(iter([np.array([[1.0, 1, 0]]), np.array([[0.0, 0, 2]])]), 3)
    np.testing.assert_allclose(np.abs(null.ravel()), [0.5**0.5, 0.5**0.5, 0], atol=1e-12)


def test_import_help_and_diagnostics_load_neither_jax_nor_arviz():
    code = """
import sys, rdfit, rdfit.cli
data = rdfit.simulate(rdfit.Study(secondary=[3] * 5, population=200), phi=0.8, p=0.4, seed=1)
rdfit.diagnose(data).suggested_models()
try:
    rdfit.cli.main(["--help"])
except SystemExit:
    sys.exit(len({"jax", "arviz"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
