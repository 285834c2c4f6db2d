"""MARK's three summary forms: the recovery matrix, known fates by interval, and nests. Each group has a block."""

import re

import numpy as np

from rdfit.data.fates import LIVE_DEAD
from rdfit.data.histories import require_size
from rdfit.data.readers import count_labels, nests, values
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import OF_TABLES, as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.statements import Record, mark_body, pieces, records_in
from rdfit.support.arrays import Array

HEADING = re.compile(r"(recovery\s+matrix|known\s+fate|nest\s+survival)\s+group\s*=\s*(\d{1,4})[ \t]*;?", re.I)
NO_LIVES = "a known-fate summary does not follow animals from one interval to the next"
Cell = tuple[int, int, int, float]  # its row; when the animals were released; when found dead, or -1; their number


def looks_like_summary(text: str) -> bool:
    return bool(HEADING.match(records_in(text).lstrip()))


def read_summary(text: str, reading: Reading) -> None:
    reading.refuse((*OF_TABLES, "states"), "a MARK summary")
    text, group_labels, _ = mark_body(text, reading)
    form, blocks = _blocks(text, reading)
    group = _read_nests(blocks, reading) if form == "nest survival" else _read_cells(blocks, form, reading)
    if form == "known fate":
        reading.say(f"{NO_LIVES}, so each interval at risk counts as an animal.")
        fault = f"{reading.source}: {NO_LIVES}, so it has no ages or cohorts."
        reading.faults |= dict.fromkeys(("age", "Age", "cohort", "Cohort"), fault)
    factors = count_labels.label_counts(group_labels, len(blocks), [], reading)
    reading.covariates |= {name: labels[group] for name, labels in factors.items()}
    reading.groups = list(factors)


def _blocks(text: str, reading: Reading) -> tuple[str, list[list[Record]]]:
    """The form, and the records of each group in the order of their numbers."""
    headings = list(HEADING.finditer(text))
    forms = [" ".join(heading[1].lower().split()) for heading in headings]
    rows = np.array([text.count("\n", 0, heading.end()) + 1 for heading in headings])
    reading.problem(rows[np.array(forms) != forms[0]], f"the file begins with a {forms[0]}, and cannot mix forms.")
    order = [int(heading[2]) for heading in headings]
    if sorted(order) != list(range(1, len(order) + 1)):
        reading.problem(rows, "the groups must be numbered 1, 2, ..., each once.")
    may_wrap = forms[0] == "recovery matrix" or bool(reading.stated)
    blocks = [_records(body, row, may_wrap) for body, row in zip(HEADING.split(text)[3::3], rows, strict=True)]
    reading.require(rows[[not block for block in blocks]], "nothing follows this heading.")
    return forms[0], [blocks[position] for position in np.argsort(order)]


def _records(body: str, first_row: int, may_wrap: bool) -> list[Record]:
    """A record ends at a semicolon or at the end of a line. A matrix's rows, and rdfit's own, `may_wrap`."""
    found = pieces(body, first_row)
    by_line = [record for piece in found for record in piece]
    by_semicolon = [(piece[0][0], [token for _, tokens in piece for token in tokens]) for piece in found]
    lines_fit = bool(by_line) and len(by_line[-1][1]) == len(by_line) - 1  # a release for each row of the matrix
    is_all_ended = len(by_semicolon) == body.count(";") and len({len(tokens) for _, tokens in by_semicolon}) == 1
    return by_semicolon if may_wrap and ";" in body and (is_all_ended or not lines_fit) else by_line


