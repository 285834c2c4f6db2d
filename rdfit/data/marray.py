"""The m-array: releases, and when each was next caught."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.support.arrays import Array


@dataclass(frozen=True)
class MArray:
    """Counts by period, and the classical statistics that follow from them (Seber 1982)."""

    unmarked: Array  # u: caught for the first time
    released: Array  # R
    recaptures: Array  # m[released in, next caught in]

    @classmethod
    def of(cls, caught: Array, freq: Array) -> "MArray":
        """From `[row, period]` captures. A negative `freq` is not released after its last capture."""
        k, weight = caught.shape[1], np.abs(freq)
        recaptures, unmarked = np.zeros((k, k)), np.zeros(k)
        previous = np.full(len(caught), -1)
        for period in range(k):
            rows = np.flatnonzero(caught[:, period])
            counts = np.bincount(previous[rows] + 1, weight[rows], k + 1)
            unmarked[period], recaptures[:, period] = counts[0], counts[1:]
            previous[rows] = period
        lost = np.bincount(previous[freq < 0], weight[freq < 0], k)
        return cls(unmarked, unmarked + recaptures.sum(axis=0) - lost, recaptures)

    @property
    def marked(self) -> Array:
        """m: caught with a mark."""
        return self.recaptures.sum(axis=0)

    @property
    def caught(self) -> Array:
        """n: all caught."""
        return self.unmarked + self.marked

    @property
    def lost(self) -> Array:
        return self.caught - self.released

    @property
    def returned(self) -> Array:
        """r: released, and caught again."""
        return self.recaptures.sum(axis=1)

    @property
    def skipped(self) -> Array:
        """z: caught before and after a period, but not in it."""
        return np.array([self.recaptures[:j, j + 1 :].sum() for j in range(len(self.released))])

    def table(self, labels: Sequence[Any]) -> pd.DataFrame:
        counts = np.column_stack([self.released, self.recaptures[:, 1:], self.released - self.returned])[:-1]
        table = pd.DataFrame(whole(counts), columns=["released", *labels[1:], "never"])
        return table.set_axis(pd.Index(labels[:-1], name="period"))

    def triangle(self, labels: Sequence[Any]) -> pd.DataFrame:
        """As `table`, without a value where the next capture would come before the release."""
        table = self.table(labels)
        early = np.tril(np.ones(table.shape, bool)) & (np.arange(table.shape[1]) > 0)
        return table.convert_dtypes().mask(early)


def whole(counts: Array) -> Array:
    """Counts as integers, unless they are expected values."""
    return counts.round().astype(int) if np.allclose(counts, counts.round(), rtol=0, atol=1e-9) else counts
