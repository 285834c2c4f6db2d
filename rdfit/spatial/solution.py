"""A solved spatial problem, and the density that follows from it."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rdfit.data.trapping import TRAP
from rdfit.design.cells import labelled_cells, new_table
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.totals import NO_CATCH, NOT_SAMPLED
from rdfit.results.inference.nesting import Nesting
from rdfit.results.solution import Solution
from rdfit.spatial.design import SpatialDesign
from rdfit.spatial.nesting import nesting
from rdfit.spatial.problem import SpatialProblem
from rdfit.spatial.weights import DensityWeights
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, unknown
from rdfit.support.labels import numbered

DENSITY, TOTAL_DENSITY = "density", "total_density"
AT_ONE_NODE = 0.6  # of an animal's chance. Up to this, the grid's error in its likelihood is below 0.001


class SpatialSolution(Solution):
    problem: SpatialProblem
    design: SpatialDesign

    @cached_property
    def derived(self) -> dict[str, Any]:
        return {}

    @property
    def reported(self) -> list[str]:
        has_parts = len(self.design.sampled.groups) > len(set(self.design.sampled.grid_of_group))
        return list(
            dict.fromkeys(
                [DENSITY, *[TOTAL_DENSITY] * has_parts, *self.parameters, *self.design.layout.distribution_names]
            )
        )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.reported, TOTAL_DENSITY]))

    @property
    def rates_per_step(self) -> list[str]:
        return []

    def never_reaches(self, name: str) -> bool:
        return False

    @property
    def columns_used(self) -> set[str]:
        return super().columns_used | {TRAP}

    def nested_in(self, general: Self) -> Nesting:
        return nesting(self.problem, general.problem)

    @cached_property
    def _digest(self) -> bytes:
        """Of the traps and the captures, whatever their order."""
        trapping = self.design.sampled.trapping
        row, occasion, trap, times = trapping.detections
        xy = trapping.from_the_corner()  # as they are saved
        traps = pd.DataFrame(np.hstack([xy, trapping.effort]))
        captures = pd.DataFrame(np.column_stack([xy[trap], occasion, times]))
        of_traps, of_captures = (pd.util.hash_pandas_object(own, index=False) for own in (traps, captures))
        return hashlib.sha256(np.sort(of_traps).tobytes() + np.sort(of_captures.groupby(row).sum()).tobytes()).digest()

    def require_same_captures(self, other: Self) -> None:
        if self._digest != other._digest:
            raise ModelError("These fits are to different traps or captures, so their likelihoods cannot be compared.")
        if self.family.mask != other.family.mask:  # type: ignore[attr-defined]
            raise ModelError("These fits are to different habitats, so they cannot be compared. Give them one mask.")

    def require_same_data(self, other: Self) -> None:
        self.require_same_captures(other)
        if self.problem.mesh.mask != other.problem.mesh.mask:
            raise ModelError("These fits have different masks. Give every model the same buffer and spacing, or none.")

    def quantity(self, name: str, *, expand: bool | Sequence[str] = False, newdata: Any = None) -> Quantity:
        if name not in self.names:
            raise ModelError(unknown("parameter", name, self.names))
        if name == DENSITY and name in self.design.layout:
            wanted = [*self.data.groups, *(["session"] if expand and self.design.timeline.n_periods > 1 else [])]
            return self.rate(name, wanted, newdata)
        if name not in (DENSITY, TOTAL_DENSITY):
            return self.rate(name, expand, newdata)
        for column in () if newdata is None else new_table(newdata):
            if column in self._labels or not self.design.catalogue.knows(column):
                raise ModelError(f"{name} has a row for each group and session, so newdata cannot set {column!r}.")
        return self._density if name == DENSITY else self._total

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """Every group in every session."""
        sampled = self.design.sampled
        clock = {"time" if sampled.is_open else "session": list(sampled.timeline.labels)}
        return (
            sampled.groups.merge(pd.DataFrame(clock), how="cross") if sampled.timeline.n_periods > 1 else sampled.groups
        )

    def counted(self, theta: Array) -> tuple[Array, Array]:
        """`[group, period]`: the density, and its variance were the coefficients and every animal's kind known."""
        design, survey = self.design, self.problem.survey
        total, variance = np.zeros((2, *design.sampled.arena_of_group.shape))
        if survey.tables.density:
            log_density = survey.of_rows(survey.tables.density.at(design.padded(theta)), np.arange(len(design.kinds)))
            total[design.group_of_kind, design.period_of_kind] = np.exp(log_density)
            return total, variance
        cell, each = self.problem.per_hectare(theta)
        weight = (np.abs(design.catch.freq) * self.problem.weighing(theta)[1])[:, None]
        np.add.at(total.reshape(-1), cell, weight * each)
        np.add.at(variance.reshape(-1), cell, weight * each**2)
        return total, variance

    @property
    def finest_gap_error(self) -> float:
        return 0.0

    @property
    def has_coarse_gap_grid(self) -> bool:
        """Whether some animal's captures put a number that it lacks nearly all at one node of the grid."""
        completions = self.design.catch.completions
        if completions is None or not self.problem.can_refine_gaps:
            return False
        is_number = [column.levels is None for column in self.design.layout.incomplete]
        return bool(
            (self.problem.weighing(self.theta)[1][completions.was_gap[is_number].any(axis=0)] > AT_ONE_NODE).any()
        )

    @cached_property
    def _density(self) -> Quantity:
        """The number of animals caught is Poisson, so each population has an error of its own."""
        sampled = self.design.sampled
        is_sampled = sampled.arena_of_group >= 0
        group, period = np.indices(is_sampled.shape)
        noise = (group if sampled.is_open else group * is_sampled.shape[1] + period).ravel()
        total, variance = self.counted(self.theta)
        is_derived = DENSITY not in self.design.layout
        has_weights = is_derived and bool(self.design.layout.incomplete)
        weights = DensityWeights(self.problem, self.theta, self.curvature.covariance) if has_weights else None

        def function(thetas: Array, z: Array) -> Array:
            different, which = np.unique(thetas, axis=0, return_inverse=True)
            if weights:
                return _with_errors(
                    np.array(list(map(weights.densities, different)))[which.ravel()], z @ weights.remainder.T
                )
            mean, spread = np.array([self.counted(theta) for theta in different])[which.ravel()].swapaxes(0, 1)
            mean = mean.reshape(len(thetas), -1)
            if not is_derived:
                return mean
            cv = np.sqrt(spread.reshape(mean.shape)) / np.where(mean > 0, mean, 1.0)
            return _with_errors(mean, cv * z[:, noise])

        return Quantity(
            DENSITY,
            self._labels,
            "log",
            function=function,
            blank=(total == 0).ravel(),
            n_noises=total.size if weights else int(noise.max() + 1) * is_derived,
            unit=float(variance.sum() / total.sum()) if is_derived else min(float(total.max()), 1.0),
            reasons=np.select([~is_sampled, total == 0], [NOT_SAMPLED, NO_CATCH], "").ravel(),
        )

    @cached_property
    def _total(self) -> Quantity:
        """Of all the groups on a grid. One without a catch adds its estimate of 0."""
        parts = self._density
        sampled = self.design.sampled
        shown = [name for name in parts.labels if name == sampled.trapping.grid or name not in sampled.groups]
        place = numbered(parts.labels, shown)
        member = place[:, None] == np.arange(place.max() + 1)
        is_empty = ~(~np.asarray(parts.blank) @ member)
        first = member.argmax(axis=0)
        return Quantity(
            TOTAL_DENSITY,
            parts.labels[shown].iloc[first].reset_index(drop=True),
            "log",
            function=lambda thetas, z: parts.values(thetas, z) @ member,
            blank=is_empty,
            n_noises=parts.n_noises,
            unit=parts.unit,
            reasons=np.where(is_empty, np.asarray(parts.reasons)[first], ""),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in ("_density", "_total")}

    def range_of(self, name: str) -> tuple[float, float]:
        """A rate's least and greatest value on its link scale, over the animals, occasions, traps and classes."""
        predictor = self.design.predictors[name]
        values = predictor.sample @ self.theta[self.design.spans[name]] + predictor.sample_offset
        cells = labelled_cells(self.design, self.design.layout[name])
        values = np.append(values, cells.offset[~cells.free])
        return float(values.min()), float(values.max())


def _with_errors(density: Array, relative: Array) -> Array:
    """Wilson and Hilferty's form of a Poisson error."""
    return density * (1 + relative / 3).clip(0) ** 3
