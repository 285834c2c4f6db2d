"""Joining a long table's captures to the traps that made them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.fates import UNORDERED
from rdfit.data.readers import grids, occasions, periods, roles, trap_table
from rdfit.data.readers.cells import key
from rdfit.data.readers.clock import times_of
from rdfit.data.readers.effort import Columns, Log
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.reading import Reading, argument
from rdfit.data.readers.table import Table
from rdfit.data.sites import label_text, rows_in
from rdfit.data.tables import CLOCK_NAMES
from rdfit.data.trapping import COUNT, MULTI, PLACE, SINGLE, TRAP, Detections, Trapping, require_few_traps
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

COUNTS = "counts?|n|freq|frequency|(n|number|no)?(of)?(detections|photos|visits)"


class AtTraps:
    """Its steps go between those that read any long table: `place`, `join`, and `keep` at the end."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.reading = reading = table.reading
        reading.refuse(("dead", "seen"), "captures at traps. For deaths in a trap, give lost=")
        given = reading.given.trap
        column = table.named(given, "trap") if given else trap_table.headed(table, trap_table.TRAP_HEADINGS)
        if column is None:
            raise reading.fail("no column says in which trap each capture was. Name it with trap= (--trap).")
        self.column = column
        self.listed = trap_table.open_traps(reading, column)
        self.grid = grids.grid_column(table, self.listed, np.array(table.take(column), object))
        self.first_occasions: dict[str, int] = {}  # for each session's label, an occasion in it

    # The calendar.

    def place(self, times: Columns) -> occasions.Placed:
        """As `occasions.place_rows`, with the sessions and occasions that only the traps' table shows."""
        table = self.table
        n_rows = len(table.rows)
        added = self._rows_without_captures(times)
        columns = {name: [*cells, *added.get(name, [""] * len(added))] for name, cells in table.columns.items()}
        rows = np.append(table.rows, np.full(len(added), table.header_row))
        order = np.arange(len(rows))
        session = times["session"][0] if "session" in times else None
        if session and self.listed.sessions is not None:  # their order, if their labels do not give it
            labels = list(map(label_text, [*self.listed.sessions, *columns[session]]))
            order = np.argsort(pd.factorize(np.array(labels, object))[0][len(self.listed.sessions) :], kind="stable")
        whole = replace(table, rows=rows[order], columns={n: [own[at] for at in order] for n, own in columns.items()})
        if session:
            self._allow_names(session, whole.columns[session])
        as_one_animal = np.zeros(len(rows), int)  # so that sessions are never pooled unasked
        placed = occasions.place_rows(whole, times, as_one_animal, np.zeros(len(rows), bool))
        occasion = placed.occasion[np.argsort(order)]
        is_by_session = len(times) == 1 and key(next(iter(times.values()))[0]) in occasions.LIKE_A_SESSION
        if (is_by_session or list(times) == ["session"]) and not self.reading.timing.get("secondary"):
            self.reading.timing["secondary"] = [1] * placed.sampled.shape[1]
        self.first_occasions = dict(zip(map(label_text, columns[session] if session else []), occasion, strict=False))
        return occasions.Placed(occasion[:n_rows], placed.sampled, placed.site[:n_rows])

    def _allow_names(self, name: str, cells: Sequence[str]) -> None:
        """Sessions may be places, or have names without an order. Only models that follow animals need one."""
        reading = self.reading
        labels = list({text.casefold(): text for text in cells}.values())
        if reading.given.period_labels is not None or any(re.search("[0-9]", text) or not text for text in labels):
            return
        if not np.isfinite(times_of(labels, name, Reading("", reading.given), in_order=True).at).all():
            reading.given.period_labels = labels
            cause = f"the order in time of {name!r} is unknown. List its values in order with period_labels="
            reading.faults |= {UNORDERED: f"{reading.source}: {cause} (--period-labels)."} if labels[1:] else {}

    def add_empty_periods(self, before: Array) -> None:
        """Years without sampling have been put before these occasions."""
        self.empty = before + np.arange(len(before))
        self.first_occasions = {n: at + (before <= at).sum() for n, at in self.first_occasions.items()}

    @property
    def states_the_calendar(self) -> bool:
        """Whether the traps' table says when each was open."""
        return self.listed.is_by_occasion or self.listed.sessions is not None

    def _rows_without_captures(self, times: Columns) -> pd.DataFrame:
        """A row for every occasion that the traps' table, or `secondary`, counts from 1."""
        table, listed = self.table, self.listed
        if "occasion" not in times or self.reading.given.days is not None:
            return pd.DataFrame()
        name = times["occasion"][0]
        number = numbers(table.columns[name]).values
        if not (number >= 1).all():
            return pd.DataFrame()
        if "session" not in times:
            count = listed.effort.shape[1] if listed.effort is not None and listed.is_by_occasion else 0
            count = count or int(np.sum(self.reading.given.secondary or 0))
            return pd.DataFrame({name: [str(own + 1) for own in range(count if number.max() <= count else 0)]})
        session = times["session"][0]
        labels = np.array(list(map(label_text, table.columns[session])), object)
        spelling = dict(zip(labels, table.columns[session], strict=True))
        rows = []
        for label in dict.fromkeys(() if listed.sessions is None else listed.sessions):
            count = self._n_efforts(listed.sessions == label)
            last = number[labels == label_text(label)].max(initial=0)
            if not count and not last and self.reading.given.secondary is None:
                raise self.reading.fail(
                    f"session {label} has traps but no capture, so its occasions are unknown. Give secondary=."
                )
            count = count if last <= count else 0
            rows += [(spelling.get(label_text(label), label), str(own + 1)) for own in range(count or int(not last))]
        return pd.DataFrame(rows, columns=[session, name])

    def _n_efforts(self, rows: Array) -> int:
        """Up to the last column that is not blank in these rows."""
        if self.listed.effort is None or not self.listed.is_by_occasion:
            return 0
        return int(np.flatnonzero(~np.isnan(self.listed.effort[rows]).all(axis=0)).max(initial=-1)) + 1

    def _effort(self, period: Array) -> Array:
        """`[row of the traps' table, occasion]`, given each occasion's session."""
        listed = self.listed
        lengths = np.bincount(period)
        every = np.ones(len(listed.names), bool)
        is_held = ~np.isin(np.arange(len(period)), self.empty)
        is_numbered_through = listed.sessions is None and self._n_efforts(every) == is_held.sum()
        blocks = [(every, is_held, "")] if is_numbered_through else []
        labels = self.reading.given.period_labels
        labels = self.reading.timing.get("period_labels", range(1, len(lengths) + 1)) if labels is None else labels
        known = {label_text(label): own for own, label in enumerate(labels) if own < len(lengths)}
        known = {label: period[first] for label, first in self.first_occasions.items()} or known
        for label in dict.fromkeys(() if listed.sessions is None else listed.sessions):
            rows = listed.sessions == label
            is_the_only_one = len(lengths) == 1 and rows.all()
            if label_text(label) not in known and not is_the_only_one:
                cause = f"the captures have no session {label}. Name their column of sessions with session=."
                raise listed.table.reading.fail(cause, listed.table.rows[rows])
            blocks.append((rows, period == known.get(label_text(label), 0), f" in session {label}"))
        where = " in a session" * (len(lengths) > 1)
        blocks = blocks or [(every, period == own, where) for own in np.unique(period[is_held])]
        effort = np.zeros((len(every), len(period)))
        for rows, columns, where in blocks:
            effort[np.ix_(rows, columns)] = self._block(rows, int(columns.sum()), where)
        return effort

    def _block(self, rows: Array, n_occasions: int, where: str) -> Array | float:
        listed = self.listed
        if listed.effort is None:
            return 1.0
        if listed.is_by_occasion and self._n_efforts(rows) != n_occasions:
            raise listed.table.reading.fail(
                f"there is effort for {self._n_efforts(rows)} occasions, and the captures have {n_occasions}{where}. "
                "Give a column for each, and rows for each session if those differ. With dates, list them in days=."
            )
        block = listed.effort[rows, :n_occasions]
        cause = "the effort is missing. Write 0 for a closed trap."
        listed.table.reading.require(listed.table.rows[rows][np.isnan(block).any(axis=1)], cause)
        return block

    # The traps.

    def _traps(self, log: Log | None) -> tuple[pd.DataFrame, Array]:
        """A row for each trap of each grid, and its row of the table that was given."""
        listed, grid = self.listed, self.grid
        own_column = grid and listed.table.find(grid)
        listed.table.taken.update(filter(None, [own_column]))
        places = pd.DataFrame({TRAP: listed.names, "x": listed.xy[:, 0], "y": listed.xy[:, 1]})
        described = trap_table.covariates(listed)
        traps = places.join(described.drop(columns=[*PLACE, *CLOCK_NAMES], errors="ignore"))
        source = np.arange(len(traps))
        if not grid:
            return traps, source
        levels = pd.DataFrame({grid: [*self.table.covariate(grid), *(log.keys.get(grid, []) if log else [])]}).dropna()
        levels = levels[~levels[grid].map(label_text).duplicated()]
        if not own_column:
            require_few_traps(len(levels) * len(traps))
            return levels.merge(traps, how="cross"), np.tile(source, len(levels))
        labels = listed.table.covariate(own_column)
        listed.table.reading.require(listed.table.rows[pd.isna(labels)], f"{own_column!r} is missing.")
        level = rows_in(levels, pd.DataFrame({grid: labels}))
        as_in_captures = levels[grid].to_numpy(object)[level] if len(levels) else labels
        return traps.assign(**{grid: np.where(level < 0, labels, as_in_captures).tolist()}), source

    def join(self, placed: occasions.Placed, log: Log | None, animal: Array, occasion: Array, caught: Array) -> Array:
        """Find each capture's trap. Returns `[animal, occasion]`: whether any trap of its grid was open."""
        table, reading, grid = self.table, self.reading, self.grid
        if log and list(log.keys) not in ([], [grid]):
            raise reading.fail(
                f"the log is by {listing(map(repr, log.keys))}, which is not the column of grids. Name that with "
                "grid= (--grid), or give each trap's effort in the traps' table in place of the log."
            )
        n_occasions = placed.sampled.shape[1]
        has_sessions = reading.timing.get("secondary") is not None or reading.given.secondary is not None
        self.period = periods.period_of(reading, np.arange(n_occasions)) * has_sessions
        traps, source = self._traps(log)
        site = rows_in(log.keys, traps) if log else np.zeros(len(traps), int)
        effort = self._effort(self.period)[source] * placed.sampled[site] * (site >= 0)[:, None]
        keys = [*filter(None, [grid]), TRAP]
        label = traps.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
        self._require_listed_once(label, source)
        wanted = pd.DataFrame({name: table.covariate(name) for name in keys[:-1]} | {TRAP: table.columns[self.column]})
        named = rows_in(traps[keys].drop_duplicates(), wanted.astype(object).fillna(""))
        unlisted = listing(dict.fromkeys(repr(own) for own in wanted[TRAP][caught & (named < 0)]), 4)
        reading.require(table.rows[caught & (named < 0)], f"the trap {unlisted} is not in the traps' table.")

        same = traps.groupby(list(traps), sort=False, observed=True).ngroup().to_numpy()  # in whatever session
        first = np.unique(same, return_index=True)[1]
        effort = pd.DataFrame(effort).groupby(same).sum().to_numpy()
        open_row = np.full((label.max() + 1, n_occasions), -1)
        row, column = np.nonzero(effort)
        open_row[label[first][row], column] = row
        trap = open_row[named, occasion][caught]
        cause = "the trap was closed on this occasion, as the traps' table has it. Correct one or the other."
        reading.require(table.rows[caught][trap < 0], cause)

        self.found = animal[caught], occasion[caught], trap
        self.caught = caught
        traps = traps.iloc[first].reset_index(drop=True)
        self.home = self._homes(animal[caught], pd.factorize(traps[grid])[0][trap] if grid else 0 * trap)
        detections = self._detections(*self.found)
        self.trapping = Trapping(reading.given.detector or MULTI, traps, grid, effort, detections, pd.DataFrame())
        grids.require_groups_everywhere(table, grid, animal[caught], trap, caught)
        table.taken.update(name for own in traps if own != grid and (name := table.find(own)) and self._is_idle(name))
        return self.trapping.is_open[self.home]

    def _is_idle(self, name: str) -> bool:
        """Whether a column that the traps' table has too can be left to that one."""
        return key(name) not in map(key, map(str, self.reading.asked_for))

    def _require_listed_once(self, label: Array, source: Array) -> None:
        listed = self.listed
        sessions = "" if listed.sessions is None else [label_text(own) for own in listed.sessions[source]]
        is_repeated = pd.DataFrame({"label": label, "session": sessions}).duplicated(keep=False).to_numpy()
        remedy = "If the names repeat on several grids, name their column with grid=."
        listed.table.reading.require(listed.table.rows[source[is_repeated]], f"a trap is listed twice. {remedy}")

    def _detections(self, animal: Array, occasion: Array, trap: Array) -> Detections:
        reading = self.reading
        rows = self.table.rows[self.caught]
        detector = reading.given.detector or MULTI
        if detector == COUNT:
            return Detections.counted(animal, occasion, trap, self._counts())
        captures = pd.DataFrame({"animal": animal, "occasion": occasion, "trap": trap})
        is_repeated = captures.duplicated().to_numpy()
        reading.note(rows[is_repeated], "duplicate: the same animal, occasion and trap. It counts once.")
        if detector in (MULTI, SINGLE):
            is_in_two = captures.groupby(["animal", "occasion"])["trap"].transform("nunique").to_numpy() > 1
            remedy = (
                f"Correct the rows, or if the detectors do not hold animals, pass {argument('detector', 'proximity')}."
            )
            reading.require(rows[is_in_two], f"an animal is in two traps on one occasion. {remedy}")
        return Detections.counted(animal, occasion, trap, ~is_repeated)

    def _counts(self) -> Array:
        """A row is one detection, unless `caught=` names a column that counts them."""
        table, given = self.table, self.reading.given.caught
        if given:
            counts = numbers(table.columns[table.named(given, "caught")], self.reading, whole=True).values
            return np.nan_to_num(counts[self.caught], nan=1.0)
        for name in table.columns if given is None else ():
            is_like_a_count = re.fullmatch(f"{COUNTS}|{roles.HEADINGS['caught'][0]}", key(name))
            if is_like_a_count and (numbers(table.columns[name]).values > 1).any():
                remedy = f"If so, pass {argument('caught', name)}; if each row is one, {argument('caught', False)}."
                raise self.reading.fail(f"{name!r} may count the detections of each row. {remedy}")
        return np.ones(self.caught.sum())

    def _homes(self, animal: Array, grid: Array) -> Array:
        """Each animal's grid, from each capture's."""
        home = np.zeros(len(self.reading.ids), int)
        home[animal] = grid
        has_moved = np.isin(animal, animal[grid != home[animal]])
        both = argument("id", [self.grid, "…"]).replace("…", "ID")
        cause = f"{listing(self.reading.ids[np.unique(animal[has_moved])], 4)} is caught on more than one grid."
        remedy = f"If marks repeat among the grids, pass {both}; if the traps are one array, {argument('grid', False)}."
        self.reading.require(self.table.rows[self.caught][has_moved], f"{cause} {remedy}")
        return home

    def keep(self) -> None:
        """Once the animals have their covariates."""
        reading, trapping = self.reading, self.trapping
        animal, occasion, trap = self.found
        grid = trapping.grids[0]
        for name, column in trapping.traps.drop(columns=PLACE).items() if self.grid else ():
            if not roles.changes(column, grid):  # it describes the grid, and so its animals
                reading.covariates[name] = column.groupby(grid).first().to_numpy()[self.home]
        changing = [name for name in reading.faults if f"first_{name}" in set(reading.covariates) - set(reading.faults)]
        visit = [animal, self.period[occasion]]
        columns = {name: pd.Series(self.table.covariate(name))[self.caught].reset_index(drop=True) for name in changing}
        steady = {
            n: own.groupby(visit).transform("first") for n, own in columns.items() if not roles.changes(own, visit)
        }
        by_session = pd.DataFrame(steady, index=range(len(animal))).groupby([animal, occasion, trap]).first()
        reading.trapping = replace(trapping, by_session=by_session.reset_index(drop=True))
        reading.notes += self.listed.table.reading.notes
        if reading.given.detector is None:
            reading.say("the traps are taken to hold an animal until they are checked. For others, give detector=.")
