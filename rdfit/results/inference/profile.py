"""Profile-likelihood intervals, and the tables of estimates that have them on a boundary."""

from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare.links import LINKS
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.compiled import each
from rdfit.fitting.quantity import Quantity
from rdfit.results.inference import wald
from rdfit.results.inference.constraints import Curved, Held, constraint_for
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.progress import progress_bar

REACH = 14.0  # on the link scale: a limit beyond this is the end of the range
SIGMA_RANGE = -7.0, float(np.log(10.0))  # the same for the log of a sigma
NEAR_EDGE, WELL_INSIDE = 6.0, 2.0  # on a bounded link's scale
LONGEST_STRIDE = 3.0  # on a bounded link's scale
# Distances from a limit, in standard errors. A last Newton step leaves about a tenth of their square.
ROUGHLY = 0.05
NEARLY = 1e-3
PATIENCE = 2000  # passes over the data for a limit that nobody asked for: about ten times the usual
FEW_COEFFICIENTS = 16  # with these in one chunk a pass is about ten times as cheap, and sparse data need the passes
NEWTON_STEPS = 12  # after these the slopes are not trusted, and the search only strides and halves


class Profile:
    """Twice the fall in log-likelihood when one row of a quantity is held at a value x on its link scale.

    `se` is the row's standard error, if it has one. A limit that takes more than `most_passes` to find is NaN.
    """

    def __init__(
        self, solution: Solution, quantity: Quantity, row: int, se: float, most_passes: float = np.inf
    ) -> None:
        self.most_passes = most_passes
        self.solution = solution
        self.quantity = quantity
        self.constraint = constraint_for(solution, quantity, row)
        self.link = LINKS[quantity.link]
        self.floor = quantity.floor_of(row)
        self.bounded = quantity.link != "identity"
        self.estimate = float(quantity.values(solution.theta[None])[0, row])
        self.centre = float(self.link.forward(max(self.estimate - self.floor, 0.0) if self.bounded else self.estimate))
        with np.errstate(all="ignore"):
            stride = 2 * se / float(self.link.slope(self.centre))
        self.has_se = stride > 0
        self.first_stride = (min(stride, 1.0) if self.bounded else stride) if self.has_se else 1.0
        self.inside = Held(solution.design.pulled_in(solution.theta, 4.0))
        self.visited = {self.centre: self.inside}
        others = solution.optimum.others
        if isinstance(self.constraint, Curved):  # on an edge the row has no slope to follow
            others = [solution.design.pulled_in(theta, 4.0) for theta in others]
        self.others = list(map(Held, others))

    def __call__(self, x: float) -> float:
        return self._deviance(self._best(x, thorough=True))

    def _deviance(self, held: Held) -> float:
        return min(2 * (held.value - self.solution.optimum.point.value), 1e6)

    def _best(self, x: float, thorough: bool) -> Held:
        """From the nearest point so far. To be `thorough`, also from inside the edges and from every other optimum."""
        starts = [self.visited[min(self.visited, key=lambda known: abs(known - x))]]
        if thorough:
            starts += [] if starts[0] is self.inside else [self.inside]
            starts += self.others
        best = min((self.constraint.best(start, x) for start in starts), key=lambda held: held.value)
        if np.isfinite(best.value):
            self.visited[x] = best
        return best

    def limit(self, direction: int, cutoff: float) -> float:
        """Follow the profile to the cutoff from one start, and then settle the crossing with every start."""
        if isinstance(self.constraint, Curved):
            self.constraint.n_passes = 0
        low, high = self._range()
        start = float(np.clip(self.centre, low, high))
        end = high if direction > 0 else low
        x = direction * np.inf
        if start != end:
            x = self._crossing(start, end, float(np.clip(self._first_try(start, direction), low, high)), cutoff)
        if np.isfinite(x):
            x = self._crossing(start, end, x, cutoff, thorough=True)
        return self.floor + float(self.link.inverse(x))

    def _first_try(self, start: float, direction: int) -> float:
        """Close to an edge nothing slopes, so from there the search begins well inside."""
        is_on_edge = self.bounded and (start < -NEAR_EDGE or (start > NEAR_EDGE and not self.quantity.counts_animals))
        if is_on_edge and direction * start < 0 and not self.has_se:
            return -direction * WELL_INSIDE
        return start + direction * self.first_stride

    def _range(self) -> tuple[float, float]:
        if self.quantity.coordinates is not None:
            return SIGMA_RANGE
        if not self.bounded:
            reach = abs(self.centre) + 1e4 * self.first_stride
        else:
            reach = REACH + (np.clip(self.centre, 0, REACH) if self.quantity.counts_animals else 0.0)
        return -reach, reach

    def _excess(self, x: float, cutoff: float, thorough: bool) -> tuple[float, float]:
        """How far the profile's square root is above the cutoff's, and the slope of that. It is nearly a line."""
        held = self._best(x, thorough)
        root = np.sqrt(max(self._deviance(held), 1e-12))
        return root - np.sqrt(cutoff), held.slope / root if np.isfinite(held.value) else np.nan

    def _crossing(self, start: float, end: float, x: float, cutoff: float, thorough: bool = False) -> float:
        """Newton's method from `x`, on the way from `start` to `end`. It is infinite if the profile never crosses.

        Until a point is above the cutoff, a step is at most a stride. After that, the steps stay within the bracket.
        """
        direction = np.sign(end - start)
        stride = self.first_stride
        below = start
        above = None
        steps = 0
        while not isinstance(self.constraint, Curved) or self.constraint.n_passes < self.most_passes:
            excess, slope = self._excess(x, cutoff, thorough)
            below, above, steps = (x, above, steps + 1) if excess < 0 else (below, x, steps + 1)
            if above is None and x == end:
                return direction * np.inf
            if above is None:
                stride = min(2 * stride, LONGEST_STRIDE) if self.bounded else 2 * stride
                has_levelled_off = direction * x > NEAR_EDGE and abs(slope * (end - x)) < 0.1 * abs(excess)
                goes_to_the_end = stride >= abs(end - x) or (self.bounded and has_levelled_off)
                furthest = safe = end if goes_to_the_end else x + direction * stride
            else:
                furthest = above
                safe = (below + above) / 2
            newton = x - excess / slope if direction * slope > 0 and steps <= NEWTON_STEPS else np.nan
            if min(below, furthest) <= newton <= max(below, furthest):
                if abs(excess) < (NEARLY if thorough else ROUGHLY):
                    return newton
                x = newton
            elif above is not None and abs(above - below) < 1e-5 * self.first_stride + 1e-9:
                return safe
            else:
                x = safe
        return np.nan


