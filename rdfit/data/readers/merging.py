"""In a table with a row for each animal, the rows that share an id."""

import numpy as np
import pandas as pd

from rdfit.data.readers.ids import CASE, has_deliberate_case, stand_ins
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing


def merge_rows(reading: Reading) -> None:
    """With a row for each animal: rows that share an id are one animal, if nothing in them shows two."""
    ids, match_case = pd.Series(reading.ids, dtype=object), reading.given.match_case
    ids = ids.mask(ids.isin(stand_ins(ids.dropna().tolist())))
    folded = ids if match_case else ids.str.casefold()
    shared = np.flatnonzero(folded.duplicated(keep=False) & folded.notna())
    if not len(shared):
        return
    cells = pd.DataFrame([list(reading.histories[row]) for row in shared], shared)
    columns = pd.DataFrame(reading.covariates, index=ids.index)
    facts = columns.iloc[shared, (columns.astype(object).ne(ids.index + 1, axis=0)).any().to_numpy()]  # no row numbers
    weight = np.ones(len(shared)) if reading.freq is None else reading.freq[shared]

    def clashes(by: pd.Series) -> pd.Series:
        overlap = (~cells.isin(["0", "."])).mul(np.where(weight == 1, 1, 2), axis=0).groupby(by).transform("sum") > 1
        return overlap.any(axis=1) | (facts.groupby(by).transform("nunique") > 1).any(axis=1)

    has_twins = ids[shared].groupby(folded).transform("nunique") > 1
    if match_case is None and has_twins.any():
        folded = ids
        if not clashes(ids.str.casefold())[has_twins].any() and not ids[shared].map(has_deliberate_case).any():
            raise reading.ask("these ids differ only in letter case.", *CASE, rows=reading.rows[shared[has_twins]])
    is_repeated = folded[shared].duplicated(keep=False).to_numpy()
    is_aliased = ids[shared].isin(reading.aliased).to_numpy()
    _require_aliases_in_turn(cells[is_aliased], folded[shared[is_aliased]], weight[is_aliased], reading)
    clashing = shared[clashes(folded).to_numpy() & is_repeated & ~is_aliased]
    cause = f"{listing(ids[clashing].unique(), 4)} is on several rows, which overlap or differ."
    if len(clashing) and reading.given.aliases is not None:
        raise reading.fail(f"{cause} Merge them, or give each an id of its own.", reading.rows[clashing])
    if len(clashing):
        each_row = answer("if each row is an animal", id=False)
        raise reading.ask(f"{cause} Merge them, if they are one.", each_row, rows=reading.rows[clashing])
    reading.note(reading.rows[shared[is_repeated]], "these rows share an id, and are read as one animal.")
    kept = np.flatnonzero(~folded.duplicated() | folded.isna())
    reading.leave_out(np.delete(reading.rows, kept), "merged with another row")
    histories = np.array(reading.histories, object)
    histories[shared] = cells.groupby(folded).transform("max").sum(axis=1)  # a capture sorts after 0, and 0 after a dot
    in_turn = shared[np.argsort((~cells.isin(["0", "."])).to_numpy().argmax(axis=1), kind="stable")]
    for name, column in reading.covariates.items():
        column = column.copy()
        column[in_turn] = columns[name][in_turn].groupby(folded).transform("first")  # the value at marking
        reading.covariates[name] = column[kept]
    reading.histories, reading.ids, reading.rows = histories[kept].tolist(), reading.ids[kept], reading.rows[kept]
    if reading.freq is not None:
        reading.freq[shared] = pd.Series(weight, shared).groupby(folded).transform("min")  # a loss on the last row
        reading.freq = reading.freq[kept]


def _require_aliases_in_turn(cells: pd.DataFrame, animal: pd.Series, weight: Array, reading: Reading) -> None:
    """Rows that `aliases=` joins may share the occasion on which the tag was changed, and no other."""
    is_caught = ~cells.isin(["0", "."])
    n_shared = (is_caught.groupby(animal).transform("sum") > 1).sum(axis=1)
    last = pd.Series(last_true(is_caught.to_numpy()), cells.index)
    is_lost_early = (weight < 0) & (last < last.groupby(animal).transform("max"))
    rows = reading.rows[cells.index[(n_shared > 1) | (np.abs(weight) != 1) | is_lost_early]]
    reading.require(rows, "aliases= joins rows that cannot be one animal: they overlap, or follow a loss.")
