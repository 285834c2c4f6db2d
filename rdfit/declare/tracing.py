"""Running a model's steps from every state that an animal can reach."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED, RESIGHTED, in_state
from rdfit.data.limits import MAX_HIDDEN_STATES
from rdfit.declare.axes import ALIVE, DEAD, Axis, State
from rdfit.declare.checks import require_one
from rdfit.declare.expressions import ONE, Expression, as_expression
from rdfit.declare.forms import Setup, StandIns
from rdfit.declare.sightings import twin
from rdfit.declare.steps import AT_START, BETWEEN_OCCASIONS, BETWEEN_PERIODS, ON_OCCASION, Visit
from rdfit.declare.structure import FOUND, TRIALS, Arrow, Look, Presence, ordinary_values
from rdfit.support.errors import ModelError, require_choice


class Tables(NamedTuple):
    shown: dict[str, str]  # each living state, and its column in `states()`, or "" if it lasts to no occasion
    initial: list[Look]
    steps: list[list[Arrow]]
    emission: list[Look]
    checkpoint_text: str = ""
    visits: Sequence[Presence] = ()


class Sighted(NamedTuple):
    """An outcome of a step in which the animal is seen alive."""

    to: State | str


class Trial:
    """Ordinary values of the rates, by which sums are checked and outcomes that never happen are left out."""

    def __init__(self, setup: Setup) -> None:
        self._forms = setup.forms
        self._n_forms = -1

    def possible(self, what: str, chances: Mapping[Any, Any]) -> dict[Any, Expression]:
        if self._n_forms != len(self._forms):  # a flag adds one
            self._n_forms = len(self._forms)
            self._leaves = [ordinary_values(self._forms.values(), seed, {}) for seed in range(TRIALS)]
        trees = {outcome: as_expression(chance) for outcome, chance in chances.items()}
        require_one(what, trees.values(), self._leaves)
        return {key: tree for key, tree in trees.items() if any(abs(tree.value(own)) > 1e-14 for own in self._leaves)}


class Tracer:
    def __init__(self, setup: Setup, is_given: bool, looks_at_first: bool) -> None:
        self.setup = setup
        self.rates = StandIns(setup.forms)
        self.trial = Trial(setup)
        self.is_given = is_given
        self.looks_at_first = looks_at_first

    def tables(self) -> Tables:
        initial = self._initial()
        first = [state for state, _, _ in initial]
        moves, later = self._moves(first)
        look = self._only(ON_OCCASION)
        if look is None:
            raise ModelError(f"it needs a step with {ON_OCCASION}.")
        events = {now: self._run(look, now) for now in self._in_order([*later, *first * self.looks_at_first])}
        every = self._in_order([*first, *later, *(now for own in moves for now in own)])
        return Tables(
            {_name(now): self._shown(now) if now in later or now in first else "" for now in every},
            [Look(_name(state), origin, chance) for state, origin, chance in initial],
            [[Arrow(_name(now), _name(to), p) for now in own for to, p in own[now].items()] for own in moves],
            [Look(_name(now), event, chance) for now, own in events.items() for event, chance in own.items()],
            visits=self._visits([now for now, own in events.items() if set(own) != {MISSED}]),
        )

    def _visits(self, catchable: list[State]) -> list[Presence]:
        name = self._only(BETWEEN_OCCASIONS)
        if name is None:
            return []
        visits = [self.setup.members.steps[name].function(self.setup.model, self.rates, now) for now in catchable]
        if not all(isinstance(own, Visit) for own in visits):
            raise ModelError(f"{name} is a step with {BETWEEN_OCCASIONS}, so it must return a Visit.")
        return [Presence(_name(now), *map(as_expression, own)) for now, own in zip(catchable, visits, strict=True)]

    def _steps(self, when: str) -> list[str]:
        return [name for name, own in self.setup.members.steps.items() if own.when == when]

    def _only(self, when: str) -> str | None:
        names = self._steps(when)
        if len(names) > 1:
            raise ModelError(f"it can have only one step with {when}. To replace {names[0]}, use that name.")
        return names[0] if names else None

    def _run(self, name: str, now: State, rates: StandIns | None = None) -> dict[Any, Expression]:
        chances = self.setup.members.steps[name].function(self.setup.model, rates or self.rates, now)
        return self.trial.possible(f"chances of {name} in the state {_name(now)!r}", chances)

    def _initial(self) -> list[tuple[State, int, Expression]]:
        setup = self.setup
        step = self._only(AT_START)
        found = []
        blank = State({name: levels[0] for name, levels in setup.levels.items()})
        fields = setup.capture_channel.fields if setup.capture_channel else ()
        for label, levels in setup.fields.items() if self.is_given else [(None, ())]:
            recorded = {own.name: level for own, level in zip(fields, levels, strict=False) if isinstance(own, Axis)}
            now = blank.but(**recorded)
            chances = self._run(step, now, StandIns(setup.forms, label)) if step else {now: ONE}
            origin = CAUGHT if label is None else in_state(setup.labels.index(label))
            found += [(self._living(state), origin, chance) for state, chance in chances.items()]
        return found

    def _moves(self, first: list[State]) -> tuple[list[dict[State, dict[Any, Expression]]], set[State]]:
        """For each step, the outcomes from each state that it meets; and the states after a whole interval."""
        names = self._steps(BETWEEN_PERIODS)
        moves: list[dict[State, dict[Any, Expression]]] = [{} for _ in names]
        later: set[State] = set()
        reached = set(first)
        while reached:
            for name, known in zip(names, moves, strict=True):
                for now in self._in_order(reached - set(known)):
                    known[now] = {self._outcome(to): chance for to, chance in self._run(name, now).items()}
                outcomes = (to.to if isinstance(to, Sighted) else to for now in reached for to in known[now])
                reached = {to for to in outcomes if isinstance(to, State)}
            reached -= later
            later |= reached
            if len(later) > MAX_HIDDEN_STATES:
                raise ModelError(f"it has more hidden states than the limit of {MAX_HIDDEN_STATES}.")
        return moves, later

    def _outcome(self, to: Any) -> State | str | Sighted:
        if isinstance(to, tuple) and to[1:] == (RESIGHTED,):
            return Sighted(DEAD if to[0] == DEAD else self._living(to[0]))
        return FOUND if to == (DEAD, FOUND_DEAD) else DEAD if to == DEAD else self._living(to)

    def _living(self, state: Any) -> State:
        if not isinstance(state, State):
            raise ModelError(f"{state!r} is no outcome. Use now, now.but(...), DEAD, or DEAD with a report of it.")
        for name, level in vars(state).items():
            require_choice(f"level of {name}", level, self.setup.levels[name])
        return state

    def _in_order(self, states: Iterable[State]) -> list[State]:
        def place(state: State) -> list[int]:
            return [self.setup.levels[name].index(level) for name, level in vars(state).items()]

        return sorted(set(states), key=place)

    def _shown(self, state: State) -> str:
        axes = self.setup.members.axes
        return _name(State({name: level for name, level in vars(state).items() if not axes[name].hidden}))


def _name(state: State | str | Sighted) -> str:
    if isinstance(state, Sighted):
        return twin(_name(state.to))
    return state if isinstance(state, str) else ", ".join(map(str, vars(state).values())) or ALIVE
