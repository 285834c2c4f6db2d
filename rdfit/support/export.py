"""Tables as CSV, xlsx, Markdown or LaTeX, in which users' text stays text."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from rdfit.support.errors import RdfitError, unknown
from rdfit.support.files import PathLike, write_whole
from rdfit.support.text import cells, printable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
LATEX |= {char: "\\" + char for char in "&%$#_{}"}


def export(table: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a table (or a ranking, or a test) in the format of the suffix: `.csv`, `.xlsx`, `.md` or `.tex`."""
    frame = table if isinstance(table, pd.DataFrame) else getattr(table, "table", None)
    if not isinstance(frame, pd.DataFrame):
        raise RdfitError("export takes a table, such as fit.estimates('phi') or a ranking.")
    return write_whole(
        path, FORMATS[table_format(path)](frame.reset_index(drop=not any(frame.index.names))), overwrite=overwrite
    )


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


def to_xlsx(frame: pd.DataFrame) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    for i, row in enumerate([list(frame.columns), *frame.astype(object).to_numpy().tolist()], 1):
        for j, value in enumerate(row, 1):
            if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
                book.active.cell(i, j, printable(str(value))).data_type = "s"
            elif not pd.isna(value):
                book.active.cell(i, j, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _rows(frame: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    head, rows, numeric = cells(frame)
    return [head, *rows], numeric


def to_markdown(frame: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|#!])", r"\\\1", text.replace("\n", " "))
        return re.sub(r"[&<>~$]", lambda m: {"&": "&amp;", "<": "&lt;", ">": "&gt;"}.get(m[0], f"&#{ord(m[0])};"), text)

    rows, numeric = _rows(frame)
    rows = [[escaped(cell) for cell in row] for row in rows]
    rows.insert(1, ["--:" if right else ":--" for right in numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_latex(frame: pd.DataFrame) -> str:
    rows, numeric = _rows(frame)
    head, *body = [" & ".join("".join(LATEX.get(c, c) for c in cell) for cell in row) + r" \\" for row in rows]
    begin = r"\begin{tabular}{" + "".join("lr"[right] for right in numeric) + "}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


FORMATS: dict[str, Any] = {".csv": to_csv, ".xlsx": to_xlsx, ".md": to_markdown, ".tex": to_latex}
