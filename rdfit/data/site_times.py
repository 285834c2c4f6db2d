"""Which sites keep times of their own, and how many steps each one's intervals have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import clock
from rdfit.data.dates import days_of_labels
from rdfit.data.histories import UNSAMPLED
from rdfit.data.joining import Placed, with_index
from rdfit.data.sites import Sampling, Sites, label_text, rows_in
from rdfit.data.tables import as_frame
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing


def own_intervals(intervals: Mapping[Any, Any], groups: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """From a dictionary by the levels of one column of groups, or by tuples of all: the keys, and `[key, interval]`."""
    labels = [label if isinstance(label, tuple) else (label,) for label in intervals]
    try:
        gaps = np.array(list(intervals.values()), float)
    except (TypeError, ValueError):
        gaps = np.zeros(0)
    if gaps.ndim != 2 or not (np.isfinite(gaps) & (gaps > 0)).all():
        raise DataError("intervals by group must give each the same number of positive times between the periods.")
    for names in [[name] for name in groups] if len(labels[0]) == 1 else [list(groups)]:
        if {len(label) for label in labels} == {len(names)}:
            keys = pd.DataFrame(labels, columns=names)
            if (rows_in(keys, groups) >= 0).all():
                return keys, gaps
    raise DataError(
        f"intervals by group needs a list for each level of a column in groups. It has {listing(intervals)}."
    )


def with_sites(
    timeline: Timeline,
    codes: Array,
    groups: pd.DataFrame,
    known: Sites | None,
    intervals: tuple[pd.DataFrame, Array] | None,
    tables: Mapping[str, Any],
) -> Timeline:
    """`groups` has each history's levels. A site is whatever the log, the intervals or the tables tell apart."""
    keyed = [*([known.keys] if known else []), *([intervals[0]] if intervals else [])]
    for name, given in tables.items():
        table = pd.DataFrame() if given is None or isinstance(given, Placed) else as_frame(name, given)
        keyed += [own for own in [with_index(table, list(groups))] if set(own) & set(groups)]
    if not keyed:
        return timeline
    names = [name for name in groups if any(name in table for table in keyed)]
    is_known = known is not None and set(names) == set(known.keys)
    keys = known.keys if known and is_known else groups[names].drop_duplicates().reset_index(drop=True)
    if known:
        sites = replace(known.take(known.of(keys)), keys=keys)
    else:
        looked = pd.DataFrame(codes != UNSAMPLED).groupby(rows_in(keys, groups)).any().to_numpy()
        sampled = np.logical_or.reduceat(looked, timeline.starts, axis=1)
        sites = Sites(keys, sampled, np.tile(timeline.intervals, (len(keys), 1)))
    if intervals:
        own = rows_in(intervals[0], keys)
        sites = replace(sites, intervals=np.where(own[:, None] < 0, timeline.intervals, intervals[1][own]))
    return replace(timeline, sites=sites)


def timed_by_labels(intervals: Any, labels: Any, sampling: Sampling, *, closing: bool = False) -> tuple[Any, Sampling]:
    """Without intervals, labels that are unevenly spaced years, months or dates give them.

    >>> timed_by_labels(None, [2001, 2002, 2005], Sampling())[0]
    [1.0, 3.0]
    """
    if intervals is not None or sampling.is_measured or np.ndim(labels) != 1 or len(labels) < 3:
        return intervals, sampling
    ways, period = days_of_labels([label_text(label) for label in labels])
    if not any(np.diff(days).max() > 1.5 * np.diff(days).min() for days in ways):
        return intervals, sampling
    gaps = np.diff(ways[0])
    if not np.allclose(gaps, np.diff(ways[-1]), rtol=0.01):
        raise DataError("period_labels could have the day or the month first. Write them as 2020-06-30.")
    unit = clock.suited_unit(float(np.median(gaps)))
    apart = (gaps / clock.DAYS_IN[period]).round() if period else None
    lengths = (gaps if apart is None else apart * clock.DAYS_IN[period]) / clock.DAYS_IN[unit]
    units_apart = None if apart is None else apart.tolist()
    sampling = replace(sampling, is_measured=True, unit=unit, period=period, units_apart=units_apart)
    return [*lengths.tolist(), *[float(lengths.min())] * closing], sampling


def with_steps(timeline: Timeline, steps: bool | clock.StepLength | None, sampling: Sampling) -> Timeline:
    """With the steps that the user's `steps` and the source of the intervals give, and the ages that go with them."""
    if steps is not None and not isinstance(steps, bool | np.bool_ | clock.StepLength):
        raise DataError(f"steps must be True or False; got {steps!r}.")
    lengths = timeline.lengths
    counts = None if steps else _stored(sampling.steps, timeline, sampling)
    ageing = _stored(sampling.ageing, timeline, sampling)
    if counts is None and (steps or sampling.is_measured):
        in_units = _steps_of_units(lengths, sampling)
        step = steps if isinstance(steps, clock.StepLength) else None
        counts = (
            clock.steps_between_visits(lengths, _visited(timeline, sampling), step) if in_units is None else in_units
        )
        if timeline.sites and sampling.site_days is not None and sampling.is_measured and not timeline.closing:
            lengths = clock.in_even_steps(lengths, counts, timeline.sites.sampled)
            timeline = replace(timeline, sites=replace(timeline.sites, intervals=lengths))
        if in_units is not None and sampling.period:
            ageing = in_units * clock.DAYS_IN[sampling.period] / clock.DAYS_IN[sampling.unit]
        elif ageing is None and sampling.is_measured:
            n_between = lengths.shape[1] - (
                timeline.closing and not sampling.ends_with_a_look
            )  # `until` may cut the last
            ageing = lengths.copy()
            ageing[:, :n_between] = clock.whole_ageing(lengths[:, :n_between], counts[:, :n_between], sampling.unit)
    if steps is not None and not steps:
        counts = np.ones((1, lengths.shape[1]), int)
    if ageing is not None and np.allclose(ageing, lengths, rtol=1e-12, atol=0):
        ageing = None
    return replace(timeline, steps=counts, ageing=ageing, unit=sampling.unit)


def _stored(values: Array | None, timeline: Timeline, sampling: Sampling) -> Array | None:
    """`[site or one for all, interval]`, for the timeline's sites."""
    if values is None:
        return None
    n_sites = len(sampling.sites.keys) if sampling.sites else 1
    if values.shape not in ((1, len(timeline.intervals)), (n_sites, len(timeline.intervals))) or not (values > 0).all():
        raise DataError("the stored steps do not suit the intervals.")
    return (
        values[sampling.sites.of(timeline.sites.keys)]
        if len(values) > 1 and sampling.sites and timeline.sites
        else values
    )


def _visited(timeline: Timeline, sampling: Sampling) -> Array:
    """`[site, period]`: where a site's time was measured. The end of the last reports is no visit."""
    visited = np.ones((len(timeline.lengths), timeline.n_periods), bool)
    if timeline.sites and sampling.site_days is not None:
        visited &= timeline.sites.sampled
    visited[:, -1] &= not timeline.closing or sampling.ends_with_a_look
    return visited


def _steps_of_units(lengths: Array, sampling: Sampling) -> Array | None:
    """Where the periods are years, months or weeks. An interval after the last has the nearest whole number."""
    if sampling.units_apart is None:
        return None
    in_unit = clock.DAYS_IN[sampling.unit] / clock.DAYS_IN[sampling.period] if sampling.period else 1
    later = lengths.mean(axis=0)[len(sampling.units_apart) :] * in_unit
    counts = clock.steps_of_whole_units([*sampling.units_apart, *later])
    return None if counts is None else counts[None]
