"""Joining a long table's captures to the traps that made them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.readers import choosing, closures, grids, occasions, periods, roles, trap_nights, trap_table
from rdfit.data.readers.cells import MISSING, key, word
from rdfit.data.readers.effort import Log
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.operation import amounts
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.data.readers.trap_calendar import TrapCalendar
from rdfit.data.sites import label_text, rows_in
from rdfit.data.tables import CLOCK_NAMES
from rdfit.data.trapping import COUNT, MULTI, PLACE, PROXIMITY, SINGLE, TRAP, Detections, Trapping, require_few_traps
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

COUNTS = "counts?|n|freq|frequency|(n|number|no)?(of)?(detections|photos|visits)"


def _trap_column(table: Table) -> str:
    """By its heading, or from the captures' own x and y, or else by asking about a column with the traps' names."""
    reading, given = table.reading, table.reading.given.trap
    if name := table.named(given, "trap") if given else trap_table.headed(table, trap_table.TRAP_HEADINGS):
        reading.choose("trap", name, f"{len(table.cells(name).levels):,} different values")
        return name
    places = trap_table.typed_places(reading)
    axes = [table.find(name) for name in reading.given.coordinates or ()] or trap_table.axis_columns(table)
    if all(axes):
        x, y = (numbers(table.take(str(name)), reading).values.round(3) for name in axes)
        table.add(TRAP, [places.get(place, "{:g} {:g}".format(*place)) for place in zip(x, y, strict=True)])
        return TRAP
    names = set(map(word, places.values()))
    share = {name: table.cells(name).among(names).mean() for name in table.unexplained()}
    likely = sorted((name for name in share if share[name] > 0.8), key=lambda name: -len(table.cells(name).levels))
    text = "no column says in which trap each capture was. Name it with trap= (--trap)."
    if not likely:
        raise reading.fail(text)
    raise reading.ask(text, *(answer(f"if it is {name!r}", trap=name) for name in likely[:3]))


class AtTraps:
    """Its steps go between those that read any long table: its `calendar`, `join`, and `keep` at the end."""

    def __init__(self, table: Table, times: Columns, log: Table | None) -> None:
        self.table = table
        self.reading = reading = table.reading
        reading.refuse(("dead", "seen"), "captures at traps. For deaths in a trap, give lost=")
        self.column = _trap_column(table)
        self.listed = trap_table.open_traps(reading, self.column)
        self.grid = grids.grid_column(table, self.listed, np.array(table.take(self.column), object))
        listed = self.listed
        choosing.require_no_part_of_the_traps(table, self.column, listed.table)
        listed.keep(choosing.chosen_in(listed.table, table, {self.column: listed.column}), choosing.NOT_CHOSEN)
        trap_nights.find_operation(table, listed, {self.column: listed.column}, self.grid, times, log)
        self.calendar = TrapCalendar(table, self.listed)

    def note_grids(self) -> None:
        """Before the other species' rows go, since a grid that caught only those was trapped too."""
        self.trapped_grids = list(pd.unique(self.table.covariate(self.grid))) if self.grid else []

    def are_named(self, rows: Array) -> bool:
        """Whether these rows say which trap they are about."""
        return bool(rows.any() and not self.table.cells(self.column).among(MISSING)[rows].any())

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
        levels = pd.DataFrame(
            {grid: [*self.table.covariate(grid), *self.trapped_grids, *(log.keys.get(grid, []) if log else [])]}
        ).dropna()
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
                "grid= (--grid), or give the log a row for each trap and occasion."
            )
        n_occasions = placed.sampled.shape[1]
        has_sessions = reading.timing.get("secondary") is not None or reading.given.secondary is not None
        self.period = periods.period_of(reading, np.arange(n_occasions)) * has_sessions
        traps, source = self._traps(log)
        site = rows_in(log.keys, traps) if log else np.zeros(len(traps), int)
        effort = self.calendar.effort(self.period, log)[source] * placed.sampled[site] * (site >= 0)[:, None]
        if log and log.within is not None:
            effort = effort * _logged_effort(log, site, traps[TRAP], n_occasions)
        keys = [*filter(None, [grid]), TRAP]
        label = traps.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
        self._require_listed_once(label, source)
        wanted = pd.DataFrame({name: table.covariate(name) for name in keys[:-1]} | {TRAP: table.columns[self.column]})
        named = rows_in(traps[keys].drop_duplicates(), wanted.astype(object).fillna(""))
        self._require_listed(wanted[TRAP].to_numpy(), caught & (named < 0))

        same = traps.groupby(list(traps), sort=False, observed=True).ngroup().to_numpy()  # in whatever session
        first = np.unique(same, return_index=True)[1]
        effort = pd.DataFrame(effort).groupby(same).sum().to_numpy()
        open_row = np.full((label.max() + 1, n_occasions), -1)
        row, column = np.nonzero(effort)
        open_row[label[first][row], column] = row
        trap = open_row[named, occasion][caught]
        cause = "the trap was closed on this occasion, as the traps' table or the log has it. Correct one or the other."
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

    def _require_listed(self, names: Array, is_unlisted: Array) -> None:
        if not is_unlisted.any():
            return
        text = f"the trap {listing(map(repr, dict.fromkeys(names[is_unlisted])), 4)} is not in the traps' table."
        labels = pd.Series(self.table.covariate(self.column)).astype(object).fillna("")[is_unlisted].unique().tolist()
        is_elsewhere = np.isin(names[is_unlisted], names[~is_unlisted]).any()
        if (
            is_unlisted.mean() > 0.5
            or is_elsewhere
            or len(set(map(type, labels))) > 1
            or self.column not in self.reading.columns
        ):
            raise self.reading.fail(text, self.table.rows[is_unlisted])
        where = f"{choosing.in_a_condition(self.column)} not in {labels}"
        raise self.reading.ask(
            f"{text} Add it, or correct the rows.",
            answer("to leave them out", where=where),
            rows=self.table.rows[is_unlisted],
        )

    def _require_listed_once(self, label: Array, source: Array) -> None:
        listed = self.listed
        sessions = "" if listed.sessions is None else [label_text(own) for own in listed.sessions[source]]
        is_repeated = pd.DataFrame({"label": label, "session": sessions}).duplicated(keep=False).to_numpy()
        if listed.operation.days is not None and listed.effort is not None:  # it may have been set several times
            is_repeated = (
                pd.DataFrame(listed.effort[source] > 0).groupby(label).transform("sum").max(axis=1).to_numpy() > 1
            )
        if not is_repeated.any():
            return
        table, rows = listed.table, listed.table.rows[source[is_repeated]]
        text = "a trap is listed twice. If the names repeat on several grids, name their column with grid=."
        for name in table.unexplained() if self.grid is None else ():
            pairs = pd.DataFrame({"label": label, "session": sessions, "grid": table.cells(name).codes[source]})
            if self.table.find(name) and not pairs.duplicated().any():
                raise table.reading.ask(text, answer(f"if it is {name!r}", grid=name), rows=rows)
        raise table.reading.fail(text, rows)

    def _detections(self, animal: Array, occasion: Array, trap: Array) -> Detections:
        reading = self.reading
        rows = self.table.rows[self.caught]
        detector = reading.given.detector or MULTI
        if detector == COUNT:
            return Detections.counted(animal, occasion, trap, self._counts())
        captures = pd.DataFrame({"animal": animal, "occasion": occasion, "trap": trap})
        is_repeated = captures.duplicated().to_numpy()
        reading.leave_out(rows[is_repeated], "merged with another row")
        reading.note(rows[is_repeated], "duplicate: the same animal, occasion and trap. It counts once.")
        if detector in (MULTI, SINGLE):
            is_in_two = captures.groupby(["animal", "occasion"])["trap"].transform("nunique").to_numpy() > 1
            if is_in_two.any():
                raise reading.ask(
                    "an animal is in two traps on one occasion. Correct any slips.",
                    answer("if the detectors do not hold animals", detector=PROXIMITY),
                    rows=rows[is_in_two],
                )
        return Detections.counted(animal, occasion, trap, ~is_repeated)

    def _counts(self) -> Array:
        """A row is one detection, unless `caught=` names a column that counts them."""
        table, given = self.table, self.reading.given.caught
        if isinstance(given, str):
            counts = numbers(table.columns[table.named(given, "caught")], self.reading, whole=True).values
            return np.nan_to_num(counts[self.caught], nan=1.0)
        for name in table.columns if given is None else ():
            is_like_a_count = re.fullmatch(f"{COUNTS}|{roles.HEADINGS['caught'][0]}", key(name))
            if is_like_a_count and (numbers(table.columns[name]).values > 1).any():
                answers = answer("if so", caught=name), answer("if each row is one", caught=False)
                raise self.reading.ask(f"{name!r} may count the detections of each row.", *answers)
        return np.ones(self.caught.sum())

    def _homes(self, animal: Array, grid: Array) -> Array:
        """Each animal's grid, from each capture's."""
        home = np.zeros(len(self.reading.ids), int)
        home[animal] = grid
        has_moved = np.isin(animal, animal[grid != home[animal]])
        if has_moved.any():
            reading = self.reading
            marks = as_list(reading.given.id) or [reading.chosen["id"].value]
            raise reading.ask(
                f"{listing(reading.ids[np.unique(animal[has_moved])], 4)} is caught on more than one grid.",
                answer("if marks repeat among the grids", id=[self.grid, *marks]),
                answer("if the traps are one array", grid=False),
                rows=self.table.rows[self.caught][has_moved],
            )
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
        reading.trapping = replace(
            trapping, by_session=by_session.reset_index(drop=True), typed_in=reading.given.length_unit or "m"
        )
        reading.notes += self.listed.table.reading.notes
        if reading.given.detector is None:
            reading.say("the traps are taken to hold an animal until they are checked. For others, give detector=.")


def _logged_effort(log: Log, site: Array, names: pd.Series, n_occasions: int) -> Array:
    """`[trap, occasion]`, from a log with a row for each trap that was open, and perhaps its effort."""
    table = log.table
    traps = pd.MultiIndex.from_arrays([site, names.map(label_text)])
    logged = pd.MultiIndex.from_arrays([log.site, log.within])
    is_unlisted = ~logged.isin(traps)
    if is_unlisted.mean() > 0.5:
        raise table.reading.fail("the trap is not in the traps' table.", table.rows[is_unlisted])
    amount = np.ones(len(logged))
    for name in [name for name in table.unexplained() if closures.AMOUNT.fullmatch(key(name))][:1]:
        amount = amounts(name, table)
        table.reading.require(table.rows[np.isnan(amount)], f"{name!r} is missing. Write 0 for a closed trap.")
    by_night = pd.Series(amount).groupby([log.site, log.within, log.occasion]).max().unstack()
    return by_night.reindex(index=traps, columns=range(n_occasions)).fillna(0.0).to_numpy()
