"""The goodness of fit of the multistate JMV model (Pradel, Wintrebert and Gimenez 2003), pooled as in R2ucare."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from rdfit.data.base import CaptureData, require_data
from rdfit.data.histories import CAUGHT, FIRST_STATE
from rdfit.diagnostics.contingency import SPARSE, Scored, Table, component, pearson_or_fisher
from rdfit.diagnostics.mixtures import mixture_test
from rdfit.diagnostics.result import TestResult, overview, total
from rdfit.diagnostics.samples import NotApplicable, Sample, open_samples, test
from rdfit.support.arrays import Array, last_true

NAME = "Multistate goodness of fit"
LEAST_PERIODS = {"3G.SR": 3, "WBWA": 3, "3G.SM": 3, "M.ITEC": 4, "M.LTEC": 5}
NOTES = (
    "3G.SR detects transients, WBWA a memory of earlier states, and M.ITEC trap dependence.",
    "The total tests the JMV model, in which capture may depend on the state before too, with all rates by time.",
)


@test(NAME, uses_states=True)
def multistate(data: CaptureData) -> TestResult:
    """Components `3G.SR`, `WBWA`, `3G.SM`, `M.ITEC` and `M.LTEC`, and their total with its `.c_hat`.

    Each has a table by occasion and state. A robust design is collapsed first.
    """
    try:
        occasions = list(_occasions(data))
        reason = ""
    except NotApplicable as refusal:
        occasions = []
        reason = str(refusal)
    parts = {}
    for name, least in LEAST_PERIODS.items():
        tables = [table for occasion in occasions for table in occasion.tables(name)]
        why = reason or ("Every table is empty in a row or a column." if tables else f"It needs {least} periods.")
        score = _score_mixtures if name.startswith("M.") else _score
        parts[name] = component(name, tables, score, why, signed=name == "3G.SR")
    return total(NAME, parts.values(), components=parts, table=overview(parts), notes=NOTES)


def _occasions(data: CaptureData) -> Iterator["Occasion"]:
    if not require_data(data).states:
        raise NotApplicable("It needs histories that record states. For plain ones, use ucare.")
    for sample in open_samples(data, with_states=True):
        if (sample.events == CAUGHT).any():
            raise NotApplicable("It needs the state of every capture, and some are unknown.")
        yield from (Occasion(sample, data.states, t) for t in range(1, sample.k - 1))


class Margin(NamedTuple):
    """One side of some tables."""

    line: Array  # of each history
    names: Sequence[str]


class Occasion:
    """Each history's state before, on and after occasion t. States count from 0, and -1 is none."""

    def __init__(self, sample: Sample, labels: Sequence[str], t: int) -> None:
        held = np.unique(sample.events[sample.caught])
        rows = np.arange(len(sample.freq))
        states = np.where(sample.caught, np.searchsorted(held, sample.events), -1)
        self.sample = sample
        self.t = t
        self.where = sample.where | {"occasion": sample.labels[t]}
        self.labels = [labels[(event - FIRST_STATE) // 2] for event in held]
        self.before = states[rows, last_true(sample.caught[:, :t])]
        self.now = states[:, t]
        self.date = sample.following(t, rows) - t - 1
        self.again = sample.last > t
        self.after = np.where(self.again, states[rows, np.minimum(self.date + t + 1, sample.k - 1)], -1)
        self.dates = list(map(str, sample.labels[t + 1 :]))

    def _tables(self, places: list[dict], place: Array, kept: Array, rows: Margin, columns: Margin) -> list[Table]:
        """A table for each of the places, of the histories that are `kept`."""
        shape = len(places), len(rows.names), len(columns.names)
        cell = np.ravel_multi_index((place[kept], rows.line[kept], columns.line[kept]), shape)
        counts = np.bincount(cell, self.sample.weight[kept], math.prod(shape)).astype(float).reshape(shape)
        return [Table(self.where | own, n, rows.names, columns.names) for own, n in zip(places, counts, strict=True)]

    def _by_date_and_state(self, date: Array, dates: Sequence[str]) -> Margin:
        return Margin(date * len(self.labels) + self.after, [f"{d} {state}" for d in dates for state in self.labels])

    def tables(self, name: str) -> list[Table]:
        if name.startswith("M."):
            return self._mixtures(immediate=name == "M.ITEC")
        released = self.sample.released(self.t)
        is_old = self.before >= 0
        marked = released & is_old
        by_age = Margin(1 - is_old, ["seen before", "new"])
        by_past = Margin(self.before, self.labels)
        by_return = Margin(1 - self.again, ["again", "never"])

        def by_state(kept: Array, rows: Margin, columns: Margin, **part: str) -> list[Table]:
            return self._tables([{"state": label, **part} for label in self.labels], self.now, kept, rows, columns)

        if name == "3G.SR":
            return by_state(released, by_age, by_return)
        if name == "WBWA":
            return by_state(marked & self.again, by_past, Margin(self.after, self.labels))
        by_next = self._by_date_and_state(self.date, self.dates)
        by_date = Margin(self.date, self.dates)
        parts = [
            by_state(released & self.again, by_age, by_next, part="new or old"),
            by_state(marked, by_past, by_return, part="seen again"),
        ]
        for state, label in enumerate(self.labels):
            parts.append(by_state(marked & (self.after == state), by_past, by_date, part=f"next in {label}"))
        return [table for of_state in zip(*parts, strict=True) for table in of_state]

    def _mixtures(self, immediate: bool) -> list[Table]:
        """Those missed on this occasion, by their last state, above those caught on it, by their state."""
        if len(self.dates) < (2 if immediate else 3):
            return []
        kept = ((self.before >= 0) | (self.now >= 0)) & self.again
        row = np.where(self.now >= 0, len(self.labels) + self.now, self.before)
        rows = Margin(row, [f"{kind} {state}" for kind in ("missed, last in", "caught in") for state in self.labels])
        if immediate:
            columns = self._by_date_and_state(np.minimum(self.date, 1), [self.dates[0], "later"])
        else:
            columns = self._by_date_and_state(self.date - 1, self.dates[1:])
            kept &= self.date > 0
        return self._tables([{}], 0 * row, kept, rows, columns)


class _Lines:
    """The rows or the columns of a table as they are merged. Pooling looks only at their totals."""

    def __init__(self, totals: Array) -> None:
        self.totals = totals.tolist()
        self.members = [[line] for line in range(len(totals))]

    def merge(self, line: int, n_lines: int) -> None:
        """The line joins the one with the smallest total among the first `n_lines`, and keeps its own place."""
        others = self.totals[:n_lines]
        others[line] = math.inf
        partner = others.index(min(others))
        self.totals[line] += self.totals[partner]
        self.members[line] += self.members[partner]
        del self.totals[partner], self.members[partner]

    def join_empty(self, least_lines: int) -> None:
        """What merging the empty lines one by one would give, in one pass."""
        empty = [line for line, total in enumerate(self.totals) if not total]
        joined = empty[1 : 1 + max(len(self.totals) - least_lines, 0)]
        for line in joined:
            self.members[empty[0]] += self.members[line]
        for line in reversed(joined):
            del self.totals[line], self.members[line]

    def names(self, names: Sequence[str]) -> list[str]:
        return ["+".join([names[line] for line in own]) for own in self.members]

    def summed(self, observed: Array) -> Array:
        starts = [0, *accumulate(map(len, self.members[:-1]))]
        return np.add.reduceat(observed[list(chain(*self.members))], starts)


def _pooled(table: Table, n_bases: int, least_rows: int, least_columns: int) -> Table:
    """Merge the row or the column of the smallest expected count until none is below 2. Bases are never merged."""
    rows = _Lines(table.observed.sum(axis=1))
    columns = _Lines(table.observed.sum(axis=0))
    enough = SPARSE * sum(rows.totals)
    if all(rows.totals):
        columns.join_empty(least_columns)
    while True:
        n_rows = len(rows.totals) - n_bases
        n_columns = len(columns.totals)
        can_merge_rows = n_rows > least_rows
        can_merge_columns = n_columns > least_columns
        row_total = min(rows.totals if can_merge_columns else rows.totals[:n_rows])
        column_total = min(columns.totals)
        if not (can_merge_rows or can_merge_columns) or row_total * column_total >= enough > 0:
            observed = columns.summed(rows.summed(table.observed).T).T
            return Table(table.where, observed, rows.names(table.rows), columns.names(table.columns))
        # Among equal cells, the first down the columns. An empty line makes all of its cells equal.
        column = columns.totals.index(column_total) if row_total else 0
        row = rows.totals.index(row_total) if columns.totals[column] else 0
        is_column_thinner = rows.totals[row] / n_columns > columns.totals[column] / len(rows.totals)
        if can_merge_columns and (is_column_thinner or not can_merge_rows or row >= n_rows):
            columns.merge(column, n_columns)
        else:
            rows.merge(row, n_rows)


def _score(table: Table) -> Scored:
    trimmed = table.trimmed()
    return pearson_or_fisher(_pooled(table, 0, 2, 2)) if trimmed.df else Scored(trimmed, 0.0, 0, "empty")


def _score_mixtures(table: Table) -> Scored:
    n_bases = len(table.rows) // 2
    if not table.observed[n_bases:].any(axis=1).all():  # the missed may be in a state of which nothing is known
        return Scored(table, 0.0, 0, "empty")
    return mixture_test(_pooled(table, n_bases, 1, n_bases + 1), n_bases)
