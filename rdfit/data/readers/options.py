"""The options of a reading: the arguments of `read`, which are also the keys of a study file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd

from rdfit.data.clock import DAYS_IN
from rdfit.data.fates import CODINGS
from rdfit.data.states import RESOLUTIONS
from rdfit.data.timeline import TIME_TABLES, listed_numbers
from rdfit.data.trapping import DETECTORS
from rdfit.support.errors import DataError, unknown

Names = str | Sequence[Any]  # one column, or several
Words = Mapping[Any, Any]  # for some columns, a word or a list of them

METRES_IN = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344}
CHOICES = {
    "layout": ("ch", "wide", "long", "inp", "rdsurviv", "headed", "capture", "nest", "checks"),
    "period": tuple(DAYS_IN),
    "time_unit": tuple(DAYS_IN),
    "decimal": (".", ","),
    "coding": CODINGS,
    "state_conflict": RESOLUTIONS,
    "detector": DETECTORS,
    "length_unit": tuple(METRES_IN),
}
OF_TRAPS = ("trap", "detector", "grid", "coordinates", "length_unit", "operation")
OF_LONG_TABLES = (
    "date", "session", "days", "dead", "seen", "state", "effort", "rota", "start", "end", "until",
)  # fmt: skip
OF_TABLES = (
    *OF_LONG_TABLES, "id", "occasion", "freq", "lost", "drop_ids", "caught", "history", "where", "ignore", "alive",
    "aliases", "unsampled",
)  # fmt: skip
FILES = ("effort", "traps", "aliases", *TIME_TABLES)  # each may name a file, or several
ACCUMULATING = ("ignore", "drop_ids", "groups", "missing", "unsampled", "lost", "dead", "seen", "alive")
FOR_EVERY_TABLE = (
    "dayfirst", "decimal", "missing", "match_case", "secondary", "intervals", "period_labels", "period", "year_start",
    "time_unit", "ignore",
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the reader. `read` says what each means."""

    sheet: str | int | None = None
    encoding: str | None = None
    layout: str | None = None
    decimal: str | None = None
    missing: Any = None
    match_case: bool | None = None
    where: str | None = None
    ignore: Names | None = None

    id: Names | bool | None = None
    drop_ids: Any = None
    aliases: Any = None
    history: str | None = None
    freq: str | bool | None = None
    caught: str | bool | None = None
    groups: Names | Words | pd.DataFrame | None = None
    covariates: Names | None = None
    initial_age: Any = None

    date: Names | None = None
    session: str | None = None
    occasion: Names | None = None
    start: str | None = None
    end: str | None = None
    dayfirst: bool | None = None
    swapped: bool | None = None
    overnight: bool | None = None
    secondary: Any = None
    intervals: Any = None
    period: str | None = None
    year_start: int | None = None
    time_unit: str | None = None
    steps: bool | None = None
    period_labels: Any = None
    period_covariates: Any = None
    occasion_covariates: Any = None
    interval_covariates: Any = None

    effort: Any = None
    days: Any = None
    rota: Names | bool | None = None
    unsampled: Names | Words | bool | None = None

    coding: str | None = None
    lost: str | Words | bool | None = None
    dead: str | Words | bool | None = None
    seen: str | Words | bool | None = None
    alive: Words | None = None
    until: Any = None

    states: Any = None
    state: str | None = None
    unknown: Any = None
    state_conflict: str | None = None

    traps: Any = None
    trap: str | None = None
    detector: str | None = None
    grid: str | bool | None = None
    coordinates: Sequence[Any] | None = None
    length_unit: str | None = None
    operation: Names | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """Check the user's arguments, each alone and with the others."""
        kinds = {field.name: field.type for field in fields(cls)}
        for name in arguments:
            if name not in kinds:
                raise DataError(unknown("argument", name, kinds))
        options = cls(**{name: _of_kind(name, value, kinds[name]) for name, value in arguments.items()})
        options._check()
        return options

    def _check(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                hint = " A column of periods is named with session=." * (name == "period")
                raise DataError(unknown(name, getattr(self, name), choices) + hint)
        if self.year_start is not None and (self.period != "year" or self.year_start not in range(1, 13)):
            raise DataError("year_start is a month from 1 to 12, and goes with period='year'.")
        for name in ("id", "freq", "lost", "dead", "seen", "rota", "grid", "unsampled"):
            if getattr(self, name) is True:
                raise DataError(f"{name} must be the name of a column, or False.")
        for name in OF_TRAPS:
            if getattr(self, name) is not None and self.traps is None:
                raise DataError(f"{name}= goes with traps= (--traps), the table of every trap and its coordinates.")
        if self.traps is not None and (self.layout not in (None, "long") or self.start or self.end):
            raise DataError("traps= goes with a long table, which has a row for each capture.")
        if self.coordinates is not None and (isinstance(self.coordinates, str) or len(self.coordinates) != 2):
            raise DataError("coordinates must name two columns, as in coordinates=['east', 'north'].")
        if self.secondary is not None:
            listed_numbers("secondary", self.secondary)

    @property
    def stated(self) -> dict[str, Any]:
        """Those that are not left to the reader."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def for_side_table(self) -> "Options":
        return Options(**{name: getattr(self, name) for name in FOR_EVERY_TABLE})

    def with_answer(self, answer: Mapping[str, Any]) -> "Options":
        """An answer adds to a list of columns or words, and narrows `where`. It replaces any other option."""
        return replace(self, **{name: combined(name, getattr(self, name), value) for name, value in answer.items()})


def combined(name: str, held: Any, more: Any) -> Any:
    """The value of an option that had one already.

    >>> combined("dead", {"fate": "dead"}, {"fate": ["mort"]})
    {'fate': ['dead', 'mort']}
    """
    if held is None or isinstance(held, bool) or isinstance(more, bool):
        return more
    if name == "where":
        return f"({held}) and ({more})"
    if name == "aliases" and isinstance(held, Mapping) and isinstance(more, Mapping):
        return {**held, **more}
    if name not in ACCUMULATING or (name == "groups" and isinstance(more, Mapping)):
        return more
    if isinstance(more, Mapping):
        held = held if isinstance(held, Mapping) else {held: [1]}
        return {column: _union(held.get(column), more.get(column)) for column in {**held, **more}}
    return _union(held, more)


def _union(one: Any, other: Any) -> list[Any]:
    return list(dict.fromkeys([*as_list(one), *as_list(other)]))


def as_list(names: Any) -> list[Any]:
    """One name, several or none."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def are_paths(value: Any) -> bool:
    """Whether this names a file, or several."""
    paths = value if isinstance(value, list | tuple) else [value]
    return len(paths) > 0 and all(isinstance(path, str | os.PathLike) for path in paths)


def _of_kind(name: str, value: Any, kind: Any) -> Any:
    """NumPy's and pandas's values become Python's."""
    if isinstance(value, np.ndarray) and (kind is not Any or name == "secondary"):
        value = value.tolist()
    if kind is Any:
        return None if name == "effort" and value is False else value
    if isinstance(value, np.generic):
        value = value.item()
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | pd.DataFrame):
        value = list(value)
    kinds = tuple(get_origin(choice) or choice for choice in get_args(kind))
    if isinstance(value, bytes) or not isinstance(value, kinds):
        words = {str: "text", int: "a whole number", bool: "True or False", Sequence: "a list", Mapping: "a dictionary"}
        allowed = " or ".join(words[choice] for choice in kinds if choice in words)
        raise DataError(f"{name} must be {allowed}; got {value!r:.60}.")
    return value
