"""The forward recursion over primary periods that every family shares."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.likelihood.rates import Arrays

Pair = tuple[Array, Array]


class Forward(NamedTuple):
    loglik: Array  # [record]
    membership: Array  # [class, record]: the probability of each class, given the record
    dead: Array  # [period, record]: the probability of having died by each period, given the record


def forward(initial: Array, fate: Pair, moves: Array | None, emission: Array, arrays: Arrays) -> Forward:
    """The probability of each record after its start.

    Across a gap between two captures the steps multiply to phi f phi G ... phi d p*, the cell probability in the
    Appendix of Kendall et al. (1997). The dead are a state of their own only after the last capture, so that the
    rescaled living mass cannot underflow across a long gap.

    Args:
        initial: `[class, record]`, the mass in state 0 in period `start`.
        fate: Survival and death as `[class, period, record]`, over the interval that starts in each period.
        moves: `[from, to, class, period, record]` between living states, into each period; None for one state.
        emission: `[state, class, period, record]`, the probability of each period's observation.
        arrays: The records' `start`, `last` and `stop`.
    """
    start, last, stop = arrays["@start"], arrays["@last"], arrays["@stop"]
    n_states, _, n_periods, _ = emission.shape
    living = jnp.zeros((n_states, *initial.shape)).at[0].set(initial)

    def step(carry: Pair, now: list[Array]) -> tuple[Pair, Pair]:
        (living, dead), (period, survival, death, emission, *moves) = carry, now
        moved = (living[:, None] * moves[0]).sum(axis=0) if moves else living
        followed = (period > start) & (period <= stop)
        dead = dead + jnp.where(followed & (period > last), living.sum(axis=0) * death, 0.0)
        living = jnp.where(followed, moved * survival * emission, living)
        exponent, factor = _rescaling(jax.lax.stop_gradient(living.sum(axis=(0, 1)) + dead.sum(axis=0)))
        return (living * factor, dead * factor), (exponent, dead.sum(axis=0) * factor)

    def by_period(values: Array) -> Array:
        return jnp.moveaxis(values, -2, 0)

    if n_periods == 1:
        total = initial.sum(axis=0)
        return Forward(jnp.log(total), initial / total, jnp.zeros((1, len(total))))
    inputs = [jnp.arange(1, n_periods), *(by_period(part)[:-1] for part in fate), by_period(emission)[1:]]
    inputs += [] if moves is None else [by_period(moves)[1:]]
    (living, dead), (exponents, died) = jax.lax.scan(step, (living, jnp.zeros_like(initial)), inputs)
    mass = living.sum(axis=0) + dead
    total = mass.sum(axis=0)
    died = died / total * jnp.exp2(jnp.minimum(jnp.cumsum(exponents, axis=0) - exponents.sum(axis=0), 1000) * 1.0)
    loglik = jnp.log(total) + exponents.sum(axis=0) * math.log(2)
    return Forward(loglik, mass / total, jnp.concatenate([jnp.zeros_like(died[:1]), died]))


def _rescaling(total: Array) -> Pair:
    """The binary exponent of `total`, and 2 to minus that: exact, without a logarithm, and with no derivative."""
    exponent = (jax.lax.bitcast_convert_type(total, jnp.int64) >> 52) - 1023
    return exponent, jax.lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
