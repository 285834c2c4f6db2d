"""Counting animals whose weights rest on their own histories: with gaps, lifelong classes, or `(1|id)`.

An animal that is caught stands for w = E[1 / p* | its history] animals, and a group with gaps gets its part of that.
The same histories gave the estimates, so the error u of the sum of w is not independent of theirs. With s an animal's
score, V the coefficients' covariance, d the gradient of that sum, and b = Cov(u, s), its variance is

    sum of (w^2 - w)  +  d' V d  +  2 d' V b.

In one closed population b is the sum of w s. Over several periods, an animal that was marked earlier adds w s only as
far as w exceeds the chance that it was there at all. The variance is put as (d + b)' V (d + b) and a remainder that is
independent of the coefficients, so that profiles, the bootstrap and the posterior have all of it too.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories, contents
from rdfit.design.records import RELEASE
from rdfit.design.sample import whole_records
from rdfit.fitting.gaps import Completed
from rdfit.fitting.headcounts import catch_after_period_1, with_first_captures
from rdfit.fitting.quantity import Quantity, central_differences
from rdfit.fitting.solved import Solved
from rdfit.support.arrays import Array, root

LEAST = 1e-12  # animals, which keeps a ratio finite


def has_weights(solution: Solved) -> bool:
    layout = solution.design.layout
    return layout.differ_for_life and not layout.census and not layout.entry


class Weights:
    """Sums over the animals are `[group, observable state, period]`, with every level of a group that has gaps."""

    def __init__(self, solution: Solved) -> None:
        design, problem = solution.design, solution.problem
        held = contents(design.data)
        assert isinstance(held, Histories)
        self.solution = solution
        whole = whole_records(design.catalogue)[0]
        is_given_release = design.layout.kind == RELEASE
        if is_given_release:
            self.completed = Completed(problem.kernel, with_first_captures(design), whole)
        else:
            self.completed = problem.completed(whole)
        self.records = records = self.completed.completions
        self.weight = whole.weight[self.completed.owner]
        self.group = held.among_all_groups(records.animal, records.values)
        self.stratum = held.all_groups()[1]
        catch = catch_after_period_1(records) if is_given_release else records.catch
        self.is_caught = catch == np.array(design.layout.origins)[:, None, None]  # [origin, period, completion]
        self.is_new = np.arange(len(catch))[:, None] == records.start
        inflation, self._loglik, self.chances = self.completed.outputs(solution.theta, "weighing")
        self.missed = np.where(self.is_caught, inflation - 1, 0.0)  # what each stands for, besides itself
        self.sums = lru_cache(maxsize=4 * design.size + 8)(self._sums)

    def by_group(self, values: Array, chances: Array | float = 1.0) -> Array:
        """`[group, ...]`: the sum over the animals of `[..., completion]`."""
        weighted = np.where(chances > 0, values, 0.0) * (self.weight * chances)
        sums = [np.bincount(self.group, own, len(self.stratum)) for own in weighted.reshape(-1, len(self.group))]
        return np.transpose(sums).reshape(-1, *weighted.shape[:-1])

    @cached_property
    def known_catch(self) -> Array:
        """Of the animals whose group is known."""
        starts, owner = self.completed.starts, self.completed.owner
        is_known = np.maximum.reduceat(self.group, starts) == np.minimum.reduceat(self.group, starts)
        return self.by_group(self.is_caught, (is_known[owner] & (np.arange(len(owner)) == starts[owner])) * 1.0)

    @cached_property
    def catch(self) -> Array:
        """With each of the other animals shared out."""
        return self.by_group(self.is_caught, self.chances)

    def through_histories(self, errors: Array, loglik: Array) -> Array:
        """A sum whose gradient is b, for these errors of each completion. `loglik` is that at other coefficients."""
        return self.by_group(errors * (loglik - self._loglik), self.chances)

    @cached_property
    def _errors(self) -> Array:
        """Each one's weight, less the chance that it was there."""
        (presence,) = self.completed.outputs(self.solution.theta, "presence")
        is_marked = np.arange(len(self.is_new))[:, None] > self.records.start
        return self.missed - np.where(is_marked & ~self.is_caught.any(axis=0), presence, 0.0)

    def _sums(self, key: bytes) -> Array:
        """The sum of w at some coefficients, and that whose gradient is b."""
        inflation, loglik, chances = self.completed.outputs(np.frombuffer(key), "weighing")
        total = self.by_group(np.where(self.is_caught, inflation, 0.0), chances)
        return np.array([total, self.through_histories(self._errors, loglik)])

    @cached_property
    def covariance(self) -> Array:
        """`[group, group, state, period]`: of u, were the coefficients known.

        With m an animal's part of the missed and q its chance of each group, it adds m m' + diag(m) + diag(q) - q q'.
        """
        place = pd.Series(self.stratum).groupby(self.stratum).cumcount().to_numpy()  # among its stratum's groups
        is_in = (place[self.group] == np.arange(place.max() + 1)[:, None])[:, None, None]
        q, m = (self.completed.mean(is_in * own, self.chances) for own in (self.is_caught, self.missed))
        first = self.completed.starts
        found = np.zeros((len(place), len(place), *self.is_caught.shape[:2]))
        for stratum in np.unique(self.stratum):
            groups, own = np.flatnonzero(self.stratum == stratum), self.stratum[self.group[first]] == stratum
            weight = self.weight[first][own]
            of_m, of_q = (np.einsum("aotr,botr,r->abot", x[..., own], x[..., own], weight) for x in (m, q))
            found[np.ix_(groups, groups)] = of_m - of_q
            found[groups, groups] += (m + q)[..., own] @ weight
        return found

    @cached_property
    def _remainder(self) -> Array:
        """A root of the covariance of u that the coefficients do not explain, as `[cell, noise]`."""
        theta = self.solution.theta
        n_groups, _, n_states, n_periods = self.covariance.shape
        covariance = np.einsum("abot,op,tu->aotbpu", self.covariance, np.eye(n_states), np.eye(n_periods))
        covariance = np.nan_to_num(covariance, posinf=0.0).reshape(n_groups * n_states * n_periods, -1)
        slopes = central_differences(lambda x: np.array([self.sums(own.tobytes())[1].ravel() for own in x]), theta)
        explained = np.nan_to_num(slopes @ root(self.solution.curvature.covariance), posinf=0.0, neginf=0.0)
        spread = np.sqrt(covariance.diagonal().clip(LEAST))[:, None]
        explained /= np.maximum(np.linalg.norm(explained / spread, axis=1, keepdims=True), 1.0)
        return spread * root((covariance - explained @ explained.T) / spread / spread.T)

    def totals(self, theta: Array, noise: Array) -> Array:
        """`[draw, group, state, period]`. `noise` is standard normal, and acts on the square root of a count."""
        total, shift = np.array([self.sums(own.tobytes()) for own in theta]).swapaxes(0, 1)
        usual = (self.sums(self.solution.theta.tobytes())[0] - self.known_catch).clip(LEAST)
        beyond = (total - self.known_catch).clip(0) * np.exp((shift / usual).clip(-5, 5))
        error = (noise @ self._remainder.T).reshape(total.shape)
        return self.known_catch + (np.sqrt(beyond) + error / (2 * np.sqrt(usual))).clip(0) ** 2

    def abundance(self, name: str, labels: pd.DataFrame, periods: slice = slice(None)) -> Quantity:
        return replace(
            Quantity(name, labels, "log", function=lambda theta, noise: self.totals(theta, noise)[..., periods]),
            floor=self.known_catch[..., periods].ravel(),
            blank=self.by_group(self.is_caught)[..., periods].ravel() == 0,
            n_noises=self.known_catch.size,
        )


def weights_of(solution: Solved) -> Weights:
    """They are worked out once for each solution."""
    if "weights" not in solution.kept:
        solution.kept["weights"] = Weights(solution)
    return solution.kept["weights"]
