"""Expected counts, for large-sample bias and precision (Burnham et al. 1987; Kendall et al. 1997, Tables 1-3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.origin import Origin
from rdfit.data.summary import RobustSummary
from rdfit.data.views import changed
from rdfit.planning.simulation.multistate import expected_states, has_states, make_state_truth
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import Truth, make_truth
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

MOST_OCCASIONS = 16  # for which every history, or every pattern of a period, is listed
PRESENT, AWAY, DEAD = range(3)


def expected_group(study: Study, rates: Mapping[str, Any]) -> Encounters | RobustSummary:
    if has_states(rates):
        return expected_states(make_state_truth(study, rates))
    truth = make_truth(study, rates, discrete=True)
    if max(study.secondary) > MOST_OCCASIONS:
        raise ModelError(f"A period of over {MOST_OCCASIONS} occasions has too many patterns to list. Use simulate.")
    if sum(study.secondary) <= MOST_OCCASIONS:
        return _histories(truth)
    if truth.losses.any():
        raise ModelError(f"Expected data with losses on capture are limited to {MOST_OCCASIONS} occasions.")
    return _summary(truth)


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
        if not (total := chances.sum(axis=(0, 2), keepdims=True)).all():
            raise ModelError("With releases=, every animal must be catchable in its first period. Use population=.")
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


def _histories(truth: Truth) -> Encounters:
    """Row r is the history whose digits are r in binary."""
    study, mass, lost = truth.study, np.zeros((1, 3, len(truth.shares))), np.zeros(1)
    for period in range(len(study.secondary)):
        after, removed = _observe(truth, _advance(truth, mass, period), period, np.arange(len(mass)) % 2)
        removed[:, 0] += lost
        mass, lost = after.reshape(-1, *mass.shape[1:]), removed.ravel()
    codes = np.tile(_patterns(sum(study.secondary))[1:], (2, 1))
    freq = np.append(mass.sum(axis=(1, 2))[1:].clip(0), -lost[1:])
    freq[np.abs(freq) < 1e-13] = 0.0
    origin = Origin("Expected data")
    return Encounters(codes, freq=freq, secondary=study.secondary, intervals=study.intervals, _origin=origin)


def _summary(truth: Truth) -> RobustSummary:
    """Row r is the animals last seen in period r, counted from 1."""
    study, mass = truth.study, np.zeros((1, 3, len(truth.shares)))
    captures: dict[tuple[int, int], dict[str | None, float]] = {}
    released = []
    for period, nights in enumerate(study.secondary):
        after, _ = _observe(truth, _advance(truth, mass, period), period, np.arange(len(mass)) == period)
        for last, counts in enumerate(after.sum(axis=(2, 3))):
            captures[last, period + 1] = {
                f"{n:0{nights}b}": counts[n] for n in range(1, 2**nights) if counts[n] > 1e-13
            }
        mass = np.concatenate([after[:, 0], after[:, 1:].sum(axis=(0, 1))[None]])
        released.append(mass[-1].sum())
    data = RobustSummary(released[:-1], captures, secondary=study.secondary, intervals=study.intervals)
    return changed(data, source="Expected data")
