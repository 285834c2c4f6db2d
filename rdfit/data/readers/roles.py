"""Which column plays which role. Each role judges the columns by heading and by content, and `decide` chooses."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.readers.cells import MISSING, NO, YES, as_text, key
from rdfit.data.readers.margins import ANIMAL, HISTORY, MARK
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.reading import argument, as_list
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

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
    "fate": (
        "(is|found|trap)?(dead|died|deaths?|killed|mortality|removed|recovered|lost|loss)(oncapture|intrap)?",
        "released|alive|survived",
        ".*(status|fate|outcome|disposition|event)",
        ".*",
    ),
}
DEATH = "dead|died|death|deceased|killed|mortality|euthani[sz]ed"
PHRASE_OF_DEATH = re.compile(rf"(found |trap )?({DEATH})( (in|on|at|by|during) .*)?\.?")
STATUS_OF_DEATH = re.compile(rf"d|.*\b({DEATH}|mort|removed|not released|shot|harvested|(de)?predated)\b.*|lost")
UNFIT = 10  # added to the rank of a column whose cells belie its heading
FEW_ROWS, FEW_LEVELS = 10, 20
OTHER, SEVERAL = -1, -2  # a cell that says nothing of a capture, and one with a count above 1


class Candidate(NamedTuple):
    name: str
    rank: int  # the lowest wins
    doubt: str = ""  # why it cannot be taken unasked
    meaning: Any = None  # equal for columns that would give the same numbers


def decide(table: Table, role: str, candidates: Iterable[Candidate]) -> str | None:
    """The column that the user named, or the one that plainly has the role. A doubt or a tie is refused."""
    given = getattr(table.reading.given, role, None)
    if given is not None:
        return table.named(given, role) if given is not False else None
    found = sorted(candidates, key=lambda own: own.rank)
    best = [own for own in found if own.rank == found[0].rank]
    if len({own.meaning for own in best}) > 1:
        names = " or ".join(repr(own.name) for own in best)
        remedy = f"Choose, as in {argument(role, best[0].name)}." if hasattr(table.reading.given, role) else "Keep one."
        raise table.reading.fail(f"the {role} could be {names}, and they differ. {remedy}", [table.header_row])
    if best and best[0].doubt:
        raise table.reading.fail(best[0].doubt)
    return best[0].name if best else None


def _headed(table: Table, role: str) -> Iterator[tuple[str, int, Array]]:
    """Each free column whose heading suits the role, with its rank and its cells."""
    for name in (name for name in table.columns if name not in table.taken):
        ranks = [rank for rank, pattern in enumerate(HEADINGS[role]) if re.fullmatch(pattern, key(name))]
        is_word_in_id = role == "id" and ranks == [2] and not re.search(r"[ _.](id|Id|ID)$|[a-z]I[Dd]$", name)
        if ranks and not is_word_in_id:  # as are "hybrid" and "valid"
            yield name, ranks[0], np.array(table.columns[name], object)


def _grouping(cells: Array) -> bytes:
    return pd.factorize(cells)[0].tobytes()


def changes(column: Any, within: Any) -> bool:
    """Whether a column differs between the rows of some animal, or of some occasion."""
    return bool((pd.Series(column).groupby(within).nunique() > 1).any())


def filled(table: Table, role: str) -> str | None:
    """The column of the history, a time or the state, whose cells are checked row by row as they are read."""
    found = [(name, rank + UNFIT * ((cells == "").mean() > 0.5), cells) for name, rank, cells in _headed(table, role)]
    return decide(table, role, (Candidate(name, rank, meaning=_grouping(cells)) for name, rank, cells in found))


def _is_flag(cells: Array) -> bool:
    return all(text in YES or text in NO or text in MISSING for text in map(str.casefold, cells))


def _is_kind(cells: Array) -> bool:
    """Whether a column tells whether or how animals were marked, and not who they are."""
    return _is_flag(cells) or len(set(cells)) <= min(FEW_LEVELS, len(cells) / 4)


def _numbers_rows(cells: Array) -> bool:
    return cells.tolist() == [str(row + 1) for row in range(len(cells))]


def capture_ids(table: Table, when: Array | int, role: str = "id") -> Iterator[Candidate]:
    """In a list of captures an id repeats across occasions, and seldom within one."""
    for name, rank, cells in (own for own in _headed(table, role) if own[0]):
        again = pd.DataFrame({"id": cells, "when": when})[cells != ""].duplicated()
        recurs = (~again).sum() > len(set(cells) - {""})
        is_crowded = _is_flag(cells) or (_is_kind(cells) and again.mean() > 0.5) or (cells == "").mean() > 0.5
        if recurs and not is_crowded:
            yield Candidate(name, rank, meaning=_grouping(cells))
        else:
            cause = "too few different values" if is_crowded else "no value on two occasions"
            doubt = f"{name!r} has {cause}, so it may not name the animals. Name the column that does with id= (--id)."
            yield Candidate(name, rank + UNFIT, doubt * (len(cells) >= FEW_ROWS))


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
            doubt = f"if {name!r} counts animals, pass {argument('freq', name)}; if not, {argument('freq', False)}."
            yield Candidate(name, rank, doubt * (not is_plain), values.tobytes())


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


def outcomes(table: Table, animal: Array, occasion: Array) -> Iterator[Candidate]:
    """Whether the animal was caught: by heading, or in a wide sheet made long, which has a row for most occasions."""
    held, place = np.unique(occasion, return_inverse=True)
    n_filled = len(pd.DataFrame({"animal": animal, "place": place}).drop_duplicates())
    is_full = n_filled == (animal.max() + 1) * len(held)
    is_nearly_full = n_filled >= 0.9 * (len(held) - pd.Series(place).groupby(animal).min()).sum()
    asked = {key(str(name)) for name in table.reading.asked_for}
    for name, rank, cells in _headed(table, "caught"):
        if rank > 0 and (key(name) in asked or (rank > 1 and not is_nearly_full)):
            continue
        found = outcomes_in(cells)
        is_pure = found.min() >= 0 and (found != UNSAMPLED).any()
        is_mostly = (found == OTHER).mean() < 0.2 and (found == SEVERAL).mean() < 0.5  # a slip is refused by row
        varies = {MISSED, CAUGHT} <= set(found) and changes(found, animal) and changes(found, occasion)
        if (rank == 0 and is_mostly) or (rank == 1 and is_pure and CAUGHT in found):
            yield Candidate(name, rank, meaning=found.tobytes())
        elif is_nearly_full and is_mostly and varies:
            remedy = f"If so, pass {argument('caught', name)}; if every row is a capture, {argument('caught', False)}."
            doubt = f"animals have a row for most occasions, and {name!r} may say whether they were caught. {remedy}"
            yield Candidate(name, 2, doubt * (not is_full or SEVERAL in found), found.tobytes())


def fates(table: Table, explained: Array, is_last: Array | None = None) -> Iterator[Candidate]:
    """Columns that tell of a death or a loss on rows that are not yet `explained`. Only the user knows which it was.

    Where it is known which row `is_last` of its animal, any status after which no animal is caught again is one too.
    """
    given = table.reading.given
    if False in (given.lost, given.dead) or None not in (given.lost, given.dead):
        return
    for name, rank, cells in _headed(table, "fate"):
        words = [text for text in dict.fromkeys(cells[~explained]) if _tells_death(name, rank, text.casefold())]
        if rank == 2 and is_last is not None:
            endings = pd.Series(is_last[~explained]).groupby(cells[~explained]).agg(["all", "size"])
            words += endings.index[endings["all"] & (endings["size"] * (~is_last).mean() >= 5)].tolist()
        if words:
            told = {name: list(dict.fromkeys(words))[:8]}
            between = f" If they were found dead between occasions, pass {argument('dead', told)}."
            yield Candidate(name, rank, (
                f"{name!r} is {listing(map(repr, told[name]))} in row {listing(table.rows[np.isin(cells, words)], 4)}, "
                f"which may mark deaths. If those animals were caught and not released, pass {argument('lost', told)}."
                f"{between * (table.reading.histories is None)} If all were released, pass {argument('lost', False)}."
            ))  # fmt: skip


def _tells_death(name: str, rank: int, text: str) -> bool:
    if rank < 2:
        return text not in NO | MISSING if rank == 0 else text in NO
    is_coded_fate = key(name) == "fate" and text == "1"
    return is_coded_fate or bool((STATUS_OF_DEATH if rank == 2 else PHRASE_OF_DEATH).fullmatch(text))


def flagged(table: Table, role: str) -> Array:
    """The rows that `lost=` or `dead=` marks: with 1 or yes in a column, or with any of some values in columns."""
    given, reading = getattr(table.reading.given, role), table.reading
    marked = np.zeros(len(table.rows), bool)
    if isinstance(given, Mapping):
        for name, wanted in given.items():
            cells = table.columns[table.named(name, role)]
            found = np.isin([text.casefold() for text in cells], [as_text(own).casefold() for own in as_list(wanted)])
            if as_list(wanted) and not found.any():
                raise reading.fail(unknown(f"value of {name!r} for {role}=", as_list(wanted)[0], dict.fromkeys(cells)))
            marked |= found
    elif given:
        name = table.named(given, role)
        texts = np.array([text.casefold() for text in table.take(name)])
        marked = np.isin(texts, list(YES))
        is_other = ~marked & ~np.isin(texts, [*NO, *MISSING])
        example = argument(role, {name: "dead"})
        reading.problem(table.rows[is_other], f"{name!r} must be 1 or 0, or yes or no. For words, pass {example}.")
    return marked
