"""A declaration's rates as arrays, for one vector of coefficients."""

from collections.abc import Mapping
from functools import cache

import jax.numpy as jnp
from jax import Array

from rdfit.declaration import expressions
from rdfit.declaration.expressions import Expression
from rdfit.declaration.rates import CAPTURE, FIRST, INTERVAL
from rdfit.declaration.structure import Structure
from rdfit.design.layout import SHARES
from rdfit.design.pack import Lookup, Packed
from rdfit.likelihood import links
from rdfit.likelihood.links import at_period, log_where


def predictor(theta: Array, lookup: Lookup) -> Array:
    """eta as `[trap state, class, period, occasion, record]`. It is infinite only in cells fixed at 0 or 1."""
    table = (lookup.table * theta).sum(axis=-1)

    def spread(values: Array) -> Array:
        return values.at[lookup.cell].get(mode="promise_in_bounds", wrap_negative_indices=False)

    eta = spread(table[0] + lookup.offset)
    for block, term in enumerate(lookup.terms, 1):
        eta = eta + spread(table[block]) * term
    return eta


class Rates:
    """Works out each rate once, when it is first asked for.

    A rate is `[class, period, record]`, and one over an interval stands at the period where that starts. A capture
    rate of a closed sample has all the axes of `predictor`.
    """

    def __init__(
        self, structure: Structure, link: Mapping[str, str], unit_intervals: bool, theta: Array, arrays: Packed
    ) -> None:
        self.structure, self.link, self.unit_intervals = structure, link, unit_intervals
        self.theta, self.arrays, self.intervals = theta, arrays, arrays.intervals[None, :, None]
        self.eta, self._pair, self._logs = cache(self._eta), cache(self._make_pair), cache(self._make_logs)

    def _eta(self, name: str) -> Array:
        eta, timing = predictor(self.theta, self.arrays.lookups[name]), self.structure.timing.get(name)
        return eta if timing and timing.over == CAPTURE and self.structure.closed_periods else eta[0, :, :, 0]

    def _make_logs(self, name: str) -> tuple[Array, Array]:
        return links.log_rates(self.eta(name), self.link[name])

    def _make_pair(self, name: str, scaled: bool) -> tuple[Array, Array]:
        """A rate and its complement, per unit of time or `scaled` to each interval."""
        if self.link[name] == "log":
            value = jnp.exp(self.eta(name) * self.intervals if scaled else self.eta(name))
            return value, 1 - value
        if not scaled:
            return links.rates(self.eta(name), self.link[name])
        log_value = self._logs(name)[0] * self.intervals
        return jnp.exp(log_value), links.complement(log_value)

    def leaf(self, leaf: Expression) -> Array:
        if leaf.kind == expressions.INTERVAL:
            return self.intervals
        timing = self.structure.timing[leaf.name]
        scaled = timing.per_unit_time and leaf.kind != expressions.PER_UNIT and not self.unit_intervals
        value = self._pair(leaf.name, scaled)[leaf.kind == expressions.COMPLEMENT]
        return at_period(value, self.arrays.rows.start)[:, None] if timing.over == FIRST else value

    def is_by_interval(self, leaf: Expression) -> bool:
        return not leaf.name or self.structure.timing[leaf.name].over == INTERVAL

    def in_period(self, tree: Expression) -> Array:
        """`[class, period, record]`, where a rate over an interval is that of the interval before the period."""
        value = tree.value(
            lambda leaf: jnp.roll(self.leaf(leaf), 1, axis=1) if self.is_by_interval(leaf) else self.leaf(leaf)
        )
        return value * jnp.ones((1, 1, 1))

    def log(self, tree: Expression) -> Array:
        """The log of an emission in a closed sample."""
        if tree.kind in (expressions.RATE, expressions.COMPLEMENT) and self.link[tree.name] != "log":
            return self._logs(tree.name)[tree.kind == expressions.COMPLEMENT]
        value = tree.value(self.leaf) * jnp.ones((1,) * 5)
        return jnp.where(value > 0, log_where(value > 0, value), -jnp.inf)

    def shares(self) -> Array:
        """`[class, period, record]`."""
        if SHARES not in self.link:
            return jnp.ones((1, self.intervals.size, 1))
        return links.class_shares(self.eta(SHARES), self.link[SHARES])
