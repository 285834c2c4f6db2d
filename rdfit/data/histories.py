"""Capture histories as a matrix of codes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rdfit.data.limits import MAX_CELLS, MAX_OCCASIONS
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, listing

# Events: what can be observed of an animal on an occasion. Captures, and only they, have odd codes.
MISSED, CAUGHT, FOUND_DEAD = 0, 1, 2
FIRST_STATE = 3  # caught in the first state; each further state is two more
# Seen alive during the interval before, and then missed on the occasion, not looked for, or caught.
RESIGHTED, RESIGHTED_UNSAMPLED, RESIGHTED_CAUGHT = 4, 6, 99
# Not events, but reasons why there is none. They leave room below them for more events.
UNSAMPLED = 100  # nobody looked for live animals, so it is known only that this one was not found dead
REMOVED = 102  # after a loss on capture
CENSORED = 104  # the animal was not followed since the occasion before, so that interval does not count
PLAIN = {"0": MISSED, ".": UNSAMPLED, "1": CAUGHT}
SYMBOLS = "".join(PLAIN)
WITH_A_SIGHTING = {MISSED: RESIGHTED, UNSAMPLED: RESIGHTED_UNSAMPLED, CAUGHT: RESIGHTED_CAUGHT}
SIGHTED = PLAIN | {"2": RESIGHTED}  # the characters of pairs with resightings

Where = Callable[[Sequence[int]], str]


def captured(codes: Any) -> Any:
    """Which codes are captures, in whatever state."""
    return (codes & 1) == 1


def resighted(codes: Any) -> Any:
    return (codes == RESIGHTED) | (codes == RESIGHTED_UNSAMPLED) | (codes == RESIGHTED_CAUGHT)


def unsampled(codes: Any) -> Any:
    """Where nobody tried to catch the animal, whether or not it had been seen."""
    return (codes == UNSAMPLED) | (codes == RESIGHTED_UNSAMPLED)


def without_sightings(codes: Array) -> Array:
    """What happened on each occasion itself."""
    plain = np.arange(128, dtype=np.int8)
    plain[list(WITH_A_SIGHTING.values())] = list(WITH_A_SIGHTING)
    return plain[codes]


def in_state(number: Any) -> Any:
    """The event of a capture in the state with this number, counted from 0."""
    return FIRST_STATE + 2 * number


def require_size(n_rows: int, n_occasions: int) -> None:
    if n_occasions > MAX_OCCASIONS:
        raise DataError(f"There are {n_occasions:,} occasions; the limit is {MAX_OCCASIONS:,}. Pool some occasions.")
    if n_rows * n_occasions > MAX_CELLS:
        raise DataError(f"Rows times occasions is above the limit of {MAX_CELLS:,}. Merge equal rows with freq.")


def require_length(n_rows: int, n_characters: int) -> None:
    """Before it is known whether an occasion has one character, or the two of a live-dead pair."""
    require_size(n_rows, n_characters if n_characters > 2 * MAX_OCCASIONS else min(n_characters, MAX_OCCASIONS))


def history_problems(
    texts: Sequence[str], where: Where, symbols: str = SYMBOLS, *, has_sightings: bool = False
) -> list[str]:
    """Everything that keeps `texts` from being histories of one study."""
    problems = []
    stray = [row for row, text in enumerate(texts) if text.strip(symbols) or not text]
    if stray:
        shown = listing((repr(texts[row][:40]) for row in stray), 3)
        holds = f"0 (missed), . (not sampled) and the states {listing(symbols[2:], 21)}."
        if all(not texts[row].strip(symbols + "1") and "1" in texts[row] for row in stray):
            holds += " If the 1s are deaths in live-dead pairs, pass coding='live-dead'."
        if has_sightings:
            holds = "0, . (not sampled), 1 and 2."
        if symbols == SYMBOLS:
            holds = "0 (missed), 1 (caught) and . (not sampled). If the others are states, list them all with states=."
            if all(not texts[row][::2].strip(SYMBOLS) and not texts[row][1::2].strip("012") for row in stray):
                holds += " If the 2s are resightings in Barker's pairs, pass coding='live-dead-resight'."
        problems.append(f"{where(stray)}: {shown} is not a capture history. A history holds only {holds}")
    lengths = np.fromiter(map(len, texts), int, len(texts))
    sound = np.ones(len(texts), bool)
    sound[stray] = False
    usual = np.bincount(lengths[sound]).argmax() if sound.any() else 0
    odd = np.flatnonzero(sound & (lengths != usual))
    if len(odd):
        problems.append(
            f"{where(odd.tolist())}: the history has {listing(np.unique(lengths[odd]))} occasions where most "
            f"have {usual}. Give every history one character for each occasion."
        )
    return problems


def as_texts(histories: Any) -> list[str] | None:
    """The histories as strings, or None if they are a matrix."""
    if isinstance(histories, str | bytes) or not hasattr(histories, "__len__"):
        raise DataError("histories must be a list of strings such as '0110', or a 0/1 matrix. Read files with read().")
    if not len(histories):
        raise DataError("There are no capture histories.")
    rows = histories.to_numpy() if hasattr(histories, "to_numpy") else histories
    return [row.strip() for row in rows] if all(isinstance(row, str) for row in rows) else None


def from_strings(texts: list[str], where: Where, letters: Mapping[str, int] = PLAIN) -> Array:
    """`[row, occasion]` codes. `letters` gives the code of each character."""
    require_length(len(texts), max(map(len, texts)))
    if problems := history_problems(texts, where, "".join(letters), has_sightings=letters is SIGHTED):
        raise DataError("\n".join(problems))
    table = np.zeros(128, np.int8)
    table[list(map(ord, letters))] = list(letters.values())
    return table[np.frombuffer("".join(texts).encode("ascii"), np.uint8).reshape(len(texts), -1)]


def from_matrix(rows: Any, where: Where) -> Array:
    try:
        matrix = rows if isinstance(rows, np.ndarray) and rows.dtype.kind in "biuf" else np.array(rows, float)
    except (TypeError, ValueError) as error:
        raise DataError("histories must be all strings, or a 0/1 matrix whose rows have one length.") from error
    if matrix.ndim != 2 or not matrix.size:
        raise DataError("A history given as a number has lost its leading zeros. Give strings, or a 0/1 matrix.")
    require_length(*matrix.shape)
    bad = np.flatnonzero(((matrix != 0) & (matrix != 1)).any(axis=1))
    if len(bad):
        raise DataError(
            f"{where(bad.tolist())}: a matrix of histories holds only 0 and 1. "
            "For states, or occasions without sampling, give strings."
        )
    return matrix.astype(np.int8)


def to_strings(codes: Array, letters: Mapping[str, int] = PLAIN) -> list[str]:
    table = np.zeros(128, np.uint8)
    table[list(letters.values())] = list(map(ord, letters))
    text = np.ascontiguousarray(table[codes.astype(np.int8, copy=False)])
    return text.view(f"S{codes.shape[1]}").ravel().astype(str).tolist()


def loss_rates(codes: Array, freq: Array, group: Array, n_groups: int) -> Array:
    """`[group, occasion]`: the share of the catch that was not released."""
    removed = np.zeros((n_groups, codes.shape[1]))
    if not (lost := freq < 0).any():
        return removed
    np.add.at(removed, (group[lost], last_true(captured(codes[lost]))), -freq[lost])
    catch = np.column_stack([np.bincount(group, np.abs(freq) * captured(column), n_groups) for column in codes.T])
    return removed / np.maximum(catch, 1e-300)
