"""The one clock: how time passes at each site, whether or not anyone looks.

An interval between two visits is a whole number of steps, and every process between periods acts once a step. Readers
say only when the visits were. The rules that count the steps are here, and docs/time.md explains them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.data.limits import MAX_STEPS
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
NEARLY_WHOLE = 0.1 + 1e-9  # of a unit of time
SAME_SEASON = 0.75  # months, within which the visits of different years are at one time of year
ROUNDING = 1e-9  # so that the unit of time cannot decide which way a half goes


class StepLength(float):
    """In place of `steps=True`, where a step is as long as in another study."""


@dataclass(frozen=True, eq=False)
class Clock:
    """Each array is `[site, interval]`, with a single row if all the sites keep the same time.

    The steps of all the intervals lie along one axis, and the moments between them along another, which is one longer.
    An interval has as many places on those as any site needs. A site with fewer steps passes over the first places.

    >>> clock = Clock(lengths=np.array([[1.0, 3.0]]), counts=np.array([[1, 3]]), ageing=np.array([[1.0, 3.0]]))
    >>> clock.interval_of_step, clock.moment_of_period, clock.time
    (array([0, 1, 1, 1]), array([0, 1, 4]), array([[0., 1., 2., 3., 4.]]))
    """

    lengths: Array  # in units of time
    counts: Array  # of steps
    ageing: Array  # how much older an animal gets

    @classmethod
    def of(cls, lengths: Array, counts: Array, ageing: Array) -> "Clock":
        parts = np.broadcast_arrays(lengths, counts, ageing)
        are_alike = all(np.allclose(part, part[:1], rtol=1e-12, atol=0) for part in parts)
        return cls(*(part[:1] if are_alike else part for part in parts))

    @property
    def is_shared(self) -> bool:
        return len(self.lengths) == 1

    def agrees_with(self, other: "Clock") -> bool:
        return np.array_equal(self.lengths, other.lengths) and np.array_equal(self.counts, other.counts)

    def rows(self, site: Array) -> Array:
        """The row of each site. It is a single row for all, if they share it."""
        return np.zeros(1, int) if self.is_shared else site

    @cached_property
    def most_steps(self) -> Array:
        """`[interval]`: the most steps that any site takes."""
        return self.counts.max(axis=0)

    @property
    def has_long_intervals(self) -> bool:
        """Whether any interval has more than one step."""
        return bool((self.most_steps > 1).any())

    @property
    def step_lengths(self) -> Array:
        return self.lengths / self.counts

    @property
    def has_unequal_steps(self) -> bool:
        return bool(self.lengths.size) and not np.allclose(
            self.step_lengths, self.step_lengths.flat[0], rtol=1e-12, atol=0
        )

    @cached_property
    def moment_of_period(self) -> Array:
        return np.append(0, self.most_steps.cumsum())

    @cached_property
    def interval_of_step(self) -> Array:
        if self.moment_of_period[-1] > MAX_STEPS:
            raise DataError(
                f"The intervals have {self.moment_of_period[-1]:,} steps, and a rate can change in at most "
                f"{MAX_STEPS:,}. Check the times, or read the data with steps=False (--no-steps)."
            )
        return np.repeat(np.arange(len(self.most_steps)), self.most_steps)

    @cached_property
    def steps_before(self) -> Array:
        """`[site, step]`: how many steps of its interval came before. It is negative where the site passes over it."""
        interval = self.interval_of_step
        return np.arange(len(interval)) - self.moment_of_period[interval + 1] + self.counts[:, interval]

    @property
    def length_of_steps(self) -> Array:
        """`[site, step]`. It is 0 where the site passes over the step."""
        return self.step_lengths[:, self.interval_of_step] * (self.steps_before >= 0)

    def period_of_moment(self, *, on_arrival: bool) -> Array:
        """The period that labels the step out of each moment, or with `on_arrival` the step into it."""
        if on_arrival:
            return np.append(0, self.interval_of_step + 1)
        return np.append(self.interval_of_step, len(self.most_steps))

    @property
    def time_at_periods(self) -> Array:
        """`[site, period]`: the time since the first."""
        return _since_the_start(self.lengths)

    def time_of_step(self, number: int) -> Array:
        """`[site]`: the time after so many of each site's own steps, or after all."""
        taken = _since_the_start(self.counts)
        return np.array([np.interp(number, *own) for own in zip(taken, self.time_at_periods, strict=True)])

    @property
    def age_at_periods(self) -> Array:
        """`[site, period]`: how much older an animal is than in the first."""
        return _since_the_start(self.ageing)

    @cached_property
    def time(self) -> Array:
        """`[site, moment]`."""
        return self.between(self.time_at_periods)

    @cached_property
    def age(self) -> Array:
        """`[site, moment]`."""
        return self.between(self.age_at_periods)

    def between(self, at_periods: Array) -> Array:
        """From `[site, period]` to `[site, moment]`, for a value that changes evenly within each interval."""
        interval = self.interval_of_step
        per_step = (np.diff(at_periods) / self.counts)[:, interval]
        return np.column_stack([at_periods[:, interval] + self.steps_before.clip(0) * per_step, at_periods[:, -1]])


