"""When each row of a long table was: its occasion, from dates or from numbers."""

import datetime
import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date, iso
from rdfit.data.histories import require_size
from rdfit.data.limits import LARGEST_NUMBER, MAX_OCCASIONS
from rdfit.data.readers import choosing, periods, reports, roles, values
from rdfit.data.readers.calendars import Visits
from rdfit.data.readers.cells import as_text, key
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import Times, day_numbers, on_days, require_past, times_of, whole_months
from rdfit.support.arrays import Array, run_lengths
from rdfit.support.errors import listing

Columns = dict[str, list[str]]  # by role, as `time_columns` finds them
LIKE_A_SESSION = ("session", "primary", "period", "primaryperiod", "year", "season", "month", "trip")
BUSY = 6  # captures; occasions that would usually have had as many, and have no row, were not sampled


class Placed(NamedTuple):
    occasion: Array  # of each row, from 0
    sampled: Array  # [site, occasion]
    site: Array  # of each row
    day: Array | None = None  # of each row, if the rows are dated

    def take(self, rows: Array) -> "Placed":
        return Placed(self.occasion[rows], self.sampled, self.site[rows], None if self.day is None else self.day[rows])


def _on_one_calendar(occasion: Array, sampled: Array, day: Array | None = None) -> Placed:
    return Placed(occasion, sampled[None], 0 * occasion, day)


def time_columns(table: Table) -> dict[str, list[str]]:
    """The columns of the `date`, or of the `occasion`, and of any `session`."""
    given = table.reading.given
    told = {role: as_list(getattr(given, role)) for role in ("date", "session", "occasion")}
    if told["date"] and told["occasion"]:
        raise table.reading.fail("give date= or occasion=, not both.")
    if len(told["date"]) > 3 or len(told["occasion"]) > 1:
        raise table.reading.fail("occasion= names one column, and date= one or those of the year, month and any day.")
    found = {role: [table.named(name, role) for name in names] for role, names in told.items()}
    table.taken.update(name for names in found.values() for name in names)
    found["session"] = found["session"] or _session_column(table, found)
    if not found["date"] and not found["occasion"]:  # naming the session does not end the search for its nights
        found |= _finest_time(table, found["session"])
    return {role: names for role, names in found.items() if names}


def _session_column(table: Table, named: Columns) -> list[str]:
    """By its heading, unless the user has laid out the periods in another way, or wants it as a covariate."""
    reading = table.reading
    is_named = bool(named["date"] or named["occasion"])
    are_periods = bool(named["occasion"]) and choosing.is_of_time(named["occasion"][0], table)
    if reading.given.period or are_periods or (is_named and reading.is_laid_out):
        return []
    return [name for name in as_list(roles.filled(table, "session")) if not (is_named and name in reading.asked_for)]


def _finest_time(table: Table, session: list[str]) -> Columns:
    """The dates or the occasions, by their headings; or else a column of dates under any."""
    year, month, day = map(table.find, ("year", "month", "day"))
    if date := as_list(roles.filled(table, "date")):
        return {"date": date}
    if year and month and day:
        return {"date": [year, month, day]}
    if occasion := as_list(roles.filled(table, "occasion")) or (
        [] if session else _calendar_column(table, year, month)
    ):
        return {"occasion": occasion}
    is_session_a_guess = session and not table.reading.given.session  # it may then be the only time that is meant
    return {} if is_session_a_guess else {"date": as_list(roles.dates(table))}


def _calendar_column(table: Table, year: str | None, month: str | None) -> list[str]:
    occasion = as_list(roles.filled(table, "calendar"))
    months = {text.casefold().lstrip("0")[:3] for text in table.columns[month]} if year and month else set()
    if len(months) > 6 or (months & {"12", "dec"} and months & {"1", "jan"}):
        answers = answer("for months", date=[year, month]), answer("for years", occasion=year)
        raise table.reading.ask("the captures are not in one season of each year.", *answers)
    return occasion


def days_of_rows(table: Table, columns: dict[str, list[str]], rows: Array | None = None) -> Array | None:
    """If they are dated. Any but the chosen `rows` get 0."""
    rows = np.ones(len(table.rows), bool) if rows is None else rows
    texts, is_dated = time_texts(table, columns, rows)
    if not is_dated:
        return None
    day = np.zeros(len(rows), int)
    day[rows] = day_numbers(texts, table.rows[rows], table.reading)
    require_past(
        day, table.rows, (columns.get("date") or columns.get("occasion") or columns["session"])[0], table.reading
    )
    return day


