"""The Arnason-Schwarz model (Brownie et al. 1993): survive in one state, move to another, and be seen there."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from rdfit import Model, ModelError
from rdfit.declare import (
    DEAD,
    FAMILY,
    MISSED,
    About,
    Abundance,
    Axis,
    Chances,
    Channel,
    Competing,
    Derived,
    Facts,
    Given,
    Movement,
    Release,
    Shares,
    State,
    setting,
    step,
)
from rdfit.families import common
from rdfit.families.memory import Memory

MOST_STATES_WITH_MEMORY = 6  # for explain(), which has some seconds: memory squares the number of states
BY_TIME = ["~state", "~state + time"]
FROM_MOVEMENT = {
    "survival_and_movement": Movement("matrix", "phi", "psi"),
    "long_run_share": Movement("long run", "phi", "psi", title="Long-run share"),
    "expected_time": Movement("time in each", "phi", "psi", title="Expected time in a state"),
    "life_expectancy": Movement("time in all", "phi", "psi"),
}


def movement(state: Axis, **more: Any) -> Shares:
    return common.moves("~state:to", by=state, among=state, reference=lambda model: model.reference, **more)


class Multistate(Model):
    """Survival, capture and movement among states, given the occasion and the state of first capture.

    Formulas and `fixed` may use the column `state`, and for `psi` also `to`. A robust design is collapsed first.

    Args:
        phi: Survival per unit of time, in the state at the start of the interval.
        p: Recapture, in the state moved to.
        psi: The chance that a survivor moves from `state` to `to` in one step. A missed year is a step too.
        unobservable: Labels for further states, in which no animal is caught.
        reference: For any state, the destination that is got by subtraction. By default that is staying.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    state = Axis(lambda model: model.unobservable, from_data=True)
    seen = Channel(state)
    start: ClassVar[Any] = Release(given=seen)

    phi: Given = common.survival("~state", by=state)
    p: Given = common.capture("~state", by=state.recorded)
    psi: Given = movement(state)
    unobservable: Any = setting((), tuple, "Labels for states in which no animal is caught: X,Y.", listed=True)
    reference: Any = setting(None, dict, "Destinations that are got by subtraction: A=B,B=A.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("multistate",),
        cited="multistate models (Brownie et al. 1993)",
        usual={"phi": ["~1", *BY_TIME], "p": ["~1", *BY_TIME]},
        advice="With phi and p both by time, the last interval is confounded. An unobservable state needs its survival "
        "tied to another's, and some rates constant over time.",
    )

    @step(between="periods")
    def survive(self, rates: Any, now: State) -> Chances:
        phi = rates.phi[now.state]
        return {now: phi, DEAD: 1 - phi}

    @step(between="periods")
    def move(self, rates: Any, now: State) -> Chances:
        return {now.but(state=to): rates.psi[now.state, to] for to in self.state}

    @step(on="occasion")
    def look(self, rates: Any, now: State) -> Chances:
        if now.state in self.unobservable:
            return {MISSED: 1}
        p = rates.p[now.state]
        return {self.seen(now.state): p, MISSED: 1 - p}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {"abundance": Abundance(), **FROM_MOVEMENT}

    def check_arguments(self) -> dict[str, Any]:
        are_several = isinstance(self.unobservable, Iterable) and not isinstance(self.unobservable, str)
        hidden = tuple(map(str, self.unobservable if are_several else [self.unobservable]))
        if len(set(hidden)) < len(hidden) or self.unobservable is None:
            raise ModelError("unobservable must list labels that all differ, such as ['away'].")
        if self.reference is not None and not isinstance(self.reference, Mapping):
            raise ModelError("reference must map a state to a destination, such as {'young': 'adult'}.")
        reference = {str(state): str(to) for state, to in (self.reference or {}).items()}
        return {"unobservable": hidden, "reference": reference or None}

    def words_in_name(self) -> list[str]:
        words = [f"unobservable {','.join(self.unobservable)}"] if self.unobservable else []
        words += [f"reference {state}>{to}" for state, to in (self.reference or {}).items()]
        return words + super().words_in_name()

    def least_starts(self) -> int:
        return 12

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return bool(data.states) and data.coding == "captures" and data.n_periods > 1 and not closed

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        plain = common.plain_models(data, phi=BY_TIME, p=BY_TIME)
        causes: dict[str, Any] = common.transience(data) | common.causes_in_capture("td")
        if data.coding == "captures" and 1 < len(data.states) <= MOST_STATES_WITH_MEMORY:
            causes["memory"] = [{FAMILY: Memory, "psi": "~state:to + back + stayed"}]
        return Competing(plain, causes)

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        phi = common.with_term(["~1", *BY_TIME], common.after_first_interval(data), "transience" in findings)
        p = common.with_term(BY_TIME, "td", "trap dependence" in findings)
        models: list[Any] = cls.grid(phi=common.with_groups(phi, data), p=p)
        if "heterogeneity" in findings:
            models += cls.grid(p=["~state + mixture", "~state + (1|id)"])
        if "temporary emigration" in findings:
            models += cls.grid(phi="~1", unobservable=[away(data)])
        if "memory" in findings and data.coding == "captures":
            models += Memory.suggested_models(data, findings)
        return models


def away(data: Facts) -> str:
    """A label for an unobservable state."""
    return "away" + "_" * max((len(state) - 3 for state in data.states if state.rstrip("_") == "away"), default=0)
