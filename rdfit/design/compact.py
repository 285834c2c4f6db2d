"""A long robust design in few cells.

Once its histories are cut, most records are patterns within one period, and the rest are cells of the m-array, which
have no pattern at all. Packed alike, each would be worked out over every occasion of the study.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdfit.design.design import Design
from rdfit.design.pack import CHUNK_CELLS, Packed, cells_per_record, chunks, round_up
from rdfit.design.records import CAPTURE, Records
from rdfit.support.arrays import Array

ROOM = 4 * CHUNK_CELLS  # for each part, counted as for a chunk. The cells of the m-array need far fewer.


class Compact(NamedTuple):
    """Two sets of records, whose terms the likelihood joins in this order."""

    between: Packed
    within: Packed  # as a study of one period, which is each record's own
    weight: Any


def _is_pattern(records: Records) -> Array:
    return (records.kind == CAPTURE) & (records.start == records.stop)


def compact_sizes(design: Design) -> tuple[int, int] | None:
    """The padded numbers of records between periods and within them, if the data have both and they fit one chunk."""
    within = int(_is_pattern(design.records).sum())
    between, cells = len(design.records) - within, cells_per_record(design)
    sizes = round_up(between, 64), round_up(within, 256)
    fits = sizes[0] * cells <= ROOM and sizes[1] * cells / design.timeline.n_periods <= ROOM
    return sizes if between and within and fits else None


def compact_chunks(design: Design, records: Records, sizes: tuple[int, int], like: Compact | None) -> list[Compact]:
    """Records that are cut at captures. Their tables are at least as long as those of `like`."""
    parts = [_with_a_filler(design, records, pattern) for pattern in (False, True)]
    count = max(math.ceil(len(part) / size) for part, size in zip(parts, sizes, strict=True))
    between, within = (
        chunks(design, part.padded(count * size), size, least_cells=own.n_cells if own else 0, uniform=False)
        for part, size, own in zip(parts, sizes, like[:2] if like else (None, None), strict=True)
    )
    return [
        Compact(_shared(long), _own_period(short), np.append(long.weight, short.weight))
        for long, short in zip(between, within, strict=True)
    ]


def _with_a_filler(design: Design, records: Records, pattern: bool) -> Records:
    """The records of one part. If there are none, one of the data's stands in, without weight."""
    if (chosen := _is_pattern(records) == pattern).any():
        return records.take(chosen)
    filler = design.records.take(np.flatnonzero(_is_pattern(design.records) == pattern)[:1])
    return replace(filler, weight=np.zeros(1))


def _shared(packed: Packed) -> Packed:
    """Where every record has the same events or cells, one record's serve for all."""

    def once(values: Array) -> Array:
        return values[..., :1].copy() if (values == values[..., :1]).all() else values

    lookups = {name: own._replace(cell=once(own.cell)) for name, own in packed.lookups.items()}
    return packed._replace(rows=packed.rows._replace(seen=once(packed.rows.seen)), lookups=lookups)


def _own_period(packed: Packed) -> Packed:
    rows, n_periods = packed.rows, len(packed.intervals)
    period, record = rows.start, np.arange(len(rows.start))

    def own(values: Array) -> Array:
        """From `[..., period, occasion, record]`."""
        whole = np.broadcast_to(values, (*values.shape[:-3], n_periods, values.shape[-2], len(record)))
        return np.ascontiguousarray(np.moveaxis(whole[..., period, :, record], 0, -1)[..., None, :, :])

    lookups = {
        name: lookup._replace(cell=own(lookup.cell), terms=tuple(map(own, lookup.terms)))
        for name, lookup in packed.lookups.items()
    }
    rows = rows._replace(seen=own(rows.seen), start=0 * period, last=0 * period, stop=0 * period)
    return packed._replace(rows=rows, lookups=lookups, intervals=np.ones(1))
