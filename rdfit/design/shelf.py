"""Parts of a design that the models of one data set share, as each formula of a rate recurs in many of them."""

from collections.abc import Callable, Hashable
from dataclasses import fields
from typing import TypeVar

from rdfit.data.contents import contents
from rdfit.design.columns import Catalogue

MOST_PARTS = 256
MOST_CELLS = 500  # of a rate. Larger designs take much memory, and their time goes elsewhere

Part = TypeVar("Part")


class Shelf:
    """A part is kept with the data, under everything about the rest of the model that could change it."""

    def __init__(self, catalogue: Catalogue) -> None:
        layout = catalogue.layout
        n_levels = int(catalogue.key([name for name in catalogue.individual if name not in catalogue.continuous]).max())
        n_cells = (n_levels + 1) * catalogue.timeline.held.size * max(slot.width for slot in layout.slots)
        is_small = n_cells * (catalogue.timeline.n_periods if catalogue.uses_life else 1) <= MOST_CELLS
        is_shared = is_small and not catalogue.continuous  # the other formulas then choose the sample of animals
        self._parts: dict[Hashable, object] = contents(catalogue.data).memo("designs", dict) if is_shared else {}
        settings = (getattr(layout, own.name) for own in fields(layout) if own.name not in ("slots", "refused"))
        columns = tuple(catalogue.individual), frozenset(catalogue.discrete), catalogue.uses_life, layout.has_tenure
        self._context = (*settings, *columns)

    def kept(self, kind: str, key: Hashable, make: Callable[[], Part]) -> Part:
        part = self._parts.get((kind, key, self._context))
        if part is None:
            part = make()
            if len(self._parts) < MOST_PARTS:
                self._parts[kind, key, self._context] = part
        return part  # type: ignore[return-value]
