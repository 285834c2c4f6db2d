"""The rows of a long table on which an animal was found dead or resighted, which make its histories live-dead pairs."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.fates import KNOWN_FATE, LIVE_DEAD, RESIGHT, written_pairs
from rdfit.data.histories import CAUGHT, MISSED, PLAIN, RESIGHTED, UNSAMPLED, captured
from rdfit.data.readers import periods
from rdfit.data.readers.reading import Reading, argument
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing

YEAR = periods.UNITS["year"]
MANY_CHECKS = 10
SIGHTINGS = ("seen", "sighted", "sighting", "resight", "resighted", "resighting")
BEFORE = "seen or found dead before the first capture of the study."
AS_CAPTURES = (
    "these rows were read as captures, each of which begins an interval. For checks of tracked animals, pass "
    "layout='checks' (--layout checks). If each live row does stand for an interval at risk, pass layout='long'."
)


def with_other_years(day: Array, rows: Array, days: Array, reading: Reading) -> Array:
    """The trapping days, and for yearly ones the anniversaries on which nobody marked, up to the last of the deaths."""
    starts = days[np.cumsum([0, *(reading.timing.get("secondary") or [1] * len(days))[:-1]])]
    years = np.diff(starts) / YEAR
    are_yearly = len(years) > 0 and np.abs(years - years.round()).max() < 0.25 and years.min() > 0.5
    if reading.is_laid_out or reading.given.days is not None or not (are_yearly or reading.given.period == "year"):
        require_within_study(day, rows, starts, reading)
        return days
    reading.problem(rows[day < days[0]], BEFORE)
    reading.require(rows[day > datetime.date.today().toordinal()], "the date of this death is in the future.")
    steps = [*years.round().clip(1).astype(int).tolist(), max(int((day.max() - starts[-1]) // YEAR) + 1, 1)]
    added = [start + round(later * YEAR) for start, step in zip(starts, steps, strict=True) for later in range(1, step)]
    return np.insert(days, periods.with_empty_years(steps, len(days), reading), added)


def require_within_study(day: Array, rows: Array, starts: Array, reading: Reading, later: Any = 0) -> None:
    """These deaths must lie between the first period's start and the end of the interval after the last one's.

    Their sites' last periods may start `later`.
    """
    if len(starts) < 2:
        raise reading.fail("dates of deaths need two or more periods to fall between. List the occasions with days=.")
    last = float(np.median(np.diff(starts)))
    if np.shape(intervals := reading.given.intervals) == starts.shape:
        last = (starts[-1] - starts[0]) * list(intervals)[-1] / sum(list(intervals)[:-1])
    reading.problem(rows[day < starts[0]], BEFORE)
    remedy = "List later occasions with days=, give intervals= with a longer last one, or leave the row out."
    reading.problem(
        rows[day > starts[-1] + later + last + 1], f"seen or found dead after the end of the last interval. {remedy}"
    )


def note_sightings(table: Table) -> None:
    """Rows that say "seen", in the column that tells of deaths, may be of either kind."""
    given = table.reading.given
    for name in given.dead if isinstance(given.dead, Mapping) and given.seen is None else ():
        words = sorted({text for text in table.columns[table.named(name, "dead")] if text.casefold() in SIGHTINGS})
        if words:
            table.reading.say(
                f"the rows that say {listing(words)} count as captures. If those sightings were made between the "
                f"occasions, or away from the study area, pass {argument('seen', {name: words})}."
            )


class Reports(NamedTuple):
    animal: Array
    occasion: Array  # the one before
    rows: Array


def set_pairs(live: Array, reading: Reading, deaths: Reports, sightings: Reports) -> None:
    """From `[animal, occasion]` codes of the live captures. A death hides any sighting in the same interval."""
    animal, occasion, rows = deaths
    lengths = reading.timing.pop("secondary", None) or [1] * live.shape[1]
    if max(lengths) > 1:
        reading.say(f"each of the {len(lengths)} periods is one occasion of the live-dead pairs.")
        starts = np.cumsum(lengths) - lengths
        events = np.maximum.reduceat(live * captured(live), starts, axis=1)
        sampled = np.logical_or.reduceat(live != UNSAMPLED, starts, axis=1)
        live = np.where(events > 0, events, np.where(sampled, MISSED, UNSAMPLED)).astype(np.int8)
    interval, seen_in = (np.repeat(np.arange(len(lengths)), lengths)[own] for own in (occasion, sightings.occasion))
    caught = captured(live)
    marked = caught.any(axis=1)[animal]
    reading.problem(rows[pd.Series(animal).duplicated(keep=False).to_numpy()], "the animal is found dead twice.")
    reading.problem(rows[~marked], "found dead, but no row has the animal alive. Add its release.")
    reading.problem(rows[marked & (interval < last_true(caught)[animal])], "found dead, but caught alive later.")
    is_marked = np.logical_or.accumulate(caught, axis=1)[sightings.animal, seen_in]
    reading.problem(sightings.rows[~is_marked], "seen before any row has the animal caught. Add its release.")
    died_in = np.full(len(live), live.shape[1])
    died_in[animal] = interval
    reading.problem(sightings.rows[seen_in > died_in[sightings.animal]], "seen alive, but found dead earlier.")
    only_dead = np.setdiff1d(
        [*interval, *seen_in], np.flatnonzero(caught.any(axis=0) | (live == UNSAMPLED).all(axis=0))
    )
    if reading.given.days is None and reading.given.effort is None and len(only_dead):
        live[:, only_dead] = UNSAMPLED
        what = "deaths or sightings" if reading.given.seen else "deaths"
        reading.say(f"occasion {listing(only_dead + 1)} has only {what}, so nobody looked for the living. See days=.")
    may_be_checks = reading.given.layout is None and not reading.key and not reading.given.seen
    if may_be_checks and _look_like_checks(caught, animal, interval):
        raise reading.fail(f"hardly an animal is missed, and deaths are found at once, yet {AS_CAPTURES}")
    pairs = np.stack([live, np.zeros_like(live)], axis=-1)
    pairs[sightings.animal, seen_in, 1] = RESIGHTED
    pairs[animal, interval, 1] = CAUGHT
    reading.histories = written_pairs(pairs.reshape(len(live), -1), reading.key.letters if reading.key else PLAIN)
    reading.coding = RESIGHT if reading.given.seen or reading.given.coding == RESIGHT else LIVE_DEAD
    if (gaps := reading.timing.get("intervals")) is not None and reading.given.intervals is None:
        last = float(np.median(gaps)) if len(gaps) else 1.0
        reading.timing["intervals"] = [*gaps, last]
        reading.say(f"the interval after the last occasion is taken as {last:g}. See intervals=.")
    if reading.given.layout is None:
        reading.faults[KNOWN_FATE] = f"{reading.source}: {AS_CAPTURES}"


def _look_like_checks(caught: Array, dead_animal: Array, interval: Array) -> bool:
    """Whether the animals are found on nearly every occasion until they are found dead, as tracked ones are."""
    last = last_true(caught)
    n_between = (last - caught.argmax(axis=1) - 1).clip(0).sum()
    n_found = (caught.sum(axis=1) - 2).clip(0).sum()
    n_prompt = (interval <= last[dead_animal] + 1).sum()
    n_vanished = (last < caught.shape[1] - 1).sum() - n_prompt
    return bool(
        n_found >= max(MANY_CHECKS, 0.85 * n_between) and n_prompt >= max(0.8 * len(interval), n_vanished / 2, 1)
    )
