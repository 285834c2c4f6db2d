"""Histories that record deaths: MARK's live-dead pairs, and visits to nests.

In a pair, L is 1 if the animal was released or seen alive on an occasion, and D if it was found dead in the interval
after it. rdfit holds k pairs as k + 1 occasions, with a death on the occasion that ends its interval.
With resightings, D is 2 if it was seen alive in the interval, and that too is held on the occasion that ends it.

A nest's history has a character a day: 1 while it is known to be active, 0 on the day it was found to have failed,
and a dot on every other day.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.histories import (
    CAUGHT,
    FOUND_DEAD,
    MISSED,
    RESIGHTED,
    SIGHTED,
    UNSAMPLED,
    WITH_A_SIGHTING,
    Where,
    captured,
    from_strings,
    resighted,
    to_strings,
    without_sightings,
)
from rdfit.data.marray import whole
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError

CAPTURES, LIVE_DEAD, RESIGHT, NEST = "captures", "live-dead", "live-dead-resight", "nest"
PAIRED = (LIVE_DEAD, RESIGHT)
KINDS = {
    CAPTURES: "plain capture histories",
    LIVE_DEAD: "live-dead pairs",
    RESIGHT: "live-dead pairs with resightings",
    NEST: "visits to nests",
}
CODINGS = tuple(KINDS)
KNOWN_FATE = "(known fate)"  # among the faults of some data, why they are not to be taken as known fates
UNORDERED = "(order)"  # and why their sessions are not to be taken as following one another
NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate")


def refuse_rows(where: Where, causes: dict[str, Array]) -> None:
    """Refuse every row that one of the masks marks, with its cause."""
    problems = [f"{where(np.flatnonzero(rows).tolist())}: {cause}" for cause, rows in causes.items() if rows.any()]
    if problems:
        raise DataError("\n".join(problems))


def _impossible_pairs(pairs: Array) -> dict[str, Array]:
    alive, dead = captured(pairs[:, ::2]), pairs[:, 1::2] == CAUGHT
    died, death = dead.any(axis=1), dead.argmax(axis=1)
    return {
        "the second digit of a pair must be 0 or 1, not a dot.": (pairs[:, 1::2] == UNSAMPLED).any(axis=1),
        "the animal is found dead twice.": dead.sum(axis=1) > 1,
        "the animal is seen alive after it was found dead.": died & alive.any(axis=1) & (last_true(alive) > death),
        "the animal is found dead, but was never released.": died & ~alive.any(axis=1),
    }


def _impossible_sightings(pairs: Array, freq: Array) -> dict[str, Array]:
    caught = captured(pairs[:, ::2])
    seen = pairs[:, 1::2] == RESIGHTED
    is_marked = np.logical_or.accumulate(caught, axis=1)
    has_died = np.logical_or.accumulate(pairs[:, 1::2] == CAUGHT, axis=1)
    is_seen_last = seen.any(axis=1) & (last_true(seen) >= last_true(caught))
    return {
        "the first digit of a pair must be 0 or 1. A 2 is a sighting after it.": (pairs[:, ::2] == RESIGHTED).any(
            axis=1
        ),
        "the animal is resighted before its first capture.": (seen & ~is_marked).any(axis=1),
        "the animal is resighted after it was found dead.": (seen & has_died).any(axis=1),
        "the animal was not released, and yet is resighted later.": (freq < 0) & is_seen_last,
    }


def sighted_pairs(texts: list[str], where: Where) -> Array:
    """The codes of pairs with resightings."""
    is_stray = np.array([bool(text.strip("".join(SIGHTED))) for text in texts])
    refuse_rows(where, {"pairs with resightings hold only 0, 1, 2 (seen alive) and . (not sampled).": is_stray})
    return from_strings(texts, where, SIGHTED)


def lettered_pairs(texts: list[str], letters: Mapping[str, int], where: Where) -> Array:
    """The codes of pairs whose first character is a state. The second is 1 for a death, even if 1 is a state too."""
    one = letters.get("1", FOUND_DEAD)
    pairs = from_strings(texts, where, {**letters, "1": one})
    first, second = pairs[:, ::2], pairs[:, 1::2]
    causes = {
        "the first character of a pair is the state, and 1 is not among the states.": first == FOUND_DEAD,
        "the second character of a pair must be 0, or 1 for a death in any state.": captured(second) & (second != one),
    }
    refuse_rows(where, {cause: cells.any(axis=1) for cause, cells in causes.items()})
    second[second == one] = CAUGHT
    return pairs


def written_pairs(pairs: Array, letters: Mapping[str, int]) -> list[str]:
    is_death = (np.arange(pairs.shape[1]) % 2 == 1) & (pairs == CAUGHT)
    one = letters.get("1", FOUND_DEAD)
    return to_strings(np.where(is_death, one, pairs), {"2": RESIGHTED, **letters, "1": one})


def from_pairs(pairs: Array, freq: Array, where: Where) -> Array:
    if pairs.shape[1] % 2:
        raise DataError(f"Live-dead histories have two digits for each occasion, and these have {pairs.shape[1]}.")
    lost = (freq < 0) & (pairs[:, 1::2] == CAUGHT).any(axis=1)
    causes = _impossible_pairs(pairs) | {"the animal was not released, and yet is found dead later.": lost}
    refuse_rows(where, causes | _impossible_sightings(pairs, freq))
    codes = np.column_stack([pairs[:, ::2], np.full(len(pairs), UNSAMPLED, np.int8)])
    codes[:, 1:][pairs[:, 1::2] == CAUGHT] = FOUND_DEAD
    for code, event in WITH_A_SIGHTING.items():
        codes[:, 1:][(pairs[:, 1::2] == RESIGHTED) & (codes[:, 1:] == code)] = event
    return codes


def without_search(codes: Array, group: Array) -> Array:
    """`[group, occasion]`: whether none of the study's, or the group's, animals not yet found dead was looked for."""
    dead, unsampled = np.logical_or.accumulate(codes == FOUND_DEAD, axis=1), without_sightings(codes) == UNSAMPLED
    n_looked_for, n_unsampled = (
        np.column_stack([np.bincount(group, column) for column in mask.T]) for mask in (~dead & ~unsampled, unsampled)
    )
    in_study = ~n_looked_for.any(axis=0) & n_unsampled.any(axis=0)
    return in_study | ((n_looked_for == 0) & (n_unsampled > 0))


def to_pairs(codes: Array, unsearched: Array) -> Array:
    """`unsearched[row, occasion]` says what stood in the place of a death."""
    alive = np.where(codes == FOUND_DEAD, np.where(unsearched, UNSAMPLED, MISSED), without_sightings(codes))
    between = (codes == FOUND_DEAD) + np.int8(RESIGHTED) * resighted(codes)
    return np.stack([alive[:, :-1], between[:, 1:]], axis=-1).reshape(len(codes), -1).astype(np.int8)


def evidence_of_pairs(histories: Sequence[str], freq: Array | None) -> float | None:
    """None unless these could be live-dead pairs. Then, how many of the "dead" plain histories would have shown again.

    Plain histories seldom have every first capture on an odd occasion, and nothing after one on an even one.
    """
    different = set(histories)
    if len(different) < 4 or len(histories[0]) % 2 or len(histories[0]) < 4:
        return None
    if not all(
        re.fullmatch(r"([01.]0)*(1[01]|10([0.]0)*[0.]1)([0.]0)*", text) or not text.strip("0.") for text in different
    ):
        return None
    caught = from_strings(list(histories), str) == CAUGHT
    animals = np.ones(len(caught)) if freq is None else np.abs(freq)
    releases = caught[:, :-2:2].sum(axis=1)
    seen_again = releases - (last_true(caught) % 2 == 0) * (last_true(caught) < caught.shape[1] - 2) * caught.any(
        axis=1
    )
    share = animals @ seen_again / max(animals @ releases, 1)
    if not caught[:, 1::2].any():
        return 0.0 if animals.sum() >= 10 else None
    return float(share * (animals @ caught[:, 1:-1:2].any(axis=1)))


def unwatched_deaths(codes: Array) -> Array:
    """The rows with the pair 01: found dead in an interval at whose start the animal was not seen."""
    return ((codes[:, 1:] == FOUND_DEAD) & ~captured(codes[:, :-1])).any(axis=1)


def has_known_fates(codes: Array) -> bool:
    """Whether live-dead pairs look like those of tracked animals: no death unwatched, and hardly a gap."""
    alive = captured(codes)
    span = last_true(alive) - alive.argmax(axis=1) + 1
    return not unwatched_deaths(codes).any() and bool(alive.sum() >= 0.9 * span.sum())


def from_visits(found: Array, active: Array, checked: Array, failed: Array) -> Array:
    """From the days, counted from 1, on which each nest was found, last active and last checked."""
    day = np.arange(1, max(checked.max(), 2) + 1)
    codes = np.where((day >= found[:, None]) & (day <= active[:, None]), CAUGHT, UNSAMPLED).astype(np.int8)
    codes[failed[:, None] & (day == checked[:, None])] = MISSED
    return codes


def to_visits(codes: Array) -> pd.DataFrame:
    """A successful nest's last check tells nothing, so it is taken as its last active day."""
    found, active = (codes == CAUGHT).argmax(axis=1), last_true(codes == CAUGHT)
    empty = (codes == MISSED) & (np.arange(codes.shape[1]) > active[:, None])
    failed = empty.any(axis=1)
    days = found + 1, active + 1, np.where(failed, empty.argmax(axis=1), active) + 1
    return pd.DataFrame(dict(zip(NEST_COLUMNS, (*days, failed.astype(int)), strict=True)))


