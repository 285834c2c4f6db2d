"""A solved problem, and its parameters."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rdfit.declare.formula import MEAN, SIGMA
from rdfit.declare.links import MULTINOMIAL
from rdfit.design import incomplete
from rdfit.design.cells import full_grid, labelled_cells
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.laplace import Marginal
from rdfit.engine.newton import whitened
from rdfit.engine.search import Optimum
from rdfit.fitting import shares, spread
from rdfit.fitting.headcounts import Headcounts
from rdfit.fitting.packing import packed_objective
from rdfit.fitting.problem import Problem
from rdfit.fitting.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.progress import progress_bar

ARBITRARY = 1e-4  # a probability is not identifiable if it has this slope along a ridge of the likelihood
RIVAL_SHARE = 0.03  # equally good optima are found only roughly, so their estimates may differ by this much


def integration_error(problem: Problem, theta: Array) -> float:
    """In -2 log L. Shifting an even grid by half a step reverses its error, so the two values differ by twice that.

    A latent covariate's grid could also be too narrow, so it is compared with one that is finer and wider.
    """
    layout = problem.design.layout
    if layout.latent:
        design = problem.design.with_layout(latent=replace(layout.latent, size=2 * layout.latent.size))
        finer = packed_objective(problem.kernel, design, design.records).terms(theta) @ design.records.weight
        return 2 * abs(finer + problem.summed.gradient(theta)[0])
    assert layout.rule and not layout.rule.hermite
    design = problem.design.with_layout(rule=replace(layout.rule, shifted=True))
    shifted = packed_objective(problem.kernel, design, design.records)
    return abs(shifted.gradient(theta)[0] - problem.summed.gradient(theta)[0])


def gap_error(problem: Problem, theta: Array) -> float:
    """In -2 log L, of the grid for the numbers with gaps: how far it is from the next or, on the finest, the last."""
    layout = problem.design.layout
    if not layout.gap_nodes:
        return 0.0
    coarser = [size for size in incomplete.GRIDS if size < layout.gap_nodes]
    if not problem.can_refine_gaps and not coarser:
        return 0.0
    other = problem.on_gap_grid((problem.can_refine_gaps and incomplete.finer(layout.gap_nodes)) or coarser[-1])
    return 2 * abs(other.gradient(theta)[0] - problem.summed.gradient(theta)[0])


class Solved:
    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        self.problem = problem
        self.optimum = optimum
        self.family = problem.family
        self.design = problem.design
        self.data = problem.design.data
        self.theta = optimum.point.theta
        self.loglik = problem.constant - optimum.point.value
        self.curvature = optimum.point.curvature
        if isinstance(optimum.point, Marginal):
            self.curvature = optimum.point.joint(self.curvature)
        self.headcounts = Headcounts(problem)
        self.boundary_limits: dict[Hashable, list[float]] = {}  # those that have been profiled
        self._overdispersed: dict[float, Any] = {}
        self.kept: dict[str, Any] = {}  # what derived quantities have worked out, by name

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"kept": {}}

    @one_blas_thread()
    def allowing(self, c_hat: float) -> Self:
        """Overdispersion moves no estimate, except where animals share an effect that would otherwise take it up."""
        if c_hat == 1 or not self.design.shared:
            return self
        if c_hat not in self._overdispersed:
            problem = self.problem.overdispersed(c_hat)
            point, converged = problem.finished(self.design.pulled_in(self.theta, 8.0))
            optimum = replace(self.optimum, point=point, converged=converged, rivals=[])
            self._overdispersed[c_hat] = type(self)(problem, optimum)
        return self._overdispersed[c_hat]

    @cached_property
    def finest_grid_error(self) -> float:
        """In -2 log L, if the model needed the finest grid. A coarser one was accurate enough."""
        grid = self.design.layout.grid
        is_on_the_finest_grid = grid and not grid.finer()
        return integration_error(self.problem, self.theta) if is_on_the_finest_grid else 0.0

    @cached_property
    def finest_gap_error(self) -> float:
        """The same for the numbers that have gaps."""
        n_nodes = self.design.layout.gap_nodes
        return gap_error(self.problem, self.theta) if n_nodes and not self.problem.can_refine_gaps else 0.0

    @cached_property
    def confounded(self) -> Array:
        """Directions that no amount of data would determine.

        A Hessian of full rank proves that there are none, except with f0, whose binomial term bends a ridge.
        """
        if self.optimum.converged and self.curvature.regular and not self.design.layout.census:
            return np.zeros((self.design.size, 0))
        with progress_bar("Counting the parameters"):
            return self.problem.confounded()

    @cached_property
    def whitening(self) -> Array:
        """A basis in which nearby problems are well scaled."""
        return whitened(self.optimum.point.hessian)

    @property
    def likelihood(self) -> str:
        """Its kind. Only those of one kind can be compared."""
        return self.family._likelihood(self.problem.data)

    @property
    def beta(self) -> Array:
        """The coefficients on the user's columns, arbitrary ones included."""
        return self.design.transform @ self.theta

    @property
    def n_params(self) -> int:
        return self.design.sigmas.stop - self.confounded.shape[1] - int(self.design.is_of_distributions.sum())

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the model's own parameters."""
        slots = [slot for slot in self.design.layout.model_slots if slot.shown]
        rates = [slot.name for slot in slots if len(self.design.structure(slot).cells([])[0][0])]
        return [*rates, SIGMA] if self.design.effects else rates

    @property
    def assumes_shape(self) -> bool:
        """Whether capture has an effect on the animal."""
        capture = self.problem.structure.capture_rates
        return any(effect.on_animal and effect.parameter.name in capture for effect in self.design.effects)

    def coefficients(self) -> dict[str, Quantity]:
        """Each parameter's coefficients, by the name that their draws have."""
        design = self.design
        found = {}
        for name, span in design.spans.items():
            if span.stop > span.start:
                title = f"{name}_coefficients"
                labels = pd.DataFrame({"term": design.predictors[name].names})
                found[title] = Quantity.of_coefficients(title, labels, design.transform[span])
        return found

    def rate(self, name: str, expand: bool | Sequence[str], newdata: Any) -> Quantity:
        """A parameter, its mean, or a rate that the model implies."""
        rate = name if name in self.design.layout else name.removesuffix(MEAN)
        slot = self.design.layout[rate]
        classes = self.design.layout.classes
        extra = full_grid(self.design, slot) if expand is True else list(expand or ())
        if slot.describes:  # it has no time, and the groups only where its formula does
            extra = [
                name
                for name in extra
                if name in self.design.catalogue.individual and name not in self.design.catalogue.incomplete
            ]
        if rate != name:
            return spread.mean(self.design, slot, extra, newdata)
        if slot.parameter.link == MULTINOMIAL:
            return shares.of_states(self.design, slot, extra, newdata)
        cells = labelled_cells(self.design, slot, extra, newdata)
        if name == self.design.layout.class_share and classes > 2:
            return shares.of_classes(name, cells, classes)
        return Quantity(name, cells.labels, slot.parameter.link, cells)
