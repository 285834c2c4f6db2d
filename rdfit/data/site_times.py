"""The timeline of histories whose groups have intervals, or covariates of time, of their own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.histories import UNSAMPLED
from rdfit.data.joining import Placed, is_key, with_index
from rdfit.data.sites import Sampling, Sites, by_site, label_text, rows_in
from rdfit.data.tables import as_frame
from rdfit.data.timeline import Timeline, timed_table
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


def keyed_tables(tables: Mapping[str, Any], groups: pd.DataFrame, sampling: Sampling) -> dict[str, pd.DataFrame]:
    """The tables of time that have to be joined site by site: by a group's column, or by the site's own dates."""
    found: dict[str, pd.DataFrame] = {}
    for name, given in tables.items():
        if given is not None and not isinstance(given, Placed):
            table = with_index(as_frame(name, given), list(groups))
            has_own_days = name == "occasion_covariates" and sampling.site_days is not None
            found |= {name: table} if has_own_days or set(table) & set(groups) else {}
    return found


def with_sites(
    timeline: Timeline,
    codes: Array,
    groups: pd.DataFrame,
    sampling: Sampling,
    intervals: tuple[pd.DataFrame, Array] | None,
    tables: Mapping[str, pd.DataFrame],
) -> Timeline:
    """`groups` has each history's levels. A site is whatever the sampling, intervals or tables tell apart."""
    known = sampling.sites
    keyed = [*tables.values(), *([known.keys] if known else []), *([intervals[0]] if intervals else [])]
    if not keyed:
        return timeline
    names = [name for name in groups if any(name in table for table in keyed)]
    is_known = known is not None and set(names) == set(known.keys)
    keys = known.keys if known and is_known else groups[names].drop_duplicates().reset_index(drop=True)
    logged = known.of(keys) if known else np.zeros(len(keys), int)
    if known:
        sites = replace(known.take(logged), keys=keys)
    else:
        looked = pd.DataFrame(codes != UNSAMPLED).groupby(rows_in(keys, groups)).any().to_numpy()
        sampled = np.logical_or.reduceat(looked, timeline.starts, axis=1)
        sites = Sites(keys, sampled, np.tile(timeline.intervals, (len(keys), 1)))
    if intervals:
        own = rows_in(intervals[0], keys)
        sites = replace(sites, intervals=np.where(own[:, None] < 0, timeline.intervals, intervals[1][own]))
    columns = {
        "period_covariates": {name: values[logged] for name, values in sampling.by_period.items()},
        "occasion_covariates": {name: values[logged] for name, values in sampling.by_occasion.items()},
        "interval_covariates": {},
    }
    days = None if sampling.site_days is None else sampling.site_days[logged]
    has_animals = np.isin(np.arange(len(keys)), sites.of(groups))
    for name, table in tables.items():
        columns[name] |= _joined_by_site(name, table, timeline, sites, has_animals, days, sampling)
    by_name = {name: {own: by_site(values) for own, values in table.items()} for name, table in columns.items()}
    return replace(timeline, sites=sites).with_columns(**by_name)


def _joined_by_site(
    name: str, table: pd.DataFrame, timeline: Timeline, sites: Sites, needed: Array, days: Any, sampling: Sampling
) -> dict[str, Array]:
    """Each column as `[site, time]`. A site needs no row for a time at which it was not sampled."""
    shared = [column for column in sites.keys if column in table]
    texts = table[shared].map(label_text).to_numpy()
    study, unit = timeline.without_closing() if timeline.closing else timeline, name.removesuffix("_covariates")
    choices = timeline.choices(unit, sampling.days)
    parts = []
    for site, labels in enumerate(sites.keys[shared].map(label_text).to_numpy()):
        rows = table[(texts == labels).all(axis=1)].drop(columns=shared)
        if len(rows) == 1 and not any(map(is_key, table)):  # it describes the site at every time
            rows = rows.iloc[[0] * len(choices[0])]
        own = choices if unit != "occasion" or days is None else [days[site], *choices[1:]]
        if unit == "occasion":
            sampled = sites.sampled[site, study.period_of] & pd.notna(list(own[0]))
        else:
            sampled = sites.sampled[site, : len(own[0])]
        try:
            parts.append(_for_times(name, rows, unit, own, sampled) if needed[site] else pd.DataFrame())
        except DataError as error:
            raise DataError(f"For {listing(sites.keys.iloc[site])}: {error}") from None
    stacked = pd.concat([part.reindex(range(len(choices[0]))) for part in parts])
    return {column: values.to_numpy().reshape(len(parts), -1) for column, values in stacked.items()}


def _for_times(name: str, rows: pd.DataFrame, unit: str, choices: list[Any], sampled: Array) -> pd.DataFrame:
    try:
        return timed_table(name, rows, unit, *choices)
    except DataError:
        if sampled.all():
            raise
    some = [np.array(list(labels), object)[sampled].tolist() for labels in choices]
    return timed_table(name, rows, unit, *some).set_axis(np.flatnonzero(sampled))
