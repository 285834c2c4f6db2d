"""Which of the columns that a log shares with the captures name the sites."""

import pandas as pd

from rdfit.data.readers import values
from rdfit.data.readers.cells import key
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.options import as_list
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


def site_columns(table: Table, log: Table, own_times: Columns, found: Marks, time: Array) -> list[str]:
    """The shared columns that are fixed for nearly every animal, less any that follow from another, as a habitat may.

    Any other column that the two share is taken from the log.
    """
    reading = table.reading
    shared = {own: name for name in log.columns if name not in log.taken and (own := table.find(name))}
    shared = {own: name for own, name in shared.items() if own and not table.ignores(own)}
    shared = {own: name for own, name in shared.items() if own not in table.taken}
    asked = set(
        map(key, [*reading.group_names, *as_list(reading.given.rota or None), *as_list(reading.given.id or None)])
    )
    names = [own for own in shared if key(own) in asked]
    if not names and reading.given.effort is not True:
        names = [own for own in shared if values.is_place(own) or _is_site(own, table, found, time)]
        when = pd.DataFrame({name: log.columns[name] for own in own_times.values() for name in own})
        names = _without_implied(pd.DataFrame({own: log.columns[shared[own]] for own in names}, when.index), when)
    if replaced := [own for own in shared if own not in names and key(own) not in asked]:
        table.taken.update(replaced)
        table.from_log.update(replaced)
        reading.say(f"{listing(map(repr, replaced))} is taken from the log, and not from the captures.")
    return names


def _is_site(name: str, table: Table, found: Marks, time: Array) -> bool:
    """Whether most animals keep to one level. One with whole nights to itself may be only the observer.

    Then animals must come back to it after a night with another level, far more often than they are caught on those.
    """
    lives = Lives(table, found.kept, found.ids, time)
    codes = lives.labels(name).codes
    n_moving = lives.changes(codes).sum()
    by_night = pd.Series(codes).groupby(lives.time)
    if (by_night.nunique() > 1).mean() > 0.1 or by_night.first().nunique() == 1:
        return bool(n_moving <= 0.3 * lives.n_recaptured)
    stretch = (by_night.first().diff() != 0).cumsum()
    if stretch.max() == by_night.first().nunique():  # each level has one visit
        return bool(n_moving == 0 and lives.n_recaptured >= 5)
    n_returning = (lives.changes(stretch[lives.time].to_numpy()) & ~lives.changes(codes)).sum()
    return bool(n_returning >= 3 * n_moving + 4)


def _without_implied(columns: pd.DataFrame, when: pd.DataFrame) -> list[str]:
    """The columns that it takes to tell a log's rows apart. The coarsest are dropped first."""
    names = list(columns)
    n_rows = len(when.join(columns).drop_duplicates())
    for own in sorted(names, key=lambda own: columns[own].nunique()):
        others = [name for name in names if name != own]
        names = others if others and len(when.join(columns[others]).drop_duplicates()) == n_rows else names
    return names


def require_no_other_sites(log: Table, time: Array, names: list[str]) -> None:
    """Sites that the captures do not name would be merged into one calendar."""
    for name in (name for name in log.unexplained() if not names and values.is_place(name)):
        visits = pd.DataFrame({"site": log.columns[name], "time": time}).drop_duplicates()
        if len(visits) < visits["site"].nunique() * visits["time"].nunique():
            cause = f"the levels of {name!r} were sampled at different times, but the captures have no such column."
            raise log.reading.fail(f"{cause} Give the sites the same heading in both.")
