"""From the likelihoods of every outcome that some animals could have had, to the counts expected of their cohorts.

A context is an animal's covariates and its past. A cohort has some number of animals in each.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdfit.design.records import Records
from rdfit.engine.objective import Objective
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct

MOST_SLOPES = 20_000_000  # outcomes times coefficients; data with more are not sparse enough to need them
SAMPLE = 100  # of a cohort's contexts, this many stand for all in its slopes, which are needed only roughly


class Members(NamedTuple):
    """So many animals of a cohort are in a context. Every cohort, from 0, has an entry."""

    cohort: Array
    context: Array
    size: Array

    def merged(self) -> "Members":
        """In order of cohort."""
        first, same = distinct([self.cohort, self.context])
        return Members(self.cohort[first], self.context[first], np.bincount(same, self.size))

    def summed(self, values: Array) -> Array:
        """From `[context, ...]` to `[cohort, ...]`, once they are merged."""
        weighted = values[self.context] * self.size.reshape(-1, *[1] * (values.ndim - 1))
        return np.add.reduceat(weighted, np.flatnonzero(np.diff(self.cohort, prepend=-1)))

    def thinned(self) -> "Members":
        counts = np.bincount(self.cohort)
        place = np.arange(len(self.cohort)) - (np.cumsum(counts) - counts)[self.cohort]
        is_kept = place % -(-counts // SAMPLE)[self.cohort] == 0
        return Members(*(field[is_kept] for field in self))


def expected(solution: Solution, outcomes: list[Records], weights: Array, members: Members) -> tuple[Array, Array]:
    """The counts as `[cohort, outcome]`, and their gradients, which are NaN if there are too many.

    Args:
        solution: The fit.
        outcomes: Each has a record for every context.
        weights: `[outcome, context]`. The chances are in proportion to these times the likelihoods.
        members: The cohorts.
    """
    members = members.merged()
    sample = members.thinned()
    used, position = np.unique(sample.context, return_inverse=True)
    has_slopes = len(used) * len(outcomes) * solution.design.size <= MOST_SLOPES
    is_whole = len(sample.size) == len(members.size)
    counts = np.zeros(0)
    if not has_slopes or not is_whole:
        objective = _objective(solution, outcomes, np.arange(weights.shape[1]))
        objective.is_used_once = True
        counts = members.summed(_chances(objective.terms(solution.theta), weights.T))
    if not has_slopes:
        return counts, np.full((*counts.shape, 1), np.nan)
    terms, scores = _objective(solution, outcomes, used).scores(solution.theta)
    chances = _chances(terms, weights.T[used])
    scores = np.where(chances[..., None] > 0, scores.reshape(*chances.shape, -1), 0.0)
    changes = chances[..., None] * (scores - np.einsum("co,cox->cx", chances, scores)[:, None])
    sample = sample._replace(context=position)
    in_sample = sample.summed(chances)
    counts = in_sample if is_whole else counts
    return counts, sample.summed(changes) * (counts / np.maximum(in_sample, 1e-300))[..., None]


def _objective(solution: Solution, outcomes: list[Records], contexts: Array) -> Objective:
    """Context by context, so that neighbouring records depend on the same few coefficients."""
    order = contexts[:, None] + len(outcomes[0]) * np.arange(len(outcomes))
    records = Records.join(outcomes).take(order.ravel())
    return solution.problem.objective_for(replace(records, weight=np.ones(len(records))))


def _chances(terms: Array, weights: Array) -> Array:
    """`[context, outcome]`, adding up to 1."""
    terms = terms.reshape(weights.shape)
    terms = np.where((weights > 0) & ~np.isnan(terms), terms, -np.inf)
    chances = np.exp(terms - terms.max(axis=1, keepdims=True)) * weights
    return chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
