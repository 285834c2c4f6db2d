"""Reading the files that people really keep. The layout is recognised by content."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.origin import Origin
from rdfit.data.readers import by_animal, by_capture, headings, mark, nests, programs, summaries, text
from rdfit.data.readers.count_labels import labels_counts
from rdfit.data.readers.options import Options, Reading, as_list
from rdfit.data.readers.table import HISTORY, Table, delimited_table, frame_table, has_header, key, make_table
from rdfit.data.readers.workbook import workbook_rows
from rdfit.data.recipes import call
from rdfit.data.states import check_resolution
from rdfit.data.timeline import CLOCK_NAMES
from rdfit.data.views import changed
from rdfit.support.errors import DataError, RdfitWarning, unknown
from rdfit.support.files import PathLike
from rdfit.support.progress import progress_bar

LAYOUTS = ("ch", "wide", "long", "inp", "rdsurviv", "headed", "capture", "nest")
LIKE_PAIRS = (
    "the histories were read as plain captures, but they look like live-dead pairs. If they are, pass "
    "coding='live-dead' (--coding live-dead); if not, coding='captures'."
)


def read(
    path_or_dataframe: PathLike | pd.DataFrame,
    *,
    secondary: Sequence[int] | None = None,
    intervals: Any = None,
    groups: str | Sequence[str] | Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
    covariates: Sequence[str] | None = None,
    id: str | None = None,
    date: str | Sequence[str] | None = None,
    session: str | None = None,
    occasion: str | Sequence[str] | None = None,
    freq: str | bool | None = None,
    lost: str | None = None,
    days: Any = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
    match_case: bool = False,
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
    dead: str | None = None,
    states: Any = None,
    state: str | None = None,
    unknown: Any = None,
    state_conflict: str | None = None,
) -> Encounters:
    """Read capture data. Whatever is inferred, merged or left out is in `.notes`, and is shown as a warning.

    Args:
        path_or_dataframe: A text file, an `.xlsx` workbook or a DataFrame.
        secondary: The number of occasions in each primary period.
        intervals: Times between primary periods, or MARK's list with 0 inside a period.
        groups: The columns that are strata. For a `.inp` file, labels for its counts: `{"sex": ["M", "F"]}`.
            With several factors, give one label for each count column, as a dictionary or a DataFrame.
        covariates: For a `.inp` file, names for the columns after the counts; for a table, the columns to keep.
        id: The column that names the animal.
        date: In a long table, the column of dates, or three columns: year, month, day.
        session: In a long table, the column of primary periods.
        occasion: In a long table, the column of occasions; in a wide sheet, the list of columns that are occasions.
        freq: The column that counts animals, or False if none does.
        lost: A 0/1 column that marks losses on capture.
        days: Every trapping day (or occasion), since one without captures leaves no row.
        dayfirst: Whether 03/04/2020 is in April.
        time_unit: `"day"`, `"week"`, `"month"` or `"year"`, for intervals from dates.
        match_case: Keep ids and labels apart that differ only in letter case.
        sheet: The worksheet's name, or its position from 0.
        layout: `"ch"`, `"wide"`, `"long"`, `"inp"`, `"rdsurviv"`, `"headed"`, `"capture"` or `"nest"`.
        period_labels: Years, dates or names for the periods.
        period_covariates: A table with a row for each period.
        occasion_covariates: A table with a row for each occasion.
        interval_covariates: A table with a row for each interval between periods, for survival and movement.
        initial_age: Age at first capture: a number, a column's name, or a dictionary by group. For nests, by default
            any column `AgeFound` or `AgeDay1`.
        period: `"year"` or `"month"`, to make primary periods from dates by the calendar.
        year_start: With `period="year"`, the month in which a year begins, from 1 to 12.
        caught: In a long table, the 0/1 column that says whether the animal was caught, or False if none does.
        drop_ids: Ids whose rows are left out, such as `["unmarked", "Total"]`. `[]` keeps those that rdfit suspects.
        encoding: The text's encoding, such as `"cp1250"`, if it is not Unicode.
        coding: `"live-dead"` if the histories are MARK's LD pairs, each of which has an interval. `"captures"` says
            that they are not. Nests and MARK's summaries are recognised.
        dead: In a long table, the 0/1 column that says that the animal was found dead, in the interval after the
            row's occasion or on its date.
        states: The codes of the states: `"123"`, a list, or a mapping from code to label. Capital letters among zeros
            need no declaring, nor do the values of a long table's `state` column.
        state: In a long table, the column that holds the state or site.
        unknown: The code for a capture whose state is not known. In a long table, a blank then is one too.
        state_conflict: If an animal is in two states on one occasion or within a primary period: keep the `"first"` or
            the `"last"`, or take it as `"unknown"`. By default that is an error.
    """
    arguments = dict(locals())
    _check_choices(layout, period, year_start, caught)
    check_resolution(state_conflict)
    secondary = secondary.tolist() if isinstance(secondary, np.ndarray) else secondary
    options = Options(
        secondary=secondary, intervals=intervals, period_labels=period_labels, groups=groups, covariates=covariates,
        id=id, date=date, session=session, occasion=occasion, freq=freq, lost=lost, days=days, dayfirst=dayfirst,
        time_unit=time_unit, match_case=match_case, layout=layout, period=period, year_start=year_start, caught=caught,
        drop_ids=drop_ids, dead=dead, states=states, state=state, unknown=unknown, state_conflict=state_conflict,
    )  # fmt: skip
    reading = _read_source(path_or_dataframe, sheet, encoding, options)
    reading.check()
    chosen = _coding(coding, reading)
    _check_date_options(options, reading)
    _yield_to_covariates_of_time(reading, period_covariates, occasion_covariates, interval_covariates)
    _free_clock_names(reading)
    strata = _strata(reading, groups)
    given = {"secondary": secondary, "intervals": intervals, "period_labels": period_labels}
    origin = Origin(reading.source, reading.rows, reading.ids, tuple(reading.notes), reading.faults)
    try:
        data = Encounters(
            reading.histories,
            freq=reading.freq,
            covariates=reading.covariates or None,
            groups=strata,
            period_covariates=period_covariates,
            occasion_covariates=occasion_covariates,
            interval_covariates=interval_covariates,
            initial_age=initial_age,
            coding=chosen,
            **_state_arguments(options, reading),
            _origin=origin,
            **(reading.timing | {name: value for name, value in given.items() if value is not None}),
        )
    except DataError as error:
        raise error if str(error).startswith(reading.source) else reading.fail(str(error)) from None
    if coding is None and chosen == fates.CAPTURES and not data.states and fates.looks_like_pairs(contents(data).codes):
        data = changed(data, notes=(*data.notes, f"{reading.source}: {LIKE_PAIRS}"))
    if data.notes:
        warnings.warn("\n".join(data.notes), RdfitWarning, stacklevel=2)
    return changed(data, recipe=_recipe(arguments))


def _recipe(arguments: dict[str, Any]) -> str:
    source = arguments.pop("path_or_dataframe")
    shown = "table" if isinstance(source, pd.DataFrame) else repr(os.fspath(source))
    given = {name: value for name, value in arguments.items() if value is not read.__kwdefaults__[name]}  # type: ignore[index]
    return call("rdfit.read", shown, **given)


def _check_choices(layout: str | None, period: str | None, year_start: int | None, caught: Any) -> None:
    if layout is not None and layout not in LAYOUTS:
        raise DataError(unknown("layout", layout, LAYOUTS))
    if period not in (None, "year", "month"):
        raise DataError(unknown("period", period, ("year", "month")) + " A column of periods is named with session=.")
    if year_start is not None and (period != "year" or year_start not in range(1, 13)):
        raise DataError("year_start is a month from 1 to 12, and goes with period='year'.")
    if not (caught is None or caught is False or isinstance(caught, str)):
        raise DataError("caught must be the name of a column, or False.")


def _coding(given: str | None, reading: Reading) -> str:
    if given is not None and given not in fates.CODINGS:
        raise DataError(unknown("coding", given, fates.CODINGS))
    if given and reading.coding and given != reading.coding:
        hint = (
            " Name the column of deaths with dead=."
            if (given, reading.coding) == (fates.LIVE_DEAD, fates.CAPTURES)
            else ""
        )
        raise reading.fail(f"coding={given!r} does not apply: this holds {fates.KINDS[reading.coding]}.{hint}")
    if given == fates.LIVE_DEAD and not reading.coding and reading.timing:
        reading.timing.clear()
        reading.notes.append(
            f"{reading.source}: the columns are live-dead pairs, so their headings do not give the times."
        )
    return given or reading.coding or fates.CAPTURES


def _state_arguments(options: Options, reading: Reading) -> dict[str, Any]:
    given = {"states": options.states, "unknown": options.unknown, "state_conflict": options.state_conflict}
    if reading.key is None:
        return given
    used = reading.key.unknown in "".join(reading.histories)
    states = dict(zip(reading.key.characters, reading.key.labels, strict=True))
    return given | {"states": states, "unknown": reading.key.unknown if used else None}


def _check_date_options(options: Options, reading: Reading) -> None:
    if reading.dated:
        return
    if options.period:
        raise reading.fail("period= needs dates, and there are none. Give secondary=, or session= for a long table.")
    for name in (name for name in ("time_unit", "dayfirst") if getattr(options, name) is not None):
        reading.notes.append(f"{reading.source}: {name}= has no effect, as the occasions are not dates.")


def _yield_to_covariates_of_time(reading: Reading, *tables: Any) -> None:
    """A long table's column that only describes the occasion gives way to the user's covariate of that name."""
    for name in reading.of_time:
        if any(isinstance(table, Mapping | pd.DataFrame) and name in table for table in tables):
            del reading.covariates[name], reading.faults[name]


@progress_bar("Reading the data")
def _read_source(source: Any, sheet: str | int | None, encoding: str | None, options: Options) -> Reading:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(f"read takes a file's path or a DataFrame, not {type(source).__name__}.")
    path = None if isinstance(source, pd.DataFrame) else Path(source).expanduser()
    reading = Reading("The DataFrame" if path is None else path.name or str(path))
    content = b"" if path is None else text.read_bytes(path, reading)
    is_workbook = content.startswith(b"PK\x03\x04")
    if sheet is not None and path is None:
        reading.notes.append(f"{reading.source}: sheet= has no effect, as this is not a workbook.")
    elif sheet is not None and not is_workbook:
        raise reading.fail("sheet= applies only to a workbook.")
    if encoding is not None and (path is None or is_workbook):
        raise reading.fail("encoding= applies only to a text file.")
    if path is None:
        _read_table(frame_table(source, options, reading), options, reading)
    elif is_workbook:
        rows = workbook_rows(content, sheet, partial(has_header, options=options), reading)
        _read_table(make_table(rows, "", options, reading), options, reading)
    else:
        _read_text(text.decode(content, encoding, reading), path.suffix.lower(), options, reading)
    return reading


def _read_text(content: str, suffix: str, options: Options, reading: Reading) -> None:
    layout = options.layout
    if layout in (None, "inp", "nest") and summaries.looks_like_summary(content):
        summaries.read_summary(content, options, reading)
    elif layout == "capture" or (layout is None and programs.looks_like_capture(content)):
        programs.read_capture(content, options, reading)
    elif layout == "headed" or (layout is None and programs.looks_like_headed(content)):
        programs.read_headed(content, options, reading)
    elif layout in ("inp", "rdsurviv") or (layout is None and mark.looks_like_mark(content, suffix, options)):
        mark.read_mark(content, suffix, options, reading)
    else:
        _read_table(delimited_table(content, options, reading), options, reading)


def _read_table(table: Table, options: Options, reading: Reading) -> None:
    if labels_counts(options.groups):
        raise reading.fail("this table names its columns, so give groups as a column's name, such as groups='sex'.")
    layout = options.layout
    if layout is None:
        if nests.is_nest_table(table):
            layout = "nest"
        elif (
            options.date is not None
            or options.session is not None
            or options.state
            or isinstance(options.occasion, str)
        ):
            layout = "long"
        elif options.occasion is None and table.find(None, HISTORY, "ch") is not None:
            layout = "ch"
        else:
            layout = "wide" if len(headings.occasion_columns(table, options)) > 1 else "long"
    readers = {
        "ch": by_animal.read_ch,
        "wide": by_animal.read_wide,
        "long": by_capture.read_long,
        "nest": nests.read_nest_table,
    }
    if layout not in readers:
        raise reading.fail(f"layout={layout!r} applies only to a text file.")
    readers[layout](table, options, reading)


def _free_clock_names(reading: Reading) -> None:
    """Field sheets often have a column for the time of day, which must not get in the way of `~time`."""
    for name in CLOCK_NAMES:
        if name in reading.covariates and f"{name}_" not in reading.covariates:
            reading.covariates[f"{name}_"] = reading.covariates.pop(name)
            if name in reading.faults:
                reading.faults[f"{name}_"] = reading.faults.pop(name)
            reading.notes.append(
                f"{reading.source}: the column {name!r} is {name}_ in formulas, as ~{name} is built in."
            )


def _strata(reading: Reading, groups: Any) -> list[str]:
    """The groups under the user's spelling, which their formulas will use too."""
    names = [] if labels_counts(groups) else as_list(groups)
    for name in names:
        close = [column for column in reading.covariates if key(column) == key(str(name))]
        if name not in reading.covariates and len(close) == 1:
            reading.covariates[name] = reading.covariates.pop(close[0])
            if close[0] in reading.faults:
                reading.faults[name] = reading.faults.pop(close[0])
    return list(dict.fromkeys([*reading.groups, *names]))
