"""The spatial likelihoods as their papers write them: every animal, occasion, trap and point in turn."""

from itertools import product
from math import factorial

import numpy as np


def hazard(shape, g0, scale, distance):
    if shape == "hazard-half-normal":
        return g0 * np.exp(-(distance**2) / (2 * scale**2))
    return -np.log1p(-g0 * np.exp(-distance / scale if shape == "exponential" else -(distance**2) / (2 * scale**2)))


def one_session(detector, hazards, counts, end=None):
    """P at each point. `hazards(night, marked)` is `[trap, point]` with its effort, and `counts` `[night, trap]`."""
    chance, marked = 1.0, 0
    for night, seen in enumerate(counts[:end]):
        h = hazards(night, marked)
        total = h.sum(axis=0)
        if detector == "multi":
            chance = chance * ((1 - np.exp(-total)) * h[seen.argmax()] / total if seen.any() else np.exp(-total))
        elif detector == "proximity":
            chance = chance * np.where(seen[:, None] > 0, 1 - np.exp(-h), np.exp(-h)).prod(axis=0)
        else:
            chance = chance * (h ** seen[:, None] * np.exp(-h)).prod(axis=0) / np.prod([factorial(n) for n in seen])
        marked = max(marked, int(seen.any()))
    return chance


def over_periods(chances, was_seen, phi, recruitment, intervals, is_lost):
    """The sum over every period of entry and every last period alive. Also the shares present."""
    size, entries = [1.0], [1.0]
    for gap in intervals:
        entries.append(size[-1] * ((phi + recruitment) ** gap - phi**gap))
        size.append(size[-1] * (phi + recruitment) ** gap)
    seen = np.flatnonzero(was_seen)
    total = 0.0
    for born, dies in product(range(len(size)), repeat=2):
        if born > dies or (len(seen) and (born > seen[0] or dies < seen[-1])) or (is_lost and dies != seen[-1]):
            continue
        ending = 1.0 if dies == len(intervals) or is_lost else 1 - phi ** intervals[dies]
        life = entries[born] / sum(entries) * phi ** sum(intervals[born:dies]) * ending
        total = total + life * np.prod(chances[born : dies + 1], axis=0)
    return total, np.array(size) / sum(entries)
