"""Recaptures, dead recoveries, and sightings of live animals between the occasions (Barker 1997)."""

from typing import Any

from rdfit import Model
from rdfit.declare import (
    CAUGHT,
    DEAD,
    MISSED,
    About,
    Axis,
    Chances,
    Channel,
    Competing,
    Facts,
    Given,
    Rate,
    State,
    step,
)
from rdfit.families import common
from rdfit.families.common import BOTH


class Barker(Model):
    """True survival, from pairs whose second digit is 1 for found dead and 2 for seen alive, anywhere.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        p: Recapture of an animal that is here.
        r: The chance that an animal that dies is reported.
        resight: The chance that an animal that survives an interval is seen during it.
        resight_dead: The chance that an animal that dies in an interval, and is not found, is seen alive first.
        fidelity: The chance that a survivor that is here stays.
        reentry: The chance that a survivor that is away comes back. By default none does.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    place = Axis(["here", "away"])
    found = Channel(over="interval")
    sighted = Channel(over="interval", alive=True)

    phi: Given = common.survival(title=common.TRUE_SURVIVAL)
    p: Given = common.capture()
    r: Given = common.reporting("~1")
    resight: Given = Rate(over="interval", title="Resighting (R)", start=0.3, scatter=1.0, help="Sighting a survivor.")
    resight_dead: Given = Rate(
        over="interval", title="Resighting before death (R′)", start=0.2, help="And one that dies."
    )
    fidelity: Given = Rate(over="interval", last=False, title="Fidelity (F)", start=0.8)
    reentry: Given = Rate(
        0.0, over="interval", last=False, skips_first=True, title="Return (F′)", start=0.3, help="Coming back."
    )
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("barker",),
        cited="models of live recaptures, resightings and dead recoveries (Barker 1997)",
        usual={"phi": BOTH, "p": BOTH, "resight": BOTH},
        advice="With every rate by time, the last interval gives only two quantities. If reentry equals fidelity, only "
        "their product with p is known: fix fidelity at 1.0.",
    )

    @step(between="periods")
    def survive(self, rates: Any, now: State) -> Chances:
        """A sighting does not prove survival: the animal may die later in the same interval."""
        dies_unfound = (1 - rates.phi) * (1 - rates.r)
        return {
            (now, self.sighted()): rates.phi * rates.resight,
            now: rates.phi * (1 - rates.resight),
            (DEAD, self.found()): (1 - rates.phi) * rates.r,
            (DEAD, self.sighted()): dies_unfound * rates.resight_dead,
            DEAD: dies_unfound * (1 - rates.resight_dead),
        }

    @step(between="periods")
    def move(self, rates: Any, now: State) -> Chances:
        is_here_next = rates.fidelity if now.place == "here" else rates.reentry
        return {now.but(place="here"): is_here_next, now.but(place="away"): 1 - is_here_next}

    @step(on="occasion")
    def look(self, rates: Any, now: State) -> Chances:
        return {CAUGHT: rates.p, MISSED: 1 - rates.p} if now.place == "here" else {MISSED: 1}

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "live-dead-resight"

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        plain = common.plain_models(data, phi=BOTH, p=BOTH, resight=BOTH, fidelity=["~1"])
        causes: dict[str, Any] = common.transience(data, "fidelity") | common.causes_in_capture("td")
        return Competing(plain, causes | {"Markovian emigration": [{"reentry": "~1"}]})

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        """Transients leave and do not die, so here they belong to fidelity."""
        return cls.grid(
            phi=common.survival_formulas(data, set()),
            p=common.open_capture_formulas(data, findings),
            fidelity=common.with_term(["~1"], "I(time != cohort)", "transience" in findings),
            reentry=[0.0, "~1"],
        )
