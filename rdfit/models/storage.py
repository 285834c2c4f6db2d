"""Fits as versioned JSON. The format is described in the manual; nothing in a file is ever run."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters, Origin
from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.data.summary import RobustSummary
from rdfit.data.timeline import plain
from rdfit.engine.search import Optimum
from rdfit.families.problem import Problem
from rdfit.families.solution import Solution
from rdfit.inference.criteria import checked_c_hat
from rdfit.models import corrections
from rdfit.models.closed import Closed
from rdfit.models.fit import Amendment, Fit
from rdfit.models.open import CJS, JollySeber, Pradel
from rdfit.models.robust import RobustDesign
from rdfit.support.errors import DataError, RdfitError, RdfitWarning
from rdfit.support.files import PathLike, write_whole
from rdfit.support.version import __version__

FORMAT, VERSION = "rdfit.fit", 2
MODELS = {model.__name__: model for model in (RobustDesign, CJS, Closed, JollySeber, Pradel)}


def save(fit: Fit, path: PathLike, overwrite: bool) -> Path:
    design, optimum = fit._solution.design, fit._solution.optimum

    def coefficients(theta: np.ndarray) -> list[float]:
        return (design.transform @ theta).tolist()

    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rdfit {__version__}",
        "model": fit.model._description(),
        "loglik": fit.loglik,
        "c_hat": fit.c_hat,
        "amendments": fit._amendments,
        "terms": design.names,
        "coefficients": coefficients(optimum.point.theta),
        "search": {
            "converged": optimum.converged,
            "starts": optimum.n_starts,
            "agree": optimum.n_agree,
            "equal_optima": list(map(coefficients, optimum.rivals)),
            "worse_optima": list(map(coefficients, optimum.others)),
        },
        "data": _data_document(fit.data),
    }
    return write_whole(path, json.dumps(document, allow_nan=False) + "\n", overwrite=overwrite)


def _table_document(table: pd.DataFrame) -> dict[str, Any]:
    def column(values: pd.Series) -> dict[str, Any]:
        cells = [None if pd.isna(value) or value in (np.inf, -np.inf) else plain(value) for value in values]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return {"values": cells, "levels": [plain(level) for level in values.cat.categories]}
        return {"values": cells}

    return {name: column(values) for name, values in table.items()}


def _table(document: dict[str, Any]) -> dict[str, Any] | None:
    columns = {
        name: pd.Categorical(c["values"], c["levels"]) if "levels" in c else c["values"] for name, c in document.items()
    }
    return columns or None


def _data_document(data: CaptureData) -> dict[str, Any]:
    timeline = data._timeline
    document: dict[str, Any] = {
        "source": data._source,
        "notes": data.notes,
        "secondary": data.secondary if timeline.declared else None,
        "intervals": data.intervals,
        "period_labels": data.period_labels,
        "occasion_labels": timeline.occasion_labels,
        "period_covariates": _table_document(timeline.period_covariates),
        "occasion_covariates": _table_document(timeline.occasion_covariates),
    }
    if isinstance(data, RobustSummary):
        return document | {"secondary": data.secondary, "released": data._released, "captures": data._cells}
    assert isinstance(data, Encounters)
    origin = data._origin
    return document | {
        "histories": data.histories,
        "freq": data._freq.tolist(),
        "covariates": _table_document(data._covariates),
        "groups": data.groups,
        "initial_age": data._initial_age.tolist() if data._initial_age.any() else None,
        "rows": np.asarray(origin.rows).tolist(),
        "ids": None if origin.ids is None else list(origin.ids),
        "faults": origin.faults,
    }


def _data(document: dict[str, Any]) -> CaptureData:
    timing = {name: document[name] for name in ("secondary", "intervals", "period_labels")}
    timing |= {name: _table(document[name]) for name in ("period_covariates", "occasion_covariates")}
    data: CaptureData
    if "captures" in document:
        captures: dict[tuple[int, int], dict[str | None, float]] = {}
        for last, period, pattern, count in document["captures"]:
            captures.setdefault((last, period), {})[pattern] = count
        data = RobustSummary(document["released"], captures, **timing)
        data._source, data._notes = document["source"], tuple(document["notes"])
        return data
    ids = None if document["ids"] is None else np.array(document["ids"], object)
    origin = Origin(document["source"], np.array(document["rows"]), ids, tuple(document["notes"]), document["faults"])
    own = {name: document[name] for name in ("freq", "groups", "initial_age")}
    data = Encounters(document["histories"], covariates=_table(document["covariates"]), _origin=origin, **own, **timing)
    labels = document["occasion_labels"]
    return data._with(timeline=replace(data._timeline, occasion_labels=tuple(labels))) if labels else data


def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` wrote. Its log-likelihood is checked, and nothing is refitted.

    If rdfit has been corrected since in a way that changes the fit's numbers, a warning says so.
    """
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise DataError(f"{file.name}: the file is above the limit of {MAX_FILE_BYTES // 2**20} MB.")
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"{file}: cannot be read ({error.strerror}).") from error
    try:
        document = json.loads(content)
        known = document["format"] == FORMAT
    except (ValueError, TypeError, KeyError, RecursionError):
        known = False
    if not known:
        raise DataError(f"{file.name}: this is not a whole fit saved by rdfit. For capture data, use rdfit.read.")
    try:
        if document["version"] > VERSION:
            raise DataError(f"it has format {document['version']}, from a newer rdfit. Upgrade to open it.")
        fit = _restore(document)
    except RdfitError as error:
        raise DataError(f"{file.name}: {error}") from error
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise DataError(f"{file.name}: the saved fit is damaged ({type(error).__name__}: {error}).") from error
    for text, names in fit._amendments:
        if not names:
            warnings.warn(f"{file.name}: {text}", RdfitWarning, stacklevel=2)
    return fit


def _restore(document: dict[str, Any]) -> Fit:
    arguments, search, old = dict(document["model"]), document["search"], document["version"] == 1
    amendments = corrections.mend_arguments(arguments) if old else [Amendment(*own) for own in document["amendments"]]
    model, data = MODELS[arguments.pop("family")](**arguments), _data(document["data"])
    problem = Problem(model._family(), data)
    c_hat = checked_c_hat(document["c_hat"])
    if [list(name) for name in problem.design.names] != document["terms"]:
        raise DataError("the coefficients do not belong to the stored model and data. The file has been altered.")

    def theta(coefficients: list[float]) -> np.ndarray:
        return np.linalg.solve(problem.design.transform, np.array(coefficients, float))

    stored = corrections.as_in_format_1(problem) if old else problem
    point = stored.objective.at(theta(document["coefficients"]))
    rivals, others = (list(map(theta, search[name])) for name in ("equal_optima", "worse_optima"))
    optimum = Optimum(point, bool(search["converged"]), int(search["starts"]), int(search["agree"]), rivals, others)
    solution = Solution(stored, optimum) if np.isfinite(point.value) else None
    if solution is None or not np.isclose(solution.loglik, document["loglik"], rtol=1e-9, atol=1e-5):
        raise DataError("the log-likelihood does not follow from the stored data. The file has been altered.")
    if old:
        solution, amended = corrections.mend_solution(solution, problem)
        amendments += amended
    return Fit(model, data, solution, c_hat, amendments)
