"""Checking the traps' table against the captures, for any column that says when a trap was not open."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers import closures, occasions
from rdfit.data.readers.cells import MISSING, as_text
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.operation import Caught, operation_of
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.rota_tests import BEYOND_CHANCE, FEW_LEVELS, Cells, chance
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.data.readers.trap_table import TrapTable
from rdfit.data.sites import label_text, rows_in
from rdfit.support.arrays import Array


def find_operation(
    table: Table, traps: TrapTable, keys: Mapping[str, str], grid: str | None, times: Columns, log: Table | None
) -> None:
    """Give the traps their effort. `keys` has the captures' column of traps, with the traps' own."""
    reading = table.reading
    blocks = list(filter(None, (grid, *times.get("session", ()))))
    keys = {**keys, **{name: column for name in blocks if (column := traps.table.find(name))}}
    traps.table.taken.update(keys.values())
    listed = pd.DataFrame({name: traps.table.columns[column] for name, column in keys.items()})
    row = rows_in(listed, pd.DataFrame({name: table.columns[name] for name in keys}))
    of_time = [name for names in times.values() for name in names]
    is_placed = np.logical_and.reduce([row >= 0, *(~table.cells(name).among(MISSING) for name in of_time)])
    caught = _caught(table, times, row, is_placed)
    traps.operation = operation_of(traps.table, reading.given, caught)
    if caught.day is not None and traps.is_by_occasion and traps.operation.days is None and not blocks:
        _date_the_columns(traps, caught.day, table, log)
    traps.table.reading.require()
    _close_whole_traps(traps, listed, row[row >= 0], table)
    if traps.operation.days is not None and reading.given.effort is None and not reading.given.rota:
        reading.assume(days=list(map(iso, traps.operation.days)))
    if not traps.is_by_occasion and reading.given.effort is None and of_time and is_placed.any():
        block, night = (table.numbered_by(names)[is_placed] for names in (blocks, [*blocks, *of_time]))
        _require_open_throughout(traps, row[is_placed], block, night)


def _caught(table: Table, times: Columns, row: Array, is_placed: Array) -> Caught:
    day = occasions.days_of_rows(table, times, is_placed) if times and is_placed.any() else None
    number = None
    if "occasion" in times:
        values = numbers(table.columns[times["occasion"][0]]).values[is_placed] - 1
        number = values.astype(int) if ((values >= 0) & (values < MAX_OCCASIONS)).all() else None
    return Caught(row[is_placed], number, None if day is None else day[is_placed])


def _date_the_columns(traps: TrapTable, day: Array, table: Table, log: Table | None) -> None:
    """Numbered columns stand for all the planned days, before `where=` or a closed night takes any away."""
    reading = table.reading
    listed = list(map(as_text, as_list(reading.given.days)))
    if isinstance(reading.given.days, Mapping) or (reading.given.where is None and log is None):
        return
    if log is not None:
        log = replace(log, taken=set(log.taken))
        times = occasions.time_columns(log)
        logged = occasions.days_of_rows(log, times) if times else None
        day = day if logged is None else logged
    elif listed:
        day = day_numbers(listed, np.arange(len(listed)) + 1, Reading("The list of days", reading.given))
    if traps.effort is not None and traps.effort.shape[1] == len(days := np.unique(day)):
        traps.operation = traps.operation._replace(days=days)


def _close_whole_traps(traps: TrapTable, listed: pd.DataFrame, row_of_capture: Array, table: Table) -> None:
    """Those that a zero, a blank or a word marks as never open."""
    nothing = np.zeros(len(listed), int)
    units = closures.units_of([column.map(label_text).to_numpy() for _, column in listed.items()], nothing, nothing)
    units = units._replace(catch=np.bincount(units.of_row[row_of_capture], minlength=len(units.catch)))
    effort = np.ones((len(listed), 1)) if traps.effort is None else traps.effort
    is_shut = np.nansum(effort, axis=1) == 0
    closed = closures.closed_rows(traps.table, units, table.reading.given, already=is_shut) & ~is_shut
    if closed.any():
        traps.operation = traps.operation._replace(effort=effort * ~closed[:, None])


def _require_open_throughout(traps: TrapTable, row: Array, block: Array, night: Array) -> None:
    """Traps that were pulled early may have just a remark. Each capture has its trap, grid and session, and night."""
    for name in traps.table.unexplained():
        codes, levels = traps.table.cells(name)
        if not 1 < len(levels) <= FEW_LEVELS:
            continue
        counts = pd.Series(row).groupby([block, night, codes[row]]).size().unstack(fill_value=0)
        of_block = counts.groupby(level=0).transform("sum")
        share = of_block.div(of_block.sum(axis=1) + 1, axis=0).to_numpy()
        catch = counts.sum(axis=1).to_numpy()[:, None]
        cells = Cells((-catch * np.log1p(-share)).ravel(), (catch * share).ravel(), counts.to_numpy().ravel() == 0)
        if chance(cells) < BEYOND_CHANCE:
            raise traps.table.reading.ask(
                f"the traps of one level of {name!r} caught nothing on some occasions, far beyond chance. If they were "
                "closed then, give the columns effort1, effort2 and so on, or a log with a row for each open trap.",
                answer("if all were open throughout", ignore=[name]),
            )
