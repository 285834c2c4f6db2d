"""One look for all figures, without touching matplotlib's global settings."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from rdfit.support.errors import ModelError

# Okabe and Ito's colours stay distinct under colour blindness; markers and dashes do so in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"


def axes(ax: Any, height: float = 3.6) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def literal(text: object) -> str:
    """Users' text, which matplotlib would read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


def require_columns(table: Any, names: Sequence[str], what: str) -> None:
    if not isinstance(table, pd.DataFrame) or not len(table) or not set(names) <= set(table):
        raise ModelError(f"This plot needs {what}, with the columns {', '.join(names)}.")


def series(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame, dict[str, str]]]:
    """A label, the rows and a style for each combination of the columns that vary."""
    by = [name for name in by if table[name].nunique() > 1]
    for number, (key, rows) in enumerate(table.groupby(by, sort=False, observed=True) if by else [((), table)]):
        label = ", ".join(f"{name} {value}" for name, value in zip(by, key, strict=True))
        style = {"color": COLOURS[number % 7], "marker": MARKERS[number % 6], "linestyle": DASHES[number % 4]}
        yield literal(label), rows, style


def legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    """Above the axes, where it hides no data."""
    if entries := [(handle, label) for handle, label in entries if label][:24]:
        columns = max(1, min(len(entries), 60 // (8 + max(len(label) for _, label in entries))))
        ax.legend(*zip(*entries, strict=True), frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)


def label_ticks(ax: Any, labels: Sequence[Any], most: int = 16) -> None:
    step = -(-len(labels) // most)
    texts = [literal(label) for label in labels[::step]]
    slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, texts)) > 45 else {}
    ax.set_xticks(range(0, len(labels), step), texts, **slanted)
    ax.set_xlim(-0.5, len(labels) - 0.5)
