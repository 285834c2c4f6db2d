"""Users' own functions of the parameters, with delta-method standard errors."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.engine.compiled import tracing
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.totals import NO_CATCH
from rdfit.results.inference import scales, wald
from rdfit.results.inference.aligning import aligned_quantities
from rdfit.results.inference.averaging import Average, Models
from rdfit.results.inference.labelled import Labelled, Labels, flat, labels_of
from rdfit.results.inference.scales import Range, possible_range
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice
from rdfit.support.progress import progress_bar


class Rates(Mapping[str, Any]):
    """Estimates by name, looked up only when asked for."""

    def __init__(self, names: list[str], lookup: Callable[[str], Any]) -> None:
        self._names = names
        self._lookup = lookup

    def __getitem__(self, name: str) -> Any:
        return self._lookup(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._lookup(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


Function = Callable[[Mapping[str, Any]], Any]


class _Result(NamedTuple):
    labels: pd.DataFrame
    found: wald.Assessment
    possible: Callable[[], Range]

    @property
    def covariance(self) -> Array:
        return self.found.effects @ self.found.effects.T + 0 * np.outer(self.found.se, self.found.se)


def derive(
    solution: Solution,
    function: Function,
    lookup: Callable[[str], Quantity],
    c_hat: float,
    level: float,
    scale: str | None,
) -> pd.DataFrame:
    result = _evaluated(solution, function, lookup, c_hat)
    found = result.found
    limits = _range([result], found.estimate, scale).limits(found.estimate, found.se, level)
    table = wald.as_table(result.labels, found.estimate, found.se, limits, found.status, level)
    table.attrs["covariance"] = result.covariance.tolist()
    return table


def averaged_derive(
    models: Models, function: Function, expand: bool, newdata: Any, level: float, scale: str | None
) -> pd.DataFrame:
    """The function is worked out in each model, on rows that all share, and its values are averaged."""
    used: dict[str, list[Quantity]] = {}

    def first_use(name: str) -> Array:
        nonlocal models
        models = models.having(name)
        quantity = aligned_quantities(models.solutions, name, expand, newdata)[0]
        return Labelled.of(quantity.values(models.solutions[0].theta[None])[0], _labels(quantity))

    def aligned(name: str, position: int) -> Quantity:
        if name not in used:
            used[name] = aligned_quantities(models.solutions, name, expand, newdata)
        return used[name][position]

    with tracing(), np.errstate(all="ignore"):
        function(Rates(models.solutions[0].reported, first_use))  # which settles the models that take part
    results = [
        _evaluated(solution, function, partial(aligned, position=position), models.c_hat)
        for position, solution in enumerate(models.solutions)
    ]
    values, errors, status = (
        np.array([getattr(own.found, name) for own in results]) for name in ("estimate", "se", "status")
    )
    found = Average.of(models.weights[:, None], values, errors, status)
    limits = _range(results, found.estimate, scale).limits(found.estimate, found.se, level)
    table = found.table(results[0].labels, limits, level)
    within = np.nan_to_num([own.covariance for own in results])
    apart = np.where(found.shares > 0, values - found.estimate, 0.0)
    root = np.sqrt(found.shares)
    covariance = np.einsum("mi,mj,mij->ij", root, root, within + apart[:, :, None] * apart[:, None])
    table.attrs["covariance"] = (covariance + 0 * np.outer(found.se, found.se)).tolist()
    return table


def _range(results: list[_Result], estimate: Array, scale: str | None) -> Range:
    if scale is None:
        with tracing():
            return Range.spanning([own.possible() for own in results])
    require_choice("scale", scale, scales.NAMES)
    return Range.of_scale(scale, estimate)


def _labels(quantity: Quantity) -> Labels:
    return {str(name): column.to_numpy() for name, column in quantity.labels.items()}


@progress_bar("Working out standard errors")
def _evaluated(solution: Solution, function: Function, lookup: Callable[[str], Quantity], c_hat: float) -> _Result:
    """The function may be written with `jax.numpy`, so it runs in double precision."""
    quantities: dict[str, Quantity] = {}
    used: dict[str, wald.Assessment] = {}
    labels: dict[str, Labels] = {}

    def first_use(name: str) -> Array:
        if name not in used:
            quantities[name] = lookup(name)
            used[name] = _with_empty_as_zero(wald.assess(solution, quantities[name], c_hat), quantities[name])
            labels[name] = _labels(quantities[name])
        return Labelled.of(used[name].estimate.copy(), labels[name])

    def of_vector(x: Array) -> Array:
        parts = dict(zip(used, np.split(x, edges), strict=True))

        def moved(name: str) -> Array:
            """Far from the estimates, a function may ask for what it did not need there."""
            if name not in parts:
                raise ModelError(f"The function uses {name} at only some values of the estimates.")
            return Labelled.of(parts[name].copy(), labels[name])

        return flat(function(Rates(solution.reported, moved)))

    with tracing(), np.errstate(all="ignore"):
        result = function(Rates(solution.reported, first_use))
        estimate = flat(result)
        if not used:
            raise ModelError("The function uses no parameter. Write, say, lambda rates: rates['phi'] ** 12.")
        edges = np.cumsum([len(found.estimate) for found in used.values()])[:-1]
        x = np.concatenate([found.estimate for found in used.values()])
        jacobian = _jacobian(of_vector, x)
    width = max(found.effects.shape[1] for found in used.values())
    effects = np.vstack([np.pad(f.effects, ((0, 0), (0, width - f.effects.shape[1]))) for f in used.values()])
    inputs = np.concatenate([found.status for found in used.values()])
    depends = jacobian != 0
    combined = np.nan_to_num(jacobian) @ np.nan_to_num(effects)
    loose = depends[:, inputs == wald.UNIDENTIFIED].any(axis=1)
    if loose.any():  # a product of confounded parameters can still be known
        loose &= _varies_along_ridges(solution, list(quantities.values()), jacobian * (inputs == wald.UNIDENTIFIED))
    loose |= np.isnan(estimate) & (inputs == wald.UNIDENTIFIED).any()
    fixed = ~depends[:, inputs != wald.FIXED].any(axis=1)
    only_on_edges = ~fixed & ~depends[:, ~np.isin(inputs, (wald.BOUNDARY, wald.FIXED))].any(axis=1)
    edge = only_on_edges | ~np.isfinite(estimate) | ~np.isfinite(jacobian).all(axis=1)
    status = np.select([loose, edge, fixed], [wald.UNIDENTIFIED, wald.BOUNDARY, wald.FIXED], wald.OK)
    possible = partial(possible_range, of_vector, list(quantities.values()), x, inputs != wald.FIXED, jacobian)
    return _Result(labels_of(result), wald.Assessment(estimate, combined, status), possible)


def _with_empty_as_zero(found: wald.Assessment, quantity: Quantity) -> wald.Assessment:
    """A group in which nothing was caught counts as 0, as it does in a total."""
    is_empty = (np.asarray(quantity.reasons) == NO_CATCH) & (np.abs(found.estimate) < wald.EDGE * quantity.unit)
    estimate, effects = np.where(is_empty, 0.0, found.estimate), np.where(is_empty[:, None], 0.0, found.effects)
    return wald.Assessment(estimate, effects, np.where(is_empty, wald.BOUNDARY, found.status))


def _jacobian(function: Callable[[Array], Array], x: Array) -> Array:
    """`[row, x]`, by central differences. A row that does not move has a slope of 0, even if it has no value."""
    steps = 1e-5 * np.fmax(np.minimum(np.abs(x), np.abs(1 - x)), 1e-3)
    columns = []
    for position, step in enumerate(np.where(np.isfinite(steps), steps, 1.0)):
        move = step * (np.arange(len(x)) == position)
        up = function(x + move)
        down = function(x - move)
        is_still = (up == down) | (np.isnan(up) & np.isnan(down))
        columns.append(np.where(is_still, 0.0, (up - down) / (2 * step)))
    return np.column_stack(columns)


def _varies_along_ridges(solution: Solution, quantities: list[Quantity], jacobian: Array) -> Array:
    gradient = np.nan_to_num(np.vstack([quantity.gradient(solution.theta) for quantity in quantities]))
    along = gradient @ solution.curvature.flat
    parts = np.abs(jacobian) @ np.linalg.norm(along, axis=1)
    return ~(np.linalg.norm(jacobian @ along, axis=1) < 1e-4 * parts)
