"""Link functions in NumPy, for designs and tables. The likelihood has its own, in logs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdfit.support.arrays import Array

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
    "identity": (np.asarray, np.asarray, np.ones_like),
}
LINKS = {name: Link(*map(_quiet, maps)) for name, maps in _MAPS.items()}
PROBABILITY_LINKS = ("logit", "probit", "cloglog", "loglog")
