"""Shares that add up to 1: of the classes, of a state's destinations, or of the states at first capture."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from rdfit.declare.links import class_shares, multinomial
from rdfit.design.cells import Cells, labelled_cells
from rdfit.design.design import Design
from rdfit.design.layout import Slot
from rdfit.fitting.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered


def _sets(cells: Cells, over: Collection[str], size: int) -> Array:
    """`[set, member]`: the rows that differ only in the columns `over`."""
    others = [name for name in cells.labels if name not in over]
    member = numbered(cells.labels, others)
    return np.argsort(member, kind="stable").reshape(-1, size)


def of_classes(name: str, cells: Cells, classes: int) -> Quantity:
    """For three or more classes, whose predictors are log odds against the last."""
    rows = _sets(cells, ["mixture"], classes - 1)
    labels = cells.labels.iloc[np.repeat(rows[:, 0], classes)].reset_index(drop=True)
    labels["mixture"] = np.tile(np.arange(classes) + 1, len(rows))

    def function(theta: Array, _: Array) -> Array:
        return class_shares(cells.eta(theta)[:, rows], "logit", axis=2)

    return Quantity(name, labels, "logit", function=function)


def _sets_of_slot(cells: Cells, slot: Slot) -> Array:
    """A further column follows from the others, and may differ within a set."""
    over, levels = slot.by[-1]
    return _sets(cells, [over, *dict(slot.columns)], len(levels))


def of_states(design: Design, slot: Slot, extra: Sequence[str], newdata: Any) -> Quantity:
    """A row for every state or move, the reference included."""
    over = slot.by[-1][0]
    for column in (over, *dict(slot.columns)):
        if newdata is not None and column in newdata:
            raise ModelError(
                f"The shares of {slot.name} add up over {over!r}, so newdata cannot set {column!r}. Pick from the rows."
            )
    cells = labelled_cells(design, slot, [*dict(slot.by), *extra], newdata)
    shares = from_predictors(cells, slot)
    return Quantity(slot.name, cells.labels, "logit", function=lambda theta, _: shares(cells.eta(theta)))


def from_predictors(cells: Cells, slot: Slot) -> Callable[[Array], Array]:
    """The map from the cells' predictors to their shares, both as `[draw, cell]`."""
    rows = _sets_of_slot(cells, slot)
    back = np.argsort(rows.ravel())
    return lambda eta: multinomial(eta[:, rows], cells.offset[rows][None], 2).reshape(len(eta), -1)[:, back]


def require_room(design: Design, slot: Slot) -> None:
    if not slot.parameter.fixed and not slot.parameter.value:
        return
    over = slot.by[-1][0]
    cells = labelled_cells(design, slot, list(dict(slot.by)))
    rows = _sets_of_slot(cells, slot)
    totals = (cells.offset[rows] - 1).clip(0).sum(axis=1)
    if totals.max() > 1 + 1e-12:
        labels = cells.labels.drop(columns=over).iloc[rows[totals.argmax(), 0]]
        where = "".join(f", {name} {value}" for name, value in labels.items())
        raise ModelError(f"The fixed values of {slot.name} add up to {totals.max():g}, which is above 1{where}.")
