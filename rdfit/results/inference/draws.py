"""Draws of the coefficients as labelled draws of quantities, in either generation of ArviZ."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rdfit.declare.links import PROBABILITY_LINKS
from rdfit.fitting.quantity import Quantity
from rdfit.support.arrays import Array


def quantity_draws(quantity: Quantity, theta: Array, totals: Callable[[], Array], seed: int) -> Array:
    """`[draw, row]`. `totals` gives draws of the numbers of animals."""
    if quantity.n_noises:
        return quantity.values(theta, np.random.default_rng([seed, 0, 1]).normal(size=(len(theta), quantity.n_noises)))
    return quantity.values(theta, totals() if quantity.headcount else None)


def widened(quantity: Quantity, estimate: Array, draws: Array, c_hat: float) -> Array:
    """The draws with `c_hat` times their variance about the estimate, and still within the quantity's range.

    They are stretched where a binomial variance does not depend on the value: on the angular scale for a
    probability, and on the square root for a count.
    """
    if c_hat == 1:
        return draws

    def stretched(scale: Callable[[Array], Array]) -> Array:
        return scale(estimate) + np.sqrt(c_hat) * (scale(draws) - scale(estimate))

    with np.errstate(all="ignore"):
        if quantity.link in PROBABILITY_LINKS:
            moved = np.sin(stretched(lambda x: np.arcsin(np.sqrt(x.clip(0, 1)))).clip(0, np.pi / 2)) ** 2
        elif quantity.link == "log":
            moved = quantity.floor + stretched(lambda x: np.sqrt((x - quantity.floor).clip(0))).clip(0) ** 2
        else:
            moved = stretched(np.asarray)
    return np.where(draws == estimate, draws, moved)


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
    """`InferenceData` under ArviZ 0.x, and `DataTree` under 1.x. A rate with one row is a scalar."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x on import
        import arviz

    dims = dict(dims or {})
    coords = dict(coords or {})
    variables = {}
    for quantity, values in posterior:
        values = values.reshape(chains, -1, values.shape[-1])
        by_term = list(quantity.labels) == ["term"]
        if len(quantity.labels) == 1 and not by_term:
            variables[quantity.name] = values[..., 0]
            continue
        varying = quantity.labels.loc[:, (quantity.labels.nunique() > 1) | by_term]
        axis = f"{quantity.name}_{varying.columns[0] if varying.shape[1] == 1 else 'cell'}"
        variables[quantity.name] = values
        dims[quantity.name] = [axis]
        coords[axis] = labelled(Quantity(quantity.name, varying, quantity.link))
    groups = {"posterior": variables, **groups}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    tree = arviz.from_dict(groups, coords=coords, dims=dims)
    # loo_pit takes every observed variable unless told otherwise, and fails on one that has no pointwise likelihood.
    pointwise = set(groups.get("log_likelihood", ()))
    if pointwise & set(groups.get("observed_data", ())):
        for group in ("observed_data", "posterior_predictive"):
            tree[group] = tree[group].to_dataset().set_coords(sorted(set(groups[group]) - pointwise))
    from rdfit.results.inference.netcdf import naming_the_extra

    return naming_the_extra(tree)
