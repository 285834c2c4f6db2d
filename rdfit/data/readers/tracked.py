"""Tracked animals as known fates: a row for each check, or for each deployment of a collar."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN
from rdfit.data.dates import is_date, iso
from rdfit.data.fates import LIVE_DEAD
from rdfit.data.histories import require_size
from rdfit.data.readers import choosing, covariates, fate_words, identity, occasions, periods, reports, rows
from rdfit.data.readers.cells import MISSING
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers, on_days, require_past
from rdfit.data.tracking import Spans, Tracking
from rdfit.support.arrays import Array

OF_CAPTURES = (
    "freq",
    "caught",
    "state",
    "states",
    "unknown",
    "days",
    "effort",
    "rota",
    "secondary",
    "seen",
    "unsampled",
)


def read_checks(table: Table, reading: Reading) -> None:
    """An animal lives from its first check to its last live one. A death lies between that and the next."""
    reading.refuse((*OF_CAPTURES, "session", "start", "end", "until"), "a table of checks")
    times = occasions.time_columns(table)
    times = {role: names for role, names in times.items() if role != "session" or len(times) == 1}
    found = rows.marks(table, times)
    time = occasions.days_of_rows(table, times)
    is_dated = time is not None
    if time is None:
        texts = occasions.time_texts(table, times)[0]
        time, labels = occasions.timed(table, texts, next(iter(times.values()))[0], "numbers in their place")
    lives = rows.lives_of(table, found, time)
    dead, tells_nothing = _statuses(table, lives)
    identity.require_sound_ids(lives, found.names, is_dated=False)
    animal, alive = rows.numbered(table, found), ~dead & ~tells_nothing
    first = _by_animal(time, alive, animal, "min")
    death = _by_animal(time, dead, animal, "min")
    reading.problem(table.rows[dead & np.isnan(first[animal])], "found dead, but no row has the animal alive.")
    reading.require(table.rows[alive & (time >= death[animal])], "alive, but found dead then or earlier.")
    covariates.describe(table, animal, time)
    looks = np.unique(np.column_stack([animal, time])[alive | (dead & (time == death[animal]))], axis=0)
    who, when = looks[np.bincount(looks[:, 0])[looks[:, 0]] > 1].T
    if not len(who):
        raise reading.fail("no animal was followed through any interval.")
    checks = np.unique(when)
    if reading.given.period and is_dated:
        edges = _calendar_periods(checks[0], checks[-1], reading)
    else:
        edges = checks
        if is_dated:
            rhythm = np.diff(np.unique(time[alive]))  # a death that was found between two rounds does not set the unit
            periods.set_periods(None, checks, on_days(checks).labels, reading, rhythm)
        else:
            periods.time_from_labels(labels.take(checks), reading, are_periods=True)
        reading.days = on_days(checks[:-1]).labels if is_dated else reading.days[:-1]
        reading.timing["period_labels"] = reading.timing["period_labels"][:-1]
        reading.sampling = replace(reading.sampling, ends_with_a_look=True)
    is_pair = np.diff(who) == 0
    at = _in_periods(when, edges)
    died = (when == death[who])[1:]
    _set_pairs(Tracking(Spans(who[1:], at[:-1], at[1:], died).take(is_pair)), len(edges) - 1, reading)


def _by_animal(time: Array, chosen: Array, animal: Array, how: str) -> Array:
    return pd.Series(time).where(chosen).groupby(animal).agg(how).to_numpy()


def _statuses(table: Table, lives: Lives) -> tuple[Array, Array]:
    """The checks that found the animal dead, and those that did not find it."""
    reading = table.reading
    fate_words.require_deaths_named(table, fate_words.CHECKS)
    dead = fate_words.flagged(table, "dead")
    tells_nothing = fate_words.flagged(table, "lost") & ~dead
    fate_words.require_explained(table, fate_words.CHECKS, dead | tells_nothing, lives)
    names = [table.named(name, "dead") for name in as_list(reading.given.dead or None)]
    table.taken.update(names)
    if names:
        status = fate_words.fullest(table, names)  # the others hold remarks
        tells_nothing |= _is_blank_check(status, table, dead, tells_nothing)
    fate_words.require_no_death_in_remarks(table, fate_words.CHECKS, lives.endings(~dead & ~tells_nothing, dead))
    reading.note(table.rows[tells_nothing], "the animal was not found, so the check tells nothing.")
    reading.leave_out(table.rows[tells_nothing], "checks that did not find the animal")
    return dead, tells_nothing


def _is_blank_check(name: str, table: Table, dead: Array, not_found: Array) -> Array:
    """A blank status tells nothing, unless the column has only deaths."""
    cells = table.cells(name)
    is_blank = cells.among(MISSING)
    says_alive = (~is_blank & ~dead & ~not_found).any()
    is_vouched_for = cells.among(fate_words.listed(table, "alive").get(name, ()))
    return is_blank & ~dead & ~is_vouched_for & (says_alive | ~cells.among([""]))


def read_deployments(table: Table, reading: Reading) -> None:
    given = reading.given
    reading.refuse((*OF_CAPTURES, "date", "session", "occasion", "lost"), "a table of deployments")
    if given.start is None or given.end is None or given.period is None:
        raise reading.fail("deployments need start=, end= and period=, which is 'day', 'week', 'month' or 'year'.")
    names = {role: [table.named(getattr(given, role), role)] for role in ("start", "end")}
    _require_no_choice_by_the_end(table, names["end"][0])
    found = rows.marks(table, names, "deployment")
    start, end = _deployed(table, names["start"][0], names["end"][0])
    fate_words.require_deaths_named(table, fate_words.COLLARS)
    dead = fate_words.flagged(table, "dead")
    fate_words.require_explained(table, fate_words.COLLARS, dead, rows.lives_of(table, found, start))
    table.taken.update(fate_words.listed(table, "dead"))
    _require_deaths_at_the_end(table, dead, end)
    until = reports.until_day(reading)
    is_in_time = start <= until
    table.keep(is_in_time, "later than until=")
    found, start, dead = found.take(is_in_time), start[is_in_time], (dead & (end <= until))[is_in_time]
    end = np.minimum(end, until)[is_in_time].astype(int)
    animal = rows.numbered(table, found)
    reading.problem(table.rows[end < start], "the deployment ends before it starts.")
    order = np.lexsort((end, start, animal))
    is_again = np.diff(animal[order]) == 0
    later, earlier = order[1:][is_again], order[:-1][is_again]
    reading.problem(table.rows[later[start[later] < end[earlier]]], "the animal's deployments overlap.")
    reading.require(table.rows[later[dead[earlier]]], "the animal is collared again after its death.")
    covariates.describe(table, animal, start)
    spans = Spans(animal, start, end + 1, dead).take(order)
    edges = _calendar_periods(start.min(), end.max() + 1, reading)
    spans = _counting_each_day_once(spans)
    spans = spans._replace(start=_in_periods(spans.start, edges), end=_in_periods(spans.end, edges))
    _set_pairs(Tracking.of_deployments(spans, len(edges) - 1), len(edges) - 1, reading)


def _require_no_choice_by_the_end(table: Table, end: str) -> None:
    """The collars that end early are the deaths."""
    for part in choosing.parts(table):
        if end in map(table.find, part.names) and "''" not in part.text:
            raise table.reading.fail(
                f"where= chooses collars by {end!r}, which depends on how long the animals lived. To end the study on "
                "a day, give until= (--until). To choose a cohort, test the start."
            )


def _require_deaths_at_the_end(table: Table, dead: Array, end: Array) -> None:
    """A collar may be fetched long after the death, whose date then has a column of its own."""
    for name in table.unexplained():
        codes, levels = table.cells(name)
        is_dated = np.array(list(map(is_date, levels)), bool)[codes]
        if is_dated[~dead].any() or is_dated.sum() <= dead.sum() / 2:
            continue
        dated = table.rows[is_dated]
        is_earlier = day_numbers(levels[codes[is_dated]].tolist(), dated, table.reading) < end[is_dated]
        if is_earlier.any():
            raise table.reading.ask(
                f"only the deaths have a date in {name!r}, and it is before the deployment's end. If it is the day of "
                "death, the deployment must end on it.",
                answer("if the animals lived until the end", ignore=[name]),
                rows=dated[is_earlier],
            )


def _deployed(table: Table, start: str, end: str) -> tuple[Array, Array]:
    """The first and the last day of each deployment. One that is still running ends at infinity."""
    reading = table.reading
    starts, ends = (np.array(table.take(name), object) for name in (start, end))
    is_open = table.cells(end).among(MISSING)
    days = day_numbers([*starts, *ends[~is_open]], np.append(table.rows, table.rows[~is_open]), reading)
    first, last = days[: len(starts)], np.full(len(starts), np.inf)
    last[~is_open] = days[len(starts) :]
    require_past(first, table.rows, start, reading)
    is_running = last > datetime.date.today().toordinal() + 1
    if is_running.any() and reading.given.until is None and (is_open.any() or not table.ignores(end)):
        latest = iso(max(first.max(), last[~is_running].max(initial=0)))
        meant = [answer("if the dates are meant so", ignore=[end])] * (not is_open.any())
        raise reading.ask(
            f"{end!r} is missing or in the future. For a collar that is still on, give the last day heard.",
            answer("if all of those were heard until the table's last date", until=latest),
            *meant,
            rows=table.rows[is_running],
        )
    is_off = fate_words.has_lost_its_collar(table)
    reading.require(
        table.rows[is_open & is_off], f"the collar is off, so {end!r} needs the last day that it was heard."
    )
    has_died = fate_words.flagged(table, "dead")
    reading.require(
        table.rows[is_running & has_died & (is_open | (not table.ignores(end)))], f"a death needs its date in {end!r}."
    )
    return first, last


def _counting_each_day_once(spans: Spans) -> Spans:
    """The day on which a collar is changed belongs to the earlier deployment, even if the animal dies on it."""
    is_again = np.diff(spans.row, prepend=-1) == 0
    spans = spans._replace(start=np.where(is_again, np.maximum(spans.start, np.roll(spans.end, 1)), spans.start))
    has_died = np.bincount(spans.row, spans.died) > 0
    spans = spans.take(spans.start < spans.end)
    return spans._replace(died=has_died[spans.row] & (np.diff(spans.row, append=-1) != 0))


def _calendar_periods(first: int, after: int, reading: Reading) -> Array:
    """The first days of the calendar's periods that hold the days from `first` until `after`, and of the next."""
    given = reading.given
    assert given.period
    require_size(1, int((after - first) / DAYS_IN[given.period]) - 1)
    days = np.arange(max(first - 367, 1), min(after + 367, datetime.date.max.toordinal()))
    names = np.array(periods.calendar(days, given.period, given.year_start))
    edges = days[1:][names[1:] != names[:-1]]
    edges = edges[np.searchsorted(edges, first, "right") - 1 : np.searchsorted(edges, after) + 1]
    labels = periods.calendar(edges[:-1], given.period, given.year_start)
    reading.unit = DAYS_IN[given.time_unit or given.period]
    reading.days = on_days(edges[:-1]).labels
    reading.timing = {"period_labels": labels, "intervals": [DAYS_IN[given.period] / reading.unit] * len(labels)}
    return edges


def _in_periods(time: Array, edges: Array) -> Array:
    """As `Tracking` counts time."""
    return np.interp(time, edges, np.arange(len(edges)))


def _set_pairs(tracking: Tracking, n_intervals: int, reading: Reading) -> None:
    n_animals = len(reading.ids)
    require_size(n_animals, n_intervals)
    reading.histories = tracking.pairs(n_animals, n_intervals).reshape(n_animals, -1)
    reading.coding, reading.tracking = LIVE_DEAD, tracking
    unfollowed = np.setdiff1d(np.arange(n_animals), tracking.spans.row)
    reading.note(reading.rows[unfollowed], "the animal was found on one check only, so it has no time at risk.")
