"""When the traps were open: primary periods, their occasions, and what is known about each."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.clock import Clock, steps_of_typed_intervals
from rdfit.data.sites import ReportsEnd, Sites, differs_by_site
from rdfit.data.tables import plain
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

TIME_TABLES = ("period_covariates", "occasion_covariates", "interval_covariates")
PERIODS, INTERVALS, STEPS, ARRIVALS = "periods", "intervals", "steps", "arrivals"  # when a covariate of time applies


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
    sites: Sites | None = None  # a covariate of time that differs among them holds a tuple, with a value for each
    steps: Array | None = None  # [site or one for all, interval], unless they follow from typed intervals
    ageing: Array | None = None  # the same of how much older an animal gets, if that is not the interval's length
    unit: str = ""  # of the intervals, if it is known
    reports_end: ReportsEnd = field(default_factory=ReportsEnd)
    # Covariates that do not hold throughout an interval: in each step and, for those of periods, at its end.
    step_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    arrival_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    lacking: Mapping[str, str] = field(default_factory=dict)  # by covariate, why some steps have no value
    unsampled_states: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # by state, its occasions from 0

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
    def last_followed(self) -> int:
        """The last period at which anything could be learnt of an animal."""
        return self.n_periods - 1 - (self.closing and self.reports_end.n_unsampled > 0)

    @property
    def lengths(self) -> Array:
        """`[site or one for all, interval]`."""
        return self.sites.intervals if self.sites else np.array([self.intervals], float)

    @cached_property
    def clock(self) -> Clock:
        lengths = self.lengths
        counts = self.steps
        if counts is None:  # MARK moves the animals of a robust design once between two periods
            counts = np.ones(lengths.shape, int) if max(self.secondary) > 1 else steps_of_typed_intervals(lengths)
        return Clock.of(lengths, counts, lengths if self.ageing is None else self.ageing)

    @property
    def times(self) -> Array:
        """The time of each period since the first, on the calendar that the sites share."""
        return np.cumsum([0.0, *self.intervals])

    def values_of(self, name: str, when: str = PERIODS) -> tuple[pd.Series, int]:
        """A covariate of time, with the values of one site after another if they differ; and how many sites that is.

        Over `INTERVALS` it has a value for the interval after each period. In `STEPS` it has one for the step out of
        each moment, and on `ARRIVALS` for the step into it. Where there is no such interval or step, a value stands in.
        """
        column = (self.period_covariates if name in self.period_covariates else self.occasion_covariates)[name]
        is_of_steps = when != PERIODS and name in self.step_covariates
        if is_of_steps:
            is_at_the_end = when == ARRIVALS and name in self.arrival_covariates
            column = (self.arrival_covariates if is_at_the_end else self.step_covariates)[name]
            column = column.iloc[(np.arange(len(column) + 1) - (when == ARRIVALS)).clip(0, len(column) - 1)]
        elif when in (STEPS, ARRIVALS):
            is_one_back = when == ARRIVALS and name in self.of_intervals
            column = column.iloc[(self.clock.period_of_moment(on_arrival=when == ARRIVALS) - is_one_back).clip(0)]
        n_sites = len(column.iloc[0]) if differs_by_site(column) else 1
        if differs_by_site(column):
            column = pd.Series([cell[site] for site in range(n_sites) for cell in column])
        return self._means_of_steps(column, n_sites) if is_of_steps and when == INTERVALS else (column, n_sites)

    def _means_of_steps(self, values: pd.Series, n_sites: int) -> tuple[pd.Series, int]:
        """From the values out of each moment. A label is that of an interval's first step."""
        clock = self.clock
        by_site = np.arange(len(values)).reshape(n_sites, -1)
        if values.dtype.kind not in "biuf":
            return values.iloc[by_site[:, clock.moment_of_period].ravel()], n_sites
        taken = np.where(clock.steps_before >= 0, values.to_numpy(float, na_value=np.nan)[by_site[:, :-1]], 0.0)
        means = np.add.reduceat(taken, clock.moment_of_period[:-1], axis=1) / clock.counts
        return pd.Series(np.column_stack([means, means[:, -1]]).ravel()), len(means)

    def site_of(self, labels: pd.DataFrame) -> Array:
        """For each row of a table, the site that it names. If it names none, the first stands for all."""
        names_sites = self.sites is not None and set(self.sites.keys) <= set(labels)
        return self.sites.of(labels) if self.sites and names_sites else np.zeros(len(labels), int)

    def values_at(self, name: str, labels: pd.DataFrame, position: Array, when: str = PERIODS) -> Array:
        """For each row of a table that names any site, a covariate of time at its `position`."""
        values, n_sites = self.values_of(name, when)
        return values.to_numpy().reshape(n_sites, -1)[self.site_of(labels) if n_sites > 1 else 0, position]

    def site_columns(self, names: Iterable[str], *, of_intervals: bool = False) -> list[str]:
        """The columns that name a site, if the sites differ in any of these columns, or in their intervals."""
        names = list(names)
        tables = (self.period_covariates, self.occasion_covariates, self.step_covariates, self.arrival_covariates)
        differ = any(differs_by_site(table[name]) for name in names for table in tables if name in table)
        asks_the_clock = of_intervals or bool({"Time", "age", "Age"} & set(names))
        return list(self.sites.keys) if self.sites and (differ or (asks_the_clock and not self.clock.is_shared)) else []

    def at_sites(self, rows: Array) -> "Timeline":
        """With only some of the sites, which keep their steps."""
        assert self.sites

        def of_sites(values: Array | None) -> Array | None:
            return values[rows] if values is not None and len(values) > 1 else values

        def part(table: pd.DataFrame) -> pd.DataFrame:
            own = {name: column for name, column in table.items() if differs_by_site(column)}
            return table.assign(**{n: c.map(lambda cell: tuple(cell[row] for row in rows)) for n, c in own.items()})

        clock = self.clock
        steps = None if self.steps is None and max(self.secondary) > 1 else of_sites(clock.counts)
        other = replace(
            self,
            period_covariates=part(self.period_covariates),
            occasion_covariates=part(self.occasion_covariates),
            sites=self.sites.take(rows),
            steps=steps,
            ageing=of_sites(self.ageing),
        )
        if not len(self.step_covariates.columns):
            return other
        is_taken = (clock.steps_before[clock.rows(rows)] >= 0).any(axis=0)
        in_steps, on_arrival = (
            part(table).reindex(np.flatnonzero(is_taken)).reset_index(drop=True)
            for table in (self.step_covariates, self.arrival_covariates)
        )
        return replace(other, step_covariates=in_steps, arrival_covariates=on_arrival)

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
        merged = self.with_occasions_merged(self.period_of)
        return replace(merged, secondary=(1,) * self.n_periods, occasion_covariates=blank, declared=False)

    def with_occasions_merged(self, into: Array) -> "Timeline":
        """Renumber the states' occasions, given each one's new number or -1. One is sampled if any part was."""
        unsampled = {
            label: tuple(np.setdiff1d(into[list(occasions)], [-1, *np.delete(into, list(occasions))]).tolist())
            for label, occasions in self.unsampled_states.items()
        }
        return replace(self, unsampled_states={label: occasions for label, occasions in unsampled.items() if occasions})

    def session(self, period: int) -> "Timeline":
        nights = self.occasion_covariates.iloc[self.occasions(period)].reset_index(drop=True)
        sites, no_columns = self.sites and self.sites.as_one_period([period]), pd.DataFrame(index=[0])
        alone = Timeline((self.secondary[period],), (), (self.labels[period],), no_columns, nights, True, sites=sites)
        place = np.where(self.period_of == period, np.arange(self.n_occasions) - self.starts[period], -1)
        return replace(alone, unsampled_states=self.with_occasions_merged(place).unsampled_states)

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
        n_steps = self.clock.moment_of_period[-2]
        return replace(
            self,
            secondary=self.secondary[:-1],
            intervals=self.intervals[:-1],
            labels=self.labels[:-1],
            period_covariates=self.period_covariates[:-1],
            occasion_covariates=self.occasion_covariates[:-1],
            closing=False,
            reports_end=ReportsEnd(),
            steps=self.clock.counts[:, :-1],
            ageing=None if self.ageing is None else self.ageing[:, :-1],
            step_covariates=self.step_covariates[:n_steps],
            arrival_covariates=self.arrival_covariates[:n_steps],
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

    def with_step_columns(
        self, in_steps: Mapping[str, Any], on_arrival: Mapping[str, Any], lacking: Mapping[str, str]
    ) -> "Timeline":
        return replace(
            self,
            step_covariates=self.step_covariates.assign(**in_steps),
            arrival_covariates=self.arrival_covariates.assign(**on_arrival),
            lacking={**self.lacking, **lacking},
        )

    def with_only(self, names: Collection[str]) -> "Timeline":
        """Without the other covariates."""
        tables = ("period_covariates", "occasion_covariates", "step_covariates", "arrival_covariates")
        kept: dict[str, Any] = {
            own: getattr(self, own)[[n for n in getattr(self, own) if n in names]] for own in tables
        }
        lacking = {name: cause for name, cause in self.lacking.items() if name in names}
        return replace(self, **kept, of_intervals=tuple(n for n in self.of_intervals if n in names), lacking=lacking)

    def with_columns(
        self, period_covariates: Any = (), occasion_covariates: Any = (), interval_covariates: Any = ()
    ) -> "Timeline":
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
    except (TypeError, ValueError, OverflowError):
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
    found = tuple(plain(label) for label in labels) if np.asarray(labels, object).ndim == 1 else ()
    if len(set(found)) != n_periods or len(found) != n_periods:
        raise DataError(f"period_labels must be {n_periods} different labels, one for each period; got {labels!r}.")
    return tuple(map(str, found)) if any(isinstance(label, str) for label in found) else found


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
