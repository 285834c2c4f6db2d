"""Which group each count column of a MARK file belongs to."""

from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.support.errors import listing

HOW = "Label the counts with groups={'sex': ['M', 'F']} (--groups sex=M,F) and the rest with covariates=['length']."


def label_counts(in_file: list[str], n_columns: int, covariates: list[str], reading: Reading) -> dict[str, Any]:
    """For each factor, its label for each count column. `in_file` has the file's own labels."""
    n_counts, given = n_columns - len(covariates), reading.count_labels
    if not given and max(n_counts, len(in_file)) > 1:
        given = {"group": in_file or range(1, n_counts + 1)}
        reading.say(f"the counts are the groups {listing(given['group'])}. To name them, give groups= (--groups).")
    if any(np.ndim(labels) != 1 or pd.isna(list(labels)).any() for labels in given.values()):
        raise reading.fail("groups must give each factor a list of labels, such as {'sex': ['M', 'F']}.")
    lists = {name: list(labels) for name, labels in given.items()}
    if len({*covariates, *lists}) != len(covariates) + len(lists):
        raise reading.fail("the names in groups and covariates must all differ.")
    sizes = [len(labels) for labels in lists.values()]
    if n_counts < 1 or set(sizes) - {n_counts}:
        are_levels = all(len(set(labels)) == len(labels) for labels in lists.values())
        if not are_levels or prod(sizes) != n_counts:
            named = f"{prod(sizes) if are_levels else max(sizes)} count(s) and {len(covariates)} covariate(s)"
            raise reading.fail(f"each history is followed by {n_columns} number(s), but {named} were named. {HOW}")
        lists = _crossed(lists, reading)
    for name, labels in lists.items():
        theirs, own = ([str(label).casefold()[:1] for label in part] for part in (labels, in_file))
        if any(a != b and sorted(a) == sorted(b) for a, b in ((theirs, own), (list(map(str, labels)), in_file))):
            raise reading.fail(f"the file labels its counts {listing(in_file)}, but {name!r} has {labels}.")
    levels = {name: getattr(getattr(own, "dtype", None), "categories", own) for name, own in given.items()}
    return {name: pd.Categorical(np.array(lists[name], object), [*dict.fromkeys(levels[name])]) for name in lists}


def _crossed(levels: dict[str, list[Any]], reading: Reading) -> dict[str, list[Any]]:
    """Every combination, where only one factor has several levels. With more, files come in either order."""
    last = pd.DataFrame(product(*levels.values()), columns=list(levels)).to_dict("list")
    first = pd.DataFrame(product(*reversed(levels.values())), columns=list(levels)[::-1])[list(levels)].to_dict("list")
    if first != last:
        raise reading.ask(
            "the order of the count columns is not known, so each needs a label.",
            answer("if the first factor changes fastest, as RMark writes them", groups=first),
            answer("if the last does", groups=last),
        )
    return first
