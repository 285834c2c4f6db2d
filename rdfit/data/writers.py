"""Histories as a `ch` table or as MARK's `.inp`, with a statement by which they read back whole."""

import re
import textwrap
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import fates, statement
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.documents import timing_document, tracking_document
from rdfit.data.encounters import Encounters
from rdfit.data.nest_ages import with_nest_ages
from rdfit.data.tables import plain
from rdfit.data.views import changed
from rdfit.support.arrays import Array, tidy
from rdfit.support.errors import DataError, RdfitWarning, unknown
from rdfit.support.export import to_csv
from rdfit.support.files import PathLike, write_whole
from rdfit.support.labels import as_dicts

LONGEST_LINE = 240  # characters, which is all that MARK reads
MOST_DUMMIES = 100


def write(data: CaptureData, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write histories as `.csv`, or as `.inp` for MARK. `read` gets them back whole, without arguments.

    A column that no model may use, such as a sex that changes between captures, is left out; its `first_` column is
    kept. In a `.csv`, a mass that is measured at captures becomes `mass1`, `mass2` and so on, for `latent=`.
    """
    if not isinstance(data, Encounters):
        raise DataError("Only whole capture histories can be written, and a summary has none.")
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".inp"):
        raise DataError(unknown("format for histories", suffix, (".csv", ".inp")))
    held = contents(data)
    if held.trapping:
        warnings.warn("Histories have no place for the traps. Export data.captures and data.traps.", RdfitWarning, 2)
    left = [name for name in held.origin.faults if f"first_{name.removesuffix('_')}" in held.covariates]
    ages, extra = _ages(data)
    for name in (name for name in left if name in held.measured and suffix == ".csv"):
        extra |= {f"{name}{t + 1}": held.measured[name][:, t] for t in range(data.n_periods)}
    tracking = tracking_document(held) if held.tracking else None
    if tracking and suffix == ".csv":
        extra[statement.AT_RISK] = tracking.pop("at_risk")
    elif held.partial_tracking:
        warnings.warn(
            "MARK counts each part of an interval at risk as a whole one. rdfit reads them back.", RdfitWarning, 2
        )
    usable = changed(data, covariates=held.covariates.drop(columns=left).assign(**extra))
    stated = _design(data) | {"initial_age": ages, "tracking": tracking, "filled": dict(held.filled)}
    stated["faults"] = {name: fault for name, fault in held.origin.faults.items() if name not in left}
    stated = {name: own for name, own in stated.items() if own}
    stated |= {"initial_age": 0} if ages == 0 and data.coding == fates.NEST else {}
    return write_whole(path, (_csv if suffix == ".csv" else _inp)(usable, stated), overwrite=overwrite)


def _ages(data: Encounters) -> tuple[Any, dict[str, Array]]:
    """What `initial_age=` must be, and any column that has to be added for the ages."""
    held = contents(data)
    ages = held.initial_age
    if np.array_equal(with_nest_ages(replace(held, initial_age=0 * ages)).initial_age, ages):
        return None, {}
    if (ages == ages[0]).all():
        return float(ages[0]), {}
    name = next((name for name, column in held.covariates.items() if column.tolist() == ages.tolist()), None)
    return name, {} if name else {statement.AGES: ages}


def _design(data: Encounters) -> dict[str, Any]:
    """What the histories do not show, with None for a default."""
    timing, key = timing_document(data), contents(data).key
    are_numbered = data.period_labels == list(range(1, len(data.period_labels) + 1))
    return timing | {
        "n_occasions": data.n_occasions,
        "intervals": data.intervals if set(data.intervals) - {1.0} or not are_numbered else None,
        "period_labels": None if are_numbered else data.period_labels,
        "coding": data.coding,
        "states": key and dict(zip(key.characters, key.labels, strict=True)),
        "unknown": key and key.unknown,
        "groups": data.groups,
    }


def _csv(data: Encounters, stated: dict[str, Any]) -> str:
    held, table = contents(data), data.to_frame()
    kinds = {name: statement.describe_column(own, with_levels=False) for name, own in held.covariates.items()}
    has_ids = held.origin.ids is not None and "id" not in kinds
    for name in [name for name, kind in kinds.items() if kind is not None] + ["id"] * has_ids:
        table[name] = table[name].astype(object).map(statement.escaped, na_action="ignore")
    layout = "nest" if data.coding == fates.NEST else "ch"
    stated |= {"layout": layout, "id": has_ids and "id", "freq": "freq", "lost": False, "columns": kinds}
    return to_csv(table.rename(columns=statement.escaped).assign(**{statement.as_text(stated): None}))


def _mark_intervals(data: CaptureData) -> list[float]:
    """One time between each two occasions, 0 within a primary period. Live-dead pairs have one each."""
    if data.coding in fates.PAIRED:
        return data.intervals
    gaps = np.zeros(data.n_occasions - 1)
    gaps[contents(data).timeline.starts[1:] - 1] = data.intervals
    return gaps.tolist()


def _comments(text: str) -> list[str]:
    """For people to read."""
    safe = re.sub(r"[*;]|(?<=rdfit):|[^ -~]", lambda match: statement.code_of(match[0]), text)
    return [f"/* {line} */" for line in textwrap.wrap(safe, LONGEST_LINE - 6, break_on_hyphens=False)]


def _numeric_columns(data: Encounters) -> tuple[dict[str, Array], dict[str, Any]]:
    """MARK takes only numbers, so a factor becomes a 0/1 column for each level after its first. Also their kinds."""
    columns, kinds, held = {}, {}, contents(data)
    for name, column in held.covariates.items():
        if name in held.origin.faults:
            raise DataError(held.origin.faults[name])
        if len(blank := np.flatnonzero(column.isna())):
            raise DataError(
                f"{held.origin.where(blank.tolist())}: {name!r} is missing, which MARK does not allow. "
                "Fill it in, or choose the columns to keep with covariates= (--covariates)."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        is_number = statement.describe_column(column, with_levels=False) is None and name not in data.groups
        kinds[name] = None if is_number else statement.describe_column(column, with_levels=True)
        if is_number:
            columns[name] = column.to_numpy(float)
        elif name not in data.groups:
            codes, levels = held.factor(name)
            if len(levels) > MOST_DUMMIES:
                raise DataError(
                    f"{name!r} has {len(levels)} labels, and MARK takes numbers. Leave it out with covariates=."
                )
            columns |= {statement.dummy(name, plain(level)): (codes == j) * 1.0 for j, level in enumerate(levels) if j}
    return columns, kinds


def _inp(data: Encounters, stated: dict[str, Any]) -> str:
    held = contents(data)
    labels, group = held.strata()[0], held.stratum()[1]
    columns, kinds = _numeric_columns(data)
    names = [" ".join(f"{k}={v}" for k, v in row.items()) or "all" for row in as_dicts(labels)]
    counts = {name: list(map(plain, own)) for name, own in labels.items()}
    stated |= {"covariates": list(columns) or None, "counts": counts or None, "columns": kinds}
    said, width = statement.as_text(stated).removeprefix(statement.OPENING), LONGEST_LINE - 20
    lines = [
        *_comments(f"{data.n_occasions} occasions. Intervals: {' '.join(f'{g:.8g}' for g in _mark_intervals(data))}"),
        *_comments(f"{len(names)} group(s): {', '.join(names)}"),
        *_comments(f"{len(columns)} covariate(s): {', '.join(columns)}"),
        *_comments(f"States: {stated['states']}" if held.key else ""),
        *(f"/* {statement.OPENING}{said[at : at + width]} */" for at in range(0, len(said), width)),
    ]
    ids = [""] * len(group) if held.origin.ids is None else list(map(_id_comment, held.origin.ids))
    if data.coding == fates.NEST:
        numbers = np.column_stack([fates.to_visits(held.codes), data.freq, *columns.values()])
        for g in range(len(names)):
            lines.append(f"Nest survival group={g + 1};")
            lines += [
                _record(ids[row] + f"{numbers[row, 0]:.0f}", numbers[row, 1:]) for row in np.flatnonzero(group == g)
            ]
    else:
        numbers = np.column_stack([(group[:, None] == np.arange(len(names))) * data.freq[:, None], *columns.values()])
        lines += [_record(ids[row] + history, numbers[row]) for row, history in enumerate(data.histories)]
    return "\n".join([*lines, ""])


def _id_comment(name: Any) -> str:
    return " ".join(_comments(statement.escaped("" if name is None else name))) + " "


def _record(start: str, cells: Array) -> str:
    """A record goes on to its semicolon, over as many lines as it needs."""
    if len(start) > LONGEST_LINE:
        raise DataError(f"MARK reads {LONGEST_LINE} characters a line, and a history with its id has more. Write .csv.")
    lines, texts = [start], [repr(tidy(x) if x.is_integer() else x) for x in cells.tolist()]
    for text in (*texts[:-1], texts[-1] + ";"):
        if len(lines[-1]) + len(text) >= LONGEST_LINE:
            lines.append("")
        lines[-1] += f" {text}"
    return "\n".join(lines)
