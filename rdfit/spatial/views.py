"""The data as a spatial model sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents, require_trapping
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.readers.roles import changes
from rdfit.data.schemes import Scheme, require_order
from rdfit.data.sites import rows_in
from rdfit.data.trapping import Detections, Trapping
from rdfit.data.views import as_closed, holding, without_states
from rdfit.design.completions import Completions
from rdfit.support.arrays import Array, distinct, frozen, last_true
from rdfit.support.errors import DataError
from rdfit.support.labels import numbered


class Catch(NamedTuple):
    """Some animals and their detections: those of the data, or of a replicate."""

    source: Array  # the row of the view that has each one's covariates
    freq: Array  # negative if it was not released
    detections: Detections
    values: Mapping[str, Array] | None = None  # as in `Records`, of any incomplete columns that were drawn anew
    # If it has an item for each completion of an animal, those. `source` is then among the design's kinds
    completions: Completions | None = None


class Arena(NamedTuple):
    """One population's traps: a grid in one session or, in a robust design, in them all."""

    grid: int
    periods: tuple[int, ...]
    traps: Array


@dataclass(frozen=True)
class AtTraps(Scheme):
    is_open: bool
    is_full: bool

    no_expected_counts = "Nearly every animal's traps and occasions are its own, so there are no expected counts."

    def view(self, data: CaptureData, family: str) -> CaptureData:
        require_trapping(contents(data), family)
        return contents(data).memo(self, lambda: self._view(cast(Encounters, without_states(data)), family))

    def _view(self, data: Encounters, family: str) -> Encounters:
        if self.is_open:
            _require_returns(data, family)
            return data
        data = data if contents(data).timeline.declared else as_closed(data)
        held = _one_session_a_row(contents(data))
        return holding(data, _with_stand_ins(held) if self.is_full else held)

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        """The animals, as in secr and openCR. Unless they are followed, they count in each session."""
        return view.n_animals


def _require_returns(data: Encounters, family: str) -> None:
    require_order(data)
    held = contents(data)
    if not held.timeline.declared or data.n_periods < 2:
        raise DataError(f"{family} needs several primary periods. Read the data with session= or secondary=.")
    if not held.counts().marked.any():
        raise DataError(f"No animal was caught in two periods, so {family} cannot estimate survival. Fit Spatial.")


def _one_session_a_row(held: Histories) -> Histories:
    """An id in two sessions is two animals, each with that session's covariates."""
    trapping = require_trapping(held, "")
    timeline = held.timeline
    if timeline.n_periods == 1:
        return held
    found = trapping.detections
    first, visit = distinct([found.row, timeline.period_of[found.occasion]])
    row = found.row[first]
    period = timeline.period_of[found.occasion[first]]
    part = replace(held, trapping=None).take(row)
    codes = np.where(timeline.period_of == period[:, None], part.codes, np.int8(UNSAMPLED))
    is_last = last_true(held.caught())[row] == period
    faults = held.origin.faults
    own = {name: column.iloc[first].array for name, column in trapping.by_session.items() if name in faults}
    return replace(
        part,
        codes=frozen(codes),
        freq=frozen(np.where(is_last, part.freq, np.abs(part.freq))),
        covariates=part.covariates.assign(**own),
        origin=replace(part.origin, faults={name: fault for name, fault in faults.items() if name not in own}),
        trapping=replace(trapping, detections=found._replace(row=visit)),
    )


def populations(held: Histories) -> tuple[pd.DataFrame, Array]:
    """Every group on every grid, whether or not any was caught there; and each one's grid."""
    trapping = require_trapping(held, "")
    groups = held.all_groups()[0]
    if not trapping.grid:
        return groups, np.zeros(len(groups), int)
    grids = pd.DataFrame({trapping.grid: trapping.grids[1].tolist()})
    place = numbered(groups, [trapping.grid])
    of_grids = [name for name in groups if name != trapping.grid and place.max() and not changes(groups[name], place)]
    described = groups[[trapping.grid, *of_grids]].drop_duplicates().astype({trapping.grid: grids[trapping.grid].dtype})
    table = grids.assign(_grid=grids.index).merge(described, how="left", on=trapping.grid)
    others = groups.drop(columns=[trapping.grid, *of_grids]).drop_duplicates()
    table = table.merge(others, how="cross") if others.shape[1] else table
    return table[list(groups)], table["_grid"].to_numpy()


