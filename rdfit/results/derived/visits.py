"""What follows from visits within a primary period: when animals enter, how long they reside, and p*."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories, contents
from rdfit.declare.expressions import RATE, Expression
from rdfit.declare.links import LINKS
from rdfit.design.cells import labelled_cells, new_table
from rdfit.design.layout import CLOCK, TENURE, Slot
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice

ByOccasion = Callable[[Array], Array]  # from `[draw, theta]` to `[draw, row, tenure, occasion]`


def of_visits(solution: Solved, name: str, what: str, expand: Any, newdata: Any) -> Quantity:
    require_choice("kind of Visits", what, ("entry", "residence", "capture"))
    structure = solution.problem.structure
    if not structure.visits:
        raise ModelError(f"{name} needs a step with between='occasions'.")
    capture = _slot(solution, name, (chance for own in structure.sightings.values() for chance in own.values()))
    entry = _slot(solution, name, (own.entry for own in structure.visits))
    stay = _slot(solution, name, (own.stay for own in structure.visits))
    used = {"entry": [entry], "residence": [entry, stay], "capture": [entry, stay, capture]}[what]
    periods = Periods(solution, name, capture, used, expand, newdata)
    shares = periods.entry_shares(entry)
    if what == "entry":
        row, night = np.nonzero(periods.is_sampled)
        labels = periods.labels.iloc[row].assign(time=periods.times[night]).reset_index(drop=True)
        return Quantity(name, labels, "logit", function=lambda theta, _: shares(theta)[:, row, night])
    stays = periods.values(stay)
    if what == "residence":
        return Quantity(name, periods.labels, "log", function=lambda x, _: _there(shares(x), stays(x)).sum(axis=-1))
    captures = periods.values(capture)

    def p_star(theta: Array, _: Array) -> Array:
        p = captures(theta)
        return (_there(shares(theta), stays(theta) * (1 - p)) * p[:, :, 0]).sum(axis=-1)

    return Quantity(name, periods.labels, "logit", function=p_star)


def _slot(solution: Solved, name: str, trees: Iterable[Expression]) -> Slot:
    rates = {tree.name if tree.kind == RATE else "" for tree in trees}
    if len(rates) > 1 or "" in rates:
        raise ModelError(f"{name} needs capture, entry and staying to be just one rate each.")
    return solution.design.layout[rates.pop()]


def _there(entry: Array, stay: Array) -> Array:
    """`[draw, row, occasion]`: the share of the visitors that has arrived, and has stayed ever since."""
    by_tenure = np.zeros((*entry.shape[:2], entry.shape[-1]))
    there = np.zeros(entry.shape)
    for night in range(entry.shape[-1]):
        by_tenure = np.concatenate([entry[..., night, None], by_tenure[..., :-1]], axis=-1)
        there[..., night] = by_tenure.sum(axis=-1)
        by_tenure = by_tenure * stay[..., night]
    return there


class Periods:
    """A row for each period, and for whatever the `used` rates tell apart that lasts through one."""

    def __init__(self, solution: Solved, name: str, capture: Slot, used: list[Slot], expand: Any, newdata: Any) -> None:
        design = solution.design
        timeline = design.timeline
        held = contents(design.data)
        self.design = design
        self.newdata = newdata
        self.times = np.array(timeline.occasion_labels or np.arange(max(timeline.secondary)) + 1)
        names = [column for slot in used for column in slot.parameter.names]
        passing = {"c", "td", *CLOCK, *TENURE, *timeline.occasion_covariates}
        for column in passing & set(() if newdata is None else new_table(newdata)):
            raise ModelError(f"{name} runs over the occasions of a period, so newdata cannot set {column!r}.")
        for column in set(names) & set(design.catalogue.varying) - set(design.catalogue.continuous):
            raise ModelError(f"{name} has no single value when a rate depends on the changing factor {column!r}.")
        if any(slot.by != capture.by for slot in used):
            raise ModelError(f"{name} needs capture, entry and staying to be by the same axes.")
        has_gaps = isinstance(held, Histories) and held.has_gaps()
        extra = [*design.data.groups, *dict(capture.by)] if expand is True else list(expand or ())
        extra += [*held.complete_groups] if has_gaps else timeline.site_columns(names)
        extra += ["session"] if "session" in capture.offers else []
        self.keys = [column for column in dict.fromkeys([*extra, *names]) if column not in passing]
        labels = labelled_cells(design, capture, self.keys, newdata).labels
        self.labels = labels[[column for column in labels if column in self.keys]].drop_duplicates(ignore_index=True)
        self.is_sampled = self._cells(capture)[1][:, 0] >= 0

    def _cells(self, slot: Slot) -> tuple[Any, Array]:
        """A rate's cells for animals not yet caught, and which one each `[row, tenure, occasion]` has, or -1."""
        by_tenure = bool(set(TENURE) & set(slot.parameter.names))
        cells = labelled_cells(self.design, slot, [*self.keys, "time", *["Tenure"] * by_tenure], self.newdata)
        cells = cells.take((cells.labels.filter(["c", "td"]) == 0).all(axis=1).to_numpy())
        rows = self.labels.reset_index(names="_row")
        row = cells.labels[self.keys].merge(rows, how="left" if self.keys else "cross")["_row"].to_numpy(int)
        tenure = cells.labels["Tenure"].to_numpy(int) if by_tenure else 0
        index = np.full((len(rows), len(self.times) if by_tenure else 1, len(self.times)), -1)
        index[row, tenure, pd.Index(self.times).get_indexer(cells.labels["time"])] = np.arange(len(row))
        return cells, index

    def values(self, slot: Slot) -> ByOccasion:
        """Where the rate has no cell, it is 0."""
        cells, index = self._cells(slot)
        return lambda theta: np.where(index < 0, 0.0, LINKS[slot.parameter.link].inverse(cells.eta(theta))[:, index])

    def entry_shares(self, slot: Slot) -> Callable[[Array], Array]:
        """`[draw, row, occasion]`, from the odds against the first occasion that is sampled."""
        odds = self.values(slot)
        is_first = self.is_sampled & (self.is_sampled.cumsum(axis=1) == 1)

        def shares(theta: Array) -> Array:
            own = np.where(is_first, 1.0, odds(theta)[:, :, 0])
            return own / own.sum(axis=-1, keepdims=True)

        return shares
