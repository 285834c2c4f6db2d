"""The sufficient statistics of a robust design, as RDSURVIV takes them and Kendall et al. (1997) print them."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.histories import require_size
from rdfit.data.marray import MArray
from rdfit.data.timeline import make_timeline
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

Captures = Mapping[tuple[int, int], Mapping[str | None, float]]


class RobustSummary(CaptureData):
    """Releases, and captures by the period last seen, the period caught and the pattern within it.

    Args:
        released: Animals released in each period but the last.
        captures: For each `(last, period)`, the count of each pattern, such as `{"11": 8, "01": 6}`.
            Periods count from 1, and `last=0` means unmarked. The pattern `None` is an animal known to be
            caught whose pattern is unknown: it counts in the m-array only.
        secondary: The number of occasions in each primary period.
        intervals: Times between primary periods.
        period_labels: Years, dates or names for the periods.
        period_covariates: A table with a row for each period.
        occasion_covariates: A table with a row for each occasion.
        interval_covariates: A table with a row for each interval between periods, for survival and movement.
    """

    _frequencies: Mapping[tuple[int, int], Sequence[float]] | None = None  # if published beside the summary

    def __init__(
        self,
        released: Sequence[float],
        captures: Captures,
        *,
        secondary: Sequence[int],
        intervals: Any = None,
        period_labels: Any = None,
        period_covariates: Any = None,
        occasion_covariates: Any = None,
        interval_covariates: Any = None,
    ) -> None:
        require_size(1, int(sum(secondary)))
        self._timeline = make_timeline(
            int(sum(secondary)), secondary, intervals, period_labels, period_covariates, occasion_covariates
        ).with_interval_covariates(interval_covariates)
        self._released = tuple(float(count) for count in released)
        self._cells = tuple(
            (last, period, pattern, float(count))
            for (last, period), patterns in sorted(captures.items())
            for pattern, count in patterns.items()
            if count != 0
        )
        self._check()

    def _check(self) -> None:
        k = self.n_periods
        if len(self._released) != k - 1:
            raise DataError(f"released needs {k - 1} counts, one for each period but the last.")
        if not self._cells:
            raise DataError("The summary holds no captures.")
        for last, period, pattern, count in self._cells:
            if not 0 <= last < period <= k or not 0 < count < np.inf:
                raise DataError(f"captures[{last}, {period}]: need 0 <= last < period <= {k}, and counts of 0 or more.")
            length = self.secondary[period - 1]
            if pattern is not None and (len(pattern) != length or pattern.strip("01") or "1" not in pattern):
                raise DataError(f"captures[{last}, {period}]: {pattern!r} must be {length} 0s and 1s, with a 1.")
        counts = self._counts()
        for j, (low, released, high) in enumerate(zip(counts.returned, counts.released, counts.caught, strict=True)):
            if not low - 1e-6 <= released <= high + 1e-6:
                raise DataError(
                    f"Period {j + 1}: {released:g} released, but {high:g} were caught and {low:g} caught again. "
                    "Releases must lie between the two."
                )

    def collapse(self) -> "RobustSummary":
        """One occasion for each primary period: the m-array alone."""
        other = copy.copy(self)
        totals = self._patterns().groupby(["last", "period"])["count"].sum()
        other._cells = tuple((int(last), int(period), "1", float(n)) for (last, period), n in totals.items())
        other._timeline, other._recipe = self._timeline.collapsed(), self._recipe_then("collapse()")
        return other

    def session(self, i: int) -> Any:
        """The patterns of primary period `i`, counted from 1, as a closed study. They are whole within it."""
        from rdfit.data.encounters import Encounters

        cells = [cell for cell in self._cells if cell[1] == i]
        known = [cell for cell in cells if cell[2] is not None]
        if not known:
            raise DataError(f"No animal has a known pattern in period {i}; periods run from 1 to {self.n_periods}.")
        part = Encounters([cell[2] for cell in known], freq=[cell[3] for cell in known])
        left = sum(cell[3] for cell in cells) - part.n_animals
        notes = (f"{left:g} caught without a known pattern, and so left out.",) if left > 1e-9 else ()
        recipe = self._recipe_then(f"session({i})")
        return part._with(timeline=self._timeline.session(i - 1), notes=notes, source=self._source, recipe=recipe)

    def _refuse(self, need: str) -> NoReturn:
        raise DataError(
            f"{need} needs whole capture histories, and a RobustSummary holds only counts by period. "
            "Read the histories, or keep to effects of time and trap response."
        )

    def _counts(self) -> MArray:
        counts = np.zeros((self.n_periods + 1, self.n_periods))
        for last, period, _, count in self._cells:
            counts[last, period - 1] += count
        return MArray(counts[0], np.array([*self._released, counts[:, -1].sum()]), counts[1:])

    def _by_occasion(self) -> Array:
        counts = np.zeros(self.n_occasions)
        for _, period, pattern, count in self._cells:
            if pattern is not None:
                counts[self._timeline.occasions(period - 1)] += count * np.array(list(pattern), int)
        return counts

    @property
    def n_captures(self) -> Any:
        """The number of captures. An animal without a pattern counts once."""
        return super().n_captures + sum(
            int(count) if count.is_integer() else count for *_, pattern, count in self._cells if pattern is None
        )

    def _loss_rates(self) -> Array:
        """Losses are known by period only, so they fall evenly on the period's captures."""
        period = self._timeline.period_of
        return (self._counts().lost / np.maximum(np.bincount(period, self._by_occasion()), 1))[None, period]

    def _patterns(self) -> pd.DataFrame:
        return pd.DataFrame(self._cells, columns=["last", "period", "pattern", "count"])

    def _fingerprint(self) -> str:
        return hashlib.sha256(repr((self._released, sorted(self._cells, key=repr))).encode()).hexdigest()

    def _facts(self) -> list[str]:
        return [*super()._facts(), "Summary counts only: there are no whole histories."]
