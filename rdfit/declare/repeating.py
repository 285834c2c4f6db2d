"""What happens when a model's steps between periods are taken several times in one interval.

As elsewhere, this is found by trying numbers, never from how the arithmetic is spelled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rdfit.declare import expressions
from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import PER_UNIT, Expression, names_in
from rdfit.declare.rates import ARRIVAL, INTERVAL
from rdfit.declare.sightings import SEEN, twin
from rdfit.declare.starts import Growth, SuperPopulation
from rdfit.declare.structure import FOUND, Arrow, Structure, ordinary_values
from rdfit.support.arrays import Array

Leaf = Callable[[Expression], float]
STEP = 0.4  # an ordinary length


@dataclass(frozen=True)
class Repeating:
    steps: tuple[tuple[Arrow, ...], ...]  # as `Structure.steps`, but a sighting before a death lasts to the next period
    matters: bool  # whether two steps differ from one that is twice as long, as they do if animals move
    asks_about_sampling: bool  # whether a step depends on its being the first or the last of its interval
    per_interval: frozenset[str]  # the rates between periods that belong to a whole interval: sightings and entry
    per_step: tuple[str, ...]  # the rates that act again in each step, and are not scaled to its length
    in_last_interval: frozenset[str]  # the rates that bear on reports, if the last interval has several steps
    of_reports: frozenset[str]  # the rates that bear only on whether a death or a sighting is reported
    has_instant_deaths: bool  # whether an animal can die in a step of no length


@cache
def repeating(structure: Structure) -> Repeating:
    steps = tuple(
        tuple(arrow._replace(to=arrow.source) if arrow.source == twin(DEAD) else arrow for arrow in arrows)
        for arrows in structure.steps
    )
    trial = _Trial(structure, steps)
    between = [name for name in structure.rates if structure.form[name].over in (INTERVAL, ARRIVAL)]
    in_steps = names_in(arrow.chance for arrow in structure.arrows)
    leaves = {leaf.kind for arrow in structure.arrows for leaf in arrow.chance.leaves()}
    asks_about_sampling = bool(leaves & {expressions.SAMPLED, expressions.WAS_SAMPLED})
    of_sightings = {name for name in between if name in in_steps and not trial.changes(name, trial.unseen)}
    entry = {structure.start.shares} if isinstance(structure.start, SuperPopulation) else set()
    return Repeating(
        steps,
        matters=asks_about_sampling or not trial.is_scaled(),
        asks_about_sampling=asks_about_sampling,
        per_interval=frozenset((of_sightings if structure.resights else set()) | entry),
        per_step=tuple(
            name
            for name in between
            if structure.form[name].per_step
            or (not structure.form[name].per_unit_time and trial.changes(name, trial.living))
        ),
        in_last_interval=frozenset(name for name in between if trial.changes(name, trial.reports_of_two_steps)),
        of_reports=frozenset(name for name in between if name in in_steps and not trial.changes(name, trial.living)),
        has_instant_deaths=bool(trial.matrix(trial.leaf(0.0))[: len(structure.states), -2:].any()),
    )


class _Trial:
    """One step as a matrix `[from, to]` at ordinary values, with the found and the other dead as the last states."""

    def __init__(self, structure: Structure, steps: tuple[tuple[Arrow, ...], ...]) -> None:
        self.structure = structure
        self.steps = steps
        self.place = {state: number for number, state in enumerate([*structure.states, FOUND, DEAD])}

    def leaf(self, length: float, changed: str = "") -> Leaf:
        """For a step of this length, with other values for any rate that is `changed`."""
        usual, other = (ordinary_values(self.structure.forms, seed, {expressions.INTERVAL: length}) for seed in (0, 1))
        return lambda one: other(one) if changed and one.name == changed else usual(one)

    def matrix(self, leaf: Leaf) -> Array:
        whole = np.eye(len(self.place))
        for arrows in self.steps:
            step = np.diag([0.0] * len(self.structure.states) + [1.0, 1.0])
            for source, to, chance in arrows:
                step[self.place[source], self.place[to]] += chance.value(leaf)
            whole = whole @ step
        return whole

    def changes(self, name: str, outcome: Callable[[Array], Array]) -> bool:
        one, other = (outcome(self.matrix(self.leaf(STEP, changed))) for changed in ("", name))
        return not np.allclose(one, other, rtol=1e-10, atol=1e-14)

    def unseen(self, matrix: Array) -> Array:
        """Whether or not the animal was sighted."""
        plain = [self.place[state.removesuffix(SEEN)] for state in self.place]
        return matrix @ np.eye(len(plain))[plain]

    def living(self, matrix: Array) -> Array:
        return self.unseen(matrix)[:, :-2]

    def reports_of_two_steps(self, first: Array) -> Array:
        """The chances of being found dead, and of having been sighted, after a further step at the usual values."""
        both = first @ self.matrix(self.leaf(STEP))
        return np.column_stack([both[:, -2], both[:, :-2] @ np.array(self.structure.resighted)])

    def is_scaled(self) -> bool:
        """Whether every chance and any growth is the same for two steps as for one of twice the length."""
        short, long = self.leaf(STEP), self.leaf(2 * STEP)
        structure = self.structure
        in_looks = [leaf for look in structure.emission for leaf in look.chance.leaves() if leaf.kind != PER_UNIT]
        pairs = [(self.matrix(short) @ self.matrix(short), self.matrix(long))]
        pairs += [(np.array(short(leaf)), np.array(long(leaf))) for leaf in in_looks]
        if isinstance(structure.start, Growth):
            pairs.append((structure.start.growth.value(short) ** 2, structure.start.growth.value(long)))
        return all(np.allclose(*pair, rtol=1e-10, atol=1e-14) for pair in pairs)
