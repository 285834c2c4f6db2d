"""Models that are one: they have the same columns once redundant ones are dropped, whatever their names."""

from collections.abc import Mapping

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.engine.search import SAME
from rdfit.results.fit import Fit
from rdfit.results.solution import Solution

EXACT = 1e-5  # in the log-likelihood, at a peak that is curved in every direction


def repeats(fits: Mapping[str, Fit]) -> dict[str, str]:
    """For each fit that repeats another, the name of the one that stands for both."""
    sets: list[list[str]] = []
    for name, fit in fits.items():
        same = next((names for names in sets if _are_one(fits[names[0]]._plain, fit._plain)), None)
        sets.append([name]) if same is None else same.append(name)
    found: dict[str, str] = {}
    for names in (names for names in sets if len(names) > 1):
        best = max(fits[name].loglik for name in names)
        at_the_best = (name for name in names if fits[name].loglik > best - SAME)
        kept = min(at_the_best, key=lambda name: len(fits[name]._solution.design.dropped_terms))
        found |= {name: kept for name in names if name != kept}
    return found


def _are_one(one: Solution, other: Solution) -> bool:
    if one.design.size != other.design.size or not one.design.timeline.clock.agrees_with(other.design.timeline.clock):
        return False
    are_exact = one.curvature.regular and other.curvature.regular
    fit_alike = abs(one.loglik - other.loglik) < (EXACT + 1e-11 * abs(one.loglik) if are_exact else SAME)
    if not fit_alike and not (_may_be_at_a_lesser_peak(one, other) or _may_be_at_a_lesser_peak(other, one)):
        return False
    if not _have_the_same_rows(one, other):
        return fit_alike and one.family == other.family
    return one.nested_in(other).nested and other.nested_in(one).nested


def _may_be_at_a_lesser_peak(one: Solution, other: Solution) -> bool:
    optimum = one.optimum
    is_sure = optimum.is_guided or (optimum.converged and 1 < optimum.n_agree == optimum.n_starts)
    return one.loglik < other.loglik and (not is_sure or one.family == other.family)


def _have_the_same_rows(one: Solution, other: Solution) -> bool:
    if not isinstance(one.data, Encounters) or not isinstance(other.data, Encounters):
        return True
    return np.array_equal(contents(one.data).codes, contents(other.data).codes)
