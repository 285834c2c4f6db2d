"""Live recaptures and dead recoveries together (Burnham 1993), which tell death from leaving for good."""

from collections.abc import Mapping
from typing import Any

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.histories import MISSED
from rdfit.declare.family import About, Competing
from rdfit.declare.rates import Given, Rate
from rdfit.declare.structure import DEAD
from rdfit.families import common
from rdfit.families.common import ALIVE, BOTH, FOUND
from rdfit.results.model import Model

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
    """

    phi: Given = common.survival(title="Survival (φ)")
    p: Given = common.capture()
    r: Given = common.reporting("~1")
    fidelity: Given = Rate(
        over="interval",
        title="Fidelity (F)",
        start=0.8,
        _last=False,
        _per_step=True,
        _help="Staying in the study area.",
    )
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(
        commands=("live-dead", "burnham"),
        cited="joint models of live recaptures and dead recoveries (Burnham 1993)",
        usual={"phi": BOTH, "p": BOTH, "r": BOTH},
        advice="With every rate free by time, the last phi and r are known only as a product, as are fidelity and p.",
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        moves = {
            (ALIVE, ALIVE): rates.phi * rates.fidelity,
            (ALIVE, AWAY): rates.phi * (1 - rates.fidelity),
            (AWAY, AWAY): rates.phi,
        }
        for state in (ALIVE, AWAY):
            moves |= {(state, FOUND): (1 - rates.phi) * rates.r, (state, DEAD): (1 - rates.phi) * (1 - rates.r)}
        return moves | common.FOUND_MOVES

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return common.is_caught(rates.p) | {(AWAY, MISSED): 1} | common.FOUND_EMITS

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return data.coding == fates.LIVE_DEAD

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        plain = common.plain_models(data, phi=BOTH, p=BOTH, r=BOTH, fidelity=["~1"])
        return Competing(plain, common.transience(data, "fidelity") | common.causes_in_capture("td"))

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        """Transients leave and do not die, so here they belong to fidelity."""
        memory = bool({"trap-happiness", "trap-shyness", "temporary emigration"} & findings)
        p = common.with_term(common.with_term(BOTH, "td", memory), "mixture", "heterogeneity" in findings)
        p += common.with_spread(BOTH, data, findings)
        fidelity = common.with_term(["~1"], "I(time != cohort)", "transience" in findings)
        return cls.grid(phi=common.survival_formulas(data, set()), p=p, fidelity=fidelity)
