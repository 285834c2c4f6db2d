"""Whole capture histories."""

import copy
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rdfit.data import editing, fates
from rdfit.data import states as stated
from rdfit.data.base import CaptureData
from rdfit.data.covariates import factorise, initial_ages, session_columns, tidy_columns
from rdfit.data.histories import (
    CAUGHT,
    FOUND_DEAD,
    MISSED,
    PLAIN,
    UNSAMPLED,
    as_texts,
    captured,
    from_matrix,
    from_strings,
    loss_rates,
    to_strings,
)
from rdfit.data.marray import MArray
from rdfit.data.origin import Origin
from rdfit.data.recipes import call, literal
from rdfit.data.timeline import CLOCK_NAMES, Timeline, as_table, make_paired_timeline, make_timeline
from rdfit.support.arrays import Array, distinct, frozen, last_true
from rdfit.support.errors import DataError, RdfitWarning, listing, require_count, unknown
from rdfit.support.text import Summary


class Encounters(CaptureData):
    """The capture history of every animal.

    Args:
        histories: Strings of `0`, `1` and `.` (not sampled), or a 0/1 matrix.
        freq: Animals with each history. Negative means not released after the last capture.
        covariates: A table with a row for each history. Columns `mass1, mass2, ...` make `mass` vary in time.
        groups: The column, or columns, whose levels are strata.
        secondary: The number of occasions in each primary period.
        intervals: Times between primary periods, or MARK's list with 0 inside a period.
        period_labels: Years, dates or names for the periods.
        period_covariates: A table with a row for each period.
        occasion_covariates: A table with a row for each occasion.
        interval_covariates: A table with a row for each interval between periods, for survival and movement.
        initial_age: Age at first capture: a number, a list, a column's name, or a dictionary by group.
        coding: `"live-dead"` for MARK's LD pairs, with an interval for each. `"nest"` for a character a day: `1`
            active, `0` found to have failed, `.` not visited.
        states: The codes that stand for states in the histories: `"123"`, a list, or a mapping from code to label.
            Capital letters among zeros need no declaring.
        unknown: The code for a capture whose state is not known.
        state_conflict: If an animal is in two states within a primary period: keep the `"first"` or the `"last"`, or
            take it as `"unknown"`. By default that is an error.
    """

    def __init__(
        self,
        histories: Any,
        *,
        freq: Any = None,
        covariates: Any = None,
        groups: str | Sequence[str] | None = None,
        secondary: Any = None,
        intervals: Any = None,
        period_labels: Any = None,
        period_covariates: Any = None,
        occasion_covariates: Any = None,
        interval_covariates: Any = None,
        initial_age: Any = None,
        coding: str = fates.CAPTURES,
        states: Any = None,
        unknown: Any = None,
        state_conflict: str | None = None,
        _origin: Origin | None = None,
    ) -> None:
        origin = _origin or Origin()
        texts = as_texts(histories)
        self._key = stated.state_key(states, unknown, texts)
        if texts is None and self._key is None:
            self._codes = frozen(from_matrix(histories, origin.where))
        else:
            self._codes = frozen(from_strings(texts or stated.digit_strings(histories), origin.where, self._letters))
        n_rows = len(self._codes)
        self._origin = origin if origin.rows is not None else replace(origin, rows=np.arange(1, n_rows + 1))
        self._source, self._notes = origin.source, origin.notes
        self._freq = frozen(self._checked_freq(freq))
        self._set_coding(coding, secondary, intervals, period_labels, period_covariates, occasion_covariates)
        self._timeline = self._timeline.with_interval_covariates(interval_covariates)
        self._check_states(declared=states is not None, how=state_conflict)
        self._covariates = tidy_columns(as_table("covariates", covariates, n_rows, "history"))
        self._groups = (groups,) if isinstance(groups, str) else tuple(() if groups is None else groups)
        self._initial_age = initial_ages(initial_age, self._covariates, self._groups)
        self._drop_empty_rows()
        self._check_columns()

    def _set_coding(self, coding: str, secondary: Any, *timing: Any) -> None:
        if coding not in fates.CODINGS:
            raise DataError(unknown("coding", coding, fates.CODINGS))
        if self._key and coding != fates.CAPTURES:
            raise DataError(f"States cannot be combined with {fates.KINDS[coding]}.")
        self._coding = coding
        if coding == fates.LIVE_DEAD:
            self._codes = frozen(fates.from_pairs(self._codes, self._freq, self._origin.where))
            self._timeline = make_paired_timeline(self._codes.shape[1] - 1, secondary, *timing)
            return
        if coding == fates.NEST:
            self._codes = frozen(fates.checked_nests(self._codes, self._freq, self._origin.where))
        self._timeline = make_timeline(self._codes.shape[1], secondary, *timing)
        if coding == fates.NEST and (max(self.secondary) > 1 or set(self.intervals) != {1.0}):
            raise DataError("Nests are followed day by day, so secondary and intervals do not apply.")

    def _check_states(self, declared: bool, how: str | None) -> None:
        stated.check_resolution(how)
        if self._key is None:
            if how is not None:
                raise DataError("state_conflict= applies only to histories with states.")
            return
        codes, notes = stated.one_state_a_period(self._codes, self._timeline, how, self._origin.where)
        self._codes = frozen(codes)
        if (codes == CAUGHT).any():
            self._key = replace(self._key, unknown=self._key.spare())
        if said := stated.about_codes(codes, self._freq, self._key, declared):
            notes.append(f"{self._source}: the {said}" if self._source else f"The {said}")
        for note in notes:
            self._add_note(note)

    def _add_note(self, note: str) -> None:
        self._notes += (note,)
        if not self._source:  # a reader reports all its notes at once
            warnings.warn(note, RdfitWarning, stacklevel=4)

    @property
    def _letters(self) -> dict[str, int]:
        return self._key.letters if self._key else PLAIN

    def _without_states(self) -> Self:
        def captures() -> Any:
            codes = frozen(np.where(captured(self._codes), np.int8(CAUGHT), self._codes))
            return self._with(codes=codes, key=None, had_states=True)

        return self._memo("without states", captures) if self._key else self

    def _checked_freq(self, freq: Any) -> Array:
        try:
            counts = np.ones(len(self._codes)) if freq is None else np.array(freq, float)
        except (TypeError, ValueError) as error:
            raise DataError("freq must be numbers: how many animals have each history.") from error
        if counts.shape != (len(self._codes),):
            raise DataError(f"freq has {counts.size} values for {len(self._codes)} histories. Give one for each.")
        if len(bad := np.flatnonzero(~np.isfinite(counts))):
            raise DataError(f"{self._origin.where(bad.tolist())}: freq is missing. Give the number of animals.")
        return counts

    def _drop_empty_rows(self) -> None:
        never = ~captured(self._codes).any(axis=1)
        keep = ~never & (self._freq != 0)
        if not keep.any():
            raise DataError(f"{self._source or 'The data'}: no animal was ever caught.")
        if len(rows := np.flatnonzero(never & (self._freq != 0))):
            self._add_note(f"{self._origin.where(rows.tolist())}: never caught (all zeros), so left out.")
        if not keep.all():
            self.__dict__.update(self._take(keep).__dict__)

    def _check_columns(self) -> None:
        timed = [*self._timeline.period_covariates, *self._timeline.occasion_covariates]
        if shared := [name for name in timed if name in self._covariates]:
            raise DataError(f"{shared[0]!r} names both an animal's covariate and one of time. Rename one.")
        for name in self._groups:
            if name not in self._covariates:
                raise DataError(unknown("column for groups", name, self._covariates.columns))
            if name in CLOCK_NAMES:
                raise DataError(f"A group cannot be called {name!r}, which names the periods. Rename the column.")
            if name in self._origin.faults:
                raise DataError(self._origin.faults[name])
            if len(blank := np.flatnonzero(self._covariates[name].isna())):
                where = self._origin.where(blank.tolist())
                raise DataError(f"{where}: the group {name!r} is missing. Fill it in, or add a level 'unknown'.")

    def _with(self, **parts: Any) -> "Encounters":
        other = copy.copy(self)
        other.__dict__.update({f"_{name}": value for name, value in parts.items()})
        return other

    def _take(self, rows: Array) -> "Encounters":
        origin = self._origin
        assert origin.rows is not None
        return self._with(
            codes=frozen(self._codes[rows]),
            freq=frozen(self._freq[rows]),
            covariates=self._covariates.iloc[rows].reset_index(drop=True),
            initial_age=self._initial_age[rows],
            origin=replace(origin, rows=origin.rows[rows], ids=None if origin.ids is None else origin.ids[rows]),
        )

    @property
    def histories(self) -> list[str]:
        """The histories as strings."""
        return to_strings(
            fates.to_pairs(self._codes) if self._coding == fates.LIVE_DEAD else self._codes, self._letters
        )

    @property
    def _occasions(self) -> Timeline:
        if self._coding != fates.LIVE_DEAD:
            return self._timeline
        return self._memo("occasions", self._timeline.without_closing)

    @property
    def freq(self) -> Array:
        """The number of animals with each history, negative if they were not released."""
        return self._freq

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the animals' covariates."""
        return self._covariates.copy()

    def to_frame(self) -> pd.DataFrame:
        """A row for each history: `id` if known, `ch` (for nests, their days and fate), `freq` and the covariates."""
        named = {} if self._origin.ids is None or "id" in self._covariates else {"id": self._origin.ids}
        freq = self._freq if (self._freq % 1).any() else self._freq.astype(int)
        history = dict(fates.to_visits(self._codes)) if self._coding == fates.NEST else {"ch": self.histories}
        return pd.concat([pd.DataFrame({**named, **history, "freq": freq}), self._covariates], axis=1)

    def m_array(self) -> pd.DataFrame:
        """Releases in each primary period, and the period in which they were next caught alive."""
        if self._coding == fates.NEST:
            raise DataError("Nests have no m-array. to_frame() lists their days and fates.")
        return self._live()._counts().table(self.period_labels)

    def describe(self) -> Summary:
        """What was read, the captures by period and occasion, the m-array, and any states or recoveries."""
        if self._coding == fates.CAPTURES:
            return Summary.of([*super().describe().blocks, *(b for pair in self._state_tables().items() for b in pair)])
        return Summary.of([*self._blocks(), *(block for pair in self._tables().items() for block in pair)])

    def _tables(self) -> dict[str, pd.DataFrame]:
        if self._coding == fates.CAPTURES:
            return super()._tables() | self._state_tables()
        if self._coding == fates.NEST:
            return {"Nests, and the days that they were known to survive": self._nest_table()}
        live = self._live()._tables()
        live = live if self._counts().marked.any() else dict([next(iter(live.items()))])
        return live | {"Found dead, by last release": self._recoveries()}

    def _state_tables(self) -> dict[str, pd.DataFrame]:
        if self._key is None:
            return {}
        codes = self.collapse()._codes
        return {
            "Captures by state": stated.captures_by_state(codes, self._freq, self._key, self.period_labels),
            "Moves seen, from one capture to the next": stated.moves_seen(codes, self._freq, self._key),
        }

    def _nest_table(self) -> pd.DataFrame:
        return fates.nests_by_fate(self._codes, self._freq)

    def _recoveries(self) -> pd.DataFrame:
        return fates.recoveries(self._codes, self._freq, self._counts().released, self.period_labels)

    def _live(self) -> "Encounters":
        """The live captures alone."""
        if self._coding != fates.LIVE_DEAD:
            return self
        codes = frozen(fates.to_pairs(self._codes)[:, ::2].copy())
        return self._memo("live", lambda: self._with(codes=codes, timeline=self._occasions, coding=fates.CAPTURES))

    def _as_events(self) -> "Encounters":
        """Live-dead pairs as a model sees them: an event on each occasion, the closing one included."""
        return self._memo("events", lambda: self._with(coding=fates.CAPTURES))

    def collapse(self) -> "Encounters":
        """One occasion for each primary period: caught in it (and in which state), or not."""
        if max(self._timeline.secondary) == 1:
            return self
        return self._memo("collapsed", self._collapsed)

    def _collapsed(self) -> "Encounters":
        sampled = np.logical_or.reduceat(self._codes != UNSAMPLED, self._timeline.starts, axis=1)
        events = np.maximum.reduceat(self._codes * captured(self._codes), self._timeline.starts, axis=1)
        codes = np.where(events > 0, events, np.where(sampled, MISSED, UNSAMPLED)).astype(np.int8)
        return self._with(
            codes=frozen(codes), timeline=self._timeline.collapsed(), recipe=self._recipe_then("collapse()")
        )

    def session(self, i: int) -> "Encounters":
        """The animals caught in primary period `i`, counted from 1, as a closed study."""
        require_count("The period", i)
        self._require_captures("session")
        if i > self.n_periods:
            raise DataError(f"There is no period {i}: the study has {self.n_periods}, counted from 1.")
        caught = self._caught()
        if not caught[:, i - 1].any():
            raise DataError(f"No animal was caught in period {i}.")
        part = self._with(
            codes=self._codes[:, self._timeline.occasions(i - 1)],
            freq=np.where(last_true(caught) == i - 1, self._freq, np.abs(self._freq)),
            covariates=session_columns(self._covariates, self._timeline, i - 1),
            initial_age=self._initial_age + self._timeline.clock[i - 1] - self._timeline.clock[caught.argmax(axis=1)],
            timeline=self._timeline.session(i - 1),
            recipe=self._recipe_then(f"session({i})"),
        )
        return part._take(caught[:, i - 1])

    def subset(self, condition: Any = None, /, **levels: Any) -> "Encounters":
        """Some of the animals, as in `subset("mass > 30")` or `subset(sex="F", site=["north", "east"])`.

        Args:
            condition: A comparison as in a formula; True or False for each row; or a function of `to_frame()` that
                gives those.
            **levels: For any covariate, the value to keep, or a list of them.
        """
        rows = editing.chosen_rows(self._editable(), condition, levels)
        step = call("subset", *([] if condition is None else [literal(condition)]), **levels)
        return self._take(rows)._with(recipe=self._recipe_then(step))

    def assign(self, **columns: Any) -> "Encounters":
        """The same animals with new or replaced covariates, as in `assign(condition="mass / length^3")`.

        Args:
            **columns: Arithmetic as in a formula; a value for each row; or a function of `to_frame()`.
        """
        faults = {name: fault for name, fault in self._origin.faults.items() if name not in columns}
        other = self._with(
            covariates=editing.with_columns(self._editable(), columns),
            origin=replace(self._origin, faults=faults),
            recipe=self._recipe_then(call("assign", **columns)),
        )
        other._check_columns()
        return other

    def _editable(self) -> editing.Animals:
        return editing.Animals(self._covariates, self._origin, self.to_frame)

    def _closed(self) -> "Encounters":
        """All occasions as one closed period."""
        if self._timeline.is_robust:
            raise DataError(
                f"These data have {self.n_periods} primary periods, and the population is closed only within one. "
                "Use data.session(i) (--period), or a RobustDesign."
            )
        return self._memo("closed", lambda: self._with(timeline=self._timeline.closed()))

    def _caught(self) -> Array:
        """`[row, period]`: caught at least once."""
        return self._memo("caught", lambda: np.logical_or.reduceat(captured(self._codes), self._timeline.starts, 1))

    def _has_gaps(self) -> bool:
        """Whether any animal has an occasion without an event, other than the closing one."""
        held = self._codes[:, :-1] if self._timeline.closing else self._codes
        return self._memo("gaps", lambda: bool((held >= UNSAMPLED).any()))

    def _factor(self, name: str) -> tuple[Array, Array]:
        return self._memo(("factor", name), lambda: factorise(self._covariates[name]))

    def _stratum(self) -> tuple[Array, Array]:
        """The first row of each group, and the group of each row."""
        columns = [self._factor(name)[0] for name in self._groups]
        return self._memo("stratum", lambda: distinct(columns or [np.zeros(len(self._freq), int)]))

    def _strata(self) -> tuple[pd.DataFrame, list[MArray]]:
        def count() -> tuple[pd.DataFrame, list[MArray]]:
            first, group = self._stratum()
            labels = {name: self._factor(name)[1][self._factor(name)[0][first]] for name in self._groups}
            counts = [MArray.of(self._caught()[group == g], self._freq[group == g]) for g in range(len(first))]
            return pd.DataFrame(labels, index=range(len(first))), counts

        return self._memo("strata", count)

    def _counts(self) -> MArray:
        return self._memo("counts", lambda: MArray.of(self._caught(), self._freq))

    def _by_occasion(self) -> Array:
        return self._memo("by occasion", lambda: np.array([np.abs(self._freq) @ captured(c) for c in self._codes.T]))

    def _loss_rates(self) -> Array:
        first, group = self._stratum()
        return self._memo("loss rates", lambda: loss_rates(self._codes, self._freq, group, len(first)))

    def _patterns(self) -> pd.DataFrame:
        caught = self._caught()
        parts: list[tuple[Any, ...]] = []
        previous, final = np.zeros(len(caught), int), last_true(caught)
        for period in range(self.n_periods):
            rows = np.flatnonzero(caught[:, period])
            codes = self._without_states()._codes[rows, self._timeline.occasions(period)].copy()
            after = np.arange(codes.shape[1]) > last_true(codes == CAUGHT)[:, None]
            codes[after & ((self._freq[rows] < 0) & (final[rows] == period))[:, None]] = UNSAMPLED
            first, group = distinct([previous[rows], *codes.T])
            counts = np.bincount(group, np.abs(self._freq[rows]))
            parts += zip(
                previous[rows][first], [period + 1] * len(first), to_strings(codes[first]), counts, strict=True
            )
            previous[rows] = period + 1
        return pd.DataFrame(parts, columns=["last", "period", "pattern", "count"])

    def _fingerprint(self) -> str:
        def digest() -> str:
            first, group = distinct([*self._codes.T, self._freq < 0])
            counts = np.bincount(group, self._freq).round(9)
            codes = self._codes[first]
            codes = codes if self._key or (codes == FOUND_DEAD).any() else codes.clip(max=2)  # as checkpoints have it
            return hashlib.sha256(codes.tobytes() + counts.tobytes()).hexdigest()

        return self._memo("fingerprint", digest)

    @property
    def _n_deaths(self) -> float:
        """The animals found dead, or the nests that failed."""
        return self._freq @ (self._codes == (MISSED if self._coding == fates.NEST else FOUND_DEAD)).any(axis=1)

    def _sentence(self) -> str:
        if self._coding == fates.CAPTURES:
            return super()._sentence()
        n, deaths, k = f"{self.n_animals:,.0f}", f"{self._n_deaths:,.0f}", self.n_occasions
        if self._coding == fates.NEST:
            return f"We followed {n} nests over {k} days, and {deaths} failed."
        return f"We marked {n} animals on {k} occasions, and {deaths} were found dead."

    def _facts(self) -> list[str]:
        lines = super()._facts()
        if self._coding == fates.LIVE_DEAD:
            lines[0] += f", {self._n_deaths:,.0f} found dead"
        if self._coding == fates.NEST:
            source = f"{self._source}: " if self._source else ""
            lines[0] = f"{source}{self.n_animals:,.0f} nests over {self.n_occasions} days, {self._n_deaths:,.0f} failed"
        if lost := -self._freq[self._freq < 0].sum():
            lines.append(f"Losses on capture: {lost:,g}")
        lines += [f"States: {listing(self.states, 20)}"] if self._key else []
        lines += [f"Group {name}: {listing(self._factor(name)[1], 12)}" for name in self._groups]
        others = [name for name in self._covariates if name not in self._groups]
        others += [*self._timeline.period_covariates, *self._timeline.occasion_covariates]
        return lines + ([f"Covariates: {listing(others, 12)}"] if others else [])
