"""The robust design (Kendall et al. 1997), and closed populations as its case of one period."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.design.records import CAPTURE, CENSUS, EXPECTED
from rdfit.likelihood.forward import Forward, Pair, forward
from rdfit.likelihood.rates import Arrays, at_period, class_shares, complement, log_rates, log_where, predictor, rates


@dataclass(frozen=True)
class Kernel:
    """What a compiled likelihood depends on besides its arrays."""

    links: tuple[tuple[str, str], ...]
    lifelong: bool
    unit_intervals: bool

    def rates(self, theta: Array, arrays: Arrays, slot: str) -> Pair:
        """A probability that does not vary within a period, and its complement, as `[class, period, record]`."""
        return rates(predictor(theta, arrays, slot)[0, :, :, 0], dict(self.links)[slot])

    def log_per_interval(self, theta: Array, arrays: Arrays, slot: str) -> Array:
        log_rate = log_rates(predictor(theta, arrays, slot)[0, :, :, 0], dict(self.links)[slot])[0]
        return log_rate * arrays["intervals"][:, None]

    def fate(self, theta: Array, arrays: Arrays) -> Pair:
        """Survival and death over each interval."""
        if self.unit_intervals:
            return self.rates(theta, arrays, "phi")
        log_survival = self.log_per_interval(theta, arrays, "phi")
        return jnp.exp(log_survival), complement(log_survival)

    def shares(self, theta: Array, arrays: Arrays) -> Array:
        """`[class, period, record]`."""
        if "pi.table" not in arrays:
            return jnp.ones((1, len(arrays["intervals"]), 1))
        return class_shares(predictor(theta, arrays, "pi")[0, :, :, 0], dict(self.links)["pi"])


@dataclass(frozen=True)
class Robust(Kernel):
    """L1 x L2: the m-array, and the pattern within each period given at least one capture."""

    def __call__(self, theta: Array, arrays: Arrays) -> Array:
        return self._evaluate(theta, arrays)[0]

    def inflation(self, theta: Array, arrays: Arrays) -> Array:
        """`[period, record]`: the animals present for each one caught, 1 / p* averaged over its classes."""
        _, p_star, membership, _ = self._evaluate(theta, arrays)
        return jnp.where(membership[:, None] > 0, membership[:, None] / p_star, 0.0).sum(axis=0)

    def inflation_and_life(self, theta: Array, arrays: Arrays) -> Array:
        """`inflation`, and the probability of being alive in each period given the record."""
        return jnp.stack(jnp.broadcast_arrays(self.inflation(theta, arrays), 1 - self._evaluate(theta, arrays)[3]))

    def _evaluate(self, theta: Array, arrays: Arrays) -> tuple[Array, Array, Array, Array]:
        seen, kind, start = arrays["@seen"], arrays["@kind"], arrays["@start"]
        period = jnp.arange(len(seen))[:, None]
        blind = arrays["@blind"] & (period == arrays["@stop"])
        caught = (seen == CAUGHT).any(axis=1) | blind
        log_p, log_q = log_rates(predictor(theta, arrays, "p"), dict(self.links)["p"])
        log_missed = jnp.where(seen != UNSAMPLED, log_q[0], 0.0).sum(axis=-2)
        log_pattern = jnp.where(seen == CAUGHT, log_p[-1], jnp.where(seen == MISSED, log_q[-1], 0.0)).sum(axis=-2)
        p_star, shares = complement(log_missed), self.shares(theta, arrays)

        # A long pattern's probability can underflow, so its largest log is taken out and added back below.
        counted = (period >= start + (kind != CAPTURE)) & (period <= arrays["@stop"])
        shift = jnp.where(counted & caught & ~blind, jax.lax.stop_gradient(log_pattern.max(axis=0)), 0.0)
        present = jnp.where(blind, p_star, jnp.exp(log_pattern - shift))
        by_period = shares
        if not self.lifelong:
            present, p_star = ((shares * values).sum(axis=0, keepdims=True) for values in (present, p_star))
            shares = jnp.ones((1, len(seen), 1))
        first = at_period(shares, start)
        initial = first * jnp.where(kind == CAPTURE, at_period(present, start), 1.0)
        found = (first * at_period(p_star, start)).sum(axis=0)
        later, membership, dead = self._between_periods(theta, arrays, initial, present, caught)
        loglik = later + shift.sum(axis=0) - log_where(kind == CAPTURE, found)
        if "f0.table" in arrays:
            missed = jnp.where(kind == CENSUS, at_period(log_missed, start), 0.0)
            top = jax.lax.stop_gradient(missed.max(axis=0))
            missable = top > -jnp.inf
            relative = jnp.exp(missed - jnp.where(missable, top, 0.0))
            log_never = top + log_where(missable, (at_period(by_period, start) * relative).sum(axis=0))
            loglik = jnp.where(kind >= CENSUS, census(theta, arrays, found, log_never), loglik)
        return loglik, p_star, membership if len(first) > 1 else jnp.ones_like(membership), dead

    def _between_periods(self, theta: Array, arrays: Arrays, initial: Array, present: Array, caught: Array) -> Forward:
        if "phi.table" not in arrays:
            return forward(initial, (initial, initial), None, present[None], arrays)
        # States: 0 present, 1 away. gamma'' leads from present to away, and gamma' from away to away.
        leave, stay = self.rates(theta, arrays, "gamma")
        remain, come_back = self.rates(theta, arrays, "gamma_prime")
        moves = jnp.stack(jnp.broadcast_arrays(stay, leave, come_back, remain))
        emission = jnp.stack(jnp.broadcast_arrays(present, (~caught).astype(float)))
        return forward(initial, self.fate(theta, arrays), moves.reshape(2, 2, *moves.shape[1:]), emission, arrays)


def census(theta: Array, arrays: Arrays, found: Array, log_never: Array) -> Array:
    """log N!/f0! + n log P + f0 log(1 - P), for n animals caught with probability P, and N = n + f0."""
    kind, n = arrays["@kind"], arrays["@total"]
    f0 = jnp.exp(at_period(predictor(theta, arrays, "f0")[0, 0, :, 0], arrays["@start"]))
    missable = log_never > -jnp.inf  # not so where p is fixed at 1, and then f0 has to be 0
    never = jnp.where(missable | (f0 == 0), f0 * jnp.where(missable, log_never, 0.0), -jnp.inf)
    binomial = _log_falling(n, f0) + n * log_where((kind >= CENSUS) & (n > 0), found) + never
    expected = (kind == EXPECTED) & (found > 0)
    return jnp.where(kind == EXPECTED, log_where(expected, (n + f0) * found), binomial)


def _log_falling(n: Array, f0: Array) -> Array:
    """log (n + f0)! / f0!. The two terms cancel for a huge f0, where Stirling's series takes over."""
    huge = f0 > 1e5
    small, large = jnp.where(huge, 1.0, f0), jnp.where(huge, f0, 1e5)
    series = (large + 0.5) * jnp.log1p(n / large) + n * (jnp.log(large + n) - 1) - n / (12 * large * (large + n))
    return jnp.where(huge, series, gammaln(n + small + 1) - gammaln(small + 1))
