"""One look for all figures, without touching matplotlib's global settings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.layout_engine import ConstrainedLayoutEngine

from rdfit.support.errors import ModelError

# Okabe and Ito's colours stay distinct under colour blindness; markers and dashes do so in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
GREY = "#666666"
CHARACTERS = 66  # that fit along an axis of the usual width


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


def series(
    table: pd.DataFrame, by: Sequence[str], *, every: bool = False
) -> Iterator[tuple[str, pd.DataFrame, dict[str, str]]]:
    """A label, the rows and a style for each combination of the columns that vary, or of `every` one."""
    by = [name for name in by if every or table[name].nunique() > 1]
    groups = table.groupby(by, sort=False, observed=True, dropna=False) if by else [((), table)]
    for number, (key, rows) in enumerate(groups):
        label = ", ".join(f"{name} {value}" for name, value in zip(by, key, strict=True))
        style = {"color": COLOURS[number % 7], "marker": MARKERS[number % 6], "linestyle": DASHES[number % 4]}
        yield literal(label), rows, style


def legend(ax: Any, entries: list[tuple[Any, str]], *, above_figure: bool = False, above_title: bool = False) -> None:
    """Above the axes, where it hides no data."""
    entries = [(handle, label) for handle, label in entries if label][:24]
    if not entries:
        return
    look = {"frameon": False, "columnspacing": 1.2, "handletextpad": 0.4}
    columns = max(1, min(len(entries), 84 // (6 + max(len(label) for _, label in entries))))
    if above_figure and isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine):
        ax.figure.legend(*zip(*entries, strict=True), loc="outside upper center", ncols=columns, **look)
    else:
        corner = (0, 1.1 if above_title else 1)
        ax.legend(*zip(*entries, strict=True), loc="lower left", bbox_to_anchor=corner, ncols=columns, **look)


def label_ticks(ax: Any, labels: Sequence[Any], most: int = 16, *, at: Any = None, share: float = 1.0) -> None:
    """At rising positions, by default 0, 1 and so on. The axes have this `share` of the usual width."""
    at = np.arange(len(labels)) if at is None else np.asarray(at, float)
    usual_gap = float(np.median(np.diff(at))) if len(at) > 1 else 1.0
    span = at[-1] - at[0] + usual_gap
    chosen = [0]
    for position in range(1, len(at)):
        if at[position] - at[chosen[-1]] >= span / (most * share**0.8) * (1 - 1e-9):
            chosen.append(position)
    texts = [literal(labels[position]) for position in chosen]
    closest = np.diff(at[chosen]).min(initial=span)
    is_crowded = max(map(len, texts)) + 1 > CHARACTERS * share * closest / span
    slanted = {"rotation": 35 if share == 1 else 55, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    ax.set_xticks(at[chosen], texts, **slanted)
    ax.set_xlim(at[0] - usual_gap / 2, at[-1] + usual_gap / 2)
