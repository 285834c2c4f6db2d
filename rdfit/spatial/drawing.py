"""Drawing the captures of animals whose centres are known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.timeline import Timeline
from rdfit.data.trapping import COUNT, MULTI, PROXIMITY, Detections
from rdfit.support.arrays import Array, choose

Hazards = Callable[[int, Array, Array], Array]  # for an occasion, some animals, and which are marked: [animal, trap]


def draw_captures(
    hazards: Hazards, alive: Array, effort: Array, timeline: Timeline, detector: str, losses: float, rng: Any
) -> tuple[Detections, Array]:
    """The detections of animals that are `alive` as `[animal, period]`, and which were lost on capture."""
    is_lost = np.zeros(len(alive), bool)
    is_marked = np.zeros(len(alive), bool)
    found = [np.zeros((4, 0), int)]
    for occasion, period in enumerate(timeline.period_of):
        is_marked &= occasion != timeline.starts[period]
        present = np.flatnonzero(alive[:, period] & ~is_lost)
        if not len(present) or not effort[:, occasion].any():
            continue
        hazard = hazards(occasion, present, is_marked[present]) * effort[:, occasion]
        animal, trap, times = _one_occasion(hazard, detector, rng)
        found.append(np.array([present[animal], np.full(len(animal), occasion), trap, times]))
        caught = present[np.unique(animal)]
        is_marked[caught] = True
        is_lost[caught] = rng.random(len(caught)) < losses
    return Detections.counted(*np.hstack(found)), is_lost


def _one_occasion(hazard: Array, detector: str, rng: Any) -> tuple[Array, Array, Array]:
    """The animal, the trap and the number of each detection."""
    if detector == MULTI:
        animal = np.flatnonzero(rng.random(len(hazard)) < -np.expm1(-hazard.sum(axis=1)))
        return animal, choose(hazard[animal].T, rng), np.ones(len(animal), int)
    animal, trap = np.nonzero(hazard > 1e-9)
    if detector in (COUNT, PROXIMITY):
        times = rng.poisson(hazard[animal, trap]).clip(max=1 if detector == PROXIMITY else None)
        return animal[times > 0], trap[times > 0], times[times > 0]
    arrival = rng.exponential(1 / hazard[animal, trap])  # single-catch: the first to come takes the trap
    held: dict[int, int] = {}
    full: set[int] = set()
    for pair in np.argsort(arrival)[: (arrival < 1).sum()]:
        if animal[pair] not in held and trap[pair] not in full:
            held[animal[pair]] = trap[pair]
            full.add(trap[pair])
    return np.array(list(held), int), np.array(list(held.values()), int), np.ones(len(held), int)


def draw_lives(entering: Array, survival: Array, rng: Any) -> Array:
    """`[animal, period]`: whether each is alive, from its chances of entering and, by interval, of surviving."""
    first = choose(entering.T, rng)[:, None]
    period = np.arange(entering.shape[1])
    dies = (rng.random(survival.shape) >= survival) & (period[:-1] >= first)
    return (period >= first) & ~np.logical_or.accumulate(np.pad(dies, ((0, 0), (1, 0))), axis=1)


def only_caught(detections: Detections) -> tuple[Array, Detections]:
    """The animals that have any, and the detections with those numbered from 0."""
    caught, row = np.unique(detections.row, return_inverse=True)
    return caught, detections._replace(row=row)


def as_codes(detections: Detections, is_open: Array) -> Array:
    """Histories, given `[animal, occasion]`: whether its grid was open."""
    codes = np.where(is_open, np.int8(MISSED), np.int8(UNSAMPLED))
    codes[detections.row, detections.occasion] = CAUGHT
    return codes
