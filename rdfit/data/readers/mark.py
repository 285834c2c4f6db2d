"""Files without column names: MARK's `.inp`, CloseTest's bare histories, and `history group count` lines."""

import re

import numpy as np

from rdfit.data.readers import values
from rdfit.data.readers.count_labels import HOW, label_counts, labels_counts
from rdfit.data.readers.numbers import numbers, readings
from rdfit.data.readers.options import BY_COLUMN, Options, Reading, as_list
from rdfit.data.readers.text import without_comments
from rdfit.data.states import labelled_codes

Record = tuple[int, list[str]]
LABEL = re.compile(r"glabel\s*\(\s*(\d{1,4})\s*\)\s*=([^;\n]*);?", re.I)


def looks_like_mark(text: str, suffix: str, options: Options) -> bool:
    """Going by content: most lines begin with a history, and no line of column names comes first."""
    head = re.sub(r"/\*.*?(\*/|\Z)", " ", text[:200_000], flags=re.DOTALL)
    if LABEL.match(head.lstrip()):
        return True
    lines = [line.split() for line in head.split("\n") if line.strip(" \t;,")][:100]
    if not lines:
        return "/*" in text
    firsts = [line[0].rstrip(";") for line in lines]
    symbols = _symbols(firsts, options)
    history = [len(first) > 1 and not first.strip(symbols) for first in firsts]
    ended = sum(line[-1].endswith(";") and ";" not in " ".join(line).rstrip("; ") for line in lines) > len(lines) / 2
    if history[0] or re.fullmatch(r"[0-9.]{2,}", firsts[0]):
        return history[0] or ended or suffix == ".inp"
    return bool(ended and np.mean(history) > 0.5 and not lines[0][-1].endswith(";"))


def _symbols(words: list[str], options: Options) -> str:
    """Capital letters count as states only in words of one length that have zeros too: a heading has none."""
    if options.states is not None:
        return (
            "01."
            + "".join(code for code in labelled_codes(options.states) if len(code) == 1)
            + str(options.unknown or "")
        )
    alike = [word for word in words if len(word) == len(words[0])]
    return (
        values.symbols_of(alike, options) if len(alike) > len(words) / 2 and "0" in "".join(alike) else options.symbols
    )


def read_mark(text: str, suffix: str, options: Options, reading: Reading) -> None:
    options.refuse(BY_COLUMN, "a MARK file")
    text, comments = without_comments(text, reading)
    text, group_labels = without_labels(text)
    records = _records(text, options)
    if not records:
        raise reading.fail("there are no capture histories outside the comments.")
    rows, widths = np.array([row for row, _ in records]), np.array([len(tokens) for _, tokens in records])
    usual = int(np.bincount(widths).argmax())
    values.set_histories([tokens[0] for _, tokens in records], rows, options, reading)
    reading.problem(
        rows[widths != usual],
        f"most records have {usual - 1} number(s) after the history, and this one does not. "
        "Look for a missing count, covariate or semicolon.",
    )
    if len(reading.histories[0]) == 1 and not reading.problems:
        raise reading.fail("this looks like a sheet with one column an occasion. Add a first row that numbers them.")
    if reading.problems:
        if usual > 1:
            values.counts("the count", [t[1] for _, t in records if len(t) == usual], rows[widths == usual], reading)
        reading.check()
    if all(row in comments for row in rows):
        reading.ids = np.array([comments[row] for row in rows], object)
    columns = [[tokens[j] for _, tokens in records] for j in range(1, usual)]
    unlabelled = not options.covariates and not labels_counts(options.groups) and not group_labels
    plain = unlabelled and ";" not in text and suffix != ".inp" and options.layout is None
    if options.layout == "rdsurviv" or (plain and _is_group_count(reading.histories, columns)):
        _read_group_count(columns, options, reading)
    else:
        _read_columns(columns, group_labels, options, reading)


def without_labels(text: str) -> tuple[str, dict[int, str]]:
    """The text with its `glabel` statements blanked out, and their labels by number."""
    labels = {int(number): label.strip().strip("'\"") for number, label in LABEL.findall(text)}
    return LABEL.sub(lambda match: "\n" * match[0].count("\n"), text), labels


