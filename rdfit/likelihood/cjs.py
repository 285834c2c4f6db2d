"""Cormack-Jolly-Seber: the recursion with one occasion a period and nobody away."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from rdfit.data.histories import CAUGHT, MISSED
from rdfit.likelihood.forward import forward
from rdfit.likelihood.rates import Arrays, at_period
from rdfit.likelihood.robust import Kernel


@dataclass(frozen=True)
class Cormack(Kernel):
    """Conditional on first release. Classes are for life, with shares pi among the newly marked."""

    def __call__(self, theta: Array, arrays: Arrays) -> Array:
        p, q = self.rates(theta, arrays, "p")
        seen = arrays["@seen"][:, 0]
        emission = jnp.where(seen == CAUGHT, p, jnp.where(seen == MISSED, q, 1.0))
        initial = at_period(self.shares(theta, arrays), arrays["@start"])
        return forward(initial, self.fate(theta, arrays), None, emission[None], arrays)[0]
