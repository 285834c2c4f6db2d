"""When the collecting of deaths and sightings ended: as the user says, or as the reports show beyond chance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.readers.reading import Reading
from rdfit.data.readers.reports import Reports, until_day
from rdfit.data.sites import LAPSES, ReportsEnd
from rdfit.support.arrays import Array

BEYOND_CHANCE = 1e-3
MOST_LEVELS = 100
SLACK = 0.1  # of an interval, by which its reports may end sooner because its visit was late in the season


def collected(reading: Reading, caught: Array, home: Array, deaths: Reports, sightings: Reports) -> list[Reports]:
    """Give the last interval its length, and return the deaths and sightings of the intervals that count as sampled.

    `caught` is `[animal, period]`, `home` has each animal's site, and each report's `occasion` is its interval.
    """
    kinds, n_periods, until = {"deaths": deaths, "sightings": sightings}, caught.shape[1], until_day(reading)
    may_stop = reading.given.intervals is None
    lapses = dict.fromkeys(kinds, _n_after(until, reading))
    if may_stop and not np.isfinite(until):
        lapses = {kind: _n_without(reports, caught, home, reading) for kind, reports in kinds.items()}
    longest = max(lapses.values())
    for kind, reports in kinds.items():  # one that does not plainly go on has ended with the other
        few = len(reports.rows) / n_periods / 2 if longest == 1 else 0
        if (reports.occasion >= n_periods - longest).sum() <= few:
            lapses[kind] = longest
    n_unsampled = min(lapses.values())
    usual = _set_last_interval(reading, until, n_unsampled)
    if n_unsampled:
        cause = "end with until=" if np.isfinite(until) else "stop early, far beyond chance"
        can_be_used = n_unsampled == 1 and not np.isfinite(until) and deaths.day is not None
        remedy = " To use it, give their last day with until= (--until)." * can_be_used
        reading.say(f"the reports {cause}, so {_last(n_unsampled)} as not sampled for reports.{remedy}")
    kept, columns = [], []
    for kind, reports in kinds.items():
        lapse = np.full(len(caught), lapses[kind])
        if lapses[kind] > n_unsampled:
            reading.say(f"the {kind} stop early, far beyond chance, so {_last(lapses[kind])} as not sampled for them.")
        for whose, animals, count in (
            _levels_that_stop(reading, caught, home, reports, lapses[kind]) if may_stop else ()
        ):
            if (lapse[animals] < count).mean() > 0.5:
                reading.say(f"the {kind} of {whose} stop early, so {_last(count)} as not sampled for them.")
                lapse[animals] = np.maximum(lapse[animals], count)
        is_late = reports.occasion >= n_periods - lapse[reports.animal]
        reading.note(reports.rows[is_late], "the report is in an interval that counts as not sampled, and is left out.")
        kept.append(reports.take(~is_late))
        columns += [(LAPSES[kind], lapse)] * bool((lapse > n_unsampled).any())
    reading.covariates |= columns
    reading.sampling = replace(reading.sampling, reports_end=ReportsEnd(n_unsampled, usual, tuple(dict(columns))))
    return kept


def _last(count: int) -> str:
    return "the interval after the last occasion counts" if count == 1 else f"the last {count} intervals count"


def _n_after(until: float, reading: Reading) -> int:
    """The intervals that end after `until`, if it is no later than the last capture."""
    if until > reading.last_capture:
        return 0
    middles = reading.middles.mean(axis=0)
    count = 1 + int((middles[1:] - SLACK * np.diff(middles) > until).sum())
    if count == len(middles):
        raise reading.fail("until= is before the end of the first interval, so no report can be used.")
    return count


def _set_last_interval(reading: Reading, until: float, n_unsampled: int) -> float:
    """Returns the usual length of an interval if `until` cuts the last to another, and otherwise 0."""
    gaps = reading.timing.get("intervals")
    if gaps is None or reading.given.intervals is not None:
        return 0.0
    usual = last = float(np.median(gaps)) if len(gaps) else 1.0
    if np.isfinite(until) and not n_unsampled:
        reading.middles = np.minimum(reading.middles, until - np.arange(len(gaps) + 1)[::-1])
        last = (until + 1 - reading.middles[:, -1].mean()) / reading.unit
    reading.timing["intervals"] = [*gaps, last]
    if not n_unsampled:
        reading.say(f"the interval after the last occasion is taken as {last:g}. See until= and intervals=.")
    return usual if len(gaps) and abs(last / usual - 1) > SLACK / 2 else 0.0


def _levels_that_stop(
    reading: Reading, caught: Array, home: Array, reports: Reports, n_unsampled: int
) -> Iterator[tuple[str, Array, int]]:
    """Each level of a column whose reports end sooner than the study's: its name, its animals, and by how much.

    A column that changes counts by its first value. The columns with the fewest levels come first.
    """
    n_sampled = caught.shape[1] - n_unsampled
    reports = reports.take(reports.occasion < n_sampled)
    columns = {name: pd.factorize(column) for name, column in reading.covariates.items() if name not in reading.faults}
    for name, (codes, levels) in sorted(columns.items(), key=lambda column: len(column[1][1])):
        describes_the_living = (codes >= 0).mean() > 0.5 and f"first_{name.removeprefix('last_')}" not in columns
        for code, level in enumerate(levels if describes_the_living and 1 < len(levels) <= MOST_LEVELS else ()):
            animals = codes == code
            theirs = reports.take(animals[reports.animal])
            follows_from_the_report = len(set(theirs.animal)) > 0.95 * animals.sum()  # as a cause of death does
            if len(theirs.rows) and theirs.occasion.max() < n_sampled - 1 and not follows_from_the_report:
                alone = (caught & animals[:, None])[:, :n_sampled]
                if count := _n_without(theirs, alone, home, reading, BEYOND_CHANCE / 10 / len(levels)):
                    yield f"{name} {level}", animals, count + n_unsampled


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
