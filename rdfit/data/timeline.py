"""When the traps were open: primary periods, their occasions, and what is known about each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.joining import Placed, joined
from rdfit.data.sites import Sites, differs_by_site
from rdfit.data.tables import as_table, missing_code, plain
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

TIME_TABLES = ("period_covariates", "occasion_covariates", "interval_covariates")
NEARLY_WHOLE = 0.1 + 1e-9  # of a unit of time


@dataclass(frozen=True, eq=False)
class Timeline:
    secondary: tuple[int, ...]
    intervals: tuple[float, ...]
    labels: tuple[Any, ...]
    period_covariates: pd.DataFrame
    occasion_covariates: pd.DataFrame
    declared: bool  # whether primary periods were given, and not assumed to be one an occasion
    occasion_labels: tuple[Any, ...] | None = None  # of a closed study that was read as one period an occasion
    closing: bool = False  # whether the last period only ends the last interval, with no search for live animals
    of_intervals: tuple[str, ...] = ()  # the period covariates that describe the interval after each period
    ageing: tuple[float, ...] = ()  # how much older an animal gets in each interval, if that is not its length
    sites: Sites | None = None  # a covariate of time that differs among them holds a tuple, with a value for each

    @property
    def n_periods(self) -> int:
        return len(self.secondary)

    @property
    def n_occasions(self) -> int:
        return sum(self.secondary)

    @property
    def is_robust(self) -> bool:
        return self.n_periods > 1 and max(self.secondary) > 1

    @property
    def starts(self) -> Array:
        """The first occasion of each period."""
        return np.cumsum([0, *self.secondary[:-1]])

    @property
    def clock(self) -> Array:
        """The time of each period since the first."""
        return np.cumsum([0.0, *self.intervals])

    @property
    def age_clock(self) -> Array:
        """How much older an animal is in each period than in the first."""
        return np.cumsum([0.0, *(self.ageing or self.intervals)])

    @property
    def has_own_intervals(self) -> bool:
        """Whether any site's intervals are not the study's."""
        return self.sites is not None and not np.allclose(self.sites.intervals, self.intervals, rtol=1e-12, atol=0)

    def values_of(self, name: str) -> tuple[pd.Series, int]:
        """A covariate of time, with the values of one site after another if they differ; and how many sites that is."""
        column = (self.period_covariates if name in self.period_covariates else self.occasion_covariates)[name]
        if not differs_by_site(column):
            return column, 1
        return pd.Series([cell[site] for site in range(len(column.iloc[0])) for cell in column]), len(column.iloc[0])

    def values_at(self, name: str, labels: pd.DataFrame, position: Array) -> Array:
        """For each row of a table that names any site, a covariate of time at its `position`."""
        values, n_sites = self.values_of(name)
        site = self.sites.of(labels) if self.sites and n_sites > 1 else 0
        return values.to_numpy().reshape(n_sites, -1)[site, position]

    def site_columns(self, names: Iterable[str], *, of_intervals: bool = False) -> list[str]:
        """The columns that name a site, if the sites differ in any of these covariates, or in their intervals."""
        tables = (self.period_covariates, self.occasion_covariates)
        differ = any(differs_by_site(table[name]) for name in names for table in tables if name in table)
        return list(self.sites.keys) if self.sites and (differ or (of_intervals and self.has_own_intervals)) else []

    def intervals_at(self, labels: pd.DataFrame, position: Array) -> Array:
        """For each row of a table, the interval at its `position`: its site's own, if the table names the site."""
        if self.sites is None or not set(self.sites.keys) <= set(labels):
            return np.array(self.intervals)[position]
        return self.sites.intervals[self.sites.of(labels), position]

    def at_sites(self, rows: Array) -> "Timeline":
        """With only some of the sites."""

        def part(column: pd.Series) -> pd.Series:
            return column.map(lambda cell: tuple(cell[row] for row in rows)) if differs_by_site(column) else column

        by_period, by_occasion = (
            table.assign(**{name: part(column) for name, column in table.items()})
            for table in (self.period_covariates, self.occasion_covariates)
        )
        sites = self.sites and self.sites.take(rows)
        return replace(self, period_covariates=by_period, occasion_covariates=by_occasion, sites=sites)

    @property
    def steps(self) -> tuple[int, ...]:
        return whole_steps(self.intervals)

    @property
    def period_of(self) -> Array:
        """The period of each occasion."""
        return np.repeat(np.arange(self.n_periods), self.secondary)

    @property
    def held(self) -> Array:
        """`[period, occasion]`: False where a period is shorter than the longest."""
        return np.arange(max(self.secondary)) < np.array(self.secondary)[:, None]

    def occasions(self, period: int) -> slice:
        start = int(self.starts[period])
        return slice(start, start + self.secondary[period])

    def collapsed(self) -> "Timeline":
        if max(self.secondary) == 1:
            return self
        blank = pd.DataFrame(index=range(self.n_periods))
        return replace(self, secondary=(1,) * self.n_periods, occasion_covariates=blank, declared=False)

    def session(self, period: int) -> "Timeline":
        nights = self.occasion_covariates.iloc[self.occasions(period)].reset_index(drop=True)
        sites, no_columns = self.sites and self.sites.as_one_period([period]), pd.DataFrame(index=[0])
        return Timeline((self.secondary[period],), (), (self.labels[period],), no_columns, nights, True, sites=sites)

    def closed(self) -> "Timeline":
        """All occasions as one period."""
        if self.n_periods == 1:
            return self
        by_period = self.period_covariates.drop(columns=list(self.of_intervals))
        nights = pd.concat([self.occasion_covariates, by_period], axis=1)
        sites = self.sites and self.sites.as_one_period(slice(None))
        return Timeline((self.n_occasions,), (), (1,), pd.DataFrame(index=[0]), nights, True, self.labels, sites=sites)

    def with_closing(self, interval: float) -> "Timeline":
        """With a period added at the end of one more interval, in which the dead can still be found."""
        last = self.labels[-1]
        label = "end" if isinstance(last, str) else last + 1
        rows = [*range(self.n_periods), self.n_periods - 1]  # the last covariates are repeated, and never used
        return replace(
            self,
            secondary=(*self.secondary, 1),
            intervals=(*self.intervals, interval),
            labels=(*self.labels, label if label not in self.labels else f"{last} end"),
            period_covariates=self.period_covariates.iloc[rows].reset_index(drop=True),
            occasion_covariates=self.occasion_covariates.iloc[rows].reset_index(drop=True),
            declared=False,
            closing=True,
        )

    def without_closing(self) -> "Timeline":
        sites = self.sites and Sites(self.sites.keys, self.sites.sampled[:, :-1], self.sites.intervals[:, :-1])
        return replace(
            self,
            secondary=self.secondary[:-1],
            intervals=self.intervals[:-1],
            labels=self.labels[:-1],
            period_covariates=self.period_covariates[:-1],
            occasion_covariates=self.occasion_covariates[:-1],
            closing=False,
            ageing=self.ageing[:-1],
            sites=sites,
        )

    def choices(self, unit: str, days: Sequence[Any] = ()) -> list[Sequence[Any]]:
        """The labels by which a table may name the periods, the occasions or the intervals, the likeliest first."""
        if unit == "interval":
            return [self.labels[:-1], self.labels[1:]]
        labels = self.labels[: self.n_periods - self.closing]
        numbers = range(1, (self.n_occasions - self.closing if unit == "occasion" else len(labels)) + 1)
        if unit == "period":
            return [labels, numbers]
        return [next(own for own in (days, labels, numbers) if len(own) == len(numbers)), numbers]

    def with_tables(self, tables: Mapping[str, Any], days: Sequence[Any] = ()) -> "Timeline":
        """With the user's `TIME_TABLES`. `days` dates the occasions."""
        units = {name: name.removesuffix("_covariates") for name in TIME_TABLES}
        joined = {
            name: timed_table(name, tables.get(name), unit, *self.choices(unit, days)) for name, unit in units.items()
        }
        return self.with_columns(**joined)

    def with_columns(self, period_covariates: Any, occasion_covariates: Any, interval_covariates: Any) -> "Timeline":
        """Those of an interval stand at the period in which it starts. A row that is never used repeats the last."""
        names = [*self.period_covariates, *self.occasion_covariates]
        names += [*period_covariates, *occasion_covariates, *interval_covariates]
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"{twice[0]!r} is in two of the tables of periods, occasions and intervals. Rename one.")
        if len(list(interval_covariates)) and not self.intervals:
            raise DataError("A study of one period has no intervals, so interval_covariates does not apply.")

        def beside(table: pd.DataFrame, *others: Any) -> pd.DataFrame:
            frames = [pd.DataFrame(other) for other in others if len(list(other))]
            rows = [frame.iloc[np.arange(len(table)).clip(max=len(frame) - 1)] for frame in frames]
            return pd.concat([table, *(own.reset_index(drop=True) for own in rows)], axis=1)

        return replace(
            self,
            period_covariates=beside(self.period_covariates, period_covariates, interval_covariates),
            occasion_covariates=beside(self.occasion_covariates, occasion_covariates),
            of_intervals=(*self.of_intervals, *interval_covariates),
        )

    def describe(self) -> str:
        if max(self.secondary) == 1 or self.n_periods == 1:
            return f"{self.n_occasions} occasions"
        lengths = str(self.secondary[0]) if len(set(self.secondary)) == 1 else ", ".join(map(str, self.secondary))
        return f"{self.n_periods} primary periods of {lengths} occasions"


