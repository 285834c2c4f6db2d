"""The text files of the R package secr, which have no headings and may have comments."""

import re

from rdfit.data.readers.cells import Row
from rdfit.data.readers.numbers import readings
from rdfit.data.readers.reading import Reading, as_list
from rdfit.data.readers.table import Table, make_table

NO_ANIMAL = "NONE"  # its row only gives the last occasion of a session without captures


def _rows(text: str) -> list[Row]:
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in text.split("\n"))
    cells = ([cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,]+', line)] for line in lines)
    return [(number, own) for number, own in enumerate(cells, 1) if own]


def looks_like_captures(text: str) -> bool:
    """Whether every row, the first included, has an occasion in its third place."""
    rows = _rows(text[:100_000])[:50]
    return bool(rows) and all(len(cells) >= 4 and re.fullmatch(r"-?[0-9]+", cells[2]) for _, cells in rows)


def looks_like_traps(text: str) -> bool:
    rows = _rows(text[:100_000])[:50]
    return bool(rows) and all(
        len(cells) >= 3 and readings(cells[1]) and readings(cells[2].partition("/")[0]) for _, cells in rows
    )


def capture_table(text: str, reading: Reading) -> Table:
    """`session id occasion trap`, and then any covariates. A negative occasion is a loss."""
    reading.refuse(("date", "session", "occasion", "trap", "lost"), "secr's files, whose columns have fixed places")
    rows = _rows(text)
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
        reading.given.drop_ids = [*as_list(reading.given.drop_ids), NO_ANIMAL]
    reading.say("it has no headings, so the columns are read as secr's: session, id, occasion and trap.")
    return table


def trap_table(text: str, reading: Reading) -> Table:
    """`trap x y`, any effort as numbers or as one string of 0 and 1, and after a slash any covariates."""
    rows = [(number, *_trap_cells(cells)) for number, cells in _rows(text)]
    _, first_cells, first_covariates = rows[0]
    shape = len(first_cells), len(first_covariates)
    ragged = [number for number, cells, covariates in rows if (len(cells), len(covariates)) != shape]
    reading.require(ragged, "the row does not have as many values as the first.")
    headings = ["trap", "x", "y", *(f"effort{number + 1}" for number in range(shape[0] - 3))]
    headings += [f"T{number + 1}" for number in range(shape[1])]
    return make_table([(0, headings), *((number, cells + more) for number, cells, more in rows)], "", reading)


def _trap_cells(cells: list[str]) -> tuple[list[str], list[str]]:
    cells = [*cells[:2], *(part for cell in cells[2:] for part in re.split("(/)", cell) if part)]
    slash = cells.index("/") if "/" in cells else len(cells)
    usage = cells[3:slash]
    is_one_string = len(usage) == 1 and re.fullmatch("[01]+", usage[0])
    return [*cells[:3], *(usage[0] if is_one_string else usage)], cells[slash + 1 :]
