"""What the traps could detect, whatever they did: the tables behind the total hazard at each point of the mask.

The total is H(x) = sum over the traps k of e_k h(|x - k|). Interpolating h between a few distances d_b turns that into

    H(x) = sum over b of  effort(x, b) h(d_b),

in which the effort at each distance from x is added up once. So an evaluation costs nothing for each trap.
"""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.covariates import factorise
from rdfit.data.limits import MAX_SPATIAL_CELLS
from rdfit.data.trapping import BLOCK, MULTI, distances
from rdfit.design.columns import OCCASION
from rdfit.spatial.design import HECTARE, Linear, SpatialDesign
from rdfit.spatial.detection import REACHES
from rdfit.spatial.masks import Habitat, Mesh
from rdfit.spatial.nodes import Nodes, lagrange, nodes_for
from rdfit.spatial.views import Arena
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import DataError, ModelError

N_DISTANCES = 48
ORDER = 6  # distances that each trap's effort is shared among. The hazard is then right to about 1e-6


class Tables(NamedTuple):
    """A layer is some occasions of a period that are alike. A node is a kind of animal."""

    effort: Any  # [arena, period, layer, point, kind of trap x distance], on one occasion
    distances: Any
    log_scales: Any  # the range that those serve
    occasions: Any  # [arena, period, layer]
    hectares: Any  # [arena, point]; 0 for padding
    g0: Linear  # [arena, period, layer, kind of trap, node, class, marked]
    scale: Linear
    pi: Linear | None  # [arena, node, class], without the last class
    density: Linear | None  # [arena, node]
    phi: Linear | None  # [arena, interval, node, class]
    recruitment: Linear | None
    intervals: Any  # [arena, interval, node]: the lengths; or those of each step, if phi or recruitment is by step
    of_steps: Any  # [interval, step]: which steps each interval has, or None


def rounded(size: int, least: int = 1) -> int:
    """Up to one of a few sizes, so that similar data share compiled code. Small arrays can afford more padding."""
    steps = 1 if size < 64 else 2 if size < 2048 else 4
    return max(int(np.ceil(2 ** (np.ceil(steps * np.log2(max(size, 1)) - 1e-9) / steps))), least)


def require_room(*shape: int) -> None:
    if prod(shape) > MAX_SPATIAL_CELLS:
        raise ModelError(
            f"This model needs a table of {prod(shape):,} numbers; the limit is {MAX_SPATIAL_CELLS:,}. Give a wider "
            "spacing, round the continuous covariates, or fit fewer sessions or grids at once."
        )


def masks_of(design: SpatialDesign, mesh: Mesh, habitat: Habitat | None) -> list[Array]:
    """Each arena's points."""
    xy = design.sampled.trapping.xy
    different = {xy[arena.traps].tobytes(): xy[arena.traps] for arena in design.sampled.arenas}
    points = {key: mesh.points(traps, habitat) for key, traps in different.items()}
    return [points[xy[arena.traps].tobytes()] for arena in design.sampled.arenas]


def n_places(masks: list[Array]) -> int:
    """The room that some masks are given."""
    return rounded(max(map(len, masks)), 256)


