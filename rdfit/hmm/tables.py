"""A structure's arithmetic as arrays with a row for each state, in NumPy or JAX."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import NUMBER, ONE, OPERATIONS, ZERO, Expression
from rdfit.declare.sightings import twin
from rdfit.declare.structure import FOUND, Arrow, Look, Structure
from rdfit.hmm.recursion import EVERY_STATE, SAME_STATE, Transition

NO_EVENT = -1
FEW_RUNS = 8  # of trees of one form; with more, like is gathered with like, and the rows are put back in order


class Stacker:
    """Works out many trees at once.

    Args:
        values: For a leaf, `[position, ...]`: all the values of its rate. Every leaf has `n_axes` further axes.
        xp: NumPy or JAX's.
    """

    def __init__(self, values: Callable[[Expression], Any], n_axes: int, xp: Any) -> None:
        self.values = values
        self.n_axes = n_axes
        self.xp = xp

    def __call__(self, trees: Sequence[Expression]) -> Any:
        """`[tree, ...]`."""
        forms = list(map(_form, trees))
        runs = [list(rows) for _, rows in groupby(range(len(trees)), forms.__getitem__)]
        if len(runs) > FEW_RUNS:
            runs = [[row for row, own in enumerate(forms) if own == form] for form in dict.fromkeys(forms)]
        parts = [self._alike([trees[row] for row in rows]) for rows in runs]
        shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
        parts = [self.xp.broadcast_to(part, (len(rows), *shape)) for part, rows in zip(parts, runs, strict=True)]
        joined = self.xp.concatenate(parts) if len(parts) > 1 else parts[0]
        return rows_of(joined, np.argsort(np.concatenate(runs)).tolist())

    def _alike(self, trees: list[Expression]) -> Any:
        """Trees of one form differ only in their rates' positions, so they take one operation for all."""
        first = trees[0]
        if first.is_operation:
            operands = (self._alike([tree.parts[side] for tree in trees]) for side in range(len(first.parts)))
            return OPERATIONS.get(first.kind, self.xp.log)(*operands)
        if first.kind == NUMBER:
            numbers = [tree.parts[0] for tree in trees]
            return np.reshape(numbers if len(set(numbers)) > 1 else numbers[0], (-1, *(1,) * self.n_axes))
        positions = [tree.position for tree in trees]
        return rows_of(self.values(first), positions if len(set(positions)) > 1 else positions[:1])

    def looks(self, states: Sequence[str], looks: Iterable[Look]) -> list[tuple[Any, Any]]:
        """In layers that have one event for each state: the events `[state]`, and their chances `[state, ...]`."""
        by_state: dict[str, list[Look]] = {state: [] for state in states}
        for look in looks:
            by_state[look.state].append(look)
        layers = _layers(list(by_state.values()), Look("", NO_EVENT, ZERO))
        return [(np.array([own.event for own in layer]), self([own.chance for own in layer])) for layer in layers]

    def transitions(self, structure: Structure, steps: Iterable[Sequence[Arrow]]) -> list[Transition]:
        return [self._transition(structure, part) for arrows in steps for part in _factored(arrows)]

    def _transition(self, structure: Structure, arrows: Sequence[Arrow]) -> Transition:
        states = structure.states
        chance = {(source, to): tree for source, to, tree in arrows}
        ends = [FOUND, DEAD] if structure.finds_dead else [DEAD]
        by_end = [[chance.get((state, end), ZERO) for state in states] for end in ends]
        deaths = self._by_state(by_end) if any(to in ends for _, to in chance) else None
        into: dict[str, list[str]] = {state: [] for state in states}
        for source, to in (arrow for arrow in chance if arrow[1] in into):
            into[to].append(source)
        if all(sources in ([], [to]) for to, sources in into.items()):
            return Transition(SAME_STATE, self._by_state([[chance.get((a, a), ZERO) for a in states]]), deaths)
        is_dense = 2 * max(map(len, into.values())) > len(states)
        layers = [[source] * len(states) for source in states] if is_dense else _layers(list(into.values()), "")
        moves = self([chance.get(arrow, ZERO) for layer in layers for arrow in zip(layer, states, strict=True)])
        place = {state: number for number, state in enumerate(states)}
        sources = EVERY_STATE if is_dense else np.array([[place.get(own, 0) for own in layer] for layer in layers])
        return Transition(sources, moves.reshape(len(layers), len(states), *moves.shape[1:]), deaths)

    def _by_state(self, rows: list[list[Expression]]) -> Any:
        """`[row, state, ...]`, with one state for all if they are alike."""
        are_alike = all(len(set(row)) == 1 for row in rows)
        values = self([tree for row in rows for tree in (row[:1] if are_alike else row)])
        return values.reshape(len(rows), -1, *values.shape[1:])


def forgetting(structure: Structure, when: Any) -> list[Transition]:
    """Those that died unfound after a sighting join the other dead, wherever an interval begins: `when` that is 1."""
    if not structure.resights:
        return []
    joins = np.array([state == twin(DEAD) for state in structure.states]).reshape(-1, *(1,) * when.ndim) * when
    return [Transition(SAME_STATE, 1.0 - joins[None], joins[None] * np.reshape([0.0, 1.0], (-1, 1, *(1,) * when.ndim)))]


def _factored(arrows: Sequence[Arrow]) -> list[Sequence[Arrow]]:
    """If each state's moves begin with the same factor, such as survival, that is a step of its own, and costs less."""
    moves = [arrow for arrow in arrows if arrow.to not in (FOUND, DEAD)]
    halves = [arrow.chance.parts if arrow.chance.kind == "*" else (arrow.chance, ONE) for arrow in moves]
    first = dict.fromkeys(Arrow(own.source, own.source, half) for own, (half, _) in zip(moves, halves, strict=True))
    if len(first) == len(moves) or len(first) > len({arrow.source for arrow in moves}):
        return [arrows]
    rest = [arrow._replace(chance=half) for arrow, (_, half) in zip(moves, halves, strict=True)]
    return [[*first, *(arrow for arrow in arrows if arrow.to in (FOUND, DEAD))], rest]


def rows_of(values: Any, rows: list[int]) -> Any:
    """`values[rows]`, as a slice where that will do: its derivative is far cheaper."""
    is_a_range = rows == list(range(rows[0], rows[0] + len(rows)))
    return values[rows[0] : rows[0] + len(rows)] if is_a_range else values[np.array(rows)]


def _form(tree: Expression) -> tuple[Any, ...]:
    return tree.kind, *(map(_form, tree.parts) if tree.is_operation else [tree.name])


def _layers(lists: list[list[Any]], filler: Any) -> list[list[Any]]:
    """The first of each list, then the second, and so on."""
    depth = max(map(len, lists))
    return [[own[layer] if layer < len(own) else filler for own in lists] for layer in range(depth)]
