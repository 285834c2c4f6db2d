"""A table with named columns: finding its separator and its header."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers import values
from rdfit.data.readers.cells import SEPARATORS, UNSTORED, Merged, Row, frame_rows, normalised, split, with_index
from rdfit.data.readers.numbers import Context, certain_marks
from rdfit.data.readers.options import Options, Reading, as_list
from rdfit.data.readers.sessions import sessions_over
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

HISTORY = ("ch", "history", "histories", "capturehistory", "encounterhistory")
NEST = "firstfound"
SHORT_ID = ("id", "animalid", "individualid", "tagid", "tag", "pittag", "ring", "band", "animal", "individual", "ind")
ID = (*SHORT_ID, *(name + word for name in ("id", "tag", "ring", "band", "animal") for word in ("number", "no", "nr")))
NO_VALUE = "a formula whose value is not stored. Open the workbook in a spreadsheet program, and save it again."


def key(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", normalised(name).casefold())


@dataclass
class Table:
    """Columns by name. A name is the column's heading, with a number added if an earlier column has the same."""

    columns: dict[str, Sequence[str]]
    headings: dict[str, str]
    rows: Array
    header_row: int
    separator: str
    reading: Reading
    sessions: dict[str, str] = field(default_factory=dict)  # a label that stands over some columns' headings
    factors: dict[str, pd.Categorical] = field(default_factory=dict)  # a DataFrame's categories
    taken: set[str] = field(default_factory=set)

    def named(self, name: str, argument: str) -> str:
        """The column that the user means, whatever its letter case."""
        close = [column for column in self.columns if key(column) == key(str(name))]
        if name not in self.columns and len(close) != 1:
            raise self.reading.fail(unknown(f"column for {argument}=", name, self.columns))
        return name if name in self.columns else close[0]

    def find(self, given: str | None, usual: Collection[str], argument: str) -> str | None:
        """The column that was named, or else the first of the usual names that is there."""
        if given is not None:
            return self.named(given, argument)
        return next((c for name in usual for c in self.columns if key(c) == name and c not in self.taken), None)

    def fault(self, name: str, *, by_position: bool = False) -> str:
        """Why a column cannot be used, if so. A shared heading does no harm to one that is known `by_position`."""
        if not self.separator and UNSTORED in self.columns[name]:
            rows = self.rows[[text == UNSTORED for text in self.columns[name]]]
            return f"{self.reading.where(rows)}: {name!r} holds {NO_VALUE}"
        if not by_position and list(self.headings.values()).count(self.headings[name]) > 1:
            return (
                f"{self.reading.where([self.header_row])}: two columns are named {self.headings[name]!r}. Rename one."
            )
        return ""

    def take(self, name: str, *, by_position: bool = False) -> Sequence[str]:
        self.taken.add(name)
        if fault := self.fault(name, by_position=by_position):
            self.reading.problems.append(fault)
            self.reading.check()
        return self.columns[name]

    def keep(self, wanted: Array) -> None:
        """Leave out the other rows."""
        if not wanted.any():
            raise self.reading.fail("drop_ids leaves no rows.")
        if not wanted.all():
            self.columns = {name: list(compress(column, wanted)) for name, column in self.columns.items()}
            self.rows, self.factors = self.rows[wanted], {name: own[wanted] for name, own in self.factors.items()}

    @cached_property
    def context(self) -> Context:
        def shown() -> set[str]:
            return certain_marks(column for name, column in self.columns.items() if name not in self.taken)

        return Context(self.separator, cache(shown))

    def covariates(self, options: Options) -> dict[str, Any]:
        """Every column that has no other use, or those that were asked for."""
        names = [name for name in self.columns if name not in self.taken]
        if options.covariates is not None:
            asked = [*as_list(options.covariates), *as_list(options.groups)]
            names = list(dict.fromkeys(self.named(name, "covariates") for name in asked))
        return {name: self._covariate(name, options.match_case) for name in names}

    def _covariate(self, name: str, match_case: bool) -> Any:
        if fault := self.fault(name):
            self.reading.faults[name] = fault
            self.reading.notes.append(f"{fault} Until then, no model can use {name!r}.")
            return np.array(self.columns[name], object)
        if name in self.factors:
            return self.factors[name]
        return values.covariate(name, self.columns[name], self.rows, self.reading, self.context, match_case)


def has_header(rows: Sequence[Row], options: Options) -> bool:
    """Whether a sheet might hold captures: unlike a page of notes, it has a known column name or several numbers."""
    names = {*HISTORY, *ID, NEST, key(options.id or "id")}
    return any(names & set(map(key, cells)) or sum(cell[:1].isdigit() for cell in cells) > 1 for _, cells in rows)


