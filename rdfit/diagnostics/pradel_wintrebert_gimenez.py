"""The goodness of fit of the multistate JMV model (Pradel, Wintrebert and Gimenez 2003), pooled as in R2ucare."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain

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
        occasions, reason = list(_occasions(data)), ""
    except NotApplicable as refusal:
        occasions, reason = [], str(refusal)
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


class Occasion:
    """Each history's state before, on and after occasion t. States count from 0, and -1 is none."""

    def __init__(self, sample: Sample, labels: Sequence[str], t: int) -> None:
        held, rows = np.unique(sample.events[sample.caught]), np.arange(len(sample.freq))
        states = np.where(sample.caught, np.searchsorted(held, sample.events), -1)
        self.sample, self.t, self.labels = sample, t, [labels[(event - FIRST_STATE) // 2] for event in held]
        self.before, self.now = states[rows, last_true(sample.caught[:, :t])], states[:, t]
        self.date = sample.following(t, rows) - t - 1
        self.again = sample.last > t
        self.after = np.where(self.again, states[rows, np.minimum(self.date + t + 1, sample.k - 1)], -1)
        self.dates = list(map(str, sample.labels[t + 1 :]))

    def _table(self, where: dict, kept: Array, row: Array, rows: list[str], column: Array, columns: list[str]) -> Table:
        cells = np.bincount(row[kept] * len(columns) + column[kept], self.sample.weight[kept], len(rows) * len(columns))
        where = self.sample.where | {"occasion": self.sample.labels[self.t]} | where
        return Table(where, cells.reshape(len(rows), -1).astype(float), rows, columns)

    def _date_and_state(self, dates: Sequence[str]) -> list[str]:
        return [f"{date} {state}" for date in dates for state in self.labels]

    def tables(self, name: str) -> Iterator[Table]:
        if name.startswith("M."):
            yield from self._mixtures(immediate=name == "M.ITEC")
            return
        released = np.flatnonzero(self.sample.released(self.t))
        for state, label in enumerate(self.labels):
            yield from self._of_releases(name, {"state": label}, released[self.now[released] == state])

    def _of_releases(self, name: str, where: dict, released: Array) -> Iterator[Table]:
        old, again = self.before >= 0, self.again
        by_age, by_past = (1 - old, ["seen before", "new"]), (self.before, self.labels)
        by_return = 1 - again, ["again", "never"]
        marked = released[old[released]]
        if name == "3G.SR":
            yield self._table(where, released, *by_age, *by_return)
        elif name == "WBWA":
            yield self._table(where, marked[again[marked]], *by_past, self.after, self.labels)
        else:
            by_next = self.date * len(self.labels) + self.after, self._date_and_state(self.dates)
            yield self._table(where | {"part": "new or old"}, released[again[released]], *by_age, *by_next)
            yield self._table(where | {"part": "seen again"}, marked, *by_past, *by_return)
            for state, label in enumerate(self.labels):
                kept = marked[self.after[marked] == state]
                yield self._table(where | {"part": f"next in {label}"}, kept, *by_past, self.date, self.dates)

    def _mixtures(self, immediate: bool) -> Iterator[Table]:
        """Those missed on this occasion, by their last state, above those caught on it, by their state."""
        if len(self.dates) < (2 if immediate else 3):
            return
        n, marked = len(self.labels), (self.before >= 0) | (self.now >= 0)
        row = np.where(self.now >= 0, n + self.now, self.before)
        rows = [f"{kind} {state}" for kind in ("missed, last in", "caught in") for state in self.labels]
        if immediate:
            date, dates, kept = np.minimum(self.date, 1), [self.dates[0], "later"], marked & self.again
        else:
            date, dates, kept = self.date - 1, self.dates[1:], marked & self.again & (self.date > 0)
        yield self._table({}, kept, row, rows, date * n + self.after, self._date_and_state(dates))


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

    def names(self, names: Sequence[str]) -> list[str]:
        return ["+".join([names[line] for line in own]) for own in self.members]

    def summed(self, observed: Array) -> Array:
        starts = [0, *accumulate(map(len, self.members[:-1]))]
        return np.add.reduceat(observed[list(chain(*self.members))], starts)


def _pooled(table: Table, n_bases: int, least_rows: int, least_columns: int) -> Table:
    """Merge the row or the column of the smallest expected count until none is below 2. Bases are never merged."""
    rows, columns = _Lines(table.observed.sum(axis=1)), _Lines(table.observed.sum(axis=0))
    enough = SPARSE * sum(rows.totals)
    while True:
        n_rows, n_columns = len(rows.totals) - n_bases, len(columns.totals)
        by_row, by_column = n_rows > least_rows, n_columns > least_columns
        row_total, column_total = min(rows.totals if by_column else rows.totals[:n_rows]), min(columns.totals)
        if not (by_row or by_column) or row_total * column_total >= enough > 0:
            observed = columns.summed(rows.summed(table.observed).T).T
            return Table(table.where, observed, rows.names(table.rows), columns.names(table.columns))
        # Among equal cells, the first down the columns. An empty line makes all of its cells equal.
        column = columns.totals.index(column_total) if row_total else 0
        row = rows.totals.index(row_total) if columns.totals[column] else 0
        is_column_thinner = rows.totals[row] / n_columns > columns.totals[column] / len(rows.totals)
        if by_column and (is_column_thinner or not by_row or row >= n_rows):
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
