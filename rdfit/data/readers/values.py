"""Cells of text as histories, counts, numbers and labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rdfit.data.histories import history_problems, require_size
from rdfit.data.readers.numbers import MISSING, Context, numbers
from rdfit.data.readers.options import Options, Reading
from rdfit.data.states import capital_letters
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
RESAVE = "Go back to the original, format the column as text, and save it again."


def set_histories(
    texts: Sequence[str], rows: Array, options: Options, reading: Reading, *, from_sheet: bool = False
) -> None:
    """`from_sheet` says that a spreadsheet may have formatted them, and that the user has not vouched for them."""
    texts = [text if text[:1] not in "'=" else text.strip("'=\"") for text in texts]
    require_size(len(texts), max(map(len, texts)))
    reading.histories, reading.rows = texts, rows
    different = set(texts)
    rounded = {text for text in different if SCIENTIFIC.fullmatch(text)}
    reading.problem(rows[[t in rounded for t in texts]], f"a spreadsheet made the history a rounded number. {RESAVE}")
    rest = different - rounded
    number = r"0|1[01]*([.,]0+)?" if options.states is None else r"0|[1-9][0-9]*([.,]0+)?"
    numeric = bool(rest) and all(re.fullmatch(number, text) for text in rest)
    longest = max(map(len, rest), default=0)
    formatted = _number_format(rest)
    if formatted and ((from_sheet and not any(text[0] == "0" for text in rest)) or re.search("[, ']", formatted)):
        reading.problem(
            rows,
            f"the histories look like numbers in a spreadsheet's format, such as {formatted}. {RESAVE} If a dot does "
            "stand for an occasion without sampling, pass layout='ch'.",
        )
    elif numeric and (min(map(len, rest)) < longest or all(re.search(r"[.,]0$", text) for text in rest)):
        short = rows[[len(text) < longest for text in texts]]
        reading.problem(
            short if len(short) else rows,
            f"the histories look like numbers that have lost their leading zeros (0011 became 11). {RESAVE}",
        )
    elif rest:
        if formatted:
            reading.notes.append(
                f"{reading.source}: the dot in {formatted} is read as an occasion without sampling. If it is a "
                "spreadsheet's number format, remove that."
            )
        kept = [position for position, text in enumerate(texts) if text not in rounded]
        symbols = symbols_of(rest, options)
        reading.problems += history_problems(
            [texts[i] for i in kept], lambda at: reading.where(rows[kept][at]), symbols
        )


def symbols_of(histories: Iterable[str], options: Options) -> str:
    """The characters that these histories may hold."""
    letters = capital_letters(histories, options.unknown) if options.states is None else []
    return "".join(["0.", *letters, str(options.unknown or "")]) if letters else options.symbols


def _number_format(histories: set[str]) -> str:
    """An example, if all the histories end in decimal zeros or have a mark between every three digits."""
    decimals = all(re.fullmatch(r"[01][01,. ']*[.,]0{2,}", text) for text in histories) and (
        len({re.search(r"[.,]0+$", text)[0] for text in histories}) == 1  # type: ignore[index]
    )
    thousands = all(re.fullmatch(r"[01]{1,3}(([.,' ])[01]{3}(\2[01]{3})*)?", text) for text in histories)
    marked = sorted(text for text in histories if text.strip("01"))
    same_length = len(set(map(len, histories))) == 1
    if not marked or not (decimals or thousands) or (same_length and len(marked) < len(histories)):
        return ""
    return marked[-1]


def counts(name: str, texts: Sequence[str], rows: Array, reading: Reading, context: Context | None = None) -> Array:
    values, _, doubt, note = numbers(texts, context)
    reading.problem(rows[~np.isfinite(values)], f"{name} must be the number of animals, negative if not released.")
    fractions = np.nan_to_num(values) % 1 != 0
    if doubt or (note and fractions.any()):
        cause = doubt or f"{note} That leaves fractions of animals: save the counts as plain numbers."
        reading.problem(rows[fractions] if fractions.any() else rows, cause)
    elif note:
        reading.notes.append(f"{reading.source}, {name}: {note}")
    return values


def covariate(
    name: str, texts: Sequence[str], rows: Array, reading: Reading, context: Context | None, match_case: bool
) -> Array:
    """Numbers if it is all numbers, otherwise labels. Numbers with a few slips are a fault, not a factor."""
    values, bad, doubt, note = numbers(texts, context)
    known = values[np.isfinite(values)]
    if not bad.any():
        if doubt:
            reading.faults[name] = f"{reading.source}, column {name!r}: {doubt}"
        if doubt or note:
            reading.notes.append(f"{reading.source}, column {name!r}: {doubt or note}")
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
