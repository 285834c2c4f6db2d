"""Deaths, losses and sightings. Every word in a column of fates is given, plainly known, or asked about."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.readers import traits
from rdfit.data.readers.cells import MISSING, NO, YES, as_text, key, word
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import Answer, Asked, answer
from rdfit.data.readers.table import Coded, Table
from rdfit.data.readers.vocabulary import (
    CAUGHT,
    COLLAR_IS_OFF,
    DENIAL,
    FAILED,
    IS_OF_DEATHS,
    LIVING,
    NOT_FOUND,
    OF_A_DEATH,
    OF_A_FAILURE,
    PHRASE_OF_DEATH,
    SAYS_ALIVE,
    SAYS_CAUGHT,
    SAYS_CAUSE,
    SAYS_DEAD,
    SAYS_FATE,
    SIGHTED,
    STATUS_OF_DEATH,
    death_words,
    says_of_life,
    tells_of_a_death,
)
from rdfit.support.arrays import Array
from rdfit.support.errors import listing, unknown

CAPTURES, ANIMALS, CHECKS, COLLARS, NESTS = "captures", "animals", "checks", "collars", "nests"  # what the rows are
ROLES = ("dead", "lost", "seen", "alive")


PLAINLY_ALIVE = {
    CAPTURES: re.compile(f"{LIVING}|{CAUGHT}"),
    ANIMALS: re.compile(f"{LIVING}|{CAUGHT}"),
    CHECKS: re.compile(f"{LIVING}|{CAUGHT}|active|{SIGHTED.pattern}|heard|located"),
    COLLARS: re.compile(
        f"{LIVING}|active|ongoing|censor(ed)?|end of study|study end(ed)?|recaptured|{COLLAR_IS_OFF.pattern}"
    ),
    NESTS: re.compile("0|success(ful)?|succeeded|survived|hatched|fledged|active|eggs|chicks|incubating|laying"),
}
ASKED_APART = 4  # more unknown words than this share one question
MOST_CODES = 12  # a column with more different numbers holds measurements
BEYOND_CHANCE = 1e-3  # for each column


def listed(table: Table, role: str) -> dict[str, set[str]]:
    """The words that an argument gives for each column."""
    given = getattr(table.reading.given, role)
    if not isinstance(given, Mapping):
        return {}
    return {table.named(name, role): {word(as_text(text)) for text in as_list(words)} for name, words in given.items()}


def flagged(table: Table, role: str) -> Array:
    """The rows that an argument marks: with 1 or yes in a column, or with any of some words in columns."""
    given, reading = getattr(table.reading.given, role), table.reading
    marked = np.zeros(len(table.rows), bool)
    for name, words in listed(table, role).items():
        cells = table.cells(name)
        found = cells.among(words)
        if words and not found.any() and not reading.given.where:
            raise reading.fail(unknown(f"value of {name!r} for {role}=", min(words), cells.levels))
        marked |= found
    if isinstance(given, str):
        table.take(name := table.named(given, role))
        cells = table.cells(name)
        others = [text for text in cells.levels if word(text) not in YES | NO | MISSING]
        if others:
            likely = [text for text in cells.levels if STATUS_OF_DEATH.fullmatch(word(text))] or others[:1]
            raise reading.ask(
                f"{name!r} must be 1 or 0, or yes or no, and it has {listing(map(repr, others), 4)}.",
                answer("for words, as here", **{role: {name: likely}}),
                rows=table.rows[np.isin(cells.levels, others)[cells.codes]],
            )
        marked = cells.among(YES)
    return marked


def fullest(table: Table, names: Iterable[str]) -> str:
    """The column with the fewest blanks."""
    return min(names, key=lambda name: table.cells(name).among(MISSING).sum())


def has_lost_its_collar(table: Table) -> Array:
    """The rows whose fate says that the collar fell off or failed."""
    is_off = np.zeros(len(table.rows), bool)
    for cells in map(table.cells, listed(table, "dead")):
        is_off |= cells.among(set(filter(COLLAR_IS_OFF.fullmatch, map(word, cells.levels))))
    return is_off


def require_deaths_named(table: Table, kind: str) -> None:
    """Known fates need `dead=`."""
    if table.reading.given.dead is not None:
        return
    found = {name: death_words(name, table.cells(name).levels) for name in table.unexplained()}
    answers = [answer("if these are", dead={name: words}) for name, words in found.items() if words]
    text = f"say which of the {kind} are deaths, as in dead={{'status': ['dead']}}."
    raise table.reading.ask(text, *answers[:3], answer("if none died", dead=False))


def require_explained(table: Table, kind: str, is_explained: Array, lives: Lives | None = None) -> None:
    """Ask about anything that may be a death or a loss, on the rows that no argument has explained.

    Args:
        table: Any table of animals.
        kind: What its rows are.
        is_explained: For each row, whether it is a death, a loss or a sighting already, or no animal's.
        lives: The animals' rows in order of time, if an animal can have several.
    """
    given = table.reading.given
    named = dict.fromkeys(name for role in ROLES for name in listed(table, role))
    alive = listed(table, "alive")
    for name, role in product(alive, ("dead", "lost")):
        if both := alive[name] & listed(table, role).get(name, set()):
            raise table.reading.fail(f"alive= and {role}= both have {min(both)!r} in {name!r}. Keep one.")
    for name in named:
        if not table.ignores(name) and name != table.reading.id_column:
            _require_known_words(name, table, kind, ~is_explained, alive.get(name, set()), lives)
            if kind == COLLARS:
                if name == fullest(table, named):  # any other holds remarks
                    _require_no_blank_deaths(name, table, ~is_explained, alive.get(name, set()))
                require_no_death_in_remarks(table, kind, ~is_explained)
    if False in (given.lost, given.dead) or table.reading.stated:
        return
    for name in table.unexplained():
        if name not in named:
            _require_no_deaths(name, table, kind, ~is_explained, lives)
        if name not in named and kind in (CAPTURES, ANIMALS) and _says_released(name, table):
            _require_known_words(name, table, kind, ~is_explained, set(), lives)


def _says_released(name: str, table: Table) -> bool:
    """Whether a column is plainly one of fates, though no argument names it."""
    cells = table.cells(name)
    says_so = cells.among({text for text in map(word, cells.levels[:100]) if SAYS_ALIVE.match(text)})
    return bool(SAYS_FATE.fullmatch(key(name))) and says_so.mean() > 0.5


def _require_known_words(
    name: str, table: Table, kind: str, is_open: Array, alive: set[str], lives: Lives | None
) -> None:
    """In a column that the user has named."""
    cells, given = table.cells(name), table.reading.given
    words = np.array(list(map(word, cells.levels)), object)
    is_flag = set(words) <= YES | NO | MISSING
    is_vouched_for = not given.seen and _has_fate_beside(table, name, is_open)
    values = numbers(cells.levels.tolist()).values
    if len(set(values[np.isfinite(values)])) > MOST_CODES:  # the word was typed in place of a measurement
        alive = alive | set(words[np.isfinite(values)])
    unclear = []
    for text in dict.fromkeys(words[np.unique(cells.codes[is_open])]):
        is_plain = text in MISSING or text == "0" or is_flag or PLAINLY_ALIVE[kind].fullmatch(text)
        is_plain = is_plain and not (kind == COLLARS and text == "?")
        is_known = text in alive or (SAYS_CAUGHT.fullmatch(text) if given.seen and not is_flag else is_plain)
        is_known = is_known or (kind == CHECKS and given.lost is False and NOT_FOUND.fullmatch(text))
        suggests_death = _suggests_death(text, kind)
        is_known = is_known or (
            is_plain and lives is not None and _is_a_capture((words == text)[cells.codes], is_open, lives)
        )
        if is_known or (is_vouched_for and not suggests_death):
            continue
        if lives is None or not _is_lived_on((words == text)[cells.codes], is_open, suggests_death, kind, lives):
            unclear.append(text)
    deaths = [text for text in unclear if _suggests_death(text, kind)]
    asked = deaths or (unclear if len(unclear) > ASKED_APART else unclear[:1])
    if asked:
        is_asked = np.isin(words, asked)[cells.codes] & is_open
        raise _question(name, table, kind, is_asked, "which no argument explains", bool(deaths))


def _suggests_death(text: str, kind: str) -> bool:
    if kind == NESTS:
        return bool(FAILED.fullmatch(text) or STATUS_OF_DEATH.fullmatch(text) or text in ("empty", "inactive"))
    return bool(STATUS_OF_DEATH.fullmatch(text)) and not (kind in (CHECKS, COLLARS) and NOT_FOUND.fullmatch(text))


def _has_fate_beside(table: Table, name: str, is_open: Array) -> bool:
    """Whether a 0/1 column that is headed as a fate marks just the rows that are explained."""
    for other in (other for other in table.columns if other != name):
        is_fate = any(pattern.fullmatch(key(other)) for pattern in (SAYS_DEAD, SAYS_ALIVE, SAYS_FATE))
        if (is_fate or key(other).startswith(("censor", "fail"))) and set(
            map(word, table.cells(other).levels)
        ) <= YES | NO:
            is_yes = table.cells(other).among(YES)
            if not is_open.all() and (np.array_equal(is_yes, is_open) or np.array_equal(is_yes, ~is_open)):
                return True
    return False


def _is_lived_on(has_word: Array, is_open: Array, suggests_death: bool, kind: str, lives: Lives) -> bool:
    """Whether the animals' later rows show that a word is no death, and that it can be read in only one way."""
    given = lives.table.reading.given
    has_word, is_open = (has_word & is_open)[lives.place], is_open[lives.place]
    is_beginning = (_begins_with(has_word, is_open, lives) & ~lives.is_last).sum() >= max(
        0.2 * lives.most(has_word).sum(), 1
    )
    if kind in (CHECKS, NESTS):  # a carcass or an empty nest may be visited again
        is_followed = lives.is_followed_by(is_open & ~has_word)[has_word]
        if is_beginning and not suggests_death:
            return True
        if kind == CHECKS and given.lost is not False:  # a last one may say that the animal was not found
            return bool(is_followed.all()) and not suggests_death
    elif given.seen and not is_beginning and not _is_on_days_of_marking(has_word, lives):  # it may be a sighting
        return False
    else:
        is_followed = ~lives.is_last[has_word]
    usual = (~lives.is_last[is_open]).mean()
    return bool(is_followed.sum() >= max(3 if suggests_death else 1, usual * len(is_followed) / 4))


