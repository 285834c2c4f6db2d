"""A panel for each few series, as more than three on one pair of axes cannot be told apart."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from rdfit.support.errors import ModelError
from rdfit.support.figure_style import axes, legend, literal, series

MOST_SERIES = 3  # in a panel
MOST_PANELS = 120
ROW_HEIGHT, MARGINS = 1.45, 1.1  # in inches
MANY_PLACES = 16  # along the axis, which then needs more of the page's width


class TooManyPanels(ModelError):
    """A report goes without the figure."""


class Series(NamedTuple):
    label: str
    rows: pd.DataFrame
    style: dict[str, str]


class Panel(NamedTuple):
    ax: Any
    series: list[Series]


class Panels:
    """The first panel is the given axes, and the others share its room and its scales.

    Args:
        table: What is to be drawn.
        by: The columns that tell its series apart. The last ones stay within a panel, as far as they can.
        ax: The user's axes, or None for a new figure.
        n_places: How many positions the horizontal axis has.
    """

    def __init__(self, table: pd.DataFrame, by: Sequence[str], ax: Any, n_places: int = 1) -> None:
        by = [name for name in by if table[name].nunique() > 1]
        self.first = axes(ax)
        can_divide = self.first.get_subplotspec() is not None
        inner = _within_a_panel(table, by) if can_divide else by
        self.styles = {label: style for label, _, style in series(table, inner)}
        self.outer = [name for name in by if name not in inner]
        self.inner = inner
        parts = list(series(table, self.outer))
        if len(parts) > MOST_PANELS:
            raise TooManyPanels(
                f"The figure would have {len(parts)} panels, and the limit is {MOST_PANELS}. "
                "Choose some with newdata=, or pick the rows of the table."
            )
        self.n_columns = _n_columns(len(parts), n_places)
        self.panels = []
        for own, (title, rows, _) in zip(self._divided(len(parts)), parts, strict=True):
            if title:
                own.set_title(textwrap.fill(title, 72 // self.n_columns), loc="left", fontsize=9, pad=3)
            found = [Series(label, part, self.styles[label]) for label, part, _ in series(rows, inner, every=True)]
            self.panels.append(Panel(own, found))
        if ax is None:
            fit_height(self.first.figure)

    def _divided(self, count: int) -> list[Any]:
        if count == 1:
            return [self.first]
        grid = self.first.get_subplotspec().subgridspec(math.ceil(count / self.n_columns), self.n_columns)
        self.first.set_subplotspec(grid[0])
        shared = {"sharex": self.first, "sharey": self.first}
        return [self.first, *(axes(self.first.figure.add_subplot(grid[n], **shared)) for n in range(1, count))]

    def finish(self, xlabel: str, ylabel: str, entries: list[tuple[Any, str]]) -> Any:
        """Only the outer panels are labelled. Returns the first."""
        count = len(self.panels)
        has_figure_to_itself = count > 1 and len(self.first.figure.axes) == count
        for number, (ax, _) in enumerate(self.panels):
            is_left = number % self.n_columns == 0
            is_lowest = number + self.n_columns >= count
            ax.grid(axis="y", color="#E6E6E6")
            ax.tick_params(labelleft=is_left, labelbottom=is_lowest, **({"labelsize": 8.5} if count > 1 else {}))
            if not has_figure_to_itself:
                ax.set(xlabel=literal(xlabel) * is_lowest, ylabel=literal(ylabel) * is_left)
        entries = list({label: (handle, label) for handle, label in entries}.values())
        if has_figure_to_itself:
            self.first.figure.supxlabel(literal(xlabel), fontsize="medium")
            self.first.figure.supylabel(literal(ylabel), fontsize="medium")
        legend(self.first, entries, above_figure=has_figure_to_itself, above_title=count > 1)
        return self.first


def _within_a_panel(table: pd.DataFrame, by: list[str]) -> list[str]:
    """As many of the columns as keep to a few series, the last ones first."""
    inner: list[str] = []
    for name in reversed(by):
        if len(table[[name, *inner]].drop_duplicates()) <= MOST_SERIES:
            inner = [name, *inner]
    return inner


def _n_columns(count: int, n_places: int) -> int:
    if n_places > MANY_PLACES:
        return 1 if count <= 4 else 2
    return count if count <= 3 else 2 if count == 4 else 3 if count <= 15 else 4


def fit_height(figure: Any) -> None:
    """Make room for the rows of panels, in a figure that is rdfit's own."""
    n_rows = figure.axes[0].get_subplotspec().get_gridspec().nrows
    figure.set_figheight(max(figure.get_figheight(), MARGINS + ROW_HEIGHT * n_rows))
