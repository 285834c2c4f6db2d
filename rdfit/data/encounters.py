"""Whole capture histories."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import account, checks, description, editing, fates, measurements, not_known, pooling
from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, require_trapping
from rdfit.data.covariates import initial_ages, session_columns, tidy_columns
from rdfit.data.histories import PLAIN, to_strings
from rdfit.data.nest_ages import with_nest_ages
from rdfit.data.origin import Origin
from rdfit.data.recipes import call, literal
from rdfit.data.sites import Sampling
from rdfit.data.tables import as_table
from rdfit.data.tracking import Tracking
from rdfit.data.trapping import Trapping
from rdfit.data.views import changed, holding, require_captures, some_rows
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, require_choice, require_count


class Encounters(CaptureData):
    """The capture history of every animal.

    Args:
        histories: Strings of `0`, `1` and `.` (not sampled), or a 0/1 matrix.
        freq: Animals with each history. Negative means not released after the last capture.
        covariates: A table with a row for each history. Columns `mass1, mass2, ...` make `mass` vary in time.
        groups: The column, or columns, whose levels are strata. A blank or `unknown` among them is a gap, not a level.
        secondary: The number of occasions in each primary period.
        intervals: Times between primary periods, or MARK's list with 0 inside a period. A dictionary gives each
            group its own.
        steps: `False` takes each interval whole, as MARK does. `True` cuts typed intervals into steps as dates are cut.
        period_labels: Years, dates or names for the periods.
        period_covariates: A table with a row for each period. Like the next two, it is joined by any column or index of
            years, dates or sessions, and else by position. With a group's column too, it has a row for each level.
        occasion_covariates: A table with a row for each occasion.
        interval_covariates: A table with a row for each interval between periods, for survival and movement.
        initial_age: Age at first capture: a number, a list, a column's name, or a dictionary by group. For nests,
            by default any column `AgeFound` or `AgeDay1`.
        coding: `"live-dead"` for MARK's LD pairs, with an interval for each; `"live-dead-resight"` if a second
            digit of 2 means seen alive. `"nest"` for a character a day: `1` active,
            `0` found to have failed, `.` not visited.
        states: The codes that stand for states in the histories: `"123"`, a list, or a mapping from code to label.
            Capital letters among zeros need no declaring.
        unknown: The code for a capture whose state is not known.
        state_conflict: If an animal is in two states within a primary period: keep the `"first"` or the `"last"`, or
            take it as `"unknown"`. By default that is an error.
    """

    _contents: Histories

    def __init__(
        self,
        histories: Any,
        *,
        freq: Any = None,
        covariates: Any = None,
        groups: str | Sequence[str] | None = None,
        secondary: Any = None,
        intervals: Any = None,
        steps: bool | None = None,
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
        _sampling: Sampling | None = None,
        _measured: Mapping[str, measurements.Measurements] | None = None,
        _trapping: Trapping | None = None,
        _tracking: Tracking | None = None,
        _is_stored: bool = False,
        _filled: Mapping[str, str] | None = None,
    ) -> None:
        origin = _origin or Origin()
        codes, key = checks.as_codes(histories, states, unknown, coding, origin)
        origin = origin if origin.rows is not None else replace(origin, rows=np.arange(1, len(codes) + 1))
        freq = checks.as_freq(freq, len(codes), origin)
        if isinstance(initial_age, str) and initial_age in origin.faults:
            raise DataError(origin.faults[initial_age])
        covariates = tidy_columns(as_table("covariates", covariates, len(codes), "history"))
        groups = (groups,) if isinstance(groups, str) else tuple(() if groups is None else groups)
        sampling = _sampling or Sampling()
        places = [*(sampling.sites.keys if sampling.sites else ()), (_trapping and _trapping.grid) or ""]
        covariates = (
            covariates if _is_stored else tidy_columns(not_known.with_gaps(covariates, [*places, *(_filled or ())]))
        )
        checks.require_groups(groups, covariates, origin)
        timing = {
            "secondary": secondary,
            "intervals": intervals,
            "steps": steps,
            "period_labels": period_labels,
            "period_covariates": period_covariates,
            "occasion_covariates": occasion_covariates,
            "interval_covariates": interval_covariates,
        }
        strata = covariates[list(groups)].dropna(axis=1)
        codes, timeline = checks.in_time(codes, freq, coding, origin, strata, timing, sampling)
        held = Histories(
            filled=_filled or {},
            codes=codes,
            freq=freq,
            covariates=covariates,
            initial_age=initial_ages(initial_age, covariates, groups, may_be_negative=coding == fates.NEST),
            groups=groups,
            timeline=timeline,
            coding=coding,
            key=key,
            origin=origin,
            source=origin.source,
            notes=origin.notes,
            trapping=_trapping,
            tracking=_tracking,
        )
        measured = {name: measurements.by_period(held, own) for name, own in (_measured or {}).items()}
        held = replace(held, measured=measured)
        held = checks.without_empty_rows(checks.with_one_state_a_period(held, states is not None, state_conflict))
        checks.require_usable_columns(held)
        self._contents = with_nest_ages(held) if initial_age is None else held

    @property
    def histories(self) -> list[str]:
        """The histories as strings."""
        own = self._contents
        letters = own.key.letters if own.key else PLAIN
        if own.coding in fates.PAIRED:
            return fates.written_pairs(own.pairs(), letters)
        return to_strings(own.codes, letters)

    @property
    def freq(self) -> Array:
        """The number of animals with each history, negative if they were not released."""
        return self._contents.freq

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the animals' covariates."""
        return self._contents.covariates.copy()

    @property
    def sampling(self) -> pd.DataFrame:
        """A row for each group and period: its `occasions`, the animals `caught`, and the `interval` that follows.

        If any interval has several `steps`, it has those too.
        """
        return description.sampling(self._contents)

    @property
    def account(self) -> pd.DataFrame:
        """How many `rows` were read and used; and for each other `reason`, how many were not, and `which`."""
        if not self._contents.origin.account:
            raise DataError("Only data that rdfit.read gave have an account of their rows.")
        return account.as_table(self._contents.origin.account)

    @property
    def known_alive(self) -> pd.DataFrame:
        """The minimum number alive by group and period: those caught then, or caught before and found after."""
        if self.coding == fates.NEST:
            raise DataError("Nests have no minimum number alive. to_frame() lists their days and fates.")
        return description.known_alive(self._contents)

    def plot_sampling(self, by: str | None = None, *, ax: Any = None) -> Any:
        """Sites down and dates across, with the catch, the nights that were not sampled and the primary periods.

        Args:
            by: A covariate whose levels are the rows. By default those are the sites, the groups or the states.
            ax: The matplotlib axes to draw on.
        """
        from rdfit.data import sampling_plot  # which loads matplotlib

        return sampling_plot.plot(self._contents, by, ax)

    @property
    def traps(self) -> pd.DataFrame:
        """A row for each trap, or for each in each session, with its place and its effort on every occasion."""
        return require_trapping(self._contents, "traps").trap_table(self._contents.timeline)

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture in a trap, with the animal's covariates. With `traps`, it reads back as these data."""
        return description.captures(self._contents)

    def to_frame(self) -> pd.DataFrame:
        """A row for each history: `id` if known, `ch` (for nests, their days and fate), `freq` and the covariates."""
        own = self._contents
        named = {} if own.origin.ids is None or "id" in own.covariates else {"id": own.origin.ids}
        freq = own.freq if (own.freq % 1).any() else own.freq.astype(int)
        history = dict(fates.to_visits(own.codes)) if own.coding == fates.NEST else {"ch": self.histories}
        return pd.concat([pd.DataFrame({**named, **history, "freq": freq}), own.covariates], axis=1)

    def collapse(self) -> "Encounters":
        """One occasion for each primary period: caught in it (and in which state), or not."""
        return holding(self, self._contents.collapsed())

    def session(self, i: int) -> "Encounters":
        """The animals caught in primary period `i`, counted from 1, as a closed study."""
        require_count("The period", i)
        require_captures(self, "session")
        if i > self.n_periods:
            raise DataError(f"There is no period {i}: the study has {self.n_periods}, counted from 1.")
        own, timeline, caught = self._contents, self._contents.timeline, self._contents.caught()
        if not caught[:, i - 1].any():
            raise DataError(f"No animal was caught in period {i}.")
        part = own.with_codes(
            own.codes[:, timeline.occasions(i - 1)],
            freq=np.where(last_true(caught) == i - 1, own.freq, np.abs(own.freq)),
            covariates=session_columns(own.covariates, timeline, i - 1),
            initial_age=own.ages_in(np.full(len(caught), i - 1)),
            timeline=timeline.session(i - 1),
            recipe=own.recipe_then(f"session({i})"),
            measured={},
            trapping=own.trapping and own.trapping.of_occasions(timeline.occasions(i - 1)),
        )
        return some_rows(holding(self, part), caught[:, i - 1])

    def pool(self, apart: str) -> "Encounters":
        """Two occasions in each primary period: its `"first"` or its `"last"`, and all the others as one.

        If animals only leave during a period, keep the first apart. If they only arrive, keep the last. With p by
        session and time, abundance is then that on the occasion kept apart (Kendall 1999).
        """
        require_choice("occasion to keep apart", apart, ("first", "last"))
        self._require_periods("pool")
        pooled = holding(self, pooling.pooled(self._contents, apart))
        return changed(pooled, recipe=self._contents.recipe_then(call("pool", literal(apart))))

    def drop_occasions(self, *positions: int) -> "Encounters":
        """Without some occasions of every primary period, counted from 1, or from -1 at its end."""
        self._require_periods("drop_occasions")
        longest = max(self.secondary)
        if not positions or not all(own != 0 and own in range(-longest, longest + 1) for own in positions):
            raise DataError(f"drop_occasions takes positions from 1 to {longest}, or from -1 for the last.")
        rest = holding(self, pooling.without_occasions(self._contents, positions))
        return changed(rest, recipe=self._contents.recipe_then(call("drop_occasions", *map(literal, positions))))

    def _require_periods(self, what: str) -> None:
        require_captures(self, what)
        if max(self.secondary) == 1:
            raise DataError(f"{what} needs primary periods of several occasions. Read the data with secondary=.")

    def subset(self, condition: Any = None, /, **levels: Any) -> "Encounters":
        """Some of the animals, as in `subset("mass > 30")` or `subset(sex="F", site=["north", "east"])`.

        Args:
            condition: A comparison as in a formula; True or False for each row; or a function of `to_frame()` that
                gives those.
            **levels: For any covariate, the value to keep, or a list of them.
        """
        rows = editing.chosen_rows(self._editable(), condition, levels)
        step = call("subset", *([] if condition is None else [literal(condition)]), **levels)
        part = self._contents.take(rows)
        timeline = part.timeline.at_sites(np.unique(part.site_of_groups())) if part.timeline.sites else part.timeline
        trapping = part.trapping
        if trapping and trapping.grid and self._chooses_grids(trapping.grid, rows, [*levels, str(condition)]):
            trapping = trapping.with_grids_in_use()
        recipe = self._contents.recipe_then(step)
        return changed(holding(self, part), timeline=timeline, trapping=trapping, recipe=recipe)

    def _chooses_grids(self, grid: str, rows: Array, conditions: list[str]) -> bool:
        """Whether a grid that is left without animals was left out, and not just short of the kind that was chosen."""
        of_row = self._contents.factor(grid)[0]
        takes_whole_grids = np.isin(of_row, of_row[rows]).sum() == len(of_row[rows]) < len(of_row)
        return takes_whole_grids or any(re.search(rf"\b{re.escape(grid)}\b", text) for text in conditions)

    def assign(self, **columns: Any) -> "Encounters":
        """The same animals with new or replaced covariates, as in `assign(condition="mass / length^3")`.

        Args:
            **columns: Arithmetic as in a formula; a value for each row; or a function of `to_frame()`.
        """
        sites = self._contents.timeline.sites
        if sites and (fixed := [name for name in columns if name in sites.keys]):
            raise DataError(f"{fixed[0]!r} names the sites, which have times of their own. Assign a new column.")
        trapping = self._contents.trapping
        if trapping and trapping.grid in columns:
            raise DataError(f"{trapping.grid!r} names the grids of traps. Assign a new column.")
        animals = editing.with_columns(self._editable(), columns)
        other = changed(
            self,
            covariates=animals.covariates,
            origin=animals.origin,
            filled={**self._contents.filled, **animals.filled},
            recipe=self._contents.recipe_then(call("assign", **columns)),
        )
        checks.require_usable_columns(other._contents)
        return other

    def _editable(self) -> editing.Animals:
        return editing.Animals(self._contents.covariates, self._contents.origin, self.freq, self.to_frame)
