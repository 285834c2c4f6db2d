"""Tables with a row for each animal: a `ch` column (as in RMark), or a wide sheet with a column an occasion."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.fates import PAIRED, RESIGHT
from rdfit.data.histories import require_length
from rdfit.data.limits import MAX_STATES
from rdfit.data.readers import choosing, fate_words, headings, ids, roles, rota, second_ids, state_cells, traits, values
from rdfit.data.readers.aliases import with_aliases
from rdfit.data.readers.cells import CAPTURES, MISSING_LABEL, SEEN, as_text
from rdfit.data.readers.lives import Lives
from rdfit.data.readers.merging import merge_rows
from rdfit.data.readers.occasions import BUSY
from rdfit.data.readers.options import OF_LONG_TABLES, as_list
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.species import require_one_species
from rdfit.data.readers.state_cells import cell_text
from rdfit.data.readers.table import Table
from rdfit.data.states import capital_letters
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import listing, unknown


def read_ch(table: Table, reading: Reading) -> None:
    reading.refuse((*OF_LONG_TABLES, "occasion", "caught"), "a table with a ch column")
    name = roles.history(table)
    if name is None:
        raise reading.fail("there is no column named ch. Name the histories with history= (--history).")
    table.taken.add(name)
    id_column = read_ids(table, reading)
    values.set_histories(table.take(name), table.rows, reading, from_sheet=reading.given.layout is None)
    if reading.given.where is not None or reading.given.unsampled is not None:  # a site may have joined late
        reading.require()
        cells = np.array(list(map(list, reading.histories)))
        cells[:, _unsampled([str(number + 1) for number in range(cells.shape[1])], cells, table)] = "."
        reading.histories = ["".join(row) for row in cells.tolist()]
    read_animals(table, id_column, reading)
    _require_no_rota(table, reading)


def _require_no_rota(table: Table, reading: Reading) -> None:
    """Dots show that the sampling was thought of."""
    names = [name for name in reading.covariates if name not in reading.faults and not table.ignores(name)]
    if not names or reading.stated or reading.coding != "captures" or "." in "".join(reading.histories):
        return
    is_caught = np.array(reading.histories).view("U1").reshape(len(reading.histories), -1) != "0"
    animal, occasion = np.nonzero(is_caught & (np.asarray(reading.freq) != 0)[:, None])
    rota.require_one_calendar({name: reading.covariates[name] for name in names}, animal, occasion, reading)


def read_ids(table: Table, reading: Reading, role: str = "id") -> str | None:
    """Find the column of ids, if there is one, and leave out the rows that `drop_ids` names."""
    if isinstance(reading.given.id, list | tuple):
        raise reading.fail("id= names one column where each row is an animal. If marks repeat, pass id=False.")
    _share_what_is_tested(table, role)
    choosing.keep_chosen(table)
    name = roles.decide(table, "id", roles.row_ids(table, role))
    if name is None:
        reading.refuse(("drop_ids", "aliases"), "a table without a column of ids")
        return None
    table.take(name)
    table.keep(~ids.dropped_rows(table.cells(name), table.rows, reading, np.ones(len(table.rows), bool)))
    missing = {""} if reading.stated else MISSING_LABEL
    reading.ids = np.array([None if t.lower() in missing else values.unguarded(t) for t in table.columns[name]], object)
    if role == "nest":
        reading.refuse(("aliases",), "a table with a row for each nest")
    reading.ids = with_aliases(reading.ids, reading)
    if name and reading.given.id is None:
        reading.say(f"{name!r} names the {'nests' if role == 'nest' else 'animals'}.")
    return name


def _share_what_is_tested(table: Table, role: str) -> None:
    """An animal may have several rows, with the sex or species that `where=` tests on only one."""
    reading = table.reading
    tested = {column for part in choosing.parts(table) for column in map(table.find, part.names) if column}
    if not tested or reading.given.id is False or role != "id":
        return
    likeliest = sorted(roles.row_ids(table), key=lambda candidate: candidate.rank)[:1]
    name = table.find(str(reading.given.id or (likeliest[0].name if likeliest else "")))
    if not name:
        return
    codes, levels = table.cells(name).folded()
    trial = Reading(reading.source, reading.given, parsed=reading.parsed)
    animal = with_aliases(np.array([*levels, None], object)[codes], trial)
    for column in tested - {name}:
        written = pd.Series(table.columns[column], dtype=object).where(table.labels(column).codes >= 0)
        if traits.is_sex(column, table.cells(column).levels[:20]):
            written = written.where(written.map(traits.sex_of, na_action="ignore").notna())
        shared = written.groupby(animal).transform("first")
        if (written.isna() & shared.notna()).any():
            table.add(column, np.where(written.isna() & shared.notna(), shared, table.columns[column]))


def read_animals(table: Table, id_column: str | None, reading: Reading) -> None:
    """The counts, the losses and the covariates."""
    n_captures = np.array([len(history.replace("0", "").replace(".", "")) for history in reading.histories])
    name = roles.decide(table, "freq", roles.counts(table, id_column, n_captures))
    reading.freq = np.ones(len(table.rows))
    if name is not None:
        reading.freq = values.counts(repr(name), table.take(name), table.rows, reading)
        if reading.given.freq is None and name.lower() != "freq":
            reading.say(f"{name!r} is read as the number of animals.")
    reading.freq = np.where(fate_words.flagged(table, "lost"), -np.abs(reading.freq), reading.freq)
    reading.require()
    reading.coding = reading.coding or values.coding_of(reading)
    if reading.coding == "captures":
        fate_words.require_explained(table, fate_words.ANIMALS, reading.freq <= 0)
    require_one_species(table, reading.freq != 0)
    reading.covariates = table.covariates()
    if id_column and reading.coding != "nest" and not reading.stated:
        _require_one_id_each(table, id_column)
        merge_rows(reading)


def _require_one_id_each(table: Table, id_column: str) -> None:
    """As in a list of captures, which here has each row's first and last."""
    reading = table.reading
    if len(set(map(len, reading.histories))) > 1:
        return  # which is refused later
    is_caught = ~np.isin(np.array(reading.histories).view("U1").reshape(len(table.rows), -1), ["0", "."])
    rows = np.flatnonzero(is_caught.any(axis=1) & pd.notna(reading.ids))
    if not len(rows):
        return
    ids.require_no_footer(reading.ids[rows], table.rows[rows], is_caught[rows].mean(axis=1) > 0.7, reading)
    if not table.ignores(id_column):
        ids.require_bare_ids(id_column, reading.ids[rows], reading)
        ids.require_one_spelling(id_column, reading.ids[rows], reading)
    ends = replace(table, columns={name: table.columns[name] for name in (id_column, *table.unexplained())}, factors={})
    ends.repeat(rows.repeat(2))
    times = np.column_stack([is_caught.argmax(axis=1), last_true(is_caught)])[rows].ravel()
    lives = Lives(ends, np.ones(len(times), bool), reading.ids[rows].repeat(2), times)
    second_ids.require_one_id_each(lives, [id_column])


