"""Pradel's (1996) temporal symmetry model, in its three forms."""

from collections.abc import Mapping
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import Given, Rate
from rdfit.declare.structure import FirstCapture, Growth
from rdfit.design.design import Design
from rdfit.design.slots import typical_interval
from rdfit.families import common
from rdfit.families.common import BOTH
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.combined import combination
from rdfit.results.model import Model
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

FORMS = ("recruitment", "growth", "seniority")


def converted(phi: Any, rate: Any, given: str, wanted: str) -> Any:
    """Per unit of time, growth = phi + recruitment = phi / seniority."""
    growth = rate if given == "growth" else phi + rate if given == "recruitment" else phi / rate
    return growth if wanted == "growth" else growth - phi if wanted == "recruitment" else phi / growth


def _plausible_recruitment(data: CaptureData) -> float:
    return 1 - 0.75 ** (1 / typical_interval(data))


class Pradel(Model):
    """Pradel's temporal symmetry model. Give one of the last three rates, and the other two are derived.

    Args:
        phi: Survival per unit of time.
        p: Capture.
        recruitment: Recruits per animal per unit of time. With none of the three given, this is `"~1"`.
        growth: The population's growth per unit of time, from the animals left after losses on capture. With classes
            in `phi` and none of the three given, this is `"~1"` instead, so that the classes grow alike.
        seniority: The probability that an animal was there one unit of time earlier.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class in the first period's population.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    recruitment: Given | None = Rate(
        None, over="interval", start=_plausible_recruitment, positive=True, _help="Recruitment, for pradel."
    )
    growth: Given | None = Rate(
        None, over="interval", per_unit_time=True, title="Population growth (λ)", start=1.0, positive=True,
        _scatter=0.1, _prior_sd=0.7, _help="Growth, for pradel.",
    )  # fmt: skip
    seniority: Given | None = Rate(
        None, over="interval", per_unit_time=True, start=0.75, _help="Seniority, for pradel."
    )
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _added = ("classes", "pi")
    _about = About(
        commands=("pradel",),
        cited="temporal symmetry models (Pradel 1996)",
        usual={"phi": BOTH, "p": BOTH, "recruitment": BOTH},
        advice=common.ENDS_CONFOUNDED,
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return common.is_caught(rates.p)

    def _first_capture(self, rates: Any) -> FirstCapture:
        if self._form == "recruitment":
            return Growth((rates.phi.per_unit + rates.recruitment) ** rates.interval)
        return Growth(converted(rates.phi, getattr(rates, self._form), self._form, "growth"))

    @property
    def _form(self) -> str:
        return next(name for name in FORMS if getattr(self, name) is not None)

    def _check_options(self) -> None:
        given = [name for name in FORMS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ModelError(f"Give only one of {' and '.join(given)}: with phi, each determines the others.")
        if not given:
            object.__setattr__(self, self._default_form(), "~1")

    def _default_form(self) -> str:
        """Classes that differ in survival and share a recruitment would drift apart, even in a steady population."""
        named = [name for name in FORMS for own in (self.fixed, self.link) if isinstance(own, Mapping) and name in own]
        return named[0] if named else "growth" if self._differs_by_class("phi") else "recruitment"

    def _parameters(self) -> list[str]:
        return [name for name in super()._parameters() if getattr(self, name) is not None]

    @classmethod
    def _usual_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        usual = {name: values for name, values in cls._about.usual.items() if name not in FORMS}
        if not set(FORMS) & set(given):
            usual["growth" if common.survival_has_classes(given) else "recruitment"] = BOTH
        return {**usual, **given}

    @property
    def _likelihood(self) -> str:
        return "Pradel"

    def _n_eff(self, data: CaptureData) -> float:
        return data.n_captures

    def _equivalent(self, name: str, rates: Mapping[str, Array]) -> Array | None:
        return converted(rates["phi"], rates[self._form], self._form, name) if name in FORMS else None

    def _derived(self) -> Mapping[str, Derived]:
        others = [] if self._is_custom() else [name for name in FORMS if name != self._form]
        return {name: Derived(self._other_form, self._rates[name].title, name != "seniority") for name in others}

    def _other_form(self, solution: Any, name: str, expand: Any, newdata: Any) -> Quantity:
        def formula(phi: Array, rate: Array, _: Array) -> Array:
            return converted(phi, rate, self._form, name)

        link = "logit" if name == "seniority" else "log"
        return combination(solution, name, ("phi", self._form), formula, link, expand, newdata)

    def _notes(self, design: Design) -> list[str]:
        note = "Growth and recruitment refer to the animals left after losses on capture."
        return super()._notes(design) + ([note] if design.layout.net_of_losses else [])

    def _cautions(self, solution: Any) -> list[str]:
        found = super()._cautions(solution)
        recruitment = solution.quantity("recruitment") if "recruitment" in solution.names else None
        if recruitment and (recruitment.values(solution.theta[None]) < -1e-6).any():
            found.append(
                "Growth is below survival, which implies negative recruitment. Fit the recruitment= form instead."
            )
        if self._form != "growth" and self._differs_by_class("phi") and not self._differs_by_class(self._form):
            found.append(
                f"Classes that differ in phi and share their {self._form} must grow at different rates, which "
                "misreads a steady population. Fit the growth= form instead."
            )
        return found
