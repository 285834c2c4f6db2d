"""Pradel's (1996) temporal symmetry model, in its three forms."""

from collections.abc import Mapping
from typing import Any

from rdfit import Model, ModelError
from rdfit.declare import About, Arithmetic, ByGroup, Chances, Derived, Given, Growth, Rate, Start
from rdfit.families import common
from rdfit.families.common import BOTH

FORMS = ("recruitment", "growth", "seniority")
GROWTH = "Population growth (λ)"
NEGATIVE = "Growth is below survival, which implies negative recruitment. Fit the recruitment= form instead."


class Pradel(Model):
    """Pradel's temporal symmetry model. Give one of the last three rates, and the other two are derived.

    Args:
        phi: Survival per unit of time.
        p: Capture.
        recruitment: Recruits per animal per unit of time. With none of the three given, each group has one value.
        growth: The population's growth per unit of time, from the animals left after losses on capture. With classes
            in `phi` and none of the three given, each group has one of this instead, so that they grow alike.
        seniority: The probability that an animal was there one unit of time earlier.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class in the first period's population.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    recruitment: Given | None = Rate(
        None, over="interval", positive=True, start=lambda data: 1 - 0.75 ** (1 / data.typical_interval),
        help="Recruitment, for pradel.",
    )  # fmt: skip
    growth: Given | None = Rate(
        None, over="interval", per_unit_time=True, positive=True, title=GROWTH, start=1.0, scatter=0.1, prior_sd=0.7,
        help="Growth, for pradel.",
    )  # fmt: skip
    seniority: Given | None = Rate(None, over="interval", per_unit_time=True, start=0.75, help="Seniority, for pradel.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("pradel",),
        cited="temporal symmetry models (Pradel 1996)",
        usual={"phi": BOTH, "p": BOTH, "recruitment": common.BOTH_BY_GROUP},
        advice=common.ENDS_CONFOUNDED,
        added=("classes", "pi"),
    )

    def start(self, rates: Any) -> Start:
        """Per unit of time, growth = phi + recruitment = phi / seniority."""
        if self.recruitment is not None:
            return Growth((rates.phi.per_unit + rates.recruitment) ** rates.interval)
        return Growth(rates.growth if self.seniority is None else rates.phi / rates.seniority)

    def transition(self, rates: Any) -> Chances:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Chances:
        return common.is_caught(rates.p)

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        """The two forms that were not given."""
        phi = rates.phi.per_unit
        growth = {
            "recruitment": phi + rates.recruitment,
            "growth": rates.growth.per_unit,
            "seniority": phi / rates.seniority.per_unit,
        }[_forms(self)[0]]
        every = {
            "recruitment": Arithmetic(growth - phi, link="log", reported=True, if_negative=NEGATIVE),
            "growth": Arithmetic(growth, link="log", title=GROWTH, reported=True),
            "seniority": Arithmetic(phi / growth, link="logit"),
        }
        return {name: own for name, own in every.items() if name not in _forms(self)}

    def check_arguments(self) -> dict[str, Any]:
        """Classes that differ in survival and share a recruitment would drift apart, even in a steady population."""
        if len(_forms(self)) > 1:
            raise ModelError(f"Give only one of {' and '.join(_forms(self))}: with phi, each determines the others.")
        named = [name for name in FORMS for own in (self.fixed, self.link) if isinstance(own, Mapping) and name in own]
        default = "growth" if self.uses_column("phi", "mixture") else "recruitment"
        return {} if _forms(self) else {named[0] if named else default: ByGroup("~1")}

    def cautions_on_arguments(self) -> list[str]:
        (form,) = _forms(self)
        is_shared = form != "growth" and not self.uses_column(form, "mixture")
        caution = (
            f"Classes that differ in phi and share their {form} must grow at different rates, which misreads a "
            "steady population. Fit the growth= form instead."
        )
        return [caution] if is_shared and self.uses_column("phi", "mixture") else []

    @classmethod
    def usual_arguments(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        usual = {name: values for name, values in cls.about.usual.items() if name not in FORMS}
        if not set(FORMS) & set(given):
            usual["growth" if common.survival_has_classes(given) else "recruitment"] = common.BOTH_BY_GROUP
        return {**usual, **given}


def _forms(model: Pradel) -> list[str]:
    """Those that are given."""
    return [name for name in FORMS if getattr(model, name) is not None]
