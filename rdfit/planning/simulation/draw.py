"""Simulated capture histories."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.origin import Origin
from rdfit.planning.simulation.multistate import draw_states, has_states, make_state_truth
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import Truth, make_truth
from rdfit.support.arrays import Array, choose
from rdfit.support.errors import DataError, ModelError


def simulated_group(study: Study, rates: Mapping[str, Any], rng: np.random.Generator) -> Encounters:
    if has_states(rates):
        return draw_states(make_state_truth(study, rates), rng)
    codes, lost, *_ = draw(make_truth(study, rates), rng)
    caught = codes.any(axis=1)
    if not caught.any():
        raise DataError("No animal was caught in this simulation. Raise p or the number of animals.")
    return Encounters(
        codes[caught], freq=np.where(lost[caught], -1, 1), secondary=study.secondary, intervals=study.intervals,
        steps=study.steps, _origin=Origin("Simulated data"),
    )  # fmt: skip


def _newcomers(truth: Truth, rng: np.random.Generator) -> tuple[Array, Array]:
    """Every animal's first period and class."""
    k = len(truth.study.secondary)
    if truth.study.population is None:
        counts = rng.multinomial(np.broadcast_to(truth.study.releases, k), truth.shares)
    else:
        counts = rng.poisson(truth.arrivals().T)
        counts[0] = rng.multinomial(np.ravel(truth.study.population)[0], truth.shares)
    return np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(truth.shares))


def draw(truth: Truth, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    """Every animal's captures, whether it was lost, and each period's true population and newcomers."""
    timeline = truth.study._timeline
    by_release = truth.study.population is None
    start, group = _newcomers(truth, rng)
    n = len(start)
    single = max(timeline.secondary) == 1
    own = rng.beta(*truth.beta, n) if truth.beta else np.ones(n)
    codes = np.zeros((n, timeline.n_occasions), bool)
    alive, away, lost, marked, previous = (np.zeros(n, bool) for _ in range(5))
    sizes = np.zeros(timeline.n_periods, int)
    for t, nights in enumerate(timeline.secondary):
        new = start == t
        first = timeline.starts[t]
        if t:
            alive &= rng.random(n) < truth.survival[group, t - 1]
        alive |= new
        sizes[t] = alive.sum()
        if not truth.persist:
            group = rng.choice(len(truth.shares), n, p=truth.shares)
        leaving = truth.away_next[away.astype(int), group, t]
        away = rng.random(n) < np.where(new, 0.0 if by_release else truth.away[group, t], leaving)
        here = np.ones((n, nights))
        if len(truth.presence) > 1:
            here = truth.presence[rng.choice(len(truth.presence), n, p=truth.presence_shares), :nights]
        opening = np.full(n, -1)  # of a release: the occasion of its first capture
        if by_release and new.any():
            naive = (truth.p[group[new], first : first + nights] * own[new, None] * here[new]).T
            weights = naive * np.cumprod(np.vstack([np.ones(new.sum()), 1 - naive[:-1]]), axis=0)
            if nights > 1 and not weights.any(axis=0).all():
                raise ModelError("With releases=, every animal must be catchable in its first period. Use population=.")
            opening[new] = choose(weights, rng)
        within = np.zeros(n, bool)
        previous = previous & single
        for night in range(nights):
            chance = truth.chance(first + night, group, own, within, previous, marked) * here[:, night]
            caught = np.where(night <= opening, night == opening, alive & ~away & (rng.random(n) < chance))
            if truth.losses[first + night]:
                lost |= caught & (rng.random(n) < truth.losses[first + night])
                alive &= ~lost
            codes[:, first + night] = caught
            within = within | caught
            previous = caught
        marked |= within
    return codes, lost, sizes, np.bincount(start, minlength=timeline.n_periods)
