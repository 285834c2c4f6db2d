"""Each animal's hidden states, given its whole history: their probabilities, and the likeliest sequence."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.histories import CENSORED, FOUND_DEAD, MISSED, REMOVED, UNSAMPLED
from rdfit.declare.structure import DEAD
from rdfit.design.records import Records
from rdfit.design.sample import whole_records
from rdfit.engine.objective import Objective
from rdfit.fitting.quantity import STEP
from rdfit.results.solution import ARBITRARY, RIVAL_SHARE, Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.progress import progress_bar


@progress_bar("Working out the states")
def states(solution: Solution) -> pd.DataFrame:
    data, structure = solution.data, solution.problem.structure
    if not isinstance(data, Encounters):
        raise ModelError("States belong to whole capture histories, and a RobustSummary holds only counts by period.")
    records, which = whole_records(solution.design.catalogue)
    records = _followed_on(solution, records)
    objective = solution.problem.objective_for(records)

    def decoded(theta: Array) -> tuple[Array, Array]:
        return _decoded_at(solution, records, objective, theta)

    chances, path = decoded(solution.theta)
    arbitrary = _is_arbitrary(solution, lambda theta: decoded(theta)[0], chances)
    n_states = len(structure.states) + 1
    path_is_open = arbitrary[:n_states].any(axis=(0, 1)) & (chances[:n_states].max(axis=0) < 1 - 1e-9)
    chances, classes = np.split(np.where(arbitrary, np.nan, chances), [n_states])
    period = np.arange(data.n_periods)[:, None]
    died = (records.seen[:, 0] == FOUND_DEAD).any(axis=0)
    row, t = np.nonzero(((period >= records.start) & ((period <= records.stop) | died))[:, which].T)
    # A state that only stands for having just been found is shown as dead.
    shown = np.array([*(DEAD if _is_found(solution, state) else state for state in structure.states), DEAD])
    columns = {name: chances[shown == name].sum(axis=0)[t, which[row]] for name in [*shown[shown != DEAD], DEAD]}
    columns |= {f"class_{c + 1}": own[t, which[row]] for c, own in enumerate(classes)} if len(classes) > 1 else {}
    labels = np.array(data.period_labels, object)[t].tolist()
    likeliest = pd.Series(shown[path[t, which[row]]]).mask(path_is_open[t, which[row]])
    return pd.DataFrame({"row": row, "time": labels, **columns, "path": likeliest})


def _decoded_at(solution: Solution, records: Records, objective: Objective, theta: Array) -> tuple[Array, Array]:
    """The probabilities `[each state and then each class, period, record]`, and the path."""
    layout, parts, start = solution.design.layout, [], 0
    for chain in objective.outputs(theta, "chain"):
        stop = start + chain[0].shape[-1]
        own = records.take(slice(start, stop))
        parts.append(_decoded(own, layout.lifelong, *(part[..., : len(own)] for part in chain)))
        start = stop
    chances, copies, path = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    classes = copies.reshape(layout.classes, -1, *copies.shape[1:]).sum(axis=1)  # over any nodes
    return np.concatenate([chances, classes]), path


def _is_arbitrary(solution: Solution, chances_at: Callable[[Array], Array], chances: Array) -> Array:
    """Which probabilities would be others at a point that fits just as well."""
    found, rng, optimum = np.zeros(chances.shape, bool), np.random.default_rng(0), solution.optimum
    for theta, ridges in ((solution.theta, solution.curvature.flat), (solution.problem.generic, solution.confounded)):
        if ridges.size:
            step = STEP * ridges @ rng.uniform(1, 2, ridges.shape[1])
            found |= np.abs(chances_at(theta + step) - chances_at(theta - step)) > 2 * STEP * ARBITRARY
    if optimum.rivals and optimum.n_agree < optimum.n_starts:
        furthest = max(optimum.rivals, key=lambda rival: np.abs(rival - solution.theta).max())
        found |= np.abs(chances_at(furthest) - chances) > RIVAL_SHARE
    return found


def _is_found(solution: Solution, state: str) -> bool:
    return {event for own, event, _ in solution.problem.structure.emission if own == state} == {FOUND_DEAD}


def _followed_on(solution: Solution, records: Records) -> Records:
    """Through any last unsampled periods too, where the rates for those are known."""
    design = solution.design
    if design.catalogue.varying or design.layout.ends_with_visits:
        return records
    ended = np.isin(records.seen, (REMOVED, CENSORED, FOUND_DEAD)).any(axis=(0, 1))
    lost = np.isin(records.animal, np.flatnonzero(solution.data.freq < 0))  # type: ignore[attr-defined]
    return replace(records, stop=np.where(ended | lost, records.stop, design.timeline.n_periods - 1))


def _decoded(
    records: Records, lifelong: bool, initial: Array, moves: Array, emission: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """The probabilities `[state, period, record]` and `[class, period, record]`, and the path `[period, record]`."""
    period, n_states = np.arange(len(records.seen))[:, None], len(moves)
    unseen = np.isin(records.seen, (MISSED, UNSAMPLED, REMOVED)).all(axis=1)
    emission = np.concatenate([emission, np.broadcast_to(unseen, emission.shape[1:])[None]])
    by_class = emission
    if not lifelong:
        by_class = shares * emission
        emission = by_class.sum(axis=1, keepdims=True)
    followed = (period > records.start) & (period <= records.stop) & (records.seen[:, 0] != CENSORED)
    after_death = (period > records.stop) & (records.seen[:, 0] == FOUND_DEAD).any(axis=0)
    still = np.where(
        after_death, np.eye(n_states)[[-1] * n_states, :, None, None, None], np.eye(n_states)[..., None, None, None]
    )
    steps = np.where(followed, moves.clip(0) * emission, still)  # [from, to, class, period, record]
    start = np.concatenate([initial, np.zeros_like(initial[:1])])
    joint = _smoothed(start, steps)
    if not lifelong:
        with np.errstate(all="ignore"):
            joint = joint * np.nan_to_num(by_class / emission)
    return joint.sum(axis=1), joint.sum(axis=0), _likeliest(start, steps)


def _scaled(mass: Array) -> Array:
    return mass / np.maximum(mass.sum(axis=(0, 1)), 1e-300)


def _smoothed(start: Array, steps: Array) -> Array:
    """The forward and backward recursions: `[state, class, period, record]`."""
    n_periods = steps.shape[3]
    later = [np.ones((len(start), steps.shape[2], start.shape[2]))]
    for t in range(n_periods - 1, 0, -1):
        later.insert(0, _scaled((steps[:, :, :, t] * later[0]).sum(axis=1)))
    found = [_scaled(start * later[0])]
    for t in range(1, n_periods):  # each step given all that follows it, so that nothing underflows
        onward = steps[:, :, :, t] * later[t]
        onward /= np.maximum(onward.sum(axis=1, keepdims=True), 1e-300)
        found.append(_scaled((found[-1][:, None] * onward).sum(axis=0)))
    return np.stack(found, axis=2)


def _likeliest(start: Array, steps: Array) -> Array:
    """Viterbi's recursion, over states and classes together."""
    with np.errstate(divide="ignore"):
        best, logs = np.log(start), np.log(steps)
    came_from = []
    for t in range(1, steps.shape[3]):
        options = best[:, None] + logs[:, :, :, t]
        best = options.max(axis=0)
        came_from.append(options.argmax(axis=0))
    record = np.arange(best.shape[-1])
    state, own_class = np.divmod(best.reshape(-1, len(record)).argmax(axis=0), best.shape[1])
    path = [state]
    for sources in reversed(came_from):
        path.insert(0, sources[path[0], own_class, record])
    return np.array(path)
