"""The table of a habitat's cells."""

import re
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.readers import trap_table
from rdfit.data.readers.cells import MISSING, NO, YES, key, word
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import METRES_IN, Options
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.sources import side_table
from rdfit.support.arrays import Array

HABITAT = re.compile("(is)?habitat|suitable")
LEAST_SHARE = 0.02  # of the cells, below which a mark changes too little to ask about


class Cells(NamedTuple):
    xy: Array
    marked: dict[str, Array]  # the cells of each zero, blank or word that could say "no habitat", by its description
    has_unit: bool  # whether the table names its unit of length


def habitat(source: Any) -> Cells:
    """The centres of the cells, less those whose `habitat` is 0."""
    table = side_table(source, "The mask", Reading("", Options()))
    names = trap_table.axes(table, None, may_ask=False)
    typed = trap_table.typed_unit(table, names)
    unit = trap_table.known_unit(typed or "m")
    if unit is None:
        raise table.reading.fail(f"the coordinates seem to be in {typed!r}. Give them in metres.")
    xy = trap_table.coordinates(table, names) * METRES_IN[unit]
    is_habitat = np.ones(len(xy), bool)
    for name in table.unexplained():
        cells = table.cells(name)
        if HABITAT.fullmatch(key(name)) and cells.among(YES | NO | MISSING).all():
            is_habitat &= cells.among(YES)
            table.taken.add(name)
    table.keep(is_habitat, "no habitat")
    marked = {}
    for name in table.unexplained():
        codes, levels = table.cells(name)
        values = numbers(levels.tolist()).values
        share = np.bincount(codes) / len(codes)
        are_codes = np.isin(values, (0, 1)).all() or bool(HABITAT.fullmatch(key(name)))  # any may stand for water
        for level in np.flatnonzero(
            ((values == 0) | np.isnan(values) | are_codes) & (share >= LEAST_SHARE) & (share < 1)
        ):
            marked[f"{name!r} is {repr(levels[level]) if word(levels[level]) else 'blank'}"] = codes == level
    return Cells(xy[is_habitat], marked, bool(typed))