class Survey:
    """The tables for one design on one mesh. They have room for at least `n_points` in each mask."""

    def __init__(self, design: SpatialDesign, mesh: Mesh, habitat: Habitat | None, n_points: int = 0) -> None:
        self.design = design
        self.mesh = mesh
        self.sampled = sampled = design.sampled
        self.masks = masks_of(design, mesh, habitat)
        self.n_points = max(n_points, n_places(self.masks))
        self.rows = [np.flatnonzero(design.arena_of_kind == arena) for arena in range(len(sampled.arenas))]
        self._choose_animals()
        self.kinds = self._kinds_of_trap()
        self._choose_layers()
        self.shape = *self.occasions.shape, len(self.kinds.item)
        require_room(*self.shape, self.n_points, N_DISTANCES)
        require_room(*self.shape[:3], self.n_points, self.n_nodes, design.layout.classes, 8)
        self.tables = self._tables()

    def _choose_animals(self) -> None:
        catalogue = self.design.catalogue
        continuous = [name for name in catalogue.continuous if name not in catalogue.varying]
        levels = catalogue.kinds([name for name in catalogue.individual if name not in continuous], self.design.kinds)
        numbers = {name: catalogue.values(name, self.design.kinds) for name in continuous}
        found = []
        for rows in (own if len(own) else np.zeros(1, int) for own in self.rows):  # an empty arena's node is idle
            nodes = nodes_for(self.design, levels[rows], {n: own[rows] for n, own in numbers.items()}, self.mesh.nodes)
            found.append(nodes._replace(item=rows[nodes.item]))
        self.n_nodes = max(len(own.item) for own in found)
        self.node_rows = np.array([np.resize(own.item, self.n_nodes) for own in found])
        self.node_values = {n: np.array([np.resize(own.values[n], self.n_nodes) for own in found]) for n in numbers}
        n_parts = max(own.parts.shape[1] for own in found)
        self.node_index = np.zeros((len(levels), n_parts), int)  # for each of the design's kinds
        self.node_weight = np.zeros((len(levels), n_parts))
        for rows, own in zip(self.rows, found, strict=True):
            self.node_index[rows] = own.parts[: len(rows)]
            self.node_weight[rows, : own.parts.shape[1]] = own.weight[: len(rows)]

    def _kinds_of_trap(self) -> Nodes:
        traps = self.sampled.trapping.traps
        numeric = {name for slot in self.design.layout.slots for name in slot.numeric}
        continuous = [name for name in self.design.of_traps if name in numeric and traps[name].nunique() > 2]
        factors = [factorise(traps[name])[0] for name in self.design.of_traps if name not in continuous]
        levels = distinct([np.zeros(len(traps), int), *factors])[1]
        return nodes_for(self.design, levels, {n: traps[n].to_numpy(float) for n in continuous}, self.mesh.nodes)

    def _choose_layers(self) -> None:
        """Where only an animal's total exposure counts, occasions of unlike effort are one layer too."""
        design, sampled = self.design, self.sampled
        effort = sampled.trapping.effort
        only_totals = design.detector != MULTI and not design.responds and not (sampled.catch.freq < 0).any()
        self.layer = np.full((len(sampled.arenas), effort.shape[1]), -1)  # of each occasion; -1 if no trap was open
        for number, arena in enumerate(sampled.arenas):
            for period in arena.periods:
                own = np.arange(effort.shape[1])[sampled.timeline.occasions(period)]
                own = own[effort[arena.traps][:, own].any(axis=0)]
                if design.detection_varies(OCCASION) or not len(own):
                    self.layer[number, own] = np.arange(len(own))
                else:
                    alike = np.unique(effort[arena.traps][:, own], axis=1, return_inverse=True)[1].ravel()
                    self.layer[number, own] = 0 if only_totals else alike
        self.periods = np.array([arena.periods for arena in sampled.arenas])
        self.occasions = np.zeros((*self.periods.shape, self.layer.max() + 1))
        self.nights = np.zeros(self.occasions.shape, int)  # one of each layer's occasions, within its period
        arenas, occasions = np.nonzero(self.layer >= 0)
        periods = sampled.timeline.period_of[occasions]
        where = arenas, periods - self.periods[arenas, 0], self.layer[arenas, occasions]
        np.add.at(self.occasions, where, 1)
        self.nights[where] = occasions - sampled.timeline.starts[periods]

    def _tables(self) -> Tables:
        design = self.design
        layout = design.layout
        nearest = self.mesh.narrowest
        reach = REACHES[design.detection].hazard * self.mesh.widest
        step = np.arcsinh(reach / nearest) / N_DISTANCES  # the distances are closest near the trap, but never 0
        effort = np.zeros((*self.shape[:3], self.n_points, self.shape[3] * N_DISTANCES))
        hectares = np.zeros((len(self.masks), self.n_points))
        known: dict[bytes, Array] = {}
        for number, (arena, points) in enumerate(zip(self.sampled.arenas, self.masks, strict=True)):
            xy = self.sampled.trapping.xy[arena.traps]
            amounts = self._amounts(number, arena)
            key = xy.tobytes() + amounts.tobytes()
            if key not in known:
                known[key] = _by_distance(xy, points, amounts.reshape(len(xy), -1), nearest, reach, step)
            parts = known[key].reshape(len(points), N_DISTANCES, *self.shape[1:])
            effort[number, :, :, : len(points)] = parts.transpose(2, 3, 0, 4, 1).reshape(
                *self.shape[1:3], len(points), -1
            )
            hectares[number, : len(points)] = self.mesh.spacing**2 / HECTARE
        if not effort.any(axis=(1, 2, 3, 4)).all():
            raise DataError("The mask lies far from the traps. Give both in the same coordinates.")
        classes = np.arange(layout.classes)
        has = layout.__contains__
        clock = self.sampled.timeline.clock
        is_by_step = has("phi") and layout["phi"].by_step
        site = self.sampled.held.site_of_rows()[design.kinds.animal] * (not clock.is_shared)
        intervals = (clock.length_of_steps if is_by_step else clock.lengths)[site[self.node_rows]]
        return Tables(
            effort=effort,
            distances=nearest * np.sinh(step * (np.arange(N_DISTANCES) + 0.5)),
            log_scales=self.mesh.log_scales,
            occasions=self.occasions,
            hectares=hectares,
            g0=self._of_detection("g0"),
            scale=self._of_detection("scale"),
            pi=self._of_nodes("pi", classes[:-1]) if has("pi") else None,
            density=Linear(*(own[:, :, 0] for own in self._of_nodes("density", [0]))) if has("density") else None,
            phi=self._of_intervals("phi") if has("phi") else None,
            recruitment=self._of_intervals("recruitment") if has("phi") else None,
            intervals=intervals.transpose(0, 2, 1) if has("phi") else None,
            of_steps=1.0 * (clock.interval_of_step == np.arange(len(clock.most_steps))[:, None])
            if is_by_step
            else None,
        )

    def _amounts(self, number: int, arena: Arena) -> Array:
        """`[trap, period, layer, kind of trap]`: the mean effort on an occasion."""
        total = np.zeros((*self.shape[1:3], len(arena.traps)))
        occasion = np.flatnonzero(self.layer[number] >= 0)
        period = self.sampled.timeline.period_of[occasion] - arena.periods[0]
        np.add.at(total, (period, self.layer[number, occasion]), self.sampled.trapping.effort[arena.traps].T[occasion])
        mean = total.transpose(2, 0, 1) / self.occasions[number].clip(1)
        return mean[..., None] * self.kinds.dense()[arena.traps, None, None]

    def _of_detection(self, name: str) -> Linear:
        def on(axes: Sequence[int], values: Any) -> Array:
            values = np.asarray(values)
            return values.reshape([values.shape[axes.index(axis)] if axis in axes else 1 for axis in range(7)])

        values = {column: on([0, 4], own) for column, own in self.node_values.items()}
        values |= {column: on([3], own) for column, own in self.kinds.values.items()}
        return self.design.linear(
            name,
            animal=on([0, 4], self.node_rows),
            period=on([0, 1], self.periods),
            night=on([0, 1, 2], self.nights),
            trap=on([3], self.kinds.item),
            member=on([5], np.arange(self.design.layout.classes)),
            marked=on([6], np.arange(1 + self.design.responds)),
            values=values,
        )

    def _of_nodes(self, name: str, classes: Any) -> Linear:
        values = {column: own[..., None] for column, own in self.node_values.items()}
        animal = self.node_rows[..., None]
        return self.design.linear(name, animal=animal, period=self.periods[:, :1, None], member=classes, values=values)

    def _of_intervals(self, name: str) -> Linear:
        places = np.arange(len(self.design.catalogue.periods_of(self.design.layout[name])) - 1)
        return self.design.linear(
            name,
            animal=self.node_rows[:, None, :, None],
            period=places[None, :, None, None],
            member=np.arange(self.design.layout.classes),
            values={column: own[:, None, :, None] for column, own in self.node_values.items()},
        )

    def of_rows(self, by_node: Array, rows: Array) -> Array:
        """`[kind, ...]` from `[arena, node, ...]`, for some of the design's kinds."""
        parts = by_node[self.design.arena_of_kind[rows, None], self.node_index[rows]]
        return np.einsum("rp,rp...->r...", self.node_weight[rows], parts)


