"""The intervals in which deaths and sightings were reported, which include years without a visit."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN, usual_step
from rdfit.data.dates import is_date, iso
from rdfit.data.histories import require_size
from rdfit.data.readers.calendars import Visits, site_middles
from rdfit.data.readers.cells import as_text
from rdfit.data.readers.periods import period_of
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.times import day_numbers
from rdfit.data.tracking import ragged
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

YEAR = DAYS_IN["year"]
BEFORE = "seen or found dead before the first capture of the study."


class Reports(NamedTuple):
    animal: Array
    occasion: Array  # the one before
    rows: Array
    day: Array | None

    def take(self, chosen: Array) -> "Reports":
        day = None if self.day is None else self.day[chosen]
        return Reports(self.animal[chosen], self.occasion[chosen], self.rows[chosen], day)


def until_day(reading: Reading) -> float:
    """As a day, or infinity if it is not given."""
    if reading.given.until is None:
        return np.inf
    text = as_text(reading.given.until)
    if not is_date(text):
        raise reading.fail(f"until= must be a date, such as 2020-06-30; got {text!r}.")
    return day_numbers([text], np.ones(1, int), Reading("until=", reading.given))[0]


def last_day(reading: Reading, day: Array | None, is_capture: Array) -> float:
    """The last on which reports were collected, if the user has said."""
    if day is None:
        reading.refuse(("until",), "occasions that are not dates")
        return np.inf
    until = until_day(reading)
    if np.isfinite(until) and reading.given.intervals is not None:
        raise reading.fail("until= and intervals= both say how long the last interval is. Give one.")
    reading.last_capture = day[is_capture].max(initial=0)
    return until


def other_years(reading: Reading, visits: Visits, day: Array, site: Array, rows: Array) -> tuple[Array, Array]:
    """Where visits are yearly, a year without one is an interval of its own, since reports still came in.

    With sightings, so is any step without a visit.

    Args:
        reading: Its timing gains those years, up to the last in which reports were collected, and its `middles`.
        visits: The days of sampling.
        day: Of each report.
        site: Its site.
        rows: Its row.

    Returns:
        The occasions before which the years go, and their days.
    """
    until, today = until_day(reading), datetime.date.today().toordinal()
    reading.problem(rows[day < visits.day.min()], BEFORE)
    if today < until < np.inf:
        raise reading.fail("until= is in the future. Give the last day on which reports were collected.")
    gaps = np.array(reading.timing["intervals"]) * reading.unit
    reading.middles = site_middles(visits, gaps)
    after_last = day - reading.middles[site, -1]
    spans, length = _steps_between(gaps, reading)
    if not length or reading.is_laid_out or (reading.given.days is not None and not visits.site.any()):
        _require_within_study(after_last, rows, gaps, reading)
        return np.zeros(0, int), np.zeros(0, int)
    n_later = (after_last.max() + 1) / length
    if np.isfinite(until):
        n_later = (until + 1 - reading.middles[:, -1].min()) / length - 0.25
    spans = np.array([*spans, np.ceil(n_later)]).clip(1).astype(int)
    require_size(1, spans.sum())
    period, steps_on = ragged(spans)
    step = np.pad(np.diff(reading.middles) / spans[:-1], ((0, 0), (0, 1)), constant_values=length)
    reading.middles = reading.middles[:, period] + steps_on * step[:, period]
    is_added = steps_on > 0
    added = reading.middles[:, is_added].mean(axis=0).round().astype(int)
    return _with_periods(spans, length, period[is_added], added, steps_on[is_added], reading), added


def _steps_between(gaps: Array, reading: Reading) -> tuple[Array, float]:
    """The intervals of their own that each gap makes, and their usual length; or 0 if the gaps stay as they are."""
    if reading.given.period == "year":
        return np.diff(reading.timing["period_labels"]), YEAR
    years = gaps / YEAR
    off = np.abs(years - years.round())
    if len(gaps) and years.min() > 0.5 and off.max() < 0.4 and (off.max() < 0.25 or np.median(off) < 0.15):
        return years.round(), YEAR
    since_first = np.append(0, years.cumsum())
    usual = np.angle(np.exp(2j * np.pi * since_first).mean()) / (2 * np.pi)  # of the visits' time of year
    year = (since_first - usual).round()
    late = np.abs(since_first - usual - year)
    if len(gaps) > 1 and years.min() > 0.5 and np.diff(year).min() > 0 and late.max() < 0.4 and np.median(late) < 0.1:
        return np.diff(year), YEAR
    if len(gaps) and reading.given.seen and reading.given.steps is not False:  # a longer interval has more sightings
        length = DAYS_IN[reading.given.period] if reading.given.period else usual_step(gaps)
        return (gaps / length).round(), length
    after_last = (until_day(reading) - reading.middles[:, -1].max()) / YEAR
    if np.isfinite(after_last) and max([after_last, *years]) > 1.5:  # the dates of the deaths would be lost in one
        return years.round(), YEAR
    return gaps, 0.0


def intervals_of(reports: Reports, site: Array, captures: Reports, reading: Reading) -> Array:
    """The interval of each report. Intervals run from the middle of one visit to that of the next.

    A report that follows the animal's own capture is in the interval after that, however early in the visit it was.
    """
    if reports.day is None:
        return period_of(reading, reports.occasion)
    assert captures.day is not None
    by_date = (reading.middles[site[reports.animal]].round() <= reports.day[:, None]).sum(axis=1) - 1
    caught = pd.DataFrame(
        {"animal": captures.animal, "day": captures.day, "period": period_of(reading, captures.occasion)}
    )
    reported = pd.DataFrame({"animal": reports.animal, "day": reports.day}).sort_values("day")
    latest = pd.merge_asof(reported, caught.sort_values("day"), on="day", by="animal").set_index(reported.index)
    following = pd.merge_asof(
        reported, caught.sort_values("day"), on="day", by="animal", direction="forward", allow_exact_matches=False
    ).set_index(reported.index)
    is_early = following["period"].notna() & latest["period"].isna()  # so that it is refused as too early
    interval = np.fmax(by_date[reported.index], latest["period"]).mask(is_early, following["period"] - 1)
    return interval.sort_index().to_numpy(int).clip(0)


def _with_periods(spans: Array, length: float, period: Array, added: Array, steps_on: Array, reading: Reading) -> Array:
    """Add periods without sampling, each some `steps_on` from a `period`. Returns the occasions that follow them."""
    if not len(period):
        return period
    labels = reading.timing["period_labels"]
    lengths = reading.timing.get("secondary") or [1] * len(labels)
    names: list[Any] = [iso(day)[: len(str(labels[0]))] for day in added]
    if length == YEAR and min(reading.timing["intervals"], default=np.inf) * reading.unit > YEAR / 2:
        names = [type(labels[t])(int(str(labels[t])[:4]) + n) for t, n in zip(period, steps_on.tolist(), strict=True)]
    between = np.repeat(np.divide(reading.timing["intervals"], spans[:-1]), spans[:-1])
    reading.timing = {
        "secondary": np.insert(lengths, period + 1, 1).tolist(),
        "intervals": np.append(between, [length / reading.unit] * (spans[-1] - 1)),
        "period_labels": np.insert(np.array(labels, object), period + 1, names).tolist(),
    }
    reading.say(
        f"{listing(names)} has no capture, so it is a period without sampling. To change that, give intervals=."
    )
    before = np.cumsum(lengths)[period]
    reading.days = np.insert(np.array(reading.days, object), before, list(map(iso, added))).tolist()
    return before


def _require_within_study(after_last: Array, rows: Array, gaps: Array, reading: Reading) -> None:
    """Without `until`, the last interval is as long as the others, and no report may come after it."""
    if reading.given.until is not None:
        return
    if not len(gaps):
        raise reading.fail("dates of deaths need two or more periods to fall between. List the occasions with days=.")
    last = float(np.median(gaps))
    if np.shape(intervals := reading.given.intervals) == (len(gaps) + 1,):
        last = gaps.sum() * list(intervals)[-1] / sum(list(intervals)[:-1])
    remedy = "Give the last day on which reports were collected with until= (--until), or leave the row out."
    reading.problem(rows[after_last > last + 1], f"seen or found dead after the end of the last interval. {remedy}")
