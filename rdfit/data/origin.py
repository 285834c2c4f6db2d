"""Where the rows of a data set came from, for messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rdfit.support.arrays import Array
from rdfit.support.errors import listing

FRAME = "The DataFrame"  # what messages call a table that was not read from a file


@dataclass(frozen=True)
class Origin:
    source: str = ""
    rows: Array | None = None
    ids: Array | None = None
    notes: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)  # why a column may not enter a model

    def where(self, positions: Sequence[int]) -> str:
        rows = np.asarray(positions) + 1 if self.rows is None else self.rows[positions]
        names = rows if self.ids is None else [f"{r} ({i})" for r, i in zip(rows, self.ids[positions], strict=True)]
        return f"{self.source + ', ' if self.source else ''}row{'s' * (len(rows) > 1)} {listing(names)}"
