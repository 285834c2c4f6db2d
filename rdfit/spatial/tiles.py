"""The animals in small groups of neighbours, each with the part of the mask in which their centres can lie.

So a capture costs a fixed number of points, however large the mask.
"""

from functools import cached_property
from math import lgamma
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.trapping import MULTI, PROXIMITY, distances
from rdfit.design.columns import OCCASION, PERIOD
from rdfit.spatial.design import DETECTION, FAR, Linear
from rdfit.spatial.detection import EXPONENTIAL, REACHES
from rdfit.spatial.survey import Survey, require_room, rounded
from rdfit.spatial.views import Catch
from rdfit.support.arrays import Array, distinct, last_true
from rdfit.support.errors import ModelError

CAPTURES = (28, 112, 448, 10**9)  # in a tile, on average. The cheapest of these is taken
SEAT = 0.25  # the cost of an animal, as a share of a capture's


class Sizes(NamedTuple):
    tiles: int = 1
    animals: int = 1
    captures: int = 1
    nodes: int = 1
    window: int = 1


class Tiles(NamedTuple):
    arena: Any  # [tile]
    nodes: Any  # [tile, node]: those of its arena that its animals use
    window: Any  # [tile, point]: points of its arena's mask
    share: Any  # [tile, animal, node]
    # [tile, animal, period, layer, marked]: the occasions on which it was at risk, and those on which it was caught
    at_risk: Any
    caught: Any
    first: Any  # [tile, animal, period]: 1 in the period of its first capture
    last: Any  # the same for its last capture, if it was released
    alive: Any  # [tile, animal, interval]: 1 if it is known to have survived
    constant: Any  # [tile, animal]: the part of its log-likelihood that no parameter touches
    times: Any  # [tile, animal, capture]: how often it was caught so
    distance: Any  # [tile, capture, point]: from the trap
    effort: Any  # [tile, capture]
    g0: Linear  # [tile, capture, class]
    scale: Linear


class Gaps(NamedTuple):
    """For each seat, where animals have several completions. The last four are as in `Completions`."""

    animal: Any  # the seat of its animal's first
    matrices: Any  # by column and parameter of its distribution, `[level or one, seat, theta]`
    nodes: Any
    was_gap: Any
    log_width: Any
    described: Any


