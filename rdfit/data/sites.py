"""Sites that were sampled at times of their own.

The periods are shared. Within one, a site's occasions are its own nights in order, and dots fill up the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.tables import plain
from rdfit.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Sites:
    keys: pd.DataFrame  # a row for each site, with the columns of groups that name it
    sampled: Array  # [site, period]
    intervals: Array  # [site, interval]

    def take(self, rows: Any) -> "Sites":
        return Sites(self.keys.iloc[rows].reset_index(drop=True), self.sampled[rows], self.intervals[rows])

    def as_one_period(self, periods: Any) -> "Sites":
        return Sites(self.keys, self.sampled[:, periods].max(axis=1, keepdims=True), self.intervals[:, :0])

    def of(self, table: pd.DataFrame) -> Array:
        """The site of each row of a table, or -1."""
        return rows_in(self.keys, table)


# Columns with each animal's own number of last intervals without such reports, where that is more than the study's.
LAPSES = {"deaths": "intervals_without_deaths", "sightings": "intervals_without_sightings"}


class ReportsEnd(NamedTuple):
    """How the collecting of deaths and sightings ended."""

    n_unsampled: int = 0  # the last intervals, in which none were collected
    usual_interval: float = 0.0  # if the last interval was cut to another length than this
    lapses: tuple[str, ...] = ()  # those of the `LAPSES` that the animals have


@dataclass(frozen=True)
class Sampling:
    """What a reader or a saved file knows of the study's time, beyond the public arguments of `Encounters`."""

    days: Sequence[Any] = ()  # the date of each occasion, by which a table of covariates is joined
    visits: tuple[Array, Array, Array] | None = None  # the site, the period and the date of each day of sampling
    are_winters: bool = False  # whether the periods' labels are the years in which seasons such as 2015/16 began
    is_measured: bool = False  # whether the intervals come from dates or labels, and were not typed
    unit: str = ""  # of the intervals, if it is known: "day", "week", "month" or "year"
    period: str = ""  # the same of the periods, if they follow the calendar
    units_apart: Sequence[float] | None = None  # from each period to the next, if they are years, months or weeks
    steps: Array | None = None  # [site or one for all, interval], as they were stored
    ageing: Array | None = None  # the same of how much older an animal gets
    in_steps: Mapping[str, Any] = field(default_factory=dict)  # stored covariates, as `with_step_columns` takes them
    ends_with_a_look: bool = False  # whether the last interval of live-dead pairs does, as with checks
    reports_end: ReportsEnd = field(default_factory=ReportsEnd)
    unsampled_states: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # as in `Timeline`
    sites: Sites | None = None
    site_days: Array | None = None  # [site, occasion]: the date, or None
    by_period: Mapping[str, Array] = field(default_factory=dict)  # covariates as [site, period]
    by_occasion: Mapping[str, Array] = field(default_factory=dict)  # and as [site, occasion]


def label_text(label: Any) -> str:
    """Equal for a label as two files may spell it."""
    return str(plain(label)).strip().removesuffix(".0").casefold()


def rows_in(keys: pd.DataFrame, table: pd.DataFrame) -> Array:
    """For each row of `table`, the row of `keys` with the same labels, or -1. Exact spellings come first."""
    if not len(keys.columns):
        return np.zeros(len(table), int)
    codes = table.groupby(list(keys), sort=False, observed=True, dropna=False).ngroup().to_numpy()
    wanted = table[list(keys)].iloc[np.unique(codes, return_index=True)[1]].to_numpy(object)
    held = keys.to_numpy(object)
    exact = {tuple(labels): row for row, labels in enumerate(held)}
    alike = {tuple(map(label_text, labels)): row for row, labels in enumerate(held)}
    found = [exact.get(tuple(labels), alike.get(tuple(map(label_text, labels)), -1)) for labels in wanted]
    return np.array(found, int)[codes]


def by_site(values: Array) -> list[Any]:
    """A column of a table of time, from `[site, time]`. Where the sites differ, each cell has a value for each."""
    codes = pd.factorize(values.ravel())[0].reshape(values.shape)
    return values[0].tolist() if (codes == codes[0]).all() else list(map(tuple, values.T.tolist()))


def differs_by_site(column: pd.Series) -> bool:
    return column.dtype == object and len(column) > 0 and isinstance(column.iloc[0], tuple)
