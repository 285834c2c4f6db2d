"""A table with named columns, from delimited text, a workbook or a DataFrame."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data import statement
from rdfit.data.readers import margins, numbers, statements, values
from rdfit.data.readers.cells import MISSING, SEPARATORS, UNSTORED, Row, as_text, key, split, word
from rdfit.data.readers.options import as_list
from rdfit.data.readers.reading import Reading
from rdfit.support.arrays import Array
from rdfit.support.errors import unknown

NO_VALUE = "a formula whose value is not stored. Open the workbook in a spreadsheet program, and save it again."


class Coded(NamedTuple):
    """A column as the place of each cell among its different texts."""

    codes: Array
    levels: Array

    def among(self, words: Collection[str]) -> Array:
        """For each row, whether it has one of these, which are spelt as `word` gives them."""
        return np.array([word(level) in words for level in self.levels], bool)[self.codes]

    def take(self, rows: Array) -> "Coded":
        codes, held = pd.factorize(self.codes[rows])
        return Coded(codes, self.levels[held])

    def folded(self) -> "Coded":
        """Spellings that differ in case are one level, and a missing value has the code -1."""
        texts = [None if level.lower() in MISSING else level.casefold() for level in self.levels]
        codes = pd.factorize(np.array(texts, object))[0]
        first = np.unique(codes, return_index=True)[1][int(codes.min(initial=0) < 0) :]
        return Coded(codes[self.codes], self.levels[first])


@dataclass
class Table:
    """Columns by name. A name is the column's heading, with a number added if an earlier column has the same."""

    reading: Reading
    rows: Array
    header_row: int
    columns: dict[str, Sequence[str]] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    sessions: dict[str, str] = field(default_factory=dict)  # a label that stands over some columns' headings
    factors: dict[str, pd.Categorical] = field(default_factory=dict)  # a DataFrame's categories
    taken: set[str] = field(default_factory=set)
    from_log: set[str] = field(default_factory=set)  # the columns whose values are taken from a log
    of_animals: set[str] = field(default_factory=set)  # the years or dates that are the animals' own, as of ringing
    by_occasion: set[str] = field(default_factory=set)  # among traps, the columns in which a word closes one night
    units: dict[str, str] = field(default_factory=dict)  # from a row of them
    title: str = ""  # whatever stands above the headings
    coded: dict[str, Coded] = field(default_factory=dict)

    def cells(self, name: str) -> Coded:
        if name not in self.coded:
            self.coded[name] = Coded(*pd.factorize(np.asarray(self.columns[name], object)))
        return self.coded[name]

    def labels(self, name: str) -> Coded:
        """As `Coded.folded`, and with the codes of `missing=` as missing too."""
        codes, levels = self.cells(name)
        if missing := {word(as_text(code)) for code in as_list(self.reading.given.missing)}:
            levels = np.array(["" if word(text) in missing else text for text in levels], object)
        return Coded(codes, levels).folded()

    def numbered_by(self, names: Sequence[str]) -> Array:
        """For each row, a number from 0 that is equal for those that agree in these columns."""
        number = np.zeros(len(self.rows), int)
        for name in names:
            number = pd.factorize(number * len(self.cells(name).levels) + self.cells(name).codes)[0]
        return number

    def add(self, name: str, cells: Any) -> None:
        """A new column, or other cells for an old one."""
        self.columns[name] = list(cells)
        self.headings.setdefault(name, name)
        self.coded.pop(name, None)
        self.factors.pop(name, None)

    def rename(self, name: str, heading: str) -> None:
        self.add(heading, self.columns.pop(name))
        del self.headings[name]

    def repeat(self, rows: Array) -> None:
        """Keep these rows, by their places, each as often as it is listed."""
        self.columns = {name: [column[row] for row in rows.tolist()] for name, column in self.columns.items()}
        self.factors = {name: factor[rows] for name, factor in self.factors.items()}
        self.rows, self.coded = self.rows[rows], {}

    def ignores(self, name: str) -> bool:
        return key(name) in (key(str(ignored)) for ignored in as_list(self.reading.given.ignore))

    def unexplained(self, *, with_logged: bool = False) -> list[str]:
        """The columns that have no role, and that the user has not vouched for."""
        taken = self.taken - self.from_log if with_logged else self.taken
        return [name for name in self.columns if name and name not in taken and not self.ignores(name)]

    def find(self, heading: str) -> str | None:
        """The column with just this heading, or else the only one like it."""
        close = [name for name in self.columns if key(name) == key(str(heading))]
        return heading if heading in self.columns else close[0] if len(close) == 1 else None

    def named(self, heading: str, argument: str) -> str:
        if (name := self.find(heading)) is None:
            raise self.reading.fail(unknown(f"column for {argument}=", heading, self.columns))
        return name

    def fault(self, name: str, *, by_position: bool = False) -> tuple[Any, str]:
        """The rows that keep a column from being used, and why. A shared heading does no harm `by_position`."""
        if not self.reading.separator and UNSTORED in self.cells(name).levels:
            return self.rows[[text == UNSTORED for text in self.columns[name]]], f"{name!r} holds {NO_VALUE}"
        is_shared = not by_position and list(self.headings.values()).count(self.headings[name]) > 1
        return [self.header_row] * is_shared, f"two columns are named {self.headings[name]!r}. Rename one."

    def take(self, name: str, *, by_position: bool = False) -> Sequence[str]:
        self.taken.add(name)
        rows, cause = self.fault(name, by_position=by_position)
        if len(rows):
            raise self.reading.fail(cause, rows)
        return self.columns[name]

    def keep(self, wanted: Array, reason: str = "") -> None:
        """Leave out the other rows, for a `reason` unless the account has them already."""
        self.reading.leave_out(self.rows[~wanted] if reason else [], reason)
        if not wanted.any():
            raise self.reading.fail(f"no row is left: each is {' or '.join(filter(None, self.reading.left_out))}.")
        if not wanted.all():
            self.coded = {name: cells.take(wanted) for name, cells in self.coded.items()}
            self.columns = {name: list(compress(column, wanted.tolist())) for name, column in self.columns.items()}
            self.factors = {name: own[wanted] for name, own in self.factors.items()}
            self.rows = self.rows[wanted]

    def covariates(self) -> dict[str, Any]:
        """Every column that has no other use, or those that were asked for."""
        names = [name for name in self.columns if name not in self.taken]
        if self.reading.given.covariates is not None:
            names = [self.named(name, "covariates") for name in self.reading.asked_for]
        return {name: self.covariate(name) for name in names}

    def covariate(self, name: str) -> Any:
        rows, cause = self.fault(name)
        if len(rows):
            self.reading.withhold(name, rows, cause)
        if len(rows) or statement.holds_labels(self.reading.stated, name):
            return np.array(list(map(values.unguarded, self.columns[name])), object)
        if name in self.factors:
            return self.factors[name]
        return values.covariate(name, self.columns[name], self.rows, self.reading)


