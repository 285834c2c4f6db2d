"""The tables behind a fit's figures."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit import plots
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.declare.forms import TO
from rdfit.declare.formula import MEAN, spelled
from rdfit.declare.quantities import Cumulative
from rdfit.design.cells import labelled_cells, new_table
from rdfit.design.columns import PLACE
from rdfit.design.layout import STATE, Parameter
from rdfit.diagnostics.result import TestResult
from rdfit.estimators.product_limit import first_at_risk, kaplan_meier
from rdfit.fitting.spread import typical_cells
from rdfit.plots.layout import NOT_LABELS
from rdfit.plots.rates import survival_curves
from rdfit.results.derived.combined import lasting_columns, of_rows
from rdfit.results.inference import wald
from rdfit.results.inference.criteria import require_comparable
from rdfit.results.inference.distinct import distinct
from rdfit.results.inference.profile import Profile, estimates, require_parameters
from rdfit.results.solution import Solution
from rdfit.support.errors import ModelError, require_choice
from rdfit.support.progress import progress_bar


def covariate_ranges(solution: Solution, name: str) -> dict[str, tuple[float, float]]:
    """The numeric columns of a parameter's formula that are not just 0 and 1, with their observed range."""
    design = solution.design
    ranges = {}
    if name not in solution.parameters or solution.is_sigma(name) or name in solution.derived:
        return {}
    for column, found in design.structure(design.layout[name]).columns.items():
        if column in design.catalogue.continuous:
            values = design.catalogue.covariate(column).codes
        elif not found.factor and any(column in own.names for own in design.layout[name].parameter.formula.factors):
            values = solution.quantity(name).labels[column].to_numpy(float)
        else:
            continue
        if not np.isin(values, (0, 1)).all():
            ranges[column] = float(np.nanmin(values)), float(np.nanmax(values))
    return ranges


def _of_time(solution: Solution) -> list[str]:
    """The numeric columns whose value follows from the time."""
    timeline = solution.design.timeline
    return ["Time", *timeline.period_covariates, *timeline.occasion_covariates]


def plot_estimates(solution: Solution, c_hat: float, name: str, newdata: Any, ax: Any) -> Any:
    title = solution.family._title(name)
    quantity = solution.quantity(name, newdata=newdata)
    is_from_the_start = isinstance(solution.derived.get(name), Cumulative) and "cohort" not in quantity.labels
    if is_from_the_start and solution.family._has_known_fates:
        return _beside_kaplan_meier(solution, estimates(solution, quantity, c_hat), title, ax)
    if {STATE, TO} <= set(quantity.labels) and not quantity.labels.duplicated([STATE, TO]).any():
        return plots.moves(estimates(solution, quantity, c_hat), label=title, ax=ax)
    if set(_of_time(solution)) & set(quantity.labels):
        quantity = solution.quantity(name, expand=True, newdata=newdata)
        nightly = {"time", "Time", *solution.design.timeline.occasion_covariates} & set(solution.quantity(name).labels)
        clock = ["session"] if "session" in quantity.labels and not nightly else ["session", "time"]
    else:
        clock = [column for column in ("session", "time") if column in quantity.labels]
    table = estimates(solution, distinct(solution, quantity, [*clock, *solution.data.groups]), c_hat)
    return plot_table(solution, name, table, ax)


