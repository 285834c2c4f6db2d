"""The best fit while one row of a quantity is held at a value x on its link scale."""

from dataclasses import dataclass

import numpy as np

from rdfit.declare.links import LINKS
from rdfit.fitting.quantity import Quantity
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array

STEP = 1e-6  # for forward differences, in standard errors
TOLERANCE = 1e-4  # of the gradient, in standard errors. What is left to gain is about its square.


@dataclass(frozen=True)
class Held:
    """A fit under the constraint, or a start for one."""

    theta: Array
    unknowns: Array | None = None
    value: float = np.inf  # the negative log-likelihood
    slope: float = np.nan  # its derivative by x, which is the Lagrange multiplier


class Linear:
    """For a row that is a sum of the coefficients: a rate on its link scale, or a sigma on its own."""

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        self.solution = solution
        self.quantity = quantity
        self.row = row
        self.problem = solution.problem
        whitening = solution.whitening
        if quantity.cells is not None:
            self.weights = quantity.cells.matrix[row]
            self.scale = LINKS["identity"]
        else:
            assert quantity.coordinates is not None
            self.weights = np.eye(len(whitening))[quantity.coordinates[row]]
            self.scale = LINKS[quantity.link]
        move = whitening @ (self.weights @ whitening)
        self.cheapest = move / (self.weights @ move)  # of the moves that add 1 to the sum
        keeping = np.linalg.svd(self.weights[None])[2][1:].T
        self.descend = self.problem.descent(keeping, solution.optimum.point.hessian, TOLERANCE)

    def best(self, start: Held, x: float) -> Held:
        weights = self.weights
        total = float(self.scale.inverse(x))
        gap = total - weights @ start.theta
        # The curvature at the optimum is a guide only nearby. For the rest of the way the shortest move is safer.
        guided = gap / max(1.0, np.abs(gap * self.cheapest).max())
        moved = start.theta + guided * self.cheapest + (gap - guided) * weights / (weights @ weights)
        theta, value = self.descend(moved)
        # The classes must not trade places, or each would reach the other's value.
        if self.problem.classes and abs(weights @ self.problem.ordered(theta) - total) > 1e-6:
            return Curved(self.solution, self.quantity, self.row).best(Held(moved), x)
        gradient = self.problem.target.gradient(theta)[1]
        return Held(theta, None, value, gradient @ self.cheapest * float(self.scale.slope(x)))


class Curved:
    """For any other row, by SLSQP. Any numbers of animals that it depends on are free too."""

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        from rdfit.results.inference.unknowns import Counts, Noises

        self.problem = solution.problem
        self.basis = solution.whitening
        self.quantity = quantity
        self.row = row
        self.least = solution.optimum.point.value
        self.floor = quantity.floor_of(row)
        self.n_passes = 0
        self.unknowns: Counts | Noises | None = None
        if quantity.n_noises:
            self.unknowns = Noises(solution, quantity, row)
        elif quantity.headcount and not solution.design.layout.census:
            self.unknowns = Counts(solution, quantity, row)
        # An expected number of animals can fall to the catch and below. Its log would end there, so asinh is held.
        self.reaches_floor = (
            quantity.counts_animals and quantity.link == "log" and not isinstance(self.unknowns, Counts)
        )
        self.probes, self.from_probes = self._probes(solution.theta)

    def _probes(self, optimum: Array) -> tuple[Array, Array]:
        """The moves `[probe, theta and unknowns]` whose effects give the row's gradient, and `[probe, z]` to get it."""
        from scipy.linalg import block_diag

        if not self.unknowns and not self.problem.classes:
            slopes = [self.quantity.gradient(theta)[self.row] for theta in (self.problem.generic, optimum)]
            used = np.any(slopes, axis=0)
            if 0 < used.sum() < len(used) / 2:  # as one state's moves are, among many
                errors = np.linalg.norm(self.basis[used], axis=1, keepdims=True)
                return errors * np.eye(len(used))[used], self.basis[used] / errors
        extra = self.unknowns.size if self.unknowns else 0
        return block_diag(self.basis.T, np.eye(extra)), np.eye(self.basis.shape[1] + extra)

    def _row_and_penalty(self, theta: Array, z: Array) -> tuple[Array, Array]:
        """For each point, the row, and what the unknowns `z` add to the negative log-likelihood."""
        total, penalty = self.unknowns.at(theta, z) if self.unknowns else (None, np.zeros(len(z)))
        values = self.quantity.values(np.array([self.problem.ordered(point) for point in theta]), total)[:, self.row]
        above = values - self.floor
        scaled = (
            np.arcsinh(above / self.quantity.unit) if self.reaches_floor else LINKS[self.quantity.link].forward(above)
        )
        return np.nan_to_num(scaled, nan=-50.0, posinf=50.0, neginf=-50.0), penalty

    def _at(self, origin: Array, z: Array) -> tuple[float, Array, float, Array]:
        """The objective and its gradient, and the row and its gradient. `z` is a move from `origin`, then unknowns."""
        size = self.basis.shape[1]
        theta = origin + self.basis @ z[:size]
        here = np.append(theta, z[size:])
        points = np.vstack([here, here + STEP * self.probes])
        row, penalty = self._row_and_penalty(points[:, : len(theta)], points[:, len(theta) :])
        of_row, of_penalty = (np.nan_to_num((own[1:] - own[0]) / STEP) @ self.from_probes for own in (row, penalty))
        value, gradient = self.problem.target.gradient(theta)
        gradient = np.append(gradient @ self.basis, np.zeros(len(z) - size)) + of_penalty
        return min(value + penalty[0] - self.least, 1e9), np.nan_to_num(gradient), row[0], of_row

    def best(self, start: Held, x: float) -> Held:
        from scipy.optimize import minimize

        memory: dict[bytes, tuple[float, Array, float, Array]] = {}

        def at(z: Array) -> tuple[float, Array, float, Array]:
            if z.tobytes() not in memory:
                memory[z.tobytes()] = self._at(start.theta, z)
                self.n_passes += 1
            return memory[z.tobytes()]

        size = self.basis.shape[1]
        extra = self.unknowns.size if self.unknowns else 0
        target, rate = x, 1.0
        if self.reaches_floor:
            animals = np.exp(x) / self.quantity.unit
            target, rate = np.arcsinh(animals), (1 + animals**-2) ** -0.5
        first = np.append(np.zeros(size), np.zeros(extra) if start.unknowns is None else start.unknowns)
        constraint = {"type": "eq", "fun": lambda z: at(z)[2] - target, "jac": lambda z: at(z)[3]}
        options = {"ftol": 1e-8, "maxiter": 200}
        with np.errstate(all="ignore"):
            z = minimize(
                lambda z: at(z)[:2], first, jac=True, method="SLSQP", constraints=constraint, options=options
            ).x
            value, gradient, row, across = at(z)
            slope = gradient @ across / (across @ across) * rate
        value = value + self.least if abs(row - target) < 1e-4 else np.inf
        return Held(start.theta + self.basis @ z[:size], z[size:], value, slope)


def constraint_for(solution: Solution, quantity: Quantity, row: int) -> Linear | Curved:
    is_sum = quantity.cells is not None or quantity.coordinates is not None
    return (Linear if is_sum else Curved)(solution, quantity, row)
