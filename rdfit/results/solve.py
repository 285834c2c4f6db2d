"""From a family and data to a solution, on a fine enough grid for any latent covariate or effect on the animal."""

from collections.abc import Sequence
from dataclasses import replace

from rdfit.data.base import CaptureData
from rdfit.declare.facts import Facts
from rdfit.declare.family import Family
from rdfit.engine.approach import approach
from rdfit.engine.blas import one_blas_thread
from rdfit.fitting.given import Start, given_start
from rdfit.fitting.guided import guided_optimum
from rdfit.fitting.problem import Problem
from rdfit.fitting.solved import integration_error
from rdfit.fitting.starts import best_optimum
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

ACCURACY = 1e-3  # in -2 log L. A grid is accepted at half of this, as its error is only estimated.
LATENT_ACCURACY = 1e-2  # the same for a latent covariate
WORST = 0.1  # in -2 log L; a larger error on the finest grid could change a ranking


@one_blas_thread()
def solve(
    family: Family,
    data: CaptureData,
    starts: int | None = None,
    seed: int = 0,
    *,
    start: Start | None = None,
    fuller: Solution | None = None,
) -> Solution:
    """`start` is the user's own. A `fuller` model, which has all this one's terms, may spare it the search."""
    problem = Problem(family, data)
    problem.design.require_labels()
    family.check_data(Facts(data))
    guided = fuller and guided_optimum(problem, fuller)
    if guided:
        return Solution(problem, guided)
    solution = solved(problem, starts, seed, [] if start is None else [given_start(problem.design, start)])
    latent = solution.design.layout.latent
    if latent and not solution.finest_grid_error <= WORST:
        raise ModelError(
            f"No grid can follow {latent.column!r}: it changes too little beside its range, {latent.least:g} to "
            f"{latent.most:g}, or a formula has a threshold in it. Look for a mistyped value, or use it as a constant."
        )
    if solution.optimum.converged and solution.finest_grid_error > WORST:
        raise ModelError(
            f"The animals vary too much to integrate over: even the finest grid is wrong by "
            f"{solution.finest_grid_error:.2g} in -2 log L. Describe them by classes, or use fewer effects."
        )
    return solution


@one_blas_thread()
def solved(problem: Problem, starts: int | None = None, seed: int = 0, given: Sequence[Array] = ()) -> Solution:
    family = problem.family
    data = problem.data
    optimum = best_optimum(problem, starts, seed, given)
    grid = problem.design.layout.grid
    accuracy = LATENT_ACCURACY if problem.design.layout.latent else ACCURACY
    finer = grid and grid.finer()
    while finer and not integration_error(problem, optimum.point.theta) < accuracy / 2:
        start = problem.design.pulled_in(optimum.point.theta, 8.0)
        problem = Problem(family, data, finer.size)
        point, converged = problem.finished(approach(problem.target, start, optimum.point.hessian)[0])
        optimum = replace(optimum, point=point, converged=converged, rivals=[])
        finer = finer.finer()
    return Solution(problem, optimum)
