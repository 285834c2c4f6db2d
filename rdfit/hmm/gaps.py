"""The sum over the values that an animal with a gap could have, in JAX. Any likelihood can use it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.design.incomplete import log_density


class Summed(NamedTuple):
    """For each completion."""

    loglik: Array  # of its animal
    chances: Array  # its own, given its animal's history


def over_completions(loglik: Array, predictors: list[list[Array]], rows: Any, animal: Array) -> Summed:
    """log g(x) P(h | x) where x is known, and the log of the sum of that over the completions where it is not.

    The weights of a grid are scaled to add up to 1.

    Args:
        loglik: log P(h | x), for each completion.
        predictors: For each column, those of its distribution g. Without any, P has the chance of x already.
        rows: The `nodes`, `was_gap`, `log_width` and `described` of `Completions`.
        animal: A number that the completions of one animal share, below the number of completions.
    """
    known = jnp.zeros(len(loglik))
    guessed = rows.log_width
    for own, values, was_gap in zip(predictors, rows.nodes, rows.was_gap, strict=True):
        log_g = log_density(own, values, jnp) if own else 0.0
        known += jnp.where(was_gap | ~rows.described, 0.0, log_g)
        guessed += jnp.where(was_gap, log_g, 0.0)
    joint = loglik + known + guessed
    total = _log_sums(joint, animal)
    scale = _log_sums(guessed, animal) if any(predictors) else 0.0
    return Summed(total - scale, jnp.exp(joint - total))


def _log_sums(logs: Array, animal: Array) -> Array:
    """For each item, the log of the sum over its animal."""
    highest = jax.lax.stop_gradient(jax.ops.segment_max(logs, animal, len(logs)))[animal]
    highest = jnp.where(jnp.isfinite(highest), highest, 0.0)
    return jnp.log(jax.ops.segment_sum(jnp.exp(logs - highest), animal, len(logs))[animal]) + highest
