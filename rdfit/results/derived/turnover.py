"""The animals that a robust design really had, and the share of them that really survived, with their errors.

The estimate of the population M is sum(1 / p*) / (1 - gamma). Even with known rates it would miss M by a binomial
error f, and the survivors would miss phi M by a binomial error e. But the rates are estimated from the same catches
and the same survivors, so part of f and e is already in the rates' errors, and simply adding them counts it twice.

That part is known. For an error u of mean 0, Cov(u, score) = -d E[u | data] / d theta, and only marked animals
contribute to it. So u is taken as E[u | data, theta] less its value at the estimate, plus a remainder that is
independent of the coefficients and has the variance that is left.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rdfit.data.histories import REMOVED
from rdfit.declare.quantities import Turnover
from rdfit.design.records import Records
from rdfit.fitting.quantity import Headcount, Quantity, central_differences
from rdfit.fitting.solved import Solved
from rdfit.results.derived.groups import Rate, counts, grid, group_rate, group_survival, time_to_next
from rdfit.results.derived.weights import has_weights, weights_of
from rdfit.support.arrays import Array, root
from rdfit.support.errors import ModelError, require_choice

# The scale of each change's interval, and its value from the sizes before and after, the share that survived, and time.
CHANGES: dict[str, tuple[str, Callable[..., Array]]] = {
    "recruits": ("identity", lambda now, then, survived, gap: then - now * survived),
    "recruitment": ("identity", lambda now, then, survived, gap: (then / now) ** (1 / gap) - survived ** (1 / gap)),
    "growth": ("log", lambda now, then, survived, gap: (then / now) ** (1 / gap)),
}


def turnover(solution: Solved, name: str, derived: Turnover) -> Quantity:
    require_choice("kind of Turnover", derived.what, ("size", *CHANGES))
    if solution.data.n_periods < (3 if derived.away and derived.what in CHANGES else 2):
        raise ModelError(f"{name} needs more primary periods than these data have.")
    away = group_rate(solution, derived.away, name) if derived.away else None
    survival = group_survival(solution, derived.survival, name) if derived.what in ("recruits", "recruitment") else None
    realised = Realised(solution, away, survival)
    return realised.change(name, *CHANGES[derived.what]) if derived.what in CHANGES else realised.population(name)


class Realised:
    """`away` gives gamma, and `survival` that over each interval. Either may be None, if it is 0 or is not wanted."""

    def __init__(self, solution: Solved, away: Rate | None, survival: Rate | None) -> None:
        self.solution = solution
        self._away = away
        self._survival = survival
        self._sums = lru_cache(maxsize=4 * solution.design.size + 8)(self._sums_at)
        self.weights = weights_of(solution) if has_weights(solution) else None
        self.gaps = time_to_next(solution)
        self.first = 0 if away is None else 1
        theta = solution.theta[None]
        with np.errstate(all="ignore"):
            present, estimated = self._count(theta)
            gamma = self.away(theta)
            phi = self.survival(theta)
            self.missed = estimated / (1 - gamma) - self.caught
            self._origin = self._expectations(theta)
            of_catch = (present.variance + present.total * gamma) / (1 - gamma) ** 2
            of_survivors = (self.caught + self.missed - self.lost) * phi * (1 - phi)
            self._remainder = self._root_of_remainder(np.stack([of_catch, of_survivors]).ravel())
        self.n_noises = len(self._remainder)

    def _count(self, theta: Array) -> tuple[Headcount, Array]:
        """The animals present by Horvitz and Thompson, and as they are reported. It also sets the catch and losses."""
        weights, solution = self.weights, self.solution
        if weights is None:
            self.caught = self.known = counts(solution, "caught")
            self.lost = counts(solution, "lost")
            return solution.headcounts.inflated(theta), solution.headcounts.estimated(theta).total
        records = weights.records
        is_lost = (records.seen == REMOVED).any(axis=(0, 1)) & (np.arange(len(records.seen))[:, None] == records.last)
        self.caught, self.known = weights.catch.sum(axis=1), weights.known_catch.sum(axis=1)
        self.lost = weights.by_group(is_lost, weights.chances)
        missed = weights.by_group(weights.missed.sum(axis=0), weights.chances)
        present = Headcount(self.caught[None], missed[None], np.einsum("ggot->gt", weights.covariance)[None])
        return present, present.total

    def away(self, theta: Array) -> Array:
        return self._away(theta) if self._away else np.zeros((len(theta), *self.caught.shape))

    def survival(self, theta: Array) -> Array:
        return self._survival(theta) if self._survival else np.zeros((len(theta), *self.caught.shape))

    def _sums_at(self, key: bytes) -> Array:
        """`[sum, group, period]`: the four of `_terms`; and one whose gradient is the new animals' part of b.

        That is as in `weights.py`, and is 0 unless their weights rest on their histories.
        """
        theta, weights = np.frombuffer(key), self.weights
        if weights:
            _, loglik, chances = weights.completed.outputs(theta, "weighing")
            terms = _terms(weights.records, *weights.completed.outputs(theta, "inflation_and_life"))
            of_new = weights.through_histories(weights.missed.sum(axis=0) * weights.is_new, loglik)
            return np.array([*weights.by_group(terms, chances).swapaxes(0, 1), of_new])
        records = self.solution.design.records
        sums = np.zeros((5, *self.caught.shape))
        at = 0
        for inflation, alive in self.solution.problem.objective.outputs(theta, "inflation_and_life"):
            part = records.take(slice(at, at + alive.shape[1]))
            at += alive.shape[1]
            terms = _terms(part, inflation[:, : len(part)], alive[:, : len(part)])
            sums[:4] += self.solution.headcounts.by_group(part, terms)
        return sums

    def _expectations(self, theta: Array) -> tuple[Array, Array]:
        """`[draw, 2, group, period]`: the marked animals' parts of -f and of e; and the estimate of M."""
        sums = np.array([self._sums(draw.tobytes()) for draw in theta])
        marked, unmarked, alive, left, of_new = sums.transpose(1, 0, 2, 3)
        here = 1 - self.away(theta)
        phi = self.survival(theta)
        of_survivors = (np.roll(alive, -1, axis=-1) - phi * left) * (phi > 0)
        errors = np.stack([alive + (of_new - marked) / here, of_survivors], axis=1)
        return errors, (marked + unmarked) / here

    def _root_of_remainder(self, variance: Array) -> Array:
        """A root of the covariance of (-f, e) that the coefficients do not explain."""
        solution = self.solution
        slopes = central_differences(lambda x: self._expectations(x)[0].reshape(len(x), -1), solution.theta)
        spread = np.sqrt(np.where(np.isfinite(variance), variance.clip(0), 0.0))
        explained = slopes @ root(solution.curvature.covariance) / spread[:, None]
        explained = np.where(np.isfinite(explained), explained, 0.0)
        explained /= np.maximum(
            np.linalg.norm(explained, axis=1, keepdims=True), 1.0
        )  # in small samples, it can pass 1
        values, vectors = np.linalg.eigh(np.eye(len(spread)) - explained @ explained.T)
        return spread[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def realised(self, theta: Array, noise: Array) -> tuple[Array, Array]:
        """The population, and the share of it that survived, as `[draw, group, period]`. `noise` is standard normal."""
        errors, estimate = self._expectations(theta)
        errors = errors - self._origin[0]
        remainder = (noise @ self._remainder.T).reshape(errors.shape)
        usual = self.missed + self.caught - self.known
        missed = (usual + estimate - self._origin[1] + errors[:, 0]).clip(0)
        # The remainder acts on the square root, as a count's error does, so that no fewer were there than were caught.
        missed = (np.sqrt(missed) + remainder[:, 0] / (2 * np.sqrt(usual.clip(1e-12)))).clip(0) ** 2
        left = (self.caught + self.missed - self.lost).clip(1e-12)
        return self.known + missed, (self.survival(theta) + (errors[:, 1] + remainder[:, 1]) / left).clip(0, 1)

    def population(self, name: str) -> Quantity:
        """From the first period in which gamma is known."""
        floor, blank = (own[:, self.first :].ravel() for own in (self.known, self.caught == 0))
        labels = grid(self.solution, slice(self.first, None))

        def function(theta: Array, noise: Array) -> Array:
            return self.realised(theta, noise)[0][..., self.first :]

        return Quantity(name, labels, "log", function=function, floor=floor, blank=blank, n_noises=self.n_noises)

    def change(self, name: str, link: str, formula: Callable[[Array, Array, Array, Array], Array]) -> Quantity:
        """`formula(now, then, survived, gaps)` for each interval, with `now` net of losses on capture."""

        def function(theta: Array, noise: Array) -> Array:
            total, survived = self.realised(theta, noise)
            now = (total - self.lost)[..., :-1]
            then = total[..., 1:]
            return formula(now, then, survived[..., :-1], self.gaps[:, :-1])[..., self.first :]

        empty = self.caught == 0
        labels = grid(self.solution, slice(self.first, -1))
        blank = (empty[:, :-1] | empty[:, 1:])[:, self.first :]
        return Quantity(name, labels, link, function=function, blank=blank.ravel(), n_noises=self.n_noises)


def _terms(records: Records, inflation: Array, alive: Array) -> Array:
    """`[term, period, record]`: 1 / p* in the marked and the unmarked catch; the marked alive, and left alive."""
    period = np.arange(len(alive))[:, None]
    inflation = np.where(records.caught, inflation, 0.0)
    marked = period > records.start
    return np.stack([
        np.where(marked, inflation, 0.0),
        np.where(marked, 0.0, inflation),
        alive * (marked & (period <= records.stop)),
        alive * ((period >= records.start) & (period < records.stop)),
    ])  # fmt: skip
