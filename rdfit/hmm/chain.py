"""A declared model run forward in NumPy, occasion by occasion. Drawing histories and counting them both walk it.

Animals with the same covariates and the same history so far are one node. A node holds the probabilities of their
hidden states given that history, from which follow the chances of each next event.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, MISSED, UNSAMPLED, captured
from rdfit.declare import expressions
from rdfit.declare.expressions import Expression
from rdfit.declare.links import LINKS, MULTINOMIAL, class_shares, multinomial
from rdfit.declare.rates import CAPTURE, FIRST, INTERVAL
from rdfit.declare.structure import Look, Structure
from rdfit.design.design import Design, Encoded
from rdfit.design.layout import Slot
from rdfit.design.records import RELEASE, Records
from rdfit.design.sample import strata
from rdfit.hmm.recursion import predict
from rdfit.hmm.tables import Stacker
from rdfit.support.arrays import Array

SHARES = ""  # among the rates, the shares of the classes and nodes
NOT_YET, EARLIER, JUST_NOW = range(3)  # when an animal was last caught: the rows of `EVERY_STATE`


class Cohorts:
    """Some animals without a history, and every rate that they could meet."""

    def __init__(self, design: Design, structure: Structure, animals: Records) -> None:
        self.design, self.structure, self.animals = design, structure, animals
        self._grid = (*design.timeline.held.shape, len(animals))
        group = strata(design.catalogue)[1][animals.animal]
        self.intervals = contents(design.data).group_intervals()[group].T  # [interval, animal]
        self._slots = design.layout.rate_slots
        self._encoded = [design.encode(slot, animals, every_state=True) for slot in self._slots]

    def rates(self, theta: Array) -> dict[str, Array]:
        """Each as `[position among the states, trap state, class, period, occasion, animal]`."""
        layout, found = self.design.layout, {}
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
            shape = len(value), 3, layout.copies, *self._grid
            found[SHARES if is_shares else slot.name] = np.broadcast_to(value, shape)
        return found

    def _by_copy(self, slot: Slot, encoded: Encoded, theta: Array) -> Array:
        """The classes' axis has each class at each node, unless the rate is the same in all."""
        layout, loadings = self.design.layout, self.design.loadings(slot.parameter.name)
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
    eta, offset = in_full(eta), in_full(encoded.offset[encoded.cell])
    by_state, offset = (part.reshape(len(part), *slot.shape, *part.shape[2:]) for part in (eta, offset))
    return multinomial(by_state, offset, len(slot.by)).reshape(eta.shape)


@dataclass(frozen=True)
class Nodes:
    who: Array  # the animal whose covariates, first period and unsampled occasions a node has
    belief: Array  # [state, class, node], with the dead after the living: any just found, and last the rest
    within: Array  # when it was last caught in this period
    between: Array  # JUST_NOW if it was caught in the period before, and otherwise EARLIER
    ended: Array  # found dead

    def take(self, index: Array) -> "Nodes":
        return Nodes(*(getattr(self, field.name)[..., index] for field in fields(self)))


