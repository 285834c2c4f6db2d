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

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.histories import MISSED
from rdfit.declare.family import About, Competing, Derived
from rdfit.declare.formula import parse
from rdfit.declare.rates import Given, Rate, setting
from rdfit.declare.structure import DEAD, Census, Conditional, FirstCapture
from rdfit.design.cells import labelled_cells
from rdfit.design.design import Design
from rdfit.design.layout import Layout, Slot
from rdfit.design.slots import Slots
from rdfit.families import common
from rdfit.families.common import ALIVE as PRESENT
from rdfit.families.common import BOTH
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.groups import group_rate, of_groups
from rdfit.results.derived.turnover import Turnover
from rdfit.results.model import Model
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice

AWAY = "away"
EMIGRATION = ("none", "random", "markovian")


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

    phi: Given = common.survival()
    p: Given = common.capture("~session", closed=True)
    emigration: str = setting("random", str, "none, random or markovian.", several=True)
    gamma: Given = Rate(over="arrival", title="Temporary emigration (γ)", start=0.3, _help="Temporary emigration.")
    gamma_prime: Given | None = Rate(
        None, over="arrival", title="Staying away (γ′)", start=0.4, _help="Staying away, under Markovian emigration."
    )
    tie_last: str | bool = setting(
        "auto", bool, "Tie the last gamma to the one before.", flag="--tie-last/--no-tie-last"
    )
    likelihood: str = common.LIKELIHOOD
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    classes_persist: bool = setting(True, bool, "Whether for life.", flag="--classes-persist/--classes-redrawn")

    sampling = "robust"
    _implied_by = ("emigration", "gamma", "gamma_prime")
    _about = About(
        commands=("robust", "robust-design"),
        cited="robust-design models (Kendall et al. 1997)",
        usual={"phi": BOTH, "p": ["~session:time"], "emigration": list(EMIGRATION), "gamma": BOTH},
        advice="Make phi or gamma constant or keep tie_last='auto'; share p across sessions if one has a single "
        "occasion; add a trap response (+ c) and do not cross it with time.",
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        """The rows of G, before q*, each times survival."""
        leaves, stays_away = rates.gamma, rates.gamma_prime
        return {
            (PRESENT, PRESENT): rates.phi * (1 - leaves),
            (PRESENT, AWAY): rates.phi * leaves,
            (PRESENT, DEAD): 1 - rates.phi,
            (AWAY, PRESENT): rates.phi * (1 - stays_away),
            (AWAY, AWAY): rates.phi * stays_away,
            (AWAY, DEAD): 1 - rates.phi,
        }

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        """p_ij and q_ij, on each occasion of a period."""
        return common.is_caught(rates.p) | {(AWAY, MISSED): 1}

    def _first_capture(self, rates: Any) -> FirstCapture:
        return Census() if self.likelihood == "full" else Conditional()

    @classmethod
    def _idle(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        idle, gamma = super()._idle(arguments), arguments["gamma"]
        idle |= {"classes_persist": "without classes"} if arguments["classes"] == 1 else {}
        if arguments["emigration"] == "none":
            return idle | dict.fromkeys(("gamma", "gamma_prime", "tie_last"), "with emigration='none'")
        if arguments["emigration"] == "random":
            return idle | {"gamma_prime": "with emigration='random'"}
        if isinstance(gamma, str) and "away" in parse(gamma).names:
            return idle | {"gamma_prime": "when the formula for gamma uses away, and so describes both"}
        return idle

    def _check_options(self) -> None:
        require_choice("emigration", self.emigration, EMIGRATION)
        require_choice("likelihood", self.likelihood, common.LIKELIHOODS)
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

    def _spelled_out(self) -> dict[str, Any]:
        shares_formula = self.emigration == "markovian" and self.gamma_prime is None
        return self._arguments() | ({"gamma_prime": self.gamma} if shares_formula else {})

    def _qualifiers(self) -> list[str]:
        words = ["no emigration" if self.emigration == "none" else self.emigration]
        words += [] if self.tie_last == "auto" else ["tied" if self.tie_last else "untied"]
        words += [] if self.classes_persist else ["redrawn"]
        return words + super()._qualifiers() + (["full"] if self.likelihood == "full" else [])

    @property
    def _likelihood(self) -> str:
        return f"{self.likelihood} robust-design"

    def _first_starts(self) -> int:
        return max(super()._first_starts(), 8 if self.emigration == "markovian" else 0)

    def _layout(self, data: CaptureData) -> Layout:
        slots = Slots(self, self._structure(), data, lifelong=self.classes_persist)
        usual = {slot.name: slot for slot in slots.usual()}
        if data.n_periods == 1:
            return slots.layout(list(usual.values()))
        markovian = self.emigration == "markovian"
        leave = replace(usual["gamma"], shown=self.emigration != "none")
        leave = replace(leave, offers=(*leave.offers, "away")) if markovian else leave
        leave = replace(leave, parameter=slots.parameter("gamma", 0.0)) if self.emigration == "none" else leave
        stay_away = replace(leave, name="gamma_prime", away=1, shown=markovian)
        if markovian and not self._uses("gamma", "away"):
            stay_away = replace(stay_away, parameter=usual["gamma_prime"].parameter, first=2)
        between = {"phi": usual["phi"], "gamma": leave, "gamma_prime": stay_away}
        return slots.layout([*between.values(), *(slot for name, slot in usual.items() if name not in between)])

    def _design(self, data: CaptureData) -> Design:
        design = super()._design(data)
        if "gamma" not in design.layout or not self.tie_last:
            return design
        layout, markovian = design.layout, self.emigration == "markovian"
        names = [name for name in ("gamma", "gamma_prime") if data.n_periods > 2 + (markovian and name != "gamma")]
        if self.tie_last == "auto":
            names = [name for name in names if _free_by_period(design, layout[name if markovian else "gamma"])]
            names = names if names and (markovian or _free_by_period(design, layout["phi"])) else []
        if not names:
            return design
        return Design(data, replace(layout, slots=tuple(replace(s, tied=s.name in names) for s in layout.slots)))

    def _notes(self, design: Design) -> list[str]:
        tied = [slot.name for slot in design.layout.slots if slot.tied and slot.shown]
        if not tied:
            return super()._notes(design)
        before, last = design.timeline.labels[-2:]
        note = f"{' and '.join(tied)}: period {last} is tied to period {before} (tie_last), as in Kendall et al."
        return [*super()._notes(design), note]

    def _untied(self) -> "RobustDesign":
        return self if self.emigration == "none" else replace(self, tie_last=False)

    def _matters(self, name: str, rates: Callable[[str], Array]) -> bool:
        return name != "gamma_prime" or bool((rates("gamma") > 0).any())

    def _without_value(self, name: str) -> str:
        idle = name == "gamma_prime" and self.emigration == "none"
        return "Without emigration nobody is away, so gamma_prime has no value." if idle else ""

    def _derived(self) -> Mapping[str, Derived]:
        if self._is_custom():
            return {}
        titles = {"population_with_emigrants": "", "recruits": "", "recruitment": "", "growth": "Population growth (λ)"}
        return common.FROM_CLOSED_SAMPLES | {name: Derived(of_groups(self._turnover), titles[name]) for name in titles}

    def _turnover(self, solution: Any, name: str) -> Quantity:
        """The population with its emigrants, N / (1 - gamma), and its changes."""
        if self.emigration == "markovian":
            raise ModelError(
                f"{name} is not identifiable under Markovian emigration: the share of unmarked animals that is away "
                "is unknown without a further assumption. Use abundance(), or fit emigration='random'."
            )
        random = self.emigration == "random"
        if solution.data.n_periods < (3 if random and name in CHANGES else 2):
            raise ModelError(f"{name} needs more primary periods than these data have.")
        away = group_rate(solution, "gamma", name) if random else None
        survival = group_rate(solution, "phi", name) if name in ("recruits", "recruitment") else None
        turnover = Turnover(solution, away, survival)
        return turnover.change(name, *CHANGES[name]) if name in CHANGES else turnover.population(name)

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return contents(data).timeline.is_robust

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        plain = common.plain_models(data, phi=BOTH, p=["~1", "~session", "~session:time"])
        causes = common.transience(data) | common.causes_in_capture("c", "td", "marked")
        return Competing(plain, causes | {"Markovian emigration": [{"emigration": "markovian"}]})

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        p = common.closed_capture_formulas(["~session", "~session:time"], data, findings)
        return cls.grid(phi=common.survival_formulas(data, findings), p=p, emigration=list(EMIGRATION))


# The scale of each change's interval, and its value from the sizes before and after, the share that survived, and time.
CHANGES: dict[str, tuple[str, Callable[..., Array]]] = {
    "recruits": ("identity", lambda now, then, survived, gap: then - now * survived),
    "recruitment": ("identity", lambda now, then, survived, gap: (then / now) ** (1 / gap) - survived ** (1 / gap)),
    "growth": ("log", lambda now, then, survived, gap: (then / now) ** (1 / gap)),
}


def _free_by_period(design: Design, slot: Slot) -> bool:
    """Whether the last period's rate can move alone, and so can each of the others that is not fixed."""
    if len(design.predictors[slot.parameter.name].parts) < 2:
        return False
    cells = labelled_cells(design, slot, ["time"])
    time, free = cells.labels["time"].to_numpy(), np.abs(cells.matrix).sum(axis=1) > 0
    periods = (time[:, None] == np.array(list(dict.fromkeys(time[free])))) & free[:, None]
    fixed_terms = cells.matrix[:, : design.n_fixed]
    fitted = fixed_terms @ np.linalg.lstsq(fixed_terms, periods, rcond=None)[0]
    last = design.timeline.labels[-2 if slot.name == "phi" else -1]
    return bool(free[time == last].any() and periods.shape[1] > 1 and np.allclose(fitted, periods, atol=1e-6))
