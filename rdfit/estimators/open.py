"""The Jolly-Seber estimators, in Seber's (1982) bias-corrected form."""

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.marray import MArray
from rdfit.data.views import captures_alone
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError


def jolly_seber(data: CaptureData) -> pd.DataFrame:
    """`M`, `N`, `phi`, `B` and `p` with their standard errors, for each group and period; NaN where there is none.

    `phi` is survival over the whole interval that starts in the period. A robust design is collapsed first.
    """
    if not isinstance(data, CaptureData) or data.n_periods < 3:
        raise DataError("The Jolly-Seber estimators need capture data with at least three periods.")
    data = captures_alone(data, "jolly_seber")
    if isinstance(data, Encounters) and contents(data).collapsed().has_gaps():
        raise DataError("The Jolly-Seber estimators need every period to be sampled. Fit JollySeber instead.")
    groups, counts = contents(data).strata()
    table = pd.concat(
        [pd.DataFrame({"time": data.period_labels, **estimates(own)}) for own in counts], ignore_index=True
    )
    notes = [np.where(table["phi"] > 1, "phi above 1", ""), np.where(table["B"] < 0, "B below 0", "")]
    table["note"] = [", ".join(filter(None, parts)) for parts in zip(*notes, strict=True)]
    return pd.concat([groups.loc[groups.index.repeat(data.n_periods)].reset_index(drop=True), table], axis=1)


@np.errstate(all="ignore")
def estimates(counts: MArray) -> dict[str, Array]:
    n, m, R, r, z = counts.caught, counts.marked, counts.released, counts.returned, counts.skipped

    def following(values: Array) -> Array:
        return np.append(values[1:], np.nan)

    M = np.where((R > 0) | (z == 0), m + (R + 1) * z / (r + 1), np.nan)
    M[-1] = np.nan
    N = np.where((M > 0) & (n > 0), np.maximum((n + 1) * M / (m + 1), n), np.nan)
    A, h = M - m + R, 1 / r - 1 / R
    phi = following(M) / A
    B = following(N) - phi * (N - n + R)
    unseen = np.where(m < M, (M - m) * h, 0.0)  # 0, not 0 times infinity, when no marked animal was missed
    var_M, Y = unseen * A, (N - n) * (N - M) / m
    var_N = N * (N - n) * (A * h / M + (N - M) / (N * m))
    var_phi = phi**2 * (following(var_M / M**2) + unseen / A) + phi * (1 - phi) / A
    var_B = B**2 * following(var_M / M**2) + unseen / A * (phi * R * (N - M) / M) ** 2 + following(Y) + phi**2 * Y
    var_B += (N - n) * (following(N) - B) * (N - M) * (1 - phi) / (N * A)
    p = m / M
    var_p = p**2 * (1 - p) ** 2 * (h + 1 / m + 1 / z)  # Pollock et al. (1990)
    M[0] = np.nan  # 0 by definition, not an estimate
    table = {}
    for name, value, variance in (
        ("M", M, var_M),
        ("N", N, var_N),
        ("phi", phi, var_phi),
        ("B", B, var_B),
        ("p", p, var_p),
    ):
        known = np.isfinite(value)
        table[name] = np.where(known, value, np.nan)
        table[f"{name}_se"] = np.where(known & np.isfinite(variance), np.sqrt(variance), np.nan)
    return table
