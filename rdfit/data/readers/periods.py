"""Primary periods, their labels and their intervals, from dates or from numbers."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdfit.data.histories import UNSAMPLED
from rdfit.data.readers.dates import iso
from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.sessions import run_lengths
from rdfit.data.timeline import whole_steps
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
YEARS = range(1800, 2200)
OFF_SEASON = 120  # days; a longer gap lies between two seasons


def propose_periods(days: Array) -> list[int] | None:
    """Split at the sharpest jump from gaps of two weeks or less to ones at least three times as long."""
    gaps = np.diff(days)
    sizes = np.unique(gaps)
    jumps = np.where((sizes[:-1] <= 14) & (sizes[1:] >= 5), sizes[1:] / sizes[:-1], 0.0)
    if not len(jumps) or jumps.max() < 3:
        return None
    return np.diff([0, *(np.flatnonzero(gaps > sizes[jumps.argmax()]) + 1), len(days)]).tolist()


def _calendar(days: Array, period: str, year_start: int | None) -> list[Any]:
    """The month of each day, or the year in which its season began."""
    dates = [datetime.date.fromordinal(int(day)) for day in days]
    if period == "month":
        return [f"{date:%Y-%m}" for date in dates]
    return [date.year - (date.month < (year_start or 1)) for date in dates]


def _suggest_years(days: Array, lengths: list[int] | None, reading: Reading) -> None:
    """If the gaps make seasons that the guess has split, say how to get one period a year."""
    seasons = run_lengths(np.cumsum(np.diff(days, prepend=days[0]) > OFF_SEASON).tolist())
    if not 1 < len(seasons) < len(days) or seasons == lengths:
        return
    for month in range(1, 13):
        if run_lengths(_calendar(days, "year", month)) == seasons:
            start = f", year_start={month}" if month > 1 else ""
            return reading.notes.append(
                f"{reading.source}: the dates fall in {len(seasons)} seasons. For one primary period a season, "
                f"give period='year'{start}."
            )


def time_from_days(
    days: Array,
    options: Options,
    reading: Reading,
    secondary: Any = None,
    *,
    names: Sequence[str] | None = None,
    clock: Array | None = None,
    has_years: bool = False,
) -> None:
    """Periods, their labels, and the intervals between their middles, wherever the user gave none.

    Dates that are only partly known have `names` of their own. Whole months have a `clock` on which they are equal.
    """
    reading.dated = True
    labels: list[Any] = list(map(iso, days) if names is None else names)
    by_intervals = (
        options.intervals is not None and options.secondary is None and 0 in list(np.ravel(options.intervals))
    )
    if options.period and (by_intervals or options.secondary is not None or secondary is not None):
        raise reading.fail("period= sets the primary periods, so leave out secondary=, session= and intervals of 0.")
    if by_intervals:
        return  # MARK's intervals say it all
    if options.period:
        calendar = _calendar(days, options.period, options.year_start)
        secondary, labels = run_lengths(calendar), calendar if names is None or has_years else labels
    given = options.secondary if options.secondary is not None else secondary
    lengths = propose_periods(days) if given is None else given
    if lengths is not None and (np.ndim(lengths) != 1 or np.sum(lengths) != len(days) or np.min(lengths) < 1):
        raise reading.fail(
            f"secondary must add up to the {len(days)} trapping days ({listing(labels)}). "
            "If a day had no captures, list all the days with days=."
        )
    periods = np.split(np.arange(len(days)), len(days) if lengths is None else np.cumsum(lengths, dtype=int)[:-1])
    gaps = np.diff([(days if clock is None else clock)[period].mean() for period in periods])
    typical = np.median(gaps) if len(gaps) else 1.0
    unit = options.time_unit or (
        "year" if typical > 300 else "month" if typical > 20 else "week" if typical > 5 else "day"
    )
    if unit not in UNITS:
        raise reading.fail(unknown("time_unit", unit, UNITS))
    labels = [labels[period[0]] for period in periods]
    labels = labels if len(set(labels)) == len(labels) else list(range(1, len(labels) + 1))
    reading.timing = {"secondary": lengths, "intervals": gaps / UNITS[unit], "period_labels": labels}
    if given is None and lengths:
        reading.notes.append(
            f"{reading.source}: the dates suggest {len(lengths)} primary periods, with {listing(lengths, 20)} "
            "occasions. To change that, give secondary=."
        )
    if given is None:
        _suggest_years(days, lengths, reading)
    if options.intervals is None and len(gaps):
        reading.notes.append(
            f"{reading.source}: the intervals are {listing((f'{g:.3g}' for g in gaps / UNITS[unit]), 20)} {unit}s, "
            f"so survival is per {unit}. To change that, give time_unit= or intervals=."
        )


def time_from_numbers(numbers: Array, options: Options, reading: Reading) -> None:
    """Years, or other numbers, that name the periods."""
    gaps = np.diff(numbers)
    reading.timing["period_labels"] = [int(n) if n % 1 == 0 else float(n) for n in numbers]
    if options.intervals is None and (gaps != 1).any():
        reading.timing["intervals"] = gaps
        reading.notes.append(
            f"{reading.source}: the periods are numbered {listing(reading.timing['period_labels'], 20)}, so the "
            f"intervals are {listing((f'{gap:g}' for gap in gaps), 20)}. To change that, give intervals=."
        )


def with_missed_years(codes: Array, options: Options, reading: Reading) -> Array:
    """In a robust design animals move by the period, so a year without a row becomes a period without sampling.

    That is only where the periods are whole years apart, and the user has not laid them out.
    """
    lengths, labels = reading.timing.get("secondary"), reading.timing.get("period_labels")
    is_laid_out = any(given is not None for given in (options.secondary, options.intervals, options.period_labels))
    if is_laid_out or not lengths or max(lengths) == 1 or not labels:
        return codes
    years = [_year(label) for label in labels]
    steps = whole_steps(np.diff(years).tolist()) if np.isfinite(years).all() else ()
    if set(steps) <= {1}:
        return codes
    missed = [(period, later) for period, step in enumerate(steps) for later in range(1, step)]
    names = [_years_after(labels[period], later) for period, later in missed]
    places = [period + 1 for period, _ in missed]
    reading.timing = {
        "secondary": np.insert(lengths, places, 1).tolist(),
        "intervals": np.repeat(np.divide(reading.timing["intervals"], steps), steps),
        "period_labels": np.insert(np.array(labels, object), places, names).tolist(),
    }
    reading.notes.append(
        f"{reading.source}: {listing(names)} has no row, and is read as a period without sampling. For one long "
        "interval instead, give intervals=."
    )
    return np.insert(codes, np.cumsum(lengths)[np.subtract(places, 1)], UNSAMPLED, axis=1)


def _year(label: Any) -> float:
    """A period's label as a time in years, if it is a year or a date."""
    if isinstance(label, str):
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", label)
        return datetime.date.fromisoformat(label).toordinal() / UNITS["year"] if is_date else np.nan
    return label if label in YEARS else np.nan


def _years_after(label: Any, count: int) -> Any:
    return str(int(label[:4]) + count) if isinstance(label, str) else label + count
