"""Refusing a declaration that is no model of capture histories, with the state or the rate at fault."""

from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from typing import Any

from rdfit.data.histories import CAUGHT, MISSED, RESIGHTED, RESIGHTED_CAUGHT, in_state
from rdfit.data.limits import MAX_HIDDEN_STATES
from rdfit.declare import expressions
from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import Expression
from rdfit.declare.rates import ARRIVAL, CAPTURE, ENTRY, FIRST, INTERVAL, STAY
from rdfit.declare.starts import Census, Conditional, Growth, Release, SuperPopulation
from rdfit.declare.structure import FOUND, TRIALS, Structure
from rdfit.support.errors import ModelError

COLUMNS_OF_STATES = ("row", "time", "path")


def require_one(what: str, chances: Iterable[Expression], leaves: Iterable[Callable[[Expression], Any]]) -> None:
    """The chances must add up to 1 at each of some ordinary values."""
    chances = list(chances)
    for leaf in leaves:
        total = sum(chance.value(leaf) for chance in chances)
        if not abs(total - 1) < 1e-9:
            raise ModelError(f"the {what} must sum to 1, but at ordinary values of the rates they give {total:.4g}.")


@lru_cache(maxsize=256)
def checked(structure: Structure, sampling: str) -> Structure:
    """The same structure, or an equal one whose properties have been worked out already."""
    _check_names(structure)
    _check_timing(structure)
    leaves = [structure.ordinary_values(seed) for seed in range(TRIALS)]
    for origin in structure.origins:
        chances = (look.chance for look in structure.initial if look.event == origin)
        require_one("initial probabilities", chances, leaves)
    _refuse(_faults_of_sampling(structure, sampling))
    _refuse(_faults_of_start(structure))
    return structure


def _refuse(faults: dict[str, Any]) -> None:
    for cause, applies in faults.items():
        if applies:
            raise ModelError(cause)


def _check_names(structure: Structure) -> None:
    if len(structure.states) > MAX_HIDDEN_STATES:
        raise ModelError(f"it has {len(structure.states)} hidden states; the limit is {MAX_HIDDEN_STATES}.")
    for state in structure.states:
        if not isinstance(state, str) or state in (*COLUMNS_OF_STATES, FOUND):
            raise ModelError(f"{state!r} cannot name a state. Use text other than row, time, path and {FOUND}.")
    sources = [own[0] for own in (*structure.initial, *structure.arrows, *structure.emission)]
    if DEAD in (*sources, *structure.states):
        raise ModelError(f"the state {DEAD!r} is built in. No animal starts in it, leaves it or is seen in it.")
    events = [MISSED, CAUGHT, RESIGHTED, RESIGHTED_CAUGHT, *map(in_state, range(len(structure.labels)))]
    for look in structure.emission:
        if look.event not in events:
            raise ModelError(f"{look.event!r} is not an event. Use rdfit.MISSED, rdfit.CAUGHT or a channel's.")
    if not structure.events:
        raise ModelError("no state is ever caught or found dead.")


def _check_timing(structure: Structure) -> None:
    def allow(where: str, trees: Iterable[Expression], allowed: Collection[str]) -> None:
        for leaf in (leaf for tree in trees for leaf in tree.leaves()):
            over = structure.form[leaf.name].over if leaf.name else INTERVAL
            if over not in allowed:
                raise ModelError(f"{leaf.name or leaf.kind} has over={over!r}, so it cannot enter {where}.")

    allow("initial", (look.chance for look in structure.initial), [FIRST])
    allow("a transition", (arrow.chance for arrow in structure.arrows), [FIRST, INTERVAL, ARRIVAL])
    allow("an emission", (look.chance for look in structure.emission), [FIRST, INTERVAL, ARRIVAL, CAPTURE])
    allow("a visit's entry", (own.entry for own in structure.visits), [ENTRY])
    allow("a visit's stay", (own.stay for own in structure.visits), [STAY])
    allow("Growth", [structure.start.growth] if isinstance(structure.start, Growth) else [], [FIRST, INTERVAL])
    if not isinstance(structure.start, Release):
        allow("this design's emissions", (look.chance for look in structure.emission), [CAPTURE])
    allow("the label of a first capture", (look.chance for look in structure.release), [FIRST, CAPTURE])


def _faults_of_sampling(structure: Structure, sampling: str) -> dict[str, Any]:
    asks_if_sampled = any(leaf.kind == expressions.SAMPLED for own in structure.arrows for leaf in own.chance.leaves())
    has_several_labels = any(len(own) > 1 for own in structure.sightings.values())
    return {
        "a robust design cannot have animals found dead.": structure.closed_periods and structure.finds_dead,
        "a closed sample has one label, so each state can give only one.": (
            structure.closed_periods and has_several_labels
        ),
        f"with sampling={sampling!r}, captures cannot have labels.": (
            structure.labels and sampling not in ("open", "robust")
        ),
        "entry cannot be modelled with this sampling.": structure.models_entry and sampling not in ("open", "robust"),
        "sightings need sampling='open', deaths that are found, and captures without labels.": (
            structure.resights and (sampling != "open" or not structure.finds_dead or structure.labels)
        ),
        "a tracked animal must be found when it dies.": sampling == "tracked" and not structure.finds_dead,
        "a visit shows a failure as a miss, so nothing is found dead.": sampling == "visits" and structure.finds_dead,
        "a history does not say whether the occasion after a death was sampled. Use rates.was_sampled.": (
            asks_if_sampled and structure.finds_dead
        ),
    }


def _faults_of_start(structure: Structure) -> dict[str, Any]:
    start = structure.start
    has_no_label = {look.state for look in structure.initial} - {look.state for look in structure.release}
    entry = structure.form.get(start.shares) if isinstance(start, SuperPopulation) else None
    return {
        "a Visit needs sampling='robust' or 'closed', and the start Conditional.": (
            structure.visits and not isinstance(start, Conditional)
        ),
        "closed samples need a start other than Release.": structure.closed_periods and isinstance(start, Release),
        f"{type(start).__name__} needs sampling='robust' or 'closed'.": (
            isinstance(start, Conditional | Census) and not structure.closed_periods
        ),
        "entry can be modelled only with one living state, plain captures and no recoveries.": (
            structure.models_entry and (len(structure.states) > 1 or structure.labels or structure.finds_dead)
        ),
        "SuperPopulation must name a rate with over='arrival'.": (
            isinstance(start, SuperPopulation) and not (entry and entry.over == ARRIVAL)
        ),
        "a full likelihood needs all animals to be caught in one state. Use the conditional.": (
            structure.counts_uncaught and not structure.renews_at_capture
        ),
        f"animals start in {min(has_no_label, default='')!r}, which gives no label to a capture.": (
            isinstance(start, Release) and not structure.is_given_label and has_no_label
        ),
    }
