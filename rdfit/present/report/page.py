"""Putting the report together."""

import platform
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.description import facts, reported_tables
from rdfit.data.origin import FRAME
from rdfit.data.views import without_states
from rdfit.diagnostics.result import TestResult
from rdfit.plots.checks import LEAST_WEIGHT, MOST_MODELS
from rdfit.present.advice.diagnosis import Diagnosis, diagnose
from rdfit.present.advice.explanation import Explanation
from rdfit.present.report import sections, spatial
from rdfit.present.report.banner import banner
from rdfit.present.report.methods import methods
from rdfit.results.figures import plot_residuals
from rdfit.results.fit import Fit
from rdfit.results.selection.ranking import Ranking, compare
from rdfit.results.sharing import gives_the_place_away
from rdfit.spatial.fit import SpatialFit
from rdfit.support.errors import ModelError, RdfitError
from rdfit.support.files import PathLike, require_writable, write_whole
from rdfit.support.headings import for_readers, notation
from rdfit.support.progress import progress_bar
from rdfit.support.version import __version__

TESTS = {
    "ucare": "U-CARE",
    "multistate": "Multistate",
    "pollock": "Jolly-Seber fit, first form",
    "pollock_2": "Jolly-Seber fit, second form",
    "positive_association": "Positive association",
    "leslie": "Equal catchability (Leslie)",
    "carothers": "Equal catchability (Carothers)",
    "constant_p": "Constant capture over periods",
    "closure": "Closure (Stanley and Burnham)",
    "otis_closure": "Closure (Otis)",
    "positive_association_closed": "Positive association within periods",
    "carothers_closed": "Equal catchability within periods",
    "constant_p_closed": "Constant capture within periods",
}
RESIDUALS = "Residuals of the cells, after pooling."
LIBRARIES = ("jax", "jaxopt", "numpy", "scipy", "pandas", "formulaic")


def write_report(
    results: Ranking | Fit,
    path: PathLike,
    *,
    title: str | None = None,
    command: str | None = None,
    explain: bool = True,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page: data, diagnostics, ranking, estimates, their averages, and methods.

    Args:
        results: A ranking, or one fit.
        path: The file to write.
        title: The page's heading.
        command: What reproduces the analysis. By default, the Python that reads the data and ranks the models.
        explain: Fit the competing causes, as `Diagnosis.explain` does. False saves those fits.
        overwrite: Replace an existing file.
    """
    if not isinstance(results, Ranking | Fit):
        raise ModelError("write_report takes a ranking from compare(), or a fit.")
    require_writable(path, overwrite)
    ranking = compare([results]) if isinstance(results, Fit) else results._with_shared_failures()
    if gives_the_place_away(ranking.best.data, [fit._plain for fit in ranking]):
        raise ModelError(
            "A formula uses the traps' x or y, so the report would give their place away. Measure the coordinates from "
            "the traps' own corner, or give the traps a copy under another heading and use that."
        )
    environment = jinja2.Environment(loader=jinja2.PackageLoader("rdfit.present.report", "."), autoescape=True)
    environment.undefined = jinja2.StrictUndefined
    environment.filters |= {"grid": _grid, "notation": notation, "test_title": _test_title}
    heading = title or "Capture\N{EN DASH}recapture analysis" + _of_the_data(contents(ranking.best.data).source)
    page = environment.get_template("report.html.jinja").render(title=heading, **_page_parts(ranking, command, explain))
    return write_whole(path, page, overwrite=overwrite)


def _of_the_data(source: str) -> str:
    """A file is named without its suffix. A table in memory has no name."""
    if source in ("", FRAME):
        return ""
    return ": " + re.sub(r"\.[A-Za-z]{2,4}$", "", source).replace("_", " ")


def _unsigned(note: str, source: str) -> str:
    """The page has named the data already."""
    rest = note.removeprefix(f"{source}: ")
    return rest[:1].upper() + rest[1:]


def _grid(table: pd.DataFrame, blank: str = "-") -> dict[str, Any]:
    (head, body, numeric), notes = for_readers(table)
    body = [
        [blank if cell == "-" and right else cell for cell, right in zip(row, numeric, strict=True)] for row in body
    ]
    rows = [list(zip(row, numeric, strict=True)) for row in [head, *body]]
    return {"head": rows[0], "rows": rows[1:], "notes": notes}


def _test_title(name: str) -> str:
    test, _, component = name.partition(" ")
    return f"{TESTS[test]}: {component}" if component else TESTS[test]


def _explanation(diagnosis: Diagnosis) -> Explanation | None:
    try:
        return diagnosis.explain()
    except RdfitError:  # the family has no competing causes, or not even its plain models can be fitted
        return None


def _as_script(ranking: Ranking) -> str:
    recipe = contents(ranking._shared(ranking.best.data)).recipe or "...  # built in Python, not read from a file"
    listed = "".join(f"    {_as_python(fit.model)},\n" for fit in ranking)
    options = f"criterion={ranking._criterion!r}, c_hat={ranking.best.c_hat:g}"
    if "=..." in recipe:
        recipe += "  # fill in each ..., which is withheld as private or too long"
    return f"import rdfit\n\ndata = {recipe}\nmodels = [\n{listed}]\nranking = rdfit.compare(models, data, {options})"


def _as_python(model: Any) -> str:
    root = model._root()
    return repr(model) if model._is_custom() else f"rdfit.{root.__name__}({model._shown(root._defaults())})"


def _diagnostic_parts(ranking: Ranking, data: CaptureData, goodness: TestResult, explain: bool) -> dict[str, Any]:
    best = ranking.best
    is_closed = best._solution.design.timeline.n_periods == 1
    diagnosis = diagnose(data if best.model._uses_states() else without_states(data), closed=is_closed)
    explanation = _explanation(diagnosis) if explain else None
    paragraph, references = methods(ranking, diagnosis)
    return {
        "banner": banner(ranking, diagnosis, explanation, goodness),
        "diagnosis": diagnosis,
        "tests": diagnosis.table.assign(test=lambda table: table["test"].map(_test_title)),
        "explanation": explanation,
        "verdict": [part.split("\n") for part in diagnosis._verdict() if part],
        "maps": [],
        "methods": paragraph,
        "references": references,
    }


@progress_bar("Writing the report")
def _page_parts(ranking: Ranking, command: str | None, explain: bool) -> dict[str, Any]:
    best = ranking.best
    data = ranking._shared(ranking.best.data)
    goodness = best.goodness_of_fit()
    own_parts = (
        spatial.parts(ranking) if isinstance(best, SpatialFit) else _diagnostic_parts(ranking, data, goodness, explain)
    )
    charted = min((ranking.table["weight"] >= LEAST_WEIGHT).sum(), MOST_MODELS)
    residuals = goodness.applicable and sections.figure(partial(plot_residuals, goodness), RESIDUALS)
    return {
        "facts": [*facts(contents(data)), *(_unsigned(note, contents(data).source) for note in data.notes)],
        "sampling": sections.sampling(best.data),
        "data_tables": reported_tables(contents(data)),
        **own_parts,
        "ranking": ranking,
        "failures": ranking.failures,
        "weights": charted > 1 and sections.figure(ranking.plot, "Model weights.", 0.9 + 0.36 * charted),
        "best": best,
        "notes": best._notes(),
        "sections": sections.of_fit(best),
        "averages": sections.averaged(ranking),
        "goodness": goodness,
        "residuals": residuals,
        "command": command or _as_script(ranking),
        "versions": {"rdfit": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
    }
