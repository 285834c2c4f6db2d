"""When each trap was open, as their table says: by occasion, as a string of digits, by dates, or as an amount."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.histories import require_size
from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers import closures
from rdfit.data.readers.cells import MISSING, NO, YES, as_text, key, shape, word
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import Options, as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

EFFORT = re.compile("(?:effort|usage)([0-9]*)")
MAY_BE_EFFORT = re.compile(
    r".*(effort|usage|days|nights|hours|operat|active|aufwand|tage|jours|nuits|esfuerzo|d[ií]as|noches).*"
)
PROBLEM = re.compile(r"problem\d*(from|to)")  # as camtrapR heads the dates of a failure
SLIPS = 0.05  # the share of the captures that may lie at traps which a column calls closed


class Operation(NamedTuple):
    effort: Array | None = None  # [row, column], NaN where it is blank
    is_by_occasion: bool = False
    days: Array | None = None  # of each column, if those are dated


class Caught(NamedTuple):
    """The captures whose trap is listed."""

    row: Array  # a row of the traps' table with its trap's name
    number: Array | None  # of its occasion, from 0, if the occasions are numbered so
    day: Array | None


def operation_of(table: Table, given: Options, caught: Caught) -> Operation:
    """From the columns that the user has named, or else from those that plainly say so."""
    names = [table.named(name, "operation") for name in as_list(given.operation)] or _plain_columns(table, caught)
    if not names:
        _require_no_amount(table)
        return Operation()
    if _holds_dates(names[0], table):
        return _between_dates(names, table, caught)
    if len(names) == 1 and _is_usage(names[0], table, caught):
        return Operation(_digits(table.take(names[0])), True)
    if len(names) == 2 and (nights := _first_to_last(names, table, caught)) is not None:
        return Operation(nights, True)
    _put_in_numbers(names, table, given)
    effort = np.column_stack([amounts(name, table) for name in names])
    if all(map(is_date, names)) and caught.day is not None:
        days = day_numbers(names, np.full(len(names), table.header_row), table.reading)
        return _on_days(np.nan_to_num(effort[:, np.argsort(days)]), np.sort(days))
    return Operation(effort, len(names) > 1 or key(names[0]) in ("effort1", "usage1"))


def _plain_columns(table: Table, caught: Caught) -> list[str]:
    reading, free = table.reading, table.unexplained()
    numbered = {name: int(match[1] or 0) for name in free if (match := EFFORT.fullmatch(key(name)))}
    if numbered:
        names = sorted(numbered, key=numbered.__getitem__)
        if sorted(numbered.values()) not in ([0], list(range(1, len(names) + 1))):
            raise reading.fail(f"the columns {listing(names)} must be numbered from 1, with one for every occasion.")
        return names
    for run in _families([name for name in free if not _holds_dates(name, table)]):
        _require_no_closing_word(run, table, caught)
    dated = [name for name in free if _holds_dates(name, table)]
    strings = [[name] for name in free if _is_usage(name, table, caught)]
    found = [names for names in (*_runs(free, table), *strings) if _may_be_operation(names, table, caught)]
    if (
        len(dated) > 1
        and (caught.day is not None or any(len(table.cells(name).levels) > 1 for name in dated))
        or dated
        and caught.day is not None
        and _is_within_study(dated[0], table, caught.day)
    ):
        found.append(dated)
    if len(found) == 1 and _is_plain(found[0], table, caught):
        reading.say(f"{listing(map(repr, found[0]), 3)} is read as when each trap was open.")
        return found[0]
    if found:
        all_names = [name for names in found for name in names]
        answers = [answer(f"if {listing(names, 2)} do", operation=names) for names in found]
        if dated in found and caught.day is None:
            cause = "but the captures have no dates. Give those, or a column of effort for each occasion"
            raise reading.ask(
                f"{listing(map(repr, dated))} may say when each trap was open, {cause}.",
                answer("if all were open throughout", ignore=dated),
            )
        raise reading.ask(
            f"{listing(map(repr, all_names), 4)} may say when each trap was open.",
            *answers,
            answer("if not", ignore=all_names),
        )
    return []


def _families(names: list[str]) -> list[list[str]]:
    """Columns that are headed by dates, or alike but for a number, in order."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault("#date" if is_date(name) else shape(name), []).append(name)
    runs = [run for form, run in families.items() if "#" in form and len(run) > 1]
    return [run if is_date(run[0]) else sorted(run, key=_numbers_in) for run in runs]


def _numbers_in(heading: str) -> list[int]:
    return [int(digits[:9]) for digits in re.findall("[0-9]+", heading)]


def _runs(names: list[str], table: Table) -> list[list[str]]:
    """The families of amounts, and any other three or more columns of 0 and 1, such as Mon, Tue and Wed."""
    read = {name: numbers(_as_numbers(name, table)) for name in names}
    are_amounts = {name for name, (values, is_bad, _) in read.items() if not is_bad.any() and not (values < 0).any()}
    families = _families(names)
    alone = [name for name in names if name in are_amounts and not any(name in run for run in families)]
    flags = [name for name in alone if np.isin(read[name].values, (0, 1)).all()]
    return [run for run in families if are_amounts >= set(run)] + [flags] * (len(flags) > 2)


