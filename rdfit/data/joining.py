"""Tables of covariates that say which time each row belongs to."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN
from rdfit.data.dates import WINTER, YEAR_FIRST, YEARS, full_years, is_date, iso, partial_date, to_days
from rdfit.data.tables import CLOCK_NAMES, as_frame, plain
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing

COUNTERS = ("session", "period", "primary", "time", "interval", "occasion", "secondary", "visit", "night")
KEYS = ("year", "season", "date", "month", "week", *COUNTERS, "day")  # from coarse to fine
PRECISIONS = (len("2020-06-30"), len("2020-06"), len("2020"))

Labels = Sequence[Any]


class Placed(dict[str, Any]):
    """Columns that are known to be in the study's order, whatever years they hold."""


class Match(NamedTuple):
    """The `rows` of a `table` that stand for the study's labels."""

    table: pd.DataFrame
    rows: Array
    key: str = ""  # the column that says when each row was, if one does
    times: Labels = ()  # what it says
    width: int = 0  # of the text by which it was joined with the labels; 0 if the rows go by position
    choice: int = 0  # which kind of labels those were


def key_columns(name: str, table: pd.DataFrame) -> dict[str, tuple[str, list[Any]]]:
    """The columns that may say when each row was, from coarse to fine, each with its kind and its times."""
    words = {column: _word(column) for column in table}
    if not any(map(is_key, table)) or not {"year", "date"} & set(words.values()):
        words |= {column: kind for column in table if not is_key(column) and (kind := _kind_of_cells(table, column))}
    return {column: (word, _times(name, table[column])) for word in KEYS for column in table if words[column] == word}


