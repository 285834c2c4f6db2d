"""Cormack-Jolly-Seber, with finite mixtures (Pledger et al. 2003)."""

from collections.abc import Mapping
from typing import Any

from rdfit import Model
from rdfit.declare import About, Abundance, Chances, Competing, Derived, Facts, Given
from rdfit.families import common
from rdfit.families.common import BOTH


class CJS(Model):
    """Cormack-Jolly-Seber: survival and recapture, given first capture. A robust design is collapsed first.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        p: Recapture.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
        latent: A number that is measured at captures, such as `"mass"`, to follow as a hidden state between them.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    latent: str | None = common.LATENT

    about = About(
        commands=("cjs",),
        added=("latent",),
        cited="Cormack-Jolly-Seber models (Lebreton et al. 1992)",
        usual={"phi": BOTH, "p": BOTH},
        advice="When phi and p both vary with time, only the product of the last two is known; the rest are unharmed.",
    )

    def transition(self, rates: Any) -> Chances:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Chances:
        return common.is_caught(rates.p)

    def latent_covariate(self) -> str | None:
        return self.latent

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {"abundance": Abundance()}

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "captures" and not data.is_robust and data.n_periods > 1 and not closed

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        causes = common.transience(data) | common.causes_in_capture("td")
        return Competing(common.plain_models(data, phi=BOTH, p=BOTH), causes)

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.survival_formulas(data, findings), p=common.open_capture_formulas(data, findings))
