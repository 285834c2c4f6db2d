"""The test that some rows of a table are mixtures of others (Yantis et al. 1991; Pradel et al. 2003)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.diagnostics.contingency import Scored, Table
from rdfit.support.arrays import Array

STARTS, MOST_CYCLES = 12, 2000
ROUGHLY, FINELY = 1e-4, 1e-9  # the last gain of all the starts, and then of the best


@dataclass(frozen=True)
class Fitted(Table):
    """A table whose expected counts come from a fit."""

    fitted: Array

    @cached_property
    def expected(self) -> Array:
        return self.fitted


def mixture_test(table: Table, n_bases: int) -> Scored:
    """Pearson's statistic. The last `n_bases` rows are the bases."""
    df = (len(table.rows) - n_bases) * (len(table.columns) - n_bases)
    if df <= 0 or not table.observed.any(axis=1).all() or not table.observed.any(axis=0).all():
        return Scored(table, 0.0, 0, "empty")
    expected = _fit(table.observed, n_bases) * table.observed.sum(axis=1, keepdims=True)
    statistic = ((table.observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    return Scored(Fitted(table.where, table.observed, table.rows, table.columns, expected), statistic, df, "mixture")


def _fit(observed: Array, n_bases: int) -> Array:
    """Every row's probabilities, by joint maximum likelihood: EM from several starts at once.

    A point is `[start, parameter]`, with the bases' probabilities and then the mixtures' weights. EM alone is slow, so
    each two steps are extrapolated (Varadhan and Roland 2008), on the square roots so that nothing turns negative.
    """
    mixed, own = observed[:-n_bases], observed[-n_bases:]

    def unpacked(x: Array) -> list[Array]:
        parts = x[:, : own.size].reshape(-1, *own.shape), x[:, own.size :].reshape(-1, len(mixed), n_bases)
        return [part / part.sum(axis=2, keepdims=True) + 1e-100 for part in parts]

    def step(x: Array) -> tuple[Array, Array]:
        """The next point, and the log-likelihood at this one."""
        bases, weights = unpacked(x)
        fitted = weights @ bases
        ratio = mixed / fitted
        counts = own + bases * (weights.swapaxes(1, 2) @ ratio), weights * (ratio @ bases.swapaxes(1, 2))
        loglik = (own * np.log(bases)).sum(axis=(1, 2)) + (mixed * np.log(fitted)).sum(axis=(1, 2))
        return np.hstack([(part / part.sum(axis=2, keepdims=True)).reshape(len(x), -1) for part in counts]), loglik

    guess = np.append(own + 0.5, np.ones(len(mixed) * n_bases))
    scatter = np.linspace(0, 2, STARTS)[:, None] * np.random.default_rng(0).standard_normal((STARTS, len(guess)))

    def climb(x: Array, tolerance: float) -> Array:
        """The best of some points, once none gains that much in a cycle."""
        x, best = step(x)
        for _ in range(MOST_CYCLES):
            once = step(x)[0]
            twice, plain = step(once)
            root = np.sqrt(x)
            change = np.sqrt(once) - root
            bend = np.sqrt(twice) - root - 2 * change
            length = np.sqrt((change**2).sum(axis=1) / ((bend**2).sum(axis=1) + 1e-30)).clip(1, 1000)[:, None]
            leap, reached = step((root + 2 * length * change + length**2 * bend) ** 2 + 1e-30)
            x = np.where((reached > plain)[:, None], leap, twice)
            gain = np.maximum(reached, plain) - best
            best = best + gain
            if gain.max() < tolerance:
                break
        return x[[best.argmax()]]

    bases, weights = (part[0] for part in unpacked(climb(climb(guess * np.exp(scatter), ROUGHLY), FINELY)))
    return np.vstack([weights @ bases, bases])
