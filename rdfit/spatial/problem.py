"""A spatial model and its data on one mesh, made ready for the engine."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents, require_trapping
from rdfit.data.views import with_any_values
from rdfit.engine.objective import Objective
from rdfit.engine.rank import null_space
from rdfit.fitting.classes import Classes
from rdfit.fitting.problem import FEWEST_STARTS, Problem
from rdfit.spatial.design import SpatialDesign, spatial_design
from rdfit.spatial.likelihood import AT_ONCE, Arrays, Likelihood, Population
from rdfit.spatial.masks import Mesh
from rdfit.spatial.survey import Survey, masks_of, n_places
from rdfit.spatial.tiles import Tiling
from rdfit.support.arrays import Array

PACKED = ("survey", "tiling")


class SpatialProblem(Problem):
    """`like` is another on a similar mesh, whose shapes it takes so that the same code serves."""

    design: SpatialDesign
    family: Any

    def __init__(
        self, family: Any, data: CaptureData, design: SpatialDesign, mesh: Mesh, like: "SpatialProblem | None" = None
    ) -> None:
        self.family = family
        self.data = data
        self.design = design
        self.mesh = mesh
        self.c_hat = 1.0
        self.likelihood = Likelihood(design.detection, design.detector)
        self.classes = Classes(design) if design.layout.classes > 1 else None
        self._like = like
        if family.mask and like is None:
            family.mask.require_around(require_trapping(contents(data), "mask"))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in PACKED}

    @property
    def grid(self) -> dict[str, Any]:
        return vars(self.mesh)

    @property
    def constant(self) -> float:
        return -self.design.known_loglik

    @property
    def rates_per_step(self) -> Sequence[str]:
        return ()

    @property
    def first_starts(self) -> int:
        return 8 if self.classes else FEWEST_STARTS

    @cached_property
    def survey(self) -> Survey:
        habitat = self.family.mask
        if self._like:
            return Survey(self.design, self.mesh, habitat, self._like.survey.n_points)
        return Survey(self.design, self.mesh, habitat, n_places(masks_of(self.design, self.to_check, habitat)))

    @property
    def to_check(self) -> Mesh:
        return self.mesh.to_check(self.family)

    @property
    def can_check_mask(self) -> bool:
        """The check needs another mask, and a coefficient to move on it."""
        return self.to_check != self.mesh and self.design.size > 0

    @cached_property
    def tiling(self) -> Tiling:
        catch = self.design.catch
        if self._like:
            return Tiling(self.survey, catch, self._like.tiling.sizes, self._like.tiling.per_tile, is_exactly=True)
        return Tiling(self.survey, catch)

    @cached_property
    def objective(self) -> Objective:
        return self.objective_of(self.tiling, self.design.sampled.catch.freq)

    def objective_of(self, tiling: Tiling, freq: Array) -> Objective:
        weight = tiling.weights(freq)
        if "density" in self.design.layout:
            is_population = np.zeros(self.survey.node_rows.shape)
            is_population[self.design.arena_of_kind, self.survey.node_index[:, 0]] = 1.0
            weight = np.append(weight, is_population)
        arrays = Arrays(self.survey.tables, tiling.tiles, weight, tiling.gaps)
        scale = (
            2 if (self._like or self).tiling.tiles.distance.size > AT_ONCE else 1
        )  # better code then repays its compiling
        return Objective(self.likelihood, lambda: [arrays], self.design.size, self.design.width, scale, block=1)

    @cached_property
    def summed(self) -> Objective:
        return self.objective

    def slope(self, theta: Array) -> tuple[float, Array]:
        """The value and the gradient, by the code for the Hessian. So a plain fit compiles nothing else."""
        return self.objective.columns(theta, np.eye(1, self.design.size))[:2]

    def population(self, theta: Array) -> Population:
        return Population(self.design.detection, self.survey.tables, self.design.padded(theta))

    def weighing(self, theta: Array) -> tuple[Array, Array]:
        """For each item of the catch, its animal's log-likelihood, and its chance among that animal's completions."""
        if not self.design.layout.incomplete:
            return np.zeros(len(self.tiling.place)), np.ones(len(self.tiling.place))
        ((loglik, chances),) = self.objective.outputs(theta, "weighing")
        return loglik[self.tiling.place], chances[self.tiling.place]

    def per_hectare(self, theta: Array) -> tuple[Array, Array]:
        """`[item of the catch, period of its arena]`: its place in `[group, period]`, and its part of the density.

        That is N / a, where N is the chance that it was present in the period (Horvitz and Thompson).
        """
        design, kinds, population = self.design, self.design.catch.source, self.population(theta)
        present = (population.numbers[0][:, :, 0] * np.exp(population.log_shares)[:, None]).sum(axis=-1)
        each = np.exp(self.survey.of_rows(np.log(present.transpose(0, 2, 1) / population.area[..., None]), kinds))
        period = self.survey.periods[design.arena_of_kind[kinds]]
        return design.group_of_kind[kinds, None] * design.timeline.n_periods + period, each

    def without_gaps(self) -> "SpatialProblem":
        data = with_any_values(self.data)
        return SpatialProblem(self.family, data, spatial_design(self.family, data), self.mesh, like=self)

    def confounded(self) -> Array:
        """The directions in which no animal's chance changes, at an ordinary point."""
        return null_space(
            [lambda directions: self.objective.scores(self.generic, directions)[1]], [], self.basis_of_rates
        )
