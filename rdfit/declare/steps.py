"""What happens to an animal, in the order in which it happens."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from rdfit.support.errors import ModelError

AT_START, BETWEEN_PERIODS, ON_OCCASION = "at='start'", "between='periods'", "on='occasion'"
BETWEEN_OCCASIONS = "between='occasions'"

Chances: TypeAlias = Mapping[Any, Any]  # the probability of each outcome


class Visit(NamedTuple):
    """In each primary period, an animal arrives once, stays a while, and leaves. It can be caught only while there.

    Args:
        entry: The odds of arriving just before an occasion, against arriving before the period's first.
        stay: The chance of staying from an occasion to the next.
    """

    entry: Any
    stay: Any


@dataclass(frozen=True)
class Step:
    when: str
    function: Callable[..., Any]

    def __get__(self, model: Any, owner: type) -> Any:
        """A step is still a method, so a subclass can build on it with `super()`."""
        return self if model is None else self.function.__get__(model)


def step(*, at: str | None = None, between: str | None = None, on: str | None = None) -> Callable[[Any], Any]:
    """Mark a method `(self, rates, now)` as a step. It returns the probability of each outcome, for one state.

    Args:
        at: `"start"`: the states at first capture. `now` has the levels that the capture gives, and else the first.
        between: `"periods"`: the next state, or `DEAD`. Several such steps act in the order of the class.
            `"occasions"`: for a state that can be caught, its `Visit`.
        on: `"occasion"`: the event that is observed, or `MISSED`.
    """
    given = {"at": at, "between": between, "on": on}
    when = ", ".join(f"{word}={value!r}" for word, value in given.items() if value is not None)
    if when not in (AT_START, BETWEEN_PERIODS, BETWEEN_OCCASIONS, ON_OCCASION):
        raise ModelError(f"A step takes one of {AT_START}, {BETWEEN_PERIODS}, {BETWEEN_OCCASIONS} and {ON_OCCASION}.")
    return lambda function: Step(when, function)
