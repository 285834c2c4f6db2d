"""The contingency-table core that the tests share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from rdfit.diagnostics.result import TestResult, chi_square, chi_square_tail
from rdfit.support.arrays import Array

SPARSE = 2.0  # the least expected count that Pearson's statistic is trusted with


@dataclass(frozen=True)
class Table:
    where: dict[str, Any]
    observed: Array
    rows: Sequence[str]
    columns: Sequence[str]

    @cached_property
    def expected(self) -> Array:
        if min(self.observed.shape) == 1:
            return self.observed
        return np.outer(self.observed.sum(axis=1), self.observed.sum(axis=0)) / max(self.observed.sum(), 1e-300)

    @property
    def sparse(self) -> bool:
        return bool((self.expected < SPARSE).any())

    @property
    def df(self) -> int:
        return max(len(self.rows) - 1, 0) * max(len(self.columns) - 1, 0)

    def trimmed(self) -> "Table":
        """Without empty rows and columns."""
        rows, columns = (sorted(set(lines.tolist())) for lines in self.observed.nonzero())
        if (len(rows), len(columns)) == self.observed.shape:
            return self
        observed = self.observed.take(rows, axis=0).take(columns, axis=1)
        return Table(self.where, observed, [self.rows[i] for i in rows], [self.columns[j] for j in columns])

    def merged(self, j: int) -> "Table":
        """With columns j and j + 1 as one."""
        observed = np.delete(self.observed, j + 1, axis=1)
        observed[:, j] += self.observed[:, j + 1]
        names = [*self.columns[:j], f"{self.columns[j]}+{self.columns[j + 1]}", *self.columns[j + 2 :]]
        return replace(self, observed=observed, columns=names)

    def reversed(self) -> "Table":
        return replace(self, observed=self.observed[:, ::-1], columns=self.columns[::-1])


@dataclass(frozen=True)
class Scored:
    table: Table
    statistic: float
    df: int
    method: str

    @property
    def signed(self) -> float:
        """The root of the statistic, with the sign of observed less expected in the top left cell."""
        excess = self.table.observed[0, 0] - self.table.expected[0, 0]
        return float(np.sign(round(excess, 9)) * np.sqrt(self.statistic))


def pearson(table: Table) -> Scored:
    table = table.trimmed()
    if not table.df:
        return Scored(table, 0.0, 0, "empty")
    return Scored(table, float(((table.observed - table.expected) ** 2 / table.expected).sum()), table.df, "chi-square")


def pearson_unless_sparse(table: Table) -> Scored:
    return Scored(table, 0.0, 0, "too sparse") if table.sparse else pearson(table)


def pearson_or_fisher(table: Table) -> Scored:
    """A sparse 2 x 2 table gets the chi-square that has the p-value of Fisher's two-sided exact test."""
    table = table.trimmed()
    if table.df != 1 or not table.sparse or (table.observed % 1).any():
        return pearson(table)
    return Scored(table, _fisher_as_chi_square(*table.observed.astype(int).ravel().tolist()), 1, "Fisher")


@lru_cache(maxsize=4096)
def _fisher_as_chi_square(*cells: int) -> float:
    from scipy.special import chdtri
    from scipy.stats import fisher_exact

    p_value = fisher_exact([cells[:2], cells[2:]]).pvalue
    return float(chdtri(1, max(p_value, 1e-300))) if p_value < 1 - 1e-12 else 0.0


def component(
    name: str, tables: Iterable[Table], score: Callable[[Table], Scored], reason: str, *, signed: bool = False
) -> TestResult:
    """The sum over tables, with a row for each and all their cells. `signed` adds the overall directional test."""
    scored = [score(table) for table in tables]
    df = sum(one.df for one in scored)
    direction = sum(one.signed for one in scored if one.df) / np.sqrt(df) if signed and df else None
    statistic = sum(one.statistic for one in scored)
    table = pd.DataFrame([_row(one, signed) for one in scored])
    cells = _cells([one.table for one in scored if one.table.observed.size])
    return chi_square(name, statistic, df, reason, signed=direction, table=table, cells=cells)


def _row(one: Scored, signed: bool) -> dict[str, Any]:
    found = {"statistic": np.nan, "df": 0, "p_value": np.nan} | ({"signed": np.nan} if signed else {})
    if one.df:
        found |= {"statistic": one.statistic, "df": one.df, "p_value": chi_square_tail(one.statistic, one.df)}
        found |= {"signed": one.signed} if signed else {}
    return one.table.where | found | {"method": one.method}


def _cells(tables: list[Table]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame()
    owner = np.repeat(np.arange(len(tables)), [table.observed.size for table in tables])
    where = pd.DataFrame([table.where for table in tables]).iloc[owner].reset_index(drop=True)
    return where.assign(
        row=[row for table in tables for row in table.rows for _ in table.columns],
        column=[column for table in tables for _ in table.rows for column in table.columns],
        observed=np.concatenate([table.observed.ravel() for table in tables]),
        expected=np.concatenate([table.expected.ravel() for table in tables]),
    )
