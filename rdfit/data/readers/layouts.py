"""Which reader a file needs, going by its content."""

import os
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.origin import FRAME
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
    tracked,
    trap_table,
)
from rdfit.data.readers.options import are_paths
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table, delimited_table, frame_table, make_table
from rdfit.data.readers.workbook import Wanted
from rdfit.support.errors import DataError


def read_source(source: Any, reading: Reading) -> None:
    if isinstance(source, pd.DataFrame):
        reading.source = FRAME
        reading.refuse(("sheet", "encoding"), "a DataFrame")
        return _read_table(frame_table(source, reading), reading)
    if not are_paths(source):
        raise DataError(f"read takes a file's path, a list of them or a DataFrame, not {type(source).__name__}.")
    if not isinstance(source, str | os.PathLike):
        return _read_table(sources.table_in(source, reading, Wanted(), _one_of_a_list), reading)
    content = sources.contents_of(source, reading, Wanted())
    reading.sources.append(reading.source)
    if not isinstance(content, str):
        return _read_table(make_table(content, "", reading), reading)
    return _read_text(content, sources.Address.of(source).path.suffix.lower(), reading)


def _one_of_a_list(content: str, reading: Reading) -> Table:
    if reading.given.traps is None and reading.given.layout is None and mark.looks_like_mark(content, "", reading):
        raise reading.fail("only tables with headings can be read as a list, and this is MARK's input.")
    return _text_table(content, reading)


def _text_table(content: str, reading: Reading) -> Table:
    if reading.given.traps is not None and secr.looks_like_captures(content):
        return secr.capture_table(content, reading, trap_table.typed_places(reading))
    return delimited_table(content, reading)


def _read_text(content: str, suffix: str, reading: Reading) -> None:
    layout = reading.given.layout
    if reading.given.traps is not None:
        _read_table(_text_table(content, reading), reading)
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
    reading.columns = list(table.columns)
    reading.rows_read = np.concatenate([table.rows, *reading.left_out.values()])
    is_long = given.date is not None or given.session is not None or given.state or isinstance(given.occasion, str)
    if given.traps is not None:
        by_capture.read_long(table, reading)
    elif given.layout == "checks":
        tracked.read_checks(table, reading)
    elif given.layout is None and (given.start or given.end):
        tracked.read_deployments(table, reading)
    elif given.layout == "nest" or (not given.layout and nests.is_nest_table(table)):
        nests.read_nests(table, reading)
    elif (
        given.layout == "ch"
        or given.history
        or (not (given.layout or is_long or given.occasion) and roles.history(table))
    ):
        by_animal.read_ch(table, reading)
    elif given.layout == "wide" or (not (given.layout or is_long) and len(headings.occasion_columns(table)) > 1):
        by_animal.read_wide(table, reading)
    elif given.layout in ("long", None):
        by_capture.read_long(table, reading)
    else:
        raise reading.fail(f"layout={given.layout!r} applies only to a text file.")
