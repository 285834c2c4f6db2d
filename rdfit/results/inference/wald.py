"""Estimates with delta-method standard errors, and an honest status for each."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from rdfit.declare.links import LINKS, PROBABILITY_LINKS
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.rank import changes_along
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import RIVAL_SHARE
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, root
from rdfit.support.errors import ModelError

OK, FIXED, BOUNDARY, UNIDENTIFIED = "ok", "fixed", "boundary", "not identifiable"
EDGE = 1e-4  # Newton steps carry a rate on the boundary much closer than this
NO_SLOPE = 1e-9  # central differences give no more than this for a quantity that does not change at all
# A quantity made only of rates on the edge changes by less than these for a unit of any coefficient.
FADED_SHARE = 1e-6
FADED = 1e-8
RUNAWAY_REACH, RUNAWAY = 6.0, 0.1  # a flat coefficient is at the edge if this much of it lies beyond that reach


@dataclass(frozen=True)
class Assessment:
    estimate: Array  # arbitrary where it is not identifiable; `as_table` withholds it there
    effects: Array  # [row, source of error], such that effects @ effects.T is the covariance
    status: Array

    @property
    def se(self) -> Array:
        with np.errstate(all="ignore"):
            spread = np.linalg.norm(self.effects, axis=1)
        return np.where(self.status == OK, spread, np.where(self.status == FIXED, 0.0, np.nan))


def at_edge(quantity: Quantity, estimate: Array) -> Array:
    if quantity.link == "identity":
        return np.zeros(len(estimate), bool)
    near = EDGE if quantity.cells else EDGE / 10  # a product of rates can be small without being on the edge
    if quantity.counts_animals:
        near = near * (
            10 * quantity.unit + np.asarray(quantity.floor)
        )  # a share of the catch, or of ten animals at least
    return (estimate - quantity.floor < near) | ((quantity.link in PROBABILITY_LINKS) & (1 - estimate < near))


@one_blas_thread()
def assess(solution: Solution, quantity: Quantity, c_hat: float = 1.0) -> Assessment:
    theta = solution.theta
    flat = solution.curvature.flat
    generic = solution.problem.generic
    estimate = quantity.values(theta[None])[0]
    gradient = quantity.gradient(theta)
    with np.errstate(all="ignore"):
        sampling = quantity.sampling_effects(theta)
        effects = np.hstack([gradient @ root(solution.curvature.covariance), sampling]) * np.sqrt(c_hat)
        edge = at_edge(quantity, estimate)
        # `ordinary` is the gradient away from the edges, where a slope of 0 is the model's doing and not the data's.
        if quantity.cells is not None:
            ordinary = quantity.cells.matrix
            undetermined = changes_along(ordinary, flat)
            edge &= undetermined
        else:
            in_doubt = solution.confounded.size or _has_no_slope(gradient, sampling).any()
            ordinary = quantity.gradient(generic) if in_doubt else gradient
            undetermined = changes_along(gradient, flat) | ~np.isfinite(estimate) | ~np.isfinite(effects).all(axis=1)
            edge |= np.linalg.norm(np.hstack([gradient, sampling]), axis=1) < FADED_SHARE * np.abs(estimate) + FADED
        fixed = _has_no_slope(ordinary, sampling) & np.isfinite(estimate)
        if not quantity.counts_animals and np.isinf(estimate).any():  # such as a life without deaths
            edge |= np.isinf(estimate)
            fixed |= np.isinf(estimate) & np.isinf(quantity.values(generic[None])[0])
        hopeless = changes_along(ordinary, solution.confounded) | quantity.blank | np.isnan(estimate)
        if solution.optimum.rivals and (flat.size or solution.optimum.n_agree < solution.optimum.n_starts):
            apart = np.abs(quantity.values(np.array(solution.optimum.rivals)) - estimate).max(axis=0)
            half_an_error = np.where(edge, 0, np.linalg.norm(effects, axis=1) / 2)
            hopeless = hopeless | (apart > RIVAL_SHARE * np.maximum(np.abs(estimate), quantity.unit) + half_an_error)
    status = np.select([hopeless, fixed, edge, undetermined], [UNIDENTIFIED, FIXED, BOUNDARY, UNIDENTIFIED], OK)
    return Assessment(np.where(status == BOUNDARY, _on_the_edge(quantity, estimate), estimate), effects, status)


def _on_the_edge(quantity: Quantity, estimate: Array) -> Array:
    """How close a search comes to an edge depends on its start, so a value that is nearly there is put there."""
    at_floor = np.abs(estimate - quantity.floor) < EDGE / 10 * np.maximum(quantity.floor, quantity.unit)
    at_one = (quantity.link in PROBABILITY_LINKS) & (1 - estimate < EDGE / 10)
    return np.where(at_floor, quantity.floor, np.where(at_one, 1.0, estimate))


def _has_no_slope(gradient: Array, sampling: Array) -> Array:
    return np.abs(gradient).sum(axis=1) + np.abs(sampling).sum(axis=1) < NO_SLOPE


def z_value(level: float) -> float:
    if not 0 < level < 1:
        raise ModelError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf(0.5 + level / 2)


def spread_on_link(quantity: Quantity, estimate: Array, se: Array) -> tuple[Array, Array]:
    """The centre and the standard deviation of the normal distribution behind an interval."""
    link = LINKS[quantity.link]
    above = estimate - quantity.floor
    with np.errstate(all="ignore"):
        if quantity.counts_animals and quantity.link == "log":
            return np.log(above), np.sqrt(np.log1p((se / above) ** 2))
        return link.forward(above), se / link.slope(link.forward(above))


def interval(quantity: Quantity, estimate: Array, se: Array, level: float) -> tuple[Array, Array]:
    """Symmetric on the link scale. For a number of animals, log-normal above the number caught."""
    z = z_value(level)
    centre, spread = spread_on_link(quantity, estimate, se)
    with np.errstate(all="ignore"):
        lower, upper = (quantity.floor + LINKS[quantity.link].inverse(centre + side * z * spread) for side in (-1, 1))
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


def as_table(
    labels: pd.DataFrame,
    estimate: Array,
    se: Array,
    limits: tuple[Array, Array],
    status: Array,
    level: float,
    reasons: Array | str = "",
) -> pd.DataFrame:
    """A number that is shown can be quoted, so one that is not identifiable is NaN. `reasons` may say why."""
    estimate = np.where(status == UNIDENTIFIED, np.nan, estimate)
    status = np.where((status == UNIDENTIFIED) & (np.asarray(reasons) != ""), reasons, status)
    columns = {"estimate": estimate, "se": se, "lower": limits[0], "upper": limits[1], "status": status}
    named = {f"{name}_" if name in columns else name: values.to_numpy() for name, values in labels.items()}
    table = pd.DataFrame(named | columns)
    table.attrs["level"] = float(level)
    return table


def tabulated(quantity: Quantity, found: Assessment, level: float = 0.95) -> pd.DataFrame:
    limits = interval(quantity, found.estimate, found.se, level)
    return as_table(quantity.labels, found.estimate, found.se, limits, found.status, level, quantity.reasons)


def coefficients(solution: Solution, c_hat: float = 1.0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of coefficients on the link scale, and their covariance. On a boundary, one has no finite value."""
    design = solution.design
    transform = solution.design.transform[: solution.design.n_fixed]
    beta = solution.beta[: design.n_fixed]
    covariance = c_hat * transform @ solution.curvature.covariance @ transform.T
    unit = transform / np.linalg.norm(transform, axis=1, keepdims=True)
    loose = changes_along(unit, solution.curvature.flat)
    confounded = changes_along(unit, solution.confounded)
    runaway = np.abs(unit @ (solution.theta - design.pulled_in(solution.theta, RUNAWAY_REACH))) > RUNAWAY
    status = np.select([confounded, loose & runaway, loose], [UNIDENTIFIED, BOUNDARY, UNIDENTIFIED], OK)
    covariance[status != OK] = covariance[:, status != OK] = np.nan
    beta = np.where(status == OK, beta, np.nan)
    se = np.sqrt(np.diag(covariance))
    z = z_value(0.95)
    labels = pd.DataFrame(design.names[: design.n_fixed], columns=["parameter", "term"])
    names = [f"{name}:{term}" for name, term in design.names[: design.n_fixed]]
    return as_table(labels, beta, se, (beta - z * se, beta + z * se), status, 0.95), pd.DataFrame(
        covariance, names, names
    )
