"""Texts that stand for times: dates, months such as 202101 or `Jan-21`, seasons such as 2010/11, and numbers."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.dates import (
    MONTH_FIRST,
    YEAR_FIRST,
    YEARS,
    full_years,
    is_date,
    iso,
    partial_date,
    spelled_out,
    to_days,
)
from rdfit.data.readers.cells import key, shape
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.support.arrays import Array, counts_up, tidy
from rdfit.support.errors import listing

CYCLES = {"month": 12, "week": 52, "y|yr|year": 100, "doy|julian(day)?|dayofyear": 365}
SEASON = re.compile(r"(\D*(?:19|20)(\d\d))[-/–](?:19|20)?(\d\d)")
DAY_AND_MONTH = re.compile(r"^\d\d?[-/. ]+\d\d?[-/., ]+(\d{4}|\d\d)(?=$|[ T,])")
HALF_CONVERTED = (
    "these dates all fall on days up to 12, and later days are typed in another form, so a spreadsheet may have "
    "exchanged day and month."
)


class Times(NamedTuple):
    at: Array  # on an even scale, with NaN for a label that has no place in time
    labels: list[Any]
    unit: str = ""  # "day" or "month", on the calendar
    counts: str = ""  # "year", "month" or "week", if the labels are numbers of those
    are_winters: bool = False  # if they are the years in which seasons such as 2015/16 began

    def take(self, places: Array) -> "Times":
        return self._replace(at=self.at[places], labels=[self.labels[place] for place in places])


def on_days(days: Array) -> Times:
    return Times(days, list(map(iso, days)), "day")


def day_numbers(texts: Sequence[str], rows: Array, reading: Reading) -> Array:
    """Each date as a count of days. One order of day and month must hold for all."""
    different, given = list(dict.fromkeys(texts)), reading.given
    ways = {way: to_days(different, way) for way in (True, False)}
    only = {way: [text for text in ways[way] if text not in ways[not way]] for way in ways}
    unclear = [text for text in different if ways[True].get(text) != ways[False].get(text)]
    if given.dayfirst is None and unclear and bool(only[True]) == bool(only[False]):
        cause = f"{unclear[0]} could have the day or the month first"
        cause = f"{only[True][0]} has the day first and {only[False][0]} the month" if only[True] else cause
        if only[True]:
            raise reading.fail(f"{cause}. Write them in one way, such as 2020-06-30.", rows[np.isin(texts, unclear)])
        answers = [answer("if the day is first", dayfirst=True), answer("if the month is first", dayfirst=False)]
        usual_gap = {way: np.median(np.diff(np.unique([0, *days.values()]))) for way, days in ways.items()}
        answers = answers if usual_gap[True] <= usual_gap[False] else answers[::-1]
        raise reading.ask(f"{cause}.", *answers, rows=rows[np.isin(texts, unclear)])
    days = ways[not only[False] if given.dayfirst is None else given.dayfirst]
    if bad := [text for text in different if text not in days]:
        are_serial = all(re.fullmatch(r"[2-6][0-9]{4}([.,][0-9]+)?", text) for text in bad)
        remedy = "It may be a spreadsheet's serial number: format it as a date." if are_serial else "Write 2020-06-30."
        raise reading.fail(f"{listing(map(repr, bad), 3)} is not a date. {remedy}", rows[np.isin(texts, bad)])
    dates = {text: datetime.date.fromordinal(day) for text, day in days.items()}
    stored = {text: date for text, date in dates.items() if re.match(r"\d{4}-", text)}
    typed = [date.day for text, date in dates.items() if re.match(r"\d\d?[-/. ]+\d\d?\D", text)]
    swappable = {text: date for text, date in stored.items() if date.month != date.day <= 12}
    if given.swapped:
        days |= {text: date.replace(month=date.day, day=date.month).toordinal() for text, date in swappable.items()}
    elif given.swapped is None and swappable and max(date.day for date in stored.values()) <= 12 < min(typed or [0]):
        answers = [answer("if so", swapped=True), answer("if not", swapped=False)]
        raise reading.ask(HALF_CONVERTED, *answers, rows=rows[np.isin(texts, list(swappable))])
    return np.array(list(map(days.get, texts)))


def in_their_own_orders(parts: list[Sequence[str]], rows: list[Array], reading: Reading) -> list[Sequence[str]]:
    """One column of several files. That one has the day first says nothing of another, which `dayfirst=` settles."""
    if sum(any(map(DAY_AND_MONTH.match, part[:200])) for part in parts) < 2:
        return parts
    different = [[text for text in set(part) if DAY_AND_MONTH.match(text) and is_date(text)] for part in parts]
    ways = [{way: to_days(texts, way) for way in (True, False)} for texts in different]
    shown = [{way for way in own if set(own[way]) - set(own[not way])} for own in ways]
    if len({frozenset(own) for own, texts in zip(shown, different, strict=True) if texts}) == 1:
        return parts
    spelled = []
    for part, texts, at, orders in zip(parts, different, rows, shown, strict=True):
        is_typed = np.isin(part, texts)
        given = replace(reading.given, dayfirst=None) if orders else reading.given
        cells = np.array(part, object)
        days: Any = day_numbers(cells[is_typed].tolist(), at[is_typed], Reading(reading.source, given)) if texts else []
        cells[is_typed] = [
            DAY_AND_MONTH.sub(spelled_out(day), text) for text, day in zip(cells[is_typed], days, strict=True)
        ]
        spelled.append(cells.tolist())
    return spelled


def require_past(day: Array, rows: Array, name: str, reading: Reading) -> None:
    """A date in the future is a slip, unless the study is a plan or a simulation."""
    is_future = day > datetime.date.today().toordinal() + 1  # it is tomorrow somewhere
    if is_future.any() and key(name) not in (key(str(ignored)) for ignored in as_list(reading.given.ignore)):
        raise reading.ask(
            f"{name!r} is in the future, as in {iso(day.max())}. Correct any slip.",
            answer("if the dates are meant so", ignore=[name]),
            rows=rows[is_future],
        )


def whole_months(texts: Sequence[str], reading: Reading) -> Array | None:
    """Months since the year 0, if every text gives a month and a year."""
    named = np.array([date[:2] for date in map(partial_date, texts) if date and date.number is not None])
    if len(named) == len(texts) and _are_years(named[:, 0], named[:, 1], texts[0]):
        century = full_years(year for _, year in named.tolist() if year < 100)
        return np.array([12 * century.get(year, year) + month - 1 for month, year in named.tolist()])
    found = [match for text in texts if (match := YEAR_FIRST.fullmatch(text) or MONTH_FIRST.fullmatch(text))]
    if len(found) < len(texts):
        return None
    months = np.array([12 * int(match["year"]) + int(match["month"]) - 1 for match in found])
    year, month = np.divmod(np.unique(months), 12)
    may_be_visits = counts_up(year, month + 1) and month.max() < 11 and len(set(year)) > 1
    if may_be_visits and all(getattr(reading.given, name) is None for name in ("intervals", "time_unit", "period")):
        cause = f"{texts[0]} may be a year and a month, or a year and a visit. For visits, give intervals=."
        raise reading.ask(cause, answer("for months", time_unit="month"))
    return months


def _are_years(month: Array, number: Array, example: str) -> bool:
    """Whether `Jan-21` is a month of 2021 and not a day. The texts are taken to run in order of time."""
    steps = np.diff(12 * number + month)
    suit_days = example[0].isdigit() or ((np.diff(31 * month + number) > 0).all() and (steps >= 12).any())
    return bool(number.min() < 1 or number.max() > 31 or ((steps > 0).all() and not suit_days))


def times_without_years(texts: Sequence[str], reading: Reading) -> Times:
    """Headings such as `14-May` or `June`, which pass into a new year wherever they go back."""
    dates = [date for date in map(partial_date, texts) if date]
    places = [(date.month, date.number or 1) for date in dates]
    passed = np.cumsum([0, *(after <= before for before, after in zip(places, places[1:], strict=False))])
    if len({date.number is None for date in dates}) > 1 or passed[-1] > max(1, len(places) / 2):
        return Times(passed * np.nan, list(texts))
    reading.say(f"the headings have no year, and are taken to run on through {passed[-1] + 1} calendar year(s).")
    if dates[0].number is None:
        return Times(12 * (2001 + passed) + [month - 1 for month, _ in places], list(texts), "month")
    first = 2004 - passed[places.index((2, 29))] if (2, 29) in places else 2001
    full = [f"{first + year}-{month}-{day}" for year, (month, day) in zip(passed, places, strict=True)]
    return Times(np.array([to_days([text], False).get(text, np.nan) for text in full]), list(texts), "day")


def times_of(texts: Sequence[str], heading: str, reading: Reading, *, in_order: bool) -> Times:
    """`in_order` says that the labels stand as someone laid them out, and so probably as time runs."""
    seasons = [SEASON.fullmatch(text) for text in texts]
    if all(season and (int(season[3]) - int(season[2])) % 100 == 1 for season in seasons):
        first_years = [season[1] for season in seasons if season]
        return times_of(first_years, heading, reading, in_order=in_order)._replace(are_winters=True)
    if (months := whole_months(texts, reading)) is not None:
        return Times(months, [f"{month // 12}-{month % 12 + 1:02d}" for month in months], "month")
    named = [str(date.month) for date in map(partial_date, texts) if date and date.number is None]
    if len(named) == len(texts):
        texts, heading = named, "month"
    found = _numbers(texts)
    words = re.findall(r"[^\W\d_]+", f"{heading} {texts[0]}".casefold())
    cycle = next((own for word, own in CYCLES.items() if any(re.fullmatch(word, w) for w in words)), None)
    labels = [tidy(number) if np.isfinite(number) else text for number, text in zip(found, texts, strict=True)]
    counts = (
        "year"
        if all(label in YEARS for label in labels)
        else {12: "month", 52: "week", 100: "year"}.get(cycle or 0, "")
    )
    if len(found) < 2 or (found % 1).any() or found.min() < 0 or found.max() > (cycle or 365):
        return Times(found, labels, counts="" if (found % 1).any() else counts)
    if (years := _across_a_century(found, cycle)) is not None:
        return Times(years, years.tolist(), counts="year")
    return Times(_unwound(found, cycle, in_order, reading), labels, counts=counts)


def _numbers(texts: Sequence[str]) -> Array:
    """Numbers, or labels such as `night 3` that differ only by one. 2.001 is far likelier a year than a time."""
    found, _, doubt = numbers([re.sub(r"^(1)[.,](9\d\d)$|^(2)[.,](0\d\d)$", r"\1\2\3\4", text) for text in texts])
    shapes = {shape(text) for text in texts}
    if len(shapes) == 1 and np.isnan(found).all() and shapes.pop().count("#") == 1:
        return np.array([float(re.findall(r"[0-9]+", text)[0]) for text in texts])
    return found * np.nan if doubt else found


def _across_a_century(found: Array, cycle: int | None) -> Array | None:
    """The full years, if these are years such as 98, 99, 00: by their heading, or as they run on without a break."""
    if cycle not in (None, 100) or found.max() > 99:
        return None
    century = full_years(map(int, found))
    years = np.array([century[int(year)] for year in found])
    steps = np.diff(np.unique(years))
    crossing = np.diff(np.unique(years) // 100) > 0
    runs_on = steps[crossing].sum() <= max(
        steps[~crossing].max(initial=1), np.diff(np.unique(found)).max(initial=0) / 8
    )
    return years if crossing.any() and (cycle == 100 or runs_on) else None


def _unwound(found: Array, cycle: int | None, in_order: bool, reading: Reading) -> Array:
    """Months such as 11, 12, 1 as 11, 12, 13; and so weeks, and days of the year."""
    length = cycle or next(own for own in CYCLES.values() if found.max() <= own)
    across = found.min() + length - found.max()
    for order in (found, found[::-1])[: in_order * (len(found) - 1)]:
        steps = np.diff(order)
        hole = order[0] - order[-1]
        if (steps < 0).sum() == 1 and hole > 0:
            runs_on = across <= min(hole, 3 * steps.max(initial=1))
            if runs_on or cycle in (12, 52, 365):
                return found + length * (found < order[0])
            if hole > 3 * steps.max(initial=1) and reading.given.intervals is None and len(found) > 2:
                return found * np.nan
    may_cross_new_year = cycle in (12, 52, 365) and across < np.diff(np.unique(found)).max(initial=0)
    return found * np.nan if may_cross_new_year and not in_order else found
