"""The plain case: one axis of states, and the three tables `initial`, `transition` and `emission`."""

from collections.abc import Mapping
from typing import Any

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED
from rdfit.declare.axes import DEAD
from rdfit.declare.expressions import ONE, Expression, as_expression
from rdfit.declare.forms import Setup, StandIns
from rdfit.declare.members import TABLES
from rdfit.declare.starts import Growth, Start, SuperPopulation
from rdfit.declare.structure import FOUND, Arrow, Look
from rdfit.declare.tracing import Tables, Trial
from rdfit.support.errors import ModelError

Table = Mapping[Any, Expression]


def plain_tables(setup: Setup, start: Start, closed_periods: bool) -> Tables:
    rates = StandIns(setup.forms)
    trial = Trial(setup)
    initial, transition, emission = (
        {key: as_expression(chance) for key, chance in setup.members.named[name](setup.model, rates).items()}
        for name in TABLES
    )
    if DEAD in (*initial, *(state for state, _ in (*transition, *emission))):
        raise ModelError(f"the state {DEAD!r} is built in. No animal starts in it, leaves it or is seen in it.")
    named = [*initial, *(state for arrow in transition for state in arrow), *(state for state, _ in emission)]
    states = [state for state in dict.fromkeys(named) if state not in (DEAD, FOUND_DEAD)]
    first = trial.possible("initial probabilities", initial)
    moves = {own: trial.possible(f"transitions from the state {own!r}", _row(transition, own)) for own in states}
    looks = {own: trial.possible(f"emissions of the state {own!r}", _row(emission, own)) for own in states}
    steps = [[Arrow(own, FOUND if to == FOUND_DEAD else to, p) for own in states for to, p in moves[own].items()]]
    if any(FOUND_DEAD in events for events in looks.values()):
        steps.append([arrow for own in states for arrow in _reports(own, looks[own])])
    return Tables(
        {own: "" if set(looks[own]) == {FOUND_DEAD} else own for own in states},
        [Look(state, CAUGHT, chance) for state, chance in first.items()],
        steps,
        [look for own in states for look in _looks_if_not_found(own, looks[own])],
        _checkpoint_text(setup, (initial, transition, emission), start, closed_periods),
    )


def _row(table: Table, state: str) -> Table:
    return {outcome: chance for (own, outcome), chance in table.items() if own == state}


def _reports(state: str, events: Table) -> list[Arrow]:
    """A state that emits FOUND_DEAD is a death that is reported at the end of the interval."""
    if FOUND_DEAD not in events:
        return [Arrow(state, state, ONE)]
    others = [Arrow(state, state, 1 - events[FOUND_DEAD])] if len(events) > 1 else []
    return [Arrow(state, FOUND, events[FOUND_DEAD]), *others]


def _looks_if_not_found(state: str, events: Table) -> list[Look]:
    if FOUND_DEAD not in events:
        return [Look(state, event, chance) for event, chance in events.items()]
    if set(events) == {FOUND_DEAD, MISSED}:
        return [Look(state, MISSED, ONE)]
    not_found = 1 - events[FOUND_DEAD]
    return [Look(state, event, chance / not_found) for event, chance in events.items() if event != FOUND_DEAD]


def _checkpoint_text(setup: Setup, tables: tuple[Table, Table, Table], start: Start, closed_periods: bool) -> str:
    """What a checkpoint knows a user's plain model by. Its form must not change."""
    initial, transition, emission = tables
    arrows = [(source, "found" if to == FOUND_DEAD else to, chance) for (source, to), chance in transition.items()]
    looks = [(*key, chance) for key, chance in emission.items()]
    if any(to == FOUND_DEAD for _, to in transition):
        arrows.append(("found", DEAD, ONE))
        looks.append(("found", FOUND_DEAD, ONE))
    timings = ", ".join(
        f"Timing(name={form.name!r}, over={form.over!r}, per_unit_time={form.per_unit_time})"
        for form in setup.forms.values()
    )
    first = repr(start) if isinstance(start, SuperPopulation | Growth) else f"{type(start).__name__}()"
    return (
        f"Structure(timings=({timings}{',' * (len(setup.forms) == 1)}), initial={tuple(initial.items())!r}, "
        f"transition={tuple(arrows)!r}, emission={tuple(looks)!r}, first_capture={first}, "
        f"closed_periods={closed_periods}, named=States(observable={setup.labels!r}, unobservable=(), reference=()))"
    )
