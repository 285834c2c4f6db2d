"""Fletcher's (2012) estimate of overdispersion: (X2 / df) / (1 + mean((O - E) / E)) over every possible history.

Histories that were not observed need no listing. With H possible ones and N animals, X2 = sum(O^2 / E) - N and
1 + mean((O - E) / E) = sum(O / E) / H, in which only the observed histories appear.
"""

from dataclasses import dataclass, replace

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.histories import MISSED, REMOVED, captured
from rdfit.design.records import Records, unobserved
from rdfit.design.sample import pooled_records, strata
from rdfit.hmm.chain import Cohorts
from rdfit.hmm.histories import count_histories
from rdfit.hmm.visit_chain import chain_of
from rdfit.results.inference.at_risk import observed_and_expected
from rdfit.results.inference.goodness import n_fitted
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct, last_true
from rdfit.support.errors import ModelError
from rdfit.support.progress import progress_bar

MOST_PAIRS = 400_000  # of a history and an animal's covariates; above this, a spread of the animals stands for all
NO_DF = "The model leaves no degrees of freedom from which to estimate c-hat."
SUMMARY = "Fletcher's c-hat needs whole histories, which a summary lacks. Use bootstrap().c_hat or median_c_hat()."


def fletcher(solution: Solution) -> float:
    reason = solution.family._scheme.no_expected_counts
    if reason:
        raise ModelError(reason)
    if solution.design.layout.latent:
        raise ModelError("With latent, the measurements make every history its own. Use goodness_of_fit().c_hat.")
    if solution.family._has_known_fates:
        return _of_binomials(solution)
    if not isinstance(solution.data, Encounters):
        raise ModelError(SUMMARY)
    observed, log_expected, n_cells, n_constraints = _histories(solution)
    df = n_cells - n_constraints - n_fitted(solution)
    if df < 1:
        raise ModelError(NO_DF)
    least = log_expected.min()  # taken out of both sums, as 1 / E overflows for a long history
    ratios = observed * np.exp(least - log_expected)
    return float((observed @ ratios - observed.sum() * np.exp(least)) / ratios.sum() * (n_cells / df))


def _of_binomials(solution: Solution) -> float:
    """Each binomial has one free cell. They pool over continuous covariates, whose slopes so cost no df."""
    observed, expected = observed_and_expected(solution)
    free = (expected > 0).all(axis=0)
    observed = observed[:, free]
    expected = expected[:, free]
    df = free.sum() - n_fitted(solution) + sum(own.n_continuous for own in solution.design.predictors.values())
    if df < 1:
        raise ModelError(NO_DF)
    residuals = (observed - expected) / expected
    sparseness = 1 + residuals.sum() / free.sum()
    if sparseness <= 0:
        raise ModelError("There are too few deaths for Fletcher's c-hat. Use median_c_hat().")
    return float((residuals**2 * expected).sum() / df / sparseness)


