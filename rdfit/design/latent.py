"""A covariate that is hidden between captures (Langrock and King 2013): its own rates, and the grid of its values.

In each step, x' is normal with the mean `mean + memory (x - mean)` and the standard deviation `sd`.
"""

from dataclasses import dataclass, replace
from math import log, log2
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.expression import Expression
from rdfit.support.arrays import Array

SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384)  # of the grids that are tried in turn
LONGEST_STEP = 0.95  # of a first grid, in guessed sd. An even grid's error falls like exp(-(pi sd / step)^2)


class Drift(NamedTuple):
    mean: Any
    memory: Any
    sd: Any

    def over(self, steps: int) -> "Drift":
        """The same for several steps at once."""
        variance = (self.memory[..., None] ** (2 * np.arange(steps))).sum(axis=-1)
        return Drift(self.mean, self.memory**steps, self.sd * variance**0.5)

    def expected(self, before: Any) -> Any:
        return self.mean + self.memory * (before - self.mean)


def rate_names(column: str) -> Drift:
    return Drift(*(f"{column}_{part}" for part in Drift._fields))


@dataclass(frozen=True)
class Latent:
    column: str
    least: float  # of the measurements
    most: float
    spread: float  # their standard deviation
    guess: Drift
    floor: float = -np.inf  # formulas take a smaller value as this
    size: int = SIZES[0]

    @classmethod
    def of(cls, column: str, measured: Array, factors: list[Expression]) -> "Latent":
        """From the `[row, period]` measurements and the factors of the formulas, with a grid that should suffice."""
        values = measured[np.isfinite(measured)]
        latent = cls(column, float(values.min()), float(values.max()), float(values.std()), _guess(measured))
        lowest = {column: replace(latent, size=SIZES[-1]).nodes[:1]}
        transforms = [own for own in factors if list(own.names) == [column] and not own.learns]
        if not all(np.isfinite(own(lowest).astype(float)).all() for own in transforms):  # as a logarithm is not
            latent = replace(latent, floor=latent.least)
        grids = [replace(latent, size=size) for size in SIZES]
        return next((own for own in grids if np.diff(own.nodes)[0] < LONGEST_STEP * own.guess.sd), grids[-1])

    @property
    def nodes(self) -> Array:
        """A finer grid also reaches further beyond the measurements."""
        reach = self.spread * (2 + log2(self.size / SIZES[0]) / 2)
        return np.linspace(self.least - reach, self.most + reach, self.size)

    def finer(self) -> "Latent | None":
        return replace(self, size=SIZES[SIZES.index(self.size) + 1]) if self.size < SIZES[-1] else None

    def priors(self) -> Drift:
        """The mean and the standard deviation of each, on its link scale."""
        return Drift((self.guess.mean, 10 * self.spread), (0.0, 1.6), (log(self.spread), 1.5))


def _guess(measured: Array) -> Drift:
    """From each animal's successive measurements: those one period apart, if there are enough."""
    row, period = np.nonzero(np.isfinite(measured))
    values = measured[row, period]
    is_pair = np.diff(row) == 0
    is_next = is_pair & (np.diff(period) == 1)
    chosen = is_next if is_next.sum() >= 10 else is_pair
    before = values[:-1][chosen] - values.mean()
    after = values[1:][chosen] - values.mean()
    memory = float(np.clip(before @ after / max(before @ before, 1e-300), 0.05, 0.95))
    sd = float(np.sqrt(np.mean((after - memory * before) ** 2)))
    return Drift(float(values.mean()), memory, max(sd, 0.02 * float(values.std())))
