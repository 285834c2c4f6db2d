"""What a family asks of the design: its parameters, where each applies, and which columns it may use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from rdfit.data.expression import expression
from rdfit.data.histories import CAUGHT
from rdfit.declare.formula import Formula
from rdfit.declare.structure import Levels
from rdfit.design.incomplete import Incomplete
from rdfit.design.latent import Latent
from rdfit.design.quadrature import Rule
from rdfit.design.records import CENSUS, RELEASE, Records
from rdfit.support.arrays import Array

CLOCK = ("time", "Time")
LIFE = ("cohort", "age", "Age")
TENURE = ("tenure", "Tenure")
BUILT_IN = (*CLOCK, *LIFE, *TENURE, "session", "c", "td", "marked", "mixture")
STATE = "state"  # the column of what is counted for each recorded state


@dataclass(frozen=True)
class Parameter:
    """A formula or a value, with its link. Several slots may share one."""

    name: str
    formula: Formula
    link: str
    value: float | None = None  # fixes every cell that `fixed` does not
    fixed: tuple[tuple[str, float], ...] = ()
    start: float = 0.5  # a plausible value, on the parameter's own scale
    scatter: float = 2.0  # of random starts, on the link scale
    prior: tuple[float, float] = (0.0, 1.6)  # the default mean and standard deviation, on the link scale
    unit: float = 1.0  # on a link scale that has the data's own units, a change that is as large as 1 in a logit
    zero: tuple[tuple[tuple[str, Any], ...], ...] = ()  # cells that the family fixes at 0, by their columns' levels
    references: tuple[tuple[tuple[str, Any], ...], ...] = ()  # of shares, the cells that are got by subtraction

    @property
    def names(self) -> tuple[str, ...]:
        tested = [name for condition, _ in self.fixed for name in expression(condition).names]
        return tuple(
            dict.fromkeys([*self.formula.names, *tested, *(name for cell in self.references for name, _ in cell)])
        )


def discrete_columns(parameters: Sequence[Parameter]) -> set[str]:
    """Those that are taken level by level even if they are numbers: in `C()`, in a condition, or as a random effect."""
    coded = {
        name for own in parameters for factor in own.formula.factors if factor.call == "C" for name in factor.names
    }
    tested = {name for own in parameters for condition, _ in own.fixed for name in expression(condition).names}
    return coded | tested | {name for own in parameters for effect in own.formula.effects for name in effect}


@dataclass(frozen=True)
class Slot:
    """One array of rates that a likelihood takes."""

    name: str
    parameter: Parameter
    window: str  # which periods of a record need it: see `applies`
    offers: tuple[str, ...]  # the built-in columns that its formula may use
    first: int = 0  # the period in which Time is 0
    nested: bool = False  # one cell for each occasion within a period
    of_visit: str = ""  # ENTRY or STAY, if it is part of a visit
    classes: int = 1
    sampled_only: bool = False  # needed only on occasions that were sampled
    last: bool = True  # whether the study's last step has a value
    before_last: bool = False  # if not, whether the earlier steps of the last interval have
    in_each_step: bool = (
        False  # whether it acts in every step between two periods, and so may change from one to the next
    )
    by_step: bool = False  # whether it is to have a value for each step, even if its formula would not give it that
    on_arrival: bool = False  # whether it is labelled by the period moved into
    skips_first: bool = False  # whether the first move after a release has no value
    tied: bool = False  # the last period takes the design of the one before
    shown: bool = True
    by: Levels = ()  # the columns that it has values for, with their levels
    columns: Levels = ()  # further columns, with their level at each of those values
    numeric: tuple[str, ...] = ()  # those of `by` that formulas take as numbers
    when_new: tuple[bool, ...] = ()  # if an animal's first interval has values of its own, which they are
    describes: str = ""  # the incomplete column, if this is part of its distribution and not a rate

    @property
    def ends_early(self) -> bool:
        """Whether its last value belongs to the last period but one, as that of an interval does."""
        return self.between_periods and not self.on_arrival

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the values in one period, which lie along one axis of the arrays with the classes changing fastest."""
        return (*(len(levels) for _, levels in self.by), self.classes)

    @property
    def width(self) -> int:
        return prod(self.shape)

    @property
    def between_periods(self) -> bool:
        return self.on_arrival or self.window in ("intervals", "all intervals")

    def applies(self, records: Records, n_periods: int) -> Array:
        """`[period, record]`, before any first or last step is left out."""
        t = np.arange(n_periods)[:, None]
        start = records.start
        stop = records.stop
        match self.window:
            case "intervals":
                return (t >= start) & (t < stop)
            case "moves":
                return (t > start) & (t <= stop)
            case "captures":
                return (t >= start + (records.kind == RELEASE)) & (t <= stop)
            case "every capture":
                return (t >= start) & (t <= stop)
            case "catches":
                return (t >= np.maximum(start, 1)) & (t <= stop)
            case "start":
                return t == start
            case "release":
                return (t == start) & (t < stop)
            case "census":
                return (t == start) & (records.kind >= CENSUS)
            case "all intervals":
                return np.broadcast_to(t < n_periods - 1, (n_periods, len(records)))
        return np.broadcast_to(t >= self.first, (n_periods, len(records)))


