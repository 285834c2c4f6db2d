"""The tables behind a fit's figures."""

from typing import Any

import numpy as np
import pandas as pd

from rdfit import plots
from rdfit.design.layout import STATE, TO
from rdfit.diagnostics.result import TestResult
from rdfit.inference import wald
from rdfit.solver.solution import Solution
from rdfit.support.errors import ModelError, require_choice


def covariate_ranges(solution: Solution, name: str) -> dict[str, tuple[float, float]]:
    """The numeric columns of a parameter's formula that are not just 0 and 1, with their observed range."""
    design, ranges = solution.design, {}
    if name not in solution.parameters or name in solution.family._derived():
        return {}
    for column, found in design.structure(design.layout[name]).columns.items():
        if column in design.catalogue.continuous:
            values = design.catalogue.covariate(column).codes
        elif not found.factor:
            values = solution.quantity(name).labels[column].to_numpy(float)
        else:
            continue
        if not np.isin(values, (0, 1)).all():
            ranges[column] = float(np.nanmin(values)), float(np.nanmax(values))
    return ranges


def plot_fit(solution: Solution, c_hat: float, name: str, against: str | None, ax: Any) -> Any:
    title = solution.family._title(name)
    if against is None:
        quantity = solution.quantity(name)
        if {STATE, TO} <= set(quantity.labels) and not quantity.labels.duplicated([STATE, TO]).any():
            return plots.moves(wald.estimates(solution, quantity, c_hat), label=title, ax=ax)
        table = wald.estimates(solution, solution.quantity(name, expand=True), c_hat)
        timeline = solution.design.timeline
        implied = ["Time", *timeline.period_covariates, *timeline.occasion_covariates]
        table = table.drop(columns=implied, errors="ignore")
        if "session" in table and "time" in table and not {"time", *implied} & set(solution.quantity(name).labels):
            table = table.drop(columns="time").drop_duplicates()  # the occasions of a period are all alike
        return plots.estimates(table, ylabel=title, ax=ax)
    ranges = covariate_ranges(solution, name)
    require_choice(f"numeric covariate of {name}", against, ranges)
    quantity = solution.quantity(name, newdata={against: np.linspace(*ranges[against], 60)})
    table = wald.estimates(solution, quantity, c_hat)
    return plots.effect(table, against, ylabel=title, ax=ax)


def plot_profile(solution: Solution, c_hat: float, name: str, row: int, level: float, ax: Any) -> Any:
    from rdfit.inference.profile import Profile, first_step

    quantity = solution.quantity(name)
    found = wald.assess(solution, quantity, c_hat)
    if row not in range(len(found.status)) or found.status[row] == wald.FIXED or not np.isfinite(found.estimate[row]):
        raise ModelError(
            f"row must pick a row of estimates({name!r}) that is not fixed, from 0 to {len(found.status) - 1}."
        )
    curve, cutoff = Profile(solution, quantity, row), 1.8 * c_hat * wald.z_value(level) ** 2
    low, high = (curve.limit(side, cutoff, first_step(curve, found.se[row])) for side in (-1, 1))
    values = np.linspace(max(low, -10 * abs(curve.estimate)), min(high, 10 * abs(curve.estimate) + 1), 41)
    with np.errstate(all="ignore"):
        positions = curve.link.forward(values - curve.floor)
    bounded = positions if quantity.link == "identity" else positions.clip(-14, 30 if quantity.link == "log" else 14)
    table = pd.DataFrame({"value": values, "deviance": [curve(x) / c_hat for x in bounded]})
    cell = ", ".join(f"{column} {value}" for column, value in quantity.labels.astype(object).iloc[row].items())
    return plots.profile(table, xlabel=solution.family._title(name) + (f", {cell}" if cell else ""), level=level, ax=ax)


def plot_residuals(test: TestResult, ax: Any) -> Any:
    if not len(test.cells):
        raise ModelError(test.reason)
    return plots.residuals(test.cells, ax=ax)