def _by_distance(traps: Array, points: Array, amounts: Array, nearest: float, reach: float, step: float) -> Array:
    """`[point x distance, column]`: each trap's `amounts`, shared among the distances around its own."""
    from scipy.sparse import csc_array

    total = np.zeros((len(points) * N_DISTANCES, amounts.shape[1]))
    for start in range(0, len(traps), BLOCK // 4):
        block = traps[start : start + BLOCK // 4]
        is_close = ((points > block.min(axis=0) - reach) & (points < block.max(axis=0) + reach)).all(axis=1)
        gaps = distances(block, points[is_close])
        is_near = gaps < reach
        point = np.broadcast_to(np.flatnonzero(is_close), gaps.shape)[is_near]
        place = np.arcsinh(gaps[is_near] / nearest) / step - 0.5
        first = (place.astype(int) - (ORDER // 2 - 1)).clip(0, N_DISTANCES - ORDER)
        shares = lagrange(np.arange(ORDER), place - first)
        cells = (point * N_DISTANCES + first)[:, None] + np.arange(ORDER)
        ends = np.append(0, ORDER * is_near.sum(axis=1).cumsum())
        matrix = csc_array((shares.ravel(), cells.ravel(), ends), (len(total), len(block)))
        total += matrix @ amounts[start : start + len(block)]
    return total
