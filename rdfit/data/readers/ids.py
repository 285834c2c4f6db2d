"""Animals' ids: what only stands in the place of one, and one that is damaged or written in two ways."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.readers.aliases import NUMBER, spellings_of, takes_more_aliases, with_aliases
from rdfit.data.readers.cells import MISSING, as_text, word
from rdfit.data.readers.closures import CLOSED
from rdfit.data.readers.margins import TOTAL
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Coded
from rdfit.data.readers.values import RESAVE, SCIENTIFIC, labels
from rdfit.data.readers.vocabulary import STATUS_OF_DEATH
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

MARKED = "(mark|tag|band|ring|chip|pit|id|code)"
PLACEHOLDER = re.compile(
    rf"(un|non|not){MARKED}(ed|ged|ded|ped)|(no|lost|missing|unknown){MARKED}|{MARKED}(lost|loss|missing|unknown)"
    r"|unknown|unk|unid|unidentified|unread|unreadable|notread|illegible|none|missing|escaped?|inconnu|new|other|"
    r"|no(capture|catch|animal)s?|nothing|empty(trap)?"
)
PERHAPS = re.compile(r"9{3,}|0{3,}|xx+|um|nt|nil")  # these are also used as real marks
SERIAL = re.compile(r"[A-Za-z]*[0-9]")
LETTERS_OR_NUMBER = re.compile(r"[0-9]+|[^\W\d_]+")
CASE = answer("if letter case tells animals apart", match_case=True), answer("if not", match_case=False)
WITHOUT_ID = "without an id"


def stand_ins(texts: Sequence[str]) -> list[str]:
    """The ids that are certainly no animal's, other than the missing ones."""
    different = [text for text in dict.fromkeys(texts) if not SERIAL.match(text) and text.lower() not in MISSING]
    negative = [text for text in different if re.fullmatch(r"-[0-9]+(\.0)?", text)]
    are_codes = all(re.fullmatch(r"-(1|9+)(\.0)?", text) for text in negative)
    words = [text for text in different if PLACEHOLDER.fullmatch(re.sub(r"[\W_]", "", text.casefold()))]
    words += [text for text in different if CLOSED.fullmatch(word(text))]
    others = [text for text in different if TOTAL.fullmatch(text) or re.fullmatch(r"#[A-Z/0]+[!?]", text)]
    return words + others + negative * are_codes


def dropped_rows(cells: Coded, rows: Array, reading: Reading, is_chosen: Array, is_empty_trap: Any = False) -> Array:
    """Which rows `drop_ids` leaves out. Without it, an id that is no animal's is asked about.

    Of the rows that `where=` has not chosen, only one that says "closed" matters.
    """
    is_chosen = is_chosen & ~np.asarray(is_empty_trap)
    listed = {as_text(text).casefold() for text in as_list(reading.given.drop_ids)}
    is_listed = listed_ids(cells.levels, reading)
    dropped = is_listed[cells.codes]
    reading.note(rows[dropped], f"left out, as drop_ids has {listing(map(repr, cells.levels[is_listed]))}.")
    reading.asides.update(reading.notes[-1:] if dropped.any() else [])
    reading.leave_out(rows[dropped & is_chosen], "listed in drop_ids=")
    _require_listed_ids(cells.levels, reading)
    if not reading.stated and (listed or reading.given.drop_ids is None):
        is_closing = cells.among(set(filter(CLOSED.fullmatch, map(word, stand_ins(cells.levels.tolist())))))
        is_open = ~dropped & (is_chosen | (is_closing & ~np.asarray(is_empty_trap)))
        marks = cells.take(is_open)
        _ask_about(stand_ins(marks.levels.tolist()), marks, rows[is_open], reading)
    return dropped


