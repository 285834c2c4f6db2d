"""What a data set holds, and the counts that follow from it.

This is the interface that the rest of rdfit uses: `contents(data)`. Users see only the classes that wrap it.
"""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.covariates import factorise
from rdfit.data.histories import (
    CAUGHT,
    FOUND_DEAD,
    MISSED,
    UNSAMPLED,
    captured,
    loss_rates,
    resighted,
    to_strings,
    without_sightings,
)
from rdfit.data.marray import MArray
from rdfit.data.origin import Origin
from rdfit.data.states import StateKey
from rdfit.data.timeline import Timeline
from rdfit.data.tracking import Tracking
from rdfit.data.trapping import Trapping
from rdfit.support.arrays import Array, distinct, frozen, last_true, tidy
from rdfit.support.errors import DataError, listing

Value = TypeVar("Value")
Kind = TypeVar("Kind", bound="Contents", covariant=True)
MOST_NOTES = 6  # that `print` shows
PATTERN_COLUMNS = ["last", "period", "pattern", "count"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """What whole histories and their summary have in common. It never changes, so what is worked out is kept."""

    timeline: Timeline
    source: str = ""
    recipe: str = ""  # the Python that gives these data, if it is known
    notes: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    coding: str = fates.CAPTURES
    key: StateKey | None = None  # if captures record a state
    had_states: bool = False
    filled: Mapping[str, str] = field(default_factory=dict)  # by column, a sentence on what was filled in

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_kept"}

    def memo(self, key: Hashable, make: Callable[[], Value]) -> Value:
        kept = self.__dict__.setdefault("_kept", {})
        if key not in kept:
            kept[key] = make()
        return kept[key]

    def main_notes(self) -> list[str]:
        """The few that bear on the counts, and a line for the rest."""
        return list(self.notes)

    @property
    def complete_groups(self) -> tuple[str, ...]:
        """Those that every animal has, and so the strata. Counts and tests pool the levels of any other."""
        return self.groups

    def all_groups(self) -> tuple[pd.DataFrame, Array]:
        """Each stratum at every level of any group that has gaps; and which stratum it is."""
        strata = self.strata()[0]
        return strata, np.arange(len(strata))

    def recipe_then(self, step: str) -> str:
        return self.recipe and f"{self.recipe}.{step}"

    @property
    def occasions(self) -> Timeline:
        """The timeline as users count it. Live-dead pairs are held with one more occasion, which closes the study."""
        if self.coding not in fates.PAIRED:
            return self.timeline
        return self.memo("occasions", self.timeline.without_closing)

    @property
    def n_animals(self) -> Any:
        return tidy(self.counts().unmarked.sum())

    @property
    def n_captures(self) -> Any:
        return tidy(self.by_occasion().sum())

    @property
    def partial_tracking(self) -> Tracking | None:
        """The times at risk, if any was part of an interval, or any death lies in a window of several."""
        return None

    def counts(self) -> MArray:
        raise NotImplementedError

    def strata(self) -> tuple[pd.DataFrame, list[MArray]]:
        """The groups, and the counts of each."""
        return pd.DataFrame(index=[0]), [self.counts()]

    def site_of_groups(self) -> Array:
        """Each group's row among the timeline's sites."""
        sites, groups = self.timeline.sites, self.strata()[0]
        return self.memo("sites", lambda: sites.of(groups) if sites else np.zeros(len(groups), int))

    def group_intervals(self) -> Array:
        """`[group, interval]`."""
        sites = self.timeline.sites
        return (sites.intervals if sites else np.array([self.timeline.intervals]))[self.site_of_groups()]

    def time_to_next(self, at_end: float = 1.0) -> Array:
        """`[group, period]`, with a stand-in for the last period, which no interval follows."""
        return np.pad(self.group_intervals(), ((0, 0), (0, 1)), constant_values=at_end)

    def by_occasion(self) -> Array:
        """The captures on each occasion."""
        raise NotImplementedError

    def patterns(self) -> pd.DataFrame:
        """Counts by `last` period seen (0 for none), `period` caught and `pattern` within it (None if unknown)."""
        raise NotImplementedError

    def loss_rates(self) -> Array:
        """`[group, occasion]`: the share of the catch that was not released."""
        raise NotImplementedError

    def removed_shares(self) -> Array:
        """`[group, period]`: the share of the animals caught in a period that was not released from it."""
        return self.collapsed().loss_rates()

    def fingerprint(self) -> str:
        """Equal for data whose likelihoods can be compared."""
        raise NotImplementedError

    def collapsed(self) -> Self:
        """One occasion for each primary period."""
        raise NotImplementedError

    def without_states(self) -> Self:
        return self

    def live(self) -> Self:
        """The live captures alone."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories(Contents):
    """A row for each history."""

    codes: Array  # [row, occasion]
    freq: Array
    covariates: pd.DataFrame
    initial_age: Array
    origin: Origin
    measured: Mapping[str, Array] = field(default_factory=dict)  # by column, [row, period] with NaN where it was not
    trapping: Trapping | None = None
    tracking: Tracking | None = None  # if the times at risk are known more exactly than the histories show
    discarded: Array | None = None  # each row's captures that an edit has left out or merged

    def with_codes(self, codes: Array, **others: Any) -> Self:
        """With fewer occasions."""
        n_before, n_after = (captured(each).sum(axis=1) for each in (self.codes, codes))
        discarded = n_before - n_after + (0 if self.discarded is None else self.discarded)
        return replace(self, codes=frozen(codes), discarded=discarded, **others)

    def take(self, rows: Array) -> Self:
        origin = self.origin
        assert origin.rows is not None
        return replace(
            self,
            codes=frozen(self.codes[rows]),
            freq=frozen(self.freq[rows]),
            covariates=self.covariates.iloc[rows].reset_index(drop=True),
            initial_age=self.initial_age[rows],
            measured={name: values[rows] for name, values in self.measured.items()},
            trapping=self.trapping and self.trapping.of_rows(rows, len(self.freq)),
            tracking=self.tracking and self.tracking.of_rows(rows),
            discarded=None if self.discarded is None else self.discarded[rows],
            origin=replace(origin, rows=origin.rows[rows], ids=None if origin.ids is None else origin.ids[rows]),
        )

    def main_notes(self) -> list[str]:
        of_columns = [name for name, fault in self.origin.faults.items() if fault in self.notes]
        asides = self.origin.asides | set(self.origin.faults.values())
        main = [note for note in self.notes if note not in asides]
        if n_others := len(self.notes) - len(main[:MOST_NOTES]):
            about = f", some on the columns {listing(of_columns, 5)}" * bool(of_columns)
            return [*main[:MOST_NOTES], f"{n_others} more in data.notes and describe(){about}."]
        return main

    def known_alive(self) -> Array:
        """`[group, period]`: the animals that were caught then, or both earlier and later."""
        first, group = self.stratum()
        alive = np.logical_or.reduceat(captured(self.codes), self.timeline.starts, 1)
        is_found_later = np.pad(self.codes[:, 1:] == FOUND_DEAD, ((0, 0), (0, 1))) | np.roll(
            resighted(self.codes), -1, 1
        )
        is_yet_to_be_seen = alive | is_found_later if self.coding in fates.PAIRED else alive
        alive = np.logical_or.accumulate(alive, 1) & np.logical_or.accumulate(is_yet_to_be_seen[:, ::-1], 1)[:, ::-1]
        by_group = [np.abs(self.freq[group == g]) @ alive[group == g] for g in range(len(first))]
        return np.array(by_group)[:, : self.occasions.n_periods]

    def caught(self) -> Array:
        """`[row, period]`: caught at least once."""
        return self.memo("caught", lambda: np.logical_or.reduceat(captured(self.codes), self.timeline.starts, 1))

    def site_of_rows(self) -> Array:
        return self.site_of_groups()[self.stratum()[1]]

    def ages_in(self, period: Array) -> Array:
        """Each row's age in a period of its own."""
        clock = self.timeline.clock
        site = clock.rows(self.site_of_rows())
        marked = self.caught().argmax(axis=1)
        return self.initial_age + clock.age_at_periods[site, period] - clock.age_at_periods[site, marked]

    @property
    def partial_tracking(self) -> Tracking | None:
        return None if self.tracking is None or self.tracking.is_by_whole_intervals else self.tracking

    def exposure(self) -> Array | None:
        """As `Tracking.exposure`, unless every animal was at risk for whole intervals, one at a time."""
        tracking = self.partial_tracking
        if tracking is None:
            return None
        return self.memo("exposure", lambda: tracking.exposure(len(self.freq), self.timeline.n_periods - 1))

    def has_gaps(self) -> bool:
        """Whether any animal has an occasion without an event, other than the closing one."""
        held = self.codes[:, :-1] if self.timeline.closing else self.codes
        return self.memo("gaps", lambda: bool((without_sightings(held) >= UNSAMPLED).any()))

    def has_shared_gaps(self) -> bool:
        """Whether the only occasions without an event are those on which an animal's whole group was not sampled."""

        def compare() -> bool:
            first, group = self.stratum()
            return np.array_equal(self.codes >= UNSAMPLED, (self.codes[first] == UNSAMPLED)[group])

        return self.memo("shared gaps", compare)

    def by_site(self, work: Callable[[Array, Array], Array]) -> Array:
        """`[row, occasion]`, from work on the codes and counts of each site's animals."""
        site = self.site_of_rows()
        found = np.empty_like(self.codes)
        for own in np.unique(site):
            found[site == own] = work(self.codes[site == own], self.freq[site == own])
        return found

    def searched(self) -> Array:
        """`[group, occasion]`: whether anyone looked for the group's living animals."""
        first, group = self.stratum()
        if not self.has_gaps() and not self.timeline.closing:
            return np.ones((len(first), self.timeline.n_occasions), bool)
        return self.memo("searched", lambda: ~fates.without_search(self.codes, group))

    def unsearched(self) -> Array:
        """`[row, occasion]`."""
        return ~self.searched()[self.stratum()[1]]

    def sampled(self) -> Array:
        """`[group, period]`."""
        return np.logical_or.reduceat(self.searched(), self.timeline.starts, axis=1)

    def pairs(self) -> Array:
        """Live-dead data as they are written."""
        return fates.to_pairs(self.codes, self.unsearched())

    def factor(self, name: str) -> tuple[Array, Array]:
        """A covariate as the position of each row's level, and the levels."""
        return self.memo(("factor", name), lambda: factorise(self.covariates[name]))

    def lacks(self, name: str) -> bool:
        """Whether some animals have no value in a column."""
        return name in self.covariates and self.memo(("lacks", name), lambda: bool(self.covariates[name].isna().any()))

    @property
    def complete_groups(self) -> tuple[str, ...]:
        return tuple(name for name in self.groups if not self.lacks(name))

    def all_groups(self) -> tuple[pd.DataFrame, Array]:
        if self.complete_groups == self.groups:
            return super().all_groups()
        codes, stratum, _ = self._crossed_groups()
        return pd.DataFrame({name: self.factor(name)[1][codes[name]] for name in self.groups}), stratum

    def among_all_groups(self, rows: Array, levels: Mapping[str, Array]) -> Array:
        """The place in `all_groups` of some rows, given the position of their `levels` in each group that has gaps."""
        incomplete = [levels[name].astype(int) for name in self.groups if self.lacks(name)]
        return self._crossed_groups()[2][self.stratum()[1][rows], *incomplete]

    def _crossed_groups(self) -> tuple[dict[str, Array], Array, Array]:
        """Each one's levels and its stratum; and its place, as `[stratum, level of each group that has gaps]`."""
        first = self.stratum()[0]
        incomplete = list(filter(self.lacks, self.groups))
        shape = len(first), *(len(self.factor(name)[1]) for name in incomplete)
        stratum, *levels = np.indices(shape).reshape(len(shape), -1)
        codes = {name: self.factor(name)[0][first][stratum] for name in self.groups}
        codes |= dict(zip(incomplete, levels, strict=True))
        order, place = distinct([0 * stratum, *codes.values()])
        return {name: own[order] for name, own in codes.items()}, stratum[order], place.reshape(shape)

    def stratum(self) -> tuple[Array, Array]:
        """The first row of each group, and the group of each row."""
        columns = [self.factor(name)[0] for name in self.complete_groups]
        return self.memo("stratum", lambda: distinct(columns or [np.zeros(len(self.freq), int)]))

    def strata(self) -> tuple[pd.DataFrame, list[MArray]]:
        def count() -> tuple[pd.DataFrame, list[MArray]]:
            first, group = self.stratum()
            labels = {name: self.factor(name)[1][self.factor(name)[0][first]] for name in self.complete_groups}
            counts = [MArray.of(self.caught()[group == g], self.freq[group == g]) for g in range(len(first))]
            return pd.DataFrame(labels, index=range(len(first))), counts

        return self.memo("strata", count)

    def counts(self) -> MArray:
        return self.memo("counts", lambda: MArray.of(self.caught(), self.freq))

    def by_occasion(self) -> Array:
        return self.memo("by occasion", lambda: np.array([np.abs(self.freq) @ captured(c) for c in self.codes.T]))

    def loss_rates(self) -> Array:
        first, group = self.stratum()
        return self.memo("loss rates", lambda: loss_rates(self.codes, self.freq, group, len(first)))

    def patterns(self) -> pd.DataFrame:
        caught = self.caught()
        parts: list[tuple[Any, ...]] = []
        previous, final = np.zeros(len(caught), int), last_true(caught)
        for period in range(self.occasions.n_periods):
            rows = np.flatnonzero(caught[:, period])
            codes = without_sightings(self.without_states().codes[rows, self.timeline.occasions(period)])
            after = np.arange(codes.shape[1]) > last_true(codes == CAUGHT)[:, None]
            codes[after & ((self.freq[rows] < 0) & (final[rows] == period))[:, None]] = UNSAMPLED
            first, group = distinct([previous[rows], *codes.T])
            lasts, counts = previous[rows][first], np.bincount(group, np.abs(self.freq[rows]))
            parts += zip(lasts, [period + 1] * len(first), to_strings(codes[first]), counts, strict=True)
            previous[rows] = period + 1
        return pd.DataFrame(parts, columns=PATTERN_COLUMNS)

    def fingerprint(self) -> str:
        def digest() -> str:
            first, group = distinct([*self.codes.T, self.freq < 0])
            exposure = self.exposure()
            at_risk = b"" if exposure is None else ((self.freq @ exposure).round(6) + 0.0).tobytes()
            counts = np.bincount(group, self.freq).round(9)
            codes = self.codes[first]
            has_more_events = self.key or self.coding == fates.RESIGHT or (codes == FOUND_DEAD).any()
            codes = codes if has_more_events else codes.clip(max=2)  # as checkpoints have it
            return hashlib.sha256(codes.tobytes() + counts.tobytes() + at_risk).hexdigest()

        return self.memo("fingerprint", digest)

    def collapsed(self) -> Self:
        def collapse() -> Any:
            sampled = np.logical_or.reduceat(self.codes != UNSAMPLED, self.timeline.starts, axis=1)
            events = np.maximum.reduceat(self.codes * captured(self.codes), self.timeline.starts, axis=1)
            codes = np.where(events > 0, events, np.where(sampled, MISSED, UNSAMPLED)).astype(np.int8)
            recipe = self.recipe_then("collapse()")
            return self.with_codes(codes, timeline=self.timeline.collapsed(), recipe=recipe, trapping=None)

        return self.memo("collapsed", collapse) if max(self.timeline.secondary) > 1 else self

    def without_states(self) -> Self:
        def captures() -> Any:
            codes = frozen(np.where(captured(self.codes), np.int8(CAUGHT), self.codes))
            return replace(self, codes=codes, key=None, had_states=True)

        return self.memo("without states", captures) if self.key else self

    def live(self) -> Self:
        def captures() -> Any:
            codes = frozen(self.pairs()[:, ::2].copy())
            return replace(self, codes=codes, timeline=self.occasions, coding=fates.CAPTURES, tracking=None)

        return self.memo("live", captures) if self.coding in fates.PAIRED else self


@dataclass(frozen=True, eq=False, kw_only=True)
class Tallies(Contents):
    """The sufficient statistics of a robust design."""

    released: tuple[float, ...]
    cells: tuple[tuple[int, int, str | None, float], ...]  # the rows of `patterns`
    frequencies: Mapping[tuple[int, int], Sequence[float]] | None = None  # if published beside the summary

    @property
    def n_captures(self) -> Any:
        """An animal without a pattern counts once."""
        return tidy(self.by_occasion().sum() + sum(count for *_, pattern, count in self.cells if pattern is None))

    def counts(self) -> MArray:
        counts = np.zeros((self.timeline.n_periods + 1, self.timeline.n_periods))
        for last, period, _, count in self.cells:
            counts[last, period - 1] += count
        return MArray(counts[0], np.array([*self.released, counts[:, -1].sum()]), counts[1:])

    def by_occasion(self) -> Array:
        counts = np.zeros(self.timeline.n_occasions)
        for _, period, pattern, count in self.cells:
            if pattern is not None:
                counts[self.timeline.occasions(period - 1)] += count * np.array(list(pattern), int)
        return counts

    def loss_rates(self) -> Array:
        """Losses are known by period only, so they fall evenly on the period's captures."""
        period = self.timeline.period_of
        return (self.counts().lost / np.maximum(np.bincount(period, self.by_occasion()), 1))[None, period]

    def patterns(self) -> pd.DataFrame:
        return pd.DataFrame(self.cells, columns=PATTERN_COLUMNS)

    def fingerprint(self) -> str:
        return hashlib.sha256(repr((self.released, sorted(self.cells, key=repr))).encode()).hexdigest()

    def collapsed(self) -> Self:
        totals = self.patterns().groupby(["last", "period"])["count"].sum()
        cells = tuple((int(last), int(period), "1", float(n)) for (last, period), n in totals.items())
        return replace(self, cells=cells, timeline=self.timeline.collapsed(), recipe=self.recipe_then("collapse()"))


def require_trapping(held: Contents, what: str) -> Trapping:
    if not isinstance(held, Histories) or held.trapping is None:
        raise DataError(
            f"{what} needs to know where the captures were. Read a long table with trap= and traps= (--trap, --traps), "
            "and do not pool, drop or collapse its occasions."
        )
    return held.trapping


class Holder(Protocol[Kind]):
    @property
    def _contents(self) -> Kind: ...


def contents(data: Holder[Kind]) -> Kind:
    """`Histories` for `Encounters`, and `Tallies` for a `RobustSummary`."""
    return data._contents
