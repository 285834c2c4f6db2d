"""Profile-likelihood intervals."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize
from scipy.special import digamma, gammaln

from rdfit.design.links import LINKS
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.compiled import each
from rdfit.engine.rank import changes_along
from rdfit.inference import wald
from rdfit.solver.quantity import Quantity
from rdfit.solver.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.progress import progress_bar

REACH = 14.0  # on the link scale: a limit beyond this is the end of the range
LARGEST_SIGMA = 10.0  # the same for a sigma
STEP = 1e-6  # for forward differences, in standard errors
CLOSE = 1e-5  # a limit is found to this many standard errors
AGREEMENT = 1e-3  # between the deviance at a limit and the cutoff

Start = tuple[Array, Array | None]  # the coefficients, and any other unknowns


class Profile:
    """Twice the fall in log-likelihood when one row of a quantity is held at a value on its link scale."""

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        self.solution, self.quantity, self.row = solution, quantity, row
        values = solution.design.sigmas.stop
        if solution.design.shared and np.abs(quantity.gradient(solution.problem.generic)[row, values:]).max() > 1e-8:
            raise ModelError(
                f"{quantity.name} holds predictions of a random effect, which are not parameters and so have no "
                "profile. Use their Wald limits or bootstrap(), or profile sigma or the rate's mean."
            )
        self.link, self.floor = LINKS[quantity.link], float(np.broadcast_to(quantity.floor, len(quantity.labels))[row])
        self.best = solution.optimum.point.value
        self.inside = solution.design.pulled_in(solution.theta, 4.0)
        self.visited: list[tuple[float, Start]] = []
        self.estimate = float(quantity.values(solution.theta[None])[0, row])
        self.centre = float(
            self.link.forward(max(self.estimate - self.floor, 0.0) if quantity.link != "identity" else self.estimate)
        )
        self.unknowns: _Counts | _Noises | None = None
        if quantity.n_noises:
            self.unknowns = _Noises(solution, quantity, row)
        elif quantity.headcount and not solution.design.layout.census:
            self.unknowns = _Counts(solution, quantity, row)

    def natural(self, x: float) -> float:
        return self.floor + float(self.link.inverse(x))

    def __call__(self, x: float, thorough: bool = True) -> float:
        """From the nearest point so far. To be `thorough`, also from inside the edges and from every other optimum."""
        nearest = sorted(self.visited, key=lambda item: abs(item[0] - x))[:1]
        starts = [start for _, start in nearest] or [(self.inside, None)]
        if thorough:
            starts += [(theta, None) for theta in [self.inside] * len(nearest) + self.solution.optimum.others]
        is_linear = self.quantity.cells is not None or self.quantity.coordinates is not None
        ends = [self._linear(theta, x) if is_linear else self._curved(theta, x, unknowns) for theta, unknowns in starts]
        end, value = min(ends, key=lambda item: item[1])
        if np.isfinite(value):
            self.visited.insert(0, (x, end))
        return min(2 * (value - self.best), 1e6)

    @cached_property
    def _constraint(self) -> tuple[Array, Array, Array]:
        """The row as a sum of the coefficients, the cheapest move that adds 1 to it, and the moves that keep it."""
        cells, coordinates, whitening = self.quantity.cells, self.quantity.coordinates, self.solution.whitening
        if coordinates is not None:
            row = 1.0 * (np.arange(len(whitening)) == coordinates[self.row])
        else:
            assert cells is not None
            row = cells.matrix[self.row]
        move = whitening @ (row @ whitening)
        return row, move / (row @ move), np.linalg.svd(row[None])[2][1:].T

    def _linear(self, start: Array, x: float) -> tuple[Start, float]:
        solution, (row, cheapest, basis) = self.solution, self._constraint
        held = x if self.quantity.coordinates is None else self.natural(x)
        gap = held - row @ start
        # The curvature at the optimum is a guide only nearby. For the rest of the way the shortest move is safer.
        guided = gap / max(1.0, np.abs(gap * cheapest).max())
        start = start + guided * cheapest + (gap - guided) * row / (row @ row)
        theta, value = solution.problem.constrained(start, basis, solution.optimum.point.hessian)
        # The classes must not trade places, or each would reach the other's value.
        swapped = solution.problem.classes and abs(row @ solution.problem.ordered(theta) - held) > 1e-6
        return self._curved(start, x) if swapped else ((theta, None), value)

    def _curved(self, start: Array, x: float, unknowns: Array | None = None) -> tuple[Start, float]:
        """By SLSQP. Under a conditional likelihood the headcounts are free too, each with its binomial term."""
        solution, basis = self.solution, self.solution.whitening
        size = basis.shape[1]
        counts = self.unknowns
        extra = counts.size if counts else 0

        def values(z: Array) -> tuple[Array, Array]:
            theta = start + z[:, :size] @ basis.T
            total, penalty = counts.at(theta, z[:, size:]) if counts else (None, np.zeros(len(z)))
            shown = np.array([solution.problem.ordered(point) for point in theta])
            held = self.link.forward(self.quantity.values(shown, total)[:, self.row] - self.floor)
            return np.nan_to_num(held, nan=-50.0, posinf=50.0, neginf=-50.0) - x, penalty

        memory: dict[bytes, tuple[float, Array, float, Array]] = {}

        def evaluate(z: Array) -> tuple[float, Array, float, Array]:
            if z.tobytes() not in memory:
                gap, penalty = values(np.vstack([z, z + STEP * np.eye(len(z))]))
                value, slope = solution.problem.target.gradient(start + basis @ z[:size])
                slopes = [(part[1:] - part[0]) / STEP for part in (gap, penalty)]
                slope = np.append(slope @ basis, np.zeros(extra)) + slopes[1]
                memory[z.tobytes()] = min(value + penalty[0] - self.best, 1e9), np.nan_to_num(slope), gap[0], slopes[0]
            return memory[z.tobytes()]

        held = {"type": "eq", "fun": lambda z: evaluate(z)[2], "jac": lambda z: evaluate(z)[3]}
        first = np.append(np.zeros(size), np.zeros(extra) if unknowns is None else unknowns)
        with np.errstate(all="ignore"):
            found = minimize(
                lambda z: evaluate(z)[:2], first, jac=True, method="SLSQP", constraints=held,
                options={"ftol": 1e-8, "maxiter": 200},
            )  # fmt: skip
            value, _, gap, _ = evaluate(found.x)
        return (start + basis @ found.x[:size], found.x[size:]), value + self.best if abs(gap) < 1e-4 else np.inf

    def limit(self, direction: int, cutoff: float, scale: float) -> float:
        """Follow the profile to the cutoff. If another start does better there, search again with every start."""
        x = self._crossing(direction, cutoff, scale, thorough=False)
        if np.isfinite(x) and abs(self(x) - cutoff) > AGREEMENT:
            x = self._crossing(direction, cutoff, scale, thorough=True)
        return self.natural(x)

    def _crossing(self, direction: int, cutoff: float, scale: float, thorough: bool) -> float:
        """Walk out until the profile is above the cutoff, and then close in. It is infinite if that never happens."""

        def excess(x: float) -> float:
            """The profile's square root is nearly a straight line, so that few steps find its crossing."""
            if x not in known:
                gap = np.sqrt(max(self(x, thorough), 0.0)) - np.sqrt(cutoff)
                known[x] = 0.0 if abs(gap) < CLOSE else gap
            return known[x]

        bounded = self.quantity.link != "identity"
        reach = (
            REACH + min(max(self.centre, 0), REACH) * self.quantity.counts_animals
            if bounded
            else abs(self.centre) + 1e4 * scale
        )
        near, step = float(np.clip(self.centre, -reach, reach)), scale
        if self.quantity.coordinates is not None:  # a sigma, on the log scale
            reach = float(np.log(LARGEST_SIGMA)) if direction > 0 else REACH / 2
            near = max(near, -REACH / 2)
        known = {near: -np.sqrt(cutoff)}
        while direction * near < reach:
            far = float(np.clip(near + direction * step, -reach, reach))
            if excess(far) >= 0:
                return brentq(excess, near, far, xtol=1e-5 * abs(far - near) + 1e-9)
            near, step = far, min(2 * step, 3.0) if bounded else 2 * step
        return direction * np.inf