def delimited_table(text: str, reading: Reading) -> Table:
    separator, rows = reading.once((reading.source, text), lambda: _delimited_rows(text, reading))
    return make_table(rows, separator, reading)


def _delimited_rows(text: str, reading: Reading) -> tuple[str, list[Row]]:
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _fitness(text[:500_000], candidate, reading))
    return separator, list(split(text, separator, reading))


def _fitness(text: str, separator: str, reading: Reading) -> tuple[bool, bool, float]:
    """Whether a separator gives known column names, several columns, and rows as long as the header."""
    rows = list(islice(split(text, separator), 200)) or [(0, [])]
    names, *body = (cells for _, cells in rows[margins.top_row(rows, reading) :])
    lengths = list(map(len, body))
    share = max(lengths.count(len(names)), lengths.count(len(names) + 1) - 0.5) / max(len(lengths), 1)
    splits = len(names) > 1 and share > 0
    is_unsplit = not splits and any(re.search("[,;|\t]", cell) for cells in body for cell in cells)
    is_known = margins.familiarity(names, reading) > 0 and not is_unsplit and (separator != " " or share > 0.5)
    return is_known, splits, share - 0.2 * (separator == " ")


def frame_table(frame: pd.DataFrame, reading: Reading) -> Table:
    """An index with a name is a column. Rows are counted from 1."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [_texts(column) for _, column in frame.items()]
    cells = [list(map(as_text, frame.columns)), *map(list, zip(*columns, strict=True))]
    table = make_table([(number, row) for number, row in enumerate(cells) if any(row) or not number], "", reading)
    for heading, column in frame.select_dtypes("category").items():
        table.factors[_heading(as_text(heading))] = column.array[table.rows - 1]
    return table


def _texts(column: pd.Series) -> list[str]:
    if column.dtype == object:
        return list(map(as_text, column))
    codes, levels = pd.factorize(column)
    return np.array([*map(as_text, levels), ""], object)[codes].tolist()


def _heading(text: str) -> str:
    """On one line, and without what pandas or rdfit's own CSV added."""
    text = re.sub(r"\s*(\n|\t|_x000D_)\s*", " ", text).strip()
    return "" if re.fullmatch(r"Unnamed: \d+", text) else values.unguarded(text)


