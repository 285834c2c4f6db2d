"""The product of one rate over many intervals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.declare.links import LINKS
from rdfit.design.cells import cells_at, labelled_cells, new_table
from rdfit.design.columns import PLACE
from rdfit.design.layout import CLOCK, LIFE
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived.passage import Passage
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered


def _periods(solution: Solved, labels: Sequence[Any]) -> Array:
    position = {label: number for number, label in enumerate(solution.design.timeline.labels)}
    return np.array([position[label] for label in labels], int)


def of_rows(solution: Solved, values: Array, labels: pd.DataFrame) -> Array:
    """From one of the clock's `[site, interval]` arrays. Where the rows have no time, the first stands for all."""
    timeline = solution.design.timeline
    interval = _periods(solution, labels["time"].tolist()) if "time" in labels else np.zeros(len(labels), int)
    return values[timeline.clock.rows(timeline.site_of(labels)), interval]


def lasting_columns(solution: Solved, labels: pd.DataFrame) -> list[str]:
    """The columns that stay the same as an animal's time passes."""
    timeline = solution.design.timeline
    passing = (PLACE, *CLOCK, "age", "Age", *timeline.period_covariates, *timeline.occasion_covariates)
    return [column for column in labels if column not in passing]


def cumulative(solution: Solved, name: str, rate: str, expand: Any, newdata: Any) -> Quantity:
    """The product of a rate per unit of time, from the study's first release to the end of each interval.

    That includes intervals in which a row's own animals were not followed. With age or cohort, it starts at marking.
    """
    design = solution.design
    slot = solution.design.layout[rate]
    timeline = design.timeline
    is_aged = any(column in LIFE and column in slot.offers for column in slot.parameter.names)
    extra = [*(design.data.groups if expand is True else expand or ()), "time", *(["cohort", "Age"] * is_aged)]
    extra += timeline.site_columns(slot.parameter.names, of_intervals=True)
    passage = Passage(design, slot, design.catalogue.is_by_step(slot, extra))
    labels = labelled_cells(design, passage.slot, [*extra, PLACE], newdata).labels
    labels = labels[np.isin(labels[PLACE] + 1, passage.place_of_period)].reset_index(drop=True)
    held = [] if newdata is None else [n for n in new_table(newdata) if n in labels and n not in ("time", "age")]
    animals = labels[list(dict.fromkeys([*lasting_columns(solution, labels), *held]))]
    first = _periods(solution, labels["cohort"]) if is_aged else design.records.start.min()
    animals = animals.assign(_first=passage.place_of_period[first])
    if is_aged:  # animals of one cohort can differ in their age at marking
        animals = animals.assign(_age_at_start=passage.age_at_start(labels, "Age"))
    animal = numbered(animals, list(animals))
    last = labels.pop(PLACE).to_numpy()
    lives = animals.assign(_animal=animal).drop_duplicates("_animal")
    lives = lives.merge(pd.DataFrame({PLACE: np.arange(last.max() + 1)}), how="cross")
    lives = lives[(lives[PLACE] >= lives["_first"]) & (passage.lengths(lives) > 0)]
    lives, is_unknown = passage.with_columns(lives, slot.parameter.names)
    cells = cells_at(design, slot, lives)
    cells = replace(cells, offset=np.where(is_unknown, np.nan, cells.offset))
    position = lives["_animal"].to_numpy(), lives[PLACE].to_numpy()
    gaps = passage.lengths(lives) * _share_within_the_study(solution, lives, passage)

    def function(theta: Array, _: Array) -> Array:
        rates = np.ones((len(theta), animal.max() + 1, last.max() + 1))
        rates[:, *position] = LINKS[slot.parameter.link].inverse(cells.eta(theta)) ** gaps
        return rates.cumprod(axis=2)[:, animal, last]

    definition = "from each cohort's marking" if is_aged else "from the start of the study"
    return Quantity(name, labels, "logit", function=function, definition=definition)


def _share_within_the_study(solution: Solved, lives: pd.DataFrame, passage: Passage) -> Array:
    """Of each step. A period may begin before the first animal of a cohort was tracked, or end after the last."""
    tracking = contents(solution.design.data).partial_tracking
    if not tracking:
        return np.ones(len(lives))
    spans, places = tracking.through_windows, passage.place_of_period
    marked = np.sort(np.interp(spans.start[np.diff(spans.row, prepend=-1) != 0], np.arange(len(places)), places))
    start = marked[np.searchsorted(marked, lives["_first"]).clip(max=len(marked) - 1)]
    end, place = np.interp(spans.end.max(), np.arange(len(places)), places), lives[PLACE].to_numpy()
    return (np.minimum(place + 1, end) - np.maximum(place, start)).clip(0)


def over_a_life(solution: Solved, name: str, rate: str, length: int, expand: Any, newdata: Any) -> Quantity:
    """The product of a rate over ages 0 to `length` - 1. If it changes with time, a row for each period of birth."""
    design = solution.design
    slot = solution.design.layout[rate]
    used = set(slot.parameter.names)
    timeline = design.timeline
    factors = [column for column in ("age", "cohort", *design.catalogue.varying) if column in used]
    if factors:
        raise ModelError(f"{name} needs {rate} at every age from 0, which {factors[0]!r} does not give. Use Age.")
    timed = bool(used & {*CLOCK, *timeline.period_covariates, *timeline.occasion_covariates})
    if timed and timeline.clock.has_long_intervals:
        raise ModelError(f"{name} needs {rate} on every day, so it takes no intervals of several steps. Use dots.")
    extra = [*(design.data.groups if expand is True else expand or ()), *(["time"] if timed else []), "Age"]
    extra += timeline.site_columns(used)
    given = pd.DataFrame(index=[0]) if newdata is None else new_table(newdata)
    clash = [column for column in given if column not in lasting_columns(solution, given)]
    if clash:
        raise ModelError(f"{name} runs over ages and days, so newdata cannot set {clash[0]!r}.")
    cells = labelled_cells(design, slot, extra, given.merge(pd.DataFrame({"Age": np.arange(length)}), how="cross"))
    lives = cells.labels[lasting_columns(solution, cells.labels)]
    if timed:
        born = _periods(solution, cells.labels["time"].tolist()) - cells.labels["Age"].to_numpy(int)
        lives = lives.assign(time=born)
    life = numbered(lives, list(lives))
    whole = np.flatnonzero(np.bincount(life) == length)
    if not len(whole):
        raise ModelError(f"{name} needs {rate} on {length} days in a row, and these data do not cover so many.")
    labels = lives.iloc[np.unique(life, return_index=True)[1][whole]]
    labels = labels.assign(time=[timeline.labels[t] for t in labels["time"]]) if timed else labels
    days = np.array([np.flatnonzero(life == own) for own in whole])

    def function(theta: Array, _: Array) -> Array:
        return LINKS[slot.parameter.link].inverse(cells.eta(theta))[:, days].prod(axis=2)

    return Quantity(name, labels.reset_index(drop=True), "logit", function=function)
