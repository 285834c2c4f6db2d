"""Animals' covariates: factors, numbers, and series such as `mass1, mass2, ...`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.tables import plain
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing, unknown

SAMPLE = 2_000_000  # animals


def natural(label: Any) -> list[Any]:
    """A sort key that puts site2 before site10."""
    return [float(part) if position % 2 else part for position, part in enumerate(re.split(r"(\d+)", str(label)))]


def is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def repeats(freq: Array) -> Array:
    """How often each row stands in a sample from which `center`, `scale` and splines learn.

    That is once for each animal. A vast study, or expected data, is brought to about `SAMPLE` in proportion.
    """
    counts = np.abs(freq)
    if counts.sum() > SAMPLE or (counts % 1).any():
        counts = counts * SAMPLE / counts.sum()
    return np.ceil(counts).astype(int)


def factorise(column: pd.Series) -> tuple[Array, Array]:
    """Codes (-1 where missing) and levels. A pandas category keeps its order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        return column.cat.codes.to_numpy(int), as_levels(list(column.cat.categories))
    codes, levels = pd.factorize(column, sort=is_number(column))
    if is_number(column):
        return codes, np.array(levels.tolist())
    order = sorted(range(len(levels)), key=lambda level: natural(levels[level]))
    return np.append(np.argsort(order), -1)[codes].astype(int), as_levels([levels[level] for level in order])


def as_levels(labels: Any) -> Array:
    values = [plain(label) for label in labels]
    return np.array(values, object) if any(isinstance(value, str) for value in values) else np.array(values)


def tidy_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Give columns of Python objects their real type, so that numbers are never taken for labels."""
    table = table.infer_objects()
    for name in table.columns[table.dtypes == "object"]:
        present = table[name].dropna()
        if len(present) and all(isinstance(value, int | float | np.number) for value in present):
            table[name] = pd.to_numeric(table[name])
    return table


def series_in(table: pd.DataFrame) -> dict[str, dict[int, str]]:
    """For each name that has numbered columns, the column for each number."""
    found: dict[str, dict[int, str]] = {}
    for column in table.columns:
        if (match := re.fullmatch(r"(.*?\D)(\d{1,15})", column)) and match[1] not in table:
            found.setdefault(match[1], {})[int(match[2])] = column
    return found


def place_series(name: str, columns: dict[int, str], timeline: Timeline) -> tuple[bool, list[str | None]]:
    """Whether a series runs by occasion (else by period), and its column for each of those."""
    if set(columns) <= set(timeline.labels) and timeline.n_periods > 1:
        return False, [columns.get(label) for label in timeline.labels]
    if timeline.occasion_labels and set(columns) <= set(timeline.occasion_labels):
        return True, [columns.get(label) for label in timeline.occasion_labels]
    if min(columns) < 1 or max(columns) > timeline.n_occasions:
        raise DataError(
            f"The columns {listing(columns.values())} do not fit this study. Number {name!r} from 1 by period "
            f"(up to {timeline.n_periods}) or by occasion (up to {timeline.n_occasions}), or use the period labels."
        )
    by_occasion = max(columns) > timeline.n_periods or timeline.n_periods == 1
    count = timeline.n_occasions if by_occasion else timeline.n_periods
    return by_occasion, [columns.get(position + 1) for position in range(count)]


def session_columns(table: pd.DataFrame, timeline: Timeline, period: int) -> pd.DataFrame:
    """The covariates of one period: a series by period becomes one value, and one by occasion starts again at 1."""
    for name, columns in series_in(table).items():
        try:
            by_occasion, placed = place_series(name, columns, timeline)
        except DataError:
            continue  # numbered, but not a series
        if len(columns) > 1:
            wanted = placed[timeline.occasions(period)] if by_occasion else [placed[period]]
            new = {f"{name}{j + 1}" if by_occasion else name: table[old] for j, old in enumerate(wanted) if old}
            table = table.drop(columns=list(columns.values())).assign(**new)
    return table


def initial_ages(given: Any, table: pd.DataFrame, groups: tuple[str, ...], *, may_be_negative: bool) -> Array:
    """Age at first capture, from a number, a list, a column's name, or a number for each level of the group."""
    if isinstance(given, str):
        if given not in table:
            raise DataError(unknown("column for initial_age", given, table.columns))
        given = table[given]
    elif isinstance(given, Mapping):
        if len(groups) != 1:
            raise DataError("initial_age as a dictionary needs exactly one column in groups.")
        given = table[groups[0]].astype(object).map(given)
    try:
        ages = np.broadcast_to(np.array(0.0 if given is None else given, float), len(table))
    except (TypeError, ValueError, OverflowError):
        ages = np.array(np.nan)
    if not (np.isfinite(ages) & ((ages >= 0) | may_be_negative)).all():
        raise DataError(f"initial_age must give every animal an age{'' if may_be_negative else ' of 0 or more'}.")
    return ages
