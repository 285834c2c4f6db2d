"""Histories as a `ch` table or as MARK's `.inp`."""

import re
from pathlib import Path

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.covariates import is_number
from rdfit.data.encounters import Encounters
from rdfit.data.views import changed
from rdfit.support.arrays import Array, tidy
from rdfit.support.errors import DataError, unknown
from rdfit.support.export import to_csv
from rdfit.support.files import PathLike, write_whole
from rdfit.support.labels import as_dicts


def write(data: CaptureData, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write histories as `.csv`, or as `.inp` for MARK with a comment that lists its columns and intervals.

    Neither format holds the primary periods: give `secondary`, `intervals` and any `coding` or `states` again on
    reading. A column that no model may use, such as a sex that changes between captures, is left out; its `first_`
    column is kept.
    """
    if not isinstance(data, Encounters):
        raise DataError("Only whole capture histories can be written, and a summary has none.")
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".inp"):
        raise DataError(unknown("format for histories", suffix, (".csv", ".inp")))
    held = contents(data)
    left = [name for name in held.origin.faults if f"first_{name.removesuffix('_')}" in held.covariates]
    usable = changed(data, covariates=held.covariates.drop(columns=left))
    return write_whole(path, to_csv(usable.to_frame()) if suffix == ".csv" else _inp(usable), overwrite=overwrite)


def mark_intervals(data: CaptureData) -> list[float]:
    """One time between each two occasions, 0 within a primary period. Live-dead pairs have one each."""
    if data.coding == fates.LIVE_DEAD:
        return data.intervals
    gaps = np.zeros(data.n_occasions - 1)
    gaps[contents(data).timeline.starts[1:] - 1] = data.intervals
    return gaps.tolist()


def state_codes(data: CaptureData) -> str:
    """As `--states` takes them."""
    key = contents(data).key
    assert key
    pairs = zip(key.characters, key.labels, strict=True)
    return ",".join(code if code == label else f"{code}={label}" for code, label in pairs)


def _comment(text: object) -> str:
    return "/* " + re.sub(r"\*(?=/)|(?<=/)\*|[\s;]+", " ", str(text)) + " */"


def _numeric_columns(data: Encounters) -> dict[str, Array]:
    """MARK takes only numbers, so a factor becomes a 0/1 column for each level after its first."""
    columns = {}
    held = contents(data)
    for name in (name for name in held.covariates if name not in data.groups):
        if name in held.origin.faults:
            raise DataError(held.origin.faults[name])
        if len(blank := np.flatnonzero(held.covariates[name].isna())):
            raise DataError(
                f"{held.origin.where(blank.tolist())}: {name!r} is missing, which MARK does not allow. "
                "Fill it in, or choose the columns to keep with covariates= (--covariates)."
            )
        if is_number(held.covariates[name]):
            columns[name] = held.covariates[name].to_numpy(float)
            continue
        codes, levels = held.factor(name)
        if len(levels) > 100:
            raise DataError(
                f"{name!r} has {len(levels)} labels, and MARK takes numbers. Leave it out with covariates=."
            )
        columns |= {f"{name}={level}": (codes == j) * 1.0 for j, level in enumerate(levels) if j}
    return columns


def _inp(data: Encounters) -> str:
    held = contents(data)
    labels, group, columns = held.strata()[0], held.stratum()[1], _numeric_columns(data)
    names = [" ".join(f"{k}={v}" for k, v in row.items()) or "all" for row in as_dicts(labels)]
    lines = [
        _comment(f"{data.n_occasions} occasions. Intervals: {' '.join(f'{gap:.8g}' for gap in mark_intervals(data))}"),
        _comment(f"{len(names)} group(s): {', '.join(names)}"),
        _comment(f"{len(columns)} covariate(s): {', '.join(columns)}"),
    ]
    lines += [_comment(f"States: {state_codes(data)}")] if held.key else []
    ids = [""] * len(group) if held.origin.ids is None else [_comment(name) + " " for name in held.origin.ids]
    if data.coding == fates.NEST:
        numbers = np.column_stack([fates.to_visits(held.codes), data.freq, *columns.values()])
        for g in range(len(names)):
            lines.append(f"Nest survival group={g + 1};")
            lines += [f"{ids[row]}{_numbers(numbers[row])};" for row in np.flatnonzero(group == g)]
    else:
        numbers = np.column_stack([(group[:, None] == np.arange(len(names))) * data.freq[:, None], *columns.values()])
        lines += [f"{ids[row]}{history} {_numbers(numbers[row])};" for row, history in enumerate(data.histories)]
    return "\n".join([*lines, ""])


def _numbers(cells: Array) -> str:
    return " ".join(repr(tidy(x) if x.is_integer() else x) for x in cells.tolist())
