"""Reading the files that people really keep. The layout is recognised by content."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import fates, statement
from rdfit.data.clock import DAYS_IN
from rdfit.data.contents import contents
from rdfit.data.documents import timing_arguments, timing_document, with_tracking
from rdfit.data.encounters import Encounters
from rdfit.data.origin import FRAME, Origin
from rdfit.data.readers import (
    by_animal,
    by_capture,
    headings,
    mark,
    nests,
    programs,
    roles,
    secr,
    sources,
    summaries,
    text,
    tracked,
    values,
)
from rdfit.data.readers.cells import key
from rdfit.data.readers.periods import sampling_of
from rdfit.data.readers.reading import OF_TRAPS, Reading
from rdfit.data.readers.table import Table, delimited_table, frame_table, make_table
from rdfit.data.readers.workbook import workbook_rows
from rdfit.data.recipes import call
from rdfit.data.states import RESOLUTIONS
from rdfit.data.tables import CLOCK_NAMES
from rdfit.data.timeline import TIME_TABLES, listed_numbers
from rdfit.data.trapping import DETECTORS
from rdfit.data.views import changed
from rdfit.support.errors import DataError, unknown
from rdfit.support.files import PathLike
from rdfit.support.garbage import collector_paused
from rdfit.support.progress import progress_bar

PASSED_ON = ("secondary", "intervals", "steps", "period_labels", *TIME_TABLES, "states", "unknown", "state_conflict")
CHOICES = {
    "layout": ("ch", "wide", "long", "inp", "rdsurviv", "headed", "capture", "nest", "checks"),
    "period": tuple(DAYS_IN),
    "time_unit": tuple(DAYS_IN),
    "decimal": (".", ","),
    "coding": fates.CODINGS,
    "state_conflict": RESOLUTIONS,
    "detector": DETECTORS,
}


def read(
    path_or_dataframe: PathLike | pd.DataFrame,
    *,
    secondary: Sequence[int] | None = None,
    intervals: Any = None,
    groups: str | Sequence[str] | Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
    covariates: Sequence[str] | None = None,
    id: str | Sequence[str] | bool | None = None,
    date: str | Sequence[str] | None = None,
    session: str | None = None,
    occasion: str | Sequence[str] | None = None,
    freq: str | bool | None = None,
    lost: str | Mapping[str, Any] | bool | None = None,
    days: Any = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
    match_case: bool | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    period_labels: Any = None,
    period_covariates: Any = None,
    occasion_covariates: Any = None,
    interval_covariates: Any = None,
    initial_age: Any = None,
    period: str | None = None,
    year_start: int | None = None,
    caught: str | bool | None = None,
    drop_ids: Any = None,
    encoding: str | None = None,
    coding: str | None = None,
    dead: str | Mapping[str, Any] | bool | None = None,
    states: Any = None,
    state: str | None = None,
    unknown: Any = None,
    state_conflict: str | None = None,
    missing: Any = None,
    decimal: str | None = None,
    swapped: bool | None = None,
    effort: Any = None,
    rota: str | Sequence[str] | bool | None = None,
    start: str | None = None,
    end: str | None = None,
    seen: str | Mapping[str, Any] | None = None,
    trap: str | None = None,
    traps: Any = None,
    detector: str | None = None,
    grid: str | bool | None = None,
    steps: bool | None = None,
    until: Any = None,
) -> Encounters:
    """Read capture data. What can be read in two ways is refused. What is inferred, merged or left out is in `.notes`.

    Args:
        path_or_dataframe: A text file, an `.xlsx` workbook or a DataFrame.
        secondary: The number of occasions in each primary period.
        intervals: Times between primary periods, or MARK's list with 0 inside a period.
        groups: The columns that are strata. For a `.inp` file, labels for its counts: `{"sex": ["M", "F"]}`.
            With several factors, give one label for each count column, as a dictionary or a DataFrame.
        covariates: For a `.inp` file, names for the columns after the counts; for a table, the columns to keep.
        id: The column that names the animal, or False if each row is an animal whatever its id. In a long table,
            `["site", "tag"]` says that a tag is unique only within its site.
        date: In a long table, the column of dates, or those of the year, the month and any day.
        session: In a long table, the column of primary periods.
        occasion: In a long table, the column of occasions; in a wide sheet, the list of columns that are occasions.
        freq: The column that counts animals, or False if none does.
        lost: Losses on capture: a 0/1 column, or words as in `{"fate": ["dead", "removed"]}`. False if there are none.
        days: Every trapping day (or occasion), since one without captures leaves no row. A dictionary gives each
            site its own.
        dayfirst: Whether 03/04/2020 is in April.
        time_unit: `"day"`, `"week"`, `"month"` or `"year"`, for intervals from dates.
        match_case: Whether ids and labels that differ only in letter case are different.
        sheet: The worksheet's name, or its position from 0.
        layout: `"ch"`, `"wide"`, `"long"`, `"inp"`, `"rdsurviv"`, `"headed"`, `"capture"`, `"nest"`
            or `"checks"`.
        period_labels: Years, dates or names for the periods.
        period_covariates: This and the next two are tables of covariates of time, as in `Encounters`, or files.
        initial_age: Age at first capture: a number, a column's name, or a dictionary by group. For nests, by default
            any column `AgeFound` or `AgeDay1`.
        period: `"year"`, `"month"`, `"week"` or `"day"`, to make primary periods from dates by the calendar.
        year_start: With `period="year"`, the month in which a year begins, from 1 to 12.
        caught: In a long table, the 0/1 column that says whether the animal was caught, or False if none does.
        drop_ids: Ids whose rows are left out, such as `["unmarked"]`. `[]` keeps those that rdfit suspects.
        encoding: The text's encoding, such as `"cp1250"`, if it is not recognised.
        coding: `"live-dead"` if the histories are MARK's LD pairs, each of which has an interval. `"captures"` says
            that they are not, and `"live-dead-resight"` that a second digit of 2 means seen alive.
            Nests and MARK's summaries are recognised.
        dead: In a long table, animals found dead, in the interval after the row's occasion or on its date. As `lost`.
            With checks, deployments or nests, the rows with a death or a failure.
        states: The codes of the states: `"123"`, a list, or a mapping from code to label. Capital letters among zeros
            need no declaring, nor do the values of a long table's `state` column.
        state: In a long table, the column that holds the state or site.
        unknown: The code for a capture whose state is not known. In a long table, a blank then is one too.
        state_conflict: If an animal is in two states on one occasion or within a primary period: keep the `"first"` or
            the `"last"`, or take it as `"unknown"`. By default that is an error.
        missing: Further codes for a missing covariate, such as `[-999]`. `[]` says that no number is one.
        decimal: `"."` or `","`: the decimal mark, where a number such as 1.250 leaves it open.
        swapped: Whether a spreadsheet has exchanged day and month in those dates that it converted.
        effort: The trapping log, as a table or a file: a row for each site and date (or occasion) that was sampled.
            It is keyed by the columns that it shares with the captures, and its others are covariates.
        rota: Without a log, the column of sites that were sampled only when they had a capture. False says that all
            the animals were sampled alike.
        start: With `end`, `dead` and `period`: the column of the dates on which each collar was put on.
        end: The column of the last dates on which they were worn, or of deaths.
        seen: In a long table, sightings of live animals between the occasions, for Barker's model. As `dead`.
        trap: With `traps`, the long table's column of traps.
        traps: For spatial models, every trap: a table or a file with `trap`, `x` and `y` in metres, and any `session`,
            `effort1`, `effort2`, ... and covariates. With it, secr's text files are recognised.
        detector: `"multi"` (the default) or `"single"` for traps that hold an animal; `"proximity"` for detectors that
            note whether it came, and `"count"` how often.
        grid: With `traps`, the column of separate arrays of traps, or False if they are one.
        steps: `False` takes each interval whole, as MARK does. `True` cuts typed intervals into steps as dates are cut.
        until: With `dead` or `seen` in a dated table, the last day on which such reports were collected.
    """
    arguments = dict(locals())
    source = arguments.pop("path_or_dataframe")
    reading = _read_source(source, _checked(arguments))
    if reading.unclear_periods:
        raise reading.fail(reading.unclear_periods)
    reading.require()
    data = _encounters(reading)
    told = {name: own for name, own in arguments.items() if own is not None}
    timeline = contents(data).timeline
    if not timeline.sites and not len(
        timeline.step_covariates.columns
    ):  # the tables as they were joined, so that a script needs no key
        told |= {
            name: own
            for name, own in timing_arguments(timing_document(data)).items()
            if name in TIME_TABLES and name in told
        }
    shown = "table" if isinstance(source, pd.DataFrame) else repr(os.fspath(source))
    return changed(data, recipe=call("rdfit.read", shown, **told))


def _checked(arguments: dict[str, Any]) -> SimpleNamespace:
    given = SimpleNamespace(**arguments)
    for name, choices in CHOICES.items():
        if arguments[name] not in (None, *choices):
            hint = " A column of periods is named with session=." * (name == "period")
            raise DataError(unknown(name, arguments[name], choices) + hint)
    if given.year_start is not None and (given.period != "year" or given.year_start not in range(1, 13)):
        raise DataError("year_start is a month from 1 to 12, and goes with period='year'.")
    for name in (
        name for name in ("id", "freq", "caught", "lost", "dead", "seen", "rota", "grid") if arguments[name] is True
    ):
        raise DataError(f"{name} must be the name of a column, or False.")
    for name in (name for name in OF_TRAPS if arguments[name] is not None and given.traps is None):
        raise DataError(f"{name}= goes with traps= (--traps), the table of every trap and its coordinates.")
    if given.traps is not None and (given.layout not in (None, "long") or given.start or given.end):
        raise DataError("traps= goes with a long table, which has a row for each capture.")
    for name in (name for name in TIME_TABLES if isinstance(arguments[name], str | os.PathLike)):
        setattr(given, name, sources.time_table(arguments[name], Reading("", given)))
    if given.secondary is not None:
        listed_numbers("secondary", given.secondary)
    given.secondary = given.secondary.tolist() if isinstance(given.secondary, np.ndarray) else given.secondary
    return given


def _encounters(reading: Reading) -> Encounters:
    given, coding = reading.given, _coding(reading)
    if not reading.days:
        reading.refuse(
            ("period", "time_unit", *([] if reading.has_dates else ["dayfirst", "swapped"])),
            "occasions that are not dates",
        )
    if reading.comments and all(row in reading.comments for row in reading.rows):
        reading.ids = np.array([reading.comments[row] for row in reading.rows], object)
    if reading.freq is not None:
        reading.note(reading.rows[reading.freq == 0], "the count is 0, so the row stands for no animal.")
    if reading.stated:
        reading.covariates = statement.restored(reading.stated, reading.covariates, len(reading.histories))
        if reading.ids is not None:
            reading.ids = np.array([statement.unescaped(own or "") or None for own in reading.ids], object)
        reading.faults |= reading.stated["faults"]
    ages = reading.covariates.pop(statement.AGES, None) if reading.stated else None
    tracking = reading.stated.get("tracking")
    if tracking and "at_risk" not in tracking:
        tracking = tracking | {"at_risk": reading.covariates.pop(statement.AT_RISK, ())}
    if reading.count_labels and not reading.groups:
        raise reading.fail("this has no count columns to label, so give groups as a column's name: groups='sex'.")
    groups = reading.group_names
    _rename_columns(groups, reading)
    if reading.key:
        given.states = dict(zip(reading.key.characters, reading.key.labels, strict=True))
        given.unknown = reading.key.unknown if reading.key.unknown in "".join(reading.histories) else None
    told = {name: getattr(given, name) for name in PASSED_ON if getattr(given, name) is not None}
    notes = tuple(dict.fromkeys(reading.notes))
    try:
        data = Encounters(
            reading.histories,
            freq=reading.freq,
            covariates=reading.covariates or None,
            groups=list(dict.fromkeys([*reading.groups, *groups])),
            initial_age=ages if given.initial_age is None else given.initial_age,
            coding=coding,
            _origin=Origin(reading.source, reading.rows, reading.ids, notes, reading.faults),
            _sampling=sampling_of(reading),
            _measured=reading.measured,
            _trapping=reading.trapping,
            _tracking=reading.tracking,
            **(reading.timing | told),
        )
        return with_tracking(data, tracking) if tracking else data
    except DataError as error:
        raise error if str(error).startswith(reading.source) else reading.fail(str(error)) from None


def _coding(reading: Reading) -> str:
    given, coding = reading.given.coding, reading.coding or values.coding_of(reading)
    if given and given != coding:
        hint = " A long table's deaths are named with dead=, and sightings with seen=." * (coding == fates.CAPTURES)
        raise reading.fail(f"coding={given!r} does not apply: this holds {fates.KINDS[coding]}.{hint}")
    if coding != fates.RESIGHT:
        reading.refuse(("seen",), fates.KINDS[coding])
    if coding in fates.PAIRED and reading.given.dead is None and reading.given.seen is None:
        reading.timing.clear()  # the headings of pairs do not give the times
    return coding


def _rename_columns(groups: list[Any], reading: Reading) -> None:
    """A column gives way to a built-in name, and a group takes the user's spelling."""
    renamed = {name: f"{name}_" for name in (*CLOCK_NAMES, "freq") if f"{name}_" not in reading.covariates}
    for name in (name for name in renamed if name in reading.covariates):
        reading.say(f"the column {name!r} is {name}_ in formulas, as {name} is built in.")
    for name in (name for name in groups if name not in reading.covariates):
        close = [column for column in reading.covariates if key(column) == key(str(name))]
        renamed |= {close[0]: name} if len(close) == 1 else {}
    reading.covariates = {renamed.get(name, name): own for name, own in reading.covariates.items()}
    reading.faults = {renamed.get(name, name): own for name, own in reading.faults.items()}


