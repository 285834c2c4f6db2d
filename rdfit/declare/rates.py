"""A model's arguments: its rates, and its other settings."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, TypeAlias

from rdfit.declare.axes import Axis
from rdfit.declare.facts import Facts
from rdfit.support.errors import ModelError, require_choice

INTERVAL, ARRIVAL, CAPTURE, FIRST = "interval", "arrival", "capture", "first"
ENTRY, STAY = "entry", "stay"
BY_OCCASION = (CAPTURE, ENTRY, STAY)  # in a robust design, these have a value for each occasion of a period


@dataclass(frozen=True)
class Rate:
    """One parameter of a model. It becomes an argument that takes a formula, or a float that fixes it.

    Args:
        default: The formula if the user gives none. With None, the model goes without the rate until it is given.
        over: When it applies. `"interval"`: between two periods, and labelled by the first. `"arrival"`: on moving
            into a period, and labelled by that one. `"capture"` (or `"recapture"`): on each occasion that is sampled.
            `"first"`: one value for life, set at the first capture. `"entry"` and `"stay"`: in a `Visit`, on each
            occasion of a period but the first, or but the last.
        by: An axis or several, or a dictionary of other columns with their levels. The rate has a value for each level,
            as in `rates.phi[now.site]`, and its formula may use their names.
        columns: Further columns for its formula. Each is a constant, or a function that takes those levels by name.
        per_unit_time: Whether it is estimated per unit of time, and so raised to the length of each step.
        per_step: Whether summaries name it as being for one step. They name any rate that moves the living anyway.
        positive: Whether it is any positive number, with a log link, and not a probability.
        last: Whether the study's last interval has a value. Or a function of the model that says so.
        skips_first: Whether an animal's first interval after its release has no value.
        like: With a default of None, the rate whose formula it then takes, with coefficients of its own. Or a function
            of the model that names it, or gives "".
        title: What figures, the report and the command line call it.
        help: What `--help` says of it.
        start: A plausible value, about which the search starts, or a function of the data's `Facts` that gives one.
            For a rate per unit of time, a number is over a typical interval.
        scatter: How far random starts stray, on the link scale.
        prior_sd: For a positive rate, the default prior's standard deviation of its logarithm.
    """

    default: str | float | None = "~1"
    _: KW_ONLY
    over: str
    by: Any = ()
    columns: Mapping[str, Any] | None = None
    per_unit_time: bool = False
    per_step: bool = False
    positive: bool = False
    last: bool | Callable[[Any], bool] = True
    skips_first: bool = False
    like: str | Callable[[Any], str] = ""
    title: str = ""
    help: str = ""
    start: float | Callable[[Facts], float] = 0.5
    scatter: float = 2.0
    prior_sd: float = 1.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "over", CAPTURE if self.over == "recapture" else self.over)
        require_choice("value of over", self.over, (INTERVAL, ARRIVAL, CAPTURE, FIRST, ENTRY, STAY))
        if self.over == ENTRY and not self.positive:
            raise ModelError("A rate with over='entry' is an odds, so it needs positive=True.")
        needs = {
            "per_unit_time": (self.per_unit_time, (INTERVAL,)),
            "per_step": (self.per_step, (INTERVAL, ARRIVAL)),
            "last": (self.last is not True, (INTERVAL,)),
            "skips_first": (self.skips_first, (INTERVAL, ARRIVAL)),
        }
        for option, (is_given, allowed) in needs.items():
            if is_given and self.over not in allowed:
                raise ModelError(f"Only a rate with over={' or '.join(map(repr, allowed))} can have {option}.")
        if not callable(self.start) and not 0 < self.start < (float("inf") if self.positive else 1):
            raise ModelError(f"start must lie inside the rate's range; got {self.start!r}.")
        for option in ("scatter", "prior_sd"):
            if not isinstance(getattr(self, option), Real) or not 0 <= getattr(self, option) < 1000:
                raise ModelError(f"{option} must be a number from 0 to 1,000; got {getattr(self, option)!r}.")

    def _lender(self, model: Any) -> str:
        return self.like(model) if callable(self.like) else self.like


@dataclass(frozen=True, kw_only=True)
class Shares(Rate):
    """Rates that add up to 1. Their formula gives the log odds of each against a reference.

    Args:
        among: The axis whose levels share. If it is also in `by`, they are moves: formulas call the destination `to`,
            and the reference is staying. Otherwise the reference is the last level.
        reference: For moves, a function of the model that gives any other reference destinations, by level.
    """

    among: Any
    reference: Callable[[Any], Mapping[Any, Any] | None] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.positive or self.per_unit_time:
            raise ModelError("Shares can be neither positive=True nor per unit of time. A move is for one step.")
        if isinstance(self.among, list | tuple) and self.among:
            raise ModelError(f"among must be an {Axis.__name__}.")


@dataclass(frozen=True, kw_only=True)
class ClassShare(Rate):
    """The share of the first latent class. With it goes a setting `classes`, and formulas gain `mixture`."""

    over: str = FIRST

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.over != FIRST or self.positive or self.by:
            raise ModelError("A ClassShare is one probability for life, so it takes no over=, positive= or by=.")


class ByGroup(str):
    """A default formula, which is crossed with any groups of the data when the model is fitted.

    It suits a rate that groups should not share unless the user says so, such as entry.
    """

    def __new__(cls, formula: str) -> "ByGroup":
        return super().__new__(cls, formula)


Given: TypeAlias = str | float | Rate  # declared as a Rate, and held by a model as a formula or a float


@dataclass(frozen=True)
class Tie:
    """Some `rates` take the same value in the last period as in the one before.

    Args:
        rates: Their names.
        if_free: Whether each is tied only if its formula leaves it free in every period.
        also_free: With `if_free`, other rates that must all be so too.
        reason: What the summary says after the periods.
    """

    rates: tuple[str, ...]
    if_free: bool = False
    also_free: tuple[str, ...] = ()
    reason: str = ""

    def __post_init__(self) -> None:
        for field in ("rates", "also_free"):
            names = getattr(self, field)
            object.__setattr__(self, field, (names,) if isinstance(names, str) else tuple(names))


@dataclass(frozen=True)
class Setting:
    default: Any
    kind: type
    help: str
    flag: str = ""
    several: bool = False
    listed: bool = False


def setting(default: Any, kind: type, help: str, *, flag: str = "", several: bool = False, listed: bool = False) -> Any:
    """An argument that is not a rate.

    Args:
        default: Its value if the user gives none.
        kind: Its type on the command line.
        help: What `--help` says of it.
        flag: Its option, if that is not its own name.
        several: Whether `rdfit select` tries each of several values.
        listed: Whether one value is itself a list of labels, which `grid` must not take for several.
    """
    return Setting(default, kind, help, flag, several, listed)
