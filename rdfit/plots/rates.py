"""Estimates over time, and against a covariate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from rdfit.data.covariates import natural
from rdfit.plots.style import GREY, axes, label_ticks, legend, literal, require_columns, series

COLUMNS = ("estimate", "lower", "upper")
NOT_LABELS = (*COLUMNS, "se", "status", "weight_without_se")


def estimates(table: pd.DataFrame, *, ylabel: str = "Estimate", ax: Any = None) -> Any:
    """Points with intervals from `estimates`, `abundance`, `profile` or `average`, over time or else by level.

    A value on the boundary is an open point. One that is not identifiable is not drawn, only marked on the axis.
    """
    require_columns(table, COLUMNS, "a table of estimates")
    ax, labels = axes(ax), [name for name in table if name not in NOT_LABELS]
    timed = [name for name in ("session", "time") if name in labels]
    along = timed or [name for name in labels if table[name].nunique() > 1][-1:]
    places = list(dict.fromkeys(map(tuple, table[along].to_numpy(object))))
    places = sorted(places, key=natural) if all(table[name].dtype.kind in "if" for name in timed) and timed else places
    table = table.assign(_x=[places.index(tuple(row)) for row in table[along].to_numpy(object)])
    table = table if "status" in table else table.assign(status="ok")
    parts, entries = list(series(table, [name for name in labels if name not in along])), []
    for number, (label, rows, style) in enumerate(parts):
        rows = rows.assign(_x=rows["_x"] + (number - (len(parts) - 1) / 2) * min(0.15, 0.7 / len(parts)))
        known, look = rows[rows["status"] != "not identifiable"], style | {"linestyle": "none"}
        ax.vlines(known["_x"], known["lower"], known["upper"], color=style["color"], linewidth=1.2)
        edge = known["status"] == "boundary"
        entries.append((ax.plot(known["_x"][~edge], known["estimate"][~edge], **look)[0], label))
        ax.plot(known["_x"][edge], known["estimate"][edge], markerfacecolor="white", **look)
        lost = rows["_x"][rows["status"] == "not identifiable"]
        on_axis = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}
        ax.plot(lost, np.zeros(len(lost)), "x", color=style["color"], **on_axis)
    for status, marker in (("boundary", "o"), ("not identifiable", "x")):
        if (table["status"] == status).any():
            entries.append(
                (Line2D([], [], marker=marker, linestyle="none", color=GREY, markerfacecolor="white"), status)
            )
    label_ticks(ax, [".".join(map(str, place)) or "all" for place in places])
    title = {("session", "time"): "Period.occasion", ("time",): "Time", ("session",): "Period"}
    ax.set_xlabel(title.get(tuple(along), literal(" ".join(along))))
    _finish(ax, table[table["status"] != "not identifiable"], ylabel, entries)
    return ax


def effect(table: pd.DataFrame, against: str, *, ylabel: str = "Estimate", ax: Any = None) -> Any:
    """A curve with its band for each level, from `estimates(name, newdata={against: values})`."""
    require_columns(table, (against, *COLUMNS), "a table of estimates")
    ax, entries = axes(ax), []
    table = table[table["status"] != "not identifiable"] if "status" in table else table
    for label, rows, style in series(table, [name for name in table if name not in (against, *NOT_LABELS)]):
        rows = rows.sort_values(against)
        ax.fill_between(rows[against], rows["lower"], rows["upper"], color=style["color"], alpha=0.18, linewidth=0)
        entries.append((ax.plot(rows[against], rows["estimate"], **(style | {"marker": ""}))[0], label))
    ax.set_xlabel(literal(against))
    ax.margins(x=0)
    _finish(ax, table, ylabel, entries)
    return ax


def _finish(ax: Any, table: pd.DataFrame, ylabel: str, entries: list[tuple[Any, str]]) -> None:
    values = table[list(COLUMNS)].to_numpy(float)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() >= 0:
        is_probability = not len(values) or values.max() <= 1
        ax.set_ylim((-0.03, 1.03) if is_probability else (0, 1.05 * values.max()))
    ax.set_ylabel(literal(ylabel))
    ax.grid(axis="y", color="#E6E6E6")
    legend(ax, entries)
