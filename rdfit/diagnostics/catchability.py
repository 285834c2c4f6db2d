"""Leslie's and Carothers' (1971) tests of equal catchability."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.diagnostics.result import TestResult, chi_square
from rdfit.diagnostics.samples import Sample, closed_samples, is_closed, open_samples, test
from rdfit.support.arrays import Array, distinct

LESLIE, CAROTHERS = "Leslie's test of equal catchability", "Carothers' test of equal catchability"


@dataclass(frozen=True)
class Block:
    """Animals that were certainly there on the same occasions."""

    where: dict[str, Any]
    window: slice
    size: float
    spread: float  # the sum of squares of their numbers of captures about the mean
    catches: Array  # by occasion of the window


def _blocks(sample: Sample, closed: bool) -> Iterator[Block]:
    """Between first and last capture; in a closed population, from first capture to the end (or to a loss)."""
    end = np.where(sample.freq < 0, sample.last, sample.k) if closed else sample.last
    first, block = distinct([sample.first, end])
    order = np.argsort(block, kind="stable")
    for row, own in zip(first, np.split(order, np.cumsum(np.bincount(block))[:-1]), strict=True):
        window = slice(sample.first[row] + 1, end[row])
        weight = sample.weight[own]
        if window.stop - window.start >= (2 if closed else 3) and weight.sum() >= 2:
            caught = sample.caught[own, window]
            times = caught.sum(axis=1)
            where = {"first": sample.labels[sample.first[row]], "last": sample.labels[min(end[row], sample.k - 1)]}
            spread = weight @ (times - np.average(times, weights=weight)) ** 2
            yield Block(sample.where | where, window, weight.sum(), spread, weight @ caught)


def _summed(name: str, rows: list[dict[str, Any]], reason: str, by: str) -> TestResult:
    def one(table: pd.DataFrame) -> TestResult:
        return chi_square(name, table["statistic"].sum(), round(table["df"].sum()), reason, table=table)

    if not rows:
        return TestResult(name, reason=reason)
    table = pd.DataFrame(rows)
    return replace(
        one(table), components={key: one(part) for key, part in table.groupby(by, sort=False)} if by in table else {}
    )


def _row(block: Block, variance: float) -> dict[str, Any]:
    df = block.size - 1
    found = {"observed": block.spread, "expected": df * variance, "statistic": block.spread / variance, "df": df}
    return block.where | {"animals": block.size} | found


@test(LESLIE)
def leslie(data: CaptureData) -> TestResult:
    """Cochran's Q in blocks of 20 or more animals that share their first and last capture.

    The components are by the occasion of first capture. A robust design is collapsed first.
    """
    rows = []
    for block in (block for sample in open_samples(data) for block in _blocks(sample, False) if block.size >= 20):
        if (scatter := float(block.catches @ (block.size - block.catches))) > 1e-9:
            rows.append(_row(block, scatter / (block.size * (block.size - 1))))
    reason = "It needs 20 animals that share their first and last capture, with three occasions between."
    return _summed(LESLIE, rows, reason, "first")


@test(CAROTHERS)
def carothers(data: CaptureData, *, closed: bool | None = None) -> TestResult:
    """As `leslie`, but with capture probabilities pooled over the blocks, so that small blocks count too.

    The statistic is a reconstruction from Jeyam et al. (2018). With `closed=True`, the default for data of one
    period, it runs within each primary period, on all the occasions after an animal's first capture there.
    """
    closed = is_closed(data, closed)
    rows = []
    for sample in closed_samples(data) if closed else open_samples(data):
        blocks = list(_blocks(sample, closed))
        (caught, alive) = np.zeros((2, sample.k))
        for block in blocks:
            caught[block.window] += block.catches
            alive[block.window] += block.size
        p = caught / np.maximum(alive, 1)
        variances = [float((p * (1 - p))[block.window].sum()) for block in blocks]
        rows += [_row(block, variance) for block, variance in zip(blocks, variances, strict=True) if variance > 1e-9]
    reason = "It needs animals that share their first and last capture, with three occasions between."
    short = "It needs three occasions in a period, and recaptures."
    return _summed(CAROTHERS, rows, short if closed else reason, "period")