def _hold_predictions(solution: Solution, gradients: Array) -> Array:
    return np.abs(gradients[:, solution.design.sigmas.stop :]).max(axis=1, initial=0.0) > 1e-8


def require_parameters(solution: Solution, gradients: Array, name: str) -> None:
    """Refuse rows whose `[row, theta]` at an ordinary point involves the predicted values of a shared effect."""
    if _hold_predictions(solution, gradients).any():
        raise ModelError(
            f"{name} holds predictions of a random effect, which are not parameters and so have no profile. "
            "Use their Wald limits or bootstrap(), or profile sigma or the rate's mean."
        )


@one_blas_thread()
def profile(solution: Solution, quantity: Quantity, c_hat: float, level: float, progress: bool | None) -> pd.DataFrame:
    found = wald.assess(solution, quantity, c_hat)
    cutoff = c_hat * wald.z_value(level) ** 2
    limits = np.where(found.status == wald.FIXED, found.estimate, np.nan) * np.ones((2, 1))
    gradients = quantity.gradient(solution.problem.generic)
    rows = np.flatnonzero((found.status != wald.FIXED) & ~np.asarray(quantity.blank) & ~np.isnan(found.estimate))
    require_parameters(solution, gradients[rows], quantity.name)

    limits[:, rows] = _limits(solution, quantity, rows, found.se, cutoff, progress, np.inf).T
    return wald.as_table(
        quantity.labels, found.estimate, found.se, (limits[0], limits[1]), found.status, level, quantity.reasons
    )


def _limits(
    solution: Solution,
    quantity: Quantity,
    rows: Array,
    se: Array,
    cutoff: float,
    progress: bool | None,
    most_passes: float,
) -> Array:
    """`[row, side]`."""

    def both_limits(row: int) -> list[float]:
        curve = Profile(solution, quantity, row, se[row], most_passes)
        return [curve.limit(side, cutoff) for side in (-1, 1)]

    # Threads gain only where the time goes into compiled code, and Laplace's approximation remembers its last mode.
    side_by_side = quantity.cells is not None and not solution.design.shared and not solution.problem.classes
    found = []
    with progress_bar(f"Profiling {quantity.name}", len(rows), progress) as advance:
        for own in (each if side_by_side else map)(both_limits, rows.tolist()):
            found.append(own)
            advance(1)
    return np.reshape(found, (-1, 2))


@one_blas_thread()
def default_limits(
    solution: Solution, quantity: Quantity, found: wald.Assessment, c_hat: float, level: float, wanted: Any = True
) -> tuple[Array, Array]:
    """Wald's limits. An estimate on a boundary has none, and if it is `wanted` gets the profile's."""
    limits = np.array(wald.interval(quantity, found.estimate, found.se, level))
    rows = np.flatnonzero((found.status == wald.BOUNDARY) & wanted & solution.optimum.converged)
    generic = solution.problem.generic
    known = solution.boundary_limits
    if len(rows) and solution.design.shared:
        rows = rows[~_hold_predictions(solution, quantity.gradient(generic)[rows])]
    if len(rows):
        cutoff = c_hat * wald.z_value(level) ** 2
        # Rows that are the same function of the coefficients are equal at an ordinary point, and no others are.
        keys = [(quantity.name, cutoff, f"{value:.11g}") for value in quantity.values(generic[None])[0, rows]]
        new = {key: row for key, row in zip(keys, rows, strict=True) if key not in known}
        is_small = solution.design.size <= FEW_COEFFICIENTS and solution.problem.objective.scale == 1
        patience = 10 * PATIENCE if is_small else PATIENCE
        profiled = _limits(solution, quantity, np.array([*new.values()], int), found.se, cutoff, None, patience)
        known.update(zip(new, profiled.tolist(), strict=True))
        limits[:, rows] = np.transpose([known[key] for key in keys])
    return limits[0], limits[1]


@progress_bar("Working out standard errors")
def estimates(
    solution: Solution, quantity: Quantity, c_hat: float, level: float = 0.95, found: wald.Assessment | None = None
) -> pd.DataFrame:
    """The table that a user sees."""
    found = found or wald.assess(solution, quantity, c_hat)
    limits = default_limits(solution, quantity, found, c_hat, level)
    return wald.as_table(quantity.labels, found.estimate, found.se, limits, found.status, level, quantity.reasons)