def time_texts(table: Table, columns: dict[str, list[str]], rows: Array | None = None) -> tuple[Sequence[str], bool]:
    """Each row's finest time, and whether those are dates."""
    names = columns.get("date") or columns.get("occasion") or columns["session"]
    parts = zip(*map(table.take, names), strict=True)
    texts = ["-".join(part.zfill(2) for part in own) for own in parts] if names[1:] else table.take(names[0])
    at = table.rows
    if rows is not None and not rows.all():
        texts, at = list(compress(texts, rows.tolist())), at[rows]
    if len(names) > 1:
        table.reading.require(at[[not re.match(r"\d{4}-", t) for t in texts]], "the year needs four digits.")
    are_months = len(columns) == 1 and whole_months(list(dict.fromkeys(texts)), table.reading) is not None
    return texts, is_date(texts[0]) or ("date" in columns and not are_months)


def place_rows(table: Table, columns: dict[str, list[str]], animal: Array, dead: Array) -> Placed:
    """A row on which the animal is `dead` is given the occasion before the death."""
    texts, is_dated = time_texts(table, columns)
    name = (columns.get("date") or columns.get("occasion") or columns["session"])[0]
    session = columns["session"][0] if len(columns) > 1 else None
    if is_dated:
        return _by_date(table, texts, columns.get("date", [name]), session, dead)
    if session:
        return _by_session(table, session, name)
    _require_no_restart(name, texts, animal, table)
    return _by_number(table, texts, name)


def _require_no_restart(occasion: str, texts: Sequence[str], animal: Array, table: Table) -> None:
    """Night 1 of every year would become one occasion, unless the column of years is named as the session."""
    kept = {key(str(name)) for name in table.reading.asked_for}
    for name in table.columns:
        if key(name) in LIKE_A_SESSION and key(name) not in kept and name in table.unexplained():
            pairs = pd.DataFrame({"period": table.columns[name], "occasion": texts}).drop_duplicates()
            pairs = pairs[pairs.groupby("period")["occasion"].transform("size") > 1]
            is_finer = key(name) in ("month", "season", "trip") and "year" in map(key, table.taken)
            restarts = pairs.duplicated("occasion", keep=False).sum() > len(pairs) / 2
            if restarts and not is_finer and roles.changes(table.columns[name], animal):
                named = {} if table.reading.given.occasion else {"occasion": occasion}
                raise table.reading.ask(
                    f"the same occasions occur under several values of {name!r}.",
                    answer("if they start anew", session=name, **named),
                    answer("if not", ignore=[name]),
                )


def _by_date(table: Table, texts: Sequence[str], of_date: list[str], session: str | None, dead: Array) -> Placed:
    reading, listed = table.reading, [as_text(day) for day in as_list(table.reading.given.days)]
    day = day_numbers(texts, table.rows, reading)
    if listed:
        own = Reading("The list of days", reading.given)
        days = np.unique(day_numbers(listed, np.arange(len(listed)) + 1, own))
        days = days[choosing.chosen_days(table, days, of_date, "the days of sampling")]
        reading.problem(table.rows[~np.isin(day, days) & ~dead], "the date is not among the trapping days.")
    else:
        days = np.unique(day[~dead])
        _require_no_stray_date(table, of_date, day, dead)
        _require_no_stray_year(table, of_date, day[~dead], table.rows[~dead])
        reading.say(f"the {len(days)} days with a capture are the occasions. If any day had none, give days=.")
    secondary = None
    if session:
        labels = values.labels(session, table.take(session), reading)
        reading.require(table.rows[pd.isna(labels) & ~dead], "the session is missing.")
        first, last = pd.Series(day[~dead]).groupby(labels[~dead]).agg(["min", "max"]).sort_values("min").to_numpy().T
        if (first[1:] <= last[:-1]).any():
            cause = (
                f"the sessions in {session!r} overlap in time. Check the dates, and give each session its own label."
            )
            if reading.given.session:
                raise reading.fail(cause)
            raise reading.ask(cause, answer("if they are not the primary periods", ignore=[session]))
        secondary = np.bincount(np.maximum(first - days[:, None], days[:, None] - last).argmin(axis=1)).tolist()
    reading.require()
    periods.time_from_dates(on_days(days), reading, secondary)
    lengths = reading.timing.get("secondary")
    if lengths and not (session or reading.has_reports or reading.given.period or reading.is_laid_out):
        starts = np.cumsum(lengths) - lengths
        spans = (f"{iso(days[start])} to {iso(days[start + n - 1])}" for start, n in zip(starts, lengths, strict=True))
        reading.choose("secondary", lengths, listing(spans, 3))
    every_day = days
    if dead.any():
        visits = Visits(np.zeros(len(days), int), periods.period_of(reading, np.arange(len(days))), days)
        before, added = reports.other_years(reading, visits, day[dead], np.zeros(dead.sum(), int), table.rows[dead])
        every_day = np.insert(days, before, added)
    return _on_one_calendar(np.searchsorted(every_day, day, side="right") - 1, np.isin(every_day, days), day)


