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
from rdfit.support.headings import GREEK, for_readers, symbol
from rdfit.support.text import Cells, html_table, printable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
LATEX |= {char: "\\" + char for char in "&%$#_{}"}
LATEX |= {symbol(name): f"$\\{name}$" for name in GREEK} | {"Δ": r"$\Delta$", "·": r"$\cdot$", "′": "$'$"}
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
    import docx
    from docx.shared import Inches

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for title, frame in tables.items():
        if title:
            document.add_paragraph(title, "Caption").paragraph_format.keep_with_next = True
        _add_word_table(document, for_readers(frame))
        document.add_paragraph()
    document.save(content := io.BytesIO())
    return content.getvalue()


def _add_word_table(document: Any, cells: Cells) -> None:
    """With rules above, below and under the headings, and columns as wide as their text, within the page."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Inches, Pt

    table, rows = document.add_table(0, len(cells.head)), [cells.head, *cells.rows]
    longest = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths = [0.22 + 0.08 * length for length in longest]
    spare = 6.5 - sum(width for width in widths if width < 1.5)
    wide = sum(width for width in widths if width >= 1.5)
    widths = [width if width < 1.5 else max(width * min(spare / wide, 1.0), 1.0) for width in widths]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)
    for number, texts in enumerate(rows):
        row, sides = table.add_row(), (["top"] if number < 2 else []) + (["bottom"] if number == len(rows) - 1 else [])
        for cell, text, right in zip(row.cells, texts, cells.numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.space_after = Pt(2)
            run = paragraph.add_run(re.sub(r"^-(?=\d)", "\N{MINUS SIGN}", text) if right else text)
            run.font.name, run.font.size, run.bold = "Times New Roman", Pt(10), not number
            borders = OxmlElement("w:tcBorders")
            borders.extend(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}) for side in sides)
            cell._tc.get_or_add_tcPr().append(borders)
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on each page


def to_html(tables: Tables) -> str:
    head = f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>Tables</title>\n<style>{STYLE}</style>\n'
    return head + _titled(tables, lambda title: f"<h2>{html.escape(title)}</h2>", html_table) + "\n</html>\n"


def _titled(tables: Tables, heading: Callable[[str], str], body: Callable[[Cells], str]) -> str:
    return "\n".join(
        (f"{heading(title)}\n\n" if title else "") + body(for_readers(own)) for title, own in tables.items()
    )


def to_markdown(tables: Tables) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|#!])", r"\\\1", text.replace("\n", " "))
        return re.sub(r"[&<>~$]", lambda m: {"&": "&amp;", "<": "&lt;", ">": "&gt;"}.get(m[0], f"&#{ord(m[0])};"), text)

    def body(cells: Cells) -> str:
        rows = [[escaped(cell) for cell in row] for row in [cells.head, *cells.rows]]
        rows.insert(1, ["--:" if right else ":--" for right in cells.numeric])
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    return _titled(tables, lambda title: f"## {escaped(title)}", body)


def to_latex(tables: Tables) -> str:
    def escaped(text: str, numeric: bool = False) -> str:
        if numeric and (number := re.fullmatch(r"(-?[\d.]+)e([-+])0*(\d+)", text)):
            return rf"${number[1]} \times 10^{{{number[2].strip('+')}{number[3]}}}$"
        if numeric and re.fullmatch(r"-[\d.]+", text):
            return f"$-${text[1:]}"
        return "".join(LATEX.get(char, char) for char in text)

    def body(cells: Cells) -> str:
        head, *rows = [" & ".join(map(escaped, row, cells.numeric)) + r" \\" for row in [cells.head, *cells.rows]]
        begin = r"\begin{tabular}{" + "".join("lr"[right] for right in cells.numeric) + "}"
        return "\n".join([begin, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])

    return _titled(tables, lambda title: rf"\noindent\textbf{{{escaped(title)}}}", body)


FORMATS: dict[str, Callable[[Tables], str | bytes]] = {
    ".csv": _one_csv, ".xlsx": to_xlsx, ".docx": to_word, ".html": to_html, ".md": to_markdown, ".tex": to_latex,
}  # fmt: skip
