"""From a spatial model and data to a solution, on a mask that is wide and fine enough."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.design.incomplete import GRIDS, finer
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.search import SAME, Optimum
from rdfit.fitting.given import Start, given_start
from rdfit.fitting.starts import best_optimum
from rdfit.results.documents import stored_solution
from rdfit.results.solution import Solution
from rdfit.spatial.design import FAR, SpatialDesign, spatial_design
from rdfit.spatial.detection import REACHES
from rdfit.spatial.masks import FEWEST_NODES, SLACK, Mesh
from rdfit.spatial.problem import SpatialProblem
from rdfit.spatial.solution import SpatialSolution
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, ModelError, require_choice

ACCURACY = 0.003  # the share by which any density may change on the mask of the check
MOST_MASKS = 8
MANY_CAPTURES = 500
ROUGH = 1.5  # times the usual spacing, or buffer
CONTENDER = 10.0  # a lesser peak that is this near in log L is followed onto the next mask
WIDEST_RATIO = 20.0  # of the largest scale to the smallest, or to that which the captures' spread suggests


@one_blas_thread()
def solve(model: Any, data: CaptureData, starts: int | None, seed: int, start: Start | None = None) -> SpatialSolution:
    design = spatial_design(model, data)
    design.require_labels()
    problem = SpatialProblem(model, data, design, _first_mesh(model, design))
    given = [] if start is None else [given_start(design, start)]
    solution = SpatialSolution(problem, _first_optimum(problem, starts, seed, given))
    for _ in range(MOST_MASKS):
        mesh = solution.problem.mesh
        wanted = _wanted(solution)
        if not mesh.serves(wanted):
            solution = on_mesh(solution, Mesh.covering([mesh, wanted]))  # it only ever grows, so this ends
        elif solution.has_coarse_gap_grid:
            solution = on_mesh(solution, mesh, spatial_design(model, data, finer(solution.design.layout.gap_nodes)))
        elif solution.optimum.converged and mask_error(solution) > ACCURACY:
            solution = on_mesh(solution, mesh.improved(model))
        else:
            return solution
    raise ModelError(
        "The density keeps changing as the mask grows, so these traps do not show how far the animals range. "
        "Fit a simpler model, fix scale, or give the habitat as a mask."
    )


def _first_mesh(model: Any, design: SpatialDesign) -> Mesh:
    """From the spread of the captures, which is a little short as a grid cuts off the longest moves.

    A large study whose scale follows a covariate will need a second mask anyway, so its first is rough. A small one
    can afford a wide mask, which spares it compiling for a second.
    """
    guess = design.layout["scale"].parameter.start
    reaches = REACHES[design.detection]
    is_large = len(design.catch.detections.row) > MANY_CAPTURES
    if is_large and set(design.columns["scale"]) & set(design.catalogue.continuous) and model.classes == 1:
        reaches = reaches._replace(spacing=ROUGH * reaches.spacing)
    return Mesh.suited(model, reaches, guess, guess * (SLACK if is_large else ROUGH))


def _first_optimum(problem: SpatialProblem, starts: int | None, seed: int, given: Sequence[Array]) -> Optimum:
    """Without classes, Newton's method from the moments is enough if it ends on a clear peak."""
    if starts is None and not given and not problem.classes:
        point, converged = problem.finished(problem.design.neutral)
        if converged and point.curvature.regular and not problem.design.slopes_to_an_edge(point.theta):
            return Optimum(point, True, n_starts=1, n_agree=1, rivals=[], others=[])
    return best_optimum(problem, starts, seed, given)


@one_blas_thread()
def on_mesh(solution: SpatialSolution, mesh: Mesh, design: SpatialDesign | None = None) -> SpatialSolution:
    """The optimum nearby. Any `design` has a finer grid for the numbers with gaps."""
    old = solution.problem
    problem = SpatialProblem(old.family, old.data, design or old.design, mesh)
    starts = [_within(old.design, old.design.pulled_in(own, 8.0), old.mesh) for own in solution.optimum.others]
    start = _within(old.design, old.design.pulled_in(solution.theta, 8.0), old.mesh)
    if solution.curvature.regular:  # the old curvature serves for a first step, which spares a Hessian
        step = solution.curvature.covariance @ problem.slope(start)[1]
        start = start - step / max(1.0, 10 * np.abs(step).max())
    best = problem.finished(start)
    ends = [problem.finished(own) for own in starts if problem.slope(own)[0] < best[0].value + CONTENDER]
    point, converged = min([best, *ends], key=lambda end: end[0].value)
    others = [end.theta for end, _ in (best, *ends) if end.value > point.value + SAME]
    optimum = replace(solution.optimum, point=point, converged=converged, rivals=[], others=others)
    return SpatialSolution(problem, optimum)