@progress_bar("Working out Fletcher's c-hat")
def _histories(solution: Solution) -> tuple[Array, Array, float, int]:
    """The observed histories' counts and log expectations, the number of possible ones, and the sums taken as given.

    A cohort is the animals that share their first period, their factors and their unsampled occasions. Losses on
    capture are taken as they happened.
    """
    design = solution.design
    catalogue = solution.design.catalogue
    animals = pooled_records(catalogue)
    factors = [name for name in catalogue.individual if name not in (*catalogue.continuous, *catalogue.varying)]
    codes = animals.seen[design.timeline.held]
    start = 0 * animals.start if design.layout.entry else animals.start
    gaps = np.where(design.timeline.period_of >= start[:, None], solution.problem.schedule[animals.animal], MISSED)
    origin = animals.origin if design.layout.given_state else 0 * animals.origin
    first, cohort = distinct([catalogue.key(factors)[animals.animal], start, origin, *(gaps.T if gaps.any() else [])])
    losses = _Losses.of(codes, cohort, animals.weight)
    sizes = _count_possible(solution, animals.take(first), gaps[first], np.full(gaps[first].shape, -1))
    for rows, occasion in losses.of_all:  # one history, in place of all that could have followed
        begun = np.where(np.arange(len(codes)) <= occasion, codes.T[rows], -1)
        np.subtract.at(sizes, cohort[rows], _count_possible(solution, animals.take(rows), gaps[rows], begun) - 1)
    room = max(MOST_PAIRS // len(distinct([cohort, *codes])[0]), 1)
    observed: list[float] = []
    pairs = []
    log_weights = []
    history = []
    for number in (number for number, size in enumerate(sizes) if size > 1):
        own = animals.take(cohort == number)
        one, same = distinct(list(codes[:, cohort == number]))
        carriers, shares = _carriers(solution, own, room)
        pairs.append(replace(own.take(np.repeat(one, len(carriers))), animal=np.tile(carriers, len(one))))
        log_weights.append(
            np.add.outer(losses.log_chance[cohort == number][one], np.log(shares * own.weight.sum())).ravel()
        )
        history.append(len(observed) + np.repeat(np.arange(len(one)), len(carriers)))
        observed += list(np.bincount(same, own.weight))
    if not pairs:
        raise ModelError("No cohort has more than one possible history, so there is no c-hat.")
    records = Records.join(pairs)
    which = np.concatenate(history)
    logs = solution.problem.objective_for(replace(records, weight=np.ones(len(records)))).terms(solution.theta)
    logs = logs + np.concatenate(log_weights)
    log_expected = np.logaddexp.reduceat(logs, np.flatnonzero(np.diff(which, prepend=-1)))
    n_splits = int((sizes > 1)[cohort[losses.of_some]].sum())
    return np.array(observed), log_expected, sizes[sizes > 1].sum() + n_splits, int((sizes > 1).sum()) + n_splits


@dataclass(frozen=True)
class _Losses:
    """Among the animals of a cohort with the same history so far, the share that a capture removed is given."""

    log_chance: Array  # for each history, of its captures' ending in a release or a loss as they did
    of_some: Array  # a history for each place where some were lost and some released: a cell, and a constraint
    of_all: list[tuple[Array, int]]  # for an occasion, a history for each place where all were lost

    @classmethod
    def of(cls, codes: Array, cohort: Array, weight: Array) -> "_Losses":
        """`codes` are `[occasion, history]`."""
        lost_on = np.where((codes == REMOVED).any(axis=0), last_true(captured(codes).T), -1)
        log_chance = np.zeros(len(weight))
        of_some = [np.zeros(0, int)]
        of_all = []
        past = cohort
        for occasion in range(lost_on.max() + 1):
            first, past = distinct([past, codes[occasion]])
            is_lost = lost_on == occasion
            lost, released = (np.bincount(past, weight * own) for own in (is_lost, ~is_lost))
            log_chance += np.log(np.where(is_lost, lost[past], released[past]) / (lost + released)[past])
            of_some.append(first[(lost > 0) & (released > 0)])
            of_all += [(first[released == 0], occasion)] if (released == 0).any() else []
        return cls(log_chance, np.concatenate(of_some), of_all)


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


def _count_possible(solution: Solution, cohorts: Records, gaps: Array, begun: Array) -> Array:
    """How many histories a cohort can have, given how they have `begun`, its gaps and any rates fixed at 0 or 1."""
    design = solution.design
    generic = solution.problem.generic
    entering = None
    cohort = np.arange(len(cohorts))
    start = cohorts.start
    group = strata(design.catalogue)[1][cohorts.animal]
    if design.layout.entry:  # a cohort's animals may be first caught in any period
        cohort, start = np.divmod(np.arange(len(cohorts) * design.timeline.n_periods), design.timeline.n_periods)
        entering = solution.headcounts.arrivals(generic)[0][:, start, group[cohort]]
    animals = unobserved(gaps[cohort], start, cohorts.animal[cohort], design.timeline, design.layout.kind)
    animals = design.distributions.drawn(design.of_distributions(generic), animals, np.random.default_rng(0))
    animals = replace(animals, origin=cohorts.origin[cohort])
    chain = chain_of(Cohorts(design, solution.problem.structure, animals), generic, entering)
    return np.bincount(cohort, count_histories(chain, begun[cohort]))
