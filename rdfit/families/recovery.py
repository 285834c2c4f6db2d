"""Dead recoveries: animals are marked once, and some are reported dead (Brownie et al. 1985; Seber 1970)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import Given, Rate
from rdfit.declare.structure import DEAD
from rdfit.design.layout import Layout
from rdfit.families import common
from rdfit.families.common import ALIVE, BOTH, FOUND
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.combined import combination
from rdfit.results.model import Model
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, ModelError


class Recovery(Model):
    """Survival from dead recoveries. Give Seber's `r` or Brownie's `f`, and the other is derived: f = (1 - phi) r.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        r: The chance that an animal that dies is reported. With neither given, this is `"~1"`.
        f: The chance that an animal alive at the start of an interval dies in it and is reported.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Given = common.survival(title="Survival (φ)")
    r: Given | None = common.reporting(None)
    f: Given | None = Rate(
        None, over="interval", title="Recovery rate (f)", start=0.05, _scatter=0.5, _help="Brownie's recovery rate."
    )
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(
        commands=("recovery",),
        cited="dead-recovery models (Brownie et al. 1985)",
        usual={"phi": BOTH, "r": BOTH},
        advice="With phi and r both free in the last interval, or both by age, only products of them are known.",
    )
    _no_diagnostics = (
        "Recoveries are tested after fitting: goodness_of_fit compares the recovery matrix with the model's."
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        if self.f is None:
            found, not_found = (1 - rates.phi) * rates.r, (1 - rates.phi) * (1 - rates.r)
        else:  # as in Brownie's model, nothing keeps the remainder above 0
            found, not_found = rates.f, 1 - rates.phi - rates.f
        return {(ALIVE, ALIVE): rates.phi, (ALIVE, FOUND): found, (ALIVE, DEAD): not_found} | common.FOUND_MOVES

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return {(ALIVE, MISSED): 1} | common.FOUND_EMITS

    def _check_options(self) -> None:
        if self.r is not None and self.f is not None:
            raise ModelError("Give only one of r and f: with phi, each determines the other.")
        if self.r is None and self.f is None:
            object.__setattr__(self, "r", "~1")

    def _parameters(self) -> list[str]:
        return [name for name in super()._parameters() if getattr(self, name) is not None]

    @classmethod
    def _usual_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"phi": BOTH, **given} if "f" in given else super()._usual_grid(given)

    def _view(self, data: CaptureData) -> CaptureData:
        assert isinstance(data, Encounters)
        cause = "the animal is seen alive again, which Recovery cannot use. Fit LiveDead or KnownFate."
        fates.refuse_rows(contents(data).origin.where, {cause: (contents(data).codes == CAUGHT).sum(axis=1) > 1})
        if not (contents(data).codes == FOUND_DEAD).any():
            raise DataError("No animal was found dead, so Recovery has nothing to estimate survival from.")
        return super()._view(data)

    def _layout(self, data: CaptureData) -> Layout:
        """In Brownie's form, survival over the last interval leaves no trace."""
        layout = super()._layout(data)
        slots = (replace(slot, last=self.f is None) if slot.name == "phi" else slot for slot in layout.slots)
        return replace(layout, slots=tuple(slots))

    def _derived(self) -> Mapping[str, Derived]:
        other = "f" if self.f is None else "r"
        return {} if self._is_custom() else {other: Derived(self._other_form, self._rates[other].title, reported=True)}

    def _converted(self, phi: Array, given: Array, gap: Array) -> Array:
        return given * (1 - phi**gap) if self.f is None else given / (1 - phi**gap)

    def _equivalent(self, name: str, rates: Mapping[str, Array]) -> Array | None:
        given = rates["r" if self.f is None else "f"]
        return self._converted(rates["phi"], given, rates["interval"]) if name in ("r", "f") else None

    def _other_form(self, solution: Any, name: str, expand: Any, newdata: Any) -> Quantity:
        rates = ("phi", "r" if name == "f" else "f")
        unequal = len(set(solution.data.intervals)) > 1 or solution.design.timeline.has_own_intervals
        return combination(solution, name, rates, self._converted, "logit", expand, newdata, by_time=unequal)

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return data.coding == fates.LIVE_DEAD and not common.has_recaptures(data)

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.with_term(common.survival_formulas(data, findings), "I(Age > 0)"), r=BOTH)
