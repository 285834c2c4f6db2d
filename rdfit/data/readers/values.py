"""Cells of text as histories, counts, numbers and labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rdfit.data import fates
from rdfit.data.dates import YEARS
from rdfit.data.fates import CAPTURES, LIVE_DEAD, RESIGHT
from rdfit.data.histories import SIGHTED, SYMBOLS, history_problems, require_length
from rdfit.data.not_known import labels_of_gaps
from rdfit.data.readers import traits
from rdfit.data.readers.cells import MISSING, MISSING_LABEL, SEEN, UNSEEN, as_text, key
from rdfit.data.readers.numbers import lost_thousands, numbers, thousands_or_decimals
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer, argument
from rdfit.data.readers.reading import Reading
from rdfit.data.states import capital_letters, state_key
from rdfit.data.tables import missing_code
from rdfit.support.arrays import Array, tidy
from rdfit.support.errors import listing

SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
RESAVE = "Go back to the original, format the column as text, and save it again."
FINAL_STOP = re.compile(r"(?<=\w\w)[.,;]$")
CERTAIN_PAIRS = 12  # animals that plain histories would have shown again
PLACE = re.compile("site|state|stratum|plot|grid|area|location|locality|^place$|colony|island|region|transect")


def is_place(heading: str) -> bool:
    """A `state` may be a place, but need not be."""
    return bool(PLACE.search(key(heading).replace("state", "")))


def yes_and_no(texts: Iterable[str], reading: Reading) -> dict[str, str]:
    """1 or 0 for each mark, if they all say caught or missed. Beside zeros, Y and N would be states."""
    marks = {text: "1" if text.casefold() in SEEN else "0" for text in texts if text not in ("", ".")}
    are_words = all(text.casefold() in SEEN | UNSEEN for text in marks) and not set(marks) <= {"0", "1"}
    has_two_noes = "0" in marks and any(text.isalpha() and meaning == "0" for text, meaning in marks.items())
    if reading.given.states is not None or not are_words or has_two_noes or "1" not in marks.values():
        return {}
    reading.say(f"{listing(sorted(text for text in marks if marks[text] == '1'))} is read as caught.")
    return marks


def set_histories(texts: Sequence[str], rows: Array, reading: Reading, *, from_sheet: bool = False) -> None:
    """`from_sheet` says that a spreadsheet may have formatted them, and that the user has not vouched for them."""
    texts = [text if text[:1] not in "'=" else text.strip("'=\"") for text in texts]
    require_length(len(texts), max(map(len, texts)))
    letters = set("".join(set(texts)))
    if "1" not in letters and (marks := yes_and_no(letters, reading)):
        texts = [text.translate(str.maketrans(marks)) for text in texts]
    reading.histories, reading.rows = texts, rows
    different = set(texts)
    rounded = {text for text in different if SCIENTIFIC.fullmatch(text)}
    reading.problem(rows[[t in rounded for t in texts]], f"a spreadsheet made the history a rounded number. {RESAVE}")
    rest = different - rounded
    is_binary = reading.given.states is None and reading.given.coding != RESIGHT
    number = r"0|1[01]*([.,]0+)?" if is_binary else r"0|[1-9][0-9]*([.,]0+)?"
    numeric = bool(rest) and all(re.fullmatch(number, text) for text in rest)
    longest = max(map(len, rest), default=0)
    are_floats = all(re.search(r"[.,]0$", text) for text in rest)
    formatted = _number_format(rest)
    if formatted and ((from_sheet and not any(text[0] == "0" for text in rest)) or re.search("[, ']", formatted)):
        remedy = f"{RESAVE} If a dot does stand for an occasion without sampling, pass layout='ch'."
        reading.problem(rows, f"the histories look like numbers in a spreadsheet's format, as {formatted}. {remedy}")
    elif numeric and (min(map(len, rest)) < longest or (are_floats and not reading.stated)):
        short = rows[[len(text) < longest or are_floats for text in texts]]
        reading.problem(short, f"the histories look like numbers without their leading zeros (11 for 0011). {RESAVE}")
    elif rest and not rounded:
        symbols = symbols_of(rest, reading)
        has_sightings = reading.given.coding == RESIGHT
        reading.problems += history_problems(
            texts, lambda at: reading.where(rows[at]), symbols, has_sightings=has_sightings
        )


def symbols_of(histories: Iterable[str], reading: Reading) -> str:
    """The characters that these histories may hold."""
    given = reading.given
    if given.coding == RESIGHT:
        return "".join(SIGHTED)
    declared = state_key(given.states, given.unknown, None) if given.states is not None else None
    letters = [] if declared else capital_letters(histories, given.unknown)
    if not declared and not letters:
        return SYMBOLS
    symbols = "".join(declared.letters if declared else ["0.", *letters, str(given.unknown or "")])
    return symbols + "1" * (given.coding == LIVE_DEAD and "1" not in symbols)


def _number_format(histories: set[str]) -> str:
    """An example, if all the histories end in decimal zeros or have a mark between every three digits."""
    endings = {own and own[1] for own in (re.fullmatch(r"[01][01,. ']*([.,]0{2,})", text) for text in histories)}
    decimals = len(endings) == 1 and None not in endings
    thousands = all(re.fullmatch(r"[01]{1,3}(([.,' ])[01]{3}(\2[01]{3})*)?", text) for text in histories)
    marked = sorted(text for text in histories if text.strip("01"))
    same_length = len(set(map(len, histories))) == 1
    is_formatted = (decimals or thousands) and not (same_length and len(marked) < len(histories))
    return marked[-1] if marked and is_formatted else ""


def counts(name: str, texts: Sequence[str], rows: Array, reading: Reading) -> Array:
    values, _, doubt = numbers(texts, reading, whole=True)
    reading.problem(rows[~np.isfinite(values)], f"{name} must be the number of animals, negative if not released.")
    reading.problem(rows[:1] if doubt else [], doubt)
    return values


def covariates(names: Sequence[str], columns: Sequence[Sequence[str]], rows: Array, reading: Reading) -> dict[str, Any]:
    return {name: covariate(name, column, rows, reading) for name, column in zip(names, columns, strict=False)}


def covariate(name: str, texts: Sequence[str], rows: Array, reading: Reading) -> Array:
    """Numbers if it is all numbers, otherwise labels. Numbers with a few slips are a fault, not a factor."""
    given = reading.given
    codes = [as_text(code) for code in as_list(given.missing)]
    gaps = {*codes, *labels_of_gaps(set(texts), is_sex=bool(traits.SEX_HEADING.fullmatch(key(name))))}
    texts = ["" if text in gaps else text for text in texts] if gaps else texts
    values, bad, doubt = numbers(texts, reading)
    values[np.isin(values, numbers(codes).values)] = np.nan
    known = values[np.isfinite(values)]
    if bad.any():
        if len(known) >= bad.sum() and ((known % 1).any() or len(np.unique(known)) > 3):
            shown = listing(dict.fromkeys(repr(text) for text in np.asarray(texts, object)[bad]), 3)
            reading.withhold(name, rows[bad], f"{name!r} holds numbers, but not {shown}. Correct it, or see missing=.")
        is_u = np.isin(np.asarray(texts, object), ["U", "u"]) if {"U", "u"} & set(texts) else np.zeros(0, bool)
        if is_u.any() and given.missing is None and not reading.stated and name not in reading.faults:
            as_gap, as_label = argument("missing", [texts[int(is_u.argmax())]]), argument("missing", [])
            remedy = f"If it does, pass {as_gap}; if not, {as_label}."
            reading.withhold(name, rows[is_u], f"U in {name!r} may mean unknown. {remedy}")
            reading.with_u.add(name)
        return labels(name, texts, reading)
    code = None if reading.stated or (given.missing is not None and not codes) else missing_code(known)
    is_small = lost_thousands(values) & (given.decimal is None and not reading.stated)
    if doubt or is_small.any():
        reading.withhold(
            name, rows[is_small], f"{name!r}: {doubt or thousands_or_decimals(texts[int(is_small.argmax())])}"
        )
    elif code is not None:
        remedy = f"If so, pass {argument('missing', [tidy(code)])}; if not, {argument('missing', [])}."
        reading.withhold(name, rows[values == code], f"{code:g} in {name!r} may stand for a missing value. {remedy}")
    are_whole = len(known) == len(values) and not (known % 1).any() and abs(known).max() < 2**53
    return values.astype(int) if are_whole else values


def labels(name: str, texts: Sequence[str], reading: Reading, *, are_ids: bool = False) -> Array:
    """Text, None where missing. Spellings that differ only in case, spacing or a final stop are made one."""
    spellings: dict[str, list[str]] = {}
    for text, _ in Counter(texts).most_common():
        spelling = text if reading.given.match_case else FINAL_STOP.sub("", text.casefold())
        spellings.setdefault(" ".join(spelling.split()), []).append(text)
    are_codes = all(len(spelling) == 2 for spelling in spellings if spelling.lower() not in MISSING)
    missing = MISSING_LABEL if are_ids or are_codes or PLACE.search(key(name)) else MISSING
    spellings = {spelling: forms for spelling, forms in spellings.items() if spelling.lower() not in missing}
    if merged := [" = ".join(forms) for forms in spellings.values() if len(forms) > 1]:
        (reading.say if are_ids else reading.aside)(
            f"in {name!r}, {listing(merged, 4)} (match_case=True keeps them apart)."
        )
    usual = {text: unguarded(forms[0]) for forms in spellings.values() for text in forms}
    return np.array(list(map(usual.get, texts)), object)


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def coding_of(reading: Reading) -> str:
    """What the histories record, where the file does not say: they may be live-dead pairs."""
    given, labels = reading.given, reading.timing.get("period_labels", [])
    has_own_times = given.secondary is not None or reading.days or any(label in YEARS for label in labels)
    if given.coding or has_own_times or given.states is not None:
        return given.coding or CAPTURES
    evidence = fates.evidence_of_pairs(reading.histories, reading.freq)
    if evidence is None:
        return CAPTURES
    if evidence < CERTAIN_PAIRS:
        answers = answer("if they are", coding=LIVE_DEAD), answer("if not", coding=CAPTURES)
        raise reading.ask("the histories look like live-dead pairs.", *answers)
    reading.say("the histories are read as live-dead pairs, as no animal is seen again after a second digit of 1.")
    return LIVE_DEAD
