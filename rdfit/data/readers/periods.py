"""Primary periods, their labels and their intervals, from the times of the occasions."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdfit.data.dates import YEARS
from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers.clock import Times
from rdfit.data.readers.reading import Reading
from rdfit.data.timeline import whole_steps
from rdfit.support.arrays import Array, run_lengths, tidy
from rdfit.support.errors import listing

UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# In days: the longest gap within a burst of trapping, the longest within a season, and the longest season.
WITHIN_BURST, WITHIN_SEASON, LONGEST_SEASON = 14, 120, 300
BY_CALENDAR = "give period='year', 'month' or 'day' (--period), with any year_start=; or secondary= (--secondary)"


def propose_periods(days: Array, reading: Reading) -> list[int] | None:
    """Bursts of trapping; or the seasons over which the days are scattered; or None if each day is a period."""
    gaps = np.diff(days)
    lengths, seasons = _bursts(days, reading), _split(gaps, WITHIN_SEASON)
    in_season = gaps[gaps <= WITHIN_SEASON]
    are_close = len(in_season) > 0 and np.median(in_season) <= WITHIN_BURST
    if are_close and len(seasons) > 1:
        are_apart = lengths and _durations(days, lengths).max() <= gaps[np.cumsum(lengths)[:-1] - 1].min()
        are_bursts = lengths and np.median(lengths) > 1 and (are_apart or len(lengths) >= 2 * len(seasons))
        lengths = lengths if are_bursts else seasons
    if not are_close or _durations(days, lengths or [len(days)]).max() <= (LONGEST_SEASON if lengths else 450):
        return lengths
    if np.bincount(gaps).max() < 0.8 * len(gaps):
        _refuse_later(
            f"the {len(days)} dates are scattered, and show no bursts or seasons. So {BY_CALENDAR}.", days, reading
        )
    return None


def _refuse_later(cause: str, days: Array, reading: Reading) -> None:
    """A rota may be what makes the dates unclear, and is then the cause to name."""
    if len(days) > MAX_OCCASIONS // 2:
        raise reading.fail(cause)
    reading.unclear_periods = cause


def _split(gaps: Array, longest: float) -> list[int]:
    """The number of days in each run that has no longer gap."""
    return np.diff([0, *(np.flatnonzero(gaps > longest) + 1), len(gaps) + 1]).tolist()


def _durations(days: Array, lengths: list[int]) -> Array:
    return days[np.cumsum(lengths) - 1] - days[np.cumsum(lengths) - lengths]


def _bursts(days: Array, reading: Reading) -> list[int] | None:
    """Split at the sharpest jump from gaps of two weeks or less to ones at least three times as long."""
    gaps = np.diff(days)
    sizes = np.unique(gaps)
    jumps = np.where((sizes[:-1] <= WITHIN_BURST) & (sizes[1:] >= 5), sizes[1:] / sizes[:-1], 0.0)
    if jumps.max(initial=0) < 3:
        return None
    sharpest = _split(gaps, sizes[jumps.argmax()])
    for finer in (_split(gaps, size) for size in sizes[:-1][jumps >= 3]):
        if len(finer) >= 2 * len(sharpest) and np.quantile(finer, 0.25) > 1:
            remedy = f"Choose the primary periods with secondary={finer} or {sharpest} (--secondary), or with period=."
            _refuse_later(
                f"the dates make {len(finer)} bursts within {len(sharpest)} longer ones. {remedy}", days, reading
            )
    return sharpest


def calendar(days: Array, period: str, year_start: int | None) -> list[Any]:
    """Each day itself, the Monday of its week, its month, or the year in which its season began."""
    dates = [datetime.date.fromordinal(int(day)) for day in (days - (days - 1) % 7 if period == "week" else days)]
    if period == "year":
        return [date.year - (date.month < (year_start or 1)) for date in dates]
    return [f"{date:%Y-%m}" if period == "month" else date.isoformat() for date in dates]


def time_from_dates(times: Times, reading: Reading, secondary: Any = None) -> None:
    """Periods, their labels and their intervals, wherever the user gave none. Whole months are equally long."""
    given, days, clock = reading.given, times.at.astype(int), times.at
    if times.unit == "month":
        clock = days * UNITS["month"]
        days = np.array([datetime.date(month // 12, month % 12 + 1, 1).toordinal() for month in days.tolist()])
    labels = reading.days = times.labels
    lengths = secondary if given.secondary is None else given.secondary
    by_intervals = given.secondary is None and 0 in list(np.ravel(given.intervals))
    if given.period and (by_intervals or lengths is not None):
        raise reading.fail("period= sets the primary periods, so leave out secondary=, session= and intervals of 0.")
    if by_intervals:
        return  # MARK's intervals say it all
    if given.period:
        names = calendar(days, given.period, given.year_start)
        lengths = None if given.period == "day" else run_lengths(names)
        labels = names if labels[0][:4].isdigit() else labels
    elif lengths is None and len(np.ravel(given.intervals)) != max(len(days) - 1, 2):
        lengths = propose_periods(days, reading)
        found = f"{len(lengths)} primary periods of {listing(lengths, 20)} occasions" if lengths else "a period each"
        reading.say(f"the dates make {found}. To change that, {BY_CALENDAR}.")
    if lengths is not None and (np.ndim(lengths) != 1 or np.sum(lengths) != len(days) or np.min(lengths) < 1):
        cause = f"secondary must add up to the {len(days)} trapping days ({listing(labels)})."
        raise reading.fail(f"{cause} If a day had no captures, list all the days with days=.")
    set_periods(lengths, clock, labels, reading)


def time_from_labels(times: Times, reading: Reading, *, are_periods: bool = False) -> None:
    """Set the timing from the occasions' labels, which are in order; or from those of the primary periods."""
    given, gaps = reading.given, np.diff(times.at)
    if times.unit == "month" and are_periods:
        reading.refuse(("period",), "sessions, which are the primary periods")
        reading.days = times.labels
        set_periods(None, times.at * UNITS["month"], times.labels, reading)
    elif times.unit:
        time_from_dates(times, reading)
    elif are_periods or (given.secondary is None and given.intervals is None):
        reading.timing["period_labels"] = times.labels
        if given.intervals is None and (gaps != 1).any():
            reading.timing["intervals"] = gaps
            reading.say(f"the intervals are {listing(map(tidy, gaps), 20)}, as the periods' labels give them.")
    elif given.intervals is None and np.sum(given.secondary) == len(times.at):
        between = gaps[np.cumsum(given.secondary, dtype=int)[:-1] - 1]
        if len(between) and between.max() > 1.5 * between.min():
            raise reading.fail(f"the periods are not evenly spaced in {listing(times.labels, 20)}. Give intervals=.")


