"""Data sets like the user's from a spatial fit, and the refits of the bootstrap."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.trapping import Detections, distances
from rdfit.data.views import holding
from rdfit.results.inference.blanking import Handling, blanked, with_values
from rdfit.results.inference.bootstrap import Refitter
from rdfit.results.inference.corrected import changes_to_the_clock
from rdfit.results.inference.refit import LEVEL, Refits
from rdfit.results.solution import Solution
from rdfit.spatial.detection import log_hazard
from rdfit.spatial.drawing import as_codes, draw_captures, draw_lives, only_caught
from rdfit.spatial.likelihood import Population
from rdfit.spatial.problem import SpatialProblem
from rdfit.spatial.solution import SpatialSolution
from rdfit.spatial.survey import Survey
from rdfit.spatial.tiles import CAPTURES, Sizes, Tiling
from rdfit.spatial.views import Catch
from rdfit.support.arrays import Array, choose, distinct, frozen
from rdfit.support.errors import DataError

BLOCK = 10  # replicates in one task
HEADROOM = 1.4


def draw_catch(solution: SpatialSolution, rng: np.random.Generator) -> Catch:
    """A new population on the mask. Each animal of the data stands for as many as its chance of capture implies."""
    design, survey = solution.design, solution.problem.survey
    population = solution.problem.population(solution.theta)
    kinds = design.catch.source
    if survey.tables.density:
        kinds = distinct([design.group_of_kind, design.period_of_kind])[0]
        per_hectare = solution.counted(solution.theta)[0][design.group_of_kind[kinds], design.period_of_kind[kinds]]
    else:
        n_caught = np.abs(design.catch.freq) * solution.problem.weighing(solution.theta)[1]
        per_hectare = n_caught * np.exp(-survey.of_rows(np.log(population.area), kinds))
    sources = np.repeat(
        kinds, rng.poisson(per_hectare * survey.tables.hectares.sum(axis=1)[design.arena_of_kind[kinds]])
    )
    parts = []
    freq = np.ones(len(sources))
    for arena in np.unique(design.arena_of_kind[sources]):
        own = np.flatnonzero(design.arena_of_kind[sources] == arena)
        found, is_lost = _in_arena(solution, population, arena, sources[own], rng)
        parts.append(np.array(found._replace(row=own[found.row])))
        freq[own[is_lost]] = -1
    caught, detections = only_caught(Detections.counted(*np.hstack([np.zeros((4, 0), int), *parts])))
    animals = design.kinds.take(sources[caught])
    codes = as_codes(detections, np.ones((len(animals), design.timeline.n_occasions), bool))
    values = blanked(solution, animals.values, Handling.of_histories(solution, codes, freq[caught] < 0), rng)
    return Catch(animals.animal, freq[caught], detections, values)


def _in_arena(
    solution: SpatialSolution, population: Population, number: int, sources: Array, rng: np.random.Generator
) -> tuple[Detections, Array]:
    design, survey = solution.design, solution.problem.survey
    sampled = design.sampled
    timeline = sampled.timeline
    arena = sampled.arenas[number]
    theta = design.padded(solution.theta)
    animal = np.arange(len(sources))
    member = choose(np.exp(survey.of_rows(population.log_shares, sources)).T, rng)
    alive = np.tile(np.isin(np.arange(timeline.n_periods), arena.periods), (len(sources), 1))
    if sampled.is_open:
        entering, log_survival = (
            survey.of_rows(np.moveaxis(own[:, :, 0], 1, -1), sources)[animal, member]
            for own in (population.numbers[1], population.log_survival)
        )
        alive = draw_lives(entering.clip(0), np.exp(log_survival), rng)
    gaps = distances(rng.choice(survey.masks[number], len(sources)), sampled.trapping.xy[arena.traps])
    traps = arena.traps if design.of_traps else arena.traps[:1]

    def hazards(occasion: int, present: Array, is_marked: Array) -> Array:
        period = timeline.period_of[occasion]
        first, kind = distinct([sources[present], member[present], is_marked.astype(int)])
        cells: dict[str, Any] = {"animal": sources[present], "member": member[present], "marked": is_marked.astype(int)}
        cells = {name: own[first, None] for name, own in cells.items()}
        cells |= {"period": period, "night": occasion - timeline.starts[period], "trap": traps}
        g0, scale = (design.linear(name, **cells).at(theta)[kind] for name in ("g0", "scale"))
        return np.exp(log_hazard(design.detection, g0, scale, gaps[present]))

    catch = sampled.catch
    n_captures = np.abs(catch.freq)[catch.detections.row[distinct(catch.detections[:2])[0]]].sum()
    losses = -catch.freq[catch.freq < 0].sum() / n_captures
    found, is_lost = draw_captures(
        hazards, alive, sampled.trapping.effort[arena.traps], timeline, design.detector, losses, rng
    )
    return found._replace(trap=arena.traps[found.trap]), is_lost


def as_data(solution: SpatialSolution, catch: Catch) -> Encounters:
    if not len(catch.source):
        raise DataError("No animal was caught in this simulated study.")
    sampled = solution.design.sampled
    held = replace(sampled.held, trapping=None).take(catch.source)
    is_open = sampled.trapping.is_open[sampled.grid_of_row[catch.source]]
    by_session = pd.DataFrame(index=range(len(catch.detections.row)))
    source = "Simulated data"
    held = replace(
        held,
        codes=frozen(as_codes(catch.detections, is_open)),
        freq=frozen(catch.freq),
        covariates=with_values(solution, held.covariates, catch.values or {}),
        trapping=replace(sampled.trapping, detections=catch.detections, by_session=by_session),
        origin=replace(held.origin, source=source, rows=np.arange(len(catch.freq)) + 1, ids=None, notes=()),
        had_states=False,
    )
    return holding(cast(Encounters, solution.data), replace(held, source=source, notes=(), recipe="", measured={}))


@dataclass(frozen=True)
class SpatialRefitter(Refitter):
    """Every refit is on the fit's own mask."""

    solution: SpatialSolution

    @property
    def sound_since(self) -> int:
        has_changed = changes_to_the_clock(self.solution.design) or vars(self.solution.family).get("_crossed")
        has_changed = has_changed or self.solution.design.layout.incomplete
        return 3 if has_changed else 1

    def blocks(self, n: int) -> list[tuple[int, int]]:
        return [(number, min(BLOCK, n - start)) for number, start in enumerate(range(0, n, BLOCK))]

    def refits(self, size: int, rng: np.random.Generator, method: str) -> Refits:
        """Where animals are resampled, their number is Poisson too."""
        solution = self.solution
        catch = solution.design.sampled.catch
        if method == "parametric":
            return _joined([_refit(solution, draw_catch(solution, rng)) for _ in range(size)])
        weights = (rng.poisson(np.abs(catch.freq)) * np.sign(catch.freq) for _ in range(size))
        return _joined([_refit(solution, catch._replace(freq=own), solution.problem.tiling) for own in weights])

    def refits_with(self, general: Solution, size: int, rng: np.random.Generator) -> tuple[Refits, Refits]:
        assert isinstance(general, SpatialSolution)
        catches = [draw_catch(self.solution, rng) for _ in range(size)]
        under_null = _joined([_refit(self.solution, catch) for catch in catches])
        return under_null, _joined([_refit(general, catch, rng=rng) for catch in catches])


