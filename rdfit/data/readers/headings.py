"""Which columns of a wide sheet are occasions, and what their headings say about time."""

import re

import numpy as np

from rdfit.data.readers import dates, periods
from rdfit.data.readers.cells import CAPTURES
from rdfit.data.readers.months import partial_date, time_from_partial_dates
from rdfit.data.readers.options import Options, Reading
from rdfit.data.readers.sessions import run_lengths, shape
from rdfit.data.readers.state_cells import cell_text
from rdfit.data.readers.table import Table
from rdfit.data.states import capital_letters, labelled_codes
from rdfit.support.errors import listing


def occasion_columns(table: Table, options: Options) -> list[str]:
    """The columns headed by dates, else by numbers, else by one word with numbers; none if it is not a wide sheet."""
    if isinstance(options.occasion, list | tuple):
        return [table.named(name, "occasion") for name in options.occasion]
    if table.sessions:
        return list(table.sessions)
    monthly = [name for name, heading in table.headings.items() if partial_date(heading)]
    monthly = monthly if _span_months(monthly, table) and _unknown_share(table, monthly) < 0.2 else []
    families: dict[str, list[str]] = {}
    for name, heading in table.headings.items():
        form = "<date>" if dates.is_date(heading) else "<month>" if name in monthly else shape(heading)
        if form in ("<date>", "<month>") or 1 <= form.count("#") <= 2:
            families.setdefault(form, []).append(name)
    bare = [form for form in families if not re.search(r"[^\W\d_]", form) or form in ("<date>", "<month>")]
    plain = [form for form in families if form not in bare and len(families[form]) > 1]
    chosen = bare or [form for form in plain if _holds_captures(table, families[form])]
    chosen = chosen or [form for form in plain if _holds_states(table, families[form], options)]
    if len(chosen) > 1:
        sets = " or ".join(listing(families[form], 3) for form in chosen)
        raise table.reading.fail(f"the occasions could be {sets}. List them with occasion=[...].")
    return families[chosen[0]] if chosen else []


def _span_months(names: list[str], table: Table) -> bool:
    """Whether these are all headed by part of a date, in more than one month."""
    found = [partial_date(table.headings[name]) for name in names]
    return all(found) and len({date.month for date in found if date}) > 1


def _first_cells(table: Table, names: list[str]) -> np.ndarray:
    return np.array([[CAPTURES.get(t.lower(), t and "?") for t in table.columns[name][:2000]] for name in names])


def _unknown_share(table: Table, names: list[str]) -> float:
    return float((_first_cells(table, names) == "?").mean())


def _holds_captures(table: Table, names: list[str]) -> bool:
    """Mostly 0 and 1, and not the dummy columns of one factor."""
    return _unknown_share(table, names) < 0.2 and bool(((_first_cells(table, names) == "1").sum(axis=0) > 1).any())


def _holds_states(table: Table, names: list[str], options: Options) -> bool:
    """Mostly the declared states; or capital letters among zeros."""
    cells = [cell_text(text) for name in names for text in table.columns[name][:2000] if text]
    if options.states is None:
        return "0" in cells and all(len(text) == 1 for text in cells) and bool(capital_letters(cells, options.unknown))
    return bool(
        np.isin(cells, ["0", ".", str(options.unknown), *labelled_codes(options.states)]).sum() > 0.8 * len(cells)
    )


def check_neighbours(table: Table, names: list[str], options: Options, reading: Reading) -> None:
    """A 0/1 column among the occasions whose heading is mistyped would otherwise pass for a covariate."""
    if options.occasion is not None:
        return
    order = list(table.columns)
    first, last = order.index(names[0]), order.index(names[-1])
    for position, name in enumerate(order):
        near = first < position < last or (position in (first - 1, last + 1) and re.search(r"^[0-9]|^column\d", name))
        if near and name not in names and all(text.lower() in CAPTURES or not text for text in table.columns[name]):
            reading.problem(
                [table.header_row],
                f"the 0/1 column {name!r} lies among the occasions but is not headed like them. "
                "Correct its heading, or list the occasions with occasion=[...].",
            )


