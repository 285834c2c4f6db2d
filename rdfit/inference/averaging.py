"""Model averaging (Burnham and Anderson 2002), with their revised unconditional standard error (2004)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.design.layout import TO
from rdfit.inference import wald
from rdfit.solver.quantity import Quantity
from rdfit.solver.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

NEGLIGIBLE = 0.01  # models without a standard error may hold this much weight before a row loses its own


def _quantity(solution: Solution, name: str, newdata: Any) -> Quantity:
    if solution.implies(name):
        return solution.implied(name, newdata)
    return solution.quantity(name, expand=True, newdata=newdata)


def average(
    solutions: Sequence[Solution], weights: Array, name: str, c_hat: float, newdata: Any, level: float
) -> pd.DataFrame:
    if not all(solution.optimum.converged for solution in solutions):
        raise ModelError("A model in the ranking did not converge. Leave it out before averaging.")
    quantities = [_quantity(solution, name, newdata) for solution in solutions]
    if any("mixture" in q.labels for q in quantities) and len({s.design.layout.classes for s in solutions} - {1}) > 1:
        raise ModelError(f"The models have different numbers of classes, so their values of {name} do not match up.")
    if any(TO in q.labels for q in quantities) and len({s.problem.structure.named.all for s in solutions}) > 1:
        raise ModelError(f"The models have different states, so their values of {name} do not match up.")
    grid = pd.DataFrame(index=[0])
    for position, quantity in enumerate(quantities):
        labels = quantity.labels.assign(**{f"_{position}": np.arange(len(quantity.labels))})
        shared = [column for column in labels if column in grid]
        grid = grid.merge(labels, on=shared) if shared else grid.merge(labels, how="cross")
    rows = [grid.pop(f"_{position}").to_numpy() for position in range(len(quantities))]
    found = [wald.assess(solution, quantity, c_hat) for solution, quantity in zip(solutions, quantities, strict=True)]
    values, errors, status = (
        np.array([getattr(f, field)[own] for f, own in zip(found, rows, strict=True)])
        for field in ("estimate", "se", "status")
    )
    lacking, arbitrary = weights @ np.isnan(errors), status == wald.UNIDENTIFIED
    # An arbitrary value, which for abundance can be vast, must not leak in through a negligible weight.
    hopeless = weights @ arbitrary > NEGLIGIBLE
    share = weights[:, None] * (~arbitrary | hopeless)
    share, values = share / share.sum(axis=0), np.where(share > 0, values, 0.0)
    estimate = (share * values).sum(axis=0)
    se = np.sqrt((share * (np.nan_to_num(errors) ** 2 + (values - estimate) ** 2)).sum(axis=0))
    conditions = [hopeless, lacking > NEGLIGIBLE, (status == wald.FIXED).all(axis=0) & (se < 1e-12)]
    verdict = np.select(conditions, [wald.UNIDENTIFIED, wald.BOUNDARY, wald.FIXED], wald.OK)
    se = np.where(lacking > NEGLIGIBLE, np.nan, se)
    floor = np.min(
        [np.broadcast_to(q.floor, len(q.labels))[own] for q, own in zip(quantities, rows, strict=True)], axis=0
    )
    link = "identity" if any(q.link == "identity" for q in quantities) else quantities[0].link
    table = wald.as_table(
        grid, estimate, se, wald.interval(replace(quantities[0], floor=floor, link=link), estimate, se, level), verdict
    )
    table.insert(grid.shape[1], "weight_without_se", lacking)
    return table