def _beside_kaplan_meier(solution: Solution, table: pd.DataFrame, title: str, ax: Any) -> Any:
    """A group that was marked later starts from the fitted survival up to then."""
    data, catalogue, timeline = solution.problem.data, solution.design.catalogue, solution.design.timeline
    assert isinstance(data, Encounters)
    lasting = lasting_columns(solution, table.drop(columns=list(NOT_LABELS), errors="ignore"))
    by = [name for name in lasting if name in catalogue.table and name not in catalogue.continuous]
    by = [name for name in by if name in contents(data).covariates and contents(data).covariates[name].notna().all()]
    ends = of_rows(solution, timeline.clock.time_at_periods[:, 1:], table)
    start = first_at_risk(data)
    ends = np.minimum(ends, kaplan_meier(data, by=[])["elapsed"].max())
    fitted = table[[*lasting, "estimate", "lower", "upper", "status"]].assign(elapsed=ends)
    at_start = fitted.drop_duplicates(lasting or None)[: None if lasting else 1]
    fitted = pd.concat([at_start.assign(elapsed=start, estimate=1.0, lower=1.0, upper=1.0), fitted], ignore_index=True)
    curves = []
    for _, own in fitted.groupby(lasting, sort=False) if lasting else [(None, fitted)]:
        animals = data.subset(**own[by].iloc[0].to_dict()) if by else data
        steps = kaplan_meier(animals, by=[])[["elapsed", "estimate", "lower", "upper", "status"]]
        began = first_at_risk(animals)
        before = np.exp(np.interp(began, own["elapsed"], np.log(own["estimate"].clip(lower=1e-300))))
        steps = pd.concat([steps[:1].assign(elapsed=began, estimate=1.0, lower=np.nan, upper=np.nan), steps])
        steps[["estimate", "lower", "upper"]] *= before
        curves.append(steps.assign(**own[lasting].iloc[0].to_dict()))
    starts = dict(zip(timeline.labels[:-1], timeline.times, strict=False))
    return survival_curves(fitted, pd.concat(curves), lasting, starts, title, ax)


def plot_table(solution: Solution, name: str, table: pd.DataFrame, ax: Any) -> Any:
    """With the periods at their own times. In a robust design, `time` may count the occasions within one instead."""
    timeline = solution.design.timeline
    clock = [column for column in ("session", "time") if column in table]
    times = dict(zip(timeline.labels, timeline.times, strict=True))
    layout = solution.design.layout
    rate = name.removesuffix(MEAN)
    is_by_occasion = clock == ["time"] and rate in layout and layout[rate].nested
    is_by_period = len(clock) == 1 and set(table[clock[0]]) <= set(times) and not is_by_occasion
    if is_by_period and timeline.clock.has_long_intervals:
        table, times = _step_by_step(solution, rate, table, times)
    title = solution.family._title(name)
    table = table.drop(columns=_implied_by_states(solution, table))
    ax = plots.estimates(table, ylabel=title, times=times if is_by_period else None, ax=ax)
    highest = table[["estimate", "upper"]].max(axis=None)
    if solution.quantity(name).link == "log" and 0 < highest <= 1:  # small, but not a probability
        ax.set_ylim(0, 1.05 * highest)
    return ax


def _step_by_step(
    solution: Solution, rate: str, table: pd.DataFrame, times: dict[Any, float]
) -> tuple[pd.DataFrame, dict[Any, float]]:
    """Where a rate changes within an interval, each step gets a time of its own, with a label such as "2012 +1"."""
    design, timeline = solution.design, solution.design.timeline
    changing = [name for name in _of_time(solution) if name in table]
    between = [slot for slot in design.layout.slots if slot.between_periods]
    slot = design.layout[rate] if rate in design.layout else between[0] if between else None
    if slot is None or "time" not in table or not design.catalogue.is_by_step(slot, changing) or not changing:
        return table, times
    keys = [*(name for name in design.data.groups if name in table), "time", *changing]
    steps = labelled_cells(design, slot, [*keys, PLACE]).labels[[*keys, PLACE]].drop_duplicates()
    as_text = dict.fromkeys(keys, str)
    found = table.astype(as_text).merge(steps.astype(as_text).assign(_period=steps["time"]), how="left", on=keys)
    if found[PLACE].isna().any():
        return table, times
    moments = timeline.clock.moment_of_period
    later = found[PLACE] - found["_period"].map(dict(zip(timeline.labels, moments, strict=True))).astype(int)
    labels = [f"{period} {n:+d}" if n else period for period, n in zip(found["time"], later, strict=True)]
    times = dict(zip(labels, np.interp(found[PLACE], moments, timeline.times), strict=True))
    return found.assign(time=labels).drop(columns=[*changing, PLACE, "_period"]), times


def _implied_by_states(solution: Solution, table: pd.DataFrame) -> list[str]:
    """The columns that only repeat what the states beside them say."""
    slots = [
        slot for slot in solution.design.layout.model_slots if slot.by and all(name in table for name, _ in slot.by)
    ]
    return [name for slot in slots for name, _ in slot.columns if name in table]


