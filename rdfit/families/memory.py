"""Movement that depends on where an animal was one occasion earlier (Brownie et al. 1993)."""

from typing import Any

from rdfit import Model
from rdfit.declare import DEAD, MISSED, About, Axis, Chances, Channel, Facts, Given, Release, State, step
from rdfit.families import common

STAYED = {"stayed": lambda previous, state, **_: state == previous}
BACK = {"back": lambda previous, to, **_: to == previous}
MOVES = ["~state:to", "~state:to + back + stayed", "~previous:state:to"]


class Memory(Model):
    """`Multistate` in which the rates may depend on the `previous` state, whether or not the animal was seen in it.

    At first capture, `previous` is `"new"`. `stayed` is 1 if `state` is `previous`, and `back` if `to` is.

    Args:
        phi: Survival per unit of time.
        p: Recapture. With `previous`, and without memory in the other rates, this is the JMV model.
        psi: The chance that a survivor moves from `state` to `to` in one step. A missed year is a step too.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    previous = Axis(from_data=True, at_first="new", hidden=True)
    state = Axis(from_data=True)
    seen = Channel(state)
    start = Release(given=seen)

    phi: Given = common.survival("~state", by=(previous, state), columns=STAYED)
    p: Given = common.capture("~state", by=(previous.recorded, state), columns=STAYED)
    psi: Given = common.moves("~previous:state:to", by=(previous, state), among=state, columns=STAYED | BACK)
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("memory",),
        cited="multistate models with memory (Brownie et al. 1993)",
        usual={"phi": ["~1", "~state"], "psi": MOVES},
        advice="With phi and p both by time, the last interval is confounded. Try back and stayed for previous.",
    )

    @step(between="periods")
    def survive(self, rates: Any, now: State) -> Chances:
        phi = rates.phi[now.previous, now.state]
        return {now: phi, DEAD: 1 - phi}

    @step(between="periods")
    def move(self, rates: Any, now: State) -> Chances:
        return {now.but(previous=now.state, state=to): rates.psi[now.previous, now.state, to] for to in self.state}

    @step(on="occasion")
    def look(self, rates: Any, now: State) -> Chances:
        p = rates.p[now.previous, now.state]
        return {self.seen(now.state): p, MISSED: 1 - p}

    def least_starts(self) -> int:
        return 12

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        """With many states, a free move for every previous one would be far too many."""
        phi = common.with_term(["~state"], common.after_first_interval(data), "transience" in findings)
        return cls.grid(phi=phi, p=["~state", "~state + time"], psi=MOVES[1 : 3 if len(data.states) <= 4 else 2])
