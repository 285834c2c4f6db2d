"""The trapping log: a row for each site and time at which someone looked. The occasions follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers import calendars, occasions, periods, reports, roles, values
from rdfit.data.readers.cells import NO, as_text, key
from rdfit.data.readers.reading import Reading, argument, as_list
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.data.sites import label_text, rows_in
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

AMOUNTS = ("effort", "traps", "ntraps", "trapsset", "trapnights", "nets", "hours", "nethours", "trapped", "sampled")
Columns = dict[str, list[str]]  # by role, as `occasions.time_columns` finds them


@dataclass
class Log:
    table: Table
    keys: pd.DataFrame  # a row for each site, under the captures' headings
    site: Array  # of each row
    day: Array | None
    occasion: Array

    def sampled(self, n_occasions: int) -> Array:
        """`[site, occasion]`."""
        found = np.zeros((len(self.keys), n_occasions), bool)
        found[self.site, self.occasion] = True
        return found


def is_given(reading: Reading) -> bool:
    given = reading.given
    named = [name for name in ("effort", "days", "rota") if getattr(given, name) is not None]
    if len(named) > 1 and given.rota is not False:
        raise reading.fail(f"{named[0]}= and {named[1]}= both say when the traps were open. Give one.")
    return given.effort is not None or isinstance(given.days, Mapping) or bool(given.rota)


def place_rows(table: Table, times: Columns, found_ids: Array, dead: Array) -> tuple[occasions.Placed, Log]:
    """Lay out the study by its log, and find the row of the log for each capture."""
    reading, log = table.reading, _open(table, times, dead)
    own_times = _time_columns(log, times)
    names = _site_columns(table, log, own_times, found_ids)
    for name in (name for name in log.columns if key(name) in AMOUNTS):
        log.keep(~np.isin([text.casefold() for text in log.columns[name]], list(NO)))
    labels = pd.DataFrame({name: _labels(log, log.named(name, "effort")) for name in names}, range(len(log.rows)))
    log.taken.update(log.named(name, "effort") for name in names)
    site = labels.groupby(names, sort=False, observed=True).ngroup().to_numpy() if names else np.zeros(len(labels), int)
    keys = labels.iloc[np.unique(site, return_index=True)[1]].reset_index(drop=True)
    row_site = rows_in(keys, pd.DataFrame({name: _labels(table, name) for name in names}, range(len(dead))))
    reading.require(table.rows[row_site < 0], f"the log has no row for this {' and '.join(names)}.")
    logged, wanted, day = _when(table, log, times, own_times)
    _require_no_other_sites(log, logged, names)
    occasion, n_occasions = _lay_out(table, log, times, own_times, (site, day), (row_site, wanted))
    is_dated = day is not None and logged is day
    if is_dated and dead.any():
        assert day is not None
        visits = calendars.Visits(*np.unique([site, periods.period_of(reading, occasion), day], axis=1))
        before, _ = reports.other_years(reading, visits, wanted[dead], row_site[dead], table.rows[dead])
        occasion, n_occasions = occasion + np.searchsorted(before, occasion, "right"), n_occasions + len(before)
    held = Log(log, keys, site, day, occasion)
    first = pd.Series(np.arange(len(site))).groupby([site, logged]).first()
    row = first.index.get_indexer(pd.MultiIndex.from_arrays([row_site, wanted]))
    reading.problems += log.reading.problems
    cause = f"the log has no row for this {' and '.join([*names, *(own[0] for own in times.values())])}."
    reading.require(table.rows[(row < 0) & ~dead], f"{cause} Correct the capture, or add the night to the log.")
    placed = occasion[first.to_numpy()[row]]
    if dead.any() and not is_dated:
        of_deaths = pd.Series(occasion).groupby(logged).first().reindex(wanted[dead])
        reading.require(table.rows[dead][of_deaths.isna()], "the log has no row for the occasion of this death.")
        placed[dead] = of_deaths
    reading.notes += log.reading.notes
    reading.given.groups = [*(n for n in names if key(n) not in map(key, reading.group_names)), *reading.group_names]
    return occasions.Placed(placed, held.sampled(n_occasions), row_site, wanted if is_dated else None), held


def _labels(table: Table, name: str) -> Any:
    labels = table.covariate(name)
    table.reading.require(table.rows[pd.isna(labels)], f"{name!r} is missing, so it is unknown which site this is.")
    return labels


def _open(table: Table, times: Columns, dead: Array) -> Table:
    """The log as it was given, or as `days=` or the captures themselves stand for it."""
    reading, given = table.reading, table.reading.given
    if given.effort is not None:
        return side_table(given.effort, "The log", reading)
    if given.rota:
        names = [
            *(table.named(own, "rota") for own in as_list(given.rota)),
            *(n for own in times.values() for n in own),
        ]
        rows = pd.DataFrame({name: table.columns[name] for name in names})[~dead].drop_duplicates()
        reading.say(f"each {names[0]} is taken as sampled only when it had a capture. For other days, give effort=.")
        return side_table(rows, "The captures' days", reading)
    wanted = set(map(label_text, given.days))
    for name in [*(table.named(own, "groups") for own in reading.group_names), *table.columns]:
        if len(wanted & set(map(label_text, set(table.columns[name])))) > len(wanted) / 2 and name not in table.taken:
            if len(times) > 1 and "date" not in times:
                raise reading.fail("days= does not apply to numbered sessions. Give effort=, with both columns.")
            heading = "date" if "date" in times else next(iter(times.values()))[0]
            pairs = [(label, as_text(day)) for label, days in given.days.items() for day in as_list(days)]
            return side_table(pd.DataFrame(pairs, columns=[name, heading]), "The lists of days", reading)
    raise reading.fail(f"no column has the levels {listing(given.days)}, for which days= lists the days.")


def _time_columns(log: Table, times: Columns) -> Columns:
    """Those that the log shares with the captures, and its own dates or sessions."""
    shared = {role: [log.find(name) or "" for name in names] for role, names in times.items()}
    found = occasions.time_columns(log) | {role: names for role, names in shared.items() if all(names)}
    if not found:
        raise log.reading.fail(f"none of the columns {listing(map(repr, log.columns))} says when the traps were open.")
    log.taken.update(name for names in found.values() for name in names)
    return found


def _site_columns(table: Table, log: Table, own_times: Columns, found_ids: Array) -> list[str]:
    """The shared columns that are fixed for nearly every animal, less any that follow from another, as a habitat may.

    Any other column that the two share is taken from the log.
    """
    reading = table.reading
    shared = {own: name for name in log.columns if name not in log.taken and (own := table.find(name))}
    shared = {own: name for own, name in shared.items() if own not in table.taken}
    states = reading.given.state or (reading.given.states is not None and roles.filled(table, "state"))
    if states and table.find(states) in shared:
        raise reading.fail(
            f"the log is by {states!r}, which is the state. Leave out the log, and fix p at 0 wherever a state was not "
            f"sampled, with fixed= in the model and {argument('rota', False)} here."
        )
    asked = set(map(key, [*reading.group_names, *as_list(reading.given.rota or None)]))
    names = [own for own in shared if key(own) in asked]
    if not names:
        animal = pd.factorize(found_ids)[0]
        names = [own for own in shared if values.PLACE.search(key(own)) or _is_fixed(table.columns[own], animal)]
        when = pd.DataFrame({name: log.columns[name] for own in own_times.values() for name in own})
        names = _without_implied(pd.DataFrame({own: log.columns[shared[own]] for own in names}, when.index), when)
    if replaced := [own for own in shared if own not in names and key(own) not in asked]:
        table.taken.update(replaced)
        reading.say(f"{listing(map(repr, replaced))} is taken from the log, and not from the captures.")
    return names


def _is_fixed(cells: Sequence[str], animal: Array) -> bool:
    """Whether most of the animals that have several rows keep one value."""
    levels = pd.Series(pd.factorize(np.array(cells, object))[0]).groupby(animal)
    return bool((levels.nunique() > 1).sum() <= 0.3 * (levels.size() > 1).sum())


def _without_implied(columns: pd.DataFrame, when: pd.DataFrame) -> list[str]:
    """The columns that it takes to tell a log's rows apart. The coarsest are dropped first."""
    names = list(columns)
    n_rows = len(when.join(columns).drop_duplicates())
    for own in sorted(names, key=lambda own: columns[own].nunique()):
        others = [name for name in names if name != own]
        names = others if others and len(when.join(columns[others]).drop_duplicates()) == n_rows else names
    return names


def _require_no_other_sites(log: Table, time: Array, names: list[str]) -> None:
    """Sites that the captures do not name would be merged into one calendar."""
    for name in (name for name in log.columns if not names and values.PLACE.search(key(name))):
        visits = pd.DataFrame({"site": log.columns[name], "time": time}).drop_duplicates()
        if len(visits) < visits["site"].nunique() * visits["time"].nunique():
            cause = f"the levels of {name!r} were sampled at different times, but the captures have no such column."
            raise log.reading.fail(f"{cause} Give the sites the same heading in both.")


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


def require_one_site_each(log: Log, site: Array, animal: Array, table: Table) -> Array:
    """Each animal's site."""
    own = site[np.unique(animal, return_index=True)[1]]
    moved = np.isin(animal, animal[site != own[animal]])
    both = argument("id", [*log.keys, "…"]).replace("…", "ID")
    cause = f"{listing(table.reading.ids[np.unique(animal[moved])], 4)} is caught at more than one site."
    remedy = f"If marks repeat among the sites, or an animal that moves is to count at each, pass {both}."
    table.reading.require(table.rows[moved], f"{cause} Correct the rows. {remedy}")
    return own
