"""A solved problem, and everything that can be estimated from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np

from rdfit.design.cells import full_grid, labelled_cells
from rdfit.design.records import CAPTURE
from rdfit.design.sample import strata
from rdfit.engine.newton import Curvature, whitened
from rdfit.engine.search import Optimum
from rdfit.families.problem import Problem
from rdfit.families.quantity import Headcount, Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, unknown


class Solution:
    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        self.problem, self.optimum = problem, optimum
        self.family, self.design, self.data = problem.family, problem.design, problem.design.data
        self.theta = optimum.point.theta
        self.loglik = self.family.constant(self.data) - optimum.point.value
        self.curvature = Curvature.of(optimum.point)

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
        return list(dict.fromkeys([*self.parameters, *self.family.derived]))

    @property
    def reported(self) -> list[str]:
        """The parameters, and the derived quantities that every summary shows."""
        main = ["super_population", "abundance", *(["recruitment", "growth"] if self.design.layout.entry else [])]
        return list(dict.fromkeys([*self.parameters, *(name for name in main if name in self.names)]))

    def quantity(self, name: str, *, expand: bool | Sequence[str] = False, newdata: Any = None) -> Quantity:
        """`expand` may also list the further columns by which rows are wanted."""
        if name not in self.names:
            raise ModelError(unknown("parameter", name, self.names))
        layout = self.design.layout
        if name in self.parameters and name != "entry":
            slot = layout[name]
            extra = full_grid(self.design, slot) if expand is True else list(expand or ())
            cells = labelled_cells(self.design, slot, extra, newdata)
            if name == "pi" and layout.classes > 2:
                return _shares(cells, layout.classes)
            return Quantity(name, cells.labels, slot.parameter.link, cells)
        derive: Any = self.family.derived[name]
        if "newdata" in signature(derive).parameters:
            extra = [*self.data.groups, *["time"] * layout.entry] if expand is True else list(expand or ())
            return derive(self, tuple(extra), newdata)
        if newdata is not None:
            raise ModelError(f"{name} belongs to a whole group, so it takes no newdata.")
        return derive(self)

    def implied(self, name: str, newdata: Any) -> Quantity:
        """For every group and period, a rate that the model sets without having it as a parameter."""
        slot = self.design.layout[name]
        if name == "gamma_prime" and not self.design.layout["gamma"].shown:
            raise ModelError("Without emigration nobody is away, so gamma_prime has no value. Leave those models out.")
        cells = labelled_cells(self.design, slot, full_grid(self.design, slot), newdata)
        return Quantity(name, cells.labels, slot.parameter.link, cells)

    def headcount(self, theta: Array) -> Headcount:
        """For `[draw, theta]`: from f0 if the model has it, and otherwise from the capture probabilities."""
        if not self.design.layout.census:
            return self.inflated(theta)
        caught = self.design.census.total.reshape(len(strata(self.design.catalogue)[0]), -1)
        missed = np.exp(self._f0.eta(theta)).reshape(len(theta), *caught.shape)
        return Headcount(caught[None], missed, np.zeros_like(missed))

    @cached_property
    def _f0(self) -> Any:
        return labelled_cells(self.design, self.design.layout["f0"])

    def inflated(self, theta: Array) -> Headcount:
        """Horvitz-Thompson: each animal caught stands for w = 1 / p* animals, with variance w (w - 1)."""
        design = self.design
        relevant = np.array([name in ("p", "pi") for name, _ in design.names], bool)
        relevant |= design.layout.entry or (design.layout.classes > 1 and design.layout.lifelong)
        done: dict[bytes, Array] = {}
        for draw in theta:
            if (key := draw[relevant].tobytes()) not in done:
                done[key] = self._inflate(draw)
        sums = np.array([done[draw[relevant].tobytes()] for draw in theta])
        return Headcount(sums[:, 0], sums[:, 1], sums[:, 2])

    def _inflate(self, theta: Array) -> Array:
        records, (first, group) = self.design.records, strata(self.design.catalogue)
        sums, at = np.zeros((3, len(first), self.data.n_periods)), 0
        if self.design.layout.entry:
            chances = 1 / np.hstack(list(self.problem.objective.outputs(theta, "inflation")))[:, : len(records)]
            new = (records.kind == CAPTURE) & (records.cohort == records.start)
            w, own = 1 / chances[:, new].sum(axis=0), group[records.animal[new]]
            parts = [np.bincount(own, records.weight[new] * x, len(first)) for x in (1, w - 1, w * (w - 1))]
            return np.array(parts)[..., None]
        for chunk in self.problem.objective.outputs(theta, "inflation"):
            part = records.take(slice(at, at := at + chunk.shape[1]))
            w = np.where(part.caught, chunk[:, : len(part)], 1.0)
            member = (group[part.animal] == np.arange(len(first))[:, None]) * part.weight
            with np.errstate(all="ignore"):
                sums += np.einsum("gr,xtr->xgt", member, np.stack([part.caught, w - 1, w * (w - 1)]))
        return sums

    def first_captures(self, theta: Array) -> Array:
        """`[period, group]`: where entry is modelled, the shares of first captures."""
        first = strata(self.design.catalogue)[0]
        at = np.zeros(len(first), int)
        groups = replace(self.design.census, kind=at + CAPTURE, stop=at)
        chances = 1 / np.hstack(list(self.problem.objective_for(groups).outputs(theta, "inflation")))[:, : len(at)]
        return chances / chances.sum(axis=0)

    def resampled_totals(self, theta: Array, rng: np.random.Generator) -> Array:
        """Numbers of animals for draws of theta, with the binomial error that such draws leave out."""
        return self.inflated(theta).drawn(rng)


def _shares(cells: Any, classes: int) -> Quantity:
    """pi for three or more classes, whose predictors are log odds against the last."""
    others = [name for name in cells.labels if name != "mixture"]
    member = cells.labels.groupby(others, sort=False).ngroup().to_numpy() if others else np.zeros(classes - 1, int)
    rows = np.argsort(member, kind="stable").reshape(-1, classes - 1)
    labels = cells.labels.iloc[np.repeat(rows[:, 0], classes)].reset_index(drop=True)
    labels["mixture"] = np.tile(np.arange(classes) + 1, len(rows))

    def function(theta: Array, _: Array) -> Array:
        eta = np.pad(cells.eta(theta)[:, rows], ((0, 0), (0, 0), (0, 1)))
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    return Quantity("pi", labels, "logit", function=function)
