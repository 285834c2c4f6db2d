"""Fitting one model to many replicate data sets as a compiled, vectorised batch."""

from dataclasses import dataclass, replace

import numpy as np

from rdfit.data.histories import CAUGHT, captured, loss_rates
from rdfit.data.summary import RobustSummary
from rdfit.data.tracking import ragged
from rdfit.design.completions import Completions
from rdfit.design.pack import pack, padded_size, round_up
from rdfit.design.records import (
    CENSUS,
    Records,
    kinds_of_exposure,
    ranks,
    whole_histories,
    with_exposure,
    with_measurements,
)
from rdfit.design.sample import census_totals, shortened, strata
from rdfit.engine.approach import approach
from rdfit.engine.newton import finish
from rdfit.engine.objective import Objective
from rdfit.fitting.packing import possible_completions
from rdfit.results.inference.deviance import saturated, summary_saturated
from rdfit.results.inference.replicates import Replicates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct

MOST_FAILED = 0.2  # the share of refits; those that fail are no random sample, so the rest cannot stand for more
LEVEL = 5e-3  # a refit has converged when its gradient, in units of the original fit's curvature, is below this


@dataclass(frozen=True)
class Refits:
    theta: Array
    loglik: Array
    converged: Array
    deviance: Array


def too_many_failed(succeeded: Array) -> str:
    """The cause for which the refits give no result, if there is one."""
    n = len(succeeded)
    n_failed = np.count_nonzero(~succeeded)
    if n_failed <= MOST_FAILED * n:
        return ""
    return f"{n_failed} of {n} refits failed, so the rest may not be typical. Simplify the model."


def stacked_records(solution: Solution, replicates: Replicates) -> tuple[Records, Array]:
    """The records of all replicates, not yet merged, and the replicate of each."""
    design = solution.design
    key = design.catalogue.key(design.catalogue.individual)
    measured = () if replicates.measured is None else map(ranks, replicates.measured.T)
    columns = [replicates.replicate, key[replicates.animal], replicates.freq < 0, *replicates.codes.T, *measured]
    values = replicates.values_in(design.catalogue)
    columns += map(ranks, values.values())
    exposure = replicates.exposure()
    first, same = distinct(columns if exposure is None else [*columns, kinds_of_exposure(exposure.swapaxes(1, 2))])
    freq = np.bincount(same, replicates.freq)
    replicate = replicates.replicate[first]
    records = whole_histories(
        replicates.codes[first], freq, replicates.animal[first], design.timeline, design.layout.kind
    )
    records = replace(records, values={name: own[first] for name, own in values.items()})
    records = with_exposure(records, None if exposure is None else exposure[:, first])
    if replicates.measured is not None:
        records = with_measurements(records, replicates.measured[first].T)
    records, source = shortened(design.catalogue, records)
    replicate = replicate[source]
    if not design.layout.census:
        return records, replicate
    totals = [census_totals(design.catalogue, records.take(replicate == r)) for r in range(replicates.count)]
    census = Records.join([replace(design.census, total=total) for total in totals])
    return Records.join([records, census]), np.append(replicate, np.repeat(np.arange(len(totals)), len(totals[0])))


def refit(solution: Solution, replicates: Replicates, *, thorough: bool = False) -> Refits:
    """Each replicate starts from the original estimate and, if that fit had rival optima, from those too."""
    design = solution.design
    catalogue = solution.design.catalogue
    records, replicate = stacked_records(solution, replicates)
    union, position = records.merged(catalogue.key(catalogue.individual))
    first, cell = distinct([replicate, position])
    owner = replicate[first]
    counts = np.bincount(replicate[first], minlength=replicates.count)
    slot = np.arange(len(first)) - (np.cumsum(counts) - counts)[owner]
    shape = replicates.count, round_up(max(int(counts.max()), len(design.records)), 64)
    index = np.zeros(shape, np.int32)
    weights = np.zeros(shape)
    index[counts > 0] = position[first][slot == 0][:, None]  # padding repeats a record that the replicate has
    index[owner, slot] = position[first]
    weights[owner, slot] = np.bincount(cell, records.weight)

    starts = [design.pulled_in(theta, 3.0) for theta in (solution.theta, *solution.optimum.others)]
    if (thorough or solution.optimum.others) and (design.layout.classes > 1 or not design.shared):
        starts += solution.problem.search.random_starts(4 if design.layout.classes > 1 else 2, np.random.default_rng(0))
    own = {"removed": _removed_shares(solution, replicates)} if design.layout.net_of_losses else {}

    def records_of(r: int) -> Records:
        return replace(union.take(index[r, weights[r] > 0]), weight=weights[r, weights[r] > 0])

    if solution.problem.objective.scale > 1 or design.shared:
        found = [
            _alone(solution, records_of(r), {name: values[r] for name, values in own.items()}, starts)
            for r in range(replicates.count)
        ]
        theta, value, error, given_effects = map(np.array, zip(*found, strict=True))
    else:
        theta, value, error = _together(solution, union, index, weights, own, starts)
        given_effects = value
    converged = np.isfinite(value) & (error < LEVEL) & (counts > 0)
    theta = np.array([solution.problem.ordered(point) for point in theta])
    deviance = 2 * (_saturated(solution, replicates, records, replicate) + given_effects)
    if design.layout.census:
        for r in np.flatnonzero(converged).tolist():
            census = records.take((replicate == r) & (records.kind == CENSUS))
            deviance[r] += 2 * solution.problem.objective_for(census).terms(theta[r]).sum()
    if design.layout.incomplete:
        value = value + [design.distributions.known_loglik(records_of(r)) for r in range(replicates.count)]
    return Refits(theta, -value, converged, deviance)


