"""One step of the forward recursion, in NumPy or JAX. The likelihood, decoding, drawing and counting all take it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

SAME_STATE = np.s_[None, :]
EVERY_STATE = np.s_[:, None]
MANY_STATES = 6  # from this many, moves that all records share are quicker as a product of matrices


class Transition(NamedTuple):
    """One step of a declaration. It costs as much as it has arrows, however many states there are."""

    sources: Any  # an index of the states that gives `[arrow, to]`: where each arrow into a state comes from
    moves: Any  # [arrow, to, ...]
    deaths: Any  # [end, from, ...], or None. The last end is a death that is not reported, and any other is found


def predict(living: Any, transitions: Iterable[Transition], xp: Any = np, *, best: bool = False) -> tuple[Any, Any]:
    """The mass `[state, ...]` in each living state after the steps, and that `[end, ...]` which died in them.

        living'[b] = sum over a of living[a] moves[a, b]

    With `best`, each sum keeps only its largest term, which makes this Viterbi's recursion.

    >>> survive = Transition(SAME_STATE, np.array([[0.8, 0.5]]), np.array([[0.2, 0.5]]))
    >>> move = Transition(EVERY_STATE, np.array([[0.75, 0.25], [0.0, 1.0]]), None)
    >>> predict(np.array([0.5, 0.5]), [survive, move])
    (array([0.3 , 0.35]), array([0.35]))
    """

    def total(terms: Any) -> Any:
        return terms.max(axis=0) if best else terms.sum(axis=0)

    ended = xp.zeros((1, *living.shape[1:]))
    for sources, moves, deaths in transitions:
        in_place = living[SAME_STATE]  # one value for both uses, so that a gradient stores it once
        if deaths is not None:
            dying = total((deaths * in_place).swapaxes(0, 1))
            ended = xp.maximum(ended, dying) if best else ended + dying
        is_shared_matrix = sources is EVERY_STATE and len(moves) >= MANY_STATES and moves.size == len(moves) ** 2
        if is_shared_matrix and not best:
            living = xp.tensordot(moves.reshape(len(moves), -1), living, (0, 0))
        else:
            living = total((in_place if sources is SAME_STATE else living[sources]) * moves)
    return living, ended
