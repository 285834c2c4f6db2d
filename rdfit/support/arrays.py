"""NumPy idioms used in several places."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Group equal rows of some integer columns.

    Returns the first row of each group, in the order of the columns' values, and each row's group.
    """
    key = np.zeros(len(columns[0]), np.int64)
    span = 1
    for column in columns:
        if not len(column):
            break
        low = int(column.min())
        width = int(column.max()) - low + 1
        if column.dtype == np.int8 and width > 8:  # a few codes that lie far apart
            ranks = np.cumsum(np.bincount(column.astype(np.int16) - low) > 0) - 1
            column, low, width = ranks[column.astype(np.int16) - low], 0, int(ranks[-1]) + 1
        if span * width >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            span = int(key.max()) + 1
        key = key * width + (column.astype(np.int64) - low)
        span *= width
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    return first, group


def last_true(mask: Array) -> Array:
    """The position of the last True in each row."""
    return mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1)


def run_lengths(labels: Sequence[object] | Array) -> list[int]:
    return [len(list(run)) for _, run in groupby(labels)]


def counts_up(period: Sequence[object] | Array, number: Array, start: float = 1) -> bool:
    """Whether the numbers run 1, 2, ... anew in each period."""
    return number.tolist() == [start + step for length in run_lengths(period) for step in range(length)]


def frozen(values: Array) -> Array:
    """The same array, read-only."""
    values.setflags(write=False)
    return values


def tidy(number: float) -> Any:
    """A count as an int when it is whole. Expected data have fractional counts."""
    return int(round(number)) if abs(number) < 2**62 and abs(number - round(number)) < 1e-9 else float(number)


def root(covariance: Array) -> Array:
    """A matrix R with R @ R.T equal to the covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def choose(weights: Array, rng: np.random.Generator) -> Array:
    """A row for each column, in proportion to the weights."""
    total = weights.cumsum(axis=0)
    return (rng.random(weights.shape[1]) * total[-1] > total[:-1]).sum(axis=0)


def common_value(values: Array, chosen: Array) -> Array:
    """For each column, the one value that its chosen rows have, or NaN if they differ or there are none."""
    low, high = np.where(chosen, values, np.inf).min(axis=0), np.where(chosen, values, -np.inf).max(axis=0)
    return np.where(np.isclose(low, high, rtol=1e-9), low, np.nan)
