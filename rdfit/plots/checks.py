"""Model weights, residuals, profiles and power curves."""

import textwrap
from statistics import NormalDist
from typing import Any

import pandas as pd
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from rdfit.plots.panels import Panels
from rdfit.support.figure_style import COLOURS, GREY, axes, legend, literal, require_columns, series
from rdfit.support.fonts import legible
from rdfit.support.headings import notation

MOST_MODELS = 12
LEAST_WEIGHT = 0.005  # anything less would be labelled 0.00


@legible
def weights(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """The weights of the best dozen models in `Ranking.table`, without those that round to 0.00."""
    require_columns(table, ("model", "weight"), "a ranking's table")
    n_models, table = table["weight"].count(), table[table["weight"] >= LEAST_WEIGHT].head(MOST_MODELS)
    rest = f" ({n_models - len(table)} more models share {max(1 - table['weight'].sum(), 0):.2f})"
    ax = axes(ax, 1.0 + 0.38 * len(table))
    ax.bar_label(ax.barh(range(len(table)), table["weight"], color=COLOURS[0], height=0.6), fmt="%.2f", padding=3)
    ax.set_yticks(
        range(len(table)),
        [literal(textwrap.fill(notation(name), 42, max_lines=2)) for name in table["model"]],
        size=8.5,
    )
    ax.set(
        xlim=(0, 1.12),
        xticks=[0, 0.25, 0.5, 0.75, 1],
        ylim=(len(table) - 0.4, -0.6),
        xlabel="Model weight" + rest * bool(n_models > len(table)),
    )
    return ax


@legible
def residuals(cells: pd.DataFrame, *, ax: Any = None) -> Any:
    """Pearson residuals against expected counts, from `fit.goodness_of_fit().cells`. A lump is one open point."""
    require_columns(cells, ("part", "expected", "residual", "pooled"), "the cells of a goodness-of-fit test")
    ax, entries = axes(ax), []
    for label, rows, style in series(cells[~cells["pooled"]], ["part"]):
        points = ax.plot(rows["expected"], rows["residual"], alpha=0.8, markersize=5, **(style | {"linestyle": "none"}))
        entries.append((points[0], label.removeprefix("part ")))
    if cells["pooled"].any() and "pool" in cells:
        lumps = cells[cells["pooled"]].drop_duplicates("pool")
        look = {"color": GREY, "markerfacecolor": "none", "markersize": 6}
        entries.append((ax.plot(lumps["pool_expected"], lumps["pool_residual"], "o", **look)[0], "pooled cells"))
    for level, dashes in ((0, "-"), (-2, ":"), (2, ":")):
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=dashes)
    ax.set(xscale="log", xlabel="Expected count", ylabel="Pearson residual")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax, entries)
    return ax


@legible
def profile(table: pd.DataFrame, *, xlabel: str = "Value", level: float = 0.95, ax: Any = None) -> Any:
    """A profile likelihood, from the columns `value` and `deviance`."""
    require_columns(table, ("value", "deviance"), "a profile")
    ax, cutoff = axes(ax), NormalDist().inv_cdf(0.5 + level / 2) ** 2
    ax.plot(table["value"], table["deviance"], color=COLOURS[0])
    legend(ax, [(ax.axhline(cutoff, color=COLOURS[1], linestyle="--", linewidth=1), f"{level:.0%} limits")])
    ax.set(xlabel=literal(xlabel), ylabel="Rise in \N{MINUS SIGN}2 log L", ylim=(-0.03 * cutoff, 1.7 * cutoff))
    return ax


@legible
def power(table: pd.DataFrame, *, against: str | None = None, ax: Any = None) -> Any:
    """Power with two Monte Carlo errors, from `rdfit.power`, against the number of animals or another column."""
    require_columns(table, ("power", "mc_se", *([against] if against else [])), "a table of power")
    design = [name for name in ("population", "releases", "periods", "nights") if name in table]
    against = against or next((name for name in design if table[name].nunique() > 1), design[0])
    figure = Panels(table, [name for name in design if name != against], ax)
    entries = []
    for panel in figure.panels:
        for label, rows, style in panel.series:
            rows = rows.sort_values(against)
            curve = panel.ax.errorbar(rows[against], rows["power"], 2 * rows["mc_se"], capsize=2, **style)
            entries.append((curve, label))
        panel.ax.axhline(0.8, color=GREY, linewidth=0.8, linestyle=":")
    figure.first.set(ylim=(0, 1.03), xticks=sorted(set(table[against])))
    return figure.finish(against.capitalize(), "Power", entries)
