"""Data as they may be passed on: in a saved file or a report, which travel further than the field sheet should.

A sheet can hold the positions of a rare species' nests, and people's names.
"""

import ast
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any, TypeVar

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import series_in
from rdfit.data.expression import expression
from rdfit.data.joining import is_key
from rdfit.data.readers.cells import key
from rdfit.data.readers.options import FILES
from rdfit.data.readers.traits import SEX_HEADING, SPECIES_HEADING
from rdfit.data.trapping import TRAP
from rdfit.data.views import changed
from rdfit.support.errors import DataError, ModelError, unknown

Data = TypeVar("Data", bound=CaptureData)
ID = "id"  # among the columns to keep, the animals' ids
GENERAL = (SPECIES_HEADING, SEX_HEADING)
ROWS = re.compile(r"\brows? \d")


def columns_of(data: CaptureData) -> list[str]:
    """The names that formulas can use, and `ID` if the animals have ids."""
    held = contents(data)
    names = [*held.timeline.period_covariates, *held.timeline.occasion_covariates]
    if isinstance(held, Histories):
        names += [*held.covariates, *series_in(held.covariates), *([] if held.origin.ids is None else [ID])]
        names += list(held.trapping.traps) if held.trapping else []
    return names


def to_share(data: Data, used: Collection[str], keep: Any = ()) -> Data:
    """With the groups, the columns that are `used`, and any others to `keep`. True keeps all, and every note."""
    held = contents(data)
    if keep is True:
        return changed(data, recipe=_recipe(held.recipe, None))
    asked = [keep] if isinstance(keep, str) else list(keep or ())
    for name in (name for name in asked if name not in columns_of(data)):
        raise DataError(unknown("column to keep", name, columns_of(data)))
    names = {*data.groups, *used, *asked, *held.timeline.reports_end.lapses}
    timeline = held.timeline.with_only(names)
    notes = _notes(held.notes, held.source, names)
    data = changed(data, timeline=timeline, notes=notes, recipe=_recipe(held.recipe, names))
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


def _recipe(recipe: str, names: Collection[str] | None) -> str:
    """With a file's name in place of its path. Unless `names` is None, also without ids and other columns' values."""
    try:
        tree = ast.parse(recipe, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ""
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        function = getattr(call.func, "attr", "")
        files = [*call.args[:1], *(own.value for own in call.keywords if own.arg in FILES)] * (function == "read")
        for path in (item for file in files for item in getattr(file, "elts", [file])):
            if isinstance(path, ast.Constant) and isinstance(path.value, str):
                path.value = PureWindowsPath(path.value).name  # which knows both kinds of slash
        if names is not None:
            _withhold(call, function, names)
    return ast.unparse(tree)


def is_general_condition(condition: str) -> bool:
    """Whether it tests only the species, the sex or the time. Any other may give away an id or a place."""
    try:
        return all(
            is_key(name) or any(kind.fullmatch(key(name)) for kind in GENERAL) for name in expression(condition).names
        )
    except ModelError:
        return False


def _withhold(call: ast.Call, function: str, names: Collection[str]) -> None:
    hidden = ast.Constant(...)
    if function == "subset":
        call.args = [hidden if re.search(rf"\b{ID}\b", ast.unparse(own)) else own for own in call.args]
    for keyword in call.keywords:
        is_unused_list = function == "assign" and keyword.arg not in names and isinstance(keyword.value, ast.List)
        is_log = keyword.arg in ("effort", "traps") and isinstance(keyword.value, ast.Dict)
        has_ids = keyword.arg == "drop_ids" or (
            keyword.arg == "aliases" and not isinstance(keyword.value, ast.Constant)
        )
        is_telling = keyword.arg == "where" and not is_general_condition(str(getattr(keyword.value, "value", "")))
        if has_ids or is_telling or (function, keyword.arg) == ("subset", ID) or is_unused_list or is_log:
            keyword.value = hidden
        elif str(keyword.arg).endswith("_covariates") and isinstance(keyword.value, ast.Dict):
            table = keyword.value
            headings = [str(getattr(key, "value", "")) for key in table.keys]
            kept = [place for place, heading in enumerate(headings) if heading in names or is_key(heading)]
            table.keys = [table.keys[place] for place in kept]
            table.values = [table.values[place] for place in kept]
