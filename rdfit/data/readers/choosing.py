"""Which rows are the captures of the study: `where=`."""

import ast
import keyword
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.dates import YEARS, is_date, iso
from rdfit.data.expression import Expression, expression
from rdfit.data.readers import fate_words, traits
from rdfit.data.readers.cells import MISSING, key, word
from rdfit.data.readers.lives import NEARLY_FIXED, SLIPS
from rdfit.data.readers.numbers import numbers
from rdfit.data.readers.options import as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers
from rdfit.data.readers.values import is_place
from rdfit.data.readers.vocabulary import SAYS_CAUGHT, SIGHTED, tells_of_a_death
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, listing

NOT_CHOSEN = "not chosen by where="
MOST = 0.8  # of the animals
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
OF_THE_CALENDAR = re.compile("year|yr|month|week|day|season|session|period|primary|bout|trip")


class Chosen(NamedTuple):
    """For each row of a list of captures."""

    is_in_time: Array  # False if its time is left out, so that it does not show any sampling either
    is_in_place: Array  # the same of its site, or of its kind of event
    by_column: dict[str, Array]  # whether it meets each other part of the condition, under that part's first column


def parts(table: Table) -> list[Expression]:
    """The conditions that `where=` joins with `and`."""
    where = table.reading.given.where
    try:
        return [] if where is None else expression(where).conjuncts()
    except ModelError as error:
        raise table.reading.fail(f"in where=, {error}") from None


class Animals(NamedTuple):
    """For each row of a table in which an animal can have several."""

    ids: Array  # None for a row without an animal
    is_report: Array  # of a death or a sighting
    night: Array | None = None  # equal for the rows of one time, if a choice of whole nights has a question of its own


def keep_chosen(table: Table) -> None:
    """For a table with a row for each animal."""
    if parts(table):
        is_in_time, is_in_place, by_column = chosen_rows(table, None, ())
        table.keep(np.logical_and.reduce([is_in_time, is_in_place, *by_column.values()]), NOT_CHOSEN)


def chosen_rows(table: Table, animals: Animals | None, of_sampling: Collection[str]) -> Chosen:
    """`of_sampling` are the columns that are known to say when or where a capture was."""
    is_in_time, is_in_place = np.ones((2, len(table.rows)), bool)
    by_column: dict[str, Array] = {}
    for part in parts(table):
        _require_labels(part, table)
        columns = _columns(part, table)
        names = list(columns.values())
        if animals is None or any(is_of_time(name, table) or name in table.taken for name in names):
            meets = _meets(part, table, columns)
            if animals is None:
                _require_few_blanks(part, table, columns, {n: _values(own, table) for n, own in columns.items()}, meets)
        else:
            are_places = all(name in of_sampling or is_place(name) for name in names)
            meets = _animals_meet(part, table, columns, animals, are_places)
        is_of_events = animals is not None and all(_is_of_events(name, table) for name in names)
        _note_other_species(names, meets, table)
        if all(is_of_time(name, table) or (name in of_sampling and name in table.taken) for name in names):
            is_in_time &= meets
        elif is_of_events or all(_is_of_sampling(name, table, of_sampling) for name in names):
            is_in_place &= meets
        else:
            by_column[names[0]] = by_column.get(names[0], True) & meets
    return Chosen(is_in_time, is_in_place, by_column)


def _is_of_sampling(name: str, table: Table, of_sampling: Collection[str]) -> bool:
    """If a log lacks the sites, the other sites' rows must stay, to show which of its nights were only theirs."""
    log = table.reading.given.effort
    return name in of_sampling or is_of_time(name, table) or (is_place(name) and (log is None or log is True))


def _note_other_species(names: Sequence[str], meets: Array, table: Table) -> None:
    """Only the user can tell that one of them is another name for the chosen one."""
    codes, levels = table.cells(names[0]).folded()
    if len(names) == 1 and len(levels) < 500 and traits.is_species(names[0], levels):
        counts = pd.Series(levels[codes[~meets & (codes >= 0)]]).value_counts()
        if len(counts):
            table.reading.say(
                f"where= leaves out {listing((f'{name} ({n:,} rows)' for name, n in counts.items()), 12)}."
            )


