"""Fletcher's (2012) estimate of overdispersion: (X2 / df) / (1 + mean((O - E) / E)) over every possible history.

Histories that were not observed need no listing. With H possible ones and N animals, X2 = sum(O^2 / E) - N and
1 + mean((O - E) / E) = sum(O / E) / H, in which only the observed histories appear.
"""

import warnings
from dataclasses import replace

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import MISSED, REMOVED, captured
from rdfit.design.records import Records, unobserved
from rdfit.design.sample import strata, whole_records
from rdfit.inference.goodness import COHORT, n_fitted, possible_cells
from rdfit.solver.chain import Chain, Cohorts
from rdfit.solver.histories import count_histories
from rdfit.solver.solution import Solution
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import ModelError, RdfitWarning
from rdfit.support.progress import progress_bar

MOST_PAIRS = 400_000  # of a history and an animal's covariates; above this, a spread of the animals stands for all
SUMMARY = (
    "A summary has no whole histories, so this c-hat is from the m-array and the patterns within periods. It runs "
    "far too low for a model that nearly saturates those. bootstrap().c_hat does not."
)


def fletcher(solution: Solution) -> float:
    if reason := solution.family._no_goodness_of_fit():
        raise ModelError(reason)
    if isinstance(solution.data, Encounters):
        observed, log_expected, n_cells, n_constraints = _histories(solution)
    else:
        warnings.warn(SUMMARY, RdfitWarning, stacklevel=3)
        cells = possible_cells(solution)
        n_cells, n_constraints = len(cells), len(cells.groupby(COHORT))
        cells = cells[cells["observed"] > 0]
        observed, log_expected = cells["observed"].to_numpy(), np.log(cells["expected"].to_numpy())
    df = n_cells - n_constraints - n_fitted(solution)
    if df < 1:
        raise ModelError("The model leaves no degrees of freedom from which to estimate c-hat.")
    least = log_expected.min()  # taken out of both sums, as 1 / E overflows for a long history
    ratios = observed * np.exp(least - log_expected)
    return float((observed @ ratios - observed.sum() * np.exp(least)) / ratios.sum() * (n_cells / df))


@progress_bar("Working out Fletcher's c-hat")
def _histories(solution: Solution) -> tuple[Array, Array, float, int]:
    """The observed histories' counts and log expectations, the number of possible ones, and the sums taken as given.

    A cohort is the animals that share their first period, their factors and their unsampled occasions. A loss on
    capture is one more way for a history to end, at its observed rate.
    """
    design, catalogue = solution.design, solution.design.catalogue
    animals = whole_records(catalogue)[0]
    loss = contents(solution.data).loss_rates() * (1 - np.eye(design.data.n_occasions)[-1])
    factors = [name for name in catalogue.individual if name not in (*catalogue.continuous, *catalogue.varying)]
    codes = animals.seen[design.timeline.held]
    start = 0 * animals.start if design.layout.entry else animals.start
    gaps = np.where(design.timeline.period_of >= start[:, None], solution.problem.schedule[animals.animal], MISSED)
    origin = animals.origin if design.layout.given_state else 0 * animals.origin
    first, cohort = distinct([catalogue.key(factors)[animals.animal], start, origin, *(gaps.T if gaps.any() else [])])
    sizes = _count_possible(solution, animals.take(first), gaps[first], loss)
    room = max(MOST_PAIRS // len(distinct([cohort, *codes])[0]), 1)
    observed: list[float] = []
    pairs, weights, history = [], [], []
    for number in (number for number, size in enumerate(sizes) if size > 1):
        own = animals.take(cohort == number)
        one, same = distinct(list(codes[:, cohort == number]))
        carriers, shares = _carriers(solution, own, room)
        pairs.append(replace(own.take(np.repeat(one, len(carriers))), animal=np.tile(carriers, len(one))))
        weights.append(np.tile(shares * own.weight.sum(), len(one)))
        history.append(len(observed) + np.repeat(np.arange(len(one)), len(carriers)))
        observed += list(np.bincount(same, own.weight))
    if not pairs:
        raise ModelError("No cohort has more than one possible history, so there is no c-hat.")
    records, which = Records.join(pairs), np.concatenate(history)
    logs = solution.problem.objective_for(replace(records, weight=np.ones(len(records)))).terms(solution.theta)
    logs = logs + np.log(np.concatenate(weights)) + _log_release(solution, records, loss)
    log_expected = np.logaddexp.reduceat(logs, np.flatnonzero(np.diff(which, prepend=-1)))
    n_constraints = sum(size > 1 for size in sizes) + int(((loss > 0) & (loss < 1)).sum())
    return np.array(observed), log_expected, sum(size for size in sizes if size > 1), n_constraints


def _carriers(solution: Solution, cohort: Records, room: int) -> tuple[Array, Array]:
    """Rows of the data that stand for a cohort's continuous covariates, and their shares of it."""
    catalogue = solution.design.catalogue
    if catalogue.varying:  # such a covariate is unknown after a loss
        cohort = cohort.take(cohort.stop == cohort.stop.max())
    first, same = distinct([catalogue.key(catalogue.individual)[cohort.animal]])  # in order of the covariates
    shares = np.bincount(same, cohort.weight) / cohort.weight.sum()
    if len(first) <= room:
        return cohort.animal[first], shares
    chosen, hits = np.unique(np.searchsorted(shares.cumsum(), (np.arange(room) + 0.5) / room), return_counts=True)
    return cohort.animal[first[chosen]], hits / room


def _log_release(solution: Solution, records: Records, loss: Array) -> Array:
    """The log probability that each capture ended in a release or a loss as it did."""
    codes = records.seen[solution.design.timeline.held]
    rate = loss[strata(solution.design.catalogue)[1][records.animal]].T
    ends = np.cumsum(captured(codes)[::-1], axis=0)[::-1] == 1
    removed = ends & (codes == REMOVED).any(axis=0)
    with np.errstate(divide="ignore"):
        return np.where(captured(codes), np.log(np.where(removed, rate, 1 - rate)), 0.0).sum(axis=0)


def _count_possible(solution: Solution, cohorts: Records, gaps: Array, loss: Array) -> list[float]:
    """How many histories each cohort could have, given its unsampled occasions and the rates fixed at 0 or 1."""
    design, generic, entering = solution.design, solution.problem.generic, None
    cohort, start, group = np.arange(len(cohorts)), cohorts.start, strata(design.catalogue)[1][cohorts.animal]
    if design.layout.entry:  # a cohort's animals may be first caught in any period
        cohort, start = np.divmod(np.arange(len(cohorts) * design.timeline.n_periods), design.timeline.n_periods)
        entering = solution.headcounts.arrivals(generic)[0][:, start, group[cohort]]
    animals = unobserved(gaps[cohort], start, cohorts.animal[cohort], design.timeline, design.layout.kind)
    animals = replace(animals, origin=cohorts.origin[cohort])
    chain = Chain(Cohorts(design, solution.problem.structure, animals), generic, entering)
    return np.bincount(cohort, count_histories(chain, loss[group[cohort]])).tolist()
