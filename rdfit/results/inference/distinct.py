"""One row for each value that a model, or a set of models, allows to differ."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.expression import Expression
from rdfit.fitting.quantity import Quantity
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.labels import merged


def distinct(solution: Solution, quantity: Quantity, keep: Collection[str] = ()) -> Quantity:
    return shared_distinct([solution], [quantity], keep)[0]


def shared_distinct(
    solutions: Sequence[Solution], quantities: Sequence[Quantity], keep: Collection[str] = ()
) -> list[Quantity]:
    """The quantities have the same rows. Those are merged that are equal in every model, whatever the data."""
    labels = quantities[0].labels
    if len(labels) < 2 or any(quantity.counts_animals for quantity in quantities):
        return list(quantities)
    signatures = np.hstack([_signature(*pair) for pair in zip(solutions, quantities, strict=True)])
    kind = pd.factorize(np.array([row.tobytes() for row in signatures], object))[0]
    if kind.max() + 1 == len(labels):
        return list(quantities)
    slots = (
        slot
        for solution in solutions
        for slot in solution.design.layout.slots
        if not slot.describes or slot.name == quantities[0].name
    )
    of_shares = {name for slot in slots for cell in slot.parameter.references for name, _ in cell}
    keep = [*keep, *of_shares] if quantities[0].cells is None else keep
    first, covering = merged(labels, kind, keep)
    if "covers" in covering and "covers" not in labels:  # a term such as I(time != cohort) says it better
        terms = {factor.text: _evaluated(factor, labels) for factor in _joint_factors(solutions, labels)}
        first, covering = merged(labels.assign(**terms), kind, keep)
    return [replace(quantity.take(first), labels=covering) for quantity in quantities]


def _signature(solution: Solution, quantity: Quantity) -> Array:
    """`[row, anything]`, equal for rows that must be equal."""
    if quantity.cells is not None:
        return np.column_stack([quantity.cells.matrix, quantity.cells.offset]).round(10) + 0.0
    values = quantity.values(np.array([solution.problem.generic, solution.theta])).T
    row = np.arange(len(values))[:, None]
    return np.where(np.isfinite(values), values.round(11) + 0.0, row + np.pi)


def _joint_factors(solutions: Sequence[Solution], labels: pd.DataFrame) -> list[Expression]:
    formulas = (slot.parameter.formula for solution in solutions for slot in solution.design.layout.slots)
    factors = (factor for formula in formulas for factor in formula.factors)
    return [f for f in factors if f.call == "I" and len(f.names) > 1 and set(f.names) <= set(labels)]


def _evaluated(factor: Expression, labels: pd.DataFrame) -> Array:
    return factor({name: labels[name].to_numpy() for name in factor.names})