class _Counts:
    """The headcounts that a row depends on, as unknowns with the binomial likelihood that conditioning left out.

    With unequal capture probabilities, the term is scaled to the Horvitz-Thompson variance.
    """

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        assert quantity.headcount
        self.headcount, count = quantity.headcount, quantity.headcount(solution.theta[None])
        bumps = np.eye(count.caught.size).reshape(-1, *count.caught.shape[1:])
        values = quantity.values(np.tile(solution.theta, (len(bumps), 1)), count.total + bumps)[:, row]
        self.cells = np.flatnonzero(np.abs(values - quantity.values(solution.theta[None])[0, row]) > 1e-12)
        self.size = len(self.cells)
        self.n, missed, variance = (part.ravel()[self.cells] for part in (count.caught, count.missed, count.variance))
        self.scale = np.where(missed > 1e-3, missed * (self.n + missed) / self.n / np.maximum(variance, 1e-12), 1.0)
        self.origin, self.unit = np.log(missed + 0.5), np.sqrt(variance + 1) / (missed + 1)

    def at(self, theta: Array, z: Array) -> tuple[Array, Array]:
        count = self.headcount(theta)
        f0, expected = np.exp(self.origin + self.unit * z), count.missed.reshape(len(z), -1)[:, self.cells] + 1e-12
        total = count.total.reshape(len(z), -1)
        total[:, self.cells] = self.n + f0
        penalty = self.scale * (self._binomial(expected, expected) - self._binomial(f0, expected))
        return total.reshape(count.caught.shape), penalty.sum(axis=1)

    def _binomial(self, f0: Array, expected: Array) -> Array:
        """log N!/f0! + f0 log(1 - p), nudged by half an animal to peak at the conditional estimate, `expected`."""
        log_missed = digamma(expected + 0.5) - digamma(self.n + expected + 0.5)
        return gammaln(self.n + f0 + 0.5) - gammaln(f0 + 0.5) + f0 * log_missed