def _with_stand_ins(held: Histories) -> Histories:
    """With a row that has no weight wherever a group was looked for in a session, and none of it was caught."""
    trapping = require_trapping(held, "")
    timeline = held.timeline
    groups, grid = populations(held)
    is_missing = np.logical_or.reduceat(trapping.is_open, timeline.starts, axis=1)[grid]
    of_row = rows_in(groups, held.covariates)
    is_missing[of_row[of_row >= 0], held.caught().argmax(axis=1)[of_row >= 0]] = False
    group, period = np.nonzero(is_missing)
    if not len(group):
        return held
    is_open = trapping.is_open[grid[group]] & (timeline.period_of == period[:, None])
    codes = np.where(is_open, MISSED, UNSAMPLED).astype(np.int8)
    codes[np.arange(len(codes)), is_open.argmax(axis=1)] = CAUGHT
    described = _of_groups(held, groups, grid).iloc[group]
    more = replace(held, trapping=None).take(np.append(np.arange(len(held.freq)), 0 * group))
    return replace(
        more,
        codes=frozen(np.vstack([held.codes, codes])),
        freq=frozen(np.append(held.freq, 0.0 * group)),
        covariates=pd.concat([held.covariates, described], ignore_index=True),
        trapping=trapping,
    )


def _of_groups(held: Histories, groups: pd.DataFrame, grid: Array) -> pd.DataFrame:
    """What is known of each group: from the table of traps, or from animals that share its levels."""
    trapping = require_trapping(held, "")
    table = held.covariates
    known = groups.copy()
    for name in table.columns.difference(list(groups)):
        deciding = ([own] for own in groups if not changes(table[name], table[own]))
        by = next(deciding, list(groups))
        first = table.drop_duplicates(by) if by else table[:1]
        row = rows_in(first[by], groups)
        known[name] = first[name].iloc[row].reset_index(drop=True).where(row >= 0)
        if name in trapping.traps:
            known[name] = trapping.traps[name].groupby(trapping.grids[0]).first().to_numpy()[grid]
    return known


class Sampled:
    """A view's arenas, and its catch."""

    def __init__(self, view: CaptureData, is_open: bool) -> None:
        self.held = held = contents(cast(Encounters, view))
        self.trapping: Trapping = require_trapping(held, "")
        self.timeline = timeline = held.timeline
        self.is_open = is_open
        self.catch = Catch(np.arange(len(held.freq)), held.freq, self.trapping.detections)
        grid, labels = self.trapping.grids
        every = tuple(range(timeline.n_periods))
        was_open = np.add.reduceat(self.trapping.effort, timeline.starts, axis=1) > 0
        self.arenas: list[Arena] = []
        number = np.full((len(labels), len(every)), -1)
        for own in range(len(labels)):
            for periods in [every] if is_open else [(period,) for period in every]:
                traps = np.flatnonzero((grid == own) & was_open[:, periods].any(axis=1))
                if len(traps):
                    number[own, periods] = len(self.arenas)
                    self.arenas.append(Arena(own, periods, traps))
        self.groups, self.grid_of_group = populations(held)
        self.period_of_row = held.caught().argmax(axis=1)
        self.arena_of_group = number[self.grid_of_group]  # [group, period]
        rows = self.catch.source
        self.grid_of_row = self.grid_of_group[self.group_of(rows, dict.fromkeys(held.groups, 0 * rows))]
        self.arena_of_row = number[self.grid_of_row, self.period_of_row]

    def group_of(self, rows: Array, levels: Mapping[str, Array]) -> Array:
        """Of some rows, given the position of their `levels` in each group that has gaps."""
        return rows_in(self.groups, self.held.all_groups()[0])[self.held.among_all_groups(rows, levels)]

    @cached_property
    def spread(self) -> float:
        """The pooled standard deviation of each animal's captures along either axis, in metres."""
        row, _, trap, times = found = self.catch.detections
        xy = self.trapping.xy
        count = np.bincount(row, times)
        squares = times @ np.square(xy[trap] - found.mean_places(xy, len(count))[row]).sum(axis=1)
        return float(np.sqrt(squares / (2 * max((count - 1).clip(0).sum(), 1))))
