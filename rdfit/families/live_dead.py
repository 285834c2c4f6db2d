"""Live recaptures and dead recoveries together (Burnham 1993), which tell death from leaving for good."""

from typing import Any

from rdfit import Model
from rdfit.declare import ALIVE, DEAD, FOUND_DEAD, MISSED, About, Chances, Competing, Facts, Given, Rate
from rdfit.families import common
from rdfit.families.common import BOTH

AWAY = "away"


class LiveDead(Model):
    """True survival, from live-dead pairs. A dead animal is reported wherever it is, but one that leaves is not caught.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        p: Recapture of an animal that has stayed.
        r: The chance that an animal that dies is reported.
        fidelity: The chance that a survivor stays for one step. A missed year is a step too. Leaving is permanent.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
        latent: A number that is measured at captures, such as `"mass"`, to follow as a hidden state between them.
    """

    phi: Given = common.survival(title=common.TRUE_SURVIVAL)
    p: Given = common.capture()
    r: Given = common.reporting("~1")
    fidelity: Given = Rate(
        over="interval", per_step=True, last=False, title="Fidelity (F)", start=0.8, help="Staying in the study area."
    )
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    latent: str | None = common.LATENT

    about = About(
        commands=("live-dead", "burnham"),
        added=("latent",),
        cited="joint models of live recaptures and dead recoveries (Burnham 1993)",
        usual={"phi": BOTH, "p": BOTH, "r": BOTH},
        advice="With every rate free by time, the last phi and r are known only as a product, as are fidelity and p.",
    )

    def transition(self, rates: Any) -> Chances:
        moves: dict[Any, Any] = {
            (ALIVE, ALIVE): rates.phi * rates.fidelity,
            (ALIVE, AWAY): rates.phi * (1 - rates.fidelity),
            (AWAY, AWAY): rates.phi,
        }
        for state in (ALIVE, AWAY):
            moves[state, FOUND_DEAD] = (1 - rates.phi) * rates.r
            moves[state, DEAD] = (1 - rates.phi) * (1 - rates.r)
        return moves

    def emission(self, rates: Any) -> Chances:
        return {**common.is_caught(rates.p), (AWAY, MISSED): 1}

    def latent_covariate(self) -> str | None:
        return self.latent

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "live-dead"

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        plain = common.plain_models(data, phi=BOTH, p=BOTH, r=BOTH, fidelity=["~1"])
        return Competing(plain, common.transience(data, "fidelity") | common.causes_in_capture("td"))

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        """Transients leave and do not die, so here they belong to fidelity."""
        fidelity = common.with_term(["~1"], "I(time != cohort)", "transience" in findings)
        p = common.open_capture_formulas(data, findings)
        return cls.grid(phi=common.survival_formulas(data, set()), p=p, fidelity=fidelity)
