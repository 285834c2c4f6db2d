"""The terms for animals not yet caught: how they enter, and how many were never caught."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from rdfit.declare.formula import UNCAUGHT
from rdfit.declare.starts import Growth, SuperPopulation
from rdfit.design.records import CENSUS, EXPECTED
from rdfit.hmm.links import at_period, log_where
from rdfit.hmm.rates import Rates
from rdfit.hmm.recursion import predict


class Entry(NamedTuple):
    waiting: Array  # psi_j as [class, period, record]: in the population, and not caught before period j
    caught: Array  # P, the sum of psi_j p*_j
    never: Array  # the rest, as a sum of positive terms


def entry(rates: Rates, p_star: Array, q_star: Array) -> Entry:
    """psi_1 = b_1 and psi_{j+1} = psi_j q*_j phi_j + b_{j+1} (Schwarz and Arnason 1996), for each class."""
    survivors, ended = predict(jnp.ones((1, 1, 1, 1)), rates.transitions, jnp)
    phi = _by_period(rates, survivors[0])
    death = _by_period(rates, ended[-1])
    match rates.structure.start:
        case SuperPopulation(name):
            entrants = _shares_of_super_population(rates.eta(name))
        case Growth(tree):
            entrants = _entrants_for_growth(rates, _by_period(rates, rates.product(tree)), phi, p_star)
    entrants, staying = jnp.broadcast_arrays(entrants * rates.shares()[:, :1], q_star * phi)

    def step(waiting: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        psi = waiting + now[0]
        return psi * now[1], psi

    by_period = jnp.moveaxis(entrants, 1, 0), jnp.moveaxis(staying, 1, 0)
    psi = jnp.moveaxis(jax.lax.scan(step, jnp.zeros_like(entrants[:, 0]), by_period)[1], 0, 1)
    missed = psi * q_star
    return Entry(
        psi, (psi * p_star).sum(axis=(0, 1)), (missed * death)[:, :-1].sum(axis=(0, 1)) + missed[:, -1].sum(axis=0)
    )


def _by_period(rates: Rates, values: Array) -> Array:
    """From `[class, interval, record]`, with a 1 for the last period, which no interval follows."""
    in_full = jnp.broadcast_to(values, (len(values), rates.intervals.shape[1] - 1, values.shape[2]))
    return jnp.pad(in_full, ((0, 0), (0, 1), (0, 0)), constant_values=1.0)


def _shares_of_super_population(eta: Array) -> Array:
    """b_j, from log(b_j / b_1)."""
    return jax.nn.softmax(jnp.concatenate([jnp.zeros_like(eta[:, :1]), eta[:, 1:]], axis=1), axis=1)


def _entrants_for_growth(rates: Rates, growth: Array, phi: Array, p_star: Array) -> Array:
    """b_j relative to N_1, in the model of Pradel (1996).

    A_j = N_j (1 - p*_j l_j) animals are left after a share l_j of the catch is removed. They grow to
    N_{j+1} = A_j lambda_j, of which b_{j+1} = A_j (lambda_j - phi_j) are new.
    """
    removed = rates.arrays.removed
    left = 1.0 if removed is None else 1 - p_star * removed[rates.arrays.rows.group].T
    log_change = jnp.log(jnp.maximum(left * growth, 1e-300))
    size = jnp.exp(jnp.cumsum(log_change, axis=1) - log_change)
    later = (size * left * (growth - phi))[:, :-1]
    return jnp.concatenate([jnp.ones_like(later[:, :1]), later], axis=1)


def census(rates: Rates, caught: Array, log_never: Array) -> Array:
    """log N!/f0! + n log P + f0 log(1 - P), for n animals `caught` with probability P, and N = n + f0."""
    rows = rates.arrays.rows
    kind = rows.kind
    n = rows.total
    f0 = jnp.exp(rates.of_origin(at_period(rates.eta(UNCAUGHT), rows.start)))
    missable = log_never > -jnp.inf  # not so where capture is fixed at 1, and then f0 has to be 0
    never = jnp.where(missable | (f0 == 0), f0 * jnp.where(missable, log_never, 0.0), -jnp.inf)
    binomial = _log_falling(n, f0) + n * log_where((kind >= CENSUS) & (n > 0), caught) + never
    return jnp.where(kind == EXPECTED, log_where((kind == EXPECTED) & (caught > 0), (n + f0) * caught), binomial)


def log_mean(logs: Array, shares: Array) -> Array:
    """log of the sum over classes of share x exp(logs), which may be minus infinity."""
    top = jax.lax.stop_gradient(logs.max(axis=0))
    finite = top > -jnp.inf
    return top + log_where(finite, (shares * jnp.exp(logs - jnp.where(finite, top, 0.0))).sum(axis=0))


def _log_falling(n: Array, f0: Array) -> Array:
    """log (n + f0)! / f0!. The two terms cancel for a huge f0, where Stirling's series takes over."""
    huge = f0 > 1e5
    small = jnp.where(huge, 1.0, f0)
    large = jnp.where(huge, f0, 1e5)
    series = (large + 0.5) * jnp.log1p(n / large) + n * (jnp.log(large + n) - 1) - n / (12 * large * (large + n))
    return jnp.where(huge, series, gammaln(n + small + 1) - gammaln(small + 1))
