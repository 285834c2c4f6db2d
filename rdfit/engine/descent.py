"""The search's steps: jaxopt's L-BFGS proposes each one, and a guard accepts or shortens it.

jaxopt's line searches are not used. They put several copies of the likelihood in the program, which doubles the time
to compile, make every member of a batch wait for the slowest search, and do not step back from a NaN.

This is the only module that imports jaxopt, and it does so only while a program is traced.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

MAX_PASSES = 1500
LONGEST_STEP = 3.0  # a longer one can land on a plateau where a rate is 0 or 1 and nothing slopes
HISTORY = 16  # steps from which L-BFGS learns the curvature

ValueAndGradient = Callable[[Array], tuple[Array, Array]]


class Memory(NamedTuple):
    """What jaxopt's L-BFGS has learnt of the curvature, under its own names."""

    iter_num: Any
    s_history: Any
    y_history: Any
    rho_history: Any
    gamma: Any


class State(NamedTuple):
    point: Any
    value: Any
    gradient: Any
    length: Any  # of the next step, as a share of the quasi-Newton one; 0 once no step can gain
    passes: Any
    pace: Any  # the recent gain for each step
    memory: Memory


class Guard(NamedTuple):
    """How long a step may be."""

    units: Any  # convert a step in each coordinate to the scale on which `LONGEST_STEP` holds
    noise: Any = 0.0  # a rise in the value that may be only rounding error
    is_scaled: bool = False  # whether the curvature is near 1, so that L-BFGS need not learn a scale


def at_rest(start: Any) -> State:
    """Before the first pass. With no gradient yet, that pass stays where it is, and so evaluates the start."""
    history = np.zeros((HISTORY, len(start)))
    memory = Memory(np.array(0), history, history, np.zeros(HISTORY), gamma=np.array(1.0))
    return State(
        point=start,
        value=np.array(np.inf),
        gradient=np.zeros(len(start)),
        length=np.array(1.0),
        passes=np.array(0),
        pace=np.array(1e-3),
        memory=memory,
    )


@cache
def _jaxopt() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
        import jaxopt.base

    return jaxopt


def _proposal(function: ValueAndGradient, now: State) -> tuple[Array, Any]:
    """One update of L-BFGS with the present step length: the point that it reaches, and jaxopt's state there."""

    def lbfgs(function: ValueAndGradient) -> Any:
        options = {"value_and_grad": True, "history_size": HISTORY, "jit": False}
        return _jaxopt().LBFGS(function, stepsize=lambda _: now.length, **options)

    state = lbfgs(lambda _: (now.value, now.gradient)).init_state(now.point)
    return lbfgs(function).update(now.point, state._replace(**now.memory._asdict()))


def attempt(function: ValueAndGradient, now: State, guard: Guard) -> State:
    """One pass: the state after the proposed step, or the same point with a shorter step to try."""
    point, there = _proposal(function, now)
    step = point - now.point
    slope = (now.gradient * step).sum()
    reach = jnp.abs(step * guard.units).max()
    steepness = there.error
    is_first = now.passes == 0

    falls_enough = there.value <= now.value + 1e-4 * slope + guard.noise
    is_finite = jnp.isfinite(there.value + steepness)
    is_better = falls_enough & is_finite & (reach <= LONGEST_STEP)
    # Where the function is not convex, move but learn nothing, and try a longer step next.
    is_convex = (step * (there.grad - now.gradient)).sum() > 1e-12 * jnp.abs(slope)
    is_stuck = is_first | ~(jnp.abs(slope) > 1e-15 * jnp.abs(now.value) - guard.noise)

    opening = 1.0 if guard.is_scaled else 1 / jnp.maximum(steepness, 1.0)
    longer = jnp.where(is_first, opening, jnp.where(is_convex, 1.0, 2 * now.length))
    shorter = now.length * jnp.minimum(0.3, 0.7 * LONGEST_STEP / reach)
    learnt = Memory(*(getattr(there, name) for name in Memory._fields))
    if guard.is_scaled:
        learnt = learnt._replace(gamma=now.memory.gamma)
    return State(
        point=jnp.where(is_better, point, now.point),
        value=jnp.where(is_better, there.value, now.value),
        gradient=jnp.where(is_better, there.grad, now.gradient),
        length=jnp.where(is_better, longer, jnp.where(is_stuck, 0.0, shorter)),
        passes=now.passes + 1,
        pace=jnp.where(is_better, 0.7 * now.pace + 0.3 * jnp.minimum(now.value - there.value, 1e-3), now.pace),
        memory=jax.tree.map(lambda new, old: jnp.where(is_better & is_convex, new, old), learnt, now.memory),
    )


def one_pass() -> Callable[..., list[Array]]:
    """A program for a function that is worked out elsewhere. Told of one point, it gives its state and the next."""

    def program(value: Array, gradient: Array, noise: Array, now: State) -> list[Array]:
        after = attempt(lambda _: (value, gradient), now, Guard(units=0.0, noise=noise, is_scaled=True))
        proposed = _proposal(lambda _: (after.value, after.gradient), after)[0]
        return [proposed, *jax.tree.leaves(after)]

    return program


def descend(
    function: Callable[[Array], Array], start: Array, tolerance: Array, units: Array, most_passes: Array | int
) -> State:
    """Minimise from `start`, in jaxopt's loop."""

    class GuardedLBFGS(_jaxopt().base.IterativeSolver):  # type: ignore[misc]
        maxiter = MAX_PASSES + 1
        jit = True
        unroll = False
        implicit_diff = False

        def init_state(self, start: Array) -> None:
            return None

        def update(self, point: Array, now: State | None) -> Any:
            """`run` takes one update before its loop. That one is idle, or the likelihood would compile twice."""
            now = at_rest(point) if now is None else attempt(jax.value_and_grad(function), now, Guard(units))
            return _jaxopt().OptStep(now.point, now)

        def _cond_fun(self, inputs: Any) -> Array:
            """A crawl towards an edge is left to Newton's method."""
            now = inputs[0].state
            is_steep = jnp.linalg.norm(now.gradient) > tolerance
            is_gaining = (now.pace > tolerance**2) & (now.length > 0)
            return (now.passes == 0) | (is_steep & is_gaining & (now.passes < most_passes))

    return GuardedLBFGS().run(start).state
