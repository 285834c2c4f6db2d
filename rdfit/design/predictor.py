"""One parameter's linear predictor: its columns, and the scaling that the optimiser works in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import numpy as np

from rdfit.data.limits import MAX_COEFFICIENTS
from rdfit.design.columns import Column
from rdfit.design.expression import expression
from rdfit.design.formula import Term
from rdfit.design.layout import Parameter
from rdfit.design.links import LINKS
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, ModelError, listing

Part = tuple[tuple[str, int], ...]  # a product of (factor, which of its columns)
Cells = Mapping[str, Column]


@dataclass
class Coding:
    """How one factor of a formula becomes columns."""

    text: str
    continuous: bool
    labels: list[str] = field(default_factory=lambda: [""])
    levels: Array | None = None
    state: dict[str, Any] = field(default_factory=dict)

    def evaluate(self, cells: Cells) -> Array:
        """`[..., column]`."""
        factor = expression(self.text)
        values = factor({name: cells[name].values for name in factor.names}, self.state)
        if self.levels is not None:
            return (values[..., None] == self.levels).astype(float)
        return (values if factor.is_basis else values[..., None]).astype(float)


def learn_coding(text: str, cells: Cells, animals: Mapping[str, Array]) -> Coding:
    """Levels come from the cells. `scale` and splines of individual covariates learn from all the animals."""
    factor = expression(text)
    coding = Coding(text, any(cells[name].levels is None for name in factor.names))
    if factor.names and all(name in animals for name in factor.names):
        factor(animals, coding.state)
    values = factor({name: cells[name].values for name in factor.names}, coding.state)
    bare = len(factor.names) == 1 and text.strip("`") == factor.names[0]
    if factor.call == "C" or values.dtype.kind in "OU" or (bare and cells[factor.names[0]].factor):
        column = cells[factor.names[0]] if len(factor.names) == 1 else None
        same = column is not None and column.levels is not None and np.array_equal(values, column.values)
        coding.levels = column.levels[np.unique(column.codes)] if column and same else np.unique(values)  # type: ignore[index]
        coding.labels = [f"[{level}]" for level in coding.levels]
    elif factor.is_basis:
        coding.labels = [f"[{j + 1}]" for j in range(values.shape[-1])]
    return coding


class Predictor:
    """eta = X beta in the free cells, with beta = transform @ theta and X @ transform orthogonal.

    Args:
        parameter: The formula and the fixed cells.
        cells: One value of every column for each cell that the model has, with a sample of the animals.
        size: The number of those cells.
        animals: The numeric individual covariates of all animals.
    """

    def __init__(self, parameter: Parameter, cells: Cells, size: int, animals: Mapping[str, Array]) -> None:
        self.parameter = parameter
        self._check_conditions(cells, size)
        free = np.isnan(self.fixed(cells, size))
        cells = {name: Column(column.codes[free], column.levels, column.factor) for name, column in cells.items()}
        factors = parameter.formula.factors if free.any() else []
        self.codings = {factor.text: learn_coding(factor.text, cells, animals) for factor in factors}
        self.parts = self._expand() if free.any() else []
        matrix = self._product(self.parts, cells, (int(free.sum()),))
        if not np.isfinite(matrix).all():
            raise self.undefined()
        kept, triangle = _independent(matrix)
        self.parts = [self.parts[j] for j in kept]
        self.transform = np.linalg.inv(triangle) * np.sqrt(len(matrix) / max(len(kept), 1))
        self.sample = matrix[:, kept] @ self.transform  # rows of mean square length 1
        self.has_slope = any(not np.isin(column, (0, 1)).all() for column in matrix.T[kept])
        self.blocks = list(dict.fromkeys([(), *(self._split(part, True) for part in self.parts)]))

    def undefined(self) -> DataError:
        return DataError(
            f"The formula for {self.parameter.name} gives no finite value for some animals or occasions. "
            "Look for the log or root of zero or a negative number, or a division by zero."
        )

    def _check_conditions(self, cells: Cells, size: int) -> None:
        for condition, _ in self.parameter.fixed:
            if not _matches(condition, cells, size).any():
                values = [f"{name} is {listing(np.unique(cells[name].values))}" for name in expression(condition).names]
                raise ModelError(f"No cell of {self.parameter.name} has {condition!r}; {'; '.join(values)}.")

    def fixed(self, cells: Cells, size: int) -> Array:
        """The fixed value of each cell, or NaN where it is free."""
        values = np.full(size, np.nan)
        for condition, value in self.parameter.fixed:
            chosen = _matches(condition, cells, size)
            if (chosen & ~np.isnan(values) & (values != value)).any():
                raise ModelError(f"{condition!r} fixes a cell of {self.parameter.name} that is fixed at another value.")
            values[chosen] = value
        return values if self.parameter.value is None else np.nan_to_num(values, nan=self.parameter.value)

    def _expand(self) -> list[Part]:
        """Treatment contrasts where a term's margin is in the model, as in R; otherwise a column for each level."""
        terms = self.parameter.formula.terms
        present = {frozenset(term) for term in terms}

        def choices(term: Term, text: str) -> range:
            coding = self.codings[text]
            return range(int(coding.levels is not None and frozenset(term) - {text} in present), len(coding.labels))

        if sum(prod(len(choices(term, text)) for text in term) for term in terms) > 4 * MAX_COEFFICIENTS:
            raise ModelError(
                f"The formula for {self.parameter.name} gives more than the limit of {MAX_COEFFICIENTS:,} "
                "coefficients. Is a number or an id being used as a factor?"
            )
        saturated = any(
            term and all(self.codings[text].levels is not None and choices(term, text).start == 0 for text in term)
            for term in terms
        )
        return [
            tuple(zip(term, columns, strict=True))
            for term in terms
            if term or not saturated
            for columns in product(*(choices(term, text) for text in term))
        ]

    def _split(self, part: Part, continuous: bool) -> Part:
        return tuple(item for item in part if self.codings[item[0]].continuous == continuous)

    def _product(self, parts: Sequence[Part], cells: Cells, shape: tuple[int, ...]) -> Array:
        coded = {text: self.codings[text].evaluate(cells) for text in {text for part in parts for text, _ in part}}
        matrix = np.ones((*shape, len(parts)))
        for position, part in enumerate(parts):
            for text, column in part:
                matrix[..., position] *= coded[text][..., column]
        return matrix

    @property
    def names(self) -> list[str]:
        terms = [":".join(t.strip("`") + self.codings[t].labels[j] for t, j in part) for part in self.parts]
        return [term or "Intercept" for term in terms]

    def _finish(self, matrix: Array, cells: Cells) -> tuple[Array, Array]:
        fixed = self.fixed(cells, matrix.shape[-2])
        free = np.isnan(fixed)
        if not np.isfinite(matrix[..., free, :]).all():
            raise self.undefined()
        offset = np.where(free, 0.0, LINKS[self.parameter.link].forward(fixed))
        return np.where(free[:, None], matrix, 0.0) @ self.transform, offset

    def rows(self, cells: Cells, size: int) -> tuple[Array, Array]:
        """`[cell, theta]` and the offset of each cell, which holds a fixed value on the link scale."""
        return self._finish(self._product(self.parts, cells, (size,)), cells)

    def tables(self, cells: Cells, size: int) -> tuple[Array, Array]:
        """As `rows`, but `[block, cell, theta]`: block b is still to be multiplied by its continuous term."""
        matrix = self._product([self._split(part, False) for part in self.parts], cells, (size,))
        belongs = np.array([[self._split(part, True) == block for part in self.parts] for block in self.blocks])
        return self._finish(matrix * belongs.reshape(len(self.blocks), 1, -1), cells)

    def continuous_terms(self, cells: Cells) -> list[Array]:
        """The multiplier of each block after the first."""
        coded = {text: self.codings[text].evaluate(cells) for text in {t for block in self.blocks for t, _ in block}}
        return [np.asarray(prod(coded[text][..., j] for text, j in block)) for block in self.blocks[1:]]


def _matches(condition: str, cells: Cells, size: int) -> Array:
    test = expression(condition)
    found = test({name: cells[name].values for name in test.names})
    if found.dtype != bool:
        raise ModelError(f"{condition!r} is not a condition. Write a comparison, such as 'session == 3'.")
    return np.broadcast_to(found, size)


def _independent(matrix: Array) -> tuple[list[int], Array]:
    """The columns that are neither empty nor aliased with earlier ones, and the R of their QR factors."""
    if not matrix.size:
        return [], np.zeros((0, 0))
    small = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis = np.zeros((len(small), min(small.shape)))
    kept: list[int] = []
    for position, column in enumerate(small.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # twice, or rounding error passes for a new direction
        if np.linalg.norm(rest) > 1e-11 * np.linalg.norm(column):
            basis[:, len(kept)] = rest / np.linalg.norm(rest)
            kept.append(position)
    return kept, np.triu(basis[:, : len(kept)].T @ small[:, kept])
