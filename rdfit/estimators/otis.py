"""Models Mt, Mb and Mbh of Otis et al. (1978), whose likelihood equations have one unknown each."""

from typing import Any

import numpy as np

from rdfit.diagnostics.result import chi_square_tail
from rdfit.estimators.closed import Estimate, closed_captures, result
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

ACCEPTED = 0.2  # the generalised removal method takes the first model whose goodness of fit has a p-value above this


def mt(data: Any) -> Estimate:
    """Darroch's (1958) estimator: the N at which 1 - D/N equals the product of 1 - n_j/N, for D animals caught."""
    from scipy.optimize import brentq

    caught, weight, lost = closed_captures(data)
    catches, different = weight @ caught, weight.sum()
    if catches.sum() <= different * (1 + 1e-12):
        raise DataError("There are no recaptures, so abundance has no upper limit.")
    if catches.max() >= different * (1 - 1e-12):  # every animal was caught on one occasion
        return result("Mt", different, 0.0, different, lost)

    def excess(p_star: float) -> float:
        return -np.expm1(np.log1p(-catches * p_star / different).sum()) / p_star - 1

    size = different / brentq(excess, 1e-12, 1.0, xtol=1e-15)
    q = 1 - catches / size
    return result("Mt", size, size / (1 / q.prod() + len(q) - 1 - (1 / q).sum()), different, lost)


def mb(data: Any) -> Estimate:
    """Zippin's (1956) estimator, from the decline of first captures."""
    new, lost = _first_captures(data)
    if (fitted := _removal(new)) is None:
        raise DataError("First captures do not decline, so Mb gives no estimate.")
    return result("Mb", fitted[0], fitted[1], new.sum(), lost)


def mbh(data: Any) -> Estimate:
    """The generalised removal method: Mb, after setting aside as few of the first occasions as make it fit."""
    new, lost = _first_captures(data)
    if len(new) < 3:
        raise DataError("Mbh needs at least three occasions.")
    fits = {aside: fitted for aside in range(len(new) - 2) if (fitted := _removal(new[aside:]))}
    if not fits:
        raise DataError("First captures do not decline, so Mbh gives no estimate.")
    aside = next((n for n, fitted in fits.items() if fitted[2] > ACCEPTED), max(fits, key=lambda n: fits[n][2]))
    return result("Mbh", new[:aside].sum() + fits[aside][0], fits[aside][1], new.sum(), lost)


def _first_captures(data: Any) -> tuple[Array, float]:
    caught, weight, lost = closed_captures(data)
    return np.bincount(caught.argmax(axis=1), weight, caught.shape[1]), lost


def _removal(new: Array) -> tuple[float, float, float] | None:
    """N, its variance and the p-value of the fit, if each occasion takes the same share of the unmarked animals."""
    from scipy.optimize import brentq

    k, total, waits = len(new), new.sum(), np.arange(len(new))
    if not total or (mean_wait := waits @ new / total) >= (k - 1) / 2 * (1 - 1e-9):
        return None
    if not mean_wait:
        return total, 0.0, 1.0
    q = brentq(lambda q: waits @ q**waits / (q**waits).sum() - mean_wait, 0.0, 1.0, xtol=1e-15)
    p_star = 1 - q**k
    size, expected = total / p_star, total / p_star * (1 - q) * q**waits
    variance = size * p_star * q**k / (p_star**2 - (k * (1 - q)) ** 2 * q ** (k - 1))
    return size, variance, chi_square_tail(((new - expected) ** 2 / expected).sum(), k - 2) if k > 2 else 1.0
