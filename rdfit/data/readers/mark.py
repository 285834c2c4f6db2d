"""Files without column names: MARK's `.inp`, CloseTest's bare histories, and `history group count` lines."""

import re

import numpy as np

from rdfit.data.fates import CAPTURES, LIVE_DEAD, RESIGHT
from rdfit.data.readers import values
from rdfit.data.readers.count_labels import HOW, label_counts
from rdfit.data.readers.numbers import numbers, readings
from rdfit.data.readers.options import OF_TABLES, as_list
from rdfit.data.readers.reading import Reading
from rdfit.data.readers.statements import Record, mark_body, pieces, records_in
from rdfit.data.states import labelled_codes


def looks_like_mark(text: str, suffix: str, reading: Reading) -> bool:
    """Going by content: most lines begin with a history, and no line of column names comes first."""
    lines = [line.split() for line in records_in(text).split("\n") if line.strip(" \t;,")][:100]
    if not lines or re.search(r"(?i)glabel\s*\(\s*1\s*\)\s*=|proc\s+chmatrix\s|/\* rdfit:", text[:20_000]):
        return bool(lines) or "/*" in text
    firsts = [line[0].rstrip(";") for line in lines]
    symbols = _symbols(firsts, reading)
    history = [len(first) > 1 and not first.strip(symbols) for first in firsts]
    ended = sum(line[-1].endswith(";") and ";" not in " ".join(line).rstrip("; ") for line in lines) > len(lines) / 2
    if history[0] or re.fullmatch(r"[0-9.]{2,}", firsts[0]):
        return history[0] or ended or suffix == ".inp"
    return bool(ended and np.mean(history) > 0.5 and not lines[0][-1].endswith(";"))


def _symbols(words: list[str], reading: Reading) -> str:
    """Capital letters count as states only in words of one length that have zeros too: a heading has none."""
    if reading.given.states is not None:
        return "".join(["01.", *labelled_codes(reading.given.states), str(reading.given.unknown or "")])
    alike = [word for word in words if len(word) == len(words[0])]
    return values.symbols_of(alike if len(alike) > len(words) / 2 and "0" in "".join(alike) else [], reading)


def read_mark(text: str, suffix: str, reading: Reading) -> None:
    reading.refuse(OF_TABLES, "a MARK file")
    text, group_labels, n_occasions = mark_body(text, reading)
    records = _records(text, reading)
    rows, widths = np.array([row for row, _ in records]), np.array([len(tokens) for _, tokens in records])
    usual = int(np.bincount(widths).argmax())
    values.set_histories([tokens[0] for _, tokens in records], rows, reading)
    cause = f"most records have {usual - 1} number(s) after the history, and this one does not."
    reading.require(rows[widths != usual], f"{cause} Look for a missing count, covariate or semicolon.")
    if len(reading.histories[0]) == 1:
        raise reading.fail("this looks like a sheet with one column an occasion. Add a first row that numbers them.")
    paired = RESIGHT if reading.given.coding == RESIGHT else LIVE_DEAD
    reading.coding = {n_occasions: CAPTURES, 2 * n_occasions: paired}.get(len(reading.histories[0]))
    columns = [[tokens[j] for _, tokens in records] for j in range(1, usual)]
    is_labelled = bool(reading.given.covariates or reading.count_labels or group_labels)
    is_plain = not is_labelled and ";" not in text and suffix != ".inp" and reading.given.layout is None
    if reading.given.layout == "rdsurviv" or (is_plain and _is_group_count(reading.histories, columns)):
        if is_labelled or len(columns) != 2:
            raise reading.fail("each line must hold a history, a group and a count, which take no labels.")
        reading.freq = values.counts("the count", columns[1], rows, reading)
        reading.say("read as lines of history, group and count. If not, pass layout='inp'.")
        reading.groups = ["group"] * (len(set(columns[0])) > 1)
        reading.covariates = values.covariates(reading.groups, columns, rows, reading)
    elif columns or is_labelled:
        _read_columns(columns, group_labels, reading)


def _records(text: str, reading: Reading) -> list[Record]:
    """A record ends at a semicolon or, where that was forgotten, before a line that begins with a history."""
    if not (found := pieces(text)):
        raise reading.fail("there are no capture histories outside the comments.")
    firsts = [piece[0][1][0] for piece in found]
    length, symbols = len(firsts[0]), _symbols(firsts, reading)
    are_even = len(found) > 2 and len({sum(len(tokens) for _, tokens in piece) for piece in found}) == 1
    may_run_on = not reading.stated and (length > 3 or not are_even)  # rdfit forgets no semicolon
    by_line = ";" not in text
    records: list[Record] = []
    for piece in found:
        for position, (row, tokens) in enumerate(piece):
            if not position or by_line or (may_run_on and len(tokens[0]) == length and not tokens[0].strip(symbols)):
                records.append((row, []))
            records[-1][1].extend(tokens)
    return records


def _is_group_count(histories: list[str], columns: list[list[str]]) -> bool:
    """Groups are labels or run 1, 2, ..., and each history comes once in a group, as it does in a table of counts.

    A table that lacks most of the possible histories has some that are rare, unlike a count of 1 beside a length.
    """
    if len(columns) != 2 or not all(re.fullmatch(r"-?[0-9]+", count) for count in columns[1]):
        return False
    groups = set(columns[0])
    keys = {(history, group, count[0] == "-") for history, group, count in zip(histories, *columns, strict=True)}
    suits_counts = min(map(float, columns[1])) < 5 or 2 * len(histories) >= 2 ** len(histories[0])
    are_numbered = groups == {str(j + 1) for j in range(len(groups))}
    return not any(map(readings, groups)) or (are_numbered and len(keys) == len(histories) and suits_counts)


def _read_columns(columns: list[list[str]], group_labels: list[str], reading: Reading) -> None:
    """Unnamed columns are taken for groups only when each animal is counted in exactly one."""
    names, rows = as_list(reading.given.covariates), reading.rows
    n_counts = len(columns) - len(names)
    if n_counts > 1 and not reading.count_labels and not group_labels:
        matrix = np.column_stack([numbers(column).values for column in columns[:n_counts]])
        if not ((matrix % 1 == 0).all() and ((matrix != 0).sum(axis=1) == 1).all() and matrix.any(axis=0).all()):
            raise reading.fail(f"of the {len(columns)} numbers after a history, it is unclear which are counts. {HOW}")
    factors = label_counts(group_labels, len(columns), names, reading)
    counts = np.column_stack([values.counts("the count", column, rows, reading) for column in columns[:n_counts]])
    record, group = np.nonzero((counts != 0) | (counts == 0).all(axis=1, keepdims=True))
    measured = values.covariates(names, columns[n_counts:], rows, reading)
    reading.covariates = {name: labels[group] for name, labels in factors.items()}
    reading.covariates |= {name: column[record] for name, column in measured.items()}
    reading.histories = [reading.histories[row] for row in record]
    reading.rows, reading.freq, reading.groups = rows[record], counts[record, group], list(factors)
