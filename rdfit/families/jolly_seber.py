"""Jolly-Seber in its POPAN form (Schwarz and Arnason 1996)."""

from collections.abc import Mapping
from typing import Any

from rdfit import Model
from rdfit.declare import About, ByGroup, Chances, Derived, Entry, ExpectedSize, Given, Rate, SuperPopulation
from rdfit.families import common
from rdfit.families.common import BOTH


class JollySeber(Model):
    """Jolly-Seber in its POPAN form, with one super-population for each group.

    Args:
        phi: Survival per unit of time. `1.0` gives births only.
        p: Capture.
        entry: The share of the super-population that enters in each period after the first. `0.0` gives deaths only.
            By default `"~time"`, or with classes in `phi`, `"~time + mixture"`; and either crossed with any groups.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class in the super-population.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    # The predictor is log(b_j / b_1), so the link is the log.
    entry: Given | None = Rate(None, over="arrival", start=0.4, positive=True, help="Entry, or arrival.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    start = SuperPopulation("entry")
    about = About(
        commands=("jolly-seber", "popan"),
        cited="Jolly-Seber models in their super-population form (Schwarz and Arnason 1996)",
        usual={"phi": BOTH, "p": BOTH, "entry": common.BOTH_BY_GROUP},
        advice=common.ENDS_CONFOUNDED,
        note="As in MARK, abundance and recruits are expected sizes, and their errors are those of expected sizes.",
        added=("classes", "pi"),
    )

    def transition(self, rates: Any) -> Chances:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Chances:
        return common.is_caught(rates.p)

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {
            "entry": Entry("shares", title="Entry probability (b)"),
            "super_population": Entry("size", reported=True),
            "abundance": ExpectedSize(survival="phi", capture="p", reported=True),
            "recruits": Entry("recruits"),
        }

    def check_arguments(self) -> dict[str, Any]:
        """The long-lived are commoner among the animals there at the start than among those that enter later."""
        default = "~time + mixture" if self.uses_column("phi", "mixture") else "~time"
        return {"entry": ByGroup(default)} if self.entry is None else {}

    def cautions_on_arguments(self) -> list[str]:
        enter_alike = isinstance(self.entry, str) and not self.uses_column("entry", "mixture")
        caution = (
            "The classes differ in phi but enter alike, which misreads a population that was there before the "
            "study. Add mixture to the formula for entry."
        )
        return [caution] if enter_alike and self.uses_column("phi", "mixture") else []

    @classmethod
    def usual_arguments(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        usual = super().usual_arguments(given)
        if "entry" not in given and common.survival_has_classes(given):
            del usual["entry"]  # each model takes its own default
        return usual
