"""The arithmetic of a declaration, recorded once as a tree.

A family's methods run only here, on stand-ins for its rates. JAX, NumPy and saved files all work from the trees. So
compiled code is known by what it computes, and a saved model holds no code.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product as crossed
from numbers import Real
from typing import Any

from rdfit.data.histories import in_state
from rdfit.declare.rates import Rate, States
from rdfit.support.errors import ModelError, unknown

OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow,
}  # fmt: skip
# The leaves of a tree. A rate per unit of time is RATE over the whole interval, and PER_UNIT as it is estimated.
NUMBER, RATE, COMPLEMENT, PER_UNIT, INTERVAL = "number", "rate", "complement", "per unit", "interval"
ORIGIN = "origin"  # 1 if a history begins with the event that the leaf holds, and otherwise 0


@dataclass(frozen=True)
class Expression:
    """An operation and its two operands, or a leaf with its number or the name of its rate.

    A rate with several values also has the position of one among them.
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
    def complement(self) -> "Expression":
        return 1 - self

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

    def leaves(self) -> Iterator["Expression"]:
        """All but the numbers."""
        if self.kind in OPERATIONS:
            yield from (leaf for part in self.parts for leaf in part.leaves())
        elif self.kind != NUMBER:
            yield self

    def factors(self) -> list["Expression"]:
        return [factor for part in self.parts for factor in part.factors()] if self.kind == "*" else [self]

    def value(self, leaf: Callable[["Expression"], Any]) -> Any:
        """The result, in whatever kind of number or array `leaf` gives."""
        if self.kind in OPERATIONS:
            return OPERATIONS[self.kind](*(part.value(leaf) for part in self.parts))
        return self.parts[0] if self.kind == NUMBER else leaf(self)

    def as_json(self) -> list[Any]:
        return [self.kind, *(part.as_json() if isinstance(part, Expression) else part for part in self.parts)]


def split_common(trees: Sequence[Expression]) -> tuple[Expression, list[Expression]]:
    """The product of the factors that all the trees have, and what is left of each."""
    rests, shared = [tree.factors() for tree in trees], []
    for factor in list(rests[0]) if rests else []:
        if all(factor in rest for rest in rests):
            shared.append(factor)
            for rest in rests:
                rest.remove(factor)

    def product(factors: list[Expression]) -> Expression:
        return reduce(operator.mul, factors) if factors else as_expression(1)

    return product(shared), list(map(product, rests))


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real):
        raise TypeError(f"{value!r} is neither a number nor arithmetic on rates")
    return Expression(NUMBER, (float(value),))


def from_json(stored: list[Any]) -> Expression:
    kind, *parts = stored
    if kind in OPERATIONS:
        left, right = map(from_json, parts)
        return Expression(kind, (left, right))
    if kind == NUMBER:
        return as_expression(*parts)
    if kind not in (RATE, COMPLEMENT, PER_UNIT, INTERVAL) or len(parts) != (kind != INTERVAL):
        raise ValueError(f"{kind!r} is no part of a model's arithmetic")
    return Expression(kind, tuple(map(str, parts)))


class StandIns:
    """What a family's methods get as `rates`: each declared rate by name, and `interval`, the interval's length.

    In a multistate family a rate is a mapping from states, as in `rates.phi[a]` and `rates.psi[a, b]`.
    """

    interval = Expression(INTERVAL)

    def __init__(self, declared: Mapping[str, Rate], states: States) -> None:
        self._declared, self._states = declared, states

    def __getattr__(self, name: str) -> Any:
        if name not in self._declared:
            raise ModelError(unknown("rate", name, self._declared))
        if not (axes := self._states.axes(self._declared[name]._by)):
            return Expression(RATE, (name,))
        keys = crossed(*axes) if len(axes) > 1 else axes[0]
        return {key: Expression(RATE, (name, position)) for position, key in enumerate(keys)}

    def _seen_in(self, state: str) -> int:
        """The event of a capture in a state."""
        return in_state(self._states.observable.index(state))

    def _begins_in(self, state: str) -> Expression:
        return Expression(ORIGIN, (self._seen_in(state),))
