"""What the user told the reader, and what the reader found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdfit.data.histories import SYMBOLS
from rdfit.data.states import StateKey, state_key
from rdfit.support.errors import DataError, listing

# These apply only to tables.
BY_COLUMN = ("id", "date", "session", "occasion", "freq", "lost", "days", "caught", "dead", "state", "drop_ids")


def as_list(names: Any) -> list[Any]:
    """One name, several or none."""
    return [] if names is None else [names] if isinstance(names, str | int | float) else list(names)


@dataclass(frozen=True, kw_only=True)
class Options:
    secondary: Any = None
    intervals: Any = None
    period_labels: Any = None
    groups: Any = None
    covariates: Any = None
    id: str | None = None
    date: Any = None
    session: str | None = None
    occasion: Any = None
    freq: str | bool | None = None
    lost: str | None = None
    days: Any = None
    dayfirst: bool | None = None
    time_unit: str | None = None
    match_case: bool = False
    layout: str | None = None
    period: str | None = None
    year_start: int | None = None
    caught: str | bool | None = None
    drop_ids: Any = None
    dead: str | None = None
    state: str | None = None
    states: Any = None
    unknown: Any = None
    state_conflict: str | None = None

    @property
    def symbols(self) -> str:
        """The characters that a history may hold, as far as the options say."""
        key = None if self.states is None else state_key(self.states, self.unknown, None)
        return "".join(key.letters) if key else SYMBOLS

    def refuse(self, names: Sequence[str], what: str) -> None:
        """An option that would be ignored is an error."""
        if given := [name for name in names if getattr(self, name) is not None]:
            raise DataError(f"{given[0]}= does not apply to {what}. Leave it out, or name the layout with layout=.")


@dataclass
class Reading:
    """Filled in by a reader. Problems are gathered, so that the user sees them all at once."""

    source: str
    histories: Any = None
    coding: str | None = None  # if the layout itself says what the histories record
    key: StateKey | None = None  # if the reader itself gave the states their characters
    rows: Any = None
    ids: Any = None
    freq: Any = None
    covariates: dict[str, Any] = field(default_factory=dict)
    groups: list[str] = field(default_factory=list)
    timing: dict[str, Any] = field(default_factory=dict)  # inferred secondary, intervals and period_labels
    of_time: list[str] = field(default_factory=list)  # columns of a long table that only describe the occasion
    dated: bool = False  # whether the timing came from dates
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def where(self, rows: Any) -> str:
        rows = np.unique(rows)
        return f"{self.source}, row{'s' * (len(rows) > 1)} {listing(rows)}"

    def problem(self, rows: Any, cause: str) -> None:
        if len(rows):
            self.problems.append(f"{self.where(rows)}: {cause}")

    def note(self, rows: Any, text: str) -> None:
        if len(rows):
            self.notes.append(f"{self.where(rows)}: {text}")

    def fail(self, cause: str) -> DataError:
        return DataError("\n".join([*self.problems, f"{self.source}: {cause}"]))

    def check(self) -> None:
        if self.problems:
            raise DataError("\n".join(self.problems))
