"""A primary period in which each animal arrives, stays a while and leaves (Kendall and Bjorkland 2001), in JAX."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.data.histories import MISSED, UNSAMPLED, captured
from rdfit.hmm.links import log_where
from rdfit.hmm.rates import Rates
from rdfit.hmm.within import ClosedSample


class OpenSample(ClosedSample):
    """A pattern y has the chance Q(y), a sum over the visits from occasion a to d that hold all its captures:

        Q(y) = sum of b_a s_{a,a} ... s_{a,d-1} (1 - s_{a,d}) x the product over j = a ... d of p_j or q_j

    with no staying after the last occasion. Then p* = 1 - Q(0 ... 0).
    """

    def __init__(self, rates: Rates) -> None:
        super().__init__(rates)
        visits = self.structure.visits
        self.is_sampled = self.rows.seen != UNSAMPLED
        is_first = self.is_sampled & (self.is_sampled.cumsum(axis=1) == 1)
        odds = rates.on_occasions([own.entry for own in visits])[:, 0]
        odds = jnp.where(is_first, 1.0, jnp.where(self.is_sampled, odds, 0.0))
        # [catchable state, class, period, occasion, record], and for staying and leaving with the tenure second
        self.entry = odds / jnp.where(self.is_sampled.any(axis=1)[:, None], odds.sum(axis=-2, keepdims=True), 1.0)
        self.stay = rates.on_occasions([own.stay for own in visits])
        self.leave = rates.on_occasions([1 - own.stay for own in visits])

    def _visited(self, arriving: Array, passed: Array, may_leave: Array) -> tuple[Array, Array]:
        """The mass of the visits, where each occasion of one has a factor `passed`; and that there on each occasion."""
        n_tenures = self.stay.shape[1]
        shape = jnp.broadcast_shapes(arriving.shape, passed.shape, self.stay[:, 0].shape)
        n_occasions = shape[-2]

        def by_occasion(values: Array) -> Array:
            return jnp.moveaxis(jnp.broadcast_to(values, (*values.shape[:-2], n_occasions, values.shape[-1])), -2, 0)

        def step(carry: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            present, gone = carry
            new, factor, stay, leave, is_free = now
            new = jnp.broadcast_to(new, gone.shape)[:, None]
            present = present + new if n_tenures == 1 else jnp.concatenate([new, present[:, :-1]], axis=1)
            there = present.sum(axis=1)
            present = present * factor[:, None]
            gone = gone + is_free * (present * leave).sum(axis=1)
            return (present * stay, gone), there

        gone = jnp.zeros((*shape[:-2], shape[-1]))
        present = jnp.zeros((len(gone), n_tenures, *gone.shape[1:]))
        inputs = tuple(map(by_occasion, (arriving, passed, self.stay, self.leave, may_leave)))
        (present, gone), there = jax.lax.scan(step, (present, gone), inputs)
        return gone + present.sum(axis=1), jnp.moveaxis(there, 0, -2)

    @cached_property
    def _p_star(self) -> Array:
        """The sum over the occasions of the chance of a first capture there, which stays exact when it is small."""
        q = jnp.where(self.is_sampled, jnp.exp(self.log_q[:, 0]), 1.0)
        p = jnp.where(self.is_sampled, jnp.exp(self.log_p[:, 0]), 0.0)
        uncaught = self._visited(self.entry, q, jnp.zeros((1, 1)))[1]
        return (uncaught * p).sum(axis=-2)

    @cached_property
    def _log_pattern(self) -> Array:
        """log Q(y). Every visit has the p of each capture, so those are taken out of the sum."""
        seen = self.rows.seen
        is_caught = captured(seen)
        so_far = is_caught.cumsum(axis=1)
        q = jnp.where(seen == MISSED, jnp.exp(self.log_q[:, -1]), 1.0)
        arriving = jnp.where(so_far == is_caught, self.entry, 0.0)
        mass = self._visited(arriving, q, so_far == so_far[:, -1:])[0]
        mass = jnp.where(self.is_sampled.any(axis=1), mass, 1.0)  # in a period without sampling, any visit will do
        return self._log_captures.sum(axis=-2) + jnp.where(mass > 0, log_where(mass > 0, mass), -jnp.inf)
