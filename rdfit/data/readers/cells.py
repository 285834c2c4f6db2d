"""Rows of text cells, from delimited text, a workbook or a DataFrame."""

import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.options import Reading

Row = tuple[int, list[str]]
SEPARATORS = ("\t", ";", "|", ",", " ")
UNSTORED = "#FORMULA!"  # stands for a formula whose value the workbook does not hold
CAPTURES = {"0": "0", "1": "1", ".": ".", "0.0": "0", "1.0": "1", "0,0": "0", "1,0": "1", "false": "0", "true": "1"}
PLAIN_FORMS = str.maketrans(
    {"\u200b": "", "\ufeff": "", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+-."}  # the full-width forms of East Asian keyboards
)


class Fraction(str):
    """A cell that was stored as a number and not as text, so that its point is certainly a decimal point."""


class Merged(str):
    """A cell that only repeats the first of its merged block."""


def normalised(text: str) -> str:
    """Text in one spelling: an accent joined to its letter, and plain spaces and digits."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(PLAIN_FORMS)


def split(text: str, separator: str, reading: Reading | None = None) -> Iterator[Row]:
    """The rows that are not blank, each with its line. Without a `reading`, damage just ends them."""
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            if cells := [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|\S+', line)]:
                yield number, cells
        return
    rows, start = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for cells in rows:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield start, cells
                if (
                    reading
                    and rows.line_num > start
                    and any(separator in part for c in cells for part in c.split("\n")[1:])
                ):
                    reading.note([start], f"a quoted cell runs on to line {rows.line_num}. Check for a stray quote.")
            start = rows.line_num + 1
    except csv.Error as error:
        if reading:
            reading.problem([start], f"the row cannot be split ({error}). Look for a stray or unclosed quotation mark.")


def as_text(value: Any) -> str:
    """A cell as it would be typed. A float too long to be exact is shown as a spreadsheet shows it."""
    if isinstance(value, str):
        return normalised(value).strip()
    if (
        value is None
        or value is pd.NA
        or value is pd.NaT
        or (isinstance(value, float | np.floating) and np.isnan(value))
    ):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) < 1e15 else f"{value:.15E}"
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat(" ").removesuffix(" 00:00:00")
    return Fraction(value) if isinstance(value, float | np.floating) else str(value)


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index with a name is a column."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    return frame.reset_index() if named else frame


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """Rows are counted from 1."""
    cells = ([as_text(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return [(0, [as_text(name) for name in frame.columns]), *((n, row) for n, row in enumerate(cells, 1) if any(row))]
