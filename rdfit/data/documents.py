"""Capture data as plain JSON values, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, Tallies, contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import CAPTURES
from rdfit.data.joining import Placed
from rdfit.data.origin import Origin
from rdfit.data.summary import RobustSummary
from rdfit.data.tables import plain
from rdfit.data.timeline import TIME_TABLES
from rdfit.data.views import changed


def _table_document(table: pd.DataFrame) -> dict[str, Any]:
    def column(values: pd.Series) -> dict[str, Any]:
        cells = [None if pd.isna(value) or value in (np.inf, -np.inf) else plain(value) for value in values]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return {"values": cells, "levels": [plain(level) for level in values.cat.categories]}
        return {"values": cells}

    return {name: column(values) for name, values in table.items()}


def _table(document: dict[str, Any]) -> Placed | None:
    columns = {
        name: pd.Categorical(c["values"], c["levels"]) if "levels" in c else c["values"] for name, c in document.items()
    }
    return Placed(columns) or None


def timing_document(data: CaptureData) -> dict[str, Any]:
    timeline = contents(data).occasions
    of_intervals = list(timeline.of_intervals)
    return {
        "secondary": data.secondary if timeline.declared else None,
        "intervals": data.intervals,
        "period_labels": data.period_labels,
        "period_covariates": _table_document(timeline.period_covariates.drop(columns=of_intervals)),
        "occasion_covariates": _table_document(timeline.occasion_covariates),
        "interval_covariates": _table_document(timeline.period_covariates[of_intervals][: len(data.intervals)]),
    }


def timing_arguments(document: dict[str, Any]) -> dict[str, Any]:
    timing = {name: document.get(name) for name in ("secondary", "intervals", "period_labels")}
    return timing | {name: _table(document.get(name, {})) for name in TIME_TABLES}


def to_document(data: CaptureData) -> dict[str, Any]:
    held = contents(data)
    document: dict[str, Any] = {
        "source": held.source,
        "recipe": held.recipe,
        "notes": data.notes,
        "occasion_labels": held.occasions.occasion_labels,
        **timing_document(data),
    }
    if isinstance(held, Tallies):
        return document | {"secondary": data.secondary, "released": held.released, "captures": held.cells}
    assert isinstance(data, Encounters) and isinstance(held, Histories)
    origin, key = held.origin, held.key
    return document | {
        "histories": data.histories,
        "coding": data.coding,
        "states": key and dict(zip(key.characters, key.labels, strict=True)),
        "unknown": (key and key.unknown) or None,
        "freq": data.freq.tolist(),
        "covariates": _table_document(held.covariates),
        "groups": data.groups,
        "initial_age": held.initial_age.tolist() if held.initial_age.any() else None,
        "rows": np.asarray(origin.rows).tolist(),
        "ids": None if origin.ids is None else list(origin.ids),
        "faults": origin.faults,
    }


def from_document(document: dict[str, Any]) -> CaptureData:
    timing = timing_arguments(document)
    recipe = document.get("recipe", "")
    data: CaptureData
    if "captures" in document:
        captures: dict[tuple[int, int], dict[str | None, float]] = {}
        for last, period, pattern, count in document["captures"]:
            captures.setdefault((last, period), {})[pattern] = count
        data = RobustSummary(document["released"], captures, **timing)
        return changed(data, source=document["source"], notes=tuple(document["notes"]), recipe=recipe)
    ids = None if document["ids"] is None else np.array(document["ids"], object)
    origin = Origin(document["source"], np.array(document["rows"]), ids, tuple(document["notes"]), document["faults"])
    own = {name: document[name] for name in ("freq", "groups")}
    own |= {"coding": document.get("coding", CAPTURES), "initial_age": document["initial_age"] or 0}
    own |= {name: document.get(name) for name in ("states", "unknown")}
    data = Encounters(document["histories"], covariates=_table(document["covariates"]), _origin=origin, **own, **timing)
    data = changed(data, notes=origin.notes, recipe=recipe)
    labels = document["occasion_labels"]
    return changed(data, timeline=replace(contents(data).timeline, occasion_labels=tuple(labels))) if labels else data
