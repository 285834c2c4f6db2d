"""States that stand in cells of their own, as in a wide sheet or a long table, where a code may be a whole word."""

import string
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from rdfit.data.covariates import natural
from rdfit.data.histories import CAUGHT, captured
from rdfit.data.not_known import labels_of_gaps
from rdfit.data.readers import traits, values
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.states import CHARACTERS, StateKey, conflict, labelled_codes, likely_slip
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing


def cell_text(text: str) -> str:
    """A sheet may hold the code 2 as the number 2.0."""
    return text[:-2] if text[:-2].isdigit() and text[-2:] in (".0", ",0") else text


def letters_of(texts: Iterable[str], states: object, reading: Reading) -> dict[str, str]:
    """Each text's character in a history, or "". Its letter case does not matter, unless that tells two codes apart."""
    try:
        codes = labelled_codes(states)
    except DataError as error:
        raise reading.fail(str(error)) from None
    unknown = None if reading.given.unknown is None else str(reading.given.unknown)
    if unknown in codes:
        raise reading.fail(f"{unknown!r} is both a state and the code for an unknown one. Leave it out of states=.")
    are_single = all(len(code) == 1 and code in CHARACTERS for code in codes)
    key = StateKey(tuple(codes.values()), "".join(codes) if are_single else string.ascii_uppercase[: len(codes)])
    is_usable = unknown and len(unknown) == 1 and unknown in CHARACTERS and unknown not in key.characters
    reading.key = StateKey(key.labels, key.characters, unknown if unknown and is_usable else key.spare())
    letters = dict(zip(codes, key.characters, strict=True))
    letters |= {} if unknown is None else dict.fromkeys((unknown, ""), reading.key.unknown)
    folded = {code.casefold(): letter for code, letter in letters.items()}
    folded = {} if reading.given.match_case or len(folded) < len(letters) else folded
    return {text: letters.get(cell_text(text)) or folded.get(text.casefold(), "") for text in texts}


def row_events(name: str, texts: Sequence[str], caught: Array, rows: Array, reading: Reading) -> Array:
    """For each row of a long table on which the animal is `caught`, the event of its state."""
    cells = [cell_text(text) for text in np.array(texts, object)[caught]]
    unknown, rows = None if reading.given.unknown is None else str(reading.given.unknown), rows[caught]
    if reading.given.states is None:
        merged = values.labels(name, cells, reading)
        cells = [text if text == unknown else label or "" for text, label in zip(cells, merged, strict=True)]
        if not_known := labels_of_gaps(sorted(set(cells) - {unknown})):
            _require_unknown_given(name, not_known, sorted(set(cells) - {""}, key=natural), reading)
            cells = [str(unknown) if text in not_known else text for text in cells]
        states = sorted(set(cells) - {"", unknown}, key=natural)
        if not states:
            raise reading.fail(f"{name!r} holds no state at all.")
        counts = {state: cells.count(state) for state in states[:21]}
        if slip := likely_slip(counts) or _second_spelling(counts):
            raise reading.fail(f"in {name!r}, {slip[1]}", rows[np.array(cells) == slip[0]])
        reading.say(f"the states in {name!r} are {listing((f'{s} ({n:,} captures)' for s, n in counts.items()), 20)}.")
    letters = letters_of(set(cells), states if reading.given.states is None else reading.given.states, reading)
    found = np.array([reading.key.letters.get(letters[text], 0) for text in cells if reading.key], np.int8)
    is_blank = np.array(cells) == ""
    reading.problem(rows[(found == 0) & is_blank], f"{name!r} is missing. Fill it in, or pass unknown='' to keep it.")
    odd = listing(sorted(repr(text) for text, letter in letters.items() if text and not letter), 4)
    reading.require(rows[(found == 0) & ~is_blank], f"{odd} in {name!r} is not among the states.")
    return found


def _second_spelling(counts: dict[str, int]) -> tuple[str, str] | None:
    """As `N` or `nroth` is beside `north`. `B` and `NB` are two states, and so are `pond` and `pond 2`."""
    for rarer, usual in combinations(sorted(counts, key=counts.__getitem__), 2):
        short, long = sorted((rarer.casefold(), usual.casefold()), key=len)
        is_initial = len(short) == 1 and len(long) > 2 and long.isalpha() and long.startswith(short)
        if is_initial or traits.is_a_slip(rarer, usual):
            remedy = "Write them alike, or list the states with states= (--states)."
            return rarer, f"{rarer!r} may be another way to write {usual!r}. {remedy}"
    return None


def _require_unknown_given(name: str, not_known: list[str], labels: list[str], reading: Reading) -> None:
    if reading.given.unknown is None:
        raise reading.ask(
            f"{name!r} has {listing(map(repr, not_known))} among the states.",
            answer("if the state was not known then", unknown=not_known[0]),
            answer("if that is a state of its own", states=labels),
        )


def one_state_each(events: Array, cell: Array, rows: Array, within: str, reading: Reading) -> Array:
    """The same event for all the captures that share a `cell`, which come in order of time."""
    known = pd.Series(np.where(captured(events) & (events != CAUGHT), events, np.nan)).groupby(cell)
    differs = (known.transform("nunique") > 1).to_numpy()
    how = reading.given.state_conflict
    (reading.note if how else reading.problem)(rows[differs], conflict(within, how))
    state = known.transform("last" if how == "last" else "first").fillna(CAUGHT).to_numpy(np.int8)
    return np.where(differs & (how == "unknown"), CAUGHT, state)
