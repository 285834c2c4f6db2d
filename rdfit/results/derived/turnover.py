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

from rdfit.data.contents import contents
from rdfit.declare.quantities import Turnover
from rdfit.fitting.quantity import Quantity, central_differences
from rdfit.fitting.solved import Solved
from rdfit.results.derived.groups import Rate, counts, grid, group_rate, group_survival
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
        self.caught = counts(solution, "caught")
        self.lost = counts(solution, "lost")
        self.gaps = contents(solution.data).time_to_next()
        self.first = 0 if away is None else 1
        theta = solution.theta[None]
        with np.errstate(all="ignore"):
            present = solution.headcounts.inflated(theta)
            gamma = self.away(theta)
            phi = self.survival(theta)
            self.missed = solution.headcounts.estimated(theta).total / (1 - gamma) - self.caught
            self._origin = self._expectations(theta)
            of_catch = (present.variance + present.total * gamma) / (1 - gamma) ** 2
            of_survivors = (self.caught + self.missed - self.lost) * phi * (1 - phi)
            self._remainder = self._root_of_remainder(np.stack([of_catch, of_survivors]).ravel())
        self.n_noises = len(self._remainder)

    def away(self, theta: Array) -> Array:
        return self._away(theta) if self._away else np.zeros((len(theta), *self.caught.shape))

    def survival(self, theta: Array) -> Array:
        return self._survival(theta) if self._survival else np.zeros((len(theta), *self.caught.shape))

    def _sums_at(self, key: bytes) -> Array:
        """`[sum, group, period]`: 1 / p* over the marked and the unmarked catch; the marked alive, and left alive."""
        records = self.solution.design.records
        period = np.arange(self.solution.data.n_periods)[:, None]
        sums = np.zeros((4, *self.caught.shape))
        at = 0
        for inflation, alive in self.solution.problem.objective.outputs(np.frombuffer(key), "inflation_and_life"):
            part = records.take(slice(at, at + alive.shape[1]))
            at += alive.shape[1]
            inflation = np.where(part.caught, inflation[:, : len(part)], 0.0)
            alive = alive[:, : len(part)]
            marked = period > part.start
            terms = [
                np.where(marked, inflation, 0.0),
                np.where(marked, 0.0, inflation),
                alive * (marked & (period <= part.stop)),
                alive * ((period >= part.start) & (period < part.stop)),
            ]
            sums += self.solution.headcounts.by_group(part, np.stack(terms))
        return sums

    def _expectations(self, theta: Array) -> tuple[Array, Array]:
        """`[draw, 2, group, period]`: the marked animals' parts of -f and of e; and the estimate of M."""
        sums = np.array([self._sums(draw.tobytes()) for draw in theta])
        marked, unmarked, alive, left = sums.transpose(1, 0, 2, 3)
        here = 1 - self.away(theta)
        phi = self.survival(theta)
        errors = np.stack([alive - marked / here, (np.roll(alive, -1, axis=-1) - phi * left) * (phi > 0)], axis=1)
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
        missed = (self.missed + estimate - self._origin[1] + errors[:, 0]).clip(0)
        # The remainder acts on the square root, as a count's error does, so that no fewer were there than were caught.
        missed = (np.sqrt(missed) + remainder[:, 0] / (2 * np.sqrt(self.missed.clip(1e-12)))).clip(0) ** 2
        left = (self.caught + self.missed - self.lost).clip(1e-12)
        return self.caught + missed, (self.survival(theta) + (errors[:, 1] + remainder[:, 1]) / left).clip(0, 1)

    def population(self, name: str) -> Quantity:
        """From the first period in which gamma is known."""
        n = self.caught[:, self.first :].ravel()
        labels = grid(self.solution, slice(self.first, None))

        def function(theta: Array, noise: Array) -> Array:
            return self.realised(theta, noise)[0][..., self.first :]

        return Quantity(name, labels, "log", function=function, floor=n, blank=n == 0, n_noises=self.n_noises)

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
