"""When deaths and sightings were reported: in years without a visit, and up to which day."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from rdfit.data.sites import ReportsEnd
from rdfit.data.tables import plain
from rdfit.data.tracking import ragged
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

YEAR = DAYS_IN["year"]
BEYOND_CHANCE = 1e-3
MOST_LEVELS = 100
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
    text = as_text(reading.given.until)
    if not is_date(text):
        raise reading.fail(f"until= must be a date, such as 2020-06-30; got {text!r}.")
    return day_numbers([text], np.ones(1, int), Reading("until=", reading.given))[0]


def last_day(reading: Reading, day: Array | None, is_capture: Array) -> float:
    """The last on which reports were collected, if the user has said."""
    if day is None:
        reading.refuse(("until",), "occasions that are not dates")
        return np.inf
    until = _until(reading)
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
    until, today = _until(reading), datetime.date.today().toordinal()
    reading.problem(rows[day < visits.day.min()], BEFORE)
    reading.require(rows[day > today], "the date of this death is in the future.")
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
    if len(gaps) and reading.given.seen and reading.given.steps is not False:  # a longer interval has more sightings
        length = DAYS_IN[reading.given.period] if reading.given.period else usual_step(gaps)
        return (gaps / length).round(), length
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
    if length == YEAR:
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


def end_reports(reading: Reading, caught: Array, home: Array, deaths: Reports, sightings: Reports) -> Array:
    """Give the last interval its length, and count for each animal the last intervals in which nobody collected.

    `caught` is `[animal, period]`, `home` has each animal's site, and each report's `occasion` is its interval.
    """
    gaps, until = reading.timing.get("intervals"), _until(reading)
    n_periods = caught.shape[1]
    usual = last = float(np.median(gaps)) if gaps is not None and len(gaps) else 1.0
    n_unsampled = 0
    if np.isfinite(until) and until <= reading.last_capture:
        middles = reading.middles.mean(axis=0)
        n_unsampled = 1 + int((middles[1:] - SLACK * np.diff(middles) > until).sum())
        if n_unsampled == n_periods:
            raise reading.fail("until= is before the end of the first interval, so no report can be used.")
    elif np.isfinite(until):
        reading.middles = np.minimum(reading.middles, until - np.arange(n_periods)[::-1])
        last = (until + 1 - reading.middles[:, -1].mean()) / reading.unit
    elif reading.given.intervals is None:
        n_unsampled = max(_n_without(own, caught, home, reading) for own in (deaths, sightings))
    if gaps is not None and reading.given.intervals is None:
        reading.timing["intervals"] = [*gaps, last]
        if not n_unsampled:
            reading.say(f"the interval after the last occasion is taken as {last:g}. See until= and intervals=.")
    if n_unsampled:
        cause = "end with until=" if np.isfinite(until) else "stop early, far beyond chance"
        which = (
            "the interval after the last occasion counts"
            if n_unsampled == 1
            else f"the last {n_unsampled} intervals count"
        )
        can_be_used = n_unsampled == 1 and not np.isfinite(until) and deaths.day is not None
        remedy = " To use it, give their last day with until= (--until)." * can_be_used
        reading.say(f"the reports {cause}, so {which} as not sampled for reports.{remedy}")
        for own in (deaths, sightings):
            reading.note(own.rows[own.occasion >= n_periods - n_unsampled], "the report is that late, and is left out.")
    is_cut = gaps is not None and len(gaps) > 0 and abs(last / usual - 1) > SLACK / 2
    by_animal, of_levels = np.full(len(caught), n_unsampled), []
    for name, level, animals, count in _levels_that_stop(reading, caught, home, (deaths, sightings), n_unsampled):
        reading.say(
            f"the reports of {name} {level} stop early, far beyond chance, so its last {count} intervals have none."
        )
        by_animal[animals] = np.maximum(by_animal[animals], count)
        of_levels.append((name, level, count))
    reading.sampling = replace(reading.sampling, reports_end=ReportsEnd(n_unsampled, usual * is_cut, tuple(of_levels)))
    return by_animal


def _levels_that_stop(
    reading: Reading, caught: Array, home: Array, kinds: Sequence[Reports], n_unsampled: int
) -> Iterator[tuple[str, Any, Array, int]]:
    """Each level of a group or a factor whose reports end sooner than the study's: its animals, and by how much."""
    n_sampled = caught.shape[1] - n_unsampled
    for name, column in reading.covariates.items() if reading.given.intervals is None else ():
        codes, levels = pd.factorize(column)
        is_factor = name in reading.group_names or levels.dtype.kind not in "iuf"
        is_usable = is_factor and name not in reading.faults and not name.startswith(("first_", "last_"))
        for code, level in enumerate(levels if is_usable and 1 < len(levels) <= MOST_LEVELS else ()):
            own = codes == code
            count = 0
            for reports in kinds:
                theirs = reports.take(own[reports.animal] & (reports.occasion < n_sampled))
                if len(theirs.rows) and theirs.occasion.max() < n_sampled - 1:
                    alone = (caught & own[:, None])[:, :n_sampled]
                    count = max(count, _n_without(theirs, alone, home, reading, BEYOND_CHANCE / 10 / len(levels)))
            if count:
                yield name, plain(level), own, count + n_unsampled


def _n_without(reports: Reports, caught: Array, home: Array, reading: Reading, chance: float = BEYOND_CHANCE) -> int:
    """The number of last intervals that have no reports, or only early ones, far beyond chance."""
    if not len(reports.occasion):
        return 0
    n_periods, last = caught.shape[1], int(reports.occasion.max())
    earlier, rest = _earlier_and_expected(reports, caught, last + 1)
    if last < n_periods - 1 and (earlier / (earlier + rest)) ** earlier >= chance:
        return 0
    return n_periods - 1 - last + _stop_early(reports, caught[:, : last + 1], home, reading)


def _stop_early(reports: Reports, caught: Array, home: Array, reading: Reading) -> bool:
    """Whether the last interval has no reports in its later part, where the earlier intervals had too many.

    If the last interval should have a share s of all the reports, then d earlier ones that all came later in their
    intervals than any of its own have the chance (1 - s)^d.
    """
    last = caught.shape[1] - 1
    is_last = reports.occasion == last
    if reports.day is None or is_last.all():
        return False
    n_earlier, expected = _earlier_and_expected(reports.take(~is_last), caught, last)
    lengths = np.diff(reading.middles)
    lengths = np.column_stack([lengths, np.median(lengths, axis=1)])
    cell = home[reports.animal], reports.occasion
    position = (reports.day - reading.middles[cell]) / lengths[cell]
    n_later = int((position[~is_last] > position[is_last].max() + SLACK).sum())
    expected = max(expected / 2, is_last.sum() * n_earlier / max(n_earlier - n_later, 1))  # a year may be poor
    return bool((n_earlier / (n_earlier + expected)) ** n_later < BEYOND_CHANCE)


def _earlier_and_expected(earlier: Reports, caught: Array, first: int) -> tuple[int, float]:
    """The number of earlier reports, and the number expected from interval `first` on.

    That is from the earlier rates, by the time since an animal was last caught.
    """
    period = np.arange(caught.shape[1])
    last_caught = np.maximum.accumulate(np.where(caught, period, -1), axis=1)
    since = np.where(last_caught >= 0, period - last_caught, len(period))
    reported = np.bincount(since[earlier.animal, earlier.occasion], minlength=len(period) + 1)
    before, later = (
        np.bincount(own.ravel(), minlength=len(period) + 1) for own in (since[:, :first], since[:, first:])
    )
    return len(earlier.animal), float((reported / before.clip(1) * later)[:-1].sum())
