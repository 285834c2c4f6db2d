"""From records to an objective, in chunks whose shapes let compiled code be shared."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdfit.data.expression import expression
from rdfit.design.compact import Packer
from rdfit.design.completions import Completions
from rdfit.design.design import Design
from rdfit.design.pack import Packed, chunk_edges, chunk_size, chunks, padded_size, piece_size, reach
from rdfit.design.records import Records
from rdfit.engine.objective import Objective
from rdfit.hmm.kernel import Kernel


def packed_objective(
    kernel: Kernel,
    design: Design,
    records: Records,
    like: Objective | None = None,
    own: dict[str, Any] | None = None,
) -> Objective:
    """The negative log-likelihood of some records. They are packed when they are first needed.

    Args:
        kernel: The likelihood.
        design: The coefficients, and the records that set the size of a chunk.
        records: Those to sum over.
        like: An objective whose shapes to take, so that its code serves.
        own: Replaces the arrays that describe the data as a whole, for records of another data set.
    """
    size = chunk_size(design, max(len(design.packed_records), len(records) // 16))
    scale = len(chunk_edges(design.packed_records, size)) - 1
    records = possible_completions(kernel, design, records)
    whole = partial(_chunks, design, records, size, like.chunks[0] if like else None, own or {})
    smaller = piece_size(design, size)
    split = partial(_pieces, design, records, smaller, like, own or {}) if smaller else None
    reaching = partial(reach, size=design.size) if smaller or scale > 1 else None
    return Objective(kernel, whole, design.size, padded_size(design), scale, reaching, split)


def possible_completions(kernel: Kernel, design: Design, records: Records) -> Records:
    """The records as they are packed. A completion that a fixed rate rules out would spoil its record's derivatives."""
    if not design.layout.incomplete or isinstance(records, Completions):
        return records
    found = design.packed_records if records is design.records else design.distributions.completed(records)
    assert isinstance(found, Completions)
    conditions = (expression(text) for slot in design.layout.slots for text, _ in slot.parameter.fixed)
    if all(design.catalogue.incomplete.keys().isdisjoint(condition.names) for condition in conditions):
        return found
    each = packed_objective(kernel, design, replace(found, weight=np.ones(len(found))))
    return found.only(np.isfinite(each.gathered(design.neutral, "given_values")[0]))


def _chunks(
    design: Design, records: Records, size: int, like: Packed | None, own: dict[str, Any], uniform: bool | None = None
) -> list[Packed]:
    found = chunks(design, records, size, least_cells=like.n_cells if like else 0, uniform=uniform)
    return [chunk._replace(**own) for chunk in found]


def _pieces(design: Design, records: Records, size: int, like: Objective | None, own: dict[str, Any]) -> list[Packed]:
    return _chunks(design, records, size, like.pieces[0] if like else None, own, uniform=False)


def compact_objective(
    kernel: Kernel, design: Design, records: Records, packer: Packer, like: Objective | None = None
) -> Objective:
    """As `packed_objective`, in a quicker form. Its terms are not in the order of the records."""
    whole = partial(packer, records, like.chunks[0] if like else None)
    return Objective(kernel, whole, design.size, padded_size(design), scale=1)