class Chain:
    """`entering[class, animal]` replaces the classes' shares in each animal's first period."""

    def __init__(self, cohorts: Cohorts, theta: Array, entering: Array | None = None) -> None:
        self.structure, self.animals, self.entering = cohorts.structure, cohorts.animals, entering
        self.timeline, self.layout, self.rates = cohorts.design.timeline, cohorts.design.layout, cohorts.rates(theta)
        self.intervals = cohorts.intervals if self.timeline.has_own_intervals else None
        self.n_living = len(self.structure.states)
        first_events = [look.event for look in self.structure.release] or self.structure.origins
        first_events = [event for event in first_events if event != CAUGHT or not self.structure.labels]
        self.events = np.unique([MISSED, *self.structure.events, *first_events]).astype(np.int8)  # MISSED comes first
        self.position = {event: number for number, event in enumerate(self.events.tolist())}
        self.captures = captured(self.events)

    def occasions(self) -> Iterator[tuple[int, int]]:
        """Each period, and each occasion within it."""
        return ((t, night) for t, nights in enumerate(self.timeline.secondary) for night in range(nights))

    def _repeats(self, t: int) -> int:
        """How often the transitions are applied on the way into period t."""
        return self.layout.steps[t - 1] if self.layout.steps else 1

    def stacker(self, nodes: Nodes, t: int, night: int = 0) -> Stacker:
        """Gives `[tree, class, node]` on the step into period t, or on an occasion of it."""
        gap: Any = 1.0
        if t:
            gap = self.timeline.intervals[t - 1] if self.intervals is None else self.intervals[t - 1, nodes.who]
            gap = gap / self._repeats(t)

        @cache
        def rate(name: str) -> Array:
            over, values = self.structure.form[name].over, self.rates[name]
            trap = nodes.within if over == CAPTURE and self.structure.closed_periods else nodes.between
            period: Any = {INTERVAL: t - 1, FIRST: self.animals.start[nodes.who]}.get(over, t)
            is_alike_for_all = over != FIRST and not values.strides[1] and not values.strides[-1]
            if is_alike_for_all:
                return values[:, 0, :, period, night, :1]
            return np.moveaxis(values[:, trap, :, period, night, nodes.who], 0, -1)

        def leaf(one: Expression) -> Array:
            if one.kind == expressions.INTERVAL:
                return np.reshape(gap, (1, 1, -1))
            if not one.name:
                seen = self.animals.seen[t - (one.kind == expressions.WAS_SAMPLED)]
                return 1.0 * (seen != UNSAMPLED).any(axis=0)[None, None, nodes.who]
            is_scaled = self.structure.form[one.name].per_unit_time and one.kind != expressions.PER_UNIT
            value = rate(one.name) ** gap if is_scaled else rate(one.name)
            return 1 - value if one.kind == expressions.COMPLEMENT else value

        return Stacker(leaf, 2, np)

    def begin(self, who: Array) -> Nodes:
        """A node for each of some animals. It waits unchanged until the animal's first period."""
        belief = np.zeros((self.n_living + 1 + self.structure.finds_dead, self.layout.copies, len(who)))
        nodes = Nodes(who, belief, np.full(len(who), NOT_YET), np.full(len(who), EARLIER), np.zeros(len(who), bool))
        weight = self._shares(self.animals.start[who], who) if self.entering is None else self.entering[:, who]
        origin = self.animals.origin[who] if self.structure.is_given_label else CAUGHT
        for events, chances in self.stacker(nodes, 0).looks(self.structure.states, self.structure.initial):
            belief[: self.n_living] += weight * chances * (events[:, None, None] == origin)
        return nodes

    def _shares(self, period: Any, who: Array) -> Any:
        return self.rates[SHARES][0][0 * who, :, period, 0, who].T if SHARES in self.rates else 1.0

    def _followed(self, nodes: Nodes, t: int) -> Array:
        animals = self.animals
        return ((t > animals.start) & (t <= animals.stop) & (animals.seen[t, 0] != CENSORED))[nodes.who] & ~nodes.ended

    def moved(self, nodes: Nodes, t: int) -> Nodes:
        """Into period t."""
        between = np.where(nodes.within == NOT_YET, EARLIER, JUST_NOW)
        nodes = replace(nodes, within=np.full(len(between), NOT_YET), between=between)
        transitions = self.stacker(nodes, t).transitions(self.structure)
        belief = nodes.belief.copy()
        living, dead = belief[: self.n_living], belief[self.n_living :]
        for _ in range(self._repeats(t)):
            living[:], ended = predict(living, transitions)
            dead[-len(ended) :] += ended
        if not self.layout.lifelong:
            belief = belief.sum(axis=1, keepdims=True) * self._shares(t, nodes.who)
        return replace(nodes, belief=np.where(self._followed(nodes, t), belief, nodes.belief))

    def emission(self, nodes: Nodes, t: int, night: int) -> Array:
        """`[event, state, class, node]`. Where nobody looked, an animal that would have been caught is missed."""
        chances = self._by_event(self.structure.emission, nodes, t, night)
        chances[MISSED, -1] = 1.0
        if self.structure.finds_dead:
            chances[self.position[FOUND_DEAD], -2] = 1.0
        unsampled = self.animals.seen[t, night][nodes.who] == UNSAMPLED
        if unsampled.any():
            chances[MISSED] += chances[self.captures].sum(axis=0) * unsampled
            chances[self.captures] *= ~unsampled
        return chances

    def _by_event(self, looks: Sequence[Look], nodes: Nodes, t: int, night: int = 0) -> Array:
        chances = np.zeros((len(self.events), *nodes.belief.shape))
        events, states = np.array([(self.position[e], self.structure.states.index(s)) for s, e, _ in looks]).T
        chances[events, states] = self.stacker(nodes, t, night)([look.chance for look in looks])
        return chances

    def _first_event(self, nodes: Nodes, t: int) -> Array:
        """`[event, state, class, node]` at a release."""
        if self.structure.release:
            return self._by_event(self.structure.release, nodes, t)
        return (self.events[:, None] == self.animals.origin[nodes.who])[:, None, None]

    def joint(self, nodes: Nodes, t: int, night: int) -> tuple[Array, Array]:
        """The weights of `[event, state, class, node]`, and the chance of each `[event, node]`.

        In its first period an animal is certain to be caught: at once if histories begin with a release, and
        otherwise on one of the period's occasions.
        """
        first = self.animals.start[nodes.who] == t
        released = first & (self.layout.kind == RELEASE)
        observed = self._followed(nodes, t) | (first & ~released)
        joint = np.where(observed, self.emission(nodes, t, night), 0.0) * nodes.belief
        joint[MISSED] += nodes.belief * (~observed & ~released)
        if released.any():
            joint += self._first_event(nodes, t) * (nodes.belief * released)
        chances = joint.sum(axis=(1, 2))
        awaited = np.flatnonzero(first & ~released & (nodes.within == NOT_YET))
        if len(awaited):
            own, missed_later = nodes.take(awaited), np.ones(1)
            for later in range(night + 1, self.timeline.secondary[t]):
                missed_later = missed_later * self.emission(own, t, later)[MISSED]
            chances[MISSED, awaited] = (joint[MISSED][..., awaited] * (1 - missed_later)).sum(axis=(0, 1))
        return joint, chances.clip(0)

    def after(self, nodes: Nodes, joint: Array, parent: Array, event: Array) -> Nodes:
        """The nodes that these events lead to, given by their positions in `events`."""
        nodes, belief = nodes.take(parent), np.moveaxis(joint[event, :, :, parent], 0, -1)
        return replace(
            nodes,
            belief=belief / np.maximum(belief.sum(axis=(0, 1)), 1e-300),
            within=np.where(self.captures[event], JUST_NOW, np.minimum(nodes.within, EARLIER)),
            ended=nodes.ended | (self.events[event] == FOUND_DEAD),
        )
