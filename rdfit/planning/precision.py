"""Large-sample bias and precision, from expected data."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.views import changed
from rdfit.design.layout import STATE
from rdfit.planning.at_traps import SpatialPlan
from rdfit.planning.plans import Plan, make_plan
from rdfit.planning.simulation.study import Study, as_studies
from rdfit.results.inference import wald
from rdfit.results.model import Model
from rdfit.results.solution import Solution
from rdfit.spatial.models import SpatialModel
from rdfit.support.arrays import frozen
from rdfit.support.errors import ModelError, RdfitWarning, TooManyHistories

LARGE_SAMPLE = 200_000  # animals that stand for expected data with too many histories to list


def precision(studies: Study | Iterable[Study], model: Model, **rates: Any) -> pd.DataFrame:
    """Large-sample `bias` and `cv`, in percent, from fitting `model` to each study's expected data.

    `rates` are those of `simulate`. `truth` and `bias` are blank where the truth is not one number, as when
    animals differ. With `truth=`, there are rows for the coefficients too, labelled by `term`.
    """
    if not isinstance(model, Model):
        raise ModelError("precision takes the model to fit as its second argument.")
    tables = []
    for study in as_studies(studies):
        plan = make_plan(study, rates)
        fit = model.fit(_expected(plan, study, rates))
        found = [(name, name, _wald_table(fit._solution, name)) for name in _names(fit)]
        if rates.get("truth") is not None:
            by_parameter = fit.coefficients.groupby("parameter", sort=False)
            found += [(name, f"{name}_coefficients", own.drop(columns="parameter")) for name, own in by_parameter]
        for name, known_as, table in found:
            labels = table.iloc[:, :-5].reset_index(drop=True)
            shown = list(dict.fromkeys([STATE, *fit._solution.design.layout.own_columns])) if fit.data.states else []
            shown += (
                []
                if study._is_plain and "truth" not in rates
                else labels.columns.difference(["session", "time"]).tolist()
            )
            rows = _rows(name, labels, shown, table.reset_index(drop=True), plan.values(known_as, labels, fit))
            tables.append(pd.DataFrame(study._described | rows))
    table = pd.concat(tables, ignore_index=True)
    results = ["truth", "estimate", "bias", "cv", "status"]
    return table[[*table.columns.drop(results), *results]]


def _expected(plan: Plan, study: Study, rates: dict[str, Any]) -> CaptureData:
    if isinstance(plan, SpatialPlan):
        data, copies = plan.large_sample()
        _warn_of_simulation(copies)
        return data
    try:
        return plan.expected()
    except TooManyHistories:
        size = "releases" if study.population is None else "population"
        planned = np.broadcast_to(getattr(study, size), len(study.secondary)).sum() * len(study._group_table)
        factor = max(int(LARGE_SAMPLE // planned), 1)
    _warn_of_simulation(factor)
    larger = replace(study, **{size: factor * np.array(getattr(study, size))})
    data = make_plan(larger, rates).draw(np.random.default_rng(0))
    return changed(data, freq=frozen(data.freq / factor))


def _warn_of_simulation(factor: int) -> None:
    message = f"There are too many histories to list, so one simulated study {factor} times as large stands for them."
    warnings.warn(f"{message} The bias has a simulation error of about cv / {factor**0.5:.1f}.", RdfitWarning, 4)


def _wald_table(solution: Solution, name: str) -> pd.DataFrame:
    """No limits are shown, so none is profiled."""
    quantity = solution.quantity(name)
    return wald.tabulated(quantity, wald.assess(solution, quantity))


def _names(fit: Any) -> list[str]:
    if isinstance(fit.model, SpatialModel):
        return list(fit._solution.reported)
    offered = fit._solution.derived
    derived = [
        name for name in ("p_star", "abundance") if name in offered and (name == "p_star" or offered[name].reported)
    ]
    return [name for name in fit.parameters if name != "p" or "p_star" not in derived] + derived


def _rows(name: str, labels: pd.DataFrame, shown: list[str], table: pd.DataFrame, truth: Any) -> dict[str, Any]:
    period = labels["session"] if "session" in labels else labels.get("time")
    whole = period is None or period.dtype.kind == "i"
    estimate = table["estimate"]
    return {
        "parameter": name,
        "time": pd.array([None] * len(table) if period is None else period, "Int64" if whole else object),
        **{column: labels.get(column) for column in shown},
        "truth": truth,
        "estimate": estimate,
        "bias": 100 * (estimate / np.where(truth == 0, np.nan, truth) - 1),
        "cv": 100 * table["se"] / estimate.abs(),
        "status": table["status"],
    }
