"""The forward recursion over periods, along a declaration's arrows."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.data.histories import CENSORED
from rdfit.declare.expressions import Expression, as_expression, split_common
from rdfit.declare.structure import DEAD
from rdfit.hmm.rates import Rates
from rdfit.hmm.within import ByState

ZERO, ONE, ALL = as_expression(0), as_expression(1), "all"


class Forward(NamedTuple):
    loglik: Array  # [record]
    membership: Array  # [class, record]: the probability of each class, given the record


def forward(initial: ByState, emission: ByState, rates: Rates, censoring: bool) -> Forward:
    """The probability of each record after its start, summed over the paths of hidden states.

    A step multiplies the mass in each state by the transitions, and then by the probability of the period's
    observation. Between two captures of a robust design that gives a cell of L1, as in Table A2 of Kendall et al.
    (1997): the step out of the release is phi f, each step through a period without a capture is phi G, and the step
    into the recapture is phi d p*.

    The dead are counted only after a record's last event, so that the living cannot underflow across a long gap.

    Args:
        initial: `[class, record]` for each living state, in period `start`.
        emission: `[class, period, record]` for each living state.
        rates: The rates of the transitions.
        censoring: Whether any interval of a record may be left out.
    """
    structure, rows = rates.structure, rates.arrays.rows
    n_periods, dead = len(rows.seen), jnp.zeros_like(initial[structure.home])
    if n_periods == 1:
        return _result(sum(initial.values()), 0.0)
    n_moves = sum(to != DEAD for _, to, _ in structure.transition)
    arrows = _Matrix(rates) if 1 < n_moves == len(structure.states) ** 2 else _Arrows(rates)

    def step(carry: tuple[ByState, Array], now: tuple[Any, ...]) -> tuple[tuple[ByState, Array], Array]:
        (living, dead), (period, observed, values, watched) = carry, now
        followed = (period > rows.start) & (period <= rows.stop)
        followed = followed & watched if censoring else followed
        moved, deaths = arrows.move(living, values)
        dead = dead + jnp.where(followed & (period > rows.last), deaths, 0.0)
        living = {state: jnp.where(followed, moved[state] * observed[state], mass) for state, mass in living.items()}
        exponent, factor = _rescaling(jax.lax.stop_gradient((arrows.total(living) + dead).sum(axis=0)))
        return ({state: mass * factor for state, mass in living.items()}, dead * factor), exponent

    inputs = (
        jnp.arange(1, n_periods),
        {state: _by_step(values, n_periods) for state, values in arrows.held(emission).items()},
        arrows.values(n_periods),
        rows.seen[1:, 0] != CENSORED if censoring else None,
    )
    (living, dead), exponents = jax.lax.scan(step, (arrows.held(initial), dead), inputs)
    return _result(arrows.total(living) + dead, exponents.sum(axis=0) * math.log(2))


def _by_step(values: Array, n_periods: int, of_interval: bool = False) -> Array:
    """From `[..., period, record]`, with the steps into periods 1, 2, ... on the first axis."""
    values = jnp.moveaxis(jnp.broadcast_to(values, (*values.shape[:-2], n_periods, values.shape[-1])), -2, 0)
    return values[:-1] if of_interval else values[1:]


class _Arrows:
    """A few transitions, applied one by one."""

    def __init__(self, rates: Rates) -> None:
        self.rates, self.transition = rates, rates.structure.transition
        self.leaves = list(dict.fromkeys(leaf for *_, tree in self.transition for leaf in tree.leaves()))

    def held(self, values: ByState) -> ByState:
        return values

    def total(self, living: ByState) -> Any:
        return sum(living.values())

    def values(self, n_periods: int) -> list[Array]:
        return [_by_step(self.rates.leaf(leaf), n_periods, self.rates.is_by_interval(leaf)) for leaf in self.leaves]

    def move(self, living: ByState, values: list[Array]) -> tuple[ByState, Any]:
        """The mass in each state after a step, and the mass that died."""
        leaf = dict(zip(self.leaves, values, strict=True)).__getitem__

        def times(mass: Any, tree: Expression) -> Any:
            return math.prod((factor.value(leaf) for factor in tree.factors() if factor != ONE), start=mass)

        def inflow(to: str) -> Any:
            """A factor that all the arrows into a state share, such as survival, is applied once."""
            arrows = {source: tree for source, own, tree in self.transition if own == to}
            shared, rests = split_common([*arrows.values()])
            flows = [times(living[source], rest) for source, rest in zip(arrows, rests, strict=True)]
            return times(sum(flows[1:], flows[0]), shared) if flows else 0.0

        return {state: inflow(state) for state in living}, inflow(DEAD)


class _Matrix:
    """Transitions from every state to every other. The states are held as one array, `[state, class, record]`."""

    def __init__(self, rates: Rates) -> None:
        self.rates, self.states = rates, rates.structure.states

    def held(self, values: ByState) -> ByState:
        return {ALL: jnp.stack(jnp.broadcast_arrays(*(values[state] for state in self.states)))}

    def total(self, living: ByState) -> Any:
        return living[ALL].sum(axis=0)

    def values(self, n_periods: int) -> list[Array]:
        """For each state the factor that its arrows share, such as survival; the rest of each; and death."""
        arrows = {(source, to): tree for source, to, tree in self.rates.structure.transition}
        shared, rests = zip(
            *(split_common([arrows.get((a, b), ZERO) for b in self.states]) for a in self.states), strict=True
        )
        parts = shared, [tree for row in rests for tree in row], [arrows.get((a, DEAD), ZERO) for a in self.states]
        survival, moves, death = map(self.rates.together, parts)
        if self.rates.repeats_transitions:
            one_step = survival[:, None] * moves.reshape(len(survival), len(survival), *moves.shape[1:])
            whole, death = through_missed_years(self.rates, one_step, death)
            survival = jnp.ones((1, 1, 1, 1))
            moves = whole.reshape(-1, *whole.shape[2:])
        return [_by_step(values, n_periods) for values in (survival, moves, death)]

    def move(self, living: ByState, values: list[Array]) -> tuple[ByState, Any]:
        (survival, moves, death), mass = values, living[ALL]
        moves = moves.reshape(len(mass), len(mass), *moves.shape[1:])
        return {ALL: ((mass * survival)[:, None] * moves).sum(axis=0)}, (mass * death).sum(axis=0)


def through_missed_years(rates: Rates, moves: Array, death: Array) -> tuple[Array, Array]:
    """From one step to the n of each interval: M^n, and the deaths (I + M + ... + M^(n-1)) d.

    `moves` is M as `[from, to, class, period moved into, record]`, and `death` is d, without the axis `to`.
    """
    if not rates.repeats_transitions:
        return moves, death
    steps = np.array([1, *rates.steps])
    shape = jnp.broadcast_shapes(moves.shape[1:], death.shape, (len(steps), 1))
    moves = jnp.broadcast_to(moves, (len(moves), *shape))
    death = jnp.broadcast_to(death, shape)

    def then(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return (first[0][:, :, None] * second[0]).sum(axis=1), first[1] + (first[0] * second[1]).sum(axis=1)

    long = np.flatnonzero(steps > 1)
    further = steps[long, None] - 1
    total = doubled = moves[..., long, :], death[..., long, :]
    for bit in range(int(further.max()).bit_length()):
        doubled = then(doubled, doubled) if bit else doubled
        takes = (further >> bit) % 2 == 1
        total = jax.tree.map(partial(jnp.where, takes), then(total, doubled), total)
    return moves.at[..., long, :].set(total[0]), death.at[..., long, :].set(total[1])


def _result(mass: Any, log_scale: Array | float) -> Forward:
    total = mass.sum(axis=0)
    return Forward(jnp.log(total) + log_scale, mass / total)


def _rescaling(total: Array) -> tuple[Array, Array]:
    """The binary exponent of `total`, and 2 to minus that: exact, without a logarithm, and with no derivative."""
    exponent = (jax.lax.bitcast_convert_type(jnp.abs(total), jnp.int64) >> 52) - 1023
    return exponent, jax.lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
