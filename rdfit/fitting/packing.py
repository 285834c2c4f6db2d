"""From records to an objective, in chunks whose shapes let compiled code be shared."""

import math
from functools import partial
from typing import Any

from rdfit.design.compact import Packer
from rdfit.design.design import Design
from rdfit.design.pack import Packed, chunk_size, chunks, padded_size, piece_size, reach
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
    size = chunk_size(design, max(len(design.records), len(records) // 16))
    whole = partial(_chunks, design, records, size, like.chunks[0] if like else None, own or {})
    smaller = piece_size(design, size)
    scale = math.ceil(len(design.records) / size)
    split = partial(_pieces, design, records, smaller, like, own or {}) if smaller else None
    reaching = partial(reach, size=design.size) if smaller or scale > 1 else None
    return Objective(kernel, whole, design.size, padded_size(design), scale, reaching, split)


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
