"""New gaps for simulated animals, by the rule that the data's own follow."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories, contents
from rdfit.data.histories import FOUND_DEAD, captured
from rdfit.design.records import CAPTURE, blank
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array


def blanked(
    solution: Solution, values: Mapping[str, Array], codes: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """Each value is lost with the share of gaps among the real animals that were caught as often, or most nearly so.

    `codes` are the new histories. Being found dead counts as half a capture, since a carcass may be sexed.
    """
    held = contents(solution.data)
    found = {}
    for name, own in values.items():
        assert isinstance(held, Histories)
        weight = np.abs(held.freq)
        counts, kind = np.unique(_times_handled(held.codes)[weight > 0], return_inverse=True)
        is_gap = held.covariates[name].isna().to_numpy()
        shares = np.bincount(kind, (weight * is_gap)[weight > 0]) / np.bincount(kind, weight[weight > 0])
        found[name] = np.where(rng.random(len(own)) < np.interp(_times_handled(codes), counts, shares), np.nan, own)
    return found


def _times_handled(codes: Array) -> Array:
    return captured(codes).sum(axis=1) + (codes == FOUND_DEAD).any(axis=1) / 2


def with_values(solution: Solution, table: pd.DataFrame, values: Mapping[str, Array]) -> pd.DataFrame:
    """A table of covariates with some incomplete columns as `Records.values` holds them."""
    for name, own in values.items():
        levels = solution.design.catalogue.incomplete[name].levels
        column = pd.Series(own) if levels is None else pd.Series(own).map(dict(enumerate(levels)))
        table = table.assign(**{name: column.astype(table[name].dtype).array})
    return table


def with_drawn_values(solution: Solution) -> pd.DataFrame:
    """The animals' covariates, with each incomplete column drawn from its fitted distribution."""
    held, design = contents(solution.data), solution.design
    assert isinstance(held, Histories)
    rows = np.arange(len(held.freq))
    animals = blank(design.timeline, CAPTURE, 0 * rows, 0 * rows, rows, np.ones(len(rows)))
    drawn = design.distributions.drawn(design.of_distributions(solution.theta), animals, np.random.default_rng(0))
    return with_values(solution, held.covariates, drawn.values)
