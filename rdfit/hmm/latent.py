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


def _density(distance: Array, sd: Array) -> Array:
    return jnp.exp(-((distance / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


class Drifting:
    """`measured` is `[period, record]`, and `steps` has the number of steps in each interval."""

    def __init__(self, drift: Drift, nodes: Array, measured: Array, steps: tuple[int, ...]) -> None:
        self.nodes = nodes[:, None]
        self.measured = measured
        kinds = sorted(set(steps))
        by_kind = jax.tree.map(lambda *parts: jnp.stack(parts), *(drift.over(n) for n in kinds))
        by_interval = jax.tree.map(lambda part: part[np.searchsorted(kinds, steps)], by_kind)
        self.inputs = by_interval, measured[:-1], measured[1:]  # what `step` takes, for each interval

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
    """`[period, animal]`: the covariate from each one's first capture on, whether or not it lives."""
    latent = design.layout.latent
    assert latent
    beta = design.transform @ theta
    links = (LINKS[design.layout[name].parameter.link] for name in rate_names(latent.column))
    drift = Drift(
        *(link.inverse(beta[design.spans[name]]) for link, name in zip(links, rate_names(latent.column), strict=True))
    )
    first = design.catalogue.covariate(latent.column).codes[animals.animal]
    paths = [first]
    for period, n_steps in enumerate(design.timeline.steps):
        own = drift.over(n_steps)
        paths.append(np.where(period < animals.start, first, rng.normal(own.expected(paths[-1]), own.sd)))
    return np.array(paths)
