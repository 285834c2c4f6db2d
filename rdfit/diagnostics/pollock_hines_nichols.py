"""Goodness of fit of the Jolly-Seber model (Pollock, Hines and Nichols 1985)."""

from collections.abc import Iterator

from rdfit.data.base import CaptureData
from rdfit.diagnostics.contingency import Scored, Table, component, pearson, pearson_unless_sparse
from rdfit.diagnostics.result import TestResult, overview, total
from rdfit.diagnostics.samples import NotApplicable, open_samples, test
from rdfit.diagnostics.tables import by_next_capture, gap_tables, regrouped, release_tables
from rdfit.support.errors import require_choice

EMPTY = "There are too few periods or recaptures to fill any table."
NOTES = {
    1: "The second component is the Jolly-Balser test, which responds to temporary emigration that is not random.",
    2: "When pooled, the first component is the Robson-Brownie test for a short-term effect of marking on survival.",
}


@test("Pollock-Hines-Nichols test")
def pollock(data: CaptureData, form: int = 1, pool: bool = True) -> TestResult:
    """Either form of the test, with components `first` and `second`. A robust design is collapsed first.

    Args:
        data: Capture histories. A summary allows only the Jolly-Balser component.
        form: 1 or 2, as in section 3.4 of the paper.
        pool: Pool as in section 3.5, and then until every expected count is at least 2.
    """
    require_choice("form", form, (1, 2))
    sources = {"first": _first(data, form, pool), "second": gap_tables(data) if form == 1 else _second(data, pool)}
    parts = {}
    for name, tables in sources.items():
        try:
            parts[name] = component(name, tables, _pooled if pool else pearson, EMPTY, signed=pool and form == 2)
        except NotApplicable as reason:
            parts[name] = TestResult(name, reason=str(reason))
    title = f"Pollock-Hines-Nichols test, form {form}"
    return total(title, parts.values(), components=parts, table=overview(parts), notes=(NOTES[form],))


def _first(data: CaptureData, form: int, pool: bool) -> Iterator[Table]:
    never = slice(-1, None)
    for table in release_tables(data, whole_past=not pool):
        if form == 2:
            yield regrouped(table, again=slice(-1), never=never)
        else:
            yield regrouped(table, next=slice(1), later=slice(1, -1), never=never) if pool else table


def _second(data: CaptureData, pool: bool) -> Iterator[Table]:
    for sample in open_samples(data):
        for j in range(1, sample.k - 2):
            table = by_next_capture(sample, j, (sample.first <= j) & (sample.last > j), whole_past=not pool)
            yield regrouped(table, next=slice(1), later=slice(1, -1))


def _pooled(table: Table) -> Scored:
    """The thinnest column joins its thinner neighbour. A table that stays sparse is left out."""
    table = table.trimmed()
    while len(table.columns) > 2 and table.sparse:
        sums = table.observed.sum(axis=0)
        j = int(sums.argmin())
        left = j == len(sums) - 1 or (j > 0 and sums[j - 1] <= sums[j + 1])
        table = table.merged(j - left)
    return pearson_unless_sparse(table)
