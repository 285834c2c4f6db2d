"""From a family and data to a solution, on a fine enough grid for any latent covariate or effect on the animal."""

from collections.abc import Sequence
from dataclasses import replace

from rdfit.data.base import CaptureData
from rdfit.declare.facts import Facts
from rdfit.declare.family import Family
from rdfit.design.incomplete import finer
from rdfit.engine.approach import approach
from rdfit.engine.blas import one_blas_thread
from rdfit.fitting.given import Start, given_start
from rdfit.fitting.guided import guided_optimum
from rdfit.fitting.problem import Problem
from rdfit.fitting.solved import gap_error, integration_error
from rdfit.fitting.starts import best_optimum
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

ACCURACY = 1e-3  # in -2 log L. A grid is accepted at half of this, as its error is only estimated.
LATENT_ACCURACY = 1e-2  # the same for a latent covariate
GAP_ACCURACY = 1e-2  # and for a number with gaps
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
    optimum = best_optimum(problem, starts, seed, given)
    while sizes := _finer_grids(problem, optimum.point.theta):
        start = problem.design.pulled_in(optimum.point.theta, 8.0)
        problem = Problem(problem.family, problem.data, *sizes)
        point, converged = problem.finished(approach(problem.target, start, optimum.point.hessian)[0])
        optimum = replace(optimum, point=point, converged=converged, rivals=[])
    return Solution(problem, optimum)


def _finer_grids(problem: Problem, theta: Array) -> tuple[int | None, int | None] | None:
    """The sizes for `Problem`, if either grid is too coarse and has a finer one."""
    layout = problem.design.layout
    accuracy = LATENT_ACCURACY if layout.latent else ACCURACY
    following = layout.grid and layout.grid.finer()
    if following and not integration_error(problem, theta) < accuracy / 2:
        return following.size, layout.gap_nodes
    if problem.can_refine_gaps and not gap_error(problem, theta) < GAP_ACCURACY / 2:
        return problem.grid, finer(layout.gap_nodes)
    return None
