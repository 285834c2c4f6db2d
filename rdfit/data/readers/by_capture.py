"""A long table, with a row for each capture, or for each animal on each occasion."""

import numpy as np
import pandas as pd

from rdfit.data.fates import CAPTURES
from rdfit.data.histories import CAUGHT, MISSED, PLAIN, UNSAMPLED, require_size, to_strings
from rdfit.data.readers import deaths, effort, log_columns, occasions, periods, reports, roles, rota, rows, state_cells
from rdfit.data.readers.at_traps import AtTraps
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.reports import Reports
from rdfit.data.readers.table import Table
from rdfit.support.arrays import Array, last_true

GIVE_THE_LOG = (
    "Give the trapping log with effort= (--effort), or each level's days with days=. To take the days on which each "
    "had a capture, pass {}."
)


def read_long(table: Table, reading: Reading) -> None:
    reading.refuse(("freq", "start", "end"), "a table with a row for each capture")
    traps = None if reading.given.traps is None else AtTraps(table)
    times = occasions.time_columns(table)
    found = rows.marks(table, times)
    dead, seen, lost = (roles.flagged(table, role) for role in ("dead", "seen", "lost"))
    reading.problem(table.rows[dead & lost], "the row is marked by both dead= and lost=. It must be one or the other.")
    reading.problem(table.rows[seen & (dead | lost)], "the row is marked by seen=, and as a death or a loss too.")
    if (dead | seen).all():
        marks = "dead= and seen= mark" if seen.any() else "dead= marks"
        raise reading.fail(f"{marks} every row. Each animal needs a row for its release too.")
    roles.decide(table, "fate", roles.fates(table, dead | seen | lost | ~found.kept))
    placed, log = _placed(table, times, found.texts, dead | seen, traps)
    occasion, site, dead, seen, lost = (own[found.kept] for own in (placed.occasion, placed.site, dead, seen, lost))
    day = None if placed.day is None else placed.day[found.kept]
    animal = rows.numbered(table, found, occasion if day is None else day)
    n_occasions = placed.sampled.shape[1]
    if reading.has_reports and reading.timing.get("secondary"):  # each period becomes one occasion
        require_size(
            len(reading.ids) * n_occasions // len(reading.timing["secondary"]), len(reading.timing["secondary"])
        )
    else:
        require_size(len(reading.ids), n_occasions)
    home = effort.require_one_site_each(log, site, animal, table) if log else np.zeros(len(reading.ids), int)
    when = occasion if day is None else day
    is_last = when == pd.Series(when).groupby(animal).transform("max").to_numpy()
    roles.decide(table, "fate", roles.fates(table, dead | seen | lost, is_last))
    state = _state_column(table, reading)
    outcome = np.where(dead | seen, MISSED, _outcomes(table, animal, occasion, reading))
    sampled = placed.sampled[home]
    if traps:
        reading.require(table.rows[outcome == UNSAMPLED], "with traps, it is their effort that says who was sampled.")
        sampled = traps.join(placed, log, animal, occasion, outcome == CAUGHT)
    codes = _codes(outcome, animal, occasion, sampled, table, lost)
    if state:
        _set_states(codes, state, outcome == CAUGHT, animal, occasion, table)
    in_histories = periods.period_of(reading, occasion) if reading.has_reports else occasion
    fixed = rows.describe(table, animal, when, np.where(outcome == CAUGHT, in_histories, -1))
    has_own_calendars = (log and len(log.keys.columns)) or (traps and traps.calendar.states_the_calendar)
    if not has_own_calendars and UNSAMPLED not in outcome:
        remedy = "The log has no column of that name. Add it, or rename the log's." if log else GIVE_THE_LOG
        captures = animal[outcome == CAUGHT], occasion[outcome == CAUGHT]
        if state:
            places = np.array(table.columns[state], object)[outcome == CAUGHT]
            rota.require_places_sampled_alike(state, places, *captures, reading)
        rota.require_one_calendar(fixed, *captures, remedy, reading)
    if reading.has_reports:
        if log:
            log.occasion = periods.period_of(reading, log.occasion)
        until = reports.last_day(reading, day, outcome == CAUGHT)
        is_late = np.zeros(len(dead), bool) if day is None else (dead | seen) & (day > until)
        reading.note(table.rows[is_late], "the report is later than until=, and is left out.")
        rows_of = Reports(animal, occasion, table.rows, day)
        found_dead, sighted = (
            own._replace(occasion=reports.intervals_of(own, home, rows_of.take(outcome == CAUGHT), reading))
            for own in (rows_of.take(dead & ~is_late), rows_of.take(seen & ~is_late))
        )
        deaths.set_pairs(codes, home, reading, found_dead, sighted)
        deaths.note_sightings(table)
    else:
        reading.histories = to_strings(codes, reading.key.letters if reading.key else PLAIN)
        reading.coding = CAPTURES
        reading.refuse(("until",), "a table without dead= or seen=")
    reading.freq = np.where(np.bincount(animal, lost) > 0, -1.0, 1.0)
    if log:
        log_columns.describe(log, home, reading)
    if traps:
        traps.keep()


def _placed(
    table: Table, times: dict[str, list[str]], marks: Array, dead: Array, traps: AtTraps | None
) -> tuple[occasions.Placed, effort.Log | None]:
    """By the log if there is one, and otherwise by the captures."""
    if effort.is_given(table.reading):
        return effort.place_rows(table, times, marks, dead)
    return traps.calendar.place(times) if traps else occasions.place_rows(table, times, marks, dead), None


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
    again = pd.DataFrame({"animal": animal, "occasion": occasion})[caught].duplicated().to_numpy()
    again = again & (reading.given.traps is None)  # there it depends on the detector
    reading.note(table.rows[caught][again], "duplicate: the animal is caught twice on one occasion. It counts once.")
    codes = np.where(sampled, np.int8(MISSED), np.int8(UNSAMPLED))
    codes[animal[unsampled], occasion[unsampled]] = UNSAMPLED
    codes[animal[caught], occasion[caught]] = CAUGHT
    reading.problem(table.rows[lost & (occasion < last_true(codes == CAUGHT)[animal])], "lost, but caught later.")
    return codes


def _outcomes(table: Table, animal: Array, occasion: Array, reading: Reading) -> Array:
    """For each row, whether the animal was caught. Without a column that says so, it was."""
    name = roles.decide(table, "caught", roles.outcomes(table, animal, occasion))
    if name is None:
        return np.full(len(animal), CAUGHT)
    found = roles.outcomes_in(table.take(name))
    reading.require(table.rows[found == roles.OTHER], f"{name!r} must be 1 or 0, yes or no, or a number of captures.")
    if reading.given.caught is None:
        reading.say(f"{name!r} is read as whether the animal was caught. If every row is a capture, pass caught=False.")
    reading.note(table.rows[found == UNSAMPLED], f"{name!r} is missing, so the animal counts as not sampled.")
    return np.where(found == roles.SEVERAL, CAUGHT, found)
