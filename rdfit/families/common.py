"""The rates, arrows and sets of formulas that several families have in common."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, FOUND_DEAD, MISSED
from rdfit.declare.arguments import tells_classes_apart
from rdfit.declare.family import TRAP_RESPONSE, Derived
from rdfit.declare.formula import as_factor
from rdfit.declare.rates import Rate, setting
from rdfit.declare.structure import DEAD
from rdfit.results.derived import catch

ALIVE, FOUND = "alive", "found"  # an animal is "found" in the one period that follows its reported death
FOUND_MOVES: dict[tuple[str, str], Any] = {(FOUND, DEAD): 1}
FOUND_EMITS: dict[tuple[str, int], Any] = {(FOUND, FOUND_DEAD): 1}
BOTH = ["~1", "~time"]
LIKELIHOODS = ("conditional", "full")
ENDS_CONFOUNDED = (
    "With p free on every occasion, the first and last are confounded. Give p a simpler formula, or fix them."
)


def _plausible_capture(data: CaptureData) -> float:
    """On one occasion of a closed sample, from how often the animals that were caught in a period were caught."""
    per_period = data.n_captures / contents(data).counts().caught.sum()
    return float(np.clip((per_period - 0.5) / np.mean(data.secondary), 0.01, 0.6))


def survival(start: float = 0.75, title: str = "Apparent survival (φ)") -> Rate:
    """From live captures alone, an animal that leaves for good cannot be told from one that dies."""
    text = "Survival: a quoted formula such as '~time', or a value such as 1.0."
    return Rate(over="interval", per_unit_time=True, title=title, start=start, _scatter=1.0, _help=text)


def capture(default: str = "~1", *, closed: bool = False) -> Rate:
    start = _plausible_capture if closed else 0.5
    return Rate(default, over="capture", title="Capture probability (p)", start=start, _scatter=1.0, _help="Capture.")


def reporting(default: str | None) -> Rate:
    text = "The chance that a dead animal is reported."
    return Rate(default, over="interval", title="Reporting probability (r)", start=0.2, _scatter=1.0, _help=text)


CLASSES = setting(1, int, "The number of classes, for formulas with 'mixture'.", several=True)
SHARE = Rate(over="first", title="Class share (π)", _help="The share of the first class.")
LIKELIHOOD = setting("conditional", str, "conditional or full.")
FROM_CLOSED_SAMPLES = {
    "abundance": Derived(catch.abundance, reported=True),
    "p_star": Derived(catch.p_star, "Capture in a period (p*)"),
}


def survives(phi: Any) -> dict[tuple[str, str], Any]:
    return {(ALIVE, ALIVE): phi, (ALIVE, DEAD): 1 - phi}


def is_caught(p: Any) -> dict[tuple[str, int], Any]:
    return {(ALIVE, CAUGHT): p, (ALIVE, MISSED): 1 - p}


def survival_has_classes(given: Mapping[str, Any]) -> bool:
    """Whether any model of a grid with these arguments has classes in phi."""
    phi = given.get("phi")
    return tells_classes_apart(list(phi) if isinstance(phi, list | tuple) else [phi], None)


def has_recaptures(data: CaptureData) -> bool:
    return bool(contents(data).counts().marked.any())


def with_term(formulas: list[str], term: str, wanted: bool = True) -> list[str]:
    """Each formula without and, if wanted, with the term."""
    return formulas + [f"~{term}" if formula == "~1" else f"{formula} + {term}" for formula in formulas if wanted]


def group_terms(data: CaptureData) -> str:
    return " + ".join(map(as_factor, data.groups))


def after_first_interval(data: CaptureData) -> str:
    aged = isinstance(data, Encounters) and contents(data).initial_age.any()  # then Age is not the time since marking
    return "I(time != cohort)" if aged else "I(Age > 0)"


def plain_models(data: CaptureData, **formulas: list[str]) -> list[dict[str, Any]]:
    """Every combination. Each formula has any groups, so that a difference between those is not taken for a cause."""
    groups = f" + {group_terms(data)}" if data.groups else ""
    return [
        {name: own + groups for name, own in zip(formulas, chosen, strict=True)}
        for chosen in product(*formulas.values())
    ]


def causes_in_capture(*responses: str) -> dict[str, list[dict[str, str]]]:
    return {TRAP_RESPONSE: [{"p": f"+ {column}"} for column in responses], "heterogeneity": [{"p": "+ mixture"}]}


def transience(data: CaptureData, rate: str = "phi") -> dict[str, list[dict[str, str]]]:
    return {"transience": [{rate: f"+ {after_first_interval(data)}"}]}


def survival_formulas(data: CaptureData, findings: set[str]) -> list[str]:
    """Constant, by time and by group, and with a first interval of its own if there are transients."""
    transients = "transience" in findings and isinstance(data, Encounters)
    formulas = with_term(BOTH, after_first_interval(data), transients)
    return formulas + ([f"~{group_terms(data)}"] if data.groups else [])


def with_spread(bases: list[str], data: CaptureData, findings: set[str]) -> list[str]:
    """Where heterogeneity was found, each base with a random effect on the animal."""
    return [f"{base} + (1|id)" for base in bases if "heterogeneity" in findings and isinstance(data, Encounters)]


def closed_capture_formulas(bases: list[str], data: CaptureData, findings: set[str]) -> list[str]:
    """Each base alone, with a trap response and with a mixture, and with both if either was found.

    The tests often miss an effect on capture that biases abundance badly, so these are offered whatever they found.
    """
    responses, found = with_term(bases, "c"), {"trap-happiness", "trap-shyness", "heterogeneity"} & findings
    mixtures = with_term(responses if found else bases, "mixture", isinstance(data, Encounters))
    return list(dict.fromkeys([*responses, *mixtures, *with_spread(bases, data, findings)]))
