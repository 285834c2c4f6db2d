"""Time at risk: when each tracked animal was followed, and the window in which any death is known to lie.

Times are counted in periods from the study's start, so 2.25 is a quarter of the way through the third.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdfit.support.arrays import Array
from rdfit.support.errors import DataError


class Spans(NamedTuple):
    """Stretches of time, in order of row and then of time."""

    row: Array
    start: Array
    end: Array
    died: Array  # whether it ends with the row's death, or with the check that found it

    def take(self, chosen: Array) -> "Spans":
        return Spans(*(field[chosen] for field in self))

    def in_order(self) -> "Spans":
        return self.take(np.lexsort((self.start, self.row)))

    def of_rows(self, rows: Array) -> "Spans":
        """Those of some rows, which may repeat, numbered anew."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        first, after = np.searchsorted(self.row, rows), np.searchsorted(self.row, rows, "right")
        new_row, place = ragged(after - first)
        return self.take(first[new_row] + place)._replace(row=new_row)

    def shares(self, n_rows: int, n_intervals: int) -> Array:
        """`[row, interval]`: how much of each interval they cover."""
        changes = np.zeros((n_rows, n_intervals + 2))
        for time, sign in ((self.start, 1), (self.end, -1)):
            interval, part = np.divmod(time, 1)
            np.add.at(changes, (self.row, interval.astype(int)), sign * (1 - part))
            np.add.at(changes, (self.row, interval.astype(int) + 1), sign * part)
        return changes.cumsum(axis=1)[:, :n_intervals].round(12) + 0.0


def ragged(lengths: Array) -> tuple[Array, Array]:
    """For lists of these lengths, laid end to end: the list of each item, and its place in that.

    >>> ragged(np.array([2, 0, 1]))
    (array([0, 0, 2]), array([0, 1, 0]))
    """
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


@dataclass(frozen=True, eq=False)
class Tracking:
    """A span is one deployment of a collar, or the time from one check to the next."""

    spans: Spans
    cuts: Array | None = None  # of deployments: the periods' edges, and wherever any began or was censored

    @classmethod
    def of_deployments(cls, spans: Spans, n_intervals: int) -> "Tracking":
        cuts = np.concatenate([np.arange(n_intervals + 1), spans.start, spans.end[~spans.died]])
        return cls(spans.in_order(), np.unique(cuts))

    @classmethod
    def of_whole_intervals(cls, at_risk: Array, died: Array) -> "Tracking":
        """From MARK's pairs, as `[row, interval]`: a check at each end of every interval at risk."""
        row, interval = np.nonzero(at_risk)
        return cls(Spans(row, interval + 0.0, interval + 1.0, died[row, interval]))

    def of_rows(self, rows: Array) -> "Tracking":
        return replace(self, spans=self.spans.of_rows(rows))

    @cached_property
    def is_by_whole_intervals(self) -> bool:
        """Whether MARK's pairs tell all that the likelihood needs."""
        if self.cuts is not None:
            return not (self.cuts % 1).any()
        return not (self.spans.start % 1).any() and bool((self.spans.end - self.spans.start == 1).all())

    @cached_property
    def windows(self) -> Spans:
        """Of each death: the time since the last live check, or the piece between two cuts that holds its day."""
        deaths = self.spans.take(self.spans.died)
        if self.cuts is None:
            return deaths
        after = np.searchsorted(self.cuts, deaths.end)
        return deaths._replace(start=self.cuts[after - 1], end=self.cuts[after])

    @cached_property
    def survived(self) -> Spans:
        """The time through which the animals are known to have lived."""
        end = self.spans.end.copy()
        end[self.spans.died] = self.windows.start
        return self.spans._replace(end=end, died=np.zeros(len(end), bool))

    @cached_property
    def through_windows(self) -> Spans:
        """With each span that ends in a death going on to the end of its window."""
        end = self.spans.end.copy()
        end[self.spans.died] = self.windows.end
        return self.spans._replace(end=end)

    def pieces(self) -> tuple[Spans, Array]:
        """The time at risk from each look to the next, and which of the spans each piece is part of."""
        spans = self.through_windows
        if self.cuts is None:
            return spans, np.arange(len(spans.row))
        first, last = np.searchsorted(self.cuts, spans.start), np.searchsorted(self.cuts, spans.end)
        span, place = ragged(last - first)
        cut = first[span] + place
        return Spans(
            spans.row[span], self.cuts[cut], self.cuts[cut + 1], spans.died[span] & (cut + 1 == last[span])
        ), span

    def exposure(self, n_rows: int, n_intervals: int) -> Array:
        """`[survived or in the window, row, interval]`: the share of each interval."""
        return np.array([spans.shares(n_rows, n_intervals) for spans in (self.survived, self.windows)])

    def pairs(self, n_rows: int, n_intervals: int) -> Array:
        """`[row, interval, at risk or died]`. A death stands in the last interval of its window."""
        changes = np.zeros((n_rows, n_intervals + 1), np.int32)
        np.add.at(changes, (self.spans.row, np.floor(self.spans.start).astype(int)), 1)
        np.add.at(changes, (self.spans.row, np.ceil(self.spans.end).astype(int)), -1)
        died = np.zeros((n_rows, n_intervals), bool)
        died[self.windows.row, np.ceil(self.windows.end).astype(int) - 1] = True
        return np.stack([changes.cumsum(axis=1)[:, :-1] > 0, died], axis=-1)

    def as_texts(self, n_rows: int) -> list[str]:
        """For a file, each row's spans as in `0 to 1.5 and 2 to 2.25`. The histories say who died."""
        texts: list[list[str]] = [[] for _ in range(n_rows)]
        for row, start, end in zip(*(field.tolist() for field in self.spans[:3]), strict=True):
            texts[row].append(f"{start!r} to {end!r}".replace(".0 ", " ").removesuffix(".0"))
        return [" and ".join(own) for own in texts]

    @classmethod
    def from_texts(cls, texts: list[str], cuts: Array | None, at_risk: Array, died: Array) -> "Tracking":
        """`at_risk` and `died` are the `[row, interval]` pairs that the spans must agree with."""
        try:
            listed = [
                (row, *map(float, span.split(" to "))) for row, text in enumerate(texts) for span in text.split(" and ")
            ]
            row, start, end = np.array(listed).T
            is_last = np.diff(row, append=-1) != 0
            spans = Spans(row.astype(int), start, end, is_last & np.asarray(died.any(axis=1))[row.astype(int)])
            tracking = cls(spans, None if cuts is None else np.unique(np.append(cuts, np.arange(died.shape[1] + 1))))
            is_sound = ((start >= 0) & (start < end) & (end <= died.shape[1])).all()
            is_sound = is_sound and np.array_equal(tracking.pairs(*died.shape), np.stack([at_risk, died], axis=-1))
        except (ValueError, TypeError, IndexError, AttributeError):
            is_sound = False
        if not is_sound:
            raise DataError("the times at risk do not agree with the histories. Read the original records again.")
        return tracking