@dataclass(frozen=True)
class Layout:
    slots: tuple[Slot, ...]
    kind: int  # of the record that a whole history makes
    n_states: int = 1  # as far as they add to a record's work
    classes: int = 1
    class_share: str = ""  # the slot of the classes' shares, if there are classes
    lifelong: bool = True  # whether an animal keeps its class
    rule: Rule | None = None  # for effects on the animal. Its nodes divide each class, and persist as classes do
    latent: Latent | None = None  # a covariate that is hidden between captures
    incomplete: tuple[Incomplete, ...] = ()  # the covariates that some animals lack
    origins: tuple[int, ...] = (CAUGHT,)  # the first events that histories are conditional on
    renews: bool = True  # whether a capture leaves an animal in the state of a new one
    ends_with_visits: bool = False  # whether animals are followed for a while, and not to the end of the study
    census: bool = False  # whether the number never caught is a parameter
    entry: bool = False  # whether the period of first capture is modelled
    net_of_losses: bool = False  # whether entry is in proportion to the animals left after losses on capture
    repeats: bool = False  # whether an interval of several steps must be taken step by step, whatever the formulas
    anonymous: str = ""  # if never-caught animals enter the likelihood, why their columns are refused
    refused: dict[str, str] = field(default_factory=dict)  # built-in columns that do not apply, and why

    @property
    def given_state(self) -> bool:
        """Whether histories are conditional on the state at first capture."""
        return self.origins != (CAUGHT,)

    @property
    def copies(self) -> int:
        """Of each record, one for each class and node."""
        return self.classes * (len(self.rule.weights) if self.rule else 1)

    @property
    def differ_for_life(self) -> bool:
        """Whether an animal's past says something of its class, its random effect, or a covariate that it lacks."""
        return (self.lifelong and self.copies > 1) or bool(self.incomplete)

    @property
    def grid(self) -> Latent | Rule | None:
        """Any that rdfit chooses, and makes finer if need be."""
        return self.latent or (self.rule if self.rule and not self.rule.hermite else None)

    @property
    def gap_nodes(self) -> int | None:
        """The size of the grid for the numbers that have gaps."""
        return next((column.n_nodes for column in self.incomplete if column.levels is None), None)

    def incomplete_with(self, n_nodes: int) -> tuple[Incomplete, ...]:
        return tuple(replace(column, n_nodes=n_nodes) for column in self.incomplete)

    @property
    def has_tenure(self) -> bool:
        """Whether staying depends on the time since arrival. Its values then lie on the axis of the trap states."""
        return any(name in TENURE and name in slot.offers for slot in self.slots for name in slot.parameter.names)

    @property
    def own_columns(self) -> list[str]:
        """The columns that the model declares for its rates."""
        widest_first = sorted(self.model_slots, key=lambda slot: -len(slot.by))
        return list(dict.fromkeys(name for slot in widest_first for name, _ in (*slot.by, *slot.columns)))

    @property
    def model_slots(self) -> list[Slot]:
        """All but those of the incomplete columns' distributions."""
        return [slot for slot in self.slots if not slot.describes]

    @property
    def distribution_names(self) -> list[str]:
        return [slot.name for slot in self.slots if slot.describes]

    @property
    def rate_slots(self) -> list[Slot]:
        """The model's, without that of the numbers never caught."""
        return [slot for slot in self.model_slots if slot.window != "census"]

    @property
    def rate_names(self) -> list[str]:
        return [slot.name for slot in self.rate_slots]

    def __getitem__(self, name: str) -> Slot:
        return next(slot for slot in self.slots if slot.name == name)

    def __contains__(self, name: str) -> bool:
        return any(slot.name == name for slot in self.slots)
