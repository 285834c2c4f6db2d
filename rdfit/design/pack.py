"""Records as padded arrays. Shapes are rounded up so that many models share one compiled likelihood."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.contents import contents
from rdfit.design.completions import Completions
from rdfit.design.design import Design, Encoded
from rdfit.design.layout import Slot
from rdfit.design.records import Records
from rdfit.design.sample import strata
from rdfit.support.arrays import Array

CHUNK_CELLS = 2**15  # records x occasions x classes in one chunk: a few arrays of this size stay in the cache
NODE_CELLS = 2**18  # the same, with an effect on the animal
UNIFORM_CELLS = 2**13  # up to this size, compiling costs more than arithmetic wasted on padding
FEW_COEFFICIENTS = 64  # up to this many, a Hessian is too quick to repay packing the records twice


class Lookup(NamedTuple):
    """A slot's linear predictor: eta = (table[0] @ theta + offset)[cell] + sum of (table[b] @ theta)[cell] * term."""

    table: Any  # [block, cell, theta]
    offset: Any  # [cell]
    cell: Any  # [trap state, class, period, occasion, record]
    terms: tuple[Any, ...]  # the continuous covariates that multiply the later blocks
    shifts: tuple[Any, ...]  # offsets that differ among animals, and are added as they are

    def of_records(self, part: Callable[[Any], Any]) -> "Lookup":
        """With a function applied to each array that has an axis of records."""
        return Lookup(
            self.table, self.offset, part(self.cell), tuple(map(part, self.terms)), tuple(map(part, self.shifts))
        )


class Spread(NamedTuple):
    """An effect on the animal adds `(loadings @ theta)[node] * free[cell]` to a slot's predictor."""

    loadings: Any
    free: Any


class Rows(NamedTuple):
    """The fields of `Records` that a likelihood uses, with the records on the last axis."""

    seen: Any
    kind: Any
    start: Any
    last: Any
    stop: Any
    origin: Any
    pattern_apart: Any
    new: Any  # whether period `start` is that of the first capture
    group: Any
    total: Any
    weight: Any
    measured: Any  # None without a latent covariate
    exposure: Any  # None if every interval at risk is whole
    described: Any = None  # this and the rest are as in `Completions`, or None without an incomplete column
    is_further: Any = None
    was_gap: Any = None
    nodes: Any = None
    log_width: Any = None


class Packed(NamedTuple):
    """The likelihood's input: NumPy arrays here, and JAX's inside compiled code."""

    rows: Rows
    lookups: dict[str, Lookup]
    intervals: Any  # [period], or [period, group] if groups have their own: the time to the next period, or of one step
    steps: Any  # [interval, group]: their number, if groups differ in that and take them one by one; or None
    removed: Any  # [group, period]: the share of the catch that was not released; None unless entry allows for it
    nodes: Any  # the weights of the rule that averages over effects on the animal, or None
    spreads: dict[str, Spread]
    grid: Any  # the values of a latent covariate, or None

    @property
    def weight(self) -> Any:
        return self.rows.weight

    @property
    def n_cells(self) -> int:
        return len(next(iter(self.lookups.values())).offset)

    def chosen(self, index: Any, weight: Any, own: dict[str, Any]) -> "Packed":
        """Another data set: some of these records with new weights, and its `own` values of other fields."""
        rows = Rows(*(None if field is None else field[..., index] for field in self.rows))._replace(weight=weight)

        def own_part(values: Any) -> Any:
            return values[..., index] if values.shape[-1] > 1 else values

        lookups = {name: lookup.of_records(own_part) for name, lookup in self.lookups.items()}
        return self._replace(rows=rows, lookups=lookups, **own)


def round_up(size: int, least: int, factor: int = 2) -> int:
    while least < size:
        least *= factor
    return least


