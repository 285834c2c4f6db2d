"""States that are not always ascertained (Pradel 2005)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rdfit.declare import MISSED, Chances, Derived, Facts, Given, Rate, Release, Shares, State, step
from rdfit.families.multistate import FROM_MOVEMENT, Multistate

RECORDED = Multistate.state.recorded


class Multievent(Multistate):
    """`Multistate` for captures whose state may be unknown. A state that is recorded is right.

    Args:
        delta: The chance that the state of a captured animal is ascertained.
        initial: The share of each state among the animals at their first capture.
    """

    delta: Given = Rate(
        "~state", over="capture", by=RECORDED, title="Ascertainment (δ)", start=0.6, help="Knowing the state."
    )
    initial: Given = Shares(  # type: ignore[assignment]
        over="first", among=RECORDED, title="State at first capture", start=0.99, help="The first states' shares."
    )

    start = Release()
    about = replace(Multistate.about, commands=("multievent",), cited="multievent models (Pradel 2005)")

    @step(at="start")
    def mark(self, rates: Any, now: State) -> Chances:
        return {now.but(state=state): share for state, share in rates.initial.items()}

    @step(on="occasion")
    def look(self, rates: Any, now: State) -> Chances:
        if now.state in self.unobservable:
            return {MISSED: 1}
        p = rates.p[now.state]
        delta = rates.delta[now.state]
        return {self.seen(now.state): p * delta, self.seen(): p * (1 - delta), MISSED: 1 - p}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return FROM_MOVEMENT

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return super().suits_data(data, closed) and data.has_unknown_states

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        """The findings are those of the captures alone."""
        responds = bool({"trap-happiness", "trap-shyness"} & findings)
        return super().suggested_models(data, findings | ({"trap dependence"} if responds else set()))