def _require_no_stray_date(table: Table, of_date: list[str], day: Array, dead: Array) -> None:
    """A mistyped date would be a period of its own, with one capture where every other day has many."""
    days, catch = np.unique(day[~dead], return_counts=True)
    is_apart = np.diff(days) > 1
    is_stray = (catch == 1) & np.append(True, is_apart) & np.append(is_apart, True)
    others = catch[~is_stray]
    if 1 <= is_stray.sum() <= 2 < len(others) and others.min() > 2 * BUSY and not table.ignores(of_date[0]):
        raise table.reading.ask(
            f"{listing(map(iso, days[is_stray]))} has one capture, and every other day at least {others.min()}. "
            "Correct any slip.",
            answer("if the traps were open then too", ignore=of_date[:1]),
            rows=table.rows[np.isin(day, days[is_stray]) & ~dead],
        )


def _require_no_stray_year(table: Table, of_date: list[str], day: Array, rows: Array) -> None:
    """In a sheet that is in order of time, a night with the wrong year stands between its true neighbours."""
    runs = day[np.diff(day, prepend=0) != 0]
    if len(runs) < 5 or (np.diff(runs) < 0).sum() > 2 or table.ignores(of_date[0]):
        return
    for at in np.flatnonzero(np.abs(np.diff(runs))[:-1] > 300):
        before, stray, after = runs[at : at + 3]
        date = datetime.date.fromordinal(int(stray))
        years = datetime.date.fromordinal(int(before)).year - date.year
        shifted = (pd.Timestamp(date) + pd.DateOffset(years=years)).toordinal()
        is_between = before < shifted < after < before + 60
        if is_between and (day == stray).sum() > 2:
            raise table.reading.ask(
                f"{iso(stray)} stands between {iso(before)} and {iso(after)}. Correct its year, if that is a slip.",
                answer("if the date is meant so", ignore=of_date[:1]),
                rows=rows[day == stray],
                ends_the_draft=True,
            )


def timed(table: Table, texts: Sequence[str], name: str, listing_argument: str) -> tuple[Array, Times]:
    """The place of each row among the different times, and those times in order."""
    codes, levels = pd.factorize(np.array(texts, object))
    is_in_blocks = len(run_lengths(codes)) == len(levels)
    is_sorted = all(map(str.isdecimal, levels)) and sorted(levels, key=float) == levels.tolist()
    times = times_of(levels.tolist(), name, table.reading, in_order=is_in_blocks and not is_sorted)
    cause = f"{name!r} is missing, or its order in time is unclear. List its values in order with {listing_argument}."
    table.reading.require(table.rows[~np.isfinite(times.at[codes])], cause)
    table.reading.require(table.rows[np.abs(times.at[codes]) > LARGEST_NUMBER], f"{name!r} is too large for a time.")
    _, first, place = np.unique(times.at, return_index=True, return_inverse=True)
    return place[codes], times.take(first)


def _listed(table: Table, texts: Sequence[str], name: str, order: Sequence[object]) -> tuple[Array, Times | None]:
    """The place of each row in the user's list, and the list's times if it gives any."""
    reading, labels = table.reading, [as_text(label) for label in order]
    place = {label.casefold().lstrip("0"): position for position, label in enumerate(labels)}
    found = np.array([place.get(text.casefold().lstrip("0"), -1) if text else -1 for text in texts])
    reading.require(table.rows[found < 0], f"the time of capture is not among {listing(order)}.")
    times = times_of(labels, name, reading, in_order=True)
    runs_forward = (np.diff(times.at) > 0).all()
    if not runs_forward and all(map(str.isdecimal, labels)) and not reading.is_laid_out:
        raise reading.fail(f"the times between {listing(labels)} are unclear. Give intervals= (--intervals).")
    return found, times if runs_forward else None


def _by_number(table: Table, texts: Sequence[str], name: str) -> Placed:
    reading, days = table.reading, as_list(table.reading.given.days)
    days = list(compress(days, choosing.chosen_labels(table, name, list(map(as_text, days)))))
    place, times = _listed(table, texts, name, days) if days else timed(table, texts, name, "days= (--days)")
    if days or not times or times.at[0] not in (0, 1, 2) or times.labels != times.at.astype(int).tolist():
        if times:
            periods.time_from_labels(times, reading)
        return _on_one_calendar(place, np.ones(len(days) or place.max() + 1, bool))
    first = min(times.labels[0], 1)
    count = int(max(times.labels[-1] - first + 1, np.sum(reading.given.secondary or 0)))
    _require_few(times.at[place] - first, table)
    placed, kept = _counted(times.at.astype(int)[place] - first, [count], [first], name, table)
    if not kept.all():
        held = np.flatnonzero(kept) + first
        periods.time_from_labels(Times(held, held.tolist(), counts=times.counts), reading)
    return placed


