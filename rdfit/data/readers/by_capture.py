"""A long table, with a row for each capture, or for each animal on each occasion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.fates import CAPTURES
from rdfit.data.histories import CAUGHT, MISSED, PLAIN, UNSAMPLED, require_size, to_strings
from rdfit.data.readers import (
    covariates,
    deaths,
    effort,
    fate_words,
    grids,
    identity,
    log_columns,
    log_sites,
    occasions,
    overnight,
    own_log,
    periods,
    reports,
    roles,
    rota,
    rows,
    state_cells,
    state_log,
)
from rdfit.data.readers.at_traps import AtTraps
from rdfit.data.readers.cells import MISSING, word
from rdfit.data.readers.effort import Log
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.occasions import Columns, Placed
from rdfit.data.readers.options import as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.reports import Reports
from rdfit.data.readers.rows import Marks
from rdfit.data.readers.sources import side_table
from rdfit.data.readers.table import Table
from rdfit.data.trapping import COUNT, PROXIMITY
from rdfit.support.arrays import Array, last_true


class Fates(NamedTuple):
    """For each row."""

    dead: Array
    seen: Array
    lost: Array

    @property
    def is_report(self) -> Array:
        return self.dead | self.seen

    def take(self, rows: Array) -> "Fates":
        return Fates(*(flags[rows] for flags in self))


def read_long(table: Table, reading: Reading) -> None:
    reading.refuse(("freq", "start", "end", "history"), "a table with a row for each capture")
    if reading.given.caught is True:
        raise reading.fail("in a long table, caught= names the column that says whether the animal was caught.")
    times = occasions.time_columns(table)
    table.taken.update(name for names in times.values() for name in names)
    overnight.join_nights(table, times)
    side_log = effort.side_log(reading)
    if side_log:
        log_sites.stack_sites(side_log, table)
        table.reading.side_columns.update(side_log.columns)
    traps = None if reading.given.traps is None else AtTraps(table, times, side_log)
    if side_log:
        log_sites.match_headings(side_log, table, traps.column if traps else None)
    if side_log and traps:
        log_sites.spread_over_traps(side_log, traps.column, traps.listed, traps.grid)
        log_sites.require_all_traps_open(side_log, traps.column, traps.listed)
    state = _state_column(table, reading)
    found = rows.marks(table, times, of_sampling=_columns_of_sampling(table, side_log, traps))
    found, log_table = _with_log(table, found, times, side_log, traps, state)
    fates = _fates(table, found)
    day = occasions.days_of_rows(table, times)
    lives = None if day is None else _checked_lives(table, found, fates, day, True)  # a death's date is no occasion
    placed, log = _placed(table, times, found, fates.is_report, log_table, traps, state)
    lives = lives or _checked_lives(table, found, fates, placed.occasion, False)
    rota.require_chosen_throughout(table, found, placed, times, fates.is_report)
    outcome = np.where(found.kept & ~fates.is_report, _outcomes(table, found, placed.occasion, reading), MISSED)
    _require_one_calendar(lives, placed, outcome, found, times, log, traps, state)
    if traps:
        traps.note_grids()
    animal = rows.numbered(table, found)
    placed = placed.take(found.kept)
    home = np.zeros(len(reading.ids), int)
    if log:
        home = effort.require_one_site_each(log, placed.site, animal, table, found.names)
    _set_histories(table, animal, placed, home, outcome[found.kept], fates.take(found.kept), log, traps, state)
    if log:
        log_columns.describe(log, home, reading)
    if traps:
        traps.keep()


def _columns_of_sampling(table: Table, log: Table | None, traps: AtTraps | None) -> list[str]:
    """Those that the arguments, a log or the traps show to say where a capture was."""
    headings = [*as_list(table.reading.given.rota or None), *(log.columns if log else ())]
    if traps:
        headings += [*as_list(traps.grid), *traps.listed.table.unexplained()]
    return [name for heading in headings if (name := table.find(heading))]


def _with_log(
    table: Table, found: Marks, times: Columns, side_log: Table | None, traps: AtTraps | None, state: str | None
) -> tuple[Marks, Table | None]:
    """Leave out the rows at which nobody sampled. Any log is given, or `days=` or the rows stand for it."""
    reading, given = table.reading, table.reading.given
    of_time = [name for names in times.values() for name in names]
    sites = own_log.site_columns(table, found)
    by_trap = traps.column if traps and given.effort is True and traps.are_named(~found.has_animal) else None
    is_open = own_log.open_rows(table, found, sites, times, by_trap)
    table.keep(is_open)
    found = found.take(is_open)
    if side_log or not (given.effort is True or given.rota):
        return found, effort.log_of_days(table, times, state) if isinstance(given.days, Mapping) else side_log
    if given.effort is not True:
        reading.say(f"each {sites[0]} is taken as sampled only when it had a capture. For other days, give effort=.")
    for name in (name for name in sites if name != state):
        reading.require(table.rows[table.cells(name).among([""])], f"{name!r} is missing. Fill in each row's site.")
    reading.settle(rota=sites or given.rota)
    is_report = fate_words.flagged(table, "dead") | fate_words.flagged(table, "seen")
    is_unknown = table.cells(state).among([*MISSING, word(str(given.unknown))]) if state in sites and state else False
    nights = own_log.log_of(table, [*sites, *of_time, *as_list(by_trap)], is_report | is_unknown)
    return found, side_table(nights, "The captures' days", reading)


def _fates(table: Table, found: Marks) -> Fates:
    reading = table.reading
    dead, seen, lost = fates = Fates(*(fate_words.flagged(table, role) for role in Fates._fields))
    reading.problem(table.rows[dead & lost], "the row is marked by both dead= and lost=. It must be one or the other.")
    reading.problem(table.rows[seen & (dead | lost)], "the row is marked by seen=, and as a death or a loss too.")
    if reading.has_reports and not fates.is_report[found.kept].any() and reading.given.where is not None:
        raise reading.fail("where= leaves no death or sighting. For the captures alone, leave out dead= and seen=.")
    if fates.is_report[found.kept].all():
        marks = "dead= and seen= mark" if seen.any() else "dead= marks"
        raise reading.fail(f"{marks} every row. Each animal needs a row for its release too.")
    return fates


def _checked_lives(table: Table, found: Marks, fates: Fates, time: Array, is_dated: bool) -> Lives:
    lives = rows.lives_of(table, found, time)
    fate_words.require_explained(table, fate_words.CAPTURES, fates.is_report | fates.lost | ~found.kept, lives)
    identity.require_sound_ids(lives, found.names, is_dated)
    return lives


def _placed(
    table: Table,
    times: Columns,
    found: Marks,
    is_report: Array,
    log: Table | None,
    traps: AtTraps | None,
    state: str | None,
) -> tuple[Placed, Log | None]:
    """By the log if there is one, and otherwise by the captures."""
    if log:
        return effort.place_rows(table, log, times, found, is_report, traps.column if traps else state)
    return traps.calendar.place(times) if traps else occasions.place_rows(table, times, found.texts, is_report), None


def _require_one_calendar(
    lives: Lives,
    placed: Placed,
    outcome: Array,
    found: Marks,
    times: Columns,
    log: Log | None,
    traps: AtTraps | None,
    state: str | None,
) -> None:
    """Ask about a column that says more of when or where the captures were than the layout does."""
    table, reading = lives.table, lives.table.reading
    occasion, is_capture = placed.occasion[lives.place], outcome[lives.place] == CAUGHT
    same = (lives.animal * (placed.site.max() + 2) + placed.site[lives.place]) * (occasion.max() + 2) + occasion
    if traps and reading.given.detector in (PROXIMITY, COUNT):
        trap = table.cells(traps.column)
        same = same * len(trap.levels) + trap.codes[lives.place]
    if traps:
        grids.require_no_other_grids(lives, traps.column, traps.grid)
    if reading.given.detector != COUNT:
        identity.require_true_duplicates(lives, same, is_capture, found.names, times, traps.grid if traps else None)
    has_own_calendars = (log and len(log.keys.columns)) or (traps and traps.calendar.states_the_calendar)
    if has_own_calendars or UNSAMPLED in outcome or reading.given.rota is False or not is_capture.any():
        return
    if log:
        effort.lend_labels(log, placed.occasion, table)
    states = [state] if state and not (log and log.within is not None) else []
    names = [*states, *table.unexplained(with_logged=True)]
    if name := rota.splitting_column(lives, names, occasion, is_capture, state):
        is_given = log and reading.given.effort is not None and reading.given.effort is not True
        raise rota.question(name, name == state, log.table.columns if log and is_given else None, reading)


def _set_histories(
    table: Table,
    animal: Array,
    placed: Placed,
    home: Array,
    outcome: Array,
    fates: Fates,
    log: Log | None,
    traps: AtTraps | None,
    state: str | None,
) -> None:
    """Once the table has only the animals' rows. `home` has each animal's site."""
    reading, occasion, is_caught = table.reading, placed.occasion, outcome == CAUGHT
    n_occasions = placed.sampled.shape[1]
    if reading.has_reports and (lengths := reading.timing.get("secondary")):  # each period becomes one occasion
        require_size(len(reading.ids) * n_occasions // len(lengths), len(lengths))
    else:
        require_size(len(reading.ids), n_occasions)
    sampled = placed.sampled[home]
    if traps:
        reading.require(table.rows[outcome == UNSAMPLED], "with traps, it is their effort that says who was sampled.")
        sampled = traps.join(placed, log, animal, occasion, is_caught)
    codes = _codes(outcome, animal, occasion, sampled, table, fates.lost)
    if state:
        _set_states(codes, state, is_caught, animal, occasion, table)
    if state and log and log.within is not None and not traps:
        labels = np.array(table.columns[state], object)[is_caught]
        closed = state_log.unsampled_states(log, labels, occasion[is_caught], table.rows[is_caught], reading)
        if reading.has_reports:
            closed = state_log.unsampled_periods(closed, log, reading)
        reading.sampling = replace(reading.sampling, unsampled_states=closed)
    in_histories = periods.period_of(reading, occasion) if reading.has_reports else occasion
    covariates.describe(
        table, animal, occasion if placed.day is None else placed.day, np.where(is_caught, in_histories, -1)
    )
    if reading.has_reports:
        if log:
            log.occasion = periods.period_of(reading, log.occasion)
        _set_pairs(codes, Reports(animal, occasion, table.rows, placed.day), is_caught, fates, home, table)
    else:
        reading.histories = to_strings(codes, reading.key.letters if reading.key else PLAIN)
        reading.coding = CAPTURES
        reading.refuse(("until",), "a table without dead= or seen=")
    reading.freq = np.where(np.bincount(animal, fates.lost) > 0, -1.0, 1.0)


def _set_pairs(codes: Array, every_row: Reports, is_caught: Array, fates: Fates, home: Array, table: Table) -> None:
    reading, day = table.reading, every_row.day
    until = reports.last_day(reading, day, is_caught)
    is_late = np.zeros(len(is_caught), bool) if day is None else fates.is_report & (day > until)
    reading.note(table.rows[is_late], "the report is later than until=, and is left out.")
    reading.leave_out(table.rows[is_late], "later than until=")
    found_dead, sighted = (
        part._replace(occasion=reports.intervals_of(part, home, every_row.take(is_caught), reading))
        for part in (every_row.take(fates.dead & ~is_late), every_row.take(fates.seen & ~is_late))
    )
    deaths.set_pairs(codes, home, reading, found_dead, sighted)
    deaths.note_sightings(table)


def _state_column(table: Table, reading: Reading) -> str | None:
    if all(getattr(reading.given, name) is None for name in ("state", "states", "unknown")):
        return None
    name = roles.filled(table, "state")
    if name is None:
        raise reading.fail("name the column that holds the states with state=.")
    table.take(name)
    return name


def _set_states(codes: Array, name: str, caught: Array, animal: Array, occasion: Array, table: Table) -> None:
    reading, order = table.reading, np.argsort(occasion[caught], kind="stable")
    events = state_cells.row_events(name, table.columns[name], caught, table.rows, reading)[order]
    animal, occasion, at = (values[caught][order] for values in (animal, occasion, table.rows))
    lengths = reading.timing.get("secondary") or [1] * codes.shape[1]
    period = np.repeat(np.arange(len(lengths)), lengths)[occasion]
    within = "primary period" if max(lengths) > 1 else "occasion"
    codes[animal, occasion] = state_cells.one_state_each(events, animal * len(lengths) + period, at, within, reading)


def _codes(outcome: Array, animal: Array, occasion: Array, sampled: Array, table: Table, lost: Array) -> Array:
    reading, caught, unsampled = table.reading, outcome == CAUGHT, outcome == UNSAMPLED
    again = pd.Series((animal * sampled.shape[1] + occasion)[caught]).duplicated().to_numpy()
    again = again & (reading.given.traps is None)  # there it depends on the detector
    reading.leave_out(table.rows[caught][again], "merged with another row")
    reading.note(table.rows[caught][again], "duplicate: the animal is caught twice on one occasion. It counts once.")
    codes = np.where(sampled, np.int8(MISSED), np.int8(UNSAMPLED))
    codes[animal[unsampled], occasion[unsampled]] = UNSAMPLED
    codes[animal[caught], occasion[caught]] = CAUGHT
    reading.problem(table.rows[lost & (occasion < last_true(codes == CAUGHT)[animal])], "lost, but caught later.")
    return codes


def _outcomes(table: Table, marks: Marks, occasion: Array, reading: Reading) -> Array:
    """For each row, whether the animal was caught. Without a column that says so, it was."""
    animal = pd.factorize(marks.ids)[0]
    name = roles.decide(table, "caught", roles.outcomes(table, marks.kept, animal, occasion[marks.kept]))
    if name is None:
        return np.full(len(occasion), CAUGHT)
    found = np.where(marks.kept, roles.outcomes_in(table.take(name)), MISSED)
    reading.require(table.rows[found == roles.OTHER], f"{name!r} must be 1 or 0, yes or no, or a number of captures.")
    if reading.given.caught is None:
        reading.say(f"{name!r} is read as whether the animal was caught. If every row is a capture, pass caught=False.")
    reading.note(table.rows[found == UNSAMPLED], f"{name!r} is missing, so the animal counts as not sampled.")
    return np.where(found == roles.SEVERAL, CAUGHT, found)
