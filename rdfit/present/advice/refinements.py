"""What is known of the animals, and would pass for a cause if the plain models left it out."""

from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import as_factor, parse
from rdfit.design.layout import STATE

MOST_AGES = 3  # thresholds between the young and the old


def refinements(general: dict[str, Any], data: CaptureData) -> list[dict[str, str]]:
    """Terms to add, each to one rate of a plain model. `general` is the plain model with the most in it."""
    found = []
    factors = [*map(as_factor, data.groups)]
    for rate, formula in general.items():
        names = parse(formula).names
        clocks = [name for name in ("session", "time") if name in names]
        for count in range(1, len(clocks) + 1):
            clock = ":".join(clocks[:count])
            crossed = [*factors, *([STATE] if STATE in names and "session" not in names else [])]
            found += [{rate: f"+ {clock} * {factor}"} for factor in crossed]
        if STATE in names:
            found += [{rate: f"+ {STATE}:{factor}"} for factor in factors]
    if "phi" in general and isinstance(data, Encounters):
        for age in np.unique(contents(data).initial_age)[1 : 1 + MOST_AGES].tolist():
            # Capture is at the end of an interval, by when the young have reached that age.
            found += [{rate: f"+ I(Age {'<=' if rate == 'p' else '<'} {age:.8g})"} for rate in general]
    return found
