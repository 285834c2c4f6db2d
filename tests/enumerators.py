"""Expected data, grown history by history from the true rates. They share no step with rdfit's recursion."""

import itertools

import numpy as np

from rdfit import Encounters
from rdfit.data.histories import CAUGHT, in_state
from rdfit.planning.simulation.multistate import StateTruth
from rdfit.planning.simulation.truth import Truth
from rdfit.support.arrays import Array

PRESENT, AWAY, DEAD = range(3)


def _patterns(nights: int) -> Array:
    return (np.arange(2**nights)[:, None] >> np.arange(nights)[::-1] & 1).astype(bool)


def _pattern_chances(truth: Truth, period: int, marked: bool, previous: bool, given_caught: bool = False) -> Array:
    """`[kept or lost, pattern, class]` for an animal that is present."""
    timeline = truth.study._timeline
    patterns, group = _patterns(timeline.secondary[period]), np.arange(len(truth.shares))
    shape = len(truth.presence), len(patterns), len(group)
    kept, lost = np.ones(shape), np.zeros(shape)
    for night, caught in enumerate(patterns.T[..., None]):
        occasion, within = timeline.starts[period] + night, patterns[:, :night].any(axis=1, keepdims=True)
        before = patterns[:, night - 1, None] if night else previous
        chance = truth.chance(occasion, group, 1.0, within, before, marked) * truth.presence[:, night, None, None]
        chance = np.ones_like(chance) if given_caught and patterns.shape[1] == 1 else chance
        kept = kept * np.where(caught, chance, 1 - chance)
        lost = np.where(caught, kept * truth.losses[occasion], lost)
        kept = kept * (1 - caught * truth.losses[occasion])
    chances = np.stack([kept, lost])
    if given_caught:
        chances[:, :, 0] = 0.0
        total = chances.sum(axis=(0, 2), keepdims=True)
        chances = chances / total
    return np.einsum("m,kmpc->kpc", truth.presence_shares, chances)


def _advance(truth: Truth, mass: Array, period: int) -> Array:
    """`[row, state, class]` into a period. Row 0 is the unmarked, whom the newcomers join."""
    if period:
        living = mass[:, :DEAD] * truth.survival[:, period - 1]
        away = living[:, PRESENT] * truth.leaves[:, period] + living[:, AWAY] * truth.stays_away[:, period]
        mass = np.stack([living.sum(axis=1) - away, away, mass.sum(axis=1) - living.sum(axis=1)], axis=1)
    if truth.study.population is not None:
        mass[0, :DEAD] += truth.arrivals()[:, period] * np.stack([1 - truth.away[:, period], truth.away[:, period]])
    return mass if truth.persist else mass.sum(axis=2, keepdims=True) * truth.shares


def _observe(truth: Truth, mass: Array, period: int, just_caught: Array) -> tuple[Array, Array]:
    """The mass `[row, pattern, state, class]` after a period, and those lost on capture `[row, pattern]`."""
    single = max(truth.study.secondary) == 1
    options = np.stack(
        [_pattern_chances(truth, period, *past) for past in ((False, False), (True, False), (True, single))]
    )
    present = options[np.where(np.arange(len(mass)) == 0, 0, 1 + just_caught)] * mass[:, None, None, PRESENT]
    if truth.study.releases is not None:
        releases = np.broadcast_to(truth.study.releases, len(truth.study.secondary))[period]
        present[0] = releases * truth.shares * _pattern_chances(truth, period, False, False, True) if releases else 0.0
    after = np.zeros((len(mass), present.shape[2], 3, len(truth.shares)))
    after[:, :, PRESENT], after[:, 0, AWAY:] = present[:, 0], mass[:, AWAY:]
    return after, present[:, 1].sum(axis=-1)


def expected_histories(truth: Truth) -> Encounters:
    """Row r is the history whose digits are r in binary."""
    study, mass, lost = truth.study, np.zeros((1, 3, len(truth.shares))), np.zeros(1)
    for period in range(len(study.secondary)):
        after, removed = _observe(truth, _advance(truth, mass, period), period, np.arange(len(mass)) % 2)
        removed[:, 0] += lost
        mass, lost = after.reshape(-1, *mass.shape[1:]), removed.ravel()
    codes = np.tile(_patterns(sum(study.secondary))[1:], (2, 1))
    freq = np.append(mass.sum(axis=(1, 2))[1:].clip(0), -lost[1:])
    freq[np.abs(freq) < 1e-13] = 0.0
    return Encounters(codes, freq=freq, secondary=study.secondary, intervals=study.intervals)


def expected_states(truth: StateTruth) -> Encounters:
    """Every history, grown period by period. Row 0 is the animals not yet marked, and the last column the dead."""
    n, by_release = len(truth.labels), truth.study.population is None
    codes, mass = np.zeros((1, 0), np.int8), np.zeros((1, n + 1))
    for t, (nights, joining) in enumerate(zip(truth.study.secondary, truth.newcomers()[0], strict=True)):
        if t:
            living = mass[:, :n] @ truth.matrix(t - 1)
            mass = np.column_stack([living, mass.sum(axis=1) - living.sum(axis=1)])
        mass[0, :n] += 0.0 if by_release else joining
        patterns, chances = _outcomes(truth, t, truth.p[:, t])
        after = mass[:, None] * chances
        if by_release:
            given = _outcomes(truth, t, truth.p[:, t] if nights > 1 else np.ones(n))[1][1:, :n]
            after[0, 1:, :n] = joining * given / np.maximum(given.sum(axis=0), 1e-300)
        codes = np.hstack([np.repeat(codes, len(patterns), axis=0), np.tile(patterns, (len(codes), 1))])
        mass = after.reshape(-1, n + 1)
        kept = (mass.sum(axis=1) > 1e-13) | (np.arange(len(mass)) == 0)
        codes, mass = codes[kept], mass[kept]
    return truth.data(codes[1:], mass[1:].sum(axis=1), "Expected data")


def _outcomes(truth: StateTruth, period: int, p: Array) -> tuple[Array, Array]:
    """What can be seen of an animal in a period, beginning with nothing, and the chance of each in each state."""
    nights, n = truth.study.secondary[period], len(truth.labels)
    patterns = np.array(list(itertools.product((0, 1), repeat=nights)), np.int8)
    times = patterns.sum(axis=1, keepdims=True)
    chances = np.column_stack([p**times * (1 - p) ** (nights - times), times == 0])
    shares = {in_state(j): np.eye(n + 1)[state] * truth.delta[state] for j, state in enumerate(truth.observable)}
    shares |= {CAUGHT: np.append(1 - truth.delta, 0.0)} if (truth.delta < 1).any() else {}
    seen = np.vstack([patterns[:1], *(patterns[1:] * event for event in shares)])
    return seen, np.vstack([chances[:1], *(chances[1:] * share for share in shares.values())])
