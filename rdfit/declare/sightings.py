"""Sightings of live animals between two occasions, turned into states.

Each state gets a twin for the animals that were seen during the interval just ended, and a twin's events say so. The
dead get one too, which lasts until the next step. So the recursion needs to know nothing of sightings.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from rdfit.data.histories import MISSED, WITH_A_SIGHTING
from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import ONE, Expression
from rdfit.declare.structure import FOUND, Arrow, Look

SEEN = " (seen)"


def twin(state: str) -> str:
    """A death that is reported hides any sighting before it."""
    return state if state == FOUND or state.endswith(SEEN) else state + SEEN


def with_twins(tables: Any) -> Any:
    """The same `Tables`, with the arrows and the events of the twins if any arrow leads to one."""
    if not any(arrow.to.endswith(SEEN) for arrows in tables.steps for arrow in arrows):
        return tables
    first, *later = tables.steps
    forgetting = [arrow._replace(source=twin(arrow.source)) for arrow in first]
    steps = [[*first, *forgetting, Arrow(twin(DEAD), DEAD, ONE)]]
    steps += [[*arrows, *_among_twins(arrows), Arrow(twin(DEAD), twin(DEAD), ONE)] for arrows in later]
    looks: Iterable[Look] = [*tables.emission, Look(DEAD, MISSED, ONE)]
    seen = [Look(twin(state), WITH_A_SIGHTING.get(event, event), chance) for state, event, chance in looks]
    shown = {twin(state): column for state, column in (tables.shown | {DEAD: DEAD}).items()}
    return tables._replace(shown=tables.shown | shown, steps=steps, emission=[*tables.emission, *seen])


def _among_twins(arrows: Sequence[Arrow]) -> list[Arrow]:
    """A second sighting in one interval changes nothing."""
    chances: dict[tuple[str, str], Expression] = {}
    for source, to, chance in arrows:
        move = twin(source), twin(to)
        chances[move] = chances[move] + chance if move in chances else chance
    return [Arrow(*move, chance) for move, chance in chances.items()]
