"""Cormack-Jolly-Seber, with finite mixtures (Pledger et al. 2003)."""

from collections.abc import Mapping
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import CAPTURES
from rdfit.declare.family import About, Competing, Derived
from rdfit.declare.rates import Given
from rdfit.families import common
from rdfit.families.common import BOTH, with_term
from rdfit.results.derived import catch
from rdfit.results.model import Model


class CJS(Model):
    """Cormack-Jolly-Seber: survival and recapture, given first capture. A robust design is collapsed first.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        p: Recapture.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(
        commands=("cjs",),
        cited="Cormack-Jolly-Seber models (Lebreton et al. 1992)",
        usual={"phi": BOTH, "p": BOTH},
        advice="When phi and p both vary with time, only the product of the last two is known; the rest are unharmed.",
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return common.is_caught(rates.p)

    def _derived(self) -> Mapping[str, Derived]:
        return {} if self._is_custom() else {"abundance": Derived(catch.abundance_from_recaptures)}

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return data.coding == CAPTURES and not contents(data).timeline.is_robust and data.n_periods > 1 and not closed

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        return Competing(
            common.plain_models(data, phi=BOTH, p=BOTH), common.transience(data) | common.causes_in_capture("td")
        )

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        memory = bool({"trap-happiness", "trap-shyness", "temporary emigration"} & findings)
        mixed = "heterogeneity" in findings and isinstance(data, Encounters)
        p = with_term(with_term(BOTH, "td", memory), "mixture", mixed) + common.with_spread(BOTH, data, findings)
        return cls.grid(phi=common.survival_formulas(data, findings), p=p)
