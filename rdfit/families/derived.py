"""Quantities derived from a robust-design or closed fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdfit.design.cells import labelled_cells
from rdfit.design.layout import BUILT_IN, CLOCK
from rdfit.design.links import LINKS
from rdfit.families.quantity import Quantity
from rdfit.families.turnover import Turnover
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

if TYPE_CHECKING:
    from rdfit.families.solution import Solution


def grid(solution: "Solution", periods: slice | None = slice(None)) -> pd.DataFrame:
    """A row for each group and each of some periods."""
    groups = solution.data._strata()[0]
    if periods is None or solution.data.n_periods == 1:
        return groups.copy()
    return groups.merge(pd.DataFrame({"time": solution.data.period_labels[periods]}), how="cross")


def group_rate(solution: "Solution", name: str, purpose: str) -> Callable[[Array], Array]:
    """A parameter as `[draw, group, period]`, NaN where it has no cell."""
    design, slot = solution.design, solution.design.layout[name]
    own = [n for n in slot.parameter.names if n in design.catalogue.individual or n in set(BUILT_IN) - set(CLOCK)]
    if varying := [n for n in own if n not in design.data.groups]:
        raise ModelError(
            f"{purpose} needs one {name} for each group and period, but here it depends on {varying[0]!r}. "
            "Read a factor with groups=, or leave it out of the formula."
        )
    keys = [*design.data.groups, "time"]
    cells = labelled_cells(design, slot, keys)
    rows = grid(solution).merge(cells.labels[keys].reset_index(names="_row"), how="left")["_row"]
    index = rows.fillna(-1).to_numpy(int).reshape(-1, design.data.n_periods)
    return lambda theta: np.where(index < 0, np.nan, LINKS[slot.parameter.link].inverse(cells.eta(theta))[:, index])


def losses(solution: "Solution") -> Array:
    return np.array([counts.lost for counts in solution.data._strata()[1]])


def _caught(solution: "Solution") -> Array:
    return np.array([counts.caught for counts in solution.data._strata()[1]])


def abundance(solution: "Solution") -> Quantity:
    n = _caught(solution).ravel()
    return Quantity("abundance", grid(solution), "log", None, lambda _, total: total, solution.headcount, n, n == 0)


def p_star(solution: "Solution", extra: tuple[str, ...] = (), newdata: object = None) -> Quantity:
    """The probability of at least one capture in a period, from the history without any."""
    design, slot = solution.design, solution.design.layout["p"]
    cells = labelled_cells(design, slot, [*extra, *(n for n in ("session", "time") if n in slot.offers)], newdata)
    naive = np.ones(len(cells.labels), bool)
    for name in {"c", "td"} & set(cells.labels):
        naive &= cells.labels[name].to_numpy() == 0
    cells = cells.take(naive)
    if nightly := [n for n in design.catalogue.varying if n in cells.labels and n not in design.catalogue.continuous]:
        raise ModelError(f"p_star has no single value when p depends on the changing factor {nightly[0]!r}.")
    within = {"c", "td", *CLOCK, *design.timeline.occasion_covariates}
    keys = [name for name in cells.labels if name not in within]
    member = cells.labels.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(cells.labels), int)
    labels = cells.labels[keys].iloc[np.unique(member, return_index=True)[1]].reset_index(drop=True)

    def function(theta: Array, _: Array) -> Array:
        log_q = np.log1p(-LINKS[slot.parameter.link].inverse(cells.eta(theta)))
        return -np.expm1(np.column_stack([log_q[:, member == row].sum(axis=1) for row in range(len(labels))]))

    return Quantity("p_star", labels, "logit", function=function)


def _turnover(solution: "Solution", name: str, with_survivors: bool) -> tuple[int, Turnover]:
    """The first period in which the population with its emigrants is known, and that population."""
    emigration = solution.family.options["emigration"]
    if emigration == "markovian":
        raise ModelError(
            f"{name} is not identifiable under Markovian emigration: the share of unmarked animals that is away "
            "is unknown without a further assumption. Use abundance(), or fit emigration='random'."
        )
    first = int(emigration == "random")
    if solution.data.n_periods < 2 + first * (name != "population_with_emigrants"):
        raise ModelError(f"{name} needs more primary periods than these data have.")

    def nobody(theta: Array) -> Array:
        return np.zeros((len(theta), *_caught(solution).shape))

    away = group_rate(solution, "gamma", name) if emigration == "random" else nobody
    phi = group_rate(solution, "phi", name) if with_survivors else nobody
    gaps = np.append(solution.data.intervals, 1.0)
    return first, Turnover(solution, away, lambda theta: phi(theta) ** gaps)


def population_with_emigrants(solution: "Solution") -> Quantity:
    name = "population_with_emigrants"
    first, turnover = _turnover(solution, name, False)
    n, labels = _caught(solution)[:, first:].ravel(), grid(solution, slice(first, None))

    def function(theta: Array, noise: Array) -> Array:
        return turnover.realised(theta, noise)[0][..., first:]

    return Quantity(name, labels, "log", function=function, floor=n, blank=n == 0, n_noises=turnover.n_noises)


def _change(solution: "Solution", name: str, link: str, formula: Callable[..., Array]) -> Quantity:
    """`formula(now, then, survived, gaps)` for each interval, with `now` net of losses on capture."""
    first, turnover = _turnover(solution, name, name != "growth")
    lost, gaps, empty = losses(solution), np.array(solution.data.intervals), _caught(solution) == 0

    def function(theta: Array, noise: Array) -> Array:
        total, survived = turnover.realised(theta, noise)
        return formula((total - lost)[..., :-1], total[..., 1:], survived[..., :-1], gaps)[..., first:]

    labels, blank = grid(solution, slice(first, -1)), (empty[:, :-1] | empty[:, 1:])[:, first:].ravel()
    return Quantity(name, labels, link, function=function, blank=blank, n_noises=turnover.n_noises)


def robust_recruits(solution: "Solution") -> Quantity:
    return _change(solution, "recruits", "identity", lambda now, then, survived, _: then - now * survived)


def robust_growth(solution: "Solution") -> Quantity:
    return _change(solution, "growth", "log", lambda now, then, _, gaps: (then / now) ** (1 / gaps))


def robust_recruitment(solution: "Solution") -> Quantity:
    def per_animal(now: Array, then: Array, survived: Array, gaps: Array) -> Array:
        return (then / now) ** (1 / gaps) - survived ** (1 / gaps)

    return _change(solution, "recruitment", "identity", per_animal)
