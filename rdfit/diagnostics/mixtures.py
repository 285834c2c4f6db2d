"""The test that some rows of a table are mixtures of others (Yantis et al. 1991; Pradel et al. 2003)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.diagnostics.contingency import Scored, Table
from rdfit.support.arrays import Array

STARTS = 12
MOST_CYCLES = 2000
ROUGHLY = 1e-4  # the last gain of each start
FINELY = 1e-9  # and then of the best
FEW_BASES = 4  # with up to this many, the published degrees of freedom keep the test's size
GIVEN_BACK = 2 / 3  # by simulation: a half rejects too often with 20 states, and a whole one understates c-hat
NO_ANIMAL = 0.01  # a weight that stands for fewer animals than this is 0


@dataclass(frozen=True)
class Fitted(Table):
    """A table whose expected counts come from a fit."""

    fitted: Array

    @cached_property
    def expected(self) -> Array:
        return self.fitted


def mixture_test(table: Table, n_bases: int) -> Scored:
    """Pearson's statistic. The last `n_bases` rows are the bases.

    A weight that stops at 0 fits less than a free one, and so gives part of a degree of freedom back. Among many bases
    a good share of the weights stop there, and without that allowance the test would reject nearly every study.
    """
    observed = table.observed
    df = (len(table.rows) - n_bases) * (len(table.columns) - n_bases)
    has_empty_line = not observed.any(axis=1).all() or not observed.any(axis=0).all()
    if df <= 0 or has_empty_line:
        return Scored(table, 0.0, 0, "empty")
    sizes = observed.sum(axis=1, keepdims=True)
    bases, weights = Mixtures(observed, n_bases).fit()
    expected = np.vstack([weights @ bases, bases]) * sizes
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    if n_bases > FEW_BASES:
        n_at_zero = (weights * sizes[:-n_bases] < NO_ANIMAL).sum()
        df += round(GIVEN_BACK * int(n_at_zero))
    return Scored(Fitted(table.where, observed, table.rows, table.columns, expected), statistic, df, "mixture")


class Mixtures:
    """Joint maximum likelihood, by EM from several starts at once.

    A point is `[start, parameter]`, with the bases' probabilities and then the mixtures' weights.
    """

    def __init__(self, observed: Array, n_bases: int) -> None:
        self.mixed = observed[:-n_bases]
        self.own = observed[-n_bases:]
        self.lengths = np.repeat([observed.shape[1], n_bases], [n_bases, len(self.mixed)])  # of each set of shares
        self.edges = self.lengths.cumsum() - self.lengths

    def fit(self) -> tuple[Array, Array]:
        """The bases' probabilities `[base, column]`, and the weights `[mixture, base]`."""
        guess = np.append(self.own + 0.5, np.ones(len(self.mixed) * len(self.own)))
        noise = np.random.default_rng(0).standard_normal((STARTS, len(guess)))
        starts = self._as_shares(guess * np.exp(np.linspace(0, 2, STARTS)[:, None] * noise))
        bases, weights = self._parts(self._climb(self._climb(starts, ROUGHLY), FINELY))
        return bases[0], weights[0]

    def _as_shares(self, x: Array) -> Array:
        return x / np.add.reduceat(x, self.edges, axis=1).repeat(self.lengths, axis=1) + 1e-100

    def _parts(self, x: Array) -> tuple[Array, Array]:
        bases = x[:, : self.own.size].reshape(-1, *self.own.shape)
        weights = x[:, self.own.size :].reshape(-1, len(self.mixed), len(self.own))
        return bases, weights

    def _loglik(self, x: Array) -> Array:
        bases, weights = self._parts(x)
        of_mixtures = np.log(weights @ bases).reshape(len(x), -1) @ self.mixed.ravel()
        return np.log(x[:, : self.own.size]) @ self.own.ravel() + of_mixtures

    def _step(self, x: Array) -> Array:
        bases, weights = self._parts(x)
        ratio = self.mixed / (weights @ bases)
        in_columns = self.own + bases * (weights.swapaxes(1, 2) @ ratio)
        in_bases = weights * (ratio @ bases.swapaxes(1, 2))
        return self._as_shares(np.concatenate([in_columns.reshape(len(x), -1), in_bases.reshape(len(x), -1)], axis=1))

    def _cycle(self, x: Array, loglik: Array) -> tuple[Array, Array]:
        """EM alone is slow, so two steps are extrapolated (Varadhan and Roland 2008), on roots that cannot be < 0."""
        once = self._step(x)
        twice = self._step(once)
        root = np.sqrt(x)
        change = np.sqrt(once) - root
        bend = np.sqrt(twice) - root - 2 * change
        squared_length = np.vecdot(change, change) / (np.vecdot(bend, bend) + 1e-30)
        length = np.sqrt(squared_length.clip(1, 1e6))[:, None]
        leap = self._step(self._as_shares((root + 2 * length * change + length**2 * bend) ** 2 + 1e-30))
        reached = self._loglik(leap)
        overshoots = ~(reached > loglik)
        if overshoots.any():
            leap[overshoots] = twice[overshoots]
            reached[overshoots] = self._loglik(twice[overshoots])
        return leap, reached

    def _climb(self, x: Array, tolerance: float) -> Array:
        """The best of some points, each followed until it gains less than `tolerance` in a cycle."""
        loglik = self._loglik(x)
        climbing = np.arange(len(x))
        for _ in range(MOST_CYCLES):
            before = loglik[climbing]
            x[climbing], loglik[climbing] = self._cycle(x[climbing], before)
            climbing = climbing[loglik[climbing] - before >= tolerance]
            if not len(climbing):
                break
        return x[[loglik.argmax()]]
