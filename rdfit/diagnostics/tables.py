"""The two families of tables from which the U-CARE and Pollock-Hines-Nichols tests are cut."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.histories import to_strings
from rdfit.diagnostics.contingency import Table
from rdfit.diagnostics.samples import Sample, open_counts, open_samples
from rdfit.support.arrays import Array, distinct


def by_next_capture(sample: Sample, j: int, rows: Array, whole_past: bool) -> Table:
    """Some histories by their past up to j (or just old and new), and the occasion of their next capture or never."""
    rows = np.flatnonzero(rows)
    if whole_past:
        first, kind = distinct(list(sample.caught[rows, : j + 1].T))
        names = to_strings(sample.caught[rows[first], : j + 1].astype(np.int8))
    else:
        kind = (sample.first[rows] == j).astype(int)
        names = ["seen before", "new"]
    width = sample.k - j
    cell = kind * width + sample.following(j, rows) - j - 1
    observed = np.bincount(cell, sample.weight[rows], len(names) * width).reshape(len(names), width)
    columns = [*map(str, sample.labels[j + 1 :]), "never"]
    return Table(sample.where | {"occasion": sample.labels[j]}, observed.astype(float), names, columns)


def release_tables(data: CaptureData, whole_past: bool = False) -> Iterator[Table]:
    """For j from 2 to k - 1, the animals released at j."""
    for sample in open_samples(data):
        for j in range(1, sample.k - 1):
            yield by_next_capture(sample, j, sample.released(j), whole_past)


def gap_tables(data: CaptureData) -> Iterator[Table]:
    """For j from 2 to k - 2, marked animals seen after j: missed or caught at j, by their next capture."""
    for where, labels, counts in open_counts(data):
        for j in range(1, len(labels) - 2):
            observed = np.array([counts.recaptures[:j, j + 1 :].sum(axis=0), counts.recaptures[j, j + 1 :]])
            yield Table(
                where | {"occasion": labels[j]}, observed, ["missed", "caught"], list(map(str, labels[j + 1 :]))
            )


def regrouped(table: Table, **parts: slice) -> Table:
    """With its columns summed, or left out, as the named slices say."""
    observed = np.column_stack([table.observed[:, part].sum(axis=1) for part in parts.values()])
    return replace(table, observed=observed, columns=list(parts))


def columns(table: Table, part: slice) -> Table:
    return replace(table, observed=table.observed[:, part], columns=table.columns[part])
