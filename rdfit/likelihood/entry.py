"""Models of first capture as well as recapture: POPAN (Schwarz and Arnason 1996) and Pradel (1996)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.data.histories import UNSAMPLED
from rdfit.design.records import CAPTURE, CENSUS
from rdfit.likelihood.cjs import Cormack
from rdfit.likelihood.rates import Arrays, at_period, log_where, predictor
from rdfit.likelihood.robust import census


@dataclass(frozen=True)
class Entry(Cormack):
    """The CJS likelihood times psi_j p_j / P for a first capture in period j, with P the sum of psi_j p_j.

    POPAN's census record adds N!/f0! P^n (1 - P)^f0, which cancels the divisor.
    """

    def __call__(self, theta: Array, arrays: Arrays) -> Array:
        kind, (first, never) = arrays["@kind"], self._first_capture(theta, arrays)
        found = first.sum(axis=0)
        loglik = super().__call__(theta, arrays)
        loglik += log_where(kind == CAPTURE, at_period(first, arrays["@start"]) / found)
        if "f0.table" not in arrays:
            return jnp.where((first >= 0).all(axis=0), loglik, -jnp.inf)
        log_never = jnp.where(never > 0, log_where((kind == CENSUS) & (never > 0), never), -jnp.inf)
        return jnp.where(kind >= CENSUS, census(theta, arrays, found, log_never), loglik)

    def inflation(self, theta: Array, arrays: Arrays) -> Array:
        """`[period, record]`: 1 / (psi_j p_j), the entrants for each animal first caught in a period."""
        return 1 / self._first_capture(theta, arrays)[0]

    def _first_capture(self, theta: Array, arrays: Arrays) -> tuple[Array, Array]:
        """psi_j p_j, and 1 - P as a sum of positive terms."""
        sampled, log_phi = arrays["@seen"][:, 0] != UNSAMPLED, self.log_per_interval(theta, arrays, "phi")[0]
        p, q = self.rates(theta, arrays, "p")
        p, q = jnp.where(sampled, p[0], 0.0), jnp.where(sampled, q[0], 1.0)
        entries = jnp.broadcast_to(self._entries(theta, arrays, log_phi, p), p.shape)

        def step(waiting: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            psi = waiting + now[0]
            return psi * now[1], psi

        psi = jax.lax.scan(step, jnp.zeros(p.shape[1:]), (entries, q * jnp.exp(log_phi)))[1]
        return psi * p, (psi * q * -jnp.expm1(log_phi))[:-1].sum(axis=0) + (psi * q)[-1]

    def _entries(self, theta: Array, arrays: Arrays, log_phi: Array, p: Array) -> Array:
        """b_j, up to a constant in Pradel's model.

        There, A_j = N_j (1 - p_j l_j) animals are left after a share l_j of the catch is removed. They grow to
        N_{j+1} = A_j lambda_j, of which b_{j+1} = A_j (lambda_j - phi_j) are new.
        """
        if "entry.table" in arrays:
            eta = predictor(theta, arrays, "entry")[0, 0, 1:, 0]
            return jax.nn.softmax(jnp.concatenate([jnp.zeros_like(eta[:1]), eta]), axis=0)
        gaps = arrays["intervals"][:, None]
        if "growth.table" in arrays:
            log_growth = predictor(theta, arrays, "growth")[0, 0, :, 0] * gaps
        elif "seniority.table" in arrays:
            log_growth = log_phi - self.log_per_interval(theta, arrays, "seniority")[0]
        else:
            recruits = jnp.exp(predictor(theta, arrays, "recruitment")[0, 0, :, 0])
            log_growth = jnp.log(jnp.exp(log_phi / gaps) + recruits) * gaps
        log_left: Array | float = 0.0
        if "removed" in arrays:
            log_left = jnp.log(jnp.maximum(1 - p * arrays["removed"][arrays["@group"]].T, 1e-300))
        later = (jnp.exp(jnp.cumsum(log_left + log_growth, axis=0)) * -jnp.expm1(log_phi - log_growth))[:-1]
        return jnp.concatenate([jnp.ones_like(later[:1]), later])
