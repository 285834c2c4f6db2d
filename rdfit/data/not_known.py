"""Labels that say that a value is not known. They are gaps, as blanks are, and never a level."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from rdfit.data.covariates import is_number

NOT_KNOWN = re.compile(
    r"unk|unkn|unknown|not (known|recorded|determined)|undet(ermined)?|indet(erminate)?|unbekannt|unbestimmt|inconnue?"
    r"|ind[eé]termin(ée?|ad[oa]|ato)|desconocid[oa]|onbekend|okänd|ukjent|不明"
)
NOT_SEXED = re.compile(r"u|x|i|ind|un|unsexed|not sexed|.*\?.*|m ?/ ?f|f ?/ ?m")  # beside sexes
MALE = {"m", "male", "males", "mâle", "macho", "maschio", "männlich", "männchen", "man", "♂", "雄", "オス"}
FEMALE = {
    "f",
    "female",
    "females",
    "femelle",
    "hembra",
    "fêmea",
    "femmina",
    "weiblich",
    "weibchen",
    "w",
    "♀",
    "雌",
    "メス",
}


def _plain(label: Any) -> str:
    return label.strip().casefold().removesuffix(".") if isinstance(label, str) else ""


def labels_of_gaps(levels: Iterable[Any], *, is_sex: bool = False) -> list[Any]:
    """Those of a column's labels that mean a gap. `is_sex` says that its heading shows it to be the sex.

    >>> labels_of_gaps(["M", "F", "U", "chick"]), labels_of_gaps(["R", "U", "unknown"])
    (['U'], ['unknown'])
    """
    words = {level: _plain(level) for level in levels}
    is_sex = is_sex or bool(MALE & set(words.values()) and FEMALE & set(words.values()))
    return [
        level for level, word in words.items() if NOT_KNOWN.fullmatch(word) or (is_sex and NOT_SEXED.fullmatch(word))
    ]


def with_gaps(table: pd.DataFrame, apart: Collection[str] = ()) -> pd.DataFrame:
    """With such labels made missing, except in the columns that are kept `apart`."""
    changed = {}
    for name, column in table.items():
        if name not in apart and not is_number(column):
            labels = labels_of_gaps(column.dropna().unique(), is_sex=name.casefold() == "sex")
            if labels and isinstance(column.dtype, pd.CategoricalDtype):
                changed[name] = column.cat.remove_categories(labels)
            elif labels:
                changed[name] = column.mask(column.isin(labels))
    return table.assign(**changed) if changed else table
