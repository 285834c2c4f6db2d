"""Tables with several rows for each animal: which rows are the study's, and whose they are."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.readers import (
    choosing,
    chosen_reports,
    closures,
    fate_words,
    identity,
    ids,
    margins,
    occasions,
    roles,
    traits,
)
from rdfit.data.readers.aliases import with_aliases
from rdfit.data.readers.cells import MISSING_LABEL
from rdfit.data.readers.lives import SLIPS, Lives
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.species import require_one_species
from rdfit.data.readers.table import Table
from rdfit.data.readers.values import is_place
from rdfit.data.readers.vocabulary import death_words
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


class Marks(NamedTuple):
    names: list[str]  # the columns of `id=`
    texts: Array  # of each row, as typed
    ids: Array  # of each row that is kept
    kept: Array  # any other row still shows that someone looked, so it goes only once the times are known
    has_animal: Array  # whether the row is a capture, though perhaps of another species
    chosen: dict[str, Array]  # as in `choosing.Chosen`

    def take(self, rows: Array) -> "Marks":
        chosen = {name: meets[rows] for name, meets in self.chosen.items()}
        return Marks(
            self.names, self.texts[rows], self.ids[rows[self.kept]], self.kept[rows], self.has_animal[rows], chosen
        )


def marks(
    table: Table, times: dict[str, list[str]], role: str = "id", of_sampling: Collection[str] | None = None
) -> Marks:
    """Find the column of ids, and the rows that are the study's animals.

    Args:
        table: It loses the rows that tell nothing.
        times: The columns of time, by role.
        role: What the ids name.
        of_sampling: In a list of captures, the other columns that say where each was. None for any other table.
    """
    reading, of_time = table.reading, [name for names in times.values() for name in names]
    where = reading.given.where
    table.taken.update(of_time)
    *places, name = as_list(reading.given.id or None) or [_id(table, of_time, role)]
    name = table.named(name, "id")
    if not times:
        raise reading.fail("no column says when each capture was. Name it with date=, or occasion= (and session=).")
    _note_roles(table, name, times)
    reading.id_column = None if of_sampling is None else name
    table.take(name)
    chosen = _keep_chosen(table, times, _animals_as_typed(table, name, places), role, of_sampling) if where else {}
    cells = table.cells(name)
    is_chosen = np.logical_and.reduce([np.ones(len(cells.codes), bool), *chosen.values()])
    is_blank = np.array([text.lower() in MISSING_LABEL for text in cells.levels])[cells.codes]
    is_empty_trap = is_blank & ((reading.given.effort is True) | ~is_chosen)
    is_empty_trap |= cells.among(closures.words_for(name, table, reading.given))
    reading.leave_out(table.rows[is_empty_trap], ids.WITHOUT_ID)
    reading.leave_out(table.rows[~is_chosen], choosing.NOT_CHOSEN)
    dropped = ids.dropped_rows(cells, table.rows, reading, is_chosen, is_empty_trap)
    kept, texts = is_chosen & ~dropped & ~is_empty_trap, cells.levels[cells.codes]
    may_be_log = of_sampling is not None and reading.given.effort is None and reading.given.days is None
    _require_no_fuller_ids(table, name, is_blank & kept, kept & ~is_blank)
    sex = _sex(table, is_blank & kept) if may_be_log and (is_blank & kept).any() else None
    may_be_log = may_be_log and (sex is None or pd.isna(sex).mean() > 0.5)  # an empty trap has no sex
    ids.require_ids(name, is_blank & kept, texts, table.rows, reading, may_be_log=may_be_log)
    if not kept.any():
        table.keep(kept)
    named = ids.animal_ids(name, texts[kept], table.rows[kept], reading)
    is_total = np.isin(cells.levels, list(filter(margins.TOTAL.fullmatch, pd.unique(texts[dropped]))))[cells.codes]
    tells_nothing = is_total | _carcasses(table, ~is_chosen)
    found = Marks([name], texts, named, kept, ~is_blank & ~dropped & ~is_empty_trap, chosen).take(~tells_nothing)
    table.keep(~tells_nothing)
    choosing.require_times(table, times.get("date") or times.get("start") or of_time, found.kept)
    found = _with_places(found, places, table, times)
    if of_sampling is None:  # the other rows tell nothing
        table.keep(found.kept)
        return found.take(found.kept)
    return found


def _carcasses(table: Table, is_of_others: Array) -> Array:
    """Among the rows of animals that `where=` does not choose, those of deaths, which show no trapping."""
    is_dead = np.zeros(len(is_of_others), bool)
    for name in table.unexplained() if is_of_others.any() and not table.reading.has_reports else ():
        codes, levels = table.cells(name)
        held = levels[np.unique(codes[is_of_others])]
        words = [text for text in death_words(name, held) if "trap" not in text.casefold()]
        is_dead |= np.isin(levels, words)[codes]
    return is_dead & is_of_others


def _require_no_fuller_ids(table: Table, name: str, lacks_id: Array, has_id: Array) -> None:
    """Rows without an id may have a second tag, or their id in a column for recaptures."""
    marks = table.cells(name)
    for other in table.unexplained() if lacks_id.any() else ():
        codes, levels = table.labels(other)
        if (codes[lacks_id] < 0).mean() > 0.1:
            continue
        is_written = has_id & (codes >= 0)
        pairs = np.unique([marks.codes[is_written], codes[is_written]], axis=1)
        is_second_tag = len(pairs.T) >= 10 and min(len(set(side)) for side in pairs) > 0.95 * len(pairs.T)
        if is_second_tag and np.isin(codes[lacks_id], pairs[1]).any():
            raise table.reading.ask(
                f"{name!r} is missing, and {other!r} tells the animals apart there too. Fill it in, if you can.",
                answer("if that names the animals", id=other),
                answer("if not", ignore=[other]),
                rows=table.rows[lacks_id],
            )
        if not is_written.any() and np.isin(levels[codes[lacks_id]], marks.levels).mean() > 0.5:
            raise table.reading.fail(f"the ids are in both {name!r} and {other!r}. Put them all in one column.")


def _keep_chosen(
    table: Table, times: dict[str, list[str]], typed: choosing.Animals, role: str, of_sampling: Collection[str] | None
) -> dict[str, Array]:
    """Leave out the rows that are outside the study, and return `Marks.chosen` for the others."""
    of_time = [name for names in times.values() for name in names]
    is_of_captures = of_sampling is not None
    typed = typed._replace(night=table.numbered_by(of_time)) if is_of_captures else typed
    if role == "id" and of_time:
        choosing.settle_times(table, of_time, typed)
        choosing.require_times_apart(table, typed)
    is_in_time, is_in_place, by_column = choosing.chosen_rows(table, typed, [*of_time, *(of_sampling or ())])
    if role == "id":
        is_in_time = chosen_reports.within_the_study(table, times, typed, is_in_time, sets_until=is_of_captures)
    is_kept = np.logical_and.reduce([is_in_time, is_in_place, *(() if is_of_captures else by_column.values())])
    if not is_kept.all():
        _keep_sex_and_species(table, typed.ids, is_kept)
        table.reading.in_other_rows = set(typed.ids[~is_kept])
    table.keep(is_kept, choosing.NOT_CHOSEN)
    return {column: meets[is_kept] for column, meets in by_column.items()}


def _keep_sex_and_species(table: Table, animal: Array, is_kept: Array) -> None:
    """They may be written only on rows that `where=` leaves out.

    A sex is taken from those only if nearly every animal then has one. Otherwise its gaps would depend on captures
    that are not in the histories.
    """
    ids = pd.Series(animal)
    for name in table.unexplained():
        codes, levels = table.labels(name)
        is_sex = traits.is_sex(name, levels[:20])
        if not is_sex and not traits.is_species(name, levels[:50]):
            continue
        has_value = np.array([*(not is_sex or bool(traits.sex_of(level)) for level in levels), False])[codes]
        written = pd.Series(table.columns[name], dtype=object).where(has_value)
        in_any, in_kept = (ids.map(rows.groupby(ids).first()) for rows in (written, written[is_kept]))
        is_lost = is_kept & (in_kept.isna() & in_any.notna()).to_numpy()
        lacks_it = in_any[is_kept].isna().groupby(ids).first()
        if is_lost.any() and (not is_sex or lacks_it.mean() <= SLIPS):
            table.add(name, np.where(is_lost, in_any, table.columns[name]))


def _animals_as_typed(table: Table, name: str, places: Sequence[str]) -> choosing.Animals:
    """Which rows are one animal's, before any is left out."""
    codes, levels = table.cells(name).folded()
    trial = Reading(table.reading.source, table.reading.given, parsed=table.reading.parsed)
    has_id = codes >= 0
    labels = {place: np.array(table.columns[place], object)[has_id] for place in filter(None, map(table.find, places))}
    animal = np.full(len(codes), None, object)
    animal[has_id] = with_aliases(
        levels[codes[has_id]],
        trial,
        {name: column[has_id] for name, column in _sites_for_aliases(table).items()} | labels,
        labels,
    )
    for column in labels.values():
        animal[has_id] += " " + column
    animal[ids.listed_ids(table.cells(name).levels, table.reading)[table.cells(name).codes]] = None
    return choosing.Animals(animal, fate_words.flagged(table, "dead") | fate_words.flagged(table, "seen"))


