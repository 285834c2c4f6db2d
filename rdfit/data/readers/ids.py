"""Animals' ids: what only stands in the place of one, and when two rows are one animal."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.cells import MISSING, as_text
from rdfit.data.readers.margins import TOTAL
from rdfit.data.readers.reading import Reading, argument, as_list
from rdfit.data.readers.values import RESAVE, SCIENTIFIC, labels
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MARKED = "(mark|tag|band|ring|chip|pit|id|code)"
PLACEHOLDER = re.compile(
    rf"(un|non|not){MARKED}(ed|ged|ded|ped)|(no|lost|missing|unknown){MARKED}|{MARKED}(lost|loss|missing|unknown)"
    r"|unknown|unk|unid|unidentified|unread|unreadable|notread|illegible|none|missing|escaped?|inconnu|new|other|"
)
PERHAPS = re.compile(r"9{3,}|0{3,}|xx+|um|nt|nil")  # these are also used as real marks
SERIAL = re.compile(r"[A-Za-z]*[0-9]")
NUMBER = re.compile(r"[0-9]{1,15}(\.0)?")
CASE = "If letter case tells animals apart, pass match_case=True (--match-case); if not, match_case=False (--any-case)."


def stand_ins(texts: Sequence[str]) -> list[str]:
    """The ids that are certainly no animal's, other than the missing ones."""
    different = [text for text in dict.fromkeys(texts) if not SERIAL.match(text) and text.lower() not in MISSING]
    negative = [text for text in different if re.fullmatch(r"-[0-9]+(\.0)?", text)]
    are_codes = all(re.fullmatch(r"-(1|9+)(\.0)?", text) for text in negative)
    words = [text for text in different if PLACEHOLDER.fullmatch(re.sub(r"[\W_]", "", text.casefold()))]
    others = [text for text in different if TOTAL.fullmatch(text) or re.fullmatch(r"#[A-Z/0]+[!?]", text)]
    return words + others + negative * are_codes


def dropped_rows(texts: Sequence[str], rows: Array, reading: Reading) -> Array:
    """Which rows `drop_ids` leaves out. Without it, an id that is no animal's is refused."""
    ids = pd.Series(texts, dtype=object)
    listed = {as_text(text).casefold() for text in as_list(reading.given.drop_ids)}
    dropped = ids.isin([text for text in ids.unique() if text.casefold() in listed]).to_numpy()
    reading.note(rows[dropped], f"left out, as drop_ids has {listing(map(repr, ids[dropped].unique()))}.")
    suspects = [] if reading.stated else stand_ins(ids[~dropped].tolist())
    if listed or reading.given.drop_ids is None:
        _refuse_stand_ins(suspects, ids, rows, reading)
    return dropped


def _refuse_stand_ins(suspects: list[str], ids: pd.Series, rows: Array, reading: Reading) -> None:
    leave = [*as_list(reading.given.drop_ids), *suspects[:8]]
    remedy = f"Leave its rows out with {argument('drop_ids', leave)}, or pass {argument('drop_ids', [])} if it is real."
    reading.problem(rows[ids.isin(suspects)], f"{listing(map(repr, suspects))} seems to stand in for an id. {remedy}")


def _written_out(text: str) -> str:
    """1.01E+02 as 101. A number whose last digits are not shown stays as it is."""
    mantissa, exponent = re.sub("[.,]", "", text.lower()).split("e+")
    length = int(exponent[:4]) + 1
    return mantissa[:length] if length <= min(len(mantissa), 15) and not mantissa[length:].strip("0") else text


def animal_ids(name: str, texts: Sequence[str], rows: Array, reading: Reading) -> Array:
    """Ids that tie an animal's rows together, so that a damaged one would merge or split animals."""
    whole = {text: _written_out(text) for text in set(texts) if SCIENTIFIC.fullmatch(text)}
    written = pd.Series([whole.get(text, text) for text in texts], dtype=object)
    ids = labels(name, written.tolist(), reading, are_ids=True)
    reading.problem(rows[pd.isna(ids)], f"{name!r} is missing. Fill it in, or leave it out with drop_ids=['', 'NA'].")
    rounded = [text for text in whole.values() if SCIENTIFIC.fullmatch(text)]
    reading.problem(rows[written.isin(rounded)], f"a spreadsheet made {name!r} a rounded number. {RESAVE}")
    numeric = list(filter(NUMBER.fullmatch, written.unique()))
    forms = Counter(map(float, numeric))
    twins = sorted((text for text in numeric if forms[float(text)] > 1), key=float)
    remedy = "If they are one animal, write them alike; if not, add a letter to one."
    reading.problem(rows[written.isin(twins)], f"the ids {listing(twins, 4)} differ only in their zeros. {remedy}")
    return ids


