import gc
import os
import sys
import warnings
from pathlib import Path

import hypothesis
import pytest

import rdfit
from rdfit.present.cli import QUICK_COMPILING

os.environ.setdefault("RDFIT_CACHE", str(Path(__file__).parent.parent / ".pytest_cache" / "compiled"))
# Most of the tests' time goes into compiling tiny models.
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
gc.set_threshold(100_000)  # JAX keeps many objects alive, and searching them for garbage is slow
os.environ["MPLBACKEND"] = "Agg"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _shared_code():
    """The workers keep every core busy, and share far more programs than a user's cache is meant for."""
    from rdfit.engine import cache, compiled

    cache.CACHE_BYTES *= 4
    for options in compiled.OPTIONS.values():
        options["xla_cpu_parallel_codegen_split_count"] = 1


@pytest.fixture(autouse=True)
def _quiet_notes():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rdfit.RdfitWarning)
        warnings.simplefilter("error", RuntimeWarning)  # NumPy's complaints must never reach a user
        yield


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def unoptimised(monkeypatch):
    """For code that takes far longer to compile than to run."""
    from rdfit.engine import compiled

    options = compiled.OPTIONS[compiled.LEAST] | {"xla_backend_optimization_level": 0}
    monkeypatch.setattr(compiled, "OPTIONS", dict.fromkeys(compiled.OPTIONS, options))


@pytest.fixture(scope="session")
def mice():
    return rdfit.datasets.load("peromyscus_grid2")


@pytest.fixture(scope="session")
def best_mice(mice):
    return rdfit.RobustDesign(p="~session:time", gamma="~time").fit(mice)


@pytest.fixture(scope="session")
def birds():
    """Simulated CJS data of seven years."""
    return rdfit.simulate(rdfit.Study(secondary=[1] * 7, releases=150), phi=0.7, p=0.55, seed=1)


@pytest.fixture(scope="session")
def bird_fit(birds):
    return rdfit.CJS().fit(birds)
