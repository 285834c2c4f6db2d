"""MARK's three summary forms: the recovery matrix, known fates by interval, and nests. Each group has a block."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdfit.data.fates import LIVE_DEAD
from rdfit.data.histories import require_size
from rdfit.data.readers import values
from rdfit.data.readers.count_labels import label_counts
from rdfit.data.readers.mark import LABEL, Record, without_labels
from rdfit.data.readers.nests import set_visits
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import BY_COLUMN, Options, Reading, as_list
from rdfit.data.readers.text import without_comments
from rdfit.support.arrays import Array

HEADING = re.compile(r"(recovery\s+matrix|known\s+fate|nest\s+survival)\s+group\s*=\s*(\d{1,4})[ \t]*;?", re.I)


class Cell(NamedTuple):
    """Animals released on one occasion, and the interval in which they were found dead, or -1."""

    row: int
    released: int
    died: int
    size: float


def looks_like_summary(text: str) -> bool:
    head = re.sub(r"/\*.*?(\*/|\Z)", " ", text[:200_000], flags=re.DOTALL)
    return bool(HEADING.match(LABEL.sub("", head).lstrip()))


def read_summary(text: str, options: Options, reading: Reading) -> None:
    options.refuse((*BY_COLUMN, "states"), "a MARK summary")
    text, comments = without_comments(text, reading)
    text, group_labels = without_labels(text)
    form, blocks = _blocks(text, reading)
    if form == "nest survival":
        group = _read_nests(blocks, comments, options, reading)
    else:
        options.refuse(("covariates",), f"a {form} summary")
        group = _read_cells(blocks, _recoveries if form == "recovery matrix" else _known_fates, reading)
    if form == "known fate":
        reading.notes.append(
            f"{reading.source}: a summary does not follow animals from one interval to the next, so each interval at "
            "risk counts as an animal, and age and cohort mean nothing."
        )
    factors = label_counts(options.groups, group_labels, len(blocks), [], reading)
    reading.covariates |= {name: labels[group] for name, labels in factors.items()}
    reading.groups = list(factors)


def _blocks(text: str, reading: Reading) -> tuple[str, list[list[Record]]]:
    """The form, and the records of each group in the order of their numbers."""
    headings = list(HEADING.finditer(text))
    forms = [" ".join(heading[1].lower().split()) for heading in headings]
    rows = np.array([text.count("\n", 0, heading.start()) + 1 for heading in headings])
    reading.problem(rows[np.array(forms) != forms[0]], f"the file begins with a {forms[0]}, and cannot mix forms.")
    order = [int(heading[2]) for heading in headings]
    if sorted(order) != list(range(1, len(order) + 1)):
        reading.problem(rows, "the groups must be numbered 1, 2, ..., each once.")
    ends = [*(heading.start() for heading in headings[1:]), len(text)]
    bodies = [(heading.end(), text[heading.end() : end]) for heading, end in zip(headings, ends, strict=True)]
    blocks = [_records(body, text.count("\n", 0, start) + 1, forms[0] == "recovery matrix") for start, body in bodies]
    reading.problem(rows[[not block for block in blocks]], "nothing follows this heading.")
    reading.check()
    return forms[0], [blocks[position] for position in np.argsort(order)]


def _records(body: str, first_row: int, may_wrap: bool) -> list[Record]:
    """A record ends at a semicolon or at the end of a line. Only a matrix's rows `may_wrap` onto further lines."""
    by_line: list[Record] = []
    by_semicolon: list[Record] = []
    ended = True
    for row, line in enumerate(body.split("\n"), first_row):
        for position, part in enumerate(line.split(";")):
            ended = ended or position > 0
            if tokens := part.split():
                by_line.append((row, tokens))
                by_semicolon += [(row, [])] if ended else []
                by_semicolon[-1][1].extend(tokens)
                ended = False
    lines_fit = bool(by_line) and len(by_line[-1][1]) == len(by_line) - 1  # a release for each row of the matrix
    return by_semicolon if may_wrap and ";" in body and not lines_fit else by_line


def _whole_numbers(records: list[Record], reading: Reading) -> list[Array]:
    found = [numbers(tokens)[0] for _, tokens in records]
    bad = [
        row
        for (row, _), own in zip(records, found, strict=True)
        if not (np.nan_to_num(own, nan=-1) >= 0).all() or (own % 1).any()
    ]
    reading.problem(bad, "every entry must be a number of animals: a whole number, 0 or more.")
    reading.check()
    return found


