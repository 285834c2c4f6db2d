"""The robust design with temporary emigration (Kendall, Nichols and Hines 1997).

Its likelihood is L1 x L2 (their Eq. 2). L2 is the pattern of captures within each period, given at least one, and
comes from `emission`. L1 is the m-array, and comes from `transition`. In the paper's Appendix, with the states in the
order (away, present) and q* = 1 - p* the chance of being missed on every occasion of a period:

    f_i = [gamma''_i, (1 - gamma''_i) q*_i]                 not caught in the first period after a release
    G_i = [[gamma'_i, (1 - gamma'_i) q*_i],                 not caught in a later one
           [gamma''_i, (1 - gamma''_i) q*_i]]
    d_i = [1 - gamma'_i, 1 - gamma''_i]                     present in the period of the recapture

    Pr(released in h, next caught in s) = phi_h f_{h+1} phi_{h+1} G_{h+2} ... phi_{s-1} d_s p*_s        (Table A2)

Random emigration has gamma' = gamma'' (their Eq. 7), and none has both at 0.
"""

from collections.abc import Mapping
from typing import Any

from rdfit import Model, ModelError
from rdfit.declare import ALIVE as PRESENT
from rdfit.declare import (
    DEAD,
    MISSED,
    About,
    Chances,
    Competing,
    Derived,
    Facts,
    Given,
    Rate,
    Start,
    Tie,
    Turnover,
    Unavailable,
    columns_of_terms,
    require_choice,
    setting,
)
from rdfit.families import common
from rdfit.families.common import BOTH
from rdfit.families.open_robust import OpenRobust, lack_of_closure

