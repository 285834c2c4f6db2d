"""Known fates as binomials: in each interval, the deaths among the animals at risk, however they were censored."""

from dataclasses import dataclass

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, FOUND_DEAD
from rdfit.data.tracking import Tracking
from rdfit.design.design import Design
from rdfit.design.sample import whole_records
from rdfit.results.inference.lifetimes import Lifetimes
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
    data: Replicates

    @classmethod
    def of(cls, design: Design, data: Replicates) -> "Trials":
        catalogue = design.catalogue
        watched = is_at_risk(data.codes)
        row, interval = np.nonzero(watched)
        animal = data.animal[row]
        columns = [data.replicate[row], interval]
        for name in (
            name for name in catalogue.individual if name not in (*catalogue.continuous, *catalogue.incomplete)
        ):
            codes = catalogue.covariate(name).codes
            columns.append(codes[animal] if codes.ndim == 1 else codes[interval, 0, animal])
        if catalogue.uses_life:
            columns += [watched.argmax(axis=1)[row], catalogue.ages[1][animal]]
        if design.layout.differ_for_life:  # the longer it has lived, the likelier it is to be of a hardy kind
            columns.append(_pasts(watched)[row, interval])
        first, binomial = distinct(columns)
        at_risk = np.bincount(binomial, data.freq[row])
        deaths = np.bincount(binomial, data.freq[row] * (data.codes[row, interval + 1] == FOUND_DEAD))
        return cls(row, interval, binomial, data.replicate[row[first]], at_risk, deaths, data)

    def saturated(self, n_replicates: int) -> Array:
        """For each data set, the log-likelihood with a free survival in every binomial."""
        exposure = self.data.exposure()
        if exposure is not None:
            return self._with_free_hazards(exposure[:, self.row, self.interval], n_replicates)
        counts = np.array([self.deaths, self.at_risk - self.deaths])
        terms = counts * np.log(np.where(counts > 0, counts / self.at_risk, 1.0))
        return np.bincount(self.replicate, terms.sum(axis=0), n_replicates)

    def _with_free_hazards(self, exposure: Array, n_replicates: int) -> Array:
        """The greatest value of  -sum of e h + sum over the deaths of log(1 - exp(-sum of w h)),  which is concave.

        e is the time survived in each binomial, and w that of a window. Where nobody survived, h is infinite.
        """
        from scipy import sparse
        from scipy.optimize import minimize

        freq = self.data.freq
        survived = np.bincount(self.binomial, exposure[0] * freq[self.row], len(self.at_risk))
        windows = sparse.csr_array((exposure[1], (self.row, self.binomial)), (len(freq), len(survived)))
        in_doubt = (windows.sum(axis=1) > 0) & (windows @ (survived == 0) == 0)
        windows, weight = windows[np.flatnonzero(in_doubt)], freq[in_doubt]
        free = np.flatnonzero(windows.sum(axis=0) > 0)
        if not len(free):
            return np.zeros(n_replicates)
        shared_out = (weight / windows.sum(axis=1)) @ windows[:, free]  # the deaths, evenly over their windows
        scale = np.sqrt(shared_out.clip(1))
        windows = windows[:, free] * (scale / survived[free])  # a unit is then about a standard error

        def cost(x: Array) -> tuple[float, Array]:
            hazard = (windows @ x).clip(1e-300)
            dying = -np.expm1(-hazard)
            return scale @ x - weight @ np.log(dying), scale - (weight * np.exp(-hazard) / dying) @ windows

        options = {"ftol": 1e-14, "gtol": 1e-6}
        x = minimize(
            cost, shared_out / scale, jac=True, method="L-BFGS-B", bounds=[(1e-10, None)] * len(free), options=options
        ).x
        of_deaths = np.bincount(self.data.replicate[in_doubt], weight * np.log(-np.expm1(-(windows @ x))), n_replicates)
        return of_deaths - np.bincount(self.replicate[free], scale * x, n_replicates)


def _pasts(watched: Array) -> Array:
    """`[row, interval]`: equal for rows that were at risk in the same intervals before."""
    pasts = [np.zeros(len(watched), int)]
    for column in watched.T[:-1]:
        pasts.append(distinct([pasts[-1], column])[1])
    return np.column_stack(pasts)


class Fates:
    """The data as trials of life and death, one from each look at an animal to the next.

    A trial belongs to the interval in which it ends. Its chance of death is given the animal's own past.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        tracking = contents(solution.data).partial_tracking
        if tracking:
            assert isinstance(solution.data, Encounters)
            rows = np.arange(len(solution.data.freq))
            self.data = Replicates(contents(solution.data).codes, solution.data.freq, rows, 0 * rows, 1)
        else:
            records = whole_records(solution.design.catalogue)[0]
            self.data = Replicates(records.seen[:, 0].T, records.weight, records.animal, 0 * records.animal, 1)
        own = tracking or Tracking.of_whole_intervals(is_at_risk(self.data.codes), self.data.codes[:, 1:] == FOUND_DEAD)
        self.pieces, self._span = own.pieces()
        self.interval = np.ceil(self.pieces.end).astype(int) - 1
        self.weight = self.data.freq[self.pieces.row]
        self._lifetimes = Lifetimes(solution, own.through_windows, self.data.animal, in_parts=bool(tracking))

    def counts(self, cell: Array, theta: Array | None = None) -> Array:
        """`[died or survived, cell]`, given each trial's cell: as observed or, with `theta`, as expected."""
        died = self.pieces.died if theta is None else self._lifetimes.risks(theta, self._span, self.pieces)
        return np.array([np.bincount(cell, self.weight * died), np.bincount(cell, self.weight * (1.0 - died))])


def observed_and_expected(solution: Solution) -> tuple[Array, Array]:
    """`[died or survived, binomial]`."""
    fates = Fates(solution)
    trials = Trials.of(solution.design, fates.data)
    binomial = np.zeros(fates.data.codes.shape, int)
    binomial[trials.row, trials.interval] = trials.binomial
    cell = binomial[fates.pieces.row, fates.interval]
    return fates.counts(cell), fates.counts(cell, solution.theta)
