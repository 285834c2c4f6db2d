"""Tables with a row for each animal: a `ch` column (as in RMark), or a wide sheet with a column an occasion."""

import re

import numpy as np

from rdfit.data.histories import require_size
from rdfit.data.readers import dates, values
from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.table import HISTORY, ID, Table, key
from rdfit.support.errors import listing

CELLS = {"0": "0", "1": "1", ".": ".", "0.0": "0", "1.0": "1", "0,0": "0", "1,0": "1", "false": "0", "true": "1"}
MAYBE_COUNTS = ("n", "number", "num", "nb", "nanimals", "effectif", "frequence", "fréquence")


def read_ch(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(("date", "session", "occasion", "days"), "a table with a ch column")
    name = table.find(None, HISTORY, "ch")
    if name is None:
        raise reading.fail("there is no column named ch.")
    values.set_histories(table.take(name), table.rows, reading)
    _read_animals(table, options, reading)


def _read_animals(table: Table, options: Options, reading: Reading) -> None:
    suffixed = [key(name) for name in table.columns if re.search(r"(?i)[ _.]id$", name)]
    if (name := table.find(options.id, (*ID, *suffixed, ""), "id")) is not None:
        reading.ids = np.array([re.sub(r"^'(?=[=+\-@])", "", text) or None for text in table.columns[name]], object)
        if key(name) in ("id", "") or options.id or len(set(reading.ids)) > len(reading.ids) / 2:
            table.take(name)
            values.report_repeated_ids(reading)
        else:
            reading.ids = None  # such as a column "band" that holds the kind of band
    if options.freq is not False:
        told = options.freq if isinstance(options.freq, str) else None
        if (name := table.find(told, ("freq", "frequency", "count", "counts"), "freq")) is not None:
            reading.freq = values.counts(repr(name), table.take(name), table.rows, reading, table.separator)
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
    yes, no = (
        np.isin(texts, ("1", "1.0", "yes", "y", "true", "x")),
        np.isin(texts, ("0", "0.0", "no", "n", "false", "")),
    )
    reading.problem(table.rows[~yes & ~no], f"{name!r} must be 1 or 0, or yes or no.")
    return yes


def occasion_columns(table: Table, options: Options) -> list[str]:
    """The columns headed by dates, else by numbers, else by one word with numbers; none if it is not a wide sheet."""
    if isinstance(options.occasion, list | tuple):
        return [table.named(name, "occasion") for name in options.occasion]
    families: dict[str, list[str]] = {}
    for name in table.columns:
        shape = "<date>" if dates.is_date(name) else re.sub(r"[0-9]+", "#", name.casefold())
        if shape == "<date>" or 1 <= shape.count("#") <= 2:
            families.setdefault(shape, []).append(name)
    bare = [shape for shape in families if not re.search(r"[^\W\d_]", shape) or shape == "<date>"]
    plain = [shape for shape in families if shape not in bare and len(families[shape]) > 1]
    chosen = bare or [shape for shape in plain if _holds_captures(table, families[shape])]
    if len(chosen) > 1:
        sets = " or ".join(listing(families[shape], 3) for shape in chosen)
        raise table.reading.fail(f"the occasions could be {sets}. List them with occasion=[...].")
    return families[chosen[0]] if chosen else []


def _holds_captures(table: Table, names: list[str]) -> bool:
    """Mostly 0 and 1, and not the dummy columns of one factor."""
    cells = np.array([[CELLS.get(text.lower(), text and "?") for text in table.columns[name][:2000]] for name in names])
    return bool((cells == "?").mean() < 0.2 and ((cells == "1").sum(axis=0) > 1).any())


def read_wide(table: Table, options: Options, reading: Reading) -> None:
    options.refuse(("date", "session", "days"), "a wide sheet")
    names = occasion_columns(table, options)
    if len(names) < 2:
        raise reading.fail("a wide sheet needs two or more columns headed by numbers or dates, or occasion=[...].")
    require_size(len(table.rows), len(names))
    _check_neighbours(table, names, options, reading)
    names = _in_order(names, table, options, reading)
    cells = np.array([[CELLS.get(text.lower(), text and "?") for text in table.take(name)] for name in names]).T
    if (cells == "").any() and not (cells == "0").any():
        reading.notes.append(f"{reading.source}: the sheet has no zeros, so blank cells are read as not caught.")
        cells[cells == ""] = "0"
    for mark, cause in (("?", "must be 0, 1 or . (not sampled)"), ("", "is blank. Write 0, or . if not sampled")):
        bad = cells == mark
        reading.problem(table.rows[bad.any(axis=1)], f"column {listing(np.array(names)[bad.any(axis=0)], 4)} {cause}.")
    reading.histories, reading.rows = ["".join(row) for row in cells.tolist()], table.rows
    _read_animals(table, options, reading)
    if reading.ids is not None:
        sums = [str(name).casefold() in ("total", "totals", "sum") for name in reading.ids]
        reading.problem(table.rows[sums], "this is a row of totals, not an animal. Delete it.")


def _check_neighbours(table: Table, names: list[str], options: Options, reading: Reading) -> None:
    """A 0/1 column among the occasions whose heading is mistyped would otherwise pass for a covariate."""
    if options.occasion is not None:
        return
    order = list(table.columns)
    first, last = order.index(names[0]), order.index(names[-1])
    for position, name in enumerate(order):
        near = first < position < last or (position in (first - 1, last + 1) and re.search(r"^[0-9]|^column\d", name))
        if near and name not in names and all(text.lower() in CELLS or not text for text in table.columns[name]):
            reading.problem(
                [table.header_row],
                f"the 0/1 column {name!r} lies among the occasions but is not headed like them. "
                "Correct its heading, or list the occasions with occasion=[...].",
            )


def _in_order(names: list[str], table: Table, options: Options, reading: Reading) -> list[str]:
    if options.occasion is not None and not all(map(dates.is_date, names)):
        return names
    dated = all(map(dates.is_date, names))
    if dated:
        when = dates.day_numbers(names, np.full(len(names), table.header_row), options.dayfirst, reading)[:, None]
        if not when.all():
            return names
    else:
        when = np.array([[float(part) for part in re.findall(r"[0-9]+", name)] for name in names])
        if when.shape[1] == 1 and ((when > 20_000) & (when < 70_000)).all():
            reading.problem([table.header_row], "a spreadsheet made the dates serial numbers. Format them as dates.")
    order = np.lexsort(when.T[::-1])
    if len(np.unique(when, axis=0)) < len(names):
        reading.problem([table.header_row], "two columns stand for the same occasion. Merge them, or number them.")
        return names
    if (np.diff(order) < 0).any():
        if when.shape[1] == 2:
            reading.problem(
                [table.header_row], "the occasions' order is unclear. Head them with full dates or 1, 2, ..."
            )
        reading.note([table.header_row], "the occasions were not in order of time, and have been sorted.")
    when = when[order]
    if dated:
        dates.time_from_days(when[:, 0], options, reading)
    elif options.secondary is None and options.intervals is None:
        _time_from_headings(when, options, reading)
    return [names[position] for position in order]


def _time_from_headings(when: np.ndarray, options: Options, reading: Reading) -> None:
    periods, lengths = np.unique(when[:, 0], return_counts=True)
    if when.shape[1] == 1:
        dates.time_from_numbers(periods, options, reading)
    elif when[:, 1].tolist() == [night + 1 for length in lengths for night in range(length)]:
        dates.time_from_numbers(periods, options, reading)
        reading.timing["secondary"] = lengths.tolist()
        reading.notes.append(
            f"{reading.source}: the headings are read as period and occasion; if not, give secondary=."
        )
    else:
        reading.notes.append(f"{reading.source}: the occasions are taken as equally spaced; if not, give intervals=.")