def _is_a_capture(has_word: Array, is_open: Array, lives: Lives) -> bool:
    """Whether animals begin with a word, or have it only on the days on which others are marked."""
    has_word, is_open = (has_word & is_open)[lives.place], is_open[lives.place]
    begins = _begins_with(has_word, is_open, lives)
    return bool(begins.sum() >= 0.2 * lives.most(has_word).sum()) or _is_on_days_of_marking(has_word, lives)


def _begins_with(has_word: Array, is_open: Array, lives: Lives) -> Array:
    """The rows that must be their animals' releases, since nothing else is as early."""
    return has_word & lives.is_first & ~lives.most(lives.is_first & is_open & ~has_word)[lives.animal]


def _is_on_days_of_marking(has_word: Array, lives: Lives) -> bool:
    return lives.is_dated and bool(np.isin(lives.time[has_word], lives.time[lives.is_first]).mean() > 0.95)


def _require_no_deaths(name: str, table: Table, kind: str, is_open: Array, lives: Lives | None) -> None:
    """In any other column, by its words; and among captures, by a word after which no animal is caught again."""
    cells = table.cells(name)
    is_tracked = kind not in (CAPTURES, ANIMALS)
    held = cells.levels[np.unique(cells.codes[is_open])]
    words = [text for text in held if PHRASE_OF_DEATH.fullmatch(word(text))] if is_tracked else death_words(name, held)
    is_flag = bool(SAYS_DEAD.fullmatch(key(name)) or SAYS_ALIVE.fullmatch(key(name)) or IS_OF_DEATHS.search(key(name)))
    is_flag = is_flag or (says_of_life(name) is not None and np.isin(cells.levels, words)[cells.codes].mean() < 0.3)
    if not is_tracked:
        remarks = [text for text in held if not text[:1].isdigit() and tells_of_a_death(text) and text not in words]
        words += remarks if np.isin(cells.levels, remarks)[cells.codes].mean() < 0.3 else []  # not a harvested forest
    if lives is not None and not is_flag:
        words = [
            text
            for text in words
            if (kind == CAPTURES and _is_plainly_a_death(text, name, cells))
            or not _is_lived_on((cells.levels == text)[cells.codes], is_open, True, kind, lives)
        ]
    is_asked = np.isin(cells.levels, words)[cells.codes] & is_open
    if words and lives is not None and kind == CAPTURES and (is_asked[lives.place] & ~lives.is_last).any():
        raise table.reading.ask(
            f"{name!r} may mark deaths, and some of those animals have later rows. Write a loss on capture on the last "
            "row alone, give a recovery a row of its own, and give a tag that is used again a new id.",
            answer("if they are no deaths", ignore=[name]),
            rows=table.rows[is_asked],
            ends_the_draft=True,
        )
    if words:
        raise _question(name, table, kind, is_asked, "which may mark deaths", True)
    if lives is not None and kind == CAPTURES and (is_final := _final_rows(name, is_open, lives)).any():
        raise _question(name, table, kind, is_final, "and no such animal is ever caught again", True)


