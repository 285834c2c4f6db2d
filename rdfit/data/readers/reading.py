"""What the user told the reader, and what the reader found."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.measurements import Measurements
from rdfit.data.sites import Sampling
from rdfit.data.states import StateKey
from rdfit.data.tracking import Tracking
from rdfit.data.trapping import Trapping
from rdfit.support.errors import DataError, listing

OF_TRAPS = ("trap", "detector", "grid")
OF_LONG_TABLES = (
    "date",
    "session",
    "days",
    "caught",
    "dead",
    "seen",
    "state",
    "effort",
    "rota",
    "start",
    "end",
    "until",
)
OF_TABLES = (*OF_LONG_TABLES, "id", "occasion", "freq", "lost", "drop_ids")


def as_list(names: Any) -> list[Any]:
    """One name, several or none."""
    return [] if names is None else [names] if isinstance(names, str | int | float) else list(names)


def argument(name: str, value: Any) -> str:
    """As it is written in Python, and in the shell."""
    option = "--" + name.replace("_", "-")
    parts = {f"{key}=": items for key, items in value.items()} if isinstance(value, Mapping) else {"": value}
    texts = ["none" if own is False else key + ",".join(map(str, as_list(own))) for key, own in parts.items()]
    shell = " ".join(f"{option} {shlex.quote(text)}" for text in texts)
    return f"{name}={value!r} ({shell})"


@dataclass
class Reading:
    """Filled in by a reader. Problems are gathered, so that the user sees them all at once."""

    source: str
    given: SimpleNamespace  # the arguments of `read`
    stated: dict[str, Any] = field(default_factory=dict)  # what a file that rdfit wrote says of itself
    separator: str = " "  # "" in a workbook or a DataFrame
    marks_shown: Callable[[], set[str]] = set  # the decimal marks that some columns certainly use
    comments: dict[int, str] = field(default_factory=dict)  # the short ones, by line
    histories: Any = None
    coding: str | None = None  # if the file itself says what the histories record
    key: StateKey | None = None  # if the reader itself gave the states their characters
    rows: Any = None
    ids: Any = None
    freq: Any = None
    covariates: dict[str, Any] = field(default_factory=dict)
    measured: dict[str, Measurements] = field(default_factory=dict)  # the numbers that change between captures
    groups: list[str] = field(default_factory=list)
    timing: dict[str, Any] = field(default_factory=dict)  # inferred secondary, intervals and period_labels
    days: list[str] = field(default_factory=list)  # each occasion's date, if the timing came from dates
    unclear_periods: str = ""  # a refusal that waits for the reader to finish
    has_dates: bool = False  # if there were any, and they gave no `days`
    unit: float = 0.0  # the days in a unit of time, if the intervals came from dates
    period: str = ""  # "year", "month" or "week", if the periods' labels count those
    middles: Any = None  # [site, period]: with dated deaths or sightings, the day on which each interval begins
    last_capture: int = 0  # and the day of the last capture
    tracking: Tracking | None = None
    sampling: Sampling = field(default_factory=Sampling)
    trapping: Trapping | None = None
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    @property
    def is_laid_out(self) -> bool:
        """Whether the user has counted the occasions or periods."""
        return any(getattr(self.given, name) is not None for name in ("secondary", "intervals", "period_labels"))

    @property
    def has_reports(self) -> bool:
        """Whether some rows of a long table are deaths or sightings, which lie between the occasions."""
        return bool(self.given.dead or self.given.seen)

    @property
    def count_labels(self) -> dict[str, Any]:
        """The labels of a MARK file's counts, if `groups` gives those and not the names of columns."""
        gives_labels = isinstance(self.given.groups, Mapping | pd.DataFrame)
        groups = self.given.groups if gives_labels else self.stated.get("counts")
        return {} if groups is None else {str(name): labels for name, labels in groups.items()}

    @property
    def group_names(self) -> list[str]:
        return [] if self.count_labels else list(map(str, as_list(self.given.groups)))

    @property
    def asked_for(self) -> list[Any]:
        """The columns that the user named as covariates or groups."""
        return list(dict.fromkeys([*as_list(self.given.covariates), *as_list(self.given.groups)]))

    def assume(self, **arguments: Any) -> None:
        """Take what the file says, wherever the user has said nothing."""
        vars(self.given).update({name: own for name, own in arguments.items() if getattr(self.given, name) is None})

    def refuse(self, names: Sequence[str], what: str) -> None:
        """An argument that would be ignored is an error."""
        for name in names:
            says_none = name in OF_TABLES and getattr(self.given, name) is False
            if getattr(self.given, name) is not None and not says_none:
                remedy = ", or name the layout with layout=" * (name in OF_TABLES)
                raise self.fail(f"{name}= does not apply to {what}. Leave it out{remedy}.")

    def where(self, rows: Any) -> str:
        rows = np.unique(rows)
        return f"{self.source}, row{'s' * (len(rows) > 1)} {listing(rows)}"

    def problem(self, rows: Any, cause: str) -> None:
        if len(rows):
            self.problems.append(f"{self.where(rows)}: {cause}")

    def note(self, rows: Any, text: str) -> None:
        if len(rows):
            self.notes.append(f"{self.where(rows)}: {text}")

    def say(self, text: str) -> None:
        """A note about the whole file."""
        self.notes.append(f"{self.source}: {text}")

    def withhold(self, name: str, rows: Any, cause: str) -> None:
        """A doubtful column stops only the models that use it."""
        self.faults[name] = f"{self.where(rows) if len(rows) else self.source}: {cause}"
        self.notes.append(self.faults[name])

    def fail(self, cause: str, rows: Any = ()) -> DataError:
        return DataError("\n".join([*self.problems, f"{self.where(rows) if len(rows) else self.source}: {cause}"]))

    def require(self, rows: Any = (), cause: str = "") -> None:
        """Stop if these rows, or any before, have a problem."""
        self.problem(rows, cause)
        if self.problems:
            raise DataError("\n".join(self.problems))
