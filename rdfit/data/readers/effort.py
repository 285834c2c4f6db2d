"""The trapping log: a row for each site and time at which someone looked. The occasions follow from it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date, iso
from rdfit.data.readers import calendars, choosing, closures, margins, occasions, periods, reports, roles
from rdfit.data.readers.cells import as_text, key
from rdfit.data.readers.log_sites import require_no_other_sites, site_columns
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.data.sites import label_text, rows_in
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

PAUSE = 5  # days, beyond which a night belongs to another round of trapping


@dataclass
class Log:
    table: Table
    keys: pd.DataFrame  # a row for each site, under the captures' headings
    site: Array  # of each row
    day: Array | None
    occasion: Array
    within: Array | None = None  # the trap or the state of each row, if the log has those

    def sampled(self, n_occasions: int) -> Array:
        """`[site, occasion]`."""
        found = np.zeros((len(self.keys), n_occasions), bool)
        found[self.site, self.occasion] = True
        return found


def side_log(reading: Reading) -> Table | None:
    """The log, if it is a table of its own."""
    given = reading.given
    named = [
        name
        for name in ("effort", "days", "rota")
        if getattr(given, name) is not None and getattr(given, name) is not False
    ]
    if len(named) > 1 and not (given.effort is True and named == ["effort", "rota"]):
        raise reading.fail(f"{named[0]}= and {named[1]}= both say when the traps were open. Give one.")
    if given.effort is None or given.effort is True:
        return None
    log = side_table(given.effort, "The log", reading, suits=_heads_a_log)
    if reading.sources[1:] and reading.sources[-1] == reading.sources[0] and list(log.columns) == reading.columns:
        raise reading.ask(
            "effort= names the captures themselves. Give the log's own file, or its sheet as in 'study.xlsx#log'.",
            answer("if the table has rows for the empty traps too", effort=True),
        )
    return log


def _heads_a_log(cells: Sequence[str]) -> bool:
    patterns = [pattern for role in ("date", "occasion", "session", "calendar") for pattern in roles.HEADINGS[role]]
    has_ids = any(re.fullmatch(f"{margins.ANIMAL}|{margins.MARK}", key(cell)) for cell in cells)
    return not has_ids and any(re.fullmatch("|".join(patterns), key(cell)) for cell in cells)


class Keyed(NamedTuple):
    """The sites and the times of a log, and those of the captures."""

    keys: pd.DataFrame
    site: Array
    time: Array
    day: Array | None
    row_site: Array
    row_time: Array


def _keyed(table: Table, log: Table, times: Columns, own_times: Columns, names: list[str]) -> Keyed:
    labels = pd.DataFrame({name: _labels(log, log.named(name, "effort")) for name in names}, range(len(log.rows)))
    log.taken.update(log.named(name, "effort") for name in names)
    site = labels.groupby(names, sort=False, observed=True).ngroup().to_numpy() if names else np.zeros(len(labels), int)
    keys = labels.iloc[np.unique(site, return_index=True)[1]].reset_index(drop=True)
    row_site = rows_in(keys, pd.DataFrame({name: _labels(table, name) for name in names}, range(len(table.rows))))
    logged, wanted, day = _when(table, log, times, own_times)
    return Keyed(keys, site, logged, day, row_site, wanted)


def _chosen_rows(table: Table, log: Table, times: Columns, own_times: Columns) -> None:
    """What `where=` leaves out of the study, it leaves out of the log."""
    log.keep(choosing.chosen_in(log, table, {}), choosing.NOT_CHOSEN)
    day = occasions.days_of_rows(log, own_times)
    if day is not None and "date" in times:
        log.keep(choosing.chosen_days(table, day, times["date"], "the log", log), choosing.NOT_CHOSEN)
    elif lacking := choosing.unmatched_times(log, table):
        raise log.reading.fail(f"where= chooses by {lacking[0]!r}, so the log needs that column too.")


def _open_rows(table: Table, log: Table, keyed: Keyed, within: tuple[Array, Array] | None, is_report: Array) -> Array:
    """The rows of the log at which someone sampled. `within` has the trap or state of its rows, and of the captures."""
    reading = table.reading
    of_log, of_rows = [keyed.site, keyed.time], [keyed.row_site, keyed.row_time]
    if within:
        of_log, of_rows = [*of_log, within[0]], [*of_rows, within[1]]
    units = closures.units_of(of_log, np.zeros(len(log.rows)), keyed.site)
    first = np.unique(units.of_row, return_index=True)[1]
    unit = pd.MultiIndex.from_arrays([part[first] for part in of_log]).get_indexer(pd.MultiIndex.from_arrays(of_rows))
    is_caught = (unit >= 0) & ~is_report
    closed = closures.closed_rows(
        log, units._replace(catch=np.bincount(unit[is_caught], minlength=len(first))), reading.given
    )
    is_shut = np.bincount(units.of_row, ~closed) == 0
    reading.require(
        table.rows[is_caught & is_shut[unit]], "the log says that nobody sampled then. Correct one or the other."
    )
    if keyed.day is not None:
        nights = pd.Series(closed).groupby([keyed.site, keyed.day]).all()
        reading.closed_nights += [(tuple(keyed.keys.iloc[site]), iso(day)) for site, day in nights.index[nights]]
    return ~closed


def _within(table: Table, log: Table, name: str | None) -> tuple[Array, Array, Array] | None:
    """The trap or state of each row of the log as a number, that of each capture, and the labels."""
    column = name and log.find(name)
    if not name or not column:
        return None
    log.take(column)
    log.reading.require(log.rows[log.cells(column).among([""])], f"{column!r} is missing.")
    both = pd.Series([*log.columns[column], *table.columns[name]], dtype=object)
    codes, labels = pd.factorize(both.map({text: label_text(text) for text in both.unique()}))
    return codes[: len(log.rows)], codes[len(log.rows) :], labels.to_numpy()


def place_rows(
    table: Table, log: Table, times: Columns, found: Marks, dead: Array, within: str | None
) -> tuple[occasions.Placed, Log]:
    """Lay out the study by its log, and find the row of the log for each capture.

    `within` is the column of traps or of states. Those share their site's occasions, and may be closed on some.
    """
    reading = table.reading
    own_times = _with_the_captures_dates(table, log, times, _time_columns(log, times))
    is_given = reading.given.effort is not None and reading.given.effort is not True
    if is_given or isinstance(reading.given.days, Mapping):
        _chosen_rows(table, log, times, own_times)
    parts = _within(table, log, within)
    names = site_columns(table, log, own_times, found, _when(table, log, times, own_times)[1])
    keyed = _keyed(table, log, times, own_times, names)
    require_no_other_sites(log, keyed.time, names)
    if is_given and not (is_open := _open_rows(table, log, keyed, parts and parts[:2], dead | ~found.has_animal)).all():
        log.keep(is_open, "not sampled")
        parts, keyed = _within(table, log, within), _keyed(table, log, times, own_times, names)
    keys, site, logged, day, row_site, wanted = keyed
    reading.require(table.rows[(row_site < 0) & found.kept], f"the log has no row for this {' and '.join(names)}.")
    require_no_other_sites(log, logged, names)
    occasion, n_occasions = _lay_out(table, log, times, own_times, (site, day), (row_site, wanted))
    is_dated = day is not None and logged is day
    if is_dated and is_given:
        _require_captures_throughout(table, times, logged, wanted[found.has_animal & ~dead])
    if is_dated and dead.any():
        assert day is not None
        visits = calendars.Visits(*np.unique([site, periods.period_of(reading, occasion), day], axis=1))
        before, _ = reports.other_years(reading, visits, wanted[dead], row_site[dead], table.rows[dead])
        occasion, n_occasions = occasion + np.searchsorted(before, occasion, "right"), n_occasions + len(before)
    held = Log(log, keys, site, day, occasion, parts[2][parts[0]] if parts else None)
    first = pd.Series(np.arange(len(site))).groupby([site, logged]).first()
    row = first.index.get_indexer(pd.MultiIndex.from_arrays([row_site, wanted]))
    reading.problems += log.reading.problems
    cause = f"the log has no row for this {' and '.join([*names, *(own[0] for own in times.values())])}."
    reading.require(
        table.rows[(row < 0) & ~dead & found.kept], f"{cause} Correct the capture, or add the night to the log."
    )
    placed = occasion[first.to_numpy()[row]]
    if dead.any() and not is_dated:
        of_deaths = pd.Series(occasion).groupby(logged).first().reindex(wanted[dead])
        reading.require(table.rows[dead][of_deaths.isna()], "the log has no row for the occasion of this death.")
        placed[dead] = of_deaths
    reading.notes += log.reading.notes
    reading.settle(groups=[*(n for n in names if key(n) not in map(key, reading.group_names)), *reading.group_names])
    return occasions.Placed(placed, held.sampled(n_occasions), row_site, wanted if is_dated else None), held


def _labels(table: Table, name: str) -> Any:
    labels = table.covariate(name)
    table.reading.require(
        table.rows[pd.isna(labels)], f"{name!r} is missing, so it is unknown which site this is. Fill it in."
    )
    return labels


def log_of_days(table: Table, times: Columns, state: str | None) -> Table:
    """The log that `days=` stands for, where it has a list for each site."""
    reading, given = table.reading, table.reading.given
    wanted = set(map(label_text, given.days))
    for name in [*(table.named(own, "groups") for own in reading.group_names), *table.columns]:
        levels = set(map(label_text, table.cells(name).levels))
        if len(wanted & levels) > min(len(wanted), len(levels)) / 2 and name not in table.taken - {state}:
            if len(times) > 1 and "date" not in times:
                raise reading.fail("days= does not apply to numbered sessions. Give effort=, with both columns.")
            heading = "date" if "date" in times else next(iter(times.values()))[0]
            pairs = [(label, as_text(day)) for label, days in given.days.items() for day in as_list(days)]
            return side_table(pd.DataFrame(pairs, columns=[name, heading]), "The lists of days", reading)
    raise reading.fail(f"no column has the levels {listing(given.days)}, for which days= lists the days.")


def _time_columns(log: Table, times: Columns) -> Columns:
    """Those that the log shares with the captures, and its own dates or sessions."""
    shared = {role: [log.find(name) or "" for name in names] for role, names in times.items()}
    shared = {role: names for role, names in shared.items() if all(names)}
    log.taken.update(name for names in shared.values() for name in names)
    found = {} if "date" in shared and "session" in shared else occasions.time_columns(log)
    found = {role: names for role, names in found.items() if role == "session" or "date" not in shared} | shared
    if "date" not in found and len(found) < 2 and (date := roles.dates(log)):
        found = {"date": [date], **found}
    if not found:
        raise log.reading.fail(f"none of the columns {listing(map(repr, log.columns))} says when the traps were open.")
    log.taken.update(name for names in found.values() for name in names)
    return found


def _with_the_captures_dates(table: Table, log: Table, times: Columns, own_times: Columns) -> Columns:
    """Of the days on which traps were set and checked, the captures have one."""
    if len(own_times.get("date", ())) != 1 or (caught := occasions.days_of_rows(table, times)) is None:
        return own_times
    others = [name for name in log.unexplained() if all(map(is_date, log.cells(name).levels))]
    log.taken.update(others)

    def n_found(name: str) -> int:
        return int(np.isin(caught, day_numbers(log.columns[name], log.rows, log.reading)).sum())

    return own_times | {"date": [max([*own_times["date"], *others], key=n_found)]} if others else own_times


def _require_captures_throughout(table: Table, times: Columns, logged: Array, caught: Array) -> None:
    """The log may be ahead of the captures that have been typed in. Both have days."""
    reading, days = table.reading, np.unique(logged)
    if reading.given.unsampled is False or not len(caught):
        return
    first, last = int(caught.min()), int(caught.max())
    n_beyond = ((days < first - PAUSE) | (days > last + PAUSE)).sum()
    usual = len(caught) / max(((days >= first) & (days <= last)).sum(), 1)
    if usual >= occasions.BUSY and n_beyond * usual >= 3 * occasions.BUSY:
        name = choosing.in_a_condition(times.get("date", [""])[0])
        within = f"{name} >= '{iso(first - PAUSE)}' and {name} <= '{iso(last + PAUSE)}'"
        raise reading.ask(
            f"the captures run from {iso(first)} to {iso(last)}, with {usual:.0f} a day, and the log has {n_beyond} "
            "day(s) well beyond those.",
            *[answer("if their captures are not in the table", where=within)] * (len(times.get("date", ())) == 1),
            answer("if nothing was caught then", unsampled=False),
        )


def _when(table: Table, log: Table, times: Columns, own_times: Columns) -> tuple[Array, Array, Array | None]:
    """A number for the time of each row of the log and of each capture; and the log's days, if it has dates."""
    texts, is_dated = occasions.time_texts(log, own_times)
    day = day_numbers(texts, log.rows, log.reading) if is_dated else None
    their_texts, are_dated = occasions.time_texts(table, times)
    if day is not None and are_dated:
        return day, day_numbers(their_texts, table.rows, table.reading), day
    names = [name for own in (own_times if are_dated else times).values() for name in own]
    pairs = [(log.find(name), table.find(name)) for name in names]
    if not all(map(all, pairs)):
        raise table.reading.fail(f"the log and the captures must both have the column {listing(map(repr, names))}.")
    table.taken.update(str(theirs) for _, theirs in pairs)
    log.taken.update(str(own) for own, _ in pairs)
    both = pd.DataFrame({own: [*log.columns[str(own)], *table.columns[str(theirs)]] for own, theirs in pairs})
    number = both.map(lambda text: label_text(text).lstrip("0")).groupby(list(both)).ngroup().to_numpy()
    return number[: len(log.rows)], number[len(log.rows) :], day


