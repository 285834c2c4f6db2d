"""The rows of each animal in order of time, by which the cells of a column are judged."""

from functools import cached_property

import numpy as np
import pandas as pd

from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers.table import Coded, Table
from rdfit.support.arrays import Array

NEARLY_FIXED = 0.1  # the share of the recaptured animals in which such a column may change
SLIPS = 0.05  # and that may contradict themselves without a question
STRETCHES = 8  # into which a study is cut, each with about as many rows


class Lives:
    """Its arrays have an item for each row that belongs to an animal, sorted by animal and then by time."""

    def __init__(self, table: Table, is_animal: Array, ids: Array, time: Array) -> None:
        """`is_animal` and `time` have an item for each row of the table, and `ids` for each that is an animal's."""
        animal, self.ids = pd.factorize(ids)
        order = np.lexsort((time[is_animal], animal))
        self.table = table
        self.place = np.flatnonzero(is_animal)[order]  # in the table
        self.animal = animal[order]
        self.time = time[self.place]
        self.rows = table.rows[self.place]
        self.starts = np.flatnonzero(np.diff(self.animal, prepend=-1))
        self.is_first = self.time == self.time[self.starts][self.animal]
        self.is_last = self.time == self.most(self.time)[self.animal]
        self._labels: dict[str, Coded] = {}

    @property
    def is_dated(self) -> bool:
        """Whether the times are days of the calendar, and not numbers of occasions."""
        return bool(self.time.min() > MAX_OCCASIONS)

    def most(self, values: Array) -> Array:
        """For each animal."""
        return np.maximum.reduceat(values, self.starts)

    @cached_property
    def n_recaptured(self) -> int:
        return int(self.most(~self.is_first).sum())

    def labels(self, name: str) -> Coded:
        """A column, with -1 where it is missing."""
        if name not in self._labels:
            codes, levels = self.table.labels(name)
            self._labels[name] = Coded(codes[self.place], levels)
        return self._labels[name]

    def changes(self, codes: Array) -> Array:
        """For each animal, whether it has several values. A missing one does not count."""
        highest = self.most(codes)
        return self.most((codes >= 0) & (codes != highest[self.animal]))

    def is_fixed(self, name: str) -> bool:
        return bool(self.changes(self.labels(name).codes).sum() <= NEARLY_FIXED * self.n_recaptured)

    def endings(self, is_live: Array, is_dead: Array) -> Array:
        """In the table, the rows from the last live one on, of each animal that has no death."""
        found = np.zeros(len(is_live), bool)
        is_late = ~self.is_followed_by(is_live[self.place])
        found[self.place] = is_late & ~self.most(is_dead[self.place])[self.animal]
        return found

    def first_known(self, codes: Array) -> Array:
        """For each animal, or -1."""
        position = np.where(codes >= 0, np.arange(len(codes)), len(codes))
        return np.append(codes, -1)[np.minimum.reduceat(position, self.starts)]

    def is_followed_by(self, is_later: Array) -> Array:
        """Whether the animal has one of these rows at a later time."""
        return self.time < self.most(np.where(is_later, self.time, -np.inf))[self.animal]

    @cached_property
    def chance_of_return(self) -> Array:
        """For each row, the share of the rows of its time that are not their animal's last.

        A time with few rows, such as the day of a recovery, takes the lowest share of the stretch that follows it.
        """
        _, time, n_rows = np.unique(self.time, return_inverse=True, return_counts=True)
        n_followed = np.bincount(time, ~self.is_last)
        stretch = (n_rows.cumsum() - n_rows) * STRETCHES // len(time)
        by_stretch = np.bincount(stretch, n_followed, STRETCHES + 1) / np.bincount(stretch, n_rows, STRETCHES + 1).clip(
            1
        )
        nearby = np.minimum(by_stretch[stretch], by_stretch[stretch + 1])
        is_rare = n_rows < n_rows[time].mean() / 4
        return np.where(is_rare, nearby, n_followed / n_rows)[time]
