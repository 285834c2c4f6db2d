"""The four components of the Cormack-Jolly-Seber goodness of fit (Pradel et al. 2005), as in U-CARE."""

from rdfit.data.base import CaptureData
from rdfit.diagnostics.contingency import Scored, Table, component, pearson_or_fisher
from rdfit.diagnostics.result import TestResult, chi_square, overview, total
from rdfit.diagnostics.samples import NotApplicable, test
from rdfit.diagnostics.tables import columns, gap_tables, regrouped, release_tables

NOTES = (
    "A positive signed 3.SR means transients. A negative signed 2.CT means trap-happiness, a positive one shyness.",
)


@test("U-CARE goodness of fit")
def ucare(data: CaptureData) -> TestResult:
    """Components `3.SR`, `3.Sm`, `2.CT` and `2.CL`, and their total with its `.c_hat`.

    `3.SRC`, `2.CTC` and `TotalC` are the corrected tests of Péron et al. (2010). A robust design is collapsed first.
    """
    again = slice(-1)
    later = slice(1, None)
    recipes = {
        "3.SR": (3, release_tables, lambda t: regrouped(t, again=again, never=slice(-1, None))),
        "3.Sm": (4, release_tables, lambda t: columns(t, again)),
        "2.CT": (4, gap_tables, lambda t: regrouped(t, next=slice(1), later=later)),
        "2.CL": (5, gap_tables, lambda t: columns(t, later)),
    }
    parts = {}
    for name, (least, source, shape) in recipes.items():
        try:
            tables = [table for table in map(shape, source(data)) if len(table.columns) > 1]
        except NotApplicable as reason:
            parts[name] = TestResult(name, reason=str(reason))
            continue
        reason_empty = "No table has animals in both rows and two columns." if tables else f"It needs {least} periods."
        parts[name] = component(name, tables, _score, reason_empty, signed=name in ("3.SR", "2.CT"))
    corrected = {f"{name}C": _corrected(parts[name]) for name in ("3.SR", "2.CT")}
    corrected["TotalC"] = total("TotalC", [*corrected.values(), parts["3.Sm"], parts["2.CL"]])
    every = parts | corrected
    return total("U-CARE goodness of fit", parts.values(), components=every, table=overview(every), notes=NOTES)


def _score(table: Table) -> Scored:
    """Pool from the thinner end until no expected count is below 2, or two columns are left."""
    while len(table.columns) > 2 and table.sparse:
        table = table.merged(len(table.columns) - 2)
        if table.observed[:, 0].sum() < table.observed[:, -1].sum():
            table = table.reversed()
    return pearson_or_fisher(table)


def _corrected(part: TestResult) -> TestResult:
    name = f"{part.name}C"
    if not part.applicable:
        return TestResult(name, reason=part.reason)
    return chi_square(name, max(part.statistic - part.signed**2, 0.0), part.df - 1, f"{part.name} has only one table.")
