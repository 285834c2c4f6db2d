"""The Python that gives a data set again, for the report."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from rdfit.data.tables import plain

LONGEST = 200  # values that are written out; a longer list is shown as `...`


def call(function: str, *code: str, **arguments: Any) -> str:
    named = (
        f"{name}={literal(own)}" if name.isidentifier() else f"**{literal({name: own})}"
        for name, own in arguments.items()
    )
    return f"{function}({', '.join([*code, *named])})"


def literal(value: Any) -> str:
    if isinstance(value, Mapping | pd.DataFrame):
        return "{" + ", ".join(f"{literal(key)}: {literal(own)}" for key, own in value.items()) + "}"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if callable(value):
        return "..."
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
        return "..." if len(items) > LONGEST else f"[{', '.join(map(literal, items))}]"
    return "None" if pd.isna(value) else repr(plain(value))
