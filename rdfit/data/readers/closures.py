"""The rows of a log, or of a table of traps, at which nobody sampled.

A column could say so if its zeros, its blanks or one of its words mark only rows without a capture. Where that is the
plain reading it is taken. Otherwise it is asked about, unless too few captures were expected there to matter.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date, iso
from rdfit.data.readers.cells import MISSING, NO, YES, as_text, key, word
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import Options, as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.data.readers.traits import SPECIES_HEADING, names_a_species
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

AMOUNT = re.compile(
    r"(n|no|nb|num|number)?(of)?(set|open)?(effort|traps|nets|hours|trapnights|nethours|trapped|sampled)"
    r"(set|open|opened|used)?(\(.*\))?"
)
CLOSED = re.compile(
    r"(\d+ ?- ?)?((traps?|nets?) )?(closed|shut|not (set|open(ed)?|sampled|trapped|run))|no (trapping|sampling)"
)
CLEAR, FAINT = 1e-3, 0.05  # the chances that raise a question; the second for a 0/1 column


class Units(NamedTuple):
    """What was or was not sampled as a whole, such as a night at a site."""

    of_row: Array
    catch: Array
    site: Array


class Mark(NamedTuple):
    words: list[str]
    rows: Array
    is_plain: bool = False  # whether it says "closed" if there were no captures
    chance: float = CLEAR  # of so few captures, below which it is a question


def closed_rows(
    table: Table, units: Units, given: Options, is_empty_trap: Array | None = None, already: Any = False
) -> Array:
    """For each row of the table, whether it was not sampled.

    Args:
        table: A log, the traps, or captures that are their own log.
        units: The nights or traps that its rows belong to.
        given: The options of the captures.
        is_empty_trap: In the last kind of table, the rows without an animal.
        already: The rows that are known to be closed.
    """
    closed = named_rows(table, given) | already
    if given.unsampled is False:
        return closed
    names = table.unexplained()
    for name in names:
        if AMOUNT.fullmatch(key(name)):
            is_zero = table.cells(name).among(NO)
            closed |= is_zero if is_empty_trap is None else is_zero & is_empty_trap
    marks = [(name, mark) for name in names for mark in _marks(name, table, units, is_empty_trap)]
    marks = [(name, mark) for name, mark in marks if is_empty_trap is None or not _is_a_species(name, mark, units)]
    for name, mark in marks:
        has_animals = is_empty_trap is not None and (mark.rows & ~is_empty_trap).any()
        if mark.is_plain and _are_empty(units, _marked_units(mark, units, closed)) and not has_animals:
            closed |= mark.rows
            table.reading.note(table.rows[mark.rows], f"{name!r} is {mark.words[0]!r}, so nobody sampled.")
    closed = _with_empty_nights(closed, units, np.zeros(len(closed), bool))
    for name, mark in list(marks):
        is_blank = table.cells(name).among(MISSING)
        if is_blank.mean() > 0.5 and not is_blank[mark.rows].any():  # a remark may be written once for its night
            marks.append((name, mark._replace(rows=_with_empty_nights(mark.rows, units, closed))))
    if is_empty_trap is not None:  # a word that stands beside an animal cannot say that nobody sampled
        marks = [(name, mark) for name, mark in marks if not (mark.rows & ~is_empty_trap).any()]
    _require_no_doubt(marks, table, units, closed)
    return closed


def _with_empty_nights(rows: Array, units: Units, closed: Array) -> Array:
    """With the other rows of their units, wherever nothing was caught and that is far beyond chance."""
    n_marked, n_rows = (np.bincount(units.of_row, chosen, len(units.catch)) for chosen in (rows, None))
    is_partly_marked = (n_marked > 0) & (n_marked < n_rows) & (units.catch == 0)
    if not is_partly_marked.any():
        return rows
    is_other = (np.bincount(units.of_row, ~closed & ~rows, len(units.catch)) > 0) & ~is_partly_marked
    is_partly_marked[is_partly_marked] = _chances(units, is_partly_marked, is_other) <= CLEAR
    return rows | is_partly_marked[units.of_row]


def _is_a_species(name: str, mark: Mark, units: Units) -> bool:
    """Animals of other kinds are often let go without a tag, and show that the traps were open."""
    if mark.is_plain or not SPECIES_HEADING.fullmatch(key(name)):
        return False
    is_beside_captures = units.catch[units.of_row[mark.rows]].any()
    return bool(is_beside_captures or mark.words == [""] or all(map(names_a_species, mark.words)))


def _require_no_doubt(marks: list[tuple[str, Mark]], table: Table, units: Units, closed: Array) -> None:
    """Each mark is judged against the units that have none, since three closed nights may have three reasons."""
    marked = [(name, mark, _marked_units(mark, units, closed)) for name, mark in marks]
    marked = [(name, mark, chosen) for name, mark, chosen in marked if chosen.any() and _are_empty(units, chosen)]
    is_other = np.bincount(units.of_row, ~closed, len(units.catch)) > 0
    for *_, chosen in marked:
        is_other &= ~chosen
    doubted = [(name, mark) for name, mark, chosen in marked if _chances(units, chosen, is_other).prod() <= mark.chance]
    if doubted:
        name = doubted[0][0]
        of_column = [mark for other, mark in doubted if other == name]
        words = list(dict.fromkeys(text for mark in of_column for text in mark.words))
        shown = listing((repr(text) if text else "blank" for text in words), 4)
        raise table.reading.ask(
            f"nothing was caught where {name!r} is {shown}.",
            answer("if nobody sampled then", unsampled={name: words}),
            answer("if the traps were open", ignore=[name]),
            rows=table.rows[np.logical_or.reduce([mark.rows for mark in of_column])],
        )


def _marked_units(mark: Mark, units: Units, closed: Array) -> Array:
    """Those that are not closed yet, and have the mark on every row."""
    n_open, n_unmarked = (np.bincount(units.of_row, rows, len(units.catch)) for rows in (~closed, ~closed & ~mark.rows))
    return (n_open > 0) & (n_unmarked == 0)


def _are_empty(units: Units, chosen: Array) -> bool:
    """But for a few slips."""
    return bool((units.catch[chosen] == 0).sum() >= 0.9 * chosen.sum())


def named_rows(table: Table, given: Options) -> Array:
    """Those that `unsampled=` marks."""
    closed = np.zeros(len(table.rows), bool)
    if given.unsampled and not isinstance(given.unsampled, Mapping):
        example = "unsampled={'status': ['flooded']}"
        raise table.reading.fail(f"unsampled= names a column and its words here, as in {example}.")
    for name in table.columns if given.unsampled else ():
        if words := words_for(name, table, given):
            is_marked = table.cells(name).among(words | _same_days(words, name, table))
            closed |= is_marked & (name not in table.by_occasion)
            table.reading.marked_closed.update([key(name)] if is_marked.any() or name in table.by_occasion else [])
    return closed


def _same_days(words: set[str], name: str, table: Table) -> set[str]:
    """How a column spells the dates among these words."""
    texts = list(filter(is_date, table.cells(name).levels)) if any(map(is_date, words)) else []
    if not texts:
        return set()
    days = day_numbers(texts, np.full(len(texts), table.header_row), table.reading)
    return {word(text) for text, day in zip(texts, days, strict=True) if iso(day) in words}


def words_for(name: str, table: Table, given: Options) -> set[str]:
    """Those that `unsampled=` has for a column."""
    listed = given.unsampled.items() if isinstance(given.unsampled, Mapping) else ()
    return {word(as_text(text)) for heading, texts in listed if table.find(heading) == name for text in as_list(texts)}


def _marks(name: str, table: Table, units: Units, is_empty_trap: Array | None) -> Iterator[Mark]:
    """The zeros, the blanks and each word of a column, unless it was written where animals were caught."""
    codes, levels = table.cells(name)
    values, is_text, _ = numbers(levels.tolist())
    words = np.array([word(text) if text.lower() not in MISSING else "" for text in levels], object)
    n_rows = np.bincount(codes, minlength=len(levels))
    is_number = np.isfinite(values)
    if is_number.any() and _counts_the_catch(values[codes], units):
        return
    is_flag = set(words) <= YES | NO | {""}
    is_amount = n_rows[is_number & (values > 1)].max(initial=0) >= 0.5 * n_rows[values != 0].sum()
    is_among_numbers = n_rows[is_number].sum() > n_rows[is_text].sum()
    is_coded = len(levels) <= 5 and not (values[is_number] % 1).any()
    words[values == 0] = "0"
    n_quiet = pd.Series(np.bincount(codes, units.catch[units.of_row] == 0, len(levels))).groupby(words).sum()
    for text in n_quiet.index[(n_quiet > 0) | (is_empty_trap is not None and n_quiet.index.str.fullmatch(CLOSED))]:
        has_word = words == text
        rows = has_word[codes]
        is_greatest = is_number.any() and (values[has_word] == values[is_number].max()).any()  # as of closed traps
        is_measurement = is_number[has_word].any() and text != "0" and not is_coded and not is_greatest
        if (
            is_measurement
            or rows.all()
            or (is_empty_trap is not None and _says_empty(text, rows, is_empty_trap, units))
        ):
            continue
        is_odd = (text == "0" and is_amount) or (is_among_numbers and is_text[has_word].any())
        chance = 1.0 if is_odd else FAINT if is_flag or (not text and is_amount) else CLEAR
        yield Mark(levels[has_word].tolist(), rows, bool(CLOSED.fullmatch(text)), chance)
    is_remark = is_text & (words != "")
    if is_empty_trap is None and is_remark.sum() > 1 and n_rows[words == ""].sum() > n_rows[is_remark].sum():
        has_no_catch = np.bincount(codes, units.catch[units.of_row], len(levels)) == 0
        yield Mark(levels[is_remark & has_no_catch].tolist(), is_remark[codes])  # any remark at all


def _counts_the_catch(values: Array, units: Units) -> bool:
    catch = units.catch[units.of_row]
    return bool((catch > 1).any() and (values == catch)[catch > 0].mean() > 0.7)


def _says_empty(text: str, rows: Array, is_empty_trap: Array, units: Units) -> bool:
    """Whether it is just how a trap without an animal is written."""
    beside_captures = is_empty_trap & (units.catch[units.of_row] > 0)
    is_usual = beside_captures.any() and rows[beside_captures].mean() > 0.5
    return not CLOSED.fullmatch(text) and bool(is_usual or (not text and rows[is_empty_trap].mean() > 0.5))


def _chances(units: Units, is_marked: Array, is_other: Array) -> Array:
    """That each marked unit would be empty, if it were like the others of its site."""
    if not is_other.any():
        return np.ones(is_marked.sum())
    others = pd.DataFrame({"mean": units.catch, "empty": units.catch == 0})[is_other]
    of_site = others.groupby(units.site[is_other])
    by_site = of_site.mean().reindex(units.site[is_marked]).fillna(others.mean())
    expected = of_site["mean"].transform("mean")
    clumping = max((((others["mean"] - expected) ** 2).sum() - expected.sum()) / max((expected**2).sum(), 1), 1e-6)
    negative_binomial = (1 + clumping * by_site["mean"]) ** (-1 / clumping)
    return np.maximum(negative_binomial, by_site["empty"]).to_numpy()


def units_of(columns: Sequence[Array], catch: Array, site: Array) -> Units:
    """From what tells the units apart, the catch of each row, and its site."""
    of_row = (
        pd.DataFrame(dict(enumerate(columns)), index=range(len(site)))
        .groupby(list(range(len(columns))), sort=False)
        .ngroup()
        .to_numpy()
    )
    return Units(of_row, np.bincount(of_row, catch), site[np.unique(of_row, return_index=True)[1]])
