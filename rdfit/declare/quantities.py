"""What can follow from a model's rates. These are plain descriptions, which `results/derived` works out."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from rdfit.declare.axes import Axis
from rdfit.declare.expressions import as_expression
from rdfit.support.errors import ModelError, require_choice


@dataclass(frozen=True)
class Derived:
    """A quantity with estimates and intervals, like a rate's.

    Args:
        title: What figures and the report call it.
        reported: Whether every summary shows it.
    """

    _: KW_ONLY
    title: str = ""
    reported: bool = False


@dataclass(frozen=True)
class Arithmetic(Derived):
    """Arithmetic on the rates, with a row for whatever their formulas tell apart.

    Args:
        value: The arithmetic. With `by`, a dictionary of it by level.
        link: The scale on which intervals are symmetric: `"identity"`, `"log"` or `"logit"`.
        by: An axis.
        if_negative: A warning, for when an estimate is below 0.
    """

    value: Any
    _: KW_ONLY
    link: str = "identity"
    by: Any = ""
    if_negative: str = ""

    def __post_init__(self) -> None:
        require_choice("link of a derived quantity", self.link, ("identity", "log", "logit"))
        if isinstance(self.value, Mapping | tuple) != bool(self.by):
            raise ModelError("A derived quantity is a dictionary by level if it has by=, and otherwise one value.")
        pairs = dict(self.value) if self.by else {}
        value = tuple((level, as_expression(own)) for level, own in pairs.items()) or as_expression(self.value)
        object.__setattr__(self, "value", value)
        object.__setattr__(self, "by", self.by.name if isinstance(self.by, Axis) else self.by)


@dataclass(frozen=True)
class Abundance(Derived):
    """The animals in each period and recorded state: from f0, or else the sum of 1 / p* over the catch."""


@dataclass(frozen=True)
class CaptureInPeriod(Derived):
    """p*, the chance of at least one capture in a closed sample."""


@dataclass(frozen=True)
class Visits(Derived):
    """From each state's `Visit`: the shares that `"entry"` gives the occasions, or the mean `"residence"` in them."""

    what: str


@dataclass(frozen=True)
class Entry(Derived):
    """A super-population's `"size"`, or the `"shares"` or the `"recruits"` that enter in each period."""

    what: str


@dataclass(frozen=True)
class ExpectedSize(Derived):
    """The part of a super-population that is expected in each period, by the rates named `survival` and `capture`."""

    survival: str
    capture: str


@dataclass(frozen=True)
class Cumulative(Derived):
    """The product of a `rate` per unit of time, from the first release to the end of each interval."""

    rate: str


@dataclass(frozen=True)
class OverALife(Derived):
    """The product of a `rate` over the ages from 0 to `length` - 1."""

    rate: str
    length: int


@dataclass(frozen=True)
class Movement(Derived):
    """From `survival` and `moves` on one axis: `"matrix"`, `"long run"`, `"time in each"` or `"time in all"`."""

    what: str
    survival: str
    moves: str


@dataclass(frozen=True)
class Turnover(Derived):
    """A population's `"size"`, `"recruits"`, `"recruitment"` or `"growth"`, when a share is `away` at random."""

    what: str
    survival: str
    away: str | None


@dataclass(frozen=True)
class Unavailable(Derived):
    """A quantity that other models of the family have. Asking for it gives the `reason`, after its name."""

    reason: str


@dataclass(frozen=True)
class DerivedMethod:
    function: Callable[..., Any]
    described: Callable[[Any], Arithmetic]


def derived(
    *, link: str = "identity", by: Axis | None = None, title: str = "", reported: bool = True
) -> Callable[[Any], Any]:
    """Mark a method `(self, rates)` as a quantity that has estimates and intervals under the method's name.

    Args:
        link: The scale on which intervals are symmetric: `"identity"`, `"log"` or `"logit"`.
        by: An axis. The method then returns a dictionary with a value for each level.
        title: What figures and the report call it.
        reported: Whether every summary shows it.
    """
    described = partial(Arithmetic, link=link, by=by or "", title=title, reported=reported)
    return lambda function: DerivedMethod(function, described)
