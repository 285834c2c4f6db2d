"""Capture histories as a matrix of codes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdfit.data.limits import MAX_CELLS, MAX_OCCASIONS
from rdfit.support.arrays import Array, last_true
from rdfit.support.errors import DataError, listing

# Events: what can be observed of an animal on an occasion.
MISSED, CAUGHT, FOUND_DEAD = 0, 1, 2
# Not events, but reasons why there is none. They leave room below them for more events.
UNSAMPLED = 100  # nobody looked for live animals, so it is known only that this one was not found dead
REMOVED = 101  # after a loss on capture
CENSORED = 102  # the animal was not followed since the occasion before, so that interval does not count
SYMBOLS = "01."

Where = Callable[[Sequence[int]], str]


def require_size(n_rows: int, n_occasions: int) -> None:
    if n_occasions > MAX_OCCASIONS:
        raise DataError(f"There are {n_occasions:,} occasions; the limit is {MAX_OCCASIONS:,}. Pool some occasions.")
    if n_rows * n_occasions > MAX_CELLS:
        raise DataError(f"Rows times occasions is above the limit of {MAX_CELLS:,}. Merge equal rows with freq.")


def history_problems(texts: Sequence[str], where: Where) -> list[str]:
    """Everything that keeps `texts` from being histories of one study."""
    problems = []
    stray = [row for row, text in enumerate(texts) if text.strip(SYMBOLS) or not text]
    if stray:
        shown = listing((repr(texts[row][:40]) for row in stray), 3)
        problems.append(
            f"{where(stray)}: {shown} is not a capture history. A history holds only 0 (missed), 1 (caught) "
            "and . (not sampled); recode states and counts as 1."
        )
    lengths = np.fromiter(map(len, texts), int, len(texts))
    sound = np.ones(len(texts), bool)
    sound[stray] = False
    usual = np.bincount(lengths[sound]).argmax() if sound.any() else 0
    odd = np.flatnonzero(sound & (lengths != usual))
    if len(odd):
        problems.append(
            f"{where(odd.tolist())}: the history has {listing(np.unique(lengths[odd]))} occasions where most "
            f"have {usual}. Give every history one character for each occasion."
        )
    return problems


def to_codes(histories: Any, where: Where) -> Array:
    """Strings or a 0/1 matrix as `[row, occasion]` codes."""
    if isinstance(histories, str | bytes) or not hasattr(histories, "__len__"):
        raise DataError("histories must be a list of strings such as '0110', or a 0/1 matrix. Read files with read().")
    if not len(histories):
        raise DataError("There are no capture histories.")
    rows = histories.to_numpy() if hasattr(histories, "to_numpy") else histories
    if all(isinstance(row, str) for row in rows):
        return _from_strings([row.strip() for row in rows], where)
    return _from_matrix(rows, where)


def _from_strings(texts: list[str], where: Where) -> Array:
    require_size(len(texts), max(map(len, texts)))
    if problems := history_problems(texts, where):
        raise DataError("\n".join(problems))
    raw = np.frombuffer("".join(texts).encode("ascii"), np.uint8).reshape(len(texts), -1)
    return np.where(raw == ord("."), UNSAMPLED, raw - ord("0")).astype(np.int8)


def _from_matrix(rows: Any, where: Where) -> Array:
    try:
        matrix = rows if isinstance(rows, np.ndarray) and rows.dtype.kind in "biuf" else np.array(rows, float)
    except (TypeError, ValueError) as error:
        raise DataError("histories must be all strings, or a 0/1 matrix whose rows have one length.") from error
    if matrix.ndim != 2 or not matrix.size:
        raise DataError("A history given as a number has lost its leading zeros. Give strings, or a 0/1 matrix.")
    require_size(*matrix.shape)
    bad = np.flatnonzero(((matrix != 0) & (matrix != 1)).any(axis=1))
    if len(bad):
        raise DataError(
            f"{where(bad.tolist())}: a matrix of histories holds only 0 and 1. "
            "For occasions without sampling, give strings with '.'."
        )
    return matrix.astype(np.int8)


def to_strings(codes: Array) -> list[str]:
    letters = np.where(codes == UNSAMPLED, np.uint8(ord(".")), codes.astype(np.uint8) + np.uint8(ord("0")))
    return np.ascontiguousarray(letters).view(f"S{codes.shape[1]}").ravel().astype(str).tolist()


def loss_rates(codes: Array, freq: Array, group: Array, n_groups: int) -> Array:
    """`[group, occasion]`: the share of the catch that was not released."""
    removed = np.zeros((n_groups, codes.shape[1]))
    if not (lost := freq < 0).any():
        return removed
    np.add.at(removed, (group[lost], last_true(codes[lost] == CAUGHT)), -freq[lost])
    catch = np.column_stack([np.bincount(group, np.abs(freq) * (column == CAUGHT), n_groups) for column in codes.T])
    return removed / np.maximum(catch, 1e-300)
