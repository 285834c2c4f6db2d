"""Where the traps stood, when they were open, and which caught each animal."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.limits import MAX_TRAPS
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import DataError

MULTI, PROXIMITY, COUNT, SINGLE = DETECTORS = ("multi", "proximity", "count", "single")
TRAP = "trap"  # the column of the traps' names; among the columns to keep, all that is known of the traps
PLACE = [TRAP, "x", "y"]
GRID_LABEL = re.compile(r"([A-Za-z][0-9]+)@([0-9]+\.?[0-9]*)")  # the last trap and the spacing, as in J10@15
BLOCK = 256  # traps whose distances are worked out at once


class Detections(NamedTuple):
    """An item for each animal, occasion and trap that had any, in that order."""

    row: Array
    occasion: Array
    trap: Array
    times: Array

    @classmethod
    def counted(cls, row: Array, occasion: Array, trap: Array, times: Array) -> "Detections":
        first, same = distinct([row, occasion, trap])
        return cls(row[first], occasion[first], trap[first], np.bincount(same, times).astype(int))

    def take(self, chosen: Array) -> "Detections":
        return Detections(*(part[chosen] for part in self))

    def mean_places(self, xy: Array, n_rows: int) -> Array:
        """`[row, axis]`, given each trap's place. A row without a detection has 0."""
        totals = np.column_stack([np.bincount(self.row, self.times * axis, n_rows) for axis in xy[self.trap].T])
        return totals / np.bincount(self.row, self.times, n_rows).clip(1)[:, None]


@dataclass(frozen=True, eq=False)
class Trapping:
    detector: str
    traps: pd.DataFrame  # `PLACE`, any `grid`, and covariates. A trap that was moved has a row for each place
    grid: str | None  # the column of separate arrays of traps, which is a group of the animals too
    effort: Array  # [trap, occasion]
    detections: Detections
    by_session: pd.DataFrame  # for each detection, the animal's covariates that change only between sessions
    typed_in: str = "m"  # the unit of the coordinates in the user's table. Here they are metres

    @property
    def fitted_as(self) -> str:
        """The detector whose likelihood serves. Single-catch traps have none of their own."""
        return MULTI if self.detector == SINGLE else self.detector

    @cached_property
    def xy(self) -> Array:
        return self.traps[["x", "y"]].to_numpy(float)

    @cached_property
    def grids(self) -> tuple[Array, Array]:
        """Each trap's grid, and the grids' labels."""
        if self.grid is None:
            return np.zeros(len(self.traps), int), np.array([""], object)
        codes, labels = pd.factorize(self.traps[self.grid])
        return codes, np.array(labels.tolist(), object)

    @cached_property
    def is_open(self) -> Array:
        """`[grid, occasion]`: whether any trap was."""
        grid, labels = self.grids
        return np.array([self.effort[grid == own].any(axis=0) for own in range(len(labels))])

    @cached_property
    def spacing(self) -> float:
        """The median distance to the nearest other station, among the traps that were open together."""
        grid = self.grids[0]
        busiest = [(grid == own) & (self.effort[:, _busiest(self.effort[grid == own])] > 0) for own in np.unique(grid)]
        return trap_spacing([self.xy[own] for own in busiest])

    def from_the_corner(self, *, by_grid: bool = True) -> Array:
        """`xy`, less its least x and y, to a micrometre. Nothing but a user's own mask tells the difference."""
        grid = self.grids[0] * by_grid
        return (self.xy - pd.DataFrame(self.xy).groupby(grid).transform("min").to_numpy()).round(6)

    def of_rows(self, rows: Array, n_rows: int) -> "Trapping":
        """For some different rows of the histories."""
        kept = np.arange(n_rows)[rows]
        new_row = np.full(n_rows, -1)
        new_row[kept] = np.arange(len(kept))
        row = new_row[self.detections.row]
        return self._with(self.detections._replace(row=row), row >= 0)

    def of_occasions(self, occasions: slice) -> "Trapping":
        occasion = self.detections.occasion
        is_within = (occasions.start <= occasion) & (occasion < occasions.stop)
        part = self._with(self.detections._replace(occasion=occasion - occasions.start), is_within)
        return replace(part, effort=self.effort[:, occasions])

    def with_grids_in_use(self) -> "Trapping":
        """Without the grids that have no detection."""
        grid = self.grids[0]
        is_kept = np.isin(grid, grid[self.detections.trap])
        detections = self.detections._replace(trap=(np.cumsum(is_kept) - 1)[self.detections.trap])
        traps = self.traps[is_kept].reset_index(drop=True)
        return replace(self, traps=traps, effort=self.effort[is_kept], detections=detections)

    def with_columns(self, names: Collection[str]) -> "Trapping":
        traps = self.traps[[name for name in self.traps if name in (*PLACE, self.grid) or name in names]]
        return replace(self, traps=traps, by_session=self.by_session[[own for own in self.by_session if own in names]])

    def _with(self, detections: Detections, is_kept: Array) -> "Trapping":
        order = np.flatnonzero(is_kept)[np.argsort(detections.row[is_kept], kind="stable")]
        by_session = self.by_session.iloc[order].reset_index(drop=True)
        return replace(self, detections=detections.take(order), by_session=by_session)

    def trap_table(self, timeline: Timeline) -> pd.DataFrame:
        """As `read` takes it."""
        if not timeline.declared or timeline.n_periods == 1:
            return self.traps.join(_effort_columns(self.effort))
        parts = []
        for period, label in enumerate(timeline.labels):
            effort = self.effort[:, timeline.occasions(period)]
            is_listed = (
                effort.any(axis=1) if effort.any() else ~self.traps.duplicated([TRAP, *filter(None, [self.grid])])
            )
            parts.append(self.traps.assign(session=label).join(_effort_columns(effort))[is_listed])
        return pd.concat(parts, ignore_index=True)

    def describe(self) -> str:
        kind = {MULTI: "multi-catch traps", SINGLE: "single-catch traps"}.get(
            self.detector, f"{self.detector} detectors"
        )
        n_grids = len(self.grids[1])
        where = f" on {n_grids} grids" if n_grids > 1 else ""
        apart = f", about {self.spacing:.3g} m apart" if self.spacing < 1000 else f", about {self.spacing:,.0f} m apart"
        return f"{len(self.traps):,} {kind}{where}{apart if self.spacing else ''}"


