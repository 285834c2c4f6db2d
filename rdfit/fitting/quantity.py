"""Anything that can be estimated: labelled values as a function of the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.expression import expression
from rdfit.declare.links import LINKS
from rdfit.design.cells import Cells
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice

STEP = 1e-5  # for central differences: the error is near 1e-10, as the coefficients are scaled


def central_differences(function: Callable[[Array], Array], x: Array) -> Array:
    """`[row, x]`, for a function from `[draw, x]` to `[draw, row]`."""
    if not len(x):
        return np.zeros((function(x[None]).shape[1], 0))
    steps = STEP * np.eye(len(x))
    with np.errstate(all="ignore"):
        up, down = np.split(function(np.vstack([x + steps, x - steps])), 2)
        return (up - down).T / (2 * STEP)


@dataclass(frozen=True)
class Headcount:
    """Animals by `[draw, group, period]`."""

    caught: Array
    missed: Array
    variance: Array  # of the estimate of `missed`, were the capture probabilities known

    @property
    def total(self) -> Array:
        return self.caught + self.missed

    def drawn(self, rng: np.random.Generator) -> Array:
        """Totals with that variance, from a gamma distribution, so never below the number caught."""
        sound = np.isfinite(self.variance) & (self.variance > 0) & (self.missed > 0)
        mean = np.where(sound, self.missed, 1.0)
        variance = np.where(sound, self.variance, 1.0)
        return self.caught + np.where(sound, rng.gamma(mean / (variance / mean), variance / mean), self.missed)


@dataclass(frozen=True)
class Quantity:
    """Either `cells` through a link, or `function(theta[draw, :], unknowns)`.

    The unknowns are the `headcount`'s totals as `[draw, group, period]`, or `n_noises` standard normal errors.
    """

    name: str
    labels: pd.DataFrame
    link: str  # the scale on which intervals are symmetric
    cells: Cells | None = None
    function: Callable[[Array, Array], Array] | None = None
    headcount: Callable[[Array], Headcount] | None = None  # if the function needs the number of animals
    floor: Array | float = 0.0  # the least possible value, such as the number caught
    blank: Array | bool = False  # rows about which the data say nothing
    n_noises: int = 0
    unit: float = 1.0  # what one animal adds to it, if it counts animals
    reasons: Array | str = ""  # for a row that has no value, a status that says why, if there is one
    assumption: str = ""  # what a user must be told whenever they ask for it
    definition: str = ""  # if the name can stand for different things, which
    coordinates: Array | None = None  # if each row is just one of the coefficients, which

    @classmethod
    def of_coefficients(cls, name: str, labels: pd.DataFrame, matrix: Array) -> "Quantity":
        """`matrix @ theta`, with no link."""
        return cls(name, labels, "identity", Cells(labels, matrix, np.zeros(len(labels)), np.ones(len(labels), bool)))

    @property
    def counts_animals(self) -> bool:
        return bool(self.headcount or self.n_noises)

    def floor_of(self, row: int) -> float:
        return float(np.broadcast_to(self.floor, len(self.labels))[row])

    def take(self, rows: Array) -> "Quantity":
        whole = self.function

        def function(theta: Array, unknowns: Array) -> Array:
            assert whole is not None
            return whole(theta, unknowns).reshape(len(theta), -1)[:, rows]

        return replace(
            self,
            labels=self.labels.iloc[rows].reset_index(drop=True),
            cells=self.cells and self.cells.take(rows),
            function=whole and function,
            coordinates=None if self.coordinates is None else self.coordinates[rows],
            floor=np.broadcast_to(self.floor, len(self.labels))[rows],
            blank=np.broadcast_to(self.blank, len(self.labels))[rows],
            reasons=np.broadcast_to(self.reasons, len(self.labels))[rows],
        )

    def values(self, theta: Array, total: Array | None = None) -> Array:
        """`[draw, row]`."""
        if self.cells is not None:
            return LINKS[self.link].inverse(self.cells.eta(theta))
        assert self.function is not None
        with np.errstate(all="ignore"):
            if total is None:
                total = self.headcount(theta).total if self.headcount else np.zeros((len(theta), self.n_noises))
            return self.function(theta, total).reshape(len(theta), -1)

    def gradient(self, theta: Array) -> Array:
        """`[row, theta]`, on the quantity's own scale."""
        if self.cells is not None:
            return LINKS[self.link].slope(self.cells.eta(theta))[:, None] * self.cells.matrix
        return central_differences(self.values, theta)

    def sampling_effects(self, theta: Array) -> Array:
        """`[row, unknown]`: the change for one standard deviation of each unknown."""
        if self.n_noises:
            return central_differences(lambda z: self.values(np.tile(theta, (len(z), 1)), z), np.zeros(self.n_noises))
        if self.headcount is None:
            return np.zeros((len(self.labels), 0))
        count = self.headcount(theta[None])
        spread = np.sqrt(count.variance.ravel())
        steps = STEP * np.diag(np.where(np.isfinite(spread), spread, 0.0)).reshape(-1, *count.caught.shape[1:])
        thetas = np.repeat(theta[None], len(steps), axis=0)
        with np.errstate(all="ignore"):
            return (self.values(thetas, count.total + steps) - self.values(thetas, count.total - steps)).T / (2 * STEP)


def chosen_rows(labels: pd.DataFrame, rows: Any) -> Array:
    """Positions, from a condition on the labels, True or False for each row, or one or more positions."""
    every = np.arange(len(labels))
    if isinstance(rows, str):
        condition = expression(rows)
        for name in condition.names:
            require_choice("column in rows", name, labels)
        rows = condition({name: labels[name].to_numpy() for name in condition.names})
    wanted = np.atleast_1d(every if rows is None else rows)
    wanted = np.flatnonzero(wanted) if wanted.dtype == bool and wanted.shape == every.shape else wanted
    if (
        not len(wanted)
        or wanted.dtype.kind not in "iu"
        or wanted.ndim > 1
        or not np.isin(wanted, [*every, *~every]).all()
    ):
        raise ModelError(f"rows must choose at least one of the rows of estimates, from 0 to {len(labels) - 1}.")
    return every[wanted]
