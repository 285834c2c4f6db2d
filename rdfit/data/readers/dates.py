"""Dates as people write them, and the primary periods that they suggest."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdfit.data.readers.cells import as_text
from rdfit.data.readers.options import Options, Reading
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
DATE = re.compile(r"X?(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})([ T,]+\d{1,2}:\d\d.*)?", re.I)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


def to_date(text: str, dayfirst: bool) -> datetime.date | None:
    match = COMPACT.fullmatch(text) or DATE.fullmatch(text)
    if not match:
        return None
    a, b, c = match.group(1, 2, 3)
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    else:
        year, month, day = (c, b, a) if (dayfirst and a.isdigit()) or not b.isdigit() else (c, a, b)
    if len(year) not in (2, 4):
        return None
    try:
        number = int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1
        return datetime.date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 60 else 1900), number, int(day))
    except ValueError:
        return None


def is_date(text: str) -> bool:
    return bool(to_date(text, True) or to_date(text, False))


def day_numbers(texts: Sequence[str], rows: Array, dayfirst: bool | None, reading: Reading) -> Array:
    """Each date as a count of days, or 0 with a problem. The order of day and month must hold for all."""
    different = list(dict.fromkeys(texts))
    ways = {way: {text: to_date(text, way) for text in different} for way in (True, False)}
    only = {way: [text for text in different if ways[way][text] and not ways[not way][text]] for way in ways}
    if dayfirst is None:
        unclear = {text for text in different if ways[True][text] != ways[False][text]}
        if unclear and bool(only[True]) == bool(only[False]):
            cause = f"{only[True][0]} has the day first and {only[False][0]} the month" if only[True] else (
                f"{min(unclear)} could have the day or the month first"
            )  # fmt: skip
            remedy = "Pass dayfirst=True or False (--dayfirst, --monthfirst), or write dates as 2020-06-30."
            reading.problem(rows[[text in unclear for text in texts]], f"{cause}. {remedy}")
            return np.zeros(len(texts), int)
        dayfirst = not only[False]
    number = {text: date.toordinal() if date else 0 for text, date in ways[dayfirst].items()}
    days = np.array([number[text] for text in texts])
    shown = listing((repr(text) for text in different if not number[text]), 3)
    reading.problem(rows[days == 0], f"{shown} is not a date. Write dates as 2020-06-30.")
    return days


def trapping_days(options: Options, reading: Reading) -> Array:
    texts = [as_text(day) for day in ([options.days] if isinstance(options.days, str) else options.days)]
    listed = Reading("The list of days")
    days = day_numbers(texts, np.arange(len(texts)) + 1, options.dayfirst, listed)
    reading.problems += listed.problems
    return np.unique(days)


def iso(day: Any) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()


def propose_periods(days: Array) -> list[int] | None:
    """Split at the sharpest jump from gaps of two weeks or less to ones at least three times as long."""
    gaps = np.diff(days)
    sizes = np.unique(gaps)
    jumps = np.where((sizes[:-1] <= 14) & (sizes[1:] >= 5), sizes[1:] / sizes[:-1], 0.0)
    if not len(jumps) or jumps.max() < 3:
        return None
    return np.diff([0, *(np.flatnonzero(gaps > sizes[jumps.argmax()]) + 1), len(days)]).tolist()


def time_from_days(days: Array, options: Options, reading: Reading, secondary: Any = None) -> None:
    """Periods, their labels, and the intervals between their middles, wherever the user gave none."""
    if options.intervals is not None and options.secondary is None and 0 in list(np.ravel(options.intervals)):
        return  # MARK's intervals say it all
    given = options.secondary if options.secondary is not None else secondary
    lengths = propose_periods(days) if given is None else given
    if lengths is not None and (np.ndim(lengths) != 1 or np.sum(lengths) != len(days) or np.min(lengths) < 1):
        raise reading.fail(
            f"secondary must add up to the {len(days)} trapping days ({listing(map(iso, days))}). "
            "If a day had no captures, list all the days with days=."
        )
    periods = np.split(days, len(days) if lengths is None else np.cumsum(lengths, dtype=int)[:-1])
    gaps = np.diff([period.mean() for period in periods])
    typical = np.median(gaps) if len(gaps) else 1.0
    unit = options.time_unit or (
        "year" if typical > 300 else "month" if typical > 20 else "week" if typical > 5 else "day"
    )
    if unit not in UNITS:
        raise reading.fail(unknown("time_unit", unit, UNITS))
    reading.timing = {
        "secondary": lengths,
        "intervals": gaps / UNITS[unit],
        "period_labels": [iso(p[0]) for p in periods],
    }
    if given is None and lengths:
        reading.notes.append(
            f"{reading.source}: the dates suggest {len(lengths)} primary periods, with {listing(lengths, 20)} "
            "occasions. To change that, give secondary=."
        )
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
