"""The columns of some animals as time passes, whether or not any was followed then."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.timeline import INTERVALS, STEPS
from rdfit.design.columns import PLACE
from rdfit.design.design import Design
from rdfit.design.layout import Slot
from rdfit.support.arrays import Array


class Passage:
    """Time goes by steps, or else by whole intervals. A table's column `PLACE` says which each of its rows is in."""

    def __init__(self, design: Design, slot: Slot, by_step: bool) -> None:
        self.design = design
        self.slot = replace(slot, by_step=by_step)
        self.timeline = design.timeline
        clock = design.timeline.clock
        self.place_of_period = clock.moment_of_period if by_step else np.arange(design.timeline.n_periods)
        self._lengths = clock.length_of_steps if by_step else clock.lengths
        self._time = clock.time if by_step else clock.time_at_periods
        self._age = clock.age if by_step else clock.age_at_periods

    def _at(self, values: Array, table: pd.DataFrame) -> Array:
        return values[self.timeline.clock.rows(self.timeline.site_of(table)), table[PLACE].to_numpy()]

    def lengths(self, table: pd.DataFrame) -> Array:
        return self._at(self._lengths, table)

    def age_at_start(self, table: pd.DataFrame, column: str) -> Array:
        """The age that each row's animals had, or would have had, when the study began."""
        return (table[column].to_numpy(float) - self._at(self._age, table)).round(6)

    def with_columns(self, table: pd.DataFrame, names: Iterable[str]) -> tuple[pd.DataFrame, Array]:
        """With those of the names that it lacks, and for each row whether a covariate of time is missing.

        Ages follow from a column `_age_at_start`.
        """
        place = table[PLACE].to_numpy()
        frame = self.design.structure(self.slot)
        is_missing = np.zeros(len(table), bool)
        for name in [name for name in names if name not in table]:
            if name in ("age", "Age"):  # the column's own levels, in place of ages that were rounded
                levels = frame.column(name).levels
                assert levels is not None
                ages = table["_age_at_start"].to_numpy() + self._at(self._age, table)
                values = levels[np.searchsorted(levels, ages - 1e-5).clip(max=len(levels) - 1)]
            elif name == "Time":
                values = self._at(self._time, table).round(12)
            elif name == "time":
                values = frame.column(name).values.ravel()[place]
            else:
                found = pd.Series(
                    self.timeline.values_at(name, table, place, STEPS if self.slot.by_step else INTERVALS)
                )
                is_missing |= found.isna().to_numpy()
                values = found.bfill().ffill().to_numpy()
            table = table.assign(**{name: values})
        return table, is_missing
