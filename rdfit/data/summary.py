"""The sufficient statistics of a robust design, as RDSURVIV takes them and Kendall et al. (1997) print them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Tallies
from rdfit.data.encounters import Encounters
from rdfit.data.histories import require_size
from rdfit.data.site_times import timed_by_labels, with_steps
from rdfit.data.sites import Sampling
from rdfit.data.time_tables import with_tables
from rdfit.data.timeline import TIME_TABLES, make_timeline
from rdfit.data.views import changed, holding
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
        steps: `False` takes each interval whole, as MARK does. `True` cuts typed intervals into steps as dates are cut.
        period_labels: Years, dates or names for the periods.
        period_covariates: A table with a row for each period.
        occasion_covariates: A table with a row for each occasion.
        interval_covariates: A table with a row for each interval between periods, for survival and movement.
    """

    _contents: Tallies

    def __init__(
        self,
        released: Sequence[float],
        captures: Captures,
        *,
        secondary: Sequence[int],
        intervals: Any = None,
        steps: bool | None = None,
        period_labels: Any = None,
        period_covariates: Any = None,
        occasion_covariates: Any = None,
        interval_covariates: Any = None,
        _sampling: Sampling | None = None,
    ) -> None:
        require_size(1, int(sum(secondary)))
        tables = dict(zip(TIME_TABLES, (period_covariates, occasion_covariates, interval_covariates), strict=True))
        intervals, sampling = timed_by_labels(intervals, period_labels, _sampling or Sampling())
        timeline = make_timeline(int(sum(secondary)), secondary, intervals, period_labels)
        timeline = with_tables(with_steps(timeline, steps, sampling), tables, sampling)
        cells = tuple(
            (last, period, pattern, float(count))
            for (last, period), patterns in sorted(captures.items())
            for pattern, count in patterns.items()
            if count != 0
        )
        self._contents = Tallies(timeline=timeline, released=tuple(map(float, released)), cells=cells)
        self._check()

    def _check(self) -> None:
        k = self.n_periods
        if len(self._contents.released) != k - 1:
            raise DataError(f"released needs {k - 1} counts, one for each period but the last.")
        if not self._contents.cells:
            raise DataError("The summary holds no captures.")
        for last, period, pattern, count in self._contents.cells:
            if not 0 <= last < period <= k or not 0 < count < np.inf:
                raise DataError(f"captures[{last}, {period}]: need 0 <= last < period <= {k}, and counts of 0 or more.")
            length = self.secondary[period - 1]
            if pattern is not None and (len(pattern) != length or pattern.strip("01") or "1" not in pattern):
                raise DataError(f"captures[{last}, {period}]: {pattern!r} must be {length} 0s and 1s, with a 1.")
        counts = self._contents.counts()
        for j, (low, released, high) in enumerate(zip(counts.returned, counts.released, counts.caught, strict=True)):
            if not low - 1e-6 <= released <= high + 1e-6:
                raise DataError(
                    f"Period {j + 1}: {released:g} released, but {high:g} were caught and {low:g} caught again. "
                    "Releases must lie between the two."
                )

    def collapse(self) -> "RobustSummary":
        """One occasion for each primary period: the m-array alone."""
        return holding(self, self._contents.collapsed())

    def session(self, i: int) -> Any:
        """The patterns of primary period `i`, counted from 1, as a closed study. They are whole within it."""
        cells = [cell for cell in self._contents.cells if cell[1] == i]
        known = [cell for cell in cells if cell[2] is not None]
        if not known:
            raise DataError(f"No animal has a known pattern in period {i}; periods run from 1 to {self.n_periods}.")
        part = Encounters([cell[2] for cell in known], freq=[cell[3] for cell in known])
        left = sum(cell[3] for cell in cells) - part.n_animals
        notes = (f"{left:g} caught without a known pattern, and so left out.",) if left > 1e-9 else ()
        own = self._contents
        recipe, timeline = own.recipe_then(f"session({i})"), own.timeline.session(i - 1)
        return changed(part, timeline=timeline, notes=notes, source=own.source, recipe=recipe)


def refuse_summary(data: CaptureData, need: str) -> None:
    if isinstance(data, RobustSummary):
        raise DataError(
            f"{need} needs whole capture histories, and a RobustSummary holds only counts by period. "
            "Read the histories, or keep to effects of time and trap response."
        )
