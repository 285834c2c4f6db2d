"""The search for the best optimum from several starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdfit.engine.compiled import threads
from rdfit.engine.newton import Curvature, approach, finish
from rdfit.engine.objective import Objective, Point
from rdfit.support.arrays import Array

SAME = 1e-3  # optima whose log-likelihoods are this close agree
MANY = 64  # starts in all, once the first few disagree

Found = tuple[Array, float]


@dataclass(frozen=True)
class Optimum:
    point: Point
    converged: bool
    n_starts: int
    n_agree: int
    rivals: list[Array]  # other points that fit just as well
    others: list[Array]  # the best of the worse optima


@dataclass
class Search:
    """Starts run on `sample`, which is `objective` itself unless that has many chunks."""

    objective: Objective
    sample: Objective
    neutral: Array
    spread: Array  # of random starts about `neutral`
    pull_in: Callable[[Array, float], Array]  # brings a point back from the edges

    def descend(self, start: Array, basis: Array | None = None) -> Found:
        """One descent. If it ends on an edge, a second from just inside shows whether it was only stuck there."""
        found = self.sample.descend(start, basis, 1e-4)
        inside = self.pull_in(found[0], 4.0)
        if basis is None and np.abs(found[0] - self.pull_in(found[0], 7.0)).max(initial=0.0) > 0.01:
            again = self.sample.descend(inside, basis, 1e-4)
            return again if again[1] < found[1] + SAME / 10 else found
        return found

    def explore(self, starts: Sequence[Array], basis: Array | None = None) -> list[Found]:
        """The optima in the order of their starts, without those whose start was impossible."""
        return [found for found in threads().map(lambda s: self.descend(s, basis), starts) if np.isfinite(found[1])]

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        return list(self.neutral + self.spread * rng.standard_normal((count, len(self.neutral))))

    def optima(self, first: int, rng: np.random.Generator, most: int, basis: Array | None = None) -> list[Found]:
        def within(start: Array) -> Array:
            return start if basis is None else self.neutral + basis @ (basis.T @ (start - self.neutral))

        found = self.explore([self.neutral, *map(within, self.random_starts(first - 1, rng))], basis)
        if not found or np.ptp([value for _, value in found]) > SAME:
            found += self.explore(list(map(within, self.random_starts(max(most - first, 0), rng))), basis)
        return found

    def best(self, found: list[Found], extra: Sequence[Array] = ()) -> Optimum:
        """Finish the best of `found`. `extra` points are starts whose value must not be lost."""
        found = found + self.explore(extra)
        lowest = min(value for _, value in found)
        level = [theta for theta, value in found if value < lowest + SAME]
        # Among equally good points take the innermost: the end of a ridge would pass for a boundary.
        level.sort(key=lambda theta: float(np.abs(theta - self.neutral).sum()))
        others = _distinct([item for item in found if item[1] >= lowest + SAME])[:3]
        if self.sample is self.objective:
            point, converged = finish(self.objective, level[0])
            if point.value > lowest + 1e-6:
                point, converged = finish(self.objective, min(found, key=lambda item: item[1])[0])
            tied = [theta for theta, value in found if value < point.value + SAME / 10]
        else:
            ends = sorted((self._on_all(theta) for theta in [level[0], *others]), key=lambda item: item[1])
            point, converged = finish(self.objective, ends[0][0])
            tied = []
            if Curvature.of(point).flat.size:
                again, _ = finish(self.objective, self._on_all(point.theta)[0])
                tied = [again.theta] if again.value < point.value + SAME / 10 else []
        return Optimum(point, converged, len(found), len(level), tied, others)

    def _on_all(self, theta: Array) -> Found:
        start = self.pull_in(theta, 4.0)  # an edge of the sample need not be one of the whole
        return approach(self.objective, start, self.sample.at(start).hessian)

    def constrained(self, start: Array, basis: Array, hessian: Array) -> Found:
        """The optimum over `start + basis @ z`, on all the records."""
        if self.sample is self.objective:
            return self.objective.descend(start, basis)
        return approach(self.objective, start, hessian, basis)


def _distinct(found: list[Found]) -> list[Array]:
    ordered = sorted(found, key=lambda item: item[1])
    return [theta for i, (theta, value) in enumerate(ordered) if not i or value > ordered[i - 1][1] + SAME]
