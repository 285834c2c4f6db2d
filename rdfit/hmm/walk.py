"""The forward recursion in NumPy, occasion by occasion. Drawing, listing and counting histories all walk it.

Animals with the same covariates and the same history so far are one node. A node holds the probabilities of their
hidden states given that history, from which follow the chances of each next event.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rdfit.data.histories import CENSORED, FOUND_DEAD, MISSED, RESIGHTED_UNSAMPLED, UNSAMPLED, captured, resighted
from rdfit.data.timeline import Timeline
from rdfit.design.records import RELEASE, Records
from rdfit.hmm.recursion import Transition, predict
from rdfit.support.arrays import Array

NOT_YET, EARLIER, JUST_NOW = range(3)  # when an animal was last caught: the rows of `EVERY_STATE`


@dataclass(frozen=True)
class Nodes:
    who: Array  # the animal whose covariates, first period and unsampled occasions a node has
    belief: Array  # [state, class, node], with the dead after the living: any just found, and last the rest
    within: Array  # when it was last caught in this period
    between: Array  # JUST_NOW if it was caught in the period before, and otherwise EARLIER
    ended: Array  # found dead

    def take(self, index: Array) -> "Nodes":
        return Nodes(*(getattr(self, field.name)[..., index] for field in fields(self)))


class Walk(ABC):
    """Some `animals` without a history, whose living states and classes have this `shape`."""

    def __init__(
        self,
        animals: Records,
        timeline: Timeline,
        events: Sequence[int],
        shape: tuple[int, int],
        *,
        lifelong: bool = True,
    ) -> None:
        self.animals = animals
        self.timeline = timeline
        self.lifelong = lifelong
        self.n_living, self.n_classes = shape
        self.events = np.unique([MISSED, *events]).astype(np.int8)  # MISSED comes first
        self.position = {event: number for number, event in enumerate(self.events.tolist())}
        self.captures = captured(self.events)

    @abstractmethod
    def initial(self, nodes: Nodes) -> Array:
        """`[living state, class, node]` in each animal's first period, before it is looked for."""

    @abstractmethod
    def steps_into(self, nodes: Nodes, t: int) -> Iterable[tuple[list[Transition], Any]]:
        """Each step on the way into period t: its transitions, and which of the nodes take it."""

    @abstractmethod
    def looks(self, nodes: Nodes, t: int, night: int) -> Array:
        """`[event, state, class, node]`, with the rows of the dead left at 0."""

    @abstractmethod
    def first_event(self, nodes: Nodes, t: int) -> Array:
        """The same at a release."""

    def shares(self, period: Any, who: Array) -> Any:
        """`[class, node]`, for classes that are drawn afresh."""
        return 1.0

    def occasions(self) -> Iterator[tuple[int, int]]:
        """Each period, and each occasion within it."""
        return ((t, night) for t, nights in enumerate(self.timeline.secondary) for night in range(nights))

    def blank(self, who: Array) -> Nodes:
        belief = np.zeros((self.n_living + 1 + (FOUND_DEAD in self.position), self.n_classes, len(who)))
        return Nodes(who, belief, np.full(len(who), NOT_YET), np.full(len(who), EARLIER), np.zeros(len(who), bool))

    def begin(self, who: Array) -> Nodes:
        """A node for each of some animals. It waits unchanged until the animal's first period."""
        nodes = self.blank(who)
        nodes.belief[: self.n_living] = self.initial(nodes)
        return nodes

    def _followed(self, nodes: Nodes, t: int) -> Array:
        animals = self.animals
        return ((t > animals.start) & (t <= animals.stop) & (animals.seen[t, 0] != CENSORED))[nodes.who] & ~nodes.ended

    def moved(self, nodes: Nodes, t: int) -> Nodes:
        """Into period t."""
        between = np.where(nodes.within == NOT_YET, EARLIER, JUST_NOW)
        nodes = replace(nodes, within=np.full(len(between), NOT_YET), between=between)
        belief = nodes.belief.copy()
        living = belief[: self.n_living]
        dead = belief[self.n_living :]
        for transitions, is_taken in self.steps_into(nodes, t):
            after, ended = predict(living, transitions)
            dead[-len(ended) :] += ended * is_taken
            np.copyto(living, after, where=is_taken)
        if not self.lifelong:
            belief = belief.sum(axis=1, keepdims=True) * self.shares(t, nodes.who)
        return replace(nodes, belief=np.where(self._followed(nodes, t), belief, nodes.belief))

    def emission(self, nodes: Nodes, t: int, night: int) -> Array:
        """`[event, state, class, node]`. Where nobody looked, an animal that would have been caught is missed."""
        chances = self.looks(nodes, t, night)
        chances[MISSED, -1] = 1.0
        if FOUND_DEAD in self.position:
            chances[self.position[FOUND_DEAD], -2] = 1.0
        unsampled = self.animals.seen[t, night][nodes.who] == UNSAMPLED
        if unsampled.any() and RESIGHTED_UNSAMPLED in self.position:
            seen = chances[resighted(self.events)].sum(axis=0)
            chances[resighted(self.events)] *= ~unsampled
            chances[self.position[RESIGHTED_UNSAMPLED]] = seen * unsampled
        if unsampled.any():
            chances[MISSED] += chances[self.captures].sum(axis=0) * unsampled
            chances[self.captures] *= ~unsampled
        return chances

    def missed_throughout(self, nodes: Nodes, t: int, since: int = 0) -> Array:
        """`[state, class, node]`: the chance of no capture in period t, from an occasion of it on."""
        later = range(since, self.timeline.secondary[t])
        return np.prod([self.emission(nodes, t, night)[MISSED] for night in later], axis=0)

    def caught_later(self, nodes: Nodes, t: int, since: int = 0) -> Array:
        """`[node]`: the part of each one's belief that is caught in period t, from an occasion of it on."""
        return (nodes.belief * (1 - self.missed_throughout(nodes, t, since))).sum(axis=(0, 1))

    def before_look(self, nodes: Nodes, t: int, night: int) -> Array:
        """The belief after whatever happens on the way to an occasion, within its period."""
        return nodes.belief

    def joint(self, nodes: Nodes, t: int, night: int) -> tuple[Array, Array]:
        """The weights of `[event, state, class, node]`, and the chance of each `[event, node]`.

        In its first period an animal is certain to be caught: at once if histories begin with a release, and
        otherwise on one of the period's occasions.
        """
        first = self.animals.start[nodes.who] == t
        released = first & (self.animals.kind[nodes.who] == RELEASE)
        observed = self._followed(nodes, t) | (first & ~released)
        joint = np.where(observed, self.emission(nodes, t, night), 0.0) * self.before_look(nodes, t, night)
        joint[MISSED] += nodes.belief * (~observed & ~released)
        if released.any():
            joint += self.first_event(nodes, t) * (nodes.belief * released)
        chances = joint.sum(axis=(1, 2))
        awaited = np.flatnonzero(first & ~released & (nodes.within == NOT_YET))
        if len(awaited):
            missed = replace(nodes, belief=joint[MISSED]).take(awaited)
            chances[MISSED, awaited] = self.caught_later(missed, t, night + 1)
        return joint, chances.clip(0)

    def after(self, nodes: Nodes, joint: Array, parent: Array, event: Array) -> Nodes:
        """The nodes that these events lead to, given by their positions in `events`."""
        nodes = nodes.take(parent)
        belief = np.moveaxis(joint[event, :, :, parent], 0, -1)
        return replace(
            nodes,
            belief=belief / np.maximum(belief.sum(axis=(0, 1)), 1e-300),
            within=np.where(self.captures[event], JUST_NOW, np.minimum(nodes.within, EARLIER)),
            ended=nodes.ended | (self.events[event] == FOUND_DEAD),
        )
