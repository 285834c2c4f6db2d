"""A short way to the optimum of a model that leaves out some terms of one that is fitted already.

The smaller model is a plane through the coefficients of the fuller one. Were the fuller log-likelihood quadratic, with
its peak at b and the curvature H, then the best point E z of that plane would have

    z = (E' H E)^-1 E' H b,    and would lose  (b - E z)' H (b - E z) / 2.

The descent starts there. If it ends at a clear peak, and has lost about that much, then the surface between the two
is close to a single bowl, and other starts would find nothing more. Otherwise the model gets the usual search.
"""

from dataclasses import dataclass

import numpy as np

from rdfit.design.design import Design
from rdfit.engine.approach import approach
from rdfit.engine.newton import finish, whitened
from rdfit.engine.point import Point
from rdfit.engine.search import Optimum
from rdfit.fitting.problem import Problem
from rdfit.fitting.solved import Solved
from rdfit.fitting.starts import seldom_has_several_peaks
from rdfit.support.arrays import Array

# With an error of 1.4 in some cell, a simulated study had better optima at steep slopes, far from the fuller peak.
LARGEST_ERROR = 0.7  # on the link scale
MISFIT = 2.0  # the loss may be this many times larger or smaller than foreseen
SMALL_LOSS = 0.5  # and so little more or less is no misfit at all
TOLERANCE = 1e-6  # of the descent, so that Newton's method has only to confirm its end
MORE_RECORDS = 4  # the fuller model's records serve, and spare packing any, unless they are this many times more


@dataclass(frozen=True)
class _Plane:
    """A problem's objective at `basis @ z`."""

    problem: Problem
    basis: Array

    def descend(self, start: Array, hessian: Array) -> Array:
        """Its passes cost far less than Newton's steps."""
        if len(self.problem.summed.chunks) > 1:
            return approach(self, start, hessian)[0]
        end = self.problem.summed.descend(self.basis @ start, self.basis @ whitened(hessian), TOLERANCE)[0]
        return np.linalg.lstsq(self.basis, end, rcond=None)[0]

    def gradient(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.problem.summed.gradient(self.basis @ theta)
        return value, gradient @ self.basis

    def at(self, theta: Array) -> Point:
        value, gradient, columns = self.problem.summed.columns(self.basis @ theta, self.basis.T)
        hessian = columns @ self.basis
        return Point(theta, value, gradient @ self.basis, (hessian + hessian.T) / 2)


def can_guide(fuller: Solved) -> bool:
    optimum = fuller.optimum
    all_agree = optimum.converged and 1 < optimum.n_agree == optimum.n_starts
    return all_agree and seldom_has_several_peaks(fuller.problem) and _is_clear_peak(optimum.point, fuller.design)


def guided_optimum(problem: Problem, fuller: Solved) -> Optimum | None:
    """None where the short way cannot be trusted."""
    basis = _embedding(problem.design, fuller.design) if problem.kernel == fuller.problem.kernel else None
    if basis is None or not seldom_has_several_peaks(problem):
        return None
    peak = fuller.optimum.point
    curvature = basis.T @ peak.hessian @ basis
    start = np.linalg.solve(curvature, basis.T @ peak.hessian @ peak.theta)
    gap = peak.theta - basis @ start
    foreseen = gap @ peak.hessian @ gap / 2
    has_far_fewer_records = MORE_RECORDS * len(problem.design.records) < len(fuller.design.records)
    plane = _Plane(problem, np.eye(len(start))) if has_far_fewer_records else _Plane(fuller.problem, basis)
    point, converged = finish(plane, plane.descend(start, curvature))
    loss = point.value - peak.value
    is_as_foreseen = max(foreseen / MISFIT - SMALL_LOSS, -1e-6) < loss < foreseen * MISFIT + SMALL_LOSS
    if not (converged and is_as_foreseen and _is_clear_peak(point, problem.design)):
        return None
    if problem.design.slopes_to_an_edge(point.theta):
        return None
    return Optimum(point, True, n_starts=1, n_agree=1, rivals=[], others=[], is_guided=True)


def _is_clear_peak(point: Point, design: Design) -> bool:
    """Whether the data hold every rate firmly, in every cell."""
    curvature = point.curvature
    for name, predictor in design.predictors.items():
        span = design.spans[name]
        variances = (predictor.sample @ curvature.covariance[span, span] * predictor.sample).sum(axis=1)
        if variances.max(initial=0.0) > LARGEST_ERROR**2:
            return False
    return curvature.regular


def _embedding(design: Design, fuller: Design) -> Array | None:
    """E as `[fuller theta, theta]`, if the two differ only in that the fuller has further columns."""
    position = {name: number for number, name in enumerate(fuller.names)}
    if not design.size or _without_terms(design) != _without_terms(fuller) or not set(design.names) <= set(position):
        return None
    for name, predictor in design.predictors.items():
        theirs = fuller.predictors[name].codings
        if any(
            text not in theirs or repr(own.state) != repr(theirs[text].state) for text, own in predictor.codings.items()
        ):
            return None  # such as `scale(Age)`, which learns from the cells that each formula has
    beta = np.zeros((fuller.size, design.size))
    beta[[position[name] for name in design.names]] = design.transform
    return np.linalg.solve(fuller.transform, beta)


def _without_terms(design: Design) -> list[object]:
    """All that each slot is, apart from the terms that have coefficients."""
    return [
        vars(slot) | {"parameter": vars(slot.parameter) | {"formula": slot.parameter.formula.offsets}}
        for slot in design.layout.slots
    ]