def _within(design: SpatialDesign, theta: Array, mesh: Mesh) -> Array:
    """With the scales where the likelihood took them to be."""
    predictor, span = design.predictors["scale"], design.spans["scale"]
    log_scales = predictor.sample @ theta[span] + predictor.sample_offset
    moved = theta.copy()
    moved[span] += predictor.nearest(log_scales.clip(*mesh.log_scales) - log_scales)
    return moved


def _wanted(solution: SpatialSolution) -> Mesh:
    """The mesh that the fitted scales call for."""
    design, model = solution.design, solution.problem.family
    least, greatest = np.exp(np.clip(solution.range_of("scale"), *solution.problem.mesh.log_scales))
    guess = design.layout["scale"].parameter.start
    is_chosen = not (model.mask or (model.buffer and model.spacing))
    if is_chosen and max(greatest, guess) > WIDEST_RATIO * min(least, guess) and isinstance(model.scale, str):
        furthest = greatest if greatest / guess > guess / least else least
        raise ModelError(
            f"The fitted scale runs off to {furthest:.3g} m, where captures spread over about "
            f"{design.sampled.spread:.3g} m. The recaptures cannot support that: simplify its formula, or fix it."
        )
    least, greatest = np.clip([least, greatest], guess / WIDEST_RATIO, guess * WIDEST_RATIO)
    return Mesh.suited(model, REACHES[design.detection], float(least), float(greatest), _n_nodes(solution))


def _n_nodes(solution: SpatialSolution) -> int:
    """More are needed the further a continuous covariate moves a rate."""
    design: SpatialDesign = solution.design
    numbers = {*design.catalogue.continuous, *(name for slot in design.layout.slots for name in slot.numeric)}
    rates = [name for name in design.layout.rate_names if numbers & set(design.columns[name])]
    spans = [
        np.ptp(np.clip(solution.range_of(name), -FAR / 4, FAR / 4)) * (1 + 2 * (name == "scale")) for name in rates
    ]
    return FEWEST_NODES + 4 * int(sum(spans) // 3)


def mask_error(solution: SpatialSolution) -> float:
    """The largest relative change in a density, after one Newton step on a wider mask with its points in between."""
    problem = solution.problem
    if not problem.can_check_mask:
        return 0.0
    other = SpatialProblem(problem.family, problem.data, problem.design, problem.to_check, like=problem)
    gradient = other.slope(solution.theta)[1]
    theta = solution.theta - solution.curvature.covariance @ (gradient - solution.optimum.point.gradient)
    before = solution.counted(solution.theta)[0]
    after = SpatialSolution(other, solution.optimum).counted(theta)[0]
    return float((np.abs(after - before) / np.maximum(before, 1e-3 * before.max())).max())


def on_one_mask(solutions: Sequence[SpatialSolution]) -> list[SpatialSolution]:
    """On the widest and finest of their masks."""
    for solution in solutions:
        solutions[0].require_same_captures(solution)
    shared = Mesh.covering([own.problem.mesh for own in solutions])
    models = [own.problem.family for own in solutions]
    if len({(model.buffer, model.spacing) for model in models}) > 1:
        raise ModelError("The models of a ranking share one mask. Give them all the same buffer and spacing, or none.")
    meshes = [replace(own.problem.mesh, buffer=shared.buffer, spacing=shared.spacing) for own in solutions]
    return [
        own if mesh == own.problem.mesh else on_mesh(own, mesh) for own, mesh in zip(solutions, meshes, strict=True)
    ]


def stored(model: Any, data: CaptureData, document: dict[str, Any]) -> Solution:
    mesh = Mesh(**document["grid"])
    if not (0 < mesh.narrowest <= mesh.widest and mesh.spacing > 0 and FEWEST_NODES <= mesh.nodes <= 200):
        raise DataError("the mask is damaged.")
    require_choice("grid", document.get("gap_grid"), (None, *GRIDS))
    design = spatial_design(model, data, document.get("gap_grid"))
    return stored_solution(document, SpatialProblem(model, data, design, mesh), SpatialSolution)
