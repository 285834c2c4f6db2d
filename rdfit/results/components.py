"""Variance components by the method of moments, with shrinkage (Burnham and White 2002)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.covariates import factorise, is_number
from rdfit.data.timeline import INTERVALS, PERIODS
from rdfit.declare.formula import parse
from rdfit.design.columns import Column
from rdfit.design.layout import Parameter
from rdfit.design.predictor import Predictor
from rdfit.design.terms import Terms, multiplied
from rdfit.fitting.quantity import chosen_rows
from rdfit.results.inference import wald
from rdfit.results.inference.cautions import name_rows
from rdfit.results.inference.profile import estimates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, RdfitWarning, unknown
from rdfit.support.text import Block, Readable, bullets

FACTORS = ("time", "session", "cohort", "age", "mixture")  # their labels may be numbers


@dataclass(frozen=True, repr=False, eq=False)
class VarianceComponents(Readable):
    """The result of `fit.variance_components(name)`. Everything is on the parameter's own scale.

    Attributes:
        variance: The process variance. It is negative if the estimates vary less than their errors alone would.
        lower: Its lower limit.
        upper: Its upper limit.
        effective_parameters: How many parameters the shrunk values amount to.
        coefficients: Those of the mean, with errors that include the process variance.
        shrunk: The shrunk estimates, beside the `raw` ones and the `mean`. Their limits use the `rmse`.
        notes: What was left out, and why.
    """

    variance: float
    lower: float
    upper: float
    effective_parameters: float
    coefficients: pd.DataFrame
    shrunk: pd.DataFrame
    notes: list[str]
    _raw: pd.DataFrame
    _title: str

    def plot(self, *, ax: Any = None) -> Any:
        """The raw and the shrunk estimates with their intervals, and the mean."""
        from rdfit.plots.rates import shrinkage

        return shrinkage(self._raw, self.shrunk, self._title, ax)

    def _blocks(self) -> list[Block]:
        spread = f", standard deviation {self.variance**0.5:.4g}" if self.variance > 0 else ""
        head = (
            f"{self._title}: process variance {self.variance:.4g} ({self.lower:.4g} to {self.upper:.4g}){spread}\n"
            f"The {len(self.shrunk)} shrunk estimates amount to {self.effective_parameters:.2f} parameters"
        )
        return [head, "The mean", self.coefficients, "Shrunk estimates", self.shrunk, bullets("Notes", self.notes)]


def components(
    solution: Solution, name: str, formula: str, rows: Any, c_hat: float, level: float
) -> VarianceComponents:
    if any(effect.parameter.name == name for effect in solution.design.shared):
        raise ModelError(
            f"{name} is shrunk already by its random effect. Fit it with '~time', or read estimates('sigma')."
        )
    quantity = solution.quantity(name)
    columns = _columns(solution, name, quantity.labels, formula)
    chosen = chosen_rows(quantity.labels, rows)
    quantity = quantity.take(chosen)
    columns = columns.iloc[chosen]
    found = wald.assess(solution, quantity, c_hat)
    used, notes = _usable(name, quantity.labels, found)
    y = found.estimate[used]
    w = _sampling_covariance(found.effects[used], found.status[used] == wald.BOUNDARY)
    terms, x = _design(formula, columns[used]) if used.any() else ([], np.ones((0, 1)))
    if len(y) <= x.shape[1] or not w.any():
        raise ModelError(f"{name} has {len(y)} usable estimates, too few for {formula}. Fit it with '~time'.")
    if np.linalg.matrix_rank(w / np.sqrt(np.outer(np.diag(w), np.diag(w))), tol=1e-9) < len(y):
        raise ModelError(
            f"The estimates of {name} are tied together by its formula, so they cannot show the process variance. "
            "Fit it with '~time', or choose the rows of one group with rows=."
        )
    variance, lower, upper = _process_variance(y, w, x, level)
    if variance < 0:
        notes.append("The estimate of the process variance is negative, so the shrinkage takes it as 0.")
    beta, covariance, g = _shrinkage(y, w, x, max(variance, 0.0))
    shrunk = g @ y
    se = np.sqrt(np.diag(g @ w @ g.T))
    z = wald.z_value(level)
    rmse = np.sqrt(se**2 + (shrunk - y) ** 2)
    beta_se = np.sqrt(np.diag(covariance))
    labels = quantity.labels[used].assign(raw=y, mean=x @ beta, rmse=rmse)
    names = pd.DataFrame({"term": terms})
    limits = (beta - z * beta_se, beta + z * beta_se)
    coefficients = wald.as_table(names, beta, beta_se, limits, np.full(len(beta), wald.OK), level)
    table = wald.as_table(labels, shrunk, se, (shrunk - z * rmse, shrunk + z * rmse), np.full(len(y), wald.OK), level)
    raw = estimates(solution, quantity, c_hat, level, found)[used].reset_index(drop=True)
    title = solution.family._title(name)
    return VarianceComponents(variance, lower, upper, float(np.trace(g)), coefficients, table, notes, raw, title)


def _usable(name: str, labels: pd.DataFrame, found: wald.Assessment) -> tuple[Array, list[str]]:
    """Which rows are estimates and do not repeat an earlier one, as a tied last period does."""
    signature = pd.DataFrame(np.column_stack([found.estimate, found.effects]).round(12))
    status = np.where(signature.duplicated() & (found.status == wald.OK), "tied to another", found.status)
    used = np.isin(status, (wald.OK, wald.BOUNDARY)) & np.isfinite(found.estimate)
    reasons = [f"{name_rows(name, labels, ~used & (status == own))}: {own}" for own in dict.fromkeys(status[~used])]
    notes = [f"Left out of the variance components. {'; '.join(reasons)}."] if reasons else []
    if notes:
        warnings.warn(notes[0], RdfitWarning, stacklevel=4)
    if wald.BOUNDARY in status[used]:
        notes.append("Some estimates are on a boundary, so every estimate is given the mean sampling variance.")
    return used, notes


def _sampling_covariance(effects: Array, on_boundary: Array) -> Array:
    """W. An estimate on a boundary has a variance of 0, which would give it all the weight. Then all get the mean."""
    effects = np.where(on_boundary[:, None], 0.0, effects)
    covariance = effects @ effects.T
    if not on_boundary.any():
        return covariance
    spread = np.where(on_boundary, 1.0, np.sqrt(np.diag(covariance)))
    correlation = covariance / np.outer(spread, spread) + np.diag(on_boundary)
    return correlation * np.diag(covariance).mean()


def _columns(solution: Solution, name: str, labels: pd.DataFrame, formula: str) -> pd.DataFrame:
    """For each estimate, the columns that the formula uses: its own labels, `Time`, and the covariates of time."""
    parsed = parse(formula)
    timeline = solution.design.timeline
    if parsed.effects:
        raise ModelError("The formula of variance components is for the mean, so it takes no random term.")
    table = labels.copy()
    clock = "session" if "session" in labels else "time"
    if clock in labels and set(labels[clock]) <= set(timeline.labels):
        period = np.array([timeline.labels.index(label) for label in labels[clock]])
        slot = next((own for own in solution.design.layout.slots if own.name == name), None)
        time = timeline.clock.time_at_periods
        is_between = slot is not None and slot.window in ("intervals", "all intervals")
        if is_between:  # the mean over an interval's steps
            time = time[:, :-1] + (timeline.clock.lengths - timeline.clock.step_lengths) / 2
        time = time[timeline.clock.rows(timeline.site_of(labels)), period]
        table["Time"] = time - time.min()
        timed = [timeline.period_covariates, *([] if timeline.is_robust else [timeline.occasion_covariates])]
        for column in (own for own in pd.concat(timed, axis=1) if set(timeline.site_columns([own])) <= set(labels)):
            of_interval = column in timeline.of_intervals
            if not of_interval or slot is None or slot.between_periods:
                is_one_back = of_interval and bool(slot and slot.on_arrival)
                table[column] = timeline.values_at(
                    column, labels, period - is_one_back, INTERVALS if is_between else PERIODS
                )
    for column in parsed.names:
        if column not in table:
            raise ModelError(unknown(f"name in the formula for the mean of {name}:", column, table.columns))
    return table[list(parsed.names)]


def _design(formula: str, table: pd.DataFrame) -> tuple[list[str], Array]:
    lacking = [name for name in table if table[name].isna().any()]
    if lacking:
        raise ModelError(f"{lacking[0]!r} is missing for some of the estimates. Fill it in.")
    cells = {name: Column(*factorise(own), factor=name in FACTORS or not is_number(own)) for name, own in table.items()}
    terms = Terms(Parameter("the mean", parse(formula), "identity"), cells, len(table))
    predictor = Predictor(terms)
    if predictor.offsets:
        raise ModelError("The formula for the mean takes no offset. Give that column a coefficient.")
    if predictor.idle_terms:
        raise ModelError(
            f"The term {':'.join(predictor.idle_terms[0])} is constant over these estimates, or repeats others."
        )
    return predictor.names, multiplied(predictor.codings, predictor.parts, terms.cells, terms.size)


def _least_squares(y: Array, x: Array, weight: Array) -> tuple[Array, Array]:
    covariance = np.linalg.inv(x.T @ weight @ x)
    return covariance @ x.T @ weight @ y, covariance


def _process_variance(y: Array, w: Array, x: Array, level: float) -> list[float]:
    """With D = sigma^2 I + W, solve (y - X beta)' D^-1 (y - X beta) = k - r; and for the limits, its quantiles."""
    from scipy.special import chdtri

    values, vectors = np.linalg.eigh(w)
    df = len(y) - x.shape[1]

    def sum_of_squares(variance: float) -> float:
        weight = vectors / (values + variance) @ vectors.T
        residual = y - x @ _least_squares(y, x, weight)[0]
        return float(residual @ weight @ residual)

    least = -values[0] * (1 - 1e-7)
    return [
        _root(sum_of_squares, own, least, values[-1]) for own in (df, *chdtri(df, [0.5 - level / 2, 0.5 + level / 2]))
    ]


def _root(falling: Callable[[float], float], target: float, low: float, high: float) -> float:
    from scipy.optimize import brentq

    if falling(low) <= target:
        return float(low)
    while falling(high) > target:
        high *= 4
    return float(brentq(lambda variance: falling(variance) - target, low, high, xtol=1e-12 * high))


def _shrinkage(y: Array, w: Array, x: Array, variance: float) -> tuple[Array, Array, Array]:
    """Beta, its covariance C, and G = H + (I - H) X C X' D^-1, where H = sigma D^(-1/2)."""
    values, vectors = np.linalg.eigh(w + variance * np.eye(len(y)))
    weight = vectors / values @ vectors.T
    h = vectors * np.sqrt(variance / values) @ vectors.T
    beta, covariance = _least_squares(y, x, weight)
    return beta, covariance, h + (np.eye(len(y)) - h) @ x @ covariance @ x.T @ weight
