"""Data as they may be passed on: in a saved file or a report, which travel further than the field sheet should.

A sheet can hold the positions of a rare species' nests, and people's names.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import series_in
from rdfit.data.shared_recipes import shared_recipe
from rdfit.data.trapping import PLACE, TRAP
from rdfit.data.views import changed
from rdfit.support.errors import DataError, unknown

Data = TypeVar("Data", bound=CaptureData)
ID = "id"  # among the columns to keep, the animals' ids
ROWS = re.compile(r"\brows? \d")


def columns_of(data: CaptureData) -> list[str]:
    """The names that formulas can use, and `ID` if the animals have ids."""
    held = contents(data)
    names = [*held.timeline.period_covariates, *held.timeline.occasion_covariates]
    if isinstance(held, Histories):
        names += [*held.covariates, *series_in(held.covariates), *([] if held.origin.ids is None else [ID])]
        names += list(held.trapping.traps) if held.trapping else []
    return names


def keeps_the_place(keep: Any) -> bool:
    """Whether the traps' true coordinates are asked for."""
    return keep is True or any(name in PLACE for name in ([keep] if isinstance(keep, str) else keep or ()))


def from_the_corner(data: Data, *, by_grid: bool) -> Data:
    """With the traps measured from their own south-west corner, or each grid's from its own."""
    held = contents(data)
    if not isinstance(held, Histories) or not held.trapping:
        return data
    trapping = held.trapping
    x, y = trapping.from_the_corner(by_grid=by_grid).T
    return changed(data, trapping=replace(trapping, traps=trapping.traps.assign(x=x, y=y)))


def to_share(data: Data, used: Collection[str], keep: Any = ()) -> Data:
    """With the groups, the columns that are `used`, and any others to `keep`. True keeps all, and every note."""
    held = contents(data)
    if keep is True:
        return changed(data, recipe=shared_recipe(held.recipe, None))
    asked = [keep] if isinstance(keep, str) else list(keep or ())
    for name in (name for name in asked if name not in columns_of(data)):
        raise DataError(unknown("column to keep", name, columns_of(data)))
    names = {*data.groups, *used, *asked, *held.timeline.reports_end.lapses}
    timeline = held.timeline.with_only(names)
    notes = _notes(held.notes, held.source, names)
    data = changed(data, timeline=timeline, notes=notes, recipe=shared_recipe(held.recipe, names))
    if not isinstance(held, Histories):
        return data
    names |= {column for name, own in series_in(held.covariates).items() if name in names for column in own.values()}
    faults = {name: fault for name, fault in held.origin.faults.items() if name in names}
    origin = replace(held.origin, ids=held.origin.ids if ID in names else None, notes=notes, faults=faults)
    filled = {name: held.filled[name] for name in _among(held.filled, names)}
    measured = {name: held.measured[name] for name in _among(held.measured, names)}
    covariates = held.covariates[_among(held.covariates, names)]
    trapping = held.trapping.with_columns(names) if held.trapping and TRAP in names else None
    return changed(data, covariates=covariates, origin=origin, filled=filled, measured=measured, trapping=trapping)


def _among(columns: Any, names: Collection[str]) -> list[str]:
    return [column for column in columns if column in names]


def without_rows(message: str) -> str:
    """Why a model failed. A message about rows quotes their ids or their cells."""
    return "Some of the data do not suit it. Fit it alone to see which." if ROWS.search(message) else message


def _notes(notes: tuple[str, ...], source: str, names: Collection[str]) -> tuple[str, ...]:
    """Only those about the file as a whole that quote nothing but the names of columns that are kept."""
    prefix = f"{source}: " if source else ""

    def is_general(note: str) -> bool:
        quoted = [double or single for double, single in re.findall(r"""\"([^"]*)"|(?<!\w)'([^']*)'""", note)]
        return note.startswith(prefix) and not ROWS.search(note) and all(text in names for text in quoted)

    general = tuple(filter(is_general, notes))
    if len(general) == len(notes):
        return notes
    return (*general, f"{prefix}notes on particular rows and columns ({len(notes) - len(general)}) are left out.")
