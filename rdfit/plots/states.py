"""Moves among states."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap

from rdfit.support.errors import ModelError
from rdfit.support.figure_style import COLOURS, axes, label_ticks, literal, require_columns
from rdfit.support.fonts import legible

MOST_LABELLED = 8  # with more states, the numbers would not fit into the cells


@legible
def moves(table: pd.DataFrame, *, label: str = "Movement (ψ)", ax: Any = None) -> Any:
    """A heat map of a table with one row for each `state` and `to`, with each estimate and its interval in its cell."""
    require_columns(table, ("state", "to", "estimate", "lower", "upper"), "a table of moves")
    if table.duplicated(["state", "to"]).any():
        raise ModelError("The table has several rows for a move. Pick those of one group and time, as with .query().")
    states = list(dict.fromkeys([*table["state"], *table["to"]]))
    ax, values = axes(ax, 2.2 + 0.55 * min(len(states), 7)), np.full((len(states), len(states)), np.nan)
    table = table if "status" in table else table.assign(status="ok")
    known = table[table["status"] != "not identifiable"]
    values[list(map(states.index, known["state"])), list(map(states.index, known["to"]))] = known["estimate"]
    top = max(np.nanmax(values, initial=0.0, where=np.isfinite(values)), 1.0)
    shades = LinearSegmentedColormap.from_list("moves", ["white", COLOURS[0]]).with_extremes(bad="#DDDDDD")
    ax.figure.colorbar(ax.imshow(values, cmap=shades, vmin=0, vmax=top, aspect="auto"), ax=ax, label=literal(label))
    for row in table.itertuples() if len(states) <= MOST_LABELLED else ():
        under = f"{row.lower:.2f}\N{EN DASH}{row.upper:.2f}" if row.status == "ok" else row.status
        text = "not\nidentifiable" if row.status == "not identifiable" else f"{row.estimate:.2f}\n{under}"
        dark = row.status != "not identifiable" and row.estimate > 0.7 * top
        look = {
            "ha": "center",
            "va": "center",
            "size": min(10, 52 / len(states)),
            "color": "white" if dark else "black",
        }
        ax.text(states.index(row.to), states.index(row.state), text, **look)
    label_ticks(ax, states, most=len(states))
    ax.set_yticks(range(len(states)), list(map(literal, states)))
    ax.set(xlabel="To", ylabel="From")
    return ax
