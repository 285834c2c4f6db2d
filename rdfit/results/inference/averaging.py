"""Model averaging (Burnham and Anderson 2002), with their revised unconditional standard error (2004)."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare.formula import SIGMA
from rdfit.declare.links import LINKS
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.inference import criteria, wald
from rdfit.results.inference.aligning import aligned_quantities
from rdfit.results.inference.cautions import name_rows
from rdfit.results.inference.distinct import shared_distinct
from rdfit.results.inference.profile import default_limits
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, RdfitWarning, require_choice, unknown

NO_SE = "no standard error"  # the status of an average inside its range, when some of its models are on a boundary
NEGLIGIBLE = 0.01  # models without a standard error may hold this much weight before a row loses its own
ENDLESS = 1e15  # stands for an infinite limit
OVERREACH = 0.1  # a limit this far beyond every model's own, as a share of their span, is worth a warning


@dataclass(frozen=True)
class Models:
    """Solutions with their scores on a criterion."""

    solutions: Sequence[Solution]
    scores: Array
    c_hat: float

    def __post_init__(self) -> None:
        if not all(solution.optimum.converged for solution in self.solutions):
            raise ModelError("A model in the ranking did not converge. Leave it out before averaging.")

    @property
    def weights(self) -> Array:
        return criteria.weights(self.scores)

    def having(self, name: str) -> "Models":
        """Without the models in which a rate has no value at all."""
        name = ABUNDANCE if name == TOTAL_ABUNDANCE else name
        if name != SIGMA and not any(name in own.names or own.implies(name) for own in self.solutions):
            raise ModelError(unknown("parameter", name, dict.fromkeys(n for own in self.solutions for n in own.names)))
        reasons = [_without_value(solution, name) for solution in self.solutions]
        kept = np.array([not reason for reason in reasons])
        reason = next(filter(None, reasons), "")
        if kept.all():
            return self
        if not np.isfinite(self.scores[kept]).any():
            raise ModelError(reason)
        warnings.warn(
            f"{reason} {(~kept).sum()} of {len(kept)} models, with weight {self.weights[~kept].sum():.2f}, are left "
            "out of its average, and the other weights are rescaled.",
            RdfitWarning,
            stacklevel=4,
        )
        return Models([s for s, keep in zip(self.solutions, kept, strict=True) if keep], self.scores[kept], self.c_hat)


def _without_value(solution: Solution, name: str) -> str:
    """Why a model has no value for a quantity, or ""."""
    if not (solution.is_sigma(name) or name in solution.names or solution.implies(name)):
        return f"Some of the models have no {name}."
    if solution.never_reaches(name):
        return f"In some of the models no animal reaches the state of {name}, so it has no value."
    return ""


@dataclass(frozen=True)
class Average:
    estimate: Array
    se: Array
    status: Array
    weight_without_se: Array
    shares: Array  # [model, row]: the weights that were used

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, weights: Array, values: Array, errors: Array, status: Array) -> "Average":
        """Every argument is `[model, row]`."""
        lacking = (weights * np.isnan(errors)).sum(axis=0)
        arbitrary = status == wald.UNIDENTIFIED
        # An arbitrary or infinite value must not leak in through a negligible weight.
        hopeless = (weights * arbitrary).sum(axis=0) > NEGLIGIBLE
        endless = (weights * np.isinf(values)).sum(axis=0) > NEGLIGIBLE
        shares = weights * (~arbitrary | hopeless) * (~np.isinf(values) | endless | hopeless)
        values = np.where(shares > 0, values, 0.0)
        shares = shares / shares.sum(axis=0)
        estimate = (shares * values).sum(axis=0)
        se = np.sqrt((shares * (np.nan_to_num(errors) ** 2 + (values - estimate) ** 2)).sum(axis=0))
        pinned = np.isin(status, (wald.BOUNDARY, wald.FIXED)) & (np.abs(values - estimate) < 10 * wald.EDGE)
        on_edge = (shares * pinned).sum(axis=0) > 1 - NEGLIGIBLE
        verdicts = {
            wald.UNIDENTIFIED: hopeless,
            wald.BOUNDARY: ((lacking > NEGLIGIBLE) & on_edge) | endless,
            NO_SE: lacking > NEGLIGIBLE,
            wald.FIXED: (status == wald.FIXED).all(axis=0) & (se < 1e-12),
        }
        verdict = np.select(list(verdicts.values()), list(verdicts), wald.OK)
        return cls(estimate, np.where(lacking > NEGLIGIBLE, np.nan, se), verdict, lacking, shares)

    def table(
        self, labels: pd.DataFrame, limits: tuple[Array, Array], level: float, reasons: Array | str = ""
    ) -> pd.DataFrame:
        table = wald.as_table(labels, self.estimate, self.se, limits, self.status, level, reasons)
        table.insert(labels.shape[1], "weight_without_se", self.weight_without_se)
        return table

    def symmetric(self, level: float) -> tuple[Array, Array]:
        return self.estimate - wald.z_value(level) * self.se, self.estimate + wald.z_value(level) * self.se


def average(
    models: Models, name: str, newdata: Any, level: float, distinct: bool, interval: str, apart: Sequence[str] = ()
) -> pd.DataFrame:
    """Even with `distinct`, rows stay `apart` by those columns."""
    require_choice("interval", interval, ("wald", "tail-area"))
    models = models.having(name)
    quantities = aligned_quantities(models.solutions, name, True, newdata)
    quantities = shared_distinct(models.solutions, quantities, apart) if distinct else quantities
    found = [wald.assess(own, q, models.c_hat) for own, q in zip(models.solutions, quantities, strict=True)]
    values, errors, status = (np.array([getattr(f, field) for f in found]) for field in ("estimate", "se", "status"))
    result = Average.of(models.weights[:, None], values, errors, status)
    has_no_se = np.isin(result.status, (wald.BOUNDARY, NO_SE))
    counts = result.shares > NEGLIGIBLE / 10
    parts = zip(models.solutions, quantities, found, counts & has_no_se, strict=True)
    own_limits = np.array([default_limits(s, q, own, models.c_hat, level, wanted) for s, q, own, wanted in parts])
    limits = np.full((2, len(has_no_se)), np.nan)
    if interval == "wald":
        link = "identity" if any(q.link == "identity" for q in quantities) else quantities[0].link
        overall = replace(quantities[0], floor=np.array([q.floor for q in quantities]).min(axis=0), link=link)
        limits[:] = wald.interval(overall, result.estimate, result.se, level)
        _warn_of_overreach(overall, limits, np.where(counts[:, None], own_limits, np.nan))
    lacks_limits = (counts & np.isnan(own_limits).any(axis=1)).any(axis=0)
    by_tails = np.where(has_no_se, ~lacks_limits, (interval == "tail-area") & ~np.isnan(result.se))
    if by_tails.any():
        below = _mixture(quantities, found, own_limits, result.shares, level)
        span = np.where(result.shares[:, None] > 0, np.where(np.isnan(own_limits), values[:, None], own_limits), np.nan)
        limits = np.where(by_tails, [_quantile(below, span, 0.5 + side * level / 2) for side in (-1, 1)], limits)
    return result.table(quantities[0].labels, (limits[0], limits[1]), level, quantities[0].reasons)


def _mixture(
    quantities: list[Quantity], found: list[wald.Assessment], limits: Array, shares: Array, level: float
) -> Callable[[Array], Array]:
    """The weighted mean of the models' tail areas below a value (Turek and Fletcher 2012).

    From a boundary, the profile deviance is taken to rise in a straight line through the model's own limit, as a
    binomial's does. A value that is fixed has all its weight at that one point.
    """
    from scipy.special import ndtr

    normals = [wald.spread_on_link(q, own.estimate, own.se) for q, own in zip(quantities, found, strict=True)]

    @np.errstate(all="ignore")
    def below(x: Array) -> Array:
        total = np.zeros(len(x))
        for quantity, own, (centre, spread), ends, share in zip(
            quantities, found, normals, limits, shares, strict=True
        ):
            z = (LINKS[quantity.link].forward(x - quantity.floor) - centre) / spread
            limit = np.where(x < own.estimate, *ends)
            # An infinite value, such as a life without deaths, is the reciprocal of one that is 0.
            way = np.where(np.isinf(own.estimate), limit / x, (x - own.estimate) / (limit - own.estimate))
            from_edge = np.sign(x - own.estimate) * wald.z_value(level) * np.sqrt(way)
            z = np.select([own.status == wald.BOUNDARY, own.se > 0], [from_edge, z], np.nan)
            total += share * np.where(np.isnan(z), x >= own.estimate, ndtr(z))
        return total

    return below


def _quantile(below: Callable[[Array], Array], limits: Array, share: float) -> Array:
    """By bisection. It lies among the models' own `limits[model, side, row]`."""
    known = np.nan_to_num(limits, nan=np.nan, posinf=ENDLESS).reshape(-1, limits.shape[-1])
    low = np.fmin.reduce(known)
    high = np.fmax.reduce(known)
    high = np.where(below(low) >= share, low, high)
    for _ in range(100):
        middle = (low + high) / 2
        reached = below(middle) >= share
        low = np.where(reached, low, middle)
        high = np.where(reached, middle, high)
    return np.where(high > ENDLESS / 2, np.inf, high)


def _warn_of_overreach(quantity: Quantity, limits: Array, own_limits: Array) -> None:
    lowest = np.fmin.reduce(own_limits[:, 0])
    highest = np.fmax.reduce(own_limits[:, 1])
    with np.errstate(invalid="ignore"):
        rows = np.fmax(lowest - limits[0], limits[1] - highest) > OVERREACH * (highest - lowest) + 1e-9
    if rows.any():
        warnings.warn(
            f"The averaged interval of {name_rows(quantity.name, quantity.labels, rows)} reaches well beyond that of "
            "every model, as happens when some models fix the value. Use interval='tail-area' (--interval tail-area).",
            RdfitWarning,
            stacklevel=4,
        )
