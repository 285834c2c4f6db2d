"""Capture histories drawn from a model with given coefficients, for given animals."""

import numpy as np

from rdfit.data.histories import CAUGHT, UNSAMPLED
from rdfit.design.design import Design
from rdfit.design.links import LINKS
from rdfit.design.records import RELEASE, Records
from rdfit.design.sample import strata
from rdfit.support.arrays import Array


class Rates:
    """Every rate of some animals as `[state, class, period, occasion, animal]`, in NumPy."""

    def __init__(self, design: Design, theta: Array, animals: Records) -> None:
        self.design, self.animals = design, animals
        n_periods, n_nights = design.timeline.held.shape
        self.values = {}
        for slot in design.layout.slots:
            if slot.name in ("phi", "gamma", "gamma_prime", "p", "pi"):
                eta = design.encode(slot, animals, every_state=True).eta(theta)
                rate = _shares(eta, design.layout.classes, slot.parameter.link) if slot.name == "pi" else None
                rate = LINKS[slot.parameter.link].inverse(eta) if rate is None else rate
                shape = (3, design.layout.classes, n_periods, n_nights, len(animals))
                self.values[slot.name] = np.broadcast_to(rate, shape)
        self.sampled = animals.seen != UNSAMPLED

    def p_star(self, period: int, who: Array) -> Array:
        """`[class, animal]`."""
        return 1 - (1 - self.values["p"][0][:, period][..., who] * self.sampled[period][:, who]).prod(axis=1)


def _shares(eta: Array, classes: int, link: str) -> Array:
    eta = np.broadcast_to(eta, (1, classes - 1, *eta.shape[2:]))
    if classes == 2:
        first = LINKS[link].inverse(eta)
        return np.concatenate([first, 1 - first], axis=1)
    eta = np.concatenate([eta, np.zeros_like(eta[:, :1])], axis=1)
    odds = np.exp(eta - eta.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def choose(weights: Array, rng: np.random.Generator) -> Array:
    """A row for each column, in proportion to the weights."""
    total = weights.cumsum(axis=0)
    return (rng.random(weights.shape[1]) * total[-1] > total[:-1]).sum(axis=0)


def draw_histories(
    rates: Rates, who: Array, rng: np.random.Generator, *, start: Array | None = None, loss: Array | None = None
) -> tuple[Array, Array]:
    """`[animal, occasion]` codes, and whether each animal was lost on capture.

    Animal i has the covariates of `rates.animals[who[i]]` and is first caught in its period `start`.
    `loss[group, occasion]` is the probability that a captured animal is not released.
    """
    timeline, layout, value = rates.design.timeline, rates.design.layout, rates.values
    n, start = len(who), rates.animals.start[who] if start is None else start
    codes = np.zeros((n, timeline.n_occasions), np.int8)
    alive, away, lost, previous = (np.zeros(n, bool) for _ in range(4))
    group, stratum = np.zeros(n, int), strata(rates.design.catalogue)[1][rates.animals.animal[who]]
    for t in range(timeline.n_periods):
        new = start == t
        if t:
            alive &= rng.random(n) < value["phi"][0, group, t - 1, 0, who] ** timeline.intervals[t - 1]
        if t and "gamma" in value:
            leaving = np.where(away, value["gamma_prime"][0, group, t, 0, who], value["gamma"][0, group, t, 0, who])
            away = ~new & (rng.random(n) < leaving)
        alive |= new
        if layout.classes > 1:
            shares = value["pi"][0, :, t, 0][:, who]
            if layout.kind != RELEASE:
                shares = shares * np.where(new, rates.p_star(t, who), 1.0)
            group = np.where(new | (not layout.lifelong), choose(shares, rng), group)
        sampled = rates.sampled[t][:, who] & (t <= rates.animals.stop[who])
        naive = value["p"][0, group, t, :, who].T * sampled
        if timeline.secondary[t] == 1:
            opening = np.zeros(n, int)
        else:  # the occasion of a new animal's first capture, given that there is one
            opening = choose(naive * np.cumprod(np.vstack([np.ones(n), 1 - naive[:-1]]), axis=0), rng)
        earlier = np.zeros(n, bool)
        previous &= not layout["p"].nested
        for night in range(timeline.secondary[t]):
            state = np.where(previous, 2, earlier if layout["p"].nested else 1)
            caught = alive & ~away & sampled[night] & (rng.random(n) < value["p"][state, group, t, night, who])
            caught = np.where(new & (night <= opening), night == opening, caught)
            occasion = timeline.starts[t] + night
            codes[:, occasion] = np.where(caught, CAUGHT, np.where(sampled[night], 0, UNSAMPLED))
            if loss is not None and loss[:, occasion].any():
                lost |= caught & (rng.random(n) < loss[stratum, occasion])
                alive &= ~lost
            earlier, previous = earlier | caught, caught
    return codes, lost
