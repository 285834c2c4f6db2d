"""A family's hidden Markov model, and the parts that it is composed with. It is plain data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import prod
from random import Random
from typing import Any

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED, captured, in_state
from rdfit.declare import expressions
from rdfit.declare.expressions import Expression, as_expression, split_common
from rdfit.declare.rates import CAPTURE, FIRST, INTERVAL, SHARES_OF_MOVES, SHARES_OF_STATES, States
from rdfit.support.errors import ModelError

DEAD = "dead"  # every model has this state: it is never left, and never seen
EVENTS = {MISSED: "MISSED", CAUGHT: "CAUGHT", FOUND_DEAD: "FOUND_DEAD"}


@dataclass(frozen=True)
class Release:
    """Histories are conditional on the first release."""


@dataclass(frozen=True)
class Conditional:
    """The first period's pattern counts, given at least one capture in it (Huggins 1989)."""


@dataclass(frozen=True)
class Census:
    """As `Conditional`, times the binomial term for each period's catch, with f0 animals missed."""


@dataclass(frozen=True)
class SuperPopulation:
    """N animals enter in shares whose ratios to the first are the rate `shares` (Schwarz and Arnason 1996)."""

    shares: str


@dataclass(frozen=True)
class Growth:
    """Animals enter so that the population grows by `growth` over each interval (Pradel 1996)."""

    growth: Expression


FirstCapture = Release | Conditional | Census | SuperPopulation | Growth


