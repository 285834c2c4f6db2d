"""The compiled quasi-Newton solver.

The libraries' solvers nest a line search in their loop, which puts several copies of the likelihood in the program.
That triples the time to compile, and makes every member of a batch wait for the slowest search. Nor do they step back
from a NaN. Here each pass of one loop tries one step, and keeps or shortens it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

MAX_PASSES = 1500
LONGEST_STEP = 3.0  # a longer one can land on a plateau where a rate is 0 or 1 and nothing slopes


class Inverse(NamedTuple):
    """BFGS's estimate of the inverse Hessian (Nocedal and Wright 2006, Eq. 6.17), as `scale * guessed + learnt`.

    The parts are kept apart so that the first guess can take a new scale after each step, as in their Eq. 7.20.
    """

    parts: Array  # [guessed or learnt, z, z]
    scale: Array

    def times(self, vector: Array) -> Array:
        guessed, learnt = (self.parts * vector).sum(axis=-1)
        return self.scale * guessed + learnt

    def updated(self, step: Array, change: Array) -> "Inverse":
        """After a `step` that made this `change` in the gradient."""
        bend = (step * change).sum()
        moved = (self.parts * change).sum(axis=-1) / bend
        along = ((moved * change).sum(axis=-1) + jnp.array([0.0, 1.0])) / bend
        half = along[:, None] * step / 2 - moved
        parts = self.parts + half[:, :, None] * step + step[:, None] * half[:, None, :]
        return Inverse(parts, bend / (change * change).sum())


class State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    inverse: Inverse
    length: Array  # of the next step, as a share of the quasi-Newton one; 0 once no step can gain
    passes: Array
    pace: Array  # the recent gain for each step


def descend(
    function: Callable[[Array], Array], start: Array, tolerance: Array, units: Array, most_passes: Array | int
) -> tuple[Array, Array, Array]:
    """Minimise from `start`. Returns the point, its value and its gradient. The first pass only evaluates the start.

    `units` converts a step in each coordinate to the scale on which `LONGEST_STEP` holds.
    """

    def attempt(now: State) -> State:
        step = -now.length * now.inverse.times(now.gradient)
        value, gradient = jax.value_and_grad(function)(now.point + step)
        slope, reach, steepness = (now.gradient * step).sum(), jnp.abs(step * units).max(), jnp.linalg.norm(gradient)
        better = (value <= now.value + 1e-4 * slope) & jnp.isfinite(value + steepness) & (reach <= LONGEST_STEP)
        # Where the function is not convex, move but learn nothing, and try a longer step next.
        convex = (step * (gradient - now.gradient)).sum() > 1e-12 * jnp.abs(slope)
        learnt = now.inverse.updated(step, gradient - now.gradient)
        longer = jnp.where(now.passes == 0, 1 / jnp.maximum(steepness, 1.0), jnp.where(convex, 1.0, 2 * now.length))
        shorter = now.length * jnp.minimum(0.3, 0.7 * LONGEST_STEP / reach)
        stuck = (now.passes == 0) | ~(jnp.abs(slope) > 1e-15 * jnp.abs(now.value))
        return State(
            point=jnp.where(better, now.point + step, now.point),
            value=jnp.where(better, value, now.value),
            gradient=jnp.where(better, gradient, now.gradient),
            inverse=jax.tree.map(lambda new, old: jnp.where(better & convex, new, old), learnt, now.inverse),
            length=jnp.where(better, longer, jnp.where(stuck, 0.0, shorter)),
            passes=now.passes + 1,
            pace=jnp.where(better, 0.7 * now.pace + 0.3 * jnp.minimum(now.value - value, 1e-3), now.pace),
        )

    def going(now: State) -> Array:
        """A crawl towards an edge is left to Newton's method."""
        gaining = (jnp.linalg.norm(now.gradient) > tolerance) & (now.pace > tolerance**2) & (now.length > 0)
        return (now.passes == 0) | (gaining & (now.passes < most_passes))

    one, identity = jnp.asarray(1.0, float), jnp.eye(len(start))
    inverse = Inverse(jnp.stack([identity, 0 * identity]), one)
    first = State(start, jnp.inf * one, jnp.zeros_like(start), inverse, one, jnp.asarray(0), 1e-3 * one)
    end = jax.lax.while_loop(going, attempt, first)
    return end.point, end.value, end.gradient