def _require_no_closing_word(run: list[str], table: Table, caught: Caught) -> None:
    """In a column for each occasion, a word such as `zu`, or even a 1, may be the one for a closed trap."""
    cells = np.array([list(map(word, table.columns[name])) for name in run], object).T
    column = _column_of_captures(run, len(run), table, caught)
    words = set(cells.ravel())
    at_captures = set() if column is None else set(cells[caught.row, column])
    has_words = numbers(sorted(words - YES - NO)).bad.any()
    if len(words) > 5 or (column is None and not (has_words and len(words) > 1 and caught.number is None)):
        return
    unused = sorted(words - at_captures - NO - {""}, key=lambda text: (cells == text).sum())
    unused = unused[:1] if column is None else [text for text in unused if (cells == text).mean() * len(column) > 3]
    if unused and (has_words or words <= YES | NO | {""}):
        raise table.reading.ask(
            f"{listing(map(repr, run), 3)} may say when each trap was open.",
            answer(
                f"if it was closed where they have {listing(map(repr, unused))}",
                operation=run,
                unsampled={run[0]: unused},
            ),
            answer("if not", ignore=run),
        )


def _put_in_numbers(names: list[str], table: Table, given: Options) -> None:
    """A word that `unsampled=` has for any of these columns closes a trap in all. Any other word opens it."""
    closed = {text for name in names for text in closures.words_for(name, table, given)}
    table.by_occasion.update(names)
    for name in names if closed else ():
        values = np.full(len(table.rows), np.nan) if closed & YES else _values(name, table)
        table.add(name, map(as_text, np.where(table.cells(name).among(closed), 0.0, np.nan_to_num(values, nan=1.0))))


def _column_of_captures(names: list[str], n_columns: int, table: Table, caught: Caught) -> Array | None:
    """None if the columns cannot be matched with the occasions."""
    column = caught.number
    if caught.day is not None and is_date(names[0]):
        days = day_numbers(names, np.full(len(names), table.header_row), table.reading)
        table.reading.require([table.header_row] * (len(set(days)) < len(days)), "two columns have the same date.")
        column = pd.Index(days).get_indexer(caught.day)
    elif caught.day is not None and len(np.unique(caught.day)) == n_columns:
        column = np.unique(caught.day, return_inverse=True)[1]
    return None if column is None or not len(column) or column.min() < 0 or column.max() >= n_columns else column


def _share_at_closed(names: list[str], table: Table, caught: Caught) -> float | None:
    """Of the captures, by these columns. None if they cannot be matched with the occasions."""
    is_usage = len(names) == 1
    effort = _digits(table.columns[names[0]]) if is_usage else np.column_stack([_values(name, table) for name in names])
    column = _column_of_captures(names, effort.shape[1], table, caught)
    return None if column is None else float((np.nan_to_num(effort[caught.row, column]) == 0).mean())


def _may_be_operation(names: list[str], table: Table, caught: Caught) -> bool:
    """Dummy columns of a habitat are too few for the occasions, or have many captures at their zeros."""
    share = _share_at_closed(names, table, caught)
    are_too_few = caught.number is not None and 1 < len(names) <= caught.number.max(initial=0)
    has_sessions = any("session" in key(name) for name in table.columns)
    return not are_too_few and (share is None or share <= 2 * SLIPS or has_sessions)


def _is_plain(names: list[str], table: Table, caught: Caught) -> bool:
    if _holds_dates(names[0], table):
        return (
            caught.day is not None
            and len(names) > 1
            and all(PROBLEM.fullmatch(key(name)) for name in names[2:])
            and _covers(names, table, caught)
        )
    share = _share_at_closed(names, table, caught)
    is_binary = len(names) == 1 or all(np.isin(np.nan_to_num(_values(name, table)), (0, 1)).all() for name in names)
    is_numbered = len(names) == 1 or bool(_numbers_in(names[0]))
    return share is not None and share <= SLIPS and is_binary and is_numbered


def _is_within_study(name: str, table: Table, day: Array) -> bool:
    days = _days(name, table)
    return bool(((days > day.min()) & (days < day.max())).any())


def _covers(names: list[str], table: Table, caught: Caught) -> bool:
    """Whether nearly every capture lies between the first two dates of its trap."""
    first, last = np.sort([_days(name, table) for name in names[:2]], axis=0)
    is_within = (first[caught.row] <= caught.day) & (caught.day <= last[caught.row])
    return bool(is_within.mean() >= 1 - SLIPS)


def _holds_dates(name: str, table: Table) -> bool:
    levels = table.cells(name).folded().levels
    return len(levels) > 0 and all(is_date(text) and text.strip("01") != "" for text in levels)


def _days(name: str, table: Table) -> Array:
    """NaN where it is blank. The order of day and month is that of all the table's dates."""
    cells = np.array([table.columns[other] for other in table.columns if _holds_dates(other, table)], object)
    rows = np.broadcast_to(table.rows, cells.shape)
    is_filled = np.vectorize(lambda text: text.lower() not in MISSING)(cells)
    day_of = dict(
        zip(cells[is_filled], day_numbers(cells[is_filled].tolist(), rows[is_filled], table.reading), strict=True)
    )
    return np.array([day_of.get(text, np.nan) for text in table.columns[name]], float)


