"""A table with named columns: finding its separator and its header."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rdfit.data.readers import values
from rdfit.data.readers.cells import SEPARATORS, Row, split
from rdfit.data.readers.options import Options, Reading
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

HISTORY = ("ch", "history", "histories", "capturehistory", "encounterhistory")
ID = ("id", "animalid", "individualid", "tagid", "tag", "pittag", "ring", "band", "animal", "individual", "ind")


def key(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", name.casefold())


@dataclass
class Table:
    columns: dict[str, Sequence[str]]
    rows: Array
    header_row: int
    separator: str
    reading: Reading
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

    def take(self, name: str) -> Sequence[str]:
        self.taken.add(name)
        return self.columns[name]

    def covariates(self, options: Options) -> dict[str, Array]:
        """Every column that has no other use, or those that were asked for."""
        names = [name for name in self.columns if name not in self.taken]
        if options.covariates is not None:
            asked = [*_as_list(options.covariates), *_as_list(options.groups)]
            names = list(dict.fromkeys(self.named(name, "covariates") for name in asked))
        return {
            name: values.covariate(
                name, self.columns[name], self.rows, self.reading, self.separator, options.match_case
            )
            for name in names
        }


def _as_list(names: object) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)  # type: ignore[call-overload]


def has_header(rows: Sequence[Row], options: Options) -> bool:
    """Whether a sheet might hold captures: unlike a page of notes, it has a known column name or several numbers."""
    names = {*HISTORY, *ID, key(options.id or "id")}
    return any(names & set(map(key, cells)) or sum(cell[:1].isdigit() for cell in cells) > 1 for _, cells in rows)


def find_header(rows: Sequence[Row], options: Options) -> int:
    """The row of column names, below any titles."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    usual = np.median(filled[len(filled) // 2 :])
    wide = [position for position, count in enumerate(filled) if count >= min(0.7 * usual, usual - 1)]
    told = {key(name) for name in (options.id, options.session, options.date) if isinstance(name, str)}
    for names in (told, set(HISTORY), set(ID)):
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
    known = bool({*HISTORY, *ID, key(options.id or "id")} & set(map(key, header)))
    share = max(lengths.count(len(header)), lengths.count(len(header) + 1) - 0.5) / max(len(lengths), 1)
    several = sum(map(bool, header)) > 1 or len(header) > 1
    return known and (separator != " " or share > 0.5), several and share > 0, share - 0.2 * (separator == " ")


def make_table(rows: list[Row], separator: str, options: Options, reading: Reading) -> Table:
    top = find_header(rows[:100], options) if rows and rows[0][0] else 0
    if len(rows) < top + 2:
        raise reading.fail("there must be a row of column names, and data below it.")
    (header_row, names), body = rows[top], rows[top + 1 :]
    reading.note([number for number, _ in rows[:top]], "above the column names, so read as a title.")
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
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        name = re.sub(r"^'(?=[=+\-@])", "", "" if re.fullmatch(r"Unnamed: \d+", name) else name)
        if name in columns:
            reading.problem([header_row], f"two columns are named {name!r}. Rename one.")
        if name or any(column):
            columns[name or (f"column{position + 1}" if columns else "")] = column
    special = [name for name in columns if key(name) in (*HISTORY, "freq")]
    if len({key(name) == "freq" for name in special}) < len(special):
        reading.problem([header_row], f"the columns {listing(special)} mean the same thing. Rename all but one.")
    return Table(columns, np.array([number for number, _ in body]), header_row, separator, reading)


def _row_names(names: list[str], body: list[Row]) -> bool:
    """Row names all differ; and, unlike a decimal comma that split a cell, they push the histories one place on."""
    if len({cells[0] for _, cells in body}) < len(body):
        return False
    history = next((position for position, name in enumerate(names) if key(name) in HISTORY), None)
    if history is None:
        return all(cells[0].isdigit() for _, cells in body) and names[-1] != ""
    return not all(re.fullmatch(r"[01.]{2,}", cells[history]) for _, cells in body)
