"""Putting the report together."""

import base64
import io
import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from rdfit.advice.diagnosis import diagnose
from rdfit.models.figures import covariate_ranges
from rdfit.models.fit import Fit
from rdfit.report.methods import methods
from rdfit.selection.ranking import Ranking, compare
from rdfit.support.errors import ModelError
from rdfit.support.files import PathLike, require_writable, write_whole
from rdfit.support.text import cells
from rdfit.support.version import __version__

LIBRARIES = ("jax", "jaxopt", "numpy", "scipy", "pandas", "formulaic")


def write_report(
    results: Ranking | Fit,
    path: PathLike,
    *,
    title: str | None = None,
    command: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page: data, diagnostics, ranking, the best model, and methods.

    Args:
        results: A ranking, or one fit.
        path: The file to write.
        title: The page's heading.
        command: What reproduces the analysis. By default the models are listed as Python.
        overwrite: Replace an existing file.
    """
    if not isinstance(results, Ranking | Fit):
        raise ModelError("write_report takes a ranking from compare(), or a fit.")
    require_writable(path, overwrite)
    ranking = compare([results]) if isinstance(results, Fit) else results
    environment = jinja2.Environment(loader=jinja2.PackageLoader("rdfit.report", "."), autoescape=True)
    environment.undefined = jinja2.StrictUndefined
    environment.filters["grid"] = _grid
    heading = (
        title
        or f"Capture\N{EN DASH}recapture analysis{' of ' * bool(ranking.best.data._source)}{ranking.best.data._source}"
    )
    page = environment.get_template("report.html.jinja").render(title=heading, **_contents(ranking, command))
    return write_whole(path, page, overwrite=overwrite)


def _grid(table: pd.DataFrame) -> dict[str, Any]:
    head, body, numeric = cells(table)
    rows = [list(zip(row, numeric, strict=True)) for row in [head, *body]]
    return {"head": rows[0], "rows": rows[1:]}


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.2) -> dict[str, str]:
    figure = Figure(figsize=(6.0, height), layout="constrained")
    draw(ax=figure.subplots())
    figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return {"source": "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode(), "caption": caption}


def _section(fit: Fit, name: str) -> dict[str, Any]:
    table, figures, ranges = fit.estimates(name), [], covariate_ranges(fit._solution, name)
    title = fit.model._title(name)
    if 1 < len(table) <= 200:
        figures.append(_figure(partial(fit.plot, name), f"{title}, with 95% intervals."))
    for column in (column for column in ranges if column not in ("Time", "Age")):
        figures.append(_figure(partial(fit.plot, name, against=column), f"{title} against {column}, with a 95% band."))
    return {"title": title, "table": table, "figures": figures}


def _as_python(model: Any) -> str:
    root = model._root()
    return repr(model) if model._is_custom() else f"rdfit.{root.__name__}({model._shown(root._defaults())})"


def _contents(ranking: Ranking, command: str | None) -> dict[str, Any]:
    best, data = ranking.best, ranking.best.data
    diagnosis = diagnose(
        data if best.model._uses_states() else data._without_states(), closed=best._solution.data.n_periods == 1
    )
    paragraph, references = methods(ranking, diagnosis)
    goodness = best.goodness_of_fit()
    options = f"criterion={ranking._criterion!r}, c_hat={best.c_hat:g}"
    listed = "".join(f"    {_as_python(fit.model)},\n" for fit in ranking)
    return {
        "data": data,
        "diagnosis": diagnosis,
        "verdict": [part.split("\n") for part in diagnosis._verdict() if part],
        "ranking": ranking,
        "ranked": ranking.table.rename(columns={"n_params": "K"}),
        "weights": _figure(ranking.plot, "Model weights.", 0.9 + 0.36 * min(len(ranking), 12))
        if len(ranking) > 1
        else None,
        "best": best,
        "notes": best._solution.family._notes(best._solution.design),
        "sections": [_section(best, name) for name in best._solution.reported],
        "goodness": goodness,
        "residuals": _figure(best.plot_residuals, "Residuals of the cells, after pooling.")
        if goodness.applicable
        else None,
        "methods": paragraph,
        "references": references,
        "command": command or f"models = [\n{listed}]\nrdfit.compare(models, data, {options})",
        "versions": {"rdfit": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
    }
