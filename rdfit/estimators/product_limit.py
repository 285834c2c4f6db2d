"""The survival curve of tracked animals, without a model (Kaplan and Meier 1958; Pollock et al. 1989)."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.contents import Histories, contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, FOUND_DEAD
from rdfit.data.schemes import Tracked
from rdfit.data.tracking import Spans, Tracking, ragged
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import DataError, unknown

NEGLIGIBLE = 0.01  # of a death
MOST_ROUNDS, SETTLED = 5000, 1e-9


def kaplan_meier(data: Encounters, *, by: str | Sequence[str] | None = None, level: float = 0.95) -> pd.DataFrame:
    """Survival since the first animal of each group was at risk, with staggered entry.

    There is a row for the end of each period, and for each time of death within one. `time` names the period, and
    `elapsed` counts from the first period's start. The error is Greenwood's, and the limits are on the log-log scale.
    Where a death is known only to lie between two checks, and other animals were checked in between, it is shared out
    in proportion to the curve's own fall (Turnbull 1976), and the error is from the information.
    After a time with nobody at risk, there is no estimate.

    Args:
        data: Checks, deployments, or the live-dead pairs of known fates.
        by: The columns whose levels each get a curve. By default, the groups.
        level: The limits' confidence.
    """
    if not isinstance(data, Encounters) or data.coding != fates.LIVE_DEAD:
        raise DataError("kaplan_meier needs known fates: checks, deployments, or pairs read with coding='live-dead'.")
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    Tracked().view(data, "kaplan_meier")
    held = contents(data)
    names = held.complete_groups if by is None else [by] if isinstance(by, str) else list(by)
    names = list(dict.fromkeys([*names, *held.timeline.site_columns([], of_intervals=True)]))
    for name in names:
        if name not in held.covariates or name in held.origin.faults:
            raise DataError(held.origin.faults.get(name) or unknown("column for by", name, held.covariates))
        fates.refuse_rows(held.origin.where, {f"{name!r} is missing.": held.factor(name)[0] < 0})
    tracking = held.tracking or Tracking.of_whole_intervals(
        held.codes[:, :-1] == CAUGHT, held.codes[:, 1:] == FOUND_DEAD
    )
    first, kind = distinct([np.zeros(len(held.freq), int), *(held.factor(name)[0] for name in names)])
    curves = []
    for number, row in enumerate(first):
        spans = tracking.spans.take(kind[tracking.spans.row] == number)
        curve = _curve(spans, held.freq[spans.row], knows_the_day=tracking.cuts is not None, level=level)
        labels = held.covariates[names].iloc[[row] * len(curve)].reset_index(drop=True)
        curves.append(pd.concat([labels, _when(held, row, curve.pop("end").to_numpy()), curve], axis=1))
    return pd.concat(curves, ignore_index=True)


def first_at_risk(data: Encounters) -> float:
    """The time since the study began at which a curve of these animals starts."""
    held = contents(data)
    start = held.tracking.spans.start.min() if held.tracking else held.caught().argmax(axis=1).min()
    return float(_when(held, 0, np.array([start]))["elapsed"].iloc[0])


def _when(held: Histories, row: int, end: Array) -> pd.DataFrame:
    clock = held.timeline.clock
    times = clock.time_at_periods[clock.rows(held.site_of_rows()[[row]])[0]]
    labels = [held.timeline.labels[period] for period in np.ceil(end).astype(int) - 1]
    return pd.DataFrame({"time": labels, "elapsed": np.interp(end, np.arange(len(times)), times)})


@np.errstate(all="ignore")
def _curve(spans: Spans, weight: Array, *, knows_the_day: bool, level: float) -> pd.DataFrame:
    """S is the product of 1 - d / n over the pieces between all the times at which anything happened."""
    period_ends = np.arange(np.floor(spans.start.min()) + 1, spans.end.max())
    times = np.unique(np.concatenate([spans.start, spans.end, period_ends]))
    first, after = np.searchsorted(times, spans.start), np.searchsorted(times, spans.end)
    window = np.where(spans.died, after - 1 if knows_the_day else first, after)
    survivors = np.cumsum(np.bincount(first, weight, len(times)) - np.bincount(window, weight, len(times)))[:-1].round(
        9
    )
    deaths, dying = _shared_out(window[spans.died], after[spans.died], weight[spans.died], survivors)
    at_risk = survivors + dying
    survival = np.cumprod(1 - deaths / at_risk)
    survival = np.where(np.logical_or.accumulate(survival == 0), 0.0, survival)
    variance_of_log = np.cumsum(deaths / (at_risk * (at_risk - deaths)))
    if (after - window)[spans.died].max(initial=1) > 1:
        windows = window[spans.died], after[spans.died], weight[spans.died]
        variance_of_log = _variance_by_information(deaths, at_risk, *windows)
    spread = np.exp(NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance_of_log) / -np.log(survival))
    is_inside = (survival > 0) & (survival < 1)
    is_shown = (deaths > 1e-6) | (times[1:] % 1 == 0) | (times[1:] == times[-1])
    return pd.DataFrame(
        {
            "end": times[1:],
            "at_risk": at_risk,
            "deaths": deaths,
            "estimate": survival,
            "se": np.where(is_inside, survival * np.sqrt(variance_of_log), np.nan),
            "lower": np.where(is_inside, survival**spread, np.nan),
            "upper": np.where(is_inside, survival ** (1 / spread), np.nan),
            "status": np.select([is_inside, np.isnan(survival)], ["ok", "not identifiable"], "boundary"),
        }
    )[is_shown].reset_index(drop=True)


def _variance_by_information(deaths: Array, at_risk: Array, first: Array, after: Array, weight: Array) -> Array:
    """Of log S after each piece, where the piece of a death is not known. If all are known, it is Greenwood's.

    The parameters are the total hazards H up to each piece with deaths. A window gives log(1 - exp(H1 - H2)).
    """
    from scipy.sparse import coo_array

    has_deaths = deaths > NEGLIGIBLE
    n_before = np.append(0, has_deaths.cumsum())
    hazard = np.append(0.0, -np.log1p(-(deaths / at_risk)[has_deaths].clip(max=1 - 1e-9)).cumsum())
    ends = np.array([n_before[first], n_before[after]])
    ends, weight = ends[:, ends[0] < ends[1]], weight[ends[0] < ends[1]]
    survives = np.exp(hazard[ends[0]] - hazard[ends[1]])
    rows, signs = np.tile(np.arange(len(weight)), 2), np.repeat([-1.0, 1.0], len(weight))
    root = np.tile(np.sqrt(weight * survives) / (1 - survives), 2)
    slopes = coo_array((signs * root, (rows, ends.ravel())), shape=(len(weight), len(hazard))).tocsr()
    information = (slopes.T @ slopes).toarray()[1:, 1:]
    return np.append(0.0, np.diag(np.linalg.pinv(information, hermitian=True)))[n_before[1:]]


def _shared_out(first: Array, after: Array, weight: Array, survivors: Array) -> tuple[Array, Array]:
    """For each piece: the deaths in it, and the animals alive at its start that die before their window ends."""
    n_pieces = len(survivors)
    if not len(first):
        return np.zeros(n_pieces), np.zeros(n_pieces)
    different, same = distinct([first, after])
    first, after, weight = first[different], after[different], np.bincount(same, weight)
    window, place = ragged(after - first)
    piece = first[window] + place
    share = 1 / (after - first)[window]
    deaths: Array = np.zeros(n_pieces)
    for _ in range(MOST_ROUNDS):
        before, deaths = deaths, np.bincount(piece, weight[window] * share, n_pieces)
        earlier = share.cumsum() - share
        dying = np.bincount(piece, weight[window] * (1 - earlier + earlier[place == 0][window]), n_pieces).clip(deaths)
        if np.abs(deaths - before).max() < SETTLED * weight.sum():
            break
        risk = (deaths / (survivors + dying).clip(1e-300)).clip(max=1 - 1e-15)
        log_survival = np.append(0.0, np.log1p(-risk).cumsum())
        fall = np.exp(log_survival[piece] - log_survival[first[window]]) * risk[piece]
        share = fall / np.bincount(window, fall)[window]
    return deaths.round(9), dying.round(9)