AWAY = "away"
EMIGRATION = ("none", "random", "markovian")
UNKNOWN_SHARE = Unavailable(
    "is not identifiable under Markovian emigration: the share of unmarked animals that is away is unknown without a "
    "further assumption. Use abundance(), or fit emigration='random'."
)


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
        latent: A number that is measured at captures, such as `"mass"`, for `phi` to follow as a hidden state.
    """

    phi: Given = common.survival()
    p: Given = common.capture("~session", closed=True)
    emigration: str = setting("random", str, "none, random or markovian.", several=True)
    gamma: Given = Rate(
        over="arrival", columns={"away": 0}, title="Temporary emigration (γ)", start=0.3, help="Temporary emigration."
    )
    gamma_prime: Given | None = Rate(
        None, over="arrival", columns={"away": 1}, skips_first=True, title="Staying away (γ′)", start=0.4,
        like=lambda model: "gamma" if model.emigration == "markovian" else "",
        help="Staying away, under Markovian emigration.",
    )  # fmt: skip
    tie_last: str | bool = setting(
        "auto", bool, "Tie the last gamma to the one before.", flag="--tie-last/--no-tie-last"
    )
    likelihood: str = common.LIKELIHOOD
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    classes_persist: bool = setting(True, bool, "Whether for life.", flag="--classes-persist/--classes-redrawn")
    latent: str | None = common.LATENT

    sampling = "robust"
    about = About(
        commands=("robust", "robust-design"),
        added=("latent",),
        implied_by=("emigration", "gamma", "gamma_prime"),
        leading=("phi", "gamma", "gamma_prime"),
        cited="robust-design models (Kendall et al. 1997)",
        usual={"phi": BOTH, "p": ["~session:time"], "emigration": list(EMIGRATION), "gamma": BOTH},
        advice="Make phi or gamma constant or keep tie_last='auto'; share p across sessions if one has a single "
        "occasion; add a trap response (+ c) and do not cross it with time.",
    )

    def start(self, rates: Any) -> Start:
        return common.closed_start(self.likelihood)

    def transition(self, rates: Any) -> Chances:
        """The rows of G, before q*, each times survival."""
        leaves = rates.gamma  # their gamma''
        stays_away = rates.gamma_prime
        return {
            (PRESENT, PRESENT): rates.phi * (1 - leaves),
            (PRESENT, AWAY): rates.phi * leaves,
            (PRESENT, DEAD): 1 - rates.phi,
            (AWAY, PRESENT): rates.phi * (1 - stays_away),
            (AWAY, AWAY): rates.phi * stays_away,
            (AWAY, DEAD): 1 - rates.phi,
        }

    def emission(self, rates: Any) -> Chances:
        """p_ij and q_ij, on each occasion of a period."""
        return {**common.is_caught(rates.p), (AWAY, MISSED): 1}

    def implied_rates(self) -> Mapping[str, str | float]:
        """As constraints on one G, the three kinds of emigration share their compiled code."""
        if self.emigration == "none":
            return {"gamma": 0.0, "gamma_prime": 0.0}
        if self.emigration == "random":
            return {"gamma_prime": "gamma"}  # Eq. 7
        return {"gamma_prime": "gamma"} if _describes_both(self.gamma) else {}  # Markovian

    def tied_rates(self) -> Tie | None:
        """Table 5 ties a gamma that is free in every period, if phi is too or emigration is Markovian."""
        if not self.tie_last:
            return None
        also_free = () if self.emigration == "markovian" else ("phi",)
        return Tie(("gamma", "gamma_prime"), self.tie_last == "auto", also_free, "(tie_last), as in Kendall et al.")

    def classes_last_for_life(self) -> bool:
        return self.classes_persist

    def latent_covariate(self) -> str | None:
        return self.latent

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        """The population with its emigrants is N / (1 - gamma)."""
        away = "gamma" if self.emigration == "random" else None
        turnover = {
            "population_with_emigrants": Turnover("size", "phi", away),
            "recruits": Turnover("recruits", "phi", away),
            "recruitment": Turnover("recruitment", "phi", away),
            "growth": Turnover("growth", "phi", away, title="Population growth (λ)"),
        }
        is_markovian = self.emigration == "markovian"
        return {**common.FROM_CLOSED_SAMPLES, **(dict.fromkeys(turnover, UNKNOWN_SHARE) if is_markovian else turnover)}

    @classmethod
    def unused_arguments(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        unused = {"classes_persist": "without classes"} if arguments["classes"] == 1 else {}
        if arguments["emigration"] == "none":
            return unused | dict.fromkeys(("gamma", "gamma_prime", "tie_last"), "with emigration='none'")
        if arguments["emigration"] == "random":
            return unused | {"gamma_prime": "with emigration='random'"}
        if _describes_both(arguments["gamma"]):
            return unused | {"gamma_prime": "when the formula for gamma uses away, and so describes both"}
        return unused

    def check_arguments(self) -> dict[str, Any]:
        require_choice("emigration", self.emigration, EMIGRATION)
        require_choice("tie_last", self.tie_last, ("auto", True, False))
        require_choice("classes_persist", self.classes_persist, (True, False))
        if self.emigration == "random" and self.uses_column("gamma", "away"):
            raise ModelError("The column away belongs to emigration='markovian'.")
        if self.classes != 1 and self.classes_persist and self.likelihood == "full":
            raise ModelError(
                "The full likelihood needs the classes of animals never caught, which shift when classes are for "
                "life. Use likelihood='conditional', or classes_persist=False."
            )
        differ_between_periods = any(self.uses_column(name, "mixture") for name in ("phi", "gamma", "gamma_prime"))
        if differ_between_periods and not self.classes_persist:
            raise ModelError("Classes that are redrawn each period apply to p alone. Use classes_persist=True.")
        return {}

    def words_in_name(self) -> list[str]:
        words = ["no emigration" if self.emigration == "none" else self.emigration]
        words += [] if self.tie_last == "auto" else ["tied" if self.tie_last else "untied"]
        words += [] if self.classes_persist else ["redrawn"]
        return words + super().words_in_name() + common.if_full(self.likelihood)

    def least_starts(self) -> int:
        return 8 if self.emigration == "markovian" else 0

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return data.is_robust

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        plain = common.plain_models(data, phi=BOTH, p=["~1", "~session", "~session:time"])
        causes = common.transience(data) | common.causes_in_capture("c", "td", "marked")
        causes |= {"Markovian emigration": [{"emigration": "markovian"}]}
        return Competing(plain, causes if data.states else causes | lack_of_closure(data))

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        p = common.closed_capture_formulas(["~session", "~session:time"], data, findings)
        closed = cls.grid(phi=common.survival_formulas(data, findings), p=p, emigration=list(EMIGRATION))
        is_open = "not closed" in findings and not data.states
        return [*closed, *(OpenRobust.suggested_models(data, findings) if is_open else [])]


def _describes_both(gamma: Any) -> bool:
    return any("away" in columns for columns in columns_of_terms(gamma))
