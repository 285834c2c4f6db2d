"""What a profile frees besides the coefficients: numbers of animals that are not parameters of the model.

Each kind takes points that lie very close together, as `[point, theta]` and its own `[point, z]` in standard errors.
It gives what the quantity takes beside the coefficients, and what that adds to the negative log-likelihood.
"""

import numpy as np
from scipy.special import digamma, gammaln

from rdfit.fitting.quantity import Quantity
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array


class Counts:
    """The headcounts that a row depends on, as unknowns with the binomial likelihood that conditioning left out.

    With unequal capture probabilities, the term is scaled to the Horvitz-Thompson variance.
    """

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        assert quantity.headcount
        count = quantity.headcount(solution.theta[None])
        bumps = np.eye(count.caught.size).reshape(-1, *count.caught.shape[1:])
        values = quantity.values(np.tile(solution.theta, (len(bumps), 1)), count.total + bumps)[:, row]
        self.cells = np.flatnonzero(np.abs(values - quantity.values(solution.theta[None])[0, row]) > 1e-12)
        self.size = len(self.cells)
        self.total = count.total
        self.missed = [solution.headcounts.missed_in(cell) for cell in self.cells.tolist()]
        self.n, missed, variance = (part.ravel()[self.cells] for part in (count.caught, count.missed, count.variance))
        self.scale = np.where(missed > 1e-3, missed * (self.n + missed) / self.n / np.maximum(variance, 1e-12), 1.0)
        self.origin = np.log(missed + 0.5)
        self.unit = np.sqrt(variance + 1) / (missed + 1)

    def at(self, theta: Array, z: Array) -> tuple[Array, Array]:
        expected = np.zeros((len(z), self.size))
        for column, missed in enumerate(self.missed):
            value, gradient = missed(theta[0])
            expected[:, column] = value + (theta - theta[0]) @ gradient + 1e-12
        f0 = np.exp(self.origin + self.unit * z)
        total = np.repeat(self.total, len(z), axis=0)
        total.reshape(len(z), -1)[:, self.cells] = self.n + f0
        penalty = self.scale * (self._binomial(expected, expected) - self._binomial(f0, expected))
        return total, penalty.sum(axis=1)

    def _binomial(self, f0: Array, expected: Array) -> Array:
        """log N!/f0! + f0 log(1 - p), nudged by half an animal to peak at the conditional estimate, `expected`."""
        log_missed = digamma(expected + 0.5) - digamma(self.n + expected + 0.5)
        return gammaln(self.n + f0 + 0.5) - gammaln(f0 + 0.5) + f0 * log_missed


class Noises:
    """The standard normal errors of a quantity, as unknowns. Only the direction that moves a row is freed."""

    def __init__(self, solution: Solution, quantity: Quantity, row: int) -> None:
        effects = np.nan_to_num(quantity.sampling_effects(solution.theta)[row])
        self.direction = effects / max(np.linalg.norm(effects), 1e-300)
        self.size = 1

    def at(self, theta: Array, z: Array) -> tuple[Array, Array]:
        return z * self.direction, z[:, 0] ** 2 / 2
