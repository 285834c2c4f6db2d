"""A covariate that is hidden between captures, on the axis of the classes.

Place 0 on that axis is the animal's own measurement, and the others are the nodes of an even grid. In each period all
of the mass is in the first if the animal was measured then, and on the grid if not.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.declare.links import LINKS
from rdfit.design.design import Design
from rdfit.design.latent import Drift, rate_names
from rdfit.design.records import Records
from rdfit.hmm.stepping import Steps


def _density(distance: Array, sd: Array) -> Array:
    return jnp.exp(-((distance / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


class Drifting:
    """`measured` is `[period, record]`. It takes one step at a time if `stepwise`, and otherwise an interval."""

    def __init__(self, drift: Drift, nodes: Array, measured: Array, steps: Steps, *, stepwise: bool) -> None:
        self.nodes = nodes[:, None]
        self.measured = measured
        before, after = measured[:-1], measured[1:]
        counts = steps.most.tolist()
        if stepwise:
            before = jnp.where(steps.before == 0, before[steps.interval], jnp.nan)
            after = jnp.where(steps.is_last, after[steps.interval], jnp.nan)
            counts = [1] * len(before)
        kinds = sorted(set(counts))
        by_kind = jax.tree.map(lambda *parts: jnp.stack(parts), *(drift.over(n) for n in kinds))
        in_turn = jax.tree.map(lambda part: part[np.searchsorted(kinds, counts)], by_kind)
        self.inputs = in_turn, before, after  # what `step` takes each time

    @property
    def at_first(self) -> Array:
        """`[place, 1]`: histories are conditional on the first measurement."""
        return jnp.eye(len(self.nodes) + 1, 1)

    def step(self, living: Array, now: tuple[Drift, Array, Array]) -> Array:
        """`[state, place, record]` after the change, times the density of any new measurement."""
        drift, before, after = now
        was_measured = ~jnp.isnan(before)
        is_measured = ~jnp.isnan(after)
        from_own = drift.expected(jnp.where(was_measured, before, drift.mean))
        from_grid = drift.expected(self.nodes)
        after = jnp.where(is_measured, after, drift.mean)
        # A record needs the way from its own value to the grid or the way back, never both.
        crossing = _density(jnp.where(was_measured, self.nodes - from_own, after - from_grid), drift.sd)
        own = living[:, :1]
        grid = living[:, 1:]
        to_own = own * _density(after - from_own, drift.sd) + (grid * crossing).sum(axis=1, keepdims=True)
        to_grid = own * crossing + jnp.einsum("ab,sbr->sar", _density(self.nodes - from_grid.T, drift.sd), grid)
        width = self.nodes[1] - self.nodes[0]
        return jnp.concatenate([to_own * is_measured, to_grid * (width * ~is_measured)], axis=1)

    def moments(self, mass: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation as `[period, record]`, from `[place, period, record]`."""
        shares = mass[1:] / mass[1:].sum(axis=0)
        mean = (shares * self.nodes[:, None]).sum(axis=0)
        sd = jnp.sqrt((shares * (self.nodes[:, None] - mean) ** 2).sum(axis=0))
        is_hidden = jnp.isnan(self.measured)
        return jnp.where(is_hidden, mean, self.measured), jnp.where(is_hidden, sd, 0.0)


def draw_paths(design: Design, theta: Any, animals: Records, rng: np.random.Generator) -> Any:
    """`[moment, animal]`: the covariate from each one's first capture on, whether or not it lives."""
    latent = design.layout.latent
    assert latent
    beta = design.transform @ theta
    links = (LINKS[design.layout[name].parameter.link] for name in rate_names(latent.column))
    drift = Drift(
        *(link.inverse(beta[design.spans[name]]) for link, name in zip(links, rate_names(latent.column), strict=True))
    )
    first = design.catalogue.values(latent.column, animals)
    paths = [first]
    clock = design.timeline.clock
    for interval, before in zip(
        clock.interval_of_step, clock.steps_before[design.catalogue.clock_rows(animals)].T, strict=True
    ):
        changes = (interval >= animals.start) & (before >= 0)
        paths.append(np.where(changes, rng.normal(drift.expected(paths[-1]), drift.sd), paths[-1]))
    return np.array(paths)
