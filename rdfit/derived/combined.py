"""Quantities that are arithmetic on rates: of two rates in one interval, or of one rate over many."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdfit.design.cells import Cells, labelled_cells, new_table
from rdfit.design.layout import CLOCK, LIFE
from rdfit.design.links import LINKS
from rdfit.solver.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered

if TYPE_CHECKING:
    from rdfit.solver.solution import Solution


def combination(
    solution: "Solution",
    name: str,
    rates: tuple[str, str],
    formula: Callable[[Array, Array, Array], Array],
    link: str,
    expand: Any,
    newdata: Any,
    *,
    by_time: bool = False,
) -> Quantity:
    """`formula(first, second, interval)`, with a row for whatever either rate's formula tells apart.

    `link` is the scale of the intervals, unless an estimate lies outside its range.
    """
    design = solution.design
    slots = [design.layout[rate] for rate in rates]
    extra = [*design.data.groups, "time"] if expand is True else list(expand or ())
    names = [*extra, *(column for slot in slots for column in slot.parameter.names)]
    of_time = [*design.timeline.period_covariates, *design.timeline.occasion_covariates]
    names += ["time"] if by_time or any(column in of_time for column in names) else []
    first, second = (labelled_cells(design, slot, names, newdata) for slot in slots)
    pairs = first.labels.reset_index(names="_first").merge(
        second.labels.reset_index(names="_second"), how="inner" if names else "cross"
    )
    first, second = first.take(pairs["_first"]), second.take(pairs["_second"])
    gaps = interval_lengths(solution, first.labels)

    def function(theta: Array, _: Array) -> Array:
        one, other = (
            LINKS[s.parameter.link].inverse(c.eta(theta)) for s, c in zip(slots, (first, second), strict=True)
        )
        return formula(one, other, gaps)

    with np.errstate(all="ignore"):
        values = function(solution.theta[None], np.zeros(0))
    inside = not (values < 0).any() and (link == "log" or not (values > 1).any())
    return Quantity(name, first.labels, link if inside else "identity", function=function)


def _periods(solution: "Solution", labels: Sequence[Any]) -> Array:
    position = {label: number for number, label in enumerate(solution.design.timeline.labels)}
    return np.array([position[label] for label in labels], int)


def interval_lengths(solution: "Solution", labels: pd.DataFrame) -> Array:
    gaps = np.array(solution.design.timeline.intervals)
    return gaps[_periods(solution, labels["time"].tolist())] if "time" in labels else gaps[:1]


def product(solution: "Solution", name: str, rate: str, cells: Cells, labels: pd.DataFrame, powers: Array) -> Quantity:
    """For each row of `powers[row, cell]`, the product of the rate's cells raised to them."""
    link = LINKS[solution.design.layout[rate].parameter.link]

    def function(theta: Array, _: Array) -> Array:
        logs = np.log(link.inverse(cells.eta(theta)))
        return np.where(np.isinf(logs) @ powers.T > 0, 0.0, np.exp(np.where(np.isinf(logs), 0.0, logs) @ powers.T))

    return Quantity(name, labels.reset_index(drop=True), "logit", function=function)


def lasting_columns(solution: "Solution", labels: pd.DataFrame) -> list[str]:
    """The columns that stay the same as an animal's time passes."""
    timeline = solution.design.timeline
    passing = (*CLOCK, "age", "Age", *timeline.period_covariates, *timeline.occasion_covariates)
    return [column for column in labels if column not in passing]


def cumulative(solution: "Solution", name: str, rate: str, expand: Any, newdata: Any) -> Quantity:
    """The product of a rate per unit of time, from the first interval to the end of each."""
    design, slot = solution.design, solution.design.layout[rate]
    aged = [column for column in slot.parameter.names if column in LIFE and column in slot.offers]
    extra = [*(design.data.groups if expand is True else expand or ()), "time", *(["cohort", "Age"] if aged else [])]
    cells = labelled_cells(design, slot, extra, newdata)
    labels, period = cells.labels, _periods(solution, cells.labels["time"].tolist())
    keys = labels[lasting_columns(solution, labels)]
    if aged:  # animals of one cohort can differ in their age at marking
        elapsed = design.timeline.clock[period] - design.timeline.clock[_periods(solution, labels["cohort"].tolist())]
        keys = keys.assign(_initial=(labels["Age"] - elapsed).round(6))
    animal = numbered(keys, list(keys))
    so_far = (animal[:, None] == animal) & (period[:, None] >= period)
    return product(solution, name, rate, cells, labels, so_far * interval_lengths(solution, labels))


def over_a_life(solution: "Solution", name: str, rate: str, length: int, expand: Any, newdata: Any) -> Quantity:
    """The product of a rate over ages 0 to `length` - 1. If it changes with time, a row for each period of birth."""
    design, slot = solution.design, solution.design.layout[rate]
    used, timeline = set(slot.parameter.names), design.timeline
    if factors := [column for column in ("age", "cohort", *design.catalogue.varying) if column in used]:
        raise ModelError(f"{name} needs {rate} at every age from 0, which {factors[0]!r} does not give. Use Age.")
    timed = bool(used & {*CLOCK, *timeline.period_covariates, *timeline.occasion_covariates})
    extra = [*(design.data.groups if expand is True else expand or ()), *(["time"] if timed else []), "Age"]
    given = pd.DataFrame(index=[0]) if newdata is None else new_table(newdata)
    if clash := [column for column in given if column not in lasting_columns(solution, given)]:
        raise ModelError(f"{name} runs over ages and days, so newdata cannot set {clash[0]!r}.")
    cells = labelled_cells(design, slot, extra, given.merge(pd.DataFrame({"Age": np.arange(length)}), how="cross"))
    lives = cells.labels[lasting_columns(solution, cells.labels)]
    if timed:
        born = _periods(solution, cells.labels["time"].tolist()) - cells.labels["Age"].to_numpy(int)
        lives = lives.assign(time=born)
    life = numbered(lives, list(lives))
    whole = np.flatnonzero(np.bincount(life) == length)
    if not len(whole):
        raise ModelError(f"{name} needs {rate} on {length} days in a row, and these data do not cover so many.")
    labels = lives.iloc[np.unique(life, return_index=True)[1][whole]]
    labels = labels.assign(time=[timeline.labels[t] for t in labels["time"]]) if timed else labels
    return product(solution, name, rate, cells, labels, (whole[:, None] == life) * 1.0)
