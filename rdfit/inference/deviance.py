"""Deviance: how far a model falls short of one that gives every history its observed frequency."""

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED, UNSAMPLED, captured
from rdfit.design.records import CENSUS, RELEASE, Records
from rdfit.inference.replicates import Replicates
from rdfit.solver.solution import Solution
from rdfit.support.arrays import Array, distinct, last_true


def saturated(solution: Solution, replicates: Replicates) -> Array:
    """For each replicate, the best log-likelihood of whole histories.

    It is built occasion by occasion, each event given the whole past, so that losses and gaps are exact.
    """
    design, codes, weight = solution.design, replicates.codes, np.abs(replicates.freq)
    caught, key = captured(codes), design.catalogue.key(design.catalogue.individual)
    cohort = design.timeline.period_of[caught.argmax(axis=1)] * (not design.layout.entry)
    gaps, events = _gaps(solution, replicates), np.where(codes < UNSAMPLED, codes, MISSED)
    origin = codes[np.arange(len(codes)), caught.argmax(axis=1)] * (design.layout.origins != (CAUGHT,))
    past = distinct([replicates.replicate, key[replicates.animal], cohort, origin, *gaps])[1]
    end, total = np.where(replicates.freq < 0, last_true(caught), codes.shape[1]), np.zeros(replicates.count)
    for occasion in range(codes.shape[1]):
        followed = occasion <= end
        present = distinct([past, events[:, occasion]])[1]
        before, after = (np.bincount(group, weight * followed)[group][followed] for group in (past, present))
        total += np.bincount(replicates.replicate[followed], weight[followed] * np.log(after / before), len(total))
        past = present
    return total


def _gaps(solution: Solution, replicates: Replicates) -> list[Array]:
    """For each occasion on which some animals were not looked for, which. After a death, which would not have been."""
    planned = solution.problem.schedule[replicates.animal] != MISSED
    dead = np.logical_or.accumulate(replicates.codes == FOUND_DEAD, axis=1)
    return [column for column in np.where(dead, planned, replicates.codes >= UNSAMPLED).T if column.any()]


def summary_saturated(records: Records, replicate: Array, count: int) -> Array:
    """The best log-likelihood of the m-array and patterns, with free cells in every cohort."""
    cohort = [replicate, records.kind == RELEASE, records.start, records.cohort]
    cells = [*cohort, records.last, records.stop, records.pattern_apart, *records.seen.reshape(-1, len(records))]
    sizes = [np.bincount(group, records.weight)[group] for group in (distinct(cohort)[1], distinct(cells)[1])]
    return np.bincount(replicate, records.weight * np.log(sizes[1] / sizes[0]), count)


def observed_deviance(solution: Solution) -> float:
    data, records = solution.data, solution.design.records
    terms = solution.problem.objective.terms(solution.theta) * records.weight
    if isinstance(data, Encounters):
        rows = np.arange(len(data._freq))
        best = saturated(solution, Replicates(data._codes, data._freq, rows, 0 * rows, 1))
    else:
        best = summary_saturated(records, np.zeros(len(records), int), 1)
    return float(2 * (best[0] - terms[records.kind != CENSUS].sum()))
