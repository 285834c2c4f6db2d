"""Estimates over time, and against a covariate."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from rdfit.data.covariates import natural
from rdfit.plots.fonts import legible
from rdfit.plots.style import COLOURS, GREY, axes, label_ticks, legend, literal, require_columns, series
from rdfit.support.errors import RdfitWarning
from rdfit.support.labels import merged, numbered

COLUMNS = ("estimate", "lower", "upper")
NOT_LABELS = (*COLUMNS, "se", "status", "weight_without_se")
MOST_BANDS, MOST_MARKS, NEAR_ONE = 4, 500, 0.8


@legible
def estimates(table: pd.DataFrame, *, ylabel: str = "Estimate", ax: Any = None) -> Any:
    """Points with intervals from `estimates`, `abundance`, `profile` or `average`, over time or else by level.

    Series that are the same are drawn once. A value on the boundary is an open point.
    One that is not identifiable is not drawn, only marked on the axis.
    """
    require_columns(table, COLUMNS, "a table of estimates")
    ax, labels = axes(ax), [name for name in table if name not in NOT_LABELS]
    timed = [name for name in ("session", "time") if name in labels]
    along = timed or [name for name in labels if table[name].nunique() > 1][-1:]
    table = _without_repeats(table, along)
    labels = [name for name in table if name not in NOT_LABELS]
    places = list(dict.fromkeys(map(tuple, table[along].to_numpy(object))))
    places = sorted(places, key=natural) if all(table[name].dtype.kind in "if" for name in timed) and timed else places
    table = table.assign(_x=[places.index(tuple(row)) for row in table[along].to_numpy(object)])
    table = table if "status" in table else table.assign(status="ok")
    parts, entries = list(series(table, [name for name in labels if name not in along])), []
    for number, (label, rows, style) in enumerate(parts):
        rows = rows.assign(_x=rows["_x"] + (number - (len(parts) - 1) / 2) * min(0.15, 0.7 / len(parts)))
        known, look = rows[~rows["status"].isin(WITHOUT_VALUE)], style | {"linestyle": "none"}
        ax.vlines(known["_x"], known["lower"], known["upper"], color=style["color"], linewidth=1.2)
        edge = known["status"] == "boundary"
        entries.append((ax.plot(known["_x"][~edge], known["estimate"][~edge], **look)[0], label))
        ax.plot(known["_x"][edge], known["estimate"][edge], markerfacecolor="white", **look)
        on_axis = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}
        for status in (own for own in WITHOUT_VALUE if own in set(rows["status"])):
            lost = rows["_x"][rows["status"] == status]
            ax.plot(lost, np.zeros(len(lost)), WITHOUT_VALUE[status], color=style["color"], **on_axis)
    for status, marker in {"boundary": "o", **WITHOUT_VALUE}.items():
        if (table["status"] == status).any():
            entries.append(
                (Line2D([], [], marker=marker, linestyle="none", color=GREY, markerfacecolor="white"), status)
            )
    label_ticks(ax, [".".join(map(str, place)) or "all" for place in places])
    title = {("session", "time"): "Period.occasion", ("time",): "Time", ("session",): "Period"}
    ax.set_xlabel(title.get(tuple(along), literal(" ".join(along))))
    _from_zero(ax, table[~table["status"].isin(WITHOUT_VALUE)])
    _finish(ax, ylabel, entries)
    return ax


@legible
def shrinkage(raw: pd.DataFrame, shrunk: pd.DataFrame, ylabel: str, ax: Any) -> Any:
    ax, x = axes(ax), np.arange(len(raw))
    entries = [(ax.plot(x, shrunk["mean"], color=GREY, linestyle="--", linewidth=1)[0], "mean")]
    looks = {"raw": {"color": GREY, "markerfacecolor": "white"}, "shrunk": {"color": COLOURS[0]}}
    for (label, look), table, shift in zip(looks.items(), (raw, shrunk), (-0.14, 0.14), strict=True):
        ax.vlines(x + shift, table["lower"], table["upper"], color=look["color"], linewidth=1)
        entries.append((ax.plot(x + shift, table["estimate"], "o", markersize=4.5, **look)[0], label))
    labels = raw[[name for name in raw if name not in NOT_LABELS and raw[name].nunique() > 1]]
    label_ticks(ax, [" ".join(map(str, row)) for row in labels.itertuples(index=False)])
    ax.set_xlabel(literal(", ".join(labels)).capitalize())
    _finish(ax, ylabel, entries)
    return ax


WITHOUT_VALUE = {"not identifiable": "x", "not sampled": "_", "no catch": "+"}  # their marks on the axis


def _without_repeats(table: pd.DataFrame, along: list[str]) -> pd.DataFrame:
    """Equal series as one, and without columns that only repeat the axis, as a covariate of time does."""
    table, place = table.reset_index(drop=True), numbered(table, along)
    labels = table[[name for name in table if name not in NOT_LABELS]]
    implied = [name for name in labels if name not in along and (labels[name].groupby(place).nunique() == 1).all()]
    values = table[list(COLUMNS)].astype(float).round(10)
    first, labels = merged(labels.drop(columns=implied), numbered(values, COLUMNS), along)
    return pd.concat([labels, table.iloc[first].reset_index(drop=True).filter(NOT_LABELS)], axis=1)


@legible
def effect(
    table: pd.DataFrame,
    against: str,
    *,
    ylabel: str = "Estimate",
    rug: Any = None,
    points: pd.DataFrame | None = None,
    ax: Any = None,
) -> Any:
    """A curve with its band for each level, from `estimates(name, newdata={against: values})`.

    Args:
        table: To draw only some of the curves, pick their rows.
        against: The column for the horizontal axis.
        ylabel: The name of what is estimated.
        rug: The covariate's values in the data, to mark along the axis.
        points: Estimates to draw behind the curves, such as those of each year. They need the column `against` too.
        ax: The matplotlib axes to draw on.
    """
    require_columns(table, (against, *COLUMNS), "a table of estimates")
    ax, entries = axes(ax), []
    table = table[table["status"] != "not identifiable"] if "status" in table else table
    table = _without_repeats(table, [against]) if len(table) else table
    by = [name for name in table if name not in (against, *NOT_LABELS) and table[name].nunique() > 1]
    curves = list(series(table, by))
    if len(curves) > MOST_BANDS:
        warnings.warn(
            f"There are {len(curves)} curves, so their bands are left out. Choose among them, as in "
            f"fit.plot(..., newdata={{{by[-1]!r}: {table[by[-1]].tolist()[0]!r}}}).",
            RdfitWarning,
            stacklevel=3,
        )
    for label, rows, style in curves:
        rows = rows.sort_values(against)
        if len(curves) <= MOST_BANDS:
            ax.fill_between(rows[against], rows["lower"], rows["upper"], color=style["color"], alpha=0.18, linewidth=0)
        entries.append((ax.plot(rows[against], rows["estimate"], **(style | {"marker": ""}))[0], label))
    if points is not None:
        require_columns(points, (against, *COLUMNS), "points with their estimates")
        entries += _draw_points(ax, points, against, {label: style for label, _, style in curves}, by)
    if rug is not None:
        marks = np.unique(np.asarray(rug, float))
        marks = marks[np.isfinite(marks)]
        marks = marks[np.unique(np.linspace(0, len(marks) - 1, min(len(marks), MOST_MARKS)).round().astype(int))]
        ax.vlines(marks, 0, 0.03, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.6, alpha=0.7)
    ax.set_xlabel(literal(against))
    ax.margins(x=0.02, y=0.08)
    _finish(ax, ylabel, entries)
    return ax


def _draw_points(ax: Any, points: pd.DataFrame, against: str, styles: dict[str, Any], by: list[str]) -> list[Any]:
    """Each in the colour of its curve."""
    points = points[points["status"] != "not identifiable"] if "status" in points else points
    points = _without_repeats(points, [against]) if len(points) else points
    for label, rows, _ in series(points, [name for name in by if name in points]):
        style = styles.get(label, {"color": GREY, "marker": "o"})
        look = {"color": style["color"], "alpha": 0.6, "zorder": 1}
        ax.vlines(rows[against], rows["lower"], rows["upper"], linewidth=0.8, **look)
        ax.plot(rows[against], rows["estimate"], marker=style["marker"], markersize=4, linestyle="none", **look)
    return [(Line2D([], [], marker="o", markersize=4, linestyle="none", color=GREY), "each period's estimate")]


def _from_zero(ax: Any, table: pd.DataFrame) -> None:
    values = table[list(COLUMNS)].to_numpy(float)
    values = values[np.isfinite(values)]
    if len(values) and values.min() > NEAR_ONE and values.max() <= 1:
        return  # such as daily survival, which the whole range would squeeze into a line
    if not len(values) or values.min() >= 0:
        is_probability = not len(values) or values.max() <= 1
        ax.set_ylim((-0.03, 1.03) if is_probability else (0, 1.05 * values.max()))


def _finish(ax: Any, ylabel: str, entries: list[tuple[Any, str]]) -> None:
    ax.set_ylabel(literal(ylabel))
    ax.grid(axis="y", color="#E6E6E6")
    legend(ax, entries)
