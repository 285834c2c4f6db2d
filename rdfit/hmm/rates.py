"""A declaration's rates as arrays, for one vector of coefficients."""

from collections.abc import Mapping, Sequence
from functools import cache

import jax.numpy as jnp
from jax import Array

from rdfit.declare import expressions
from rdfit.declare.expressions import Expression
from rdfit.declare.links import MULTINOMIAL, multinomial
from rdfit.declare.rates import CAPTURE, FIRST, INTERVAL
from rdfit.declare.structure import Structure
from rdfit.design.layout import SHARES
from rdfit.design.pack import FEW_COEFFICIENTS, Lookup, Packed
from rdfit.hmm import links
from rdfit.hmm.links import at_period, log_where


def _spread(values: Array, lookup: Lookup) -> Array:
    return values.at[lookup.cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def predictor(theta: Array, lookup: Lookup) -> Array:
    """eta as `[trap state, class, period, occasion, record]`. It is infinite only in cells fixed at 0 or 1."""
    # A product of matrices is quicker only when it is large, and slower to compile.
    table = lookup.table @ theta if len(theta) > FEW_COEFFICIENTS else (lookup.table * theta).sum(axis=-1)
    eta = _spread(table[0] + lookup.offset, lookup)
    for block, term in enumerate(lookup.terms, 1):
        eta = eta + _spread(table[block], lookup) * term
    return eta


class Rates:
    """Works out each rate once, when it is first asked for.

    A rate is `[class, period, record]`, and one over an interval stands at the period where that starts. A capture
    rate of a closed sample has all the axes of `predictor`. A rate with a value for each state has them all along the
    axis of the classes, until a leaf picks one.
    """

    def __init__(
        self,
        structure: Structure,
        link: Mapping[str, str],
        unit_intervals: bool,
        steps: tuple[int, ...],
        theta: Array,
        arrays: Packed,
    ) -> None:
        self.structure, self.link, self.unit_intervals = structure, link, unit_intervals
        self.theta, self.arrays, self.steps = theta, arrays, steps
        are_shared = arrays.intervals.ndim == 1
        self.intervals = (arrays.intervals[:, None] if are_shared else arrays.intervals[:, arrays.rows.group])[None]
        if self.repeats_transitions:
            self.intervals = self.intervals / self._steps_after
        self.eta, self._pair, self._logs = cache(self._eta), cache(self._make_pair), cache(self._make_logs)
        self._values, self._log_values = cache(self._make_values), cache(self._make_log_values)

    @property
    def repeats_transitions(self) -> bool:
        """If so, the rates are those of one step, and `forward` repeats it."""
        return bool(self.steps) and self.structure.repeats_transitions

    @property
    def _steps_after(self) -> Array:
        return jnp.array([*self.steps, 1.0])[None, :, None]

    def _eta(self, name: str) -> Array:
        eta, timing = predictor(self.theta, self.arrays.lookups[name]), self.structure.timing.get(name)
        if timing and name != SHARES:
            eta = self._at_nodes(name, eta)
        return eta if timing and timing.over == CAPTURE and self.structure.closed_periods else eta[0, :, :, 0]

    def _at_nodes(self, name: str, eta: Array, scale: float = 1.0) -> Array:
        """Each class divided among the nodes, where the animal's effect is sigma z. `scale=0` only repeats."""
        nodes, spread = self.arrays.nodes, self.arrays.spreads.get(name)
        if nodes is None or (spread is None and eta.shape[1] == self.structure.n_values(name)):
            return eta
        shift = jnp.zeros((len(nodes), 1, 1, 1))
        if spread is not None:
            free = _spread(spread.free, self.arrays.lookups[name])[:, :, None]
            shift = (scale * spread.loadings * self.theta).sum(axis=-1)[:, None, None, None] * free
        divided = eta[:, :, None] + shift
        return divided.reshape(len(divided), -1, *divided.shape[3:])

    def _make_logs(self, name: str) -> tuple[Array, Array]:
        return links.log_rates(self.eta(name), self.link[name])

    def _make_pair(self, name: str, scaled: bool) -> tuple[Array, Array]:
        """A rate and its complement, per unit of time or `scaled` to each interval."""
        if self.link[name] == "log":
            value = jnp.exp(self.eta(name) * self.intervals if scaled else self.eta(name))
            return value, 1 - value
        if self.link[name] == MULTINOMIAL:
            eta, lookup = self.eta(name), self.arrays.lookups[name]
            shape = self.structure.shape(name)
            offset = self._at_nodes(name, _spread(lookup.offset, lookup), 0.0)[0, :, :, 0]
            by_state, offset = (part.reshape(*shape, -1, *part.shape[1:]) for part in (eta, offset))
            value = multinomial(by_state, offset, len(shape) - 1, jnp).reshape(eta.shape)
            return value, 1 - value
        if not scaled:
            return links.rates(self.eta(name), self.link[name])
        power = self._steps_after if self.structure.timing[name].per_step else self.intervals
        log_value = self._logs(name)[0] * power
        return jnp.exp(log_value), links.complement(log_value)

    def _whole(self, name: str, kind: str) -> Array:
        timing = self.structure.timing[name]
        by_time = timing.per_unit_time and not self.unit_intervals
        by_steps = timing.per_step and bool(self.steps)
        scaled = (by_time or by_steps) and kind != expressions.PER_UNIT
        value = self._pair(name, scaled)[kind == expressions.COMPLEMENT]
        return at_period(value, self.arrays.rows.start)[:, None] if timing.over == FIRST else value

    def by_state(self, name: str, values: Array) -> list[Array]:
        count = self.structure.n_values(name)
        return jnp.split(values, count, axis=1 if values.ndim == 5 else 0) if count > 1 else [values]

    def _make_values(self, name: str, kind: str) -> list[Array]:
        return self.by_state(name, self._whole(name, kind))

    def _make_log_values(self, name: str, kind: str) -> list[Array]:
        return self.by_state(name, self._logs(name)[kind == expressions.COMPLEMENT])

    def leaf(self, leaf: Expression) -> Array:
        if leaf.kind == expressions.INTERVAL:
            return self.intervals
        if leaf.kind == expressions.ORIGIN:
            return (self.arrays.rows.origin == leaf.parts[0]).astype(float)[None, None]
        return self._values(leaf.name, leaf.kind)[leaf.position]

    def together(self, trees: Sequence[Expression]) -> Array:
        """`[tree, class, period, record]`, as `in_period`. Trees of one form are worked out as one array."""
        first = trees[0]
        if all((tree.kind, tree.name) == (first.kind, first.name) for tree in trees):
            if first.kind in expressions.OPERATIONS:
                left, right = (self.together([tree.parts[side] for tree in trees]) for side in (0, 1))
                return expressions.OPERATIONS[first.kind](left, right)
            if first.name:
                values, positions = self._whole(first.name, first.kind), [tree.position for tree in trees]
                values = values.reshape(self.structure.n_values(first.name), -1, *values.shape[1:])
                values = values if positions == list(range(len(values))) else values[jnp.array(positions)]
                return jnp.roll(values, 1, axis=2) if self.is_by_interval(first) else values
        return jnp.stack(jnp.broadcast_arrays(*map(self.in_period, trees)))

    def is_by_interval(self, leaf: Expression) -> bool:
        return (
            leaf.kind == expressions.INTERVAL or bool(leaf.name) and self.structure.timing[leaf.name].over == INTERVAL
        )

    def in_period(self, tree: Expression) -> Array:
        """`[class, period, record]`, where a rate over an interval is that of the interval before the period."""
        value = tree.value(
            lambda leaf: jnp.roll(self.leaf(leaf), 1, axis=1) if self.is_by_interval(leaf) else self.leaf(leaf)
        )
        return value * jnp.ones((1, 1, 1))

    def log(self, tree: Expression) -> Array:
        """The log of an emission in a closed sample."""
        if tree.kind in (expressions.RATE, expressions.COMPLEMENT) and self.link[tree.name] != "log":
            return self._log_values(tree.name, tree.kind)[tree.position]
        value = tree.value(self.leaf) * jnp.ones((1,) * 5)
        return jnp.where(value > 0, log_where(value > 0, value), -jnp.inf)

    def of_origin(self, values: Sequence[Array]) -> Array:
        """From a value for each of the structure's origins, each record's own."""
        own = values[0]
        for event, value in zip(self.structure.origins[1:], values[1:], strict=True):
            own = jnp.where(self.arrays.rows.origin == event, value, own)
        return own

    def shares(self) -> Array:
        """`[class, period, record]`, with the nodes of each class as classes of their own."""
        shares, nodes = jnp.ones((1, self.intervals.shape[1], 1)), self.arrays.nodes
        if SHARES in self.link:
            shares = links.class_shares(self.eta(SHARES), self.link[SHARES])
        return shares if nodes is None else (shares[:, None] * nodes[:, None, None]).reshape(-1, *shares.shape[1:])
