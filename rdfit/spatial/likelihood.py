"""The likelihood of Borchers and Efford (2008), with the entry and survival of Efford and Schofield (2020).

With its centre at x, an animal is missed on an occasion with the chance exp(-H(x)). Its whole history has the chance

    P(x) = exp(-sum of H(x) over the occasions at risk) * product over its captures of e h(x) * held,

where `held` is 1 for counts, and otherwise allows for a first detection ending the occasion: in that detector, or with
traps in them all. In a robust design, P also has the chances of entering unseen, of surviving, and of not being seen
again. With a the integral of the chance of ever being caught, each animal adds

    log(integral of P / a)      to the conditional log-likelihood, or
    log(D * integral of P)      to the full one, to which each population adds -D a.

An animal that lacks a covariate adds the sum of its term over the values that it could have.

The same code runs in JAX for the fit, and in NumPy for what follows from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rdfit.data.trapping import MULTI, PROXIMITY
from rdfit.hmm.gaps import Summed, over_completions
from rdfit.spatial.design import Linear
from rdfit.spatial.detection import log_hazard, log_held
from rdfit.spatial.survey import Tables
from rdfit.spatial.tiles import Gaps, Tiles

AT_ONCE = 200_000  # captures x points. More go a tile at a time, which stays in the processor's cache
TINY = 1e-100  # keeps a logarithm, and its derivatives, finite


class Arrays(NamedTuple):
    tables: Tables
    tiles: Tiles
    weight: Any  # of each animal's seat, and then of each `[arena, node]` that is a population
    gaps: Gaps | None = None


class Population:
    """What holds for a kind of animal, wherever its centre is. Arrays are `[arena, period, point, node, class]`."""

    def __init__(self, detection: str, tables: Tables, theta: Any, xp: Any = np) -> None:
        self.detection = detection
        self.tables = tables
        self.theta = theta
        self.xp = xp

    def linked(self, g0: Linear, scale: Linear) -> tuple[Any, Any]:
        return g0.at(self.theta), self.xp.clip(scale.at(self.theta), *self.tables.log_scales)

    @cached_property
    def hazard(self) -> Any:
        """H on one occasion, as `[arena, period, layer, point, node, class, marked]`."""
        tables = self.tables
        g0, scale = (own[:, :, :, :, None] for own in self.linked(tables.g0, tables.scale))
        at_distances = log_hazard(self.detection, g0, scale, tables.distances[:, None, None, None], self.xp)
        kinds = at_distances.shape[5:]
        by_distance = self.xp.exp(at_distances).reshape(*tables.occasions.shape, tables.effort.shape[-1], -1)
        return (tables.effort @ by_distance).reshape(*tables.effort.shape[:-1], *kinds)

    @cached_property
    def exposure(self) -> Any:
        """The sum of H over a period, for an animal that is not caught."""
        return (self.tables.occasions[..., None, None, None] * self.hazard[..., 0]).sum(axis=2)

    @cached_property
    def log_shares(self) -> Any:
        """`[arena, node, class]`."""
        if self.tables.pi is None:
            return self.xp.zeros(self.tables.g0.offset[:, 0, 0, 0, :, :, 0].shape)
        odds = self.tables.pi.at(self.theta)
        odds = self.xp.concatenate([odds, 0 * odds[..., :1]], axis=-1)
        return odds - _log_sum(odds, -1, self.xp)[..., None]

    @cached_property
    def log_survival(self) -> Any:
        """Over each interval."""
        assert self.tables.phi
        per_unit = -self.xp.logaddexp(0.0, -self.tables.phi.at(self.theta))
        return self._over_intervals(per_unit)

    def _over_intervals(self, per_unit: Any) -> Any:
        """The logarithm of a rate over each whole interval, from that per unit of time in it or in each step."""
        logs = per_unit * self.tables.intervals[..., None]
        if self.tables.of_steps is not None:
            logs = self.xp.einsum("is,as...->ai...", self.tables.of_steps, logs)
        return logs[:, :, None]

    @cached_property
    def numbers(self) -> tuple[Any, Any]:
        """The shares of all the animals that are present in each period, and that enter in it."""
        xp, tables = self.xp, self.tables
        if tables.phi is None or tables.recruitment is None:
            everyone = xp.ones(self.log_shares[:, None, None].shape)
            return everyone, everyone
        log_growth = xp.logaddexp(-xp.logaddexp(0.0, -tables.phi.at(self.theta)), tables.recruitment.at(self.theta))
        log_growth = self._over_intervals(log_growth)
        one = xp.ones(log_growth[:, :1].shape)
        present = xp.concatenate([one, xp.exp(xp.cumsum(log_growth, axis=1))], axis=1)
        entering = xp.concatenate([one, present[:, 1:] * -xp.expm1(self.log_survival - log_growth)], axis=1)
        total = entering.sum(axis=1, keepdims=True)
        return present / total, entering / total

    @cached_property
    def unmarked(self) -> Any:
        """The chance of being present at the start of a period, and not caught before it."""
        entering = self.numbers[1]
        found = [entering[:, 0] + 0 * self.exposure[:, 0]]
        for period in range(1, entering.shape[1]):
            stays_unseen = self.xp.exp(self.log_survival[:, period - 1] - self.exposure[:, period - 1])
            found.append(found[-1] * stays_unseen + entering[:, period])
        return self.xp.stack(found, axis=1)

    @cached_property
    def never_again(self) -> Any:
        """The chance of not being caught after a period, if alive in it."""
        xp = self.xp
        found = [xp.ones(self.exposure[:, 0].shape)]
        for period in range(self.exposure.shape[1] - 1, 0, -1):
            log_survival = self.log_survival[:, period - 1]
            found.append(-xp.expm1(log_survival) + xp.exp(log_survival - self.exposure[:, period]) * found[-1])
        return xp.stack(found[::-1], axis=1)

    @cached_property
    def area(self) -> Any:
        """`[arena, node]`: the effective area a, in hectares."""
        ever_caught = (self.unmarked * -self.xp.expm1(-self.exposure)).sum(axis=1)
        by_class = (self.tables.hectares[..., None, None] * ever_caught).sum(axis=1)
        return (by_class * self.xp.exp(self.log_shares)).sum(axis=-1) + TINY


class Terms(NamedTuple):
    """The parts of log P(x) for the animals of some tiles. Only their sum has a value for every animal and point."""

    constant: Any  # [tile, animal, class], with the log of the class's share
    log_cells: Any  # [tile, point]
    counts: Any  # [tile, animal, node, part]: such as the occasions at risk
    by_point: Any  # [tile, point, node, class, part]: what each count multiplies, such as -H
    times: Any  # this and the next two are as in `Tiles`
    distance: Any
    effort: Any
    linked_g0: Any  # [tile, capture, class]
    log_scale: Any


@dataclass(frozen=True)
class Likelihood:
    detection: str
    detector: str

    def __call__(self, theta: Any, arrays: Arrays) -> Any:
        tables = arrays.tables
        population = Population(self.detection, tables, theta, jnp)
        of_animals = self._by_seat(population, arrays).loglik
        if tables.density is None:
            return of_animals
        return jnp.concatenate([of_animals, (-jnp.exp(tables.density.at(theta)) * population.area).ravel()])

    def weighing(self, theta: Any, arrays: Arrays) -> Summed:
        """For each seat, its animal's log-likelihood, and its own chance among that animal's completions."""
        return self._by_seat(Population(self.detection, arrays.tables, theta, jnp), arrays)

    def _by_seat(self, population: Population, arrays: Arrays) -> Summed:
        tables, tiles, _, gaps = arrays
        terms = self.terms(population, tiles)
        if tiles.distance.size > AT_ONCE and len(tiles.arena) > 1:
            log_integral = jax.lax.map(jax.checkpoint(self._log_integral), terms)
        else:
            log_integral = self._log_integral(terms)
        by_kind = -jnp.log(population.area) if tables.density is None else tables.density.at(population.theta)
        loglik = (log_integral + _of_animals(by_kind, tiles)).ravel()
        if gaps is None:
            return Summed(loglik, jnp.ones_like(loglik))
        predictors = [[matrix @ population.theta for matrix in own] for own in gaps.matrices]
        return over_completions(loglik, predictors, gaps, gaps.animal)

    def terms(self, population: Population, tiles: Tiles) -> Terms:
        xp, tables = population.xp, population.tables
        hazard = xp.moveaxis(population.hazard, (1, 2), (4, 5))
        parts = [(tiles.at_risk, -hazard)]
        if self.detector == MULTI:
            parts.append((tiles.caught, log_held(hazard, xp)))
        constant = _of_animals(population.log_shares, tiles) + tiles.constant[..., None]
        if tables.phi is not None:
            parts.append((tiles.first, xp.moveaxis(xp.log(population.unmarked + TINY), 1, -1)))
            parts.append((tiles.last, xp.moveaxis(xp.log(population.never_again + TINY), 1, -1)))
            log_survival = _of_animals(xp.moveaxis(population.log_survival[:, :, 0], 1, -1), tiles)
            constant = constant + (log_survival * tiles.alive[:, :, None]).sum(axis=-1)
        hectares = tables.hectares[tiles.arena[:, None], tiles.window]
        log_cells = xp.where(hectares > 0, xp.log(hectares + TINY), -1e30)
        counts, by_point = _in_windows(parts, tiles, xp)
        linked_g0, log_scale = population.linked(tiles.g0, tiles.scale)
        return Terms(
            constant, log_cells, counts, by_point, tiles.times, tiles.distance, tiles.effort, linked_g0, log_scale
        )

    def log_joint(self, terms: Terms, xp: Any = np) -> Any:
        """`[..., animal, class, point]`: the log of the class's share, the cell's area and P(x)."""
        g0, scale = terms.linked_g0[..., None], terms.log_scale[..., None]
        at_traps = log_hazard(self.detection, g0, scale, terms.distance[..., None, :], xp)
        if self.detector == PROXIMITY:
            at_traps = at_traps + log_held(terms.effort[..., None, None] * xp.exp(at_traps), xp)
        of_captures = xp.einsum("...ac,...ckw->...akw", terms.times, at_traps, optimize=True)
        of_occasions = xp.einsum("...anf,...wnkf->...akw", terms.counts, terms.by_point, optimize=True)
        return terms.constant[..., None] + terms.log_cells[..., None, None, :] + of_occasions + of_captures

    def _log_integral(self, terms: Terms) -> Any:
        joint = self.log_joint(terms, jnp)
        return _log_sum(joint.reshape(*joint.shape[:-2], -1), -1, jnp)


def _of_animals(by_node: Any, tiles: Tiles) -> Any:
    """`[tile, animal, ...]` from `[arena, node, ...]`."""
    own = by_node[tiles.arena[:, None], tiles.nodes]
    return (tiles.share @ own.reshape(*own.shape[:2], -1)).reshape(*tiles.share.shape[:2], *own.shape[2:])


def _in_windows(parts: list[tuple[Any, Any]], tiles: Tiles, xp: Any) -> tuple[Any, Any]:
    """`counts` and `by_point`, from pairs of `[tile, animal, ...]` and `[arena, point, node, class, ...]`."""
    counts = xp.concatenate([own.reshape(*own.shape[:2], -1) for own, _ in parts], axis=-1)
    table = xp.concatenate([own.reshape(*own.shape[:4], -1) for _, own in parts], axis=-1)
    if tiles.nodes.shape[1] < table.shape[2]:
        own = table[tiles.arena[:, None, None], tiles.window[:, :, None], tiles.nodes[:, None]]
        share = tiles.share
    else:  # whole rows are quicker to fetch
        own = table[tiles.arena[:, None], tiles.window]
        share = tiles.share @ (tiles.nodes[..., None] == xp.arange(table.shape[2])).astype(float)
    return share[..., None] * counts[:, :, None], own


def _log_sum(logs: Any, axis: int, xp: Any) -> Any:
    highest = logs.max(axis=axis, keepdims=True)
    highest = jax.lax.stop_gradient(highest) if xp is jnp else highest
    return xp.log(xp.exp(logs - highest).sum(axis=axis)) + highest.squeeze(axis)
