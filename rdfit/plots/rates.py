"""Estimates over time, and against a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from rdfit.plots.layout import COLUMNS, NOT_LABELS, label_columns, places_along, without_repeats
from rdfit.plots.panels import Panels, Series
from rdfit.support.figure_style import COLOURS, GREY, axes, label_ticks, legend, literal, require_columns, series
from rdfit.support.fonts import legible

MOST_MARKS = 500
NEAR_ONE = 0.8
WITHOUT_VALUE = {"not identifiable": "x", "not sampled": "_", "no catch": "+"}  # their marks on the axis
TITLES = {("session", "time"): "Period.occasion", ("time",): "Time", ("session",): "Period"}


@legible
def estimates(
    table: pd.DataFrame, *, ylabel: str = "Estimate", times: Mapping[Any, float] | None = None, ax: Any = None
) -> Any:
    """Points with intervals from `estimates`, `abundance`, `profile` or `average`, over time or else by level.

    Series that are the same are drawn once, and more than three get panels. A value on the boundary is an open point.
    One that is not identifiable is not drawn, only marked on the axis.

    Args:
        table: To draw only some of the series, pick their rows.
        ylabel: The name of what is estimated.
        times: The time of each period, by its label. By default a label that is a number or a date is its own time.
        ax: The matplotlib axes to draw on, whose room any panels share. The first panel is returned.
    """
    require_columns(table, COLUMNS, "a table of estimates")
    timed = [name for name in ("session", "time") if name in table]
    along = timed or [name for name in label_columns(table) if table[name].nunique() > 1][-1:]
    table = without_repeats(table if "status" in table else table.assign(status="ok"), along)
    places = places_along(table, along, bool(timed), times)
    by = [name for name in label_columns(table) if name not in along]
    figure = Panels(table.assign(_x=places.of_rows), by, ax, len(places.at))
    shift = places.least_gap * min(0.2, 0.7 / len(figure.styles))
    shifts = {label: (number - (len(figure.styles) - 1) / 2) * shift for number, label in enumerate(figure.styles)}
    n_across = len(places.at) * figure.n_columns
    size = 6 if n_across <= 16 and len(figure.panels) == 1 else 4 if n_across <= 80 else 2.5
    entries = []
    for panel in figure.panels:
        entries += [(_draw_series(panel.ax, own, shifts[own.label], size), own.label) for own in panel.series]
        label_ticks(panel.ax, places.names, at=places.at, share=1 / figure.n_columns)
    for status, marker in {"boundary": "o", **WITHOUT_VALUE}.items():
        if (table["status"] == status).any():
            key = Line2D([], [], marker=marker, linestyle="none", color=GREY, markerfacecolor="white")
            entries.append((key, status))
    _from_zero(figure.first, table[~table["status"].isin(WITHOUT_VALUE)])
    return figure.finish(TITLES.get(tuple(along), " ".join(along)), ylabel, entries)


def _draw_series(ax: Any, own: Series, shift: float, size: float) -> Any:
    rows = own.rows.assign(_x=own.rows["_x"] + shift)
    known = rows[~rows["status"].isin(WITHOUT_VALUE)]
    colour = own.style["color"]
    look = own.style | {"linestyle": "none", "markersize": size}
    ax.vlines(known["_x"], known["lower"], known["upper"], color=colour, linewidth=size / 5)
    edge = known["status"] == "boundary"
    (points,) = ax.plot(known["_x"][~edge], known["estimate"][~edge], **look)
    ax.plot(known["_x"][edge], known["estimate"][edge], markerfacecolor="white", **look)
    on_axis = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}
    for status in (status for status in WITHOUT_VALUE if status in set(rows["status"])):
        lost = rows["_x"][rows["status"] == status]
        ax.plot(lost, np.full(len(lost), 0.04), WITHOUT_VALUE[status], color=colour, **on_axis)
    return points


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
    ax.set_ylabel(literal(ylabel))
    ax.grid(axis="y", color="#E6E6E6")
    legend(ax, entries)
    return ax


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

    More than three curves get panels.

    Args:
        table: To draw only some of the curves, pick their rows.
        against: The column for the horizontal axis.
        ylabel: The name of what is estimated.
        rug: The covariate's values in the data, to mark along the axis.
        points: Estimates to draw behind the curves, such as those of each year. They need the column `against` too.
        ax: The matplotlib axes to draw on.
    """
    require_columns(table, (against, *COLUMNS), "a table of estimates")
    table = _identified(table, against)
    figure = Panels(table, [name for name in label_columns(table) if name != against], ax)
    if points is not None:
        require_columns(points, (against, *COLUMNS), "points with their estimates")
        points = _identified(points, against)
    entries = []
    for panel in figure.panels:
        for label, rows, style in panel.series:
            rows = rows.sort_values(against)
            band = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
            panel.ax.fill_between(rows[against], rows["lower"], rows["upper"], **band)
            entries.append((panel.ax.plot(rows[against], rows["estimate"], **(style | {"marker": ""}))[0], label))
        if points is not None and panel.series:
            _draw_points(panel.ax, points, against, figure, panel.series[0].rows.iloc[0])
        if rug is not None:
            _draw_rug(panel.ax, rug)
        panel.ax.margins(x=0.02, y=0.08)
    if points is not None:
        entries.append(
            (Line2D([], [], marker="o", markersize=4, linestyle="none", color=GREY), "each period's estimate")
        )
    return figure.finish(against, ylabel, entries)