def _require_few_blanks(
    part: Expression, table: Table, columns: Mapping[str, str], values: Mapping[str, Array], meets: Array
) -> None:
    """The `values` and `meets` are of each animal. Those with a value are apt to be the ones that were caught often."""
    for name, column in columns.items():
        levels = table.cells(column).levels
        is_measured = values[name].dtype != object and len(levels) > 10
        every_animal_has_one = is_measured or traits.is_sex(column, levels[:20])  # unlike a remark or a flag
        is_undecided = (pd.isna(values[name]) | (values[name] == "")) & (~meets | every_animal_has_one)
        if is_undecided.sum() > max(1, SLIPS * len(meets)) and "''" not in part.text and not table.ignores(column):
            fate = "keep them" if meets[is_undecided].all() else "leave them out"
            raise table.reading.ask(
                f"{is_undecided.sum():,} of the {len(meets):,} animals have no {column!r}, so where= would {fate}. "
                "If it is written at only some captures, those that have it would seem to survive too well. Fill it "
                "in, or read all the animals and put it in the model.",
                answer(f"to {fate} all the same", ignore=[column]),
            )


def _animals_meet(
    part: Expression, table: Table, columns: Mapping[str, str], animals: Animals, are_places: bool
) -> Array:
    """A condition on the animal or its site must not cut a history in silence. Reports go with their animal."""
    reading, ids = table.reading, pd.Series(animals.ids)
    is_capture = ids.notna().to_numpy() & ~animals.is_report
    values = {name: _of_the_animal(column, table, ids, is_capture) for name, column in columns.items()}
    meets = _evaluated(part, values, table)
    by_animal = pd.Series(meets)[is_capture].groupby(ids[is_capture]).agg(["any", "all", "size"])
    name = next(iter(columns.values()))
    if are_places and "''" not in part.text:
        is_blank = is_capture & (pd.Series(next(iter(values.values()))).fillna("") == "")
        reading.require(table.rows[is_blank], f"{name!r} is missing, so where= cannot tell which site this is.")
    firsts = is_capture & ~ids.where(is_capture).duplicated().to_numpy()
    of_animals = {name: own[firsts] for name, own in values.items()}
    _require_few_blanks(part, table, columns, of_animals, ids[firsts].map(by_animal["any"]).to_numpy(bool))
    n_cut, n_recaptured = (by_animal["any"] & ~by_animal["all"]).sum(), (by_animal["size"] > 1).sum()
    by_night = None if animals.night is None else pd.Series(meets)[is_capture].groupby(animals.night[is_capture])
    is_of_sampling = are_places or (by_night is not None and by_night.nunique().max() == 1)
    if n_cut > max(1, SLIPS * n_recaptured) and not is_of_sampling and not table.ignores(name):
        is_species = traits.is_species(name, table.cells(name).folded().levels) and reading.id_column is not None
        marks = as_list(reading.given.id) or [reading.id_column]
        by_species = [answer("if marks are unique only within a species", id=[name, *marks])] * is_species
        raise reading.ask(
            f"{name!r} changes in {n_cut} of the {n_recaptured} recaptured animals, so where= would leave out some of "
            f"an animal's captures. Correct any slips. To choose whole animals, use subset on first_{name}.",
            *by_species,
            answer("if only the rows that meet the condition are to count", ignore=[name]),
        )
    of_animal = ids.map(by_animal["any"])
    with_animal = np.where(animals.is_report & of_animal.notna(), of_animal, meets).astype(bool)
    return with_animal if are_places else with_animal & ~_reports_left_out(with_animal & ~meets, table, columns)


