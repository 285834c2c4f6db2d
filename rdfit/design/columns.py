"""The columns that formulas use, as arrays that broadcast over `[state, class, period, occasion, record]`.

A column is only as large as the axes along which it varies, so no table of animals by occasions is built.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.covariates import as_levels, factorise, is_number, place_series, series_in
from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.data.histories import captured
from rdfit.data.summary import refuse_summary
from rdfit.data.timeline import ARRIVALS, INTERVALS, PERIODS, STEPS
from rdfit.design.layout import BUILT_IN, LIFE, Layout, Slot, discrete_columns
from rdfit.design.records import Records, ranks
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import DataError, ModelError, listing, unknown

STATE, CLASS, PERIOD, OCCASION, RECORD = range(5)
PLACE = "(place)"  # stands for a column that numbers the periods, or the moments of a slot that is by step
EVERY_STATE = np.array([[0, 0], [1, 0], [1, 1]])  # the values that (c, td) can take together


def along(axis: int, values: Array) -> Array:
    return np.asarray(values).reshape([-1 if a == axis else 1 for a in range(5)])


@dataclass(frozen=True)
class Column:
    """Codes into `levels` (-1 where missing), or, without levels, the numbers of a continuous covariate."""

    codes: Array
    levels: Array | None = None
    factor: bool = False

    @property
    def values(self) -> Array:
        return self.codes if self.levels is None else self.levels[self.codes]

    @property
    def missing(self) -> Array:
        return ~np.isfinite(self.codes) if self.levels is None else self.codes < 0

    def at(self, position: tuple[Array, ...]) -> "Column":
        index = tuple(where if size > 1 else 0 * where for where, size in zip(position, self.codes.shape, strict=True))
        return Column(self.codes[index], self.levels, self.factor)


class Catalogue:
    """Finds the columns of one model in one data set."""

    def __init__(self, data: CaptureData, layout: Layout) -> None:
        self.data = data
        self.layout = layout
        self.timeline = contents(data).timeline
        self.table = contents(data).covariates if isinstance(data, Encounters) else pd.DataFrame()
        self.series = series_in(self.table)
        parameters = [slot.parameter for slot in layout.slots]
        self.incomplete = {column.column: column for column in layout.incomplete}
        self.discrete = discrete_columns(parameters) | {name for name, own in self.incomplete.items() if own.levels}
        named = {name for p in parameters for name in p.names if name in self.table}
        self.of_groups = set(filter(self._describes_groups, named)) if layout.anonymous else set()
        self.discrete |= self.of_groups
        for slot in layout.slots:
            for name in (name for name in slot.parameter.names if name != slot.describes):
                self._check(name, slot)
        self.latent = [layout.latent.column] if layout.latent else []
        for name in self.discrete.intersection(self.latent):
            raise ModelError(f"The latent {name!r} is a continuous number, so it cannot be a factor or fix a rate.")
        used = dict.fromkeys(
            [*data.groups, *(name for p in parameters for name in p.names), *self.latent, *self.incomplete]
        )
        self.individual = [name for name in used if name in self.table or self._is_series(name)]
        self.uses_life = any(name in LIFE and name not in self.table for name in used)

    def knows(self, name: str) -> bool:
        """Whether the data have a covariate of this name."""
        trapping = contents(self.data).trapping if isinstance(self.data, Encounters) else None
        return any(
            name in own for own in (self.table, self.series, self._timed(True), trapping.traps if trapping else ())
        )

    def _describes_groups(self, name: str) -> bool:
        """Whether a column is the same for all the animals of a group, and so for those never caught too."""
        assert isinstance(self.data, Encounters)
        codes = contents(self.data).factor(name)[0]
        first, group = contents(self.data).stratum()
        return name in self.data.groups or (bool(self.data.groups) and np.array_equal(codes, codes[first][group]))

    def _is_series(self, name: str) -> bool:
        return name in self.series and name not in BUILT_IN and name not in self._timed(True)

    def _timed(self, with_occasions: bool) -> list[str]:
        nightly = with_occasions or max(self.timeline.secondary) == 1
        return [*self.timeline.period_covariates, *(self.timeline.occasion_covariates if nightly else [])]

    def _check(self, name: str, slot: Slot) -> None:
        own = [*self.table, *self._timed(slot.nested)]
        owner = slot.parameter.name
        if name in slot.offers and len(self.series.get(name, ())) > 1:
            columns = listing(self.series[name].values(), 3)
            raise ModelError(f"{name!r} is both a built-in column and your columns {columns}. Rename those.")
        if name in slot.offers and name in own:
            raise ModelError(f"{name!r} is both a built-in column and a covariate of yours. Rename the covariate.")
        if name in self.layout.refused and name not in own:
            raise ModelError(f"{owner} cannot use {name!r}: {self.layout.refused[name]}")
        if name in self.timeline.of_intervals and not slot.between_periods:
            raise ModelError(f"{owner} cannot use {name!r}, which describes an interval. Give a period covariate.")
        if name in self._timed(True) and name not in own:
            raise ModelError(f"{owner} cannot use {name!r}, which varies within a period. Give a period covariate.")
        if name not in (*slot.offers, *own) and not self._is_series(name):
            choices = [*slot.offers, *own, *filter(self._is_series, self.series)]
            raise ModelError(unknown(f"name in the formula for {owner}:", name, choices))
        if name in LIFE:
            refuse_summary(self.data, f"The column {name!r}")
        if self.layout.anonymous and (name in self.table or self._is_series(name)) and name not in self.of_groups:
            raise ModelError(f"{owner} cannot use {name!r}: {self.layout.anonymous}")
        faults = contents(self.data).origin.faults if isinstance(self.data, Encounters) else {}
        for column in (name, *(self.series[name].values() if self._is_series(name) else ())):
            if column in faults:
                raise DataError(faults[column])

    def covariate(self, name: str) -> Column:
        """An individual covariate for every row of the data: `[row]`, or `[period, occasion, row]` for a series."""
        return contents(self.data).memo(("covariate", name, name in self.discrete), lambda: self._covariate(name))

    def _covariate(self, name: str) -> Column:
        if name in self.table:
            return self._coded(name, self.table[name])
        by_occasion, placed = place_series(name, self.series[name], self.timeline)
        stacked = self._coded(name, pd.concat([self.table[column] for column in placed if column], ignore_index=True))
        gap = np.nan if stacked.levels is None else -1
        codes = np.full((len(placed), len(self.table)), gap)
        codes[[column is not None for column in placed]] = stacked.codes.reshape(-1, len(self.table))
        if not by_occasion:
            return Column(codes[:, None], stacked.levels, stacked.factor)
        grid = np.full((*self.timeline.held.shape, len(self.table)), gap)
        grid[self.timeline.held] = codes
        return Column(grid, stacked.levels, stacked.factor)

    def _coded(self, name: str, column: pd.Series) -> Column:
        if not is_number(column) or name in self.data.groups:
            return Column(*factorise(column), factor=True)
        numbers = column.to_numpy(float, na_value=np.nan)
        is_binary = name not in self.latent and (np.isin(numbers, (0, 1)) | np.isnan(numbers)).all()
        if name in self.discrete or is_binary:
            return Column(*factorise(column))
        return Column(numbers)

    def key(self, names: list[str]) -> Array:
        """For each row of the data, a number that is equal where the named covariates are, except incomplete ones."""
        names = [name for name in names if name not in self.incomplete]

        def find() -> Array:
            columns = [np.zeros(max(len(self.table), 1), int)]
            for name in names:
                codes = self.covariate(name).codes
                columns += [np.unique(part, return_inverse=True)[1] for part in codes.reshape(-1, codes.shape[-1])]
            return distinct(columns + ([self.ages[1]] if self.uses_life else []))[1]

        return contents(self.data).memo(("key", *names, self.uses_life), find)

    def kinds(self, names: list[str], records: Records) -> Array:
        """As `key`, for some records, and with their own values in the incomplete columns."""
        incomplete = [ranks(self.values(name, records)) for name in names if name in self.incomplete]
        complete = self.key(names)[records.animal]
        return distinct([complete, *incomplete])[1] if incomplete else complete

    def values(self, name: str, records: Records) -> Array:
        """Of a covariate that is fixed for life, as `Records.values` holds them."""
        return records.values[name] if name in records.values else self.of_rows(name)[records.animal]

    def of_rows(self, name: str) -> Array:
        """The same for each row of the data."""
        column = self.covariate(name)
        return np.where(column.missing, np.nan, column.codes)

    def with_values(self, records: Records, given: Mapping[str, Array] | None = None) -> Records:
        """With every incomplete column: as it is `given`, or else as they or their animals have it."""
        if not self.incomplete:
            return records
        values = {
            name: given[name] if given and name in given else self.values(name, records) for name in self.incomplete
        }
        return replace(records, values=values)

    def without_values(self, records: Records) -> Records:
        """With a gap in every incomplete column, except a latent one's first value, which is part of the history."""
        hidden = {
            name: np.full(len(records), np.nan) for name, column in self.incomplete.items() if not column.is_latent
        }
        return self.with_values(records, hidden)

    @cached_property
    def ages(self) -> tuple[Array, Array]:
        assert isinstance(self.data, Encounters)
        return np.unique(contents(self.data).initial_age, return_inverse=True)

    @cached_property
    def continuous(self) -> list[str]:
        return [name for name in self.individual if self.covariate(name).levels is None]

    @cached_property
    def varying(self) -> list[str]:
        return [name for name in self.individual if name not in self.table]

    def is_by_step(self, slot: Slot, others: Iterable[str] = ()) -> bool:
        """Whether a slot's columns, or any `others`, have a value for each step.

        The axis of the periods then runs over the `Clock`'s moments.
        """
        names = {*slot.parameter.names, *others}
        follows_the_clock = bool(names & {"Time", "age", "Age"} & set(slot.offers)) or bool(names & set(self.latent))
        changes = self.timeline.clock.has_long_intervals and (follows_the_clock or _tells_first_step(slot))
        return slot.in_each_step and (slot.by_step or changes or not names.isdisjoint(self.timeline.step_covariates))

    def periods_of(self, slot: Slot) -> Array:
        """The period at each place on a slot's axis of time."""
        if self.is_by_step(slot):
            return self.timeline.clock.period_of_moment(on_arrival=slot.on_arrival)
        return np.arange(self.timeline.n_periods)

    def clock_rows(self, records: Records) -> Array:
        """Each record's row in the `Clock`, or one for all."""
        return np.zeros(1, int) if self.timeline.clock.is_shared else self._sites[records.animal]

    def column(self, name: str, slot: Slot, records: Records, *, as_designed: bool, every_state: bool) -> Column:
        period = untied = self.periods_of(slot)
        place = np.arange(len(period))
        if slot.tied and as_designed:
            period, place = (np.minimum(own, own[-1] - 1 - slot.ends_early) for own in (period, place))
        if name == PLACE:
            return Column(along(PERIOD, place), np.arange(len(place)))
        if name == slot.describes and slot.by:
            return _declared(name, slot)
        if name in self.data.groups or (name in self.individual and name not in slot.offers):
            return self._individual(name, slot, records, period)
        if name in ("c", "td") and name in slot.offers:
            states = along(STATE, EVERY_STATE[:, int(name == "td")])
            return Column(states if every_state else _trap_state(name, slot, records)[:, :, untied], np.arange(2))
        if name in ("Time", "age", "Age") and name in slot.offers and (not slot.nested or name != "Time"):
            return self._of_the_clock(name, slot, records, place)
        if name == "time" and as_designed and self.is_by_step(slot) and _tells_first_step(slot):
            clock = self.timeline.clock
            is_later = np.pad(clock.steps_before[self.clock_rows(records)] > 0, ((0, 0), (0, 1))).T
            return self._built_in(name, slot, records, (period[:, None] + is_later)[None, None, :, None])
        if name in slot.offers:
            return self._built_in(name, slot, records, along(PERIOD, period))
        return self._of_time(name, slot, records, place)

    def _of_time(self, name: str, slot: Slot, records: Records, place: Array) -> Column:
        """A covariate of the periods, the occasions or the intervals."""
        is_of_interval = name in self.timeline.of_intervals
        when = INTERVALS if slot.between_periods and (is_of_interval or not slot.on_arrival) else PERIODS
        if self.is_by_step(slot):
            when = ARRIVALS if slot.on_arrival else STEPS
        elif is_of_interval and slot.on_arrival:
            place = place - 1  # the interval that leads to it
        values, n_sites = contents(self.data).memo(
            ("timed values", name, when), lambda: self.timeline.values_of(name, when)
        )
        codes, levels = contents(self.data).memo(("timed", name, when), lambda: factorise(values))
        codes = codes.reshape(n_sites, -1).T  # [time, site]
        codes = codes if n_sites == 1 else codes[:, self._sites[records.animal]]
        if name in self.timeline.period_covariates or not slot.nested:
            return Column(codes[place][None, None, :, None], levels, not is_number(values))
        grid = np.full((*self.timeline.held.shape, codes.shape[1]), -1)
        grid[self.timeline.held] = codes
        return Column(grid[None, None], levels, not is_number(values))

    def _of_the_clock(self, name: str, slot: Slot, records: Records, place: Array) -> Column:
        """The time or the age, at each animal's own site."""
        clock = self.timeline.clock
        is_by_step = self.is_by_step(slot)
        site = self.clock_rows(records)
        if name == "Time":
            time = clock.time if is_by_step else clock.time_at_periods
            origin = (
                clock.time_of_step(slot.first)
                if slot.in_each_step
                else clock.time_at_periods[:, min(slot.first, time.shape[1] - 1)]
            )
            levels, codes = np.unique((time - origin[:, None]).round(12), return_inverse=True)
            return Column(codes.reshape(time.shape)[along(RECORD, site), along(PERIOD, place)], levels)
        levels, codes, kind = contents(self.data).memo(("ages", is_by_step), lambda: self._ages_by_cohort(is_by_step))
        cohort = np.maximum(records.cohort, 0)
        found = codes[along(RECORD, kind[records.animal]), along(RECORD, cohort), along(PERIOD, place)]
        return Column(found, levels, name == "age")

    def _ages_by_cohort(self, is_by_step: bool) -> tuple[Array, Array, Array]:
        """The different ages; their codes as `[kind, cohort, time]`; and each row's kind, by its site and first age."""
        clock = self.timeline.clock
        initial, which = self.ages
        site = np.broadcast_to(clock.rows(self._sites), which.shape)
        first, kind = distinct([which, site])
        later = (clock.age if is_by_step else clock.age_at_periods)[site[first], None]
        ages = (initial[which[first], None, None] + later - clock.age_at_periods[site[first], :, None]).round(8)
        levels, codes = np.unique(ages, return_inverse=True)
        return levels if (levels % 1).any() else levels.astype(int), codes.reshape(ages.shape), kind

    @cached_property
    def _sites(self) -> Array:
        """The site of each row of the data."""
        assert isinstance(self.data, Encounters)
        return contents(self.data).site_of_rows()

    def _individual(self, name: str, slot: Slot, records: Records, period: Array) -> Column:
        column = self.covariate(name)
        codes = column.codes[..., records.animal]
        if name in records.values:
            own = records.values[name]
            codes = own if column.levels is None else np.nan_to_num(own, nan=-1).astype(int)
        if codes.ndim == 1:
            return Column(along(RECORD, codes), column.levels, column.factor)
        if codes.shape[1] > 1 and not slot.nested:
            raise ModelError(f"{slot.name} cannot use {name!r}, which varies within a period. Number it by period.")
        return Column(codes[period][None, None], column.levels, column.factor)

    def _built_in(self, name: str, slot: Slot, records: Records, period: Array) -> Column:
        timeline = self.timeline
        cohort = along(RECORD, np.maximum(records.cohort, 0))
        nights = np.arange(max(timeline.secondary))
        if name in dict((*slot.by, *slot.columns)):
            return _declared(name, slot)
        match name:
            case "time" if slot.nested:
                return Column(along(OCCASION, nights), as_levels(timeline.occasion_labels or nights + 1), True)
            case "Time" if slot.nested:
                return Column(along(OCCASION, nights), nights)
            case "tenure" | "Tenure":
                return Column(along(STATE, nights), nights, name == "tenure")
            case "time" | "session":
                return Column(period, as_levels(timeline.labels), True)
            case "cohort":
                return Column(cohort, as_levels(timeline.labels), True)
            case "marked":
                return Column((period > along(RECORD, records.cohort)).astype(int), np.arange(2))
        return Column(along(CLASS, np.arange(slot.width) % slot.classes), np.arange(slot.classes) + 1, True)  # mixture

    def missing_error(self, name: str, slot: Slot, records: Records, where: Array) -> DataError:
        """`where` marks the cells that need the column and lack it."""
        labels = self.timeline.labels
        periods = listing(
            labels[t] for t in np.unique(self.periods_of(slot)[where.any(axis=(STATE, CLASS, OCCASION, RECORD))])
        )
        if name in self.timeline.lacking and slot.between_periods:
            return DataError(f"{slot.name} needs {name!r}, but {self.timeline.lacking[name]}")
        if name not in self.individual:
            return DataError(f"{slot.name} needs {name!r} in period {periods}, where it is missing. Fill it in.")
        assert isinstance(self.data, Encounters)
        lacking = records.animal[where.any(axis=(STATE, CLASS, PERIOD, OCCASION))]
        rows = np.unique(lacking) if name in self.varying else np.flatnonzero(self.covariate(name).missing)
        when = f" in period {periods}" if name in self.varying else ""
        is_measured = name in self.varying and name in self.continuous
        latent = f" If it is measured only at captures, give the model latent={name!r}." * is_measured
        return DataError(
            f"{contents(self.data).origin.where(rows.tolist())}: {name!r} is missing{when}, and {slot.name} needs it. "
            f"Fill it in, or write fill({name}) in the formula, which takes the mean of the other animals.{latent}"
        )


