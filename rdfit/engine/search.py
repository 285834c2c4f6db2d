"""The search for the best optimum from several starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rdfit.engine.approach import approach
from rdfit.engine.compiled import each
from rdfit.engine.newton import finish, whitened
from rdfit.engine.objective import Objective
from rdfit.engine.point import Point
from rdfit.support.arrays import Array

SAME = 5e-3  # optima whose log-likelihoods are this close agree
MANY, MOST = 40, 104  # starts in all once the first few disagree, and the most while the best is rarely reached
CONFIRMED = 5  # starts at the best optimum that end the search
HOPELESS = 20.0  # an optimum this much worse on a sample of the records is not tried on them all
HOPS, FRUITLESS_ROUNDS = 8, 4  # hops in a round, and the rounds without a gain that end the hopping
HOP_LENGTH = 3.0  # in standard errors
HOP_CHUNKS = 8  # larger data are not sparse enough to repay the hops
TOLERANCE = 1e-3  # of a descent; Newton's method does the rest

Found = tuple[Array, float]
Descent = Callable[[Array], Found]


@dataclass(frozen=True)
class Optimum:
    point: Point
    converged: bool
    n_starts: int
    n_agree: int
    rivals: list[Array]  # other points that fit just as well
    others: list[Array]  # the best of the worse optima
    is_guided: bool = False  # whether its one start came from the optimum of a wider problem


@dataclass
class Search:
    """Starts run on `sample`, which is `objective` itself unless that has many chunks."""

    objective: Objective
    sample: Objective
    neutral: Array
    spread: Array  # of random starts about `neutral`
    pull_in: Callable[[Array, float], Array]  # brings a point back from the edges
    nudge: Array | float = 0.0  # moves the first start off `neutral`, where that is a saddle
    within: Array | None = None  # a basis that confines the scout

    @cached_property
    def scout(self) -> Array:
        """A rough optimum from the neutral start."""
        return self.sample.descend(self.neutral + self.nudge, self.within, 10 * TOLERANCE)[0]

    @cached_property
    def hessian(self) -> Array:
        """At the scout's optimum, in the directions that it may take."""
        if self.within is None:
            hessian = self.sample.at(self.scout).hessian
        else:
            hessian = self.within @ self.sample.columns(self.scout, self.within.T)[2] @ self.within @ self.within.T
        return np.nan_to_num(hessian, nan=0.0, posinf=0.0, neginf=0.0)

    @cached_property
    def scaled(self) -> Array:
        """Every descent is scaled by the curvature at the scout's optimum, which saves most of its steps."""
        return whitened(self.hessian)

    def descend(self, start: Array, basis: Array | None = None) -> Found:
        """One descent. If it ends on an edge, a second from just inside shows whether it was only stuck there."""
        if basis is not None:
            return self.sample.descend(start, basis, TOLERANCE)
        found = self.sample.descend(start, self.scaled, TOLERANCE)
        if np.abs(found[0] - self.pull_in(found[0], 6.0)).max(initial=0.0) > 0.01:
            again = self.sample.descend(self.pull_in(found[0], 4.0), self.scaled, TOLERANCE)
            return again if again[1] < found[1] + SAME / 5 else found
        return found

    def explore(self, starts: Sequence[Array], basis: Array | None = None) -> list[Found]:
        """The optima in the order of their starts, without those whose start was impossible."""
        if basis is None:
            self.scaled  # noqa: B018  (worked out once, before the threads need it)
        return [found for found in each(lambda start: self.descend(start, basis), starts) if np.isfinite(found[1])]

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        return list(self.neutral + self.spread * rng.standard_normal((count, len(self.neutral))))

    def optima(
        self, first: int, rng: np.random.Generator, more: bool, basis: Array | None = None, given: Sequence[Array] = ()
    ) -> list[Found]:
        """`first` starts and, if they disagree and `more` allows, many. `basis` confines them to a submodel.

        Any `given` starts come first. They add to the others, unless the number is set.
        """
        scaled = None if basis is None else whitened(self.hessian, basis)

        def explore(starts: list[Array]) -> list[Found]:
            if basis is not None:
                starts = [self.neutral + basis @ (basis.T @ (start - self.neutral)) for start in starts]
            return self.explore(starts, scaled)

        def agreeing() -> int:
            values = np.array([value for _, value in found])
            return int((values < values.min(initial=np.inf) + SAME).sum())

        starts = [*given, self.scout, *self.random_starts(first - 1, rng)][: None if more else first]
        found = explore(starts)
        tried = len(starts)
        if more and not 0 < agreeing() == len(found):
            while tried < MANY or (tried < MOST and agreeing() < CONFIRMED):
                count = max(MANY - tried, 16)
                found = found + explore(self.random_starts(count, rng))
                tried = tried + count
        return found

    def best(self, found: list[Found], extra: Sequence[Array] = ()) -> Optimum:
        """Finish the best of `found`. `extra` points are starts whose value must not be lost."""
        lowest = min(value for _, value in found)
        found = found + [item for item in self.explore(extra) if item[1] < lowest]
        lowest = min(value for _, value in found)
        level = [theta for theta, value in found if value < lowest + SAME / 5]
        # Among equally good points take the innermost: the end of a ridge would pass for a boundary.
        level.sort(key=lambda theta: float(np.abs(theta - self.neutral).sum()))
        others = _distinct([item for item in found if item[1] >= lowest + SAME])[:3]
        if self.sample is not self.objective:
            return self._finished_on_all((level[0], lowest), others, found)
        point, converged = finish(self.objective, level[0])
        if point.value > lowest + 1e-6:
            point, converged = finish(self.objective, min(found, key=lambda item: item[1])[0])
        tied = [theta for theta, value in found if value < point.value + SAME / 5]
        return Optimum(
            point, converged, len(found), count_reaching(found, [lowest]), tied, [theta for theta, _ in others]
        )

    def _finished_on_all(self, best: Found, others: list[Found], found: list[Found]) -> Optimum:
        """The sample's best optimum need not be the whole's, so its other optima are followed too."""
        seeds = [best, *(item for item in others if item[1] < best[1] + HOPELESS)]
        ends = [self._on_all(theta) for theta, _ in seeds]
        point, converged = finish(self.objective, min(ends, key=lambda item: item[1])[0])
        agreed = [seed[1] for seed, end in zip(seeds, ends, strict=True) if end[1] < point.value + SAME] or [best[1]]
        tied = [theta for theta, value in ends if value < point.value + SAME / 5]
        worse = [theta for theta, value in ends if value >= point.value + SAME]
        return Optimum(point, converged, len(found), count_reaching(found, agreed), tied, worse)

    def hopped(self, optimum: Optimum, rng: np.random.Generator) -> Optimum:
        """Look for a better optimum some standard errors away from this one, and again from any that is found.

        With sparse data a slope can have a second optimum at infinity, where a threshold of the covariate separates
        the animals. Starts near the neutral point all miss it, and so all agree.
        """
        if len(self.objective.chunks) > HOP_CHUNKS:
            return optimum
        hessian = optimum.point.hessian
        reach = HOP_LENGTH * self.scaled

        def descend(start: Array) -> Found:
            if self.sample is self.objective:
                return self.sample.descend(start, self.scaled, TOLERANCE)
            return approach(self.objective, start, hessian)

        best = (optimum.point.theta, optimum.point.value)
        found = []
        fruitless = 0
        while fruitless < FRUITLESS_ROUNDS:
            starts = self.pull_in(best[0], 8.0) + rng.standard_normal((HOPS, len(reach))) @ reach.T
            found += [item for item in each(descend, list(starts)) if np.isfinite(item[1])]
            lowest = min([best, *found], key=lambda item: item[1])
            best, fruitless = (lowest, 0) if lowest[1] < best[1] - SAME else (best, fruitless + 1)
        if best[0] is optimum.point.theta:
            return optimum
        point, converged = finish(self.objective, best[0])
        rivals = [theta for theta, value in found if value < point.value + SAME / 5]
        n_agree = sum(value < best[1] + SAME for _, value in found)
        others = [optimum.point.theta, *optimum.others][:3]
        return Optimum(point, converged, optimum.n_starts + len(found), n_agree, rivals, others)

    def _on_all(self, theta: Array) -> Found:
        start = self.pull_in(theta, 4.0)  # an edge of the sample need not be one of the whole
        share = sum(map(np.sum, self.sample.weights)) / sum(map(np.sum, self.objective.weights))

        def curvature(point: Array) -> Array:
            return self.sample.at(point).hessian / share

        hessian = self.hessian / share if np.allclose(start, self.scout, atol=0.1) else curvature(start)
        return approach(self.objective, start, hessian, floor=0.2 / share, renew=curvature)

    def descent(self, basis: Array, hessian: Array, tolerance: float) -> Descent:
        """From any start, to the optimum over `start + basis @ z`, on all the records."""
        if self.sample is self.objective:
            return partial(self.objective.descend, basis=whitened(hessian, basis), tolerance=tolerance)
        return partial(approach, self.objective, hessian=hessian, basis=basis)


def leading_optima(found: list[Found]) -> list[Found]:
    """The best few that differ, and are not hopeless."""
    ordered = _distinct(found)
    return [item for item in ordered[:3] if item[1] < ordered[0][1] + HOPELESS]


def count_reaching(found: list[Found], values: list[float]) -> int:
    """How many of the descents ended at one of these values."""
    return sum(any(abs(value - good) < SAME for good in values) for _, value in found)


def _distinct(found: list[Found]) -> list[Found]:
    ordered = sorted(found, key=lambda item: item[1])
    return [item for i, item in enumerate(ordered) if not i or item[1] > ordered[i - 1][1] + SAME]
