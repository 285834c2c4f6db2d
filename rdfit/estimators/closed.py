"""The size of a closed population, from capture frequencies."""

import warnings
from dataclasses import dataclass
from math import comb, exp, factorial, log1p, sqrt
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, UNSAMPLED
from rdfit.data.views import captures_alone
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, RdfitWarning
from rdfit.support.text import Block, Readable, bullets


@dataclass(frozen=True, repr=False)
class Estimate(Readable):
    """An estimate of abundance, with a log-normal 95% interval that stays above the number `caught`."""

    method: str
    estimate: float
    se: float
    caught: float
    notes: tuple[str, ...] = ()

    def _limit(self, sign: int) -> float:
        missed = self.estimate - self.caught
        return self.caught + (
            missed * exp(sign * 1.96 * sqrt(log1p((self.se / missed) ** 2))) if missed > 1e-9 else 0.0
        )

    @property
    def lower(self) -> float:
        return self._limit(-1)

    @property
    def upper(self) -> float:
        return self._limit(1)

    def _blocks(self) -> list[Block]:
        line = f"{self.method}: N = {self.estimate:.2f}, SE {self.se:.2f}, 95% CI {self.lower:.1f}-{self.upper:.1f}"
        return [line, bullets("Notes", self.notes)]


def closed_captures(data: CaptureData) -> tuple[Array, Array, float]:
    """`[row, occasion]` captures and counts of the animals that were there throughout, and the number lost.

    As in Otis et al. (1978), animals lost before the last occasion are set aside and added to the estimate.
    """
    if not isinstance(data, Encounters) or contents(data).timeline.is_robust:
        raise DataError("A population is closed only within a primary period. Give data.session(i).")
    data = captures_alone(data, "This estimator")
    codes = contents(data).codes
    held = ~(codes == UNSAMPLED).all(axis=0)
    if (codes[:, held] == UNSAMPLED).any():
        raise DataError("This estimator needs every animal to be sampled on the same occasions. Fit Closed instead.")
    caught = codes[:, held] == CAUGHT
    early = (data.freq < 0) & ~caught[:, -1]
    if caught.shape[1] < 2 or early.all():
        raise DataError("This estimator needs two or more occasions, and animals that were released.")
    return caught[~early], np.abs(data.freq[~early]), float(-data.freq[early].sum())


def _frequencies(given: Any) -> tuple[Array, float]:
    if isinstance(given, CaptureData):
        caught, weight, lost = closed_captures(given)
        return np.bincount(caught.sum(axis=1), weight, caught.shape[1] + 1)[1:], lost
    try:
        f = np.array(given, float)
    except (TypeError, ValueError):
        f = np.array(np.nan)
    if f.ndim != 1 or len(f) < 2 or not (np.isfinite(f) & (f >= 0)).all() or not f.any():
        raise DataError(
            "Give closed data, or the numbers of animals caught 1, 2, ... k times, one for each of k occasions."
        )
    return f, 0.0


def result(method: str, size: float, variance: float, caught: float, lost: float, *notes: str) -> Estimate:
    notes += (f"{lost:g} animals lost on capture were set aside, and added to the estimate.",) if lost else ()
    return Estimate(method, float(size + lost), sqrt(max(variance, 0.0)), float(caught + lost), notes)


def lincoln_petersen(data: Any, n2: float | None = None, m2: float | None = None) -> Estimate:
    """Chapman's form, from data of two occasions, or as `lincoln_petersen(n1, n2, m2)`."""
    lost, n1 = 0.0, data
    if isinstance(data, CaptureData):
        caught, weight, lost = closed_captures(data)
        if caught.shape[1] != 2:
            raise DataError(f"Lincoln-Petersen takes two occasions, not {caught.shape[1]}. Fit Closed(p='~time').")
        (n1, n2), m2 = weight @ caught, float(weight @ caught.all(axis=1))
    if n2 is None or m2 is None or not 0 <= m2 <= min(n1, n2) < np.inf:
        raise DataError("Give the two catches and the number in both: lincoln_petersen(n1, n2, m2), with m2 the least.")
    variance = (n1 + 1) * (n2 + 1) * (n1 - m2) * (n2 - m2) / ((m2 + 1) ** 2 * (m2 + 2))
    notes = ["With fewer than 7 recaptures the estimate tends to be too low."] if m2 < 7 else []
    return result("Lincoln-Petersen", (n1 + 1) * (n2 + 1) / (m2 + 1) - 1, variance, n1 + n2 - m2, lost, *notes)