def _tells_first_step(slot: Slot) -> bool:
    """Whether `time` serves only to be compared with `cohort`. An interval's later steps then count as after it."""
    parameter = slot.parameter
    with_time = [factor.names for factor in parameter.formula.factors if "time" in factor.names]
    has_other_use = "time" in _tested(parameter.fixed) or any("time" in own for own in parameter.formula.effects)
    is_compared = bool(with_time) and all("cohort" in names for names in with_time)
    return is_compared and not has_other_use and not slot.on_arrival


def _declared(name: str, slot: Slot) -> Column:
    """One of a rate's own columns. It is a factor, unless its levels are just 0 and 1."""
    if name in dict(slot.by):
        levels = dict(slot.by)[name]
        codes = np.indices(slot.shape)[list(dict(slot.by)).index(name)].ravel()
    else:
        values = dict(slot.columns)[name]
        levels = (0, 1) if set(values) <= {0, 1} else tuple(dict.fromkeys(values))
        codes = np.repeat([levels.index(value) for value in values], slot.classes if slot.by else 1)
    return Column(along(CLASS, codes), as_levels(levels), not set(levels) <= {0, 1} and name not in slot.numeric)


def _tested(fixed: tuple[tuple[str, float], ...]) -> set[str]:
    return {name for condition, _ in fixed for name in expression(condition).names}


def _trap_state(name: str, slot: Slot, records: Records) -> Array:
    """`c` or `td` as the records had it. Within periods, state 0 is the history without a capture, for p*."""
    caught = captured(records.seen)
    earlier = np.zeros(caught.shape, np.int8)
    if slot.window == "intervals":  # caught in the period at which the interval starts
        released = np.arange(len(caught))[:, None] == records.start
        return (caught.any(axis=1) | released).astype(np.int8)[None, None, :, None]
    if not slot.nested:
        earlier[1:] = caught[:-1]
        return earlier[None, None]
    earlier[:, 1:] = (np.logical_or.accumulate(caught, axis=1) if name == "c" else caught)[:, :-1]
    return np.stack([np.zeros_like(earlier), earlier])[:, None]
