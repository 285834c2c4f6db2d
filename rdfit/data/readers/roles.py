"""Which column plays which role. Each role judges the columns by heading and by content, and `decide` chooses."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.readers.cells import MISSING, NO, YES, key
from rdfit.data.readers.margins import ANIMAL, HISTORY, MARK
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Coded, Table
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing

# Patterns of headings, the likeliest first.
HEADINGS = {
    "history": ("ch", HISTORY),
    "date": ("(capture|collect|collection|event|sample|survey|trap)?date(time)?|datum|fecha",),
    "session": ("session|primary|period|primaryperiod",),
    "occasion": ("occasion|occ|secondary", "visit|night"),
    "calendar": ("year|yr", "month|week|season"),
    "state": ("state", "site|stratum"),
    "id": (ANIMAL, MARK, "(?!.*(site|plot|grid|trap|observer|record|event|taxon|species|nest|brood|mother)).+id", ""),
    "nest": ("nest(id|number|no)?", MARK, ""),
    "freq": ("freq", "frequency|counts?", "n|nb|num|number|nanimals|effectif|fr[eé]quence"),
    "caught": ("caught|captured|detected|seen|observed", "y|value", ".*"),
}
UNFIT = 10  # added to the rank of a column whose cells belie its heading
FEW_ROWS, FEW_LEVELS = 10, 20
OTHER, SEVERAL = -1, -2  # a cell that says nothing of a capture, and one with a count above 1


class Candidate(NamedTuple):
    name: str
    rank: float  # the lowest wins
    doubt: DataError | None = None  # why it cannot be taken unasked
    meaning: Any = None  # equal for columns that would give the same numbers


def decide(table: Table, role: str, candidates: Iterable[Candidate]) -> str | None:
    """The column that the user named, or the one that plainly has the role. A doubt or a tie is refused."""
    given = getattr(table.reading.given, role, None)
    if given is not None:
        return table.named(given, role) if given is not False else None
    found = sorted(candidates, key=lambda own: own.rank)
    best = [own for own in found if own.rank == found[0].rank]
    if len({own.meaning for own in best}) > 1:
        text = f"the {role} could be {' or '.join(repr(own.name) for own in best)}, and they differ."
        option = {"calendar": "occasion", "nest": "id"}.get(role, role)
        best.sort(key=lambda candidate: table.cells(candidate.name).among(MISSING).sum())
        answers = [answer(f"if it is {own.name!r}", **{option: own.name}) for own in best]
        raise table.reading.ask(text, *answers, rows=[table.header_row])
    if best and best[0].doubt:
        raise best[0].doubt
    if best and role in ("id", "history", "freq", "caught"):
        others = f"; not {listing((repr(own.name) for own in found[1:]), 3)}" * (len(found) > 1)
        table.reading.choose(role, best[0].name, f"{len(table.cells(best[0].name).levels):,} different values{others}")
    return best[0].name if best else None


def _headed(table: Table, role: str) -> Iterator[tuple[str, int, Array]]:
    """Each free column whose heading suits the role, with its rank and its cells."""
    for name in (name for name in table.columns if name not in table.taken):
        ranks = [rank for rank, pattern in enumerate(HEADINGS[role]) if re.fullmatch(pattern, key(name))]
        is_word_in_id = role == "id" and ranks == [2] and not re.search(r"[ _.](id|Id|ID)$|[a-z]I[Dd]$", name)
        is_ignored = table.ignores(name)  # for an id or a date, that only says that they are sound
        if ranks and not is_word_in_id and (role in ("id", "date") or not is_ignored):  # as are "hybrid" and "valid"
            cells = table.cells(name)
            yield name, ranks[0] + len(HEADINGS[role]) * is_ignored, cells.levels[cells.codes]


def _grouping(name: str, table: Table) -> bytes:
    return table.cells(name).codes.tobytes()


def changes(column: Any, within: Any) -> bool:
    """Whether a column differs between the rows of some animal, or of some occasion."""
    return bool((pd.Series(column).groupby(within).nunique() > 1).any())


def filled(table: Table, role: str) -> str | None:
    """The column of the history, a time or the state, whose cells are checked row by row as they are read."""
    found = [(name, rank + UNFIT * ((cells == "").mean() > 0.5), cells) for name, rank, cells in _headed(table, role)]
    return decide(table, role, (Candidate(name, rank, meaning=_grouping(name, table)) for name, rank, _ in found))


def history(table: Table) -> str | None:
    """By its heading; or else a column of equally long strings of 0 and 1, in a table that has no times."""
    if name := filled(table, "history"):
        return name
    names = [name for name in table.unexplained() if _are_histories(table.cells(name).levels)]
    has_times = any(next(_headed(table, role), None) for role in ("date", "occasion")) if names else False
    return None if has_times else decide(table, "history", (Candidate(name, 0, meaning=name) for name in names))


def _are_histories(levels: Array) -> bool:
    are_alike = all(len(text) == len(levels[0]) and not text.strip("01.") for text in levels)
    return (
        are_alike
        and len(levels[0]) > 2
        and len(levels) > 2
        and any(text[0] == "0" and "." not in text for text in levels)
    )


def dates(table: Table) -> str | None:
    """A column of dates under any heading."""
    names = [name for name in table.unexplained() if _are_dates(table.cells(name))]
    return decide(table, "date", (Candidate(name, 0, meaning=_grouping(name, table)) for name in names))


def _are_dates(cells: Coded) -> bool:
    sample = cells.levels[cells.codes[:: len(cells.codes) // 50 + 1]]
    return len(cells.levels) > 1 and sum(map(is_date, sample)) > 0.8 * len(sample)


def _is_flag(cells: Array) -> bool:
    return all(text in YES or text in NO or text in MISSING for text in map(str.casefold, cells))


def _is_kind(cells: Array) -> bool:
    """Whether a column tells whether or how animals were marked, and not who they are."""
    return _is_flag(cells) or len(set(cells)) <= min(FEW_LEVELS, len(cells) / 4)


def _numbers_rows(cells: Array) -> bool:
    return cells.tolist() == [str(row + 1) for row in range(len(cells))]


def capture_ids(table: Table, when: Array, role: str = "id") -> Iterator[Candidate]:
    """In a list of captures an id repeats across occasions, and seldom within one. `when` numbers the occasions."""
    for name, rank, _ in (own for own in _headed(table, role) if own[0]):
        codes, levels = table.cells(name)
        is_filled = (levels != "")[codes]
        marks = levels[levels != ""]
        is_again = pd.Series(codes[is_filled] * (when.max() + 1) + when[is_filled]).duplicated()
        is_kind = len(marks) <= min(FEW_LEVELS, is_filled.sum() / 4)
        is_sparse = is_filled.mean() < 0.5 and rank > 1  # a trap-night table has many rows without its tag
        if _is_flag(marks) or (is_kind and is_again.mean() > 0.5):
            cause, rank = "has too few different values", rank + 2 * UNFIT
        elif (~is_again).sum() == len(marks) and when.max() > 0:
            cause, rank = "has no value twice" if not is_again.any() else "has no value on two occasions", rank + UNFIT
        else:
            is_emptier = (is_filled.mean() < 0.5) * (1 - is_filled.mean())
            yield Candidate(name, rank + is_emptier * (UNFIT if is_sparse else 4) / 2, meaning=_grouping(name, table))
            continue
        text = f"{name!r} {cause}, so it may not name the animals. If another column does, name it with id= (--id)."
        doubt = table.reading.ask(text, answer("if this one does", id=name))
        yield Candidate(name, rank, doubt if len(codes) >= FEW_ROWS else None)


def row_ids(table: Table, role: str = "id") -> Iterator[Candidate]:
    """With a row for each animal, ids nearly all differ. A running number comes last, as it would hide repeats."""
    for name, rank, cells in _headed(table, role):
        is_sure = rank < 2 or len(set(cells)) >= 0.95 * len(cells)
        is_kind = _is_kind(cells) and len(set(cells)) < len(cells)
        if key(name) == "id" or (is_sure and not is_kind):
            yield Candidate(name, rank + UNFIT * _numbers_rows(cells))


def counts(table: Table, id_column: str | None, n_captures: Array) -> Iterator[Candidate]:
    """A count of animals is a whole number, on rows that are not single animals."""
    for name, rank, cells in _headed(table, "freq"):
        values = numbers(cells.tolist(), table.reading, whole=True).values
        sizes = np.abs(values[np.isfinite(values)])
        is_freq = key(name) == "freq"
        has_ids = bool(id_column) and not (is_freq and _numbers_rows(np.array(table.columns[str(id_column)])))
        has_fractions = bool((sizes % 1).any())
        is_radio = len(sizes) >= 8 and 100 < sizes.min() < sizes.max() < 1.2 * sizes.min()
        adds_captures = np.array_equal(values, n_captures) and (has_ids or len(values) >= FEW_ROWS)
        is_something_else = has_fractions or is_radio or adds_captures
        only_marks_losses = set(sizes) == {1} or (is_freq and not has_fractions and (values < 0).any())
        if rank < 2 and only_marks_losses:
            yield Candidate(name, rank, meaning=values.tobytes())
        elif not (has_ids and (is_something_else or rank == 2)):
            is_plain = rank < 2 and not has_ids and not is_something_else
            answers = answer("if so", freq=name), answer("if not", freq=False)
            doubt = None if is_plain else table.reading.ask(f"{name!r} may count animals.", *answers)
            yield Candidate(name, rank, doubt, values.tobytes())


def outcomes_in(cells: Any) -> Array:
    """What each cell says of a capture."""
    codes, levels = pd.factorize(np.asarray(cells, object))
    count, words = numbers(levels.tolist()).values, np.array([level.casefold() for level in levels])
    meanings = {
        CAUGHT: np.isin(words, list(YES)) | (count == 1),
        MISSED: np.isin(words, ["", *NO]) | (count == 0),
        UNSAMPLED: np.isin(words, list(MISSING)),
        SEVERAL: (count > 1) & (count % 1 == 0),
    }
    return np.select(list(meanings.values()), list(meanings), OTHER)[codes]


def outcomes(table: Table, rows: Array, animal: Array, occasion: Array) -> Iterator[Candidate]:
    """Whether the animal was caught: by heading, or in a wide sheet made long, which has a row for most occasions."""
    held, place = np.unique(occasion, return_inverse=True)
    n_filled = len(pd.unique(animal * len(held) + place))
    is_full = n_filled == (animal.max() + 1) * len(held)
    is_nearly_full = n_filled >= 0.9 * (len(held) - pd.Series(place).groupby(animal).min()).sum()
    asked = {key(str(name)) for name in table.reading.asked_for}
    for name, rank, cells in _headed(table, "caught"):
        if rank > 0 and (key(name) in asked or (rank > 1 and not is_nearly_full)):
            continue
        found = outcomes_in(cells[rows])
        is_pure = found.min() >= 0 and (found != UNSAMPLED).any()
        is_mostly = (found == OTHER).mean() < 0.2 and (found == SEVERAL).mean() < 0.5  # a slip is refused by row
        varies = {MISSED, CAUGHT} <= set(found) and changes(found, animal) and changes(found, occasion)
        if (rank == 0 and is_mostly) or (rank == 1 and is_pure and CAUGHT in found):
            yield Candidate(name, rank, meaning=found.tobytes())
        elif is_nearly_full and is_mostly and varies:
            doubt = table.reading.ask(
                f"animals have a row for most occasions, and {name!r} may say whether they were caught.",
                answer("if so", caught=name),
                answer("if every row is a capture", caught=False),
            )
            yield Candidate(name, 2, doubt if not is_full or SEVERAL in found else None, found.tobytes())


def unheaded_ids(table: Table, when: Array, *, one_row_each: bool) -> list[str]:
    """The columns that behave as ids do, with the one that is least often twice on an occasion first."""
    repeats = {}
    for name in table.unexplained():
        codes, levels = table.cells(name).folded()
        is_again = pd.Series(codes * (when.max() + 1) + when)[codes >= 0].duplicated()
        values = numbers(levels[:200].tolist()).values
        is_measured = (values[np.isfinite(values)] % 1).any() or any(map(is_date, levels[:5]))
        recurs = one_row_each or len(levels) < (~is_again).sum()
        if len(levels) > 2 and recurs and not is_measured and is_again.mean() < 0.5:
            repeats[name] = is_again.mean(), -len(levels)
    return sorted(repeats, key=repeats.__getitem__)
