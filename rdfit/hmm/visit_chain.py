"""A chain whose animals visit within each primary period, to be walked in NumPy.

Each state is divided into phases: not yet arrived, there with each tenure, and gone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.histories import MISSED, UNSAMPLED
from rdfit.declare.expressions import ONE
from rdfit.hmm.chain import Chain, Cohorts
from rdfit.hmm.recursion import Transition
from rdfit.hmm.walk import Nodes
from rdfit.support.arrays import Array

WAITING = 0
THERE = slice(1, -1)
GONE = -1


def chain_of(cohorts: Cohorts, theta: Array, entering: Array | None = None) -> Chain:
    return VisitChain(cohorts, theta) if cohorts.structure.visits else Chain(cohorts, theta, entering)


class VisitChain(Chain):
    def __init__(self, cohorts: Cohorts, theta: Array) -> None:
        super().__init__(cohorts, theta)
        visits = {own.state: own for own in self.structure.visits}
        self.entries = [visits[state].entry if state in visits else ONE for state in self.structure.states]
        self.stays = [visits[state].stay if state in visits else ONE for state in self.structure.states]
        self.n_tenures = max(self.timeline.secondary) if cohorts.design.layout.has_tenure else 1
        self.n_states = self.n_living
        self.n_phases = self.n_tenures + 2
        self.n_living *= self.n_phases

    def _by_phase(self, belief: Array) -> Array:
        """A view of the living as `[state, phase, class, node]`."""
        return belief[: self.n_living].reshape(self.n_states, self.n_phases, *belief.shape[1:])

    def initial(self, nodes: Nodes) -> Array:
        belief = np.zeros((self.n_living, *nodes.belief.shape[1:]))
        self._by_phase(belief)[:, WAITING] = super().initial(nodes)
        return belief

    def steps_into(self, nodes: Nodes, t: int) -> Iterator[tuple[list[Transition], Any]]:
        """Whatever became of its last visit, an animal that lives waits for the next."""
        state, phase = np.divmod(np.arange(self.n_living), self.n_phases)
        whole = Transition(np.arange(self.n_living).reshape(self.n_states, -1).T, np.ones((1, 1, 1, 1)), None)
        waits = Transition(state[None], 1.0 * (phase == WAITING)[None, :, None, None], None)
        return (([whole, *own, waits], is_taken) for own, is_taken in super().steps_into(nodes, t))

    def looks(self, nodes: Nodes, t: int, night: int) -> Array:
        if_there = super().looks(replace(nodes, belief=nodes.belief[: self.n_states]), t, night)
        chances = np.zeros((len(self.events), *nodes.belief.shape))
        self._by_phase(chances[MISSED])[:] = 1.0
        for own, there in zip(chances, if_there, strict=True):
            self._by_phase(own)[:, THERE] = there[:, None]
        return chances

    def _arriving(self, nodes: Nodes, t: int, night: int) -> Array:
        """`[state, class, node]`: the share of those still to come that arrives just before this occasion."""
        is_sampled = self.animals.seen[t][:, nodes.who] != UNSAMPLED
        is_first = is_sampled & (is_sampled.cumsum(axis=0) == 1)
        later = range(night, self.timeline.secondary[t])
        odds = [np.where(is_first[j], 1.0, is_sampled[j] * self.stacker(nodes, t, j)(self.entries)) for j in later]
        return odds[0] / np.maximum(sum(odds), 1e-300)

    def before_look(self, nodes: Nodes, t: int, night: int) -> Array:
        belief = nodes.belief.copy()
        phases = self._by_phase(belief)
        for tenure in reversed(range(self.n_tenures) if night else ()):
            there = phases[:, 1 + tenure].copy()
            stay = self.stacker(nodes, t, night - 1, tenure)(self.stays)
            phases[:, GONE] += there * (1 - stay)
            phases[:, 1 + tenure] = 0.0
            phases[:, min(2 + tenure, self.n_tenures)] += there * stay
        arriving = self._arriving(nodes, t, night)
        phases[:, 1] += phases[:, WAITING] * arriving
        phases[:, WAITING] *= 1 - arriving
        return belief

    def caught_later(self, nodes: Nodes, t: int, since: int = 0) -> Array:
        caught = np.zeros(len(nodes.who))
        for night in range(since, self.timeline.secondary[t]):
            joint = self.emission(nodes, t, night) * self.before_look(nodes, t, night)
            caught += joint[self.captures].sum(axis=(0, 1, 2))
            nodes = replace(nodes, belief=joint[MISSED])
        return caught
