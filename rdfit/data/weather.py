"""Tables that are finer than the periods, such as daily weather. They are averaged over the days that a rate covers."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import YEARS, iso
from rdfit.data.joining import joint_dates, key_columns
from rdfit.data.tables import CLOCK_NAMES, require_no_missing_code
from rdfit.support.arrays import Array

FINER = 0.6  # a table is finer than the periods if its rows are less than this share of a step apart
ENOUGH = 0.75  # the share of the days that must have a value


def days_of(label: Any) -> tuple[float, float]:
    """The first day of a date, a month or a year, and the first day after it. Any other label gives NaN.

    >>> first, after = days_of("2024-02")
    >>> after - first
    29
    """
    match = re.fullmatch(r"(\d{4})(?:-(\d\d))?(?:-(\d\d))?", str(label))
    if not match or int(match[1]) not in YEARS:
        return np.nan, np.nan
    year, month, day = (int(part or 1) for part in match.groups())
    try:
        first = datetime.date(year, month, day).toordinal()
    except ValueError:
        return np.nan, np.nan
    months = 12 * year + month - 1 + (1 if match[2] else 12)
    return first, first + 1 if match[3] else datetime.date(months // 12, months % 12 + 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Weather:
    """A table in order of time, each of whose rows holds from its `first` day until the day `after`."""

    name: str
    table: pd.DataFrame
    first: Array
    after: Array
    is_yearly: bool

    @classmethod
    def of(cls, name: str, table: pd.DataFrame) -> "Weather | None":
        """None unless its keys place every row in the calendar, and no two rows at one time."""
        keys = key_columns(name, table)
        for labels, columns in _calendar_keys(keys):
            known = {label: days_of(label) for label in set(labels)}
            first, after = np.array([known[label] for label in labels], float).reshape(-1, 2).T
            is_daily = bool((after - first == 1).all())
            are_distinct = len(known) == len(labels) or (is_daily and not table.duplicated(columns).any())
            if len(known) < 2 or np.isnan(first).any() or not are_distinct:
                continue
            rest = table.drop(columns=[key for key, (word, _) in keys.items() if key in CLOCK_NAMES or word == "date"])
            if len(known) < len(labels):  # several times of day
                days = rest.groupby(first)
                rest = days.first().assign(**days[list(rest.select_dtypes(["number", "bool"]))].mean())
            first, row = np.unique(first, return_index=True)
            rest = (rest.iloc[row] if len(known) == len(labels) else rest).reset_index(drop=True)
            after = after[row]
            months = [iso(day)[:7] for day in first] if is_daily else []
            if is_daily and len(set(months)) == len(months) and 28 <= np.median(np.diff(first)) <= 31:
                first, after = np.transpose(list(map(days_of, months)))  # whichever of its days names a month
            elif is_daily:  # a weekly value holds for its week
                after = np.minimum(first + np.median(np.diff(first)), np.append(first[1:], np.inf))
            return cls(name, rest, first, after, isinstance(labels[0], int))
        return None

    def is_finer_than(self, step: float) -> bool:
        """`step` is in days."""
        spacing = np.median(np.diff(self.first))
        return bool(spacing < FINER * step or (spacing == 1 and step > 1.05))

    def means(self, first: Array, after: Array, owner: Array, count: int) -> pd.DataFrame:
        """A row for each of `count` owners, with the means over its stretches of days.

        A mean is missing where too many of the days are. A label is missing unless it is the same throughout.
        """
        require_no_missing_code(self.name, self.table)
        edges = np.column_stack([self.first, self.after]).ravel()
        is_dated = np.isfinite(first) & np.isfinite(after)
        first, after, owner = first[is_dated], after[is_dated], owner[is_dated]

        def total(by_row: Array) -> Array:
            """Of a value for each day."""
            so_far = np.repeat(np.append(0.0, (by_row * (self.after - self.first)).cumsum()), 2)[1:-1]
            return np.bincount(owner, np.interp(after, edges, so_far) - np.interp(first, edges, so_far), count)

        wanted = np.bincount(owner, after - first, count)
        found = {}
        for name, column in self.table.items():
            is_known = column.notna().to_numpy()
            known = total(is_known)
            has_enough = (known > 0) & (known >= ENOUGH * wanted)
            if column.dtype.kind in "biuf":
                values = np.where(is_known, column.to_numpy(float, na_value=np.nan), 0.0)
                means = total(values) / np.where(has_enough, known, np.nan)
                found[name] = pd.Series([float(f"{mean:.10g}") for mean in means]).round(10) + 0.0
            else:
                codes = pd.factorize(column)[0]
                mean, square = (total(codes.clip(0) ** power) / known.clip(1e-9) for power in (1.0, 2.0))
                is_constant = has_enough & (square - mean**2 < 1e-6)
                row = np.unique(codes, return_index=True)[1][int(codes.min() < 0) :]
                row = row[mean.round().astype(int)] if len(row) else np.zeros(count, int)
                found[name] = column.iloc[row].reset_index(drop=True).where(is_constant)
        return pd.DataFrame(found, index=range(count))


def _calendar_keys(keys: dict[str, tuple[str, list[Any]]]) -> list[tuple[Sequence[Any], list[str]]]:
    """Each way in which the keys may date the rows, the finest first: the labels, and their columns."""
    single = sorted(keys.items(), key=lambda key: -len(str(key[1][1][:1])))
    return [*((times, [column]) for column, (_, times) in single), *filter(None, [joint_dates(keys)])]
