"""Which of the columns that a log shares with the captures name the sites."""

import re

import numpy as np
import pandas as pd

from rdfit.data.readers import values
from rdfit.data.readers.cells import NO, YES, key, word
from rdfit.data.readers.closures import AMOUNT
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.table import Table
from rdfit.data.readers.trap_table import TRAP_HEADINGS, TrapTable
from rdfit.data.sites import label_text
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

FEW_TRAPS = 10  # whose numbers any small count could match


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


def stack_sites(log: Table, table: Table) -> None:
    """A log with a column for each site, headed by the captures' labels, gets a row for each site and time."""
    headed = {word(name): name for name in log.unexplained()}
    for name in (name for name in table.columns if name not in table.taken and not log.find(name)):
        labels = table.cells(name).folded().levels
        is_headed = [word(label) in headed for label in labels[: 2 * len(headed)]]
        if len(labels) < 2 or sum(is_headed) < max(2, 0.8 * len(labels)):
            continue
        sites = [headed[word(label)] for label in labels if word(label) in headed]
        cells = [text for site in sites for text in log.columns[site]]
        for site in sites:
            del log.columns[site], log.headings[site]
        n_rows = len(log.rows)
        log.repeat(np.tile(np.arange(n_rows), len(sites)))
        log.add(name, np.repeat(np.array(sites, object), n_rows))
        log.add("sampled" if log.find("effort") else "effort", cells)
        log.reading.say(f"the columns {listing(sites, 4)} are read as the effort at each {name!r}.")
        return


def match_headings(log: Table, table: Table, trap: str | None) -> None:
    """A column of the log takes the heading of the captures' column with the same labels, such as `grid` for `plot`."""
    for name in [name for name in log.unexplained() if not table.find(name)]:
        labels = set(map(label_text, log.cells(name).folded().levels))
        if trap and not log.find(trap) and re.fullmatch(TRAP_HEADINGS, key(name)):
            log.rename(name, trap)
            continue
        are_words = not set(map(word, labels)) <= YES | NO and numbers(list(labels)).bad.all()
        for other in [*as_list(trap), *table.unexplained()] if len(labels) > 1 else ():
            theirs = set(map(label_text, table.cells(other).folded().levels))
            is_telling = are_words or (
                other == trap
                and len(theirs) > FEW_TRAPS
                and not AMOUNT.fullmatch(key(name))
                and len(labels) < len(log.rows)
            )
            if is_telling and not log.find(other) and len(theirs) > 1 and len(theirs & labels) >= 0.9 * len(theirs):
                log.reading.say(f"{name!r} is read as the captures' {other!r}, which has the same labels.")
                log.rename(name, other)
                break


def spread_over_traps(log: Table, trap: str, traps: TrapTable, grid: str | None) -> None:
    """A log by the line, or by any other column of the traps' table, gets a row for each trap of the line."""
    listed = traps.table
    shared = [name for name in log.unexplained() if listed.find(name) in listed.unexplained() and name != grid]
    lines = [
        name
        for name in shared
        if numbers(listed.columns[str(listed.find(name))]).bad.any()
        or len(log.cells(name).levels) < len(listed.rows) / 2
    ]
    lines = [name for name in lines if len(log.cells(name).levels) > 1 and not AMOUNT.fullmatch(key(name))]
    if log.find(trap) or not lines:
        return
    keys = [*lines, *filter(lambda name: log.find(name) and listed.find(name), as_list(grid))]
    rows, of_traps = (
        pd.DataFrame({name: list(map(label_text, own.columns[str(own.find(name))])) for name in keys})
        for own in (log, listed)
    )
    pairs = rows.reset_index(names="").merge(of_traps.assign(**{" ": traps.names}).drop_duplicates())
    log.reading.require(np.delete(log.rows, pairs[""]), f"no trap has this {' and '.join(keys)}.")
    log.repeat(pairs[""].to_numpy())
    log.add(trap, pairs[" "])
    log.taken.update(lines)


def require_all_traps_open(log: Table, trap: str, traps: TrapTable) -> None:
    """A log by the night may say that some traps were closed, in a list or just by their number."""
    if log.find(trap) or traps.is_by_occasion:
        return
    names = set(map(word, traps.names))
    for name in log.unexplained():
        cells = log.cells(name).folded().levels
        amounts = numbers(cells.tolist()).values
        parts = [re.findall(r"[\w-]+", word(text)) for text in cells]
        are_listed = any(sum(part in names for part in listed) > 1 for listed in parts) and np.isnan(amounts).any()
        is_a_count = AMOUNT.fullmatch(key(name)) and "traps" in key(name)
        has_fewer = is_a_count and (amounts > 0).any() and amounts[amounts > 0].min() < 0.9 * np.nanmax(amounts)
        if are_listed or (has_fewer and not _differs_only_by_grid(name, log)):
            zeros = {"unsampled": {name: ["0"]}} if is_a_count and (amounts == 0).any() else {}
            raise log.reading.ask(
                f"{name!r} shows that only some traps were open on some nights. To say which, give the log a row for "
                "each open trap, or give the traps their effort1, effort2 and so on.",
                answer("to take all as open on every night of sampling", ignore=[name], **zeros),
            )


def _differs_only_by_grid(name: str, log: Table) -> bool:
    """Whether a count of traps is the same on all the open nights of each grid."""
    counts = pd.Series(numbers(log.columns[name]).values).where(lambda count: count > 0)
    others = [other for other in log.unexplained() if other != name and values.is_place(other)]
    return any(
        (counts >= 0.9 * counts.groupby(log.cells(other).codes).transform("max"))[counts > 0].all() for other in others
    )
