"""Closed-population models, as users describe them."""

from dataclasses import dataclass

from rdfit.models.base import Model, Rate
from rdfit.models.robust import LIKELIHOODS
from rdfit.support.errors import require_choice


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Closed(Model):
    """Abundance of a closed population: M0 `~1`, Mt `~time`, Mb `~c`, Mh `~mixture`, and their combinations.

    Args:
        p: Capture on one occasion: a formula, or a float that fixes it.
        likelihood: `"conditional"` (Huggins), which takes individual covariates, or `"full"`.
        classes: The number of latent classes, which formulas call `mixture`.
        pi: The share of the first class.
    """

    p: Rate = "~1"
    likelihood: str = "conditional"
    classes: int = 1
    pi: Rate = "~1"

    _rates = ("p", "pi")

    def _check_options(self) -> None:
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