def listed_ids(marks: Array, reading: Reading) -> Array:
    """Which of the different ids `drop_ids` has. The number 101 is also the tag 0101, unless there is a tag 101."""
    listed = list(map(as_text, as_list(reading.given.drop_ids)))
    if not listed:
        return np.zeros(len(marks), bool)
    spelling = spellings_of(marks, reading)
    meant = {(spelling(text) or text).casefold() for text in listed}
    return np.array([text.casefold() in meant for text in marks], bool)


def _require_listed_ids(marks: Array, reading: Reading) -> None:
    """A mark that is mistyped in `drop_ids` would leave its animal in. Stand-ins may be listed in case they occur."""
    listed = [text for text in map(as_text, as_list(reading.given.drop_ids)) if text.lower() not in MISSING]
    if not listed:
        return
    spelling, held = spellings_of(marks, reading), {text.casefold() for text in marks}
    absent = [text for text in listed if not spelling(text) and text.casefold() not in held]
    slips = [text for text in absent if re.search("[1-8]", text) and not stand_ins([text])]
    if slips and reading.given.where is None:
        raise reading.fail(f"drop_ids has {listing(map(repr, slips))}, which is not among the ids.")
    if absent:
        reading.say(f"drop_ids has {listing(map(repr, absent))}, which is not among the ids.")


def _ask_about(suspects: list[str], marks: Coded, rows: Array, reading: Reading) -> None:
    if suspects:
        real = [answer("if it is real", drop_ids=[])] * (not as_list(reading.given.drop_ids))
        answers = [answer("to leave its rows out", drop_ids=suspects), *real]
        if reading.id_column:
            is_closing = all(CLOSED.fullmatch(word(text)) for text in suspects)
            answers.insert(
                0 if is_closing else 2,
                answer("if it says that nobody sampled", unsampled={reading.id_column: suspects}),
            )
        raise reading.ask(
            f"{listing(map(repr, suspects))} seems to stand in for an id.",
            *answers,
            rows=rows[np.isin(marks.levels, suspects)[marks.codes]],
        )


def require_ids(name: str, is_missing: Array, texts: Array, rows: Array, reading: Reading, *, may_be_log: bool) -> None:
    """With `may_be_log`, a row without an id could be an empty trap."""
    if is_missing.any():
        answers = [answer("to leave those rows out", drop_ids=list(dict.fromkeys(texts[is_missing])))]
        if may_be_log:
            own_log = answer("if they are empty traps, so that the table is its own log", effort=True)
            answers.insert(0 if is_missing.mean() > 0.2 else 1, own_log)
        raise reading.ask(f"{name!r} is missing. Fill it in, if you can.", *answers, rows=rows[is_missing])


def require_bare_ids(name: str, ids: Array, reading: Reading) -> None:
    """A cell such as `A100/B7`, `A100?` or `A100 (dead)` would be an animal of its own."""
    marks = set(ids) - {None}
    inner = {
        text: [part for part in re.findall(r"\w*\d\w*", text) if len(part) > 2 and part in marks]
        for text in marks
        if not text.isalnum() and not re.fullmatch(r"\w+|[\d.,]+", text)
    }
    inner = {text: parts for text, parts in sorted(inner.items()) if parts}
    if not inner or len(inner) > len(marks) / 2:
        return
    dead = [text for text in inner if STATUS_OF_DEATH.fullmatch(word(text)) or re.search("[†✝✞✟]", text)]
    remarked = [
        text for text, parts in inner.items() if len(parts) == 1 and re.search(r"[^\d\s?]", text.replace(parts[0], ""))
    ]
    answers = [answer("if they are those animals", aliases=inner)]
    if dead or remarked:
        lost = answer("if they are those animals, dead or not released", aliases=inner, lost={name: dead or remarked})
        answers.insert(0 if dead else 1, lost)
    raise reading.ask(
        f"in {name!r}, {listing(map(repr, inner), 3)} has another id in it. Give each cell just one id.",
        *(answers if takes_more_aliases(reading) else []),
        answer("if each is an animal of its own", ignore=[name]),
    )


