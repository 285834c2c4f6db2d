"""Covariates of time, from the user's tables to a value for each period, occasion, interval and step of each site."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN
from rdfit.data.dates import iso
from rdfit.data.joining import (
    Match,
    Placed,
    first_year_of_winter,
    key_columns,
    matched,
    rows_of_steps,
    winters_in,
    with_index,
)
from rdfit.data.site_calendar import Calendar, calendar_of
from rdfit.data.sites import Sampling, by_site, label_text
from rdfit.data.tables import CLOCK_NAMES, as_frame, as_table, require_no_missing_code
from rdfit.data.timeline import Timeline
from rdfit.data.weather import FINER, Weather, days_of
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing

NO_ROW = (
    "{table} has no row for {steps}. Animals lived through that time, though nobody looked. Add the rows, or read the "
    "data with steps=False (--no-steps), which takes each interval whole as MARK does."
)
TOO_FEW_DAYS = (
    "{table} is finer than the periods, so it is averaged over the days between them, and it lacks too many of those "
    "in the step from {steps}. Add the days, or give a table with one row for each period."
)


class Placement(NamedTuple):
    """One table at one site."""

    by_time: pd.DataFrame  # a row for each period, occasion or interval
    in_steps: pd.DataFrame | None = None  # a row for each step, unless `by_time` holds throughout each interval
    on_arrival: pd.DataFrame | None = None  # of a table of periods, at the end of each step
    lacking: tuple[str, Sequence[Any]] = ("", ())  # a message, and the steps that have no values


def with_tables(
    timeline: Timeline, tables: Mapping[str, Any], sampling: Sampling, groups: pd.DataFrame | None = None
) -> Timeline:
    """With the user's `TIME_TABLES`, and any columns of a trapping log. `groups` has the levels of each history."""
    columns: dict[str, dict[str, Any]] = {name: {} for name in tables}
    for name, given in ((name, own) for name, own in tables.items() if own is not None):
        parts = _at_each_site(name, given, timeline, sampling, groups)
        columns[name] = _side_by_side([part.by_time for part in parts])
        timeline = _with_steps(timeline, name, parts)
    for name, logged in (("period_covariates", sampling.by_period), ("occasion_covariates", sampling.by_occasion)):
        if logged:
            assert timeline.sites and sampling.sites
            rows = sampling.sites.of(timeline.sites.keys)
            of_log = {column: by_site(values[rows]) for column, values in logged.items()}
            timeline = timeline.with_columns(**{name: of_log})
    if sampling.in_steps:
        stored = {name: _stored(own, timeline) for name, own in sampling.in_steps.items() if name != "lacking"}
        timeline = timeline.with_step_columns(**stored, lacking=sampling.in_steps["lacking"])
    return timeline.with_columns(**columns)


def _stored(columns: Mapping[str, Any], timeline: Timeline) -> Mapping[str, Any]:
    if any(len(values) != len(timeline.clock.interval_of_step) for values in columns.values()):
        raise DataError("the stored covariates belong to other steps. Leave out steps=, or give the tables again.")
    return columns


def _at_each_site(
    name: str, given: Any, timeline: Timeline, sampling: Sampling, groups: pd.DataFrame | None
) -> list[Placement]:
    """There is just one if nothing tells the sites apart."""
    unit = name.removesuffix("_covariates")
    if isinstance(given, Placed):
        return [Placement(as_table(name, given, len(timeline.choices(unit)[0]), unit))]
    sites = timeline.sites
    table = with_index(as_frame(name, given), [] if groups is None else list(groups))
    shared = [column for column in sites.keys if column in table] if sites else []
    if not sites or not (shared or sampling.site_days is not None or not timeline.clock.is_shared):
        return [_placed(name, table, Weather.of(name, table), calendar_of(timeline, sampling, None))]
    assert groups is not None
    has_animals = np.isin(np.arange(len(sites.keys)), sites.of(groups))
    is_by_site = bool(shared) or (unit == "occasion" and sampling.site_days is not None)
    weather = None if shared else Weather.of(name, table)
    texts = table[shared].map(_site_label).to_numpy()
    parts = {}
    for site in np.flatnonzero(has_animals).tolist():
        calendar = calendar_of(timeline, sampling, site)
        rows = table[(texts == sites.keys[shared].iloc[site].map(_site_label).to_numpy()).all(axis=1)].drop(
            columns=shared
        )
        if (
            is_by_site and len(rows) == 1 and not any(key not in shared for key in key_columns(name, table))
        ):  # it describes the site at every time
            rows = rows.iloc[[0] * len(timeline.choices(unit)[0])]
        try:
            parts[site] = _placed(name, rows, Weather.of(name, rows) if shared else weather, calendar, is_by_site)
        except DataError as error:
            raise DataError(f"For {listing(sites.keys.iloc[site])}: {error}" if is_by_site else str(error)) from None
    return [parts.get(site, next(iter(parts.values()))) for site in range(len(sites.keys))]


def _site_label(label: Any) -> str:
    """A season of nests is named by the year in which it began."""
    return str(first_year_of_winter(label_text(label)) or label_text(label))


