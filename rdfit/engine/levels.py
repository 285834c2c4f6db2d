"""Quadrature over a random effect of which each record has one level, as a correction to Laplace's approximation.

With the other effects at their mode, the integral over such an effect is a product of one for each level:

    I_l = the integral of exp(-g_l(u)) du,    g_l(u) = f_l(sigma u) + u^2 / 2.

Laplace takes it as exp(-g_l(u*)) sqrt(2 pi / a_l), where a_l = g_l''(u*). Gauss and Hermite's rule, centred on u* and
scaled by a_l, gives the true ratio of the two (Liu and Pierce 1994). With one effect, the result is exact.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rdfit.engine.compiled import each
from rdfit.engine.objective import Objective
from rdfit.support.arrays import Array

NEGLIGIBLE = 1e-14  # a node with less of every level's weight adds nothing to a slope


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
        at_nodes = np.array(list(each(partial(self._costs, theta), list(sigma * u)))) / c_hat + u**2 / 2
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(weights * np.exp(at_mode - at_nodes + z**2 / 2))
        ratio = shares.sum(axis=0)
        posterior = shares / ratio
        nodes = np.flatnonzero(~(posterior.max(axis=1) < NEGLIGIBLE) | (weights[:, 0] > NEGLIGIBLE))

        def slope_at(node: int) -> Array:
            possible = np.where(posterior[node] > 0, u[node], mode)
            factors = np.append(posterior[node], weights[node])[self.level]
            return self.objective.reweighted_gradient(self._with_values(theta, sigma * possible), factors) / c_hat

        slopes = np.array(list(each(slope_at, nodes.tolist())))
        by_sigma = float((slopes[:, self.values] * u[nodes]).sum())
        gradient = self._with_values(slopes.sum(axis=0), 0 * mode)
        return -float(np.log(ratio).sum()), gradient, by_sigma