def whole_steps(intervals: Sequence[float]) -> tuple[int, ...]:
    """How often an animal can move in each interval.

    Where the intervals are whole units of time and the shortest is 1, a longer one holds years that were missed.
    Any other intervals are one step each, as in MARK.

    >>> whole_steps([1.02, 2.95, 1])
    (1, 3, 1)
    >>> whole_steps([1, 2.5])
    (1, 1)
    """
    steps = tuple(round(gap) for gap in intervals)
    are_whole = all(abs(gap - step) <= NEARLY_WHOLE for gap, step in zip(intervals, steps, strict=True))
    return steps if are_whole and min(steps, default=1) == 1 else (1,) * len(steps)


def make_timeline(
    n_occasions: int, secondary: Any = None, intervals: Any = None, period_labels: Any = None
) -> Timeline:
    """Check the user's description of the study against the length of the histories."""
    gaps = None if intervals is None else listed_numbers("intervals", intervals)
    lengths = None if secondary is None else _lengths(secondary, n_occasions)
    if gaps is not None and len(gaps) == n_occasions - 1 and (gaps == 0).any():
        implied = tuple(np.diff([0, *(np.flatnonzero(gaps) + 1), n_occasions]).tolist())
        if lengths not in (None, implied):
            raise DataError(f"The zeros in intervals imply secondary={list(implied)}, not {list(lengths or ())}.")
        lengths, gaps = implied, gaps[gaps != 0]
    periods = lengths or (1,) * n_occasions
    gaps = np.ones(len(periods) - 1) if gaps is None else gaps
    if len(gaps) != len(periods) - 1 or (gaps <= 0).any():
        raise DataError(
            f"intervals must be {len(periods) - 1} positive times, one between each two of the {len(periods)} "
            f"periods (or MARK's {n_occasions - 1} numbers, with 0 inside a period); got {gaps.tolist()}."
        )
    labels = _labels(period_labels, len(periods))
    by_period, by_occasion = pd.DataFrame(index=range(len(periods))), pd.DataFrame(index=range(n_occasions))
    return Timeline(periods, tuple(gaps.tolist()), labels, by_period, by_occasion, lengths is not None)