def require_one_spelling(name: str, ids: Array, reading: Reading) -> None:
    """`A7`, `A-7` and `A007` would be three animals."""
    spellings: dict[str, list[str]] = {}
    for text in filter(None, pd.unique(ids)):
        if not text.isdecimal() and (parts := LETTERS_OR_NUMBER.findall(text)) and any(map(str.isdecimal, parts)):
            spellings.setdefault(" ".join(part.lstrip("0") for part in parts), []).append(text)
    if twins := {other: [first] for first, *others in spellings.values() for other in others}:
        other, (first,) = next(iter(twins.items()))
        raise reading.ask(
            f"in {name!r}, {len(twins):,} id(s) differ from another only in zeros, spaces or punctuation, as {other!r} "
            f"and {first!r} do.",
            *[answer("if each pair is one animal", aliases=twins)] * takes_more_aliases(reading),
            answer("if each is an animal of its own", ignore=[name]),
        )


def _written_out(text: str) -> str:
    """1.01E+02 as 101. A number whose last digits are not shown stays as it is."""
    mantissa, exponent = re.sub("[.,]", "", text.lower()).split("e+")
    length = int(exponent[:4]) + 1
    return mantissa[:length] if length <= min(len(mantissa), 15) and not mantissa[length:].strip("0") else text


def animal_ids(name: str, texts: Array, rows: Array, reading: Reading) -> Array:
    """Ids that tie an animal's rows together, so that a damaged one would merge or split animals."""
    codes, typed = pd.factorize(np.asarray(texts, object))
    written = np.array([_written_out(text) if SCIENTIFIC.fullmatch(text) else text for text in typed], object)
    is_rounded = np.array([text[:1].isdigit() and bool(SCIENTIFIC.fullmatch(text)) for text in written], bool)
    reading.problem(rows[is_rounded[codes]], f"a spreadsheet made {name!r} a rounded number. {RESAVE}")
    numeric = list(filter(NUMBER.fullmatch, dict.fromkeys(written)))
    forms = Counter(map(float, numeric))
    joined = reading.given.aliases is not None and len(forms) < len(numeric) and _are_joined(numeric, reading)
    twins = [] if joined else sorted((text for text in numeric if forms[float(text)] > 1), key=float)
    remedy = "If they are one animal, write them alike; if not, add a letter to one."
    is_twin = pd.Series(written).isin(twins).to_numpy()[codes]
    reading.problem(rows[is_twin], f"the ids {listing(twins, 4)} differ only in their zeros. {remedy}")
    return labels(name, written[codes].tolist(), reading, are_ids=True)


def _are_joined(numeric: list[str], reading: Reading) -> bool:
    """Whether `aliases=` joins all the ids that differ only in their zeros."""
    trial = Reading(reading.source, reading.given, parsed=reading.parsed)
    joined = with_aliases(np.array(numeric, object), trial)
    return bool(pd.Series(joined).groupby(list(map(float, numeric))).nunique().max() == 1)


def require_one_animal_each(texts: Array, ids: Array, occasion: Array, sex: Any, rows: Array, reading: Reading) -> None:
    """Ask about an id that the captures show to be several animals: a stand-in, or two that differ in letter case."""
    marks = Coded(*pd.factorize(ids))
    if reading.given.drop_ids is None or as_list(reading.given.drop_ids):
        suspects = _unlike_marks(marks, pd.factorize(occasion)[0], reading)
        _ask_about([text for text in suspects if text not in reading.aliased], marks, rows, reading)
    is_twin = np.isin(marks.codes, marks.codes[texts != ids])
    if reading.given.match_case is None and is_twin.any():
        twins = pd.DataFrame({"text": texts, "id": ids, "occasion": occasion, "sex": sex()})[is_twin]
        are_together = twins.groupby(["id", "occasion"])["text"].transform("nunique") > 1
        differ = twins.groupby("text")["sex"].transform("first").groupby(twins["id"]).transform("nunique") > 1
        doubted = twins[are_together | differ | twins["text"].map(has_deliberate_case)]
        if len(doubted):
            shown = listing(twins.loc[twins["id"].isin(doubted["id"][:1]), "text"].unique())
            raise reading.ask(f"the ids {shown} may be different animals.", *CASE, rows=rows[doubted.index])


