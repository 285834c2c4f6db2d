"""Tables with several rows for each animal: who it is, and what describes it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.measurements import Measurements, measured_anew
from rdfit.data.readers import ids, margins, roles
from rdfit.data.readers.cells import MISSING, key
from rdfit.data.readers.reading import as_list
from rdfit.data.readers.table import Table
from rdfit.data.timeline import TIME_TABLES
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

NEARLY_FIXED = 0.1  # the share of the animals seen again in which such a column may change


class Marks(NamedTuple):
    texts: Array  # of each row, as typed
    ids: Array  # of each row that is kept
    kept: Array  # a row without an id still shows that someone looked, so it goes only once the times are known


def marks(table: Table, times: dict[str, list[str]], role: str = "id") -> Marks:
    """Find the column of ids, beside those of the `times`. Any other columns in `id=` say where a mark is unique."""
    reading, names = table.reading, [name for own in times.values() for name in own]
    table.taken.update(names)
    *places, name = [table.named(own, "id") for own in as_list(reading.given.id or None)] or [_id(table, names, role)]
    if not times:
        raise reading.fail("no column says when each capture was. Name it with date=, or occasion= (and session=).")
    used = {"id": [name], **times}
    if inferred := [f"{role} {' '.join(map(repr, used[role]))}" for role in used if not getattr(reading.given, role)]:
        reading.say(f"the rows have the {listing(inferred)}.")
    dropped = ids.dropped_rows(table.take(name), table.rows, reading)
    totals = list(filter(margins.TOTAL.fullmatch, set(np.array(table.columns[name], object)[dropped])))
    timed = ~pd.Series(table.columns[name], dtype=object).isin(totals).to_numpy()
    table.keep(timed)
    kept, texts = ~dropped[timed], np.array(table.columns[name], object)
    named = ids.animal_ids(name, texts[kept].tolist(), table.rows[kept], reading)
    for place in reversed(places):
        reading.require()
        prefix = np.array([f"{label} " for label in table.covariate(place)], object)
        texts, named = prefix + texts, prefix[kept] + named
    return Marks(texts, named, kept)


def _id(table: Table, times: Sequence[str], role: str) -> str:
    columns = pd.DataFrame({name: table.columns[name] for name in times}, table.rows)
    when = columns.groupby(list(times)).ngroup().to_numpy() if times else 0
    candidates = roles.row_ids(table) if role == "deployment" else roles.capture_ids(table, when, role)
    if (name := roles.decide(table, "id", candidates)) is None:
        raise table.reading.fail(
            f"the layout is not clear from the columns {listing(map(repr, table.columns))}. Name a column ch, head a "
            "wide sheet's occasions with numbers or dates, or give id= with date= or occasion= for a list of captures."
        )
    return name


def numbered(table: Table, found: Marks, time: Array) -> Array:
    """Leave out the rows without an id, and give the animal of each other row."""
    reading = table.reading
    table.keep(found.kept)
    reading.require()
    ids.require_one_animal_each(found.texts[found.kept], found.ids, time, _sex(table), table.rows, reading)
    animal, reading.ids = pd.factorize(found.ids)
    reading.rows = table.rows[np.unique(animal, return_index=True)[1]]
    return animal


def _sex(table: Table) -> list[str | None] | None:
    """Each row's sex by its initial, where it is known."""
    name = next((name for name in table.columns if key(name) in ("sex", "sexe", "sexo", "gender")), None)
    unknown = {*MISSING, "u", "unk", "unknown"}
    return [None if text.lower() in unknown else text[0].lower() for text in table.columns[name]] if name else None


def describe(table: Table, animal: Array, time: Array, occasion: Array | None = None) -> list[str]:
    """Give the animals their covariates. Returns those that are fixed for nearly every animal.

    If the rows are captures, `occasion` has each one's place in the histories, or -1 if it is no capture.
    """
    n_seen_again = (np.bincount(animal) > 1).sum()
    changed = {
        name: _keep(name, pd.Series(own), table, animal, time, occasion) for name, own in table.covariates().items()
    }
    return [name for name, count in changed.items() if count <= NEARLY_FIXED * n_seen_again]


def _keep(name: str, column: pd.Series, table: Table, animal: Array, time: Array, occasion: Array | None) -> int:
    """A column that changes enters a model by its first or its last value. Returns the number of animals it does in."""
    reading, order = table.reading, np.argsort(time, kind="stable")
    grouped = column.iloc[order].groupby(animal[order])

    def plain(values: pd.Series) -> Array:
        return values.array if isinstance(column.dtype, pd.CategoricalDtype) else values.to_numpy()

    reading.covariates[name] = plain(grouped.first())
    if not (differs := grouped.nunique().to_numpy() > 1).any():
        return 0
    ends = {f"first_{name}": reading.covariates[name], f"last_{name}": plain(grouped.last())}
    reading.covariates = reading.covariates | ends | reading.covariates
    tables = [getattr(reading.given, own) for own in TIME_TABLES]
    choice = f"A model can use first_{name} or last_{name}, the first or the latest value recorded."
    if name in reading.faults:
        reading.faults |= dict.fromkeys(ends, reading.faults[name])
    elif not roles.changes(column, time) and column.groupby(time).count().max() > 1:
        remedy = "Use time in the formula, or give its values with period_covariates= or occasion_covariates=."
        reading.faults[name] = f"{reading.source}: {name!r} describes the occasion and not the animal. {remedy}"
        if any(name in own for own in tables if own is not None):
            del reading.covariates[name], reading.faults[name]
    elif column.dtype.kind in "if" and occasion is not None:
        reading.faults[name] = measured_anew(reading.source, name)
        reading.measured[name] = Measurements(
            *(own[occasion >= 0] for own in (animal, occasion, column.to_numpy(float)))
        )
    elif column.dtype.kind in "if":
        reading.faults[name] = f"{reading.source}: {name!r} is measured anew at each capture. {choice}"
    else:
        remedy = f" If it is where the animal was, give state={name!r}." * (key(name) in ("site", "state"))
        cause = f"{name!r} differs between the captures of {listing(reading.ids[differs])}."
        reading.withhold(name, table.rows[differs[animal]], f"{cause} {choice}{remedy}")
    return int(differs.sum())
