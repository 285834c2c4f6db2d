"""Cells of text as histories, counts, numbers, labels and ids."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.histories import history_problems, require_size
from rdfit.data.readers.options import Reading
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nd", "n.d.", "nan", "nat", "null", ".", "-", "?"}
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
RESAVE = "Go back to the original, format the column as text, and save it again."


def set_histories(texts: Sequence[str], rows: Array, reading: Reading) -> None:
    texts = [text if text[:1] not in "'=" else text.strip("'=\"") for text in texts]
    require_size(len(texts), max(map(len, texts)))
    reading.histories, reading.rows = texts, rows
    different = set(texts)
    rounded = {text for text in different if SCIENTIFIC.fullmatch(text)}
    reading.problem(rows[[t in rounded for t in texts]], f"a spreadsheet made the history a rounded number. {RESAVE}")
    rest = different - rounded
    numeric = bool(rest) and all(re.fullmatch(r"0|1[01]*([.,]0+)?", text) for text in rest)
    longest = max(map(len, rest), default=0)
    if numeric and (min(map(len, rest)) < longest or all(re.search(r"[.,]0$", text) for text in rest)):
        short = rows[[len(text) < longest for text in texts]]
        reading.problem(
            short if len(short) else rows,
            f"the histories look like numbers that have lost their leading zeros (0011 became 11). {RESAVE}",
        )
    elif rest:
        kept = [position for position, text in enumerate(texts) if text not in rounded]
        reading.problems += history_problems([texts[i] for i in kept], lambda at: reading.where(rows[kept][at]))


def numbers(texts: Sequence[str], separator: str = "") -> tuple[Array, Array, str]:
    """The numbers, where a cell is neither a number nor missing, and any doubt about the decimal mark."""
    codes, levels = pd.factorize(np.asarray(texts, object))
    levels = [level.replace("\u2212", "-") for level in levels]
    good = np.array([bool(NUMBER.fullmatch(level)) for level in levels])
    values = np.array(
        [float(level.replace(",", ".")) if ok else np.nan for level, ok in zip(levels, good, strict=True)]
    )
    bad = ~np.isfinite(values) & np.array([level.lower() not in MISSING for level in levels])
    plain, doubt = [level for level, ok in zip(levels, good, strict=True) if ok], ""
    mark = "." if separator == ";" else ","  # the one that is not expected as a decimal mark
    marked = [level for level in plain if mark in level]
    thousands = marked and all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}", level) for level in marked)
    if thousands and (mark == "," or len(marked) < len(plain)):
        doubt = f"in {marked[0]}, the '{mark}' may mark thousands or decimals. Save the numbers without separators."
    return values[codes], bad[codes], doubt


def counts(name: str, texts: Sequence[str], rows: Array, reading: Reading, separator: str = "") -> Array:
    values, _, doubt = numbers(texts, separator)
    reading.problem(rows[~np.isfinite(values)], f"{name} must be the number of animals, negative if not released.")
    if doubt:
        reading.problem(rows[values % 1 != 0] if (values % 1).any() else rows, doubt)
    return values


def covariate(
    name: str, texts: Sequence[str], rows: Array, reading: Reading, separator: str, match_case: bool
) -> Array:
    """Numbers if it is all numbers, otherwise labels. Numbers with a few slips are a fault, not a factor."""
    values, bad, doubt = numbers(texts, separator)
    known = values[np.isfinite(values)]
    if not bad.any():
        if doubt:
            reading.faults[name] = f"{reading.source}, column {name!r}: {doubt}"
        return (
            values.astype(int)
            if len(known) == len(values) and not (known % 1).any() and abs(known).max() < 2**53
            else values
        )
    if len(known) >= bad.sum() and ((known % 1).any() or len(np.unique(known)) > 3):
        shown = listing(dict.fromkeys(repr(text) for text in np.asarray(texts, object)[bad]), 3)
        reading.faults[name] = (
            f"{reading.where(rows[bad])}: {name!r} holds numbers, but {shown} is not one. Correct it."
        )
        reading.notes.append(reading.faults[name])
    return labels(name, texts, reading, match_case)


def labels(name: str, texts: Sequence[str], reading: Reading, match_case: bool, missing: Any = MISSING) -> Array:
    """Text, None where missing, with spellings that differ only in case or spacing made one."""
    spellings: dict[str, list[str]] = {}
    for text, _ in Counter(texts).most_common():
        spellings.setdefault(" ".join((text if match_case else text.casefold()).split()), []).append(text)
    if merged := [
        " = ".join(forms) for key, forms in spellings.items() if len(forms) > 1 and key.lower() not in missing
    ]:
        reading.notes.append(f"{reading.source}: in {name!r}, {listing(merged, 4)} (match_case=True keeps them apart).")
    usual = {
        text: None if key.lower() in missing else re.sub(r"^'(?=[=+\-@])", "", forms[0])
        for key, forms in spellings.items()
        for text in forms
    }
    return np.array([usual[text] for text in texts], object)


def animal_ids(name: str, texts: Sequence[str], rows: Array, reading: Reading, match_case: bool) -> Array:
    """Ids that tie an animal's rows together, so that a damaged one would merge or split animals."""
    ids = labels(name, texts, reading, match_case, MISSING - {"nd"})
    reading.problem(rows[pd.isna(ids)], f"{name!r} is missing. Every row needs its animal's id.")
    different = set(texts)
    rounded = {text for text in different if SCIENTIFIC.fullmatch(text)}
    reading.problem(rows[[t in rounded for t in texts]], f"a spreadsheet made {name!r} a rounded number. {RESAVE}")
    forms = Counter(float(text) for text in different if re.fullmatch(r"[0-9]{1,15}(\.0)?", text))
    twins = {text for text in different if re.fullmatch(r"[0-9]{1,15}(\.0)?", text) and forms[float(text)] > 1}
    reading.problem(
        rows[[text in twins for text in texts]],
        f"the ids {listing(sorted(twins, key=float), 4)} differ only in their zeros. If they are one animal, write "
        "them alike; if not, add a letter to one.",
    )
    return ids


def report_repeated_ids(reading: Reading) -> None:
    ids = pd.Series(reading.ids)
    again = (ids.duplicated(keep=False) & ids.notna()).to_numpy()
    reading.note(
        reading.rows[again],
        f"duplicate id ({listing(ids[again].unique(), 4)}). Each row counts as an animal: merge any that are one.",
    )
