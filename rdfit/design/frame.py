"""The cells of one slot for some records: which are needed, and the columns' values in them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.data.histories import CENSORED, FOUND_DEAD, UNSAMPLED, unsampled
from rdfit.declare.rates import ENTRY
from rdfit.design.columns import CLASS, EVERY_STATE, OCCASION, PERIOD, RECORD, STATE, Catalogue, Column, along
from rdfit.design.layout import Slot
from rdfit.design.records import Records
from rdfit.support.arrays import Array, distinct

Position = tuple[Array, ...]


@dataclass
class Frame:
    """With `every_state`, all values that `c` and `td` could take; otherwise those that the records had."""

    catalogue: Catalogue
    slot: Slot
    records: Records
    every_state: bool = False
    grid: Array | None = None  # further values of a latent covariate, after each record's own
    path: Array | None = None  # [moment, record]: all its values, where they are drawn and not just measured

    @cached_property
    def is_by_step(self) -> bool:
        return self.catalogue.is_by_step(self.slot)

    def column(self, name: str, *, as_designed: bool = True) -> Column:
        """`as_designed` follows the tie of the last period, and tells a first step from later ones; labels do not."""
        latent = self.catalogue.layout.latent
        if latent and name == latent.column:
            return Column(np.maximum(self._latent_values(name), latent.floor))
        return self.catalogue.column(
            name, self.slot, self.records, as_designed=as_designed, every_state=self.every_state
        )

    def _latent_values(self, name: str) -> Array:
        """Where a record has no value of its own, that at its first capture stands in."""
        first = self.catalogue.values(name, self.records)
        measured = (
            self.records.measured[self.catalogue.periods_of(self.slot)] if len(self.records.measured) else first[None]
        )
        if self.path is not None:
            measured = self.path if self.is_by_step else self.path[self.catalogue.timeline.clock.moment_of_period]
        own = np.where(np.isnan(measured), first, measured)
        own = own[None, None, :, None]
        if self.grid is None:
            return own
        return np.concatenate([own, along(CLASS, self.grid) * np.ones(own.shape)], axis=CLASS)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {name: self.column(name) for name in self.slot.parameter.names}

    @cached_property
    def needed(self) -> Array:
        """The cells that enter the likelihood. An error if the records lack a covariate in one of them."""
        needed = self.slot.applies(self.records, len(self.records.seen))[None, None, :, None, :]
        seen = self.records.seen
        if self.slot.sampled_only:
            needed = needed & ~unsampled(seen) & (seen != FOUND_DEAD)
        if not self.every_state and self.slot.window == "intervals" and (seen == CENSORED).any():
            needed = needed & np.roll(seen != CENSORED, -1, axis=0)
        if self.slot.of_visit:
            needed = needed & self._within_the_visit()
        if self.every_state and {"c", "td"} & set(self.columns) & set(self.slot.offers):
            needed = needed & self._possible_states()
        if self.slot.between_periods:
            needed = needed[:, :, self.catalogue.periods_of(self.slot)] & self._in_steps()
        for name, column in self.columns.items():
            if not column.missing.any():
                continue
            if self.every_state:
                needed = needed & ~column.missing
            elif (needed & column.missing).any():
                raise self.catalogue.missing_error(name, self.slot, self.records, needed & column.missing)
        return needed

    def _within_the_visit(self) -> Array:
        """Animals arrive for the sampled occasions after a period's first, and may stay until its last."""
        is_sampled = self.records.seen != UNSAMPLED
        so_far = is_sampled.cumsum(axis=1, dtype=np.int16)
        if self.slot.of_visit == ENTRY:
            return is_sampled & (so_far > 1)
        tenure = along(STATE, np.arange(is_sampled.shape[1] if self.catalogue.layout.has_tenure else 1))
        return (tenure < (so_far > 0).cumsum(axis=1)) & (so_far < so_far[:, -1:])

    def _in_steps(self) -> Array:
        """Which of the steps, or of the intervals, a rate between periods acts in."""
        slot = self.slot
        clock = self.catalogue.timeline.clock
        site = self.catalogue.clock_rows(self.records)
        interval = (self.catalogue.periods_of(slot) - slot.on_arrival).clip(0, len(clock.most_steps) - 1)
        if self.is_by_step:
            step = (np.arange(len(interval)) - slot.on_arrival).clip(0, len(interval) - 2)
            before = clock.steps_before[site][:, step].T
            has_first, has_later = before == 0, before > 0
            has_earlier = before < clock.counts[site][:, interval].T - 1
        else:
            has_first = np.ones((len(interval), 1), bool)
            has_later = has_earlier = (clock.counts[site][:, interval].T > 1) & slot.in_each_step
        acts = has_first | has_later
        if not slot.last and slot.window == "intervals":
            acts = acts & ((interval < len(clock.most_steps) - 1)[:, None] | (has_earlier & slot.before_last))
        if not slot.when_new and not (slot.skips_first and slot.window in ("intervals", "moves")):
            return acts[None, None, :, None]
        follows_release = interval[:, None] == self.records.start
        if_new, if_not = (
            own[None, None, :, None] for own in (follows_release & has_first, ~follows_release | has_later)
        )
        is_for_new = along(CLASS, np.repeat(slot.when_new or [False], slot.classes if slot.when_new else 1))
        return acts[None, None, :, None] & np.where(is_for_new, if_new & (not slot.skips_first), if_not)

    def _possible_states(self) -> Array:
        c, td = (along(STATE, states) for states in EVERY_STATE.T)
        if self.slot.nested:
            return along(OCCASION, np.arange(self.records.seen.shape[1])) >= c * (2 - td)
        since = along(PERIOD, np.arange(len(self.records.seen))) - along(RECORD, self.records.start)
        return (c == 1) & ((td == 1) | (since > (0 if self.slot.window == "intervals" else 1)))

    def cells(self, columns: Iterable[Column], *, by_record: bool = False) -> tuple[Position, Array]:
        """One needed cell for each combination of the columns' levels, and every cell's combination from 1.

        Cells that are not needed get 0. The second array is only as large as the columns make it.
        """
        codes = [column.codes for column in columns if column.levels is not None]
        shape = np.broadcast_shapes((1,) * 5, *(code.shape for code in codes), self.needed.shape if by_record else ())
        unused = tuple(axis for axis in range(5) if shape[axis] == 1)
        needed = np.broadcast_to(self.needed.any(axis=unused, keepdims=True), shape)
        flat = np.flatnonzero(needed)
        parts = [np.broadcast_to(code, shape)[needed] for code in codes]
        first, group = distinct([*parts, flat if by_record else np.zeros(len(flat), int)])
        index = np.zeros(shape, np.int32)
        index[needed] = group + 1
        return np.unravel_index(flat[first], shape), index
