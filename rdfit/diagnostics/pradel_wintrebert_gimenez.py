"""The goodness of fit of the multistate JMV model (Pradel, Wintrebert and Gimenez 2003), pooled as in R2ucare."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
        cells = np.bincount((row * len(columns) + column)[kept], self.sample.weight[kept], len(rows) * len(columns))
        where = self.sample.where | {"occasion": self.sample.labels[self.t]} | where
        return Table(where, cells.reshape(len(rows), -1).astype(float), rows, columns)

    def _date_and_state(self, dates: Sequence[str]) -> list[str]:
        return [f"{date} {state}" for date in dates for state in self.labels]

    def tables(self, name: str) -> Iterator[Table]:
        if name.startswith("M."):
            yield from self._mixtures(immediate=name == "M.ITEC")
            return
        for state, label in enumerate(self.labels):
            released = self.sample.released(self.t) & (self.now == state)
            yield from self._of_releases(name, {"state": label}, released)

    def _of_releases(self, name: str, where: dict, released: Array) -> Iterator[Table]:
        old, again = self.before >= 0, self.again
        by_age, by_past = (1 - old, ["seen before", "new"]), (self.before, self.labels)
        by_return = 1 - again, ["again", "never"]
        if name == "3G.SR":
            yield self._table(where, released, *by_age, *by_return)
        elif name == "WBWA":
            yield self._table(where, released & old & again, *by_past, self.after, self.labels)
        else:
            by_next = self.date * len(self.labels) + self.after, self._date_and_state(self.dates)
            yield self._table(where | {"part": "new or old"}, released & again, *by_age, *by_next)
            yield self._table(where | {"part": "seen again"}, released & old, *by_past, *by_return)
            for state, label in enumerate(self.labels):
                kept = released & old & (self.after == state)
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


def _merged(table: Table, axis: int, line: int, n_lines: int) -> Table:
    """The line joins the one with the smallest total among the first `n_lines`, and keeps its own place."""
    observed, names = np.moveaxis(table.observed, axis, 0).copy(), list((table.rows, table.columns)[axis])
    partner = int(np.where(np.arange(n_lines) == line, np.inf, observed.sum(axis=1)[:n_lines]).argmin())
    observed[line] += observed[partner]
    names[line] += f"+{names[partner]}"
    del names[partner]
    observed = np.moveaxis(np.delete(observed, partner, axis=0), 0, axis)
    return replace(table, observed=observed, columns=names) if axis else replace(table, observed=observed, rows=names)


def _pooled(table: Table, n_bases: int, least_rows: int, least_columns: int) -> Table:
    """Merge the row or the column of the smallest expected count until none is below 2. Bases are never merged."""
    while True:
        n_rows, n_columns = len(table.rows) - n_bases, len(table.columns)
        by_row, by_column = n_rows > least_rows, n_columns > least_columns
        expected = table.expected if by_column else table.expected[:n_rows]
        if not (by_row or by_column) or expected.min() >= SPARSE:
            return table
        column, row = divmod(int(expected.T.argmin()), len(expected))
        thinner_column = table.observed[row].mean() > table.observed[:, column].mean()
        if by_column and (thinner_column or not by_row or row >= n_rows):
            table = _merged(table, 1, column, n_columns)
        else:
            table = _merged(table, 0, row, n_rows)


def _score(table: Table) -> Scored:
    return pearson_or_fisher(_pooled(table, 0, 2, 2) if table.df else table)


def _score_mixtures(table: Table) -> Scored:
    n_bases = len(table.rows) // 2
    if not table.observed[n_bases:].any(axis=1).all():  # the missed may be in a state of which nothing is known
        return Scored(table, 0.0, 0, "empty")
    return mixture_test(_pooled(table, n_bases, 1, n_bases + 1), n_bases)
