"""Nests: MARK's three days and a fate, as numbers or dates; or a row for each visit."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.dates import is_date, iso
from rdfit.data.histories import require_size, to_strings
from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers import by_animal, covariates, fate_words, occasions, rows
from rdfit.data.readers.cells import MISSING, word
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import Options
from rdfit.data.readers.questions import Asked
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers, require_past
from rdfit.data.readers.vocabulary import FAILED
from rdfit.data.sites import Sites
from rdfit.data.timeline import TIME_TABLES
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

OF_CAPTURES = (
    "session",
    "days",
    "effort",
    "rota",
    "caught",
    "state",
    "states",
    "lost",
    "start",
    "end",
    "period",
    "until",
    "seen",
    "unsampled",
)
PLAIN_FATES = "It must be 1 if the nest failed, and 0 if it did not, or a plain word for either."
NOT_YET = re.compile(
    r"empty|inactive|not (yet )?active|(no|0) eggs?|(nest )?(building|built|lined|lining|complete)"
    r"|(under )?construction|scrape|pre-?lay(ing)?|leer|(nest)?bau|vide|vac[ií]o"
)
SUCCEEDED = re.compile(r"fledged?|fledglings?|success(ful)?|succeeded|ausgeflogen|envol(é|és)?")
OFF_SEASON = 30  # days of the year without any nest, which part the seasons
SEASON = "season"


def is_nest_table(table: Table) -> bool:
    """Two of the three columns of days are enough, so that a misspelt third is reported."""
    return sum(table.find(name) is not None for name in fates.NEST_COLUMNS[:3]) > 1


def read_nests(table: Table, reading: Reading) -> None:
    reading.refuse(OF_CAPTURES, "a table of nests")
    if not is_nest_table(table):
        return _read_visits(table, reading)
    reading.refuse(("date", "occasion"), "a table with the days of each nest")
    wanted = fates.NEST_COLUMNS[: 3 if reading.given.dead else 4]
    if lacking := [name for name in wanted if table.find(name) is None]:
        raise reading.fail(f"a table of nests needs the columns {listing(wanted)}; {lacking[0]} is missing.")
    names = [table.named(name, "layout") for name in wanted]
    table.taken.update([*names, *filter(None, [table.find("Fate")])])
    id_column = by_animal.read_ids(table, reading, "nest")
    columns = [table.take(name) for name in names[:3]]
    seasons: dict[str, Array] = {}
    if is_date(columns[0][0]):
        dates = day_numbers([text for own in columns for text in own], np.tile(table.rows, 3), reading).reshape(3, -1)
        require_past(dates[2], table.rows, names[2], reading)
        days, seasons = _days_of_the_season(dates, reading)
    else:
        days = np.array([numbers(column).values for column in columns])
    set_visits(days, _failures(table, names[3:], None), table.rows, reading)
    by_animal.read_animals(table, id_column, reading)
    reading.covariates = seasons | reading.covariates


def _failures(table: Table, names: Sequence[str], lives: Lives | None) -> Array:
    """By `dead=`, or by the plain words of the first of these columns."""
    reading = table.reading
    if not reading.given.dead and not names:
        fate_words.require_deaths_named(table, fate_words.NESTS)
    elif not reading.given.dead:
        cells = table.cells(names[0])
        table.take(names[0])
        alive = fate_words.listed(table, "alive").get(names[0], set())
        reading.require(table.rows[cells.among(MISSING - alive)], f"{names[0]} is missing. {PLAIN_FATES}")
        words = [text for text in cells.levels if FAILED.fullmatch(word(text)) and word(text) not in alive]
        reading.settle(dead={names[0]: words})
        try:
            return _failures(table, names, lives)
        except Asked as asked:  # an answer must keep the plain words, since dead= lists all the failures
            raise Asked(asked.question.beside(Options(dead=reading.given.dead))) from None
    failed = fate_words.flagged(table, "dead")
    fate_words.require_explained(table, fate_words.NESTS, failed, lives)
    endings = ~failed if lives is None else lives.endings(~failed, failed)
    fate_words.require_no_death_in_remarks(table, fate_words.NESTS, endings)
    table.taken.update(fate_words.listed(table, "dead"))
    return failed


def _read_visits(table: Table, reading: Reading) -> None:
    reading.refuse(("freq",), "a table with a row for each visit")
    times = {role: names for role, names in occasions.time_columns(table).items() if role != "session"}
    found = rows.marks(table, times, "nest")
    day = occasions.days_of_rows(table, times)
    is_dated = day is not None
    seasons: dict[str, Array] = {}
    if day is None:
        day = numbers(occasions.time_texts(table, times)[0]).values
        reading.require(table.rows[np.isnan(day)], "the day must be a date, or the number of a day in the season.")
    else:
        found = _by_season(found, day)
    names = list(filter(None, map(table.find, ("status", "Fate"))))
    is_at_risk = _is_within_the_attempt(table, [*names, *fate_words.listed(table, "dead")], found.ids, day)
    reading.note(table.rows[~is_at_risk], "the nest had no eggs yet, or had fledged already, so the visit is left out.")
    table.keep(is_at_risk, "before the eggs or after fledging")
    found, day = found.take(is_at_risk), day[is_at_risk]
    lives = rows.lives_of(table, found, day)
    table.taken.update(names)
    failed = _failures(table, names, lives)
    nest = rows.numbered(table, found)
    never_failed = (np.bincount(nest, failed) == 0)[nest]
    for name in set(names) - set(fate_words.listed(table, "dead")):  # a final fate, beside the status of each visit
        cells = table.cells(name)
        says_failed = cells.among(set(filter(FAILED.fullmatch, map(word, cells.levels))))
        reading.problem(
            table.rows[says_failed & never_failed], f"{name!r} says that the nest failed, but no visit does."
        )
    active = pd.Series(day).where(~failed).groupby(nest).agg(["min", "max"]).to_numpy().T
    ended = pd.Series(day).where(failed).groupby(nest).min().to_numpy()
    reading.problem(
        table.rows[np.isnan(active[0])[nest]], "the nest is never found active. Add that visit, or omit it."
    )
    cause = "the nest is active, but had failed by then. If names repeat among plots, give id= both columns."
    reading.require(table.rows[~failed & (day >= ended[nest])], cause)
    days = np.array([*active, np.fmax(active[1], ended)])
    if is_dated:
        days, seasons = _days_of_the_season(days.astype(int), reading)
    set_visits(days, np.isfinite(ended), reading.rows, reading)
    covariates.describe(table, nest, day, ages_by_time=True)
    reading.covariates = seasons | reading.covariates


def _is_within_the_attempt(table: Table, names: Sequence[str], nest: Array, day: Array) -> Array:
    """False for the visits before a nest held anything, and for those after the first that found it had succeeded."""
    is_within, days = np.ones(len(day), bool), pd.Series(day)
    for name in dict.fromkeys(names):
        cells = table.cells(name)
        words = set(map(word, cells.levels))
        is_unused = cells.among(
            set(filter(NOT_YET.fullmatch, words)) - fate_words.listed(table, "alive").get(name, set())
        )
        first_used = days.where(~is_unused).groupby(nest).transform("min").fillna(np.inf)
        is_over = cells.among(set(filter(SUCCEEDED.fullmatch, words)) or {"hatched"})
        is_going = ~is_over & ~is_unused & ~cells.among(MISSING)
        last_going = days.where(is_going).groupby(nest).transform("max")
        end = days.where(is_over & (days > last_going)).groupby(nest).transform("min")
        is_within &= ~((days < first_used) | (days > end)).to_numpy()
    return is_within


def _by_season(found: rows.Marks, day: Array) -> rows.Marks:
    """A name that comes again after half a year without a visit is another nest's."""
    visits = pd.DataFrame({"id": found.ids, "day": day}).sort_values("day")
    again = (visits.groupby("id")["day"].diff() > 182).groupby(visits["id"]).cumsum().sort_index().fillna(0)
    suffix = np.array([f" ({count + 1:.0f})" * (count > 0) for count in again], object)
    texts = found.texts.copy()
    texts[found.kept] += suffix
    return found._replace(texts=texts, ids=found.ids + suffix)


