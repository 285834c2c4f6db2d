"""Sets of models: those that a diagnosis suggests, and each family's default."""

from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters
from rdfit.design.formula import as_factor
from rdfit.models.base import Model
from rdfit.models.closed import Closed
from rdfit.models.open import CJS
from rdfit.models.robust import EMIGRATION, RobustDesign

BOTH = ["~1", "~time"]
DEFAULT_GRIDS: dict[str, dict[str, Any]] = {
    "RobustDesign": {"phi": BOTH, "p": ["~session:time"], "emigration": list(EMIGRATION), "gamma": BOTH},
    "CJS": {"phi": BOTH, "p": BOTH},
    "Closed": {
        "p": ["~1", "~time", "~c", "~mixture", "~time + c", "~time + mixture", "~c + mixture", "~time + c + mixture"]
    },
    "JollySeber": {"phi": BOTH, "p": BOTH, "entry": BOTH},
    "Pradel": {"phi": BOTH, "p": BOTH, "recruitment": BOTH},
}


def _with(formulas: list[str], term: str, wanted: bool) -> list[str]:
    """Each formula without and, if wanted, with the term."""
    return formulas + [f"~{term}" if formula == "~1" else f"{formula} + {term}" for formula in formulas if wanted]


def _capture_formulas(bases: list[str], whole: bool, together: bool) -> list[str]:
    """Each base alone, with a trap response and with a mixture, and if wanted with both.

    The tests often miss an effect on capture that biases abundance badly, so these are offered whatever they found.
    """
    responses = _with(bases, "c", True)
    return list(dict.fromkeys([*responses, *_with(responses if together else bases, "mixture", whole)]))


def suggest(data: CaptureData, design: str, findings: set[str]) -> list[Model]:
    whole, trap = isinstance(data, Encounters), bool({"trap-happiness", "trap-shyness"} & findings)
    mixed, groups = "heterogeneity" in findings and whole, " + ".join(map(as_factor, data.groups))
    aged = isinstance(data, Encounters) and data._initial_age.any()  # then Age is not the time since marking
    phi = _with(BOTH, "I(time != cohort)" if aged else "I(Age > 0)", "transience" in findings and whole)
    phi += [f"~{groups}"] if groups else []
    models: Any
    if design == "robust":
        p = _capture_formulas(["~session", "~session:time"], whole, trap or mixed)
        models = RobustDesign.grid(phi=phi, p=p, emigration=list(EMIGRATION))
    elif design == "open":
        p = _with(_with(BOTH, "td", trap or "temporary emigration" in findings), "mixture", mixed)
        models = CJS.grid(phi=phi, p=p)
    else:
        models = Closed.grid(p=_with(_capture_formulas(BOTH, whole, trap or mixed), groups, bool(groups)))
    return models
