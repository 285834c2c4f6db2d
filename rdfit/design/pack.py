"""Records as padded arrays. Shapes are rounded up so that many models share one compiled likelihood."""

import numpy as np

from rdfit.design.design import Design, Encoded
from rdfit.design.layout import Slot
from rdfit.design.records import Records
from rdfit.design.sample import strata
from rdfit.support.arrays import Array

CHUNK_CELLS = 2**15  # records x occasions x classes in one chunk: a few arrays of this size stay in the cache
UNIFORM_CELLS = 2**13  # up to this size, compiling costs more than arithmetic wasted on padding


def round_up(size: int, least: int, factor: int = 2) -> int:
    while least < size:
        least *= factor
    return least


def cells_per_record(design: Design) -> int:
    return design.timeline.held.size * design.layout.classes


def chunk_size(design: Design, n_records: int) -> int:
    most = max(128, round_up(CHUNK_CELLS // cells_per_record(design), 1) // 2)
    return min(round_up(n_records, 64), most)


def pack(design: Design, records: Records, size: int, *, uniform: bool | None = None) -> dict[str, Array]:
    """The likelihood's input. An array whose key starts with `@` has the records on its last axis.

    A `uniform` pack has the same shapes whatever the formulas. Otherwise each array is as small as it can be.
    """
    records = records.padded(size)
    uniform = size * cells_per_record(design) <= UNIFORM_CELLS if uniform is None else uniform
    arrays = {f"@{name}": getattr(records, name).astype(np.int32) for name in ("kind", "start", "last", "stop")}
    arrays |= {"@seen": records.seen, "@blind": records.blind, "@total": records.total, "@weight": records.weight}
    arrays |= {"@caught": records.caught, "@group": strata(design.catalogue)[1][records.animal].astype(np.int32)}
    arrays["intervals"] = np.append(design.timeline.intervals, 1.0)
    if design.layout.net_of_losses:
        arrays["removed"] = design.data._loss_rates()
    encoded = {slot: design.encode(slot, records) for slot in design.layout.slots}
    n_terms = max(len(slot.terms) for slot in encoded.values())
    n_cells = round_up(max(len(slot.offset) for slot in encoded.values()), 32, 4)
    for slot, parts in encoded.items():
        terms = round_up(n_terms, 2) if uniform and n_terms else len(parts.terms)
        arrays |= _slot_arrays(design, slot, parts, (1 + terms, n_cells, padded_size(design)), size if uniform else 0)
    return arrays


def padded_size(design: Design) -> int:
    return round_up(design.size, 32)


def _slot_arrays(
    design: Design, slot: Slot, parts: Encoded, shape: tuple[int, int, int], size: int
) -> dict[str, Array]:
    n_periods, n_nights = design.timeline.held.shape
    states = 2 if slot.nested and size and n_nights > 1 else parts.cell.shape[0]
    grid = (states, slot.classes, n_periods, n_nights if slot.nested else 1)
    table, offset = np.zeros(shape), np.zeros(shape[1])
    table[tuple(map(slice, parts.table.shape))], offset[: len(parts.offset)] = parts.table, parts.offset
    arrays = {f"{slot.name}.table": table, f"{slot.name}.offset": offset}
    cell = np.broadcast_to(parts.cell, (*grid, size or parts.cell.shape[-1]))
    arrays[f"{'@' * (cell.shape[-1] > 1)}{slot.name}.cell"] = np.ascontiguousarray(cell)
    for number in range(shape[0] - 1):
        term = parts.terms[number] if number < len(parts.terms) else np.zeros((1, 1, 1, 1, size))
        arrays[f"@{slot.name}.term{number}"] = np.ascontiguousarray(term)
    return arrays


def chunks(design: Design, records: Records, size: int) -> list[dict[str, Array]]:
    return [pack(design, records.take(slice(at, at + size)), size) for at in range(0, len(records), size)]
