"""Rows of text cells, from delimited text, a workbook or a DataFrame."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.data.readers.options import Reading
from rdfit.support.errors import DataError, listing, unknown

Row = tuple[int, list[str]]
HoldsData = Callable[[list[Row]], bool]
SEPARATORS = ("\t", ";", "|", ",", " ")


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
        return value.replace("\xa0", " ").strip()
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
    return str(value)


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """Rows are counted from 1, and an index with a name is a column."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    frame = frame.reset_index() if named else frame
    cells = ([as_text(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return [(0, [as_text(name) for name in frame.columns]), *((n, row) for n, row in enumerate(cells, 1) if any(row))]


def workbook_rows(content: bytes, sheet: str | int | None, holds_data: HoldsData, reading: Reading) -> list[Row]:
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_BYTES:
            raise reading.fail(f"the workbook unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _choose_sheet(book.worksheets, sheet, holds_data, reading)
            reading.source += f" (sheet {page.title})" * (len(book.worksheets) > 1)
            return list(_sheet_rows(page))
    except DataError:
        raise
    except Exception as error:  # a damaged archive raises almost anything
        raise reading.fail(f"cannot be opened as a workbook ({error}). Save it as .xlsx or as CSV.") from error


def _choose_sheet(pages: list[Any], sheet: str | int | None, holds_data: HoldsData, reading: Reading) -> Any:
    if sheet is not None:
        for position, page in enumerate(pages):
            if sheet == position or str(sheet).casefold() == page.title.casefold():
                return page
        raise reading.fail(unknown("sheet", sheet, [page.title for page in pages]))
    filled = [page for page in pages if next(_sheet_rows(page), None)]
    likely = [page for page in filled if holds_data(list(islice(_sheet_rows(page), 100)))]
    if len(filled) > 1 and len(likely) == 1:
        others = listing(page.title for page in filled if page is not likely[0])
        reading.notes.append(f"{reading.source}: the sheet {likely[0].title} was read, and not {others}.")
        return likely[0]
    if len(filled) > 1:
        raise reading.fail(f"several sheets hold data ({listing(p.title for p in filled)}). Choose one with sheet=.")
    return (filled or pages)[0]


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record them wrongly, which would cut the sheet short
    for number, row in enumerate(page.iter_rows(), 1):
        cells = [_shown(cell) for cell in row]
        if any(cells):
            yield number, cells


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and not isinstance(value, bool):
        value = float(value)  # a spreadsheet keeps 15 digits, whatever it prints
    text = as_text(value)
    padded = isinstance(value, float) and text.isdigit() and re.fullmatch("0+", cell.number_format or "")
    return text.zfill(len(cell.number_format)) if padded else text
