"""The histories that a chain can give: drawing some, and listing or counting them all."""

from dataclasses import replace

import numpy as np

from rdfit.data.histories import CENSORED, MISSED, UNSAMPLED, captured
from rdfit.hmm.walk import Nodes, Walk
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import TooManyHistories

MOST_HISTORIES = 300_000  # in a list
COUNTLESS = 1e300  # more histories than this are counted as this many


def draw_histories(
    chain: Walk, who: Array, rng: np.random.Generator, *, loss: Array | None = None, long_lived: bool = False
) -> tuple[Array, Array]:
    """`[animal, occasion]` codes, and whether each animal was lost on capture.

    Animal i has the covariates and the first period of `chain.animals[who[i]]`, and the chances `loss[who[i]]`, by
    occasion and by the number of its earlier captures.
    If they are `long_lived`, none dies unseen unless it has to. Such histories are possible, but not typical.
    """
    different, node = np.unique(who, return_inverse=True)
    nodes = chain.begin(different)
    events = np.zeros((chain.timeline.n_occasions, len(who)), np.int8)
    for occasion, (t, night) in enumerate(chain.occasions()):
        if t and not night:
            nodes = chain.moved(nodes, t)
            if long_lived:
                nodes.belief[-1] *= ~nodes.belief[:-1].any(axis=(0, 1))
        joint, chances = chain.joint(nodes, t, night)
        edges = chances.cumsum(axis=0)
        luck = rng.random(len(who))
        for edge in edges[:-1] / np.maximum(edges[-1], 1e-300):
            events[occasion] += luck >= edge[node]
        branch = node * len(chain.events) + events[occasion]
        taken = np.bincount(branch) > 0
        node = (np.cumsum(taken) - 1)[branch]
        nodes = chain.after(nodes, joint, *np.divmod(np.flatnonzero(taken), len(chain.events)))
    events = chain.events[events]
    lost = np.zeros(len(who), bool)
    if loss is not None and loss.any():
        earlier = np.zeros(len(who), int)
        for occasion, column in enumerate(events):
            column[lost] = MISSED
            lost |= captured(column) & (rng.random(len(who)) < loss[who, occasion, earlier])
            earlier = np.minimum(earlier + captured(column), loss.shape[2] - 1)
    return np.where(events == MISSED, _background(chain)[:, who], events).T, lost


def list_histories(chain: Walk, who: Array) -> tuple[Array, Array, Array]:
    """Every history of some animals: `[history, occasion]` codes, the position in `who` of each, and its chance."""
    nodes = chain.begin(who)
    owner = np.arange(len(who))
    chance = np.ones(len(who))
    periods: list[Array] = []
    for t in range(chain.timeline.n_periods):
        nodes, parent, events, given_past = list_patterns(chain, nodes, t, MOST_HISTORIES)
        owner = owner[parent]
        chance = chance[parent] * given_past
        periods = [*(own[:, parent] for own in periods), events]
    events = np.vstack(periods)
    return np.where(events == MISSED, _background(chain)[:, who[owner]], events).T, owner, chance


def list_patterns(chain: Walk, nodes: Nodes, t: int, most: float = np.inf) -> tuple[Nodes, Array, Array, Array]:
    """All that can happen in period t: the new nodes, and each one's parent, `[occasion, node]` events and chance."""
    nodes = chain.moved(nodes, t) if t else nodes
    origin = np.arange(len(nodes.who))
    events = np.zeros((0, len(origin)), np.int8)
    chance = np.ones(len(origin))
    for night in range(chain.timeline.secondary[t]):
        joint, chances = chain.joint(nodes, t, night)
        event, parent = np.nonzero(chances)
        if len(parent) > most:
            raise TooManyHistories(f"This study has over {most:,} possible histories to list. Use simulate.")
        nodes = chain.after(nodes, joint, parent, event)
        origin = origin[parent]
        chance = (chance / chances.sum(axis=0).clip(1e-300))[parent] * chances[event, parent]
        events = np.vstack([events[:, parent], chain.events[event]])
    return nodes, origin, events, chance


def _background(chain: Walk) -> Array:
    """`[occasion, animal]`: the code of an occasion on which nothing is seen of an animal."""
    seen = chain.animals.seen[chain.timeline.held]
    beyond = chain.timeline.period_of[:, None] > chain.animals.stop
    return np.where(beyond & (seen != CENSORED), np.int8(UNSAMPLED), seen)


def count_histories(chain: Walk, begun: Array) -> Array:
    """How many histories each of the chain's animals could have. `begun[animal, occasion]` is its code, or -1 for any.

    All are followed at once. Of each, only the hidden states that it leaves possible are kept, so few nodes differ.
    """
    nodes = chain.begin(np.arange(len(chain.animals)))
    count = np.ones(len(chain.animals))
    for occasion, (t, night) in enumerate(chain.occasions()):
        nodes = chain.moved(nodes, t) if t and not night else nodes
        joint, chances = chain.joint(replace(nodes, belief=np.abs(nodes.belief)), t, night)
        code = begun[nodes.who, occasion]
        is_free = (code < 0) | (code >= UNSAMPLED)
        event, parent = np.nonzero(chances * (is_free | (chain.events[:, None] == code)))
        nodes = chain.after(nodes, joint, parent, event)
        count = count[parent]
        possible = (nodes.belief > 0).reshape(-1, len(count))
        first, same = distinct([nodes.who, nodes.within, nodes.between, nodes.ended, *possible])
        nodes = nodes.take(first)
        count = np.bincount(same, count).clip(max=COUNTLESS)
        nodes = replace(nodes, belief=(nodes.belief > 0) * 1.0)
    return np.bincount(nodes.who, count, len(chain.animals)).clip(max=COUNTLESS)
