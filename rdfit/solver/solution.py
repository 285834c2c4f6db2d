"""A solved problem, and everything that can be estimated from it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdfit.design.cells import Cells, full_grid, labelled_cells
from rdfit.design.layout import SHARES, UNCAUGHT
from rdfit.design.links import MULTINOMIAL
from rdfit.engine.newton import Curvature, whitened
from rdfit.engine.search import Optimum
from rdfit.solver import shares
from rdfit.solver.headcounts import Headcounts
from rdfit.solver.problem import Problem
from rdfit.solver.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, unknown


class Solution:
    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        self.problem, self.optimum = problem, optimum
        self.family, self.design, self.data = problem.family, problem.design, problem.design.data
        self.theta = optimum.point.theta
        self.loglik = self.family._constant(self.data) - optimum.point.value
        self.curvature = Curvature.of(optimum.point)
        self.headcounts = Headcounts(problem)

    @cached_property
    def confounded(self) -> Array:
        """Directions that no amount of data would determine.

        A Hessian of full rank proves that there are none, except with f0, whose binomial term bends a ridge.
        """
        if self.optimum.converged and self.curvature.regular and not self.design.layout.census:
            return np.zeros((self.design.size, 0))
        return self.problem.confounded()

    @cached_property
    def whitening(self) -> Array:
        """A basis in which nearby problems are well scaled."""
        return whitened(self.optimum.point.hessian)

    @property
    def n_params(self) -> int:
        return self.design.size - self.confounded.shape[1]

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the model's own parameters."""
        slots = [slot for slot in self.design.layout.slots if slot.shown]
        return [slot.name for slot in slots if len(self.design.structure(slot).cells([])[0][0])]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.parameters, *self.family._derived()]))

    @property
    def reported(self) -> list[str]:
        """The parameters, and the derived quantities that every summary shows."""
        shown = [name for name, derived in self.family._derived().items() if derived.reported]
        return list(dict.fromkeys([*self.parameters, *shown]))

    def quantity(self, name: str, *, expand: bool | Sequence[str] = False, newdata: Any = None) -> Quantity:
        """`expand` may also list the further columns by which rows are wanted."""
        if name not in self.names:
            raise ModelError(unknown("parameter", name, self.names))
        if derived := self.family._derived().get(name):
            return derived.make(self, name, expand, newdata)
        return self._of_slot(name, expand, newdata)

    def coefficients(self) -> dict[str, Quantity]:
        """Each parameter's coefficients, by the name that their draws have."""
        design, found = self.design, {}
        for name, span in design.spans.items():
            if span.stop > span.start:
                labels = pd.DataFrame({"term": design.predictors[name].names})
                cells = Cells(labels, design.transform[span], np.zeros(len(labels)))
                found[f"{name}_coefficients"] = Quantity(f"{name}_coefficients", labels, "identity", cells)
        return found

    def implies(self, name: str) -> bool:
        """Whether the model sets a rate of its declaration without having it as a parameter."""
        return name in self.design.layout and name != UNCAUGHT and name not in self.names

    def implied(self, name: str, newdata: Any) -> Quantity:
        """Such a rate, for every group and period."""
        return self._of_slot(name, True, newdata)

    def _of_slot(self, name: str, expand: bool | Sequence[str], newdata: Any) -> Quantity:
        slot, classes = self.design.layout[name], self.design.layout.classes
        extra = full_grid(self.design, slot) if expand is True else list(expand or ())
        if slot.parameter.link == MULTINOMIAL:
            return shares.of_states(self.design, slot, extra, newdata)
        cells = labelled_cells(self.design, slot, extra, newdata)
        if name == SHARES and classes > 2:
            return shares.of_classes(cells, classes)
        return Quantity(name, cells.labels, slot.parameter.link, cells)
