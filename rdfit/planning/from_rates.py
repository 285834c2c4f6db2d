"""A study whose truth is given as rates, which may differ among its groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.origin import Origin
from rdfit.data.summary import RobustSummary
from rdfit.hmm.histories import MOST_HISTORIES
from rdfit.planning.simulation.draw import simulated_group
from rdfit.planning.simulation.expected import MOST_OCCASIONS, expected_group
from rdfit.planning.simulation.multistate import StateTruth, has_states, make_state_truth
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import Truth, make_truth
from rdfit.support.arrays import Array, common_value
from rdfit.support.errors import ModelError, TooManyHistories, listing


class RatesPlan:
    def __init__(self, study: Study, rates: Mapping[str, Any]) -> None:
        self.study = study
        self.groups = study._group_table
        self.rates = [
            {name: _of_group(study, name, given, levels, has_states(rates)) for name, given in rates.items()}
            for levels in self.groups.to_numpy(object).tolist()
        ]
        self.parts = list(zip(study._of_groups, self.rates, strict=True))
        self.truths = [
            make_state_truth(part, own) if has_states(own) else make_truth(part, own) for part, own in self.parts
        ]

    def draw(self, rng: np.random.Generator) -> Encounters:
        parts = [simulated_group(part, rates, rng) for part, rates in self.parts]
        if self.study._is_plain:
            return parts[0]
        table = self.study._covariate_table
        count = sum(len(part.freq) for part in parts)
        return self._joined(parts, np.arange(count), table.iloc[rng.integers(len(table), size=count)], 1.0)

    def expected(self) -> Encounters | RobustSummary:
        if self.study._is_plain:
            return expected_group(self.study, self.rates[0])
        table = self.study._covariate_table
        if sum(self.study.secondary) > MOST_OCCASIONS:
            raise TooManyHistories(
                f"Expected data with groups or covariates are limited to {MOST_OCCASIONS} occasions."
            )
        parts: list[Any] = [expected_group(part, rates) for part, rates in self.parts]
        count = sum(len(part.freq) for part in parts)
        if count * len(table) > MOST_HISTORIES:
            raise TooManyHistories(f"This study has over {MOST_HISTORIES:,} possible histories to list. Use simulate.")
        rows, values = np.divmod(np.arange(count * len(table)), len(table))
        return self._joined(parts, rows, table.iloc[values], 1 / len(table))

    def _joined(self, parts: list[Encounters], rows: Array, covariates: pd.DataFrame, share: float) -> Encounters:
        """Some `rows` of the groups' data, one after another, with a row of covariates for each."""
        keys = list(filter(None, (contents(part).key for part in parts)))
        if len({key.labels for key in keys}) > 1:
            raise ModelError("Every group must have the same observable states.")
        group = np.repeat(np.arange(len(parts)), [len(part.freq) for part in parts])[rows]
        animals = pd.concat([own.reset_index(drop=True) for own in (self.groups.iloc[group], covariates)], axis=1)
        return Encounters(
            self.study._with_dots(np.concatenate([part.histories for part in parts])[rows].tolist(), group),
            freq=share * np.concatenate([part.freq for part in parts])[rows],
            states=dict(zip(keys[0].characters, keys[0].labels, strict=True)) if keys else None,
            unknown=next((key.unknown for key in keys if key.unknown), None),
            _origin=Origin(contents(parts[0]).source),
            **self.study._arguments(animals),
        )

    def values(self, name: str, labels: pd.DataFrame, fit: Any) -> Array:
        period = labels["session"] if "session" in labels else labels.get("time")
        by_group = np.array([
            own.values(name, labels, period)
            if isinstance(own, StateTruth)
            else np.broadcast_to(_true_column(own, name, fit, period), len(labels))
            for own in self.truths
        ])  # fmt: skip
        covered = np.ones(by_group.shape, bool)
        for column in set(self.groups) & set(labels):
            covered &= self.groups[column].to_numpy(object)[:, None] == labels[column].to_numpy(object)
        return common_value(by_group, covered)


def _of_group(study: Study, name: str, given: Any, levels: list[Any], with_states: bool) -> Any:
    """A dictionary is by group if its keys are the levels of one factor, or every combination of the factors'."""
    if not isinstance(given, Mapping) or not study.groups:
        return given
    for own, level in zip(study.groups.values(), levels, strict=True):
        if set(given) == set(own):
            return given[level]
    if set(given) == set(map(tuple, study._group_table.to_numpy(object).tolist())):
        return given[tuple(levels)]
    if with_states or name in ("movement", "states"):
        return given
    choices = "; or ".join(listing(own) for own in study.groups.values())
    raise ModelError(f"{name} by group needs a value for each of {choices}. It has {listing(given)}.")


def _true_column(truth: Truth, name: str, fit: Any, period: Any) -> Any:
    true = _true_values(truth, name, fit._solution.design.timeline.n_periods)
    known = true[np.isfinite(true)]
    steady = known[0] if len(known) and np.ptp(known) < 1e-9 * (1 + known[0]) else np.nan
    return steady if period is None else true[period.to_numpy(int) - 1]


def _true_values(truth: Truth, name: str, n_periods: int) -> Array:
    """By period; NaN where the classes differ, or the quantity has no simple true value."""
    study = truth.study
    timeline = truth.study._timeline
    values = np.full((1, timeline.n_periods), np.nan)
    plain = not truth.beta and not truth.responses and len(truth.presence) == 1
    if n_periods != timeline.n_periods:
        return np.full(max(n_periods, timeline.n_occasions), np.nan)
    if name == "phi":
        values = np.pad(truth.survival ** (1 / np.array(timeline.intervals)), ((0, 0), (0, 1)), constant_values=np.nan)
    elif name in ("gamma", "gamma_prime"):
        values = truth.leaves if name == "gamma" else truth.stays_away
    elif name in ("p", "p_star") and plain:
        values = 1 - np.multiply.reduceat(1 - truth.p, timeline.starts, axis=1)
        values = np.where(study._visited, values, np.nan)
    elif name == "abundance" and study.population is not None and not truth.losses.any():
        steady = np.ptp(truth.leaves, axis=1).max() + np.ptp(truth.stays_away, axis=1).max() == 0
        values = (np.array(study.population) * (truth.shares @ (1 - truth.away)))[None] if steady else values
    return np.where(np.ptp(values, axis=0) < 1e-12, values[0], np.nan)
