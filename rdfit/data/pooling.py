"""Fewer occasions in each primary period, as remedies for a lack of closure (Kendall 1999).

Positions count among the occasions on which an animal's group was sampled.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.contents import Histories
from rdfit.data.covariates import place_series, series_in
from rdfit.data.histories import MISSED, UNSAMPLED, captured
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, listing

LOST = "the animal was lost on an occasion that would be dropped, so its death would pass for a natural one. Use pool."


def pooled(held: Histories, apart: str) -> Histories:
    """Two occasions in each period: its `"first"` or its `"last"`, and all the others as one."""
    if held.timeline.unsampled_states:
        raise DataError("pool does not suit states that were sampled on different occasions. Use collapse().")
    place, count = _places(held)
    is_second = place > 0 if apart == "first" else (place == count - 1) & (place > 0)
    columns = []
    for period, n_occasions in enumerate(held.timeline.secondary):
        own = held.timeline.occasions(period)
        for part in (~is_second, is_second)[:n_occasions]:
            codes = np.where(part[:, own], held.codes[:, own], UNSAMPLED)
            events = (codes * captured(codes)).max(axis=1)
            columns.append(np.where(events > 0, events, np.where((codes == MISSED).any(axis=1), MISSED, UNSAMPLED)))
    secondary = np.minimum(held.timeline.secondary, 2)
    return _with_occasions(held, np.column_stack(columns), secondary, pd.DataFrame(index=range(len(columns))))


def without_occasions(held: Histories, positions: Sequence[int]) -> Histories:
    """`positions` count from 1, or from -1 at a period's end."""
    timeline = held.timeline
    place, count = _places(held)
    is_dropped = np.isin(place + 1, positions) | np.isin(place - count, positions)
    codes = np.where(is_dropped, UNSAMPLED, held.codes)
    is_left = ~held.unsearched() & ~is_dropped
    is_emptied = (count[:, timeline.starts] > 0) & ~np.logical_or.reduceat(is_left, timeline.starts, axis=1)
    if is_emptied.any():
        periods = listing(timeline.labels[t] for t in np.flatnonzero(is_emptied.any(axis=0)))
        raise DataError(f"That would leave no occasion in period {periods}. Drop fewer.")
    is_kept = is_left.any(axis=0) | ~is_dropped.any(axis=0) | (count == 0).all(axis=0)
    caught = np.logical_or.reduceat(captured(codes), timeline.starts, axis=1)
    is_seen = caught.any(axis=1)
    if not is_seen.any():
        raise DataError("No animal was caught on the occasions that would be left.")
    ends_earlier = is_seen & (last_true(caught) < last_true(held.caught()))
    fates.refuse_rows(held.origin.where, {LOST: (held.freq < 0) & ends_earlier})
    renumbered = timeline.with_occasions_merged(np.where(is_kept, np.cumsum(is_kept) - 1, -1))
    held = replace(held, initial_age=held.ages_in(caught.argmax(axis=1)), timeline=renumbered)
    secondary = np.add.reduceat(is_kept.astype(int), timeline.starts)
    nights = timeline.occasion_covariates[is_kept].reset_index(drop=True)
    return _with_occasions(held, codes[:, is_kept], secondary, nights).take(np.flatnonzero(is_seen))


def _places(held: Histories) -> tuple[Array, Array]:
    """`[row, occasion]`: its place from 0 among the sampled occasions of its period, and how many those are."""
    period = held.timeline.period_of
    searched = held.searched().astype(np.int16)
    count = np.add.reduceat(searched, held.timeline.starts, axis=1)
    place = searched.cumsum(axis=1) - 1 - (count.cumsum(axis=1) - count)[:, period]
    group = held.stratum()[1]
    return place.astype(np.int16)[group], count[:, period].astype(np.int16)[group]


def _with_occasions(held: Histories, codes: Array, secondary: Array, nights: pd.DataFrame) -> Histories:
    """What was recorded by occasion, and has no place among the new ones, is left out with a note."""
    series = series_in(held.covariates)
    stale = [name for name, columns in series.items() if len(columns) > 1 and _runs_by_occasion(held, name, columns)]
    gone = [*stale, *(name for name in held.timeline.occasion_covariates if name not in nights)]
    gone += ["where the captures were"] if held.trapping else []
    notes = [f"{listing(gone)} belonged to the occasions as they were, and is left out."] if gone else []
    timeline = replace(held.timeline, secondary=tuple(secondary.tolist()), occasion_covariates=nights)
    return held.with_codes(
        codes.astype(np.int8),
        covariates=held.covariates.drop(columns=[column for name in stale for column in series[name].values()]),
        timeline=replace(timeline, occasion_labels=None),
        notes=(*held.notes, *notes),
        trapping=None,
    )


def _runs_by_occasion(held: Histories, name: str, columns: dict[int, str]) -> bool:
    try:
        return place_series(name, columns, held.timeline)[0]
    except DataError:  # numbered, but not a series
        return False
