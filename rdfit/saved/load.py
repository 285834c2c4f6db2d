"""Opening saved fits and rankings. Nothing in a file is ever imported or run."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

from rdfit.data import documents as data_documents
from rdfit.data.base import CaptureData
from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.declare import documents as model_documents
from rdfit.families.registry import FAMILIES
from rdfit.fitting.problem import Problem
from rdfit.results.documents import FORMAT, VERSION, Amendment
from rdfit.results.fit import Fit
from rdfit.results.inference.criteria import NAMES, checked_c_hat, require_comparable
from rdfit.results.model import Model
from rdfit.results.selection import ranking
from rdfit.results.selection.stages import Stages
from rdfit.results.solve import solved
from rdfit.saved import corrections
from rdfit.spatial.models import SPATIAL_FAMILIES
from rdfit.support.errors import DataError, RdfitError, RdfitWarning, require_choice
from rdfit.support.files import PathLike

MODELS = {model.__name__: model for model in (*FAMILIES, *SPATIAL_FAMILIES, Model)}
NEWEST = {FORMAT: VERSION, ranking.FORMAT: ranking.VERSION}
DAMAGE = (
    ValueError, TypeError, LookupError, AttributeError, ArithmeticError, AssertionError, RecursionError, MemoryError,
)  # fmt: skip


def load(path: PathLike) -> Any:
    """Read a `Fit` or a `Ranking` that was saved. Each log-likelihood is checked.

    If rdfit has been corrected since in a way that changes the fit's numbers, it is refitted if need be, and a warning
    says so.
    """
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise DataError(f"{file.name}: the file is above the limit of {MAX_FILE_BYTES // 2**20} MB.")
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"{file}: cannot be read ({error.strerror}).") from error
    try:
        document = json.loads(content, parse_float=_finite, parse_constant=_finite)
        known = document["format"] in NEWEST
    except OverflowError as error:
        raise DataError(f"{file.name}: the file is damaged: it holds {error}, which is not a finite number.") from error
    except (ValueError, TypeError, KeyError, RecursionError):
        known = False
    if not known:
        raise DataError(
            f"{file.name}: this is not a whole fit or ranking saved by rdfit. For capture data, use rdfit.read."
        )
    try:
        _require_known_version(document)
        if document["format"] == FORMAT:
            found: Any = _restore(document, _data(document["data"], document["version"]))
        else:
            found = _restore_ranking(document)
    except RdfitError as error:
        raise DataError(f"{file.name}: {error}") from error
    except DAMAGE as error:
        raise DataError(f"{file.name}: the saved fit is damaged ({type(error).__name__}: {error}).") from error
    fits = [found] if isinstance(found, Fit) else list(found)
    told = [amendment.text for fit in fits for amendment in fit._amendments if not amendment.names]
    if document["format"] == ranking.FORMAT and document["version"] == 1 and found._repeats:
        told.append(corrections.REPEATED)
    for text in dict.fromkeys(told):
        warnings.warn(f"{file.name}: {text}", RdfitWarning, stacklevel=2)
    return found


def _finite(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise OverflowError(text[:20])
    return number


def _require_known_version(document: dict[str, Any]) -> None:
    if document["version"] > NEWEST[document["format"]]:
        raise DataError(f"it has format {document['version']}, from a newer rdfit. Upgrade to open it.")


def _data(document: dict[str, Any], version: int) -> CaptureData:
    return data_documents.from_document(data_documents.with_clock(document) if version < 4 else document)


def _restore_ranking(document: dict[str, Any]) -> ranking.Ranking:
    require_choice("criterion", document["criterion"], NAMES)
    version = max((stored["version"] for stored in document["fits"].values()), default=VERSION)
    data = [_data(own, version) for own in document["data"]]
    fits = {}
    for name, stored in document["fits"].items():
        _require_known_version(stored)
        fits[name] = _restore(stored, data[stored["data"]])
        require_comparable(next(iter(fits.values()))._solution, fits[name]._solution)
    ranking.shared_c_hat(list(fits.values()))
    stages = Stages.from_document(document["stages"]) if document.get("stages") else None
    return ranking.Ranking(fits, dict(document["failures"]), document["criterion"], stages)


def _restore(document: dict[str, Any], data: CaptureData) -> Fit:
    arguments = dict(document["model"])
    version = document["version"]
    c_hat = checked_c_hat(document["c_hat"])
    if version == 1:
        amendments = corrections.mend_arguments(arguments)
    else:
        amendments = [Amendment(str(text), *names) for text, *names in document["amendments"]]
    amendments += corrections.mend_entry(arguments) if version < 4 else []
    if not isinstance(arguments.get("mask") or {}, dict):  # which a model would take for the name of a file
        raise DataError("the saved fit is damaged: its mask is not a table of cells.")
    model = model_documents.from_document(arguments, MODELS[arguments["family"]])
    data = corrections.mend_data(data) if version < 3 else data
    data = corrections.with_unknown_levels(data, model) if version < 4 else data
    is_refitted = False
    try:
        solution = model._stored_solution(data, document)
    except DataError:
        reason = corrections.reason_to_refit(model._design(data), version)
        if not reason:
            raise
        solution = model._solve(data, None, 0) if version > 2 else solved(Problem(model, data))
        is_refitted = True
        amendments.append(Amendment(reason))
    amendments += corrections.since_format_1(solution) if version < 2 else []
    amendments += corrections.since_format_2(solution, c_hat) if version < 3 else []
    amendments += corrections.misreadings(solution) if version < 3 else []
    amendments += corrections.since_format_3(solution) if version < 4 else []
    if is_refitted:
        amendments = [own._replace(text=own.text.replace(f" {corrections.AS_IT_WAS}", "")) for own in amendments]
    return model._fit(data, solution, c_hat, amendments)