def _is_plainly_a_death(text: str, name: str, cells: Coded) -> bool:
    """Later rows do not explain such a word away, unless it is on many, as it would be of the tree by the trap."""
    is_plain = re.match(r"(found )?(dead|died|deceased|killed)($| in| on| at| by| ?[(,:])", word(text))
    return bool(is_plain and (SAYS_FATE.fullmatch(key(name)) or (cells.levels == text)[cells.codes].mean() < 0.3))


def _final_rows(name: str, is_open: Array, lives: Lives) -> Array:
    """The rows of any word that is never followed by another capture, far beyond chance; or those with any word."""
    codes, levels = lives.labels(name)
    found = np.zeros(len(is_open), bool)
    is_open = is_open[lives.place]
    is_filled = is_open & (codes >= 0)
    if not is_filled.any() or traits.is_trait(name, levels[:20]) or _is_a_tally(name, lives):
        return found
    surprise = -np.log1p(-lives.chance_of_return.clip(max=0.9))
    is_followed = np.bincount(codes[is_filled], ~lives.is_last[is_filled], len(levels)) > 0
    of_level = np.bincount(codes[is_filled], surprise[is_filled], len(levels))
    least = -np.log(BEYOND_CHANCE / max((of_level > -np.log(BEYOND_CHANCE)).sum(), 1))
    if not is_followed.any() and of_level.sum() > least:
        found[lives.place[is_filled]] = True
    elif len(levels) <= 20 or numbers(levels[:100].tolist()).bad.any():  # a measurement is no fate
        found[lives.place[is_filled & (~is_followed & (of_level > least))[codes]]] = True
    return found


