"""A number that is measured anew at captures, such as a mass: `[row, period]`, with NaN where it was not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdfit.data import fates
from rdfit.data.contents import Histories
from rdfit.data.covariates import is_number, place_series, series_in
from rdfit.data.histories import captured
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, unknown

AGES = "(ages)"  # among a reader's measurements, those that give the initial ages


class Measurements(NamedTuple):
    """As a reader finds them."""

    row: Array
    occasion: Array
    value: Array


def measured_anew(source: str, name: str) -> str:
    """Why such a column cannot enter a formula as it stands."""
    return (
        f"{source}: {name!r} is measured anew at each capture, and is unknown in between. Give the model "
        f"latent={name!r} (--latent), which follows it there. Or use first_{name} or last_{name}, the value at first "
        "capture or the latest, which bias its effect on survival."
    )


def by_period(held: Histories, found: Measurements) -> Array:
    """Several in one primary period give their mean."""
    shape = len(held.freq), held.timeline.n_periods
    row, occasion, value = (part[np.isfinite(found.value)] for part in found)
    cell = np.ravel_multi_index((row, held.timeline.period_of[occasion]), shape)
    total, count = (np.bincount(cell, own, shape[0] * shape[1]).reshape(shape) for own in (value, None))
    return np.where(count > 0, total / count.clip(1), np.nan)


def with_ages_counted_back(held: Histories) -> Histories:
    """Where an animal's initial age was first written at a later capture, it was younger at marking."""
    if AGES not in held.measured:
        return held
    written_in = np.isfinite(held.measured[AGES]).argmax(axis=1)
    at_marking = 2 * held.initial_age - held.ages_in(written_in)
    cause = "the age is first written at a later capture, and is less than the time since marking. Correct it."
    fates.refuse_rows(held.origin.where, {cause: at_marking < -0.5})
    measured = {name: values for name, values in held.measured.items() if name != AGES}
    return replace(held, initial_age=at_marking.clip(0), measured=measured)


def with_latent(held: Histories, name: str) -> Histories:
    """As a model with `latent=name` sees the data. The column of that name holds any value at first capture."""
    values = np.where(held.caught(), _values(held, name), np.nan)
    first = values[np.arange(len(values)), held.caught().argmax(axis=1)]
    if not (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any():
        raise DataError(f"No animal has two different values of {name!r}, so latent= cannot learn how it changes.")
    series = series_in(held.covariates).get(name, {})
    covariates = held.covariates.drop(columns=list(series.values())).assign(**{name: first})
    faults = {column: fault for column, fault in held.origin.faults.items() if column != name}
    return replace(held, covariates=covariates, origin=replace(held.origin, faults=faults), measured={name: values})


def _values(held: Histories, name: str) -> Array:
    """From a long table, or from numbered columns."""
    table = held.covariates
    if name in held.measured and name in held.origin.faults:
        return held.measured[name]
    series = series_in(table)
    for column in {name, *series.get(name, {}).values()} & set(held.origin.faults):
        raise DataError(held.origin.faults[column])
    if name in table:
        raise DataError(
            f"{name!r} has one value for each animal, so it needs no latent=. Use it in a formula as it is."
        )
    if name not in series:
        raise DataError(unknown("measurement for latent", name, [*held.measured, *series]))
    if not all(is_number(table[column]) or table[column].isna().all() for column in series[name].values()):
        raise DataError(f"latent= takes a number, and {name!r} holds labels. For those, fit Multistate.")
    by_occasion, columns = place_series(name, series[name], held.occasions)
    values = np.full((len(table), held.timeline.n_occasions if by_occasion else held.timeline.n_periods), np.nan)
    for position, own in enumerate(columns):
        values[:, position] = table[own].to_numpy(float, na_value=np.nan) if own else np.nan
    if not by_occasion:
        return values
    row, occasion = np.nonzero(captured(held.codes))
    return by_period(held, Measurements(row, occasion, values[row, occasion]))


def with_measured(held: Histories, name: str, values: Array) -> Histories:
    """As if a long table had these values."""
    rows = np.arange(len(values))
    first = values[rows, held.caught().argmax(axis=1)]
    columns = {f"first_{name}": first, f"last_{name}": values[rows, last_true(np.isfinite(values))], name: first}
    origin = replace(held.origin, faults=held.origin.faults | {name: measured_anew(held.source, name)})
    return replace(held, covariates=held.covariates.assign(**columns), origin=origin, measured={name: values})
