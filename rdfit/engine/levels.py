"""Quadrature over a random effect of which each record has one level, as a correction to Laplace's approximation.

With the other effects at their mode, the integral over such an effect is a product of one for each level:

    I_l = the integral of exp(-g_l(u)) du,    g_l(u) = f_l(sigma u) + u^2 / 2.

Laplace takes it as exp(-g_l(u*)) sqrt(2 pi / a_l), where a_l = g_l''(u*). Gauss and Hermite's rule, centred on u* and
scaled by a_l, gives the true ratio of the two (Liu and Pierce 1994). With one effect, the result is exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.engine.objective import Objective
from rdfit.support.arrays import Array


@dataclass(frozen=True)
class Levels:
    objective: Objective  # whose records are in the order of `level`
    values: slice  # the effect's values among the coefficients
    level: Array  # of each record, or -1 for none
    n_nodes: int

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        z, weights = np.polynomial.hermite_e.hermegauss(self.n_nodes)
        return z[:, None], weights[:, None] / weights.sum()

    def _with_values(self, theta: Array, values: Array) -> Array:
        moved = theta.copy()
        moved[self.values] = values
        return moved

    def _costs(self, theta: Array, values: Array) -> Array:
        """f_l for each level."""
        costs = -self.objective.terms(self._with_values(theta, values)) * self.objective.real_weights
        return np.bincount(self.level + 1, costs, len(values) + 1)[1:]

    def log_ratio(self, theta: Array, sigma: float, mode: Array, a: Array, c_hat: float) -> tuple[float, Array, float]:
        """The sum of -log(I_l / Laplace's value), where the likelihood is exp(-f / c_hat).

        Also the slopes of the sum of -log I_l: in `theta`, other than this effect's values, and in sigma.
        """
        z, weights = self._rule
        u = mode + z / np.sqrt(a)  # [node, level]
        at_mode = self._costs(theta, sigma * mode) / c_hat + mode**2 / 2
        at_nodes = np.array([self._costs(theta, sigma * own) for own in u]) / c_hat + u**2 / 2
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(weights * np.exp(at_mode - at_nodes + z**2 / 2))
        ratio = shares.sum(axis=0)
        gradient = np.zeros(len(theta))
        by_sigma = 0.0
        for own, posterior, weight in zip(u, shares / ratio, weights, strict=True):
            point = self._with_values(theta, sigma * np.where(posterior > 0, own, mode))  # never an impossible one
            slope = self.objective.reweighted_gradient(point, np.append(posterior, weight)[self.level]) / c_hat
            by_sigma += slope[self.values] @ own
            gradient += self._with_values(slope, 0 * mode)
        return -float(np.log(ratio).sum()), gradient, by_sigma