def _lay_out(
    table: Table, log: Table, times: Columns, own_times: Columns, logged: tuple[Array, Any], caught: tuple[Array, Array]
) -> tuple[Array, int]:
    """The occasion of each row of the log, and their number. `logged` and `caught` have the rows' sites and times."""
    (site, day), reading = logged, table.reading
    if day is None:
        placed = occasions.place_rows(log, own_times, site, np.zeros(len(site), bool))
        reading.timing, reading.days = log.reading.timing, log.reading.days
        reading.unit, reading.period = log.reading.unit, log.reading.period
        reading.sampling = replace(reading.sampling, are_winters=log.reading.sampling.are_winters)
        return placed.occasion, placed.sampled.shape[1]
    days, first, row = np.unique(np.column_stack(logged), axis=0, return_index=True, return_inverse=True)
    session = None
    if reading.given.period is None and len(own_times) > 1 and "session" in own_times:
        session = _labels(log, own_times["session"][0])[first]
    elif reading.given.period is None and len(times) > 1 and "session" in times:
        session = _sessions_of_days(days, table.covariate(times["session"][0]), *caught)
    occasion = calendars.align(days[:, 0], days[:, 1], session, reading)[row.ravel()]
    return occasion, int(occasion.max()) + 1


def _sessions_of_days(days: Array, labels: Any, site: Array, day: Array) -> Array:
    """For each `[site, day]` of the log, the session of its captures, or else the one that lies nearest in time."""
    known = pd.Series(labels).groupby([site, day]).first().dropna()
    spans = pd.Series(known.index.get_level_values(1)).groupby(known.to_numpy()).agg(["min", "max"])
    nearest = np.maximum(spans["min"].to_numpy() - days[:, 1:], days[:, 1:] - spans["max"].to_numpy()).argmin(axis=1)
    own = known.reindex(pd.MultiIndex.from_arrays(days.T)).to_numpy()
    return np.where(pd.isna(own), spans.index[nearest], own)