def _sites_for_aliases(table: Table) -> dict[str, Array]:
    """The columns by which a table of aliases may say where each pair holds: places, and those that `where=` tests."""
    if table.reading.given.aliases is None:
        return {}
    tested = {table.find(name) for part in choosing.parts(table) for name in part.names}
    names = [name for name in table.unexplained() if is_place(name) or name in tested]
    return {name: np.array(table.columns[name], object) for name in names if not table.cells(name).among([""]).any()}


def _note_roles(table: Table, name: str, times: dict[str, list[str]]) -> None:
    reading, used = table.reading, {"id": [name], **times}
    if inferred := [f"{role} {' '.join(map(repr, used[role]))}" for role in used if not getattr(reading.given, role)]:
        reading.say(f"the rows have the {listing(inferred)}.")
    for role, names in times.items():
        levels = table.cells(names[0]).levels
        evidence = f"{len(levels):,} different values, such as {levels[0]}"
        reading.choose(role, names[0] if len(names) == 1 else names, evidence)


def _with_places(found: Marks, places: Sequence[str], table: Table, times: dict[str, list[str]]) -> Marks:
    """With any aliases joined; and with the columns of `id=` that say where, or in which year, a mark is unique."""
    labels = {}
    for place in places:
        table.reading.require()
        day = occasions.days_of_rows(table, times) if place == identity.YEAR and not table.find(place) else None
        if day is not None:
            table.add(place, map(str, identity.years_of(day.clip(1))))
        place = table.named(place, "id")
        column = pd.Series(table.covariate(place)).astype(object)
        table.reading.require(table.rows[column.isna() & found.kept], f"{place!r} is missing, and id= needs it.")
        labels[place] = column.map(str).to_numpy(object)
    sites = {place: column[found.kept] for place, column in (_sites_for_aliases(table) | labels).items()}
    joined = with_aliases(found.ids, table.reading, sites, labels)
    if not table.ignores(found.names[0]):
        ids.require_bare_ids(found.names[0], joined, table.reading)
        ids.require_one_spelling(found.names[0], joined, table.reading)
    _require_aliases_apart(joined, found, table, times, list(labels))
    texts = found.texts.copy()
    texts[found.kept] = np.where(joined == found.ids, texts[found.kept], joined)
    for column in reversed(labels.values()):
        texts, joined = column + " " + texts, column[found.kept] + " " + joined
    return found._replace(names=[*labels, *found.names], texts=texts, ids=joined)


