"""The arithmetic of a declaration, recorded once as a tree.

A family's methods run only here, on stand-ins for its rates. JAX, NumPy and saved files all work from the trees. So
compiled code is known by what it computes, and a saved model holds no code.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow,
}  # fmt: skip
LOG = "log"
# The leaves of a tree. A rate per unit of time is RATE over the whole interval, and PER_UNIT as it is estimated.
NUMBER, RATE, COMPLEMENT, PER_UNIT = "number", "rate", "complement", "per unit"
INTERVAL, SAMPLED, WAS_SAMPLED = OF_THE_STUDY = "interval", "sampled", "was_sampled"


@dataclass(frozen=True)
class Expression:
    """An operation and its operands, or a leaf with its number or the name of its rate.

    A rate with several values also has the position of one among them.

    >>> phi, r = Expression(RATE, ("phi",)), Expression(RATE, ("r",))
    >>> ((1 - phi) * r).as_json()
    ['*', ['complement', 'phi'], ['rate', 'r']]
    """

    kind: str
    parts: tuple[Any, ...] = ()

    __array_ufunc__ = None  # so that a NumPy number on the left gives way to the operators below

    def __add__(self, other: Any) -> "Expression":
        return Expression("+", (self, as_expression(other)))

    def __sub__(self, other: Any) -> "Expression":
        return Expression("-", (self, as_expression(other)))

    def __mul__(self, other: Any) -> "Expression":
        return Expression("*", (self, as_expression(other)))

    def __truediv__(self, other: Any) -> "Expression":
        return Expression("/", (self, as_expression(other)))

    def __pow__(self, other: Any) -> "Expression":
        return Expression("**", (self, as_expression(other)))

    def __radd__(self, other: Any) -> "Expression":
        return as_expression(other) + self

    def __rsub__(self, other: Any) -> "Expression":
        if other == 1 and self.kind in (RATE, COMPLEMENT):  # worked out directly, so that it is exact near 0
            return Expression(COMPLEMENT if self.kind == RATE else RATE, self.parts)
        return as_expression(other) - self

    def __rmul__(self, other: Any) -> "Expression":
        return as_expression(other) * self

    def __rtruediv__(self, other: Any) -> "Expression":
        return as_expression(other) / self

    def __rpow__(self, other: Any) -> "Expression":
        return as_expression(other) ** self

    def __neg__(self) -> "Expression":
        return -1 * self

    def __bool__(self) -> bool:
        raise TypeError("a rate has no value yet, so it cannot decide an if")

    @property
    def per_unit(self) -> "Expression":
        """A rate per unit of time, before it is raised to the length of the interval."""
        if self.kind != RATE:
            raise TypeError("only a rate has per_unit")
        return Expression(PER_UNIT, self.parts)

    @property
    def name(self) -> str:
        """The rate that a leaf refers to, or ""."""
        return self.parts[0] if self.kind in (RATE, COMPLEMENT, PER_UNIT) else ""

    @property
    def position(self) -> int:
        return self.parts[1] if len(self.parts) > 1 else 0

    @property
    def is_operation(self) -> bool:
        return self.kind in OPERATIONS or self.kind == LOG

    def leaves(self) -> Iterator["Expression"]:
        """All but the numbers."""
        if self.is_operation:
            yield from (leaf for part in self.parts for leaf in part.leaves())
        elif self.kind != NUMBER:
            yield self

    def value(self, leaf: Callable[["Expression"], Any], xp: Any = np) -> Any:
        """The result, in whatever kind of number or array `leaf` gives."""
        if self.is_operation:
            return OPERATIONS.get(self.kind, xp.log)(*(part.value(leaf, xp) for part in self.parts))
        return self.parts[0] if self.kind == NUMBER else leaf(self)

    def with_only(self, names: Collection[str], value: float) -> "Expression":
        """With every other rate held at a value."""
        if self.is_operation:
            return Expression(self.kind, tuple(part.with_only(names, value) for part in self.parts))
        if not self.name or self.name in names:
            return self
        return as_expression(1 - value if self.kind == COMPLEMENT else value)

    def as_json(self) -> list[Any]:
        return [self.kind, *(part.as_json() if isinstance(part, Expression) else part for part in self.parts)]


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real):
        raise TypeError(f"{value!r} is neither a number nor arithmetic on rates")
    return Expression(NUMBER, (float(value),))


ZERO = as_expression(0)
ONE = as_expression(1)


def log(value: Any) -> Expression:
    """The natural logarithm of arithmetic on rates."""
    return Expression(LOG, (as_expression(value),))


def exp(value: Any) -> Expression:
    """e to the power of arithmetic on rates."""
    return math.e ** as_expression(value)


def names_in(trees: Iterable[Expression]) -> set[str]:
    return {leaf.name for tree in trees for leaf in tree.leaves()} - {""}


def from_json(stored: list[Any]) -> Expression:
    match stored:
        case [kind, left, right] if kind in OPERATIONS:
            return Expression(kind, (from_json(left), from_json(right)))
        case [kind, operand] if kind == LOG:
            return log(from_json(operand))
        case [kind, number] if kind == NUMBER:
            return as_expression(number)
        case [kind, str(name), *position] if kind in (RATE, COMPLEMENT, PER_UNIT):
            return Expression(kind, (name, *map(operator.index, position)))
        case [kind] if kind in OF_THE_STUDY:
            return Expression(kind)
    raise ValueError(f"{stored!r:.40} is no part of a model's arithmetic")
