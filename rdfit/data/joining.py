"""Tables of covariates that say which time each row belongs to."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import YEARS, full_years, iso, to_days
from rdfit.data.tables import CLOCK_NAMES, as_frame, plain
from rdfit.support.errors import DataError, listing

COUNTERS = ("session", "period", "primary", "time", "interval", "occasion", "secondary", "visit", "night")
KEYS = ("year", "season", "date", "month", "week", *COUNTERS, "day")  # from coarse to fine
PRECISIONS = (len("2020-06-30"), len("2020-06"), len("2020"))

Labels = Sequence[Any]


class Placed(dict[str, Any]):
    """Columns that are known to be in the study's order, whatever years they hold."""


def joined(name: str, given: Any, *choices: Labels) -> Any:
    """The table's rows for the study's labels, which are the first of the `choices` that it has all of.

    A table that cannot be matched with the labels is put in order of time. One without a key stays as it is.
    """
    if given is None or isinstance(given, Placed):
        return given
    table = with_index(as_frame(name, given))
    keys = {column: _times(name, table[column]) for word in KEYS for column in table if _word(column) == word}
    table = table.drop(columns=[column for column in keys if column in CLOCK_NAMES])
    naming = {column: times for column, times in keys.items() if len(set(times)) == len(times)}
    for labels in choices:
        for column, times in naming.items():
            if (rows := _rows(times, labels, _word(column))) is not None:
                return table.iloc[rows]
    for column, times in naming.items():
        if _are_alike(times, choices[0]):
            raise DataError(
                f"{name} has the {column} {listing(times)}, but the study needs a row for each of "
                f"{listing(dict.fromkeys(choices[0]))}. Correct one or the other, or drop {column!r} to match the rows "
                "by position."
            )
    return table.iloc[_order(name, keys, len(table))]


def is_in_order(table: pd.DataFrame) -> bool:
    """Whether any key of a table runs forward."""
    try:
        return joined("", table, range(1, len(table) + 1)).index.is_monotonic_increasing
    except DataError:
        return False


def _word(heading: str) -> str:
    """What a heading such as `Trap date` or `yr` calls its column."""
    word = re.sub(r"[\W_]|(?<=[a-z_ .])(id|no|number)$", "", heading.casefold())
    word = re.sub(r"^(trap|trapping|capture|survey|sample|sampling|start|calendar|primary)(?=.)", "", word)
    return "year" if word in ("yr", "years") else word.removesuffix("s")


def is_key(heading: str) -> bool:
    return _word(heading) in KEYS


def with_index(table: pd.DataFrame, groups: Sequence[str] = ()) -> pd.DataFrame:
    """An index is a key if it has a name or holds more than row numbers, which may be left over from sorting."""
    index = table.index
    is_numbering = index.dtype.kind in "iu" and not all(number in YEARS for number in index)
    if any((is_key(str(name)) or name in groups) and name not in table for name in index.names):
        return table.reset_index().rename(columns=str)
    if is_numbering or index.nlevels > 1 or "time" in table:
        return table
    return table.rename_axis("time").reset_index()


def _times(name: str, column: pd.Series) -> list[Any]:
    """Whole numbers, dates in ISO form, or text."""
    texts = [str(plain(value)).strip().removesuffix(".0") for value in column]
    by_day, by_month = (to_days(texts, dayfirst) for dayfirst in (True, False))
    complete = [days for days in (by_day, by_month) if days and len(days) == len(set(texts))]
    if len(complete) == 2 and by_day != by_month:
        raise DataError(f"In {name}, the dates could have the day or the month first. Write them as 2020-06-30.")
    if complete:
        return [iso(complete[0][text]) for text in texts]
    if not all(text.isdecimal() for text in texts):
        return texts
    numbers = list(map(int, texts))
    are_short_years = _word(str(column.name)) == "year" and max(numbers, default=100) < 100
    count_the_years = set(numbers) == set(range(1, len(set(numbers)) + 1))
    century = full_years(numbers) if are_short_years and not count_the_years else {}
    return [century.get(number, number) for number in numbers]


def _are_calendar(times: Labels) -> bool:
    return all(time in YEARS or re.fullmatch(r"(1[89]|2[01])\d\d(-\d\d){0,2}", str(time)) for time in times)


def _only_count(labels: Labels) -> bool:
    return list(labels) == list(range(1, len(labels) + 1))


def _rows(times: Labels, labels: Labels, word: str) -> list[int] | None:
    """The row for each label. A date may be matched by its month or its year, where those tell the rows apart."""
    if _only_count(labels) and word not in COUNTERS:
        return None
    if word == "year" and all(label in range(100) for label in labels):
        labels = list(map(full_years(labels).get, labels))
    for width in PRECISIONS if _are_calendar([*times, *labels]) else (None,):
        place = {str(time).casefold()[:width]: row for row, time in enumerate(times)}
        wanted = [str(label).casefold()[:width] for label in labels]
        if len(place) == len(times) and all(label in place for label in wanted):
            return [place[label] for label in wanted]
    return None


def _are_alike(times: Labels, labels: Labels) -> bool:
    """Whether these are times of the same kind as the labels, so that they should have matched."""
    if _only_count(labels) or not times:
        return False
    return _are_calendar([*times, *labels]) or (bool(set(times) & set(labels)) and not _only_count(sorted(times)))


def _order(name: str, keys: dict[str, list[Any]], n_rows: int) -> list[int]:
    """The rows in order of time. A month or a day may wrap round, so it orders nothing."""
    ordering = {
        column: times
        for column, times in keys.items()
        if _are_calendar(times) or (_word(column) in ("year", *COUNTERS) and all(type(time) is int for time in times))
    }
    moments = list(zip(*ordering.values(), strict=True)) or [()] * n_rows
    order = sorted(range(n_rows), key=moments.__getitem__)
    are_dated = any(map(_are_calendar, ordering.values()))
    if len(set(moments)) == n_rows:
        return order
    if are_dated and (np.diff(order) < 0).any():
        raise DataError(f"The rows of {name} are not in order of time, and {listing(ordering)} repeats. Sort them.")
    return list(range(n_rows))
