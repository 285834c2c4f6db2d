"""Whether each id in a list of captures is one animal."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdfit.data.dates import is_date
from rdfit.data.readers import fate_words, second_ids, traits
from rdfit.data.readers.cells import key, word
from rdfit.data.readers.choosing import is_of_time
from rdfit.data.readers.lives import SLIPS, Lives
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.questions import Answer, answer
from rdfit.data.readers.sources import FILE
from rdfit.data.readers.times import day_numbers
from rdfit.data.readers.trap_table import TRAP_HEADINGS
from rdfit.data.readers.values import is_place
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

YEAR = "year"  # in `id=`, that of the dates, unless a column is called so
NEW = re.compile(r"new|marked|ringed|banded|tagged|first( capture)?|neu(fang)?|erstfang|nouveau|nuevo")
AGAIN = re.compile(r"re-?(cap(ture)?d?|trap(ped)?|sight(ed|ing)|caught)|old|wiederfang|contr[oô]le|recaptura")
CLOCK_TIME = re.compile(r"\d\d?[:h]\d\d.*")


def require_sound_ids(lives: Lives, names: Sequence[str], is_dated: bool) -> None:
    """`names` are the columns of `id=`."""
    second_ids.require_one_id_each(lives, names)
    for name in lives.table.unexplained():
        levels = lives.labels(name).levels
        if traits.is_sex(name, levels[:20]):
            _require_one_sex(name, lives, names, is_dated)
        elif len(levels) <= 6 and not traits.is_trait(name, levels) and not is_of_time(name, lives.table):
            _require_new_once(name, lives, names, is_dated)
    if is_dated and len(names) == 1 and not lives.table.ignores(names[0]):
        _require_no_restart(lives, names[0])


def _require_one_sex(name: str, lives: Lives, names: Sequence[str], is_dated: bool) -> None:
    codes, levels = lives.labels(name)
    sex = np.append(pd.factorize(np.array(list(map(traits.sex_of, levels)), object))[0], -1)[codes]
    changes = lives.changes(sex)
    if changes.sum() > max(1, SLIPS * lives.n_recaptured):
        is_same = np.diff(lives.animal, prepend=-1) == 0
        known = pd.Series(sex).mask(sex < 0).groupby(lives.animal).ffill().to_numpy()
        is_change = is_same & (np.abs(np.diff(known, prepend=np.nan)) > 0)
        slips = answer("if they are slips in sexing", ignore=[name])
        apart = _ways_apart(is_change, lives, names, name, is_dated)
        raise lives.table.reading.ask(
            f"{name!r} changes in {changes.sum():,} of the {lives.n_recaptured:,} recaptured animals, such as "
            f"{listing(lives.ids[changes][:3])}, so an id may stand for several.",
            *([*apart, slips] if changes.sum() > 0.2 * lives.n_recaptured else [slips, *apart]),
            rows=lives.rows[is_change],
        )


def _ways_apart(is_break: Array, lives: Lives, names: Sequence[str], but: str, is_dated: bool) -> list[Answer]:
    """The columns that change wherever an id seems to pass to another animal, and least often elsewhere."""
    columns = {name: lives.labels(name).codes for name in lives.table.columns if name not in (*names, but)}
    if is_dated and not lives.table.find(YEAR):
        columns[YEAR] = years_of(lives.time)
    changes = {name: np.diff(codes, prepend=-1) != 0 for name, codes in columns.items() if codes.min() >= 0}
    suited = [name for name, is_change in changes.items() if is_change[is_break].mean() > 0.9]
    is_later = ~lives.is_first
    suited = [name for name in suited if changes[name][is_later].mean() < 0.9 or is_place(name)]
    suited.sort(key=lambda name: changes[name][is_later].sum())
    return [answer(f"if marks are unique only within each {name}", id=[name, *names]) for name in suited[:2]]


def years_of(days: Array) -> Array:
    held, place = np.unique(days, return_inverse=True)
    return np.array([datetime.date.fromordinal(int(day)).year for day in held])[place]


def _require_new_once(name: str, lives: Lives, names: Sequence[str], is_dated: bool) -> None:
    """A column may say whether the animal was new. Then none is new twice, and none begins as a recapture."""
    reading = lives.table.reading
    flag = _recapture_flag(name, lives)
    if flag is None:
        return
    says_new, says_again = flag
    is_new_again = says_new & ~lives.is_first
    n_twice = lives.most(is_new_again).sum()
    if n_twice > max(1, SLIPS * lives.n_recaptured):
        raise reading.ask(
            f"{name!r} calls {n_twice:,} of the {lives.n_recaptured:,} recaptured animals new more than once, so an id "
            "may stand for several.",
            *_ways_apart(is_new_again, lives, names, name, is_dated),
            answer("if each id is one animal", ignore=[name]),
            rows=lives.rows[is_new_again],
        )
    begins_marked = says_again & lives.is_first & ~lives.most(says_new & lives.is_first)[lives.animal]
    begins_marked &= lives.time > lives.time.min()
    begins_marked &= ~pd.Series(lives.ids).isin(reading.in_other_rows).to_numpy()[lives.animal]
    n_marked = lives.most(begins_marked).sum()
    if n_marked > max(2, SLIPS * len(lives.ids)):
        raise reading.ask(
            f"{name!r} calls {n_marked:,} of the {len(lives.ids):,} animals recaptures when their ids first appear. If "
            "tags were replaced, give the pairs of ids with aliases= (--aliases).",
            answer("if they were marked before this study", ignore=[name]),
            rows=lives.rows[begins_marked],
        )


def _recapture_flag(name: str, lives: Lives) -> tuple[Array, Array] | None:
    """The rows that say "new", and those that say "caught before", if the column is of that kind."""
    codes, levels = lives.labels(name)
    words = [*map(word, levels), ""]
    says_new, says_again = (np.array([bool(kind.fullmatch(text)) for text in words])[codes] for kind in (NEW, AGAIN))
    if says_again.any():
        return says_new, says_again
    is_of_fates = any(name in fate_words.listed(lives.table, role) for role in fate_words.ROLES)
    is_of_the_animal = lives.is_fixed(name) and (codes >= 0).all()
    if is_of_fates or is_of_the_animal or is_place(name) or lives.n_recaptured < 10:
        return None
    level = codes + 1  # so that a blank is the level 0
    at_first = np.bincount(level[lives.is_first], minlength=len(words)) / lives.is_first.sum()
    later = np.bincount(level[~lives.is_first], minlength=len(words)) / (~lives.is_first).sum()
    new, again = int((at_first - later).argmax()), int((later - at_first).argmax())
    is_never_first = at_first[again] < 0.02 and later[again] > 0.4
    is_always_later = at_first[again] < 0.4 and later[again] > 0.95
    is_of_the_night = pd.Series(codes).groupby(lives.time).nunique().max() == 1
    is_noted_only_at_marking = again == 0
    if is_of_the_night or is_noted_only_at_marking or at_first[[new, again]].sum() < 0.9:
        return None
    return ((level == new) & (level > 0), level == again) if is_never_first or is_always_later else None


def _require_no_restart(lives: Lives, name: str) -> None:
    """Marks that are given out again come back in the order of their numbers. Survivors come back in any order."""
    year = years_of(lives.time)
    is_return = (np.diff(lives.animal, prepend=-1) == 0) & (np.diff(year, prepend=0) > 0)
    marks = pd.Series(lives.ids[lives.animal[is_return]][:20_000], dtype=object).str.extract(r"(\d{1,12})\D*$")[0]
    returns = pd.DataFrame({"year": year[is_return][: len(marks)], "day": lives.time[is_return][: len(marks)]})
    for number, rows in returns.assign(mark=marks.astype(float)).dropna().groupby("year"):
        if _rise_from_day_to_day(rows):
            yearly = [column for column in lives.table.unexplained() if _is_alike(lives.labels(column).codes, year)]
            raise lives.table.reading.ask(
                f"in {number}, old marks of {name!r} come back in the order of their numbers.",
                answer("if the marks start again each year", id=[yearly[0] if yearly else YEAR, name]),
                answer("if each id is one animal", ignore=[name]),
            )


def _rise_from_day_to_day(returns: pd.DataFrame) -> bool:
    """Whether nearly every `mark` is higher than nearly all those of an earlier `day`, and there are enough to tell."""
    is_later = returns["day"] > returns["day"].min()
    if len(returns) < 15 or is_later.sum() < 8 or (~is_later).sum() < 3:
        return False
    highest_before = returns.groupby("day")["mark"].quantile(0.9).cummax().shift()
    return bool((returns["mark"] > returns["day"].map(highest_before))[is_later].mean() > 0.9)


def _is_alike(one: Array, other: Array) -> bool:
    return np.array_equal(pd.factorize(one)[0], pd.factorize(other)[0])


def require_true_duplicates(
    lives: Lives, same: Array, is_capture: Array, names: Sequence[str], times: dict[str, list[str]], grid: str | None
) -> None:
    """Rows that would be merged into one capture must not differ in their date or their place.

    Args:
        lives: The animals' rows.
        same: For each of those, a number that is equal for the rows of one capture.
        is_capture: False for a death or a sighting.
        names: The columns of `id=`.
        times: The columns of time, by role.
        grid: That of the grids, which has a question of its own.
    """
    table, reading = lives.table, lives.table.reading
    is_twin = pd.Series(same).where(is_capture).duplicated(keep=False).to_numpy() & is_capture
    if not is_twin.any():
        return
    for name in sorted(table.unexplained(with_logged=True), key=lambda name: not is_place(name)):
        codes, levels = lives.labels(name)
        are_dates = len(levels) > 0 and all(map(is_date, levels[:200]))
        if are_dates and "date" not in times:
            known = list(filter(is_date, levels))
            days = dict(zip(known, day_numbers(known, np.full(len(known), table.header_row), reading), strict=True))
            codes = np.array([*(days.get(text, -1) for text in levels), -1])[codes]
        twins = pd.Series(codes[is_twin]).mask(codes[is_twin] < 0).groupby(same[is_twin])
        differs = twins.transform("nunique").to_numpy() > 1
        rows = lives.rows[is_twin][differs]
        merged = answer("if each is one capture", ignore=[name])
        text = f"rows that would be merged into one capture differ in {name!r}."
        if not differs.any() or name == grid or re.fullmatch(TRAP_HEADINGS, key(name)):
            continue
        n_animals = len(np.unique(lives.animal[is_twin][differs]))  # over a season, a few may well have moved
        are_at_once = "date" in times or n_animals > max(1, SLIPS * lives.n_recaptured)
        if are_dates:
            if "date" not in times and not (reading.given.occasion and _run_in_order(codes, lives.time)):
                role = "occasion" if reading.given.occasion else "date"
                raise reading.ask(text, answer("if each day is an occasion", **{role: name}), merged, rows=rows)
        elif (is_place(name) and are_at_once) or _tells_apart(twins, levels, len(codes)):
            answers = [answer(f"if marks are unique only within each {name}", id=[name, *names])]
            if list(times) == ["session"]:
                answers.insert(is_place(name), answer("if it has the occasions", occasion=name))
            elif list(times) == ["occasion"]:
                other = times["occasion"][0]
                nestings = [
                    answer(
                        f"if {outer!r} has the periods, and {inner!r} the occasions within them",
                        session=outer,
                        occasion=inner,
                    )
                    for outer, inner in sorted([(name, other), (other, name)], key=lambda pair: _n_runs(pair[0], lives))
                ]
                answers = [*answers, *nestings] if is_place(name) else [*nestings, *answers]
            if is_place(name) and reading.given.traps is None and reading.given.state is None:
                answers.append(answer("if it is the state", state=name, state_conflict="first"))
            is_in_two_files = name == FILE and "date" in times
            raise reading.ask(text, *([merged, *answers] if is_in_two_files else [*answers, merged]), rows=rows)


def _n_runs(name: str, lives: Lives) -> int:
    """How often a column changes down the sheet, and within an animal's rows. Periods do so less than their nights."""
    codes = lives.table.cells(name).codes
    in_sheet_order = codes[lives.place[np.lexsort((lives.place, lives.animal))]]
    return int((np.diff(codes) != 0).sum() + (np.diff(in_sheet_order) != 0).sum())


def _run_in_order(day: Array, occasion: Array) -> bool:
    """Whether no two occasions overlap in time."""
    spans = pd.Series(day[day >= 0]).groupby(occasion[day >= 0]).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"].to_numpy()[1:] >= spans["max"].to_numpy()[:-1]).all())


def _tells_apart(twins: "pd.api.typing.SeriesGroupBy", levels: Array, n_rows: int) -> bool:
    """Whether a column of a few labels differs in nearly all of many twins, which a mass or a remark would not."""
    sizes, different = twins.size(), twins.nunique()
    values = numbers(levels[:100].tolist()).values
    is_measured = (values[np.isfinite(values)] % 1).any() or all(map(CLOCK_TIME.fullmatch, levels[:100]))
    are_many = len(sizes) >= 5 and sizes.sum() > 0.05 * n_rows
    return bool(are_many and not is_measured and len(levels) <= n_rows / 8 and (different == sizes).mean() >= 0.95)