@dataclass(frozen=True)
class Timing:
    """What a likelihood needs to know of a rate."""

    name: str
    over: str
    per_unit_time: bool
    by: str = field(default="", repr=False)
    per_step: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Structure:
    timings: tuple[Timing, ...]
    initial: tuple[tuple[str, Expression], ...]
    transition: tuple[tuple[str, str, Expression], ...]  # from, to
    emission: tuple[tuple[str, int, Expression], ...]  # state, event
    first_capture: FirstCapture
    closed_periods: bool  # whether a period is a closed sample of several occasions, and not one look
    named: States = States()  # of a multistate model

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The living states, in the order in which they were declared."""
        named = [*(state for state, _ in self.initial), *(state for arrow in self.transition for state in arrow[:2])]
        return tuple(
            state for state in dict.fromkeys([*named, *(arrow[0] for arrow in self.emission)]) if state != DEAD
        )

    @cached_property
    def timing(self) -> Mapping[str, Timing]:
        return {timing.name: timing for timing in self.timings}

    def shape(self, name: str) -> tuple[int, ...]:
        """Of a rate's values over the states."""
        return tuple(map(len, self.named.axes(self.timing[name].by))) if name in self.timing else ()

    def n_values(self, name: str) -> int:
        return prod(self.shape(name))

    @cached_property
    def emissions(self) -> Mapping[str, Mapping[int, Expression]]:
        """The chance of each event that a state can have."""
        return {state: {event: tree for own, event, tree in self.emission if own == state} for state in self.states}

    def emits(self, state: str, event: int) -> Expression | None:
        return self.emissions[state].get(event)

    def emitters(self, event: int) -> list[str]:
        return [state for state in self.states if event in self.emissions[state]]

    @cached_property
    def events(self) -> list[int]:
        """The events that can follow a release, other than being missed: the captures, and then any death."""
        return sorted(
            {event for _, event, _ in self.emission} - {MISSED}, key=lambda event: (not captured(event), event)
        )

    @property
    def captures(self) -> list[int]:
        return list(filter(captured, self.events))

    @cached_property
    def catchable(self) -> list[str]:
        return [state for state in self.states if any(map(captured, self.emissions[state]))]

    @cached_property
    def origins(self) -> tuple[int, ...]:
        """The first events that histories are conditional on. CAUGHT alone stands for any capture."""
        leaves = (leaf for _, tree in self.initial for leaf in tree.leaves())
        return tuple(leaf.parts[0] for leaf in leaves if leaf.kind == expressions.ORIGIN) or (CAUGHT,)

    @cached_property
    def release(self) -> Mapping[str, Mapping[int, Expression]]:
        """The chance of each event given a capture, as at a release: its emission, less the chance of capture."""
        found = {}
        for state, _ in self.initial:
            arrows = {event: tree for event, tree in self.emissions[state].items() if captured(event)}
            found[state] = dict(zip(arrows, split_common([*arrows.values()])[1], strict=True)) or {
                CAUGHT: as_expression(1)
            }
        return found

    @property
    def release_rates(self) -> set[str]:
        return names_in(tree for arrows in self.release.values() for tree in arrows.values())

    @property
    def home(self) -> str:
        """The state of a newly marked animal, in a model that has only one."""
        return self.initial[0][0]

    @property
    def models_entry(self) -> bool:
        return isinstance(self.first_capture, SuperPopulation | Growth)

    @property
    def counts_uncaught(self) -> bool:
        return isinstance(self.first_capture, SuperPopulation | Census)

    @property
    def repeats_transitions(self) -> bool:
        """Whether the whole matrix of surviving and moving is applied once for each step of an interval."""
        return len(self.states) > 1 and any(t.per_step and t.by == SHARES_OF_MOVES for t in self.timings)

    @property
    def counts_steps(self) -> bool:
        """Whether missed years matter. A robust design's moves are by the period (Kendall et al. 1997)."""
        stays = any(timing.per_step and not timing.by for timing in self.timings)
        return (stays or self.repeats_transitions) and not self.closed_periods

    @property
    def periods_stand_alone(self) -> bool:
        """Whether the chance of a pattern, given a capture in its period, depends on nothing outside that period."""
        trees = [tree for _, tree in self.initial] + [tree for _, _, tree in self.emission]
        leaves = [leaf for tree in trees for leaf in tree.leaves()]
        timings = [self.timing[leaf.name] for leaf in leaves if leaf.name]
        spans = any(leaf.kind == expressions.INTERVAL for leaf in leaves)
        spans |= any(timing.over == INTERVAL or timing.per_unit_time for timing in timings)
        return self.closed_periods and not self.models_entry and not spans

    @property
    def renews_at_capture(self) -> bool:
        """Whether a capture puts every animal in the state of a new one, so that histories can be cut there."""
        lifelong = any(self.timing[name].over == FIRST for name in self.rates)
        if self.origins != (CAUGHT,):
            return not lifelong and all(len(self.emitters(event)) == 1 for event in self.captures)
        return len(self.initial) == 1 and set(self.catchable) <= {self.home} and len(self.captures) < 2 and not lifelong

    @property
    def rates(self) -> list[str]:
        """The rates that the model uses, in the order of their declaration."""
        arrows: tuple[Any, ...] = (*self.initial, *self.transition, *self.emission)
        used = names_in(arrow[-1] for arrow in arrows)
        match self.first_capture:
            case SuperPopulation(shares):
                used.add(shares)
            case Growth(growth):
                used |= names_in([growth])
        return [timing.name for timing in self.timings if timing.name in used]

    @property
    def capture_rates(self) -> set[str]:
        return names_in(chance for _, event, chance in self.emission if captured(event)) - self.release_rates


def names_in(trees: Iterable[Expression]) -> set[str]:
    return {leaf.name for tree in trees for leaf in tree.leaves()} - {""}


@lru_cache(maxsize=256)
def check(structure: Structure, model: str) -> None:
    """Refuse a declaration that is not a model of capture histories, naming the state or the rate at fault."""
    _check_names(structure, model)
    _check_timing(structure, model)
    for seed in range(3):
        leaf = _ordinary_values(structure, Random(seed))
        _require_one(model, "initial probabilities", [chance for _, chance in structure.initial], leaf)
        for state in structure.states:
            moves = [chance for own, _, chance in structure.transition if own == state]
            _require_one(model, f"transitions from the state {state!r}", moves, leaf)
            events = [chance for own, _, chance in structure.emission if own == state]
            _require_one(model, f"emissions of the state {state!r}", events, leaf)


