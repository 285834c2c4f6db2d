"""Nests: the days on which each was found, last active and last checked, and its fate."""

from collections.abc import Sequence

import numpy as np

from rdfit.data import fates
from rdfit.data.histories import require_size, to_strings
from rdfit.data.readers.by_animal import read_animals, read_ids
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.table import Table, key
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


def is_nest_table(table: Table) -> bool:
    """Two of the three columns of days are enough, so that a misspelt third is reported."""
    return sum(table.find(None, (key(name),), "") is not None for name in fates.NEST_COLUMNS[:3]) > 1


def read_nest_table(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(
        ("date", "session", "occasion", "days", "caught", "lost", "dead", "state", "states"), "a table of nests"
    )
    names = [table.find(None, (key(name),), "") for name in fates.NEST_COLUMNS]
    if lacking := [wanted for wanted, name in zip(fates.NEST_COLUMNS, names, strict=True) if name is None]:
        raise reading.fail(
            f"a table of nests needs the columns {listing(fates.NEST_COLUMNS)}; {lacking[0]} is missing."
        )
    table.taken.update(map(str, names))
    read_ids(table, options, reading, also=("nest", "nestid", "nestnumber", "nestno"))
    set_visits([table.take(str(name)) for name in names], table.rows, reading)
    read_animals(table, options, reading)


def set_visits(columns: Sequence[Sequence[str]], rows: Array, reading: Reading) -> None:
    """From the texts of the four `NEST_COLUMNS`."""
    found, active, checked, fate = (numbers(column)[0] for column in columns)
    for name, day in zip(fates.NEST_COLUMNS, (found, active, checked), strict=False):
        sound = np.isfinite(day) & (np.nan_to_num(day) % 1 == 0) & (day >= 1)
        reading.problem(rows[~sound], f"{name} must be the number of a day in the season, counted from 1.")
    reading.problem(rows[(fate != 0) & (fate != 1)], "Fate must be 1 if the nest failed, and 0 if it did not.")
    reading.problem(
        rows[(found > active) | (active > checked)], "the days must run FirstFound, LastPresent, LastChecked."
    )
    reading.problem(
        rows[(fate == 1) & (active == checked)],
        "Fate 1 is a failure, but the nest was still active when it was last checked. Correct the fate or the days.",
    )
    reading.check()
    reading.note(
        rows[(fate == 0) & (active < checked)], "the nest did not fail, so its days after LastPresent are not used."
    )
    reading.note(rows[(fate == 0) & (found == active)], "the nest was active on one day only, which tells nothing.")
    require_size(len(rows), int(checked.max()))
    codes = fates.from_visits(found.astype(int), active.astype(int), checked.astype(int), fate == 1)
    reading.histories, reading.rows, reading.coding = to_strings(codes), rows, fates.NEST
