"""Animals' ids: what only stands in the place of one, and when two rows are one animal."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.readers.cells import MISSING, as_text, word
from rdfit.data.readers.closures import CLOSED
from rdfit.data.readers.fate_words import STATUS_OF_DEATH
from rdfit.data.readers.margins import TOTAL
from rdfit.data.readers.options import are_paths, as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Coded, Table
from rdfit.data.readers.values import RESAVE, SCIENTIFIC, labels
from rdfit.data.sites import label_text
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing

MARKED = "(mark|tag|band|ring|chip|pit|id|code)"
PLACEHOLDER = re.compile(
    rf"(un|non|not){MARKED}(ed|ged|ded|ped)|(no|lost|missing|unknown){MARKED}|{MARKED}(lost|loss|missing|unknown)"
    r"|unknown|unk|unid|unidentified|unread|unreadable|notread|illegible|none|missing|escaped?|inconnu|new|other|"
    r"|no(capture|catch|animal)s?|nothing|empty(trap)?"
)
PERHAPS = re.compile(r"9{3,}|0{3,}|xx+|um|nt|nil")  # these are also used as real marks
SERIAL = re.compile(r"[A-Za-z]*[0-9]")
NUMBER = re.compile(r"[0-9]{1,15}(\.0)?")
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
    spelling = _spellings(marks, reading)
    meant = {(spelling(text) or text).casefold() for text in listed}
    return np.array([text.casefold() in meant for text in marks], bool)


def _require_listed_ids(marks: Array, reading: Reading) -> None:
    """A mark that is mistyped in `drop_ids` would leave its animal in. Stand-ins may be listed in case they occur."""
    listed = [text for text in map(as_text, as_list(reading.given.drop_ids)) if text.lower() not in MISSING]
    if not listed:
        return
    spelling, held = _spellings(marks, reading), {text.casefold() for text in marks}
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


def with_aliases(
    ids: Array, reading: Reading, places: Mapping[str, Array] = MappingProxyType({}), unique_in: Collection[str] = ()
) -> Array:
    """Each id becomes the first, in order of the alphabet, of those that `aliases=` joins with it.

    `places` has columns that a table of aliases may have too, with a label for each id. `unique_in` are those of `id=`.
    """
    if reading.given.aliases is None:
        return ids
    spelling = _spellings(ids, reading)
    table, pairs = _pairs_of_aliases(reading, lambda text: spelling(text) is not None, places)
    marks = [tuple(spelling(text) or text for text in pair) for pair in pairs]
    if not any(map(spelling, (text for pair in pairs for text in pair))):
        raise reading.fail(f"none of the aliases, such as {pairs[0][0]!r}, is among the ids.")
    listed = {name: column for name in places if (column := table.find(name))}
    site = _joined_labels([places[name] for name in listed], len(ids))
    site_of_pair = _joined_labels([table.columns[column] for column in listed.values()], len(pairs))
    joined = ids.copy()
    for label in set(site_of_pair):
        here = site == label
        renamed = _first_of_each([pair for pair, at in zip(marks, site_of_pair, strict=True) if at == label], ids[here])
        joined[here] = [renamed.get(mark, mark) for mark in ids[here]]
    is_renamed = joined != ids
    for name in set(unique_in) - set(listed):
        if (pd.Series(places[name][is_renamed]).groupby(ids[is_renamed]).nunique() > 1).any():
            raise reading.fail(
                f"an alias has marks that occur in several {name!r}. Give aliases= a table with that too."
            )
    reading.aliased.update(joined[is_renamed])
    if unread := [text for pair in pairs for text in pair if spelling(text) is None]:
        reading.say(f"aliases= has {listing(map(repr, dict.fromkeys(unread)), 4)}, which is not among the ids.")
    reading.say(f"aliases= joins {len(set(zip(site[is_renamed], ids[is_renamed], strict=True)))} id(s) to others.")
    return joined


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


def takes_more_aliases(reading: Reading) -> bool:
    return reading.given.aliases is None or isinstance(reading.given.aliases, Mapping)


def _spellings(ids: Array, reading: Reading) -> Callable[[str], str | None]:
    """Finds the id that a text stands for. A spreadsheet may have dropped the first zeros of one or the other."""
    fold = str if reading.given.match_case else str.casefold
    exact = {fold(mark): mark for mark in pd.unique(ids) if mark is not None}
    as_numbers = {float(mark): mark for mark in exact.values() if NUMBER.fullmatch(mark)}
    return lambda text: exact.get(fold(text)) or (as_numbers.get(float(text)) if NUMBER.fullmatch(text) else None)


def _joined_labels(columns: Sequence[Any], n_rows: int) -> Array:
    return np.array(["\t".join(map(label_text, row)) for row in zip([""] * n_rows, *columns, strict=True)], object)


def _first_of_each(pairs: Sequence[tuple[str, ...]], ids: Array) -> dict[str, str]:
    """Chains of pairs join, even through a tag that was never read."""
    same: dict[str, set[str]] = {}
    for pair in pairs:
        joined = set().union(*(same.get(mark, {mark}) for mark in pair))
        same |= dict.fromkeys(joined, joined)
    known = set(ids)
    return {mark: min(joined & known) for mark, joined in same.items() if mark in known}


def _pairs_of_aliases(
    reading: Reading, is_id: Callable[[str], bool], places: Collection[str]
) -> tuple[Table, list[tuple[str, ...]]]:
    """From a dictionary of ids, or from the two columns of a table that have ids."""
    given = reading.given.aliases
    if isinstance(given, Mapping):
        are_columns = all(map(np.ndim, given.values())) and not any(is_id(as_text(name)) for name in given)
        if not (are_columns and len(given) > 1):
            given = [(mark, other) for mark, others in given.items() for other in as_list(others)]
    has_headings = are_paths(given) or not isinstance(given, list | tuple)
    table = side_table(given, "The aliases", reading, suits=_holds_a_pair)
    columns = [name for name in table.columns if name not in (*table.taken, *map(table.find, places))]
    if len(columns) > 2:
        columns = [name for name in columns if any(map(is_id, table.cells(name).levels))]
    if len(columns) != 2:
        raise table.reading.fail("aliases= needs just two columns of ids, each row with two of one animal.")
    pairs = list(zip(*(table.columns[name] for name in columns), strict=True))
    table.reading.require(table.rows[[not all(pair) for pair in pairs]], "the row needs two ids.")
    lacks_headings = has_headings and any(map(is_id, columns)) and not any(map(table.find, places))
    return table, [*pairs, tuple(columns)] if lacks_headings else pairs


def _holds_a_pair(cells: Sequence[str]) -> bool:
    marks = [text for text in cells if re.fullmatch(r"[\w-]*\d[\w-]*", text) and not is_date(text)]
    return len(marks) == 2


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
        doubted = twins[are_together | differ | twins["text"].map(_has_deliberate_case)]
        if len(doubted):
            shown = listing(twins.loc[twins["id"].isin(doubted["id"][:1]), "text"].unique())
            raise reading.ask(f"the ids {shown} may be different animals.", *CASE, rows=rows[doubted.index])


def require_no_words(ids: Array, rows: Array, reading: Reading) -> None:
    """With a row for each animal, one that is labelled `surveyed` below many numbered rings is none."""
    if reading.given.drop_ids is None or as_list(reading.given.drop_ids):
        marks = Coded(*pd.factorize(ids))
        has_digit = pd.Series(marks.levels).str.contains("[0-9]").to_numpy(bool)
        _ask_about(_words_among_numbers(marks.levels, has_digit), marks, rows, reading)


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
    lengths = set(map(len, ids[has_digit]))
    return [text for text in ids[~has_digit] if len(text) not in lengths or (len(lengths) > 1 and len(text) > 3)]


def _stands_apart(code: str, ids: Array) -> bool:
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
            raise reading.ask("these ids differ only in letter case.", *CASE, rows=reading.rows[shared[has_twins]])
    is_repeated = folded[shared].duplicated(keep=False).to_numpy()
    is_aliased = ids[shared].isin(reading.aliased).to_numpy()
    _require_aliases_in_turn(cells[is_aliased], folded[shared[is_aliased]], weight[is_aliased], reading)
    clashing = shared[clashes(folded).to_numpy() & is_repeated & ~is_aliased]
    cause = f"{listing(ids[clashing].unique(), 4)} is on several rows, which overlap or differ."
    if len(clashing) and reading.given.aliases is not None:
        raise reading.fail(f"{cause} Merge them, or give each an id of its own.", reading.rows[clashing])
    if len(clashing):
        each_row = answer("if each row is an animal", id=False)
        raise reading.ask(f"{cause} Merge them, if they are one.", each_row, rows=reading.rows[clashing])
    reading.note(reading.rows[shared[is_repeated]], "these rows share an id, and are read as one animal.")
    kept = np.flatnonzero(~folded.duplicated() | folded.isna())
    reading.leave_out(np.delete(reading.rows, kept), "merged with another row")
    histories = np.array(reading.histories, object)
    histories[shared] = cells.groupby(folded).transform("max").sum(axis=1)  # a capture sorts after 0, and 0 after a dot
    in_turn = shared[np.argsort((~cells.isin(["0", "."])).to_numpy().argmax(axis=1), kind="stable")]
    for name, column in reading.covariates.items():
        column = column.copy()
        column[in_turn] = columns[name][in_turn].groupby(folded).transform("first")  # the value at marking
        reading.covariates[name] = column[kept]
    reading.histories, reading.ids, reading.rows = histories[kept].tolist(), reading.ids[kept], reading.rows[kept]
    if reading.freq is not None:
        reading.freq[shared] = pd.Series(weight, shared).groupby(folded).transform("min")  # a loss on the last row
        reading.freq = reading.freq[kept]


def _require_aliases_in_turn(cells: pd.DataFrame, animal: pd.Series, weight: Array, reading: Reading) -> None:
    """Rows that `aliases=` joins may share the occasion on which the tag was changed, and no other."""
    is_caught = ~cells.isin(["0", "."])
    n_shared = (is_caught.groupby(animal).transform("sum") > 1).sum(axis=1)
    last = pd.Series(last_true(is_caught.to_numpy()), cells.index)
    is_lost_early = (weight < 0) & (last < last.groupby(animal).transform("max"))
    rows = reading.rows[cells.index[(n_shared > 1) | (np.abs(weight) != 1) | is_lost_early]]
    reading.require(rows, "aliases= joins rows that cannot be one animal: they overlap, or follow a loss.")
