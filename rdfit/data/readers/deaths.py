"""The rows of a long table on which an animal was found dead or resighted, which make its histories live-dead pairs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.fates import KNOWN_FATE, LIVE_DEAD, RESIGHT, written_pairs
from rdfit.data.histories import CAUGHT, MISSED, PLAIN, RESIGHTED, UNSAMPLED, captured
from rdfit.data.readers import reports_end
from rdfit.data.readers.questions import answer, argument
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.reports import Reports
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing

MANY_CHECKS = 10
SIGHTINGS = ("seen", "sighted", "sighting", "resight", "resighted", "resighting")
AS_CAPTURES = (
    "these rows were read as captures, each of which begins an interval. For checks of tracked animals, pass "
    "layout='checks' (--layout checks). If each live row does stand for an interval at risk, pass layout='long'."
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


def set_pairs(live: Array, home: Array, reading: Reading, deaths: Reports, sightings: Reports) -> None:
    """From `[animal, occasion]` codes of the live captures. A death hides any sighting in the same interval.

    `home` has each animal's site, and each report's `occasion` is its interval.
    """
    animal, interval, rows, _ = deaths
    seen_in = sightings.occasion
    lengths = reading.timing.pop("secondary", None) or [1] * live.shape[1]
    if max(lengths) > 1:
        reading.say(f"each of the {len(lengths)} periods is one occasion of the live-dead pairs.")
        starts = np.cumsum(lengths) - lengths
        if len(reading.days) == sum(lengths):
            period = np.repeat(np.arange(len(lengths)), lengths)
            reading.sampling = replace(reading.sampling, visits=(0 * period, period, np.array(reading.days, object)))
        events = np.maximum.reduceat(live * captured(live), starts, axis=1)
        sampled = np.logical_or.reduceat(live != UNSAMPLED, starts, axis=1)
        live = np.where(events > 0, events, np.where(sampled, MISSED, UNSAMPLED)).astype(np.int8)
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
        raise reading.ask(
            "hardly an animal is missed, and deaths are found at once.",
            answer("for checks of tracked animals", layout="checks"),
            answer("if each live row is a capture, which begins an interval", layout="long"),
        )
    reading.require()
    deaths, sightings = reports_end.collected(reading, caught, home, deaths, sightings)
    pairs = np.stack([live, np.zeros_like(live)], axis=-1)
    pairs[sightings.animal, sightings.occasion, 1] = RESIGHTED
    pairs[deaths.animal, deaths.occasion, 1] = CAUGHT
    reading.histories = written_pairs(pairs.reshape(len(live), -1), reading.key.letters if reading.key else PLAIN)
    reading.coding = RESIGHT if reading.given.seen or reading.given.coding == RESIGHT else LIVE_DEAD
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