def _since_the_start(by_interval: Array) -> Array:
    return np.pad(by_interval.cumsum(axis=1), ((0, 0), (1, 0)))


def _rounded(values: Array) -> Array:
    """To the nearest whole number, with halves rounded up."""
    return np.floor(values + 0.5 + ROUNDING).clip(max=2**40).astype(int)


def suited_unit(days: float) -> str:
    """The unit of time for visits that are usually so many days apart."""
    return "year" if days > 300 else "month" if days > 20 else "week" if days > 5 else "day"


def steps_of_typed_intervals(lengths: Array) -> Array:
    """`[site, interval]`. If the study's shortest is 1, a site's whole numbers are that many steps.

    Any other intervals are one step each, as in MARK.

    >>> steps_of_typed_intervals(np.array([[1.02, 2.95, 1], [1, 2.5, 1]])).tolist()
    [[1, 3, 1], [1, 1, 1]]
    """
    whole = _rounded(lengths)
    are_whole = (np.abs(lengths - whole) <= NEARLY_WHOLE).all(axis=1, keepdims=True)
    shortest_is_one = lengths.size > 0 and abs(lengths.min() - 1) <= NEARLY_WHOLE
    return np.where(are_whole & shortest_is_one, whole, 1)


def usual_step(gaps: Array) -> float:
    """The length of a step, from the gaps between the visits to all the sites.

    >>> usual_step(np.array([365, 365, 365, 10])), usual_step(np.array([411, 318, 1125, 371])).__round__()
    (365.0, 371)
    """
    is_short = gaps < np.median(gaps) / 4 * (1 - ROUNDING)
    gaps = gaps[~is_short] if is_short.sum() < len(gaps) / 3 else gaps
    lower_quartile = np.quantile(gaps, 0.25, method="lower")
    first_guess = gaps[gaps < 1.5 * lower_quartile * (1 - ROUNDING)].mean()
    return float(gaps.sum() / _rounded(gaps / first_guess).clip(1).sum())


def steps_between_visits(lengths: Array, visited: Array, step: float | None = None) -> Array:
    """`[site, interval]`: the whole number of steps nearest to the time from each visit to the next, and at least 1.

    Args:
        lengths: `[site, interval]`.
        visited: `[site, period]`. The steps between two visits are shared among the intervals that lie between them.
        step: Its length, if that is not to be found from the visits.

    >>> steps_between_visits(np.array([[411.0, 318, 1125, 371]]), np.ones((1, 5), bool)).tolist()
    [[1, 1, 3, 1]]
    """
    if not lengths.size:
        return np.ones(lengths.shape, int)
    times = _since_the_start(lengths)
    if step is None:
        gaps = np.concatenate([np.diff(own[were_there]) for own, were_there in zip(times, visited, strict=True)])
        step = usual_step(gaps if len(gaps) else lengths.ravel())
    last_visit = np.maximum.accumulate(np.where(visited, times, 0.0), axis=1)[:, :-1]
    return (_rounded((times[:, 1:] - last_visit) / step) - _rounded((times[:, :-1] - last_visit) / step)).clip(1)


def in_even_steps(lengths: Array, counts: Array, visited: Array) -> Array:
    """`[site, interval]`, with the steps from each of a site's visits to its next made equally long.

    So a period that a site missed lies where it would for that site alone, unless that is far from the other sites'.
    """
    counts = np.broadcast_to(counts, lengths.shape)
    stretch = (visited[:, :-1].cumsum(axis=1) + lengths.size * np.arange(len(lengths))[:, None]).ravel()
    stretch = np.unique(stretch, return_inverse=True)[1]
    step = (np.bincount(stretch, lengths.ravel()) / np.bincount(stretch, counts.ravel()))[stretch].reshape(
        lengths.shape
    )
    is_far = (
        np.bincount(stretch, (np.abs(counts * step - lengths) > step / 4).ravel())[stretch].reshape(lengths.shape) > 0
    )
    lies_between = (
        np.logical_or.accumulate(visited, axis=1)[:, :-1]
        & np.logical_or.accumulate(visited[:, ::-1], axis=1)[:, -2::-1]
    )
    is_whole = visited[:, :-1] & visited[:, 1:]
    return np.where(lies_between & ~is_whole & ~is_far, counts * step, lengths)


