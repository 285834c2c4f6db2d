"""Capture-recapture models, diagnostics and study design on JAX.

Names are imported on first use, so that `import rdfit` is quick and loads neither JAX nor ArviZ.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rdfit.support.errors import DataError, ModelError, RdfitError, RdfitWarning
from rdfit.support.version import __version__

if TYPE_CHECKING:
    from rdfit import datasets, declare, diagnostics, estimators, plots
    from rdfit.data.encounters import Encounters
    from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED
    from rdfit.data.readers import init, read
    from rdfit.data.summary import RobustSummary
    from rdfit.data.trapping import trap_grid
    from rdfit.data.writers import write
    from rdfit.declare import DEAD, About, Axis, Channel, Rate, Release, Shares, derived, exp, log, step
    from rdfit.declare.subsets import subsets
    from rdfit.diagnostics.result import TestResult
    from rdfit.families.barker import Barker
    from rdfit.families.cjs import CJS
    from rdfit.families.closed import Closed
    from rdfit.families.jolly_seber import JollySeber
    from rdfit.families.known_fate import KnownFate
    from rdfit.families.live_dead import LiveDead
    from rdfit.families.memory import Memory
    from rdfit.families.multievent import Multievent
    from rdfit.families.multistate import Multistate
    from rdfit.families.multistate_live_dead import MultistateLiveDead
    from rdfit.families.multistate_robust import MultistateRobust
    from rdfit.families.nest_survival import NestSurvival
    from rdfit.families.open_robust import OpenRobust
    from rdfit.families.pradel import Pradel
    from rdfit.families.recovery import Recovery
    from rdfit.families.robust_design import RobustDesign
    from rdfit.families.robust_pradel import RobustPradel
    from rdfit.families.tag_loss import TagLoss
    from rdfit.planning.plans import expected_data, simulate
    from rdfit.planning.power import power
    from rdfit.planning.precision import precision
    from rdfit.planning.simulation.study import Study
    from rdfit.present.advice.diagnosis import Diagnosis, diagnose
    from rdfit.present.advice.explanation import Explanation
    from rdfit.present.report.page import write_report
    from rdfit.results.components import VarianceComponents
    from rdfit.results.fit import Fit
    from rdfit.results.inference.bootstrap import Bootstrap
    from rdfit.results.inference.median import MedianCHat
    from rdfit.results.model import Model
    from rdfit.results.selection.anodev import anodev
    from rdfit.results.selection.nested import lr_test
    from rdfit.results.selection.ranking import Ranking, compare
    from rdfit.results.selection.search import search
    from rdfit.saved.load import load
    from rdfit.spatial.fit import SpatialFit
    from rdfit.spatial.models import Spatial, SpatialRobust
    from rdfit.support.export import export

_HOMES = {
    "present.advice.diagnosis": ("Diagnosis", "diagnose"),
    "present.advice.explanation": ("Explanation",),
    "planning.plans": ("expected_data", "simulate"),
    "planning.power": ("power",),
    "planning.precision": ("precision",),
    "results.inference.median": ("MedianCHat",),
    "data.encounters": ("Encounters",),
    "data.readers": ("read", "init"),
    "data.summary": ("RobustSummary",),
    "data.writers": ("write",),
    "diagnostics.result": ("TestResult",),
    "results.inference.bootstrap": ("Bootstrap",),
    "data.histories": ("CAUGHT", "FOUND_DEAD", "MISSED"),
    "declare": ("DEAD", "About", "Axis", "Channel", "Rate", "Release", "Shares", "derived", "exp", "log", "step"),
    "results.model": ("Model",),
    "families.registry": (
        "CJS", "Closed", "JollySeber", "KnownFate", "LiveDead", "NestSurvival", "Pradel", "Recovery", "RobustDesign",
        "RobustPradel", "Multievent", "Multistate", "MultistateRobust", "MultistateLiveDead", "Memory", "TagLoss",
        "OpenRobust", "Barker",
    ),
    "results.fit": ("Fit",),
    "saved.load": ("load",),
    "results.components": ("VarianceComponents",),
    "results.selection.anodev": ("anodev",),
    "results.selection.nested": ("lr_test",),
    "results.selection.ranking": ("Ranking", "compare"),
    "results.selection.search": ("search",),
    "declare.subsets": ("subsets",),
    "present.report.page": ("write_report",),
    "planning.simulation.study": ("Study",),
    "data.trapping": ("trap_grid",),
    "spatial.models": ("Spatial", "SpatialRobust"),
    "spatial.fit": ("SpatialFit",),
    "support.export": ("export",),
}  # fmt: skip

__all__ = [
    "CAUGHT", "CJS", "DEAD", "FOUND_DEAD", "MISSED", "Bootstrap", "Closed", "DataError", "Diagnosis", "Encounters",
    "Fit", "JollySeber", "KnownFate", "LiveDead", "Model", "ModelError", "NestSurvival", "Pradel", "Ranking", "Rate",
    "RdfitError", "RdfitWarning", "Recovery", "RobustDesign", "RobustPradel", "RobustSummary", "Study", "TestResult",
    "__version__", "compare", "datasets", "diagnose", "diagnostics", "estimators", "expected_data", "export", "load",
    "lr_test", "plots", "power", "precision", "read", "simulate", "write", "write_report", "Multievent",
    "Multistate", "MultistateRobust", "Explanation", "MedianCHat", "VarianceComponents", "anodev", "About", "Axis",
    "Channel", "Release", "Shares", "declare", "derived", "exp", "log", "step", "MultistateLiveDead", "Memory",
    "TagLoss", "OpenRobust", "Barker", "search", "subsets", "Spatial", "SpatialRobust", "SpatialFit", "trap_grid",
    "init",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rdfit' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    globals()[name] = getattr(import_module(f"rdfit.{home}"), name) if home else import_module(f"rdfit.{name}")
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