def _removed_shares(solution: Solution, replicates: Replicates) -> Array:
    """`[replicate, group, period]`."""
    first, group = strata(solution.design.catalogue)
    both = replicates.replicate * len(first) + group[replicates.animal]
    caught = np.logical_or.reduceat(captured(replicates.codes), solution.design.timeline.starts, axis=1)
    rates = loss_rates(caught * CAUGHT, replicates.freq, both, replicates.count * len(first))
    return rates.reshape(replicates.count, len(first), -1)


def _with_completions(union: Completions, index: Array, weights: Array) -> tuple[Array, Array]:
    """Each replicate's records as their completions. Padding repeats its first record's first, which stands alone."""
    replicate, place = np.nonzero(weights > 0)
    record = index[replicate, place]
    item, further = ragged(np.bincount(union.owner)[record])
    lengths = np.bincount(replicate[item], minlength=len(index))
    longer = np.tile(union.starts[index[:, :1]], round_up(int(lengths.max()), 64)).astype(np.int32)
    found = np.zeros(longer.shape)
    longer[ragged(lengths)] = union.starts[record][item] + further
    found[ragged(lengths)] = weights[replicate, place][item] * (further == 0)
    return longer, found


def _together(
    solution: Solution, union: Records, index: Array, weights: Array, own: dict[str, Array], starts: list[Array]
) -> list[Array]:
    design = solution.design
    basis = solution.whitening
    union = possible_completions(solution.problem.kernel, design, union)
    if isinstance(union, Completions):
        index, weights = _with_completions(union, index, weights)
    packed = pack(design, union, round_up(len(union), 256, 4), uniform=design.layout.n_states == 1)
    objective = Objective(solution.problem.kernel, lambda: [packed], design.size, padded_size(design))
    count = len(index)
    best = [np.zeros((count, design.size)), np.full(count, np.inf), np.full(count, np.inf)]

    def attempt(rows: Array, origins: Array) -> None:
        if len(rows):
            theirs = {name: values[rows] for name, values in own.items()}
            found = objective.descend_batch(origins, index[rows], weights[rows], theirs, basis)
            better = found[1] < best[1][rows] + np.where(found[2] < best[2][rows], 1e-6, -1e-6)
            for kept, new in zip(best, found, strict=True):
                kept[rows[better]] = new[better]

    for start in starts:
        attempt(np.arange(count), np.tile(start, (count, 1)))
    for reach in (np.inf, 2.0):  # carry on with a fresh memory, then try again from well inside
        rows = np.flatnonzero(~(best[2] < LEVEL))
        attempt(rows, np.array([design.pulled_in(theta, reach) for theta in best[0][rows]]))
    return best


def _alone(
    solution: Solution, records: Records, own: dict[str, Array], starts: list[Array]
) -> tuple[Array, float, float, float]:
    """The point, its value, its gradient's norm, and its value if the predicted effects are taken as given.

    A data set of many chunks is already vectorised, and keeps every core busy.
    """
    objective = solution.problem.summed_for(records, own)
    if solution.design.shared:
        target = solution.problem.marginal(records, objective, solution.problem.objective_for(records, own))
        point, converged = min((finish(target, start) for start in starts), key=lambda end: end[0].value)
        return point.theta, point.value, 0.0 if converged else np.inf, objective.gradient(point.theta)[0]
    ends = [approach(objective, start, solution.optimum.point.hessian) for start in starts]
    theta, value = min(ends, key=lambda end: end[1])
    return theta, value, float(np.linalg.norm(objective.gradient(theta)[1] @ solution.whitening)), value


def _saturated(solution: Solution, replicates: Replicates, records: Records, replicate: Array) -> Array:
    if isinstance(solution.data, RobustSummary):
        return summary_saturated(records, replicate, replicates.count)
    return saturated(solution, replicates)
