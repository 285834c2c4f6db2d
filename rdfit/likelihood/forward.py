"""The forward recursion over primary periods that every family shares."""

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.likelihood.rates import Arrays

Pair = tuple[Array, Array]


def forward(initial: Array, log_survival: Array, moves: Array | None, emission: Array, arrays: Arrays) -> Pair:
    """The log probability of each record after its start, and each class's share of it.

    Across a gap between two captures the steps multiply to phi f phi G ... phi d p*, the cell probability in the
    Appendix of Kendall et al. (1997). The dead are a state of their own only after the last capture, so that the
    rescaled living mass cannot underflow across a long gap.

    Args:
        initial: `[class, record]`, the mass in state 0 in period `start`.
        log_survival: `[class, period, record]`, over the interval that starts in each period.
        moves: `[from, to, class, period, record]` between living states, into each period; None for one state.
        emission: `[state, class, period, record]`, the probability of each period's observation.
        arrays: The records' `start`, `last` and `stop`.

    Returns:
        The log probability `[record]`, and the probability of each class given the record `[class, record]`.
    """
    start, last, stop = arrays["@start"], arrays["@last"], arrays["@stop"]
    n_states, _, n_periods, _ = emission.shape
    living = jnp.zeros((n_states, *initial.shape)).at[0].set(initial)

    def step(carry: Pair, now: list[Array]) -> tuple[Pair, Array]:
        (living, dead), (period, survival, death, emission, *moves) = carry, now
        moved = (living[:, None] * moves[0]).sum(axis=0) if moves else living
        followed = (period > start) & (period <= stop)
        dead = dead + jnp.where(followed & (period > last), living.sum(axis=0) * death, 0.0)
        living = jnp.where(followed, moved * survival * emission, living)
        scale = living.sum(axis=(0, 1)) + dead.sum(axis=0)
        return (living / scale, dead / scale), scale

    def by_period(values: Array) -> Array:
        return jnp.moveaxis(values, -2, 0)

    if n_periods == 1:
        total = initial.sum(axis=0)
        return jnp.log(total), initial / total
    survival = by_period(log_survival)[:-1]
    inputs = [jnp.arange(1, n_periods), jnp.exp(survival), -jnp.expm1(survival), by_period(emission)[1:]]
    inputs += [] if moves is None else [by_period(moves)[1:]]
    (living, dead), scales = jax.lax.scan(step, (living, jnp.zeros_like(initial)), inputs)
    return jnp.log(scales).sum(axis=0), living.sum(axis=0) + dead
