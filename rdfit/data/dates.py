"""Dates and years as people write them."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.support.arrays import Array

YEARS = range(1800, 2200)
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
DATE = re.compile(r"X?(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})([ T,]+\d{1,2}:\d\d.*)?", re.I)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
EAST_ASIAN = re.compile(r"(\d{4}) ?[年년.] ?(\d{1,2}) ?[月월.] ?(\d{1,2}) ?[日일号.].*")
PARTIAL = re.compile(r"(?:X?(\d{1,2}|\d{4})[-/._ ]*)?([a-z]{3,9})(?:[-/._' ]*(\d{1,2}|\d{4}))?\.?", re.I)
WINTER = re.compile(r"\D*((?:19|20)\d\d)[-/–](?:19|20)?(\d\d)")
YEAR_FIRST = re.compile(r"\D{0,8}(?P<year>(19|20)\d\d)[-/._ 年]?(?P<month>0[1-9]|1[0-2]|(?<=年)[1-9])月?")
MONTH_FIRST = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>(19|20)\d\d)")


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


def spelled_out(day: int) -> str:
    """With the month's name, so that no order of day and month applies.

    >>> spelled_out(datetime.date(2020, 6, 5).toordinal())
    '5 jun 2020'
    """
    date = datetime.date.fromordinal(day)
    return f"{date.day} {MONTHS[date.month - 1][:3]} {date.year}"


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


def days_of_labels(texts: Sequence[str]) -> tuple[list[Array], str]:
    """Each way in which labels may be days in rising order; and "year" or "month" if they name those.

    >>> days, kind = days_of_labels(["1999/00", "2002/03"])
    >>> np.diff(days[0]), kind
    (array([1096]), 'year')
    """
    winters = [match[1] for text in texts if (match := WINTER.fullmatch(text)) and _follows(*match.groups())]
    years = winters if len(winters) == len(texts) else texts
    named = [date for date in map(partial_date, texts) if date and date.number is not None]
    months = [match for text in texts if (match := YEAR_FIRST.fullmatch(text) or MONTH_FIRST.fullmatch(text))]
    kind, dates = "", list(texts)
    if all(text.isdecimal() and int(text) in YEARS for text in years):
        kind, dates = "year", [f"{year}-01-01" for year in years]
    elif len(months) == len(texts):
        kind, dates = "month", [f"{match['year']}-{match['month']}-01" for match in months]
    elif len(named) == len(texts):
        century = full_years(year for _, year in named if year is not None and year < 100)
        if (np.diff([31 * month + (day or 0) for month, day in named]) > 0).all() and len(century) == len(named):
            dates = [f"2004-{month}-{day}" for month, day in named]
        else:
            kind, dates = "month", [f"{century.get(year or 0, year)}-{month}-01" for month, year in named]
    found = [pd.Series(dates).map(to_days(dates, dayfirst)).to_numpy() for dayfirst in (True, False)]
    return [days for days in found if (np.diff(days) > 0).all()], kind


def _follows(year: str, next_year: str) -> bool:
    return (int(next_year) - int(year)) % 100 == 1
