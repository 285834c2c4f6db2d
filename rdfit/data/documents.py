"""Capture data as plain JSON values, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.account import Entry
from rdfit.data.base import CaptureData
from rdfit.data.clock import DAYS_IN
from rdfit.data.contents import Histories, Tallies, contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import CAPTURES, PAIRED
from rdfit.data.histories import CAUGHT, FOUND_DEAD
from rdfit.data.joining import Placed
from rdfit.data.limits import LARGEST_NUMBER
from rdfit.data.origin import Origin
from rdfit.data.sites import ReportsEnd, Sampling, Sites
from rdfit.data.summary import RobustSummary
from rdfit.data.tables import plain
from rdfit.data.timeline import TIME_TABLES, Timeline
from rdfit.data.tracking import Tracking
from rdfit.data.trapping import DETECTORS, Detections, Trapping
from rdfit.data.views import changed
from rdfit.data.weather import days_of
from rdfit.support.errors import DataError, require_choice


def _table_document(table: pd.DataFrame) -> dict[str, Any]:
    def cell(value: Any) -> Any:
        if isinstance(value, tuple):  # a value for each site
            return list(map(cell, value))
        return None if pd.isna(value) or value in (np.inf, -np.inf) else plain(value)

    def column(values: pd.Series) -> dict[str, Any]:
        if isinstance(values.dtype, pd.CategoricalDtype):
            return {"values": list(map(cell, values)), "levels": [plain(level) for level in values.cat.categories]}
        return {"values": list(map(cell, values))}

    return {name: column(values) for name, values in table.items()}


def _table(document: dict[str, Any]) -> Placed | None:
    def column(own: dict[str, Any]) -> Any:
        cells = [tuple(cell) if isinstance(cell, list) else cell for cell in own["values"]]
        return pd.Categorical(cells, own["levels"]) if "levels" in own else cells

    return Placed({name: column(own) for name, own in document.items()}) or None


def _sampling_document(timeline: Timeline) -> dict[str, Any]:
    document: dict[str, Any] = {}
    clock = {
        "steps": None if timeline.steps is None else timeline.steps.tolist(),
        "ageing": None if timeline.ageing is None else timeline.ageing.tolist(),
        "unit": timeline.unit,
        **timeline.reports_end._asdict(),
        "in_steps": _table_document(timeline.step_covariates),
        "on_arrival": _table_document(timeline.arrival_covariates),
        "lacking": dict(timeline.lacking),
        "unsampled_states": {label: list(occasions) for label, occasions in timeline.unsampled_states.items()},
    }
    if clock := {name: own for name, own in clock.items() if own}:
        document["clock"] = clock
    if sites := timeline.sites:
        own = {"sampled": sites.sampled.astype(int).tolist(), "intervals": sites.intervals.tolist()}
        document["sites"] = {"keys": _table_document(sites.keys), **own}
    return document


def sampling_argument(document: Mapping[str, Any]) -> Sampling:
    clock = document.get("clock", {})
    require_choice("unit of time", clock.get("unit", ""), ("", *DAYS_IN))
    sites = None
    if own := document.get("sites"):
        sampled = np.array(own["sampled"], bool)
        keys = pd.DataFrame(_table(own["keys"]), index=range(len(sampled)))
        sites = Sites(keys, sampled, np.array(own["intervals"], float))
    tables: dict[str, Any] = {name: _table(clock.get(name, {})) or {} for name in ("in_steps", "on_arrival")}
    return Sampling(
        sites=sites,
        is_measured=bool(clock.get("is_measured")),
        unit=clock.get("unit", ""),
        steps=np.array(clock["steps"], int, ndmin=2) if "steps" in clock else None,
        ageing=np.array(clock["ageing"], float, ndmin=2) if "ageing" in clock else None,
        in_steps=tables | {"lacking": dict(clock.get("lacking", {}))} if clock.keys() & {"in_steps", "lacking"} else {},
        unsampled_states={str(label): tuple(map(int, own)) for label, own in clock.get("unsampled_states", {}).items()},
        reports_end=ReportsEnd(
            int(clock.get("n_unsampled", 0)),
            float(clock.get("usual_interval", 0)),
            tuple(map(str, clock.get("lapses", ()))),
        ),
    )


def with_clock(document: Mapping[str, Any]) -> dict[str, Any]:
    """From a format that had no steps: fit 3 or before, or statement 1. Intervals that dates gave are cut as those."""
    labels, intervals = document.get("period_labels") or [], document.get("intervals") or []
    gaps = np.diff([days_of(label)[0] for label in labels])
    units_a_day = np.array(intervals[: len(gaps)], float) / gaps if 0 < len(gaps) <= len(intervals) else np.nan
    units = [name for name, days in DAYS_IN.items() if abs(np.median(units_a_day) * days - 1) < 0.1]
    is_measured = units and "intervals=" not in document.get("recipe", "")
    is_measured = is_measured and (isinstance(labels[0], str) or units == ["year"])
    clock: dict[str, Any] = {"is_measured": True, "unit": units[0]} if is_measured else {}
    clock |= {"ageing": document["ageing"]} if document.get("ageing") else {}
    if labels and not intervals:  # a statement left out intervals of 1
        intervals = [1.0] * (len(labels) - (document.get("coding") not in PAIRED))
    return {**document, "clock": clock, "intervals": intervals or document.get("intervals")}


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
        **_sampling_document(contents(data).timeline),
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
    return (
        document
        | {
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
        | ({"account": origin.account} if origin.account else {})
        | ({"filled": dict(held.filled)} if held.filled else {})
        | ({"measured": {name: _cells(own) for name, own in held.measured.items()}} if held.measured else {})
        | ({"trapping": _trapping_document(held.trapping)} if held.trapping else {})
        | ({"tracking": tracking_document(held)} if held.tracking else {})
    )


def tracking_document(held: Histories) -> dict[str, Any]:
    assert held.tracking
    cuts = held.tracking.cuts
    return {
        "at_risk": held.tracking.as_texts(len(held.freq)),
        "cuts": None if cuts is None else cuts[cuts % 1 > 0].tolist(),
    }


def with_tracking(data: Encounters, document: Mapping[str, Any]) -> Encounters:
    codes = contents(data).codes
    at_risk, died = codes[:, :-1] == CAUGHT, codes[:, 1:] == FOUND_DEAD
    return changed(data, tracking=Tracking.from_texts(list(document["at_risk"]), document["cuts"], at_risk, died))


def _trapping_document(trapping: Trapping) -> dict[str, Any]:
    return {
        "detector": trapping.detector,
        "traps": _table_document(trapping.traps),
        "grid": trapping.grid,
        "effort": trapping.effort.tolist(),
        "detections": {name: part.tolist() for name, part in trapping.detections._asdict().items()},
        "by_session": _table_document(trapping.by_session),
    }


def _trapping(document: dict[str, Any], n_rows: int) -> Trapping:
    require_choice("detector", document["detector"], DETECTORS)
    detections = Detections(**{name: np.array(part, int) for name, part in document["detections"].items()})
    traps = pd.DataFrame(_table(document["traps"]))
    by_session = pd.DataFrame(_table(document["by_session"]), index=range(len(detections.row)))
    effort = np.array(document["effort"], float)
    ends = (n_rows, effort.shape[1], len(traps), LARGEST_NUMBER)
    if len(effort) != len(traps) or not all(
        ((part >= 0) & (part < end)).all() for part, end in zip(detections, ends, strict=True)
    ):
        raise DataError("the saved captures do not match their animals, occasions or traps.")
    return Trapping(document["detector"], traps, document["grid"], effort, detections, by_session)


def _cells(values: np.ndarray) -> list[list[float | None]]:
    return np.where(np.isnan(values), None, values.astype(object)).tolist()  # type: ignore[call-overload]


def from_document(document: dict[str, Any]) -> CaptureData:
    timing = timing_arguments(document)
    recipe = document.get("recipe", "")
    data: CaptureData
    if "captures" in document:
        captures: dict[tuple[int, int], dict[str | None, float]] = {}
        for last, period, pattern, count in document["captures"]:
            captures.setdefault((last, period), {})[pattern] = count
        data = RobustSummary(document["released"], captures, **timing, _sampling=sampling_argument(document))
        return changed(data, source=document["source"], notes=tuple(document["notes"]), recipe=recipe)
    ids = None if document["ids"] is None else np.array(document["ids"], object)
    origin = Origin(document["source"], np.array(document["rows"]), ids, tuple(document["notes"]), document["faults"])
    entries = [Entry(str(reason), int(n_rows), str(which)) for reason, n_rows, which in document.get("account", ())]
    origin = replace(origin, account=tuple(entries))
    own = {name: document[name] for name in ("freq", "groups")}
    own |= {"coding": document.get("coding", CAPTURES), "initial_age": document["initial_age"] or 0}
    own |= {name: document.get(name) for name in ("states", "unknown")}
    own |= {"_is_stored": True, "_origin": origin, "_sampling": sampling_argument(document)}
    own |= {"_trapping": _trapping(document["trapping"], len(document["histories"]))} if "trapping" in document else {}
    data = Encounters(document["histories"], covariates=_table(document["covariates"]), **own, **timing)
    data = with_tracking(data, document["tracking"]) if "tracking" in document else data
    data = changed(data, notes=origin.notes, recipe=recipe, filled=document.get("filled", {}))
    data = changed(data, measured={name: np.array(own, float) for name, own in document.get("measured", {}).items()})
    labels = document["occasion_labels"]
    return changed(data, timeline=replace(contents(data).timeline, occasion_labels=tuple(labels))) if labels else data
