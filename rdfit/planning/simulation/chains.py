"""The true rates of a study as a chain. Its animals are one for each period of first capture."""

from typing import Any

import numpy as np

from rdfit.data.histories import CAUGHT, MISSED, in_state
from rdfit.design.records import CAPTURE, RELEASE, blank
from rdfit.hmm.recursion import EVERY_STATE, SAME_STATE, Transition
from rdfit.hmm.walk import JUST_NOW, NOT_YET, Nodes, Walk
from rdfit.planning.simulation.multistate import StateTruth
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import Truth
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError


class TrueChain(Walk):
    """`joining[state, class, period]` are the newcomers to a population, or the animals that are marked."""

    def __init__(self, study: Study, joining: Array, events: list[int], **options: Any) -> None:
        periods = np.arange(len(study.secondary))
        last = np.full(len(periods), periods[-1])
        kind = RELEASE if study.population is None and max(study.secondary) == 1 else CAPTURE
        animals = blank(study._timeline, kind, periods, last, periods, np.ones(len(periods)))
        super().__init__(animals, study._timeline, events, joining.shape[:2], **options)
        self.unmarked = np.zeros(joining.shape)
        self.first_captures = np.zeros(len(periods))
        before = self.blank(periods[:1])
        for t in periods.tolist():
            own = self.blank(periods[t : t + 1])
            p_star = 1 - self.missed_throughout(own, t)[: self.n_living, :, 0]
            if study.population is None:
                unmarked = _before_marking(joining[..., t], p_star) if kind == CAPTURE else joining[..., t]
                self.first_captures[t] = joining[..., t].sum()
            else:
                unmarked = joining[..., t] + (self.moved(before, t).belief[: self.n_living, :, 0] if t else 0.0)
                self.first_captures[t] = (unmarked * p_star).sum()
                before.belief[: self.n_living, :, 0] = unmarked * (1 - p_star)
            self.unmarked[..., t] = unmarked

    def initial(self, nodes: Nodes) -> Array:
        return self.unmarked[..., nodes.who]


def _before_marking(marked: Array, p_star: Array) -> Array:
    """The animals of which so many are caught."""
    if (marked * (p_star == 0)).any():
        raise ModelError("With releases=, every animal must be catchable in its first period. Use population=.")
    return marked / p_star.clip(1e-300)


class Emigrants(TrueChain):
    """An animal is present, with one of the patterns of presence, or in the last state it is away."""

    def __init__(self, truth: Truth) -> None:
        self.truth = truth
        study = truth.study
        if study.population is None:
            marked = truth.shares[:, None] * np.broadcast_to(study.releases, len(study.secondary))
            joining = self._by_state(away=0 * marked) * marked
        else:
            joining = self._by_state(truth.away) * truth.arrivals()
        super().__init__(study, joining, [CAUGHT], lifelong=truth.persist)

    def _by_state(self, away: Array) -> Array:
        return np.array([*np.multiply.outer(self.truth.presence_shares, 1 - away), away])

    def shares(self, period: Any, who: Array) -> Array:
        return self.truth.shares[:, None]

    def steps_into(self, nodes: Nodes, t: int) -> list[tuple[list[Transition], bool]]:
        truth = self.truth
        going = [truth.away_next[0]] * len(truth.presence) + [truth.away_next[1]]
        moves = np.array([self._by_state(own[:, t, None]) for own in going])
        phi = truth.survival[None, None, :, t - 1, None]
        return [([Transition(SAME_STATE, phi, 1 - phi), Transition(EVERY_STATE, moves, None)], True)]

    def looks(self, nodes: Nodes, t: int, night: int) -> Array:
        previous = nodes.within if max(self.timeline.secondary) > 1 else nodes.between
        past = nodes.within != NOT_YET, previous == JUST_NOW, t > nodes.who
        p = self.truth.chance(self.timeline.starts[t] + night, np.arange(self.n_classes)[:, None], 1.0, *past)
        caught = np.zeros(nodes.belief.shape)
        caught[:-2] = self.truth.presence[:, night, None, None] * p
        return np.array([1 - caught, caught])

    def first_event(self, nodes: Nodes, t: int) -> Array:
        return self.captures[:, None, None, None]


class Movers(TrueChain):
    def __init__(self, truth: StateTruth) -> None:
        self.truth = truth
        labelled = in_state(np.arange(len(truth.observable)))
        # [event, state, 1, 1], given a capture. The first event is a miss, and the last state is dead.
        self.labels = np.zeros((2 + len(labelled), len(truth.labels) + 1, 1, 1))
        self.labels[1, truth.observable, 0, 0] = 1 - truth.delta[truth.observable]
        self.labels[2 + np.arange(len(labelled)), truth.observable, 0, 0] = truth.delta[truth.observable]
        super().__init__(truth.study, truth.newcomers()[0].T[:, None], [CAUGHT, *labelled])

    def steps_into(self, nodes: Nodes, t: int) -> list[tuple[list[Transition], bool]]:
        phi = self.truth.survival(t - 1)[None, :, None, None]
        psi = self.truth.psi[t - 1, :, :, None, None]
        one_step = [Transition(SAME_STATE, phi, 1 - phi), Transition(EVERY_STATE, psi, None)]
        return [(one_step, True)] * self.truth.steps(t - 1)

    def looks(self, nodes: Nodes, t: int, night: int) -> Array:
        p = np.append(self.truth.p[:, t], 0.0)[:, None, None]
        chances = self.labels * p * np.ones(len(nodes.who))
        chances[MISSED] = 1 - p
        return chances

    def first_event(self, nodes: Nodes, t: int) -> Array:
        return self.labels
