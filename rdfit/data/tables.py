"""The tables and labels that users hand over."""

from typing import Any

import numpy as np
import pandas as pd

from rdfit.support.errors import DataError

CLOCK_NAMES = ("time", "Time", "session")  # in formulas and tables these always mean the study's own time


def plain(value: Any) -> Any:
    """A label as a Python number or text; a date becomes its ISO form."""
    if isinstance(value, np.datetime64) or hasattr(value, "isoformat"):
        return pd.Timestamp(value).isoformat().removesuffix("T00:00:00")
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str) else str(value)


def as_frame(name: str, table: Any) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(table).rename(columns=str)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table, or a dictionary of columns of one length.") from error
    if frame.columns.has_duplicates:
        raise DataError(f"{name} has two columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def as_table(name: str, table: Any, n_rows: int, unit: str) -> pd.DataFrame:
    """A copy, with a row for each `unit`."""
    frame = as_frame(name, table).reset_index(drop=True).copy()
    if not len(frame.columns):
        return pd.DataFrame(index=range(n_rows))
    if len(frame) != n_rows:
        suits_intervals = unit == "period" and len(frame) == n_rows - 1
        hint = " For a value in each interval, use interval_covariates=." * suits_intervals
        raise DataError(f"{name} has {len(frame)} rows, but needs {n_rows}: one for each {unit}.{hint}")
    return frame


def missing_code(values: Any) -> float | None:
    """A number such as -999 that stands far from all the others, and so probably for a missing value.

    >>> missing_code([52.5, -999, 57.1]), missing_code([940, 999, 1100])
    (-999.0, None)
    """
    held = np.unique(np.asarray(values, float))
    held = held[np.isfinite(held)]
    for code, others in ((held[:1], held[1:]), (held[-1:], held[:-1])) if len(held) > 1 else ():
        digits = f"{abs(code[0]):.10g}".replace(".", "")
        are_nines = not digits.strip("9") and abs(code[0]) >= 9
        is_far = np.abs(others - code).min() > 2 * np.ptp(others)
        is_only_negative = code[0] < 0 <= others.min()
        if are_nines and (code[0] <= -99 or code[0] >= 999):
            is_code = is_only_negative or (is_far and abs(code[0]) > 2 * np.abs(others).max())
        else:
            is_code = (are_nines or code[0] == -1) and is_far and len(others) >= 5
        if is_code:
            return float(code[0])
    return None


def require_no_missing_code(name: str, table: pd.DataFrame) -> None:
    for column, values in table.select_dtypes("number").items():
        code = missing_code(values)
        if code is not None and code <= -99:
            raise DataError(f"In {name}, {code:g} in {column!r} stands for a missing value. Give the value, or NaN.")
