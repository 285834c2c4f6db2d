"""When each trap was open: the sessions and occasions that the captures and the traps' table give together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date, iso
from rdfit.data.fates import UNORDERED
from rdfit.data.readers import occasions, trap_table
from rdfit.data.readers.cells import key
from rdfit.data.readers.effort import Log
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.occasions import Columns
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import times_of
from rdfit.data.sites import label_text
from rdfit.support.arrays import Array


class TrapCalendar:
    def __init__(self, table: Table, listed: trap_table.TrapTable) -> None:
        self.table = table
        self.reading = table.reading
        self.listed = listed
        self.first_occasions: dict[str, int] = {}  # for each session's label, an occasion in it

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
        whole = replace(
            table, coded={}, rows=rows[order], columns={n: [own[at] for at in order] for n, own in columns.items()}
        )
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
        if reading.given.period_labels is not None or "" in labels or any(map(is_date, labels)):
            return
        if not np.isnan(numbers(labels).values).all():  # a word among numbers is a slip
            return
        if not np.isfinite(times_of(labels, name, Reading("", reading.given), in_order=True).at).all():
            reading.settle(period_labels=labels)
            cause = f"the order in time of {name!r} is unknown. List its values in order with period_labels="
            reading.faults |= {UNORDERED: f"{reading.source}: {cause} (--period-labels)."} if labels[1:] else {}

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
        sessions = dict.fromkeys(spelling.values() if listed.sessions is None else listed.sessions)
        for label in sessions:
            count = self._n_efforts(
                np.ones(len(listed.names), bool) if listed.sessions is None else listed.sessions == label
            )
            is_numbered_through = listed.sessions is None and len(sessions) > 1 and count > number.max()
            count = 0 if is_numbered_through or (listed.sessions is None and self._runs_on(number, labels)) else count
            last = number[labels == label_text(label)].max(initial=0)
            if not count and not last and self.reading.given.secondary is None:
                raise self.reading.fail(
                    f"session {label} has traps but no capture, so its occasions are unknown. Give secondary=."
                )
            count = count if last <= count else 0
            rows += [(spelling.get(label_text(label), label), str(own + 1)) for own in range(count or int(not last))]
        return pd.DataFrame(rows, columns=[session, name])

    def _runs_on(self, number: Array, session: Array) -> bool:
        """Whether the occasions are numbered on through several sessions."""
        spans = pd.Series(number).groupby(session).agg(["min", "max"]).sort_values("min")
        return len(spans) > 1 and bool((spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all())

    def _n_efforts(self, rows: Array) -> int:
        """Up to the last column that is not blank in these rows."""
        if self.listed.effort is None or not self.listed.is_by_occasion:
            return 0
        return int(np.flatnonzero(~np.isnan(self.listed.effort[rows]).all(axis=0)).max(initial=-1)) + 1

    def effort(self, period: Array, log: Log | None) -> Array:
        """`[row of the traps' table, occasion]`, given each occasion's session."""
        listed = self.listed
        if listed.operation.days is not None and listed.effort is not None:
            if log and len(log.keys.columns):
                raise self.reading.fail("the traps' dates and the log both say when each grid was open. Give one.")
            by_day = pd.DataFrame(listed.effort, columns=list(map(iso, listed.operation.days)))
            return by_day.reindex(columns=self.reading.days, fill_value=0.0).to_numpy()
        lengths = np.bincount(period)
        every = np.ones(len(listed.names), bool)
        is_numbered_through = listed.sessions is None and self._n_efforts(every) == len(period)
        blocks = [(every, np.ones(len(period), bool), "")] if is_numbered_through else []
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
        blocks = blocks or [(every, period == own, where) for own in np.unique(period)]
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
