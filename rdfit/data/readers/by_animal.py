"""Tables with a row for each animal: a `ch` column (as in RMark), or a wide sheet with a column an occasion."""

import numpy as np

from rdfit.data.fates import RESIGHT
from rdfit.data.histories import require_length
from rdfit.data.readers import headings, ids, roles, rota, state_cells, values
from rdfit.data.readers.cells import CAPTURES, MISSING, key
from rdfit.data.readers.reading import OF_LONG_TABLES, Reading
from rdfit.data.readers.table import Table
from rdfit.data.states import capital_letters
from rdfit.support.errors import listing


def read_ch(table: Table, reading: Reading) -> None:
    reading.refuse((*OF_LONG_TABLES, "occasion"), "a table with a ch column")
    name = roles.filled(table, "history")
    if name is None:
        raise reading.fail("there is no column named ch.")
    table.taken.add(name)
    id_column = read_ids(table, reading)
    values.set_histories(table.take(name), table.rows, reading, from_sheet=reading.given.layout is None)
    read_animals(table, id_column, reading)
    _require_no_rota(reading)


def _require_no_rota(reading: Reading) -> None:
    """Dots show that the sampling was thought of. Without dates, only a column that names a place is tested."""
    names = [name for name in reading.covariates if reading.days or values.PLACE.search(key(name))]
    names = [name for name in names if name not in reading.faults]
    if not names or reading.stated or reading.coding != "captures" or "." in "".join(reading.histories):
        return
    is_caught = np.array(reading.histories).view("U1").reshape(len(reading.histories), -1) != "0"
    animal, occasion = np.nonzero(is_caught & (np.asarray(reading.freq) != 0)[:, None])
    rota.require_one_calendar(names, animal, occasion, "Write . wherever a site was not sampled.", reading)


def read_ids(table: Table, reading: Reading, role: str = "id") -> str | None:
    """Find the column of ids, if there is one, and leave out the rows that `drop_ids` names."""
    if isinstance(reading.given.id, list | tuple):
        raise reading.fail("id= names one column where each row is an animal. If marks repeat, pass id=False.")
    name = roles.decide(table, "id", roles.row_ids(table, role))
    if name is None:
        reading.refuse(("drop_ids",), "a table without a column of ids")
        return None
    table.keep(~ids.dropped_rows(table.take(name), table.rows, reading))
    missing = {""} if reading.stated else MISSING - {"nd"}
    reading.ids = np.array([None if t.lower() in missing else values.unguarded(t) for t in table.columns[name]], object)
    if name and reading.given.id is None:
        reading.say(f"{name!r} names the {'nests' if role == 'nest' else 'animals'}.")
    return name


def read_animals(table: Table, id_column: str | None, reading: Reading) -> None:
    """The counts, the losses and the covariates."""
    n_captures = np.array([len(history.replace("0", "").replace(".", "")) for history in reading.histories])
    name = roles.decide(table, "freq", roles.counts(table, id_column, n_captures))
    reading.freq = np.ones(len(table.rows))
    if name is not None:
        reading.freq = values.counts(repr(name), table.take(name), table.rows, reading)
        if reading.given.freq is None and name.lower() != "freq":
            reading.say(f"{name!r} is read as the number of animals.")
    reading.freq = np.where(roles.flagged(table, "lost"), -np.abs(reading.freq), reading.freq)
    reading.require()
    reading.coding = reading.coding or values.coding_of(reading)
    if reading.coding == "captures":
        roles.decide(table, "fate", roles.fates(table, reading.freq <= 0))
    reading.covariates = table.covariates()
    if id_column and reading.coding != "nest" and not reading.stated:
        ids.merge_rows(reading)


def _meanings(texts: set[str], reading: Reading) -> tuple[dict[str, str], str]:
    """The character that each text of a wide sheet stands for, or "!"; and the words for what a capture is."""
    plain = {text: CAPTURES.get(text.lower(), text and "!") for text in texts}
    if reading.given.coding == RESIGHT:
        return plain | {"2": "2", "2.0": "2"}, "1, 2"
    if "!" in plain.values() and (marks := values.yes_and_no(texts, reading)):
        return plain | marks, "1"
    captures = [text for text, meaning in plain.items() if meaning in ("1", "!")]
    if reading.given.states is not None:
        found = state_cells.letters_of(captures, reading.given.states, reading)
        return plain | {text: letter or "!" for text, letter in found.items()}, "a declared state"
    letters = capital_letters([text if len(text) == 1 else "!" for text in captures], reading.given.unknown)
    found = {text: text if text in (*letters, reading.given.unknown) else "!" for text in captures}
    return (plain | found, "a state") if letters else (plain, "1")


def read_wide(table: Table, reading: Reading) -> None:
    reading.refuse(OF_LONG_TABLES, "a wide sheet")
    names = headings.occasion_columns(table)
    if len(names) < 2:
        raise reading.fail("a wide sheet needs two or more columns headed by numbers or dates, or occasion=[...].")
    require_length(len(table.rows), len(names))
    headings.check_neighbours(table, names)
    names = headings.in_order(names, table)
    table.taken.update(names)
    id_column = read_ids(table, reading)
    columns = [table.take(name, by_position=True) for name in names]
    meaning, allowed = _meanings({text for column in columns for text in column}, reading)
    cells = np.array([[meaning[text] for text in column] for column in columns]).T
    if (cells == "").any() and not (cells == "0").any():
        reading.say("the sheet has no zeros, so blank cells are read as not caught.")
        cells[cells == ""] = "0"
    other = f"must be 0, {allowed} or . (not sampled). Any other states are listed with states="
    for bad, cause in ((cells == "!", other), (cells == "", "is blank. Write 0, or . if not sampled")):
        reading.problem(table.rows[bad.any(axis=1)], f"column {listing(np.array(names)[bad.any(axis=0)], 4)} {cause}.")
    reading.histories, reading.rows = ["".join(row) for row in cells.tolist()], table.rows
    read_animals(table, id_column, reading)
    _require_no_rota(reading)
