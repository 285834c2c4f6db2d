"""Closed populations (Otis et al. 1978; Huggins 1989; Pledger 2000): a robust design of one period."""

from collections.abc import Mapping
from typing import Any

from rdfit import DataError, Model
from rdfit.declare import ALIVE, About, Chances, Competing, Derived, Facts, Given, Start
from rdfit.families import common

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

    sampling = "closed"
    about = About(commands=("closed",), cited="closed-population models (Otis et al. 1978)", usual={"p": OTIS})

    def start(self, rates: Any) -> Start:
        return common.closed_start(self.likelihood)

    def transition(self, rates: Any) -> Chances:
        return {(ALIVE, ALIVE): 1}

    def emission(self, rates: Any) -> Chances:
        return common.is_caught(rates.p)

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return common.FROM_CLOSED_SAMPLES

    def words_in_name(self) -> list[str]:
        return super().words_in_name() + common.if_full(self.likelihood)

    def check_data(self, data: Facts) -> None:
        is_by_removal = data.has_losses or _responds(self)
        if data.n_captures <= data.n_animals and not is_by_removal:
            raise DataError(
                "There are no recaptures at all, so abundance has no upper limit. "
                "If the animals were removed, give them a negative freq."
            )

    def advice_if_confounded(self) -> str:
        if _responds(self):
            return (
                "With first captures free on every occasion, recaptures say nothing about the animals never caught "
                "(model Mtb). Fit p='~time + c', p='~c' or p='~time' instead."
            )
        return "There are too few occasions for this model. Use fewer classes or a simpler formula."

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "captures" and (closed or data.n_periods == 1)

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        return Competing(common.plain_models(data, p=common.BOTH), common.causes_in_capture("c"))

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        return cls.grid(p=common.with_groups(common.closed_capture_formulas(common.BOTH, data, findings), data))


def _responds(model: Closed) -> bool:
    """Whether capture changes once an animal has been caught."""
    return model.uses_column("p", "c") or model.uses_column("p", "td")
