"""What the user told the reader, and what the reader found."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rdfit.data.account import row_names
from rdfit.data.measurements import Measurements
from rdfit.data.readers.options import OF_TABLES, Options, as_list
from rdfit.data.readers.questions import Answer, Asked, Question
from rdfit.data.sites import Sampling
from rdfit.data.states import StateKey
from rdfit.data.tracking import Tracking
from rdfit.data.trapping import Trapping
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, listing

Parsed = TypeVar("Parsed")


class Choice(NamedTuple):
    """The value that a reader gave an option, and why."""

    value: Any
    evidence: str


@dataclass
class Reading:
    """Filled in by a reader. Problems are gathered, so that the user sees them all at once."""

    source: str
    given: Options
    parsed: dict[Hashable, Any] = field(default_factory=dict)  # the files, which every pass of a draft shares
    chosen: dict[str, Choice] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)  # the files and sheets that have a role already
    columns: Sequence[str] = ()  # the headings of the captures
    side_columns: set[str] = field(default_factory=set)  # and of the other tables
    id_column: str | None = None  # in a list of captures
    aliased: set[str] = field(default_factory=set)  # the ids that `aliases=` has joined others to
    in_other_rows: set[str] = field(default_factory=set)  # the ids on rows that `where=` leaves out of the study
    marked_closed: set[str] = field(default_factory=set)  # the headings in which `unsampled=` found its words
    rows_read: Array | None = None
    left_out: dict[str, Array] = field(default_factory=dict)  # rows, by reason
    closed_nights: list[tuple[tuple[Any, ...], str]] = field(default_factory=list)  # the site's labels, and the date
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
    with_u: set[str] = field(default_factory=set)  # the columns that are withheld because U may mean unknown
    ages: Any = None  # for `initial_age=`, each animal's first that was written; `measured` says when
    groups: list[str] = field(default_factory=list)
    timing: dict[str, Any] = field(default_factory=dict)  # inferred secondary, intervals and period_labels
    days: list[str] = field(default_factory=list)  # each occasion's date, if the timing came from dates
    unclear_periods: Question | None = None  # it waits for the reader to finish
    has_own_calendars: bool = False  # if sites were sampled on different days
    has_nights: bool = False  # if the rows are dated captures, to which `overnight=` applies
    has_dates: bool = False  # if there were any, and they gave no `days`
    unit: float = 0.0  # the days in a unit of time, if the intervals came from dates
    period: str = ""  # "year", "month" or "week", if the periods' labels count those
    middles: Any = None  # [site, period]: with dated deaths or sightings, the day on which each interval begins
    last_capture: int = 0  # and the day of the last capture
    tracking: Tracking | None = None
    sampling: Sampling = field(default_factory=Sampling)
    trapping: Trapping | None = None
    notes: list[str] = field(default_factory=list)
    asides: set[str] = field(default_factory=set)  # the notes that `print` leaves out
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
        groups = (
            self.given.groups if isinstance(self.given.groups, Mapping | pd.DataFrame) else self.stated.get("counts")
        )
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
        self.settle(**{name: value for name, value in arguments.items() if getattr(self.given, name) is None})

    def settle(self, **arguments: Any) -> None:
        self.given = replace(self.given, **arguments)

    def choose(self, name: str, value: Any, evidence: str) -> None:
        """Keep an inferred option for the study file."""
        if getattr(self.given, name) is None:
            self.chosen[name] = Choice(value, evidence)

    def once(self, what: Hashable, parse: Callable[[], Parsed]) -> Parsed:
        """Parse a file, or take it from an earlier pass together with all that was said of it."""
        if what not in self.parsed:
            n_notes, n_problems = len(self.notes), len(self.problems)
            result = parse()
            self.parsed[what] = result, self.source, self.notes[n_notes:], self.problems[n_problems:], dict(self.chosen)
            return result
        result, self.source, notes, problems, chosen = self.parsed[what]
        self.notes += notes
        self.problems += problems
        self.chosen |= chosen
        return result

    def leave_out(self, rows: Any, reason: str) -> None:
        """For the account."""
        if len(rows):
            self.left_out[reason] = np.append(self.left_out.get(reason, np.zeros(0, int)), rows)

    def refuse(self, names: Sequence[str], what: str) -> None:
        """An argument that would be ignored is an error."""
        for name in names:
            says_none = name in OF_TABLES and getattr(self.given, name) is False
            if getattr(self.given, name) is not None and not says_none:
                remedy = ", or name the layout with layout=" * (name in OF_TABLES)
                raise self.fail(f"{name}= does not apply to {what}. Leave it out{remedy}.")

    def where(self, rows: Any) -> str:
        rows = np.unique(rows)
        names = listing(row_names(self.source, rows))
        return f"{self.source}, row{'s' * (len(rows) > 1)} {names}" if len(rows) else self.source

    def problem(self, rows: Any, cause: str) -> None:
        if len(rows):
            self.problems.append(f"{self.where(rows)}: {cause}")

    def note(self, rows: Any, text: str) -> None:
        if len(rows):
            self.notes.append(f"{self.where(rows)}: {text}")

    def say(self, text: str) -> None:
        """A note about the whole file."""
        self.notes.append(f"{self.source}: {text}")

    def aside(self, text: str) -> None:
        """A note that changes no count."""
        self.say(text)
        self.asides.add(self.notes[-1])

    def withhold(self, name: str, rows: Any, cause: str) -> None:
        """A doubtful column stops only the models that use it."""
        self.faults[name] = f"{self.where(rows)}: {cause}"
        self.notes.append(self.faults[name])

    def fail(self, cause: str, rows: Any = ()) -> DataError:
        return DataError("\n".join([*self.problems, f"{self.where(rows)}: {cause}"]))

    def ask(self, text: str, *answers: Answer, rows: Any = (), ends_the_draft: bool = False) -> Asked:
        """The likeliest answer comes first."""
        return Asked(Question(self.where(rows), text, answers), ends_the_draft)

    def require(self, rows: Any = (), cause: str = "") -> None:
        """Stop if these rows, or any before, have a problem."""
        self.problem(rows, cause)
        if self.problems:
            raise DataError("\n".join(self.problems))