def _between_dates(names: list[str], table: Table, caught: Caught) -> Operation:
    """From the first date to the second, both included. A blank is the study's own.

    A further pair is a failure if it lies between those, and otherwise a second deployment.
    """
    reading = table.reading
    if (len(names) % 2 and len(names) > 1) or not all(
        _holds_dates(name, table) or not len(table.cells(name).folded().levels) for name in names
    ):
        raise reading.fail(
            "operation= needs the dates in pairs: set and retrieved, and then from and to of each failure."
        )
    if caught.day is None:
        raise reading.fail("the traps' dates need dates in the captures too. Name those with date= (--date).")
    table.taken.update(names)
    first, last, *others = [_days(name, table) for name in names] + [np.full(len(table.rows), np.nan)] * (
        len(names) == 1
    )
    is_reversed = (last < first).sum() > (last > first).sum()
    if len(names) == 1:  # it is the day of retrieval if the captures come before it
        is_reversed = (caught.day < first[caught.row]).sum() > (caught.day > first[caught.row]).sum()
    first, last = (last, first) if is_reversed else (first, last)
    first = np.where(np.isnan(first), np.nanmin([*first, caught.day.min()]), first)  # it was out from the start
    last = np.where(np.isnan(last), np.nanmax([*last, caught.day.max()]), last)  # or until the end
    reading.require(table.rows[~(first <= last)], f"by {listing(map(repr, names[:2]))}, the trap is never open.")
    earliest, latest = np.nanmin([first, *others]), np.nanmax([last, *others])
    require_size(len(first), int(min(latest - earliest, (last - first + 1).sum())))
    require_size(1, int(latest - earliest) // 50)
    days = np.arange(earliest, latest + 1)
    is_open = (first[:, None] <= days) & (days <= last[:, None])
    for start, end in zip(others[::2], others[1::2], strict=True):
        reading.require(table.rows[np.isnan(start) != np.isnan(end)], "a further pair needs both its dates.")
        is_within = (start[:, None] <= days) & (days <= end[:, None])
        is_set_again = (start >= last) & (end > last)
        is_open = np.where(is_set_again[:, None], is_open | is_within, is_open & ~is_within)
    return _on_days(is_open.astype(float), days.astype(int))


def _first_to_last(names: list[str], table: Table, caught: Caught) -> Array | None:
    """If two columns are too few for the occasions, and have the numbers of each trap's first and last."""
    first, last = (_values(name, table) for name in names)
    times = caught.number if caught.day is None else caught.day
    are_numbers = ((first >= 1) & (first <= last) & (last <= MAX_OCCASIONS) & (first % 1 == 0) & (last % 1 == 0)).all()
    if times is None or len(np.unique(times)) <= 2 or not are_numbers:
        return None
    table.taken.update(names)
    occasions = np.arange(1, last.max() + 1)
    return ((first[:, None] <= occasions) & (occasions <= last[:, None])).astype(float)


def _on_days(effort: Array, days: Array) -> Operation:
    is_sampled = effort.any(axis=0)
    return Operation(effort[:, is_sampled], True, days[is_sampled])


def _is_usage(name: str, table: Table, caught: Caught) -> bool:
    """Whether a column has a digit for each occasion. A spreadsheet may have dropped its first zeros."""
    levels = table.cells(name).levels
    longest = max(map(len, levels))
    n_occasions = 2 if caught.number is None else max(caught.number.max(initial=0) + 1, 2)
    is_one_amount = longest <= 3 and caught.number is not None and not caught.number.any()
    return all(re.fullmatch("[01]+", text) for text in levels) and longest >= n_occasions and not is_one_amount


def _digits(cells: object) -> Array:
    texts = as_list(cells)
    return np.array([list(text.zfill(max(map(len, texts)))) for text in texts], float)


def _values(name: str, table: Table) -> Array:
    return numbers(_as_numbers(name, table), table.reading).values


def _as_numbers(name: str, table: Table) -> list[str]:
    return ["1" if word(text) in YES else "0" if word(text) in NO else text for text in table.columns[name]]


def amounts(name: str, table: Table) -> Array:
    table.take(name)
    values, is_bad, doubt = numbers(_as_numbers(name, table), table.reading)
    table.reading.problem(
        table.rows[is_bad | (values < 0)], f"{name!r} must be a number, which is 0 for a closed trap."
    )
    table.reading.problem(table.rows[:1] if doubt else [], doubt)
    return values


def _require_no_amount(table: Table) -> None:
    for name in table.unexplained():
        values, is_bad, _ = numbers(table.cells(name).levels.tolist())
        if MAY_BE_EFFORT.fullmatch(key(name)) and not is_bad.any() and len(np.unique(values[values > 0])) > 1:
            raise table.reading.ask(
                f"{name!r} differs among the traps.",
                answer("if it is how long each was open", operation=name),
                answer("if not", ignore=[name]),
            )
