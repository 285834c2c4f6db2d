"""The rows of a long table on which an animal was found dead, which make its histories live-dead pairs."""

import numpy as np
import pandas as pd

from rdfit.data.fates import LIVE_DEAD
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED, to_strings
from rdfit.data.readers.reading import Reading
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing


def require_within_study(day: Array, rows: Array, days: Array, reading: Reading) -> None:
    """These deaths must lie between the first trapping day and the end of the interval after the last period."""
    starts = days[np.cumsum([0, *(reading.timing.get("secondary") or [1] * len(days))[:-1]])]
    if len(starts) < 2:
        raise reading.fail("dates of deaths need two or more periods to fall between. List the occasions with days=.")
    last = float(np.median(np.diff(starts)))
    if np.shape(intervals := reading.given.intervals) == starts.shape:
        last = (starts[-1] - starts[0]) * list(intervals)[-1] / sum(list(intervals)[:-1])
    reading.problem(rows[day < days[0]], "found dead before the first capture of the study.")
    remedy = "List later occasions with days=, give intervals= with a longer last one, or leave the row out."
    reading.problem(rows[day > starts[-1] + last + 1], f"found dead after the end of the last interval. {remedy}")


def set_pairs(live: Array, animal: Array, occasion: Array, rows: Array, reading: Reading) -> None:
    """From `[animal, occasion]` codes of the live captures, and each death's animal, occasion before it, and row."""
    lengths = reading.timing.pop("secondary", None) or [1] * live.shape[1]
    if max(lengths) > 1:
        reading.say(f"each of the {len(lengths)} periods is one occasion of the live-dead pairs.")
        starts = np.cumsum(lengths) - lengths
        caught = np.logical_or.reduceat(live == CAUGHT, starts, axis=1)
        sampled = np.logical_or.reduceat(live != UNSAMPLED, starts, axis=1)
        live = np.where(caught, CAUGHT, np.where(sampled, MISSED, UNSAMPLED)).astype(np.int8)
    interval, caught = np.repeat(np.arange(len(lengths)), lengths)[occasion], live == CAUGHT
    marked = caught.any(axis=1)[animal]
    reading.problem(rows[pd.Series(animal).duplicated(keep=False).to_numpy()], "the animal is found dead twice.")
    reading.problem(rows[~marked], "found dead, but no row has the animal alive. Add its release.")
    reading.problem(rows[marked & (interval < last_true(caught)[animal])], "found dead, but caught alive later.")
    if reading.given.days is None and len(only_dead := np.setdiff1d(interval, np.flatnonzero(caught.any(axis=0)))):
        live[:, only_dead] = UNSAMPLED
        reading.say(f"occasion {listing(only_dead + 1)} has only deaths, so nobody looked for the living. See days=.")
    pairs = np.stack([live, np.zeros_like(live)], axis=-1)
    pairs[animal, interval, 1] = CAUGHT
    reading.histories, reading.coding = to_strings(pairs.reshape(len(live), -1)), LIVE_DEAD
    if (gaps := reading.timing.get("intervals")) is not None and reading.given.intervals is None:
        reading.timing["intervals"] = [*gaps, float(np.median(gaps))]
        reading.say(f"the interval after the last occasion is taken as {np.median(gaps):g}. See intervals=.")
