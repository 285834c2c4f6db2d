"""Large data in few cells, once their histories are cut at captures.

In a long robust design, most records are then patterns within one period, and the rest are cells of the m-array, which
have no pattern at all. Packed alike, each would be worked out over every occasion of the study.

In an open study they are all cells of the m-array, and the cells of one release share all but their last step.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.histories import FOUND_DEAD, MISSED, UNSAMPLED
from rdfit.declare.structure import Structure
from rdfit.design.design import Design
from rdfit.design.pack import CHUNK_CELLS, Packed, cells_per_record, chunks, round_up
from rdfit.design.records import CAPTURE, Records
from rdfit.support.arrays import Array, distinct

ROOM = 4 * CHUNK_CELLS  # for each part, counted as for a chunk. The cells of the m-array need far fewer.


class Compact(NamedTuple):
    """Two sets of records, whose terms the likelihood joins in this order."""

    between: Packed
    within: Packed  # as a study of one period, which is each record's own
    weight: Any


class MArray(NamedTuple):
    releases: Packed  # a record for each row of the m-array, of animals that are never seen again
    cell: Any  # each record's place in `[interval, state or found dead, release]`, or after those, its release
    weight: Any


Packer = Callable[[Records, Any], list[Any]]  # from records, and a chunk whose shapes to take or None, to chunks


def m_array_packer(design: Design, structure: Structure) -> Packer | None:
    """If the data's releases fit one chunk."""
    size = round_up(len(_releases(design, design.records)[0]), 16)
    fits = size * cells_per_record(design) <= 2 * ROOM
    return partial(_m_arrays, design, structure, (size, round_up(len(design.records), 256))) if fits else None


def _releases(design: Design, records: Records) -> tuple[Records, Array]:
    """The different releases, each followed for as long as any of its records is; and the release of each record."""
    key = design.catalogue.key(design.catalogue.individual)
    first, release = distinct([key[records.animal], records.cohort, records.start, records.origin])
    releases = records.take(first)
    stop = np.zeros(len(first), int)
    np.maximum.at(stop, release, records.stop)
    later = np.arange(len(records.seen))[:, None, None] > releases.start
    seen = np.where(later & (releases.seen < UNSAMPLED), np.int8(MISSED), releases.seen)
    if design.timeline.closing:
        seen[-1] = UNSAMPLED
    return replace(releases, seen=seen, last=releases.start, stop=stop), release


def _m_arrays(
    design: Design, structure: Structure, sizes: tuple[int, int], records: Records, like: MArray | None
) -> list[MArray]:
    n_releases, n_records = sizes
    n_states = len(structure.states)
    releases, release = _releases(design, records)
    packs = chunks(design, releases, n_releases, least_cells=like.releases.n_cells if like else 0, uniform=False)
    outcome = np.zeros(UNSAMPLED, int)
    outcome[[*structure.origins, FOUND_DEAD]] = [*map(structure.states.index, structure.homes), n_states]
    event = records.seen[records.last, 0, np.arange(len(records))]
    row = (records.last - 1) * (n_states + 1) + outcome[event]
    row = np.where(records.last > records.start, row, (len(records.seen) - 1) * (n_states + 1))
    cell = (row * n_releases + release % n_releases).astype(np.int32)
    found = []
    for number, packed in enumerate(packs):
        own = np.flatnonzero(release // n_releases == number)
        for part in np.split(own, range(n_records, len(own), n_records)):
            weight = np.pad(records.weight[part], (0, n_records - len(part)))
            found.append(MArray(packed, np.resize(cell[part], n_records), weight))
    return found


def _is_pattern(records: Records) -> Array:
    return (records.kind == CAPTURE) & (records.start == records.stop)


def compact_packer(design: Design) -> Packer | None:
    """If the data have records both between periods and within them, and they fit one chunk."""
    within = int(_is_pattern(design.records).sum())
    between = len(design.records) - within
    cells = cells_per_record(design)
    sizes = round_up(between, 64), round_up(within, 256)
    fits = sizes[0] * cells <= ROOM and sizes[1] * cells / design.timeline.n_periods <= ROOM
    return partial(_compact_chunks, design, sizes) if between and within and fits else None


def _compact_chunks(design: Design, sizes: tuple[int, int], records: Records, like: Compact | None) -> list[Compact]:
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
    chosen = _is_pattern(records) == pattern
    if chosen.any():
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
    rows = packed.rows
    n_periods = len(packed.intervals)
    period = rows.start
    record = np.arange(len(rows.start))

    def own(values: Array) -> Array:
        """From `[..., period, occasion, record]`. A rate that is by step has no part in a period."""
        values = values[..., :n_periods, :, :]
        whole = np.broadcast_to(values, (*values.shape[:-3], n_periods, values.shape[-2], len(record)))
        return np.ascontiguousarray(np.moveaxis(whole[..., period, :, record], 0, -1)[..., None, :, :])

    lookups = {name: lookup.of_records(own) for name, lookup in packed.lookups.items()}
    rows = rows._replace(seen=own(rows.seen), start=0 * period, last=0 * period, stop=0 * period)
    return packed._replace(rows=rows, lookups=lookups, intervals=np.ones(1), steps=None)