def _placed(
    name: str, table: pd.DataFrame, weather: Weather | None, calendar: Calendar, may_skip: bool = False
) -> Placement:
    """With `may_skip`, the table needs no row for a time at which the site was not sampled."""
    timeline, unit = calendar.timeline, name.removesuffix("_covariates")
    is_nightly = unit == "occasion" and max(timeline.secondary) > 1
    winters = winters_in(table)
    if winters and not is_nightly and calendar.has_dates:
        return _by_winter(name, table.set_axis(winters), calendar, unit)
    if weather and not is_nightly:
        own = calendar.by_years() if weather.is_yearly else calendar
        if weather.is_finer_than(own.days_in_step):
            return _averaged(weather, own, unit)
    choices = calendar.choices(unit, table)
    may_skip |= bool(timeline.sites) and list(calendar.labels) != list(timeline.labels)
    try:
        match = matched(name, table, *choices)
        if not is_nightly and timeline.clock.has_long_intervals:
            return _by_step(name, match, calendar, unit)
        return Placement(_checked(name, match.table.iloc[match.rows], len(choices[0]), unit))
    except DataError:
        sampled = _sampled(calendar, unit, choices[0]) if may_skip else np.ones(1, bool)
        if sampled.all():
            raise
    match = matched(name, table, *(np.array(list(labels), object)[sampled].tolist() for labels in choices))
    by_time = _checked(name, match.table.iloc[match.rows], sampled.sum(), unit).set_axis(np.flatnonzero(sampled))
    if is_nightly or not timeline.clock.has_long_intervals:
        return Placement(by_time.reindex(range(len(sampled))))
    rows = np.full(len(sampled), -1)
    rows[sampled] = match.rows
    return _by_step(name, match._replace(rows=rows), calendar, unit)


def _checked(name: str, rows: pd.DataFrame, count: int, unit: str) -> pd.DataFrame:
    table = as_table(name, rows, count, unit)
    require_no_missing_code(name, table)
    return table


def _sampled(calendar: Calendar, unit: str, labels: Sequence[Any]) -> Array:
    assert calendar.timeline.sites
    sampled = calendar.timeline.sites.sampled[calendar.site]
    if unit == "occasion":
        return sampled[calendar.timeline.period_of[: len(labels)]] & pd.notna(list(labels))
    return sampled[: len(labels)]


def _by_step(name: str, match: Match, calendar: Calendar, unit: str) -> Placement:
    """A keyed table has a row for each step. So may a bare one, and otherwise its rows hold throughout an interval."""
    timeline = calendar.timeline
    interval = timeline.clock.interval_of_step
    n_labels = len(timeline.choices(unit)[0])
    first_step = np.append(0, calendar.counts.cumsum())
    n_steps = first_step[-1] + (unit != "interval" and not timeline.closing)
    table = match.table.reset_index(drop=True)
    if not match.width and len(match.rows) == n_steps != n_labels:
        rows = match.rows[first_step[:n_labels]]
        steps, keys = match.rows[first_step[interval] + calendar.steps_before], None
    else:
        rows = match.rows
        as_table(name, table.reindex(rows), n_labels, unit)
        moments = calendar.moments + (days_of(calendar.labels[0])[0] - calendar.middles[0])
        steps, keys = rows_of_steps(match, timeline, calendar.counts, calendar.steps_before, moments)
    require_no_missing_code(name, table.iloc[np.setdiff1d([*rows, *steps], -1)])
    by_time, in_steps = (table.reindex(own).reset_index(drop=True) for own in (rows, steps))
    if keys is not None and match.key in table and table[match.key].dtype.kind in "iu":
        in_steps[match.key] = keys
    lacking = NO_ROW, [] if keys is None else [key for key, row in zip(keys, steps, strict=True) if row < 0]
    if unit == "interval":
        return Placement(_means_of_steps(in_steps, calendar), in_steps, None, lacking)
    is_last = np.diff(interval, append=-1) != 0
    arrivals = np.where(is_last, rows[(interval + 1).clip(max=n_labels - 1)], np.roll(steps, -1))
    return Placement(by_time, in_steps, table.reindex(arrivals).reset_index(drop=True), lacking)


def _by_winter(name: str, table: pd.DataFrame, calendar: Calendar, unit: str) -> Placement:
    """The table's index is the year in which each winter began. A winter has the days from May to April.

    A rate of the intervals takes the winter that a step's first quarter ends in, so that a yearly step from spring to
    spring has the one that it spans.
    """
    require_no_missing_code(name, table)
    table = table.drop(columns=[column for column in table if column in CLOCK_NAMES])
    timeline, moments = calendar.timeline, calendar.moments
    if calendar.days_in_step > DAYS_IN["year"] / FINER:
        table = table.sort_index()
        first, after = (np.array([days_of(f"{year + later}-05")[0] for year in table.index]) for later in (0, 1))
        return _averaged(Weather(name, table.reset_index(drop=True), first, after, False), calendar, unit)
    lead = np.pad(np.diff(moments), (0, 1), "edge") / 4 if unit == "interval" and len(moments) > 1 else 0
    years = calendar.winters(lead)
    of_periods = years[timeline.clock.moment_of_period][: len(timeline.choices(unit)[0])]
    if lacking := [f"{year}/{(year + 1) % 100:02}" for year in np.setdiff1d(of_periods, table.index)]:
        raise DataError(f"{name} has no row for the winter {listing(lacking)}.")
    in_steps, on_arrival, by_time = (
        table.reindex(wanted).reset_index(drop=True) for wanted in (years[:-1], years[1:], of_periods)
    )
    unknown = NO_ROW, np.setdiff1d(years[:-1][calendar.is_taken], table.index).tolist()
    if unit == "interval":
        return Placement(_means_of_steps(in_steps, calendar), in_steps, None, unknown)
    return Placement(by_time, in_steps, on_arrival, unknown)


