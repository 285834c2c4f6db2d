"""Density where some animals lack a covariate, so that their weights rest on their own captures.

An animal stands for w = E[N / a | its captures] per hectare, and a group with gaps gets its part of that. With s its
score, V the coefficients' covariance and d the gradient of the sum of w, that sum has the variance

    sum of w^2  +  d' V d  +  2 d' V b,    where b is the sum of w s.

That is (d + b)' V (d + b), and a remainder that is independent of the coefficients.
"""

from functools import cached_property

import numpy as np

from rdfit.fitting.quantity import central_differences
from rdfit.spatial.problem import SpatialProblem
from rdfit.support.arrays import Array, root

LEAST = 1e-300


class DensityWeights:
    """At the estimates `theta`. A cell is a group in a period."""

    def __init__(self, problem: SpatialProblem, theta: Array, covariance: Array) -> None:
        self.problem = problem
        self.theta = theta
        self.covariance = covariance
        completions = problem.design.catch.completions
        assert completions
        self.starts = completions.starts
        self.freq = np.abs(problem.design.catch.freq[self.starts])
        self.w, self.loglik = self._weights(theta)
        self.density = self.freq @ self.w

    def _weights(self, theta: Array) -> tuple[Array, Array]:
        """w as `[animal, cell]`, and each animal's log-likelihood."""
        loglik, chances = self.problem.weighing(theta)
        cell, each = self.problem.per_hectare(theta)
        completions = self.problem.design.catch.completions
        assert completions
        w = np.zeros((len(self.starts), self.problem.design.sampled.arena_of_group.size))
        np.add.at(w, (completions.owner[:, None], cell), each * chances[:, None])
        return w, loglik[self.starts]

    def _with_shift(self, theta: Array) -> Array:
        """The sum of w, and one whose gradient is b."""
        w, loglik = self._weights(theta)
        return np.array([self.freq @ w, (self.freq * (loglik - self.loglik)) @ self.w])

    def densities(self, theta: Array) -> Array:
        """`[cell]`, with the gradient d + b."""
        density, shift = self._with_shift(theta)
        return density * np.exp((shift / self.density.clip(LEAST)).clip(-5, 5))

    @cached_property
    def remainder(self) -> Array:
        """`[cell, noise]`: a root of its covariance, relative to the densities."""
        slopes = central_differences(lambda x: np.array([self._with_shift(own)[1] for own in x]), self.theta)
        scale = self.density.clip(LEAST)
        explained, relative = slopes / scale[:, None], self.w / scale
        return root(relative.T * self.freq @ relative - explained @ self.covariance @ explained.T)
