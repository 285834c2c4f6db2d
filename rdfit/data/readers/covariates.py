"""The animals' covariates, from a table with several rows for each animal."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rdfit.data.measurements import AGES, Measurements, measured_anew
from rdfit.data.nest_ages import AGE_FOUND
from rdfit.data.readers import roles, traits
from rdfit.data.readers.cells import key
from rdfit.data.readers.lives import SLIPS
from rdfit.data.readers.table import Table
from rdfit.data.readers.values import is_place
from rdfit.data.timeline import TIME_TABLES
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

AT_MARKING = re.compile("found|first|initial|mark|ring|band|tag")  # in the heading of an age
ONE_WAY = 3  # animals whose changes all go the same way, from which those are no slips


def describe(
    table: Table, animal: Array, time: Array, occasion: Array | None = None, *, ages_by_time: bool = False
) -> None:
    """Give the animals their covariates.

    Args:
        table: The animals' rows.
        animal: Of each row.
        time: Of each row.
        occasion: If the rows are captures, each one's place in the histories, or -1 if it is no capture.
        ages_by_time: Whether ages are in the unit of `time`, as those of nests are.
    """
    rows = AnimalRows(table, animal, time, occasion)
    age = table.reading.given.initial_age
    for name, values in table.covariates().items():
        column = rows.without_u(name, pd.Series(values))
        rows.keep(name, column)
        is_of_nests = age is None and ages_by_time and key(name) == AGE_FOUND
        if column.dtype.kind in "if" and (_gives_initial_age(name, table) or is_of_nests):
            rows.keep_ages(name, column, ages_by_time)


def _gives_initial_age(name: str, table: Table) -> bool:
    age = table.reading.given.initial_age
    return isinstance(age, str) and age in (name, f"first_{name}")


@dataclass
class AnimalRows:
    table: Table
    animal: Array
    time: Array
    occasion: Array | None

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.time, kind="stable")

    @cached_property
    def since_first(self) -> Array:
        """Each row's time since its animal's first."""
        return self.time - pd.Series(self.time).groupby(self.animal).transform("min").to_numpy()

    def by_animal(self, column: pd.Series) -> "pd.api.typing.SeriesGroupBy":
        """In order of time."""
        return column.iloc[self.order].groupby(self.animal[self.order])

    def at_first(self, column: pd.Series) -> pd.Series:
        """Each animal's value at its first capture. One that was written only later is not known at marking."""
        return self.by_animal(column.where(self.since_first == 0)).first()

    def without_u(self, name: str, column: pd.Series) -> pd.Series:
        """U is a gap if it gives way to another value, and never follows one in more than a few animals."""
        reading = self.table.reading
        if name not in reading.with_u or is_place(name):
            return column
        is_u = column.isin(["U", "u"])
        others = column.mask(is_u)
        gives_way = self.by_animal(is_u.where(column.notna())).first().eq(True) & self.by_animal(others).count().gt(0)
        if not gives_way.any():
            return column
        reading.notes.remove(reading.faults.pop(name))
        reading.aside(f"U in {name!r} is read as not known, since some animals later have another value.")
        return others

    def keep(self, name: str, column: pd.Series) -> None:
        """A column that changes enters a model by its first or its last value."""
        reading = self.table.reading
        grouped = self.by_animal(column)
        levels = list(map(str, column.dropna().unique()[:20]))
        differs = grouped.nunique().to_numpy() > 1
        reading.covariates[name] = _plain(grouped.first())
        if not differs.any():
            if self._is_of_its_day(name, levels):
                self._keep_at_marking(name, column)
            return
        ends = {f"first_{name}": _plain(self.at_first(column)), f"last_{name}": _plain(grouped.last())}
        reading.covariates = reading.covariates | ends | reading.covariates
        if name in reading.faults:
            reading.faults |= dict.fromkeys(ends, reading.faults[name])
        elif self._are_slips(name, column, levels, differs):
            reading.covariates[name] = _plain(grouped.first().mask(differs))
            reading.note(
                self.table.rows[differs[self.animal]],
                f"{name!r} differs between the captures of {listing(reading.ids[differs])}, so it counts as not known.",
            )
        else:
            self._withhold(name, column, differs)

    def _is_of_its_day(self, name: str, levels: list[str]) -> bool:
        """Whether a column changes in life, though no animal has two values: as an age or a mass does."""
        changes = traits.is_age(name, levels) or traits.CHANGING_HEADING.fullmatch(key(name))
        return bool(changes) and not AT_MARKING.search(key(name)) and not _gives_initial_age(name, self.table)

    def _keep_at_marking(self, name: str, column: pd.Series) -> None:
        reading = self.table.reading
        at_first = self.at_first(column)
        is_later = (at_first.isna() & self.by_animal(column).count().gt(0)).to_numpy()
        if is_later.any():
            reading.covariates[name] = _plain(at_first)
        text = f"{name!r} is first written after the marking, so a formula takes it as not known for these animals."
        reading.note(self.table.rows[is_later[self.animal] & column.notna().to_numpy()], text)

    def _are_slips(self, name: str, column: pd.Series, levels: list[str], differs: Array) -> bool:
        """Whether a column is fixed for life, though a few animals have two values."""
        n_recaptured = len(np.unique(self.animal[self.since_first > 0]))
        if differs.sum() > SLIPS * n_recaptured:
            return False
        if traits.is_sex(name, levels) or traits.is_species(name, levels) or key(name) == "morph":
            return True
        may_change = (
            column.dtype.kind in "if" or traits.is_trait(name, levels) or is_place(name) or key(name) == "state"
        )
        goes_one_way = differs.sum() >= ONE_WAY and self.by_animal(column).first()[differs].nunique() == 1
        return not may_change and not goes_one_way

    def _withhold(self, name: str, column: pd.Series, differs: Array) -> None:
        reading, occasion = self.table.reading, self.occasion
        tables = [getattr(reading.given, own) for own in TIME_TABLES]
        choice = f"A model can use first_{name} or last_{name}, the value at first capture or the latest one recorded."
        if not roles.changes(column, self.time) and column.groupby(self.time).count().max() > 1:
            remedy = "Use time in the formula, or give its values with period_covariates= or occasion_covariates=."
            reading.faults[name] = f"{reading.source}: {name!r} describes the occasion and not the animal. {remedy}"
            if any(name in own for own in tables if own is not None):
                del reading.covariates[name], reading.faults[name]
        elif column.dtype.kind in "if" and occasion is not None:
            reading.faults[name] = measured_anew(reading.source, name)
            found = (own[occasion >= 0] for own in (self.animal, occasion, column.to_numpy(float)))
            reading.measured[name] = Measurements(*found)
        elif column.dtype.kind in "if":
            reading.faults[name] = f"{reading.source}: {name!r} is measured anew at each capture. {choice}"
        else:
            remedy = f" If it is where the animal was, give state={name!r}." * (key(name) in ("site", "state"))
            cause = f"{name!r} differs between the captures of {listing(reading.ids[differs])}."
            reading.withhold(name, self.table.rows[differs[self.animal]], f"{cause} {choice}{remedy}")

    def keep_ages(self, name: str, column: pd.Series, by_time: bool) -> None:
        """The ages at marking. One that was first written later is counted back, here or once the clock is known."""
        reading = self.table.reading
        row = self.by_animal(pd.Series(np.arange(len(column))).where(column.notna())).first()
        if row.isna().any() and reading.given.initial_age is not None:
            cause = f"{name!r} is never written for this animal, and initial_age= needs every animal's age."
            reading.require(self.table.rows[row.isna().to_numpy()[self.animal] & (self.since_first == 0)], cause)
        if (
            row.isna().any()
            or f"first_{name}" in reading.faults
            or (name in reading.faults and f"first_{name}" not in reading.covariates)
        ):
            return  # which is refused where the ages are used
        row = row.to_numpy(int)
        ages, delay = column.to_numpy(float)[row], self.since_first[row]
        can_count = np.full(len(row), by_time) if self.occasion is None else self.occasion[row] >= 0
        is_unclear = (delay > 0) & (~can_count | bool(AT_MARKING.search(key(name))))
        cause = (
            f"{name!r} is first written after the marking, and it is not clear when that age was. Write the age at "
            "marking on the first row."
        )
        if reading.given.initial_age is None:
            return reading.withhold(name, self.table.rows[row[is_unclear]], cause) if is_unclear.any() else None
        reading.require(self.table.rows[row[is_unclear]], cause)
        reading.ages = ages - delay * by_time
        if delay.any():
            reading.note(
                self.table.rows[row[delay > 0]], f"{name!r} is first written here, and is counted back to marking."
            )
        if delay.any() and self.occasion is not None:
            reading.measured[AGES] = Measurements(np.arange(len(row)), self.occasion[row].clip(0), ages)


def _plain(values: pd.Series) -> Array:
    return values.array if isinstance(values.dtype, pd.CategoricalDtype) else values.to_numpy()
