"""The rows of a table of estimates: labelled cells, each a linear function of the coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.design.columns import PLACE, Column
from rdfit.design.design import Design
from rdfit.design.layout import BUILT_IN, Slot
from rdfit.design.terms import fixed_values
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import ModelError, unknown

OF_TIME = ("cohort", "session", "time", "Time")  # in the order in which a table has them


@dataclass(frozen=True)
class Cells:
    labels: pd.DataFrame
    matrix: Array  # [cell, theta]
    offset: Array
    free: Array  # [cell]: whether it is estimated

    def eta(self, theta: Array) -> Array:
        """`[..., cell]` from `[..., theta]`."""
        return theta @ self.matrix.T + self.offset

    def take(self, rows: Any) -> "Cells":
        labels = self.labels.iloc[rows].reset_index(drop=True)
        return Cells(labels, self.matrix[rows], self.offset[rows], self.free[rows])


def full_grid(design: Design, slot: Slot) -> list[str]:
    """The columns that name every group and period."""
    wanted = ("session", "time") if slot.nested or "session" not in slot.offers else ("session",)
    return [*design.data.groups, *dict(slot.by), *(name for name in wanted if name in slot.offers)]


def labelled_cells(design: Design, slot: Slot, extra: Sequence[str] = (), newdata: Any = None) -> Cells:
    """A row for each combination of the formula's columns and of `extra`, in order of group, class and time."""
    slot = replace(slot, by_step=design.catalogue.is_by_step(slot, extra))
    frame = design.structure(slot)
    labels = {name: frame.column(name, as_designed=False) for name in dict.fromkeys([*slot.parameter.names, *extra])}
    continuous = [name for name, column in labels.items() if column.levels is None]
    discrete = sorted((name for name in labels if name not in continuous), key=lambda name: column_rank(design, name))
    timed = [
        name
        for name in discrete
        if name not in (*BUILT_IN, *slot.offers, PLACE) and name not in design.catalogue.individual
    ]
    position = frame.cells([*labels.values(), *frame.columns.values()])[0]
    if timed:  # covariates of time run in the order of time, not of their values
        position = tuple(np.array(position)[:, np.lexsort((position[3], position[2]))])
    codes = {name: labels[name].at(position).codes for name in discrete}
    first = distinct([np.zeros(len(position[0]), int), *codes.values()])[0]
    keys = [np.arange(len(position[0])) if name in timed else codes[name] for name in discrete]
    first = first[np.lexsort([key[first] for key in reversed(keys)])] if keys else first
    position = tuple(axis[first] for axis in position)
    shown = {name: labels[name].at(position) for name in discrete}
    used = {name: column.at(position) for name, column in frame.columns.items()}
    for name in continuous:
        shown[name] = used[name] = Column(np.full(len(first), _mean(design, name)))
    size = len(first)
    if newdata is not None:
        shown, used, size = _at_newdata(design, new_table(newdata), shown, used, size)
    table = pd.DataFrame({name: column.values for name, column in shown.items()}, index=range(size))
    return _cells(design, slot, table, used, are_own=newdata is None)


def cells_at(design: Design, slot: Slot, labels: pd.DataFrame) -> Cells:
    """A cell for each row of a table that has the formula's columns, whether or not any animal was in it."""
    rows = np.arange(len(labels))
    used = {name: Column(rows, labels[name].to_numpy()) for name in slot.parameter.names}
    return _cells(design, slot, labels, used, are_own=False)


def _cells(design: Design, slot: Slot, labels: pd.DataFrame, used: dict[str, Column], are_own: bool) -> Cells:
    """A cell that is not the model's own has no value, unless that follows from those that are."""
    name = slot.parameter.name
    size = len(labels)
    matrix, offset = design.rows(name, used, size)
    free = np.isnan(fixed_values(slot.parameter, used, size))
    if not are_own:
        known = design.predictors[name].reaches(used, size)
        for effect in (effect for effect in design.shared if effect.parameter.name == name):
            known &= effect.indicators(used, size).any(axis=1) | ~free
        offset = np.where(known, offset, np.nan)
    return Cells(labels, matrix, offset, free)


