"""Where a fit puts its mask and its animals, and the tables behind its figures."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.trapping import distances
from rdfit.design.cells import Cells, new_table
from rdfit.fitting.quantity import Quantity
from rdfit.results.inference import wald
from rdfit.spatial.detection import REACHES, log_hazard
from rdfit.spatial.solution import SpatialSolution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice

N_DISTANCES = 60  # along a curve
MOST_PANELS = 12


def _arena_labels(solution: SpatialSolution) -> pd.DataFrame:
    sampled = solution.design.sampled
    columns = {}
    if sampled.trapping.grid:
        columns[sampled.trapping.grid] = [sampled.trapping.grids[1][arena.grid] for arena in sampled.arenas]
    if not sampled.is_open and sampled.timeline.n_periods > 1:
        columns["session"] = [sampled.timeline.labels[arena.periods[0]] for arena in sampled.arenas]
    return pd.DataFrame(columns, index=range(len(sampled.arenas)))


def mask_table(solution: SpatialSolution) -> pd.DataFrame:
    masks = solution.problem.survey.masks
    labels = _arena_labels(solution).iloc[np.repeat(np.arange(len(masks)), list(map(len, masks)))]
    x, y = np.vstack(masks).T
    table = labels.reset_index(drop=True).assign(x=x, y=y)
    table.attrs.update(spacing=solution.problem.mesh.spacing, buffer=solution.problem.mesh.buffer)
    return table


class Whereabouts(NamedTuple):
    """For each animal or, if it lacks a covariate, for each of its completions."""

    row: Array  # of the view
    points: Array  # [item, point, x or y]: its window
    chance: Array  # [item, point]: that the animal's centre is there. An animal's add up to 1

    def means(self) -> tuple[Array, Array]:
        """The rows that are animals, and their mean centres."""
        rows, starts = np.unique(self.row, return_index=True)
        return rows, np.add.reduceat(np.einsum("rw,rwc->rc", self.chance, self.points), starts)


def _posterior(solution: SpatialSolution) -> Whereabouts:
    problem = solution.problem
    tiling = problem.tiling
    items = np.flatnonzero(tiling.place >= 0)
    tile, seat = np.divmod(tiling.place[items], tiling.sizes.animals)
    terms = problem.likelihood.terms(problem.population(solution.theta), tiling.tiles)
    joint = problem.likelihood.log_joint(terms)[tile, seat]
    chance = np.exp(joint - joint.max(axis=(1, 2), keepdims=True)).sum(axis=1)
    masks = np.array([np.resize(points, (problem.survey.n_points, 2)) for points in problem.survey.masks])
    points = masks[tiling.tiles.arena[tile, None], tiling.tiles.window[tile]]
    chance *= problem.weighing(solution.theta)[1][items, None] / chance.sum(axis=1, keepdims=True)
    return Whereabouts(solution.design.kinds.animal[items], points, chance)


def centres(solution: SpatialSolution) -> pd.DataFrame:
    sampled = solution.design.sampled
    found = _posterior(solution)
    rows, mean = found.means()
    animal = np.searchsorted(rows, found.row)
    variance = (
        np.bincount(animal, (found.chance * distances(mean[animal, None], found.points)[:, 0] ** 2).sum(axis=1)) / 2
    )
    origin = sampled.held.origin
    named = pd.DataFrame({"id": rows + 1 if origin.ids is None else origin.ids[rows]})
    labels = _arena_labels(solution).iloc[sampled.arena_of_row[rows]].reset_index(drop=True)
    return named.join(labels).assign(x=mean[:, 0], y=mean[:, 1], se=np.sqrt(variance))


def _chosen(solution: SpatialSolution, session: Any, grid: Any) -> list[tuple[str, Array, Array]]:
    """For each panel: its title, the traps that were open, and which detections it shows."""
    sampled = solution.design.sampled
    trapping, timeline = sampled.trapping, sampled.timeline
    of_trap, labels = trapping.grids
    is_shown = np.ones(timeline.n_occasions, bool)
    if session is not None:
        require_choice("session", session, timeline.labels)
        is_shown = timeline.period_of == timeline.labels.index(session)
    if grid is not None:
        require_choice("grid", grid, labels if trapping.grid else [])
    panels = []
    for number in (number for number, label in enumerate(labels) if grid is None or label == grid):
        is_open = (of_trap == number) & trapping.effort[:, is_shown].any(axis=1)
        title = f"{trapping.grid} {labels[number]}" if trapping.grid else ""
        if is_open.any():
            panels.append((title, is_open, is_open[trapping.detections.trap] & is_shown[trapping.detections.occasion]))
    if not 0 < len(panels) <= MOST_PANELS:
        raise ModelError(f"A map shows 1 to {MOST_PANELS} grids, and {len(panels)} were open. Choose one with grid=.")
    return panels


def plot_captures(solution: SpatialSolution, session: Any, grid: Any, ax: Any) -> Any:
    from rdfit.plots.maps import Map, draw_maps

    trapping = solution.design.sampled.trapping
    row, _, trap, _ = trapping.detections
    panels = _chosen(solution, session, grid)
    maps = [Map(title, trapping.xy[is_open], row[own], trapping.xy[trap[own]]) for title, is_open, own in panels]
    return draw_maps(maps, ax)


def plot_centres(solution: SpatialSolution, session: Any, grid: Any, ax: Any) -> Any:
    from rdfit.plots.maps import Map, Surface, draw_maps

    sampled = solution.design.sampled
    trapping = sampled.trapping
    found = _posterior(solution)
    maps = []
    for title, is_open, shown in _chosen(solution, session, grid):
        own = Whereabouts(*(field[np.isin(found.row, trapping.detections.row[shown])] for field in found))
        n_sessions = 1 if session is not None else sum(is_open[arena.traps].any() for arena in sampled.arenas)
        surface = Surface(own.points.reshape(-1, 2), own.chance.ravel() / n_sessions, solution.problem.mesh.spacing)
        maps.append(Map(title, trapping.xy[is_open], *own.means(), surface))
    return draw_maps(maps, ax)


def plot_detection(solution: SpatialSolution, c_hat: float, newdata: Any, level: float, ax: Any) -> Any:
    from rdfit import plots

    design = solution.design
    newdata = pd.DataFrame(index=[0]) if newdata is None else new_table(newdata)
    traps = design.sampled.trapping.traps
    numeric = [name for slot in design.layout.slots for name in slot.numeric if traps[name].nunique() > 2]
    newdata = newdata.assign(**{name: traps[name].mean() for name in numeric if name not in newdata})
    newdata = newdata if newdata.shape[1] else None
    g0, scale = (solution.quantity(name, newdata=newdata).cells for name in ("g0", "scale"))
    assert g0 and scale
    shared = [name for name in g0.labels if name in scale.labels]
    one, other = g0.labels.assign(_g0=g0.labels.index), scale.labels.assign(_scale=scale.labels.index)
    pairs = one.merge(other, on=shared) if shared else one.merge(other, how="cross")
    furthest = 0.8 * REACHES[design.detection].buffer * np.exp(scale.eta(solution.theta)).max()
    labels = pairs.merge(pd.DataFrame({"distance": np.linspace(0, furthest, N_DISTANCES)}), how="cross")
    cells: list[Cells] = [g0.take(labels.pop("_g0").to_numpy()), scale.take(labels.pop("_scale").to_numpy())]

    def chance(thetas: Array, _: Array) -> Array:
        linked, log_scale = (own.eta(thetas) for own in cells)
        return -np.expm1(-np.exp(log_hazard(design.detection, linked, log_scale, labels["distance"].to_numpy())))

    curve = Quantity("detection", labels, "logit", function=chance)
    found = wald.assess(solution, curve, c_hat)
    is_faint = (found.status == wald.BOUNDARY) & (labels["distance"] > 0)  # far from the centre, not on an edge
    table = wald.tabulated(curve, found, level)[~is_faint]
    ax = plots.effect(table, "distance", ylabel="Chance of detection", ax=ax)
    if ax.get_xlabel():
        ax.set_xlabel("Distance from the centre (m)")
    return ax