class _Noises:
    """The standard normal errors of a quantity, as unknowns. Only the direction that moves a row is freed."""

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        effects = np.nan_to_num(quantity.sampling_effects(solution.theta)[row])
        self.direction, self.size = effects / max(np.linalg.norm(effects), 1e-300), 1

    def at(self, theta: Array, z: Array) -> tuple[Array, Array]:
        return z * self.direction, z[:, 0] ** 2 / 2


def first_step(profile: Profile, se: float) -> float:
    with np.errstate(all="ignore"):
        step = 2 * se / float(profile.link.slope(profile.centre))
    return (min(step, 1.0) if profile.quantity.link != "identity" else step) if step > 0 else 1.0


@one_blas_thread()
def profile(solution: Solution, quantity: Quantity, c_hat: float, level: float, progress: bool | None) -> pd.DataFrame:
    found, cutoff = wald.assess(solution, quantity, c_hat), c_hat * wald.z_value(level) ** 2
    limits = np.where(found.status == wald.FIXED, found.estimate, np.nan) * np.ones((2, 1))
    confounded = changes_along(quantity.gradient(solution.problem.generic), solution.confounded) | quantity.blank
    rows = np.flatnonzero((found.status != wald.FIXED) & ~confounded & np.isfinite(found.estimate))

    def both_limits(row: int) -> list[float]:
        curve = Profile(solution, quantity, row)
        return [curve.limit(side, cutoff, first_step(curve, found.se[row])) for side in (-1, 1)]

    # Threads gain only where the time goes into compiled code, and Laplace's approximation remembers its last mode.
    side_by_side = quantity.cells is not None and not solution.design.shared and not solution.problem.classes
    with progress_bar(f"Profiling {quantity.name}", len(rows), progress) as advance:
        for row, own in zip(rows, (each if side_by_side else map)(both_limits, rows.tolist()), strict=True):
            limits[:, row] = own
            advance(1)
    return wald.as_table(quantity.labels, found.estimate, found.se, (limits[0], limits[1]), found.status)
