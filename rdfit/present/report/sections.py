"""The tables and figures of the estimates."""

import base64
import io
import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import MEAN
from rdfit.plots.panels import MOST_SERIES, TooManyPanels, fit_height
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.figures import covariate_ranges, plot_table
from rdfit.results.fit import Fit
from rdfit.results.inference.averaging import average
from rdfit.results.selection.ranking import Ranking
from rdfit.support.errors import RdfitError, RdfitWarning

MOST_PLOTTED = 200  # rows
MOST_SITES = 32  # which fit on a page


def figure(draw: Callable[..., Any], caption: str, height: float = 3.2) -> dict[str, str]:
    drawn = Figure(figsize=(6.0, height), layout="constrained")
    draw(ax=drawn.subplots())
    fit_height(drawn)
    image = io.BytesIO()
    drawn.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return {"source": "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode(), "caption": caption}


def sampling(data: CaptureData) -> list[dict[str, str]]:
    """Nothing for a summary, or for too many sites to draw."""
    n_rows = max(len(contents(data).strata()[0]), len(data.states))
    if not isinstance(data, Encounters) or n_rows > MOST_SITES:
        return []
    return [figure(data.plot_sampling, "The sampling and the catch, as they were read.", 1.7 + 0.22 * n_rows)]


def of_fit(fit: Fit) -> list[dict[str, Any]]:
    coefficients = {"title": "Coefficients, on the link scale", "table": fit.coefficients, "figures": [], "notes": []}
    names = fit._solution.reported
    names = (
        [*names, TOTAL_ABUNDANCE] if ABUNDANCE in names and (fit.data.groups or fit._solution.data.states) else names
    )
    return [*(_of_quantity(fit, name) for name in names), coefficients]


def _of_quantity(fit: Fit, name: str) -> dict[str, Any]:
    table = fit.estimates(name, distinct=True)
    title = fit.model._title(name)
    figures = []
    if 1 < len(table) <= MOST_PLOTTED:
        figures += _if_drawable(partial(fit.plot, name), f"{title}, with 95% intervals.")
    ranges = covariate_ranges(fit._solution, name)
    labels = _typical_labels(fit, name)
    for column in (column for column in ranges if column not in ("Time", "Age")):
        chosen = _one_curve_a_group(labels.drop(columns=column))
        where = "".join(f", at {other} {level}" for other, level in chosen.items())
        draw = partial(fit.plot, name, against=column, newdata=chosen or None)
        figures.append(figure(draw, f"{title} against {column}{where}, with a 95% band."))
    return {"title": title, "table": table, "figures": figures, "notes": []}


def _typical_labels(fit: Fit, name: str) -> Any:
    """Without the columns of random effects, which a curve leaves out."""
    return fit._solution.quantity(name + MEAN if name + MEAN in fit._solution.means else name).labels


def _one_curve_a_group(labels: Any) -> dict[str, Any]:
    """Middle levels for the columns with the most, until few enough curves are left for one panel."""
    chosen = {}
    while labels.shape[1] and len(labels.drop_duplicates()) > MOST_SERIES:
        column = labels.nunique().idxmax()
        levels = labels[column].drop_duplicates().tolist()
        chosen[column] = levels[len(levels) // 2]
        labels = labels[labels[column] == chosen[column]].drop(columns=column)
    return chosen


def averaged(ranking: Ranking) -> list[dict[str, Any]]:
    if len(ranking) == 1:
        return []
    titles = {name: fit.model._title(name) for fit in reversed(list(ranking)) for name in fit._solution.reported}
    found = []
    for name in ranking._averaged:
        section = _noted(titles[name], partial(ranking.average, name, distinct=True, interval="tail-area"))
        table = section["table"]
        if table is not None and 1 < len(table) <= MOST_PLOTTED and ("to" not in table or "time" in table):
            section["figures"] = _averaged_figures(
                ranking, name, table.columns, f"{titles[name]}, averaged, with 95% tail-area intervals."
            )
        found.append(section)
    found.append(_noted("Importance of the terms", ranking.importance))
    return [*found, _noted("Averaged coefficients, with an absent term as 0", lambda: ranking.coefficients)]


def _averaged_figures(ranking: Ranking, name: str, shown: Collection[str], caption: str) -> list[dict[str, str]]:
    """The table's rows may cover several groups or periods, and a figure needs each of them."""
    solution = next(fit._solution for fit in ranking if name in fit._solution.reported)
    apart = [column for column in ("session", "time", *ranking.best.data.groups) if column in shown]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RdfitWarning)  # the table has them
        table = average(ranking._models, name, None, 0.95, True, "tail-area", apart)
    return _if_drawable(partial(plot_table, solution, name, table), caption)


def _if_drawable(draw: Callable[..., Any], caption: str) -> list[dict[str, str]]:
    """Nothing, if it would have too many panels to print."""
    try:
        return [figure(draw, caption)]
    except TooManyPanels:
        return []


def _noted(title: str, make: Callable[[], Any]) -> dict[str, Any]:
    """A table with the warnings that it gave, or the reason why there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RdfitWarning)
        try:
            table = make()
            notes = []
        except RdfitError as error:
            table = None
            notes = [str(error)]
    notes += [str(warning.message) for warning in caught if issubclass(warning.category, RdfitWarning)]
    return {"title": title, "table": table, "figures": [], "notes": notes}