def _meanings(texts: set[str], reading: Reading) -> tuple[dict[str, str], str]:
    """The character that each text of a wide sheet stands for, or "!"; and the words for what a capture is."""
    plain = {text: CAPTURES.get(text.lower(), text and "!") for text in texts}
    if "1" in plain.values() and reading.given.states is None:
        plain |= _marks_beside_ones([text for text in texts if plain[text] == "!"], reading)
        texts = {text for text in texts if plain[text] != "."}
    if reading.given.caught is True:
        return plain | dict.fromkeys(_counts(texts), "1"), "a number of captures"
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


def _marks_beside_ones(marks: list[str], reading: Reading) -> dict[str, str]:
    """A sheet that writes its captures as 1 means something else by X."""
    missing = {as_text(code).casefold() for code in as_list(reading.given.missing)}
    not_sampled = {mark: "." for mark in marks if mark.casefold() in missing}
    unclear = sorted(mark for mark in marks if mark.casefold() in SEEN and mark not in not_sampled)
    if unclear and reading.given.caught is not True:
        raise reading.ask(
            f"the occasions have {listing(map(repr, unclear))} as well as 1. If that is a miss or a death, write 0.",
            answer("if it is a capture too", caught=True),
            answer("if nobody sampled then", missing=unclear),
        )
    return not_sampled | dict.fromkeys(unclear, "1")


