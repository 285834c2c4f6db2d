"""Which columns of a wide sheet are occasions, and what their headings say about time."""

import re

import numpy as np

from rdfit.data.dates import YEARS, is_date, partial_date
from rdfit.data.readers import periods, roles
from rdfit.data.readers.cells import CAPTURES, SEEN, is_mark, shape
from rdfit.data.readers.questions import answer
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.state_cells import cell_text
from rdfit.data.readers.table import Table
from rdfit.data.readers.times import day_numbers, on_days, require_past, times_of, times_without_years
from rdfit.data.states import labelled_codes
from rdfit.support.arrays import Array, counts_up, run_lengths
from rdfit.support.errors import listing


def occasion_columns(table: Table) -> list[str]:
    """The columns headed by dates, else by numbers, else by one word with numbers; none if it is not a wide sheet."""
    if isinstance(table.reading.given.occasion, list | tuple):
        return [table.named(name, "occasion") for name in table.reading.given.occasion]
    if table.sessions:
        return list(table.sessions)
    monthly = [name for name, heading in table.headings.items() if partial_date(heading)]
    monthly = monthly if _span_months(monthly, table) and _holds_marks(table, monthly) else []
    families: dict[str, list[str]] = {}
    for name, heading in table.headings.items():
        form = "<date>" if is_date(heading) else "<month>" if name in monthly else shape(heading)
        if form in ("<date>", "<month>") or 1 <= form.count("#") <= 2:
            families.setdefault(form, []).append(name)
    bare = [form for form in families if not re.search(r"[^\W\d_]", form) or form in ("<date>", "<month>")]
    plain = [form for form in families if len(families[form]) > 1]
    chosen = bare or [form for form in plain if _holds_captures(table, families[form])]
    chosen = chosen or [form for form in plain if _holds_marks(table, families[form], not_numbers=True)]
    chosen = chosen or [form for form in plain if _holds_counts(table, families[form])]
    chosen = [form for form in chosen if len(families[form]) > 1] or chosen  # `check_neighbours` sees to the others
    if len(chosen) > 1:
        sets = " or ".join(listing(families[form], 3) for form in chosen)
        answers = [answer(f"for {families[form][0]} and so on", occasion=families[form]) for form in chosen]
        raise table.reading.ask(f"the occasions could be {sets}.", *answers)
    return families[chosen[0]] if chosen else []


def _span_months(names: list[str], table: Table) -> bool:
    """Whether these are all headed by part of a date, in more than one month."""
    found = [partial_date(table.headings[name]) for name in names]
    return all(found) and len({date.month for date in found if date}) > 1


def _holds_captures(table: Table, names: list[str]) -> bool:
    """Mostly 0 and 1, and not the dummy columns of one factor."""
    cells = np.array([[CAPTURES.get(t.lower(), t and "?") for t in table.columns[name][:2000]] for name in names])
    return bool((cells == "?").mean() < 0.2 and ((cells == "1").sum(axis=0) > 1).any())


def _holds_counts(table: Table, names: list[str]) -> bool:
    """Whole numbers with many zeros, in a table that has no times of its own."""
    cells = [text for name in names for text in table.columns[name][:2000]]
    are_counts = len(names) > 2 and all(text.isdecimal() for text in cells) and cells.count("0") > len(cells) / 10
    return are_counts and not any(roles.filled(table, role) for role in ("date", "occasion", "session", "calendar"))


def _holds_marks(table: Table, names: list[str], *, not_numbers: bool = False) -> bool:
    """Mostly the declared states, or single marks of which some say that an animal was caught or missed."""
    given, cells = table.reading.given, [cell_text(t).casefold() for n in names for t in table.columns[n][:2000] if t]
    if given.states is not None:
        codes = [code.casefold() for code in ("0", ".", str(given.unknown), *labelled_codes(given.states))]
        return bool(np.isin(cells, codes).sum() > 0.8 * len(cells))
    are_marks = sum(map(is_mark, cells)) > 0.8 * len(cells) and not {"0", *SEEN}.isdisjoint(cells)
    return are_marks and not (not_numbers and all(text.isdigit() for text in cells))


def check_neighbours(table: Table, names: list[str]) -> None:
    """A column of marks among the occasions whose heading is unlike theirs would otherwise pass for a covariate."""
    if table.reading.given.occasion is not None:
        return
    order, marks = list(table.columns), {text for name in names for text in table.columns[name]} | {"", "0", "1"}
    first, last = order.index(names[0]), order.index(names[-1])
    edges = {first - 1: (names[0], 1), last + 1: (names[-1], -1)}
    unlike = [
        name
        for position, name in enumerate(order)
        if name not in names
        and (first < position < last or (position in edges and _continues(name, *edges[position])))
        and marks.issuperset(table.columns[name])
    ]
    if unlike:
        raise table.reading.ask(
            f"the column {listing(map(repr, unlike))} lies among the occasions but is not headed like them. Correct "
            "its heading, if it is one.",
            answer("to take it as it stands", occasion=[name for name in order if name in (*names, *unlike)]),
            answer("if it is no occasion", occasion=names),
            rows=[table.header_row],
        )


