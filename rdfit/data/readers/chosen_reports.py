"""Deaths and sightings under a `where=` on the time, which chooses the occasions and so the span of the study."""

from contextlib import suppress

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.readers import choosing, occasions, reports
from rdfit.data.readers.cells import MISSING
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError


def within_the_study(
    table: Table, times: occasions.Columns, animals: choosing.Animals, is_in_time: Array, *, sets_until: bool
) -> Array:
    """Correct `is_in_time`, the rows whose time is chosen, for the reports.

    The time between two chosen occasions counts as open for reports, so its reports stay. The reports of an animal
    whose captures until then are all left out go with them. With `sets_until`, reports end where the chosen time does.
    """
    if is_in_time.all() or not is_in_time.any() or not animals.is_report.any():
        return is_in_time
    time, is_dated = _times(table, times)
    if not np.isfinite(time[is_in_time]).any():
        return is_in_time
    first, last = np.nanmin(time[is_in_time]), np.nanmax(time[is_in_time])
    is_capture, ids = ~animals.is_report, pd.Series(animals.ids)

    def follows_a_capture(among: Array) -> Array:
        return time >= ids.map(pd.Series(time)[among].groupby(ids[among]).min()).to_numpy(float)

    is_orphan = follows_a_capture(is_capture) & ~follows_a_capture(is_capture & is_in_time)
    is_between = animals.is_report & ~is_in_time & ~is_orphan & (first < time) & (time < last)
    table.reading.note(table.rows[is_between], "the report lies between the times that where= chooses, so it stays.")
    if sets_until and is_dated and (animals.is_report & (time > last)).any() and table.reading.given.intervals is None:
        _end_the_reports(table, times, np.arange(last, time[time > last].min()).astype(int))
    return (is_in_time | is_between) & ~(animals.is_report & is_orphan)


def _times(table: Table, times: occasions.Columns) -> tuple[Array, bool]:
    """Each row's day, or the number of its session or occasion, or NaN; and whether they are days."""
    names = [name for role in ("date", "session", "occasion") for name in times.get(role, ())]
    has_time = ~np.logical_or.reduce([table.cells(name).among(MISSING) for name in names])
    day = occasions.days_of_rows(table, times, has_time) if has_time.any() else None
    if day is not None:
        return np.where(has_time, day, np.nan), True
    codes, levels = table.cells(names[0])
    values = numbers(levels.tolist()).values
    return (values if np.isfinite(values).any() else np.argsort(np.argsort(levels)) + 0.0)[codes], False


def _end_the_reports(table: Table, times: occasions.Columns, days: Array) -> None:
    """`days` run from the last row that is chosen to the day before the next."""
    with suppress(DataError):  # the condition is on a column that does not follow from the date, such as a season
        is_chosen = choosing.chosen_days(table, days, times.get("date") or times.get("occasion") or [], "the reports")
        days = days[: max(np.logical_and.accumulate(is_chosen).sum(), 1)]
    if days[-1] < reports.until_day(table.reading):
        table.reading.settle(until=iso(days[-1]))
        table.reading.say(f"where= ends the reports on {iso(days[-1])}.")