class Tiling:
    """A catch as tiles. `place` has each animal's position among `[tile, animal]`, or -1 if it has no weight."""

    def __init__(
        self, survey: Survey, catch: Catch, least: Sizes | None = None, per_tile: int = 0, is_exactly: bool = False
    ) -> None:
        self.survey = survey
        self.catch = catch
        self.design = survey.design
        self.timeline = timeline = survey.sampled.timeline
        found = catch.detections
        self.arena = self.design.arena_of_kind[catch.source]
        self.period = timeline.period_of[found.occasion] - survey.periods[self.arena[found.row], 0]
        self.layer = survey.layer[self.arena[found.row], found.occasion]
        first, visit = distinct([found.row, self.period])
        self.first_occasions = np.full((len(catch.source), survey.periods.shape[1]), timeline.n_occasions)
        self.first_occasions[found.row[first], self.period[first]] = found.occasion[first]
        self.marked = (found.occasion > found.occasion[first][visit]) * int(self.design.responds)
        self.effort = survey.sampled.trapping.effort[found.trap, found.occasion]
        self.term = self._terms()
        self.mean, self.stray = self._whereabouts()
        self.per_tile, (self.members, self.distances, needed) = min(
            ((count, self._grouped(count)) for count in ([per_tile] if per_tile else CAPTURES)),
            key=lambda own: _cost(own[1][2]),
        )
        self.sizes = Sizes(*map(max, needed, least or Sizes()))
        if least and is_exactly:  # a window of a few points fewer loses only those furthest out
            self.sizes = self.sizes._replace(window=least.window)
        require_room(self.sizes.tiles, self.sizes.captures, self.sizes.window, self.design.layout.classes)
        self.place = np.full(len(catch.source), -1)
        for tile, animals in enumerate(self.members):
            self.place[animals] = tile * self.sizes.animals + np.arange(len(animals))
        self.tiles = self._tiles()

    def _terms(self) -> Array:
        """For each detection, a number that is equal where the hazard is the same function of the centre."""
        design, found = self.design, self.catch.detections
        names = [name for name in design.catalogue.individual if any(name in design.columns[r] for r in DETECTION)]
        kind = design.catalogue.kinds(names, design.kinds)[self.catch.source[found.row]]
        when = found.occasion if design.detection_varies(OCCASION) else self.period * design.detection_varies(PERIOD)
        amounts = np.unique(self.effort, return_inverse=True)[1] * (design.detector == PROXIMITY)
        return distinct([kind, when, self.marked, found.trap, amounts])[1]

    def _whereabouts(self) -> tuple[Array, Array]:
        """Each animal's mean place, and how much further from it than usual its centre can lie."""
        found = self.catch.detections
        xy = self.survey.sampled.trapping.xy
        mean = found.mean_places(xy, len(self.catch.source))
        stray = np.zeros(len(mean))
        if self.design.detection == EXPONENTIAL:  # it can then be anywhere between the captures
            np.maximum.at(stray, found.row, np.linalg.norm(xy[found.trap] - mean[found.row], axis=1))
        return mean, stray

    def _grouped(self, per_tile: int) -> tuple[list[Array], list[Array], Sizes]:
        """Each tile's animals, how far each point of the mask is from those, and the sizes that they need."""
        survey = self.survey
        row = self.catch.detections.row
        n_captures = np.bincount(row, minlength=len(self.catch.source))
        members: list[Array] = []
        gaps = []
        tile = np.zeros(len(n_captures), int)
        for arena, points in enumerate(survey.masks):
            animals = np.flatnonzero((self.arena == arena) & (n_captures > 0))
            x, y = points.T.copy()
            for own in _halved(animals, self.mean, n_captures, -(-n_captures[animals].sum() // per_tile)):
                (left, bottom), (right, top) = self.mean[own].min(axis=0), self.mean[own].max(axis=0)
                squares = (x - x.clip(left, right)) ** 2 + (y - y.clip(bottom, top)) ** 2
                tile[own] = len(members)
                members.append(own)
                gaps.append((np.sqrt(squares) - self.stray[own].max()).astype(np.float32))
        radius = REACHES[self.design.detection].window * survey.mesh.widest
        window = rounded(max(int((own < max(own.min(), 0) + radius).sum()) for own in gaps))
        n_nodes = max(len(np.unique(survey.node_index[self.catch.source[own]])) for own in members)
        n_terms = int(np.bincount(tile[row][distinct([tile[row], self.term])[0]]).max())
        sizes = Sizes(
            tiles=rounded(len(members)) if len(members) < 16 else -(-len(members) // 4) * 4,
            animals=rounded(max(map(len, members)), 16),
            captures=-(-n_terms // 8) * 8 if len(members) > 1 else rounded(n_terms, 32),
            nodes=min(rounded(n_nodes), survey.n_nodes),
            window=window if window < 0.8 * survey.n_points else survey.n_points,
        )
        return members, gaps, sizes

    def _tiles(self) -> Tiles:
        survey, sizes, catch = self.survey, self.sizes, self.catch
        found = catch.detections
        arena = np.zeros(sizes.tiles, int)
        nodes = np.zeros((sizes.tiles, sizes.nodes), int)
        window = np.tile(np.arange(sizes.window), (sizes.tiles, 1))
        share = np.zeros((sizes.tiles, sizes.animals, sizes.nodes))
        times = np.zeros((sizes.tiles, sizes.animals, sizes.captures))
        capture = np.zeros((sizes.tiles, sizes.captures), int)
        distance = np.zeros((sizes.tiles, sizes.captures, sizes.window))
        tile_of, seat = np.divmod(self.place[found.row], sizes.animals)
        for tile, animals in enumerate(self.members):
            arena[tile] = self.arena[animals[0]]
            points = survey.masks[arena[tile]]
            if len(points) > sizes.window:
                window[tile] = np.sort(np.argpartition(self.distances[tile], sizes.window - 1)[: sizes.window])
            rows = catch.source[animals]
            used, local = np.unique(survey.node_index[rows], return_inverse=True)
            nodes[tile, : len(used)] = used
            where = np.arange(len(rows))[:, None], local.reshape(len(rows), -1)
            np.add.at(share[tile], where, survey.node_weight[rows])
            own = np.flatnonzero(tile_of == tile)
            first, column = distinct([self.term[own]])
            capture[tile, : len(first)] = own[first]
            np.add.at(times[tile], (seat[own], column), found.times[own])
            traps = survey.sampled.trapping.xy[found.trap[own[first]]]
            distance[tile, : len(first)] = distances(traps, points[window[tile].clip(max=len(points) - 1)])
        g0, scale = (self._at_captures(name, capture) for name in DETECTION)
        if (g0.offset <= -FAR).all(axis=-1).any():
            raise ModelError("g0 is fixed at 0 where an animal was caught. Free it, or correct the data.")
        histories = map(self._seated, self._histories())
        return Tiles(arena, nodes, window, share, *histories, times, distance, self.effort[capture], g0, scale)  # type: ignore[call-arg, arg-type]

    def _at_captures(self, name: str, capture: Array) -> Linear:
        row, occasion, trap, _ = self.catch.detections.take(capture[..., None])
        period = self.timeline.period_of[occasion]
        return self.design.linear(
            name,
            animal=self.catch.source[row],
            period=period,
            night=occasion - self.timeline.starts[period],
            marked=self.marked[capture[..., None]],
            member=np.arange(self.design.layout.classes),
            trap=trap,
        )

    def _histories(self) -> list[Array]:
        """The fields of `Tiles` from `at_risk` to `constant`, by animal."""
        survey, found, timeline = self.survey, self.catch.detections, self.timeline
        size = len(self.catch.source)
        periods = np.arange(survey.periods.shape[1])
        is_lost = self.catch.freq < 0
        was_caught = self.first_occasions < timeline.n_occasions
        first = was_caught.argmax(axis=1)[:, None]
        last = last_true(was_caught)[:, None]
        final = np.zeros(size, int)
        np.maximum.at(final, found.row, found.occasion)

        at_risk = np.zeros((size, *survey.occasions.shape[1:], 1 + self.design.responds))
        animal, occasion = np.nonzero(survey.layer[self.arena] >= 0)
        period = timeline.period_of[occasion] - survey.periods[self.arena[animal], 0]
        is_known = (first[animal, 0] <= period) & (period <= last[animal, 0])
        is_present = is_known & ~(is_lost[animal] & (occasion > final[animal]))
        marked = (occasion > self.first_occasions[animal, period]) * int(self.design.responds)
        np.add.at(at_risk, (animal, period, survey.layer[self.arena[animal], occasion], marked), is_present)
        caught = np.zeros(at_risk.shape)
        if self.design.detector == MULTI:
            np.add.at(caught, (found.row, self.period, self.layer, self.marked), 1)
        terms = found.times * np.log(self.effort) - [lgamma(times + 1) for times in found.times.tolist()]
        alive = (first <= periods[:-1]) & (periods[:-1] < last)
        ends = [periods == first, (periods == last) & ~is_lost[:, None]]
        return [at_risk, caught, *ends, alive, np.bincount(found.row, terms, size)]

    def _seated(self, by_animal: Array) -> Array:
        seats = np.zeros((self.sizes.tiles * self.sizes.animals, *by_animal.shape[1:]))
        seats[self.place[self.place >= 0]] = by_animal[self.place >= 0]
        return seats.reshape(self.sizes.tiles, self.sizes.animals, *by_animal.shape[1:])

    def weights(self, freq: Array) -> Array:
        """`[tile x animal]`, from each animal's count. Its first completion has it."""
        completions = self.catch.completions
        return self._seated(
            np.abs(freq) if completions is None else np.abs(freq)[completions.owner] * ~completions.is_further
        ).ravel()

    @cached_property
    def gaps(self) -> Gaps | None:
        """A seat that is empty stands alone, and has no value."""
        completions = self.catch.completions
        if completions is None:
            return None
        design = self.design

        def seated(values: Array) -> Array:
            """With the seats on the last axis, where the completions were."""
            return np.moveaxis(self._seated(np.moveaxis(values, -1, 0)).reshape(-1, *values.shape[:-1]), 0, -1)

        def matrix(name: str) -> Array:
            wide = design.widen(name, design.distributions.matrix(name, completions))
            wide = np.pad(wide, ((0, 0), (0, 0), (0, design.width - design.size)))
            return seated(wide.swapaxes(1, 2)).swapaxes(1, 2)

        animal = np.arange(self.sizes.tiles * self.sizes.animals)
        is_seated = self.place >= 0
        animal[self.place[is_seated]] = self.place[completions.starts[completions.owner]][is_seated]
        matrices = [[matrix(name) for name in column.parameters] for column in design.layout.incomplete]
        was_gap, described = seated(completions.was_gap) > 0, seated(completions.described) > 0
        return Gaps(animal, matrices, seated(completions.nodes), was_gap, seated(completions.log_width), described)


def _cost(sizes: Sizes) -> float:
    return sizes.tiles * sizes.window * (sizes.captures + SEAT * sizes.animals * (1 + sizes.nodes / 16))


def _halved(animals: Array, places: Array, n_captures: Array, n_tiles: int) -> list[Array]:
    """Split across the longer side, again and again, so that the tiles have about as many captures each."""
    if n_tiles < 2 or len(animals) < 2:
        return [animals] if len(animals) else []
    animals = animals[np.argsort(places[animals, np.ptp(places[animals], axis=0).argmax()], kind="stable")]
    so_far = n_captures[animals].cumsum()
    cut = int(np.abs(so_far[:-1] - so_far[-1] * (n_tiles // 2) / n_tiles).argmin()) + 1
    before = _halved(animals[:cut], places, n_captures, n_tiles // 2)
    return before + _halved(animals[cut:], places, n_captures, n_tiles - n_tiles // 2)
