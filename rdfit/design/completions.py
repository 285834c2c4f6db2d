"""Records with gaps as their completions: a copy for each value that the animal could have.

A factor's completions are its levels. A number's are the nodes of an even grid about the least-squares fit to the known
values, or, where a formula has a threshold in it, the nodes of Gauss and Legendre's rule between the thresholds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdfit.data.limits import MAX_COMPLETIONS
from rdfit.data.tracking import ragged
from rdfit.design.incomplete import GRIDS, Incomplete
from rdfit.design.records import Records
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError


@dataclass(frozen=True)
class Completions(Records):
    """Those of one record are neighbours, and the first of them has the record's weight."""

    owner: Array  # the record
    is_further: Array  # whether it is not its record's first
    was_gap: Array  # [column, completion]
    nodes: Array  # [column, completion]: `values`, before any was brought within what the formulas can take
    log_width: Array  # of the part of the range that the nodes stand for

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(~self.is_further)

    def summed(self, values: Array) -> Array:
        """From `[..., completion]` to `[..., record]`."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def log_summed(self, logs: Array) -> Array:
        """The same for logarithms."""
        return np.logaddexp.reduceat(logs, self.starts)

    def only(self, kept: Array) -> "Completions":
        """With at least one for each record."""
        kept = kept | (~self.is_further & ~self.summed(kept).astype(bool)[self.owner])
        part = self.take(kept)
        is_further = np.diff(part.owner, prepend=-1) == 0
        return replace(part, is_further=is_further, weight=self.weight[self.starts][part.owner] * ~is_further)


class Candidates(NamedTuple):
    """For the gaps in one column, as `[record or one for all, candidate]`."""

    values: Array
    log_width: Array


def completed(records: Records, columns: tuple[Incomplete, ...], candidates: Mapping[str, Candidates]) -> Completions:
    """`records.values` has every column, with NaN for a gap."""
    was_gap = np.array([np.isnan(records.values[column.column]) for column in columns])
    choices = np.where(was_gap, [[candidates[column.column].values.shape[1]] for column in columns], 1)
    counts = choices.prod(axis=0, dtype=float)
    if counts.max(initial=0) > MAX_COMPLETIONS:
        lacking = [column.column for column, lacks in zip(columns, was_gap[:, counts.argmax()], strict=True) if lacks]
        raise ModelError(
            f"An animal that lacks {' and '.join(lacking)} has {counts.max():,.0f} combinations of values; the "
            f"limit is {MAX_COMPLETIONS:,}. Use fewer such columns in one model."
        )
    owner, place = ragged(counts.astype(int))
    is_further = place > 0
    nodes = []
    log_width = np.zeros(len(owner))
    for column, is_gap, n_choices in zip(columns, was_gap[:, owner], choices[:, owner], strict=True):
        place, choice = np.divmod(place, n_choices)
        values, widths = (own[owner % len(own), choice] for own in candidates[column.column])
        nodes.append(np.where(is_gap, values, records.values[column.column][owner]))
        log_width += np.where(is_gap, widths, 0.0)
    copies = records.take(owner)
    copied = {field.name: getattr(copies, field.name) for field in fields(Records)}
    copied["weight"] = copies.weight * ~is_further
    copied["values"] = {column.column: own for column, own in zip(columns, nodes, strict=True)}
    return Completions(
        **copied,
        owner=owner,
        is_further=is_further,
        was_gap=was_gap[:, owner],
        nodes=np.array(nodes),
        log_width=log_width,
    )


def every_level(column: Incomplete) -> Candidates:
    assert column.levels
    return Candidates(np.arange(len(column.levels), dtype=float)[None], np.zeros((1, len(column.levels))))


def grid(column: Incomplete, mean: Array, sd: float, jumps: Array) -> Candidates:
    """For records with these means. `jumps` are the values at which a formula has a threshold."""
    reach = GRIDS[column.n_nodes] * sd
    if not len(jumps):
        return Candidates(mean[:, None] + np.linspace(-reach, reach, column.n_nodes), np.zeros((1, column.n_nodes)))
    edges = np.append(-np.inf, [*jumps, np.inf]).clip(mean[:, None] - reach, mean[:, None] + reach)
    z, weights = np.polynomial.legendre.leggauss(column.n_nodes)
    half = np.diff(edges)[..., None] / 2
    values, widths = edges[:, :-1, None] + half * (z + 1), (half * weights / sd).clip(1e-100)
    return Candidates(values.reshape(len(mean), -1), np.log(widths).reshape(len(mean), -1))