def _identified(table: pd.DataFrame, against: str) -> pd.DataFrame:
    table = table[table["status"] != "not identifiable"] if "status" in table else table
    return without_repeats(table, [against]) if len(table) else table


def _draw_points(ax: Any, points: pd.DataFrame, against: str, figure: Panels, of_panel: pd.Series) -> None:
    """Each in the panel and the colour of its curve."""
    for name in (name for name in figure.outer if name in points):
        points = points[points[name] == of_panel[name]]
    for label, rows, _ in series(points, [name for name in figure.inner if name in points], every=True):
        style = figure.styles.get(label, {"color": GREY, "marker": "o"})
        look = {"color": style["color"], "alpha": 0.6, "zorder": 1}
        ax.vlines(rows[against], rows["lower"], rows["upper"], linewidth=0.8, **look)
        ax.plot(rows[against], rows["estimate"], marker=style["marker"], markersize=4, linestyle="none", **look)


def _draw_rug(ax: Any, values: Any) -> None:
    marks = np.unique(np.asarray(values, float))
    marks = marks[np.isfinite(marks)]
    marks = marks[np.unique(np.linspace(0, len(marks) - 1, min(len(marks), MOST_MARKS)).round().astype(int))]
    ax.vlines(marks, 0, 0.03, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.6, alpha=0.7)


def _from_zero(ax: Any, table: pd.DataFrame) -> None:
    values = table[list(COLUMNS)].to_numpy(float)
    values = values[np.isfinite(values)]
    if len(values) and values.min() > NEAR_ONE and values.max() <= 1:
        return  # such as daily survival, which the whole range would squeeze into a line
    if not len(values) or values.min() >= 0:
        is_probability = not len(values) or values.max() <= 1
        ax.set_ylim((-0.03, 1.03) if is_probability else (0, 1.05 * values.max()))


@legible
def survival_curves(
    fitted: pd.DataFrame, observed: pd.DataFrame, by: list[str], ends: Mapping[Any, float], ylabel: str, ax: Any
) -> Any:
    """A fitted curve with its band for each level of `by`, and the Kaplan-Meier steps with their limits beside it.

    Both tables have the time `elapsed`. `ends` has that at the start of each period, by its label.
    """
    table = pd.concat([fitted.assign(_is_fitted=True), observed.assign(_is_fitted=False)], ignore_index=True)
    figure = Panels(table.assign(_x=table["elapsed"]), by, ax, len(ends))
    entries = []
    for panel in figure.panels:
        for own in panel.series:
            colour, is_fitted = own.style["color"], own.rows["_is_fitted"].astype(bool)
            curve, steps = (own.rows[rows].sort_values("_x") for rows in (is_fitted, ~is_fitted))
            panel.ax.fill_between(curve["_x"], curve["lower"], curve["upper"], color=colour, alpha=0.18, linewidth=0)
            entries.append((panel.ax.plot(curve["_x"], curve["estimate"], color=colour)[0], own.label))
            for column, style in {"estimate": "-", "lower": ":", "upper": ":"}.items():
                panel.ax.step(steps["_x"], steps[column], where="post", color=colour, linewidth=0.8, linestyle=style)
        label_ticks(panel.ax, list(map(str, ends)), at=np.array(list(ends.values())), share=1 / figure.n_columns)
    entries = [(line, label or "fitted") for line, label in entries]
    entries.append((Line2D([], [], color=GREY, linewidth=0.8), "Kaplan-Meier (limits dotted)"))
    figure.first.set_ylim(0, 1.02)
    return figure.finish("Start of period", ylabel, entries)
