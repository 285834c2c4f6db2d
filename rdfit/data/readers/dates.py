"""Dates as people write them."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdfit.data.readers.cells import as_text
from rdfit.data.readers.options import Options, Reading
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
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
    serial = all(re.fullmatch(r"[2-6][0-9]{4}([.,][0-9]+)?", text) for text in different if not number[text])
    remedy = (
        "It looks like a spreadsheet's serial number: format it as a date." if serial else "Write dates as 2020-06-30."
    )
    reading.problem(rows[days == 0], f"{shown} is not a date. {remedy}")
    reading.note(
        rows[[text in swapped for text in texts]] if (swapped := _half_converted(ways[dayfirst])) else [],
        "these dates are stored as dates, and all fall on days up to 12, while the others are text. A spreadsheet that "
        "converted only the dates that it could read will have swapped their day and month. Check them.",
    )
    return days


def _half_converted(dates: dict[str, datetime.date | None]) -> set[str]:
    """The dates that would be wrong if a spreadsheet had read them with day and month the other way round."""
    stored = {text: date for text, date in dates.items() if date and re.match(r"\d{4}-", text)}
    typed = [date for text, date in dates.items() if date and re.match(r"\d\d?[-/. ]+\d\d?\D", text)]
    if not any(date.day > 12 for date in typed) or any(date.day > 12 for date in stored.values()):
        return set()
    return {text for text, date in stored.items() if date.day != date.month}


def trapping_days(options: Options, reading: Reading) -> Array:
    texts = [as_text(day) for day in ([options.days] if isinstance(options.days, str) else options.days)]
    listed = Reading("The list of days")
    days = day_numbers(texts, np.arange(len(texts)) + 1, options.dayfirst, listed)
    reading.problems += listed.problems
    return np.unique(days)


def iso(day: Any) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()
