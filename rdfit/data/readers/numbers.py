"""Numbers as people write them: with a decimal point or comma, and perhaps a mark between thousands."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.readers.cells import Fraction
from rdfit.support.arrays import Array

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nd", "n.d.", "nan", "nat", "null", ".", "-", "?"}
PLAIN = {mark: re.compile(rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]{{1,3}})?") for mark in ".,"}
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '\u2019])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}

Readings = dict[str, float]  # a cell's value under each decimal mark that suits it


@dataclass(frozen=True)
class Context:
    """What a file says about its decimal mark, for a column that does not say itself."""

    separator: str = " "  # "" in a workbook or a DataFrame
    shown: Callable[[], set[str]] = set  # the marks that its other columns certainly use


class Numbers(NamedTuple):
    values: Array
    bad: Array  # neither a number nor missing
    doubt: str  # why the values must not be used
    note: str  # how they were read, if that could be wrong


def readings(text: str) -> Readings:
    if isinstance(text, Fraction):
        return dict.fromkeys(".,", float(text))
    found, text = {}, text.replace("\u2212", "-")
    for mark in ".,":
        if PLAIN[mark].fullmatch(text):
            found[mark] = float(text.replace(mark, "."))
        elif grouped := GROUPED[mark].fullmatch(text):
            found[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
    return found


def _fitting(cells: Iterable[Readings]) -> set[str]:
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


def numbers(texts: Sequence[str], context: Context | None = None) -> Numbers:
    """A column's numbers. Its decimal mark is decided from all its cells and, failing that, from the file."""
    codes, levels = pd.factorize(np.asarray(texts, object))
    cells = [readings(level) for level in levels]
    unclear = [level for level, cell in zip(levels, cells, strict=True) if len(set(cell.values())) > 1]
    mark, doubt, note = _decide(_fitting(cells), unclear, sum(map(bool, cells)), context or Context())
    values = np.array([cell.get(mark, next(iter(cell.values()), np.nan)) for cell in cells])
    bad = ~np.isfinite(values) & np.array([level.lower() not in MISSING for level in levels])
    if (grouped := next((text for text in unclear if mark not in text), None)) and not doubt:
        note = f"{grouped} is read as {readings(grouped)[mark]:g}, since the decimal mark is '{mark}' elsewhere."
    return Numbers(values[codes], bad[codes], doubt, note)


def _decide(fitting: set[str], unclear: list[str], n_numbers: int, context: Context) -> tuple[str, str, str]:
    """The decimal mark, and any doubt or note. `unclear` cells, such as 1,250, have a value under either mark."""
    if len(fitting) == 1 or not unclear:
        return max(fitting, default="."), "", ""
    if fitting and len(shown := context.shown()) == 1:
        return min(shown), "", ""
    used = "," if "," in unclear[0] else "."
    either = f"in {unclear[0]}, the '{used}' may mark thousands or decimals"
    customary = {";": ",", ",": ".", " ": "."}.get(context.separator)
    mixed = not fitting or any(used not in text for text in unclear)
    # Thousands are likely if this is not the file's kind of decimal mark, and the smaller numbers have none.
    likely_thousands = used != customary and (used == "," or (customary == "," and len(unclear) < n_numbers))
    if mixed or likely_thousands:
        return used, f"{either}. Save the numbers without a mark between thousands, or with more decimals.", ""
    return used, "", "" if used == customary else f"{either}. It is read as a decimal point."