def _counts(texts: set[str]) -> list[str]:
    return [text for text in texts if re.fullmatch(r"[1-9][0-9]*([.,]0+)?", text)]


def _require_no_counts(meaning: dict[str, str], cells: Array, reading: Reading) -> None:
    """Whole numbers above 1 may be counts or states. Just a few of them are slips."""
    odd = {text for text, character in meaning.items() if character == "!"}
    is_open = reading.given.states is None and reading.given.caught is None and reading.given.coding != RESIGHT
    if is_open and odd and set(_counts(odd)) == odd and (cells == "!").sum() > max(2, 0.02 * (cells == "1").sum()):
        codes = sorted({cell_text(text) for text in _counts(set(meaning))}, key=float)
        as_states = [answer("if they are states", states=codes)] * (len(codes) <= MAX_STATES)
        text = f"the occasions have numbers up to {codes[-1]}."
        rows = reading.rows[(cells == "!").any(axis=1)]
        raise reading.ask(text, answer("if they count captures", caught=True), *as_states, rows=rows)


def _unsampled(names: list[str], cells: Array, table: Table) -> Array:
    """The occasions that `unsampled=` lists. An empty one among busy ones is a question."""
    reading, given = table.reading, table.reading.given.unsampled
    if isinstance(given, Mapping):
        raise reading.fail("with a row for each animal, unsampled= lists the occasions that were not sampled.")
    listed = [text if text in names else table.find(text) or text for text in map(as_text, as_list(given or None))]
    for name in listed:
        if name not in names:
            raise reading.fail(unknown("occasion for unsampled=", name, names))
    is_caught = ~np.isin(cells, ["0", ".", ""])
    is_listed, is_empty = np.isin(names, listed), ~is_caught.any(axis=0)
    reading.require(table.rows[is_caught[:, is_listed].any(axis=1)], "caught on an occasion that unsampled= lists.")
    is_unclear = is_empty & ~is_listed & ~(cells == ".").any(axis=0)
    is_busy = not is_empty.all() and is_caught[:, ~is_empty].sum(axis=0).mean() >= BUSY
    may_be_pairs = reading.given.coding in PAIRED or reading.stated
    if given is None and is_unclear.any() and is_busy and not may_be_pairs:
        empty = np.array(names)[is_unclear].tolist()
        raise reading.ask(
            f"nothing was caught on {listing(empty)}, where the other occasions average {BUSY} captures or more.",
            answer("if nobody sampled then", unsampled=empty),
            answer("if every occasion was sampled", unsampled=False),
        )
    return is_listed


def read_wide(table: Table, reading: Reading) -> None:
    reading.refuse((*OF_LONG_TABLES, "history"), "a wide sheet")
    if isinstance(reading.given.caught, str):
        raise reading.fail("in a wide sheet, caught= can only be True, which says that the cells count captures.")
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
    reading.rows = table.rows
    _require_no_counts(meaning, cells, reading)
    cells[:, _unsampled(names, cells, table)] = "."
    if (cells == "").any() and not (cells == "0").any():
        reading.say("the sheet has no zeros, so blank cells are read as not caught.")
        cells[cells == ""] = "0"
    other = f"must be 0, {allowed} or . (not sampled). Any other states are listed with states="
    for bad, cause in ((cells == "!", other), (cells == "", "is blank. Write 0, or . if not sampled")):
        reading.problem(table.rows[bad.any(axis=1)], f"column {listing(np.array(names)[bad.any(axis=0)], 4)} {cause}.")
    reading.histories = ["".join(row) for row in cells.tolist()]
    read_animals(table, id_column, reading)
    _require_no_rota(table, reading)
