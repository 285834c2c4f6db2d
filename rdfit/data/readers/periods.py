"""Primary periods, their labels and their intervals, from the times of the occasions."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.clock import DAYS_IN, suited_unit
from rdfit.data.limits import MAX_OCCASIONS
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import Answer, answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.times import Times
from rdfit.data.sites import Sampling
from rdfit.data.weather import days_of
from rdfit.support.arrays import Array, run_lengths, tidy
from rdfit.support.errors import listing

# In days: the longest gap within a burst of trapping, the longest within a season, and the longest season.
WITHIN_BURST, WITHIN_SEASON, LONGEST_SEASON = 14, 120, 300
EACH_DAY = answer("for a period each day", period="day")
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
    is_by_season = are_close and (lengths is None or lengths == seasons)
    if is_by_season and (uneven := _uneven_bursts(gaps)) and len(uneven) >= 2 * len(seasons):
        others = [answer("if each season is one closed period", secondary=seasons)] * (len(seasons) > 1)
        _ask_later(
            f"most of the {len(days)} dates fall into bursts, and some do not.",
            [answer("if the bursts are the primary periods", secondary=uneven), *others, EACH_DAY],
            days,
            reading,
        )
        return uneven
    if not are_close or _durations(days, lengths or [len(days)]).max() <= (LONGEST_SEASON if lengths else 450):
        return lengths
    if np.bincount(gaps).max() < 0.8 * len(gaps):
        by_calendar = [answer(f"for a primary period each {name}", period=name) for name in ("month", "year")]
        text = (
            f"the {len(days)} dates are scattered, and show no bursts or seasons. See also year_start= and secondary=."
        )
        _ask_later(text, [*by_calendar, EACH_DAY], days, reading)
    return None


def _ask_later(text: str, answers: list[Answer], days: Array, reading: Reading) -> None:
    """A rota may be what makes the dates unclear, and is then the cause to name."""
    if reading.has_own_calendars:  # `secondary` would count each site's days
        answers = [choice for choice in answers if "secondary" not in choice.arguments]
        answers = answers if len(answers) > 1 else [answer("for a primary period each month", period="month"), *answers]
        text += " A column of sessions, in the log or the captures, would also settle it."
    asked = reading.ask(text, *answers)
    if len(days) > MAX_OCCASIONS // 2:
        raise asked
    reading.unclear_periods = asked.question


def _uneven_bursts(gaps: Array) -> list[int] | None:
    """The most regular bursts, if nearly all the gaps between them are three times those within."""
    found = []
    for longest in np.unique(gaps[gaps <= WITHIN_BURST]):
        within, between = gaps[gaps <= longest], gaps[gaps > longest]
        lengths = _split(gaps, longest)
        are_apart = len(between) > 2 and np.quantile(between, 0.25) >= max(3 * np.quantile(within, 0.8), 5)
        if are_apart and within.sum() < between.sum() and np.quantile(lengths, 0.25) > 1:
            found.append(lengths)
    return max(found, key=lambda lengths: np.bincount(lengths).max(), default=None)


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
            answers = [
                answer("for the shorter", secondary=finer),
                answer("for the longer", secondary=sharpest),
                EACH_DAY,
            ]
            text = f"the dates make {len(finer)} bursts within {len(sharpest)} longer ones. Either may be the periods."
            _ask_later(text, answers, days, reading)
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
        clock, reading.period = days * DAYS_IN["month"], "month"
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
        raise reading.fail(f"{cause} Mend it, or leave it out; or if a day had no captures, list all with days=.")
    if given.secondary is not None and times.unit != "month":
        _require_periods_to_suit_dates(days, list(given.secondary), labels, reading)
    set_periods(lengths, clock, labels, reading)


def _require_periods_to_suit_dates(days: Array, lengths: list[int], labels: list[Any], reading: Reading) -> None:
    """`secondary` goes by position, so it falls out of step when a date is corrected."""
    gaps = np.diff(days)
    is_between = np.isin(np.arange(1, len(days)), np.cumsum(lengths))
    date = as_list(reading.given.date or reading.chosen.get("date", [None])[0])
    if is_between.all() or not is_between.any() or not date or set(date) & set(as_list(reading.given.ignore)):
        return
    longest = int(np.where(is_between, 0, gaps).argmax())
    bursts = _split(gaps, gaps[longest] / 3)
    if gaps[longest] >= max(5, 3 * gaps[is_between].min()) and len(bursts) == len(lengths):
        raise reading.ask(
            f"secondary puts {labels[longest]} and {labels[longest + 1]} in one period, and parts closer days.",
            answer("if the bursts of dates are the periods", secondary=bursts),
            answer("if it is meant so", ignore=date),
        )


def time_from_labels(times: Times, reading: Reading, *, are_periods: bool = False) -> None:
    """Set the timing from the occasions' labels, which are in order; or from those of the primary periods."""
    given, gaps = reading.given, np.diff(times.at)
    reading.sampling = replace(reading.sampling, are_winters=times.are_winters)
    if times.unit == "month" and are_periods:
        reading.refuse(("period",), "sessions, which are the primary periods")
        reading.days, reading.period = times.labels, "month"
        set_periods(None, times.at * DAYS_IN["month"], times.labels, reading)
    elif times.unit:
        time_from_dates(times, reading)
    elif are_periods or (given.secondary is None and given.intervals is None):
        reading.timing["period_labels"], reading.period = times.labels, times.counts
        if given.intervals is None and (gaps != 1).any():
            reading.timing["intervals"] = gaps
            reading.say(f"the intervals are {listing(map(tidy, gaps), 20)}, as the periods' labels give them.")
    elif given.intervals is None and np.sum(given.secondary) == len(times.at):
        between = gaps[np.cumsum(given.secondary, dtype=int)[:-1] - 1]
        if len(between) and between.max() > 1.5 * between.min():
            raise reading.fail(f"the periods are not evenly spaced in {listing(times.labels, 20)}. Give intervals=.")


