"""Daily survival of nests, whose failure is known only to lie between two visits (Dinsmore et al. 2002)."""

from collections.abc import Mapping
from typing import Any

from rdfit import Model
from rdfit.declare import (
    ALIVE,
    CAUGHT,
    About,
    Chances,
    Derived,
    Facts,
    Given,
    OverALife,
    Unavailable,
    require_count,
    setting,
)
from rdfit.families import common


class NestSurvival(Model):
    """Daily survival of nests. `time` is the day of the season, and `Age` the nest's age.

    Args:
        phi: Survival over one day: a formula, or a float that fixes it.
        nesting_days: The days from the start of a nest to its success. If given, `nest_success` is derived.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among nests when they are found.
    """

    phi: Given = common.survival(start=0.95, title="Daily survival (φ)")
    nesting_days: int | None = setting(None, int, "For nests: the days that a nest must survive to succeed.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    sampling = "visits"
    about = About(
        commands=("nest", "nest-survival"),
        cited="nest survival models (Dinsmore et al. 2002)",
        usual={"phi": ["~1", "~Time"]},
        no_diagnostics="Nest survival has no test of fit. Compare models with age, date and covariates instead.",
    )

    def transition(self, rates: Any) -> Chances:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Chances:
        """An active nest is seen on every visit, so one that is missed has failed."""
        return {(ALIVE, CAUGHT): 1}

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        if self.nesting_days is None:
            reason = "needs the length of the nesting period: NestSurvival(nesting_days=...)."
            return {"nest_success": Unavailable(reason)}
        return {"nest_success": OverALife("phi", self.nesting_days, reported=True)}

    def check_arguments(self) -> dict[str, Any]:
        if self.nesting_days is None:
            return {}
        require_count("nesting_days", self.nesting_days)
        return {"nesting_days": int(self.nesting_days)}

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.coding == "nest"

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.with_groups(common.with_term(["~1", "~Time"], "Age", data.has_initial_ages), data))
