"""Rows that must be equal as one row, labelled by what it covers."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.support.arrays import Array

IN_ORDER = ("time", "session", "cohort")  # columns whose levels run on from one another, even if they are text


def as_dicts(labels: pd.DataFrame) -> list[dict[Any, Any]]:
    """One for each row, even where there is no column. pandas 2 would give none then."""
    return labels.to_dict("records") if labels.shape[1] else [{} for _ in labels.index]


def numbered(labels: pd.DataFrame, columns: Sequence[Any]) -> Array:
    """The same number for rows that agree in the columns, in order of first appearance."""
    if not len(columns):
        return np.zeros(len(labels), int)
    return labels.groupby(list(columns), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def merged(labels: pd.DataFrame, kind: Array, keep: Collection[str] = ()) -> tuple[Array, pd.DataFrame]:
    """The first row of each `kind`, and labels for them. Rows that differ in a column of `keep` stay apart.

    A column that tells no two kinds apart is left out, unless it has one value in each.
    """
    kept = [name for name in labels if name in keep]
    kind = pd.factorize(kind * len(labels) + numbered(labels, kept))[0]
    first = np.unique(kind, return_index=True)[1]
    if len(first) == len(labels):
        return first, labels
    needed = list(labels)
    for name in sorted(needed, key=lambda name: labels[name].nunique())[::-1]:  # the coarser columns stay
        others = [other for other in needed if other != name]
        if name not in keep and _decides(numbered(labels, others), kind):
            needed = others
    table, covered = {}, np.ones((len(first), len(labels)), bool)
    for name in labels:
        if _decides(kind, numbered(labels, [name])) and (name not in needed or name in keep or len(needed) == 1):
            table[name] = labels[name].to_numpy()[first]
            covered &= table[name][:, None] == labels[name].to_numpy()
        elif name in needed:
            table[name], within = _covering(labels, name, needed, kind)
            covered &= within
    if (covered.sum(axis=0) > 1).any():  # no column alone describes them
        cells = [
            ", ".join(f"{name} {value}" for name, value in row.items()) for row in labels[needed].to_dict("records")
        ]
        table["covers"] = np.array(
            ["; ".join(dict.fromkeys(np.array(cells)[kind == own])) for own in range(len(first))]
        )
    return first, pd.DataFrame(table, index=range(len(first)))


def _decides(cause: Array, effect: Array) -> bool:
    return len(np.unique(cause * len(effect) + effect)) == len(np.unique(cause))


def _covering(labels: pd.DataFrame, name: str, needed: list[str], kind: Array) -> tuple[Array, Array]:
    """Each kind's levels of one column, with any that always go with them; and `[kind, row]`, the rows with those."""
    code, levels = pd.factorize(labels[name], sort=labels[name].dtype.kind in "biuf")
    context = numbered(labels, [other for other in needed if other != name])
    classes: list[dict[int, int]] = []  # the kind that some levels have in each context
    member = np.zeros(len(levels), int)
    for level in range(len(levels)):
        own = dict(zip(context[code == level], kind[code == level], strict=True))
        alike = (n for n, known in enumerate(classes) if {known[c] == own[c] for c in own if c in known} == {True})
        member[level] = number = next(alike, len(classes))
        classes[number : number + 1] = [own | classes[number] if number < len(classes) else own]
    chosen = np.array([np.isin(member, member[code[kind == own]]) for own in range(kind.max() + 1)])
    if (chosen.sum(axis=1) == 1).all():
        return levels.to_numpy()[chosen.argmax(axis=1)], chosen[:, code]
    runs = name in IN_ORDER or labels[name].dtype.kind in "iuf"
    return np.array([described(levels.tolist(), own, runs) for own in chosen], object), chosen[:, code]


def described(levels: list[Any], chosen: Array, runs: bool) -> str:
    texts = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    positions, parts = np.flatnonzero(chosen), []
    for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
        parts += [f"{texts[run[0]]} to {texts[run[-1]]}"] if runs and len(run) > 2 else [texts[at] for at in run]
    return ", ".join(parts)
