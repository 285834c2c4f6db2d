"""Nights that run past midnight, so that one night's captures have two dates."""

import re

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date, iso, spelled_out
from rdfit.data.readers import fate_words, occasions
from rdfit.data.readers.cells import MISSING, key
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array

CLOCK = re.compile(r"(?:^|[ T,])(\d\d?)[:h](\d\d)(?::[\d.]+)? ?(?:([ap])\.?m\.?)?", re.I)
BARE_CLOCK = re.compile(r"(\d?\d?)\.?([0-5]\d)()$")  # 2130 or 21.30, under a heading that says so
TIME_HEADING = re.compile(r"(capture|catch|net)?(time|hour)(of\w+)?|(uhr|fang)?zeit|heure|hora|ora|tijd")
NOON = 12


def join_nights(table: Table, times: occasions.Columns) -> None:
    """With `overnight=True`, a capture before noon gets the date of the evening before."""
    reading, names = table.reading, times.get("date")
    reading.has_nights = bool(names)
    if not names or reading.given.overnight is False:
        return
    hour = _hours(table, names[0])
    if hour is None:
        if reading.given.overnight:
            raise reading.fail("overnight=True needs the time of each capture, as in 21:30, in or beside its date.")
        return
    is_report = fate_words.flagged(table, "dead") | fate_words.flagged(table, "seen")
    is_dated = ~np.logical_or.reduce([table.cells(name).among(MISSING) for name in names]) & ~is_report
    is_timed = is_dated & np.isfinite(hour)
    may_be_nights = (hour[is_timed] < NOON).any() and (hour[is_timed] >= NOON).any()
    day = occasions.days_of_rows(table, times, is_dated) if may_be_nights or reading.given.overnight else None
    if day is None:
        return
    if not reading.given.overnight:
        if _cross_midnight(day[is_timed], hour[is_timed]):
            raise reading.ask(
                "the captures run from the evening to the morning, and the date changes at midnight.",
                answer("if each night is one occasion", overnight=True),
                answer("if each date is", overnight=False),
            )
        return
    reading.require(table.rows[is_dated & ~is_timed], "the time is missing, so it is not clear which night this was.")
    reading.say("a capture before noon belongs to the night that began the day before.")
    _set_dates(table, names, day - (hour < NOON), is_dated)


def _hours(table: Table, date: str) -> Array | None:
    """Of each row, from the date's own cells or else from a column of times."""
    for name in (date, *table.unexplained()):
        codes, levels = table.cells(name)
        is_headed = TIME_HEADING.fullmatch(key(name))
        written = [text for text in levels[:20] if text.lower() not in MISSING]
        clock = BARE_CLOCK.match if is_headed and not any(map(CLOCK.search, written)) else CLOCK.search
        if (
            not written
            or not any(map(clock, written))
            or (name != date and not is_headed and any(map(is_date, written)))
        ):
            continue
        hours = np.array([_hour(clock(text)) for text in levels])
        if np.isfinite(hours[codes]).mean() > 0.5 and len(np.unique(hours[np.isfinite(hours)])) > 1:
            return hours[codes]
    return None


def _hour(time: re.Match[str] | None) -> float:
    if not time or int(time[1] or 0) > 23:
        return np.nan
    hour = int(time[1] or 0)
    return hour % NOON + NOON * (time[3].lower() == "p") if time[3] else hour


def _cross_midnight(day: Array, hour: Array) -> bool:
    """Whether the middle of the day is quiet, and most runs of dates begin in an evening and end in a morning."""
    of_day = pd.Series(hour).groupby(day).agg(["min", "max"])
    is_apart = np.diff(of_day.index) > 1
    begins, ends = of_day["min"][np.append(True, is_apart)], of_day["max"][np.append(is_apart, True)]
    are_nights = ((begins.to_numpy() >= NOON) & (ends.to_numpy() < NOON)).mean()
    has_small_hours = (hour < 5).mean() > 0.02  # without which it takes more to tell nights from two checks a day
    return bool(((hour >= 10) & (hour < 16)).mean() < 0.05 and are_nights > (0.3 if has_small_hours else 0.7))


def _set_dates(table: Table, names: list[str], day: Array, is_dated: Array) -> None:
    """In one column, or in those of the year, the month and the day."""
    days = day[is_dated].tolist()
    parts = (
        [list(map(spelled_out, days))] if len(names) == 1 else zip(*(iso(own).split("-") for own in days), strict=True)
    )
    for name, texts in zip(names, parts, strict=True):
        cells = np.array(table.columns[name], object)
        cells[is_dated] = texts
        table.add(name, cells)