def lend_labels(log: Log, occasion: Array, table: Table) -> None:
    """Give the captures each label that only the log has for their nights, so that a rota in it can be seen."""
    for name in log.table.unexplained():
        codes, levels = log.table.cells(name)
        if not table.find(name) and len(levels) <= len(codes) / 2 and not roles.changes(codes, log.occasion):
            of_occasion = np.full(max(occasion.max(), log.occasion.max()) + 1, "", object)
            of_occasion[log.occasion] = levels[codes]
            table.add(name, of_occasion[occasion])
            table.taken.add(name)
            table.from_log.add(name)


def require_one_site_each(log: Log, site: Array, animal: Array, table: Table, id_names: list[str]) -> Array:
    """Each animal's site."""
    own = site[np.unique(animal, return_index=True)[1]]
    moved = np.isin(animal, animal[site != own[animal]])
    if moved.any():
        as_state = len(log.keys.columns) == 1 and table.reading.given.traps is None and not table.reading.given.state
        movers = listing(table.reading.ids[np.unique(animal[moved])], 4)
        raise table.reading.ask(
            f"{movers} is caught at more than one site. Correct any slips.",
            answer(
                "if marks repeat among the sites, or an animal that moves is to count at each",
                id=[*log.keys, *id_names],
            ),
            *[answer("if the sites are the states of a multistate model", state=next(iter(log.keys), ""))] * as_state,
            rows=table.rows[moved],
        )
    return own
