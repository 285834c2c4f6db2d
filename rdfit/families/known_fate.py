"""Known fate: animals that are tracked, so that each death is seen in the interval in which it happens."""

from collections.abc import Mapping
from typing import Any

from rdfit import Model
from rdfit.declare import ALIVE, CAUGHT, FOUND_DEAD, About, Chances, Cumulative, Derived, Facts, Given
from rdfit.families import common


class KnownFate(Model):
    """Survival of tracked animals, from live-dead pairs: `10` survived the interval, `11` died in it, `00` not at risk.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Given = common.survival(title=common.TRUE_SURVIVAL)
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    sampling = "tracked"
    about = About(
        commands=("known-fate",),
        cited="known-fate models (Pollock et al. 1989)",
        usual={"phi": common.BOTH},
        no_diagnostics="Tracked animals are never missed, so no test of capture applies. Survival that is free by time "
        "and group is saturated; goodness_of_fit tests simpler models. Nothing can show whether censoring is related "
        "to fate.",
    )

    def transition(self, rates: Any) -> Chances:
        return {(ALIVE, ALIVE): rates.phi, (ALIVE, FOUND_DEAD): 1 - rates.phi}

    def emission(self, rates: Any) -> Chances:
        return {(ALIVE, CAUGHT): 1}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {"cumulative_survival": Cumulative("phi", reported=True)}

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.looks_tracked

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.survival_formulas(data, findings))
