"""States that stand in cells of their own, as in a wide sheet or a long table, where a code may be a whole word."""

import string
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdfit.data.covariates import natural
from rdfit.data.histories import CAUGHT, captured, in_state
from rdfit.data.readers import values
from rdfit.data.readers.options import Options, Reading
from rdfit.data.states import CHARACTERS, StateKey, conflict, labelled_codes
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing


def cell_text(text: str) -> str:
    """A sheet may hold the code 2 as the number 2.0."""
    return text[:-2] if text[:-2].isdigit() and text[-2:] in (".0", ",0") else text


def cell_key(states: object, options: Options, reading: Reading) -> dict[str, int]:
    """The event that each code stands for. Codes that are not single characters get letters in the histories."""
    try:
        codes = labelled_codes(states)
    except DataError as error:
        raise reading.fail(str(error)) from None
    unknown = None if options.unknown is None else str(options.unknown)
    if unknown in codes:
        raise reading.fail(f"{unknown!r} is both a state and the code for an unknown one. Leave it out of states=.")
    single = all(len(code) == 1 and code in CHARACTERS for code in codes)
    key = StateKey(tuple(codes.values()), "".join(codes) if single else string.ascii_uppercase[: len(codes)])
    usable = unknown and len(unknown) == 1 and unknown in CHARACTERS and unknown not in key.characters
    reading.key = StateKey(key.labels, key.characters, unknown if unknown and usable else key.spare())
    return {code: in_state(number) for number, code in enumerate(codes)} | ({unknown: CAUGHT} if unknown else {})


def row_events(
    name: str, texts: Sequence[str], caught: Array, rows: Array, options: Options, reading: Reading
) -> Array:
    """For each row of a long table on which the animal is `caught`, the event of its state."""
    cells = [cell_text(text) for text in np.array(texts, object)[caught]]
    unknown, rows = None if options.unknown is None else str(options.unknown), rows[caught]
    if options.states is None:
        merged = values.labels(name, cells, reading, options.match_case)
        cells = [text if text == unknown else label or "" for text, label in zip(cells, merged, strict=True)]
        states = sorted(set(cells) - {"", unknown}, key=natural)
        if not states:
            raise reading.fail(f"{name!r} holds no state at all.")
        counts = listing((f"{state} ({cells.count(state):,})" for state in states[:21]), 20)
        reading.notes.append(f"{reading.source}: the states in {name!r}, with their captures, are {counts}.")
    events = cell_key(states if options.states is None else options.states, options, reading)
    if not options.match_case and len({code.casefold() for code in events}) == len(events):
        events, cells = {code.casefold(): event for code, event in events.items()}, [text.casefold() for text in cells]
    found = np.array([events.get(text, CAUGHT if unknown is not None and not text else 0) for text in cells], np.int8)
    blank = np.array([not text for text in cells], bool)
    reading.problem(
        rows[(found == 0) & blank], f"{name!r} is missing. Fill it in, or pass unknown='' to keep the capture."
    )
    odd = listing(dict.fromkeys(repr(text) for text, event in zip(cells, found, strict=True) if text and not event), 4)
    reading.problem(rows[(found == 0) & ~blank], f"{odd} in {name!r} is not among the states.")
    reading.check()
    return found


def one_state_each(events: Array, cell: Array, rows: Array, within: str, options: Options, reading: Reading) -> Array:
    """The same event for all the captures that share a `cell`, which come in order of time."""
    known = pd.Series(np.where(captured(events) & (events != CAUGHT), events, np.nan)).groupby(cell)
    differs = (known.transform("nunique") > 1).to_numpy()
    how = options.state_conflict
    (reading.note if how else reading.problem)(rows[differs], conflict(within, how))
    state = known.transform("last" if how == "last" else "first").fillna(CAUGHT).to_numpy(np.int8)
    return np.where(differs & (how == "unknown"), CAUGHT, state)