def _averaged(weather: Weather, calendar: Calendar, unit: str) -> Placement:
    """Over the days of each step, and over the nights of each period."""
    timeline = calendar.timeline
    clock = timeline.clock
    n_steps = len(clock.interval_of_step)
    moments = calendar.moments
    in_steps = weather.means(moments[:-1], moments[1:], np.arange(n_steps), n_steps)
    numbers = in_steps.select_dtypes("number")
    lacks_days = numbers.isna().any(axis=1).to_numpy() & calendar.is_taken
    lacking = TOO_FEW_DAYS, list(map(iso, moments[:-1][lacks_days]))
    if unit == "interval":
        return Placement(_means_of_steps(in_steps, calendar), in_steps, None, lacking)
    period = calendar.visits[0]
    by_period = weather.means(calendar.nights[0], calendar.nights[1], period, timeline.n_periods - timeline.closing)
    # Where nobody came, the nights of a visit would have been like the others.
    half = pd.Series(calendar.nights[1] - calendar.nights[0]).groupby(period).sum().median() / 2
    on_arrival = weather.means(moments[1:] - half, moments[1:] + half, np.arange(n_steps), n_steps)
    missed = np.setdiff1d(np.arange(len(by_period)), period)
    if len(missed):
        middles = calendar.middles[missed]
        by_period = pd.concat(
            [
                by_period.drop(index=missed),
                weather.means(middles - half, middles + half, missed, len(by_period)).loc[missed],
            ]
        ).sort_index()
    ends = (clock.moment_of_period[1:] - 1)[: len(by_period) - 1]
    on_arrival = pd.concat([on_arrival.drop(index=ends), by_period[1:].set_axis(ends)]).sort_index()
    return Placement(by_period, in_steps, on_arrival, lacking)


def _means_of_steps(in_steps: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """For each interval. A label is that of its first step."""
    taken = in_steps[calendar.is_taken]
    interval = calendar.timeline.clock.interval_of_step[calendar.is_taken]
    by_interval = taken[np.diff(interval, prepend=-1) != 0].reset_index(drop=True)
    for name, column in taken.select_dtypes(["number", "bool"]).items():
        means = np.bincount(interval, column.to_numpy(float, na_value=np.nan)) / calendar.counts
        by_interval[name] = by_interval[name] if (means == by_interval[name]).all() else means
    return by_interval


def _side_by_side(tables: list[pd.DataFrame]) -> dict[str, Any]:
    """Each column as it is if the sites agree, and otherwise with a value for each site in every cell."""
    columns = {}
    for name, first in tables[0].items():
        are_alike = all(table[name].equals(first) for table in tables)
        columns[name] = first if are_alike else by_site(np.array([table[name].to_numpy() for table in tables]))
    return columns


def _with_steps(timeline: Timeline, name: str, parts: list[Placement]) -> Timeline:
    """With the columns whose values in the steps are not those of the periods."""
    if all(part.in_steps is None for part in parts):
        return timeline
    interval = timeline.clock.interval_of_step

    def throughout(part: Placement, later: int) -> pd.DataFrame:
        return part.by_time.iloc[(interval + later).clip(max=len(part.by_time) - 1)].reset_index(drop=True)

    in_steps = [throughout(part, 0) if part.in_steps is None else part.in_steps for part in parts]
    changing = [
        column
        for column in parts[0].by_time
        if not all(
            _are_equal(own[column], throughout(part, 0)[column]) for part, own in zip(parts, in_steps, strict=True)
        )
    ]
    lacking = {}
    for message, steps in (part.lacking for part in parts if part.lacking[1]):
        lacking = dict.fromkeys(parts[0].by_time, message.format(table=name, steps=listing(dict.fromkeys(steps))))
    arrivals = {}
    if name != "interval_covariates":
        on_arrival = [throughout(part, 1) if part.on_arrival is None else part.on_arrival for part in parts]
        arrivals = _side_by_side([own[changing] for own in on_arrival])
    return timeline.with_step_columns(_side_by_side([own[changing] for own in in_steps]), arrivals, lacking)


def _are_equal(one: pd.Series, other: pd.Series) -> bool:
    return bool(((one.astype(object) == other.astype(object)) | (one.isna() & other.isna())).all())
