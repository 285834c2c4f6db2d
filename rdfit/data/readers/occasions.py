"""When each row of a long table was: its occasion, from dates or from numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.histories import require_size
from rdfit.data.readers import dates, values
from rdfit.data.readers.cells import as_text
from rdfit.data.readers.deaths import require_within_study
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import Options, Reading, as_list
from rdfit.data.readers.periods import time_from_days, time_from_numbers
from rdfit.data.readers.sessions import shape
from rdfit.data.readers.table import Table, key
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

SESSION = ("session", "primary", "period", "primaryperiod")
OCCASION = ("occasion", "occ", "secondary", "visit", "night")
LIKE_A_SESSION = (*SESSION, "year", "season", "month", "trip")
Placed = tuple[Array, int]  # each row's occasion from 0, and the number of occasions


def occasions(table: Table, animal: Array, dead: Array, options: Options, reading: Reading) -> Placed:
    """A row on which the animal is `dead` is given the occasion before the death."""
    told = any(name is not None for name in (options.date, options.session, options.occasion))
    date, session, occasion = options.date, options.session, options.occasion
    if not told:
        parts = [table.find(None, (part,), "") for part in ("year", "month", "day")]
        date = table.find(None, ("date", "capturedate"), "") or (parts if all(parts) else None)
        session = table.find(None, SESSION, "")
        occasion = None if date else table.find(None, OCCASION, "") or (None if session else parts[0])
        if not (date or session or occasion):
            raise reading.fail("no column says when each capture was. Name it with date=, or occasion= (and session=).")
        used = {"date": date, "session": session, "occasion": occasion}
        reading.notes.append(
            f"{reading.source}: a row a capture, with {listing(f'{k}={v!r}' for k, v in used.items() if v)}."
        )
    if date is not None and occasion is not None:
        raise reading.fail("give date= or occasion=, not both.")
    if date is None and occasion is None:
        session, occasion = None, session
    if date is None and dates.is_date(table.columns[table.named(occasion, "occasion")][0]):
        date = occasion
    periods = None if session is None else table.take(table.named(session, "session"))
    if date is not None:
        return _by_date(table, date, periods, dead, options, reading)
    texts = table.take(table.named(occasion, "occasion"))
    if periods is None:
        _require_no_restart(texts, animal, table, options, reading)
        return _by_number(texts, table, options, reading)
    return _by_session(periods, texts, table, options, reading)


def _require_no_restart(texts: Sequence[str], animal: Array, table: Table, options: Options, reading: Reading) -> None:
    """Night 1 of every year would become one occasion, unless the column of years is named as the session."""
    kept = {key(str(name)) for name in (*as_list(options.covariates), *as_list(options.groups))}
    for name in table.columns:
        if key(name) in LIKE_A_SESSION and key(name) not in kept and name not in table.taken:
            pairs = pd.DataFrame({"period": table.columns[name], "occasion": texts}).drop_duplicates()
            pairs = pairs[pairs.groupby("period")["occasion"].transform("size") > 1]
            if pairs.duplicated("occasion", keep=False).sum() > len(pairs) / 2 and changes(table.columns[name], animal):
                raise reading.fail(
                    f"the same occasions occur under several values of {name!r}. If they start again in each, give "
                    f"session={name!r} with occasion=; if not, list {name!r} in covariates=."
                )


def changes(column: Any, animal: Array) -> bool:
    """Whether a column differs between the rows of some animal."""
    return bool((pd.Series(column).groupby(animal).nunique() > 1).any())


def _by_date(
    table: Table, date: Any, periods: Sequence[str] | None, dead: Array, options: Options, reading: Reading
) -> Placed:
    names = [date] if isinstance(date, str) else list(date)
    if len(names) not in (1, 3):
        raise reading.fail("date= names one column, or three in the order year, month, day.")
    texts = ["-".join(parts) for parts in zip(*(table.take(table.named(name, "date")) for name in names), strict=True)]
    if len(names) == 3:
        reading.problem(table.rows[[not re.match(r"\d{4}-", text) for text in texts]], "the year needs four digits.")
    day = dates.day_numbers(texts, table.rows, options.dayfirst, reading)
    days = np.unique(day[~dead]) if options.days is None else dates.trapping_days(options, reading)
    reading.check()
    reading.problem(
        table.rows[~np.isin(day, days) & ~dead], "the date is not among the trapping days. Correct one or the other."
    )
    if options.days is None:
        reading.notes.append(
            f"{reading.source}: the {len(days)} days with a capture are the occasions. If any day had none, give days=."
        )
    secondary = None
    if periods is not None:
        labels = values.labels("session", periods, reading, options.match_case)
        reading.problem(table.rows[pd.isna(labels) & ~dead], "the session is missing.")
        spans = pd.Series(day[~dead]).groupby(labels[~dead]).agg(["min", "max"]).sort_values("min")
        if (spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any():
            raise reading.fail("the sessions overlap in time. Check the dates, and give each session its own label.")
        distance = np.maximum(spans["min"].to_numpy() - days[:, None], days[:, None] - spans["max"].to_numpy())
        secondary = np.bincount(distance.argmin(axis=1)).tolist()
    reading.check()
    time_from_days(days, options, reading, secondary)
    if dead.any():
        require_within_study(day[dead], table.rows[dead], days, options, reading)
    return np.searchsorted(days, day, side="right") - 1, len(days)


def _numbered(texts: Sequence[str], what: str, table: Table, reading: Reading) -> Array:
    """Numbers, or labels such as `night 3` that differ only by one."""
    found, _, doubt, note = numbers(texts, table.context)
    if note and (np.nan_to_num(found) % 1).any():  # 2.001 is far likelier a year than a time
        doubt = f"the point in {texts[0]} may mark thousands. Save the numbers without it."
    reading.problem(table.rows[:1] if doubt else [], f"the {what}: {doubt}")
    shapes = {shape(text) for text in set(texts)}
    if len(shapes) == 1 and np.isnan(found).all() and shapes.pop().count("#") == 1:
        found = np.array([float(re.findall(r"[0-9]+", text)[0]) for text in texts])
    remedy = "Number them, or list them in order with period_labels= (sessions) or days= (occasions)."
    reading.problem(table.rows[~np.isfinite(found)], f"the {what} is missing, or has no place in time. {remedy}")
    return found


def _listed(texts: Sequence[str], order: Sequence[object], table: Table, reading: Reading) -> Array:
    place = {as_text(label).casefold(): position for position, label in enumerate(order)}
    found = np.array([place.get(text.casefold(), -1) for text in texts])
    reading.problem(table.rows[found < 0], f"the time of capture is not among {listing(order)}.")
    return found


def _by_number(texts: Sequence[str], table: Table, options: Options, reading: Reading) -> Placed:
    if options.days is not None:
        if options.secondary is None and all(isinstance(day, int | float | np.number) for day in options.days):
            time_from_numbers(np.array(options.days, float), options, reading)
        return _listed(texts, list(options.days), table, reading), len(options.days)
    found = _numbered(texts, "occasion", table, reading)
    reading.check()
    held = np.unique(found)
    if held[0] in (0, 1, 2) and not (held % 1).any():  # a counter, in which a gap is an occasion without captures
        first = min(held[0], 1)
        count = int(max(held[-1] - first + 1, np.sum(options.secondary or 0)))
        require_size(1, count)
        if len(empty := np.setdiff1d(np.arange(count) + first, held).astype(int)):
            reading.notes.append(
                f"{reading.source}: occasion {listing(empty)} has no row, and is read as sampled without a capture. "
                "If there was no sampling, list the occasions with days=."
            )
        return (found - first).astype(int), count
    if options.secondary is None and options.intervals is None:
        time_from_numbers(held, options, reading)
    return np.searchsorted(held, found), len(held)


def _by_session(
    periods: Sequence[str], texts: Sequence[str], table: Table, options: Options, reading: Reading
) -> Placed:
    options.refuse(("days",), "numbered sessions: give their lengths with secondary=")
    listed = options.period_labels is not None and np.isnan(numbers(periods)[0]).any()
    number = (
        _listed(periods, list(options.period_labels), table, reading)
        if listed
        else _numbered(periods, "session", table, reading)
    )
    night = _numbered(texts, "occasion", table, reading)
    reading.problem(table.rows[np.isfinite(night) & (night % 1 != 0)], "the occasion must be a whole number.")
    reading.check()
    held, period = np.unique(number, return_inverse=True)
    if not listed:
        time_from_numbers(held, options, reading)
    spans = pd.Series(night).groupby(period).agg(["min", "max"]).to_numpy()
    running = len(held) > 1 and (spans[1:, 0] > spans[:-1, 1]).all()  # numbered on through the sessions
    first = np.full(len(held), min(night.min(), 1))
    if np.shape(options.secondary) == first.shape:
        first += (spans[:, 1] > options.secondary).any() * running * (np.cumsum(options.secondary) - options.secondary)
    elif running:
        first = spans[:, 0]
    lengths = (spans[:, 1] - first + 1).astype(int)
    if options.secondary is not None:
        if (
            np.shape(options.secondary) != lengths.shape
            or ((options.secondary < lengths) | (spans[:, 0] < first)).any()
        ):
            raise reading.fail(f"secondary must cover the occasions in the file: {listing(lengths, 30)}.")
        lengths = np.array(options.secondary, int)
    elif len(set(lengths)) > 1:
        reading.notes.append(
            f"{reading.source}: the sessions have {listing(lengths, 20)} occasions. If one ended with occasions "
            "without captures, give secondary=."
        )
    require_size(1, int(lengths.sum()))
    reading.timing["secondary"] = lengths.tolist()
    return ((np.cumsum(lengths) - lengths)[period] + night - first[period]).astype(int), int(lengths.sum())
