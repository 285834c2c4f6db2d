"""Tables and results as text, for a terminal and for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

Block: TypeAlias = str | pd.DataFrame


def number(value: object) -> str:
    """A table cell: four decimals below 10, two above, and a dash for no value."""
    if value is None or value is pd.NA or (isinstance(value, float | np.floating) and np.isnan(value)):
        return "-"
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        return f"{value:.3g}" if size >= 1e9 else f"{value:.{4 if size < 10 else 2}f}"
    return printable(str(value))


def printable(text: str) -> str:
    """Text without control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def cells(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text, with a named index turned into columns."""
    table = table.reset_index() if any(table.index.names) else table
    text = table.astype(object).map(number)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f":
            text.isetitem(position, _aligned(column.to_numpy()))
    return text.rename(columns=lambda name: printable(str(name)))


def _aligned(values: np.ndarray) -> list[str]:
    finite = np.abs(values[np.isfinite(values)])
    digits = 4 if not len(finite) or finite.max() < 10 else 2
    texts = [f"{value:.{digits}f}" if abs(value) < 1e9 else number(value) for value in values]
    return [text.lstrip("-") if text != "-" and not text.strip("-0.") else text for text in texts]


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
    flat = table.reset_index() if any(table.index.names) else table
    columns = []
    for (name, text), kind in zip(cells(table).items(), flat.dtypes, strict=True):
        width = max(len(name), *map(len, text))
        columns.append([cell.rjust(width) if kind.kind in "iuf" else cell.ljust(width) for cell in [name, *text]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def as_html(blocks: Sequence[Block]) -> str:
    """Paragraphs and tables for a notebook, with all text escaped."""
    parts = [
        f"<p>{html.escape(block).replace(chr(10), '<br>')}</p>"
        if isinstance(block, str)
        else cells(block).to_html(index=False, border=0)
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
