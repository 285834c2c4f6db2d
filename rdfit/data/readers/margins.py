"""What surrounds a table's data: titles, column names, a row of sessions, units and totals."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rdfit.data.readers.cells import CAPTURES, MISSING, Merged, Row, is_mark, key, shape
from rdfit.data.readers.numbers import readings
from rdfit.data.readers.reading import Reading

# Patterns of headings.
HISTORY = "ch|(capture|encounter)?histor(y|ies)"
ANIMAL = "(id)?(animal|individual|indiv|ind)(id|number|num|no|nr|code)?"
MARK = "(id|(pit|ear)?tag|pit|ring|band|bague)(id|number|num|no|nr|code)?"
TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|somme|totaux|gesamt|mean|average)( [a-z ]+)?[:.]?", re.I)
UNIT = re.compile(
    r"[(\[].*[)\]]|units?:?|[km]?g|[kcm]?m|%|(julian )?days?( .*)?|[dmy]{2,4}[-/.].*|\w/\w|\w ?= ?.*", re.I
)
DITTO = {'"', "''", "“", "”", "„", "〃", "ditto"}


def familiarity(cells: Sequence[str], reading: Reading) -> int:
    """How surely a row is the header: 3 if it has a name that the user gave, 2 with a history, 1 with an id."""
    told = (reading.given.id, reading.given.session, reading.given.date)
    named = "|".join(re.escape(key(name)) for name in told if isinstance(name, str))
    patterns = {3: named, 2: f"{HISTORY}|firstfound", 1: f"{ANIMAL}|{MARK}"}
    return next((rank for rank, own in patterns.items() if own and any(re.fullmatch(own, key(c)) for c in cells)), 0)


def top_row(rows: Sequence[Row], reading: Reading) -> int:
    """The most familiar of the rows that are about as wide as the data, or else the first."""
    filled = [sum(bool(cell) and not isinstance(cell, Merged) for cell in cells) for _, cells in rows]
    usual = np.median(filled[len(filled) // 2 :])
    wide = [position for position, count in enumerate(filled) if count >= min(0.7 * usual, usual - 1)]
    return max(wide, key=lambda at: (familiarity(rows[at][1], reading) or (filled[at] >= max(usual - 1, 2)) / 2, -at))


def find_header(rows: list[Row], reading: Reading) -> tuple[int, list[str], list[str]]:
    """The position of the row of headings, the headings, and the session that stands over each, if any."""
    is_file = bool(rows and rows[0][0])
    top = top_row(rows[:100], reading) if is_file else 0
    if len(rows) < top + 2:
        raise reading.fail("there must be a row of column names, and data below it.")
    found = None
    for upper in (top, top - 1) if is_file else ():
        if upper >= 0 and (found := _sessions_over([cells for _, cells in rows[upper : upper + 100]])):
            top = upper
            break
    reading.note([number for number, _ in rows[:top]], "above the column names, so read as a title.")
    return (top + 1, *found) if found else (top, rows[top][1], [])


def _sessions_over(rows: list[list[str]]) -> tuple[list[str], list[str]] | None:
    """Each column's heading, and its session or "", if the first row has sessions over the nights in the second."""
    width = max(map(len, rows))
    if len(rows) < 3:
        return None
    upper, lower, *body = (cells + [""] * (width - len(cells)) for cells in rows)
    are_marks = [sum(not is_mark(row[j]) for row in body) <= len(body) / 5 for j in range(width)]
    nights = [j for j, heading in enumerate(lower) if re.search("[0-9]", heading) and are_marks[j]]
    if sum(lower[j].lower() not in CAPTURES for j in nights) < 2 or not upper[nights[0]]:
        return None
    sessions, label = [""] * width, ""
    for j in nights:
        sessions[j] = label = upper[j] or label
    labels = [label for label, _ in groupby(sessions[j] for j in nights)]
    merged = any(isinstance(upper[j], Merged) for j in nights)
    restarts = len({lower[j] for j in nights}) < len(nights)
    numbered = len(set(map(shape, labels))) == 1
    if not 1 < len(labels) < len(nights) or not (merged or restarts or numbered):
        return None
    return [own or over for own, over in zip(lower, upper, strict=True)], sessions


def without_margins(body: list[Row], reading: Reading) -> tuple[list[Row], list[str]]:
    """The rows of data, with what each ditto mark stands for; and any row of units."""
    units: list[str] = []
    while len(body) > 1 and _is_total(body[-1][1], body[:-1]):
        reading.note([body[-1][0]], f"{next(filter(None, body[-1][1]))!r} is a row of totals, and is left out.")
        reading.leave_out([body[-1][0]], "of totals or units")
        body = body[:-1]
    for place in (0, -1):
        others = body[1:] if place == 0 else body[:-1]
        if len(others) > 1 and _gives_units(body[place][1], others[:1000]):
            reading.note([body[place][0]], "this is a row of units, and is left out.")
            reading.leave_out([body[place][0]], "of totals or units")
            body, units = others, body[place][1]
    for (_, above), (_, cells) in zip(body, body[1:], strict=False):
        if not DITTO.isdisjoint(cells):
            cells[: len(above)] = [over if own in DITTO else own for own, over in zip(cells, above, strict=False)]
            reading.say("a ditto mark is read as the cell above it.")
    return body, units


def _is_total(cells: list[str], others: list[Row]) -> bool:
    """It has no other words, and its label is in no row of data, as that of the site Somme would be."""
    label, *rest = filter(None, cells)
    has_no_words = all(readings(text) or text.lower() in MISSING or text[0] == "#" for text in rest)
    return bool(TOTAL.fullmatch(label)) and has_no_words and not any(label in own for _, own in others)


def _gives_units(cells: list[str], others: list[Row]) -> bool:
    """Each cell is a unit, or a word over a column of numbers. None is like the cells of its column."""
    for position, text in enumerate(cells):
        column = {own[position] for _, own in others if position < len(own)} - {""}
        is_over_numbers = position > 0 and all(map(readings, column)) and not re.search(r"\d", text)
        if text and (text in column or not (UNIT.fullmatch(text) or is_over_numbers)):
            return False
    return True
