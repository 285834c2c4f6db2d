"""The finish: Newton steps to the optimum."""

import numpy as np

from rdfit.engine.objective import Smooth
from rdfit.engine.point import Curvature, Point
from rdfit.support.arrays import Array

MAX_STEPS = 40
NARROW = 1e-4  # a valley's curvature is below this share of the steepest
CORRECTIONS = 3  # Newton steps back to a valley's floor


def whitened(hessian: Array, basis: Array | None = None, floor: float = 0.2) -> Array:
    """A basis (within `basis`) in which the curvature is 1, except that flat directions are stretched only a little."""
    basis = np.eye(len(hessian)) if basis is None else basis
    values, vectors = np.linalg.eigh(basis.T @ np.nan_to_num(hessian) @ basis)
    return basis @ vectors / np.sqrt(np.maximum(np.abs(values), floor))


def noise(value: float) -> float:
    """The rounding error in a log-likelihood of this size."""
    return 4e-15 * abs(value) + 1e-13


def finish(objective: Smooth, theta: Array) -> tuple[Point, bool]:
    """Step until nothing is left to gain, which also drives estimates on a boundary far enough to be known."""
    point = objective.at(theta)
    if not np.isfinite(point.value):
        return point, False
    for take_step in (_straight_step, _curved_step):
        for _ in range(MAX_STEPS):
            shape = point.curvature
            if shape.gain < 2e-9 and shape.settled and not shape.saddle:
                return point, True
            better = take_step(objective, point, shape)
            if better is None:
                break
            point = better
        if point.curvature.converged:
            return point, True
    return point, False


def _straight_step(objective: Smooth, point: Point, shape: Curvature) -> Point | None:
    trials = (objective.at(point.theta + step) for step in shape.steps())
    return next((trial for trial in trials if trial.value < point.value + noise(point.value)), None)


def _curved_step(objective: Smooth, point: Point, shape: Curvature) -> Point | None:
    """A step along a narrow valley, and then back down to its floor. Where the valley bends, straight steps crawl."""
    values, vectors = np.linalg.eigh(point.hessian)
    across = vectors[:, values > NARROW * values.max(initial=0.0)]
    for length in (1.0, 0.3, 0.1):
        trial = objective.at(point.theta + length * shape.step)
        for _ in range(CORRECTIONS):
            if not np.isfinite(trial.value):
                break
            scaled = whitened(trial.hessian, across)
            trial = objective.at(trial.theta - scaled @ (trial.gradient @ scaled))
        if trial.value < point.value - noise(point.value):
            return trial
    return None
