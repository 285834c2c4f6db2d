"""What an animal can be, and what can be seen of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rdfit.support.errors import ModelError, require_choice

ALIVE = "alive"  # the one state of a model without axes
DEAD = "dead"  # every model has this state: it is never left, and never seen


@dataclass(eq=False)
class Axis:
    """One part of an animal's state, such as its site. Formulas know it by the name that the class gives it.

    Within a step, the axis is its levels: `for site in self.site`.

    Args:
        levels: Its levels. Or a function of the model that gives them.
        from_data: Whether the states that the data record come first among them.
        otherwise: With `from_data`, the one level that stands for them if the data record no states.
        at_first: A further level, which every animal has at its first capture and none has later.
        hidden: Whether `states()` sums over it.
    """

    levels: Sequence[Any] | Callable[[Any], Sequence[Any]] = ()
    from_data: bool = field(default=False, kw_only=True)
    otherwise: str | None = field(default=None, kw_only=True)
    at_first: str | None = field(default=None, kw_only=True)
    hidden: bool = field(default=False, kw_only=True)
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __iter__(self) -> Iterator[Any]:
        raise ModelError(f"The axis {self.name} has levels only within a step.")

    @property
    def recorded(self) -> "Recorded":
        """Just the levels that come from the data, for a rate that the others do not have."""
        return Recorded(self)


@dataclass(frozen=True)
class Recorded:
    axis: Axis

    @property
    def name(self) -> str:
        return self.axis.name


class Channel:
    """One way in which an animal is observed. Within a step, calling it gives an event.

    With `seen = Channel(site)`, `self.seen("north")` is a capture that the data label so, and `self.seen()` is one
    without a label. With several fields, a label is their levels with a space between. With
    `found = Channel(over="interval")`, the outcome `(DEAD, self.found())` is a death that is reported.

    Args:
        *fields: What is written down: axes, or lists of labels that need not be states.
        over: `"capture"` for a look on an occasion, or `"interval"` for a report between two.
        alive: For a report, whether it is a sighting of a live animal, anywhere. Its outcomes are
            `(now, self.sighted())`, and `(DEAD, self.sighted())` if the animal then dies and is not found.
    """

    def __init__(self, *fields: Axis | Sequence[Any], over: str = "capture", alive: bool = False) -> None:
        require_choice("value of over", over, ("capture", "interval"))
        if fields and over == "interval":
            raise ModelError("A channel over an interval reports a death or a sighting, so it has no fields.")
        if alive and over != "interval":
            raise ModelError("alive=True is for a channel with over='interval'.")
        if len(fields) > 1 and any(isinstance(own, Axis) and own.from_data for own in fields):
            raise ModelError("An axis from the data takes whole labels, so it must be a channel's only field.")
        self.fields = fields
        self.over = over
        self.alive = alive

    def __call__(self, *levels: Any) -> int:
        raise ModelError("A channel gives events only within a step.")


class State:
    """A level on each axis. A step gets the animal's as `now`.

    >>> now = State({"site": "north", "tags": 2})
    >>> now.tags, now.but(tags=1)
    (2, State(site='north', tags=1))
    """

    def __init__(self, levels: Mapping[str, Any]) -> None:
        vars(self).update(levels)

    def but(self, **levels: Any) -> "State":
        """The same state with other levels on some axes."""
        for name in levels:
            require_choice("axis", name, vars(self))
        return State(vars(self) | levels)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the state has no axis {name!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={level!r}' for name, level in vars(self).items())})"