@progress_bar("Reading the data")
@collector_paused()
def _read_source(source: Any, given: SimpleNamespace) -> Reading:
    if isinstance(source, pd.DataFrame):
        reading = Reading(FRAME, given)
        reading.refuse(("sheet", "encoding"), "a DataFrame")
        _read_table(frame_table(source, reading), reading)
        return reading
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"read takes a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    reading = Reading(path.name or str(path), given)
    content = text.read_bytes(path, reading)
    if content.startswith(sources.WORKBOOK):
        reading.refuse(("encoding",), "a workbook")
        _read_table(make_table(workbook_rows(content, reading), "", reading), reading)
    else:
        reading.refuse(("sheet",), "a text file")
        _read_text(text.decode(content, reading), path.suffix.lower(), reading)
    return reading


def _read_text(content: str, suffix: str, reading: Reading) -> None:
    layout = reading.given.layout
    if reading.given.traps is not None:
        is_secr = secr.looks_like_captures(content)
        _read_table((secr.capture_table if is_secr else delimited_table)(content, reading), reading)
    elif layout in (None, "inp", "nest") and summaries.looks_like_summary(content):
        summaries.read_summary(content, reading)
    elif layout == "capture" or (layout is None and programs.looks_like_capture(content)):
        programs.read_capture(content, reading)
    elif layout == "headed" or (layout is None and programs.looks_like_headed(content)):
        programs.read_headed(content, reading)
    elif layout in ("inp", "rdsurviv") or (layout is None and mark.looks_like_mark(content, suffix, reading)):
        mark.read_mark(content, suffix, reading)
    else:
        _read_table(delimited_table(content, reading), reading)


def _read_table(table: Table, reading: Reading) -> None:
    given = reading.given
    is_long = given.date is not None or given.session is not None or given.state or isinstance(given.occasion, str)
    if given.traps is not None:
        by_capture.read_long(table, reading)
    elif given.layout == "checks":
        tracked.read_checks(table, reading)
    elif given.layout is None and (given.start or given.end):
        tracked.read_deployments(table, reading)
    elif given.layout == "nest" or (not given.layout and nests.is_nest_table(table)):
        nests.read_nests(table, reading)
    elif given.layout == "ch" or (not (given.layout or is_long or given.occasion) and roles.filled(table, "history")):
        by_animal.read_ch(table, reading)
    elif given.layout == "wide" or (not (given.layout or is_long) and len(headings.occasion_columns(table)) > 1):
        by_animal.read_wide(table, reading)
    elif given.layout in ("long", None):
        by_capture.read_long(table, reading)
    else:
        raise reading.fail(f"layout={given.layout!r} applies only to a text file.")
