"""What happens within a period: one look for the animals, or a closed sample of several occasions.

Either gives arrays of `[state, class, period, record]`.
"""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.data.histories import CAUGHT, MISSED, RESIGHTED_UNSAMPLED, UNSAMPLED, captured
from rdfit.declare.expressions import ZERO
from rdfit.design.records import CAPTURE
from rdfit.hmm.links import complement
from rdfit.hmm.rates import Rates


class OneLook:
    log_scale = 0.0

    def __init__(self, rates: Rates) -> None:
        self.seen = rates.arrays.rows.seen[:, 0]
        self.resighted = np.array(rates.structure.resighted)
        self.looks = rates.in_periods.looks(rates.structure.states, rates.structure.emission)

    @cached_property
    def emission(self) -> Array:
        """The probability of what was observed. Where nobody looked for the living, it is 1."""
        emission = (self.seen >= UNSAMPLED).astype(float)[None, None]
        if self.resighted.any():
            emission = jnp.where(_by_state(self.resighted), self.seen == RESIGHTED_UNSAMPLED, emission)
        for events, chances in self.looks:
            emission = jnp.where(self.seen == _by_state(events), chances, emission)
        return emission

    @cached_property
    def p_star(self) -> Array:
        seen = [jnp.where(_by_state(events > MISSED), own, 0.0) for events, own in self.looks if (events > 0).any()]
        return jnp.where(self.seen != UNSAMPLED, sum(seen, jnp.zeros((len(self.looks[0][0]), 1, 1, 1))), 0.0)

    @cached_property
    def q_star(self) -> Array:
        missed = [jnp.where(_by_state(events == MISSED), own, 0.0) for events, own in self.looks if MISSED in events]
        return jnp.where(self.seen != UNSAMPLED, sum(missed, jnp.zeros((len(self.looks[0][0]), 1, 1, 1))), 1.0)


class ClosedSample:
    """The occasions of a primary period, over which no animal changes its state (Kendall et al. 1997)."""

    def __init__(self, rates: Rates) -> None:
        self.structure = rates.structure
        self.rows = rates.arrays.rows
        self.period = jnp.arange(len(self.rows.seen))[:, None]
        self.pattern_apart = (self.rows.pattern_apart > 0) & (self.period == self.rows.stop)
        self.caught = captured(self.rows.seen).any(axis=1) | self.pattern_apart
        catchable = self.structure.catchable
        events, chances = zip(*(own for s in catchable for own in self.structure.sightings[s].items()), strict=True)
        missed = {look.state: look.chance for look in self.structure.emission if look.event == MISSED}
        self.events = _by_state(np.array(events))
        # [catchable state, trap state, class, period, occasion, record]. Trap state 0 is before any capture, and -1
        # is as observed.
        self.log_p = rates.log_chances(chances)
        self.log_q = rates.log_chances([missed.get(state, ZERO) for state in catchable])

    def _in_every_state(self, values: Array, otherwise: Array | float) -> Array:
        """From the values of the states that can be caught."""
        if len(values) == len(self.structure.states):
            return values
        rows = dict(zip(self.structure.catchable, values, strict=True))
        filler = jnp.broadcast_to(otherwise, values.shape[1:])
        return jnp.stack([rows.get(state, filler) for state in self.structure.states])

    @cached_property
    def _log_q_star(self) -> Array:
        """log q*_i, the sum of log q_ij: the probability of the pattern without a capture."""
        return jnp.where(self.rows.seen != UNSAMPLED, self.log_q[:, 0], 0.0).sum(axis=-2)

    @property
    def log_q_star(self) -> Array:
        return self._in_every_state(self._log_q_star, 0.0)

    @property
    def q_star(self) -> Array:
        return jnp.exp(self.log_q_star)

    @cached_property
    def _p_star(self) -> Array:
        return complement(self._log_q_star)

    @cached_property
    def p_star(self) -> Array:
        """p*_i = 1 - q*_i, the probability of at least one capture. It is in both L1 and L2 of Eq. 2."""
        return self._in_every_state(self._p_star, 0.0)

    @property
    def _log_captures(self) -> Array:
        """By occasion, log p_ij of a capture, and 0 where there is none."""
        seen = self.rows.seen
        in_another_state = 0.0 if (self.events == CAUGHT).all() else jnp.where(captured(seen), -jnp.inf, 0.0)
        return jnp.where(seen == self.events[..., None], self.log_p[:, -1], in_another_state)

    @cached_property
    def _log_pattern(self) -> Array:
        """The log of the product of p_ij and q_ij over a period's occasions: the numerator of a cell of L2 (Eq. 2)."""
        return jnp.where(self.rows.seen == MISSED, self.log_q[:, -1], self._log_captures).sum(axis=-2)

    @cached_property
    def _shift(self) -> Array:
        """A long pattern's probability can underflow, so its largest log is taken out of `emission`."""
        is_counted = (self.period >= self.rows.start + (self.rows.kind != CAPTURE)) & (self.period <= self.rows.stop)
        largest = jax.lax.stop_gradient(self._log_pattern).max(axis=(0, 1))
        return jnp.where(is_counted & self.caught & ~self.pattern_apart, largest, 0.0)

    @property
    def log_scale(self) -> Array:
        """`[record]`: what `emission` leaves out."""
        return self._shift.sum(axis=0)

    @cached_property
    def emission(self) -> Array:
        """A period's factor of L1 x L2.

        Without a capture that is q* of L1. With one, it is p* of L1 times the cell pattern / p* of L2, and p* cancels.
        A cell of the m-array, whose patterns are records of their own, has just the p* of L1.
        """
        apart = self._p_star
        if len(self.structure.captures) > 1:
            apart = jnp.where(self.rows.pattern_apart == self.events, apart, 0.0)
        if_catchable = jnp.where(self.pattern_apart, apart, jnp.exp(self._log_pattern - self._shift))
        return self._in_every_state(if_catchable, (~self.caught).astype(float))


def _by_state(values: np.ndarray) -> np.ndarray:
    return values[:, None, None, None]
