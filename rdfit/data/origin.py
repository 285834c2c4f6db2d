"""Where the rows of a data set came from, for messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.account import Entry, row_names
from rdfit.data.sites import Sites
from rdfit.support.arrays import Array
from rdfit.support.errors import listing

FRAME = "The DataFrame"  # what messages call a table that was not read from a file


class Nights(NamedTuple):
    """The days of the occasions as they were read."""

    secondary: tuple[int, ...]
    sites: Sites | None
    site_days: Array | None  # [site, occasion]
    days: Sequence[Any]  # of each occasion, where the sites share them
    closed: Sequence[tuple[tuple[Any, ...], str]]  # the site's labels and the date of each night that a log calls so


@dataclass(frozen=True)
class Origin:
    source: str = ""
    rows: Array | None = None
    ids: Array | None = None
    notes: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)  # why a column may not enter a model
    account: tuple[Entry, ...] = ()
    nights: Nights | None = None
    asides: frozenset[str] = frozenset()  # the notes that change no count

    def where(self, positions: Sequence[int]) -> str:
        rows = np.asarray(positions) + 1 if self.rows is None else self.rows[positions]
        names = row_names(self.source, rows)
        if self.ids is not None:
            names = [f"{name} ({mark})" for name, mark in zip(names, self.ids[positions], strict=True)]
        return f"{self.source + ', ' if self.source else ''}row{'s' * (len(rows) > 1)} {listing(names)}"
