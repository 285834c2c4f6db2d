"""The table of traps, and that of a habitat's cells."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers import secr
from rdfit.data.readers.cells import NO, YES, key
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table, delimited_table
from rdfit.data.trapping import require_few_traps, trap_spacing
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

TRAP_HEADINGS = "(trap|detector|station|camera|net)(id|name|no|number|label|code|coordinate)?"
AXES = {"x": "(utm)?(x|east|easting)(m|coord)?", "y": "(utm)?(y|north|northing)(m|coord)?"}
IN_DEGREES = "(decimal)?(lat|latitude|lon|long|longitude)"
EFFORT = re.compile("(?:effort|usage)([0-9]*)")
LEAST_SPACING = 0.1  # traps closer than this are 11 km apart in degrees, and hardly apart in metres
PROJECT = "Project them to metres first, as UTM does."


@dataclass
class TrapTable:
    table: Table
    names: Array
    xy: Array
    sessions: Array | None  # as they were typed
    effort: Array | None  # [row, column], NaN where it is blank
    is_by_occasion: bool  # whether the effort's columns are numbered


def open_traps(reading: Reading, heading: str) -> TrapTable:
    """`heading` is that of the captures' column of traps."""
    table = side_table(reading.given.traps, "The traps", reading, _from_text)
    require_few_traps(len(set(table.columns[name := _trap_column(table, heading)])))
    names = np.array(table.take(name), object)
    table.reading.problem(table.rows[names == ""], "the trap has no name.")
    session = table.find(reading.given.session or "session") or table.find("session")
    sessions = np.array(table.take(session), object) if session else None
    if sessions is not None:
        table.reading.problem(table.rows[sessions == ""], "the session is missing.")
    found = TrapTable(table, names, coordinates(table), sessions, *_effort(table))
    table.reading.require()
    return found


def _from_text(text: str, reading: Reading) -> Table:
    return secr.trap_table(text, reading) if secr.looks_like_traps(text) else delimited_table(text, reading)


def _trap_column(table: Table, heading: str) -> str:
    name = table.find(heading) or headed(table, TRAP_HEADINGS) or table.find("id") or table.find("name")
    if name is None:
        raise table.reading.fail(f"none of {listing(map(repr, table.columns))} names the traps. Head one 'trap'.")
    return name


def headed(table: Table, pattern: str) -> str | None:
    """The one free column with such a heading."""
    names = [name for name in table.columns if name not in table.taken]
    names = [name for name in names if re.fullmatch(pattern, re.sub(r"[()\[\]]", "", key(name)))]
    if len(names) > 1:
        raise table.reading.fail(f"{' and '.join(map(repr, names))} could be the same thing. Keep one, or rename one.")
    return names[0] if names else None


def coordinates(table: Table) -> Array:
    """`[row, axis]`, in metres."""
    reading = table.reading
    columns = []
    for axis, pattern in AXES.items():
        name = headed(table, pattern)
        if name is None and any(re.fullmatch(IN_DEGREES, key(own)) for own in table.columns):
            raise reading.fail(f"the coordinates are in degrees. {PROJECT}", [table.header_row or 1])
        if name is None:
            raise reading.fail(f"there is no column {axis!r} among {listing(map(repr, table.columns))}.")
        values, _, doubt = numbers(table.take(name), reading)
        reading.problem(table.rows[~np.isfinite(values)], f"{name!r} must be a number of metres.")
        reading.problem(table.rows[:1] if doubt else [], doubt)
        columns.append(values)
    reading.require()
    xy = np.column_stack(columns)
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    if smaller <= 90 and larger <= 180 and 0 < trap_spacing([xy[:2000]]) < LEAST_SPACING:
        raise reading.fail(f"the coordinates look like degrees, or kilometres. {PROJECT}", table.rows)
    return xy


def _effort(table: Table) -> tuple[Array | None, bool]:
    reading = table.reading
    found = {name: match[1] for name in table.columns if (match := EFFORT.fullmatch(key(name)))}
    if not found:
        return None, False
    is_by_occasion = any(found.values())
    names = sorted(found, key=lambda name: int(found[name] or 0))
    if is_by_occasion and [int(found[name] or 0) for name in names] != list(range(1, len(names) + 1)):
        raise reading.fail(f"the columns {listing(names)} must be numbered from 1, with one for every occasion.")
    columns = []
    for name in names:
        cells = ["1" if text.casefold() in YES else "0" if text.casefold() in NO else text for text in table.take(name)]
        values, bad, doubt = numbers(cells, reading)
        reading.problem(table.rows[bad | (values < 0)], f"{name!r} must be a number, which is 0 for a closed trap.")
        reading.problem(table.rows[:1] if doubt else [], doubt)
        columns.append(values)
    return np.column_stack(columns), is_by_occasion


def covariates(traps: TrapTable) -> pd.DataFrame:
    """A column that is doubtful, or has blanks, is left out with a note."""
    table = traps.table
    found = table.covariates()
    for name in list(found):
        is_blank = pd.isna(found[name]) | np.isin([text.casefold() for text in table.columns[name]], ["", "na"])
        if is_blank.any() or name in table.reading.faults or not name:
            table.reading.note(table.rows[is_blank], f"{name!r} is missing, so no formula can use it.")
            del found[name]
    return pd.DataFrame(found, index=range(len(table.rows)))


def habitat(source: Any, reading: Reading) -> Array:
    """The centres of a mask's cells."""
    return coordinates(side_table(source, "The mask", reading))
