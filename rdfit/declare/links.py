"""Link functions in NumPy, for designs and tables. The likelihood has its own, in logs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdfit.support.arrays import Array

MULTINOMIAL = "multinomial logit"
Map = Callable[[Any], Array]


@dataclass(frozen=True)
class Link:
    forward: Map  # from the parameter's own scale
    inverse: Map
    slope: Map  # of the inverse


def _quiet(function: Map) -> Map:
    return np.errstate(all="ignore")(function)


def _special(name: str) -> Map:
    def call(x: Any) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return call


_MAPS: dict[str, tuple[Map, Map, Map]] = {
    "logit": (lambda p: np.log(p) - np.log1p(-p), lambda x: 1 / (1 + np.exp(-x)), lambda x: 0.25 / np.cosh(x / 2) ** 2),
    "probit": (_special("ndtri"), _special("ndtr"), lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi)),
    "cloglog": (lambda p: np.log(-np.log1p(-p)), lambda x: -np.expm1(-np.exp(x)), lambda x: np.exp(x - np.exp(x))),
    "loglog": (lambda p: -np.log(-np.log(p)), lambda x: np.exp(-np.exp(-x)), lambda x: np.exp(-x - np.exp(-x))),
    "log": (np.log, np.exp, np.exp),
    MULTINOMIAL: (np.log, np.exp, np.exp),  # to the odds against the reference
    "identity": (np.asarray, np.asarray, np.ones_like),
}
LINKS = {name: Link(*map(_quiet, maps)) for name, maps in _MAPS.items()}
PROBABILITY_LINKS = ("logit", "probit", "cloglog", "loglog")


def class_shares(eta: Array, link: str, axis: int) -> Array:
    """Every class's share, from the predictors of all but the last. With over two, they are log odds against it."""
    if eta.shape[axis] == 1:
        first = LINKS[link].inverse(eta)
        return np.concatenate([first, 1 - first], axis=axis)
    eta = np.concatenate([eta, np.zeros_like(eta.take([0], axis))], axis=axis)
    odds = np.exp(eta - eta.max(axis=axis, keepdims=True))
    return odds / odds.sum(axis=axis, keepdims=True)


def multinomial(eta: Any, offset: Any, axis: int, xp: Any = np) -> Any:
    """Shares that add up to 1 along an axis. The free ones divide what the fixed ones leave.

    `offset` is the part of `eta` that no coefficient moves: 1 plus the share where that is fixed, and otherwise 0.
    """
    fixed = offset > 0
    given = xp.where(fixed, offset - 1, 0.0)
    free = xp.where(fixed, 0.0, eta)
    odds = xp.where(fixed, 0.0, xp.exp(free - free.max(axis=axis, keepdims=True)))
    left = xp.maximum(1 - given.sum(axis=axis, keepdims=True), 0.0)
    return given + left * odds / odds.sum(axis=axis, keepdims=True)