def _refit(
    solution: SpatialSolution, catch: Catch, tiling: Tiling | None = None, rng: np.random.Generator | None = None
) -> tuple[Array, float, bool]:
    """The estimates, the log-likelihood and whether it converged. With `rng`, classes get several starts."""
    problem = solution.problem
    if not catch.freq.any():
        return solution.theta, np.nan, False
    if tiling is None and problem.design.layout.incomplete:  # its completions are kinds of their own
        other = SpatialProblem(problem.family, problem.data, problem.design.with_animals(catch), problem.mesh, problem)
        objective = other.objective_of(_with_room(problem, other.survey, other.design.catch), catch.freq)
    else:
        objective = problem.objective_of(tiling or _with_room(problem, problem.survey, catch), catch.freq)
    starts = [problem.design.pulled_in(solution.theta, 4.0)]
    starts += problem.search.random_starts(3, rng) if rng and problem.classes else []
    theta, value = min((objective.descend(start, solution.whitening, 1e-4) for start in starts), key=lambda end: end[1])
    slope = np.linalg.norm(objective.gradient(theta)[1] @ solution.whitening)
    return (
        problem.ordered(theta),
        -value - problem.design.known_loglik_of(catch),
        bool(np.isfinite(value) and slope < LEVEL),
    )


def _with_room(problem: SpatialProblem, survey: Survey, catch: Catch) -> Tiling:
    """Larger than the data's own, so that nearly all replicates have the same shapes."""
    own = problem.tiling.sizes
    tiles = own.tiles if problem.tiling.per_tile == CAPTURES[-1] else int(own.tiles * HEADROOM) + 1
    nodes = min(survey.n_nodes, 2 * own.nodes)
    roomy = Sizes(tiles, int(own.animals * HEADROOM), int(own.captures * HEADROOM), nodes, own.window)
    return Tiling(survey, catch, roomy, problem.tiling.per_tile)


def _joined(found: list[tuple[Array, float, bool]]) -> Refits:
    theta, loglik, converged = map(np.array, zip(*found, strict=True))
    return Refits(theta, loglik, converged, np.nan_to_num(-2 * loglik))
