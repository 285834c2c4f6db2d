"""Known fates as binomials: in each interval, the deaths among the animals at risk, however they were censored."""

from dataclasses import dataclass

import numpy as np

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED, UNSAMPLED
from rdfit.design.design import Design
from rdfit.design.sample import whole_records
from rdfit.hmm.chain import Chain, Cohorts
from rdfit.results.inference.replicates import Replicates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct


def is_at_risk(codes: Array) -> Array:
    """`[row, interval]`, from `[row, occasion]` codes in which an occasion tells how the interval before it ended."""
    marked = np.logical_or.accumulate(codes == CAUGHT, axis=1)
    return marked[:, :-1] & np.isin(codes[:, 1:], (CAUGHT, FOUND_DEAD))


@dataclass(frozen=True)
class Trials:
    """A row of some data sets, in an interval in which it was at risk."""

    row: Array
    interval: Array
    binomial: Array  # the same for the trials of one data set that the model cannot tell apart, continuous values aside
    replicate: Array  # of each binomial
    at_risk: Array
    deaths: Array

    @classmethod
    def of(cls, design: Design, data: Replicates) -> "Trials":
        catalogue = design.catalogue
        watched = is_at_risk(data.codes)
        row, interval = np.nonzero(watched)
        animal = data.animal[row]
        columns = [data.replicate[row], interval]
        for name in (name for name in catalogue.individual if name not in catalogue.continuous):
            codes = catalogue.covariate(name).codes
            columns.append(codes[animal] if codes.ndim == 1 else codes[interval, 0, animal])
        if catalogue.uses_life:
            columns += [watched.argmax(axis=1)[row], catalogue.ages[1][animal]]
        if design.layout.differ_for_life:  # the longer it has lived, the likelier it is to be of a hardy kind
            columns.append(_pasts(watched)[row, interval])
        first, binomial = distinct(columns)
        at_risk = np.bincount(binomial, data.freq[row])
        deaths = np.bincount(binomial, data.freq[row] * (data.codes[row, interval + 1] == FOUND_DEAD))
        return cls(row, interval, binomial, data.replicate[row[first]], at_risk, deaths)

    def saturated(self, n_replicates: int) -> Array:
        """For each data set, the log-likelihood with a free survival in every binomial."""
        counts = np.array([self.deaths, self.at_risk - self.deaths])
        terms = counts * np.log(np.where(counts > 0, counts / self.at_risk, 1.0))
        return np.bincount(self.replicate, terms.sum(axis=0), n_replicates)


def _pasts(watched: Array) -> Array:
    """`[row, interval]`: equal for rows that were at risk in the same intervals before."""
    pasts = [np.zeros(len(watched), int)]
    for column in watched.T[:-1]:
        pasts.append(distinct([pasts[-1], column])[1])
    return np.column_stack(pasts)


def observed_and_expected(solution: Solution) -> tuple[Array, Array]:
    """`[died or survived, binomial]`. Each animal's chance of death is given its own past."""
    records = whole_records(solution.design.catalogue)[0]
    codes = records.seen[:, 0].T
    trials = Trials.of(solution.design, Replicates(codes, records.weight, records.animal, 0 * records.animal, 1))
    chain = Chain(Cohorts(solution.design, solution.problem.structure, records), solution.theta)
    every = np.arange(len(records))
    nodes = chain.begin(every)
    risks = []
    for period, code in enumerate(codes.T):
        nodes = chain.moved(nodes, period) if period else nodes
        joint, chances = chain.joint(nodes, period, 0)
        risks.append(chances[chain.position[FOUND_DEAD]])
        nodes = chain.after(
            nodes, joint, every, np.searchsorted(chain.events, np.where(code < UNSAMPLED, code, MISSED))
        )
    deaths = np.bincount(trials.binomial, np.array(risks)[trials.interval + 1, trials.row] * records.weight[trials.row])
    return np.array([trials.deaths, trials.at_risk - trials.deaths]), np.array([deaths, trials.at_risk - deaths])
