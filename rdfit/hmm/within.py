"""What happens within a period: one look for the animals, or a closed sample of several occasions.

Either gives, for each living state, arrays of `[class, period, record]`.
"""

from functools import cached_property, reduce

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED, UNSAMPLED, captured
from rdfit.design.records import CAPTURE
from rdfit.hmm.links import complement
from rdfit.hmm.rates import Rates

ByState = dict[str, Array]


class OneLook:
    log_scale = 0.0

    def __init__(self, rates: Rates) -> None:
        self.rates, self.structure, self.seen = rates, rates.structure, rates.arrays.rows.seen[:, 0]

    def _chance(self, state: str, event: int) -> Array:
        tree = self.structure.emits(state, event)
        return jnp.zeros((1, 1, 1)) if tree is None else self.rates.in_period(tree)

    @cached_property
    def emission(self) -> ByState:
        """The probability of what was observed. Without a search for the living, that is of not being found dead."""
        found = {}
        for state in self.structure.states:
            emission = 1 - self._chance(state, FOUND_DEAD)
            if len(self.structure.emissions[state]) <= len(self.structure.events):  # it cannot have some events
                emission = jnp.where(self.seen < UNSAMPLED, 0.0, emission)
            for event in self.structure.emissions[state]:
                emission = jnp.where(self.seen == event, self._chance(state, event), emission)
            found[state] = emission
        return found

    def p_star(self, state: str) -> Array:
        chances = [self._chance(state, event) for event in self.structure.emissions[state] if captured(event)]
        return jnp.where(self.seen != UNSAMPLED, sum(chances, jnp.zeros((1, 1, 1))), 0.0)

    def q_star(self, state: str) -> Array:
        return jnp.where(self.seen != UNSAMPLED, self._chance(state, MISSED), 1.0)


class ClosedSample:
    """The occasions of a primary period, over which no animal changes its state (Kendall et al. 1997)."""

    def __init__(self, rates: Rates) -> None:
        self.rates, self.structure, self.rows = rates, rates.structure, rates.arrays.rows
        self.catchable = self.structure.catchable
        self.period = jnp.arange(len(self.rows.seen))[:, None]
        self.pattern_apart = (self.rows.pattern_apart > 0) & (self.period == self.rows.stop)
        self.caught = captured(self.rows.seen).any(axis=1) | self.pattern_apart

    def _log(self, state: str, event: int) -> Array:
        """`[trap state, class, period, occasion, record]`. Trap state 0 is before any capture, and -1 as observed."""
        tree = self.structure.emits(state, event)
        return jnp.full((1,) * 5, -jnp.inf) if tree is None else self.rates.log(tree)

    def _capture(self, state: str) -> int:
        (event,) = filter(captured, self.structure.emissions[state])
        return event

    @cached_property
    def log_q_star(self) -> ByState:
        """log q*_i, the sum of log q_ij: the probability of the pattern without a capture."""
        sampled = self.rows.seen != UNSAMPLED
        return {state: jnp.where(sampled, self._log(state, MISSED)[0], 0.0).sum(axis=-2) for state in self.catchable}

    @cached_property
    def _p_star(self) -> ByState:
        return {state: complement(log_q_star) for state, log_q_star in self.log_q_star.items()}

    def p_star(self, state: str) -> Array:
        """p*_i = 1 - q*_i, the probability of at least one capture. It is in both L1 and L2 of Eq. 2."""
        return self._p_star[state] if state in self.catchable else jnp.zeros((1, 1, 1))

    def q_star(self, state: str) -> Array:
        return jnp.exp(self.log_q_star[state])

    @cached_property
    def log_pattern(self) -> ByState:
        """The log of the product of p_ij and q_ij over a period's occasions: the numerator of a cell of L2 (Eq. 2)."""
        seen, found = self.rows.seen, {}
        for state in self.catchable:
            event = self._capture(state)
            log_p, log_q = (self._log(state, own)[-1] for own in (event, MISSED))
            otherwise = jnp.where(
                seen == MISSED, log_q, jnp.where(captured(seen), -jnp.inf, 0.0) if event != CAUGHT else 0.0
            )
            found[state] = jnp.where(seen == event, log_p, otherwise).sum(axis=-2)
        return found

    @cached_property
    def _shift(self) -> Array:
        """A long pattern's probability can underflow, so its largest log is taken out of `emission`."""
        counted = (self.period >= self.rows.start + (self.rows.kind != CAPTURE)) & (self.period <= self.rows.stop)
        largest = reduce(jnp.maximum, (log.max(axis=0) for log in self.log_pattern.values()))
        return jnp.where(counted & self.caught & ~self.pattern_apart, jax.lax.stop_gradient(largest), 0.0)

    @property
    def log_scale(self) -> Array:
        """`[record]`: what `emission` leaves out."""
        return self._shift.sum(axis=0)

    @cached_property
    def emission(self) -> ByState:
        """A period's factor of L1 x L2.

        Without a capture that is q* of L1. With one, it is p* of L1 times the cell pattern / p* of L2, and p* cancels.
        A cell of the m-array, whose patterns are records of their own, has just the p* of L1.
        """
        found = dict.fromkeys(self.structure.states, (~self.caught).astype(float)[None])
        for state in self.catchable:
            apart = self.p_star(state)
            if len(self.structure.captures) > 1:
                apart = jnp.where(self.rows.pattern_apart == self._capture(state), apart, 0.0)
            found[state] = jnp.where(self.pattern_apart, apart, jnp.exp(self.log_pattern[state] - self._shift))
        return found
