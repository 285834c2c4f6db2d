"""A header of two rows, in which each session's label stands over the headings of its nights."""

import re
from collections.abc import Sequence
from itertools import groupby

from rdfit.data.readers.cells import CAPTURES, Merged


def shape(heading: str) -> str:
    """Equal for headings that differ only in their numbers."""
    return re.sub(r"[0-9]+", "#", heading.casefold())


def run_lengths(labels: Sequence[object]) -> list[int]:
    return [len(list(run)) for _, run in groupby(labels)]


def sessions_over(rows: list[list[str]]) -> tuple[list[str], list[str]] | None:
    """If the first two of `rows` are such a header: each column's heading, and its session or ""."""
    width = max(map(len, rows))
    if len(rows) < 3:
        return None
    upper, lower, *body = (cells + [""] * (width - len(cells)) for cells in rows)
    nights = [
        j
        for j, heading in enumerate(lower)
        if re.search("[0-9]", heading) and sum(row[j].lower() not in (*CAPTURES, "") for row in body) <= len(body) / 5
    ]
    if sum(lower[j].lower() not in CAPTURES for j in nights) < 2 or not upper[nights[0]]:
        return None
    sessions, label = [""] * width, ""
    for j in nights:
        sessions[j] = label = upper[j] or label
    labels = [label for label, _ in groupby(sessions[j] for j in nights)]
    merged = any(isinstance(upper[j], Merged) for j in nights)
    restarts = len({lower[j] for j in nights}) < len(nights)
    numbered = len(set(map(shape, labels))) == 1
    if not 1 < len(labels) < len(nights) or not (merged or restarts or numbered):
        return None
    return [own or over for own, over in zip(lower, upper, strict=True)], sessions