def set_periods(lengths: Any, clock: Array, labels: list[Any], reading: Reading, rhythm: Any = ()) -> None:
    """From each occasion's time in days, and its label. Intervals run between the periods' middles.

    The unit of time suits the gaps between those, or any others that are the study's `rhythm`.
    """
    periods = np.split(np.arange(len(clock)), len(clock) if lengths is None else np.cumsum(lengths, dtype=int)[:-1])
    gaps = np.diff([clock[period].mean() for period in periods])
    rhythm = rhythm if len(rhythm) else gaps
    typical = max(np.median(rhythm) if len(rhythm) else 0.0, DAYS_IN[reading.given.period or "day"])
    unit = reading.given.time_unit or suited_unit(typical)
    reading.unit = DAYS_IN[unit]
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


def sampling_of(reading: Reading) -> Sampling:
    """What the clock needs to know of where the intervals came from."""
    given, timing = reading.given, reading.timing
    sampling = replace(reading.sampling, days=reading.days or reading.sampling.days)
    if given.intervals is not None or "period_labels" not in timing or reading.stated:
        return sampling
    if given.period_labels is not None and "intervals" not in timing and not reading.period:
        return sampling  # the sheet only counts its periods, so the user's labels may space them
    unit = next((name for name, days in DAYS_IN.items() if days == reading.unit), reading.period)
    period = given.period or reading.period
    apart = None
    if period:
        apart = np.diff([days_of(label)[0] for label in timing["period_labels"]]) / DAYS_IN[period]
        if not np.isfinite(apart).all():
            apart = np.array(timing.get("intervals", np.ones(len(apart)))) * DAYS_IN[unit] / DAYS_IN[period]
    return replace(sampling, is_measured=True, unit=unit, period=period, units_apart=apart)