def _recoveries(rows: list[int], counts: list[Array], reading: Reading) -> tuple[int, list[Cell]]:
    """A row for each cohort, from its own year or from the first, and then the numbers released."""
    *matrix, released = counts
    n_years = len(matrix[0]) if matrix else 0
    if len(released) != len(matrix) or len(matrix) > n_years:
        cause = f"the last row must hold the number released for each of the {len(matrix)} rows above it."
        raise reading.fail(f"{cause} Look for a missing row or semicolon.", rows[-1:])
    cells = []
    for cohort, (row, found) in enumerate(zip(rows, matrix, strict=False)):
        if len(found) == n_years and not found[:cohort].any():
            found = found[cohort:]
        if len(found) != n_years - cohort:
            reading.problem([row], f"cohort {cohort + 1} needs {n_years - cohort} numbers, one a year from its own on.")
        elif found.sum() > released[cohort]:
            reading.problem([row], f"{found.sum():g} are recovered of only {released[cohort]:g} released.")
        cells += [(row, cohort, year, count) for year, count in enumerate(found, cohort)]
        cells.append((row, cohort, -1, released[cohort] - found.sum()))
    return n_years, cells


def _known_fates(rows: list[int], counts: list[Array], reading: Reading) -> tuple[int, list[Cell]]:
    """A row for each interval: the number at risk, and the deaths."""
    cells = []
    for interval, (row, found) in enumerate(zip(rows, counts, strict=True)):
        if len(found) != 2 or found[1] > found[0]:
            reading.problem([row], "expected two numbers: the animals at risk, and how many of them died.")
        cells += [(row, interval, interval, found[-1]), (row, interval, -1, found[0] - found[-1])]
    return len(rows), cells


def _read_cells(blocks: list[list[Record]], form: str, reading: Reading) -> Array:
    """Make live-dead pairs. Returns the group of each history."""
    reading.refuse(("covariates",), f"a {form} summary")
    lengths, held = [], []
    for group, block in enumerate(blocks):
        rows = [row for row, _ in block]
        counts = [numbers(["0", *tokens], whole=True).values[1:] for _, tokens in block]  # so 1,000 is a thousand
        is_bad = np.array([not (own >= 0).all() or (own % 1).any() for own in counts])
        reading.require(np.array(rows)[is_bad], "every entry must be a number of animals: a whole number, 0 or more.")
        length, cells = (_known_fates if form == "known fate" else _recoveries)(rows, counts, reading)
        lengths.append(length)
        held += [(group, *cell) for cell in cells if cell[-1]]
    odd = [block[0][0] for block, length in zip(blocks, lengths, strict=True) if length != lengths[0]]
    reading.require(odd, f"every group must cover the same {lengths[0]} intervals as the first.")
    if not held:
        raise reading.fail("every count is 0.")
    groups, reading.rows, released, died, reading.freq = map(np.array, zip(*held, strict=True))
    require_size(len(held), lengths[0])
    digit = np.arange(2 * lengths[0])
    reading.histories = (digit == 2 * released[:, None]) | (digit == 2 * died[:, None] + 1)
    reading.coding, reading.comments = LIVE_DEAD, {}
    return groups


def _read_nests(blocks: list[list[Record]], reading: Reading) -> Array:
    """Day found, last active, last checked, fate, count and any covariates. Returns the group of each record."""
    names, records = as_list(reading.given.covariates), [record for block in blocks for record in block]
    rows, widths = np.array([row for row, _ in records]), np.array([len(tokens) for _, tokens in records])
    cause = f"expected the day found, last active and last checked, the fate, the count and {len(names)} covariate(s)."
    reading.require(rows[widths != 5 + len(names)], f"{cause} Name any others with covariates=[...] (--covariates).")
    columns = list(zip(*(tokens for _, tokens in records), strict=True))
    reading.freq = values.counts("the count", columns[4], rows, reading)
    *days, fate = (numbers(column).values for column in columns[:4])
    reading.problem(rows[(fate != 0) & (fate != 1)], "Fate must be 1 if the nest failed, and 0 if it did not.")
    nests.set_visits(np.array(days), fate == 1, rows, reading)
    reading.covariates = values.covariates(names, columns[5:], rows, reading)
    return np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
