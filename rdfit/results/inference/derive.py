"""Users' own functions of the parameters, with delta-method standard errors."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from rdfit.engine.compiled import tracing
from rdfit.fitting.quantity import Quantity
from rdfit.results.inference import wald
from rdfit.results.inference.aligning import aligned_quantities
from rdfit.results.inference.averaging import Average, Models
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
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


def averaged_derive(models: Models, function: Function, expand: bool, newdata: Any, level: float) -> pd.DataFrame:
    """The function is worked out in each model, on rows that all share, and its values are averaged."""
    used: dict[str, list[Quantity]] = {}

    def first_use(name: str) -> Array:
        nonlocal models
        models = models.having(name)
        return aligned_quantities(models.solutions, name, expand, newdata)[0].values(models.solutions[0].theta[None])[0]

    def aligned(name: str, position: int) -> Quantity:
        if name not in used:
            used[name] = aligned_quantities(models.solutions, name, expand, newdata)
        return used[name][position]

    with tracing(), np.errstate(all="ignore"):
        function(Rates(models.solutions[0].reported, first_use))  # which settles the models that take part
    tables = [
        derive(solution, function, partial(aligned, position=position), models.c_hat, level)
        for position, solution in enumerate(models.solutions)
    ]
    values, errors, status = (np.array([table[column] for table in tables]) for column in ("estimate", "se", "status"))
    found = Average.of(models.weights[:, None], values, errors, status)
    table = found.table(tables[0].iloc[:, :-5], found.symmetric(level))
    within = np.nan_to_num([own.attrs["covariance"] for own in tables])
    apart = np.where(found.shares > 0, values - found.estimate, 0.0)
    root = np.sqrt(found.shares)
    covariance = np.einsum("mi,mj,mij->ij", root, root, within + apart[:, :, None] * apart[:, None])
    table.attrs["covariance"] = (covariance + 0 * np.outer(found.se, found.se)).tolist()
    return table


@progress_bar("Working out standard errors")
def derive(
    solution: Solution, function: Function, lookup: Callable[[str], Quantity], c_hat: float, level: float
) -> pd.DataFrame:
    used: dict[str, wald.Assessment] = {}

    def first_use(name: str) -> Array:
        if name not in used:
            used[name] = wald.assess(solution, lookup(name), c_hat)
        return used[name].estimate.copy()

    with tracing(), np.errstate(all="ignore"):
        result = function(Rates(solution.reported, first_use))
        labels = pd.DataFrame({"name": list(result)}) if isinstance(result, Mapping) else None
        estimate = np.asarray(_flat(result, np), float)
        if not used:
            raise ModelError("The function uses no parameter. Write, say, lambda rates: rates['phi'] ** 12.")
        edges = np.cumsum([0, *(len(found.estimate) for found in used.values())])

        def of_vector(x: Any) -> Any:
            parts = {name: x[a:b] for name, a, b in zip(used, edges[:-1], edges[1:], strict=True)}
            return _flat(
                function(Rates(solution.reported, parts.__getitem__)), np if isinstance(x, np.ndarray) else jnp
            )

        jacobian = _jacobian(of_vector, np.concatenate([found.estimate for found in used.values()]))
    width = max(found.effects.shape[1] for found in used.values())
    effects = np.vstack([np.pad(f.effects, ((0, 0), (0, width - f.effects.shape[1]))) for f in used.values()])
    inputs = np.concatenate([found.status for found in used.values()])
    depends = jacobian != 0
    combined = np.nan_to_num(jacobian) @ np.nan_to_num(effects)
    loose = depends[:, inputs == wald.UNIDENTIFIED].any(axis=1)
    if loose.any():  # a product of confounded parameters can still be known
        loose &= _varies_along_ridges(solution, list(map(lookup, used)), jacobian * (inputs == wald.UNIDENTIFIED))
    loose |= np.isnan(estimate) & (inputs == wald.UNIDENTIFIED).any()
    fixed = ~depends[:, inputs != wald.FIXED].any(axis=1)
    only_on_edges = ~fixed & ~depends[:, ~np.isin(inputs, (wald.BOUNDARY, wald.FIXED))].any(axis=1)
    edge = only_on_edges | ~np.isfinite(estimate) | ~np.isfinite(jacobian).all(axis=1)
    status = np.select([loose, edge, fixed], [wald.UNIDENTIFIED, wald.BOUNDARY, wald.FIXED], wald.OK)
    se = wald.Assessment(estimate, combined, status).se
    z = wald.z_value(level)
    labels = labels if labels is not None and len(labels) == len(estimate) else pd.DataFrame(index=range(len(se)))
    table = wald.as_table(labels, estimate, se, (estimate - z * se, estimate + z * se), status)
    table.attrs["covariance"] = (combined @ combined.T + 0 * np.outer(se, se)).tolist()
    return table


def _flat(result: Any, xp: Any) -> Any:
    parts = result.values() if isinstance(result, Mapping) else result if isinstance(result, list | tuple) else [result]
    return xp.concatenate([xp.ravel(xp.asarray(part)) for part in parts])


def _jacobian(function: Callable[[Any], Any], x: Array) -> Array:
    try:
        return np.asarray(jax.jacfwd(function)(jnp.asarray(x)))
    except TypeError:  # written with NumPy or math, which JAX cannot trace
        steps = np.diag(1e-6 * np.maximum(np.minimum(np.abs(x), np.abs(1 - x)), 1e-3))
        with np.errstate(all="ignore"):
            return np.column_stack([(function(x + step) - function(x - step)) / (2 * step.sum()) for step in steps])


def _varies_along_ridges(solution: Solution, quantities: list[Quantity], jacobian: Array) -> Array:
    gradient = np.nan_to_num(np.vstack([quantity.gradient(solution.theta) for quantity in quantities]))
    along = gradient @ solution.curvature.flat
    parts = np.abs(jacobian) @ np.linalg.norm(along, axis=1)
    return ~(np.linalg.norm(jacobian @ along, axis=1) < 1e-4 * parts)
