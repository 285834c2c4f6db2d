"""The text files of the R package secr, which have no headings and may have comments."""

import re
from collections.abc import Mapping

from rdfit.data.readers.cells import Row, split
from rdfit.data.readers.numbers import numbers, readings
from rdfit.data.readers.options import as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table, make_table

NO_ANIMAL = "NONE"  # its row only gives the last occasion of a session without captures


def _rows(text: str) -> list[Row]:
    """A file with commas is split at those alone, so that a name may have a space and a cell may be blank."""
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in text.split("\n")]
    if all(line.count(",") >= 2 for line in lines[:-1] if line.strip()) and "," in "".join(lines[:1000]):
        return list(split("\n".join(lines), ","))
    cells = ([cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,]+', line)] for line in lines)
    return [(number, own) for number, own in enumerate(cells, 1) if own]


def looks_like_captures(text: str) -> bool:
    """Whether every row, the first included, has an occasion in its third place."""
    rows = _rows(text[:100_000])[:50]
    return bool(rows) and all(len(cells) >= 4 and re.fullmatch(r"-?[0-9]+", cells[2]) for _, cells in rows)


def looks_like_traps(text: str) -> bool:
    rows = _rows(text[:100_000])[:50]
    return bool(rows) and all(
        len(cells) >= 3 and readings(cells[1]) and readings(re.split("[/ ]", cells[2])[0]) for _, cells in rows
    )


def capture_table(text: str, reading: Reading, places: Mapping[tuple[float, float], str]) -> Table:
    """`session id occasion trap`, and then any covariates. A negative occasion is a loss.

    `places` has the trap at each x and y, which a file may give in place of the trap.
    """
    fixed = {name: name for name in ("session", "occasion", "trap", "lost")}
    others = [name for name in ("date", *fixed) if getattr(reading.given, name) != fixed.get(name)]
    reading.refuse(others, "secr's files, whose columns have fixed places")
    rows = _with_traps(_rows(text), places)
    n_covariates = max(len(cells) for _, cells in rows) - 4
    names = as_list(reading.given.covariates) or [f"V{number + 1}" for number in range(n_covariates)]
    if len(names) != n_covariates:
        raise reading.fail(f"covariates= must name the {n_covariates} columns after the trap.")
    reading.require(
        [number for number, cells in rows if len(cells) < 4], "the row needs a session, id, occasion and trap."
    )
    body = [(n, [*own[:2], own[2].lstrip("-"), own[3], str(int(own[2][0] == "-")), *own[4:]]) for n, own in rows]
    headings = ["session", "id", "occasion", "trap", "lost", *names]
    table = make_table([(0, headings), *body], "", reading)
    reading.assume(id="id", occasion="occasion", trap="trap", lost="lost")
    if len(set(table.columns["session"])) > 1:
        reading.assume(session="session")
    table.taken.add("session")
    if NO_ANIMAL in table.columns["id"]:
        reading.settle(drop_ids=[*as_list(reading.given.drop_ids), NO_ANIMAL])
    reading.say("it has no headings, so the columns are read as secr's: session, id, occasion and trap.")
    return table


def _with_traps(rows: list[Row], places: Mapping[tuple[float, float], str]) -> list[Row]:
    """With the trap in place of its x and y, if most rows give those. A place without a trap is named by them."""
    if any(len(cells) < 5 for _, cells in rows if cells[1:2] != [NO_ANIMAL]):
        return rows
    x, y = (numbers([(cells + ["", ""])[at] for _, cells in rows]).values.round(3) for at in (3, 4))
    traps = [places.get(place) for place in zip(x, y, strict=True)]
    if sum(trap is not None for trap in traps) < len(traps) / 2:
        return rows
    return [
        (n, [*cells[:3], trap or " ".join(cells[3:5]), *cells[5:]])
        for (n, cells), trap in zip(rows, traps, strict=True)
    ]


def trap_table(text: str, reading: Reading) -> Table:
    """`trap x y`, any effort as numbers or as one string of 0 and 1, and after a slash any covariates."""
    rows = [(number, *_trap_cells(cells)) for number, cells in _rows(text)]
    usage = [cells[3:] for _, cells, _ in rows]
    if all(len(own) == 1 and re.fullmatch("[01]+", own[0]) and len(own[0]) == len(usage[0][0]) for own in usage):
        rows = [(number, [*cells[:3], *cells[3]], covariates) for number, cells, covariates in rows]
    _, first_cells, first_covariates = rows[0]
    shape = len(first_cells), len(first_covariates)
    ragged = [number for number, cells, covariates in rows if (len(cells), len(covariates)) != shape]
    reading.require(ragged, "the row does not have as many values as the first.")
    headings = ["trap", "x", "y", *(f"effort{number + 1}" for number in range(shape[0] - 3))]
    headings += [f"T{number + 1}" for number in range(shape[1])]
    return make_table([(0, headings), *((number, cells + more) for number, cells, more in rows)], "", reading)


def _trap_cells(cells: list[str]) -> tuple[list[str], list[str]]:
    """Those up to any slash, and those after it."""
    typed, slash, covariates = "\0".join(cells[2:]).partition("/")
    values = [part for cell in typed.strip("\0 ").split("\0") for part in cell.split() or [""]]
    return [*cells[:2], *values], covariates.strip("\0 ").split("\0") if slash else []
