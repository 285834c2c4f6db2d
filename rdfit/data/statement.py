"""What a file that rdfit wrote says of itself, so that it reads back whole.

It is JSON: the heading of an empty last column in a CSV file, and a run of comments in MARK's input.
"""

import json
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.covariates import factorise, is_number
from rdfit.data.documents import sampling_argument, timing_arguments, with_clock
from rdfit.data.histories import require_size
from rdfit.data.tables import plain
from rdfit.support.errors import DataError

OPENING, VERSION = "rdfit:", 2
AGES = "initial_age_"  # the column of ages at first capture, if no covariate holds them
AT_RISK = "at_risk_"  # in a table, the column of the times at risk
ARGUMENTS = ("coding", "states", "unknown", "groups", "initial_age", "covariates", "layout", "id", "freq", "lost")


def escaped(label: Any) -> str:
    """Text that neither a spreadsheet nor a reader will tidy. `\\u{9}` stands for a tab."""
    text = str(plain(label))
    is_tidy = unicodedata.is_normalized("NFC", text) and not re.search("[\uff0b-\uff5a]", text)

    def spelled(place: int, character: str) -> str:
        is_trimmed = character in " '\",;|" and place in (0, len(text) - 1)
        is_safe = character.isprintable() and (character.isascii() or is_tidy)
        return character if is_safe and not is_trimmed and not text.startswith("\\u{", place) else code_of(character)

    return "".join(spelled(place, character) for place, character in enumerate(text)) or "\\u{}"


def code_of(character: str) -> str:
    return f"\\u{{{ord(character):x}}}"


def unescaped(text: str) -> str:
    return re.sub(r"\\u\{((?:10)?[0-9a-f]{4}|[0-9a-f]{0,5})\}", lambda code: code[1] and chr(int(code[1], 16)), text)


def describe_column(column: pd.Series, *, with_levels: bool) -> dict[str, Any] | None:
    """None for numbers. Plain text needs its levels only where the file cannot hold the text itself."""
    if is_number(column) and column.dtype.kind != "b" and not with_levels:
        return None
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    levels = list(map(plain, column.cat.categories if is_category else factorise(column)[1]))
    is_text = not is_category and all(isinstance(level, str) for level in levels)
    return {} if is_text and not with_levels else {"levels": levels, "category": is_category}


def dummy(name: str, level: Any) -> str:
    return f"{name}={level}"


def as_text(document: Mapping[str, Any]) -> str:
    """Without spaces, or anything that would end a comment or a record of MARK's."""
    text = json.dumps({"version": VERSION, **document}, separators=(",", ":"))
    return OPENING + re.sub(r"[ */;]", lambda match: f"\\u{ord(match[0]):04x}", text)


def parse(text: str) -> dict[str, Any]:
    try:
        stated = json.loads(text.removeprefix(OPENING))
        is_newer = stated["version"] > VERSION
        if not is_newer:
            stated = with_clock(stated) if stated["version"] < 2 else stated
            require_size(1, int(stated["n_occasions"]))
            arguments(stated, None)
            sampling_argument(stated)
            stated["faults"] = dict(stated.get("faults", {}))
            stated["filled"] = {name: str(sentence) for name, sentence in stated.get("filled", {}).items()}
            stated["columns"] = {name: own and dict(own) for name, own in stated["columns"].items()}
    except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError, RecursionError) as error:
        raise DataError(f"the text after {OPENING!r} is damaged. Delete it, and give the periods again.") from error
    if is_newer:
        raise DataError("it was written by a newer rdfit. Upgrade to read it.")
    return stated


def arguments(stated: Mapping[str, Any], secondary: Any) -> dict[str, Any]:
    """Those of `read`. The times belong to the stated periods, and do not hold for another `secondary`."""
    timing = timing_arguments(dict(stated)) if has_its_periods(stated, secondary) else {}
    return {name: stated.get(name) for name in ARGUMENTS} | timing


def has_its_periods(stated: Mapping[str, Any], secondary: Any) -> bool:
    return secondary is None or list(secondary) == (stated.get("secondary") or [1] * len(secondary))


def holds_labels(stated: Mapping[str, Any], heading: str) -> bool:
    return bool(stated) and stated["columns"].get(unescaped(heading)) is not None


def restored(stated: Mapping[str, Any], columns: Mapping[str, Any], n_rows: int) -> dict[str, Any]:
    """The covariates as they were before they were written."""
    is_table = "layout" in stated
    left = {unescaped(name) if is_table else name: own for name, own in columns.items()}
    found = {}
    for name, kind in stated["columns"].items():
        levels = (kind or {}).get("levels", [])
        dummies = [dummy(name, level) for level in levels[1:]]
        if name in left and kind is not None and is_table:
            written = {escaped(level): level for level in levels} | {"": None}
            found[name] = _column([written.get(text, unescaped(text)) for text in left.pop(name)], kind)
        elif name in left:
            found[name] = _column(list(left.pop(name)), kind) if kind else left.pop(name)
        elif levels and not is_table and set(dummies) <= set(left):
            codes = sum((left.pop(own) * place for place, own in enumerate(dummies, 1)), np.zeros(n_rows, int))
            found[name] = _column([levels[code] for code in codes], kind)
    return found | left


def _column(cells: list[Any], kind: Mapping[str, Any]) -> Any:
    if not kind.get("category"):
        return np.array(cells, object)
    return pd.Categorical(cells, list(dict.fromkeys([*kind["levels"], *(own for own in cells if own is not None)])))


def with_intervals(stated: dict[str, Any], intervals: Any) -> dict[str, Any]:
    """The user's intervals replace those of every site, and the steps and ages follow from them."""
    clock = stated.get("clock", {})
    stated = stated | {
        "clock": {name: own for name, own in clock.items() if name not in ("steps", "ageing", "unit", "is_measured")}
    }
    if "sites" in stated and np.shape(intervals) == np.shape(stated["sites"]["intervals"][0]):
        stated["sites"] = stated["sites"] | {"intervals": [list(intervals)] * len(stated["sites"]["intervals"])}
    return stated