def checked_nests(codes: Array, freq: Array, where: Where) -> Array:
    """Nest histories in their one form, whichever days of a nest's active life were written as visits."""
    between = np.logical_or.accumulate(codes == CAUGHT, axis=1) & (
        np.arange(codes.shape[1]) < last_true(codes == CAUGHT)[:, None]
    )
    causes = {
        "the nest is active again after it had failed.": (between & (codes == MISSED)).any(axis=1),
        "the nest is never active.": ~(codes == CAUGHT).any(axis=1),
        "the number of nests is negative.": freq < 0,
    }
    refuse_rows(where, causes)
    found, active, checked, fate = to_visits(codes).to_numpy().T
    tidy = from_visits(found, active, checked, fate == 1)
    return np.pad(tidy, ((0, 0), (0, max(codes.shape[1] - tidy.shape[1], 0))), constant_values=UNSAMPLED)


def nests_by_fate(codes: Array, freq: Array) -> pd.DataFrame:
    """The number of nests, and the days that they were known to survive."""
    nests = to_visits(codes).assign(nests=whole(freq))
    nests = nests.assign(days=nests["nests"] * (nests["LastPresent"] - nests["FirstFound"]))
    return nests.groupby(np.where(nests["Fate"], "failed", "succeeded"))[["nests", "days"]].sum().rename_axis("fate")


def recoveries(codes: Array, freq: Array, released: Array, labels: list[Any]) -> pd.DataFrame:
    """The animals found dead, by their last release and the interval of their death."""
    row, period = np.nonzero(codes[:, 1:] == FOUND_DEAD)
    counts = np.zeros((len(labels), len(labels)))
    np.add.at(counts, (last_true(captured(codes[row])), period), freq[row])
    table = whole(np.column_stack([released[:-1], counts]))
    return pd.DataFrame(table, pd.Index(labels, name="period"), ["released", *labels])
