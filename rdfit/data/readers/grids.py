"""Whether the traps are one array, or several separate grids."""

import numpy as np
import pandas as pd

from rdfit.data.readers.cells import key
from rdfit.data.readers.reading import argument
from rdfit.data.readers.table import Table
from rdfit.data.readers.trap_table import TrapTable, headed
from rdfit.data.sites import label_text, rows_in
from rdfit.support.arrays import Array

HEADINGS = ("(grid|plot|array|web)(id|name|no|number|code)?", "(site|area|studyarea|location)(id|name|no|number|code)?")
SHARED = 0.2  # the share of the traps' names that recur among the grids, above which every grid plainly has them all
BUSY_TRAPS = 10  # with several animals each. If all of those catch one level alone, the levels are places


def grid_column(table: Table, traps: TrapTable, trap_cells: Array) -> str | None:
    """The captures' column of grids, which is added from the traps' table if need be. It becomes a group."""
    reading = table.reading
    given = reading.given.grid
    if given is False:
        return None
    listed = traps.table.find(given) if given else _varying(traps.table)
    name: str | None
    if listed:
        name = table.find(listed) or _added(table, traps, listed, trap_cells)
    else:
        name = table.named(given, "grid") if given else _recurring(table, trap_cells)
    if name and key(name) not in map(key, reading.group_names):
        reading.given.groups = [name, *reading.group_names]
    if name and not given:
        reading.say(f"each {name} is a separate grid. If the traps are one array, pass {argument('grid', False)}.")
    return name


def _varying(table: Table) -> str | None:
    names = filter(None, (headed(table, pattern) for pattern in HEADINGS))
    return next((name for name in names if len(set(map(label_text, table.columns[name])) - {""}) > 1), None)


def _added(table: Table, traps: TrapTable, name: str, trap_cells: Array) -> str:
    pairs = pd.DataFrame({"trap": traps.names, "grid": traps.table.columns[name]}).drop_duplicates()
    if pairs["trap"].duplicated().any():
        raise table.reading.fail(f"the traps' names repeat in each {name!r}, so the captures need that column too.")
    row = rows_in(pairs[["trap"]], pd.DataFrame({"trap": trap_cells}))
    table.columns[name] = np.where(row < 0, "", pairs["grid"].to_numpy(object)[row]).tolist()
    table.headings[name] = name
    return name


def _recurring(table: Table, trap_cells: Array) -> str | None:
    """A column of places that the traps' table lacks: each place has all its traps, or only some of them."""
    name = _varying(table)
    if name is None:
        return None
    places = pd.Series(table.columns[name]).map(label_text).groupby(trap_cells).nunique()
    if (places > 1).mean() < SHARED:
        raise table.reading.fail(
            f"the captures have a column {name!r}, and the traps' table does not. If each {name} has traps of its "
            f"own, add it to that table. If each has all the traps listed, pass {argument('grid', name)}. If they are "
            f"one array, pass {argument('grid', False)}."
        )
    return name


def require_groups_everywhere(table: Table, grid: str | None, animal: Array, trap: Array, caught: Array) -> None:
    """A group's density is over all of its grid, which is wrong for one that is a part of the ground."""
    reading = table.reading
    for name in (table.named(own, "groups") for own in reading.group_names):
        levels = np.array(list(map(label_text, table.columns[name])), object)[caught]
        by_trap = pd.DataFrame({"animal": animal, "level": levels}).groupby(trap).nunique()
        are_places = (by_trap["animal"] > 1).sum() >= BUSY_TRAPS and (by_trap["level"] == 1).all()
        has_several = pd.Series(levels).groupby(np.array(table.columns[grid])[caught] if grid else 0 * trap).nunique()
        if name != grid and are_places and has_several.max() > 1:
            raise reading.fail(
                f"each level of {name!r} is caught in traps of its own, so its density needs to know which those are. "
                f"Add the column to the traps' table, and pass {argument('grid', name)}."
            )
