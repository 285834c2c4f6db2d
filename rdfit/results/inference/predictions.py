"""The predicted values of random effects, on the link scale."""

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import ANIMAL, split_effects
from rdfit.design.design import Design
from rdfit.design.effects import Effect
from rdfit.design.sample import whole_records
from rdfit.fitting.quantity import Quantity
from rdfit.results.inference import wald
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, choose
from rdfit.support.errors import ModelError, listing


def _name(effect: Effect) -> str:
    return "_".join([effect.parameter.name, *effect.grouping, "effects"])


def shared_values(design: Design) -> list[Quantity]:
    every = np.eye(design.size)
    return [Quantity.of_coefficients(_name(effect), effect.levels, every[effect.values]) for effect in design.shared]


def predictions(solution: Solution, by: str | None, c_hat: float, level: float) -> pd.DataFrame:
    """For every parameter that has an effect with this grouping."""
    design = solution.design
    groupings = {effect.grouping: effect.text[3:-1] for effect in design.effects}
    if not groupings:
        raise ModelError("The model has no random effects. Add one to a formula, as in phi='~1 + (1|time)'.")
    wanted = split_effects(f"~(1|{by})")[1] if by else tuple(groupings)
    if len(wanted) != 1 or wanted[0] not in groupings:
        raise ModelError(f"Say which effects are wanted: {listing(map(repr, groupings.values()))}.")
    tables = []
    quantities = dict(zip(design.shared, shared_values(design), strict=True))
    for effect in (effect for effect in design.effects if effect.grouping == wanted[0]):
        if effect.on_animal:
            table = _of_animals(solution, effect, level)
        else:
            table = wald.tabulated(quantities[effect], wald.assess(solution, quantities[effect], c_hat), level)
        if not solution.theta[effect.sigma]:
            table = table.assign(se=np.nan, lower=np.nan, upper=np.nan, status=wald.BOUNDARY)
        tables.append(table.assign(parameter=effect.parameter.name)[["parameter", *table]])
    return pd.concat(tables, ignore_index=True)


def _at_nodes(design: Design, effect: Effect, theta: Array) -> Array:
    """Sigma z in each copy of a record."""
    loadings = design.loadings(effect.parameter.name)
    assert loadings is not None
    return np.tile(loadings @ theta, design.layout.classes)


def _of_animals(solution: Solution, effect: Effect, level: float) -> pd.DataFrame:
    """The mean and the standard deviation given the history, with the estimates taken as exact."""
    data = solution.data
    records, which = whole_records(solution.design.catalogue)
    assert isinstance(data, Encounters)
    values = _at_nodes(solution.design, effect, solution.theta)
    (chances,) = solution.problem.completed(records).averaged(solution.theta, "membership")
    first, second = np.einsum("mc,ctr->mtr", np.array([values, values**2]), chances)
    if effect.grouping == ANIMAL:
        row = np.arange(len(which))
        period = np.zeros(len(which), int)
        labels = pd.DataFrame({"row": row})
    else:
        row, period = np.nonzero(contents(data).caught())
        labels = pd.DataFrame({"row": row, "session": [data.period_labels[t] for t in period]})
    ids = contents(data).origin.ids
    if ids is not None:
        labels.insert(1, "id", ids[row])
    mean = first[period, which[row]]
    se = np.sqrt((second[period, which[row]] - mean**2).clip(0))
    z = wald.z_value(level)
    return wald.as_table(labels, mean, se, (mean - z * se, mean + z * se), np.full(len(mean), wald.OK), level)


def animal_draws(solution: Solution, thetas: Array, rng: np.random.Generator) -> list[tuple[Quantity, Array]]:
    """For each draw of the coefficients, a draw of the lifelong effects of one animal of each row of the data."""
    design = solution.design
    effects = [effect for effect in design.effects if effect.grouping == ANIMAL]
    if not effects:
        return []
    records, which = whole_records(design.catalogue)
    completed = solution.problem.completed(records)
    labels = pd.DataFrame({"row": range(len(which))})
    draws = []
    for theta in thetas:
        copy = choose(completed.averaged(theta, "membership")[0][:, 0, which], rng)
        draws.append([_at_nodes(design, effect, theta)[copy] for effect in effects])
    by_effect: Array = np.array(draws).swapaxes(0, 1)
    return [(Quantity(_name(effect), labels, "identity"), own) for effect, own in zip(effects, by_effect, strict=True)]