def in_order(names: list[str], table: Table, options: Options, reading: Reading) -> list[str]:
    """The occasions in order of time. What the headings say of periods and intervals goes into `reading`."""
    headings, header = [table.headings[name] for name in names], [table.header_row]
    dated, sessions = all(map(dates.is_date, headings)), [table.sessions.get(name, "") for name in names]
    if all(sessions) and not dated:
        _time_from_sessions(sessions, options, reading)
        return names
    if _span_months(names, table):
        return [names[position] for position in time_from_partial_dates(headings, table.header_row, options, reading)]
    if options.occasion is not None and not dated:
        twins = [heading for name, heading in table.headings.items() if heading in names and name not in names]
        reading.problems += [table.fault(name) for name in dict.fromkeys(twins)]
        return names
    if dated:
        when = dates.day_numbers(headings, np.repeat(header, len(names)), options.dayfirst, reading)[:, None]
        if not when.all():
            return names
    else:
        when = np.array([[float(part) for part in re.findall(r"[0-9]+", heading)] for heading in headings])
        if when.shape[1] == 1 and ((when > 20_000) & (when < 70_000)).all():
            reading.problem(header, "a spreadsheet made the dates serial numbers. Format them as dates.")
        if when.shape[1] == 1 and _restarts(when[:, 0], options, reading):
            return names
    order = np.lexsort(when.T[::-1])
    if len(np.unique(when, axis=0)) < len(names):
        reading.problem(header, "two columns stand for the same occasion. Merge them, or number them.")
        return names
    if (np.diff(order) < 0).any():
        if when.shape[1] == 2:
            reading.problem(header, "the occasions' order is unclear. Head them with full dates or 1, 2, ...")
        reading.note(header, "the occasions were not in order of time, and have been sorted.")
    if dated:
        secondary = run_lengths([sessions[position] for position in order]) if all(sessions) else None
        periods.time_from_days(when[order, 0], options, reading, None if options.period else secondary)
    elif options.secondary is None and options.intervals is None:
        _time_from_headings(when[order], options, reading)
    return [names[position] for position in order]


def _restarts(numbers: np.ndarray, options: Options, reading: Reading) -> bool:
    """Whether the numbers count up from the same start several times, once for each primary period."""
    lengths = run_lengths(np.cumsum(numbers == numbers[0]).tolist())
    counted = np.concatenate([numbers[0] + np.arange(length) for length in lengths])
    if len(lengths) == 1 or (numbers != counted).any():
        return False
    if options.secondary is not None:
        if list(np.ravel(options.secondary)) != lengths:
            raise reading.fail(f"the headings start again so as to give secondary={lengths}, not {options.secondary}.")
        return True
    if min(lengths) == 1:
        return False  # as likely a slip
    reading.timing["secondary"] = lengths
    reading.notes.append(
        f"{reading.source}: the occasion numbers start again, so there are {len(lengths)} primary periods, with "
        f"{listing(lengths, 20)} occasions."
    )
    return True


def _time_from_sessions(sessions: list[str], options: Options, reading: Reading) -> None:
    lengths = run_lengths(sessions)
    if options.secondary is not None and list(np.ravel(options.secondary)) != lengths:
        return
    labels = [sessions[at - 1] for at in np.cumsum(lengths)]
    numbers = np.array([float(part) for label in labels for part in re.findall(r"[0-9]+", label)])
    reading.notes.append(
        f"{reading.source}: {listing(labels, 4)} stand over the headings, and are read as primary periods with "
        f"{listing(lengths, 20)} occasions."
    )
    if len(set(map(shape, labels))) == 1 and len(numbers) == len(labels) and (np.diff(numbers) > 0).all():
        periods.time_from_numbers(numbers, options, reading)
    else:
        reading.timing |= {"period_labels": labels} if len(set(labels)) == len(labels) else {}
        if options.intervals is None:
            reading.notes.append(f"{reading.source}: the periods are taken as equally spaced; if not, give intervals=.")
    reading.timing["secondary"] = lengths


def _time_from_headings(when: np.ndarray, options: Options, reading: Reading) -> None:
    numbers, lengths = np.unique(when[:, 0], return_counts=True)
    if when.shape[1] == 1:
        periods.time_from_numbers(numbers, options, reading)
    elif when[:, 1].tolist() == [night + 1 for length in lengths for night in range(length)]:
        periods.time_from_numbers(numbers, options, reading)
        reading.timing["secondary"] = lengths.tolist()
        reading.notes.append(
            f"{reading.source}: the headings are read as period and occasion; if not, give secondary=."
        )
    else:
        reading.notes.append(f"{reading.source}: the occasions are taken as equally spaced; if not, give intervals=.")
