"""The search's steps for a function that is not one compiled program: many chunks, or an integral over effects."""

from collections.abc import Callable

import jax
import numpy as np

from rdfit.engine import descent
from rdfit.engine.compiled import LEAST, executable
from rdfit.engine.newton import noise, whitened
from rdfit.engine.objective import Smooth
from rdfit.support.arrays import Array

MAX_PASSES = 600
SETTLED = 2e-10  # twice the fall that a whole step promises
FAR = 1.0  # a step this long changes the curvature
EARLY = 8  # after this many steps, a long one is only nearing an edge
PADDING = 64  # coefficients are padded to a multiple of this, so that one program serves most models


class _Steps:
    """L-BFGS over `origin + scaled @ z`, from z = 0."""

    def __init__(self, origin: Array, scaled: Array) -> None:
        self.origin = origin
        self.scaled = np.pad(scaled, ((0, 0), (0, -scaled.shape[1] % PADDING)))
        self.proposed = np.zeros(self.scaled.shape[1])
        self.state = descent.at_rest(self.proposed)

    def theta(self, z: Array) -> Array:
        return self.origin + self.scaled @ z

    def tell(self, value: float, gradient: Array) -> None:
        """Of the proposed point. A rise within rounding error passes, as the gradient is still good there."""
        rounding = 10 * noise(value) if np.isfinite(value) else 0.0
        inputs = np.array(value, float), gradient @ self.scaled, np.array(rounding), self.state
        self.proposed, *leaves = executable(descent.one_pass, (), *inputs, effort=LEAST)(*inputs)
        self.state = jax.tree.unflatten(jax.tree.structure(self.state), leaves)

    @property
    def is_done(self) -> bool:
        promised = (self.state.point - self.proposed) @ self.state.gradient
        return not promised > SETTLED * self.state.length


def approach(
    objective: Smooth,
    start: Array,
    hessian: Array,
    basis: Array | None = None,
    floor: float = 1.0,
    renew: Callable[[Array], Array] | None = None,
) -> tuple[Array, float]:
    """The optimum over `start + basis @ z`, and its value, given a `hessian` that is about right.

    After a long step the curvature has changed, and `renew` gives it afresh for the new point.
    """
    theta = start
    value, gradient = objective.gradient(start)
    scaled = whitened(hessian, basis, floor)
    if not scaled.size:
        return theta, value
    steps = _Steps(start, scaled)
    steps.tell(value, gradient)
    n_taken = 0
    for _ in range(MAX_PASSES):
        if steps.is_done:
            break
        trial = steps.theta(steps.proposed)
        stride = np.abs(trial - theta).max()
        if stride > descent.LONGEST_STEP:
            steps.tell(np.inf, gradient)
            continue
        proposed = steps.proposed
        new_value, gradient = objective.gradient(trial)
        steps.tell(new_value, gradient)
        if not np.array_equal(steps.state.point, proposed):
            continue
        theta = trial
        value = new_value
        n_taken += 1
        if renew and n_taken <= EARLY and stride > FAR:
            steps = _Steps(theta, whitened(renew(theta), basis, floor))
            steps.tell(value, gradient)
    return theta, value
