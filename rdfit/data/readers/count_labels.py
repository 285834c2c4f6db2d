"""Which group each count column of a MARK file belongs to."""

import itertools
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.options import Reading
from rdfit.support.errors import listing

HOW = "Label the counts with groups={'sex': ['M', 'F']} (--groups sex=M,F) and the rest with covariates=['length']."


def labels_counts(groups: Any) -> bool:
    """Whether `groups` gives labels, and not the names of columns."""
    return isinstance(groups, Mapping | pd.DataFrame)


def label_counts(
    groups: Any, in_file: dict[int, str], n_columns: int, covariates: list[str], reading: Reading
) -> dict[str, pd.Categorical]:
    """For each factor, its label for each count column. `in_file` has the file's own labels, by column from 1."""
    n_counts = n_columns - len(covariates)
    given = {str(name): labels for name, labels in groups.items()} if labels_counts(groups) else {}
    if any(np.ndim(labels if not isinstance(labels, range) else list(labels)) != 1 for labels in given.values()):
        raise reading.fail("groups must give each factor a list of labels, such as {'sex': ['M', 'F']}.")
    lists = {name: list(labels) for name, labels in given.items()}
    if any(pd.isna(label) for labels in lists.values() for label in labels):
        raise reading.fail("a label in groups is missing.")
    if len({*covariates, *lists}) != len(covariates) + len(lists):
        raise reading.fail("the names in groups and covariates must all differ.")
    if not lists and max(n_counts, *in_file, 0) > 1:
        lists = {
            "group": [
                in_file.get(j + 1, str(j + 1)) if in_file else j + 1 for j in range(max(in_file, default=n_counts))
            ]
        }
        if in_file:
            reading.notes.append(f"{reading.source}: the counts are labelled {listing(lists['group'])}, as 'group'.")
    sizes = [len(labels) for labels in lists.values()]
    repeats = isinstance(groups, pd.DataFrame) or any(len(set(labels)) < len(labels) for labels in lists.values())
    one_each = set(sizes) == {n_counts}
    if n_counts < 1 or (lists and not one_each and (repeats or prod(sizes) != n_counts)):
        raise reading.fail(
            f"each history is followed by {n_columns} number(s), but {max(sizes) if repeats else prod(sizes)} count(s) "
            f"and {len(covariates)} covariate(s) were named. {HOW}"
        )
    if lists and not one_each:
        lists = _crossed(lists, reading)
    _compare(lists, in_file, reading)
    return {name: _factor(labels, given.get(name)) for name, labels in lists.items()}


def _crossed(levels: dict[str, list[Any]], reading: Reading) -> dict[str, list[Any]]:
    """Every combination, with the last factor changing fastest. Files in the other order are as common."""
    columns = list(itertools.product(*levels.values()))
    if sum(len(labels) > 1 for labels in levels.values()) > 1:
        shown = listing((f"{j} = {' '.join(map(str, labels))}" for j, labels in enumerate(columns, 1)), 24)
        other = [labels[::-1] for labels in itertools.product(*reversed(levels.values()))]
        example = {name: [labels[position] for labels in other] for position, name in enumerate(levels)}
        reading.notes.append(
            f"{reading.source}: the count columns are read as {shown}. RMark writes the first factor fastest. For that "
            f"or any other order, give a label for each column{f': groups={example}' if len(columns) <= 8 else ''}."
        )
    return {name: [labels[position] for labels in columns] for position, name in enumerate(levels)}


def _compare(lists: dict[str, list[Any]], in_file: dict[int, str], reading: Reading) -> None:
    """The user's labels must not be the file's own in another order."""
    own = [in_file[j].casefold() for j in sorted(in_file)]
    for name, labels in lists.items():
        theirs = [str(label).casefold() for label in labels]
        if len(own) < 2 or theirs == own:
            continue
        initials = [[label[:1] for label in part] for part in (theirs, own)]
        if sorted(theirs) == sorted(own) or (initials[0] != initials[1] and sorted(initials[0]) == sorted(initials[1])):
            raise reading.fail(f"the file labels its counts {listing(in_file.values())}, but {name!r} has {labels}.")


def _factor(labels: list[Any], given: Any) -> pd.Categorical:
    if isinstance(getattr(given, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(labels, dtype=given.dtype)
    return pd.Categorical(np.array(labels, object), list(dict.fromkeys(labels)))
