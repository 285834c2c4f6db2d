"""Tables with a row for each animal: a `ch` column (as in RMark), or a wide sheet with a column an occasion."""

import re

import numpy as np

from rdfit.data.histories import require_size
from rdfit.data.readers import headings, ids, values
from rdfit.data.readers.cells import CAPTURES
from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.state_cells import cell_key, cell_text
from rdfit.data.readers.table import HISTORY, ID, SHORT_ID, Table, key
from rdfit.data.states import capital_letters
from rdfit.support.errors import listing

MAYBE_COUNTS = ("n", "number", "num", "nb", "nanimals", "effectif", "frequence", "fréquence")


def read_ch(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(("date", "session", "occasion", "days", "caught", "dead", "state"), "a table with a ch column")
    name = table.find(None, HISTORY, "ch")
    if name is None:
        raise reading.fail("there is no column named ch.")
    table.taken.add(name)
    read_ids(table, options, reading)
    values.set_histories(table.take(name), table.rows, options, reading, from_sheet=options.layout is None)
    read_animals(table, options, reading)


def read_ids(table: Table, options: Options, reading: Reading, also: tuple[str, ...] = ()) -> None:
    """Find the column of ids, if there is one, and leave out the rows that `drop_ids` names."""
    suffixed = [key(name) for name in table.columns if re.search(r"(?i)[ _.]id$", name)]
    name = table.find(options.id, (*(SHORT_ID if options.drop_ids is None else ID), *also, *suffixed, ""), "id")
    told = options.id or options.drop_ids is not None
    # A column "band" with few different values holds the kind of band.
    if name is None or not (told or key(name) in ("id", "") or len(set(table.columns[name])) > len(table.rows) / 2):
        options.refuse(("drop_ids",), "a table without a column of ids")
        first = next(iter(table.columns.values()))
        totals = [ids.is_total(text) for text in first[-1:]]
        return reading.problem(table.rows[-1:][totals], f"{first[-1]!r} is a row of totals, not an animal. Delete it.")
    table.keep(~ids.screen(table.take(name), table.rows, options, reading, row_a_capture=False))
    reading.ids = np.array([re.sub(r"^'(?=[=+\-@])", "", text) or None for text in table.columns[name]], object)
    reading.rows = table.rows
    ids.report_repeated_ids(reading)


def read_animals(table: Table, options: Options, reading: Reading) -> None:
    if options.freq is not False:
        told = options.freq if isinstance(options.freq, str) else None
        if (name := table.find(told, ("freq", "frequency", "count", "counts"), "freq")) is not None:
            reading.freq = values.counts(repr(name), table.take(name), table.rows, reading, table.context)
            reading.note(table.rows[reading.freq == 0], f"{name!r} is 0, so the row stands for no animal.")
            if not told and key(name) != "freq":
                reading.notes.append(
                    f"{reading.source}: {name!r} is read as the number of animals; if not, freq=False."
                )
        elif (name := table.find(None, MAYBE_COUNTS, "freq")) is not None and reading.ids is None:
            reading.problem([table.header_row], f"if {name!r} counts animals pass freq={name!r}; if not, freq=False.")
    if options.lost:
        lost = flags(table, table.named(options.lost, "lost"), reading)
        reading.freq = (
            np.where(lost, -1.0, 1.0) if reading.freq is None else np.where(lost, -abs(reading.freq), reading.freq)
        )
    reading.covariates = table.covariates(options)


def flags(table: Table, name: str, reading: Reading) -> np.ndarray:
    texts = np.array([text.lower() for text in table.take(name)])
    yes = np.isin(texts, ("1", "1.0", "yes", "y", "true", "x"))
    no = np.isin(texts, ("0", "0.0", "no", "n", "false", ""))
    reading.problem(table.rows[~yes & ~no], f"{name!r} must be 1 or 0, or yes or no.")
    return yes


def _meanings(texts: set[str], options: Options, reading: Reading) -> tuple[dict[str, str], str]:
    """The character that each text of a wide sheet stands for, or "!"; and the words for what a capture is."""
    plain = {text: CAPTURES.get(text.lower(), text and "!") for text in texts}
    captures = [text for text, meaning in plain.items() if meaning in ("1", "!")]
    if options.states is None:
        letters = capital_letters(captures, options.unknown) if all(len(text) == 1 for text in captures) else []
        return (plain | {text: text for text in captures}, "a state") if letters else (plain, "1")
    events = cell_key(options.states, options, reading)
    assert reading.key
    characters = {event: character for character, event in reading.key.letters.items()}
    return plain | {text: characters.get(events.get(cell_text(text), -1), "!") for text in captures}, listing(
        events, 21
    )


def read_wide(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(("date", "session", "days", "caught", "dead", "state"), "a wide sheet")
    names = headings.occasion_columns(table, options)
    if len(names) < 2:
        raise reading.fail("a wide sheet needs two or more columns headed by numbers or dates, or occasion=[...].")
    require_size(len(table.rows), len(names))
    headings.check_neighbours(table, names, options, reading)
    names = headings.in_order(names, table, options, reading)
    table.taken.update(names)
    read_ids(table, options, reading)
    columns = [table.take(name, by_position=True) for name in names]
    meaning, allowed = _meanings({text for column in columns for text in column}, options, reading)
    cells = np.array([[meaning[text] for text in column] for column in columns]).T
    if (cells == "").any() and not (cells == "0").any():
        reading.notes.append(f"{reading.source}: the sheet has no zeros, so blank cells are read as not caught.")
        cells[cells == ""] = "0"
    for mark, cause in (
        ("!", f"must be 0, {allowed} or . (not sampled)"),
        ("", "is blank. Write 0, or . if not sampled"),
    ):
        bad = cells == mark
        reading.problem(table.rows[bad.any(axis=1)], f"column {listing(np.array(names)[bad.any(axis=0)], 4)} {cause}.")
    reading.histories, reading.rows = ["".join(row) for row in cells.tolist()], table.rows
    read_animals(table, options, reading)
