"""A model's hidden Markov chain as plain data, and what follows from it.

What depends on a rate is found by trying numbers, never from how the arithmetic is spelled.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rdfit.data.histories import (
    CAUGHT,
    FOUND_DEAD,
    MISSED,
    RESIGHTED,
    RESIGHTED_UNSAMPLED,
    captured,
    in_state,
    resighted,
)
from rdfit.declare import expressions
from rdfit.declare.expressions import ONE, Expression, names_in
from rdfit.declare.rates import CAPTURE, FIRST, INTERVAL
from rdfit.declare.starts import Census, Growth, Release, Start, SuperPopulation

FOUND = "found dead"  # where an arrow leads if the death is reported
TRIALS = 3  # sets of ordinary values

Levels = tuple[tuple[str, tuple[Any, ...]], ...]


@dataclass(frozen=True)
class Form:
    """Which values a rate has, given the states in some data. They are numbered with the last column fastest."""

    name: str
    over: str
    per_unit_time: bool = False
    per_step: bool = False
    last: bool = True
    skips_first: bool = False
    by: Levels = ()  # the columns that it has values for, with their levels
    columns: Levels = ()  # further columns, with their level at each value
    references: tuple[int, ...] = ()  # of shares: in each set, which is got by subtraction
    source: str = ""  # of moves, the column that they start from
    when_new: tuple[bool, ...] = ()  # if the first interval has values of its own, which they are
    flag: str = ""  # if it is no parameter, the column of 0 and 1 that it is read from

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels) for _, levels in self.by)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def levels_at(self, position: int) -> dict[str, Any]:
        """Of the columns in `by`."""
        index = np.unravel_index(position, self.shape)
        return {name: levels[i] for (name, levels), i in zip(self.by, index, strict=True)}


class Arrow(NamedTuple):
    source: str
    to: str  # a living state, DEAD or FOUND
    chance: Expression


class Look(NamedTuple):
    state: str
    event: int
    chance: Expression


class Presence(NamedTuple):
    """The `Visit` of a state that can be caught."""

    state: str
    entry: Expression
    stay: Expression


@dataclass(frozen=True)
class Structure:
    forms: tuple[Form, ...]
    states: tuple[str, ...]  # the living
    initial: tuple[Look, ...]  # the chance of a state, given this first event; or given any, if it is CAUGHT
    steps: tuple[tuple[Arrow, ...], ...]  # between two periods
    emission: tuple[Look, ...]
    start: Start
    closed_periods: bool  # whether a period is a closed sample of several occasions, and not one look
    labels: tuple[str, ...] = ()  # of the captures, in the order of their events
    visits: tuple[Presence, ...] = ()  # if the samples are not closed after all, one for each catchable state

    @cached_property
    def form(self) -> Mapping[str, Form]:
        return {form.name: form for form in self.forms}

    @property
    def arrows(self) -> list[Arrow]:
        return [arrow for arrows in self.steps for arrow in arrows]

    # What can be seen.

    @cached_property
    def sightings(self) -> Mapping[str, Mapping[int, Expression]]:
        """For each state, the chance of each kind of capture."""
        seen = [look for look in self.emission if captured(look.event)]
        return {state: {look.event: look.chance for look in seen if look.state == state} for state in self.states}

    @cached_property
    def captures(self) -> list[int]:
        return sorted({event for own in self.sightings.values() for event in own})

    @cached_property
    def catchable(self) -> list[str]:
        return [state for state in self.states if self.sightings[state]]

    @cached_property
    def finds_dead(self) -> bool:
        return any(arrow.to == FOUND for arrow in self.arrows)

    @property
    def events(self) -> list[int]:
        """The events that can follow a release, other than being missed: the captures, and then any reports."""
        return self.captures + [RESIGHTED, RESIGHTED_UNSAMPLED] * self.resights + [FOUND_DEAD] * self.finds_dead

    @cached_property
    def resighted(self) -> list[bool]:
        """For each state, whether it stands for the animals that were seen during the interval just ended."""
        twins = {look.state for look in self.emission if resighted(look.event)}
        return [state in twins for state in self.states]

    @property
    def resights(self) -> bool:
        return any(self.resighted)

    @property
    def never_misses(self) -> bool:
        return all(look.event != MISSED for look in self.emission)

    # The first capture.

    @cached_property
    def origins(self) -> tuple[int, ...]:
        """The first events that histories are conditional on. CAUGHT alone stands for any capture."""
        return tuple(sorted({look.event for look in self.initial}))

    @property
    def is_given_label(self) -> bool:
        return self.origins != (CAUGHT,)

    @property
    def origin_labels(self) -> tuple[str, ...]:
        return tuple(label for number, label in enumerate(self.labels) if in_state(number) in self.origins)

    @cached_property
    def homes(self) -> tuple[str, ...]:
        """For each origin, the one state that any such capture shows an animal to be in. Empty if there is none."""
        homes = tuple(look.state for look in sorted(self.initial, key=lambda look: look.event))
        if len(set(homes)) != len(homes) or len(homes) != len(self.origins):
            return ()
        home_of = dict(zip(self.origins, homes, strict=True))
        shows_home = all(home_of.get(event) == state for state, own in self.sightings.items() for event in own)
        return homes if shows_home else ()

    @cached_property
    def release(self) -> tuple[Look, ...]:
        """The chance of the first event, given a capture, where that is part of the likelihood.

        A rate that cancels from it, as p does from p delta / p, is held at one half. So it needs no value there.
        """
        if self.is_given_label or not isinstance(self.start, Release):
            return ()
        if len(self.captures) < 2:
            return tuple(Look(look.state, max([CAUGHT, *self.captures]), ONE) for look in self.initial)
        ratios = [
            Look(look.state, event, chance / reduce(add, self.sightings[look.state].values()))
            for look in self.initial
            for event, chance in self.sightings[look.state].items()
        ]
        kept = self.depends_on([look.chance for look in ratios])
        return tuple(look._replace(chance=look.chance.with_only(kept, 0.5)) for look in ratios)

    @property
    def models_entry(self) -> bool:
        return isinstance(self.start, SuperPopulation | Growth)

    @property
    def counts_uncaught(self) -> bool:
        return isinstance(self.start, SuperPopulation | Census)

    # The rates.

    @cached_property
    def rates(self) -> list[str]:
        """The rates that the model uses, in the order of their declaration."""
        used = names_in(own[-1] for own in (*self.initial, *self.arrows, *self.emission))
        used |= self.visit_rates
        used |= {self.start.shares} if isinstance(self.start, SuperPopulation) else set()
        used |= names_in([self.start.growth]) if isinstance(self.start, Growth) else set()
        return [form.name for form in self.forms if form.name in used]

    @property
    def visit_rates(self) -> set[str]:
        return names_in(tree for own in self.visits for tree in (own.entry, own.stay))

    @cached_property
    def release_rates(self) -> set[str]:
        return names_in(look.chance for look in self.release)

    @cached_property
    def capture_rates(self) -> set[str]:
        """The parameters that the chance of any capture depends on."""
        totals = [reduce(add, own.values()) for own in self.sightings.values() if own]
        return {name for name in self.depends_on(totals) if not self.form[name].flag} | self.visit_rates

    @property
    def takes_latent(self) -> list[str]:
        """The rates that can depend on a hidden covariate: at the start of an interval, or on a single look."""
        in_looks = names_in(look.chance for look in self.emission)
        forms = [self.form[name] for name in self.rates if not self.form[name].by and name not in self.release_rates]
        over_intervals = [form.name for form in forms if form.over == INTERVAL and form.name not in in_looks]
        return over_intervals + [form.name for form in forms if form.over == CAPTURE and not self.closed_periods]

    def unreached_rates(self, constants: Mapping[str, float]) -> set[str]:
        """The rates that no animal meets, if some others are these constants."""
        leaf = self.ordinary_values(0, constants)
        arrows = [arrow for arrow in self.arrows if arrow.chance.value(leaf)]
        reached = {look.state for look in self.initial}
        for _ in self.states:
            reached |= {arrow.to for arrow in arrows if arrow.source in reached}
        met = names_in(own[-1] for own in (*self.initial, *self.arrows, *self.emission) if own[0] in reached)
        return names_in(own[-1] for own in (*self.arrows, *self.emission)) - met

    def ordinary_values(self, seed: int, constants: Mapping[str, Any] | None = None) -> Callable[[Expression], float]:
        return ordinary_values(self.forms, seed, constants or {})

    def depends_on(self, trees: Sequence[Expression]) -> set[str]:
        """The rates whose values change any of the trees."""
        leaf = self.ordinary_values(0)
        other = self.ordinary_values(1)

        def changes(name: str) -> bool:
            moved = [tree.value(lambda one: other(one) if one.name == name else leaf(one)) for tree in trees]
            return not np.allclose(moved, [tree.value(leaf) for tree in trees], rtol=1e-10, atol=0)

        return set(filter(changes, names_in(trees)))

    # Short cuts.

    @property
    def periods_stand_alone(self) -> bool:
        """Whether the chance of a pattern, given a capture in its period, depends on nothing outside that period."""
        leaves = [leaf for look in (*self.initial, *self.emission) for leaf in look.chance.leaves()]
        spans = any(not leaf.name or self.form[leaf.name].over == INTERVAL for leaf in leaves)
        return self.closed_periods and not self.models_entry and not spans

    @cached_property
    def renews_at_capture(self) -> bool:
        """Whether a capture puts every animal in the state of a new one, so that histories can be cut there."""
        forms = [self.form[name] for name in self.rates]
        remembers = any((form.over == FIRST and not form.flag) or form.when_new for form in forms)
        return bool(self.homes) and not remembers


def ordinary_values(forms: Iterable[Form], seed: int, constants: Mapping[str, Any]) -> Callable[[Expression], float]:
    """A value for every leaf, with nothing 0, 1 or equal by accident, other than the `constants`."""
    rng = np.random.default_rng(seed)
    others = dict(zip(expressions.OF_THE_STUDY, rng.uniform(0.3, 0.9, 3).tolist(), strict=True))
    others[expressions.INTERVAL] = constants.get(expressions.INTERVAL, others[expressions.INTERVAL])
    values = {}
    powers = {}
    for form in forms:
        own = rng.uniform(0.1, 0.9, form.size)
        if form.references:
            own = own.reshape(len(form.references), -1)
            own = (own / own.sum(axis=1, keepdims=True)).ravel()
        values[form.name] = [constants[form.name]] * form.size if form.name in constants else own.tolist()
        powers[form.name] = others[expressions.INTERVAL] if form.per_unit_time else 1.0

    def leaf(one: Expression) -> float:
        if not one.name:
            return others[one.kind]
        value = values[one.name][one.position]
        value = value if one.kind == expressions.PER_UNIT else value ** powers[one.name]
        return 1 - value if one.kind == expressions.COMPLEMENT else value

    return leaf
