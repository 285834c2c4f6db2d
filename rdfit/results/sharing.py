"""Fits and their data as they are saved: with what the models use, and without the place."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdfit.data import documents as data_documents
from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents, require_trapping
from rdfit.data.sharing import from_the_corner, keeps_the_place, to_share, without_rows
from rdfit.data.trapping import TRAP
from rdfit.results.documents import columns_used
from rdfit.results.solution import Solution
from rdfit.support.errors import ModelError


def data_document(data: CaptureData, solutions: Sequence[Solution], keep: Any) -> dict[str, Any]:
    """The data of some fits. Grids that share a mask stay as they lie to one another."""
    used = columns_used(solutions)
    shared = to_share(data, used, keep)
    if TRAP in used and not keeps_the_place(keep):
        has_mask = any(getattr(own.family, "mask", None) for own in solutions)
        is_in_formulas = bool(used & {"x", "y"})
        if gives_the_place_away(data, solutions):
            raise ModelError(
                "A formula uses the traps' x or y, so the file would give their place away. Pass keep=['trap'] "
                "(--keep) to save it all the same."
            )
        shared = from_the_corner(shared, by_grid=not (has_mask or is_in_formulas))
    return data_documents.to_document(shared)


def gives_the_place_away(data: CaptureData, solutions: Sequence[Solution]) -> bool:
    """Whether a formula uses coordinates that are not measured from the traps' own corner."""
    used = columns_used(solutions)
    return TRAP in used and bool(used & {"x", "y"}) and bool(_corner(data).any())


def shared_failures(failures: Mapping[str, str], data: CaptureData, keep: Any = ()) -> dict[str, str]:
    """Why some models were not fitted, without the rows, the labels and the coordinates that the messages name."""
    if keep is True:
        return dict(failures)
    held = contents(data)
    hides_the_place = isinstance(held, Histories) and held.trapping and not keeps_the_place(keep)
    shared: dict[str, str] = {}
    for name, reason in failures.items():
        reason = without_rows(reason)
        if not reason.startswith("Unknown name"):  # any other choices are the data's own labels
            reason = re.sub(r" (Did you mean|Choose from:) .*", "", reason, flags=re.DOTALL)
        if hides_the_place and re.search(r"\b[xy]\b", name):
            name, reason = f"A model of the coordinates ({len(shared) + 1})", "It is withheld as private."
        shared[name] = reason
    return shared


def with_the_mask_moved(fit: dict[str, Any], data: CaptureData, keep: Any) -> dict[str, Any]:
    """A fit's document, with any mask measured from the corner of the traps."""
    mask = fit["model"].get("mask")
    if not isinstance(mask, dict) or keeps_the_place(keep):
        return fit
    moved = {
        axis: (np.array(mask[axis]) - least).round(6).tolist() for axis, least in zip("xy", _corner(data), strict=True)
    }
    return fit | {"model": fit["model"] | {"mask": moved}}


def _corner(data: CaptureData) -> Any:
    return require_trapping(contents(data), "A mask").xy.min(axis=0)
