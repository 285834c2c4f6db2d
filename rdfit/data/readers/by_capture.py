"""A long table, with a row for each capture, or for each animal on each occasion."""

from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.fates import CAPTURES
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED, require_size, to_strings
from rdfit.data.readers.by_animal import flags
from rdfit.data.readers.deaths import set_pairs
from rdfit.data.readers.ids import animal_ids, is_total, screen
from rdfit.data.readers.numbers import MISSING, readings
from rdfit.data.readers.occasions import changes, occasions
from rdfit.data.readers.options import Options, Reading, as_list
from rdfit.data.readers.periods import with_missed_years
from rdfit.data.readers.state_cells import one_state_each, row_events
from rdfit.data.readers.table import ID, Table, key
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing

OUTCOME = ("caught", "captured", "detected", "seen", "observed", "y")
WORDS = dict.fromkeys(("no", "n", "false", ""), MISSED) | dict.fromkeys(("yes", "y", "true", "x"), CAUGHT)
SEVERAL, OTHER = -1, -2  # a cell with a count above 1, and one that says nothing of a capture
NEARLY_FULL, MANY_ROWS = 0.9, 30  # a list of captures seldom fills this share of a grid, unless it is tiny


def read_long(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(("freq",), "a table with a row for each capture")
    name = table.find(options.id, ID, "id")
    if name is None:
        raise reading.fail(
            f"the layout is not clear from the columns {listing(map(repr, table.columns))}. Name a column ch, head a "
            "wide sheet's occasions with numbers or dates, or give id= with date= or occasion= for a list of captures."
        )
    dropped = screen(table.take(name), table.rows, options, reading, row_a_capture=True)
    reading.check()
    # A row without an id still shows that the traps were open, so it is left out only once the occasions are known.
    timed = ~dropped | np.array(
        [bool(out) and not is_total(t) for out, t in zip(dropped, table.columns[name], strict=True)]
    )
    table.keep(timed)
    dropped = dropped[timed]
    ids = animal_ids(
        name, np.array(table.columns[name], object)[~dropped], table.rows[~dropped], reading, options.match_case
    )
    dead = flags(table, table.named(options.dead, "dead"), reading) if options.dead else np.zeros(len(dropped), bool)
    if dead.all():
        raise reading.fail(
            f"{options.dead!r} says that every row is a death. Each animal needs a row for its release too."
        )
    occasion, n_occasions = occasions(table, np.array(table.columns[name], object), dead, options, reading)
    table.keep(~dropped)
    occasion, dead = occasion[~dropped], dead[~dropped]
    lost = _losses(table, options, reading)
    reading.check()
    animal, reading.ids = pd.factorize(ids)
    require_size(len(reading.ids), n_occasions)
    state = _state_column(table, options, reading)
    outcome = np.where(dead, MISSED, _outcomes(table, animal, occasion, options, reading))
    codes = _codes(outcome, animal, occasion, n_occasions, table, lost)
    if state:
        _set_states(codes, state, outcome == CAUGHT, animal, occasion, table, options)
    elif options.dead:
        set_pairs(codes, animal[dead], occasion[dead], table.rows[dead], options, reading)
    else:
        codes = with_missed_years(codes, options, reading)
        reading.histories, reading.coding = to_strings(codes) if (codes == UNSAMPLED).any() else codes, CAPTURES
    reading.rows = table.rows[np.unique(animal, return_index=True)[1]]
    reading.freq = np.where(np.bincount(animal, lost) > 0, -1.0, 1.0)
    for name, column in table.covariates(options).items():
        _by_animal(name, pd.Series(column), table.rows, animal, occasion, reading)


def _losses(table: Table, options: Options, reading: Reading) -> Array:
    """For each row, whether the animal was not released."""
    if options.lost:
        return flags(table, table.named(options.lost, "lost"), reading)
    if fate := table.find(None, ("lost", "dead", "died", "removed", "fate"), ""):
        reading.notes.append(
            f"{reading.source}: all animals count as released. For losses, give lost={fate!r} (0/1); for animals found "
            f"dead between occasions, dead={fate!r}."
        )
    return np.zeros(len(table.rows), bool)


def _state_column(table: Table, options: Options, reading: Reading) -> str | None:
    wanted = any(given is not None for given in (options.state, options.states, options.unknown))
    name = table.find(options.state, ("state", "site", "stratum"), "state") if wanted else None
    if wanted and name is None:
        raise reading.fail("name the column that holds the states with state=.")
    if name:
        options.refuse(("dead",), "histories with states")
        table.take(name)
    return name


def _set_states(
    codes: Array, name: str, caught: Array, animal: Array, occasion: Array, table: Table, options: Options
) -> None:
    reading, order = table.reading, np.argsort(occasion[caught], kind="stable")
    events = row_events(name, table.columns[name], caught, table.rows, options, reading)[order]
    animal, occasion, rows = (values[caught][order] for values in (animal, occasion, table.rows))
    lengths = reading.timing.get("secondary") or [1] * codes.shape[1]
    period = np.repeat(np.arange(len(lengths)), lengths)[occasion]
    within = "primary period" if max(lengths) > 1 else "occasion"
    codes[animal, occasion] = one_state_each(events, animal * len(lengths) + period, rows, within, options, reading)
    assert reading.key
    codes = with_missed_years(codes, options, reading)
    reading.histories, reading.coding = to_strings(codes, reading.key.letters), CAPTURES


def _codes(outcome: Array, animal: Array, occasion: Array, n_occasions: int, table: Table, lost: Array) -> Array:
    reading, caught, unsampled = table.reading, outcome == CAUGHT, outcome == UNSAMPLED
    again = pd.DataFrame({"animal": animal, "occasion": occasion})[caught].duplicated().to_numpy()
    reading.note(
        table.rows[caught][again], "duplicate: the animal was already caught on this occasion. It counts once."
    )
    codes = np.zeros((len(reading.ids), n_occasions), np.int8)
    codes[animal[unsampled], occasion[unsampled]] = UNSAMPLED
    codes[animal[caught], occasion[caught]] = CAUGHT
    reading.problem(table.rows[lost & (occasion < last_true(codes == CAUGHT)[animal])], "lost, but caught later.")
    return codes


def _outcome(text: str) -> int:
    """What a cell says of a capture."""
    if text.lower() in (*WORDS, *MISSING):
        return WORDS.get(text.lower(), UNSAMPLED)
    count = readings(text).get(",", readings(text).get(".", -1.0))
    return OTHER if count < 0 or count % 1 else {0: MISSED, 1: CAUGHT}.get(int(min(count, 2)), SEVERAL)


def _says_outcomes(coded: Array) -> bool:
    """Whether a column is one of outcomes, but for a few slips, which must then be refused."""
    return bool((coded == OTHER).mean() < 0.2 and (coded == SEVERAL).mean() < 0.5)


def _is_named_outcome(name: str, coded: Array) -> bool:
    """A column y is as often a coordinate, so it must be purely 0 and 1."""
    return bool(coded.min() >= 0 and (coded != UNSAMPLED).any()) or (key(name) != "y" and _says_outcomes(coded))


def _outcomes(table: Table, animal: Array, occasion: Array, options: Options, reading: Reading) -> Array:
    """For each row, whether the animal was caught. Without a column that says so, it was."""

    def coded(name: str) -> Array:
        codes, levels = pd.factorize(np.array(table.columns[name], object))
        return np.array([_outcome(level) for level in levels])[codes]

    name = table.named(options.caught, "caught") if isinstance(options.caught, str) else None
    if options.caught is None:
        usual = table.find(None, OUTCOME, "")
        name = (
            usual
            if usual and _is_named_outcome(usual, coded(usual))
            else _melted(table, coded, animal, occasion, options, reading)
        )
    if name is None:
        return np.full(len(animal), CAUGHT)
    table.take(name)
    found = coded(name)
    reading.problem(table.rows[found == OTHER], f"{name!r} must be 1 or 0, yes or no, or a number of captures.")
    reading.check()
    reading.note(table.rows[found == MISSED], f"{name!r} says that the animal was not caught.")
    reading.note(table.rows[found == UNSAMPLED], f"{name!r} is missing, so the animal counts as not sampled.")
    return np.where(found == SEVERAL, CAUGHT, found)


def _melted(table: Table, coded: Any, animal: Array, occasion: Array, options: Options, reading: Reading) -> str | None:
    """The column of outcomes, if this is a wide sheet made long: a row for every animal and occasion."""
    held, place = np.unique(occasion, return_inverse=True)
    n_filled = len(pd.DataFrame({"animal": animal, "place": place}).drop_duplicates())
    n_cells = (animal.max() + 1) * len(held)
    since_first = (len(held) - pd.Series(place).groupby(animal).min()).sum()
    if n_filled < NEARLY_FULL * since_first:
        return None
    asked = {key(str(name)) for name in (*as_list(options.covariates), *as_list(options.groups))}
    columns = {name: coded(name) for name in table.columns if name not in table.taken and key(name) not in asked}
    found = [
        name
        for name, own in columns.items()
        if _says_outcomes(own) and {MISSED, CAUGHT} <= set(own) and changes(own, animal) and changes(own, occasion)
    ]
    if not found:
        return None
    choose = f"Name the column of captures with caught={found[0]!r}, or pass caught=False if every row is a capture."
    if n_filled == n_cells and len(found) == 1 and SEVERAL not in columns[found[0]]:
        reading.notes.append(
            f"{reading.source}: there is a row for every animal and occasion, so {found[0]!r} is read as whether the "
            "animal was caught. If every row is a capture, pass caught=False."
        )
        return found[0]
    doubt = f"animals have a row for most occasions, and {listing(map(repr, found))} may say whether they were caught."
    if n_filled == n_cells or len(animal) >= MANY_ROWS:
        raise reading.fail(f"{doubt} {choose}")
    reading.notes.append(f"{reading.source}: {doubt} Every row is read as a capture. {choose}")
    return None


def _by_animal(name: str, column: pd.Series, rows: Array, animal: Array, occasion: Array, reading: Reading) -> None:
    """Keep each animal's first value. A column that changes between its captures may not enter a model."""
    order = np.argsort(occasion, kind="stable")
    grouped = column.iloc[order].groupby(animal[order])
    first = grouped.first()
    first = first.array if isinstance(column.dtype, pd.CategoricalDtype) else first.to_numpy()
    reading.covariates[name] = first
    if not (differs := grouped.nunique().to_numpy() > 1).any():
        return
    reading.covariates.setdefault(f"first_{name}", first)
    if name in reading.faults:
        reading.faults[f"first_{name}"] = reading.faults[name]
    elif not changes(column, occasion) and column.groupby(occasion).count().max() > 1:
        reading.of_time.append(name)
        reading.faults[name] = (
            f"{reading.source}: {name!r} describes the occasion and not the animal. Use time in the formula, or give "
            f"its values with period_covariates= or occasion_covariates=. first_{name} is its value at first capture."
        )
    else:
        reading.faults[name] = (
            f"{reading.where(rows[differs[animal]])}: {name!r} differs between the captures of "
            f"{listing(reading.ids[differs])}. Correct it, or use first_{name}, the first value recorded."
            + (f" If it is where the animal was, give state={name!r}." if key(name) in ("site", "state") else "")
        )
        reading.notes.append(reading.faults[name])
