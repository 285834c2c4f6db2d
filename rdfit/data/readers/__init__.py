"""Reading the files that people really keep. The layout is recognised by content."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.documents import timing_arguments, timing_document
from rdfit.data.encounters import Encounters
from rdfit.data.readers import study_file
from rdfit.data.readers.draft import draft
from rdfit.data.readers.options import Options, are_paths
from rdfit.data.readers.questions import Question
from rdfit.data.recipes import call, literal
from rdfit.data.timeline import TIME_TABLES
from rdfit.data.views import changed
from rdfit.support.errors import DataError
from rdfit.support.files import PathLike, require_writable, write_whole


def read(
    path_or_dataframe: PathLike | Sequence[PathLike] | pd.DataFrame,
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
    overnight: bool | None = None,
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
    where: str | None = None,
    ignore: str | Sequence[str] | None = None,
    alive: Mapping[str, Any] | None = None,
    aliases: Any = None,
    unsampled: Mapping[str, Any] | Sequence[Any] | bool | None = None,
    history: str | None = None,
    coordinates: Sequence[str] | None = None,
    length_unit: str | None = None,
    operation: str | Sequence[str] | None = None,
) -> Encounters:
    """Read capture data. What could change a number, and is not understood, is refused with all the questions at once.

    `.notes` has what was inferred, and `.account` where each row went.

    Args:
        path_or_dataframe: A text file, an `.xlsx` workbook, a list of those, or a DataFrame. Or a study file
            (`.toml`), whose keys any further arguments replace.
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
            In a wide sheet, True says that the cells count captures, or that an X beside 1 is one too.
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
        missing: Further codes for a missing covariate, such as `[-999]`. `[]` says that no number is one. In a wide
            sheet of 0 and 1, such a code also marks a cell as not sampled.
        decimal: `"."` or `","`: the decimal mark, where a number such as 1.250 leaves it open.
        swapped: Whether a spreadsheet has exchanged day and month in those dates that it converted.
        overnight: Whether a capture before noon belongs to the night that began the day before. It needs their times.
        effort: The trapping log, as a table or a file: a row for each site and date (or occasion) that was sampled.
            It is keyed by the columns that it shares with the captures, and its others are covariates. True says that
            the table is its own log: a row without an id is an empty trap. `"study.xlsx#log"` names a sheet, here and
            for the other tables.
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
        until: With `dead` or `seen` in a dated table, the last day on which such reports were collected. With
            collars, the last day on which they were followed.
        where: The rows that are captures, in the language of `subset`, as in `"species == 'PELE'"`. The others still
            show when the traps were open, unless it is their time or their site that is left out.
        ignore: Columns that say nothing of identity, fates or sampling. They stay as covariates.
        alive: Words that mean neither a death nor a loss, as in `{"fate": ["collar shed"]}`.
        aliases: Replaced tags: a dictionary, or a table of two columns, of ids that are one animal.
        unsampled: Words that mark the rows of a log or of the traps as not sampled, as in `{"status": ["flooded"]}`.
            In a wide sheet, the occasions that were not; False says that all were.
        history: The column of histories, if it is not called `ch`.
        coordinates: With `traps`, their columns of x and y.
        length_unit: That of the coordinates: `"m"`, `"km"`, `"cm"`, `"ft"`, `"yd"` or `"mi"`. Results are in metres.
        operation: With `traps`, their columns that say when each was open: one for each occasion, a string of 0 and
            1, an amount, or the dates of setting and of retrieval.
    """
    arguments = {name: value for name, value in locals().items() if value is not None}
    source = arguments.pop("path_or_dataframe")
    data = draft(*_source_and_options(source, arguments)).settled()
    timeline = contents(data).timeline
    if not timeline.sites and not len(timeline.step_covariates.columns):
        joined = timing_arguments(timing_document(data))  # so that a script needs no key
        arguments |= {name: joined[name] for name in TIME_TABLES if name in arguments}
    return changed(data, recipe=call("rdfit.read", literal(source) if are_paths(source) else "table", **arguments))


def _source_and_options(source: Any, arguments: Mapping[str, Any]) -> tuple[Any, Options]:
    if not study_file.is_named(source):
        return source, Options.of(arguments)
    files, options = study_file.load(source)
    return files, Options.of(options.stated | dict(arguments))


def init(
    file: PathLike | Sequence[PathLike], to: PathLike, *, overwrite: bool = False, **arguments: Any
) -> list[Question]:
    """Draft a study file: the options for `read`, with the evidence for each, and every open question.

    Once the questions are answered in it, `read` and every command take the study file in place of the captures.

    Args:
        file: The captures, as for `read`, but not a DataFrame.
        to: The study file to write, such as `"study.toml"`.
        overwrite: Replace an existing file.
        **arguments: Any of `read`'s.

    Returns:
        The open questions. Each has its `text` and its `answers`.
    """
    if not are_paths(file):
        raise DataError("A study file names the files of a study. Save the table, and give its path.")
    if not study_file.is_named(to):
        raise DataError(f"The name of a study file ends in .toml; got {os.fspath(to)!r}.")
    require_writable(to, overwrite)
    files, options = _source_and_options(file, {name: value for name, value in arguments.items() if value is not None})
    drafted = draft(files, options)
    if drafted.fault and not drafted.questions:
        raise drafted.fault
    write_whole(to, study_file.as_text(files, drafted, Path(to).expanduser().parent), overwrite=overwrite)
    return drafted.questions
