"""When deaths and sightings were reported: in years without a visit, and up to which day."""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.clock import DAYS_IN
from rdfit.data.dates import iso
from rdfit.data.readers.cells import as_text
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.times import day_numbers
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

YEAR = DAYS_IN["year"]
BEYOND_CHANCE = 1e-3
SLACK = 0.1  # of an interval, by which its reports may end sooner because its visit was late in the season
BEFORE = "seen or found dead before the first capture of the study."


class Reports(NamedTuple):
    animal: Array
    occasion: Array  # the one before
    rows: Array
    day: Array | None

    def take(self, chosen: Array) -> "Reports":
        day = None if self.day is None else self.day[chosen]
        return Reports(self.animal[chosen], self.occasion[chosen], self.rows[chosen], day)


def _until(reading: Reading) -> float:
    """As a day, or infinity if it is not given."""
    if reading.given.until is None:
        return np.inf
    return day_numbers([as_text(reading.given.until)], np.zeros(0, int), Reading("until=", reading.given))[0]


def last_day(reading: Reading, day: Array | None, is_capture: Array, rows: Array) -> float:
    """The last on which reports were collected, if the user has said."""
    if day is None:
        reading.refuse(("until",), "occasions that are not dates")
        return np.inf
    until = _until(reading)
    if np.isfinite(until) and reading.given.intervals is not None:
        raise reading.fail("until= and intervals= both say how long the last interval is. Give one.")
    cause = "caught after until=, the last day on which reports were collected. Correct that, or leave out the row."
    reading.require(rows[is_capture & (day > until)], cause)
    reading.last_capture = day[is_capture].max(initial=0)
    return until


def other_years(day: Array, rows: Array, starts: Array, reading: Reading, later: Any = 0) -> tuple[Array, Array]:
    """Where visits are yearly, a year without one is an interval of its own, since reports still came in.

    Args:
        day: Of each report.
        rows: Its row.
        starts: The first day of each period.
        reading: Its timing gains those years, up to the last in which reports were collected.
        later: By how many days each report's site began its last period later.

    Returns:
        The occasions before which the years go, and their first days.
    """
    until, years = _until(reading), np.diff(starts) / YEAR
    today = datetime.date.today().toordinal()
    reading.period_starts = starts
    reading.problem(rows[day < starts[0]], BEFORE)
    reading.require(rows[day > today], "the date of this death is in the future.")
    if today < until < np.inf:
        raise reading.fail("until= is in the future. Give the last day on which reports were collected.")
    are_yearly = len(years) > 0 and np.abs(years - years.round()).max() < 0.25 and years.min() > 0.5
    if reading.is_laid_out or reading.given.days is not None or not (are_yearly or reading.given.period == "year"):
        _require_within_study(day - later, rows, starts, reading)
        return np.zeros(0, int), np.zeros(0, int)
    after_last = (
        (until + 1 - starts[-1]) / YEAR - 0.25 if np.isfinite(until) else (np.max(day - later) + 1 - starts[-1]) / YEAR
    )
    spans = np.array([*years.round(), np.ceil(after_last)]).clip(1).astype(int)
    period = np.repeat(np.arange(len(spans)), spans - 1)
    years_on = np.array([year for span in spans for year in range(1, span)], int)
    step = np.append(np.diff(starts) / spans[:-1], YEAR)
    added = starts[period] + (years_on * step[period]).round().astype(int)
    return _with_periods(spans, period, added, years_on, reading), added


def _with_periods(spans: Array, period: Array, added: Array, years_on: Array, reading: Reading) -> Array:
    """Add periods without sampling, each some `years_on` from a `period`. Returns the occasions that follow them."""
    if not len(period):
        return period
    labels = reading.timing["period_labels"]
    lengths = reading.timing.get("secondary") or [1] * len(labels)
    names = [
        type(labels[t])(int(str(labels[t])[:4]) + later) for t, later in zip(period, years_on.tolist(), strict=True)
    ]
    between = np.repeat(np.divide(reading.timing["intervals"], spans[:-1]), spans[:-1])
    reading.timing = {
        "secondary": np.insert(lengths, period + 1, 1).tolist(),
        "intervals": np.append(between, [YEAR / reading.unit] * (spans[-1] - 1)),
        "period_labels": np.insert(np.array(labels, object), period + 1, names).tolist(),
    }
    reading.say(
        f"{listing(names)} has no capture, so it is a period without sampling. To change that, give intervals=."
    )
    before = np.cumsum(lengths)[period]
    reading.days = np.insert(np.array(reading.days, object), before, list(map(iso, added))).tolist()
    reading.period_starts = np.insert(reading.period_starts, period + 1, added)
    return before


