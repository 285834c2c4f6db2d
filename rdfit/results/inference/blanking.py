"""New gaps for simulated animals, by the rule that the data's own follow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories, contents
from rdfit.data.histories import FOUND_DEAD, MISSED, captured
from rdfit.data.tracking import Tracking
from rdfit.design.records import CAPTURE, blank
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, last_true

RELEASED, DEAD, LOST = range(3)
DRAWS = 100_000  # which stand for a fitted distribution


class Handling(NamedTuple):
    """For each animal, what the chance that its value was written down can depend on."""

    fate: Array  # a carcass may be sexed, and so may an animal that died in the trap
    amount: Array  # its captures, or the time for which it was followed

    @classmethod
    def of_histories(cls, solution: Solution, codes: Array, is_lost: Array) -> "Handling":
        is_caught = captured(codes)
        if solution.design.layout.ends_with_visits:  # a real nest has a 1 on every day, and a drawn one on its visits
            has_failed = (codes == MISSED).any(axis=1)
            return cls(np.where(has_failed, DEAD, RELEASED), last_true(is_caught) - is_caught.argmax(axis=1))
        fate = np.select([is_lost, (codes == FOUND_DEAD).any(axis=1)], [LOST, DEAD], RELEASED)
        return cls(fate, is_caught.sum(axis=1))

    @classmethod
    def of_tracking(cls, tracking: Tracking, n_animals: int) -> "Handling":
        survived = tracking.survived
        has_died = np.bincount(tracking.spans.row, tracking.spans.died, n_animals) > 0
        time = np.bincount(survived.row, survived.end - survived.start, n_animals)
        return cls(np.where(has_died, DEAD, RELEASED), np.ceil(time))


def blanked(
    solution: Solution, values: Mapping[str, Array], new: Handling, rng: np.random.Generator
) -> dict[str, Array]:
    """Each value is lost with the share of gaps among the real animals that were handled most nearly alike."""
    if not values:
        return {}
    held = contents(solution.data)
    assert isinstance(held, Histories)
    if held.partial_tracking:
        real = Handling.of_tracking(held.partial_tracking, len(held.freq))
    else:
        real = Handling.of_histories(solution, held.codes, held.freq < 0)
    chances = {
        name: _chances_of_a_gap(held.covariates[name].isna().to_numpy(), np.abs(held.freq), real, new)
        for name in values
    }
    return {name: np.where(rng.random(len(drawn)) < chances[name], np.nan, drawn) for name, drawn in values.items()}


def _chances_of_a_gap(is_gap: Array, weight: Array, real: Handling, new: Handling) -> Array:
    chances = np.zeros(len(new.fate))
    for fate in np.unique(new.fate):
        is_alike = (real.fate == fate) & (weight > 0)
        is_alike = is_alike if is_alike.any() else weight > 0
        amounts, kind = np.unique(real.amount[is_alike], return_inverse=True)
        shares = np.bincount(kind, (weight * is_gap)[is_alike]) / np.bincount(kind, weight[is_alike])
        chances[new.fate == fate] = np.interp(new.amount[new.fate == fate], amounts, shares)
    return chances


def with_values(solution: Solution, table: pd.DataFrame, values: Mapping[str, Array]) -> pd.DataFrame:
    """A table of covariates with some incomplete columns as `Records.values` holds them."""
    for name, own in values.items():
        levels = solution.design.catalogue.incomplete[name].levels
        column = pd.Series(own) if levels is None else pd.Series(own).map(dict(enumerate(levels)))
        table = table.assign(**{name: column.astype(table[name].dtype).array})
    return table


def with_drawn_values(solution: Solution) -> tuple[pd.DataFrame, Array]:
    """Rows of covariates with each incomplete column drawn from its fitted distribution, and the animals in each."""
    held, design = contents(solution.data), solution.design
    assert isinstance(held, Histories)
    counts = np.abs(held.freq)
    if not design.layout.incomplete:
        return held.covariates, counts
    edges = counts.cumsum()
    rows = np.searchsorted(edges, (np.arange(DRAWS) + 0.5) * edges[-1] / DRAWS)
    zeros = np.zeros(DRAWS, int)
    animals = blank(design.timeline, CAPTURE, zeros, zeros, rows, np.ones(DRAWS))
    drawn = design.distributions.drawn(design.of_distributions(solution.theta), animals, np.random.default_rng(0))
    table = held.covariates.iloc[rows].reset_index(drop=True)
    return with_values(solution, table, drawn.values), np.ones(DRAWS)
