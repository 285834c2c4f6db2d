"""Deviance: how far a model falls short of one that gives every history its observed frequency."""

from collections.abc import Sequence
from math import lgamma

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import FOUND_DEAD, MISSED, UNSAMPLED, captured, without_sightings
from rdfit.design.records import CENSUS, RELEASE, Records, kinds_of_exposure, ranks
from rdfit.results.inference.at_risk import Trials
from rdfit.results.inference.replicates import Replicates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct, last_true


def saturated(solution: Solution, replicates: Replicates) -> Array:
    """For each replicate, the best log-likelihood of whole histories.

    It is built occasion by occasion, each event given the whole past, so that losses and gaps are exact.
    Animals have frequencies of their own wherever the model or the groups tell them apart.
    """
    if solution.family._has_known_fates:
        of_histories = Trials.of(solution.design, replicates).saturated(replicates.count)
    else:
        of_histories = _of_histories(solution, replicates)
    return of_histories + _of_known_values(solution, replicates)


def _of_known_values(solution: Solution, replicates: Replicates) -> Array | float:
    """The best log-likelihood of the known levels of factors with gaps, with free shares for every history."""
    if not solution.design.layout.incomplete:
        return 0.0
    values = replicates.values_in(solution.design.catalogue).values()
    exposure = replicates.exposure()
    at_risk = [] if exposure is None else [kinds_of_exposure(exposure.swapaxes(1, 2))]
    history = [_cohorts(solution, replicates), replicates.freq < 0, *replicates.codes.T, *at_risk]
    alike = distinct([*history, *map(np.isnan, values)])[1]
    weight = np.abs(replicates.freq)
    n_alike, n_same = (np.bincount(own, weight)[own] for own in (alike, distinct([alike, *map(ranks, values)])[1]))
    return np.bincount(replicates.replicate, weight * np.log(n_same / n_alike), replicates.count)


def _of_histories(solution: Solution, replicates: Replicates) -> Array:
    codes = replicates.codes
    weight = np.abs(replicates.freq)
    past = _cohorts(solution, replicates)
    caught = captured(codes)
    events = np.where(codes < UNSAMPLED, codes, MISSED)
    end = np.where(replicates.freq < 0, last_true(caught), codes.shape[1])
    total = np.zeros(replicates.count)
    for occasion in range(codes.shape[1]):
        followed = occasion <= end
        present = distinct([past, events[:, occasion]])[1]
        before, after = (np.bincount(group, weight * followed)[group][followed] for group in (past, present))
        total += np.bincount(replicates.replicate[followed], weight[followed] * np.log(after / before), len(total))
        past = present
    return total


def _cohorts(solution: Solution, replicates: Replicates) -> Array:
    design = solution.design
    codes = replicates.codes
    key = design.catalogue.key(design.catalogue.individual)
    first = captured(codes).argmax(axis=1)
    period = 0 * first if design.layout.entry else design.timeline.period_of[first]
    origin = codes[np.arange(len(codes)), first] if design.layout.given_state else 0 * first
    return distinct([replicates.replicate, key[replicates.animal], period, origin, *_gaps(solution, replicates)])[1]


def free_histories(solution: Solution, replicates: Replicates) -> Array:
    """For each replicate, its different histories less its cohorts: the saturated model's parameters, as in MARK."""
    if solution.family._has_known_fates:
        return np.bincount(Trials.of(solution.design, replicates).replicate, minlength=replicates.count)
    cohort = _cohorts(solution, replicates)
    values = map(ranks, replicates.values_in(solution.design.catalogue).values())
    cells, cohorts = (distinct(columns)[0] for columns in ([cohort, *replicates.codes.T, *values], [cohort]))
    return np.subtract(
        *(np.bincount(replicates.replicate[rows], minlength=replicates.count) for rows in (cells, cohorts))
    )


def _gaps(solution: Solution, replicates: Replicates) -> list[Array]:
    """For each occasion on which some animals were not looked for, which. After a death, which would not have been."""
    planned = solution.problem.schedule[replicates.animal] != MISSED
    dead = np.logical_or.accumulate(replicates.codes == FOUND_DEAD, axis=1)
    gaps = np.where(dead, planned, without_sightings(replicates.codes) >= UNSAMPLED)
    return [column for column in gaps.T if column.any()]


def _summary_cells(records: Records, replicate: Array) -> list[tuple[Array, Array]]:
    cohort = [replicate, records.kind == RELEASE, records.start, records.cohort]
    cells = [*cohort, records.last, records.stop, records.pattern_apart, *records.seen.reshape(-1, len(records))]
    return [distinct(cohort), distinct(cells)]


def summary_saturated(records: Records, replicate: Array, count: int) -> Array:
    """The best log-likelihood of the m-array and patterns, with free cells in every cohort."""
    sizes = [np.bincount(group, records.weight)[group] for _, group in _summary_cells(records, replicate)]
    return np.bincount(replicate, records.weight * np.log(sizes[1] / sizes[0]), count)


def free_summary_cells(records: Records, replicate: Array, count: int) -> Array:
    cohorts, cells = (np.bincount(replicate[first], minlength=count) for first, _ in _summary_cells(records, replicate))
    return cells - cohorts


def as_observed(data: Encounters) -> Replicates:
    rows = np.arange(len(data.freq))
    return Replicates(contents(data).codes, data.freq, rows, 0 * rows, 1, tracking=contents(data).partial_tracking)


def _best(solution: Solution) -> float:
    data = solution.data
    records = solution.design.records
    if isinstance(data, Encounters):
        return float(saturated(solution, as_observed(data))[0])
    return float(summary_saturated(records, np.zeros(len(records), int), 1)[0])


def observed_deviance(solution: Solution) -> float:
    """For comparing with replicates, which keep each animal's covariates and the numbers caught."""
    records = solution.design.records
    terms = solution.problem.objective.terms(solution.theta) * records.weight
    return float(2 * (_best(solution) - terms[records.kind != CENSUS].sum()))


def deviances(solutions: Sequence[Solution]) -> list[float]:
    """Against the richest of the models' saturated ones, so that they differ just as -2 log L does."""
    best = max(map(_saturated_loglik, solutions))
    least = -np.inf if solutions[0].design.layout.latent else 0.0  # a density can be above 1
    return [max(2 * (best + own.optimum.point.value + own.design.known_loglik), least) for own in solutions]


def _saturated_loglik(solution: Solution) -> float:
    """With a continuous covariate of its own, each animal's history has probability 1, as in MARK."""
    design = solution.design
    catalogue = solution.design.catalogue
    if catalogue.continuous or solution.family._scheme.no_expected_counts:
        return 0.0
    tells_apart = *catalogue.individual, tuple(catalogue.incomplete), catalogue.uses_life, design.layout.differ_for_life
    best = contents(solution.data).memo(("saturated", solution.likelihood, *tells_apart), lambda: _best(solution))
    if design.layout.census:  # each binomial term is greatest when no animal is missed
        best += sum(lgamma(n + 1) for n in design.census.total)
    return best - design.known_loglik