def _require_aliases_apart(
    joined: Array, found: Marks, table: Table, times: dict[str, list[str]], places: Sequence[str]
) -> None:
    """Two ids that often have a row each at one time are two animals. On the day of a change, both may be written."""
    if not table.reading.aliased:
        return
    night = table.numbered_by([name for names in times.values() for name in names])[found.kept]
    rows = pd.DataFrame({"animal": joined, "id": found.ids, "night": night})
    rows["site"] = table.numbered_by(places)[found.kept]
    n_ids = rows[rows["animal"].isin(table.reading.aliased)].groupby(["animal", "site", "night"])["id"].nunique()
    n_nights = (n_ids > 1).groupby(["animal", "site"]).sum()
    for animal, _ in n_nights.index[n_nights > 2]:
        marks = listing(map(repr, rows.loc[rows["animal"] == animal, "id"].unique()))
        raise table.reading.fail(f"aliases= joins {marks}, which have a row each on three occasions or more.")


def _id(table: Table, times: Sequence[str], role: str) -> str:
    when = table.numbered_by(times)
    candidates = roles.row_ids(table) if role == "deployment" else roles.capture_ids(table, when, role)
    if decided := roles.decide(table, "id", candidates):
        return decided
    text = (
        f"the layout is not clear from the columns {listing(map(repr, table.columns))}. Name a column ch, head a "
        "wide sheet's occasions with numbers or dates, or give id= with date= or occasion= for a list of captures."
    )
    likely = roles.unheaded_ids(table, when, one_row_each=role == "deployment") if times else []
    if not likely:
        raise table.reading.fail(text)
    answers = [answer(f"if {name!r} does", id=name) for name in likely[:3]]
    raise table.reading.ask("no heading says which column names the animals.", *answers)


def lives_of(table: Table, found: Marks, time: Array) -> Lives:
    """Check that each id is one animal of one species. `time` has an item for each row of the table."""
    reading = table.reading
    reading.require()
    ids.require_one_animal_each(
        found.texts[found.kept],
        found.ids,
        time[found.kept],
        lambda: _sex(table, found.kept),
        table.rows[found.kept],
        reading,
    )
    lives = Lives(table, found.kept, found.ids, time)
    require_one_species(table, found.kept, lives)
    return lives


def numbered(table: Table, found: Marks) -> Array:
    """Leave out the rows that are no animal's, and give the animal of each other row."""
    reading = table.reading
    table.keep(found.kept)
    reading.require()
    animal, reading.ids = pd.factorize(found.ids)
    reading.rows = table.rows[np.unique(animal, return_index=True)[1]]
    return animal


def _sex(table: Table, rows: Array) -> Array | None:
    """Of these rows, where it is known."""
    name = next((name for name in table.columns if traits.is_sex(name, table.cells(name).levels[:20])), None)
    if name is None:
        return None
    codes, levels = table.labels(name)
    return np.array([*map(traits.sex_of, levels), None], object)[codes[rows]]
