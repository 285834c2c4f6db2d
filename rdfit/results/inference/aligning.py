"""One quantity in several models, on rows that they all share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare.forms import TO
from rdfit.declare.formula import MEAN, Formula, as_factor
from rdfit.design.cells import column_rank, new_table
from rdfit.design.columns import Catalogue
from rdfit.design.design import Design
from rdfit.design.frame import Frame
from rdfit.design.layout import BUILT_IN, STATE, Parameter
from rdfit.design.sample import data_records
from rdfit.design.templates import templates
from rdfit.fitting.quantity import Quantity
from rdfit.results.solution import Solution
from rdfit.support.errors import ModelError


def aligned_quantities(solutions: Sequence[Solution], name: str, expand: bool, newdata: Any) -> list[Quantity]:
    """With a row for whatever any of the models tells apart, or with `expand`, also for every group and period."""
    if solutions[0].is_sigma(name):
        raise ModelError("Each sigma belongs to its own model, so it is not averaged. importance() weighs the effects.")
    quantities = [_quantity(solution, name, expand, newdata) for solution in solutions]
    at_levels = _at_shared_levels(solutions, quantities, newdata)
    if at_levels is not newdata:
        newdata = at_levels
        quantities = [_quantity(solution, name, expand, newdata) for solution in solutions]
    _require_matching(solutions, quantities, name)
    grid = pd.DataFrame(index=[0])
    widest_first = sorted(range(len(quantities)), key=lambda position: -quantities[position].labels.shape[1])
    for position in widest_first:
        labels = quantities[position].labels
        labels = labels.assign(**{f"_{position}": np.arange(len(labels))})
        shared = [column for column in labels if column in grid]
        grid = grid.merge(labels, on=shared) if shared else grid.merge(labels, how="cross")
    columns = list(dict.fromkeys(column for position in widest_first for column in quantities[position].labels))
    if len(columns) > quantities[widest_first[0]].labels.shape[1]:
        grid = _real_rows(solutions, name, grid, columns, newdata)
    rows = [grid.pop(f"_{position}").to_numpy() for position in range(len(quantities))]
    return [replace(quantity.take(own), labels=grid) for quantity, own in zip(quantities, rows, strict=True)]


def _quantity(solution: Solution, name: str, expand: bool, newdata: Any) -> Quantity:
    if solution.implies(name):
        return solution.rate(name, expand, newdata)
    return solution.quantity(name, expand=expand, newdata=newdata)


def _at_shared_levels(solutions: Sequence[Solution], quantities: list[Quantity], newdata: Any) -> Any:
    """A number that is a factor in some models and a slope in others is taken at the factor's levels."""
    given = pd.DataFrame(index=[0]) if newdata is None else new_table(newdata)
    sloped = {name for solution in solutions for name in solution.design.catalogue.continuous}
    for solution, quantity in zip(solutions, quantities, strict=True):
        for name in sloped - set(solution.design.catalogue.continuous) - set(given):
            if name in quantity.labels:
                newdata = given = given.merge(quantity.labels[[name]].drop_duplicates(), how="cross")
    return newdata


def _require_matching(solutions: Sequence[Solution], quantities: list[Quantity], name: str) -> None:
    columns = {column for quantity in quantities for column in quantity.labels}
    definitions = sorted({quantity.definition for quantity in quantities})
    if len(definitions) > 1:
        raise ModelError(f"{name} is not averaged, as it runs {' in some models, and '.join(definitions)} in others.")
    if "mixture" in columns and len({solution.design.layout.classes for solution in solutions} - {1}) > 1:
        raise ModelError(f"The models have different numbers of classes, so their values of {name} do not match up.")
    if TO in columns and len({frozenset(own.labels[TO]) for own in quantities if TO in own.labels}) > 1:
        raise ModelError(f"The models have different states, so their values of {name} do not match up.")


def _real_rows(
    solutions: Sequence[Solution], name: str, grid: pd.DataFrame, columns: list[Any], newdata: Any
) -> pd.DataFrame:
    """Of the models' columns crossed, the rows that an animal can have, in an order that no model's rank affects."""
    design = max((s.design for s in solutions), key=lambda own: sum(map(own.catalogue.knows, columns)))
    chosen = [] if newdata is None else list(new_table(newdata))
    sloped = [column for solution in solutions for column in solution.design.catalogue.continuous]
    of_states = [name for solution in solutions for slot in solution.design.layout.model_slots for name, _ in slot.by]
    free = [column for column in columns if column not in (*chosen, *sloped, "mixture", STATE, *of_states)]
    real = _cells_with(
        design, name.removesuffix(MEAN), free, {n for s in solutions for n in s.design.catalogue.discrete}
    )
    if real.shape[1] > 1:
        grid = grid.merge(real, on=list(real))
    columns = sorted(columns, key=lambda column: (column in sloped, column_rank(design, column), column))
    of_time = [*design.timeline.period_covariates, *design.timeline.occasion_covariates]
    keys = [pd.factorize(grid[c], sort=grid[c].dtype.kind in "biuf" and c not in of_time)[0] for c in columns]
    return grid.iloc[np.lexsort(keys[::-1])][[*columns, *grid.columns.drop(columns)]].reset_index(drop=True)


def _cells_with(design: Design, name: str, columns: list[str], discrete: set[str]) -> pd.DataFrame:
    """The combinations that a model with all the columns would have. A derived quantity takes the nearest rate's."""
    slots = [slot for slot in design.layout.slots if slot.name == name] or design.layout.slots
    slot = max(slots, key=lambda slot: sum(column in slot.offers for column in columns))
    known = [c for c in columns if c in slot.offers or (c not in BUILT_IN and design.catalogue.knows(c))]
    terms = tuple((f"C({as_factor(column)})" if column in discrete else as_factor(column),) for column in known)
    slot = replace(slot, parameter=Parameter(name, Formula(terms), "logit"), tied=False)
    catalogue = Catalogue(design.data, replace(design.layout, slots=(slot,)))
    frame = Frame(catalogue, slot, templates(catalogue, data_records(catalogue)), True)
    position = frame.cells(frame.columns.values())[0]
    return pd.DataFrame({column: own.at(position).values for column, own in frame.columns.items()})
