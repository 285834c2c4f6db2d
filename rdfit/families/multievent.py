"""States that are not always ascertained (Pradel 2005)."""

from collections.abc import Mapping
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import BY_OBSERVABLE, SHARES_OF_STATES, Given, Rate
from rdfit.families.multistate import Multistate


class Multievent(Multistate):
    """`Multistate` for captures whose state may be unknown. A state that is recorded is right.

    Args:
        delta: The chance that the state of a captured animal is ascertained.
        initial: The share of each state among the animals at their first capture.
    """

    delta: Given = Rate(
        "~state", over="capture", title="Ascertainment (δ)", start=0.6, _by=BY_OBSERVABLE, _help="Knowing the state."
    )
    initial: Given = Rate(  # type: ignore[assignment]
        over="first",
        title="State at first capture",
        start=0.99,
        _by=SHARES_OF_STATES,
        _help="The first states' shares.",
    )

    _about = About(
        commands=("multievent",),
        cited="multievent models (Pradel 2005)",
        usual=Multistate._about.usual,
        advice=Multistate._about.advice,
    )

    def _initial(self, rates: Any) -> Mapping[str, Any]:
        return rates.initial

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        known = {(a, rates._seen_in(a)): p * rates.delta[a] for a, p in rates.p.items()}
        unknown = {(a, CAUGHT): p * (1 - rates.delta[a]) for a, p in rates.p.items()}
        return {**super().emission(rates), **known, **unknown}

    @property
    def _likelihood(self) -> str:
        return "multievent"

    def _derived(self) -> Mapping[str, Derived]:
        return {name: own for name, own in super()._derived().items() if name != "abundance"}

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return (
            super()._suits(data, closed)
            and isinstance(data, Encounters)
            and bool((contents(data).codes == CAUGHT).any())
        )
