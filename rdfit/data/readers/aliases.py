"""Replaced tags: the ids that `aliases=` joins into one animal."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.readers.cells import MISSING, as_text
from rdfit.data.readers.options import are_paths, as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table
from rdfit.data.sites import label_text
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

PUNCTUATION = re.compile(r"(?<=[^\W\d])[\s_-](?=\d)")  # between the letters and the number
NUMBER = re.compile(r"[0-9]{1,15}(\.0)?")


def with_aliases(
    ids: Array, reading: Reading, places: Mapping[str, Array] = MappingProxyType({}), unique_in: Collection[str] = ()
) -> Array:
    """Each id becomes the first, in order of the alphabet, of those that `aliases=` joins with it.

    `places` has columns that a table of aliases may have too, with a label for each id. `unique_in` are those of `id=`.
    """
    if reading.given.aliases is None:
        return ids
    spelling = spellings_of(ids, reading)
    table, pairs = _pairs_of_aliases(reading, lambda text: spelling(text) is not None, places)
    marks = [tuple(spelling(text) or text for text in pair) for pair in pairs]
    if not any(map(spelling, (text for pair in pairs for text in pair))) and reading.given.where is None:
        raise reading.fail(f"none of the aliases, such as {pairs[0][0]!r}, is among the ids.")
    listed = {name: column for name in places if (column := table.find(name))}
    site = _joined_labels([places[name] for name in listed], len(ids))
    site_of_pair = _joined_labels([table.columns[column] for column in listed.values()], len(pairs))
    joined = ids.copy()
    for label in set(site_of_pair):
        here = site == label
        renamed = _first_of_each([pair for pair, at in zip(marks, site_of_pair, strict=True) if at == label], ids[here])
        joined[here] = [renamed.get(mark, mark) for mark in ids[here]]
    is_renamed = joined != ids
    for name in set(unique_in) - set(listed):
        if (pd.Series(places[name][is_renamed]).groupby(ids[is_renamed]).nunique() > 1).any():
            raise reading.fail(
                f"an alias has marks that occur in several {name!r}. Give aliases= a table with that too."
            )
    reading.aliased.update(joined[is_renamed])
    if unread := [text for pair in pairs for text in pair if spelling(text) is None]:
        reading.say(f"aliases= has {listing(map(repr, dict.fromkeys(unread)), 4)}, which no chosen row has.")
    reading.say(f"aliases= joins {len(set(zip(site[is_renamed], ids[is_renamed], strict=True)))} id(s) to others.")
    return joined


def takes_more_aliases(reading: Reading) -> bool:
    return reading.given.aliases is None or isinstance(reading.given.aliases, Mapping)


def spellings_of(ids: Array, reading: Reading) -> Callable[[str], str | None]:
    """Finds the id that a text stands for, though one or the other has lost its first zeros or gained a hyphen."""
    fold = str if reading.given.match_case else str.casefold
    exact = {fold(mark): mark for mark in pd.unique(ids) if mark is not None}
    as_numbers = {float(mark): mark for mark in exact.values() if NUMBER.fullmatch(mark)}

    @cache
    def bare_marks() -> dict[str, str]:
        return {PUNCTUATION.sub("", text): mark for text, mark in exact.items()}

    def spelling(text: str) -> str | None:
        if NUMBER.fullmatch(text):
            return exact.get(text) or as_numbers.get(float(text))
        return exact.get(fold(text)) or bare_marks().get(PUNCTUATION.sub("", fold(text)))

    return spelling


def _joined_labels(columns: Sequence[Any], n_rows: int) -> Array:
    return np.array(["\t".join(map(label_text, row)) for row in zip([""] * n_rows, *columns, strict=True)], object)


def _first_of_each(pairs: Sequence[tuple[str, ...]], ids: Array) -> dict[str, str]:
    """Chains of pairs join, even through a tag that was never read."""
    same: dict[str, set[str]] = {}
    for pair in pairs:
        joined = set().union(*(same.get(mark, {mark}) for mark in pair))
        same |= dict.fromkeys(joined, joined)
    known = set(ids)
    return {mark: min(joined & known) for mark, joined in same.items() if mark in known}


def _pairs_of_aliases(
    reading: Reading, is_id: Callable[[str], bool], places: Collection[str]
) -> tuple[Table, list[tuple[str, ...]]]:
    """From a dictionary of ids, or from the two columns of a table that have ids."""
    given = reading.given.aliases
    if isinstance(given, Mapping):
        are_columns = all(map(np.ndim, given.values())) and not any(is_id(as_text(name)) for name in given)
        if not (are_columns and len(given) > 1):
            given = [(mark, other) for mark, others in given.items() for other in as_list(others)]
    has_headings = are_paths(given) or not isinstance(given, list | tuple)
    table = side_table(given, "The aliases", reading, suits=_holds_a_pair)
    columns = [name for name in table.columns if name not in (*table.taken, *map(table.find, places))]
    if len(columns) > 2:
        columns = [name for name in columns if any(map(is_id, table.cells(name).levels))]
    if len(columns) != 2:
        raise table.reading.fail("aliases= needs just two columns of ids, each row with two of one animal.")
    pairs = list(zip(*(table.columns[name] for name in columns), strict=True))
    table.reading.require(table.rows[[not all(pair) for pair in pairs]], "the row needs two ids.")
    unread = Counter(text for pair in pairs for text in pair if not is_id(text))
    for text, n_pairs in unread.items():  # a tag between two others is in two pairs
        if text.lower() in MISSING or n_pairs > (2 if re.search("[1-8]", text) else 1):
            rows = table.rows[[text in pair for pair in pairs]]
            raise table.reading.fail(f"{text!r} is no id, and would join these animals. Leave those rows out.", rows)
    lacks_headings = has_headings and any(map(is_id, columns)) and not any(map(table.find, places))
    return table, [*pairs, tuple(columns)] if lacks_headings else pairs


def _holds_a_pair(cells: Sequence[str]) -> bool:
    marks = [text for text in cells if re.fullmatch(r"[\w-]*\d[\w-]*", text) and not is_date(text)]
    return len(marks) == 2
