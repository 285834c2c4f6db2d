"""The table of traps, and that of a habitat's cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from rdfit.data.readers import secr
from rdfit.data.readers.cells import key, word
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.operation import Operation
from rdfit.data.readers.options import METRES_IN
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table, delimited_table
from rdfit.data.trapping import COUNT, GRID_LABEL, PROXIMITY, require_few_traps, trap_grid, trap_spacing
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

TRAP_HEADINGS = "(trap|detector|station|camera|net)(id|name|no|number|label|code|coordinate)?"
AXES = {
    "x": r"(utm|point|coord)?(x|east|easting)(coord|utm)?{unit}|utme|rechtswert",
    "y": r"(utm|point|coord)?(y|north|northing)(coord|utm)?{unit}|utmn|hochwert",
}
UNITS = {
    "m": r"m|met(er|re)s?|utm",
    "km": r"km|kilomet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "ft": r"(us ?)?(ft|feet|foot)( ?us)?|pieds?|fuss|pies",
    "yd": r"yds?|yards?",
    "mi": r"mi|miles?",
}
ANY_UNIT = f"(?P<unit>{'|'.join(UNITS.values())})?"
UNIT_IN_A_REMARK = re.compile(rf"(?:\b(?:in|en|units?|coord\w*)[\s:=]+|[(\[])({'|'.join(UNITS.values())})\b")
IN_DEGREES = "(decimal)?(lat|latitude|lon|long|longitude)"
LEAST_SPACING = 0.1  # traps closer than this are 11 km apart in degrees, and hardly apart in metres
FARTHEST = 1e9  # no map has a coordinate beyond this
PROJECT = "Project them to metres first, as UTM does."


@dataclass
class TrapTable:
    table: Table
    column: str  # of the names
    xy: Array
    sessions: Array | None  # as they were typed
    operation: Operation = Operation()

    @property
    def names(self) -> Array:
        return np.array(self.table.columns[self.column], object)

    @property
    def effort(self) -> Array | None:
        return self.operation.effort

    @property
    def is_by_occasion(self) -> bool:
        return self.operation.is_by_occasion

    def keep(self, rows: Array, reason: str) -> None:
        self.table.keep(rows, reason)
        self.xy, self.sessions = self.xy[rows], None if self.sessions is None else self.sessions[rows]
        self.operation = self.operation._replace(effort=None if self.effort is None else self.effort[rows])


def open_traps(reading: Reading, heading: str) -> TrapTable:
    """`heading` is that of the captures' column of traps."""
    table = _table(reading)
    require_few_traps(len(set(table.columns[name := _trap_column(table, heading)])))
    table.reading.problem(table.rows[np.array(table.take(name), object) == ""], "the trap has no name.")
    session = table.find(reading.given.session or "session") or table.find("session")
    sessions = np.array(table.take(session), object) if session else None
    if sessions is not None:
        table.reading.problem(table.rows[sessions == ""], "the session is missing.")
    given = reading.given
    xy = _in_metres(table, axes(table, given.coordinates), given.length_unit, given.detector in (PROXIMITY, COUNT))
    return TrapTable(table, name, xy, sessions)


def _table(reading: Reading) -> Table:
    given = reading.given.traps
    if isinstance(given, str) and (label := GRID_LABEL.fullmatch(given)):
        given = trap_grid(label[1], float(label[2]))
    return side_table(given, "The traps", reading, _from_text, _heads_traps)


def typed_places(reading: Reading) -> dict[tuple[float, float], str]:
    """The name of the trap at each x and y, as they stand in the table."""
    sources = list(reading.sources)
    table = _table(reading)
    reading.sources = sources
    names = table.take(_trap_column(table, "trap"))
    x, y = (
        numbers(table.columns[name], table.reading).values.round(3) for name in axes(table, reading.given.coordinates)
    )
    return dict(zip(zip(x, y, strict=True), names, strict=True))


def _heads_traps(cells: Sequence[str]) -> bool:
    return all(any(_axis_heading(cell, axis) for cell in cells) for axis in AXES)


def _axis_heading(heading: str, axis: str) -> re.Match[str] | None:
    return re.fullmatch(AXES[axis].format(unit=ANY_UNIT), re.sub(r"[()\[\]]", "", key(heading)))


def _from_text(text: str, reading: Reading) -> Table:
    return secr.trap_table(text, reading) if secr.looks_like_traps(text) else delimited_table(text, reading)


