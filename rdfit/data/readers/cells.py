"""Rows of text cells, from delimited text, a workbook or a DataFrame."""

import csv
import datetime
import io
import re
import string
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.reading import Reading

Row = tuple[int, list[str]]
SEPARATORS = ("\t", ";", "|", ",", " ")
UNSTORED = "#FORMULA!"  # stands for a formula whose value the workbook does not hold
STRAY = "Remove any stray quotation mark, and write out what ditto marks stand for."
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nd", "n.d.", "nan", "nat", "null", ".", "-", "?"}
MISSING_LABEL = MISSING - {"nd"}  # ND may be an id, a code or a place
YES = {"1", "1.0", "1,0", "true", "t", "yes", "y", "x", "oui", "ja", "si", "sí"}
NO = {"0", "0.0", "0,0", "false", "f", "no", "n", "non", "nein"}
SEEN = YES | {"p", "present", "+", "✓", "✔"}
UNSEEN = NO | {"o", "a", "absent", "-"}
CAPTURES = {"0": "0", "1": "1", ".": ".", "0.0": "0", "1.0": "1", "0,0": "0", "1,0": "1", "false": "0", "true": "1"}
PLAIN_FORMS = str.maketrans(
    {"\u200b": "", "\ufeff": "", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {
        chr(ord(char) + 0xFEE0): char for char in string.digits + string.ascii_letters + "+-."
    }  # the full-width forms of East Asian keyboards
)


class Fraction(str):
    """A cell that was stored as a number and not as text, so that its point is certainly a decimal point."""


class Merged(str):
    """A cell that only repeats the first of its merged block."""


def normalised(text: str) -> str:
    """Text in one spelling: an accent joined to its letter, and plain spaces and digits."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(PLAIN_FORMS)


def key(name: str) -> str:
    """Equal for headings that differ only in case, spaces and punctuation."""
    return re.sub(r"[\s_.\-#]", "", normalised(name).casefold())


def word(text: str) -> str:
    """Equal for words that differ only in case, width, spacing or a final stop, and for 0 and 0.00."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"(?<=\d)[.,]0+$|(?<=\w\w)\.$", "", plain) if "." in plain or "," in plain else plain


def shape(heading: str) -> str:
    """Equal for headings that differ only in their numbers."""
    return re.sub(r"[0-9]+", "#", heading.casefold())


def is_mark(text: str) -> bool:
    """Whether a cell could be one of a wide sheet's occasions."""
    return len(text) < 2 or text.casefold() in SEEN or text.casefold() in UNSEEN


def split(text: str, separator: str, reading: Reading | None = None) -> Iterator[Row]:
    """The rows that are not blank, each with its line. Without a `reading`, damage just ends them."""
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            if cells := [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|\S+', line)]:
                yield number, cells
        return
    lines = text.split("\n")
    rows, start = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for cells in rows:
            ends = (lines[start - 1], lines[rows.line_num - 1])
            swallows_rows = rows.line_num > start and min(line.count(separator) for line in ends) >= len(cells) - 1
            if reading and (swallows_rows or separator in cells):
                reading.problem([start], f"a quotation mark runs on to row {rows.line_num}. {STRAY}")
            cells = list(map(str.strip, cells))
            if any(cells):
                yield start, cells
            start = rows.line_num + 1
    except csv.Error as error:
        if reading:
            reading.problem([start], f"the row cannot be split ({error}). {STRAY}")


def as_text(value: Any) -> str:
    """A cell as it would be typed. A float too long to be exact is shown as a spreadsheet shows it."""
    if isinstance(value, str):
        return normalised(value).strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) < 1e15 else f"{value:.15E}"
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat(" ").removesuffix(" 00:00:00")
    return Fraction(value) if isinstance(value, float | np.floating) else str(value)