def _recoveries(records: list[Record], reading: Reading) -> tuple[int, list[Cell]]:
    """A row for each cohort, from its own year or from the first, and then the numbers released."""
    *matrix, released = _whole_numbers(records, reading)
    rows, n_years = [row for row, _ in records], len(matrix[0]) if matrix else 0
    if len(released) != len(matrix) or len(matrix) > n_years:
        reading.problem(
            rows[-1:],
            f"the last row must hold the number released for each of the {len(matrix)} rows above it, and it has "
            f"{len(released)} numbers. Look for a missing row or semicolon.",
        )
        reading.check()
    cells = []
    for cohort, (row, found) in enumerate(zip(rows, matrix, strict=False)):
        if len(found) == n_years and not found[:cohort].any():
            found = found[cohort:]
        if len(found) != n_years - cohort:
            reading.problem([row], f"cohort {cohort + 1} needs {n_years - cohort} numbers, one a year from its own on.")
        elif found.sum() > released[cohort]:
            reading.problem([row], f"{found.sum():g} are recovered of only {released[cohort]:g} released.")
        cells += [Cell(row, cohort, year, count) for year, count in enumerate(found, cohort)]
        cells.append(Cell(row, cohort, -1, released[cohort] - found.sum()))
    return n_years, cells


def _known_fates(records: list[Record], reading: Reading) -> tuple[int, list[Cell]]:
    """A row for each interval: the number at risk, and the deaths."""
    cells = []
    for interval, ((row, _), found) in enumerate(zip(records, _whole_numbers(records, reading), strict=True)):
        if len(found) != 2 or found[1] > found[0]:
            reading.problem([row], "expected two numbers: the animals at risk, and how many of them died.")
        else:
            cells += [Cell(row, interval, interval, found[1]), Cell(row, interval, -1, found[0] - found[1])]
    return len(records), cells


def _read_cells(
    blocks: list[list[Record]], parse: Callable[[list[Record], Reading], tuple[int, list[Cell]]], reading: Reading
) -> Array:
    """Make live-dead pairs. Returns the group of each history."""
    lengths, parts = zip(*(parse(block, reading) for block in blocks), strict=True)
    odd = [block[0][0] for block, length in zip(blocks, lengths, strict=True) if length != lengths[0]]
    reading.problem(odd, f"every group must cover the same {lengths[0]} intervals as the first.")
    reading.check()
    held = [(group, *cell) for group, cells in enumerate(parts) for cell in cells if cell.size]
    if not held:
        raise reading.fail("every count is 0.")
    group, reading.rows, released, died, reading.freq = map(np.array, zip(*held, strict=True))
    require_size(len(held), 2 * lengths[0])
    digit = np.arange(2 * lengths[0])
    reading.histories = (digit == 2 * released[:, None]) | (digit == 2 * died[:, None] + 1)
    reading.coding = LIVE_DEAD
    return group


def _read_nests(blocks: list[list[Record]], comments: dict[int, str], options: Options, reading: Reading) -> Array:
    """Day found, last active, last checked, fate, count and any covariates. Returns the group of each record."""
    names, records = as_list(options.covariates), [record for block in blocks for record in block]
    rows, widths = np.array([row for row, _ in records]), np.array([len(tokens) for _, tokens in records])
    if len(set(widths)) == 1 and widths[0] >= 5 and widths[0] != 5 + len(names):
        raise reading.fail(
            f"each nest has {widths[0] - 5} number(s) after its count, and {len(names)} were named. Name them with "
            "covariates=[...] (--covariates)."
        )
    reading.problem(
        rows[widths != 5 + len(names)],
        f"expected the day found, last active and last checked, the fate, the count and {len(names)} covariate(s).",
    )
    reading.check()
    columns = list(zip(*(tokens for _, tokens in records), strict=True))
    reading.freq = values.counts("the count", columns[4], rows, reading)
    reading.note(rows[reading.freq == 0], "the count is 0, so the row stands for no nest.")
    set_visits(columns[:4], rows, reading)
    for name, column in zip(names, columns[5:], strict=True):
        reading.covariates[name] = values.covariate(name, column, rows, reading, None, options.match_case)
    if all(row in comments for row in rows):
        reading.ids = np.array([comments[row] for row in rows], object)
    return np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
