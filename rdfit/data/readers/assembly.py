"""From what a reader found to the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data import account, fates, statement
from rdfit.data.contents import Histories, contents
from rdfit.data.documents import with_tracking
from rdfit.data.encounters import Encounters
from rdfit.data.measurements import with_ages_counted_back
from rdfit.data.origin import Nights, Origin
from rdfit.data.readers import sources, values
from rdfit.data.readers.cells import key
from rdfit.data.readers.options import as_list
from rdfit.data.readers.periods import sampling_of
from rdfit.data.readers.questions import Asked
from rdfit.data.readers.reading import Reading
from rdfit.data.tables import CLOCK_NAMES
from rdfit.data.timeline import TIME_TABLES
from rdfit.data.views import changed, holding
from rdfit.support.errors import DataError, unknown

PASSED_ON = ("secondary", "intervals", "steps", "period_labels", "states", "unknown", "state_conflict")


def encounters(reading: Reading) -> Encounters:
    if reading.unclear_periods:
        raise Asked(reading.unclear_periods)
    reading.require()
    _require_named_columns(reading)
    coding = _coding(reading)
    reading.refuse(() if reading.has_nights else ("overnight",), "anything but a list of dated captures")
    if not reading.days:
        has_dates = reading.has_dates or any(getattr(reading.given, name) is not None for name in TIME_TABLES)
        of_dates = ("period", "time_unit", *([] if has_dates else ["dayfirst", "swapped"]))
        reading.refuse(of_dates, "occasions that are not dates")
    if reading.comments and all(row in reading.comments for row in reading.rows):
        reading.ids = np.array([reading.comments[row] for row in reading.rows], object)
    if reading.freq is not None:
        reading.note(reading.rows[reading.freq == 0], "the count is 0, so the row stands for no animal.")
    if reading.stated:
        reading.covariates = statement.restored(reading.stated, reading.covariates, len(reading.histories))
        if reading.ids is not None:
            reading.ids = np.array([statement.unescaped(own or "") or None for own in reading.ids], object)
        reading.faults |= reading.stated["faults"]
    ages = reading.covariates.pop(statement.AGES, None) if reading.stated else None
    tracking = reading.stated.get("tracking")
    if tracking and "at_risk" not in tracking:
        tracking = tracking | {"at_risk": reading.covariates.pop(statement.AT_RISK, ())}
    if reading.count_labels and not reading.groups:
        raise reading.fail("this has no count columns to label, so give groups as a column's name: groups='sex'.")
    groups = reading.group_names
    _rename_columns(groups, reading)
    if reading.key:
        reading.settle(
            states=dict(zip(reading.key.characters, reading.key.labels, strict=True)),
            unknown=reading.key.unknown if reading.key.unknown in "".join(reading.histories) else None,
        )
    given = reading.given
    told = {name: value for name, value in given.stated.items() if name in PASSED_ON}
    told |= {name: sources.time_table(name, reading) for name in TIME_TABLES if name in given.stated}
    notes = tuple(dict.fromkeys(reading.notes))
    try:
        data = Encounters(
            reading.histories,
            freq=reading.freq,
            covariates=reading.covariates or None,
            groups=list(dict.fromkeys([*reading.groups, *groups])),
            initial_age=next((own for own in (reading.ages, given.initial_age) if own is not None), ages),
            coding=coding,
            _origin=Origin(reading.source, reading.rows, reading.ids, notes, reading.faults),
            _sampling=sampling_of(reading),
            _filled=reading.stated.get("filled"),
            _measured=reading.measured,
            _trapping=reading.trapping,
            _tracking=reading.tracking,
            **(reading.timing | told),
        )
        data = holding(data, _with_ages_at_marking(with_ages_counted_back(contents(data)), reading))
        return _with_account(with_tracking(data, tracking) if tracking else data, reading)
    except DataError as error:
        raise error if str(error).startswith(reading.source) else reading.fail(str(error)) from None


def _with_ages_at_marking(held: Histories, reading: Reading) -> Histories:
    """The column of `initial_age=` has the same ages in a formula, though some were written later."""
    if reading.ages is None:
        return held
    name = str(reading.given.initial_age).removeprefix("first_")
    columns = {name, f"first_{name}"} & set(held.covariates) - set(reading.faults)
    changed = [column for column in columns if not np.array_equal(held.covariates[column], held.initial_age)]
    return replace(held, covariates=held.covariates.assign(**dict.fromkeys(changed, held.initial_age)))


def _coding(reading: Reading) -> str:
    given, coding = reading.given.coding, reading.coding or values.coding_of(reading)
    if given and given != coding:
        hint = " A long table's deaths are named with dead=, and sightings with seen=." * (coding == fates.CAPTURES)
        raise reading.fail(f"coding={given!r} does not apply: this holds {fates.KINDS[coding]}.{hint}")
    if coding != fates.RESIGHT:
        reading.refuse(("seen",), fates.KINDS[coding])
    if coding in fates.PAIRED and reading.given.dead is None and reading.given.seen is None:
        reading.timing.clear()  # the headings of pairs do not give the times
    return coding


def _rename_columns(groups: list[Any], reading: Reading) -> None:
    """A column gives way to a built-in name, and a group takes the user's spelling."""
    renamed = {name: f"{name}_" for name in (*CLOCK_NAMES, "freq") if f"{name}_" not in reading.covariates}
    for name in (name for name in renamed if name in reading.covariates):
        reading.aside(f"the column {name!r} is {name}_ in formulas, as {name} is built in.")
    for name in (name for name in groups if name not in reading.covariates):
        close = [column for column in reading.covariates if key(column) == key(str(name))]
        renamed |= {close[0]: name} if len(close) == 1 else {}
    reading.covariates = {renamed.get(name, name): own for name, own in reading.covariates.items()}
    reading.faults = {renamed.get(name, name): own for name, own in reading.faults.items()}


def _require_named_columns(reading: Reading) -> None:
    columns = {*reading.columns, *reading.side_columns}
    for name in as_list(reading.given.ignore):
        if key(str(name)) not in map(key, columns):
            raise reading.fail(unknown("column for ignore=", name, sorted(columns)))
    unsampled = reading.given.unsampled
    for name in unsampled if isinstance(unsampled, Mapping) and reading.given.where is None else ():
        if key(str(name)) not in reading.marked_closed:
            cause = f"no row of the log or the traps has the {name!r} that unsampled= lists."
            raise reading.fail(f"{cause} A night that is in no table, or not in days=, is not sampled anyway.")


def _with_account(data: Encounters, reading: Reading) -> Encounters:
    """With where each row went, and the day of each night."""
    held = contents(data)
    reading.leave_out(np.setdiff1d(reading.rows, np.asarray(held.origin.rows)), "never caught, or with a count of 0")
    read = reading.rows if reading.rows_read is None else reading.rows_read
    sampling = sampling_of(reading)
    nights = Nights(held.occasions.secondary, sampling.sites, sampling.site_days, sampling.days, reading.closed_nights)
    entries = account.entries(read, reading.left_out, reading.source)
    return changed(data, origin=replace(held.origin, account=entries, nights=nights, asides=frozenset(reading.asides)))
