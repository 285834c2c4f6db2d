"""Whether a column splits the days of capture far beyond chance, as sites that were trapped in turn do.

On one calendar, a level lacks captures on an occasion only by chance. Each such cell has a probability P0 of being
empty, and the surprise is the sum of -log P0 over those that are. Chernoff's bound judges that sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.readers import periods
from rdfit.data.readers.cells import key
from rdfit.data.readers.reading import Reading, argument
from rdfit.data.readers.values import PLACE
from rdfit.data.weather import days_of
from rdfit.support.arrays import Array

BEYOND_CHANCE = 1e-3  # a bound on the chance of a false alarm, for each column
MOST_LEVELS = 1000
ONE_BOUT = 31  # days
MUCH_LATER = 0.1  # of an interval
LEAST_SHARE = 0.1  # of the captures, which the empty cells must lack unless the heading names a place


class Cells(NamedTuple):
    surprise: Array  # -log P0
    expected: Array  # captures
    is_empty: Array


def require_one_calendar(names: Sequence[str], animal: Array, occasion: Array, remedy: str, reading: Reading) -> None:
    """`animal` and `occasion` have an item for each capture."""
    if reading.given.rota is False or not names:
        return
    captures = _captures(animal, occasion, reading)
    for name in sorted(names, key=lambda name: not PLACE.search(key(name))):
        level, levels = pd.factorize(reading.covariates[name])
        if 1 < len(levels) <= MOST_LEVELS and _splits(captures.assign(level=level[captures["animal"]]), name, reading):
            raise reading.fail(
                f"the levels of {name!r} were caught on different occasions, far beyond chance, as on a rota. "
                f"{remedy.format(argument('rota', name))} If all were sampled alike, pass "
                f"{argument('rota', False)}."
            )


def require_places_sampled_alike(name: str, texts: Array, animal: Array, occasion: Array, reading: Reading) -> None:
    """Where the states are places, an animal counts at each as if it were another one."""
    is_a_place = PLACE.search(key(name).replace("state", ""))
    if reading.given.rota is False or not is_a_place:
        return
    is_known = texts != str(reading.given.unknown)
    place, places = pd.factorize(pd.Series(texts[is_known]).str.lower())
    captures = _captures(animal[is_known] * len(places) + place, occasion[is_known], reading)
    if _splits(captures.assign(level=captures["animal"] % len(places)), name, reading):
        raise reading.fail(
            f"the states in {name!r} had captures on different occasions, far beyond chance, as on a rota. Pass "
            f"{argument('rota', False)}, and fix p at 0 wherever one was not sampled, with fixed= (--fix) in the model."
        )


def _captures(animal: Array, occasion: Array, reading: Reading) -> pd.DataFrame:
    period = periods.period_of(reading, occasion)
    is_one_bout = 0 < reading.unit * np.sum(reading.timing.get("intervals", 0)) <= ONE_BOUT
    block = 0 * period if is_one_bout and np.array_equal(period, occasion) else period
    captures = pd.DataFrame({"animal": animal, "occasion": occasion, "period": period, "block": block})
    return captures.drop_duplicates(["animal", "occasion"]).sort_values(["animal", "occasion"])


def _splits(captures: pd.DataFrame, name: str, reading: Reading) -> bool:
    captures = captures[captures["level"] >= 0]
    kinds = [_between_periods(captures), *([_within_periods(captures)] if _nights_matter(captures, reading) else [])]
    least = 0.0 if PLACE.search(key(name)) else LEAST_SHARE
    return any(
        _chance(own) < BEYOND_CHANCE and own.expected @ own.is_empty >= least * own.expected.sum() for own in kinds
    )


def _nights_matter(captures: pd.DataFrame, reading: Reading) -> bool:
    """With reports, a period is one occasion. Levels still differ if one is visited much later than another."""
    if not reading.has_reports:
        return True
    if reading.middles is None or reading.middles.shape[1] < 2:
        return False
    day = pd.Series(np.array([days_of(label)[0] for label in reading.days])[captures["occasion"]], captures.index)
    lateness = (day - day.groupby(captures["period"]).transform("mean")).groupby(captures["level"]).mean()
    return bool(np.ptp(lateness) > MUCH_LATER * np.median(np.diff(reading.middles)))


def _chance(cells: Cells) -> float:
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
