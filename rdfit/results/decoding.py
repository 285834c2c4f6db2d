"""Each animal's hidden states, given its whole history: their probabilities, and the likeliest sequence."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CENSORED, FOUND_DEAD, REMOVED
from rdfit.declare.axes import DEAD
from rdfit.design.records import Records
from rdfit.design.sample import whole_records
from rdfit.fitting.gaps import Completed
from rdfit.fitting.quantity import STEP
from rdfit.fitting.solved import ARBITRARY, RIVAL_SHARE
from rdfit.results.inference.lifetimes import Lifetimes
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.progress import progress_bar


@progress_bar("Working out the states")
def states(solution: Solution) -> pd.DataFrame:
    data = solution.data
    structure = solution.problem.structure
    if not isinstance(data, Encounters):
        raise ModelError("States belong to whole capture histories, and a RobustSummary holds only counts by period.")
    records, which = whole_records(solution.design.catalogue)
    records = _followed_on(solution, records)
    completed = solution.problem.completed(records)
    of_completions = completed.chances(solution.theta)

    def decoded(theta: Array) -> Array:
        """`[each state and then each class, period, record]`."""
        living, copies = completed.averaged(theta, "decoding")
        classes = copies.reshape(solution.design.layout.classes, -1, *copies.shape[1:]).sum(axis=1)  # over any nodes
        return np.concatenate([_with_the_dead(records, living), classes])

    chances = decoded(solution.theta)
    arbitrary = _is_arbitrary(solution, decoded, chances)
    n_states = len(structure.states) + 1
    path_is_open = arbitrary[:n_states].any(axis=(0, 1)) & (chances[:n_states].max(axis=0) < 1 - 1e-9)
    chances, classes = np.split(np.where(arbitrary, np.nan, chances), [n_states])
    period = np.arange(len(records.seen))[:, None]
    died = (records.seen[:, 0] == FOUND_DEAD).any(axis=0)
    row, t = np.nonzero(((period >= records.start) & ((period <= records.stop) | died))[:, which].T)
    at = t, which[row]
    shown = np.array([*solution.problem.recording.shown, DEAD])
    columns = {name: chances[shown == name].sum(axis=0)[at] for name in shown.tolist() if name}
    columns |= {f"class_{c + 1}": own[at] for c, own in enumerate(classes)} if len(classes) > 1 else {}
    labels = np.array(solution.design.timeline.labels, object)[t].tolist()
    is_alive_yet = _alive_within_windows(solution, row, t)
    columns |= {name: columns[name] * is_alive_yet for name in shown.tolist() if name}
    columns[DEAD] += 1 - is_alive_yet
    latent = solution.design.layout.latent
    if latent:  # the likeliest path would have to choose a value of the covariate too
        mean, sd = _mixed(completed, of_completions, *completed.outputs(solution.theta, "latent"))
        is_alive = chances[-1][at] != 1
        columns |= {
            latent.column: np.where(is_alive, mean[at], np.nan),
            f"{latent.column}_se": np.where(is_alive, sd[at], np.nan),
        }
        path = np.nan_to_num(chances).argmax(axis=0)
    else:
        living = completed.outputs(solution.theta, "path")[0][..., completed.likeliest(of_completions)]
        path = _with_the_dead(records, living).argmax(axis=0)
    columns |= {name: own[which[row]] for name, own in _of_gaps(solution, completed, of_completions).items()}
    likeliest = pd.Series(shown[path[at]]).mask(is_alive_yet < 0.5, DEAD).mask(path_is_open[at])
    return pd.DataFrame({"row": row, "time": labels, **columns, "path": likeliest})


def _mixed(completed: Completed, chances: Array, mean: Array, sd: Array | float) -> tuple[Array, Array]:
    """A mean and a standard deviation for each record, from those of its completions."""
    overall = completed.mean(mean, chances)
    return overall, np.sqrt(completed.mean(np.square(sd) + (mean - overall[..., completed.owner]) ** 2, chances))


def _of_gaps(solution: Solution, completed: Completed, chances: Array) -> dict[str, Array]:
    """For each record, the chance of each level of an incomplete factor, and the mean and spread of a number."""
    found: dict[str, Array] = {}
    completions: Any = completed.completions
    for position, column in enumerate(solution.design.layout.incomplete):
        values, name = completions.nodes[position], column.column
        if column.levels:
            found |= {
                f"{name}_{own}": completed.mean(values == code, chances) for code, own in enumerate(column.levels)
            }
        elif not column.is_latent:
            found[name], found[f"{name}_se"] = _mixed(completed, chances, values, 0.0)
    is_open = _is_arbitrary(solution, completed.chances, chances) if found else np.zeros(len(chances), bool)
    return {name: np.where(completed.mean(is_open, chances) > 0, np.nan, own) for name, own in found.items()}


def _alive_within_windows(solution: Solution, row: Array, period: Array) -> Array:
    """For a tracked animal that died between two checks, the chance that it was still alive at a time between them."""
    chance = np.ones(len(row))
    tracking = contents(solution.data).partial_tracking
    if not tracking or not tracking.spans.died.any():
        return chance
    windows = tracking.windows
    window = np.searchsorted(windows.row, row).clip(max=len(windows.row) - 1)
    is_within = (windows.row[window] == row) & (windows.start[window] < period) & (period < windows.end[window])
    lifetimes = Lifetimes(solution, tracking.through_windows, np.arange(row.max() + 1), {})
    span, whole = np.flatnonzero(tracking.spans.died)[window[is_within]], windows.take(window[is_within])
    so_far, in_all = (
        lifetimes.risks(solution.theta, span, own) for own in (whole._replace(end=period[is_within]), whole)
    )
    chance[is_within] = 1 - so_far / in_all.clip(1e-300)
    return chance


def _with_the_dead(records: Records, living: Array) -> Array:
    """`[state, period, record]`, with what the living leave as a last state."""
    living = living.clip(0)
    period = np.arange(len(records.seen))[:, None]
    may_be_dead = (period > records.last) | (records.seen[:, 0] == FOUND_DEAD)
    chances = np.concatenate([living, [may_be_dead * (1 - living.sum(axis=0)).clip(0)]])
    return chances / np.maximum(chances.sum(axis=0), 1e-300)


def _is_arbitrary(solution: Solution, chances_at: Callable[[Array], Array], chances: Array) -> Array:
    """Which probabilities would be others at a point that fits just as well."""
    found = np.zeros(chances.shape, bool)
    rng = np.random.default_rng(0)
    optimum = solution.optimum
    for theta, ridges in ((solution.theta, solution.curvature.flat), (solution.problem.generic, solution.confounded)):
        if ridges.size:
            step = STEP * ridges @ rng.uniform(1, 2, ridges.shape[1])
            found |= np.abs(chances_at(theta + step) - chances_at(theta - step)) > 2 * STEP * ARBITRARY
    if optimum.rivals and optimum.n_agree < optimum.n_starts:
        furthest = max(optimum.rivals, key=lambda rival: np.abs(rival - solution.theta).max())
        found |= np.abs(chances_at(furthest) - chances) > RIVAL_SHARE
    return found


def _followed_on(solution: Solution, records: Records) -> Records:
    """Through any last unsampled periods too, where the rates for those are known."""
    design = solution.design
    if design.catalogue.varying or design.layout.ends_with_visits:
        return records
    ended = np.isin(records.seen, (REMOVED, CENSORED, FOUND_DEAD)).any(axis=(0, 1))
    lost = np.isin(records.animal, np.flatnonzero(solution.data.freq < 0))  # type: ignore[attr-defined]
    return replace(records, stop=np.where(ended | lost, records.stop, design.timeline.n_periods - 1))
