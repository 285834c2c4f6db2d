"""Tables for spreadsheets and for papers. In every format, users' text stays text."""

import csv
import html
import io
import math
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from rdfit.support.errors import RdfitError, unknown
from rdfit.support.files import PathLike, write_whole
from rdfit.support.footnotes import MARKS
from rdfit.support.headings import GREEK, for_readers, symbol
from rdfit.support.text import Cells, html_table, printable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
LATEX |= {char: "\\" + char for char in "&%$#_{}"}
LATEX |= {symbol(name): f"$\\{name}$" for name in GREEK} | {"Δ": r"$\Delta$", "·": r"$\cdot$", "′": "$'$"}
LATEX |= {mark: rf"\textsuperscript{{{letter}}}" for mark, letter in MARKS.items()}
STYLE = "table { border-collapse: collapse; border-block: 1.5px solid; margin: 1em 0; } th, td { padding: .2em .6em; } "
STYLE += "th { border-bottom: 1px solid; }"
SHEET_NAME = 31  # characters, in Excel

Tables = dict[str, pd.DataFrame]  # by title; a single table has the title ""


def export(table: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a table, a ranking or a test, or a dictionary of them by title, in the format of the file's suffix.

    `.csv` and `.xlsx` keep the columns' names and every digit. `.docx`, `.html`, `.md` and `.tex` are for reading: they
    are rounded, and have the headings and symbols of a paper.
    """
    given = table if isinstance(table, Mapping) and table else {"": table}
    tables = {printable(str(title)).replace("\n", " "): _frame(own) for title, own in given.items()}
    if len(tables) < len(given):
        raise RdfitError("Two of the tables have the same title.")
    return write_whole(path, FORMATS[table_format(path)](tables), overwrite=overwrite)


def _frame(table: Any) -> pd.DataFrame:
    frame = table if isinstance(table, pd.DataFrame) else getattr(table, "table", None)
    if not isinstance(frame, pd.DataFrame):
        raise RdfitError("export takes a table, such as fit.estimates('phi') or a ranking, or a dictionary of them.")
    return frame.reset_index(drop=_only_counts_rows(frame), allow_duplicates=True)


def _only_counts_rows(frame: pd.DataFrame) -> bool:
    """Whether the index holds nothing but row numbers: all of them in any order, or some of a table of rdfit's."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        return False
    is_ours = {"estimate", "status"} <= set(frame) or {"model", "delta"} <= set(frame)
    return is_ours or sorted(frame.index) == list(range(len(frame)))


def table_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in FORMATS:
        raise RdfitError(unknown("table format", suffix, FORMATS))
    return suffix


def to_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value
        return None if pd.isna(value) else value

    text = io.StringIO()
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()  # Excel needs the mark


def _one_csv(tables: Tables) -> str:
    if len(tables) > 1:
        raise RdfitError("A CSV file holds one table. For several, use .xlsx, .docx, .html, .md or .tex.")
    return to_csv(*tables.values())


def to_xlsx(tables: Tables) -> bytes:
    import openpyxl
    from lxml.etree import SerialisationError

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in tables.items():
        name = re.sub(r"[][:*?/\\]", " ", title)[: SHEET_NAME - 2].strip("' ")  # with room for a number if two clash
        sheet = book.create_sheet(name or "Sheet")
        for i, row in enumerate([list(frame.columns), *frame.astype(object).to_numpy().tolist()], 1):
            for j, value in enumerate(row, 1):
                if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
                    sheet.cell(i, j, printable(str(value))).data_type = "s"
                elif not pd.isna(value):
                    sheet.cell(i, j, value)
    content = io.BytesIO()
    try:
        book.save(content)
    except (OSError, SerialisationError) as error:  # openpyxl writes each sheet to a temporary file first
        raise RdfitError(
            f"Cannot write the workbook ({error}). Is the disk with {tempfile.gettempdir()} full?"
        ) from error
    return content.getvalue()


def to_word(tables: Tables) -> bytes:
    from rdfit.support.word import document_of

    return document_of({title: for_readers(frame) for title, frame in tables.items()})


def to_html(tables: Tables) -> str:
    def heading(title: str) -> str:
        return f"<h2>{html.escape(title)}</h2>"

    head = f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Tables</title>\n<style>{STYLE}</style>\n'
    return head + _titled(tables, heading, html_table, lambda note: f"<p>{html.escape(note)}</p>") + "\n</html>\n"


def _titled(
    tables: Tables, heading: Callable[[str], str], body: Callable[[Cells], str], note: Callable[[str], str]
) -> str:
    parts = []
    for title, table in tables.items():
        cells, notes = for_readers(table)
        parts += [f"{heading(title)}\n"] if title else []
        parts += [body(cells), *(f"{note(text)}\n" for text in notes)]
    return "\n".join(parts)


def to_markdown(tables: Tables) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|#!])", r"\\\1", text.replace("\n", " "))
        return re.sub(r"[&<>~$]", lambda m: {"&": "&amp;", "<": "&lt;", ">": "&gt;"}.get(m[0], f"&#{ord(m[0])};"), text)

    def body(cells: Cells) -> str:
        rows = [[escaped(cell) for cell in row] for row in [cells.head, *cells.rows]]
        rows.insert(1, ["--:" if right else ":--" for right in cells.numeric])
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    return _titled(tables, lambda title: f"## {escaped(title)}", body, escaped)


def to_latex(tables: Tables) -> str:
    def escaped(text: str, numeric: bool = False) -> str:
        plain = text.rstrip("".join(MARKS))
        if numeric and plain != text:
            return escaped(plain, numeric) + escaped(text.removeprefix(plain))
        if numeric and (number := re.fullmatch(r"(-?[\d.]+)e([-+])0*(\d+)", text)):
            return rf"${number[1]} \times 10^{{{number[2].strip('+')}{number[3]}}}$"
        if numeric and re.fullmatch(r"-[\d.]+", text):
            return f"$-${text[1:]}"
        return "".join(LATEX.get(char, char) for char in text)

    def body(cells: Cells) -> str:
        head, *rows = [" & ".join(map(escaped, row, cells.numeric)) + r" \\" for row in [cells.head, *cells.rows]]
        begin = r"\begin{tabular}{" + "".join("lr"[right] for right in cells.numeric) + "}"
        return "\n".join([begin, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])

    return _titled(
        tables, lambda title: rf"\noindent\textbf{{{escaped(title)}}}", body, lambda note: rf"\noindent {escaped(note)}"
    )


FORMATS: dict[str, Callable[[Tables], str | bytes]] = {
    ".csv": _one_csv, ".xlsx": to_xlsx, ".docx": to_word, ".html": to_html, ".md": to_markdown, ".tex": to_latex,
}  # fmt: skip
