"""Draws of the coefficients as labelled draws of quantities, in either generation of ArviZ."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rdfit.families.quantity import Headcount, Quantity
from rdfit.support.arrays import Array


def quantity_draws(quantity: Quantity, theta: Array, totals: Callable[[], Array], seed: int) -> Array:
    """`totals` gives draws of the animals present, to which any emigrants are added."""
    total = totals() if quantity.headcount else None
    if quantity.away and total is not None:
        gamma = quantity.away(theta)
        with np.errstate(all="ignore"):
            emigrants = total * gamma / (1 - gamma)
            total = Headcount(total, emigrants, emigrants / (1 - gamma)).drawn(np.random.default_rng([seed, 0, 1]))
    return quantity.values(theta, total)


def labelled(quantity: Quantity) -> list[Any]:
    """One label for each row."""
    labels = quantity.labels
    if labels.shape[1] == 1:
        return labels.iloc[:, 0].tolist()
    rows = labels.to_dict("records")
    return [", ".join(f"{name}={value}" for name, value in row.items()) for row in rows] or [quantity.name]


def to_arviz(
    posterior: list[tuple[Quantity, Array]], chains: int, groups: dict[str, Any], dims: Any = None, coords: Any = None
) -> Any:
    """`InferenceData` under ArviZ 0.x, and `DataTree` under 1.x. A quantity with one row is a scalar."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x on import
        import arviz

    dims, coords, variables = dict(dims or {}), dict(coords or {}), {}
    for quantity, values in posterior:
        values = values.reshape(chains, -1, values.shape[-1])
        if len(quantity.labels) == 1:
            variables[quantity.name] = values[..., 0]
            continue
        varying = quantity.labels.loc[:, quantity.labels.nunique() > 1]
        axis = f"{quantity.name}_{varying.columns[0] if varying.shape[1] == 1 else 'cell'}"
        variables[quantity.name], dims[quantity.name] = values, [axis]
        coords[axis] = labelled(Quantity(quantity.name, varying, quantity.link))
    groups = {"posterior": variables, **groups}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
