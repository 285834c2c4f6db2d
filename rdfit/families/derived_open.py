"""Quantities derived from a Jolly-Seber or Pradel fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rdfit.design.cells import labelled_cells
from rdfit.design.layout import CLOCK
from rdfit.design.links import LINKS
from rdfit.families.derived import grid, group_rate, losses
from rdfit.families.quantity import Quantity
from rdfit.support.arrays import Array

if TYPE_CHECKING:
    from rdfit.families.solution import Solution


def entry_shares(solution: "Solution") -> Callable[[Array], Array]:
    """b as `[draw, group, period]`."""
    ratios = group_rate(solution, "entry", "entry")

    def shares(theta: Array) -> Array:
        odds = ratios(theta)
        odds[..., 0] = 1.0
        return odds / odds.sum(axis=-1, keepdims=True)

    return shares


def entry(solution: "Solution") -> Quantity:
    shares = entry_shares(solution)
    return Quantity("entry", grid(solution), "logit", function=lambda theta, _: shares(theta))


def super_population(solution: "Solution") -> Quantity:
    n = np.array([counts.unmarked.sum() for counts in solution.data._strata()[1]])
    return Quantity("super_population", grid(solution, None), "log", None, lambda _, all: all, solution.headcount, n)


def recruits(solution: "Solution") -> Quantity:
    """B_j, the animals that enter over the interval that starts in period j."""
    shares, labels = entry_shares(solution), grid(solution, slice(-1))
    return Quantity("recruits", labels, "log", None, lambda x, all: (all * shares(x))[..., 1:], solution.headcount)


def abundance(solution: "Solution") -> Quantity:
    shares, phi, lost = entry_shares(solution), group_rate(solution, "phi", "abundance"), losses(solution)

    def function(theta: Array, total: Array) -> Array:
        size, survival = total * shares(theta), phi(theta)
        for j, gap in enumerate(solution.data.intervals):
            size[..., j + 1] += (size[..., j] - lost[:, j]) * survival[..., j] ** gap
        return size

    # These are expected sizes, which a constrained model can put below the catch: then the floor is 0.
    n = np.array([counts.caught for counts in solution.data._strata()[1]]).ravel()
    estimate = function(solution.theta[None], solution.headcount(solution.theta[None]).total).ravel()
    floor = np.where(estimate > n, n, 0.0)
    return Quantity("abundance", grid(solution), "log", None, function, solution.headcount, floor)


def convert_pradel(phi: Array, rate: Array, given: str, wanted: str) -> Array:
    """Per unit of time, growth = phi + recruitment = phi / seniority."""
    growth = rate if given == "growth" else phi + rate if given == "recruitment" else phi / rate
    return growth if wanted == "growth" else growth - phi if wanted == "recruitment" else phi / growth


def pradel_rate(wanted: str) -> Callable[..., Quantity]:
    def derive(solution: "Solution", extra: tuple[str, ...] = (), newdata: object = None) -> Quantity:
        design = solution.design
        slots = design.layout["phi"], design.layout.slots[-1]
        names = [*extra, *(name for slot in slots for name in slot.parameter.names)]
        names += ["time"] * any(name not in (*design.data.groups, *CLOCK) for name in names)
        phi, rate = (labelled_cells(design, slot, names, newdata) for slot in slots)
        rate = rate.take(phi.labels.merge(rate.labels.reset_index(names="_row"))["_row"] if names else [0])

        def function(theta: Array, _: Array) -> Array:
            values = [LINKS[s.parameter.link].inverse(c.eta(theta)) for s, c in zip(slots, (phi, rate), strict=True)]
            return convert_pradel(values[0], values[1], slots[1].name, wanted)

        # Only the growth form can leave the natural range of the other two rates.
        inside = slots[1].name != "growth" or (function(solution.theta[None], np.zeros(0)) > 0).all()
        link = "log" if wanted != "seniority" else "logit"
        if not inside or (wanted == "seniority" and (function(solution.theta[None], np.zeros(0)) > 1).any()):
            link = "identity"
        return Quantity(wanted, phi.labels, link, function=function)

    return derive
