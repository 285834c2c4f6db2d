"""How detection falls off with the distance from an animal's centre. `xp` is NumPy, or JAX's."""

from typing import Any, NamedTuple

import numpy as np

HALF_NORMAL, EXPONENTIAL, HAZARD_HALF_NORMAL = "half-normal", "exponential", "hazard-half-normal"


class Reaches(NamedTuple):
    """Distances, in units of the scale."""

    buffer: float  # a mask this wide leaves density right to 0.03%
    spacing: float  # and one this fine, to 0.15%
    window: float  # beyond this from its captures, an animal's centre is all but impossible
    hazard: float  # beyond this, a trap adds under 1e-8 of its hazard
    spread: float  # the standard deviation of captures along either axis


_NORMAL = Reaches(buffer=4.0, spacing=0.6, window=5.0, hazard=7.0, spread=1.0)
REACHES = {
    HALF_NORMAL: _NORMAL,
    EXPONENTIAL: Reaches(buffer=10.0, spacing=0.5, window=15.0, hazard=21.0, spread=3**0.5),
    HAZARD_HALF_NORMAL: _NORMAL,
}


def log_hazard(detection: str, linked_g0: Any, log_scale: Any, distance: Any, xp: Any = np) -> Any:
    """log h at one trap, for one unit of effort. g0 is on its link scale: a logit, or for a hazard a log."""
    relative = distance * xp.exp(-log_scale)
    fall = relative if detection == EXPONENTIAL else relative**2 / 2
    if detection == HAZARD_HALF_NORMAL:
        return linked_g0 - fall
    log_g = -xp.logaddexp(0.0, -linked_g0) - fall
    g = xp.clip(xp.exp(log_g), 1e-30, 1 - 1e-12)
    return log_g + xp.log(-xp.log1p(-g) / g)  # h = -log(1 - g), in a form that lasts far from the trap


def log_held(hazard: Any, xp: Any = np) -> Any:
    """log((exp(H) - 1) / H): what turns exp(-H) H into 1 - exp(-H), where a first detection ends the occasion."""
    hazard = xp.maximum(hazard, 1e-12)
    return hazard + xp.log(-xp.expm1(-hazard) / hazard)