def _require_within_study(day: Array, rows: Array, starts: Array, reading: Reading) -> None:
    """Without `until`, the last interval is as long as the others, and no report may come after it."""
    if reading.given.until is not None:
        return
    if len(starts) < 2:
        raise reading.fail("dates of deaths need two or more periods to fall between. List the occasions with days=.")
    last = float(np.median(np.diff(starts)))
    if np.shape(intervals := reading.given.intervals) == starts.shape:
        last = (starts[-1] - starts[0]) * list(intervals)[-1] / sum(list(intervals)[:-1])
    remedy = "Give the last day on which reports were collected with until= (--until), or leave the row out."
    reading.problem(
        rows[day > starts[-1] + last + 1], f"seen or found dead after the end of the last interval. {remedy}"
    )


def end_last_interval(reading: Reading, caught: Array, deaths: Reports, sightings: Reports) -> bool:
    """Give the interval after the last period its length, and say whether reports were collected in it.

    `caught` is `[animal, period]`, and each report's `occasion` is its interval.
    """
    gaps, until = reading.timing.get("intervals"), _until(reading)
    usual = float(np.median(gaps)) if gaps is not None and len(gaps) else 1.0
    is_sampled = True
    if np.isfinite(until):
        is_sampled = until > reading.last_capture
        usual = (until + 1 - reading.period_starts[-1]) / reading.unit if is_sampled else usual
    elif reading.given.intervals is None:
        is_sampled = not any(_stop_early(own, caught, reading) for own in (deaths, sightings))
    if gaps is not None and reading.given.intervals is None:
        reading.timing["intervals"] = [*gaps, usual]
    if is_sampled and gaps is not None and reading.given.intervals is None:
        reading.say(f"the interval after the last occasion is taken as {usual:g}. See until= and intervals=.")
    elif not is_sampled:
        cause = "end with the last captures" if np.isfinite(until) else "stop early, far beyond chance"
        remedy = (
            "" if np.isfinite(until) or deaths.day is None else " To use it, give their last day with until= (--until)."
        )
        reading.say(f"the reports {cause}, so the interval after the last occasion counts as not sampled.{remedy}")
        for own in (deaths, sightings):
            reading.note(
                own.rows[own.occasion == caught.shape[1] - 1], "the report is in that interval, and is left out."
            )
    reading.sampling = replace(reading.sampling, has_last_reports=bool(is_sampled))
    return bool(is_sampled)


def _stop_early(reports: Reports, caught: Array, reading: Reading) -> bool:
    """Whether the last interval has no reports, or none in its later part, where the earlier intervals had too many.

    If the last interval should have a share s of all the reports, then d earlier ones that all came later in their
    intervals than any of its own have the chance (1 - s)^d.
    """
    last = caught.shape[1] - 1
    is_last = reports.occasion == last
    n_earlier = int((~is_last).sum())
    if not n_earlier:
        return False
    expected = _expected_in_last(reports.take(~is_last), caught)
    n_later = n_earlier
    if is_last.any():
        if reports.day is None:
            return False
        starts = reading.period_starts
        lengths = np.append(np.diff(starts), np.median(np.diff(starts)))
        position = (reports.day - starts[reports.occasion]) / lengths[reports.occasion]
        n_later = int((position[~is_last] > position[is_last].max() + SLACK).sum())
        expected = max(expected / 2, is_last.sum() * n_earlier / max(n_earlier - n_later, 1))  # a year may be poor
    return bool((n_earlier / (n_earlier + expected)) ** n_later < BEYOND_CHANCE)


def _expected_in_last(earlier: Reports, caught: Array) -> float:
    """The reports of the last interval, from the earlier rates by the time since an animal was last caught."""
    period = np.arange(caught.shape[1])
    last_caught = np.maximum.accumulate(np.where(caught, period, -1), axis=1)
    since = np.where(last_caught >= 0, period - last_caught, len(period))
    reported = np.bincount(since[earlier.animal, earlier.occasion], minlength=len(period) + 1)
    before, in_last = (np.bincount(own.ravel(), minlength=len(period) + 1) for own in (since[:, :-1], since[:, -1]))
    return float((reported / before.clip(1) * in_last)[:-1].sum())
