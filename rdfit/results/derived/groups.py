"""Quantities of whole groups: their rows, and the rates that they are made from."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import is_on_animal
from rdfit.declare.links import LINKS, class_shares
from rdfit.design.cells import labelled_cells
from rdfit.design.columns import PLACE
from rdfit.design.layout import BUILT_IN, CLOCK, STATE
from rdfit.fitting.solved import Solved
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError

Rate = Callable[[Array], Array]  # of [draw, theta]


def grid(solution: Solved, periods: slice | None = slice(None)) -> pd.DataFrame:
    """A row for each group, any observable state, and each of some periods."""
    groups = contents(solution.data).all_groups()[0]
    states = solution.problem.structure.origin_labels
    if states:
        groups = groups.merge(pd.DataFrame({STATE: states}), how="cross")
    if periods is None or solution.design.timeline.n_periods == 1:
        return groups.copy()
    return groups.merge(pd.DataFrame({"time": list(solution.design.timeline.labels[periods])}), how="cross")


def counts(solution: Solved, name: str) -> Array:
    """`[group, period]`: one of the m-array's counts, such as `caught`. Levels with gaps are pooled."""
    held = contents(solution.data)
    return np.array([getattr(own, name) for own in held.strata()[1]])[held.all_groups()[1]]


def time_to_next(solution: Solved) -> Array:
    """`[group, period]`."""
    held = contents(solution.data)
    return held.time_to_next()[held.all_groups()[1]]


def catches(solution: Solved) -> Array:
    """`[group, period]`: the animals caught. Each observable state of a group counts as a group."""
    data = solution.data
    origins = solution.design.layout.origins
    if not isinstance(data, Encounters) or not data.states:
        return counts(solution, "caught")
    codes = contents(data).collapsed().codes
    first, group = contents(data).stratum()
    return np.array(
        [np.abs(data.freq[group == g]) @ (codes[group == g] == e) for g in range(len(first)) for e in origins]
    )


def group_rate(solution: Solved, name: str, purpose: str, *, by_class: bool = False) -> Rate:
    """A parameter as `[draw, group, period]`, or `[draw, class, group, period]`. It is NaN where it has no cell.

    One that changes from step to step is that of the step into each period, or out of it.
    """
    rate = _at_each_place(solution, name, purpose, by_class)
    if not solution.design.catalogue.is_by_step(solution.design.layout[name]):
        return rate
    return lambda theta: rate(theta)[..., solution.design.timeline.clock.moment_of_period]


def group_survival(solution: Solved, name: str, purpose: str, *, by_class: bool = False) -> Rate:
    """As `group_rate`, for a rate per unit of time: its product over the whole interval after each period."""
    rate = _at_each_place(solution, name, purpose, by_class)
    design = solution.design
    if not design.catalogue.is_by_step(design.layout[name]):
        return lambda theta: rate(theta) ** time_to_next(solution)
    clock = design.timeline.clock
    lengths = np.pad(clock.length_of_steps, ((0, 0), (0, 1)), constant_values=1.0)
    held = contents(design.data)
    lengths = lengths[clock.rows(held.site_of_groups()[held.all_groups()[1]])]
    return lambda theta: np.multiply.reduceat(rate(theta) ** lengths, clock.moment_of_period, axis=-1)


def _at_each_place(solution: Solved, name: str, purpose: str, by_class: bool) -> Rate:
    """For each period or, if the parameter is by step, for each moment."""
    design = solution.design
    slot = solution.design.layout[name]
    allowed = (*design.data.groups, *design.catalogue.of_groups, *CLOCK, *(["mixture"] if by_class else []))
    of_animals = (*design.catalogue.individual, *BUILT_IN, *slot.offers)
    own = [column for column in slot.parameter.names if column in of_animals and column not in allowed]
    own += ["id" for effect in slot.parameter.formula.effects if is_on_animal(effect)]
    if own:
        raise ModelError(
            f"{purpose} needs one {name} for each group and period, but here it depends on {own[0]!r}. "
            "Read a factor with groups=, or leave it out of the formula."
        )
    rows = grid(solution)
    shape = (len(contents(design.data).all_groups()[0]), len(design.catalogue.periods_of(slot)))
    if design.catalogue.is_by_step(slot):
        rows = grid(solution, None).merge(pd.DataFrame({PLACE: range(shape[1])}), how="cross")
    if by_class:
        rows = pd.DataFrame({"mixture": np.arange(design.layout.classes) + 1}).merge(rows, how="cross")
    keys = [key for key in rows if key != "mixture" or key in slot.offers]
    cells = labelled_cells(design, slot, keys)
    found = rows.merge(cells.labels[keys].reset_index(names="_row"), how="left")["_row"].fillna(-1).to_numpy(int)
    index = found.reshape((-1, *shape) if by_class else shape)
    return lambda theta: np.where(index < 0, np.nan, LINKS[slot.parameter.link].inverse(cells.eta(theta))[:, index])


def group_shares(solution: Solved) -> Rate:
    """The classes' shares as `[draw, class, group, 1]`, where they depend on nothing but the group."""
    design = solution.design
    classes = solution.design.layout.classes
    if classes == 1:
        return lambda theta: np.ones((len(theta), 1, 1, 1))
    slot = design.layout[design.layout.class_share]
    cells = labelled_cells(design, slot, design.data.groups)

    def shares(theta: Array) -> Array:
        eta = cells.eta(theta).reshape(len(theta), -1, classes - 1, 1).transpose(0, 2, 1, 3)
        return class_shares(eta, slot.parameter.link, axis=1)

    return shares