def _days_of_the_season(dates: Array, reading: Reading) -> tuple[Array, dict[str, Any]]:
    """`[found, last active, last checked]` as days from 1, the same date each year; and any column of years."""
    origin = np.full(dates.shape[1], dates.min())
    is_open = np.zeros(365, bool)
    for start, end in np.unique(dates[[0, 2]], axis=1).T.tolist():
        is_open[(_day_of_year(start) + np.arange(end - start + 1).clip(max=365)) % 365] = True
    open_days = np.flatnonzero(is_open)
    pauses = np.diff(open_days, prepend=open_days[-1:] - 365)
    if np.ptp(dates) > 365 - OFF_SEASON and pauses.max(initial=0) > OFF_SEASON:
        opening = datetime.date(2001, 1, 1) + datetime.timedelta(int(open_days[pauses.argmax()]))
        years = range(datetime.date.fromordinal(dates.min()).year - 1, datetime.date.fromordinal(dates.max()).year + 1)
        openings = np.array([opening.replace(year=year).toordinal() for year in years])
        origin = openings[np.searchsorted(openings, dates[0], "right") - 1]
    years_begun = np.array([datetime.date.fromordinal(day).year for day in origin.tolist()])
    are_several = len(set(origin)) > 1
    each = f" of each year, which is in {SEASON!r}" * are_several
    reading.say(f"day 1 is {datetime.date.fromordinal(int(origin[0])):%d %B}{each}.")
    reading.has_dates = True
    if not are_several:  # so that a table of weather is joined by its dates
        reading.sampling = replace(reading.sampling, days=list(map(iso, range(origin[0], dates.max() + 1))), unit="day")
    elif any(getattr(reading.given, name) is not None for name in TIME_TABLES):
        _each_season_a_site(np.unique(origin), int((dates - origin).max()) + 1, reading)
    return dates - origin + 1, {SEASON: pd.Categorical(years_begun)} if are_several else {}


