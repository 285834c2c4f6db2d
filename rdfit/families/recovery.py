"""Dead recoveries: animals are marked once, and some are reported dead (Brownie et al. 1985; Seber 1970)."""

from collections.abc import Mapping
from typing import Any

from rdfit import DataError, Model, ModelError
from rdfit.declare import ALIVE, DEAD, FOUND_DEAD, MISSED, About, Arithmetic, Chances, Derived, Facts, Given, Rate
from rdfit.families import common
from rdfit.families.common import BOTH

SEBER = common.reporting(None)
BROWNIE = Rate(
    None, over="interval", per_step=True, title="Recovery rate (f)", start=0.05, scatter=0.5,
    help="Brownie's recovery rate.",
)  # fmt: skip


class Recovery(Model):
    """Survival from dead recoveries. Give Seber's `r` or Brownie's `f`, and the other is derived: f = (1 - phi) r.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        r: The chance that an animal that dies is reported. With neither given, this is `"~1"`.
        f: The chance that an animal alive at the start of a step dies in it and is reported.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    # In Brownie's form, survival over the last interval leaves no trace.
    phi: Given = common.survival(title=common.TRUE_SURVIVAL, last=lambda model: model.f is None)
    r: Given | None = SEBER
    f: Given | None = BROWNIE
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("recovery",),
        cited="dead-recovery models (Brownie et al. 1985)",
        usual={"phi": BOTH, "r": BOTH},
        advice="With phi and r both free in the last interval, or both by age, only products of them are known.",
        no_diagnostics="Recoveries are tested after fitting: goodness_of_fit compares the recovery matrix with the "
        "model's.",
    )

    def transition(self, rates: Any) -> Chances:
        if self.f is None:
            found = (1 - rates.phi) * rates.r
            not_found = (1 - rates.phi) * (1 - rates.r)
        else:
            found = rates.f
            not_found = 1 - rates.phi - rates.f  # as in Brownie's model, nothing keeps this above 0
        return {(ALIVE, ALIVE): rates.phi, (ALIVE, FOUND_DEAD): found, (ALIVE, DEAD): not_found}

    def emission(self, rates: Any) -> Chances:
        return {(ALIVE, MISSED): 1}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        if self.f is None:
            return {"f": Arithmetic((1 - rates.phi) * rates.r, link="logit", title=BROWNIE.title, reported=True)}
        return {"r": Arithmetic(rates.f / (1 - rates.phi), link="logit", title=SEBER.title, reported=True)}

    def check_arguments(self) -> dict[str, Any]:
        if self.r is not None and self.f is not None:
            raise ModelError("Give only one of r and f: with phi, each determines the other.")
        return {"r": "~1"} if self.r is None and self.f is None else {}

    def check_data(self, data: Facts) -> None:
        cause = "the animal is seen alive again, which Recovery cannot use. Fit LiveDead or KnownFate."
        data.refuse_rows({cause: data.caught().sum(axis=1) > 1})
        if not data.found_dead().any():
            raise DataError("No animal was found dead, so Recovery has nothing to estimate survival from.")

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "live-dead" and not data.has_recaptures

    @classmethod
    def usual_arguments(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"phi": BOTH, **given} if "f" in given else super().usual_arguments(given)

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.with_term(common.survival_formulas(data, findings), "I(Age > 0)"), r=BOTH)
