"""A log of the sites that are the states of a multistate model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdfit.data.readers import periods
from rdfit.data.readers.effort import Log
from rdfit.data.readers.reading import Reading
from rdfit.data.sites import label_text
from rdfit.data.states import labelled_codes
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


def unsampled_states(
    log: Log, state: Array, occasion: Array, rows: Array, reading: Reading
) -> dict[str, tuple[int, ...]]:
    """The occasions on which each state was not sampled. The arrays have an item for each capture."""
    assert log.within is not None and reading.key
    if len(log.keys.columns):
        raise reading.fail(f"the log is by the state and by {listing(map(repr, log.keys))} too. It can be by only one.")
    codes = dict(
        zip(
            map(label_text, labelled_codes(reading.given.states or reading.key.labels)), reading.key.labels, strict=True
        )
    )
    label_of = {label_text(label): label for label in reading.key.labels} | codes
    logged = pd.Series(log.within).map(label_of)
    caught = pd.Series(state).map({text: label_of.get(label_text(text)) for text in set(state)})
    found = {}
    for label in reading.key.labels:
        found[label] = tuple(np.setdiff1d(log.occasion, log.occasion[logged == label]).tolist())
        is_unlogged = (caught == label).to_numpy() & np.isin(occasion, found[label])
        reading.require(rows[is_unlogged], "the log has no row for this state and time. Correct one or the other.")
    return {label: closed for label, closed in found.items() if closed}


def unsampled_periods(closed: Mapping[str, tuple[int, ...]], log: Log, reading: Reading) -> dict[str, tuple[int, ...]]:
    """The same where each period becomes one occasion."""
    period = periods.period_of(reading, log.occasion)
    found = {label: np.setdiff1d(period, period[~np.isin(log.occasion, nights)]) for label, nights in closed.items()}
    return {label: tuple(unsampled.tolist()) for label, unsampled in found.items() if len(unsampled)}