def _require_few(occasion: Array, table: Table) -> None:
    """One mistyped number would make more occasions than any study has."""
    cause = f"the occasion is beyond the limit of {MAX_OCCASIONS:,}. Correct it, or pool some occasions."
    table.reading.require(table.rows[occasion >= MAX_OCCASIONS], cause)


def _counted(
    occasion: Array, lengths: Sequence[int], firsts: Sequence[float], name: str, table: Table
) -> tuple[Placed, Array]:
    """Occasions that the column `name` counts on from each period's first, and which are kept.

    Among busy ones, a number without a row was not sampled. It stays, as a dot, only if the user has counted it.
    """
    reading = table.reading
    require_size(1, int(sum(lengths)))
    catch = np.bincount(occasion, minlength=sum(lengths))
    is_sampled = np.ones(len(catch), bool)
    for start, own in zip(np.cumsum(lengths) - lengths, np.split(catch, np.cumsum(lengths)[:-1]), strict=True):
        held = np.flatnonzero(own)
        for end, n_empty in zip(start + held, np.diff(held, prepend=-1) - 1, strict=True):
            is_sampled[end - n_empty : end] = n_empty * own.sum() / (held[-1] + 1 - n_empty) < BUSY
    is_sampled |= reading.given.traps is not None  # a trap is open unless its effort is 0
    labels = [str(int(first) + later) for first, length in zip(firsts, lengths, strict=True) for later in range(length)]
    if reading.given.where and not numbers(table.cells(name).levels.tolist()).bad.any():
        is_sampled &= choosing.chosen_labels(table, name, labels)
    for chosen, meaning in ((~is_sampled, "not sampled"), (is_sampled & (catch == 0), "sampled without a capture")):
        if chosen.any():
            reading.say(f"occasion {listing(np.flatnonzero(chosen) + 1)} has no row, and is read as {meaning}.")
    kept = is_sampled | reading.is_laid_out | (reading.given.traps is not None)
    return _on_one_calendar((np.cumsum(kept) - 1)[occasion], is_sampled[kept]), kept


def _by_session(table: Table, session: str, name: str) -> Placed:
    reading, given, labels = table.reading, table.reading.given, table.take(session)
    reading.refuse(("days",), "numbered sessions: give their lengths with secondary=")
    listed = {as_text(label).casefold() for label in as_list(given.period_labels)}
    if listed and {label.casefold() for label in labels} <= listed:
        period, times = _listed(table, labels, session, list(given.period_labels))
    else:
        period, times = timed(table, labels, session, "period_labels= (--period-labels)")
    if times:
        periods.time_from_labels(times, reading, are_periods=True)
    place, nights = timed(table, table.columns[name], name, "numbers in their place")
    night = nights.at[place]
    reading.require(table.rows[night % 1 != 0], "the occasion must be a whole number.")
    if len(listed) > period.max() + 1 and not {label.casefold() for label in labels} <= listed:
        sessions = listing(times.labels if times else (), 20)
        raise reading.fail(f"period_labels has {len(listed)} labels. Give one for each of the sessions {sessions}.")
    if len(empty := np.setdiff1d(np.arange(max(len(listed), period.max())), period)):
        raise reading.fail(f"period {listing(empty + 1)} of period_labels has no row. Leave it out.")
    lowest, highest = pd.Series(night).groupby(period).agg(["min", "max"]).to_numpy().T
    runs_on = len(lowest) > 1 and (lowest[1:] > highest[:-1]).all()  # numbered on through the sessions
    first = np.full(len(lowest), min(night.min(), 1))
    if np.shape(given.secondary) == first.shape:
        first += (highest > given.secondary).any() * runs_on * (np.cumsum(given.secondary) - given.secondary)
    elif runs_on:
        first = lowest
    _require_few(night - first[period], table)
    lengths = (highest - first + 1).astype(int)
    if given.secondary is not None:
        if np.shape(given.secondary) != lengths.shape or ((given.secondary < lengths) | (lowest < first)).any():
            raise reading.fail(f"secondary must cover the occasions in the file: {listing(lengths, 30)}.")
        lengths = np.array(given.secondary, int)
    starts = np.cumsum(lengths) - lengths
    placed, kept = _counted(
        (starts[period] + night - first[period]).astype(int), lengths.tolist(), first.tolist(), name, table
    )
    reading.timing["secondary"] = np.add.reduceat(kept.astype(int), starts).tolist()
    if given.secondary is None and len(set(reading.timing["secondary"])) > 1:
        found = listing(reading.timing["secondary"], 20)
        reading.say(f"the sessions have {found} occasions. If one ended with some without captures, give secondary=.")
    return placed