def make_table(rows: list[Row], separator: str, reading: Reading) -> Table:
    top, names, above = margins.find_header(rows, reading)
    body = rows[top + 1 :]
    if UNSTORED in (*names, *above):
        raise reading.fail(f"a heading is {NO_VALUE}", [rows[top][0]])
    if separator and _has_row_names(names, body):
        names = ["", *names]
    if not separator:  # a sheet has no ragged rows, only unnamed columns
        names = names + [""] * (max(len(cells) for _, cells in body) - len(names))
    names = ["" if statements.take_statement(text, reading) else _heading(text) for text in names]
    body, units = (body, []) if reading.stated else margins.without_margins(body, reading)
    width = len(names)
    long = [number for number, cells in body if len(cells) > width and any(cells[width:])]
    reading.problem(long, f"there are more cells than the {width} column names. Look for a stray separator.")
    short = [number for number, cells in body if separator and len(cells) < width and any(names[len(cells) :])]
    report = reading.problem if separator == " " else reading.note
    report(short, f"there are fewer cells than the {width} names, which leaves the last columns blank.")
    table = Table(reading, np.array([number for number, _ in body]), rows[top][0])
    table.title = " ".join(text for _, cells in rows[:top] for text in cells)
    cells = zip(*(cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body), strict=True)
    for position, (heading, column) in enumerate(zip(names, cells, strict=True)):
        if heading or any(column):
            name = heading = heading or (f"column{position + 1}" if table.columns else "")
            while name in table.columns:
                name = f"{name} ({list(table.headings.values()).count(heading) + 1})"
            table.columns[name], table.headings[name] = column, heading
            table.units |= {name: units[position]} if position < len(units) and units[position] else {}
            table.sessions |= {name: above[position]} if position < len(above) and above[position] else {}
    free = (column for name, column in table.columns.items() if name not in table.taken)
    reading.separator, reading.marks_shown = separator, cache(lambda: numbers.certain_marks(free))
    return table


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """R writes them without a heading. Unlike a decimal comma that split a cell, they push the histories one on."""
    if not all(len(cells) == len(names) + 1 and cells[-1] for _, cells in body):
        return False
    history = next((at for at, name in enumerate(names) if re.fullmatch(margins.HISTORY, key(name))), None)
    all_differ = len({cells[0] for _, cells in body}) == len(body)
    if history is None:
        return all_differ and all(cells[0].isdigit() for _, cells in body) and names[-1] != ""
    return all_differ and not all(re.fullmatch(r"[01.]{2,}", cells[history]) for _, cells in body)
