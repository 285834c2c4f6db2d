"""Which starts a problem gets, and how its best optimum is chosen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.design.sample import whole_records
from rdfit.engine.newton import finish
from rdfit.engine.search import SAME, Optimum, count_reaching, leading_optima
from rdfit.fitting.problem import FEWEST_STARTS, NO_SIGMA, Problem
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError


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
    theta = optimum.point.theta
    if problem.ordered(theta) is not theta or (theta[problem.design.sigmas] < NO_SIGMA).any():
        optimum = replace(optimum, point=problem.finished(theta)[0])
    return replace(optimum, rivals=list(map(problem.ordered, optimum.rivals)))


def seldom_has_several_peaks(problem: Problem) -> bool:
    layout = problem.design.layout
    return problem.first_starts == FEWEST_STARTS and not problem.design.effects and not layout.latent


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