def chao(f: Any) -> Estimate:
    """Chao's (1987) lower bound under heterogeneity, from closed data or the numbers caught 1, 2, ... times."""
    counts, lost = _frequencies(f)
    caught, (f1, f2) = counts.sum(), counts[:2]
    if f2 > 0:
        g = f1 / f2
        return result("Chao's Mh", caught + f1 * g / 2, f2 * (g**4 / 4 + g**3 + g**2 / 2), caught, lost)
    size = caught + max(f1 * (f1 - 1) / 2, 0.0)
    variance = f1 * (f1 - 1) / 2 + f1 * (2 * f1 - 1) ** 2 / 4 - f1**4 / (4 * size)
    return result(
        "Chao's Mh", size, variance, caught, lost, "No animal was caught twice: this is the bias-corrected form."
    )


def jackknife(f: Any) -> Estimate:
    """Burnham and Overton's (1978) interpolated jackknife. `f` is closed data, or has an entry for each occasion."""
    from scipy.special import chndtr

    counts, lost = _frequencies(f)
    k, caught = len(counts), counts.sum()
    a = np.array([[_coefficient(h, i, k) for i in range(1, k + 1)] for h in range(1, min(5, k) + 1)])
    sizes = a @ counts
    steps, spreads = np.diff(sizes), np.diff(a, axis=0) ** 2 @ counts
    spreads = caught / max(caught - 1, 1e-9) * (spreads - steps**2 / caught)
    tests = np.append(
        np.where(spreads > 1e-12, steps**2 / np.maximum(spreads, 1e-12), np.where(abs(steps) > 1e-9, 1e6, 0)), 0.0
    )
    order = int(np.argmax(tests < 3.84))
    before = (sizes[order - 1], tests[order - 1]) if order else (caught, sizes[0] * counts[0] / (sizes[0] - counts[0]))
    size, notes = sizes[order], []
    if before[1] > 3.84:
        size = before[0] + (before[1] - 3.84) / (before[1] - tests[order]) * (sizes[order] - before[0])
    if size < caught:
        size, notes = sizes[0], ["The chosen order gives fewer animals than were caught, so this is the first order."]
        warnings.warn(notes[0], RdfitWarning, stacklevel=2)
    accept = np.append(chndtr(3.8415, 1, np.maximum(tests[:-1] - 1, 0)), 1.0)
    weights = accept * np.cumprod(np.append(1.0, 1 - accept[:-1]))
    variance = weights @ (a**2 @ counts - sizes + (sizes - weights @ sizes) ** 2)
    return result("Jackknife", size, variance, caught, lost, *notes)


def _coefficient(h: int, i: int, k: int) -> float:
    terms = ((-1) ** j * comb(h, j) * (k - j) ** h * comb(j, i) / comb(k, i) for j in range(i, h + 1))
    return 1 - sum(terms) / factorial(h)


def chao_th(data: Any, n: Any = None) -> Estimate:
    """The sample-coverage estimator for Mth of Chao, Lee and Jeng (1992), with coverage 1 - f1 / captures.

    Give closed data, or capture frequencies and the catch `n` on each occasion (by default, equal catches).
    """
    counts, lost = _frequencies(data)
    times = np.arange(1, len(counts) + 1)
    if isinstance(data, CaptureData):
        caught, weight, _ = closed_captures(data)
        n = weight @ caught
    catches = np.ones(len(counts)) if n is None else np.array(n, float)
    if n is not None and (catches.shape != counts.shape or not np.isclose(catches.sum(), times @ counts)):
        raise DataError(f"n must give the catch on each of {len(counts)} occasions, {times @ counts:g} in all.")
    if not counts[1:].any():
        raise DataError("There are no recaptures, so abundance has no upper limit.")
    pairs = 1 - np.square(catches / catches.sum()).sum()

    def estimate(f: Array) -> float:
        coverage = 1 - f[0] / (times @ f)
        spread = max(f.sum() / coverage * (times * (times - 1) @ f) / (pairs * (times @ f) ** 2) - 1, 0.0)
        return (f.sum() + f[0] * spread) / coverage

    size = estimate(counts)
    slope = np.array([estimate(counts + step) - estimate(counts - step) for step in 1e-5 * np.eye(len(counts))]) / 2e-5
    notes = ["The catches by occasion are unknown, and were taken as equal."] if n is None else []
    return result("Chao's Mth", size, slope**2 @ counts - (slope @ counts) ** 2 / size, counts.sum(), lost, *notes)
