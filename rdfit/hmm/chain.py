"""A declared model at one point, as a chain that can be walked in NumPy."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from rdfit.data.histories import CAUGHT, UNSAMPLED
from rdfit.declare import expressions
from rdfit.declare.expressions import Expression
from rdfit.declare.links import LINKS, MULTINOMIAL, class_shares, multinomial
from rdfit.declare.rates import CAPTURE, ENTRY, FIRST, INTERVAL, STAY
from rdfit.declare.repeating import repeating
from rdfit.declare.structure import Look, Structure
from rdfit.design.design import Design, Encoded
from rdfit.design.layout import Slot
from rdfit.design.records import Records
from rdfit.hmm.recursion import Transition
from rdfit.hmm.tables import Stacker, forgetting
from rdfit.hmm.walk import Nodes, Walk
from rdfit.support.arrays import Array

SHARES = ""  # among the rates, the shares of the classes and nodes


class Cohorts:
    """Some animals without a history, and every rate that they could meet.

    Any `path` has the values of a latent covariate, as `[moment, animal]`.
    """

    def __init__(self, design: Design, structure: Structure, animals: Records, path: Array | None = None) -> None:
        self.design = design
        self.structure = structure
        self.animals = animals
        self._grid = (*design.timeline.held.shape, len(animals))
        site = design.catalogue.clock_rows(animals)
        self.counts = design.timeline.clock.counts[site].T  # [interval, animal or one for all]
        self.lengths = design.step_lengths()[site].T
        if animals.exposure.size:
            self.lengths = self.lengths * animals.exposure.sum(axis=0)
        self.cut_short = design.cut_short(repeating(structure))
        self._slots = design.layout.rate_slots
        self._encoded = [design.encode(slot, animals, every_state=True, path=path) for slot in self._slots]

    def rates(self, theta: Array) -> dict[str, Array]:
        """Each as `[position among the states, trap state or tenure, class, period or moment, occasion, animal]`."""
        layout = self.design.layout
        found = {}
        weights = layout.rule.weights if layout.rule else np.ones(1)
        if layout.rule:
            found[SHARES] = np.broadcast_to(weights[:, None, None, None], (1, 3, len(weights), *self._grid))
        for slot, encoded in zip(self._slots, self._encoded, strict=True):
            is_shares = slot.name == layout.class_share
            if is_shares:
                eta = encoded.eta(theta)
                eta = np.broadcast_to(eta, (1, layout.classes - 1, *eta.shape[2:]))
                value = class_shares(eta, slot.parameter.link, 1)
                value = (value[:, :, None] * weights[:, None, None, None]).reshape(1, 1, -1, *value.shape[2:])
            else:
                value = self._by_copy(slot, encoded, theta)
            shape: tuple[int, ...] = len(value), self._grid[1] if slot.of_visit == STAY else 3, layout.copies
            shape += len(self.design.catalogue.periods_of(slot)), *self._grid[1:]
            found[SHARES if is_shares else slot.name] = np.broadcast_to(value, shape)
        return found

    def _by_copy(self, slot: Slot, encoded: Encoded, theta: Array) -> Array:
        """The classes' axis has each class at each node, unless the rate is the same in all."""
        layout = self.design.layout
        loadings = self.design.loadings(slot.parameter.name)
        shifts = (
            [0.0] * (layout.copies // layout.classes if slot.classes > 1 else 1)
            if loadings is None
            else loadings @ theta
        )
        value = np.stack([slot_rates(slot, encoded, theta, shift) for shift in shifts], axis=2)
        return value.reshape(len(value), -1, slot.classes * len(shifts), *value.shape[3:]).swapaxes(0, 1)


def slot_rates(slot: Slot, encoded: Encoded, theta: Array, effect: float = 0.0) -> Array:
    """`[trap state, state and class, period, occasion, animal]`, for animals with this `effect` of their own."""

    def in_full(values: Array) -> Array:
        return np.broadcast_to(values, (len(values), slot.width, *values.shape[2:]))

    eta = encoded.eta(theta) + effect * encoded.free[encoded.cell]
    if slot.parameter.link != MULTINOMIAL:
        return in_full(LINKS[slot.parameter.link].inverse(eta))
    eta = in_full(eta)
    offset = in_full(encoded.offset[encoded.cell])
    by_state, offset = (part.reshape(len(part), *slot.shape, *part.shape[2:]) for part in (eta, offset))
    return multinomial(by_state, offset, len(slot.by)).reshape(eta.shape)


class Chain(Walk):
    """`entering[class, animal]` replaces the classes' shares in each animal's first period."""

    def __init__(self, cohorts: Cohorts, theta: Array, entering: Array | None = None) -> None:
        self.structure = cohorts.structure
        self.entering = entering
        self.rates = cohorts.rates(theta)
        timeline = cohorts.design.timeline
        layout = cohorts.design.layout
        self.cohorts = cohorts
        first_events = [look.event for look in self.structure.release] or self.structure.origins
        first_events = [event for event in first_events if event != CAUGHT or not self.structure.labels]
        events = [*self.structure.events, *first_events]
        shape = len(self.structure.states), layout.copies
        super().__init__(cohorts.animals, timeline, events, shape, lifelong=layout.lifelong)

    def stacker(self, nodes: Nodes, t: int, night: int = 0, tenure: int = 0, to_come: int = 0) -> Stacker:
        """Gives `[tree, class, node]` on an occasion of period t, or in a step into it with so many `to_come`."""
        gap = _of_nodes(self.cohorts.lengths[t - 1], nodes) if t else 1.0

        @cache
        def rate(name: str) -> Array:
            over = self.structure.form[name].over
            values = self.rates[name]
            trap = nodes.within if over == CAPTURE and self.structure.closed_periods else nodes.between
            trap = np.full_like(trap, tenure) if over in (ENTRY, STAY) else trap
            period: Any = {INTERVAL: t - 1, FIRST: self.animals.start[nodes.who]}.get(over, t)
            if values.shape[3] > self.timeline.n_periods:
                period = self.timeline.clock.moment_of_period[t] - to_come - (over == INTERVAL)
            is_alike_for_all = over != FIRST and not values.strides[1] and not values.strides[-1]
            if is_alike_for_all:
                return values[:, 0, :, period, night, :1]
            return np.moveaxis(values[:, trap, :, period, night, nodes.who], 0, -1)

        def leaf(one: Expression) -> Array:
            if one.kind == expressions.INTERVAL:
                return np.reshape(gap, (1, 1, -1))
            if not one.name:
                is_before = one.kind == expressions.WAS_SAMPLED
                was_looked_for = (self.animals.seen[t - is_before] != UNSAMPLED).any(axis=0)[nodes.who]
                is_at_that_end = to_come == (self._counts(nodes, t) - 1 if is_before else 0)
                return 1.0 * (was_looked_for & is_at_that_end)[None, None]
            is_scaled = self.structure.form[one.name].per_unit_time and one.kind != expressions.PER_UNIT
            value = rate(one.name) ** gap if is_scaled else rate(one.name)
            if one.name in self.cohorts.cut_short and t == self.timeline.n_periods - 1:
                value = 1 - (1 - value) ** (gap / self.cohorts.cut_short[one.name])
            return 1 - value if one.kind == expressions.COMPLEMENT else value

        return Stacker(leaf, 2, np)

    def initial(self, nodes: Nodes) -> Array:
        who = nodes.who
        weight = self.shares(self.animals.start[who], who) if self.entering is None else self.entering[:, who]
        origin = self.animals.origin[who] if self.structure.is_given_label else CAUGHT
        layers = self.stacker(nodes, 0).looks(self.structure.states, self.structure.initial)
        return weight * sum(chances * (events[:, None, None] == origin) for events, chances in layers)

    def shares(self, period: Any, who: Array) -> Any:
        return self.rates[SHARES][0][0 * who, :, period, 0, who].T if SHARES in self.rates else 1.0

    def _counts(self, nodes: Nodes, t: int) -> Array:
        """How often the transitions act on the way into period t."""
        return _of_nodes(self.cohorts.counts[t - 1], nodes) if self.cohorts.design.takes_steps else np.ones(1, int)

    def steps_into(self, nodes: Nodes, t: int) -> Iterator[tuple[list[Transition], Any]]:
        counts = self._counts(nodes, t)
        declared = repeating(self.structure)
        are_alike = not self.cohorts.design.is_stepwise and not declared.asks_about_sampling
        if self.structure.resights:
            yield forgetting(self.structure, np.ones((1, 1))), True
        transitions: list[Transition] = []
        for to_come in reversed(range(counts.max(initial=1))):
            if not (transitions and are_alike):
                transitions = self.stacker(nodes, t, to_come=to_come).transitions(self.structure, declared.steps)
            yield transitions, to_come < counts

    def looks(self, nodes: Nodes, t: int, night: int) -> Array:
        return self._by_event(self.structure.emission, nodes, t, night)

    def first_event(self, nodes: Nodes, t: int) -> Array:
        if self.structure.release:
            return self._by_event(self.structure.release, nodes, t, 0)
        return (self.events[:, None] == self.animals.origin[nodes.who])[:, None, None]

    def _by_event(self, looks: Sequence[Look], nodes: Nodes, t: int, night: int) -> Array:
        chances = np.zeros((len(self.events), *nodes.belief.shape))
        events, states = np.array([(self.position[e], self.structure.states.index(s)) for s, e, _ in looks]).T
        chances[events, states] = self.stacker(nodes, t, night)([look.chance for look in looks])
        return chances


def _of_nodes(values: Array, nodes: Nodes) -> Array:
    """From a value for each animal, or one for all."""
    return values if len(values) == 1 else values[nodes.who]
