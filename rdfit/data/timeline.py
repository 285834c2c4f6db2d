"""When the traps were open: primary periods, their occasions, and what is known about each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.joining import Placed, joined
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
        return Timeline((self.secondary[period],), (), (self.labels[period],), pd.DataFrame(index=[0]), nights, True)

    def closed(self) -> "Timeline":
        """All occasions as one period."""
        if self.n_periods == 1:
            return self
        by_period = self.period_covariates.drop(columns=list(self.of_intervals))
        nights = pd.concat([self.occasion_covariates, by_period], axis=1)
        return Timeline((self.n_occasions,), (), (1,), pd.DataFrame(index=[0]), nights, True, self.labels)

    def with_closing(self, interval: float) -> "Timeline":
        """With a period added at the end of one more interval, in which the dead can still be found."""
        last = self.labels[-1]
        label = "end" if isinstance(last, str) else last + 1
        label = label if label not in self.labels else f"{last} end"
        rows = [*range(self.n_periods), self.n_periods - 1]  # the last covariates are repeated, and never used
        tables = [
            table.iloc[rows].reset_index(drop=True) for table in (self.period_covariates, self.occasion_covariates)
        ]
        lengths, intervals = (*self.secondary, 1), (*self.intervals, interval)
        labels = (*self.labels, label)
        return Timeline(lengths, intervals, labels, tables[0], tables[1], False, None, True, self.of_intervals)

    def without_closing(self) -> "Timeline":
        tables = self.period_covariates[:-1], self.occasion_covariates[:-1]
        return Timeline(
            self.secondary[:-1],
            self.intervals[:-1],
            self.labels[:-1],
            *tables,
            declared=False,
            of_intervals=self.of_intervals,
        )

    def with_interval_covariates(self, given: Any) -> "Timeline":
        """They stand at the period in which their interval starts. The last period repeats a row, which is unused."""
        table = _timed("interval_covariates", given, "interval", self.labels[:-1], self.labels[1:])
        if not len(table.columns):
            return self
        if not self.intervals:
            raise DataError("A study of one period has no intervals, so interval_covariates does not apply.")
        if shared := [name for name in table if name in self.period_covariates or name in self.occasion_covariates]:
            raise DataError(
                f"{shared[0]!r} is an interval covariate, and also one of periods or occasions. Rename one."
            )
        table = table.iloc[[*range(len(table)), -1]].reset_index(drop=True)
        return replace(
            self, period_covariates=pd.concat([self.period_covariates, table], axis=1), of_intervals=tuple(table)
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
    n_occasions: int,
    secondary: Any = None,
    intervals: Any = None,
    period_labels: Any = None,
    period_covariates: Any = None,
    occasion_covariates: Any = None,
    days: Sequence[Any] = (),
) -> Timeline:
    """Check the user's description of the study against the length of the histories. `days` dates the occasions."""
    gaps = None if intervals is None else _numbers("intervals", intervals)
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
    numbers = range(1, n_occasions + 1)
    days = days if len(days) == n_occasions else labels if len(labels) == n_occasions else numbers
    by_period = _timed("period_covariates", period_covariates, "period", labels, numbers[: len(labels)])
    by_occasion = _timed("occasion_covariates", occasion_covariates, "occasion", days, numbers)
    if shared := set(by_period) & set(by_occasion):
        raise DataError(f"{sorted(shared)[0]!r} is both a period and an occasion covariate. Rename one.")
    return Timeline(periods, tuple(gaps.tolist()), labels, by_period, by_occasion, lengths is not None)


def _numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise DataError(f"{name} must be a list of numbers; got {values!r}.")
    return numbers


def _lengths(secondary: Any, n_occasions: int) -> tuple[int, ...]:
    lengths = _numbers("secondary", secondary)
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


def _timed(name: str, given: Any, unit: str, *choices: Sequence[Any]) -> pd.DataFrame:
    """A table of covariates, with a row for each of the labels in any of the `choices`."""
    table = as_table(name, joined(name, given, *choices), len(choices[0]), unit)
    for column, values in table.select_dtypes("number").items() if not isinstance(given, Placed) else ():
        code = missing_code(values)
        if code is not None and code <= -99:
            raise DataError(f"In {name}, {code:g} in {column!r} stands for a missing value. Give the value, or NaN.")
    return table


def make_paired_timeline(n_pairs: int, secondary: Any, intervals: Any, *more: Any) -> Timeline:
    """For live-dead pairs, each of which is an occasion and the interval after it."""
    gaps = np.ones(n_pairs) if intervals is None else _numbers("intervals", intervals)
    if secondary is not None and (_numbers("secondary", secondary) != 1).any():
        raise DataError("Live-dead pairs have one occasion each, so secondary does not apply.")
    if len(gaps) != n_pairs or (gaps <= 0).any():
        raise DataError(
            f"intervals must be {n_pairs} positive times, one for each live-dead pair; got {gaps.tolist()}."
        )
    return make_timeline(n_pairs, None, gaps[:-1], *more).with_closing(float(gaps[-1]))