def find_header(rows: Sequence[Row], options: Options) -> int:
    """The row of column names, below any titles."""
    filled = [  # a title that is merged across the page fills one cell
        sum(
            bool(cell) and not (isinstance(cell, Merged) and j and cell == cells[j - 1]) for j, cell in enumerate(cells)
        )
        for _, cells in rows
    ]
    usual = np.median(filled[len(filled) // 2 :])
    wide = [position for position, count in enumerate(filled) if count >= min(0.7 * usual, usual - 1)]
    told = {key(name) for name in (options.id, options.session, options.date) if isinstance(name, str)}
    for names in (told, {*HISTORY, NEST}, set(ID)):
        for position in wide:
            if names & set(map(key, rows[position][1])):
                return position
    return next((position for position in wide if filled[position] >= usual - 1 and filled[position] > 1), 0)


def delimited_table(text: str, options: Options, reading: Reading) -> Table:
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _fitness(text[:500_000], candidate, options))
    return make_table(list(split(text, separator, reading)), separator, options, reading)


def _fitness(text: str, separator: str, options: Options) -> tuple[bool, bool, float]:
    """Whether a separator gives known column names, several columns, and rows as long as the header."""
    rows = list(islice(split(text, separator), 200))
    if not rows:
        return False, False, 0.0
    top = find_header(rows, options)
    header, lengths = rows[top][1], [len(cells) for _, cells in rows[top + 1 :]]
    known = bool({*HISTORY, *ID, NEST, key(options.id or "id")} & set(map(key, header)))
    share = max(lengths.count(len(header)), lengths.count(len(header) + 1) - 0.5) / max(len(lengths), 1)
    several = len(header) > 1
    unsplit = not (several and share > 0) and any(
        re.search("[,;|\t]", cell) for _, cells in rows[top + 1 :] for cell in cells
    )
    return (
        known and not unsplit and (separator != " " or share > 0.5),
        several and share > 0,
        share - 0.2 * (separator == " "),
    )


def frame_table(frame: pd.DataFrame, options: Options, reading: Reading) -> Table:
    frame = with_index(frame)
    table = make_table(frame_rows(frame), "", options, reading)
    by_heading = {
        _heading(text): column for text, (_, column) in zip(frame_rows(frame[:0])[0][1], frame.items(), strict=True)
    }
    for name, heading in table.headings.items():
        if heading in by_heading and isinstance(by_heading[heading].dtype, pd.CategoricalDtype):
            table.factors[name] = by_heading[heading].array[table.rows - 1]
    return table


def _heading(text: str) -> str:
    """On one line, and without what pandas or rdfit's own CSV added."""
    text = re.sub(r"\s*(\n|\t|_x000D_)\s*", " ", text).strip()
    return re.sub(r"^'(?=[=+\-@])", "", "" if re.fullmatch(r"Unnamed: \d+", text) else text)


def _header(rows: list[Row], options: Options, reading: Reading) -> tuple[int, list[str], list[str]]:
    """The position of the row of headings, the headings, and the session that stands over each, if any."""
    top = find_header(rows[:100], options) if rows and rows[0][0] else 0
    if len(rows) < top + 2:
        raise reading.fail("there must be a row of column names, and data below it.")
    for upper in (top, top - 1) if rows[0][0] else ():
        if upper >= 0 and (found := sessions_over([cells for _, cells in rows[upper : upper + 100]])):
            reading.note([number for number, _ in rows[:upper]], "above the column names, so read as a title.")
            return upper + 1, *found
    reading.note([number for number, _ in rows[:top]], "above the column names, so read as a title.")
    return top, rows[top][1], []


def make_table(rows: list[Row], separator: str, options: Options, reading: Reading) -> Table:
    top, names, above = _header(rows, options, reading)
    header_row, body = rows[top][0], rows[top + 1 :]
    if UNSTORED in (*names, *above):
        raise reading.fail(f"a heading in row {header_row} is {NO_VALUE}")
    if separator and all(len(cells) == len(names) + 1 and cells[-1] for _, cells in body) and _row_names(names, body):
        names = ["", *names]  # R's write.table leaves the row names without a heading
    if not separator:  # a sheet has no ragged rows, only unnamed columns
        names = names + [""] * (max(len(cells) for _, cells in body) - len(names))
    width = len(names)
    long = [number for number, cells in body if len(cells) > width and any(cells[width:])]
    reading.problem(long, f"there are more cells than the {width} column names. Look for a stray separator.")
    short = [number for number, cells in body if len(cells) < width and any(names[len(cells) :])] if separator else []
    (reading.problem if separator == " " else reading.note)(short, f"there are fewer cells than the {width} names.")
    cells = zip(*(cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body), strict=True)
    columns: dict[str, Sequence[str]] = {}
    headings: dict[str, str] = {}
    sessions: dict[str, str] = {}
    for position, (heading, column) in enumerate(zip(map(_heading, names), cells, strict=True)):
        if heading or any(column):
            name = heading = heading or (f"column{position + 1}" if columns else "")
            while name in columns:
                name = f"{name} ({list(headings.values()).count(heading) + 1})"
            columns[name], headings[name] = column, heading
            sessions |= {name: above[position]} if position < len(above) and above[position] else {}
    special = [name for name in columns if key(name) in (*HISTORY, "freq")]
    if len({key(name) == "freq" for name in special}) < len(special):
        reading.problem([header_row], f"the columns {listing(special)} mean the same thing. Rename all but one.")
    return Table(columns, headings, np.array([number for number, _ in body]), header_row, separator, reading, sessions)


def _row_names(names: list[str], body: list[Row]) -> bool:
    """Row names all differ; and, unlike a decimal comma that split a cell, they push the histories one place on."""
    if len({cells[0] for _, cells in body}) < len(body):
        return False
    history = next((position for position, name in enumerate(names) if key(name) in HISTORY), None)
    if history is None:
        return all(cells[0].isdigit() for _, cells in body) and names[-1] != ""
    return not all(re.fullmatch(r"[01.]{2,}", cells[history]) for _, cells in body)
