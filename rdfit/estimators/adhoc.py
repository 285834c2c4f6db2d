"""The ad hoc estimators of random temporary emigration: Eqs. 5, 9 and 11 of Kendall et al. (1997)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.marray import MArray
from rdfit.data.summary import RobustSummary
from rdfit.data.views import some_rows
from rdfit.estimators import closed as estimators
from rdfit.estimators import otis
from rdfit.estimators.open import estimates
from rdfit.support.errors import DataError, ModelError, listing, require_choice

CLOSED: dict[str, Callable[[Any], estimators.Estimate]] = {
    "lincoln_petersen": estimators.lincoln_petersen,
    "jackknife": estimators.jackknife,
    "chao": estimators.chao,
    "chao_th": estimators.chao_th,
    "mt": otis.mt,
    "mb": otis.mb,
    "mbh": otis.mbh,
}
BY_FREQUENCY = ("jackknife", "chao", "chao_th")  # the others need to know on which occasions an animal was caught
CHOOSE = (
    "Eqs. 9 and 11 need a closed estimator that suits the animals. Pass closed='jackknife', as in the paper, if they "
    "differ in catchability; if they do not, it makes gamma far too low, so pass closed='mt'."
)
Frequencies = Mapping[tuple[int, int], Sequence[float]]
Factor = tuple[float, float]  # a value and its standard error


def emigration(
    data: CaptureData,
    equation: int = 5,
    *,
    closed: str | Mapping[int, str] | None = None,
    frequencies: Frequencies | None = None,
) -> pd.DataFrame:
    """gamma for each group and each period from 2 to k - 1. A negative value is reported as it is.

    Args:
        data: A robust design.
        equation: 5 compares open and closed capture probabilities; 9 uses closed estimates of the marked animals
            alone, and suits heterogeneity; 11 uses one of those and Jolly-Seber survival.
        closed: `"lincoln_petersen"`; `"mt"`, `"mb"` or `"mbh"`; `"jackknife"`, `"chao"` or `"chao_th"`; or a
            dictionary of these by period, from 1. The default is Lincoln-Petersen for two occasions. For more, it is
            Mt in Eq. 5. Eqs. 9 and 11 then need a choice, and take the jackknife where a dictionary makes none.
        frequencies: For Eqs. 9 and 11 on a summary: of the animals released in h, how many were caught 1, 2, ...
            times in i, by `(h, i)`. The voles of `rdfit.datasets` come with those of Table 9.
    """
    require_choice("equation", equation, (5, 9, 11))
    if not isinstance(data, CaptureData) or not contents(data).timeline.is_robust or data.n_periods < 3:
        raise DataError("These estimators need a robust design of at least three primary periods.")
    chosen = _by_period(closed, data.n_periods)
    by_frequency = all(name in BY_FREQUENCY for name in chosen.values())
    if frequencies is not None and (equation == 5 or data.groups):
        raise ModelError("frequencies= applies to equations 9 and 11, for data without groups.")
    if frequencies is not None and not by_frequency:
        raise ModelError(f"frequencies= suits only the closed estimators {listing(BY_FREQUENCY)}.")
    if frequencies is None and equation != 5 and by_frequency and isinstance(data, RobustSummary):
        frequencies = contents(data).frequencies
    if equation == 9 and frequencies is None and not isinstance(data, Encounters):
        raise DataError("Eq. 9 needs whole capture histories, or their frequencies=, which a summary lacks.")
    if closed is None and equation != 5 and (frequencies is not None or max(data.secondary) > 2):
        raise ModelError(CHOOSE)
    groups, counts = contents(data).strata()
    rows = []
    for g, own in enumerate(counts):
        part = some_rows(data, contents(data).stratum()[1] == g) if isinstance(data, Encounters) else data
        for period in range(2, data.n_periods):
            found = _row(_Closed(part, chosen, frequencies), own, equation, period)
            rows.append({**groups.iloc[g].to_dict(), "time": data.period_labels[period - 1], **found})
    return pd.DataFrame(rows)


def _by_period(closed: str | Mapping[int, str] | None, n_periods: int) -> dict[int, str]:
    periods = range(1, n_periods + 1)
    given = dict(closed) if isinstance(closed, Mapping) else dict.fromkeys(periods, closed) if closed else {}
    for period, name in given.items():
        require_choice("period in closed, counted from 1:", period, periods)
        require_choice("closed estimator", str(name).lower(), CLOSED)
    return {period: name.lower() for period, name in given.items()}


class _Closed:
    """Closed-model estimates within a period, of all animals or of those released in an earlier one."""

    def __init__(self, data: Any, choice: Mapping[int, str], frequencies: Frequencies | None) -> None:
        self.data, self.choice, self.frequencies = data, choice, frequencies

    def size(self, period: int, released_in: int | None = None) -> Factor:
        sample = self._sample(period, released_in)
        usual = "mt" if released_in is None else "jackknife"
        usual = "lincoln_petersen" if self.frequencies is None and sample.n_occasions == 2 else usual
        found = CLOSED[self.choice.get(period, usual)](sample)
        return found.estimate, found.se

    def _sample(self, period: int, released_in: int | None) -> Any:
        if released_in is None:
            return self.data.session(period)
        if self.frequencies is not None:
            if (released_in, period) not in self.frequencies:
                raise DataError(f"frequencies has no entry for ({released_in}, {period}).")
            return self.frequencies[released_in, period]
        if isinstance(self.data, Encounters):
            return some_rows(self.data, contents(self.data).caught()[:, released_in - 1]).session(period)
        cells = contents(self.data).patterns().dropna().query("last == @released_in and period == @period")
        return Encounters(cells["pattern"].tolist(), freq=cells["count"])


def _row(closed: _Closed, counts: MArray, equation: int, i: int) -> dict[str, Any]:
    """1 - gamma is a ratio of independent factors, so their squared CVs add (Eqs. 6, 10 and 12)."""
    js, released = estimates(counts), counts.released
    try:
        if equation == 5:
            size, n = closed.size(i), counts.caught[i - 1]
            above, below = [(js["p"][i - 1], js["p_se"][i - 1]), size], [(n, 0.0)]
        elif equation == 9:
            above = [closed.size(i, i - 1), closed.size(i + 1, i)]
            below = [closed.size(i + 1, i - 1), (released[i - 1], 0.0)]
        else:
            above, below = [closed.size(i, i - 1)], [(released[i - 2], 0.0), (js["phi"][i - 2], js["phi_se"][i - 2])]
    except DataError as error:
        return {"estimate": np.nan, "se": np.nan, "note": f"no estimate: {error}"}
    values, errors = np.array([*above, *below], float).T
    if not (values > 0).all():
        return {"estimate": np.nan, "se": np.nan, "note": "no estimate: too few recaptures"}
    ratio = values[: len(above)].prod() / values[len(above) :].prod()
    note = "negative: no sign of emigration" if ratio > 1 else ""
    return {"estimate": 1 - ratio, "se": ratio * np.linalg.norm(errors / values), "note": note}