def set_periods(lengths: Any, clock: Array, labels: list[Any], reading: Reading) -> None:
    """From each occasion's time in days, and its label. Intervals run between the periods' middles."""
    periods = np.split(np.arange(len(clock)), len(clock) if lengths is None else np.cumsum(lengths, dtype=int)[:-1])
    gaps = np.diff([clock[period].mean() for period in periods])
    typical = max(np.median(gaps) if len(gaps) else 0.0, UNITS[reading.given.period or "day"])
    suited = "year" if typical > 300 else "month" if typical > 20 else "week" if typical > 5 else "day"
    unit = reading.given.time_unit or suited
    reading.unit = UNITS[unit]
    intervals = gaps / reading.unit
    labels = [labels[period[0]] for period in periods]
    labels = labels if len(set(labels)) == len(labels) else list(range(1, len(labels) + 1))
    reading.timing = {"secondary": lengths, "intervals": intervals, "period_labels": labels}
    if reading.given.intervals is None and len(gaps):
        shown = listing((f"{gap:.3g}" for gap in intervals), 20)
        reading.say(f"the intervals are {shown} {unit}s, so survival is per {unit}. See time_unit= and intervals=.")


def period_of(reading: Reading, occasion: Array) -> Array:
    lengths = reading.timing.get("secondary") if reading.given.secondary is None else reading.given.secondary
    return occasion if lengths is None else np.searchsorted(np.cumsum(lengths), occasion, side="right")


def ageing(reading: Reading) -> list[float]:
    """Where visits are yearly, monthly or weekly, an animal ages by whole ones: 363 days make a yearling."""
    if not reading.unit or reading.given.intervals is not None or not len(reading.timing.get("intervals", ())):
        return []
    for name in ("year", "month", "week"):
        step = UNITS[name] / reading.unit
        lengths = np.array(reading.timing["intervals"]) / step
        errors = lengths - lengths.round()
        are_regular = np.abs(errors).max() < 0.25 and np.ptp(np.cumsum([0, *errors])) < 0.5
        is_the_rhythm = lengths.round().min() == 1 or (name == "year" and lengths.round().min() > 1)
        if is_the_rhythm and (are_regular or reading.given.period == name):
            return (lengths.round() * step).tolist() if np.abs(errors).max() > 1e-12 else []
    return []


def missed_years(n_occasions: int, reading: Reading) -> Array:
    """In a robust design animals move by the period, so a year without a row becomes a period without sampling.

    That is only where the periods are whole years apart, and the user has not laid them out. Returns the occasions
    before which such periods go.
    """
    lengths, labels = reading.timing.get("secondary"), reading.timing.get("period_labels")
    years = [_year(label) for label in labels or ()]
    if reading.is_laid_out or not lengths or max(lengths) == 1 or not years or not np.isfinite(years).all():
        return np.zeros(0, int)
    return with_empty_years([*whole_steps(np.diff(years).tolist()), 1], n_occasions, reading)


def with_empty_years(steps: Sequence[int], n_occasions: int, reading: Reading) -> Array:
    """Add periods without sampling, given the years from each period to the next, and from the last to the end."""
    labels, lengths = reading.timing["period_labels"], reading.timing.get("secondary") or [1] * n_occasions
    missed = [(period, later) for period, step in enumerate(steps) for later in range(1, step)]
    if not missed:
        return np.zeros(0, int)
    names = [type(labels[period])(int(str(labels[period])[:4]) + later) for period, later in missed]
    places = [period + 1 for period, _ in missed]
    between = np.repeat(np.divide(reading.timing["intervals"], steps[:-1]), steps[:-1])
    reading.timing = {
        "secondary": np.insert(lengths, places, 1).tolist(),
        "intervals": np.append(between, [UNITS["year"] / (reading.unit or UNITS["year"])] * (steps[-1] - 1)),
        "period_labels": np.insert(np.array(labels, object), places, names).tolist(),
    }
    reading.say(
        f"{listing(names)} has no capture, so it is a period without sampling. To change that, give intervals=."
    )
    at = np.cumsum(lengths)[np.subtract(places, 1)]
    if len(reading.days) == n_occasions:
        reading.days = np.insert(np.array(reading.days, object), at, np.array(reading.days, object)[at - 1]).tolist()
    return at


def _year(label: Any) -> float:
    """A period's label as a time in years, if it is a year or a date."""
    if isinstance(label, str):
        is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", label)
        return datetime.date.fromisoformat(label).toordinal() / UNITS["year"] if is_date else np.nan
    return label if label in YEARS else np.nan