def listed_numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise DataError(f"{name} must be a list of numbers; got {values!r}.")
    return numbers


def _lengths(secondary: Any, n_occasions: int) -> tuple[int, ...]:
    lengths = listed_numbers("secondary", secondary)
    if not len(lengths) or (lengths < 1).any() or (lengths % 1).any():
        raise DataError(f"secondary must list a whole number of occasions, 1 or more, for each period: {secondary}.")
    if lengths.sum() != n_occasions:
        raise DataError(
            f"secondary adds up to {int(lengths.sum())} occasions, but the histories have {n_occasions}. "
            "List the number of occasions in every primary period."
        )
    return tuple(int(length) for length in lengths)


def _labels(labels: Any, n_periods: int) -> tuple[Any, ...]:
    if labels is None:
        return tuple(range(1, n_periods + 1))
    found = tuple(plain(label) for label in labels) if np.ndim(labels) == 1 else ()
    if len(set(found)) != n_periods or len(found) != n_periods:
        raise DataError(f"period_labels must be {n_periods} different labels, one for each period; got {labels!r}.")
    return tuple(map(str, found)) if any(isinstance(label, str) for label in found) else found


def timed_table(name: str, given: Any, unit: str, *choices: Sequence[Any]) -> pd.DataFrame:
    """A table of covariates, with a row for each of the labels in any of the `choices`."""
    table = as_table(name, joined(name, given, *choices), len(choices[0]), unit)
    for column, values in table.select_dtypes("number").items() if not isinstance(given, Placed) else ():
        code = missing_code(values)
        if code is not None and code <= -99:
            raise DataError(f"In {name}, {code:g} in {column!r} stands for a missing value. Give the value, or NaN.")
    return table


def make_paired_timeline(n_pairs: int, secondary: Any, intervals: Any, period_labels: Any) -> Timeline:
    """For live-dead pairs, each of which is an occasion and the interval after it."""
    gaps = np.ones(n_pairs) if intervals is None else listed_numbers("intervals", intervals)
    if secondary is not None and (listed_numbers("secondary", secondary) != 1).any():
        raise DataError("Live-dead pairs have one occasion each, so secondary does not apply.")
    if len(gaps) != n_pairs or (gaps <= 0).any():
        raise DataError(
            f"intervals must be {n_pairs} positive times, one for each live-dead pair; got {gaps.tolist()}."
        )
    return make_timeline(n_pairs, None, gaps[:-1], period_labels).with_closing(float(gaps[-1]))
