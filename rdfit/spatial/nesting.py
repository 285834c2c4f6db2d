"""Whether one spatial model is a special case of another: whether that one can give its rates in every cell."""

import numpy as np

from rdfit.results.inference.nesting import Nesting, exact_solution
from rdfit.spatial.design import FAR
from rdfit.spatial.problem import SpatialProblem

N_CELLS = 20_000  # drawn at random, and at least four for each animal


def nesting(restricted: SpatialProblem, general: SpatialProblem) -> Nesting:
    if restricted.design.layout.incomplete or general.design.layout.incomplete:
        restricted, general = restricted.without_gaps(), general.without_gaps()
    inner, outer = restricted.design, general.design
    if inner.detection != outer.detection or inner.layout.classes > outer.layout.classes:
        return Nesting(False)
    has_fewer_classes = inner.layout.classes < outer.layout.classes
    cells = _cells(general)
    is_on_edge = has_fewer_classes
    for name in (name for name in outer.layout.rate_names if name != "pi" or not has_fewer_classes):
        own = {design: dict(cells) for design in (inner, outer)}
        if outer.layout[name].between_periods:
            clock = outer.timeline.clock
            by_step = inner.layout[name].by_step or outer.layout[name].by_step
            interval = clock.interval_of_step if by_step else np.arange(len(clock.most_steps))
            step = np.random.default_rng(0).integers(len(interval), size=len(cells["animal"]))
            for design in own:
                own[design]["period"] = step if design.layout[name].by_step else interval[step]
        wanted = inner.linear(name, **own[inner]).at(inner.padded(restricted.generic))  # type: ignore[arg-type]
        matrix, offset = outer.linear(name, **own[outer])  # type: ignore[arg-type]
        is_edge = (np.abs(wanted) >= FAR) & matrix.any(axis=1)
        equations = [(matrix[~is_edge], (wanted - offset)[~is_edge]), (matrix, np.sign(wanted) * is_edge)]
        if any(exact_solution(*own) is None for own in equations):
            return Nesting(False)
        is_on_edge |= bool(is_edge.any())
    return Nesting(True, is_on_edge)


def _cells(problem: SpatialProblem) -> dict[str, np.ndarray]:
    """Animals, with occasions and traps that they could have been caught in."""
    sampled = problem.design.sampled
    timeline = sampled.timeline
    rng = np.random.default_rng(0)
    animal = np.resize(sampled.catch.source, max(N_CELLS, 4 * len(sampled.catch.source)))
    occasion, trap = np.zeros((2, len(animal)), int)
    for number, arena in enumerate(sampled.arenas):
        is_open = (sampled.trapping.effort[arena.traps] > 0) & np.isin(timeline.period_of, arena.periods)
        own = np.flatnonzero(sampled.arena_of_row[animal] == number)
        which, occasion[own] = rng.choice(np.argwhere(is_open), len(own)).T
        trap[own] = arena.traps[which]
    period = timeline.period_of[occasion]
    night = occasion - timeline.starts[period]
    marked = rng.integers(2, size=len(animal)) * (night > 0)
    member = rng.integers(problem.design.layout.classes, size=len(animal))
    return {"animal": animal, "period": period, "night": night, "marked": marked, "member": member, "trap": trap}
