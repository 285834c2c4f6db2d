"""A model's arguments: its rates, and its other settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from rdfit.support.errors import ModelError, require_choice

INTERVAL, ARRIVAL, CAPTURE, FIRST = "interval", "arrival", "capture", "first"

# A rate may have a value for each state, or for each that can be observed. Shares add up to 1: over the destinations
# of each state, or over the observable states.
BY_STATE, BY_OBSERVABLE, SHARES_OF_MOVES, SHARES_OF_STATES = "state", "observable", "moves", "states"


@dataclass(frozen=True)
class States:
    """The states of a multistate model. `reference` is the destination of each that is got by subtraction."""

    observable: tuple[str, ...] = ()
    unobservable: tuple[str, ...] = ()
    reference: tuple[str, ...] = ()

    @property
    def all(self) -> tuple[str, ...]:
        return self.observable + self.unobservable

    def axes(self, by: str) -> tuple[tuple[str, ...], ...]:
        """The states along each axis of a rate."""
        if by == SHARES_OF_MOVES:
            return self.all, self.all
        return () if not by else (self.all,) if by == BY_STATE else (self.observable,)


@dataclass(frozen=True)
class Rate:
    """One parameter of a model. It becomes an argument that takes a formula, or a float that fixes it.

    Args:
        default: The formula if the user gives none.
        over: When it applies. `"interval"`: between two periods, and labelled by the first. `"arrival"`: on moving
            into a period, and labelled by that one. `"capture"` (or `"recapture"`): on each occasion that is sampled.
            `"first"`: one value for life, set at the first capture.
        per_unit_time: Whether it is estimated per unit of time, and so raised to the length of each interval.
        title: What figures, the report and the command line call it.
        start: A plausible value, about which the search starts. For a rate per unit of time, over a typical interval.
        positive: Whether it is any positive number, with a log link, and not a probability.
    """

    default: str | float | None = "~1"
    over: str = field(kw_only=True)
    per_unit_time: bool = field(default=False, kw_only=True)
    title: str = field(default="", kw_only=True)
    start: float | Callable[[Any], float] = field(default=0.5, kw_only=True)
    positive: bool = field(default=False, kw_only=True)
    # For rdfit's own families.
    _scatter: float = field(default=2.0, kw_only=True, repr=False)  # of random starts, on the link scale
    _prior_sd: float = field(default=1.5, kw_only=True, repr=False)  # of a positive rate's logarithm
    _last: bool = field(default=True, kw_only=True, repr=False)  # whether the last interval has a value
    _per_step: bool = field(default=False, kw_only=True, repr=False)  # whether it acts again in each missed year
    _by: str = field(default="", kw_only=True, repr=False)
    _help: str = field(default="", kw_only=True, repr=False)

    @property
    def _is_shares(self) -> bool:
        return self._by in (SHARES_OF_MOVES, SHARES_OF_STATES)

    def __post_init__(self) -> None:
        object.__setattr__(self, "over", CAPTURE if self.over == "recapture" else self.over)
        require_choice("value of over", self.over, (INTERVAL, ARRIVAL, CAPTURE, FIRST))
        if self.per_unit_time and self.over != INTERVAL:
            raise ModelError("Only a rate with over='interval' can be per unit of time.")
        if not callable(self.start) and not 0 < self.start < (float("inf") if self.positive else 1):
            raise ModelError(f"start must lie inside the rate's range; got {self.start!r}.")


Given: TypeAlias = str | float | Rate  # declared as a Rate, and held by a model as a formula or a float


@dataclass(frozen=True)
class Setting:
    """An argument that is not a rate, and how the command line offers it."""

    default: Any
    kind: type
    help: str
    flag: str = ""  # if not the argument's own name
    several: bool = False  # whether `rdfit select` tries each of several values
    listed: bool = False  # whether one value is a list of labels, or a mapping of them


def setting(default: Any, kind: type, help: str, *, flag: str = "", several: bool = False, listed: bool = False) -> Any:
    return Setting(default, kind, help, flag, several, listed)