def _continues(heading: str, neighbour: str, step: int) -> bool:
    """As `ringed 2015` does before `2016`. `step` is 1 if the neighbour comes after it, and otherwise -1."""
    if re.search(r"^[0-9]|^column\d", heading):
        return True
    ones, others = (re.findall(r"[0-9]{1,9}", text) for text in (heading, neighbour))
    return any(0 < (int(other) - int(one)) * step <= 2 for one in ones for other in others)


def in_order(names: list[str], table: Table) -> list[str]:
    """The occasions in order of time. What the headings say of periods and intervals goes into the reading."""
    reading, header = table.reading, [table.header_row]
    headings, sessions = [table.headings[name] for name in names], [table.sessions.get(name, "") for name in names]
    if all(map(is_date, headings)):
        days = day_numbers(headings, np.repeat(header, len(names)), reading)
        require_past(days, np.repeat(header, len(names)), names[days.argmax()], reading)
        order = _sorted(days, table)
        lengths = run_lengths(np.array(sessions)[order]) if all(sessions) and not reading.given.period else None
        periods.time_from_dates(on_days(days[order]), reading, lengths)
        return [names[position] for position in order]
    parts = [[float(part) for part in re.findall(r"[0-9]+", heading)] for heading in headings]
    are_pairs = {len(own) for own in parts} == {2}
    if all(sessions) or (are_pairs and counts_up(*np.transpose(parts)) and parts == sorted(parts)):
        _time_from_sessions(sessions if all(sessions) else [f"{period:.0f}" for period, _ in parts], reading)
        return names
    is_listed = reading.given.occasion is not None
    for twin in (name for name, own in table.headings.items() if is_listed and own in names and name not in names):
        reading.problem(*table.fault(twin))
    are_years = all(len(numbers) == 1 and numbers[0] in YEARS for numbers in parts)
    if is_listed and are_years and len(set(map(shape, headings))) > 1 and not _span_months(names, table):
        headings = [re.findall(r"[0-9]+", heading)[0] for heading in headings]  # as of `ringed 2015` beside `2016`
    times = times_of(headings, "", reading, in_order=True)
    if not times.unit and _span_months(names, table):
        times = times_without_years(headings, reading)
    if not is_listed and not times.unit and ((times.at > 20_000) & (times.at < 70_000)).all():
        raise reading.fail("a spreadsheet made the dates serial numbers. Format them as dates.", header)
    has_subsessions = are_pairs and not times.unit and len({own[0] for own in parts}) < len(parts)
    is_unclear = has_subsessions or np.isnan(times.at).any()
    if is_unclear and not is_listed and reading.given.secondary is None and reading.given.intervals is None:
        cause = f"the headings {listing(headings, 4)} do not show the occasions' order and spacing."
        raise reading.fail(f"{cause} Write full dates, or give secondary= or intervals= (--intervals).", header)
    if is_unclear or (is_listed and not (np.diff(times.at) > 0).all()) or _restarts(times.at, reading):
        return names
    order = _sorted(times.at, table)
    periods.time_from_labels(times.take(order), reading)
    return [names[position] for position in order]


def _sorted(when: Array, table: Table) -> Array:
    held, order = np.unique(when, return_index=True)
    if len(held) < len(when):
        raise table.reading.fail("two columns stand for the same occasion. Merge or renumber.", [table.header_row])
    if (np.diff(order) < 0).any():
        table.reading.note([table.header_row], "the occasions were not in order of time, and have been sorted.")
    return order


def _restarts(numbers: Array, reading: Reading) -> bool:
    """Whether the numbers count up from the same start several times, once for each primary period."""
    period, secondary = np.cumsum(numbers == numbers[0]), reading.given.secondary
    lengths = run_lengths(period)
    may_be_a_slip = min(lengths) == 1 and secondary is None
    if len(lengths) == 1 or may_be_a_slip or not counts_up(period, numbers, numbers[0]):
        return False
    if secondary is not None and list(np.ravel(secondary)) != lengths:
        raise reading.fail(f"the headings start again so as to give secondary={lengths}, not {secondary}.")
    _time_from_sessions(list(map(str, period)), reading)
    return True


def _time_from_sessions(sessions: list[str], reading: Reading) -> None:
    """From the session of each occasion, unless the user has laid them out otherwise."""
    given, lengths = reading.given, run_lengths(sessions)
    has_own_periods = given.secondary is not None and list(np.ravel(given.secondary)) != lengths
    if has_own_periods or (given.secondary is None and np.shape(given.intervals) == (len(sessions) - 1,)):
        return
    labels = [sessions[at - 1] for at in np.cumsum(lengths)]
    reading.say(f"the headings give {len(lengths)} primary periods, of {listing(lengths, 20)} occasions.")
    times = times_of(labels, "", reading, in_order=True)
    if (np.diff(times.at) > 0).all():
        periods.time_from_labels(times, reading, are_periods=True)
    elif (np.diff(times.at) < 0).all():
        raise reading.fail(f"the sessions {listing(labels, 4)} run backwards. Put the earliest first.")
    elif len(set(labels)) == len(labels):
        reading.timing["period_labels"] = labels
    reading.timing["secondary"] = lengths