def _busiest(effort: Array) -> int:
    return int((effort > 0).sum(axis=0).argmax())


def _effort_columns(effort: Array) -> pd.DataFrame:
    return pd.DataFrame(effort, columns=[f"effort{number + 1}" for number in range(effort.shape[1])])


def distances(one: Array, other: Array) -> Array:
    """`[..., one, other]`, from two arrays of points."""
    across = one[..., :, None, 0] - other[..., None, :, 0]
    along = one[..., :, None, 1] - other[..., None, :, 1]
    return np.sqrt(across * across + along * along)


def trap_spacing(grids: list[Array]) -> float:
    """The median distance to the nearest other station on the same grid, or 0 if there is none."""
    nearest = [np.zeros(0)]
    for xy in grids:
        for start in range(0, len(xy), BLOCK):
            gaps = distances(xy[start : start + BLOCK], xy)
            nearest.append(np.where(gaps > 0, gaps, np.inf).min(axis=1))
    known = np.concatenate(nearest)
    return float(np.median(known[known < np.inf])) if (known < np.inf).any() else 0.0


def trap_grid(last: str, spacing: float) -> pd.DataFrame:
    """A table of traps that are labelled by a letter and a number, from A1 on, for `read` or a `Study`.

    Args:
        last: The label of the far corner. `"J10"` gives 100 traps, with the letters along x.
        spacing: The distance between neighbours, in metres.
    """
    corner = re.fullmatch(r"([A-Z])([1-9][0-9]*)", str(last).strip().upper())
    if not corner:
        raise DataError(f"A grid is given by its last label, such as 'J10', and not by {last!r}.")
    if isinstance(spacing, bool) or not isinstance(spacing, int | float | np.number) or not 0 < spacing < np.inf:
        raise DataError(f"spacing must be the distance between the traps in metres; got {spacing!r}.")
    shape = ord(corner[1]) - ord("A") + 1, int(corner[2])
    require_few_traps(shape[0] * shape[1])
    letter, number = np.indices(shape).reshape(2, -1)
    names = [f"{chr(ord('A') + column)}{row + 1}" for column, row in zip(letter, number, strict=True)]
    return pd.DataFrame({TRAP: names, "x": letter * float(spacing), "y": number * float(spacing)})


def require_few_traps(count: int) -> None:
    if count > MAX_TRAPS:
        raise DataError(f"There are {count:,} traps; the limit is {MAX_TRAPS:,}.")