def _reports_left_out(fails: Array, table: Table, columns: Mapping[str, str]) -> Array:
    """Of the chosen animals' reports that fail a condition, those that fail it by what is written of the record."""
    is_written = np.zeros(len(fails), bool)
    for name in columns.values():
        levels = table.cells(name).folded().levels[:20]
        if traits.is_trait(name, levels) or traits.is_species(name, levels) or is_place(name):
            continue
        is_own = fails & ~table.cells(name).among(MISSING)
        if is_own.any() and not (_is_of_events(name, table) or table.ignores(name)):
            raise table.reading.ask(
                f"these deaths or sightings fail where= by their own {name!r}, and their animals meet it. To choose "
                f"whole animals, use subset on first_{name}.",
                answer("if only the rows that meet the condition are to count", ignore=[name]),
                rows=table.rows[is_own],
            )
        is_written |= is_own
    return is_written


def _is_of_events(name: str, table: Table) -> bool:
    """Whether `dead=` or `seen=` names the column, or it tells captures from deaths or sightings by its words."""
    given = table.reading.given
    words = list(map(word, table.cells(name).levels[:50]))
    has_reports = any(tells_of_a_death(text) or SIGHTED.fullmatch(text) for text in words)
    if has_reports and any(map(SAYS_CAUGHT.fullmatch, words)):
        return True
    flags = [table.find(flag) for flag in (given.dead, given.seen) if isinstance(flag, str)]
    return name in (*flags, *fate_words.listed(table, "dead"), *fate_words.listed(table, "seen"))


def chosen_in(side: Table, captures: Table, renamed: Mapping[str, str]) -> Array:
    """The rows of a log, or of the traps, that meet those parts of the condition for which it has the columns."""
    chosen = np.ones(len(side.rows), bool)
    for part in parts(captures):
        theirs = _columns(part, captures)
        columns = {name: renamed.get(column) or side.find(column) or "" for name, column in theirs.items()}
        if all(columns.values()):
            chosen &= _meets(part, side, columns)
    return chosen


def chosen_days(captures: Table, day: Array, of_date: Sequence[str], what: str, side: Table | None = None) -> Array:
    """Which days of sampling are in the study, by the parts of the condition that test the time.

    Args:
        captures: The table that `where=` is about.
        day: Those of a log, a list or the traps.
        of_date: The captures' column of dates, or those of the year, the month and the day.
        what: Whose days they are, for a message.
        side: Their table, whose own columns `chosen_in` has tested.
    """
    chosen = np.ones(len(day), bool)
    for part in parts(captures):
        columns = _columns(part, captures)
        is_tested = side is not None and all(map(side.find, columns.values()))
        if not is_tested and any(name in of_date or is_of_time(name, captures) for name in columns.values()):
            dates = np.array(list(map(iso, day)), object)
            chosen &= part(
                {name: _of_dates(column, dates, captures, of_date, what) for name, column in columns.items()}
            )
    return chosen


def _of_dates(name: str, dates: Array, captures: Table, of_date: Sequence[str], what: str) -> Array:
    """What a column would have on other days, if it is the date or a part of that."""
    if [name] == list(of_date):
        return dates
    held = _values(name, captures)
    theirs = _values(of_date[0], captures)
    for place, digits in enumerate((slice(4), slice(5, 7), slice(8, 10))):
        is_named_so = name in of_date and of_date.index(name) == place
        is_that_part = theirs.dtype == object and all(
            f"0{day[digits]}".isdecimal() and (not day or int(day[digits]) == own)
            for day, own in set(zip(theirs, held, strict=True))
        )
        if held.dtype != object and (is_named_so or is_that_part):
            return np.array([float(day[digits]) for day in dates])
    raise captures.reading.fail(f"where= chooses by {name!r}, which {what} would need too. Choose by the date instead.")


