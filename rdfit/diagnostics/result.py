"""The result of any test."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import erfc, sqrt
from typing import Any

import pandas as pd

from rdfit.support.errors import unknown
from rdfit.support.text import Block, Readable, bullets

# The main components, and the test that each belongs to.
COMPONENTS = (
    dict.fromkeys(("3.SR", "3.Sm", "2.CT", "2.CL"), "ucare")
    | dict.fromkeys(("NR", "tNR", "NM", "tNM"), "closure")
    | dict.fromkeys(("3G.SR", "WBWA", "3G.SM", "M.ITEC", "M.LTEC"), "multistate")
)


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(Readable):
    """A test, with its components by name: `result["3.SR"]`.

    Attributes:
        name: What was tested.
        statistic: Chi-square if there are `df`, otherwise a standard normal deviate. None if not applicable.
        df: Degrees of freedom.
        p_value: None if not applicable.
        reason: Why the test is not applicable, or "".
        signed: A standard normal deviate with a direction, where the test has one.
        table: The detail: a row for each occasion, or for each component.
        cells: Observed and expected counts.
        notes: How to read the result.
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    name: str
    statistic: Any = None
    df: Any = None
    p_value: Any = None
    reason: str = ""
    signed: Any = None
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    components: Mapping[Any, "TestResult"] = field(default_factory=dict)
    scale: str = "z"  # what a statistic without degrees of freedom is

    @property
    def applicable(self) -> bool:
        """Whether the test could be computed."""
        return not self.reason

    @property
    def c_hat(self) -> float | None:
        """Chi-square over its degrees of freedom: an estimate of overdispersion."""
        return self.statistic / self.df if self.applicable and self.df else None

    def __getitem__(self, name: Any) -> "TestResult":
        if name not in self.components:
            raise KeyError(unknown("component", name, self.components))
        return self.components[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.components)

    def _line(self) -> str:
        if not self.applicable:
            return f"{self.name}: not applicable. {self.reason}"
        size = f"chi-square {self.statistic:.2f} on {self.df} df" if self.df else f"{self.scale} = {self.statistic:.2f}"
        return f"{self.name}: {size}, p {p_text(self.p_value)}"

    def _blocks(self) -> list[Block]:
        return [self._line(), self.table, bullets("Notes", self.notes)]


def p_text(p_value: float) -> str:
    return "< 0.0001" if p_value < 1e-4 else f"= {p_value:.4f}"


def chi_square_tail(statistic: float, df: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0.0)))


def normal_tail(z: float) -> float:
    """The upper tail."""
    return erfc(z / sqrt(2)) / 2


def chi_square(name: str, statistic: float, df: int, reason: str, **more: Any) -> TestResult:
    """A chi-square test, or one that is not applicable for `reason` if it has no degrees of freedom."""
    if df <= 0:
        return TestResult(name, reason=reason, **{key: value for key, value in more.items() if key != "signed"})
    return TestResult(name, float(statistic), int(df), chi_square_tail(statistic, df), **more)


def overview(results: Mapping[Any, TestResult], column: str = "component") -> pd.DataFrame:
    rows = [
        (name, r.statistic, r.df, r.p_value, r.signed, r.reason and "not applicable") for name, r in results.items()
    ]
    table = pd.DataFrame(rows, columns=[column, "statistic", "df", "p_value", "signed", "note"])
    table = table.astype({"statistic": float, "df": "Int64", "p_value": float, "signed": float})
    return table.drop(columns=[name for name in ("df", "signed") if table[name].isna().all()])


def total(name: str, parts: Iterable[TestResult], **more: Any) -> TestResult:
    """The sum of independent chi-square tests."""
    parts = list(parts)
    usable = [part for part in parts if part.applicable]
    reason = " ".join(dict.fromkeys(part.reason for part in parts)) or "There is nothing to test."
    return chi_square(name, sum(p.statistic for p in usable), sum(p.df for p in usable), reason, **more)
