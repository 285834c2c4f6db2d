"""jaxopt's steps under rdfit's guard, on functions whose optima are known."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rdfit
from rdfit.engine import compiled, descent
from rdfit.engine.approach import approach


def descend(function, start):
    with compiled.tracing():
        run = jax.jit(lambda x: descent.descend(function, x, 1e-8, jnp.ones(len(x)), descent.MAX_PASSES))
        return jax.tree.map(np.asarray, run(jnp.array(start)))


def test_rosenbrocks_valley_is_followed_to_its_end():
    end = descend(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [-1.2, 1.0])
    np.testing.assert_allclose(end.point, [1, 1], atol=1e-6)
    assert end.passes < 100


def test_a_step_that_leaves_the_domain_is_shortened():
    end = descend(lambda x: (100 * x - jnp.log(x)).sum(), [0.5, 2.0])
    np.testing.assert_allclose(end.point, [0.01, 0.01], atol=1e-7)


def test_an_impossible_start_ends_at_once():
    end = descend(lambda x: jnp.log(x).sum(), [-1.0])
    assert end.passes == 1 and end.value == np.inf


def test_the_likelihood_is_traced_once():
    traced = []
    descend(lambda x: traced.append(1) or (x**2).sum(), [1.0])
    assert len(traced) == 1


class Poisson:
    """The optimum is the log of the counts. The value is so large that its last falls are lost in rounding."""

    counts = np.array([3e6, 5e7, 2e5])

    def gradient(self, theta):
        return float((np.exp(theta) - self.counts * theta).sum()), np.exp(theta) - self.counts


@pytest.mark.parametrize("offset", [0.01, -2.0, 6.0])
def test_a_function_outside_jax_reaches_its_optimum(offset):
    best = np.log(Poisson.counts)
    theta, _ = approach(Poisson(), best + offset, np.diag(Poisson.counts))
    np.testing.assert_allclose(theta, best, atol=1e-6)


def test_a_basis_confines_the_steps():
    best = np.log(Poisson.counts)
    theta, _ = approach(Poisson(), best + 0.5, np.diag(Poisson.counts), np.eye(3)[:, :2])
    np.testing.assert_allclose(theta - best, [0, 0, 0.5], atol=1e-6)


def test_jaxopt_makes_a_fits_steps(monkeypatch):
    lbfgs, calls = descent._jaxopt().LBFGS, []
    update = lbfgs.update
    monkeypatch.setattr(lbfgs, "update", lambda *inputs: calls.append(1) or update(*inputs))
    monkeypatch.setattr(compiled, "_loaded", {})
    monkeypatch.setenv("RDFIT_CACHE", "")
    assert rdfit.CJS().fit(rdfit.Encounters(["110", "101", "111", "100"], freq=[9, 4, 7, 12])).converged
    assert calls


@pytest.mark.slow
def test_a_later_run_does_not_import_jaxopt(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFIT_CACHE", str(tmp_path))
    script = "import rdfit, sys; rdfit.CJS().fit(rdfit.Encounters(['110', '101'])); print('jaxopt' in sys.modules)"
    runs = [subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True) for _ in "12"]
    assert [run.stdout.strip() for run in runs] == ["True", "False"]
