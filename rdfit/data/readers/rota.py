"""The question of a rota: a column whose levels were not sampled on the same occasions."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.dates import iso
from rdfit.data.readers import traits
from rdfit.data.readers.cells import key
from rdfit.data.readers.choosing import in_a_condition
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.occasions import Columns, Placed
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import Answer, Asked, answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.rota_tests import (
    BEYOND_CHANCE,
    LEAST_SHARE,
    MOST_LEVELS,
    Cells,
    as_captures,
    chance,
    has_whole_nights,
    keep_to_levels,
    splits,
)
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.table import Table
from rdfit.data.readers.values import is_place
from rdfit.support.arrays import Array, tidy

ALIKE = "if all were sampled alike"


def require_one_calendar(columns: Mapping[str, Any], animal: Array, occasion: Array, reading: Reading) -> None:
    """For typed histories. The columns have a value for each animal, and the rest an item for each capture."""
    if reading.given.rota is False:
        return
    captures = as_captures(animal, occasion, reading)
    for name in sorted(columns, key=lambda name: not is_place(name)):
        level, levels = pd.factorize(columns[name])
        is_tested = 1 < len(levels) <= MOST_LEVELS and (reading.days or is_place(name) or _may_be_sites(name, levels))
        if is_tested and splits(captures.assign(level=level[captures["animal"]]), name, levels, reading):
            text = f"{_split_by(name)} Write . wherever a site was not sampled."
            raise reading.ask(text, answer(ALIKE, rota=False))


def _may_be_sites(name: str, levels: Any) -> bool:
    """Without dates, only labels are tested. A number may be any measurement that follows the year of marking."""
    return all(isinstance(level, str) for level in levels) and not traits.is_trait(name, levels)


def splitting_column(
    lives: Lives, names: Sequence[str], occasion: Array, is_capture: Array, state: str | None
) -> str | None:
    """The first of these columns of a list of captures whose levels were sampled at different times.

    `occasion` and `is_capture` have an item for each row of `lives`.
    """
    reading = lives.table.reading
    animal, occasion, time = lives.animal[is_capture], occasion[is_capture], lives.time[is_capture]
    captures = as_captures(animal, occasion, reading)
    for name in sorted(names, key=lambda name: not is_place(name)):
        codes, levels = lives.labels(name)
        if name == state:
            codes = np.where(np.append(levels, "")[codes] == str(reading.given.unknown), -1, codes)
        is_blank_a_level = lives.n_recaptured >= 10 and lives.changes(codes + 1).sum() <= 0.02 * lives.n_recaptured
        if name != state and (codes < 0).any() and is_blank_a_level:  # as for the main site
            codes, levels = codes + 1, np.array(["", *levels], object)
        if not 1 < len(levels) <= MOST_LEVELS:
            continue
        is_a_remark = (codes[lives.is_first] < 0).mean() > 0.2 and not is_place(name)
        if is_a_remark and name != state:
            continue
        if name != state and lives.is_fixed(name):
            if splits(captures.assign(level=lives.first_known(codes)[captures["animal"]]), name, levels, reading):
                return name
            continue
        level = codes[is_capture]
        is_of_the_night = has_whole_nights(level, occasion)
        is_a_site = name == state or is_place(name)
        if not is_a_site and (
            traits.is_trait(name, levels)
            or not _may_be_where(codes, lives.is_first)
            or not keep_to_levels(animal, level, occasion, time, is_of_the_night, reading)
        ):
            continue
        is_known = level >= 0  # an animal counts at each place as if it were another one
        visitors = as_captures(animal[is_known] * len(levels) + level[is_known], occasion[is_known], reading)
        is_sedentary = lives.changes(codes).sum() <= 0.3 * lives.n_recaptured
        by_period = is_a_site or is_of_the_night or is_sedentary
        if splits(visitors.assign(level=visitors["animal"] % len(levels)), name, levels, reading, by_period=by_period):
            return name
    return None


def question(name: str, is_state: bool, log: Collection[str] | None, reading: Reading) -> Asked:
    """`log` has the headings of any log that was given."""
    alike, given = answer(ALIKE, rota=False), reading.given
    if log is not None and name not in reading.columns:
        return reading.ask(
            f"in the log, {_split_by(name)} The captures need that column too, under that heading.", alike
        )
    if log is not None and key(name) in map(key, log):
        return reading.ask(_split_by(name), answer("if they are the log's sites", groups=[name]), alike)
    if log is not None:
        return reading.ask(f"{_split_by(name)} The log has no column of that name. Add it, or rename the log's.", alike)
    if given.days is not None:
        return reading.ask(f"{_split_by(name)} Give each level its own list in days=, or the log with effort=.", alike)
    grid = {} if given.traps is None else {"grid": name}
    unit = "state" if is_state else "level"
    return reading.ask(
        f"{_split_by(name)} It is best to give the trapping log with effort= (--effort).",
        answer(f"to take the days on which each {unit} had a capture", rota=name, **grid),
        alike,
    )


def _split_by(name: str) -> str:
    return f"the levels of {name!r} were caught on different occasions, far beyond chance, as on a rota."


def require_chosen_throughout(table: Table, found: Marks, placed: Placed, times: Columns, is_report: Array) -> None:
    """If `where=` chooses a site or a phase, the other nights must not become its empty occasions."""
    reading, given = table.reading, table.reading.given
    is_capture = found.has_animal & ~is_report
    for name, is_chosen in found.chosen.items() if given.rota is not False else ():
        if name in table.of_animals:  # a cohort of ringing, whose animals could be caught in any later year
            continue
        nights = pd.Series(is_chosen[is_capture]).groupby([placed.site[is_capture], placed.occasion[is_capture]])
        n_rows, n_chosen = nights.size(), nights.sum()
        share = n_chosen.groupby(level=0).transform("sum") / (n_rows.groupby(level=0).transform("sum") + 1)
        cells = Cells(*(part.to_numpy() for part in (-n_rows * np.log1p(-share), n_rows * share, n_chosen == 0)))
        takes_whole_nights = ((n_chosen == 0) | (n_chosen == n_rows)).all()
        least = 0 if takes_whole_nights else LEAST_SHARE * n_chosen.sum()
        if chance(cells) >= BEYOND_CHANCE or cells.expected @ cells.is_empty < least:
            continue
        answers = _as_times(table, placed, times, is_capture, is_chosen)
        if all(getattr(given, option) is None for option in ("effort", "days", "traps")):
            sites = [*as_list(given.rota), name]
            answers.append(answer("if those rows are another site's or study's", rota=sites if sites[1:] else name))
        raise reading.ask(
            f"on some occasions where= chooses no row by {name!r}, far beyond chance. To leave those occasions out, "
            "choose them by their time, or give any log that column too.",
            *answers,
            answer("if the chosen animals could have been caught then too", rota=False),
        )


def _as_times(table: Table, placed: Placed, times: Columns, is_capture: Array, is_chosen: Array) -> list[Answer]:
    """The same choice by the date or the occasion, if it takes or leaves whole ones."""
    names = times.get("date") or [name for names in times.values() for name in names]
    time = numbers(table.columns[names[0]]).values if placed.day is None else placed.day
    first, last = time[is_capture & is_chosen].min(), time[is_capture & is_chosen].max()
    others = time[is_capture & ~is_chosen]
    if len(names) > 1 or np.isnan(time[is_capture]).any() or np.isin(others, time[is_capture & is_chosen]).any():
        return []
    shown = tidy if placed.day is None else iso
    if ((first <= others) & (others <= last)).any():
        where = f"{in_a_condition(names[0])} not in {list(map(shown, np.unique(others)))}"
        return [answer("if those occasions are to be left out", where=where)] if len(where) < 500 else []
    ends = [(">", others[others < first].max())] if (others < first).any() else []
    ends += [("<", others[others > last].min())] if (others > last).any() else []
    where = " and ".join(f"{in_a_condition(names[0])} {sign} {shown(end)!r}" for sign, end in ends)
    return [answer("if only that stretch of time is the study", where=where)]


def _may_be_where(codes: Array, is_first: Array) -> bool:
    """A site is written on nearly every row, and has both new animals and old. A flag or a stage has not."""
    if (codes < 0).mean() > 0.1:
        return False
    shares = np.array(
        [np.bincount(codes[rows] + 1, minlength=codes.max() + 2) / rows.sum() for rows in (is_first, ~is_first)]
    )
    return not ((shares.max(axis=0) > 0.2) & (shares.min(axis=0) < 0.02)).any()
