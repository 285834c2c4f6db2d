"""Where each row of a file went."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.support.arrays import Array
from rdfit.support.errors import listing

READ, USED = "read", "used"
ROWS_IN_A_FILE = 10**8  # a row of the second file in a list is numbered from this on, and so on
BETWEEN_FILES = " + "


class Entry(NamedTuple):
    reason: str
    rows: int
    which: str = ""  # the first few


def entries(read: Array, left_out: Mapping[str, Array], source: str) -> tuple[Entry, ...]:
    """A row that was left out for two reasons counts under the first."""
    used, found = np.unique(read), []
    n_read = len(used)
    for reason, rows in left_out.items():
        is_left_out = np.isin(used, rows)
        if is_left_out.any():
            found.append(Entry(reason, int(is_left_out.sum()), listing(row_names(source, used[is_left_out], 5), 5)))
        used = used[~is_left_out]
    return Entry(READ, n_read), Entry(USED, len(used)), *found


def as_table(account: Sequence[Entry]) -> pd.DataFrame:
    return pd.DataFrame(account, columns=Entry._fields)


def in_words(account: Sequence[Entry]) -> str:
    """Nothing, if every row was used."""
    if len(account) < 3:
        return ""
    read, used, *left_out = account
    reasons = "; ".join(f"{entry.rows:,} {entry.reason}" for entry in left_out)
    return f"Rows: {read.rows:,} read, {used.rows:,} used; {reasons}"


def row_names(source: str, rows: Array, most: int = 8) -> list[str]:
    """Their numbers. Where several files were read, the first few also name theirs."""
    files = source.split(BETWEEN_FILES)
    if len(files) == 1 or rows.max(initial=0) >= len(files) * ROWS_IN_A_FILE:
        return rows.tolist()
    named = [f"{row % ROWS_IN_A_FILE} of {files[row // ROWS_IN_A_FILE]}" for row in rows[:most].tolist()]
    return named + rows[most:].tolist()
