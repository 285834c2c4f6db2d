"""Dates and years as people write them."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

YEARS = range(1800, 2200)
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
DATE = re.compile(r"X?(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})([ T,]+\d{1,2}:\d\d.*)?", re.I)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
EAST_ASIAN = re.compile(r"(\d{4}) ?[年년.] ?(\d{1,2}) ?[月월.] ?(\d{1,2}) ?[日일号.].*")
PARTIAL = re.compile(r"(?:X?(\d{1,2}|\d{4})[-/._ ]*)?([a-z]{3,9})(?:[-/._' ]*(\d{1,2}|\d{4}))?\.?", re.I)


class Partial(NamedTuple):
    month: int
    number: int | None  # a day or a year


def _month(word: str) -> int:
    """From 1, or 0 if no month begins so."""
    return next((number for number, name in enumerate(MONTHS, 1) if name.startswith(word.lower())), 0)


def partial_date(text: str) -> Partial | None:
    """`Jan-21`, `14-May` or `June`."""
    match = PARTIAL.fullmatch(text)
    if not match or not _month(match[2]) or (match[1] and match[3]):
        return None
    return Partial(_month(match[2]), int(match[1] or match[3]) if match[1] or match[3] else None)


def full_years(years: Iterable[int]) -> dict[int, int]:
    """Years of two digits, placed so that they lie close together and none is in the future.

    >>> full_years([98, 99, 0, 1])
    {0: 2000, 1: 2001, 98: 1998, 99: 1999}
    """
    held = sorted(set(years))
    if not held:
        return {}
    last = held[int(np.diff([*held, held[0] + 100]).argmax())]
    now = datetime.date.today().year
    end = now - (now - last) % 100
    return {year: end - (last - year) % 100 for year in held}


def _parts(text: str, dayfirst: bool) -> tuple[int, int, int] | None:
    """The year as it is written, the month and the day."""
    match = COMPACT.fullmatch(text) or EAST_ASIAN.fullmatch(text) or DATE.fullmatch(text)
    if not match:
        return None
    a, b, c = match.group(1, 2, 3)
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif (dayfirst and a.isdigit()) or not b.isdigit():
        year, month, day = c, b, a
    else:
        year, month, day = c, a, b
    try:
        parts = int(year), int(month) if month.isdigit() else _month(month[:3]), int(day)
        datetime.date(parts[0] + 2000 * (len(year) == 2), *parts[1:])
    except ValueError:
        return None
    return parts if len(year) in (2, 4) else None


def is_date(text: str) -> bool:
    return bool(_parts(text, True) or _parts(text, False))


def to_days(texts: Iterable[str], dayfirst: bool) -> dict[str, int]:
    """Each date as a count of days. A text that is no date is left out."""
    found = {text: parts for text in texts if (parts := _parts(text, dayfirst))}
    century = full_years(year for year, _, _ in found.values() if year < 100)
    return {
        text: datetime.date(century.get(year, year), month, 1).toordinal() + day - 1
        for text, (year, month, day) in found.items()
    }


def iso(day: Any) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()
