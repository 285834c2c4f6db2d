"""When one site was visited, in the terms by which a table of covariates is joined to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN
from rdfit.data.dates import YEARS, iso
from rdfit.data.joining import (
    first_year_of_winter,
    key_columns,
)
from rdfit.data.sites import Sampling
from rdfit.data.timeline import Timeline
from rdfit.data.weather import days_of
from rdfit.support.arrays import Array

EDGE = 4  # days from the turn of a month
ONE_ROUND = 45  # days from the study's usual date. A site that is further has a season of its own
NEAR = 140  # days from the usual date of a yearly visit, within which another is that year's


@dataclass
class Calendar:
    """When one site was visited."""

    timeline: Timeline
    site: int
    occasion_days: Sequence[Any]  # the date of each occasion, or whatever is known in its place
    visits: tuple[Array, Array]  # the period and the date of each day of sampling
    study_days: Sequence[Any] = ()  # the first date of each visit to any site, if the sites have their own

    @property
    def _row(self) -> int:
        return 0 if self.timeline.clock.is_shared else self.site

    @property
    def counts(self) -> Array:
        return self.timeline.clock.counts[self._row]

    @property
    def steps_before(self) -> Array:
        """The steps that the site passes over stand in for its first."""
        return self.timeline.clock.steps_before[self._row].clip(0)

    @property
    def is_taken(self) -> Array:
        return self.timeline.clock.steps_before[self._row] >= 0

    @cached_property
    def nights(self) -> Array:
        """`[first day or the day after, visit]`. A visit that is known only by its month or year has all of that."""
        return np.array(list(map(days_of, self.visits[1])), float).reshape(-1, 2).T

    @cached_property
    def middles(self) -> Array:
        """The day of each period. One without a visit lies where the site's intervals put it."""
        timeline = self.timeline
        time = timeline.clock.time_at_periods[self._row]
        days = pd.Series(self.nights[0]).groupby(self.visits[0]).mean().dropna()
        if not len(days):
            return time * np.nan
        visited = time[days.index]
        days_in_unit = np.ptp(days) / np.ptp(visited) if len(days) > 1 else DAYS_IN.get(timeline.unit, np.nan)
        beyond = time - time.clip(visited[0], visited[-1])
        return np.interp(time, visited, days) + np.where(beyond != 0, beyond * days_in_unit, 0.0)

    @property
    def has_dates(self) -> bool:
        """Whether the visits are known by their day or month, and not only by a year or a number."""
        return len(self.visits[0]) > 0 and bool((self.nights[1] - self.nights[0] <= 31).all())

    @property
    def moments(self) -> Array:
        """The day on which each step begins, and that on which the last ends."""
        return self.timeline.clock.between(np.tile(self.middles, (len(self.timeline.clock.counts), 1)))[self._row]

    @property
    def days_in_step(self) -> float:
        """A study of one period has no step, so its own length serves."""
        if self.timeline.n_periods > 1:
            return float(np.median(np.diff(self.middles) / self.counts))
        return float(self.nights[1].max() - self.nights[0].min())

    @cached_property
    def labels(self) -> Sequence[Any]:
        """Of the periods. Where those are named by the day on which a round began, each site has its own days."""
        labels = self.timeline.labels
        first, after = days_of(labels[0])
        is_daily = bool((self.nights[1] - self.nights[0] == 1).all()) and len(self.visits[0]) > 0
        if not is_daily or after - first > 1 or not np.isfinite(self.middles).all():
            return labels
        days = pd.Series(self.nights[0]).groupby(self.visits[0]).min().reindex(range(len(labels)))
        return list(map(iso, days.fillna(pd.Series(self.middles))))

    def choices(self, unit: str, table: pd.DataFrame) -> list[Sequence[Any]]:
        """As `Timeline.choices`, with the site's own days for a table of dates, unless it has just the rounds' days."""
        shared = self.timeline.choices(unit, self.occasion_days)
        keys = key_columns("the table", table).values()
        words, times = [word for word, _ in keys], [times for _, times in keys]
        is_dated = any(np.isfinite(days_of(own[0])[0]) for own in times if own)
        if unit == "occasion" or not is_dated or any(set(own) >= set(shared[0]) for own in times):
            return shared
        is_yearly = all(type(time) is int for own in times for time in own) and "month" not in words
        if any(map(_are_a_year_apart, times)) and not is_yearly:  # whichever of its days names a year
            return replace(self.timeline, labels=tuple(str(label)[:4] for label in self._years())).choices(unit)
        return replace(self.timeline, labels=tuple(self._years() if is_yearly else self._months(times))).choices(unit)

    def _months(self, keys: Sequence[Sequence[Any]]) -> Sequence[Any]:
        """The labels. For a monthly table, a visit on 30 April after one on 2 April counts as May's."""
        labels = list(self.labels)
        is_by_month = any(len({str(time)[:7] for time in times}) == len(times) for times in keys)
        if not is_by_month or not 25 < self.days_in_step < 35 or not all(len(str(label)) == 10 for label in labels):
            return labels
        months = [str(label)[:7] for label in labels]
        for period, label in enumerate(self.labels):
            day = days_of(label)[0]
            near = {iso(day + shift)[:7] for shift in (-EDGE, EDGE) if np.isfinite(day)} - set(months)
            if near and months.count(months[period]) > 1:
                labels[period] = months[period] = near.pop()
        return labels

    def _years(self) -> Sequence[Any]:
        """The labels. If yearly visits fall near New Year, the few on one side count with the many on the other."""
        if not self.days_in_step > 300 or not any(len(str(label)) > 4 for label in self.labels):
            return self.labels
        since_new_year = _since_new_year(self.labels)
        usual = _usual(since_new_year)
        of_study = _usual(_since_new_year(self.study_days))
        usual = of_study if abs(of_study - usual) < ONE_ROUND else usual
        labels = list(self.labels)
        for period in np.flatnonzero(np.abs(since_new_year - usual) < NEAR):
            year, is_early = int(str(labels[period])[:4]), str(labels[period])[5:7] < "07"
            if is_early and usual < 0:
                labels[period] = f"{year - 1}-12"
            elif not is_early and usual >= 0:
                labels[period] = f"{year + 1}-01"
        return labels

    def winters(self, lead: Any) -> Array:
        """For each moment, moved on by a `lead` in days, the year in which its winter began on 1 May.

        Yearly visits on both sides of that day go with the side that most are on, at all the sites together.
        """
        days = self.moments + lead
        if not self.days_in_step > 300:
            return np.array([int(date[:4]) - (date[5:7] < "05") for date in map(iso, days.round())])
        year, may = DAYS_IN["year"], days_of("2000-05-01")[0] - 0.5
        usual = _time_of_year(days - may)
        if len(self.study_days):
            of_study = _time_of_year(np.array([days_of(day)[0] for day in self.study_days]) + np.mean(lead) - may)
            usual = of_study if abs((of_study - usual + year / 2) % year - year / 2) < ONE_ROUND else usual
        return 2000 + np.round((days - may - usual) / year).astype(int)

    def by_years(self) -> "Calendar":
        """With each period known only by the year of its label, which is how a yearly table is joined."""
        labels = self._years()[: self.timeline.n_periods - self.timeline.closing]
        return replace(self, visits=(np.arange(len(labels)), np.array([str(label)[:4] for label in labels])))