def _each_season_a_site(origins: Array, n_days: int, reading: Reading) -> None:
    """So that each has the weather of its own days."""
    keys = pd.DataFrame({SEASON: [datetime.date.fromordinal(day).year for day in origins.tolist()]})
    sites = Sites(keys, np.ones((len(keys), n_days), bool), np.ones((len(keys), n_days - 1)))
    days = np.vectorize(iso, otypes=[object])(origins[:, None] + np.arange(n_days))
    reading.sampling = replace(reading.sampling, sites=sites, site_days=days, unit="day")
    reading.groups = [SEASON]


def _day_of_year(day: int) -> int:
    """From 0, as in a year without 29 February."""
    date = datetime.date.fromordinal(day)
    return datetime.date(2001, date.month, min(date.day, 28) if date.month == 2 else date.day).timetuple().tm_yday - 1


def set_visits(days: Array, failed: Array, at: Array, reading: Reading) -> None:
    """From the days on which each nest was found, last active and last checked. `at` has their rows."""
    found, active, checked = days
    for name, day in zip(fates.NEST_COLUMNS, days, strict=False):
        sound = np.isfinite(day) & (np.nan_to_num(day) % 1 == 0) & (day >= 1)
        reading.problem(at[~sound], f"{name} must be a date, or the number of a day in the season, counted from 1.")
    reading.problem(at[(found > active) | (active > checked)], "the days must run found, last present, last checked.")
    reading.require(at[failed & (active == checked)], "Fate 1 is a failure, but the nest was still active.")
    reading.note(at[~failed & (active < checked)], "the nest did not fail, so days after LastPresent are unused.")
    reading.note(at[~failed & (found == active)], "the nest was active on one day only, which tells nothing.")
    reading.require(at[checked > MAX_OCCASIONS], f"the day is beyond the limit of {MAX_OCCASIONS:,}. Correct it.")
    require_size(len(at), int(checked.max()))
    codes = fates.from_visits(found.astype(int), active.astype(int), checked.astype(int), failed)
    reading.histories = [own.ljust(reading.stated.get("n_occasions", 0), ".") for own in to_strings(codes)]
    reading.rows, reading.coding = at, fates.NEST
