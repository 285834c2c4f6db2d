"""Which starts a problem gets, and how its best optimum is chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.design.cells import Cells, labelled_cells
from rdfit.design.design import Design
from rdfit.design.sample import whole_records
from rdfit.engine.approach import approach
from rdfit.engine.newton import finish
from rdfit.engine.search import SAME, Optimum, count_reaching, leading_optima
from rdfit.fitting.problem import FEWEST_STARTS, NO_SIGMA, Problem
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered


def best_optimum(problem: Problem, starts: int | None, seed: int, given: Sequence[Array] = ()) -> Optimum:
    search = problem.search
    rng = np.random.default_rng(seed)
    if _may_be_impossible(problem) and not np.isfinite(problem.objective.terms(problem.design.neutral)).all():
        raise _impossible(problem)
    problem.summed.prepare(laplace=bool(problem.design.shared))
    first = starts or problem.first_starts
    if problem.design.shared:
        return _with_shared_effects(problem, first, rng, starts is None, given)
    found = search.optima(first, rng, starts is None, given=given)
    if not found:
        raise _impossible(problem)
    extra = []
    if problem.classes:  # begin also at the best model with a class fewer, so as never to end below it
        nested = search.optima(min(first, 8), rng, starts is None, problem.classes.nested_basis())
        simpler = min(nested or found, key=lambda item: item[1])[0]
        extra = [simpler, simpler + 0.2 * rng.standard_normal(len(simpler))]
    optimum = search.best(found, extra)
    if not np.isfinite(optimum.point.value):
        raise _impossible(problem)
    if starts != 1 and problem.design.slopes_to_an_edge(optimum.point.theta):
        optimum = search.hopped(optimum, rng)
    optimum = _like_the_single_steps(problem, optimum)
    theta = optimum.point.theta
    if problem.ordered(theta) is not theta or (theta[problem.design.sigmas] < NO_SIGMA).any():
        optimum = replace(optimum, point=problem.finished(theta)[0])
    return replace(optimum, rivals=list(map(problem.ordered, optimum.rivals)))


def rates_with_twins(design: Design, names: Sequence[str]) -> Iterator[tuple[Cells, Array]]:
    """The cells of each of these rates that is by time, and which are of an interval with an even number of steps.

    A matrix of moves has two square roots, so such an interval's own moves can have two values that fit equally well.
    """
    timeline = design.timeline
    is_even = (timeline.clock.counts % 2 == 0).any(axis=0)
    for slot in design.layout.slots if is_even.any() and not is_even.all() else ():
        if slot.name in names and any(factor.text == "time" for factor in slot.parameter.formula.factors):
            cells = labelled_cells(design, slot)
            labels = np.array(timeline.labels[1:] if slot.on_arrival else timeline.labels[:-1], object)
            yield cells.take(cells.free), cells.labels["time"].isin(labels[is_even]).to_numpy()[cells.free]


def _like_the_single_steps(problem: Problem, optimum: Optimum) -> Optimum:
    """Of two such values, take the one that is reached from the moves of the other intervals."""
    start = optimum.point.theta
    for cells, has_twin in rates_with_twins(problem.design, problem.rates_per_step):
        eta = pd.Series(cells.eta(start))
        kind = numbered(cells.labels, [name for name in cells.labels if name != "time"])
        usual = eta.mask(has_twin).groupby(kind).transform("median").fillna(eta)
        start = start + np.linalg.lstsq(cells.matrix, np.where(has_twin, usual - eta, 0.0))[0]
    if start is optimum.point.theta:
        return optimum
    point, converged = finish(problem.target, approach(problem.target, start, optimum.point.hessian)[0])
    is_as_good = converged and point.value < optimum.point.value + SAME / 5
    has_moved = np.abs(point.theta - optimum.point.theta).max() > 0.1
    return replace(optimum, point=point, converged=True, rivals=[]) if is_as_good and has_moved else optimum


def seldom_has_several_peaks(problem: Problem) -> bool:
    layout = problem.design.layout
    return (
        problem.first_starts == FEWEST_STARTS and not problem.design.effects and not (layout.latent or layout.gap_nodes)
    )


def _with_shared_effects(
    problem: Problem, first: int, rng: np.random.Generator, more: bool, given: Sequence[Array]
) -> Optimum:
    """The starts run without those effects. Their best few optima are then followed with them."""
    search = problem.search
    basis = problem.direct_basis
    direct = basis.any(axis=1)
    search = replace(search, within=basis, nudge=search.nudge * direct)
    found = search.optima(first, rng, more, basis, given)
    if not found:
        raise _impossible(problem)
    leading = leading_optima(found)
    ends = [finish(problem.target, problem.design.pulled_in(theta, 4.0))[0] for theta, _ in leading]
    if problem.classes:  # the classes may have collapsed only for want of the effects
        ends.append(finish(problem.target, problem.design.pulled_in(leading[0][0], 4.0) + search.nudge)[0])
    ends += [finish(problem.target, theta)[0] for theta in given]
    best = min(ends, key=lambda point: point.value)
    without = leading[0][0] * direct
    point, converged = problem.finished(without if problem.summed.gradient(without)[0] < best.value else best.theta)
    if not np.isfinite(point.value):
        raise _impossible(problem)
    reached = [value for (_, value), end in zip(leading, ends, strict=False) if end.value < point.value + SAME]
    n_agree = count_reaching(found, reached or [leading[0][1]])
    others = [problem.ordered(end.theta) for end in ends if point.value + SAME < end.value < np.inf]
    return Optimum(point, converged, len(found), n_agree, [], others)


def _may_be_impossible(problem: Problem) -> bool:
    """With many chunks, the sample that the starts run on could miss a history that a fixed value rules out."""
    fixes = any(slot.parameter.fixed for slot in problem.design.layout.slots) or problem.family._is_custom()
    return fixes and len(problem.summed.chunks) > 1


def _impossible(problem: Problem) -> ModelError:
    records = problem.design.records
    data = problem.design.data
    where = ""
    bad = records.take(~np.isfinite(problem.objective.terms(problem.design.neutral)))
    if len(bad):
        where = f"an animal caught in period {problem.design.timeline.labels[bad.last[0]]}"
        if isinstance(data, Encounters):
            whole, which = whole_records(problem.design.catalogue)
            rows = np.flatnonzero(~np.isfinite(problem.objective_for(whole).terms(problem.design.neutral))[which])
            where += f"; {contents(data).origin.where(rows.tolist())}" if len(rows) else ""
        where = f" ({where})"
    parameters = [slot.parameter for slot in problem.design.layout.slots if slot.shown]
    if any(own.fixed or own.value is not None for own in parameters):
        cause = "The fixed values make"
        remedy = "Free the parameter"
    else:
        cause = f"{type(problem.family).__name__} makes"
        remedy = "Change the model"
    return ModelError(f"{cause} some observed captures impossible{where}. {remedy}, or correct the data.")
