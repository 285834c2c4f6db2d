"""Numbers as people write them: with a decimal point or comma, and perhaps a mark between thousands."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.readers.cells import MISSING, Fraction
from rdfit.data.readers.reading import Reading
from rdfit.support.arrays import Array

PLAIN = {mark: re.compile(rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]{{1,3}})?") for mark in ".,"}
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '\u2019])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class Numbers(NamedTuple):
    values: Array
    bad: Array  # neither a number nor missing
    doubt: str  # why the values must not be used


def readings(text: str) -> dict[str, float]:
    """A cell's value under each decimal mark that suits it."""
    if isinstance(text, Fraction):
        return dict.fromkeys(".,", float(text))
    found, text = {}, text.replace("\u2212", "-")
    for mark in ".,":
        if PLAIN[mark].fullmatch(text):
            found[mark] = float(text.replace(mark, "."))
        elif grouped := GROUPED[mark].fullmatch(text):
            found[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
    return found


def _fitting(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks that suit every number of a column."""
    return set(".,").intersection(*{tuple(cell) for cell in cells if cell})


def certain_marks(columns: Iterable[Sequence[str]]) -> set[str]:
    """The decimal marks of those columns of numbers that can have only one."""
    marks: set[str] = set()
    for column in columns:
        cells = [readings(text) for text in dict.fromkeys(column[:20_000]) if text.lower() not in MISSING]
        if all(cells) and len(fitting := _fitting(cells)) == 1:
            marks |= fitting
    return marks


def numbers(texts: Sequence[str], reading: Reading | None = None, *, whole: bool = False) -> Numbers:
    """A column's numbers. Its decimal mark is decided from all its cells and, failing that, from the file.

    Among `whole` numbers, some of them without a mark, 1.000 and 1,000 are a thousand.
    """
    codes, levels = pd.factorize(np.asarray(texts, object))
    cells = [readings(level) for level in levels]
    unclear = [level for level, cell in zip(levels, cells, strict=True) if len(set(cell.values())) > 1]
    has_bare = any(level.lstrip("-").isdecimal() for level in levels)
    if whole and unclear and has_bare and len(_fitting(cells)) > 1:
        mark, doubt = "." if "," in unclear[0] else ",", ""
    else:
        mark, doubt = _decide(_fitting(cells), unclear, reading)
    values = np.array([cell.get(mark, next(iter(cell.values()), np.nan)) for cell in cells])
    bad = ~np.isfinite(values) & np.array([level.lower() not in MISSING for level in levels], bool)
    values[np.isinf(values)] = np.nan
    return Numbers(values[codes], bad[codes], doubt)


def _decide(fitting: set[str], unclear: list[str], reading: Reading | None) -> tuple[str, str]:
    """The decimal mark, and any doubt. `unclear` cells, such as 1,250, have a value under either mark."""
    if len(fitting) == 1 or not unclear:
        return max(fitting, default="."), ""
    if reading and (reading.given.decimal or (fitting and len(reading.marks_shown()) == 1)):
        return reading.given.decimal or min(reading.marks_shown()), ""
    used = "," if "," in unclear[0] else "."
    is_customary = used == ("," if reading and reading.separator == ";" else ".")
    is_mixed = not fitting or any(used not in text for text in unclear)
    return used, thousands_or_decimals(unclear[0]) if is_mixed or not is_customary else ""


def thousands_or_decimals(text: str) -> str:
    return f"in {text}, the mark may be for thousands or decimals. Name the decimal mark with decimal= (--decimal)."


def lost_thousands(values: Array) -> Array:
    """Which values look like 1.250 among others like 980, as if a mark between thousands had been read as decimal."""
    known = values[np.isfinite(values)]
    small, large = known[known < 100], known[known >= 100]
    are_hundreds = len(large) > 0 and large.max() < 1000 and not (large % 1).any()
    are_thousands = len(small) > 0 and small.min() >= 1 and (small % 1).any() and np.array_equal(small, small.round(3))
    return (values < 100) & bool(are_hundreds and are_thousands and large.min() > 20 * small.max())
