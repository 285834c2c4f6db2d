"""Opening the tables of a study: files, sheets of a workbook, lists of those, and tables in memory."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.account import BETWEEN_FILES, ROWS_IN_A_FILE
from rdfit.data.dates import is_date, iso
from rdfit.data.readers import choosing, text
from rdfit.data.readers.cells import MISSING, Row, key
from rdfit.data.readers.margins import familiarity
from rdfit.data.readers.options import are_paths, as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.roles import HEADINGS
from rdfit.data.readers.table import Table, delimited_table, frame_table, make_table
from rdfit.data.readers.times import day_numbers, in_their_own_orders
from rdfit.data.readers.vocabulary import SAYS_DEAD, SAYS_FATE
from rdfit.data.readers.workbook import Wanted, workbook_rows
from rdfit.data.tables import as_frame
from rdfit.support.errors import DataError, listing

WORKBOOK = b"PK\x03\x04"
FILE = "file"  # the column that says which file of a list a row came from
FromText = Callable[[str, Reading], Table]


class Address(NamedTuple):
    path: Path
    sheet: str | None

    @classmethod
    def of(cls, name: Any) -> "Address":
        """`study.xlsx#log` names a sheet, unless a file is called just that."""
        file, mark, sheet = os.fspath(name).partition(".xlsx#")
        if mark and not os.path.exists(name):
            return cls(Path(file + ".xlsx").expanduser(), sheet)
        return cls(Path(name).expanduser(), None)


def contents_of(name: Any, reading: Reading, wanted: Wanted) -> str | list[Row]:
    """A file's text, or the rows of its sheet. The reading takes the file's name."""
    path, sheet = Address.of(name)
    reading.source = path.name or str(path)
    content = reading.once((path, "bytes"), lambda: text.read_bytes(path, reading))
    is_workbook = content.startswith(WORKBOOK)
    reading.refuse(("encoding",) if is_workbook else ("sheet",), "a workbook" if is_workbook else "a text file")
    if sheet is not None and reading.given.sheet is not None:
        raise reading.fail(f"#{sheet} and sheet= both name the sheet. Give one.")
    if not is_workbook:
        return reading.once((path, reading.given.encoding), lambda: text.decode(content, reading))
    wanted = wanted._replace(sheet=reading.given.sheet if sheet is None else sheet)
    return reading.once((path, wanted), lambda: workbook_rows(content, wanted, reading))


def table_in(names: Any, reading: Reading, wanted: Wanted, from_text: FromText = delimited_table) -> Table:
    """The table of one file, or those of several one below another."""
    tables, sources = [], []
    for name in as_list(names):
        content = contents_of(name, reading, wanted)
        tables.append(from_text(content, reading) if isinstance(content, str) else make_table(content, "", reading))
        sources.append(reading.source)
    if len(tables) == 1:
        return tables[0]
    addresses = list(map(Address.of, names))
    if len({(path.resolve(), sheet) for path, sheet in addresses}) < len(addresses):
        raise reading.fail("the list has a file twice.")
    if reading.stated:
        raise reading.fail("a file that rdfit wrote has its own periods, so it cannot be one of a list.")
    labels = [sheet or path.stem for path, sheet in addresses]
    reading.source = BETWEEN_FILES.join(sources)
    reading.chosen.pop("encoding", None)
    return _stacked(tables, sources, labels if len(set(labels)) == len(labels) else list(map(os.fspath, names)))


def _stacked(tables: Sequence[Table], sources: Sequence[str], labels: Sequence[str]) -> Table:
    """Columns are matched by heading. One that a file lacks is blank in its rows."""
    first = tables[0]
    rows = np.concatenate([table.rows + number * ROWS_IN_A_FILE for number, table in enumerate(tables)])
    whole = replace(first, rows=rows, columns={}, headings={}, coded={})
    for table in tables:
        whole.headings |= {name: heading for name, heading in table.headings.items() if not whole.find(name)}
        whole.columns = dict.fromkeys(whole.headings, ())
    for name in whole.headings:
        found = [table.find(name) for table in tables]
        lacking = [source for source, column in zip(sources, found, strict=True) if column is None]
        if lacking and (any(map(str.isdigit, name)) or first.sessions):
            raise first.reading.fail(f"{listing(lacking)} has no column {name!r}. The files need the same occasions.")
        shared = [table for table, column in zip(tables, found, strict=True) if column is not None]
        others = [other for table in tables if not table.find(name) for other in table.columns]
        fates = [other for other in others if SAYS_FATE.fullmatch(key(other)) or SAYS_DEAD.fullmatch(key(other))]
        may_be_renamed = any(not table.find(other) for table in shared for other in fates)
        if lacking and _has_a_role(name, first, with_fates=may_be_renamed):
            raise first.reading.fail(
                f"{listing(lacking)} has no column {name!r}. Give it one heading in all the files."
            )
        if lacking:
            first.reading.say(f"{listing(lacking)} has no column {name!r}, which is blank in its rows.")
        parts: list[Sequence[str]] = [
            [""] * len(table.rows) if column is None else table.columns[column]
            for table, column in zip(tables, found, strict=True)
        ]
        parts = in_their_own_orders(parts, np.split(rows, np.cumsum(list(map(len, parts)))[:-1]), first.reading)
        whole.columns[name] = [cell for part in parts for cell in part]
    if not any(key(name) == FILE for name in whole.columns):
        whole.add(FILE, np.repeat(np.array(labels, object), [len(table.rows) for table in tables]))
    return whole


def _has_a_role(name: str, table: Table, *, with_fates: bool) -> bool:
    """Whether a column is an id or a time by its heading, or one that an argument names.

    A file without deaths may well have no column for them.
    """
    given = table.reading.given
    named = [*as_list(given.id), *as_list(given.date), given.session, *as_list(given.occasion), given.trap, given.state]
    named += [column for role in (given.dead, given.lost, given.seen) for column in as_list(role) if with_fates]
    named += [column for part in choosing.parts(table) for column in part.names] + table.reading.group_names
    is_a_time = any(re.fullmatch(pattern, key(name)) for role in ("date", "occasion") for pattern in HEADINGS[role])
    return is_a_time or familiarity([name], table.reading) > 0 or key(name) in (key(str(column)) for column in named)


def side_table(
    source: Any,
    name: str,
    reading: Reading,
    from_text: FromText = delimited_table,
    suits: Callable[[Sequence[str]], bool] = bool,
) -> Table:
    """A table beside the captures. It has a `Reading` of its own, so that a message names its file and rows.

    Args:
        source: A file, a list of them, or a table in memory.
        name: What messages call a table in memory.
        reading: That of the captures.
        from_text: How a text file is split.
        suits: Whether a row of a workbook could be this table's headings.
    """
    own = Reading(name, reading.given.for_side_table(), parsed=reading.parsed, marked_closed=reading.marked_closed)
    if are_paths(source):
        table = table_in(source, own, Wanted(suits=suits, taken=tuple(reading.sources)), from_text)
        reading.sources.append(own.source)
    else:
        table = frame_table(as_frame(name, source), own)
    reading.side_columns.update(table.columns)
    if not isinstance(source, str | os.PathLike) and are_paths(source):
        table.taken.add(FILE)
    table.taken.update({""} & set(table.columns))  # R's row names
    return table


def time_table(name: str, reading: Reading) -> Any:
    """A table of covariates of time, with its dates written as 2020-06-30."""
    source = getattr(reading.given, name)
    if not are_paths(source):
        is_table = type(source) in (pd.DataFrame, dict) and reading.given.dayfirst is not None
        return _with_plain_dates(as_frame(name, source), Reading(name, reading.given)) if is_table else source
    table = side_table(source, name, reading)
    frame = pd.DataFrame(table.covariates())
    table.reading.require()
    if table.reading.faults:
        raise DataError("\n".join(table.reading.faults.values()))
    return _with_plain_dates(frame, table.reading, table.rows)


def _with_plain_dates(frame: pd.DataFrame, reading: Reading, rows: Any = None) -> pd.DataFrame:
    rows = np.arange(len(frame)) + 1 if rows is None else rows
    for name, column in frame.items():
        texts = column.tolist()
        if texts and all(isinstance(cell, str) and cell.lower() not in MISSING and is_date(cell) for cell in texts):
            frame = frame.assign(**{name: list(map(iso, day_numbers(texts, rows, reading)))})
    return frame
