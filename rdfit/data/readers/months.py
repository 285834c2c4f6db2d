"""Headings that give only part of a date: `Jan-21`, `14-May` or `June`."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.periods import UNITS, time_from_days

NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
HEADING = re.compile(r"(?:X?(\d{1,2}|\d{4})[-/._ ]*)?([a-z]{3,9})(?:[-/._' ]*(\d{1,2}|\d{4}))?\.?", re.I)


class Partial(NamedTuple):
    month: int
    number: int | None  # a day or a year
    leads: bool  # whether the number comes first


def partial_date(heading: str) -> Partial | None:
    match = HEADING.fullmatch(heading)
    months = [number for number, name in enumerate(NAMES, 1) if match and name.startswith(match[2].lower())]
    if not match or not months or (match[1] and match[3]):
        return None
    return Partial(months[0], int(match[1] or match[3]) if match[1] or match[3] else None, bool(match[1]))


def time_from_partial_dates(headings: Sequence[str], row: int, options: Options, reading: Reading) -> list[int]:
    """Set the timing, and return the columns' order in time."""
    dates = [date for heading in headings if (date := partial_date(heading))]
    numbers = [date.number for date in dates if date.number is not None]
    if 0 < len(numbers) < len(dates):
        raise reading.fail(f"in row {row}, only some of the months have a day or a year. Head them all alike.")
    if numbers and _are_years(dates, numbers):
        years = [n if n > 99 else n + (2000 if n < 60 else 1900) for n in numbers]
        months = np.array([12 * year + date.month - 1 for year, date in zip(years, dates, strict=True)])
        if len(set(months)) < len(months):
            raise reading.fail(f"in row {row}, two columns stand for the same month. Head them with full dates.")
        order = np.argsort(months).tolist()
        if order != sorted(order):
            reading.note([row], "the occasions were not in order of time, and have been sorted.")
        reading.note([row], f"{headings[0]!r} is read as a month of {years[0]}. If it is a day, write full dates.")
        _time_from_months(months[order], [f"{m // 12}-{m % 12 + 1:02d}" for m in months[order]], options, reading)
        return order
    places = [(date.month, date.number or 1) for date in dates]
    passed = np.cumsum([0, *(after <= before for before, after in zip(places, places[1:], strict=False))])
    wraps = f", with a new year at {headings[int(np.argmax(passed > 0))]!r}"
    reading.note([row], f"the headings have no year, and are taken as in order of time{wraps * bool(passed[-1])}.")
    if not numbers:
        _time_from_months(12 * (2001 + passed) + [month - 1 for month, _ in places], headings, options, reading)
        return list(range(len(dates)))
    first = 2004 - passed[places.index((2, 29))] if (2, 29) in places else 2001
    try:
        days = [datetime.date(first + year, *place).toordinal() for year, place in zip(passed, places, strict=True)]
    except ValueError as error:
        raise reading.fail(f"in row {row}, a heading is not a day of its month. Write dates as 2020-06-30.") from error
    time_from_days(np.array(days), options, reading, names=headings)
    return list(range(len(dates)))


def _are_years(dates: list[Partial], numbers: list[int]) -> bool:
    """Whether `Jan-21` is a month of 2021 and not a day. The sheet's columns are taken to run in order of time."""
    if not all(1 <= number <= 31 for number in numbers):
        return True
    if dates[0].leads:
        return False
    steps = np.diff([12 * number + date.month for number, date in zip(numbers, dates, strict=True)])
    as_days = np.diff([31 * date.month + number for number, date in zip(numbers, dates, strict=True)])
    return bool((steps > 0).all() and ((steps < 12).all() or not (as_days > 0).all()))


def _time_from_months(months: np.ndarray, names: Sequence[str], options: Options, reading: Reading) -> None:
    days = np.array([datetime.date(month // 12, month % 12 + 1, 1).toordinal() for month in months.tolist()])
    clock, has_years = (months - months[0]) * UNITS["month"], names[0][:4].isdigit()
    time_from_days(days, options, reading, names=names, clock=clock, has_years=has_years)