def cells_per_record(design: Design) -> int:
    places = design.layout.latent.size + 1 if design.layout.latent else 1
    further_steps = int((design.timeline.clock.most_steps - 1).sum()) if design.is_stepwise else 0
    return (design.timeline.held.size + further_steps) * design.layout.copies * design.layout.n_states * places


def chunk_size(design: Design, n_records: int) -> int:
    most = max(128, round_up(CHUNK_CELLS // cells_per_record(design), 1) // 2)
    layout = design.layout
    if layout.rule or layout.latent or layout.gap_nodes:  # the starts run on one chunk, which must be like the whole
        most = max(8, round_up(NODE_CELLS // cells_per_record(design), 1) // 2)
    if isinstance(records := design.packed_records, Completions):  # with room for those of an animal that has no value
        hidden = design.distributions.completed(design.catalogue.without_values(design.animals.take(slice(1))))
        longest = max(len(hidden), np.bincount(records.owner).max())
        return max(min(round_up(n_records, 64), max(most, round_up(16 * longest, 1))), round_up(2 * longest, 1))
    return min(round_up(n_records, 64), most)


def pack(design: Design, records: Records, size: int, *, uniform: bool | None = None) -> Packed:
    """A `uniform` pack has the same shapes whatever the formulas. Otherwise each array is as small as it can be."""
    records = records.padded(size)
    if uniform is None:  # a table of moves for every record would cost far more than the recursion itself
        uniform = size * cells_per_record(design) <= UNIFORM_CELLS and design.layout.n_states == 1
    grid = design.layout.latent.nodes if design.layout.latent else None
    uniform = uniform and grid is None
    measured = None if grid is None else records.measured
    kind, start, last, stop = (
        part.astype(np.int32) for part in (records.kind, records.start, records.last, records.stop)
    )
    group = strata(design.catalogue)[1][records.animal].astype(np.int32)
    new = records.cohort == records.start
    origin = records.origin.astype(np.int8)
    apart = records.pattern_apart.astype(np.int8)
    exposure = records.exposure if records.exposure.size else None
    rows = Rows(
        records.seen,
        kind,
        start,
        last,
        stop,
        origin,
        apart,
        new,
        group,
        records.total,
        records.weight,
        measured,
        exposure,
    )
    if isinstance(records, Completions):
        rows = rows._replace(**{name: getattr(records, name) for name in Rows._field_defaults})
    encoded = {slot: design.encode(slot, records, grid=grid) for slot in design.layout.slots}
    n_terms = max(len(slot.terms) for slot in encoded.values())
    n_cells = round_up(max(len(slot.offset) for slot in encoded.values()), 32, 4)
    lookups = {}
    for slot, parts in encoded.items():
        terms = round_up(n_terms, 2) if uniform and n_terms else len(parts.terms)
        shape = 1 + terms, n_cells, padded_size(design)
        lookups[slot.name] = _lookup(design, slot, parts, shape, size if uniform else 0)
    removed = contents(design.data).removed_shares() if design.layout.net_of_losses else None
    spreads = {}
    for slot, parts in encoded.items():
        loadings = design.loadings(slot.parameter.name)
        if loadings is not None:
            spreads[slot.name] = Spread(_padded(loadings, padded_size(design)), _padded(parts.free, n_cells))
    nodes = design.layout.rule.weights if design.layout.rule else None
    return Packed(rows, lookups, *_times(design), removed, nodes, spreads, grid)


def _times(design: Design) -> tuple[Array, Array | None]:
    """`Packed.intervals`, with a stand-in for the last period; and `Packed.steps`."""
    clock = design.timeline.clock
    lengths = np.pad(design.step_lengths(), ((0, 0), (0, 1)), constant_values=1.0)
    if clock.is_shared:
        return lengths[0], None
    site = contents(design.data).site_of_groups()
    has_own_steps = design.takes_steps and (clock.counts != clock.most_steps).any()
    return np.ascontiguousarray(lengths[site].T), np.ascontiguousarray(clock.counts[site].T) if has_own_steps else None


def _padded(values: Array, width: int) -> Array:
    return np.concatenate([values, np.zeros((*values.shape[:-1], width - values.shape[-1]))], axis=-1)


def padded_size(design: Design) -> int:
    return round_up(design.size, 32)


def _lookup(design: Design, slot: Slot, parts: Encoded, shape: tuple[int, int, int], size: int) -> Lookup:
    n_periods, n_nights = len(design.catalogue.periods_of(slot)), max(design.timeline.secondary)
    may_respond = slot.nested and not slot.of_visit and n_nights > 1
    states = 2 if may_respond and size else parts.cell.shape[0]
    grid = (states, slot.width, n_periods, n_nights if slot.nested else 1)
    table = np.zeros(shape)
    offset = np.zeros(shape[1])
    table[tuple(map(slice, parts.table.shape))] = parts.table
    offset[: len(parts.offset)] = parts.offset
    cell = np.broadcast_to(parts.cell, (*grid, size or parts.cell.shape[-1]))
    terms = [*parts.terms, *(np.zeros((1, 1, 1, 1, size)) for _ in range(shape[0] - 1 - len(parts.terms)))]
    return Lookup(table, offset, cell, tuple(terms), tuple(parts.shifts)).of_records(np.ascontiguousarray)


def chunks(
    design: Design, records: Records, size: int, *, least_cells: int = 0, uniform: bool | None = None
) -> list[Packed]:
    """Their tables all have the same length, so that one compiled program serves them all."""
    parts = (records.take(slice(*ends)) for ends in pairwise(chunk_edges(records, size)))
    packs = [pack(design, part, size, uniform=uniform) for part in parts]
    n_cells = max([least_cells, *(own.n_cells for own in packs)])
    return [own if own.n_cells == n_cells else _lengthened(own, n_cells) for own in packs]


def chunk_edges(records: Records, size: int) -> list[int]:
    """Where each chunk begins, and the last ends. The completions of one record stay together."""
    if not isinstance(records, Completions):
        return [*range(0, len(records), size), len(records)]
    starts = np.append(records.starts, len(records))
    edges = [0]
    while edges[-1] < len(records):
        edges.append(int(starts[np.searchsorted(starts, edges[-1] + size, "right") - 1]))
        assert edges[-1] > edges[-2]
    return edges


def _lengthened(packed: Packed, n_cells: int) -> Packed:
    extra = (0, 0), (0, n_cells - packed.n_cells), (0, 0)
    lookups = {
        name: own._replace(table=np.pad(own.table, extra), offset=_padded(own.offset, n_cells))
        for name, own in packed.lookups.items()
    }
    spreads = {name: own._replace(free=_padded(own.free, n_cells)) for name, own in packed.spreads.items()}
    return packed._replace(lookups=lookups, spreads=spreads)


def piece_size(design: Design, size: int) -> int | None:
    """The number of records whose second derivatives are best taken together, if that is not a chunk of `size`.

    Pieces pay where there are many coefficients and the records are m-array cells or patterns, in order of time.
    """
    wide = design.size > FEW_COEFFICIENTS and size * cells_per_record(design) > UNIFORM_CELLS
    in_order = not design.catalogue.continuous and not design.layout.differ_for_life
    return max(64, size // 4) if wide and in_order and size > 64 else None


def reach(packed: Packed, size: int) -> Array:
    """Orthonormal `[direction, theta]`. Along any direction that is at right angles to these, no rate changes."""
    tables = [own.table for own in packed.lookups.values()] + [own.loadings for own in packed.spreads.values()]
    rows = np.vstack([np.asarray(table).reshape(-1, table.shape[-1])[:, :size] for table in tables])
    rows = rows[rows.any(axis=1)]
    _, values, directions = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), full_matrices=False)
    return directions[values > 1e-13 * values.max(initial=0.0)]
