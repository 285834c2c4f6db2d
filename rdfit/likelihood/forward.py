"""The forward recursion over periods, along a declaration's arrows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.data.histories import CENSORED
from rdfit.declaration.expressions import Expression, as_expression
from rdfit.declaration.structure import DEAD, Structure
from rdfit.likelihood.rates import Rates
from rdfit.likelihood.within import ByState

ONE = as_expression(1)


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
    leaves = list(dict.fromkeys(leaf for *_, tree in structure.transition for leaf in tree.leaves()))

    def step(carry: tuple[ByState, Array], now: tuple[Any, ...]) -> tuple[tuple[ByState, Array], Array]:
        (living, dead), (period, observed, values, watched) = carry, now
        leaf = dict(zip(leaves, values, strict=True)).__getitem__
        followed = (period > rows.start) & (period <= rows.stop) & watched
        dead = dead + jnp.where(followed & (period > rows.last), _inflow(structure, DEAD, living, leaf), 0.0)
        living = {
            state: jnp.where(followed, _inflow(structure, state, living, leaf) * observed[state], mass)
            for state, mass in living.items()
        }
        exponent, factor = _rescaling(jax.lax.stop_gradient((sum(living.values()) + dead).sum(axis=0)))
        return ({state: mass * factor for state, mass in living.items()}, dead * factor), exponent

    def by_step(values: Array, of_interval: bool = False) -> Array:
        """With the steps, into periods 1, 2, ..., on the first axis."""
        values = jnp.moveaxis(jnp.broadcast_to(values, (len(values), n_periods, values.shape[2])), 1, 0)
        return values[:-1] if of_interval else values[1:]

    inputs = (
        jnp.arange(1, n_periods),
        {state: by_step(values) for state, values in emission.items()},
        [by_step(rates.leaf(leaf), rates.is_by_interval(leaf)) for leaf in leaves],
        rows.seen[1:, 0] != CENSORED if censoring else jnp.ones(n_periods - 1, bool),
    )
    (living, dead), exponents = jax.lax.scan(step, (initial, dead), inputs)
    return _result(sum(living.values()) + dead, exponents.sum(axis=0) * math.log(2))


def _result(mass: Any, log_scale: Array | float) -> Forward:
    total = mass.sum(axis=0)
    return Forward(jnp.log(total) + log_scale, mass / total)


def _inflow(structure: Structure, to: str, living: ByState, leaf: Callable[[Expression], Array]) -> Any:
    """The mass that moves into a state. A factor that all its arrows share, such as survival, is applied once."""
    arrows = {source: tree.factors() for source, own, tree in structure.transition if own == to}
    shared = []
    for factor in list(next(iter(arrows.values()), [])):
        if all(factor in factors for factors in arrows.values()):
            shared.append(factor)
            for factors in arrows.values():
                factors.remove(factor)

    def times(mass: Any, factors: list[Expression]) -> Any:
        return math.prod((factor.value(leaf) for factor in factors if factor != ONE), start=mass)

    flows = [times(living[source], factors) for source, factors in arrows.items()]
    return times(sum(flows[1:], flows[0]), shared) if flows else 0.0


def _rescaling(total: Array) -> tuple[Array, Array]:
    """The binary exponent of `total`, and 2 to minus that: exact, without a logarithm, and with no derivative."""
    exponent = (jax.lax.bitcast_convert_type(jnp.abs(total), jnp.int64) >> 52) - 1023
    return exponent, jax.lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