def chosen_labels(captures: Table, name: str, labels: Sequence[str]) -> Array:
    """Which of some occasions are in the study, by the parts of the condition that test just their column."""
    if captures.reading.given.where is None or not labels:
        return np.ones(len(labels), bool)
    listed = Table(captures.reading, np.arange(len(labels)), 0, {name: list(labels)}, {name: name})
    return chosen_in(listed, captures, {})


def unmatched_times(log: Table, captures: Table) -> list[str]:
    """The columns of time by which `where=` chooses, and that the log lacks."""
    names = [column for part in parts(captures) for column in _columns(part, captures).values()]
    return [name for name in names if is_of_time(name, captures) and not log.find(name)]


def require_no_part_of_the_traps(captures: Table, trap: str, traps: Table) -> None:
    """A line of traps that is left out of the captures alone would stay open, and catch nothing."""
    of_trap = captures.cells(trap).codes
    for part in parts(captures):
        columns = _columns(part, captures)
        if trap in columns.values() or all(map(traps.find, columns.values())):
            continue
        meets = pd.Series(_meets(part, captures, columns)).groupby(of_trap).agg(["mean", "size"])
        is_pure = meets["mean"].isin([0, 1])
        if is_pure.all() and all((meets["size"][meets["mean"] == side] - 1).sum() >= 10 for side in (0, 1)):
            names = listing(map(repr, columns.values()))
            raise captures.reading.fail(f"where= chooses whole traps by {names}, so the traps' table needs that too.")


def is_of_time(name: str, table: Table) -> bool:
    """Whether a column says when the row was, as a year of ringing or a date of birth does not."""
    levels = table.cells(name).folded().levels[:50]
    are_times = all(is_date(text) or (text.isdecimal() and len(text) == 4 and int(text) in YEARS) for text in levels)
    is_like_a_time = bool(OF_THE_CALENDAR.fullmatch(key(name))) or (are_times and len(levels) > 0)
    return is_like_a_time and name not in table.of_animals


def settle_times(table: Table, of_time: Sequence[str], animals: Animals) -> None:
    """Tell the times that `where=` tests from the animals' own dates, and spread what is written once a night."""
    night = table.numbered_by(of_time)
    is_dated = any(map(is_date, table.cells(of_time[0]).levels[:5]))
    for part in parts(table):
        for name in (name for name in _columns(part, table).values() if name not in of_time):
            written = pd.Series(table.columns[name]).mask(table.cells(name).among(MISSING))
            if not is_of_time(name, table):
                by_night = written.groupby(night)
                if (by_night.count() == 1).mean() > MOST and by_night.size().mean() > 2:  # as the weather may be
                    table.add(name, written.fillna(by_night.transform("first")).fillna(""))
                continue
            is_headed = OF_THE_CALENDAR.fullmatch(key(name))
            is_blank = written.isna().to_numpy() & pd.notna(animals.ids)
            differs_in_a_night = (written.groupby(night).nunique() > 1).mean() > SLIPS
            is_for_life = written.groupby(animals.ids).nunique().max() == 1
            is_no_time = (differs_in_a_night and is_dated) or (is_blank.any() and not is_headed)
            if is_for_life and (is_no_time or _some_outlive_a_year(table, of_time, animals)):
                table.of_animals.add(name)
            elif is_blank.any() and "''" not in part.text:
                written = written.fillna(written.groupby(night).transform("first")) if is_dated else written
                cause = f"{name!r} is missing, so where= cannot tell when this was. Fill it in, or choose by the date."
                table.reading.require(table.rows[is_blank & written.isna().to_numpy()], cause)
                table.add(name, written.fillna(""))


def _some_outlive_a_year(table: Table, of_time: Sequence[str], animals: Animals) -> bool:
    """Then a year that never changes for an animal is its own, as that of ringing is."""
    values = _values(of_time[0], table)
    if _are_dates(values):
        years = pd.to_datetime(pd.Series(values), format="%Y-%m-%d", errors="coerce")
        years = (years - years.min()).dt.days / 400  # a season may run a little over the year
    elif values.dtype != object and np.isin(values[np.isfinite(values)], YEARS).all():
        years = pd.Series(values) / 1.5  # and into the next
    else:
        return False
    by_animal = years.groupby(animals.ids)
    return bool((by_animal.max() - by_animal.min() > 1).any())