def _check_names(structure: Structure, model: str) -> None:
    if odd := [state for state in structure.states if not isinstance(state, str) or state in ("row", "time", "path")]:
        raise ModelError(f"{model}: {odd[0]!r} cannot name a state. Use text other than row, time and path.")
    if any(arrow[0] == DEAD for arrow in (*structure.initial, *structure.transition, *structure.emission)):
        raise ModelError(
            f"{model}: the state {DEAD!r} is built in. No animal starts in it, leaves it or is seen in it."
        )
    events = [*EVENTS, *map(in_state, range(len(structure.named.observable)))]
    if odd_events := [event for _, event, _ in structure.emission if event not in events]:
        raise ModelError(f"{model}: {odd_events[0]!r} is not an event. Use rdfit.{', rdfit.'.join(EVENTS.values())}.")
    if not structure.events:
        raise ModelError(f"{model}: no state is ever caught or found dead.")
    if structure.closed_periods and structure.events != structure.captures:
        raise ModelError(f"{model}: a robust design cannot have animals found dead.")
    if structure.models_entry and len(structure.states) > 1:
        raise ModelError(f"{model}: entry can be modelled only with one living state.")
    if structure.counts_uncaught and not structure.renews_at_capture:
        raise ModelError(
            f"{model}: a full likelihood needs all animals to be caught in one state. Use the conditional."
        )


def _check_timing(structure: Structure, model: str) -> None:
    def forbid(where: str, trees: Iterable[Expression], allowed: Callable[[str], bool]) -> None:
        for leaf in (leaf for tree in trees for leaf in tree.leaves()):
            over = structure.timing[leaf.name].over if leaf.name else FIRST if leaf.parts else INTERVAL
            if not allowed(over):
                raise ModelError(f"{model}: {leaf.name or 'interval'} has over={over!r}, so it cannot enter {where}.")

    forbid("initial", (chance for _, chance in structure.initial), lambda over: over == FIRST)
    forbid("a transition", (arrow[-1] for arrow in structure.transition), lambda over: over != CAPTURE)
    dead = (chance for _, event, chance in structure.emission if event == FOUND_DEAD)
    forbid("the emission of FOUND_DEAD", dead, lambda over: over != CAPTURE)
    if not isinstance(structure.first_capture, Release):
        forbid("this design's emissions", (arrow[-1] for arrow in structure.emission), lambda over: over == CAPTURE)


def _ordinary_values(structure: Structure, random: Random) -> Callable[[Expression], float]:
    values, interval = {name: random.uniform(0.1, 0.9) for name in structure.timing}, random.uniform(0.5, 2.0)

    shares = [name for name, timing in structure.timing.items() if timing.by in (SHARES_OF_MOVES, SHARES_OF_STATES)]
    values |= {name: 1 / structure.shape(name)[-1] for name in shares}

    def leaf(one: Expression) -> float:
        if one.kind == expressions.ORIGIN:
            return float(one.parts[0] == structure.origins[0])
        if one.kind in (expressions.INTERVAL, expressions.PER_UNIT):
            return values.get(one.name, interval)
        value = values[one.name] ** (interval if structure.timing[one.name].per_unit_time else 1)
        return 1 - value if one.kind == expressions.COMPLEMENT else value

    return leaf


def _require_one(model: str, what: str, chances: list[Expression], leaf: Callable[[Expression], Any]) -> None:
    total = sum(chance.value(leaf) for chance in chances)
    if not abs(total - 1) < 1e-9:
        raise ModelError(
            f"{model}: the {what} must sum to 1, but at ordinary values of the rates they give {total:.4g}."
        )
