"""The scale on which the limits of a user's own quantity are symmetric.

By default it follows from the values that the function can take, as the estimates in it run over their own ranges.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdfit.declare.links import LINKS, PROBABILITY_LINKS
from rdfit.fitting.quantity import Quantity
from rdfit.results.inference import wald
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

NAMES = ("identity", "log", "logit")
FAR, FURTHER = 15.0, 30.0  # on the link scale. A function that hardly moves from one to the other has a bound there
SETTLED = 1e-2  # that move, as a share of the way from the estimate
N_RANDOM = 24  # further corners, for a function that does not rise or fall steadily


@dataclass(frozen=True)
class Range:
    """For each row, the least and the greatest value that it can have."""

    least: Array
    greatest: Array
    is_count: Array  # whether it is made of numbers of animals alone

    @classmethod
    def of_scale(cls, scale: str, estimate: Array) -> "Range":
        least, greatest = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}[scale]
        outside = estimate[(estimate < least) | (estimate > greatest)]
        if len(outside):
            raise ModelError(f"The {scale} scale cannot hold the estimate {outside[0]:.4g}. Leave scale out.")
        return cls(np.full(len(estimate), least), np.full(len(estimate), greatest), np.zeros(len(estimate), bool))

    @classmethod
    def spanning(cls, ranges: Sequence["Range"]) -> "Range":
        least, greatest, is_count = (np.array([getattr(own, name) for own in ranges]) for name in vars(ranges[0]))
        return cls(least.min(axis=0), greatest.max(axis=0), np.logical_and.reduce(is_count))

    @np.errstate(all="ignore")
    def limits(self, estimate: Array, se: Array, level: float) -> tuple[Array, Array]:
        """On the logit scale between two bounds, and on the log scale from one.

        A contrast has symmetric limits. It can lie either side of 0, and has both bounds or neither.
        """
        steps = wald.z_value(level) * np.array([[-1.0], [1.0]])
        above = estimate - self.least
        below = self.greatest - estimate
        share = LINKS["logit"].inverse(np.log(above / below) + steps * se * (1 / above + 1 / below))
        spread = np.where(self.is_count, np.sqrt(np.log1p((se / above) ** 2)), se / above)  # as for abundance
        is_contrast = (self.least < 0) & (self.greatest > 0) & (np.isinf(self.least) == np.isinf(self.greatest))
        is_inside = (above > 0) & (below > 0)
        limits = self.least + (above + below) * share
        limits = np.where(np.isinf(self.greatest), self.least + above * np.exp(steps * spread), limits)
        limits = np.where(np.isinf(self.least), self.greatest - below * np.exp(-steps * se / below), limits)
        limits = np.where(is_contrast | (se == 0) | ~is_inside, estimate + steps * se, limits)
        limits = np.where(is_inside, limits.clip(self.least, self.greatest), limits)
        return limits[0], limits[1]


@np.errstate(all="ignore")
def possible_range(
    function: Callable[[Array], Array], quantities: list[Quantity], x: Array, is_free: Array, jacobian: Array
) -> Range:
    """The estimates `x` of some quantities are pushed towards their ends, in the ways that move each row furthest."""
    estimate = function(x)
    uphill = np.unique(np.sign(np.nan_to_num(jacobian)), axis=0)
    at_random = np.random.default_rng(0).choice([-1.0, 0.0, 1.0], (N_RANDOM, len(x)))
    corners = np.vstack([uphill, -uphill, at_random]) * is_free

    def values(depth: float) -> Array:
        low, high = _ends(quantities, x, depth)
        points = np.select([corners < 0, corners > 0], [low, high], x)
        return np.array([estimate, *(_where_defined(function, point, estimate) for point in points)])

    far = values(FAR)
    further = np.vstack([far, values(FURTHER)])
    least = _bound(np.fmin.reduce(far), np.fmin.reduce(further), estimate)
    greatest = -_bound(-np.fmax.reduce(far), -np.fmax.reduce(further), -estimate)
    counts = np.concatenate([np.full(len(own.labels), own.counts_animals) for own in quantities])
    return Range(least, greatest, ~((jacobian != 0) & is_free & ~counts).any(axis=1))


def _ends(quantities: list[Quantity], x: Array, depth: float) -> tuple[Array, Array]:
    links = np.concatenate([np.full(len(own.labels), own.link) for own in quantities])
    floor = np.concatenate([np.broadcast_to(own.floor, len(own.labels)) for own in quantities])
    huge = np.exp(depth) * (1 + np.abs(x))
    low = np.where(links == "identity", -huge, floor + np.exp(-depth))
    return low, np.where(np.isin(links, PROBABILITY_LINKS), 1 - np.exp(-depth), huge)


def _where_defined(function: Callable[[Array], Array], x: Array, otherwise: Array) -> Array:
    try:
        found = function(x)
    except (ArithmeticError, ValueError):  # such as the root of a negative number, by `math`
        return otherwise
    return found if found.shape == otherwise.shape else otherwise


def _bound(far: Array, further: Array, estimate: Array) -> Array:
    """The lower one. A value that is still falling is bounded by 0, unless it has passed that."""
    has_settled = np.abs(further - far) <= SETTLED * np.abs(estimate - far)
    is_about_zero = np.abs(further) < 1e-6 * np.abs(estimate)
    return np.select([is_about_zero, has_settled, further >= 0], [0.0, further, 0.0], -np.inf)
