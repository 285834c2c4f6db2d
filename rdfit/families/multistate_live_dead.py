"""Movement among states, with dead recoveries (Barker et al. 2005)."""

from collections.abc import Mapping
from typing import Any

from rdfit.declare import DEAD, About, Chances, Channel, Derived, Facts, Given, State, step
from rdfit.families import common
from rdfit.families.multistate import BY_TIME, FROM_MOVEMENT, Multistate, movement


class MultistateLiveDead(Multistate):
    """`Multistate` for live-dead pairs whose first character is the state, as in `A000B100`.

    Args:
        r: The chance that an animal that dies is reported, by its state at the start of the interval.
    """

    found = Channel(over="interval")

    phi: Given = common.survival("~state", by=Multistate.state, title=common.TRUE_SURVIVAL)
    psi: Given = movement(Multistate.state, last=False)
    r: Given = common.reporting("~state", by=Multistate.state)

    about = About(
        commands=("multistate-live-dead",),
        cited="multistate models of live recaptures and dead recoveries (Barker et al. 2005)",
        usual={"phi": ["~1", *BY_TIME], "p": BY_TIME, "r": ["~1", "~state"]},
        advice="With phi and r both by time, the last interval gives only (1 - phi) r. An unobservable state needs its "
        "phi and r tied to another's.",
    )

    @step(between="periods")
    def survive(self, rates: Any, now: State) -> Chances:
        phi = rates.phi[now.state]
        r = rates.r[now.state]
        return {now: phi, (DEAD, self.found()): (1 - phi) * r, DEAD: (1 - phi) * (1 - r)}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return FROM_MOVEMENT

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return bool(data.states) and data.coding == "live-dead"