def _is_a_tally(name: str, lives: Lives) -> bool:
    """Whether a column has each animal's number of captures, so that a 1 is a last capture by definition."""
    codes, levels = lives.labels(name)
    if len(levels) > 100 or not lives.n_recaptured:
        return False
    is_new_time = (np.diff(lives.animal, prepend=-1) != 0) | (np.diff(lives.time, prepend=-1) != 0)
    n_captures = np.bincount(lives.animal, is_new_time)[lives.animal]
    written = np.append(numbers(levels.tolist()).values, np.nan)[codes]
    return bool((written == n_captures)[n_captures > 1].sum() > 0.9 * (n_captures > 1).sum())


def _require_no_blank_deaths(name: str, table: Table, is_open: Array, alive: set[str]) -> None:
    """A blank fate is survival, unless a remark tells of a death, or a column that is typical of deaths is filled."""
    is_blank, is_dead = table.cells(name).among(MISSING - alive) & is_open, flagged(table, "dead")
    for other in table.unexplained() if is_blank.any() else ():
        cells = table.cells(other)
        is_filled = ~cells.among(MISSING | NO)
        of_deaths = is_filled[is_dead].sum() / max(is_dead.sum(), 1)
        is_typical = is_dead.sum() >= 3 and of_deaths > min(0.9, 0.1 + 1.5 * is_filled[is_open].mean())
        is_of_survivors = is_filled[is_open & ~is_blank].any() or is_filled[is_open].all()
        if is_of_survivors or not (is_typical or SAYS_CAUSE.search(key(other))):
            is_filled = cells.among(set(filter(OF_A_DEATH.search, map(word, cells.levels))))
        if is_filled[is_blank].any():
            raise table.reading.ask(
                f"{name!r} is missing, and {other!r} is filled in as if for a death. Give these fates.",
                answer("if they lived on", ignore=[other]),
                rows=table.rows[is_blank & is_filled],
            )


