"""Closed populations (Otis et al. 1978; Huggins 1989; Pledger 2000): a robust design of one period."""

from collections.abc import Mapping
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.data.fates import CAPTURES
from rdfit.data.views import as_closed
from rdfit.declare.family import About, Competing, Derived
from rdfit.declare.rates import Given
from rdfit.declare.structure import Census, Conditional, FirstCapture
from rdfit.design.design import Design
from rdfit.design.layout import Layout
from rdfit.design.slots import Slots
from rdfit.families import common
from rdfit.results.model import Model
from rdfit.support.errors import DataError, require_choice

OTIS = ["~1", "~time", "~c", "~mixture", "~time + c", "~time + mixture", "~c + mixture", "~time + c + mixture"]


class Closed(Model):
    """Abundance of a closed population: M0 `~1`, Mt `~time`, Mb `~c`, Mh `~mixture`, and their combinations.

    Args:
        p: Capture on one occasion: a formula, or a float that fixes it.
        likelihood: `"conditional"` (Huggins), which takes individual covariates, or `"full"`.
        classes: The number of latent classes, which formulas call `mixture`.
        pi: The share of the first class.
    """

    p: Given = common.capture(closed=True)
    likelihood: str = common.LIKELIHOOD
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    sampling = "robust"
    _about = About(commands=("closed",), cited="closed-population models (Otis et al. 1978)", usual={"p": OTIS})

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return {(common.ALIVE, common.ALIVE): 1}

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return common.is_caught(rates.p)

    def _first_capture(self, rates: Any) -> FirstCapture:
        return Census() if self.likelihood == "full" else Conditional()

    def _check_options(self) -> None:
        require_choice("likelihood", self.likelihood, common.LIKELIHOODS)

    def _qualifiers(self) -> list[str]:
        return super()._qualifiers() + (["full"] if self.likelihood == "full" else [])

    @property
    def _likelihood(self) -> str:
        return f"{self.likelihood} closed-population"

    @property
    def _responds(self) -> bool:
        """Whether capture changes once an animal has been caught."""
        conditions = (name for where in (self.fixed or {}).get("p", {}) for name in expression(where).names)
        return self._uses("p", "c") or self._uses("p", "td") or bool({"c", "td"} & set(conditions))

    def _view(self, data: CaptureData) -> CaptureData:
        if not isinstance(data, Encounters):
            raise DataError("A population is closed only within a primary period. Fit Closed to data.session(i).")
        data = as_closed(data)
        if data.n_occasions < 2:
            raise DataError("Closed needs at least two occasions.")
        by_removal = (data.freq < 0).any() or self._responds
        if data.n_captures <= data.n_animals and not by_removal:
            raise DataError(
                "There are no recaptures at all, so abundance has no upper limit. "
                "If the animals were removed, give them a negative freq."
            )
        return data

    def _layout(self, data: CaptureData) -> Layout:
        slots = Slots(self, self._structure(), data, lifelong=False, one_period=True)
        return slots.layout(slots.usual())

    def _n_eff(self, data: CaptureData) -> float:
        return data.n_animals * data.n_occasions

    def _derived(self) -> Mapping[str, Derived]:
        return {} if self._is_custom() else common.FROM_CLOSED_SAMPLES

    def _advice(self, design: Design) -> str:
        if self._responds:
            return (
                "With first captures free on every occasion, recaptures say nothing about the animals never caught "
                "(model Mtb). Fit p='~time + c', p='~c' or p='~time' instead."
            )
        return "There are too few occasions for this model. Use fewer classes or a simpler formula."

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return data.coding == CAPTURES and (closed or data.n_periods == 1)

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        return Competing(common.plain_models(data, p=common.BOTH), common.causes_in_capture("c"))

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        p = common.closed_capture_formulas(common.BOTH, data, findings)
        return cls.grid(p=common.with_term(p, common.group_terms(data), bool(data.groups)))
