"""Rules that average over standard normal effects on the animal."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from rdfit.data.limits import MAX_NODES
from rdfit.support.arrays import Array

# The even grids that are tried in turn: the nodes for one effect, and how many standard deviations they reach.
GRIDS = {12: 5.25, 24: 6.0, 48: 6.5, 96: 7.0, 192: 7.5, 384: 8.0}


@dataclass(frozen=True)
class Rule:
    """Gauss and Hermite's rule, as in MARK, or an even grid.

    A history's probability is a narrow peak in z when sigma is large. An even grid resolves that with fewer nodes, as
    it wastes none far out in the tails. Its error also changes sign when it is `shifted` by half a step, so the
    same compiled code can measure that error.
    """

    size: int  # for one effect
    n_effects: int
    hermite: bool = False
    shifted: bool = False

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        if self.hermite:
            z, weights = np.polynomial.hermite_e.hermegauss(self.size)
            nodes, weights = (np.array(list(product(own, repeat=self.n_effects))) for own in (z, weights))
            return nodes, weights.prod(axis=1)
        z, step = np.linspace(-GRIDS[self.size], GRIDS[self.size], self.size, retstep=True)
        nodes = np.stack(np.meshgrid(*[z] * self.n_effects), axis=-1).reshape(-1, self.n_effects)
        nodes = nodes[np.linalg.norm(nodes, axis=1) < z[-1] + step / 2] + self.shifted * step / 2
        return nodes, np.exp(-np.square(nodes).sum(axis=1) / 2)

    @property
    def nodes(self) -> Array:
        """`[node, effect]`."""
        return self._points[0]

    @cached_property
    def weights(self) -> Array:
        return self._points[1] / self._points[1].sum()

    def finer(self) -> "Rule | None":
        """The next grid, if there is one within the limit."""
        size = 2 * self.size
        if self.hermite or size not in GRIDS or size**self.n_effects > 2 * MAX_NODES:
            return None
        finer = Rule(size, self.n_effects)
        return finer if len(finer.weights) <= MAX_NODES else None
