"""The language in which every model is written, rdfit's own and users'. Nothing here loads JAX."""

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED
from rdfit.declare.about import FAMILY, TRAP_RESPONSE, About, Competing
from rdfit.declare.axes import ALIVE, DEAD, Axis, Channel, State
from rdfit.declare.expressions import exp, log
from rdfit.declare.facts import Facts
from rdfit.declare.formula import as_factor, columns_of_terms
from rdfit.declare.quantities import (
    Abundance,
    Arithmetic,
    CaptureInPeriod,
    Cumulative,
    Derived,
    Entry,
    ExpectedSize,
    Movement,
    OverALife,
    Turnover,
    Unavailable,
    Visits,
    derived,
)
from rdfit.declare.rates import ByGroup, ClassShare, Given, Rate, Shares, Tie, setting
from rdfit.declare.starts import Census, Conditional, Growth, Release, Start, SuperPopulation
from rdfit.declare.steps import Chances, Visit, step
from rdfit.support.errors import require_choice, require_count

__all__ = [
    "ALIVE", "CAUGHT", "DEAD", "FAMILY", "FOUND_DEAD", "MISSED", "TRAP_RESPONSE", "About", "Abundance", "Arithmetic",
    "Axis", "CaptureInPeriod", "Census", "Chances", "Channel", "ClassShare", "Competing", "Conditional", "Cumulative",
    "Derived", "Entry", "ExpectedSize", "Facts", "Given", "Growth", "Movement", "OverALife", "Rate", "Release",
    "Shares", "Start", "State", "SuperPopulation", "Tie", "Turnover", "Unavailable", "as_factor", "columns_of_terms",
    "derived", "exp", "log", "require_choice", "require_count", "setting", "step", "Visit", "Visits", "ByGroup",
]  # fmt: skip
