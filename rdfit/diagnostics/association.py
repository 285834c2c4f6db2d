"""The test of positive association for heterogeneity in capture (Jeyam et al. 2018)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.diagnostics.result import TestResult, normal_tail
from rdfit.diagnostics.samples import Sample, closed_samples, is_closed, open_samples, test
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, listing, require_choice, require_count

NAME = "Test of positive association"
LEAST_ANIMALS = 30

Ranked = tuple[dict[str, Any], Array, Array, Array]  # where, the two shares' values, and the table of counts


@test(NAME)
def positive_association(
    data: CaptureData,
    occasion: Any = None,
    *,
    measure: str = "gamma",
    closed: bool | None = None,
    permutations: int = 0,
    seed: int = 0,
) -> TestResult:
    """Whether animals that were caught often before an occasion are also caught often after it.

    Args:
        data: Capture histories. A robust design is collapsed first, unless `closed`.
        occasion: A period's label or number, from 3 to k - 3. By default the global test, which splits each history
            at its middle and has the per-occasion tests as its components.
        measure: Goodman and Kruskal's `"gamma"`, or Kendall's `"tau"`.
        closed: Test within each primary period, on the occasions after an animal's first capture there.
            The default for data of one period.
        permutations: If above 0, the p-value comes from this many permutations, and needs no 30 animals.
        seed: For the permutations.
    """
    require_choice("measure", measure, ("gamma", "tau"))
    require_count("permutations", permutations, 0)

    def judge(tables: list[Ranked]) -> TestResult:
        return _judged(tables, measure, permutations, np.random.default_rng(seed))

    if is_closed(data, closed):
        if occasion is not None:
            raise ModelError("The closed form splits each history at its middle, so it takes no occasion.")
        tables = [table for sample in closed_samples(data) for table in _closed_tables(sample)]
        periods = dict.fromkeys(table[0]["period"] for table in tables if "period" in table[0])
        return replace(
            judge(tables), components={p: judge([t for t in tables if t[0]["period"] == p]) for p in periods}
        )
    samples = open_samples(data)
    labels = data.period_labels

    def at(label: Any) -> TestResult:
        return judge([ranked(sample, sample.labels.index(label)) for sample in samples if label in sample.labels])

    if occasion is not None:
        if occasion not in labels and occasion not in range(1, len(labels) + 1):
            raise ModelError(f"There is no occasion {occasion!r}. Choose from {listing(labels)}.")
        return at(occasion if occasion in labels else labels[int(occasion) - 1])
    each = {label: at(label) for label in labels[2:-3]}
    whole = judge([ranked(sample, (sample.first + sample.last) // 2) for sample in samples])
    rows = [part.table.assign(occasion=label) for label, part in {"global": whole, **each}.items()]
    return replace(whole, components=each, table=pd.concat(rows, ignore_index=True)[["occasion", *whole.table]])


def ranked(sample: Sample, split: Any, end: Array | None = None, rows: Any = True, least: int = 2) -> Ranked:
    """Animals by their share of captures after the first up to `split`, and after that but before `end`."""
    end = sample.last if end is None else end
    before = split - sample.first
    after = end - 1 - split
    own = np.flatnonzero(rows & (before >= least) & (after >= least))
    so_far = sample.running[own, np.broadcast_to(split, len(before))[own]]
    shares = (so_far - 1) / before[own], (sample.running[own, end[own] - 1] - so_far) / after[own]
    (past, i), (future, j) = (np.unique(share, return_inverse=True) for share in shares)
    counts = np.bincount(i * len(future) + j, sample.weight[own], len(past) * len(future))
    return sample.where, past, future, counts.reshape(len(past), len(future)).astype(float)


def _closed_tables(sample: Sample) -> list[Ranked]:
    """One for each occasion of first capture, so that neither time nor a trap response can pass for association."""
    end = np.full(len(sample.first), sample.k)
    kept = (sample.freq > 0) | (sample.last == sample.k - 1)
    return [ranked(sample, (j + sample.k) // 2, end, kept & (sample.first == j), 1) for j in range(sample.k - 2)]


def _pairs(counts: Array) -> tuple[Array, Array]:
    """For each cell of `[..., past, future]`, the animals that are concordant and discordant with it."""

    def corner(rows: int, columns: int) -> Array:
        flipped = counts[..., ::rows, ::columns]
        below = flipped.cumsum(axis=-2) - flipped
        return (below.cumsum(axis=-1) - below)[..., ::rows, ::columns]

    return corner(1, 1) + corner(-1, -1), corner(1, -1) + corner(-1, 1)


def _excess(counts: Array) -> Array:
    """C - D."""
    return (counts * np.subtract(*_pairs(counts))).sum(axis=(-2, -1)) / 2


def _moments(counts: Array, measure: str) -> tuple[float, float, float, float]:
    """Animals, C - D, its variance, and the divisor that turns it into the measure."""
    n = counts.sum()
    (same, opposite) = _pairs(counts)
    excess = float(_excess(counts))
    if measure == "gamma":  # the variance of Brown and Benedetti (1977)
        return (
            n,
            excess,
            (counts * (same - opposite) ** 2).sum() - 4 * excess**2 / n,
            (counts * (same + opposite)).sum() / 2,
        )
    margins = counts.sum(axis=1), counts.sum(axis=0)
    pairs = [n * (n - 1) - t @ (t - 1) for t in margins]
    triples = [n * (n - 1) * (n - 2) - t @ ((t - 1) * (t - 2)) for t in margins]
    variance = np.prod(triples) / (9 * n * (n - 1) * max(n - 2, 1)) + np.prod(pairs) / (2 * n * (n - 1))
    return n, excess, variance, np.sqrt(np.prod(pairs)) / 2


def _judged(tables: list[Ranked], measure: str, permutations: int, rng: np.random.Generator) -> TestResult:
    usable = [counts for *_, counts in tables if counts.sum() > 1]
    n, excess, variance, pairs = np.array([_moments(counts, measure) for counts in usable]).reshape(-1, 4).sum(axis=0)
    table = pd.DataFrame({"animals": [n], measure: np.nan, "statistic": np.nan, "p_value": np.nan})
    if n < (2 if permutations else LEAST_ANIMALS):
        hint = " Pass permutations=9999 for a test that needs fewer." if n > 1 else ""
        reason = f"Only {n:g} animals have enough occasions before and after the split; it needs {LEAST_ANIMALS}.{hint}"
        return TestResult(NAME, reason=reason, table=table)
    if pairs <= 0 or (variance <= 1e-9 and not permutations):
        return TestResult(
            NAME, reason="The animals' shares of captures hardly vary, so there is no variance.", table=table
        )
    z = float(excess / np.sqrt(variance if variance > 1e-9 else sum(_moments(c, "tau")[2] for c in usable)))
    p_value = _permuted(usable, excess, permutations, rng) if permutations else normal_tail(z)
    table = table.assign(**{measure: excess / pairs, "statistic": z, "p_value": p_value})
    notes = (f"The p-value is from {permutations} permutations.",) if permutations else ()
    return TestResult(
        NAME,
        z,
        None,
        p_value,
        signed=z,
        table=table,
        cells=pd.concat(map(_cells, tables), ignore_index=True),
        notes=notes,
    )


def _cells(table: Ranked) -> pd.DataFrame:
    where, past, future, counts = table
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1e-300)
    shares = {"before": np.repeat(past, len(future)), "after": np.tile(future, len(past))}
    return pd.DataFrame(where | shares | {"observed": counts.ravel(), "expected": expected.ravel()})


def _permuted(tables: list[Array], observed: float, count: int, rng: np.random.Generator) -> float:
    from scipy.stats import random_table

    if any((counts % 1).any() for counts in tables):
        raise ModelError("Permutations need whole animals, not expected counts.")
    margins = [(c.sum(axis=1).astype(int), c.sum(axis=0).astype(int)) for c in tables if min(c.shape) > 1]
    drawn = sum(_excess(random_table(*sums).rvs(count, random_state=rng)) for sums in margins)
    return (1 + int(np.sum(drawn >= observed - 1e-9))) / (1 + count)
