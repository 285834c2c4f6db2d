"""Tables and results as text, for a terminal and for a notebook."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

Block: TypeAlias = str | pd.DataFrame
NOISE = 1e-13  # a smaller number is a rounding error of 0
ROUNDED = ("weight_without_se", "statistic", "signed", "residual", "bias")  # columns in which a tiny value is just 0


def printable(text: str) -> str:
    """Text without control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


class Cells(NamedTuple):
    """A table as text."""

    head: list[str]
    rows: list[list[str]]
    numeric: list[bool]

    def take(self, columns: Sequence[int]) -> "Cells":
        head = [self.head[position] for position in columns]
        rows = [[row[position] for position in columns] for row in self.rows]
        return Cells(head, rows, [self.numeric[position] for position in columns])


def cells(table: pd.DataFrame, decimals: Mapping[str, int] | None = None) -> Cells:
    """Every cell as text, with a named index turned into columns. `decimals` rounds some columns plainly."""
    table = table.reset_index() if any(table.index.names) else table
    found = [(name, column.dtype.kind, column.tolist()) for name, column in table.items()]
    status = next((values for name, _, values in found if name == "status"), [""] * len(table))
    columns = []
    for name, kind, values in found:
        if kind != "f":
            columns.append(list(map(_cell, values)))
            continue
        values = [math.nan if value is pd.NA else value for value in values]
        large = any(10 <= abs(value) < math.inf for value in values) and "term" not in table
        places = (decimals or {}).get(name, 2 if large else 4)
        rounded = name in ROUNDED or (name in ("weight", "delta") and "model" in table) or name in (decimals or {})
        at_edge = [own == "boundary" and name in ("estimate", "lower", "upper") for own in status]
        columns.append([_number(v, places, rounded or edge) for v, edge in zip(values, at_edge, strict=True)])
    head = [printable(str(name)) for name, *_ in found]
    return Cells(head, [list(row) for row in zip(*columns, strict=True)], [kind in "iuf" for _, kind, _ in found])


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return _number(float(value), 4 if abs(float(value)) < 10 else 2, rounded=False)
    return "-" if value is None or value is pd.NA else printable(str(value))


def _number(value: float, places: int, rounded: bool) -> str:
    """Unless it is just `rounded`, a number that would keep fewer than two significant digits gets three."""
    if math.isnan(value):
        return "-"
    if abs(value) >= 1e9 or (not rounded and NOISE < abs(value) < 10.0 ** (1 - places)):
        return f"{value:.3g}"
    text = f"{value:.{places}f}"
    return text if text.strip("-0.") else text.lstrip("-")


def as_text(blocks: Sequence[Block]) -> str:
    """Paragraphs and tables for a terminal."""
    parts = []
    for block in blocks:
        if isinstance(block, str):
            lines = printable(block).split("\n")
            parts.append("\n".join(textwrap.fill(line, 110, subsequent_indent="  ") for line in lines))
        elif len(block):
            parts.append(_table_text(block))
    return "\n\n".join(part for part in parts if part)


def _table_text(table: pd.DataFrame) -> str:
    head, rows, numeric = cells(table)
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]

    def line(row: list[str]) -> str:
        parts = zip(row, widths, numeric, strict=True)
        return "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in parts).rstrip()

    return "\n".join(map(line, [head, *rows]))


def html_table(table: Cells) -> str:
    def line(row: list[str], tag: str) -> str:
        sides = ("right" if right else "left" for right in table.numeric)
        parts = (
            f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    body = "".join(line(row, "td") for row in table.rows)
    return f"<table>\n<thead>{line(table.head, 'th')}</thead>\n<tbody>\n{body}</tbody>\n</table>"


def as_html(blocks: Sequence[Block]) -> str:
    """Paragraphs and tables for a notebook, with all text escaped."""
    parts = [
        f"<p>{html.escape(block).replace(chr(10), '<br>')}</p>" if isinstance(block, str) else html_table(cells(block))
        for block in blocks
        if len(block)
    ]
    return "\n".join(parts)


def bullets(title: str, lines: Sequence[str]) -> str:
    """A titled list, or nothing if it is empty."""
    return "\n".join([f"{title}:", *(f"- {line}" for line in lines)]) if lines else ""


class Readable:
    """Gives a class that lists its `_blocks` the same face in a terminal and in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


class Summary(str):
    """Text that shows as tables, without quotes, in a notebook or at a prompt."""

    blocks: list[Block]

    @classmethod
    def of(cls, blocks: list[Block]) -> "Summary":
        summary = cls(as_text(blocks))
        summary.blocks = blocks
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self.blocks)
