"""A declaration's rates as arrays, for one vector of coefficients."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.data.histories import unsampled
from rdfit.declare import expressions
from rdfit.declare.expressions import COMPLEMENT, PER_UNIT, RATE, Expression
from rdfit.declare.links import MULTINOMIAL, multinomial
from rdfit.declare.rates import BY_OCCASION, FIRST, INTERVAL
from rdfit.declare.structure import Structure
from rdfit.design.latent import Drift, rate_names
from rdfit.design.pack import FEW_COEFFICIENTS, Lookup, Packed
from rdfit.hmm import links
from rdfit.hmm.forward import through_missed_years
from rdfit.hmm.latent import Drifting
from rdfit.hmm.links import at_period, log_where
from rdfit.hmm.recursion import Transition
from rdfit.hmm.tables import Stacker


class Options(NamedTuple):
    """What compiled code must know of a model's arguments and of the data."""

    links: tuple[tuple[str, str], ...]
    class_share: str  # that rate's name, if there are classes
    lifelong: bool
    unit_intervals: bool
    censoring: bool
    steps: tuple[int, ...]  # in each interval, if the transitions are repeated in any
    latent: str = ""  # the covariate that is hidden between captures
    latent_steps: tuple[int, ...] = ()  # its own, in each interval


def _spread(values: Array, lookup: Lookup) -> Array:
    return values.at[lookup.cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def predictor(theta: Array, lookup: Lookup) -> Array:
    """eta as `[trap state, class, period, occasion, record]`. It is infinite only in cells fixed at 0 or 1."""
    # A product of matrices is quicker only when it is large, and slower to compile.
    table = lookup.table @ theta if len(theta) > FEW_COEFFICIENTS else (lookup.table * theta).sum(axis=-1)
    eta = _spread(table[0] + lookup.offset, lookup)
    for block, term in enumerate(lookup.terms, 1):
        eta = eta + _spread(table[block], lookup) * term
    return sum(lookup.shifts, eta)


class Rates:
    """Works out each rate once, when it is first asked for.

    A rate is `[position, class, period, record]`, and one over an interval stands at the period where that starts.
    A capture rate of a closed sample has, after its position, all the axes of `predictor`.
    """

    def __init__(self, structure: Structure, options: Options, theta: Array, arrays: Packed) -> None:
        self.structure = structure
        self.options = options
        self.theta = theta
        self.arrays = arrays
        self.link = dict(options.links)
        are_shared = arrays.intervals.ndim == 1
        self.intervals = (arrays.intervals[:, None] if are_shared else arrays.intervals[:, arrays.rows.group])[None]
        if options.steps:  # the rates are then those of one step
            self.intervals = self.intervals / np.array([*options.steps, 1.0])[:, None]
        self.eta = cache(self._eta)
        self._pair = cache(self._make_pair)
        self._logs = cache(self._make_logs)
        self._values = cache(self._make_values)
        self.on_occasions = Stacker(lambda leaf: self._values(leaf.kind, leaf.name), 5, jnp)
        self.in_periods = Stacker(self._in_period, 3, jnp)
        self.in_intervals = Stacker(self._in_interval, 3, jnp)

    def _eta(self, name: str) -> Array:
        """With the positions and the classes along one axis."""
        eta = predictor(self.theta, self.arrays.lookups[name])
        if name not in self.structure.rates:
            return eta[0, :, :, 0]
        eta = self._at_nodes(name, eta)
        is_by_occasion = self.structure.closed_periods and self.structure.form[name].over in BY_OCCASION
        return eta if is_by_occasion else eta[0, :, :, 0]

    def _at_nodes(self, name: str, eta: Array, scale: float = 1.0) -> Array:
        """Each class divided among the nodes, where the animal's effect is sigma z. `scale=0` only repeats."""
        nodes = self.arrays.nodes
        spread = self.arrays.spreads.get(name)
        if nodes is None or (spread is None and eta.shape[1] == self.structure.form[name].size):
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
        eta = self.eta(name)
        if self.link[name] == "log":
            value = jnp.exp(eta * self.intervals if scaled else eta)
            return value, 1 - value
        if self.link[name] == MULTINOMIAL:
            lookup = self.arrays.lookups[name]
            shape = self.structure.form[name].shape
            offset = self._at_nodes(name, _spread(lookup.offset, lookup), 0.0)
            offset = offset if eta.ndim == 5 else offset[0, :, :, 0]
            n_before = int(eta.ndim == 5)
            in_sets = (
                own.reshape(*own.shape[:n_before], *shape, -1, *own.shape[n_before + 1 :]) for own in (eta, offset)
            )
            value = multinomial(next(in_sets), next(in_sets), n_before + len(shape) - 1, jnp).reshape(eta.shape)
            return value, 1 - value
        if not scaled:
            return links.rates(eta, self.link[name])
        log_value = self._logs(name)[0] * self.intervals
        return jnp.exp(log_value), links.complement(log_value)

    def _by_position(self, name: str, values: Array) -> Array:
        size = self.structure.form[name].size
        if values.ndim < 5:
            return values.reshape(size, -1, *values.shape[1:])
        return values.reshape(len(values), size, -1, *values.shape[2:]).swapaxes(0, 1)

    def _make_values(self, kind: str, name: str) -> Array:
        if kind == expressions.INTERVAL:
            return self.intervals[None]
        if not name:
            return (~unsampled(self.arrays.rows.seen)).any(axis=1).astype(float)[None, None]
        form = self.structure.form[name]
        scaled = form.per_unit_time and not self.options.unit_intervals and kind != PER_UNIT
        values = self._by_position(name, self._pair(name, scaled)[kind == COMPLEMENT])
        return at_period(values, self.arrays.rows.start)[:, :, None] if form.over == FIRST else values

    def _stands_at_start(self, leaf: Expression) -> bool:
        """Whether a leaf's value for an interval is held in the period that the interval leaves."""
        return self.structure.form[leaf.name].over == INTERVAL if leaf.name else leaf.kind != expressions.SAMPLED

    def _in_period(self, leaf: Expression) -> Array:
        """A rate over an interval is that of the interval before the period."""
        values = self._values(leaf.kind, leaf.name)
        return jnp.roll(values, 1, axis=2) if self._stands_at_start(leaf) else values

    def _in_interval(self, leaf: Expression) -> Array:
        values = self._values(leaf.kind, leaf.name)
        if leaf.name and self.structure.form[leaf.name].over == FIRST:
            return values
        return values[:, :, :-1] if self._stands_at_start(leaf) else values[:, :, 1:]

    @cached_property
    def transitions(self) -> list[Transition]:
        """Over each whole interval."""
        one_step = self.in_intervals.transitions(self.structure)
        steps = self.options.steps
        return [through_missed_years(one_step, len(self.structure.states), steps)] if steps else one_step

    @cached_property
    def drifting(self) -> Drifting | None:
        if not self.options.latent:
            return None
        mean, logit, log_sd = (self.eta(name)[0, 0, 0] for name in rate_names(self.options.latent))
        drift = Drift(mean, links.rates(logit, "logit")[0], jnp.exp(log_sd))
        return Drifting(drift, self.arrays.grid, self.arrays.rows.measured, self.options.latent_steps)

    def log_chances(self, trees: Sequence[Expression]) -> Array:
        """The logs of some emissions of a closed sample. Those of a plain probability are exact near 0 and 1."""

        def log_of_leaf(leaf: Expression) -> Array:
            return self._by_position(leaf.name, self._logs(leaf.name)[leaf.kind == COMPLEMENT])

        if all(tree.kind in (RATE, COMPLEMENT) and self.link[tree.name] not in ("log", MULTINOMIAL) for tree in trees):
            return Stacker(log_of_leaf, 5, jnp)(trees)
        values = self.on_occasions(trees)
        return jnp.where(values > 0, log_where(values > 0, values), -jnp.inf)

    def of_origin(self, values: Array) -> Array:
        """From `[origin, ..., record]`, each record's own."""
        own = values[0]
        for event, value in zip(self.structure.origins[1:], values[1:], strict=True):
            own = jnp.where(self.arrays.rows.origin == event, value, own)
        return own

    def shares(self) -> Array:
        """`[class, period, record]`, with the nodes of each class as classes of their own."""
        name = self.options.class_share
        nodes = self.arrays.nodes
        shares = jnp.ones((1, self.intervals.shape[1], 1))
        if name:
            shares = links.class_shares(predictor(self.theta, self.arrays.lookups[name])[0, :, :, 0], self.link[name])
        return shares if nodes is None else (shares[:, None] * nodes[:, None, None]).reshape(-1, *shares.shape[1:])
