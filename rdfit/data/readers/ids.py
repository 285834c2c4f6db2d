"""Animals' ids, and what only stands in the place of one."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdfit.data.readers.cells import as_text
from rdfit.data.readers.numbers import MISSING
from rdfit.data.readers.options import Options, Reading, as_list
from rdfit.data.readers.values import RESAVE, SCIENTIFIC, labels
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MARKED = "(mark|tag|band|ring|chip|pit|id|code)"
TOTAL = re.compile(r"(grand|sub)?(totals?|sum|summe|somme|totaux|gesamt)")
PLACEHOLDER = re.compile(
    rf"(un|non|not){MARKED}(ed|ged|ded|ped)|(no|lost|missing|unknown){MARKED}|{MARKED}(lost|loss|missing|unknown)"
    r"|unknown|unk|unid|unidentified|unread|unreadable|notread|illegible|none|missing|escaped?|inconnu"
)
PERHAPS = re.compile(r"9{3,}|x+|um|nt|new|nil|other")  # these are also used as real marks


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def is_total(text: str) -> bool:
    return bool(TOTAL.fullmatch(_letters(text)))


def _is_placeholder(text: str) -> bool:
    if text.lower() in MISSING:
        return False  # refused as missing
    spreadsheet_error = re.fullmatch(r"#[A-Z/0]+[!?]", text)
    return bool(not _letters(text) or PLACEHOLDER.fullmatch(_letters(text)) or spreadsheet_error)


def screen(texts: Sequence[str], rows: Array, options: Options, reading: Reading, *, row_a_capture: bool) -> Array:
    """Which rows `drop_ids` leaves out. Of the rest, those whose id is no animal's are refused or named."""
    listed = {as_text(text).casefold() for text in as_list(options.drop_ids)}
    different = list(dict.fromkeys(texts))
    dropped = {text for text in different if text.casefold() in listed}
    if absent := listed - {text.casefold() for text in dropped}:
        reading.notes.append(f"{reading.source}: no row has the id {listing(map(repr, sorted(absent)))} of drop_ids.")

    def among(chosen: Sequence[str] | set[str]) -> Array:
        return pd.Series(texts, dtype=object).isin(chosen).to_numpy() if chosen else np.zeros(len(rows), bool)

    reading.note(rows[among(dropped)], f"left out, as drop_ids has {listing(map(repr, sorted(dropped)))}.")
    different = [text for text in different if text not in dropped]
    negative = [text for text in different if re.fullmatch(r"-[0-9]+(\.0)?", text)]
    codes = [text for text in negative if re.fullmatch(r"-(1|9+)(\.0)?", text)]
    totals = [text for text in different if is_total(text)]
    certain = [text for text in different if _is_placeholder(text)] + (codes if codes == negative else [])
    possible = [text for text in different if PERHAPS.fullmatch(text.casefold())] if row_a_capture else []
    vouched = options.drop_ids is not None
    (reading.note if vouched else reading.problem)(
        rows[among(totals)],
        f"{listing(map(repr, totals))} is a row of totals, not an animal. Delete it, or pass drop_ids={totals}.",
    )
    if row_a_capture and not vouched:
        reading.problem(
            rows[among(certain)],
            f"{listing(map(repr, certain))} stands in for an id, and its rows would become one animal. Leave them out "
            f"with drop_ids={certain[:8]} (--drop-ids), or pass drop_ids=[] if each is a real animal's mark.",
        )
    else:
        possible += certain
    possible = [text for text in possible if not row_a_capture or text in certain or among([text]).sum() > 1]
    reading.note(
        rows[among(possible)],
        f"{listing(map(repr, possible))} is read as an animal. If it only stands in for an id, give it in drop_ids=.",
    )
    return among(dropped)


def _written_out(text: str) -> str:
    """1.01E+02 as 101. A number whose last digits are not shown stays as it is."""
    mantissa, exponent = re.sub("[.,]", "", text.lower()).split("e+")
    length = int(exponent[:4]) + 1
    return mantissa[:length] if length <= min(len(mantissa), 15) and not mantissa[length:].strip("0") else text


def animal_ids(name: str, texts: Sequence[str], rows: Array, reading: Reading, match_case: bool) -> Array:
    """Ids that tie an animal's rows together, so that a damaged one would merge or split animals."""
    whole = {text: _written_out(text) for text in set(texts) if SCIENTIFIC.fullmatch(text)}
    texts = [whole.get(text, text) for text in texts]
    ids = labels(name, texts, reading, match_case, MISSING - {"nd"})
    reading.problem(
        rows[pd.isna(ids)], f"{name!r} is missing. Fill it in, or leave such rows out with drop_ids=['', 'NA']."
    )
    different = set(texts)
    rounded = {text for text in different if SCIENTIFIC.fullmatch(text)}
    reading.problem(rows[[t in rounded for t in texts]], f"a spreadsheet made {name!r} a rounded number. {RESAVE}")
    forms = Counter(float(text) for text in different if re.fullmatch(r"[0-9]{1,15}(\.0)?", text))
    twins = {text for text in different if re.fullmatch(r"[0-9]{1,15}(\.0)?", text) and forms[float(text)] > 1}
    reading.problem(
        rows[[text in twins for text in texts]],
        f"the ids {listing(sorted(twins, key=float), 4)} differ only in their zeros. If they are one animal, write "
        "them alike; if not, add a letter to one.",
    )
    return ids


def report_repeated_ids(reading: Reading) -> None:
    ids = pd.Series(reading.ids)
    again = (ids.duplicated(keep=False) & ids.notna()).to_numpy()
    reading.note(
        reading.rows[again],
        f"duplicate id ({listing(ids[again].unique(), 4)}). Each row counts as an animal: merge any that are one.",
    )
