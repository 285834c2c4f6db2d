"""From linear predictors to probabilities and their logs, exactly and with finite derivatives at 0 and 1."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr


def log_rates(eta: Array, link: str) -> tuple[Array, Array]:
    """log p and log(1 - p)."""
    fixed = jnp.isinf(eta)
    log_p, log_q = _LOG_RATES[link](jnp.where(fixed, 0.0, eta))
    return (
        jnp.where(fixed, jnp.where(eta > 0, 0.0, -jnp.inf), log_p),
        jnp.where(fixed, jnp.where(eta > 0, -jnp.inf, 0.0), log_q),
    )


def rates(eta: Array, link: str) -> tuple[Array, Array]:
    """p and 1 - p, each to full relative precision."""
    if link != "logit":
        log_p, log_q = log_rates(eta, link)
        return jnp.exp(log_p), jnp.exp(log_q)
    return _expit(eta)


@jax.custom_jvp
def _expit(eta: Array) -> tuple[Array, Array]:
    small = jnp.exp(-jnp.abs(eta))
    large = 1 / (1 + small)
    return jnp.where(eta > 0, large, small * large), jnp.where(eta > 0, small * large, large)


@_expit.defjvp
def _expit_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    p, q = _expit(*primals)
    change = p * q * tangents[0]
    return (p, q), (change, -change)


@jax.custom_jvp
def _logit(eta: Array) -> tuple[Array, Array]:
    # log(1 + x) for x in (0, 1] by the series of atanh, which vectorises where the library's log1p does not.
    small = jnp.exp(-jnp.abs(eta))
    z = small / (2 + small)
    series = 0.0 * z
    for power in range(31, 0, -2):
        series = series * (z * z) + 2 / power
    return jnp.minimum(eta, 0.0) - z * series, jnp.minimum(-eta, 0.0) - z * series


@_logit.defjvp
def _logit_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    p, q = _expit(*primals)
    return _logit(*primals), (q * tangents[0], -p * tangents[0])


def complement(log_x: Array) -> Array:
    """1 - exp(log_x), precise also near 0. The library's expm1 does not vectorise."""
    near = jnp.maximum(log_x, -1.0)
    series = -near * (1 + near / 2 * (1 + near / 3 * (1 + near / 4 * (1 + near / 5))))
    return jnp.where(log_x > -2e-3, series, 1 - jnp.exp(log_x))


def _cloglog(eta: Array) -> tuple[Array, Array]:
    hazard = jnp.exp(jnp.clip(eta, -30.0, 30.0))
    return jnp.where(eta < -30, eta, jnp.log(-jnp.expm1(-hazard))), jnp.where(eta > 30, -hazard * (eta - 29), -hazard)


_LOG_RATES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "logit": _logit,
    "probit": lambda eta: (log_ndtr(eta), log_ndtr(-eta)),
    "cloglog": _cloglog,
    "loglog": lambda eta: _cloglog(-eta)[::-1],
}


def class_shares(eta: Array, link: str) -> Array:
    """`[class, ...]` from the predictors of all classes but the last."""
    if len(eta) == 1:
        return jnp.concatenate(rates(eta, link))
    return jax.nn.softmax(jnp.concatenate([eta, jnp.zeros_like(eta[:1])]), axis=0)


def log_where(condition: Array, x: Array) -> Array:
    """log x where the condition holds and 0 elsewhere, without a NaN in the derivative."""
    return jnp.log(jnp.where(condition, x, 1.0))


def at_period(values: Array, period: Array) -> Array:
    """From `[..., period, record]`, each record's value in its own period."""
    return jnp.where(jnp.arange(values.shape[-2])[:, None] == period, values, 0.0).sum(axis=-2)
