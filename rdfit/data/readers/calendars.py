"""Sites that were trapped on days of their own, laid over the same periods."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.readers import periods
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.times import on_days
from rdfit.support.arrays import Array, run_lengths
from rdfit.support.errors import listing

ONE_VISIT = 28  # days; sites that were each trapped for no longer, and nearly every night, have one visit
PAUSE = 0.55  # of the usual time until a site's next visit: a longer pause at all the sites ends a round


def align(site: Array, day: Array, session: Array | None, reading: Reading) -> Array:
    """The occasion of each trapping day. They come once each, in order of site and then of time."""
    given, shared = reading.given, np.unique(day)
    if len(day) == len(shared) * (site.max() + 1):
        lengths = None if session is None else run_lengths(session[: len(shared)])
        periods.time_from_dates(on_days(shared), reading, lengths)
        return np.searchsorted(shared, day)
    reading.has_own_calendars = True
    if given.period and (session is not None or given.secondary is not None):
        raise reading.fail("period= sets the primary periods, so leave out secondary= and session=.")
    if given.secondary is not None:
        if (np.bincount(site) != np.sum(given.secondary)).any():
            raise reading.fail("secondary must add up to the trapping days of every site. Leave it out if they differ.")
        names: Any = np.tile(np.repeat(np.arange(len(given.secondary)), given.secondary), site.max() + 1)
    elif given.period:
        names = np.array(periods.calendar(day, given.period, given.year_start))
    else:
        names = _rounds(site, day, _visits(site, day, reading)) if session is None else session
    rows = pd.DataFrame({"site": site, "day": day, "name": names})
    first_days = rows.groupby("name")["day"].min().sort_values()
    period = first_days.index.get_indexer(names)
    if ((np.diff(period) < 0) & (np.diff(site) == 0)).any():
        raise reading.fail("the sessions overlap in time. Check the dates, and give each session its own label.")
    night = rows.groupby([site, period]).cumcount().to_numpy()
    lengths = (pd.Series(night).groupby(period).max() + 1).tolist()
    middles = _shared_middles(rows.groupby([site, period])["day"].mean().unstack().to_numpy())
    labels = first_days.index.tolist() if given.period else list(map(iso, first_days))
    reading.days = np.repeat(np.array(labels, object), lengths).tolist()
    periods.set_periods(lengths if max(lengths) > 1 else None, np.repeat(middles, lengths), reading.days, reading)
    found = f"{len(lengths)} period(s) of up to {listing(lengths, 20)} occasions"
    reading.say(f"the visits to the sites make {found}. To change that, give period=, or a session in the log.")
    return (np.cumsum(lengths) - lengths)[period] + night


def _visits(site: Array, day: Array, reading: Reading) -> Array:
    """The visit of each day: a burst of trapping at one site. All the sites' gaps show together what a burst is."""
    is_next_site = np.diff(site) > 0
    gaps = np.diff(day)[~is_next_site]
    is_short = pd.Series(day).groupby(site).agg(np.ptp).max() <= ONE_VISIT
    in_a_row = np.cumsum([day[0], *np.where(is_next_site, gaps.max(initial=1), np.diff(day))])
    if is_short and (not len(gaps) or (np.median(gaps) <= 2 and gaps.max() < 5)):
        return site
    lengths = periods.propose_periods(in_a_row, reading) or [1] * len(day)
    visit = np.repeat(np.arange(len(lengths)), lengths)
    between = np.diff(day)[~is_next_site & (np.diff(visit) > 0)]
    is_a_series = len(between) and pd.Series(day).groupby(visit).agg(np.ptp).max() > 2 * np.median(between)
    return np.arange(len(day)) if is_a_series else visit  # as where one site is visited weekly, and another monthly


def _rounds(site: Array, day: Array, visit: Array) -> Array:
    """For each day, a number that is the same for the visits of one round of the sites, and rises with time.

    A round ends at a pause. Where there is none, it lasts as long as a site usually waits for its next visit.
    """
    visits = pd.DataFrame({"site": site, "middle": day}).groupby(visit).agg({"site": "first", "middle": "mean"})
    waits = visits.groupby("site")["middle"].diff().dropna()
    if not len(waits):
        return 0 * day
    usual = waits[waits <= 1.5 * waits.quantile(0.25)].median()
    visits = visits.sort_values("middle", kind="stable")
    stretch = (visits["middle"].diff() > PAUSE * usual).cumsum()
    since = visits["middle"] - visits["middle"].groupby(stretch).transform("min")
    steps = (visits["middle"].groupby([stretch, visits["site"]]).diff() / usual).round().clip(lower=1)
    number = steps.fillna((since + 0.5) // usual).groupby([stretch, visits["site"]]).cumsum()
    return (stretch * (number.max() + 1) + number).sort_index().to_numpy(int)[visit]


def _shared_middles(own: Array) -> Array:
    """From `[site, period]`, with NaN where a site was missed. Each site's usual place in the round is taken out."""
    middles = np.nanmean(own, axis=0)
    for _ in range(20):
        middles = np.nanmean(own - np.nanmean(own - middles, axis=1, keepdims=True), axis=0)
    return middles


class Visits(NamedTuple):
    """An item for each day of sampling at each site."""

    site: Array
    period: Array
    day: Array


def site_middles(visits: Visits, gaps: Array) -> Array:
    """`[site, period]`: the middle day of each visit. `gaps` are the days between the periods that the sites share.

    Across a period in which a site was missed, its time is divided as those are.
    """
    shared, found = np.cumsum([0.0, *gaps]), []
    for _, middles in pd.Series(visits.day).groupby([visits.site, visits.period]).mean().groupby(level=0):
        visited = shared[middles.index.get_level_values(1)]
        found.append(shared + np.interp(shared, visited, middles.to_numpy() - visited))
    return np.array(found)
