"""The compiled quasi-Newton solver. This is the only module that touches jaxopt."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

MAX_STEPS = 1500
LONGEST_STEP = 3.0  # a longer one can land on a plateau where a rate is 0 or 1 and nothing slopes
MEMORY = 12


def descend(
    function: Callable[[Array], Array], start: Array, tolerance: Array, units: Array
) -> tuple[Array, Array, Array]:
    """Minimise from `start` with jaxopt's L-BFGS. Returns the point, its value and the norm of its gradient.

    `units` converts a step in each coordinate to the scale on which `LONGEST_STEP` holds.

    Each pass of the loop tries one step and keeps or shortens it. jaxopt's own line searches would nest a loop
    and put several copies of the likelihood in the program, which triples the time to compile and makes every
    member of a batch wait for the slowest search. Nor do they step back from a NaN.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*JAXopt is no longer maintained.*")
        from jaxopt import LBFGS

    def solver(objective: Callable[[Array], Array], length: Any) -> Any:
        return LBFGS(objective, stepsize=lambda _: length, history_size=MEMORY, implicit_diff=False, unroll=False)

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, state, length, count, pace = carry
        before = state.value
        trial, new = solver(function, length).update(point, state)
        step = trial - point
        slope, reach = (state.grad * step).sum(), jnp.abs(step * units).max()
        better = (new.value <= state.value + 1e-4 * slope) & jnp.isfinite(new.error) & (reach <= LONGEST_STEP)
        convex = (step * (new.grad - state.grad)).sum() > 1e-12 * jnp.abs(slope)
        # Where the function is not convex, move but learn nothing, and try a longer step next.
        moved = state._replace(value=new.value, grad=new.grad, error=new.error)
        state = jax.tree.map(lambda a, b, c: jnp.where(better, jnp.where(convex, a, b), c), new, moved, state)
        first = 1 / jnp.maximum(new.error, 1.0)
        longer = jnp.where(count == 0, first, jnp.where(convex, 1.0, 2 * length))
        shorter = length * jnp.minimum(0.3, 0.7 * LONGEST_STEP / reach)
        stuck = ~better & ((count == 0) | ~(jnp.abs(slope) > 1e-15 * jnp.abs(state.value)))
        length = jnp.where(stuck, 0.0, jnp.where(better, longer, shorter))
        pace = jnp.where(better, 0.7 * pace + 0.3 * jnp.minimum(before - state.value, 1e-3), pace)
        return jnp.where(better, trial, point), state, length, count + 1, pace

    def going(carry: tuple[Any, ...]) -> Array:
        _, state, length, count, pace = carry  # a crawl towards an edge is left to Newton's method
        return (state.error > tolerance) & (pace > tolerance**2) & (length > 0) & (count < MAX_STEPS)

    # The first pass has no gradient, so it only evaluates the start.
    state = solver(lambda x: 0.0 * x.sum(), 1.0).init_state(start)._replace(value=jnp.asarray(jnp.inf, float))
    one = jnp.asarray(1.0, float)
    point, state, *_ = jax.lax.while_loop(going, attempt, (start, state, one, 0, 1e-3 * one))
    return point, state.value, state.error
