"""New gaps for simulated animals, by the rule that the data's own follow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.contents import Histories, contents
from rdfit.data.histories import FOUND_DEAD, MISSED, captured
from rdfit.data.tracking import Tracking
from rdfit.design.dependence import BEYOND_CHANCE
from rdfit.design.records import CAPTURE, blank
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, last_true

RELEASED, DEAD, LOST = range(3)
STAGES = 10  # into which a long study is cut
DRAWS = 100_000  # which stand for a fitted distribution


class Handling(NamedTuple):
    """For each animal, what the chance that its value was written down can depend on."""

    fate: Array  # a carcass may be sexed, and so may an animal that died in the trap
    when: Array  # [animal, period]: its captures, or the share of the period for which it was followed

    @classmethod
    def of_histories(cls, solution: Solution, codes: Array, is_lost: Array) -> "Handling":
        is_caught = captured(codes)
        if solution.design.layout.ends_with_visits:  # a real nest has a 1 on every day, and a drawn one on its visits
            day = np.arange(codes.shape[1])
            is_active = (is_caught.argmax(axis=1)[:, None] <= day) & (day <= last_true(is_caught)[:, None])
            return cls(np.where((codes == MISSED).any(axis=1), DEAD, RELEASED), is_active + 0.0)
        fate = np.select([is_lost, (codes == FOUND_DEAD).any(axis=1)], [LOST, DEAD], RELEASED)
        return cls(fate, np.add.reduceat(is_caught + 0.0, solution.design.timeline.starts, axis=1))

    @classmethod
    def of_tracking(cls, solution: Solution, tracking: Tracking, n_animals: int) -> "Handling":
        has_died = np.bincount(tracking.spans.row, tracking.spans.died, n_animals) > 0
        followed = tracking.survived.shares(n_animals, solution.design.timeline.n_periods - 1)
        return cls(np.where(has_died, DEAD, RELEASED), followed)

    @property
    def amount(self) -> Array:
        return np.ceil(self.when.sum(axis=1))

    def by_stage(self) -> Array:
        """`[animal, column]`: for each of a few stages of the study, the handling in it, and whether it began then."""
        n_periods = self.when.shape[1]
        starts = np.unique(np.arange(STAGES) * n_periods // STAGES)
        handled = np.add.reduceat(self.when, starts, axis=1)
        is_first = np.arange(len(starts)) == (handled > 0).argmax(axis=1)[:, None]
        return np.hstack([handled, is_first])


def blanked(
    solution: Solution, values: Mapping[str, Array], new: Handling, rng: np.random.Generator
) -> dict[str, Array]:
    """Each value is lost with the share of gaps among the real animals that were handled most nearly alike."""
    if not values:
        return {}
    held = contents(solution.data)
    assert isinstance(held, Histories)
    if held.partial_tracking:
        real = Handling.of_tracking(solution, held.partial_tracking, len(held.freq))
    else:
        real = Handling.of_histories(solution, held.codes, held.freq < 0)
    chances = {
        name: _chances_of_a_gap(held.covariates[name].isna().to_numpy(), np.abs(held.freq), real, new)
        for name in values
    }
    return {name: np.where(rng.random(len(drawn)) < chances[name], np.nan, drawn) for name, drawn in values.items()}


def _chances_of_a_gap(is_gap: Array, weight: Array, real: Handling, new: Handling) -> Array:
    """Animals are alike if they have one fate and were handled as often, or at times that tell as much."""
    of_real, of_new = _scores_by_time(is_gap, weight, real, new) or (real.amount, new.amount)
    chances = np.zeros(len(new.fate))
    for fate in np.unique(new.fate):
        is_alike = (real.fate == fate) & (weight > 0)
        is_alike = is_alike if is_alike.any() else weight > 0
        scores, kind = np.unique(of_real[is_alike], return_inverse=True)
        shares = np.bincount(kind, (weight * is_gap)[is_alike]) / np.bincount(kind, weight[is_alike])
        chances[new.fate == fate] = np.interp(of_new[new.fate == fate], scores, shares)
    return chances


def _scores_by_time(is_gap: Array, weight: Array, real: Handling, new: Handling) -> tuple[Array, Array] | None:
    """Each real and each new animal's linear prediction of a gap, in tenths, if the time of handling plainly matters.

    It does if the sexing began only in a later year.
    """
    from scipy.special import chdtrc

    def by_number(handling: Handling) -> Array:
        amount = handling.amount[:, None]
        return np.hstack([amount >= np.arange(5), amount, handling.fate[:, None] == [DEAD, LOST]])

    def by_time(handling: Handling) -> Array:
        return np.hstack([by_number(handling), handling.by_stage()])

    root = np.sqrt(weight)
    errors, ranks = [], []
    for columns in (by_number(real), by_time(real)):
        slopes, _, rank, _ = np.linalg.lstsq(columns * root[:, None], is_gap * root, rcond=1e-10)
        errors.append(weight @ (is_gap - columns @ slopes) ** 2)
        ranks.append(rank)
    explained = 1 - errors[1] / max(errors[0], 1e-12)
    df = ranks[1] - ranks[0]
    if not df or errors[0] < 1e-9 or chdtrc(df, weight.sum() * explained) > BEYOND_CHANCE:
        return None
    return (by_time(real) @ slopes).round(1), (by_time(new) @ slopes).round(1)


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