def require_times_apart(table: Table, animals: Animals) -> None:
    """A time that is left out for only some animals needs a calendar for each site, and has none for reports."""
    given = table.reading.given
    has_calendars = any(own is not None for own in (given.effort, given.rota, given.traps))
    for part in parts(table):
        are_times = [is_of_time(name, table) for name in _columns(part, table).values()]
        if any(are_times) and not all(are_times) and (animals.is_report.any() or not has_calendars):
            remedy = (
                "" if animals.is_report.any() else " If that leaves the sites different days, add effort= or rota=."
            )
            raise table.reading.fail(
                f"in where=, {part.text!r} leaves out a time for only some of the animals, which would then count as "
                f"missed. Join the condition on the time to the others with 'and'.{remedy}"
            )


def _columns(part: Expression, table: Table) -> dict[str, str]:
    if not part.names:
        raise table.reading.fail("where= must test a column, as in \"species == 'PELE'\".")
    return {name: table.named(name, "where") for name in part.names}


def _require_labels(part: Expression, table: Table) -> None:
    """A label that no row has is likely a slip."""
    levels = {name: _values(column, table) for name, column in _columns(part, table).items()}
    if absent := part.absent_label({name: [*pd.unique(v), ""] for name, v in levels.items() if v.dtype == object}):
        raise table.reading.fail(absent.replace(", .", "."))  # a blank may be tested for, and is no level
    for name, column in _columns(part, table).items():
        tested = [label for label in part.labels_tested(name) if isinstance(label, str)]
        held = [label for label in pd.unique(levels[name]) if isinstance(label, str) and label]
        for label in tested if len(held) < 500 and not table.ignores(column) else ():
            if others := [own for own in traits.synonyms(label, column, held) if own not in tested]:
                both = f"{in_a_condition(name)} in {[label, *others]}"
                raise table.reading.ask(
                    f"{column!r} has {listing(map(repr, others))} as well as {label!r}. If they are one, list them all "
                    f"in where=, as in {both}.",
                    answer("if they are not", ignore=[column]),
                    ends_the_draft=True,
                )


def _meets(part: Expression, table: Table, columns: Mapping[str, str]) -> Array:
    return _evaluated(part, {name: _values(column, table) for name, column in columns.items()}, table)


def _evaluated(part: Expression, values: Mapping[str, Array], table: Table) -> Array:
    if any(_are_dates(column) for column in values.values()) and len(values) == 1:
        for text in re.findall(r"""['"]([^'"]+)['"]""", ast.unparse(part.tree)):
            if not ISO_DATE.fullmatch(text) and re.search("[0-9]", text):
                raise table.reading.fail(f"in where=, write the date {text!r} as 2020-06-30, whatever the file has.")
    try:
        found = part(values)
    except ModelError as error:
        raise table.reading.fail(f"in where=, {error}") from None
    if found.dtype != bool:
        raise table.reading.fail("where= must be true or false for each row, as \"species == 'PELE'\" is.")
    return np.broadcast_to(found, len(table.rows))


def _are_dates(values: Array) -> bool:
    return values.dtype == object and any(ISO_DATE.fullmatch(str(text)) for text in values[:100])


def _values(name: str, table: Table) -> Array:
    """Numbers with NaN where they are missing, or text with "". Dates are written as 2020-06-30."""
    codes, levels = table.cells(name)
    are_dates = np.array(list(map(is_date, levels)))
    if are_dates.any():
        texts = np.where([text.lower() in MISSING for text in levels], "", levels)
        rows = table.rows[np.unique(codes, return_index=True)[1]]
        texts[are_dates] = list(map(iso, day_numbers(levels[are_dates].tolist(), rows[are_dates], table.reading)))
        return texts[codes]
    values = np.asarray(table.covariate(name))
    return values.astype(float) if values.dtype.kind in "biuf" else np.where(pd.isna(values), "", values).astype(object)