def require_no_death_in_remarks(table: Table, kind: str, is_open: Array) -> None:
    """A cause of death, or a remark on one, beside a fate that is none.

    `is_open` marks the last that is written of each tracked animal or nest that does not count as dead. Some censor
    the animals that hunters took, and must say that they mean to.
    """
    named = {name for role in ROLES for name in listed(table, role)}
    for other in (other for other in table.unexplained() if other not in named):
        cells = table.cells(other)
        words = set(map(word, cells.levels))
        if IS_OF_DEATHS.search(key(other)):
            tells_of_death = words - MISSING - NO - {text for text in words if PLAINLY_ALIVE[COLLARS].fullmatch(text)}
        else:
            signs = OF_A_FAILURE if kind == NESTS else OF_A_DEATH
            tells_of_death = {text for text in words if signs.search(text) and not DENIAL.search(text)}
        is_asked = cells.among(tells_of_death) & is_open
        if is_asked.any() and is_asked.sum() < 0.7 * is_open.sum():
            causes = cells.levels[pd.unique(cells.codes[is_asked])].tolist()
            end, ended = ("failure", "failed") if kind == NESTS else ("death", "died")
            raise table.reading.ask(
                f"{other!r} is {listing(map(repr, causes), 4)}, where the fate is no {end}.",
                answer(f"if they {ended}", dead={other: causes}),
                answer("if not, or if they are to be censored", ignore=[other]),
                rows=table.rows[is_asked],
            )


def _question(name: str, table: Table, kind: str, is_asked: Array, why: str, suggests_death: bool) -> Asked:
    reading, cells = table.reading, table.cells(name)
    spellings = cells.levels[pd.unique(cells.codes[is_asked])].tolist()
    if kind == CAPTURES and all(map(is_date, spellings)):
        text = f"{name!r} has dates, perhaps of deaths. If so, give each death a row of its own, with that date."
        return reading.ask(
            text, answer("if they are not", ignore=[name]), rows=table.rows[is_asked], ends_the_draft=True
        )
    words: dict[str, Any] = {name: list({word(text): text for text in spellings}.values())}
    alive = answer("if the nests were still active" if kind == NESTS else "if they lived on", alive=words)
    dead = answer("if the nests had failed" if kind == NESTS else "if they were found dead", dead=words)
    lost = answer("if those animals were caught and not released", lost=words)
    answers: list[Answer] = [dead, alive] if suggests_death else [alive, dead]
    if kind == CHECKS:
        missed = answer("if they were not found", lost=words)
        answers.insert(0 if NOT_FOUND.fullmatch(word(spellings[0])) else 2, missed)
    elif kind == ANIMALS or (kind == CAPTURES and reading.given.traps is not None):
        answers = [lost, alive]
    elif kind == CAPTURES:
        alive = answer("if they were caught and released", alive=words)
        seen = answer("if they were seen alive between the occasions", seen=words)
        answers = [dead, lost, alive] if reading.has_reports else [lost, dead, alive]
        if reading.given.seen:
            answers.insert(0 if re.fullmatch(f"{SIGHTED.pattern}|{LIVING}", word(spellings[0])) else 3, seen)
    text = f"{name!r} is {listing(map(repr, words[name]), 6)}, {why}."
    return reading.ask(text, *answers, rows=table.rows[is_asked])