def _trap_column(table: Table, heading: str) -> str:
    name = table.find(heading) or headed(table, TRAP_HEADINGS) or table.find("id") or table.find("name")
    first = next(iter(table.columns))
    is_first_unique = len(table.cells(first).levels) == len(table.rows) and not any(
        _axis_heading(first, a) for a in AXES
    )
    name = name or (first if is_first_unique and len(table.columns) > 2 else None)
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


def axis_columns(table: Table) -> list[str | None]:
    return [headed(table, pattern.format(unit=ANY_UNIT)) for pattern in AXES.values()]


def axes(table: Table, named: Sequence[str] | None, *, may_ask: bool = True) -> list[str]:
    """The columns of x and y."""
    reading = table.reading
    if named:
        return [table.named(name, "coordinates") for name in named]
    x, y = axis_columns(table)
    if x and y:
        return [x, y]
    if any(re.fullmatch(IN_DEGREES, key(name)) for name in table.columns):
        raise reading.fail(f"the coordinates are in degrees. {PROJECT}", [table.header_row or 1])
    text = f"there is no column {'y' if x else 'x'!r} among {listing(map(repr, table.columns))}."
    numeric = [name for name in table.unexplained() if np.isfinite(numbers(table.columns[name]).values).all()]
    if len(numeric) < 2 or not may_ask:
        raise reading.fail(text)
    raise reading.ask(
        text, *(answer(f"if they are {a} and {b}", coordinates=[a, b]) for a, b in list(pairwise(numeric))[:3])
    )


def typed_unit(table: Table, names: Sequence[str]) -> str:
    """The unit of the coordinates, as their headings, a row or a column of units, a title or a remark gives it."""
    for name in names:
        headed_as = next(filter(None, (_axis_heading(name, axis) for axis in AXES)), None)
        in_brackets = re.search(r"[(\[]([^\d]*)[)\]]", name)  # with a digit, it names a datum or a zone
        words = [text for text in re.findall(r"[^\W\d_]+", name.casefold()) if known_unit(text)]
        as_a_word = max(words, key=lambda text: known_unit(text) != "m", default=None)
        in_heading = (headed_as and headed_as["unit"]) or as_a_word or (in_brackets and in_brackets[1])
        text = table.units.get(name) or in_heading or ""
        text = text.casefold().strip("()[] .")
        if text:
            return text
    for name in table.unexplained():  # a column of units
        cells = set(map(word, table.cells(name).levels))
        if len(cells) == 1 and re.fullmatch(ANY_UNIT, text := cells.pop()) and text not in ("", "m", "mi"):
            return text
    remarks = [table.title, *(text for name in table.unexplained() for text in table.cells(name).levels[:1000])]
    return next((found[1] for text in remarks if (found := UNIT_IN_A_REMARK.search(text.casefold()))), "")


def known_unit(text: str) -> str | None:
    return next((name for name, pattern in UNITS.items() if re.fullmatch(pattern, text)), None)


def coordinates(table: Table, names: Sequence[str]) -> Array:
    """`[row, axis]`."""
    reading, columns = table.reading, []
    for name in names:
        values, _, doubt = numbers(table.take(name), reading)
        reading.problem(table.rows[~(np.abs(values) < FARTHEST)], f"{name!r} must be a number of metres.")
        reading.problem(table.rows[:1] if doubt else [], doubt)
        columns.append(values)
    reading.require()
    return np.column_stack(columns)


def _in_metres(table: Table, names: Sequence[str], unit: str | None, are_detectors: bool) -> Array:
    reading, xy = table.reading, coordinates(table, names)
    if unit:
        return xy * METRES_IN[unit]
    in_metres = answer("if they are metres", length_unit="m")
    if (typed := typed_unit(table, names)) and known_unit(typed) != "m":
        likely = [known_unit(typed)] if known_unit(typed) else ["ft", "km"]
        answers = [answer(f"if that is {name}", length_unit=name) for name in likely]
        raise reading.ask(f"the coordinates seem to be in {typed!r}, and not in metres.", *answers, in_metres)
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    spacing = trap_spacing([xy[:2000]])
    may_be_degrees = smaller <= 90 and larger <= 180 and spacing < LEAST_SPACING
    is_like_utm_in_km = np.abs(xy).min() > 100 and larger < 10_000 and np.ptp(xy, axis=0).max() < smaller / 2
    if 0 < spacing < (10 if is_like_utm_in_km else 3 if are_detectors else 1):
        units = "degrees, or kilometres" if may_be_degrees else "kilometres"
        text = f"the traps are {spacing:.2g} apart, so the coordinates look like {units}."
        text += " Degrees must be projected to metres first, as UTM does." * may_be_degrees
        raise reading.ask(text, answer("if they are kilometres", length_unit="km"), in_metres)
    return xy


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
