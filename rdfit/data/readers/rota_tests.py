"""Whether a column splits the days of capture far beyond chance, as sites that were trapped in turn do.

On one calendar, a level lacks captures on an occasion only by chance. Each such cell has a probability P0 of being
empty, and the surprise is the sum of -log P0 over those that are. Chernoff's bound judges that sum.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.readers import periods, traits
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.values import is_place
from rdfit.data.weather import days_of
from rdfit.support.arrays import Array, run_lengths

BEYOND_CHANCE = 1e-3  # a bound on the chance of a false alarm, for each column
FEW_LEVELS, MOST_LEVELS = 12, 1000
ONE_BOUT = 31  # days
MUCH_LATER = 0.1  # of an interval
MOST_CAPTURES, MOST_CELLS = 20_000, 1000  # which are ample to see whether animals keep to a level
LEAST_SHARE = 0.1  # of the captures, which the empty cells must lack if the column is a trait or has many levels


class Cells(NamedTuple):
    surprise: Array  # -log P0
    expected: Array  # captures
    is_empty: Array


def has_whole_nights(level: Array, occasion: Array) -> bool:
    """Whether nearly all the captures of each occasion have one level, as with a rota or the weather."""
    counts = _table(level + 1, occasion, (level.max() + 2, occasion.max() + 1))[1:]
    return bool(counts.max(axis=0, initial=0).sum() >= 0.9 * counts.sum())


def keep_to_levels(
    animal: Array, level: Array, occasion: Array, time: Array, is_of_the_night: bool, reading: Reading
) -> bool:
    """Whether animals come back under the same level more than under another, as they do at a site.

    A site and an observer can both be one for each night. But two nights of one observer share no more animals than any
    two that are as far apart. So pairs of nights with one level are compared with pairs with two that are no further
    apart, as by Mantel and Haenszel (1959). This holds even if marks repeat among the sites.
    """
    if not reading.days or time.max() < 10**5:  # not dates
        time = periods.period_of(reading, occasion) * 10**4 + occasion
    is_used = (level >= 0) & (animal % (len(animal) // MOST_CAPTURES + 1) == 0)
    rows = pd.DataFrame({"animal": animal, "time": time, "level": level})[is_used].drop_duplicates()
    cells = rows.groupby(["time", "level"]).size().iloc[:MOST_CELLS]
    if len(cells) < 3 or (is_of_the_night and _run_in_blocks(cells)):
        return False
    rows = rows[rows["time"] <= cells.index[-1][0]]
    pairs = rows.merge(rows, on="animal").query("time_x < time_y")
    at, of_cell = (cells.index.get_level_values(name).to_numpy() for name in ("time", "level"))
    first, second = np.nonzero(at[:, None] < at)
    lag, is_same = at[second] - at[first], of_cell[first] == of_cell[second]
    lags = np.unique(lag[~is_same])

    def by_stratum(lag: Array, is_same: Array, weights: Array | None = None) -> Array:
        """`[another level or the same, stratum]`. A pair that is closer than any with two levels has none."""
        place = is_same * (len(lags) + 1) + np.searchsorted(lags, lag, "right")
        return np.bincount(place, weights, 2 * len(lags) + 2).reshape(2, -1)[:, 1:]

    chances = by_stratum(lag, is_same, cells.to_numpy(float)[first] * cells.to_numpy()[second])
    shared = by_stratum(
        (pairs["time_y"] - pairs["time_x"]).to_numpy(), (pairs["level_x"] == pairs["level_y"]).to_numpy()
    )
    shared = shared * (chances > 0).all(axis=0)
    share = chances[1] / chances.sum(axis=0).clip(1)
    # Over the closest pairs, then with further ones too. Survival dilutes the evidence of those that are far apart.
    for_same, for_other = (shared[1] * (1 - share)).cumsum(), (shared[0] * share).cumsum()
    variance = (shared.sum(axis=0) * share * (1 - share)).cumsum()
    return bool(((for_same - for_other > 5 * np.sqrt(variance)) & (for_same > 1.2 * for_other)).any())


def _run_in_blocks(cells: pd.Series) -> bool:
    """Whether each level has one stretch of time, as a year has."""
    usual = cells.sort_values().reset_index().drop_duplicates("time", keep="last").sort_values("time")["level"]
    return len(run_lengths(usual.to_numpy())) == usual.nunique()


def as_captures(animal: Array, occasion: Array, reading: Reading) -> pd.DataFrame:
    period = periods.period_of(reading, occasion)
    is_one_bout = 0 < reading.unit * np.sum(reading.timing.get("intervals", 0)) <= ONE_BOUT
    block = 0 * period if is_one_bout and np.array_equal(period, occasion) else period
    captures = pd.DataFrame({"animal": animal, "occasion": occasion, "period": period, "block": block})
    return captures.drop_duplicates(["animal", "occasion"]).sort_values(["animal", "occasion"])


def splits(captures: pd.DataFrame, name: str, levels: Any, reading: Reading, *, by_period: bool = True) -> bool:
    captures = captures[captures["level"] >= 0]
    if not len(captures):
        return False
    kinds = [_between_periods(captures)] if by_period else []
    kinds += [_within_periods(captures)] if _nights_matter(captures, reading) else []
    is_trait = traits.is_trait(name, list(map(str, levels[:20]))) and not is_place(name)
    is_state = name == reading.given.state
    kinds += [_between_neighbours(captures)] if by_period and (is_state or is_place(name)) else []
    least = 0.0 if is_state or is_place(name) or (len(levels) <= FEW_LEVELS and not is_trait) else LEAST_SHARE
    if any(chance(own) < BEYOND_CHANCE and own.expected @ own.is_empty >= least * own.expected.sum() for own in kinds):
        return True
    return (
        by_period
        and (is_place(name) or not (is_trait or is_state))
        and not reading.has_reports
        and _joins_or_leaves(captures)
    )


def _joins_or_leaves(captures: pd.DataFrame) -> bool:
    """Whether a level yields no new animals before, or after, a time in which it yields many beside the others."""
    new = _keep_recruiting(captures, "period").drop_duplicates("animal")
    if not len(new):
        return False
    shape = captures["level"].max() + 1, captures["period"].max() + 1
    recruits, caught = (_table(rows["level"].to_numpy(), rows["period"].to_numpy(), shape) for rows in (new, captures))
    for counts, present in ((recruits, caught > 0), (recruits[:, ::-1], caught[:, ::-1] > 0)):
        first = present.argmax(axis=1)
        for level in np.flatnonzero((first > 0) & (counts.sum(axis=1) >= 10)):
            earlier = counts[present[:, : first[level]].any(axis=1)]
            visits = np.flatnonzero(present[level])[:2]
            n_own, n_others = counts[level, visits].sum(), earlier[:, visits].sum()
            share = (n_own - 2 * np.sqrt(n_own)) / (n_own + n_others + 1)
            surprise = -earlier[:, : first[level]].sum() * np.log1p(-max(share, 0))
            if (
                n_others >= max(n_own / 10, 5)
                and share >= LEAST_SHARE / 2
                and surprise > -np.log(BEYOND_CHANCE / shape[0]) + 3
            ):
                return True
    return False


def _nights_matter(captures: pd.DataFrame, reading: Reading) -> bool:
    """With reports, a period is one occasion. Levels still differ if one is visited much later than another."""
    if not reading.has_reports:
        return True
    if reading.middles is None or reading.middles.shape[1] < 2:
        return False
    day = pd.Series(np.array([days_of(label)[0] for label in reading.days])[captures["occasion"]], captures.index)
    lateness = (day - day.groupby(captures["period"]).transform("mean")).groupby(captures["level"]).mean()
    return bool(np.ptp(lateness) > MUCH_LATER * np.median(np.diff(reading.middles)))


def chance(cells: Cells) -> float:
    """Of so much surprise in all, or of the greatest one."""
    surprise = cells.surprise
    if not cells.is_empty.any():
        return 1.0
    tilt = np.linspace(0.05, 0.95, 19)[:, None]
    moments = np.log1p(np.exp((tilt - 1) * surprise) - np.exp(-surprise)).sum(axis=1)
    in_all = np.exp((moments - tilt[:, 0] * (surprise @ cells.is_empty)).min())
    return float(min(in_all, 10 * len(surprise) * np.exp(-surprise[cells.is_empty].max())))


def _keep_recruiting(captures: pd.DataFrame, time: str) -> pd.DataFrame:
    """A site yields new animals again and again. A brood or a cohort is marked once."""
    new = captures.drop_duplicates("animal")
    return captures[captures["level"].map(new.groupby("level")[time].nunique() > 1).to_numpy(bool)]


def _table(level: Array, time: Array, shape: tuple[int, int]) -> Array:
    return np.bincount(level * shape[1] + time, minlength=shape[0] * shape[1]).reshape(shape)


def _within_periods(captures: pd.DataFrame) -> Cells:
    """Given a level's captures in a period and each occasion's, P0 is hypergeometric."""
    captures, parts = _keep_recruiting(captures, "occasion"), [np.zeros((3, 0))]
    log_factorial = np.append(0.0, np.log(np.arange(1, len(captures) + 1)).cumsum())
    for _, block in captures.groupby("block"):
        level, occasion = (pd.factorize(block[name])[0] for name in ("level", "occasion"))
        counts = _table(level, occasion, (level.max() + 1, occasion.max() + 1))
        n, own, on_occasion = len(block), counts.sum(axis=1, keepdims=True), counts.sum(axis=0)
        can_be_empty = own + on_occasion <= n
        ways = log_factorial[n - own] + log_factorial[n - on_occasion]
        surprise = log_factorial[n] + log_factorial[(n - own - on_occasion) * can_be_empty] - ways
        parts.append(np.stack([surprise, own * on_occasion / n, counts == 0])[:, can_be_empty])
    surprise, expected, is_empty = np.hstack(parts)
    return Cells(surprise.clip(0), expected, is_empty > 0)


def _between_periods(captures: pd.DataFrame) -> Cells:
    """Marked animals that are known to be alive, or were just released, are caught at a rate for level and period."""
    seen = _keep_recruiting(captures, "period").drop_duplicates(["animal", "period"])
    if not len(seen):
        return Cells(np.zeros(0), np.zeros(0), np.zeros(0, bool))
    animal, level, period = (seen[name].to_numpy() for name in ("animal", "level", "period"))
    shape = level.max() + 1, captures["period"].max() + 2
    is_first, is_last = np.diff(animal, prepend=-1) != 0, np.diff(animal, append=-1) != 0
    follows = ~is_first & (np.diff(period, prepend=-1) == 1)

    def count(chosen: Array, later: int = 0) -> Array:
        return _table(level[chosen], period[chosen] + later, shape)

    between = (count(is_first & ~is_last, 1) - count(is_last & ~is_first)).cumsum(axis=1)
    exposed = (between + count(is_last & follows) + count(is_last, 1))[:, :-1]
    caught = count(~is_first & (~is_last | follows))[:, :-1]
    by_level = exposed * caught.sum(axis=1, keepdims=True) / exposed.sum(axis=1, keepdims=True).clip(1)
    expected = (by_level * caught.sum(axis=0) / by_level.sum(axis=0).clip(1e-12)).ravel()
    is_empty = (count(level >= 0)[:, :-1] == 0).ravel()
    return Cells(expected[expected > 0], expected[expected > 0], is_empty[expected > 0])


def _between_neighbours(captures: pd.DataFrame) -> Cells:
    """A level should have at least the lesser of its shares of the catch in the periods on either side."""
    seen = captures.drop_duplicates(["animal", "period"])
    level, period = (pd.factorize(seen[name], sort=True)[0] for name in ("level", "period"))
    counts = _table(level, period, (level.max() + 1, period.max() + 1))
    shares = pd.DataFrame(counts / (counts.sum(axis=0) + 1)).where(counts > 0).T
    share = np.minimum(shares.ffill().shift(1), shares.bfill().shift(-1)).T.to_numpy()
    is_known = np.isfinite(share)
    surprise = -(counts.sum(axis=0) * np.log1p(-share))[is_known] / 2  # as captures come in clumps
    return Cells(surprise, (counts.sum(axis=0) * share)[is_known], counts[is_known] == 0)