def _records(text: str, options: Options) -> list[Record]:
    """A record ends at a semicolon or, where that was forgotten, before a line that begins with a history."""
    pieces: list[list[Record]] = [[]]
    for row, line in enumerate(text.split("\n"), 1):
        for position, part in enumerate(line.split(";")):
            if position and pieces[-1]:
                pieces.append([])
            if tokens := part.split():
                pieces[-1].append((row, tokens))
    pieces = [piece for piece in pieces if piece]
    if not pieces:
        return []
    length = len(pieces[0][0][1][0])
    even = len(pieces) > 2 and len({sum(len(tokens) for _, tokens in piece) for piece in pieces}) == 1
    by_line, symbols = ";" not in text, _symbols([piece[0][1][0] for piece in pieces], options)
    records: list[Record] = []
    for piece in pieces:
        for position, (row, tokens) in enumerate(piece):
            begins = len(tokens[0]) == length and not tokens[0].strip(symbols) and (length > 3 or not even)
            if not position or begins or by_line:
                records.append((row, tokens))
            else:
                records[-1][1].extend(tokens)
    return records


def _is_group_count(histories: list[str], columns: list[list[str]]) -> bool:
    """Groups are labels or run 1, 2, ..., and each history comes once in a group, as it does in a table of counts."""
    if len(columns) != 2 or not all(re.fullmatch(r"-?[0-9]+", count) for count in columns[1]):
        return False
    groups = set(columns[0])
    if not any(readings(group) for group in groups):
        return True
    keys = {(history, group, count[0] == "-") for history, group, count in zip(histories, *columns, strict=True)}
    return groups == {str(j + 1) for j in range(len(groups))} and len(keys) == len(histories)


def _read_group_count(columns: list[list[str]], options: Options, reading: Reading) -> None:
    if labels_counts(options.groups) or options.covariates:
        raise reading.fail("lines of history, group and count take no labels for groups, and no covariates.")
    if len(columns) != 2:
        raise reading.fail("each line must hold a history, a group and a count.")
    reading.freq = values.counts("the count", columns[1], reading.rows, reading)
    reading.notes.append(f"{reading.source}: read as lines of history, group and count. If not, pass layout='inp'.")
    if len(set(columns[0])) > 1:
        reading.covariates["group"] = values.covariate(
            "group", columns[0], reading.rows, reading, None, options.match_case
        )
        reading.groups = ["group"]


def _read_columns(columns: list[list[str]], group_labels: dict[int, str], options: Options, reading: Reading) -> None:
    names = as_list(options.covariates)
    if not columns and not names and not labels_counts(options.groups):
        return
    n_counts = len(columns) - len(names)
    if n_counts > 1 and not labels_counts(options.groups) and not group_labels:
        _require_one_count_each(columns[:n_counts], len(columns), reading)
    factors = label_counts(options.groups, group_labels, len(columns), names, reading)
    counts = np.column_stack(
        [values.counts("the count", column, reading.rows, reading) for column in columns[:n_counts]]
    )
    reading.note(reading.rows[~counts.any(axis=1)], "every count is 0, so the history stands for no animal.")
    record, group = np.nonzero(counts)
    if not len(record):
        raise reading.fail("every count is 0.")
    reading.covariates |= {name: labels[group] for name, labels in factors.items()}
    for name, column in zip(names, columns[n_counts:], strict=True):
        reading.covariates[name] = values.covariate(name, column, reading.rows, reading, None, options.match_case)[
            record
        ]
    reading.histories, reading.rows = [reading.histories[row] for row in record], reading.rows[record]
    reading.ids = None if reading.ids is None else reading.ids[record]
    reading.freq, reading.groups = counts[record, group], list(factors)


def _require_one_count_each(columns: list[list[str]], n_columns: int, reading: Reading) -> None:
    """Unnamed columns are taken for groups only when each animal is counted in exactly one."""
    matrix = np.column_stack([numbers(column)[0] for column in columns])
    if not ((matrix % 1 == 0).all() and ((matrix != 0).sum(axis=1) == 1).all() and matrix.any(axis=0).all()):
        raise reading.fail(
            f"each history is followed by {n_columns} numbers, and the file does not say which are counts. {HOW}"
        )
    reading.notes.append(f"{reading.source}: {len(columns)} count columns, read as groups 1 to {len(columns)}. {HOW}")
