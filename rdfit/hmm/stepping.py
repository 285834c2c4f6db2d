"""From the transitions of single steps to those of whole intervals, in JAX."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.hmm.recursion import EVERY_STATE, Transition, predict


class Steps:
    """The steps of some records, laid out as in `Clock`.

    Args:
        most: `[interval]`: the most steps that any site takes.
        counts: `[interval, record]`: each record's own, or None if all take the most.
    """

    def __init__(self, most: tuple[int, ...], counts: Array | None) -> None:
        self.most = np.array(most)
        self.counts = self.most[:, None] if counts is None else counts
        self.moment_of_period = np.append(0, self.most.cumsum())

    @property
    def interval(self) -> np.ndarray:
        """`[step]`."""
        return np.repeat(np.arange(len(self.most)), self.most)

    @property
    def is_last(self) -> np.ndarray:
        """`[step, 1]`: whether it ends an interval."""
        return (np.diff(self.interval, append=-1) != 0)[:, None]

    @property
    def before(self) -> Array:
        """`[step, record]`: how many steps of its interval came before. It is negative if the record passes over it."""
        interval = self.interval
        return (np.arange(len(interval)) - self.moment_of_period[interval + 1])[:, None] + self.counts[interval]


class Matrices(NamedTuple):
    """The chances of each outcome from each state, with the further axes `[class, interval or step, record]`."""

    moves: Array  # [to, from, ...]
    deaths: Array  # [end, from, ...]

    def then(self, later: "Matrices") -> "Matrices":
        living, ended = ((part[:, :, None] * self.moves).sum(axis=1) for part in later)
        return Matrices(living, self.deaths + ended)

    def at(self, index: np.ndarray | slice) -> "Matrices":
        return Matrices(*(part[:, :, :, index] for part in self))

    def where(self, condition: Array, otherwise: "Matrices") -> "Matrices":
        return jax.tree.map(partial(jnp.where, condition), self, otherwise)


def over_intervals(transitions: list[Transition], n_states: int, steps: Steps, *, stepwise: bool) -> Transition:
    """The n steps of each interval in turn: the moves M_1 M_2 ... M_n, and the deaths d_1 + M_1 d_2 + ...

    The transitions have a value for each step if they are `stepwise`, and otherwise one for all the steps of an
    interval. Only the intervals of several steps cost anything.
    """
    long = np.flatnonzero(steps.most > 1)
    length = len(steps.interval) if stepwise else len(steps.most)
    one_step = _as_matrices(transitions, n_states, (length, steps.counts.shape[1]))
    if stepwise:
        of_long = _products(one_step, steps, long)
        one_step = one_step.at(steps.moment_of_period[1:] - 1)
    else:
        of_long = _powers(one_step.at(long), steps.counts[long], int(steps.most.max()))
    moves, deaths = (whole.at[..., long, :].set(part) for whole, part in zip(one_step, of_long, strict=True))
    return Transition(EVERY_STATE, moves.swapaxes(0, 1), deaths)


def _as_matrices(transitions: list[Transition], n_states: int, least_shape: tuple[int, int]) -> Matrices:
    for_each_source = [
        Transition(own.sources, *(part if part is None else part[:, :, None] for part in own[1:]))
        for own in transitions
    ]
    parts = predict(jnp.eye(n_states)[..., None, None, None], for_each_source, jnp)
    shape = jnp.broadcast_shapes(*(part.shape[1:] for part in parts), least_shape)
    return Matrices(*(jnp.broadcast_to(part, (len(part), *shape)) for part in parts))


def _powers(one_step: Matrices, counts: Array | np.ndarray, most: int) -> Matrices:
    """By squaring, so that 300 steps take 9 rounds."""
    total = squared = one_step
    for bit in range((most - 1).bit_length()):
        squared = squared.then(squared) if bit else squared
        total = total.then(squared).where(((counts - 1) >> bit) % 2 == 1, total)
    return total


def _products(each_step: Matrices, steps: Steps, long: np.ndarray) -> Matrices:
    """Neighbouring steps are joined in pairs until each of the `long` intervals has one left."""
    n_states = len(each_step.moves)
    width = 1 << (int(steps.most.max()) - 1).bit_length()
    place = np.arange(width)[:, None] - width + steps.most[long]  # negative places are filled with no change
    index = (steps.moment_of_period[long] + place.clip(0)).ravel()
    is_taken = (place.ravel() >= 0)[:, None] & (steps.before[index] >= 0)
    no_change = Matrices(jnp.eye(n_states)[..., None, None, None], jnp.zeros(()))
    joined = Matrices(
        *(
            part.reshape(*part.shape[:3], width, len(long), -1)
            for part in each_step.at(index).where(is_taken, no_change)
        )
    )
    while joined.moves.shape[3] > 1:
        joined = joined.at(np.s_[::2]).then(joined.at(np.s_[1::2]))
    return Matrices(*(part[:, :, :, 0] for part in joined))