def plot_effect(
    solution: Solution, c_hat: float, name: str, against: str, newdata: Any, yearly: Solution | bool, ax: Any
) -> Any:
    ranges = covariate_ranges(solution, name)
    catalogue = solution.design.catalogue
    require_choice(f"numeric covariate of {name}", against, ranges)
    chosen = pd.DataFrame(index=[0]) if newdata is None else new_table(newdata)
    if against in chosen:
        raise ModelError(f"The curve runs over {against!r}, so newdata cannot set it.")
    grid = chosen.merge(pd.DataFrame({against: np.linspace(*ranges[against], 60)}), how="cross")
    curve = solution.quantity(name, newdata=grid)
    slot = solution.design.layout[name]
    if slot.parameter.formula.effects and curve.cells:  # one curve, and not one for each year or site
        cells = typical_cells(solution.design, slot, [], grid)
        curve = replace(curve, labels=cells.labels, cells=cells)
    table = wald.tabulated(curve, wald.assess(solution, curve, c_hat))
    points = None
    if against in _of_time(solution) and yearly:
        points = _by_period(solution, c_hat, name, against, newdata, yearly)
    elif isinstance(yearly, Solution):
        raise ModelError(f"points applies only to a covariate of time, and {against!r} is not one.")
    if against in catalogue.continuous:
        rug = catalogue.covariate(against).codes
    else:
        rug = solution.quantity(name).labels[against]
    return plots.effect(table, against, ylabel=solution.family._title(name), rug=rug, points=points, ax=ax)


def _by_period(
    solution: Solution, c_hat: float, name: str, against: str, newdata: Any, yearly: Solution | bool
) -> pd.DataFrame:
    """Each period's own estimate, beside the covariate's mean over its steps."""
    slot = solution.design.layout[name]
    nightly = slot.nested and against not in solution.design.timeline.period_covariates
    clock = [column for column in slot.offers if column in ("session", "time")][: 2 if nightly else 1]
    if not isinstance(yearly, Solution):
        model = _with_free_periods(solution, slot.parameter, clock)
        yearly = model._solve(solution.problem.data, None, 0).allowing(c_hat)
    require_comparable(solution, yearly)
    table = estimates(yearly, yearly.quantity(name, expand=clock, newdata=newdata), c_hat)
    labels = solution.quantity(name, expand=clock).labels
    in_steps = labels.groupby([*(own for own in solution.data.groups if own in labels), *clock], observed=True)
    values = in_steps[against].mean().reset_index()[[*clock, against]].drop_duplicates()
    return table.drop(columns=against, errors="ignore").merge(values, on=clock)


def _with_free_periods(solution: Solution, parameter: Parameter, clock: list[str]) -> Any:
    """The same model, with the periods as a factor wherever the formula has a covariate of time."""
    timed = set(_of_time(solution))
    terms = []
    for term in parameter.formula.terms:
        factors = [own for text in term for own in (clock if timed & set(expression(text).names) else [text])]
        terms.append(":".join(dict.fromkeys(factors)) or "1")
    terms += [spelled(effect) for effect in parameter.formula.effects if not set(effect) <= set(clock)]
    changed: dict[str, Any] = {parameter.name: "~" + " + ".join(dict.fromkeys(terms)), "name": None}
    return replace(solution.family, **changed)


@progress_bar("Profiling")
def plot_profile(solution: Solution, c_hat: float, name: str, row: int, level: float, ax: Any) -> Any:
    quantity = solution.quantity(name)
    found = wald.assess(solution, quantity, c_hat)
    if row not in range(len(found.status)) or found.status[row] == wald.FIXED or not np.isfinite(found.estimate[row]):
        raise ModelError(
            f"row must pick a row of estimates({name!r}) that is not fixed, from 0 to {len(found.status) - 1}."
        )
    require_parameters(solution, quantity.gradient(solution.problem.generic)[[row]], name)
    curve = Profile(solution, quantity, row, found.se[row])
    cutoff = 1.8 * c_hat * wald.z_value(level) ** 2
    low, high = (curve.limit(side, cutoff) for side in (-1, 1))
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
