"""Open-population models, as users describe them."""

from dataclasses import dataclass

from rdfit.models.base import Model, Rate
from rdfit.support.errors import ModelError

PRADEL_RATES = ("recruitment", "growth", "seniority")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CJS(Model):
    """Cormack-Jolly-Seber: survival and recapture, given first capture. A robust design is collapsed first.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        p: Recapture.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Rate = "~1"
    p: Rate = "~1"
    classes: int = 1
    pi: Rate = "~1"

    _rates = ("phi", "p", "pi")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class JollySeber(Model):
    """Jolly-Seber in its POPAN form, with one super-population for each group.

    Args:
        phi: Survival per unit of time. `1.0` gives births only.
        p: Capture.
        entry: The share of the super-population that enters in each period after the first. `0.0` gives deaths only.
    """

    phi: Rate = "~1"
    p: Rate = "~1"
    entry: Rate = "~time"

    _rates = ("phi", "p", "entry")

    def _check_fixed(self) -> None:
        super()._check_fixed()
        if any((self.fixed or {}).get("entry", {}).values()):
            raise ModelError("Single cells of entry can be fixed only at 0.0, since the shares add up to 1.")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Pradel(Model):
    """Pradel's temporal symmetry model. Give one of the last three rates, and the other two are derived.

    Args:
        phi: Survival per unit of time.
        p: Capture.
        recruitment: Recruits per animal per unit of time. With none of the three given, this is `"~1"`.
        growth: The population's growth per unit of time, before losses on capture.
        seniority: The probability that an animal was there one unit of time earlier.
    """

    phi: Rate = "~1"
    p: Rate = "~1"
    recruitment: Rate | None = None
    growth: Rate | None = None
    seniority: Rate | None = None

    _rates = ("phi", "p", *PRADEL_RATES)

    def _check_options(self) -> None:
        given = [name for name in PRADEL_RATES if getattr(self, name) is not None]
        if len(given) > 1:
            raise ModelError(f"Give only one of {' and '.join(given)}: with phi, each determines the others.")
        if not given:
            object.__setattr__(self, "recruitment", "~1")

    def _parameters(self) -> list[str]:
        return [name for name in self._rates if getattr(self, name) is not None]
