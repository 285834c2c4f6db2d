"""The rates, tables and sets of formulas that several families have in common."""

from collections.abc import Mapping
from itertools import product
from typing import Any

from rdfit.declare import (
    ALIVE,
    CAUGHT,
    DEAD,
    MISSED,
    TRAP_RESPONSE,
    Abundance,
    ByGroup,
    CaptureInPeriod,
    Census,
    Chances,
    ClassShare,
    Conditional,
    Facts,
    Rate,
    Shares,
    as_factor,
    columns_of_terms,
    require_choice,
    setting,
)

BOTH = ["~1", "~time"]
BOTH_BY_GROUP: list[str] = list(map(ByGroup, BOTH))
TRUE_SURVIVAL = "Survival (φ)"
ENDS_CONFOUNDED = (
    "With p free on every occasion, the first and last are confounded. Give p a simpler formula, or fix them."
)
CLASSES = setting(1, int, "The number of classes, for formulas with 'mixture'.", several=True)
SHARE = ClassShare(title="Class share (π)", help="The share of the first class.")
LATENT = setting(None, str, "A number that is measured at captures, and hidden between them: mass.")
LIKELIHOOD = setting("conditional", str, "conditional or full.")
FROM_CLOSED_SAMPLES = {
    "abundance": Abundance(reported=True),
    "p_star": CaptureInPeriod(title="Capture in a period (p*)"),
}


def survival(default: str = "~1", *, start: float = 0.75, title: str = "Apparent survival (φ)", **more: Any) -> Rate:
    """From live captures alone, an animal that leaves for good cannot be told from one that dies."""
    text = "Survival: a quoted formula such as '~time', or a value such as 1.0."
    return Rate(default, over="interval", per_unit_time=True, title=title, start=start, scatter=1.0, help=text, **more)


def capture(default: str = "~1", *, closed: bool = False, **more: Any) -> Rate:
    start: Any = (lambda data: data.capture_within_periods) if closed else 0.5
    title = "Capture probability (p)"
    return Rate(default, over="capture", title=title, start=start, scatter=1.0, help="Capture.", **more)


def reporting(default: str | None, **more: Any) -> Rate:
    text = "The chance that a dead animal is reported."
    return Rate(default, over="interval", title="Reporting probability (r)", start=0.2, scatter=1.0, help=text, **more)


def moves(default: str, **more: Any) -> Shares:
    return Shares(default, over="interval", per_step=True, title="Movement (ψ)", scatter=1.5, help="Movement.", **more)


def survives(phi: Any) -> Chances:
    return {(ALIVE, ALIVE): phi, (ALIVE, DEAD): 1 - phi}


def is_caught(p: Any) -> Chances:
    return {(ALIVE, CAUGHT): p, (ALIVE, MISSED): 1 - p}


def closed_start(likelihood: str, given: Any = None) -> Census | Conditional:
    require_choice("likelihood", likelihood, ("conditional", "full"))
    return Census(given) if likelihood == "full" else Conditional(given)


def if_full(likelihood: str) -> list[str]:
    """For a model's name."""
    return ["full"] if likelihood == "full" else []


def survival_has_classes(given: Mapping[str, Any]) -> bool:
    """Whether any model of a grid with these arguments has classes in phi."""
    formulas = given["phi"] if isinstance(given.get("phi"), list | tuple) else [given.get("phi")]
    return any("mixture" in columns for formula in formulas for columns in columns_of_terms(formula))


def with_term(formulas: list[str], term: str, wanted: bool = True) -> list[str]:
    """Each formula without and, if wanted, with the term."""
    return formulas + [f"~{term}" if formula == "~1" else f"{formula} + {term}" for formula in formulas if wanted]


def group_terms(data: Facts) -> str:
    return " + ".join(map(as_factor, data.groups))


def with_groups(formulas: list[str], data: Facts) -> list[str]:
    return with_term(formulas, group_terms(data), bool(data.groups))


def after_first_interval(data: Facts) -> str:
    """With initial ages, Age is not the time since marking."""
    return "I(time != cohort)" if data.has_initial_ages else "I(Age > 0)"


def plain_models(data: Facts, **formulas: list[str]) -> list[dict[str, Any]]:
    """Every combination. Each formula has any groups, so that a difference between those is not taken for a cause."""
    groups = f" + {group_terms(data)}" if data.groups else ""
    return [
        {name: own + groups for name, own in zip(formulas, chosen, strict=True)}
        for chosen in product(*formulas.values())
    ]


def causes_in_capture(*responses: str) -> dict[str, list[dict[str, str]]]:
    return {TRAP_RESPONSE: [{"p": f"+ {column}"} for column in responses], "heterogeneity": [{"p": "+ mixture"}]}


def transience(data: Facts, rate: str = "phi") -> dict[str, list[dict[str, str]]]:
    return {"transience": [{rate: f"+ {after_first_interval(data)}"}]}


def survival_formulas(data: Facts, findings: set[str]) -> list[str]:
    """Constant, by time and by group, and with a first interval of its own if there are transients."""
    formulas = with_term(BOTH, after_first_interval(data), "transience" in findings and data.has_histories)
    return formulas + ([f"~{group_terms(data)}"] if data.groups else [])


def with_spread(bases: list[str], data: Facts, findings: set[str]) -> list[str]:
    """Where heterogeneity was found, each base with a random effect on the animal."""
    return [f"{base} + (1|id)" for base in bases if "heterogeneity" in findings and data.has_histories]


def open_capture_formulas(data: Facts, findings: set[str]) -> list[str]:
    remembers = bool({"trap-happiness", "trap-shyness", "temporary emigration"} & findings)
    is_mixed = "heterogeneity" in findings and data.has_histories
    return with_term(with_term(BOTH, "td", remembers), "mixture", is_mixed) + with_spread(BOTH, data, findings)


def closed_capture_formulas(bases: list[str], data: Facts, findings: set[str]) -> list[str]:
    """Each base alone, with a trap response and with a mixture, and with both if either was found.

    The tests often miss an effect on capture that biases abundance badly, so these are offered whatever they found.
    """
    responses = with_term(bases, "c")
    was_found = bool({"trap-happiness", "trap-shyness", "heterogeneity"} & findings)
    mixtures = with_term(responses if was_found else bases, "mixture", data.has_histories)
    return list(dict.fromkeys([*responses, *mixtures, *with_spread(bases, data, findings)]))
