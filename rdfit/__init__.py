"""Capture-recapture models, diagnostics and study design on JAX.

Names are imported on first use, so that `import rdfit` is quick and loads neither JAX nor ArviZ.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rdfit.support.errors import DataError, ModelError, RdfitError, RdfitWarning
from rdfit.support.version import __version__

if TYPE_CHECKING:
    from rdfit import datasets, diagnostics, estimators, plots
    from rdfit.advice.diagnosis import Diagnosis, diagnose
    from rdfit.advice.planning import power, precision
    from rdfit.data.encounters import Encounters
    from rdfit.data.readers import read
    from rdfit.data.summary import RobustSummary
    from rdfit.data.writers import write
    from rdfit.diagnostics.result import TestResult
    from rdfit.inference.bootstrap import Bootstrap
    from rdfit.models.closed import Closed
    from rdfit.models.fit import Fit
    from rdfit.models.nested import lr_test
    from rdfit.models.open import CJS, JollySeber, Pradel
    from rdfit.models.ranking import Ranking, compare
    from rdfit.models.robust import RobustDesign
    from rdfit.models.storage import load
    from rdfit.report.page import write_report
    from rdfit.simulation.draw import simulate
    from rdfit.simulation.expected import expected_data
    from rdfit.simulation.study import Study
    from rdfit.support.export import export

_HOMES = {
    "advice.diagnosis": ("Diagnosis", "diagnose"),
    "advice.planning": ("power", "precision"),
    "data.encounters": ("Encounters",),
    "data.readers": ("read",),
    "data.summary": ("RobustSummary",),
    "data.writers": ("write",),
    "diagnostics.result": ("TestResult",),
    "inference.bootstrap": ("Bootstrap",),
    "models.closed": ("Closed",),
    "models.fit": ("Fit",),
    "models.nested": ("lr_test",),
    "models.open": ("CJS", "JollySeber", "Pradel"),
    "models.ranking": ("Ranking", "compare"),
    "models.robust": ("RobustDesign",),
    "models.storage": ("load",),
    "report.page": ("write_report",),
    "simulation.draw": ("simulate",),
    "simulation.expected": ("expected_data",),
    "simulation.study": ("Study",),
    "support.export": ("export",),
}

__all__ = [
    "CJS", "Bootstrap", "Closed", "DataError", "Diagnosis", "Encounters", "Fit", "JollySeber", "ModelError", "Pradel",
    "Ranking", "RdfitError", "RdfitWarning", "RobustDesign", "RobustSummary", "Study", "TestResult", "__version__",
    "compare", "datasets", "diagnose", "diagnostics", "estimators", "expected_data", "export", "load", "lr_test",
    "plots", "power", "precision", "read", "simulate", "write", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rdfit' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    globals()[name] = getattr(import_module(f"rdfit.{home}"), name) if home else import_module(f"rdfit.{name}")
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
