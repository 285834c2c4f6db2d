"""A long table, with a row for each capture, or for each animal on each occasion."""

import numpy as np
import pandas as pd

from rdfit.data.fates import CAPTURES
from rdfit.data.histories import CAUGHT, MISSED, PLAIN, UNSAMPLED, require_size, to_strings
from rdfit.data.readers import deaths, ids, margins, occasions, periods, roles, state_cells
from rdfit.data.readers.cells import MISSING, key
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.table import Table
from rdfit.data.timeline import TIME_TABLES
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing


def read_long(table: Table, reading: Reading) -> None:
    reading.refuse(("freq",), "a table with a row for each capture")
    name, times = _id_and_time(table, reading)
    dropped = ids.dropped_rows(table.take(name), table.rows, reading)
    # A row without an id still shows that the traps were open, so it is left out only once the occasions are known.
    timed = ~np.isin(table.columns[name], list(filter(margins.TOTAL.fullmatch, set(table.columns[name])))) | ~dropped
    table.keep(timed)
    kept, texts = ~dropped[timed], np.array(table.columns[name], object)
    named = ids.animal_ids(name, texts[kept].tolist(), table.rows[kept], reading)
    dead, lost = roles.flagged(table, "dead"), roles.flagged(table, "lost")
    reading.problem(table.rows[dead & lost], "the row is marked by both dead= and lost=. It must be one or the other.")
    if dead.all():
        raise reading.fail("dead= marks every row. Each animal needs a row for its release too.")
    roles.decide(table, "fate", roles.fates(table, dead | lost | ~kept))
    occasion, is_sampled = occasions.place_rows(table, times, texts, dead)
    table.keep(kept)
    occasion, dead, lost = occasion[kept], dead[kept], lost[kept]
    reading.require()
    ids.require_one_animal_each(texts[kept], named, occasion, _sex(table), table.rows, reading)
    animal, reading.ids = pd.factorize(named)
    require_size(len(reading.ids), len(is_sampled))
    is_last = occasion == pd.Series(occasion).groupby(animal).transform("max").to_numpy()
    roles.decide(table, "fate", roles.fates(table, dead | lost, is_last))
    state = _state_column(table, reading)
    outcome = np.where(dead, MISSED, _outcomes(table, animal, occasion, reading))
    codes = _codes(outcome, animal, occasion, is_sampled, table, lost)
    if state:
        _set_states(codes, state, outcome == CAUGHT, animal, occasion, table)
    if reading.given.dead:
        deaths.set_pairs(codes, animal[dead], occasion[dead], table.rows[dead], reading)
    else:
        codes = periods.with_missed_years(codes, reading)
        reading.histories = to_strings(codes, reading.key.letters if reading.key else PLAIN)
        reading.coding = CAPTURES
    reading.rows = table.rows[np.unique(animal, return_index=True)[1]]
    reading.freq = np.where(np.bincount(animal, lost) > 0, -1.0, 1.0)
    for name, column in table.covariates().items():
        _by_animal(name, pd.Series(column), table.rows, animal, occasion, reading)


def _id_and_time(table: Table, reading: Reading) -> tuple[str, dict[str, list[str]]]:
    times = occasions.time_columns(table)
    names = [name for own in times.values() for name in own]
    table.taken.update(names)
    when = (
        pd.DataFrame({name: table.columns[name] for name in names}, table.rows).groupby(names).ngroup().to_numpy()
        if names
        else 0
    )
    name = roles.decide(table, "id", roles.capture_ids(table, when))
    if name is None:
        raise reading.fail(
            f"the layout is not clear from the columns {listing(map(repr, table.columns))}. Name a column ch, head a "
            "wide sheet's occasions with numbers or dates, or give id= with date= or occasion= for a list of captures."
        )
    if not times:
        raise reading.fail("no column says when each capture was. Name it with date=, or occasion= (and session=).")
    used = {"id": [name], **times}
    if inferred := [f"{role} {' '.join(map(repr, used[role]))}" for role in used if not getattr(reading.given, role)]:
        reading.say(f"a row is a capture, with the {listing(inferred)}.")
    return name, times


def _sex(table: Table) -> list[str | None] | None:
    """Each row's sex by its initial, where it is known."""
    name = next((name for name in table.columns if key(name) in ("sex", "sexe", "sexo", "gender")), None)
    unknown = {*MISSING, "u", "unk", "unknown"}
    return [None if text.lower() in unknown else text[0].lower() for text in table.columns[name]] if name else None


def _state_column(table: Table, reading: Reading) -> str | None:
    if all(getattr(reading.given, name) is None for name in ("state", "states", "unknown")):
        return None
    reading.refuse(("dead",), "histories with states")
    name = roles.filled(table, "state")
    if name is None:
        raise reading.fail("name the column that holds the states with state=.")
    table.take(name)
    return name


def _set_states(codes: Array, name: str, caught: Array, animal: Array, occasion: Array, table: Table) -> None:
    reading, order = table.reading, np.argsort(occasion[caught], kind="stable")
    events = state_cells.row_events(name, table.columns[name], caught, table.rows, reading)[order]
    animal, occasion, rows = (values[caught][order] for values in (animal, occasion, table.rows))
    lengths = reading.timing.get("secondary") or [1] * codes.shape[1]
    period = np.repeat(np.arange(len(lengths)), lengths)[occasion]
    within = "primary period" if max(lengths) > 1 else "occasion"
    codes[animal, occasion] = state_cells.one_state_each(events, animal * len(lengths) + period, rows, within, reading)


def _codes(outcome: Array, animal: Array, occasion: Array, is_sampled: Array, table: Table, lost: Array) -> Array:
    reading, caught, unsampled = table.reading, outcome == CAUGHT, outcome == UNSAMPLED
    again = pd.DataFrame({"animal": animal, "occasion": occasion})[caught].duplicated().to_numpy()
    reading.note(table.rows[caught][again], "duplicate: the animal is caught twice on one occasion. It counts once.")
    codes = np.tile(np.where(is_sampled, MISSED, UNSAMPLED).astype(np.int8), (len(reading.ids), 1))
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


def _by_animal(name: str, column: pd.Series, rows: Array, animal: Array, occasion: Array, reading: Reading) -> None:
    """Keep each animal's first value. A column that changes between its captures may not enter a model."""
    order = np.argsort(occasion, kind="stable")
    grouped = column.iloc[order].groupby(animal[order])
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    first = grouped.first().array if is_factor else grouped.first().to_numpy()
    reading.covariates[name] = first
    if not (differs := grouped.nunique().to_numpy() > 1).any():
        return
    reading.covariates.setdefault(f"first_{name}", first)
    tables = [getattr(reading.given, table) for table in TIME_TABLES]
    if name in reading.faults:
        reading.faults[f"first_{name}"] = reading.faults[name]
    elif roles.changes(column, occasion) or column.groupby(occasion).count().max() < 2:
        remedy = f" If it is where the animal was, give state={name!r}." * (key(name) in ("site", "state"))
        cause = f"{name!r} differs between the captures of {listing(reading.ids[differs])}."
        reading.withhold(name, rows[differs[animal]], f"{cause} first_{name} is the first value recorded.{remedy}")
    elif any(name in table for table in tables if table is not None):
        del reading.covariates[name]
    else:
        remedy = "Use time in the formula, or give its values with period_covariates= or occasion_covariates=."
        reading.faults[name] = f"{reading.source}: {name!r} describes the occasion and not the animal. {remedy}"