def column_rank(design: Design, name: str) -> int:
    if name in design.catalogue.individual:
        return design.data.groups.index(name) - 100 if name in design.data.groups else -1
    order = ["mixture", *design.layout.own_columns, *OF_TIME]
    return order.index(name) if name in order else len(order) + (name in BUILT_IN)


def _mean(design: Design, name: str) -> float:
    assert isinstance(design.data, Encounters)
    values = design.catalogue.covariate(name).codes
    weights = np.abs(design.data.freq) * np.isfinite(values)
    return float(np.nansum(values * weights) / weights.sum())


def new_table(newdata: Any) -> pd.DataFrame:
    if not isinstance(newdata, Mapping | pd.DataFrame):
        raise ModelError("newdata must be a DataFrame, or a dictionary such as {'mass': [20, 30]}.")
    if isinstance(newdata, Mapping) and all(np.ndim(value) == 0 for value in newdata.values()):
        return pd.DataFrame([newdata])
    return pd.DataFrame(newdata)


def _at_newdata(
    design: Design, new: pd.DataFrame, shown: dict[str, Column], used: dict[str, Column], size: int
) -> tuple[dict[str, Column], dict[str, Column], int]:
    """Set numeric columns to each row of `new`, and keep the cells that have its levels of the factors."""
    keep = np.ones((size, len(new)), bool)
    numeric = {}
    for name, values in new.items():
        if name not in shown:
            if design.catalogue.knows(str(name)):
                continue  # a covariate that this parameter does not depend on
            raise ModelError(unknown("column in newdata", name, shown))
        if shown[name].factor:
            matches = shown[name].values[:, None] == values.to_numpy(object)
            if not matches.any(axis=0).all():
                level = values.tolist()[matches.any(axis=0).argmin()]
                raise ModelError(unknown(f"level of {name} in newdata", level, dict.fromkeys(shown[name].values)))
            keep &= matches
        else:
            numeric[name] = pd.to_numeric(values, errors="coerce").to_numpy(float)
            if not np.isfinite(numeric[name]).all():
                raise ModelError(f"newdata must give a number for {name!r} in every row.")
    repeated = new.duplicated([name for name in new if name in shown] or None).to_numpy()
    keep &= ~repeated if any(name in shown for name in new) else np.arange(len(new)) == 0
    others = [column.codes for name, column in shown.items() if name not in numeric and column.levels is not None]
    keep[np.setdiff1d(np.arange(size), distinct([np.zeros(size, int), *others])[0])] = False
    cell, row = np.nonzero(keep)

    def moved(columns: dict[str, Column]) -> dict[str, Column]:
        return {
            name: Column(numeric[name][row]) if name in numeric else Column(c.codes[cell], c.levels, c.factor)
            for name, c in columns.items()
        }

    return moved(shown), moved(used), len(cell)


def design_table(design: Design, slot: Slot) -> pd.DataFrame:
    """The cells of a slot with the user's own columns, and the value of those that are fixed."""
    cells = labelled_cells(design, slot)
    name = slot.parameter.name
    predictor = design.predictors[name]
    matrix = (cells.matrix[:, design.spans[name]] @ np.linalg.inv(predictor.transform)).round(10) + 0.0
    if slot.parameter.link == MULTINOMIAL:
        fixed = np.where(cells.offset > 0, cells.offset - 1, np.nan)
    else:
        fixed = np.where(cells.matrix.any(axis=1), np.nan, LINKS[slot.parameter.link].inverse(cells.offset))
    table = pd.DataFrame(matrix, columns=[f"{name}:{term}" for term in predictor.names])
    if predictor.offsets:
        table["offset"] = np.where(cells.free, cells.offset, 0.0)
    return pd.concat([cells.labels, table.assign(fixed=fixed) if np.isfinite(fixed).any() else table], axis=1)
