"""Tracked animals as known fates: a row for each check, or for each deployment of a collar."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdfit.data.fates import LIVE_DEAD
from rdfit.data.histories import require_size
from rdfit.data.readers import occasions, periods, roles, rows
from rdfit.data.readers.cells import MISSING
from rdfit.data.readers.clock import day_numbers, on_days
from rdfit.data.readers.reading import Reading, argument
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

OF_CAPTURES = ("freq", "caught", "state", "states", "unknown", "days", "effort", "rota", "secondary")
STAGGERED = 0.75  # animals that were checked on a smaller share of the days have calendars of their own
NOT_FOUND = re.compile(r".*\b(missing|not (found|heard|located|seen)|no (signal|contact)|lost|unknown|censored)\b.*")


def read_checks(table: Table, reading: Reading) -> None:
    """An animal is at risk between two of its checks. A death is in the interval before the check that found it."""
    reading.refuse((*OF_CAPTURES, "session", "start", "end"), "a table of checks")
    times = occasions.time_columns(table)
    times = {role: names for role, names in times.items() if role != "session" or len(times) == 1}
    found = rows.marks(table, times)
    dead, tells_nothing = _statuses(table)
    texts, is_dated = occasions.time_texts(table, times)
    if is_dated:
        time = day_numbers(texts, table.rows, reading)
    else:
        time, labels = occasions.timed(table, texts, next(iter(times.values()))[0], "numbers in their place")
    dead, tells_nothing, time = dead[found.kept], tells_nothing[found.kept], time[found.kept]
    animal, alive = rows.numbered(table, found, time), ~dead & ~tells_nothing
    first, last = (_by_animal(time, alive, animal, how) for how in ("min", "max"))
    death = _by_animal(time, dead, animal, "min")
    reading.problem(table.rows[dead & np.isnan(first[animal])], "found dead, but no row has the animal alive.")
    reading.require(table.rows[alive & (time >= death[animal])], "alive, but found dead then or earlier.")
    if reading.given.period and is_dated:
        is_known = np.isfinite(first)
        spans = first[is_known], np.fmax(last - 1, death)[is_known], np.isfinite(death)[is_known]
        _set_periods(np.flatnonzero(is_known), *spans, table, animal, time)
        return
    checks = np.unique(time[alive | (dead & (time == death[animal]) & ((time > time[alive].max()) | (not is_dated)))])
    if is_dated:
        periods.set_periods(None, checks, on_days(checks).labels, reading)
    else:
        periods.time_from_labels(labels.take(checks), reading, are_periods=True)
    reading.days = on_days(checks[:-1]).labels if is_dated else reading.days[:-1]
    reading.timing["period_labels"] = reading.timing["period_labels"][:-1]
    require_size(len(first), 2 * len(checks))
    n_within_spans = (np.searchsorted(checks, last, "right") - np.searchsorted(checks, first)).sum()
    if is_dated and alive.sum() < STAGGERED * n_within_spans:
        reading.say("the animals were checked on different days, so a death is put midway from the last live check.")
        death = (last + death) / 2
    at_risk = (checks[:-1] >= first[:, None]) & (checks[:-1] < np.fmax(last, death)[:, None])
    _set_pairs(at_risk, at_risk & (checks[1:] >= death[:, None]), reading)
    rows.describe(table, animal, time)


def _by_animal(time: Array, chosen: Array, animal: Array, how: str) -> Array:
    return pd.Series(time).where(chosen).groupby(animal).agg(how).to_numpy()


def _deaths(table: Table) -> Array:
    dead, reading = roles.flagged(table, "dead"), table.reading
    if reading.given.dead is None:
        raise reading.fail(f"say which rows are deaths, as in {argument('dead', {'status': ['dead']})}, or dead=False.")
    for name in reading.given.dead if isinstance(reading.given.dead, Mapping) else ():
        table.taken.add(name := table.named(name, "dead"))
        others = np.array([bool(roles.PHRASE_OF_DEATH.fullmatch(text.casefold())) for text in table.columns[name]])
        reading.require(table.rows[others & ~dead], f"{name!r} tells of a death in words that dead= does not list.")
    return dead


def _statuses(table: Table) -> tuple[Array, Array]:
    """The checks that found the animal dead, and those that did not find it."""
    reading, dead = table.reading, _deaths(table)
    tells_nothing = roles.flagged(table, "lost") & ~dead
    given = reading.given.dead
    for name in (table.named(own, "dead") for own in (given if isinstance(given, Mapping) else [given] * bool(given))):
        texts = pd.Series(table.columns[name], dtype=object).str.casefold()
        is_blank = texts.isin(MISSING).to_numpy()
        says_alive = (~is_blank & ~dead & ~tells_nothing).any()
        tells_nothing |= is_blank & ~dead & (says_alive | (texts != "").to_numpy())
        unclear = texts.isin(list(filter(NOT_FOUND.fullmatch, texts.unique()))).to_numpy() & ~dead & ~tells_nothing
        if unclear.any() and reading.given.lost is not False:
            words = {name: list(dict.fromkeys(np.array(table.columns[name], object)[unclear]))}
            remedy = f"If it was not found, pass {argument('lost', words)}; if it was alive, {argument('lost', False)}."
            raise reading.fail(f"{name!r} is {listing(map(repr, words[name]))}. {remedy}", table.rows[unclear])
    reading.note(table.rows[tells_nothing], "the animal was not found, so the check tells nothing.")
    return dead, tells_nothing


def read_deployments(table: Table, reading: Reading) -> None:
    given = reading.given
    reading.refuse((*OF_CAPTURES, "date", "session", "occasion", "lost"), "a table of deployments")
    if None in (given.start, given.end, given.period):
        raise reading.fail("deployments need start=, end= and period=, which is 'day', 'week', 'month' or 'year'.")
    names = {role: [table.named(getattr(given, role), role)] for role in ("start", "end")}
    found = rows.marks(table, names, "deployment")
    starts, ends = (table.take(own[0]) for own in names.values())
    is_open = np.array([text.lower() in MISSING for text in ends])
    reading.require(table.rows[is_open], "the end is missing. For a collar that is still on, give the last day heard.")
    days = day_numbers([*starts, *ends], np.tile(table.rows, 2), reading).reshape(2, -1)
    (start, end), dead = days[:, found.kept], _deaths(table)[found.kept]
    animal = rows.numbered(table, found, start)
    reading.problem(table.rows[end < start], "the deployment ends before it starts.")
    order = np.lexsort((end, start, animal))
    is_again = np.diff(animal[order]) == 0
    later, earlier = order[1:][is_again], order[:-1][is_again]
    reading.problem(table.rows[later[start[later] < end[earlier]]], "the animal's deployments overlap.")
    reading.require(table.rows[later[dead[earlier]]], "the animal is collared again after its death.")
    start[later] = np.maximum(start[later], end[earlier] + 1)  # the day on which a collar is changed counts once
    _set_periods(animal, start, end, dead, table, animal, start)


def _set_periods(who: Array, start: Array, end: Array, dead: Array, table: Table, animal: Array, time: Array) -> None:
    """Known fates by the calendar, from spans of days. `animal` and `time` are those of the table's rows.

    An animal is at risk in each period that it was followed throughout, and in that of its death. In each group the
    other parts of a period are added up, and as many of the longest count as make whole periods, rounded down.
    """
    reading, given = table.reading, table.reading.given
    rows.describe(table, animal, time)
    days = np.arange(start.min() - 366, end.max() + 367).astype(int)
    names = np.array(periods.calendar(days, given.period, given.year_start))
    edges = days[1:][names[1:] != names[:-1]]
    edges = edges[np.searchsorted(edges, start.min(), "right") - 1 : np.searchsorted(edges, end.max(), "right") + 1]
    require_size(len(reading.ids), 2 * len(edges))
    inside = np.minimum(end[:, None] + 1, edges[1:]) - np.maximum(start[:, None], edges[:-1])
    share = np.zeros((len(reading.ids), len(edges) - 1))
    np.add.at(share, who, inside.clip(0) / np.diff(edges))
    died = np.zeros(share.shape, bool)
    died[who[dead], np.searchsorted(edges, end[dead], "right") - 1] = True
    at_risk = died | (share > 1 - 1e-9)
    parts = pd.DataFrame(np.where(at_risk, 0.0, share))
    groups = [np.asarray(reading.covariates[name]) for name in reading.covariates if name in _group_columns(table)]
    by_group = parts.groupby(groups or np.zeros(len(parts)), dropna=False)
    at_risk |= (by_group.rank(method="first", ascending=False) <= by_group.transform("sum") + 1e-9).to_numpy()
    if parts.any(axis=None):
        reading.say(f"parts of a {given.period} are added up, and the longest count as whole ones, rounded down.")
    labels = periods.calendar(edges[:-1], given.period, given.year_start)
    length = periods.UNITS[given.period] / periods.UNITS[given.time_unit or given.period]
    reading.days = on_days(edges[:-1]).labels
    reading.timing = {"period_labels": labels, "intervals": [length] * len(labels)}
    _set_pairs(at_risk, died, reading)


def _group_columns(table: Table) -> list[str | None]:
    return [table.find(name) for name in table.reading.group_names]


def _set_pairs(at_risk: Array, died: Array, reading: Reading) -> None:
    if not at_risk.any():
        raise reading.fail("no animal was followed through any interval.")
    reading.histories = np.stack([at_risk, died], axis=-1).reshape(len(at_risk), -1)
    reading.coding = LIVE_DEAD
