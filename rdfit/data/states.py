"""Histories that record a state, such as a site, at each capture."""

import re
import string
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.histories import CAUGHT, FIRST_STATE, MISSED, UNSAMPLED, Where, captured, in_state
from rdfit.data.limits import MAX_STATES
from rdfit.data.marray import whole
from rdfit.data.tables import plain
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, listing, unknown

CHARACTERS = string.ascii_letters + string.digits[1:] + "?*#"  # that can stand for a state in a history
RESOLUTIONS = ("first", "last", "unknown")
CAPTURES_ALONE = "The data record states, and this uses the captures alone."


@dataclass(frozen=True)
class StateKey:
    """The states' labels, the character of each in a history, and any character for a state that is not known."""

    labels: tuple[str, ...]
    characters: str
    unknown: str = ""

    @property
    def letters(self) -> dict[str, int]:
        known = {character: in_state(number) for number, character in enumerate(self.characters)}
        return {"0": MISSED, ".": UNSAMPLED} | known | ({self.unknown: CAUGHT} if self.unknown else {})

    def label(self, event: int) -> str:
        return "unknown" if event == CAUGHT else self.labels[(event - FIRST_STATE) // 2]

    def extended(self, labels: tuple[str, ...]) -> "StateKey":
        """`labels` begin with its own. Each further one gets a free character, its capital if that is free."""
        characters = self.characters
        for label in labels[len(self.labels) :]:
            free = [own for own in CHARACTERS.swapcase() if own not in characters + self.spare()]
            characters += label[0].upper() if label[0].upper() in free else free[0]
        return StateKey(labels, characters, self.unknown)

    def spare(self) -> str:
        """The character for an unknown state."""
        return self.unknown or next(character for character in "U?*#" if character not in self.characters)


def labelled_codes(states: Any) -> dict[str, str]:
    """The label of each code, from a string of codes, a list, or a mapping."""
    if not isinstance(states, Iterable):
        raise DataError("states must list the codes: '123', ['A', 'B'], or {'1': 'north', '2': 'south'}.")
    pairs = states.items() if isinstance(states, Mapping) else [(code, code) for code in states]
    texts = [(str(plain(code)).strip(), str(plain(label)).strip()) for code, label in pairs]
    if len(texts) > MAX_STATES:
        raise DataError(f"There are {len(texts)} states; the limit is {MAX_STATES}. Merge some.")
    if not texts or any(len(set(side)) < len(texts) or "" in side for side in zip(*texts, strict=True)):
        raise DataError(f"states must give each state once, with a code and a label of its own; got {states!r}.")
    return dict(texts)


def capital_letters(texts: Iterable[str], unknown_code: Any = None) -> list[str]:
    """The states of histories that hold capital letters among zeros, which need no declaring.

    If a few hold something else, the letters are still returned, so that the error names just those few.
    """
    others = "0." + str(unknown_code or "")
    marked = [text for text in texts if text.strip(others)]
    lettered = [text for text in marked if not text.strip(others + string.ascii_uppercase)]
    return sorted(set("".join(lettered)) - set(others)) if len(lettered) > len(marked) / 2 else []


def state_key(states: Any, unknown_code: Any, texts: Sequence[str] | None) -> StateKey | None:
    """None for plain captures."""
    if states is None and texts is not None and sum("1" in text for text in texts[:100]) < min(len(texts), 100) / 2:
        states = capital_letters(texts, unknown_code) or None
    if states is None:
        if unknown_code is not None:
            raise DataError("unknown= is the code of a capture whose state is not known. List the states with states=.")
        return None
    codes, code = labelled_codes(states), "" if unknown_code is None else str(plain(unknown_code))
    if odd := [own for own in (*codes, *filter(None, [code])) if len(own) != 1 or own not in CHARACTERS]:
        raise DataError(
            f"{odd[0]!r} cannot stand for a state in a history. Use one letter, or a digit other than 0, and give "
            "longer names as labels: states={'N': 'north', 'S': 'south'}."
        )
    if code in codes:
        raise DataError(f"{code!r} is both a state and the code for an unknown one. Leave it out of states=.")
    return StateKey(tuple(codes.values()), "".join(codes), code)


def digit_strings(matrix: Any) -> list[str]:
    """A matrix of codes as histories."""
    return ["".join(str(plain(cell)).removesuffix(".0") for cell in row) for row in np.asarray(matrix, object)]


def check_resolution(how: str | None) -> None:
    if how is not None and how not in RESOLUTIONS:
        raise DataError(unknown("state_conflict", how, RESOLUTIONS))


def conflict(within: str, how: str | None) -> str:
    """What to say of an animal that is in two states."""
    if how is None:
        return (
            f"the animal is in two states within one {within}. Correct it, or pass state_conflict='first', 'last' or "
            "'unknown' (--state-conflict)."
        )
    kept = "Its state there counts as unknown" if how == "unknown" else f"The {how} is kept"
    return f"the animal is in two states within one {within}. {kept}."


def one_state_a_period(codes: Array, timeline: Timeline, how: str | None, where: Where) -> tuple[Array, list[str]]:
    """Every capture of a primary period gets the period's state. Also returns any note."""
    codes, mixed = codes.copy(), np.zeros(len(codes), bool)
    for period in np.flatnonzero(np.array(timeline.secondary) > 1).tolist():
        part = codes[:, timeline.occasions(period)]
        known, rows = captured(part) & (part != CAUGHT), np.arange(len(codes))
        state = part[rows, last_true(known) if how == "last" else known.argmax(axis=1)]
        differs = (known & (part != state[:, None])).any(axis=1)
        state = np.where(known.any(axis=1) & ~(differs & (how == "unknown")), state, CAUGHT)
        part[:], mixed = np.where(captured(part), state[:, None], part), mixed | differs
    said = [f"{where(np.flatnonzero(mixed).tolist())}: {conflict('primary period', how)}"] if mixed.any() else []
    if said and how is None:
        raise DataError(said[0])
    return codes, said


def captures_by_state(codes: Array, freq: Array, key: StateKey, labels: Sequence[Any]) -> pd.DataFrame:
    """`codes` has one column a period."""
    events = [event for event in key.letters.values() if captured(event)]
    counts = np.array([[np.abs(freq) @ (column == event) for event in events] for column in codes.T])
    return pd.DataFrame(whole(counts), pd.Index(labels, name="period"), [key.label(event) for event in events])


def moves_seen(codes: Array, freq: Array, key: StateKey) -> pd.DataFrame:
    """The states at one capture and at the next, however long after."""
    counts, before = np.zeros((UNSAMPLED, UNSAMPLED)), np.zeros(len(codes), int)
    for column in codes.T:
        caught = captured(column)
        np.add.at(counts, (before[caught], column[caught]), np.abs(freq[caught]))
        before[caught] = column[caught]
    events = [event for event in key.letters.values() if captured(event)]
    names = [key.label(event) for event in events]
    return pd.DataFrame(whole(counts[np.ix_(events, events)]), pd.Index(names, name="from"), names)


def likely_slip(counts: Mapping[str, float]) -> tuple[str, str] | None:
    """Among states that were not declared, with their captures: one that is probably a typo, and what to say of it."""
    remedy = "Correct it, or list the states with states= (--states)."
    by_letters: dict[str, str] = {}
    for label in sorted(counts, key=counts.__getitem__, reverse=True):
        twin = by_letters.setdefault(re.sub(r"[\s_.,;:'?-]", "", label.casefold()), label)
        if label == "O":
            return label, f"the letter O may stand for a zero. {remedy}"
        if twin.casefold() != label.casefold() and not re.search(r"\d", label):
            return label, f"{label!r} may be a typo for {twin!r}. {remedy}"
        if counts[label] <= 2 and 25 * counts[label] <= sum(counts.values()) / len(counts):
            return label, f"{label!r} is so rare that it may be a typo. {remedy}"
    return None


def about_codes(codes: Array, freq: Array, key: StateKey, declared: bool, where: Where) -> str:
    """What a note must say after "the", or "". Letters that need not be states are refused, unless `declared`."""
    held = {label: codes == in_state(number) for number, label in enumerate(key.labels)}
    counts = {label: np.abs(freq) @ cells.sum(axis=1) for label, cells in held.items()}
    if declared:
        unseen = [label for label, count in counts.items() if not count]
        return f"state {listing(unseen)} is never seen." if unseen else ""
    if slip := likely_slip(counts):
        raise DataError(f"{where(np.flatnonzero(held[slip[0]].any(axis=1)).tolist())}: {slip[1]}")
    if len(counts) > 1 and not (codes == MISSED).any():
        raise DataError(
            f"The histories have {listing(counts)} and no animal is ever missed, so a letter may mean not caught. "
            "Write 0 for that, or list the states with states= (--states)."
        )
    listed = listing((f"{label} ({count:,.0f} captures)" for label, count in counts.items()), MAX_STATES)
    return f"letters are read as states: {listed}."
