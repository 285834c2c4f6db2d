"""The tables and figures of the estimates."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from rdfit import plots
from rdfit.declare.formula import MEAN
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.figures import covariate_ranges
from rdfit.results.fit import Fit
from rdfit.results.selection.ranking import Ranking
from rdfit.support.errors import RdfitError, RdfitWarning

MOST_PLOTTED = 200  # rows


def figure(draw: Callable[..., Any], caption: str, height: float = 3.2) -> dict[str, str]:
    drawn = Figure(figsize=(6.0, height), layout="constrained")
    draw(ax=drawn.subplots())
    image = io.BytesIO()
    drawn.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return {"source": "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode(), "caption": caption}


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
        figures.append(figure(partial(fit.plot, name), f"{title}, with 95% intervals."))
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
    """Middle levels for the columns with the most, until few enough curves are left to have bands."""
    chosen = {}
    while labels.shape[1] and len(labels.drop_duplicates()) > plots.rates.MOST_BANDS:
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
        if section["table"] is not None:
            table = section["table"]
            section["table"] = (
                table if table["weight_without_se"].max() > 5e-5 else table.drop(columns="weight_without_se")
            )
            if 1 < len(table) <= MOST_PLOTTED and "to" not in table:
                draw = partial(plots.estimates, table, ylabel=titles[name])
                section["figures"] = [figure(draw, f"{titles[name]}, averaged, with 95% tail-area intervals.")]
        found.append(section)
    found.append(_noted("Importance of the terms", ranking.importance))
    return [*found, _noted("Averaged coefficients, with an absent term as 0", lambda: ranking.coefficients)]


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
