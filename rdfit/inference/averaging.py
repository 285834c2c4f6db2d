"""Model averaging (Burnham and Anderson 2002), with their revised unconditional standard error (2004)."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.design.effects import MEAN, SIGMA
from rdfit.design.layout import TO
from rdfit.design.links import LINKS
from rdfit.inference import criteria, wald
from rdfit.inference.cautions import name_rows
from rdfit.inference.distinct import shared_distinct
from rdfit.solver.quantity import Quantity
from rdfit.solver.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, RdfitWarning, require_choice

NO_SE = "no standard error"  # the status of an average inside its range, when some of its models are on a boundary
NEGLIGIBLE = 0.01  # models without a standard error may hold this much weight before a row loses its own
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
        reasons = [solution.family._without_value(name.removesuffix(MEAN)) for solution in self.solutions]
        kept, reason = np.array([not reason for reason in reasons]), next(filter(None, reasons), "")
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

    def aligned(self, name: str, newdata: Any) -> list[Quantity]:
        """The quantity in each model, all with the same rows: one for every group and period."""
        solutions = self.solutions
        if name == SIGMA:
            raise ModelError(
                "Each sigma belongs to its own model, so it is not averaged. importance() weighs the effects."
            )
        quantities = [
            own.implied(name, newdata) if own.implies(name) else own.quantity(name, expand=True, newdata=newdata)
            for own in solutions
        ]
        if (
            any("mixture" in q.labels for q in quantities)
            and len({s.design.layout.classes for s in solutions} - {1}) > 1
        ):
            raise ModelError(
                f"The models have different numbers of classes, so their values of {name} do not match up."
            )
        if any(TO in q.labels for q in quantities) and len({s.problem.structure.named.all for s in solutions}) > 1:
            raise ModelError(f"The models have different states, so their values of {name} do not match up.")
        grid = pd.DataFrame(index=[0])
        for position, labels in enumerate(quantity.labels for quantity in quantities):
            labels = labels.assign(**{f"_{position}": np.arange(len(labels))})
            shared = [column for column in labels if column in grid]
            grid = grid.merge(labels, on=shared) if shared else grid.merge(labels, how="cross")
        rows = [grid.pop(f"_{position}").to_numpy() for position in range(len(quantities))]
        return [replace(quantity.take(own), labels=grid) for quantity, own in zip(quantities, rows, strict=True)]


@dataclass(frozen=True)
class Average:
    estimate: Array
    se: Array
    status: Array
    weight_without_se: Array
    shares: Array  # [model, row]: the weights that were used

    @classmethod
    def of(cls, weights: Array, values: Array, errors: Array, status: Array) -> "Average":
        """Every argument is `[model, row]`."""
        lacking, arbitrary = (weights * np.isnan(errors)).sum(axis=0), status == wald.UNIDENTIFIED
        # An arbitrary value, which for abundance can be vast, must not leak in through a negligible weight.
        hopeless = (weights * arbitrary).sum(axis=0) > NEGLIGIBLE
        shares = weights * (~arbitrary | hopeless)
        shares, values = shares / shares.sum(axis=0), np.where(shares > 0, values, 0.0)
        estimate = (shares * values).sum(axis=0)
        se = np.sqrt((shares * (np.nan_to_num(errors) ** 2 + (values - estimate) ** 2)).sum(axis=0))
        pinned = np.isin(status, (wald.BOUNDARY, wald.FIXED)) & (np.abs(values - estimate) < 10 * wald.EDGE)
        on_edge = (shares * pinned).sum(axis=0) > 1 - NEGLIGIBLE
        verdicts = {
            wald.UNIDENTIFIED: hopeless,
            wald.BOUNDARY: (lacking > NEGLIGIBLE) & on_edge,
            NO_SE: lacking > NEGLIGIBLE,
            wald.FIXED: (status == wald.FIXED).all(axis=0) & (se < 1e-12),
        }
        verdict = np.select(list(verdicts.values()), list(verdicts), wald.OK)
        return cls(estimate, np.where(lacking > NEGLIGIBLE, np.nan, se), verdict, lacking, shares)

    def table(self, labels: pd.DataFrame, limits: tuple[Array, Array]) -> pd.DataFrame:
        table = wald.as_table(labels, self.estimate, self.se, limits, self.status)
        table.insert(labels.shape[1], "weight_without_se", self.weight_without_se)
        return table

    def symmetric(self, level: float) -> tuple[Array, Array]:
        return self.estimate - wald.z_value(level) * self.se, self.estimate + wald.z_value(level) * self.se


def average(models: Models, name: str, newdata: Any, level: float, distinct: bool, interval: str) -> pd.DataFrame:
    require_choice("interval", interval, ("wald", "tail-area"))
    models = models.having(name)
    quantities = models.aligned(name, newdata)
    quantities = shared_distinct(models.solutions, quantities) if distinct else quantities
    found = [wald.assess(own, q, models.c_hat) for own, q in zip(models.solutions, quantities, strict=True)]
    values, errors, status = (np.array([getattr(f, field) for f in found]) for field in ("estimate", "se", "status"))
    result = Average.of(models.weights[:, None], values, errors, status)
    own_limits = np.array([wald.interval(q, f.estimate, f.se, level) for q, f in zip(quantities, found, strict=True)])
    if interval == "tail-area":
        below = _mixture(quantities, found, result.shares)
        span = np.where(result.shares[:, None] > 0, np.where(np.isnan(own_limits), values[:, None], own_limits), np.nan)
        lower, upper = (_quantile(below, span, 0.5 + side * level / 2) + 0 * result.se for side in (-1, 1))
        return result.table(quantities[0].labels, (lower, upper))
    link = "identity" if any(q.link == "identity" for q in quantities) else quantities[0].link
    overall = replace(quantities[0], floor=np.array([q.floor for q in quantities]).min(axis=0), link=link)
    limits = wald.interval(overall, result.estimate, result.se, level)
    _warn_of_overreach(overall, limits, np.where(result.shares[:, None] > NEGLIGIBLE / 10, own_limits, np.nan))
    return result.table(overall.labels, limits)


def _mixture(quantities: list[Quantity], found: list[wald.Assessment], shares: Array) -> Callable[[Array], Array]:
    """The weighted mean of the models' tail areas below a value (Fletcher and Turek 2011).

    A value that is fixed, or on a boundary, has all its weight at that one point.
    """
    from scipy.special import ndtr

    normals = [wald.spread_on_link(q, own.estimate, own.se) for q, own in zip(quantities, found, strict=True)]

    def below(x: Array) -> Array:
        total = np.zeros(len(x))
        for quantity, own, (centre, spread), share in zip(quantities, found, normals, shares, strict=True):
            with np.errstate(all="ignore"):
                area = ndtr((LINKS[quantity.link].forward(x - quantity.floor) - centre) / spread)
            total += share * np.where((own.se > 0) & ~np.isnan(area), area, x >= own.estimate)
        return total

    return below


def _quantile(below: Callable[[Array], Array], limits: Array, share: float) -> Array:
    """By bisection. It lies among the models' own `limits[model, side, row]`."""
    known = np.nan_to_num(limits, nan=np.nan, posinf=1e15).reshape(-1, limits.shape[-1])
    low, high = np.fmin.reduce(known), np.fmax.reduce(known)
    high = np.where(below(low) >= share, low, high)
    for _ in range(100):
        middle = (low + high) / 2
        reached = below(middle) >= share
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def _warn_of_overreach(quantity: Quantity, limits: tuple[Array, Array], own_limits: Array) -> None:
    lowest, highest = np.fmin.reduce(own_limits[:, 0]), np.fmax.reduce(own_limits[:, 1])
    with np.errstate(invalid="ignore"):
        rows = np.fmax(lowest - limits[0], limits[1] - highest) > OVERREACH * (highest - lowest) + 1e-9
    if rows.any():
        warnings.warn(
            f"The averaged interval of {name_rows(quantity.name, quantity.labels, rows)} reaches well beyond that of "
            "every model, as happens when some models fix the value. Use interval='tail-area' (--interval tail-area).",
            RdfitWarning,
            stacklevel=4,
        )