def steps_of_whole_units(units: Sequence[float]) -> Array | None:
    """For periods that are years, months or weeks, so many apart. None unless some follow one another."""
    whole = _rounded(np.array(units, float))
    return whole.clip(1) if (whole == 1).any() else None


def whole_ageing(lengths: Array, counts: Array, unit: str) -> Array:
    """`[site, interval]`. Where the steps are about a year, a month or a week, animals age by whole ones.

    So 363 days make a yearling. It is not done where ages would drift from the truth by half a step, as they would if
    many visits 28 days apart were taken for months. An extra visit between two others counts as it is.

    >>> whole_ageing(np.array([[363.0, 1100.0]]), np.array([[1, 3]]), "day").tolist()
    [[365.25, 1095.75]]
    """
    if not unit or not lengths.size:
        return lengths
    step = np.median(lengths / counts)
    year, month, week = (DAYS_IN[name] / DAYS_IN[unit] for name in ("year", "month", "week"))

    def by_season(of_sites: Array) -> Array:
        sites = zip(of_sites, np.broadcast_to(counts, lengths.shape), strict=True)
        return np.array([_at_the_same_seasons(*site, year) for site in sites])

    for whole in (year * max(round(step / year), 1), month, week):
        ageing = counts * whole
        stays_close = np.ptp(_since_the_start(ageing - lengths), axis=1, keepdims=True) < min(whole, year) / 2
        if abs(step / whole - 1) < 0.25:
            others = lengths if stays_close.all() else np.array([_whole_where_near(own, whole) for own in lengths])
            if whole >= year:
                others = by_season(others)
            return np.where(stays_close, ageing, others)
    if step < month:
        return lengths
    return by_season(np.array([_whole_where_near(own, year) for own in lengths]) if step > year / 4 else lengths)


def _at_the_same_seasons(lengths: Array, counts: Array, year: float) -> Array:
    """If the visits recur at a few times of each year, each counts as at its usual time. So a birthday is whole.

    >>> _at_the_same_seasons(np.array([183.0, 182, 183, 182]) / DAYS_IN["month"], np.ones(4), 12).tolist()
    [6.0, 6.0, 6.0, 6.0]
    """
    months = np.append(0.0, lengths.cumsum()) * 12 / year
    in_year = np.sort(months % 12)
    gaps = np.diff(in_year, append=in_year[0] + 12)
    cut = in_year[gaps.argmax()] + gaps.max() / 2  # a time of year without a visit
    years, since_cut = np.divmod(months - cut, 12)
    ordered = np.sort(since_cut)
    season = np.searchsorted(ordered[1:][np.diff(ordered) > SAME_SEASON], since_cut, "right")
    usual = (np.bincount(season, since_cut) / np.bincount(season))[season]
    recurs = (np.bincount(season)[season] > 1).mean() > 0.5
    if not recurs or np.abs(since_cut - usual).max() > SAME_SEASON:
        return lengths
    usual -= usual[0]
    step = 12 / max(round(12 * counts.sum() / months[-1]), 1)
    for apart in (step, 12 / (season.max() + 1)):  # so that the steps through a gap fall at those seasons too
        even = (usual / apart).round() * apart
        if np.abs(usual - even).max() < max(SAME_SEASON, apart / 4 * (counts.max() > 1)):
            usual = even
            break
    usual = usual.round() if np.abs(usual - usual.round()).max() < NEARLY_WHOLE else usual.round(3)
    ageing = np.diff(12 * years + usual) * year / 12
    return ageing if (ageing > 0).all() else lengths


def _whole_where_near(lengths: Array, whole: float) -> Array:
    """If most visits are near one time of the year, month or week, they count as at that time. The others stay.

    >>> _whole_where_near(np.array([365.0, 365, 130, 236, 365]), 365.25).tolist()
    [365.25, 365.25, 129.5, 235.75, 365.25]
    """
    time = np.append(0.0, lengths.cumsum()) / whole
    off = (time[:, None] - time + 0.5) % 1 - 0.5
    time -= time[np.abs(off).sum(axis=0).argmin()]
    nearest = time.round()
    distance = np.abs(time - nearest)
    is_best = distance <= np.where(nearest[:, None] == nearest, distance, np.inf).min(axis=1)
    is_near = is_best & (distance < 0.25)
    ageing = np.diff(np.where(is_near, nearest, time)) * whole
    return (
        ageing.round(9) if is_near.mean() >= 0.6 and distance[is_near].mean() < 0.1 and (ageing > 0).all() else lengths
    )
