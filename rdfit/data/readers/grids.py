"""Whether the traps are one array, or several separate grids."""

import numpy as np
import pandas as pd

from rdfit.data.readers import traits
from rdfit.data.readers.cells import key
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.questions import answer, argument
from rdfit.data.readers.table import Table
from rdfit.data.readers.trap_table import TrapTable, headed
from rdfit.data.sites import label_text, rows_in
from rdfit.support.arrays import Array

HEADINGS = ("(grid|plot|array|web)(id|name|no|number|code)?", "(site|area|studyarea|location)(id|name|no|number|code)?")
SHARED = 0.2  # the share of the traps' names that recur among the grids, above which every grid plainly has them all
FEW_RECAPTURED = 5  # animals, which cannot show that a column is fixed for each
BUSY_TRAPS = 10  # with several animals each. If all of those catch one level alone, the levels are places


def grid_column(table: Table, traps: TrapTable, trap_cells: Array) -> str | None:
    """The captures' column of grids, which is added from the traps' table if need be. It becomes a group."""
    reading = table.reading
    given = reading.given.grid
    if isinstance(given, bool):
        return None
    listed = traps.table.find(given) if given else _varying(traps.table)
    name: str | None
    if listed:
        name = table.find(listed) or _added(table, traps, listed, trap_cells)
    else:
        name = table.named(given, "grid") if given else _recurring(table, trap_cells)
    if name and key(name) not in map(key, reading.group_names):
        reading.settle(groups=[name, *reading.group_names])
    if name and not given:
        reading.say(f"each {name} is a separate grid. If the traps are one array, pass {argument('grid', False)}.")
    return name


def _varying(table: Table) -> str | None:
    names = [name for pattern in HEADINGS if (name := headed(table, pattern)) and not table.ignores(name)]
    return next((name for name in names if len(set(map(label_text, table.columns[name])) - {""}) > 1), None)


def _added(table: Table, traps: TrapTable, name: str, trap_cells: Array) -> str:
    pairs = pd.DataFrame({"trap": traps.names, "grid": traps.table.columns[name]}).drop_duplicates()
    if pairs["trap"].duplicated().any():
        raise table.reading.fail(f"the traps' names repeat in each {name!r}, so the captures need that column too.")
    row = rows_in(pairs[["trap"]], pd.DataFrame({"trap": trap_cells}))
    table.add(name, np.where(row < 0, "", pairs["grid"].to_numpy(object)[row]))
    return name


def _recurring(table: Table, trap_cells: Array) -> str | None:
    """A column of places that the traps' table lacks: each place has all its traps, or only some of them."""
    name = _varying(table)
    if name is None:
        return None
    places = pd.Series(table.columns[name]).map(label_text).groupby(trap_cells).nunique()
    if (places > 1).mean() < SHARED:
        raise table.reading.ask(
            f"the captures have a column {name!r}, and the traps' table does not. If each {name} has traps of its "
            "own, add it to that table.",
            answer("if they are one array", grid=False),
            answer("if each has all the traps listed", grid=name),
        )
    return name


def require_no_other_grids(lives: Lives, trap: str, grid: str | None) -> None:
    """Arrays with the same labels, under any heading, would be laid on top of each other."""
    table, reading = lives.table, lives.table.reading
    if reading.given.grid is False or lives.n_recaptured < FEW_RECAPTURED:
        return
    named = set(map(key, map(str, reading.asked_for)))
    place = table.cells(trap).codes[lives.place]
    if grid:
        place = place * len(table.cells(grid).levels) + table.cells(grid).codes[lives.place]
    for name in table.unexplained():
        codes, levels = lives.labels(name)
        values = numbers(levels.tolist()).values
        is_measured = np.isfinite(values).all() and ((values % 1).any() or (len(values) > 8 and values.min() > 1))
        is_label = 1 < len(levels) <= len(lives.ids) / 4 and not is_measured
        if (
            name == grid
            or key(name) in named
            or not is_label
            or traits.is_trait(name, levels)
            or (codes < 0).mean() > 0.05
        ):
            continue
        recurs = (pd.Series(codes).groupby(place).nunique() > 1).mean() >= SHARED
        if lives.changes(codes).sum() <= 0.02 * lives.n_recaptured and recurs and not traits.is_species(name, levels):
            as_grid = [] if grid else [answer("if each is a separate array with those labels", grid=name)]
            raise reading.ask(
                f"each animal keeps to one {name!r}, and the traps' labels recur in each."
                + f" If it parts the {grid} into arrays, join the two columns into one." * bool(grid),
                *as_grid,
                answer("if it describes the animal", ignore=[name]),
            )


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