def calendar_of(timeline: Timeline, sampling: Sampling, site: int | None) -> Calendar:
    study = timeline.without_closing() if timeline.closing else timeline
    days: Sequence[Any] = sampling.days
    logged = 0
    if site is not None and sampling.site_days is not None:
        assert timeline.sites and sampling.sites
        logged = sampling.sites.of(timeline.sites.keys.iloc[[site]])[0]
        days = sampling.site_days[logged]
    winters = [first_year_of_winter(str(label)) or (label if sampling.are_winters else None) for label in study.labels]
    if sampling.visits is None and not len(days) and all(year in YEARS for year in winters):
        months = [
            month
            for year in map(int, filter(None, winters))
            for month in (f"{year}-12", f"{year + 1}-01", f"{year + 1}-02")
        ]
        return Calendar(timeline, site or 0, days, (np.arange(study.n_periods).repeat(3), np.array(months, object)))
    if sampling.visits is None and len(days) == study.n_occasions:
        return Calendar(timeline, site or 0, days, (study.period_of, np.array(days, object)))
    if sampling.visits is None:
        return Calendar(timeline, site or 0, days, (np.arange(study.n_periods), np.array(study.labels, object)))
    at_site, period, day = sampling.visits
    first_days = day[np.unique([at_site, period], axis=1, return_index=True)[1]].tolist() if at_site.any() else []
    return Calendar(timeline, site or 0, days, (period[at_site == logged], day[at_site == logged]), first_days)


def _since_new_year(labels: Sequence[Any]) -> Array:
    """The days from the nearest 1 January, or NaN."""
    days = np.array([days_of(label)[0] for label in labels], float)
    nearest = [
        days_of(int(str(label)[:4]) + (str(label)[5:7] >= "07"))[0] if day > 0 else np.nan
        for label, day in zip(labels, days, strict=True)
    ]
    return days - nearest


def _usual(days: Array) -> float:
    known = days[np.isfinite(days)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan


def _time_of_year(days: Array) -> float:
    """Their mean around the circle of the year, in days."""
    turns = np.angle(np.exp(2j * np.pi * days / DAYS_IN["year"]).mean()) / (2 * np.pi)
    return float(turns % 1 * DAYS_IN["year"])


def _are_a_year_apart(times: Sequence[Any]) -> bool:
    days = np.sort([days_of(time)[0] for time in times])
    return len(days) > 1 and len({str(time)[:4] for time in times}) == len(times) and bool(np.diff(days).min() > 360)
