"""The robust design, as users describe it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rdfit.design.formula import parse
from rdfit.models.base import Model, Rate
from rdfit.support.errors import ModelError, require_choice

EMIGRATION = ("none", "random", "markovian")
LIKELIHOODS = ("conditional", "full")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RobustDesign(Model):
    """Survival, capture and temporary emigration from several closed periods (Kendall et al. 1997).

    Args:
        phi: Survival per unit of time. Like the other rates, a formula, or a float that fixes it.
        p: Capture on one occasion.
        emigration: `"none"`, `"random"` or `"markovian"`.
        gamma: The probability of being away; under Markovian emigration, for an animal that was present.
        gamma_prime: The probability of staying away. By default gamma's formula, with coefficients of its own.
        tie_last: Set the last gamma equal to the one before: `True`, `False`, or `"auto"` for where Kendall does.
        likelihood: `"conditional"` (Huggins; the "full-likelihood approach" of Kendall et al.), or `"full"`,
            which has abundance among its parameters.
        classes: The number of latent classes, which formulas call `mixture`.
        pi: The share of the first class.
        classes_persist: Whether an animal keeps its class for life, or draws it afresh each period.
    """

    phi: Rate = "~1"
    p: Rate = "~session"
    emigration: str = "random"
    gamma: Rate = "~1"
    gamma_prime: Rate | None = None
    tie_last: str | bool = "auto"
    likelihood: str = "conditional"
    classes: int = 1
    pi: Rate = "~1"
    classes_persist: bool = True

    _rates = ("phi", "p", "gamma", "gamma_prime", "pi")

    @classmethod
    def _idle(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        idle, gamma = super()._idle(arguments), arguments["gamma"]
        if arguments["emigration"] == "none":
            return idle | dict.fromkeys(("gamma", "gamma_prime", "tie_last"), "with emigration='none'")
        if arguments["emigration"] == "random":
            return idle | {"gamma_prime": "with emigration='random'"}
        if isinstance(gamma, str) and "away" in parse(gamma).names:
            return idle | {"gamma_prime": "when the formula for gamma uses away, and so describes both"}
        return idle

    def _check_options(self) -> None:
        require_choice("emigration", self.emigration, EMIGRATION)
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        require_choice("tie_last", self.tie_last, ("auto", True, False))
        require_choice("classes_persist", self.classes_persist, (True, False))
        if self.emigration == "random" and self._uses("gamma", "away"):
            raise ModelError("The column away belongs to emigration='markovian'.")
        if self.classes != 1 and self.classes_persist and self.likelihood == "full":
            raise ModelError(
                "The full likelihood needs the classes of animals never caught, which shift when classes are for "
                "life. Use likelihood='conditional', or classes_persist=False."
            )
        if not self.classes_persist and any(self._uses(name, "mixture") for name in ("phi", "gamma", "gamma_prime")):
            raise ModelError("Classes that are redrawn each period apply to p alone. Use classes_persist=True.")

    def _qualifiers(self) -> list[str]:
        words = ["no emigration" if self.emigration == "none" else self.emigration]
        words += [] if self.tie_last == "auto" else ["tied" if self.tie_last else "untied"]
        return words + ["redrawn"] * (not self.classes_persist)
