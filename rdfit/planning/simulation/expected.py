"""Expected counts, for large-sample bias and precision (Burnham et al. 1987; Kendall et al. 1997, Tables 1-3)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.histories import to_strings
from rdfit.data.origin import Origin
from rdfit.data.summary import RobustSummary
from rdfit.data.views import changed
from rdfit.hmm.histories import list_histories, list_patterns
from rdfit.planning.simulation.chains import Emigrants, Movers, TrueChain
from rdfit.planning.simulation.multistate import has_states, make_state_truth
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import make_truth
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import ModelError

MOST_OCCASIONS = 16  # for which every history, or every pattern of a period, is listed
NEGLIGIBLE = 1e-13  # animals
SOURCE = "Expected data"


def expected_group(study: Study, rates: Mapping[str, Any]) -> Encounters | RobustSummary:
    if has_states(rates):
        moving = make_state_truth(study, rates)
        if moving.memory or moving.transients or moving.losses or (moving.p_after_capture != moving.p).any():
            raise ModelError(
                "Expected data with psi cannot have memory, transients, losses or p_after_capture. Use simulate."
            )
        return moving.data(*_merged(*_histories(Movers(moving))), SOURCE)
    truth = make_truth(study, rates, discrete=True)
    if max(study.secondary) > MOST_OCCASIONS:
        raise ModelError(f"A period of over {MOST_OCCASIONS} occasions has too many patterns to list. Use simulate.")
    if sum(study.secondary) <= MOST_OCCASIONS:
        codes, freq = _merged(*_with_losses(*_histories(Emigrants(truth)), truth.losses))
        return Encounters(
            codes,
            freq=freq,
            secondary=study.secondary,
            intervals=study.intervals,
            steps=study.steps,
            _origin=Origin(SOURCE),
        )
    if truth.losses.any():
        raise ModelError(f"Expected data with losses on capture are limited to {MOST_OCCASIONS} occasions.")
    return _summary(Emigrants(truth), study)


def _histories(chain: TrueChain) -> tuple[Array, Array]:
    periods = np.flatnonzero(chain.first_captures)
    codes, cohort, chance = list_histories(chain, periods)
    return codes, chain.first_captures[periods[cohort]] * chance


def _with_losses(codes: Array, freq: Array, losses: Array) -> tuple[Array, Array]:
    """Each capture ends its share of the histories that have come so far."""
    parts = []
    for occasion in np.flatnonzero(losses):
        lost = freq * codes[:, occasion] * losses[occasion]
        parts.append(_merged(codes * (np.arange(len(losses)) <= occasion), -lost))
        freq = freq - lost
    return np.vstack([codes, *(own for own, _ in parts)]), np.concatenate([freq, *(own for _, own in parts)])


def _merged(codes: Array, freq: Array) -> tuple[Array, Array]:
    first, same = distinct([freq < 0, *codes.T])
    total = np.bincount(same, freq)
    return codes[first][np.abs(total) > NEGLIGIBLE], total[np.abs(total) > NEGLIGIBLE]


def _summary(chain: TrueChain, study: Study) -> RobustSummary:
    """A node is the marked animals that were last seen in one period, counted from 1, or a cohort not yet marked."""
    cohorts = np.flatnonzero(chain.first_captures)
    nodes = chain.begin(cohorts)
    last = 0 * cohorts
    counts: Array = chain.first_captures[cohorts]
    captures: dict[tuple[int, int], dict[str | None, float]] = {}
    released = []
    for t in range(len(study.secondary)):
        nodes, parent, events, chance = list_patterns(chain, nodes, t)
        counts = counts[parent] * chance
        last = last[parent]
        caught = events.max(axis=0) > 0
        for row, pattern in enumerate(to_strings(events.T)):
            if caught[row] and counts[row] > NEGLIGIBLE:
                captures.setdefault((int(last[row]), t + 1), {})[pattern] = counts[row]
        released.append(counts[caught].sum())
        last = np.where(caught, t + 1, last)
        first, same = distinct([last, nodes.who * (last == 0)])
        belief = nodes.belief * counts @ (same[:, None] == np.arange(len(first)))
        counts = np.bincount(same, counts)
        last = last[first]
        nodes = replace(nodes.take(first), belief=belief / counts.clip(1e-300))
    data = RobustSummary(
        released[:-1], captures, secondary=study.secondary, intervals=study.intervals, steps=study.steps
    )
    return changed(data, source=SOURCE)
