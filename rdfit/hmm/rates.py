"""A declaration's rates as arrays, for one vector of coefficients."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.data.histories import unsampled
from rdfit.declare import expressions
from rdfit.declare.expressions import COMPLEMENT, PER_UNIT, RATE, Expression
from rdfit.declare.links import MULTINOMIAL, multinomial
from rdfit.declare.rates import BY_OCCASION, FIRST, INTERVAL
from rdfit.declare.repeating import repeating
from rdfit.declare.structure import Structure
from rdfit.design.latent import Drift, rate_names
from rdfit.design.pack import FEW_COEFFICIENTS, Lookup, Packed
from rdfit.hmm import links
from rdfit.hmm.latent import Drifting
from rdfit.hmm.links import at_period, log_where
from rdfit.hmm.recursion import SAME_STATE, Transition
from rdfit.hmm.stepping import Steps, over_intervals
from rdfit.hmm.tables import Stacker, forgetting


class Options(NamedTuple):
    """What compiled code must know of a model's arguments and of the data."""

    links: tuple[tuple[str, str], ...]
    class_share: str  # that rate's name, if there are classes
    lifelong: bool
    unit_intervals: bool
    censoring: bool
    steps: tuple[int, ...]  # the most in each interval, if any has several and they make a difference
    takes_steps: bool = False  # whether the transitions act once in each
    stepwise: bool = False  # whether they can differ among the steps of one interval
    cut_short: tuple[tuple[str, float], ...] = ()  # as `Design.cut_short` gives them
    latent: str = ""  # the covariate that is hidden between captures
    incomplete: tuple[tuple[str, ...], ...] = ()  # for each column with gaps, the parameters of its distribution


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
    One that changes within an interval has the moments of the `Clock` in place of the periods.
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
        if arrays.rows.exposure is not None:
            self.intervals = self.intervals * jnp.pad(arrays.rows.exposure.sum(axis=0), ((0, 1), (0, 0)))
        self.n_periods = len(arrays.rows.seen)
        self.is_stepwise = options.stepwise and self.n_periods > 1
        self.eta = cache(self._eta)
        self._pair = cache(self._make_pair)
        self._logs = cache(self._make_logs)
        self._values = cache(self._make_values)
        self.on_occasions = Stacker(lambda leaf: self._values(leaf.kind, leaf.name), 5, jnp)
        self.in_periods = Stacker(self._in_period, 3, jnp)
        self.in_intervals = Stacker(self._in_interval, 3, jnp)

    @cached_property
    def steps(self) -> Steps:
        counts = self.arrays.steps
        most = self.options.steps or (1,) * (self.n_periods - 1)
        return Steps(most, None if counts is None else counts[:, self.arrays.rows.group])

    def before_windows(self) -> "Rates":
        """The same for only the time that tracked animals are known to have survived."""
        rows = self.arrays.rows._replace(exposure=self.arrays.rows.exposure[:1])
        return Rates(self.structure, self.options, self.theta, self.arrays._replace(rows=rows))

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
            value = jnp.exp(self._scaled(eta) if scaled else eta)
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
        if name in dict(self.options.cut_short):
            is_by_step = eta.shape[-2] > self.n_periods
            interval = np.append(self.steps.interval, -1) if is_by_step else np.arange(self.n_periods)
            share = self.intervals[:, -2:-1] / dict(self.options.cut_short)[name]
            log_of_none = self._logs(name)[1] * jnp.where((interval == self.n_periods - 2)[:, None], share, 1.0)
            return links.complement(log_of_none), jnp.exp(log_of_none)
        if not scaled:
            return links.rates(eta, self.link[name])
        log_value = self._scaled(self._logs(name)[0])
        return jnp.exp(log_value), links.complement(log_value)

    def _scaled(self, per_unit: Array) -> Array:
        """The logarithm of a rate over each interval or step, from that per unit of time."""
        is_by_step = per_unit.shape[-2] > self.n_periods
        lengths = self.intervals[:, np.append(self.steps.interval, -1)] if is_by_step else self.intervals
        if self.arrays.rows.exposure is not None:  # even a rate of 0 does nothing in no time
            per_unit = jnp.where(lengths > 0, per_unit, 0.0)
        return per_unit * lengths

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
        """A rate over an interval is that of the last step before the period."""
        values = self._values(leaf.kind, leaf.name)
        values = jnp.roll(values, 1, axis=2) if self._stands_at_start(leaf) else values
        return values[:, :, self.steps.moment_of_period] if values.shape[2] > self.n_periods else values

    def _in_interval(self, leaf: Expression) -> Array:
        """For each interval or, if the model is stepwise, for each step."""
        values = self._values(leaf.kind, leaf.name)
        if leaf.name and self.structure.form[leaf.name].over == FIRST:
            return values
        values = values[:, :, :-1] if self._stands_at_start(leaf) else values[:, :, 1:]
        if not self.is_stepwise or values.shape[2] >= self.n_periods:
            return values
        anyone_looks: dict[str, Any] = {
            expressions.WAS_SAMPLED: self.steps.before == 0,
            expressions.SAMPLED: self.steps.is_last,
        }
        return values[:, :, self.steps.interval] * anyone_looks.get(leaf.kind, 1.0)

    @cached_property
    def transitions(self) -> list[Transition]:
        """Over each whole interval."""
        structure = self.structure
        if not self.options.takes_steps:
            return self.in_intervals.transitions(structure, structure.steps)
        one_step = self.in_intervals.transitions(structure, repeating(structure).steps)
        whole = over_intervals(one_step, len(structure.states), self.steps, stepwise=self.is_stepwise)
        return [*forgetting(structure, np.ones((1, 1, 1))), whole]

    @property
    def in_each_step(self) -> list[Transition]:
        """Of a stepwise model."""
        one_step = self.in_intervals.transitions(self.structure, repeating(self.structure).steps)
        return [*forgetting(self.structure, (self.steps.before == 0)[None]), *one_step]

    def product(self, tree: Expression) -> Array:
        """`[class, interval, record]`: of some arithmetic over all the steps of each interval."""
        values = self.in_intervals([tree])[0]
        if not self.options.takes_steps:
            return values
        in_place = Transition(SAME_STATE, values[None, None], None)
        return over_intervals([in_place], 1, self.steps, stepwise=self.is_stepwise).moves[0, 0]

    @cached_property
    def drifting(self) -> Drifting | None:
        if not self.options.latent:
            return None
        mean, logit, log_sd = (self.eta(name)[0, 0, 0] for name in rate_names(self.options.latent))
        drift = Drift(mean, links.rates(logit, "logit")[0], jnp.exp(log_sd))
        return Drifting(drift, self.arrays.grid, self.arrays.rows.measured, self.steps, stepwise=self.is_stepwise)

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
