"""A table with rows for the empty traps too, which shows by itself when each site was sampled."""

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.readers import closures, occasions, roles
from rdfit.data.readers.cells import MISSING, key
from rdfit.data.readers.lives import NEARLY_FIXED
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.table import Table
from rdfit.data.readers.values import is_place
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MANY_RECAPTURED = 10  # animals, which show that a column is fixed for each


def site_columns(table: Table, found: Marks) -> list[str]:
    """Those of `rota=`; or, with `effort=True`, those that the empty traps have too and that animals keep to."""
    given = table.reading.given
    if given.rota is not None or given.effort is not True:
        return [table.named(name, "rota") for name in as_list(given.rota or None)]
    named = [table.named(name, "groups") for name in (*table.reading.group_names, *found.names[:-1])]
    is_filled = {name: table.cells(name).folded().codes >= 0 for name in (*named, *table.unexplained())}
    names = [name for name, filled in is_filled.items() if filled[~found.has_animal].all() and filled.mean() > 0.9]
    if found.has_animal.all() and not named:
        raise table.reading.fail("effort=True needs rows without an id, for the empty traps. See rota= (--rota).")
    if set(named) & set(names):
        return [name for name in dict.fromkeys(named) if name in names]
    places = [name for name in names if _is_site(name, table, found)]
    return sorted(places, key=lambda name: len(table.cells(name).levels))[-1:]


def _is_site(name: str, table: Table, found: Marks) -> bool:
    codes = table.cells(name).folded().codes
    by_animal = pd.Series(codes[found.kept]).groupby(found.ids)
    n_recaptured, n_moving = (by_animal.size() > 1).sum(), (by_animal.nunique() > 1).sum()
    has_its_own_words = np.isin(codes[~found.has_animal], codes[found.has_animal]).mean() < 0.5
    is_kept_to = n_moving <= NEARLY_FIXED * n_recaptured and (is_place(name) or n_recaptured >= MANY_RECAPTURED)
    return bool(is_kept_to and len(np.unique(codes[found.has_animal])) > 1 and not has_its_own_words)


def open_rows(table: Table, found: Marks, sites: list[str], by_role: dict[str, list[str]], trap: str | None) -> Array:
    """For each row, whether it shows that someone sampled. `trap` is given if each trap's nights count."""
    reading = table.reading
    times = [name for names in by_role.values() for name in names]
    has_time = np.logical_and.reduce([table.cells(name).folded().codes >= 0 for name in times])
    reading.leave_out(table.rows[~has_time & ~found.kept], "without a time")
    closed = closures.named_rows(table, reading.given)
    if not found.has_animal.all():
        units = closures.units_of([table.numbered_by([*sites, *times])], found.has_animal, table.numbered_by(sites))
        closed = closures.closed_rows(table, units, reading.given, ~found.has_animal, already=closed)
        if trap and reading.given.unsampled is not False:
            _require_one_word_for_empty(table, ~found.has_animal & ~closed, found.has_animal, units.of_row)
    reading.require(table.rows[closed & found.kept], "the row says that nobody sampled, and it has a capture.")
    reading.left_out = {"not sampled": table.rows[closed]} | reading.left_out
    closed &= has_time
    if closed.any() and (day := occasions.days_of_rows(table, by_role, has_time)) is not None:
        nights = pd.DataFrame({name: table.columns[name] for name in sites} | {"": day})
        is_shut = pd.Series(closed).groupby([nights[name] for name in nights]).transform("all")
        reading.closed_nights += [
            (tuple(row[:-1]), iso(row[-1])) for row in nights[is_shut].drop_duplicates().to_numpy()
        ]
    return ~closed & (has_time | found.kept)


def _require_one_word_for_empty(table: Table, is_empty: Array, has_animal: Array, night: Array) -> None:
    """A trap's own nights show little by their catch, so any second word for a trap without an animal is a question."""
    for name in table.unexplained():
        codes, levels = table.cells(name).folded()
        counts = pd.Series(codes[is_empty & (codes >= 0) & ~np.isin(codes, codes[has_animal])]).value_counts()
        if counts.sum() > 0.5 * is_empty.sum():
            counts = counts.iloc[1:]
        others = levels[counts.index[counts >= 0.02 * is_empty.sum()]].tolist()
        if others and roles.changes(codes, night):
            raise table.reading.ask(
                f"some traps without an animal have {listing(map(repr, others), 4)} in {name!r}.",
                answer("if those could catch nothing", unsampled={name: others}),
                answer("if they were open", ignore=[name]),
            )


def log_of(table: Table, keys: list[str], is_report: Array) -> pd.DataFrame:
    """A row for each night at each site. With `effort=True` it has any column that describes whole nights."""
    nights = pd.DataFrame({name: table.columns[name] for name in dict.fromkeys(keys)})[~is_report]
    if table.reading.given.effort is True:
        night = nights.groupby(list(nights), sort=False).ngroup().to_numpy()
        asked = set(map(key, table.reading.group_names))
        for name in table.unexplained():
            cells = table.cells(name)
            is_filled = not cells.among(MISSING).any()
            if is_filled and key(name) not in asked and not roles.changes(cells.codes[~is_report], night):
                nights[name] = cells.levels[cells.codes[~is_report]]
    return nights.drop_duplicates()
