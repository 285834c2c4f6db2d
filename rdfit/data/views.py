"""The same data seen another way, as a model or an estimator needs them."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from rdfit.data import filling, measurements
from rdfit.data.base import CaptureData
from rdfit.data.contents import Contents, Histories, Holder, contents
from rdfit.data.covariates import series_in
from rdfit.data.fates import CAPTURES, KINDS
from rdfit.data.states import CAPTURES_ALONE
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, RdfitWarning

Data = TypeVar("Data", bound=Holder[Contents])
Whole = TypeVar("Whole", bound=Holder[Histories])


def holding(data: Data, held: Contents) -> Data:
    """Data of the same class with other contents, which are taken as checked."""
    if held is contents(data):
        return data
    other = copy.copy(data)
    vars(other)["_contents"] = held
    return other


def changed(data: Data, **fields: Any) -> Data:
    return holding(data, replace(contents(data), **fields))


def some_rows(data: Whole, rows: Array) -> Whole:
    return holding(data, contents(data).take(rows))


def without_states(data: Data) -> Data:
    return holding(data, contents(data).without_states())


def with_labels(data: Data, labels: tuple[str, ...]) -> Data:
    """With further states, after the data's own, that a model can give."""
    key = contents(data).key
    assert key
    if labels == key.labels:
        return data
    return contents(data).memo(("labels", labels), lambda: changed(data, key=key.extended(labels)))


def with_latent(data: Whole, name: str) -> Whole:
    return contents(data).memo(("latent", name), lambda: holding(data, measurements.with_latent(contents(data), name)))


def live_captures(data: Data) -> Data:
    return holding(data, contents(data).live())


def captures_alone(data: Data, what: str) -> Data:
    """For an estimator that knows nothing of states or deaths."""
    require_captures(data, what)
    if contents(data).key:
        warnings.warn(CAPTURES_ALONE, RdfitWarning, stacklevel=3)
    return without_states(data)


def require_captures(data: Holder[Contents], what: str) -> None:
    if (coding := contents(data).coding) != CAPTURES:
        raise DataError(f"{what} takes plain capture histories, and these data are {KINDS[coding]}.")


def as_closed(data: Data) -> Data:
    """All occasions as one closed period."""
    timeline = contents(data).timeline
    if timeline.is_robust:
        raise DataError(
            f"These data have {timeline.n_periods} primary periods, and the population is closed only within one. "
            "Use data.session(i) (--period), or a RobustDesign."
        )
    return contents(data).memo("closed", lambda: changed(data, timeline=timeline.closed()))


def with_filled(data: Data, asked: Iterable[str]) -> Data:
    """With the gaps filled in some columns."""
    held = contents(data)
    if not isinstance(held, Histories):
        return data
    table = held.covariates
    known = [name for name in asked if name in table or name in series_in(table)]
    names = tuple(sorted(set(known) - set(held.origin.faults)))

    def fill() -> Data:
        covariates, sentences = filling.filled(table, held.freq, names)
        return changed(data, covariates=covariates, filled={**held.filled, **sentences}) if sentences else data

    return held.memo(("filled", *names), fill) if names else data


def with_any_values(data: Data) -> Data:
    """With one of its column's known values in each gap. Numbered columns keep theirs."""
    held = contents(data)
    if not isinstance(held, Histories):
        return data

    def without_gaps(values: Array) -> Array:
        """From `[row]` whether it is known, the row whose value each takes."""
        known = np.flatnonzero(values)
        return np.where(values, np.arange(len(values)), np.random.default_rng(0).choice(known, len(values)))

    def fill() -> Data:
        table = held.covariates
        numbered = {column for own in series_in(table).values() if len(own) > 1 for column in own.values()}
        names = [name for name in table if held.lacks(name) and name not in numbered and table[name].notna().any()]
        columns = {name: table[name].array[without_gaps(table[name].notna().to_numpy())] for name in names}
        return changed(data, covariates=table.assign(**columns))

    return held.memo("any values", fill)


def split_groups(data: CaptureData) -> list[str]:
    """The groups that have several levels in these data."""
    held = contents(data)
    return [name for name in data.groups if isinstance(held, Histories) and len(held.factor(name)[1]) > 1]