def require_one_animal_each(texts: Array, ids: Array, occasion: Array, sex: Any, rows: Array, reading: Reading) -> None:
    """Refuse an id that the captures show to be several animals: a stand-in, or two that differ in letter case."""
    table = pd.DataFrame({"text": texts, "id": ids, "occasion": occasion, "sex": sex})
    if reading.given.drop_ids is None:
        again = table.loc[table.duplicated(["id", "occasion"]), "id"].value_counts()
        recaptured = table.loc[table.duplicated("id"), "id"].unique()
        codes = [text for text in recaptured if PERHAPS.fullmatch(text.casefold())]
        suspects = [text for text in codes if text in again or _stands_apart(text, table["id"].unique())]
        suspects += again.index[(again >= 5) & (again > 0.8 * again.sum()) & (table["id"].nunique() > 20)].tolist()
        _refuse_stand_ins(list(dict.fromkeys(suspects)), table["id"], rows, reading)
    twins = table[table["id"].isin(table["id"][table["text"] != table["id"]])]
    if reading.given.match_case is None and len(twins):
        are_together = twins.groupby(["id", "occasion"])["text"].transform("nunique") > 1
        differ = twins.groupby("text")["sex"].transform("first").groupby(twins["id"]).transform("nunique") > 1
        doubted = twins[are_together | differ | twins["text"].map(_has_deliberate_case)]
        shown = listing(twins.loc[twins["id"].isin(doubted["id"][:1]), "text"].unique())
        reading.problem(rows[doubted.index], f"the ids {shown} may be different animals. {CASE}")


def _stands_apart(code: str, ids: Sequence[str]) -> bool:
    """Whether a code such as 9999 lies far beyond the numbers of the other marks."""
    others = [float(text) for text in ids if text != code and NUMBER.fullmatch(text)]
    return code[0] == "9" and float(code) > 2 * max(others, default=0)


def _has_deliberate_case(text: str) -> bool:
    """As the colour rings rB have, and a slip of the shift key seldom has."""
    return text not in (text.upper(), text.lower(), text.capitalize(), text.title())


def merge_rows(reading: Reading) -> None:
    """With a row for each animal: rows that share an id are one animal, if nothing in them shows two."""
    ids, match_case = pd.Series(reading.ids, dtype=object), reading.given.match_case
    ids = ids.mask(ids.isin(stand_ins(ids.dropna().tolist())))
    folded = ids if match_case else ids.str.casefold()
    shared = np.flatnonzero(folded.duplicated(keep=False) & folded.notna())
    if not len(shared):
        return
    cells = pd.DataFrame([list(reading.histories[row]) for row in shared], shared)
    columns = pd.DataFrame(reading.covariates, index=ids.index)
    facts = columns.iloc[shared, (columns.astype(object).ne(ids.index + 1, axis=0)).any().to_numpy()]  # no row numbers
    weight = np.ones(len(shared)) if reading.freq is None else reading.freq[shared]

    def clashes(by: pd.Series) -> pd.Series:
        overlap = (~cells.isin(["0", "."])).mul(np.where(weight == 1, 1, 2), axis=0).groupby(by).transform("sum") > 1
        return overlap.any(axis=1) | (facts.groupby(by).transform("nunique") > 1).any(axis=1)

    has_twins = ids[shared].groupby(folded).transform("nunique") > 1
    if match_case is None and has_twins.any():
        folded = ids
        if not clashes(ids.str.casefold())[has_twins].any() and not ids[shared].map(_has_deliberate_case).any():
            reading.problem(reading.rows[shared[has_twins]], f"these ids differ only in letter case. {CASE}")
    is_repeated = folded[shared].duplicated(keep=False).to_numpy()
    clashing = shared[clashes(folded).to_numpy() & is_repeated]
    cause = f"{listing(ids[clashing].unique(), 4)} is on several rows, which overlap or differ."
    reading.require(reading.rows[clashing], f"{cause} Merge them, or pass {argument('id', False)}.")
    reading.note(reading.rows[shared[is_repeated]], "these rows share an id, and are read as one animal.")
    kept = np.flatnonzero(~folded.duplicated() | folded.isna())
    histories = np.array(reading.histories, object)
    histories[shared] = cells.groupby(folded).transform("max").sum(axis=1)  # a capture sorts after 0, and 0 after a dot
    for name, column in reading.covariates.items():
        column = column.copy()
        column[shared] = columns[name][shared].groupby(folded).transform("first")
        reading.covariates[name] = column[kept]
    reading.histories, reading.ids, reading.rows = histories[kept].tolist(), reading.ids[kept], reading.rows[kept]
    reading.freq = None if reading.freq is None else reading.freq[kept]