def _of_the_animal(name: str, table: Table, ids: pd.Series, is_capture: Array) -> Array:
    """A column's values. If it describes the animal, one that was written at any capture holds for the others.

    It does if it never changes, and is a trait, a place, or something that most animals have. A tick, or a flag on a
    few rows, is of those rows alone.

    The few animals whose sex or species was written both ways take the commoner, or else the first.
    """
    values = _values(name, table)
    known = pd.Series(values).mask(pd.Series(values) == "")
    levels = list(map(str, known.dropna().unique()))
    is_sex = traits.is_sex(name, levels)
    if is_sex:
        known = known.mask(known.isin([level for level in levels if traits.sex_of(level) is None]))
    by_animal = known[is_capture].groupby(ids[is_capture])
    n_changing, n_recaptured = (by_animal.nunique() > 1).sum(), (by_animal.size() > 1).sum()
    if n_changing > max(1, NEARLY_FIXED * n_recaptured):
        return values
    is_a_trait = is_sex or traits.is_species(name, levels) or traits.is_trait(name, levels) or is_place(name)
    is_a_tick = len(levels) == 1 and not any(own.fullmatch(key(name)) for own in traits.HEADINGS) and not is_place(name)
    if is_a_tick or (not is_a_trait and (by_animal.count() > 0).mean() < MOST):
        return values
    is_for_life = (is_sex or traits.is_species(name, levels)) and not table.ignores(name)
    if n_changing and is_for_life and n_changing <= max(1, SLIPS * n_recaptured):
        counts = pd.DataFrame({"id": ids, "value": known})[is_capture].groupby(["id", "value"], sort=False).size()
        if not is_sex:
            _require_one_species_a_mark(name, counts, table)
        commonest = counts.sort_values(ascending=False, kind="stable").reset_index().groupby("id")["value"].first()
        is_slip = is_capture & known.notna() & (known != ids.map(commonest))
        table.reading.note(table.rows[is_slip], f"where= takes the {name!r} that the animal usually has.")
        known = known.mask(is_slip, ids.map(commonest))
    filled = known.combine_first(ids.map(known[is_capture].groupby(ids[is_capture]).first()))
    return np.where(filled.isna(), values, filled.to_numpy()).astype(values.dtype)


def _require_one_species_a_mark(name: str, counts: pd.Series, table: Table) -> None:
    """`counts` has the captures by id and species. One capture under another name is a slip, and several may not be."""
    n_species, reading = (counts > 1).groupby("id").sum(), table.reading
    if (n_species > 1).any() and reading.id_column:
        marks = as_list(reading.given.id) or [reading.id_column]
        raise reading.ask(
            f"{listing(n_species.index[n_species > 1], 4)} is caught more than once under each of two {name!r}. "
            "Correct any slips.",
            answer("if marks are unique only within a species", id=[name, *marks]),
            answer("if only the rows that meet the condition are to count", ignore=[name]),
        )


def in_a_condition(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def require_times(table: Table, names: Collection[str], is_animal: Array) -> None:
    """A capture without a time can only be mended or left out."""
    for name in names:
        is_missing = table.cells(name).among(MISSING) & is_animal
        if is_missing.any() and not is_missing[is_animal].all():
            levels = table.cells(name).levels.tolist()
            test = "!= ''" if numbers(levels).bad.any() else ">= 0"
            are_most = is_missing[is_animal].mean() > 0.5
            remedy = "If it stands once for the rows below, fill it down." if are_most else "Fill it in, if you can."
            raise table.reading.ask(
                f"{name!r} is missing. {remedy}",
                answer("to leave those rows out", where=f"{in_a_condition(name)} {test}"),
                rows=table.rows[is_missing],
                ends_the_draft=bool(are_most),
            )