def _kind_of_cells(table: pd.DataFrame, column: str) -> str:
    """Under any heading, a column may have dates, months, winters or a run of years. A year's rain is no run."""
    if len(table) < 2 or table.shape[1] < 2:
        return ""
    sample = [str(plain(value)).strip().removesuffix(".0") for value in table[column].iloc[:: len(table) // 500 + 1]]
    if all(text.isdecimal() and len(text) == 4 and int(text) in YEARS for text in sample):
        gaps = np.diff(np.unique(list(map(int, sample))))
        return "year" if len(gaps) and np.median(gaps) <= 2 and gaps.max() <= 30 else ""
    if all(map(first_year_of_winter, sample)) and not all(map(YEAR_FIRST.fullmatch, sample)):
        return "year"
    is_dated = all(map(is_date, sample)) or (table[column].dtype.kind != "f" and all(map(YEAR_FIRST.fullmatch, sample)))
    return "date" if is_dated else ""


def winters_in(table: pd.DataFrame) -> list[int] | None:
    """The year in which each row's winter began, if a column has one such as 2015/16 for each."""
    for _, column in table.select_dtypes(exclude="number").items():
        texts = list(map(str, column))
        years = [year for text in texts if (year := first_year_of_winter(text))]
        if len(set(years)) == len(texts) > 0 and not all(map(YEAR_FIRST.fullmatch, texts)):
            return years
    return None


def first_year_of_winter(text: str) -> int | None:
    """Of 2015/16."""
    match = WINTER.fullmatch(text)
    return int(match[1]) if match and (int(match[2]) - int(match[1])) % 100 == 1 else None


def joint_dates(keys: dict[str, tuple[str, list[Any]]]) -> tuple[list[str], list[str]] | None:
    """The dates that columns of the year, the month and any day give together, and those columns."""
    column_of = {word: column for column, (word, _) in keys.items()}
    if "year" not in column_of or "month" not in column_of:
        return None
    columns = [column_of[word] for word in ("year", "month", "day") if word in column_of]
    parts = zip(*(keys[column][1] for column in columns), strict=True)
    return ["-".join(map(_two_digits, own)) for own in parts], columns


def _two_digits(part: Any) -> str:
    """A number, or that of a month's name."""
    named = partial_date(part) if isinstance(part, str) else None
    return str(named.month if named else plain(part)).zfill(2)


def matched(name: str, given: Any, *choices: Labels) -> Match:
    """The table's rows for the study's labels, which are the first of the `choices` that it has all of.

    A table that cannot be matched with the labels is put in order of time. One without a key stays as it is.
    """
    table = with_index(as_frame(name, given))
    found_keys = key_columns(name, table)
    keys = {column: times for column, (_, times) in found_keys.items()}
    if joint := joint_dates(found_keys):
        keys = {" and ".join(joint[1]): joint[0]} | keys
    keys |= {
        column: _times(name, table[column])
        for column in table
        if column not in keys and _has_labels(table, column, choices)
    }
    table = table.drop(columns=[column for column in keys if column in CLOCK_NAMES])
    naming = {column: times for column, times in keys.items() if len(set(times)) == len(times)}
    for choice, labels in enumerate(choices):
        for column, times in naming.items():
            if found := _rows(times, labels, found_keys[column][0] if column in found_keys else _word(column)):
                return Match(table, np.array(found[0], int), column, times, found[1], choice)
    for column, times in naming.items():
        if _are_alike(times, choices[0]):
            raise DataError(
                f"{name} has the {column} {listing(times)}, but the study needs a row for each of "
                f"{listing(dict.fromkeys(choices[0]))}. Correct one or the other, or drop {column!r} to match the rows "
                "by position."
            )
    _require_bare(name, table, keys, choices[0])
    years = next((column for column, times in naming.items() if times and all(time in YEARS for time in times)), "")
    return Match(table, np.array(_order(name, keys, len(table)), int), years, naming.get(years, ()))


def _has_labels(table: pd.DataFrame, column: str, choices: Sequence[Labels]) -> bool:
    """Whether a column under any heading has some of the periods' names."""
    if table[column].dtype.kind in "biuf" or table.shape[1] < 2 or table[column].astype(str).duplicated().any():
        return False
    names = {label.casefold() for labels in choices for label in labels if isinstance(label, str)}
    return any(str(value).casefold() in names for value in table[column])


def _require_bare(name: str, table: pd.DataFrame, keys: dict[str, list[Any]], labels: Labels) -> None:
    """Rows go by position only if no column could say when each was."""
    if len(table) < 3 or table.shape[1] < 2 or _ordering(keys):
        return
    months = [_two_digits(time) for column, times in keys.items() if _word(column) == "month" for time in times]
    if months and months == [str(label)[5:7] for label in labels]:
        return
    for column, values in table.items():
        cells = list(map(plain, values))
        is_shuffled = values.dtype.kind in "iuf" and _counts_otherwise(values.to_numpy(float), labels)
        are_names = all(isinstance(cell, str) for cell in cells) and column == table.columns[0]
        could_join = not _only_count(labels) and (are_names or (column in keys and bool(months)))
        if is_shuffled or (could_join and len(set(cells)) == len(cells)):
            raise DataError(
                f"In {name}, {column!r} has {listing(cells, 4)}, which may say when each row was, and does not match "
                f"the study's {listing(dict.fromkeys(labels), 4)}. Add a column 'time' with each row's label."
            )


def _counts_otherwise(numbers: Array, labels: Labels) -> bool:
    """Whether numbers run evenly, as trips or short years do, but out of order or over other years than the labels."""
    gaps = np.diff(np.sort(numbers))
    is_even = len(gaps) > 2 and gaps.min() > 0 and (gaps < 1.02 * gaps.min()).mean() > 0.7
    if not is_even or (len(gaps) < 4 and (numbers % 1).any()):
        return False
    years = [int(str(label)[2:4]) for label in labels] if _are_calendar(labels) else []
    is_shifted = (
        len(set(years)) == len(years)
        and bool(set(years) & set(numbers))
        and numbers[0] not in (1, years[0], years[0] + 1)
    )
    return bool((np.diff(numbers) < 0).any()) or is_shifted


def rows_of_steps(
    match: Match, timeline: Timeline, counts: Array, steps_before: Array, days: Array
) -> tuple[Array, list[Any] | None]:
    """The table's row for each step of one site, or -1; and the time that each should have, if the rows are keyed.

    Args:
        match: The rows of the periods, or of the intervals.
        timeline: The study.
        counts: The site's steps in each interval.
        steps_before: For each step, how many of its interval came before.
        days: The day on which each step begins, and that on which the last ends.
    """
    interval = timeline.clock.interval_of_step
    labels = timeline.labels[: timeline.n_periods - timeline.closing]
    first_rows = match.rows[interval]
    is_by_end = match.choice == 1 and len(match.rows) == len(counts) and match.times[match.rows[0]] != 1
    later = steps_before - (counts[interval] - 1) * is_by_end
    starts = [match.times[row] for row in first_rows] if match.key else []
    are_numbers = all(type(time) is int for time in match.times)
    if not match.key or (match.width and _only_count([match.times[row] for row in match.rows])):
        return first_rows, None
    if not match.width:  # by position, but its years may show that those without a visit have no row
        apart = np.diff([match.times[row] for row in match.rows])
        if not np.array_equal(apart, counts[: len(apart)]):
            return first_rows, None
        wanted = (np.array(starts) + later).tolist()
    elif are_numbers and all(isinstance(label, int | float) for label in labels):
        apart = np.append(np.diff(labels), np.full(int(timeline.closing), -1))
        per_step = (np.where(apart > 0, apart, counts) / counts)[interval]
        wanted = np.floor(np.array(starts) + later * per_step + 1e-6).astype(int).tolist()
        cycle = {"month": 12, "week": 52}.get(_word(match.key), 0)
        wanted = [time if time in match.times or not cycle else (time - 1) % cycle + 1 for time in wanted]
    elif _are_calendar(match.times) and np.isfinite(days).all():
        days_in_step = (np.diff(days[timeline.clock.moment_of_period]) / counts)[interval]
        wanted = _later_dates(
            match, starts, later, counts[interval], days_in_step, days[1:] if is_by_end else days[:-1]
        )
    else:
        return first_rows, None
    width = match.width if not are_numbers else None
    row_of = {str(time)[:width]: row for row, time in enumerate(match.times)}
    rows = np.array([row_of.get(str(time)[:width], -1) for time in wanted])
    return np.where((later == 0) | (first_rows < 0), first_rows, rows), wanted


def _later_dates(
    match: Match, starts: Labels, later: Array, counts: Array, days_in_step: Array, days: Array
) -> list[Any]:
    """The year, month or day of each step, which is so many steps `later` than one of the `starts`."""
    if match.width == PRECISIONS[0]:  # the row that is nearest, within half a step
        held = np.sort([datetime.date.fromisoformat(time).toordinal() for time in match.times])
        days = np.array([datetime.date.fromisoformat(time).toordinal() for time in starts]) + later * days_in_step
        nearest = held[np.searchsorted((held[1:] + held[:-1]) / 2, days)]
        return list(map(iso, np.where(np.abs(nearest - days) < days_in_step / 2, nearest, days.round())))
    months_in_key = 12 if match.width == PRECISIONS[2] else 1
    drift = np.abs(days_in_step / (months_in_key * DAYS_IN["month"]) - 1)  # in rows, with each step
    follows_steps = (drift < 0.3) & (drift * counts < 0.5)
    found: list[Any] = []
    for start, n_steps, day, follows in zip(starts, later.tolist(), days.round(), follows_steps, strict=True):
        text = str(start) if follows or not n_steps else iso(day)
        year, month = divmod(12 * int(text[:4]) + int(text[5:7] or 1) - 1 + follows * n_steps * months_in_key, 12)
        found.append(int(year) if months_in_key == 12 else f"{year}-{month + 1:02d}")
    return found


def is_in_order(table: pd.DataFrame) -> bool:
    """Whether any key of a table runs forward."""
    try:
        return bool((np.diff(matched("", table, range(1, len(table) + 1)).rows) > 0).all())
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
    months = [match for text in texts if (match := YEAR_FIRST.fullmatch(text))]
    if len(months) == len(texts) and not all(map(first_year_of_winter, texts)):
        return [f"{match['year']}-{int(match['month']):02}" for match in months]
    winters = list(map(first_year_of_winter, texts))
    if all(winters) and not all(map(YEAR_FIRST.fullmatch, texts)):
        return winters
    if not all(text.isdecimal() and len(text) < 16 for text in texts):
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


def _rows(times: Labels, labels: Labels, word: str) -> tuple[list[int], int] | None:
    """The row for each label, and the width of the text that matched.

    A date may be matched by its month or its year, where those tell the rows apart.
    """
    if _only_count(labels) and word not in COUNTERS:
        return None
    if _are_calendar(times):
        labels = [
            first_year_of_winter(label) or label if "/" in str(label) or len(str(label)) == 9 else label
            for label in labels
        ]
    if word == "year" and all(label in range(100) for label in labels):
        labels = list(map(full_years(labels).get, labels))
    for width in PRECISIONS if _are_calendar([*times, *labels]) else (None,):
        place = {str(time).casefold()[:width]: row for row, time in enumerate(times)}
        wanted = [str(label).casefold()[:width] for label in labels]
        if len(place) == len(times) and all(label in place for label in wanted):
            return [place[label] for label in wanted], max(map(len, place), default=1)
    return None


def _are_alike(times: Labels, labels: Labels) -> bool:
    """Whether these are times of the same kind as the labels, so that they should have matched."""
    if _only_count(labels) or not times:
        return False
    return _are_calendar([*times, *labels]) or (bool(set(times) & set(labels)) and not _only_count(sorted(times)))


def _ordering(keys: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The keys that put rows in order. A month or a day may wrap round, so it orders nothing."""
    return {
        column: times
        for column, times in keys.items()
        if _are_calendar(times) or (_word(column) in ("year", *COUNTERS) and all(type(time) is int for time in times))
    }


def _order(name: str, keys: dict[str, list[Any]], n_rows: int) -> list[int]:
    """The rows in order of time."""
    ordering = _ordering(keys)
    moments = list(zip(*ordering.values(), strict=True)) or [()] * n_rows
    order = sorted(range(n_rows), key=moments.__getitem__)
    are_dated = any(map(_are_calendar, ordering.values()))
    if len(set(moments)) == n_rows:
        return order
    if are_dated and (np.diff(order) < 0).any():
        raise DataError(f"The rows of {name} are not in order of time, and {listing(ordering)} repeats. Sort them.")
    return list(range(n_rows))
