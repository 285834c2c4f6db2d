"""The tables that come beside the captures, such as a trapping log: as files, or already in memory."""

import os
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from rdfit.data.readers import text
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table, delimited_table, frame_table, make_table
from rdfit.data.readers.workbook import workbook_rows
from rdfit.data.tables import as_frame
from rdfit.support.errors import DataError

WORKBOOK = b"PK\x03\x04"
SHARED = (  # the arguments that hold for every table of a study
    "dayfirst", "decimal", "missing", "match_case", "secondary", "intervals", "period_labels", "period", "year_start",
    "time_unit",
)  # fmt: skip


def side_table(
    source: Any, name: str, reading: Reading, from_text: Callable[[str, Reading], Table] = delimited_table
) -> Table:
    """It has a `Reading` of its own, so that a message names its file and rows."""
    given = SimpleNamespace(**{own: value if own in SHARED else None for own, value in vars(reading.given).items()})
    if not isinstance(source, str | os.PathLike):
        return frame_table(as_frame(name, source), Reading(name, given))
    path = Path(source).expanduser()
    own = Reading(path.name, given)
    content = text.read_bytes(path, own)
    if content.startswith(WORKBOOK):
        return make_table(workbook_rows(content, own), "", own)
    return from_text(text.decode(content, own), own)


def time_table(path: Any, reading: Reading) -> pd.DataFrame:
    """A file of covariates of time."""
    table = side_table(path, "", reading)
    frame = pd.DataFrame(table.covariates())
    table.reading.require()
    if table.reading.faults:
        raise DataError("\n".join(table.reading.faults.values()))
    return frame