def require_no_footer(ids: Array, rows: Array, is_mostly_caught: Array, reading: Reading) -> None:
    """With a row for each animal, a first or last one that is labelled `surveyed` among numbered rings is none."""
    if reading.given.drop_ids is None or as_list(reading.given.drop_ids):
        marks = Coded(*pd.factorize(ids))
        has_digit = pd.Series(marks.levels).str.contains("[0-9]").to_numpy(bool)
        at_the_ends = ids[[0, -1]][is_mostly_caught[[0, -1]]]
        words = [text for text in _words_among_numbers(marks.levels, has_digit) if text in at_the_ends]
        _ask_about(words, marks, rows, reading)


def _unlike_marks(marks: Coded, occasion: Array, reading: Reading) -> list[str]:
    """The ids that behave as no animal does, or that are words among numbers."""
    n_rows = np.bincount(marks.codes)
    is_again = pd.Series(marks.codes * (occasion.max() + 1) + occasion).duplicated().to_numpy()
    n_again = np.bincount(marks.codes, is_again)
    suspects = [
        text
        for text, n_twice in zip(marks.levels[n_rows > 1], n_again[n_rows > 1], strict=True)
        if len(text) < 9 and PERHAPS.fullmatch(text.casefold()) and (n_twice or _stands_apart(text, marks.levels))
    ]
    if len(n_rows) > 20 and reading.given.drop_ids is None:
        suspects += marks.levels[(n_again >= 5) & (n_again > 0.8 * n_again.sum())].tolist()
    suspects += _lone_zeros(marks.levels)
    has_digit = pd.Series(marks.levels).str.contains("[0-9]").to_numpy(bool)
    suspects += _words_among_numbers(marks.levels, has_digit)
    is_only_row = np.bincount(occasion)[occasion] == 1
    is_always_alone = np.bincount(marks.codes, ~is_only_row) == 0  # as is a word for a night without a catch
    is_beyond_chance = (n_rows > 2) & (is_only_row.mean() ** n_rows < 0.01 / len(n_rows))
    suspects += marks.levels[is_always_alone & is_beyond_chance & ~has_digit].tolist()
    return list(dict.fromkeys(suspects))


def _words_among_numbers(ids: Array, has_digit: Array) -> list[str]:
    """A few ids without a digit. Among codes of one length, such as 3F2A, one that is as long may be real."""
    if (~has_digit).sum() > min(3, has_digit.sum() / 5):
        return []
    if all(map(str.isdecimal, ids[has_digit])):
        return ids[~has_digit].tolist()
    lengths = set(map(len, ids[has_digit]))
    return [text for text in ids[~has_digit] if len(text) not in lengths or (len(lengths) > 1 and len(text) > 3)]


def _lone_zeros(ids: Array) -> list[str]:
    """A 0 is a mark only if the others count on from it."""
    zeros = [text for text in ids if not text.strip("0")]
    if not zeros or len(ids) < 10:
        return []
    others = np.sort([float(text) for text in ids if NUMBER.fullmatch(text) and text not in zeros])
    return zeros if len(others) < len(ids) / 2 or others[0] > 20 * max(np.diff(others).mean(), 1) else []


def _stands_apart(code: str, ids: Array) -> bool:
    """Whether a code such as 9999 lies far beyond the numbers of the other marks."""
    others = [float(text) for text in ids if text != code and NUMBER.fullmatch(text)]
    return code[0] == "9" and float(code) > 2 * max(others, default=0)


def has_deliberate_case(text: str) -> bool:
    """As the colour rings rB have, and a slip of the shift key seldom has."""
    return text not in (text.upper(), text.lower(), text.capitalize(), text.title())
