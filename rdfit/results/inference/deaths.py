"""The cells of the test of fit for known fates: the deaths of each group in each interval, and those expected."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.histories import CAUGHT
from rdfit.design.sample import strata
from rdfit.results.inference.at_risk import Fates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct, root

LEAST_EXPECTED = 1.0  # an interval that expects fewer deaths, or fewer survivors, is joined with others
LEAST_JOINED = 3.0  # until together they expect this many
MOST_DIRECTIONS = 6  # among the coefficients; with more, a sample of directions stands for all


class Deaths(NamedTuple):
    cells: pd.DataFrame  # as `expected_counts` gives them
    n_joins: int
    n_held: float  # how many parameters' worth of information the cells hold, if any were joined or pooled


def deaths_by_interval(solution: Solution, pooling: str) -> Deaths:
    """Thin intervals join the ones after them or, with `pooling="lump"`, one another."""
    fates = Fates(solution)
    group = strata(solution.design.catalogue)[1][fates.data.animal[fates.pieces.row]]
    first, cell = distinct([group, fates.interval])
    group, interval = group[first], fates.interval[first]
    counts = np.array([fates.counts(cell), fates.counts(cell, solution.theta)])
    pool = np.concatenate([_pools(counts[1][:, group == own], pooling) for own in np.unique(group)])
    start, pool = distinct([group, pool])
    observed, expected = ([np.bincount(pool, part) for part in own] for own in counts)
    end = np.zeros(len(start), int)
    np.maximum.at(end, pool, interval + 1)
    labels = solution.design.timeline.labels
    heads = pd.DataFrame(
        {"group": group[start], "part": "m-array", "last": interval[start], "period": -1, "state": CAUGHT}
    )
    outcomes = [f"dead {labels[t]}" for t in interval[start]], end.tolist()
    parts = [
        heads.assign(outcome=pd.Series(outcomes[side], dtype=object), observed=observed[side], expected=expected[side])
        for side in (1, 0)
    ]
    n_joins = len(pool) - len(start)
    n_held = (
        _information_held(fates, pool[cell], np.array(expected))
        if n_joins or solution.design.layout.incomplete
        else np.nan
    )
    return Deaths(pd.concat(parts).sort_index(kind="stable").reset_index(drop=True), n_joins, n_held)


def _pools(expected: Array, pooling: str) -> Array:
    """From one group's `[died or survived, interval]`, a number that is the same for the intervals that are joined."""
    is_thin = expected.min(axis=0) < LEAST_EXPECTED
    pools = np.arange(len(is_thin))
    if pooling == "lump":
        return np.where(is_thin, is_thin.argmax(), pools)
    start = 0
    while start < len(pools):
        enough = np.flatnonzero(expected[:, start:].cumsum(axis=1).min(axis=0) >= LEAST_JOINED)
        length = 1 if not is_thin[start] else enough[0] + 1 if len(enough) else len(pools) - start
        pools[start : start + length] = pools[start - 1] if is_thin[start] and start and not len(enough) else start
        start += length
    return pools


def _information_held(fates: Fates, cell: Array, expected: Array) -> float:
    """The trace of the cells' information times the coefficients' covariance (Chernoff and Lehmann 1954)."""
    solution = fates.solution
    spread = root(solution.curvature.covariance)
    count = min(spread.shape[1], MOST_DIRECTIONS)
    if not count:
        return 0.0
    directions = spread @ np.linalg.qr(np.random.default_rng(0).normal(size=(spread.shape[1], count)))[0]
    changes = np.array([fates.counts(cell, solution.theta + 1e-3 * own) - expected for own in directions.T]) / 1e-3
    return float((changes**2 / np.where(expected > 0, expected, np.inf)).sum() * spread.shape[1] / count)
