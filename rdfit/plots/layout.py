"""Which series a table of estimates holds, and where its rows stand along the axis."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.covariates import natural
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import IN_ORDER, described, numbered

COLUMNS = ("estimate", "lower", "upper")
NOT_LABELS = (*COLUMNS, "se", "status", "weight_without_se")
RUNS_ON = (*IN_ORDER, "age", "Age", "Time", "tenure", "Tenure")  # so that neighbouring levels read "1 to 5"


def label_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in NOT_LABELS]


def without_repeats(table: pd.DataFrame, along: list[str]) -> pd.DataFrame:
    """Equal series as one, and without columns that only repeat the axis, as a covariate of time does.

    Only whole series are joined. Two sites that happen to share one value, or one gap, stay apart.
    """
    table = table.reset_index(drop=True)
    place = numbered(table, along)
    for name in (name for name in label_columns(table) if name not in along):
        is_implied = (table[name].groupby(place).nunique() == 1).all()
        table = table.drop(columns=name) if is_implied else table
    for name in reversed([name for name in label_columns(table) if name not in along]):
        table = _with_levels_joined(table, name)
    return table


def _with_levels_joined(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Levels are joined if they share an estimate, and agree wherever both have a row."""
    others = [other for other in label_columns(table) if other != name]
    context = numbered(table, others)
    values = table[list(COLUMNS)].astype(float).round(10)
    kind = numbered(values, COLUMNS)
    has_value = values["estimate"].notna().to_numpy()
    code, levels = pd.factorize(table[name], sort=table[name].dtype.kind in "biuf", use_na_sentinel=False)
    known = np.full((len(levels), context.max() + 1), -1)  # each set of levels' kind of row in each context
    member = np.zeros(len(levels), int)
    n_sets = 0
    for level in range(len(levels)):
        own = code == level
        theirs = known[:n_sets, context[own]]
        agrees = theirs == kind[own]
        is_alike = (agrees | (theirs < 0)).all(axis=1) & (agrees & has_value[own]).any(axis=1)
        member[level] = is_alike.argmax() if is_alike.any() else n_sets
        n_sets = max(n_sets, member[level] + 1)
        known[member[level], context[own]] = kind[own]
    if n_sets == len(levels):
        return table
    texts = np.array([described(levels.tolist(), member == own, name in RUNS_ON) for own in range(n_sets)], object)
    table = table.assign(**{name: texts[member[code]]}).drop_duplicates([*others, name], ignore_index=True)
    return table.drop(columns=name) if n_sets == 1 else table


class Places(NamedTuple):
    names: list[str]
    at: Array  # rising
    of_rows: Array

    @property
    def least_gap(self) -> float:
        return float(np.diff(self.at).min()) if len(self.at) > 1 else 1.0


def places_along(table: pd.DataFrame, along: list[str], is_timed: bool, times: Mapping[Any, float] | None) -> Places:
    rows = list(map(tuple, table[along].to_numpy(object)))
    places = list(dict.fromkeys(rows))
    if is_timed and all(table[name].dtype.kind in "if" for name in along):
        places.sort(key=natural)
    is_by_period = is_timed and len(along) == 1
    if times is not None and not is_by_period:
        raise ModelError("times applies to a table that has one column of periods, `time` or `session`.")
    at = _times([label for (label,) in places], times) if is_by_period else np.arange(len(places), dtype=float)
    position = dict(zip(places, at, strict=True))
    places.sort(key=position.__getitem__)
    names = [".".join(map(str, place)) or "all" for place in places]
    return Places(names, np.sort(at), np.array([position[row] for row in rows]))


def _times(labels: list[Any], given: Mapping[Any, float] | None) -> Array:
    if given is not None:
        for label in (label for label in labels if label not in given):
            raise ModelError(f"times has no value for the period {label!r}.")
        return np.array([given[label] for label in labels], float)
    if all(isinstance(label, int | float | np.number) for label in labels):
        return np.array(labels, float)
    dates = pd.to_datetime(list(map(str, labels)), format="ISO8601", errors="coerce")
    are_dates = dates.notna().all() and dates.is_unique
    return np.array((dates - dates.min()).days if are_dates else range(len(labels)), float)
