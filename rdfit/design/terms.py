"""A formula's terms as columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np

from rdfit.data.expression import expression
from rdfit.data.limits import MAX_COEFFICIENTS
from rdfit.declare.formula import Term
from rdfit.design.columns import Column
from rdfit.design.layout import Parameter
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, TooManyCoefficients, listing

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


def learn_coding(text: str, cells: Cells, samples: Sequence[Mapping[str, Array]]) -> Coding:
    """Levels come from the cells. `scale` and splines learn from a sample that has all their columns, if one does."""
    factor = expression(text)
    coding = Coding(text, any(cells[name].levels is None for name in factor.names))
    for sample in samples:
        if factor.learns and set(factor.names) <= set(sample):
            factor(sample, coding.state)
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


class Terms:
    """Every column that a parameter's formula gives in its free cells, empty and aliased ones included.

    Args:
        parameter: The formula and the fixed cells.
        cells: One value of every column for each cell that the model has, with a sample of the animals.
        size: The number of those cells.
        samples: The covariates of all the animals, and those of all the periods.
    """

    def __init__(
        self, parameter: Parameter, cells: Cells, size: int, samples: Sequence[Mapping[str, Array]] = ()
    ) -> None:
        self.parameter = parameter
        _check_conditions(parameter, cells, size)
        free = np.isnan(fixed_values(parameter, cells, size))
        self.cells = {name: Column(column.codes[free], column.levels, column.factor) for name, column in cells.items()}
        self.size = int(free.sum())
        factors = parameter.formula.factors if self.size else []
        self.codings = {factor.text: learn_coding(factor.text, self.cells, samples) for factor in factors}
        self.parts = self._expand() if self.size else []
        levels = {name: column.levels for name, column in cells.items() if column.factor}
        tests = [*factors, *(expression(condition) for condition, _ in parameter.fixed)]
        self.absent_labels = list(filter(None, (test.absent_label(levels) for test in tests)))

    def _expand(self) -> list[Part]:
        """Treatment contrasts where a term's margin is in the model, as in R; otherwise a column for each level."""
        terms = self.parameter.formula.estimated
        present = {frozenset(term) for term in terms}

        def choices(term: Term, text: str) -> range:
            coding = self.codings[text]
            return range(int(coding.levels is not None and frozenset(term) - {text} in present), len(coding.labels))

        if sum(prod(len(choices(term, text)) for text in term) for term in terms) > 4 * MAX_COEFFICIENTS:
            raise TooManyCoefficients(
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

    def least_rank(self) -> int:
        """A quick lower bound on the number of coefficients, by which a huge model is refused before it is built."""
        from scipy import sparse
        from scipy.linalg.lapack import dpstrf

        if not self.parts:
            return 0
        coded = {
            text: sparse.csc_array(np.nan_to_num(coding.evaluate(self.cells) * np.ones((self.size, 1))))
            for text, coding in self.codings.items()
        }
        by_term: dict[Term, list[list[int]]] = {}
        for part in self.parts:
            by_term.setdefault(term_of(part), []).append([column for _, column in part])
        blocks = []
        for term, columns in by_term.items():
            factors = [coded[text][:, [own[position] for own in columns]] for position, text in enumerate(term)]
            blocks.append(reduce(lambda a, b: a * b, factors) if term else sparse.csc_array(np.ones((self.size, 1))))
        matrix = sparse.hstack(blocks)
        gram = (matrix.T @ matrix).toarray()
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        return int(dpstrf(np.nan_to_num(gram / lengths / lengths[:, None]), tol=1e-9)[2])


def term_of(part: Part) -> Term:
    return tuple(text for text, _ in part)


def multiplied(codings: Mapping[str, Coding], parts: Sequence[Part], cells: Cells, size: int) -> Array:
    """`[cell, part]`."""
    coded = {text: codings[text].evaluate(cells) for text in {text for part in parts for text, _ in part}}
    matrix = np.ones((len(parts), size))
    for position, part in enumerate(parts):
        for text, column in part:
            matrix[position] *= coded[text][..., column]
    return matrix.T


def fixed_values(parameter: Parameter, cells: Cells, size: int) -> Array:
    """The fixed value of each cell, or NaN where it is free. The reference of some shares has -1, and so no offset."""
    values = np.full(size, np.nan)
    reference = _among(parameter.references, cells, size)
    for condition, value in parameter.fixed:
        chosen = _matches(condition, cells, size) & ~reference
        if (chosen & ~np.isnan(values) & (values != value)).any():
            raise ModelError(f"{condition!r} fixes a cell of {parameter.name} that is fixed at another value.")
        values[chosen] = value
    values[_among(parameter.zero, cells, size)] = 0
    values[reference] = -1
    return values if parameter.value is None else np.nan_to_num(values, nan=parameter.value)


def _among(listed: Sequence[Sequence[tuple[str, Any]]], cells: Cells, size: int) -> Array:
    """Which cells have all the levels of any of those listed."""
    found = np.zeros(size, bool)
    for levels in listed:
        found |= np.all([np.ones(size, bool), *(cells[name].values == level for name, level in levels)], axis=0)
    return found


def _check_conditions(parameter: Parameter, cells: Cells, size: int) -> None:
    for condition, _ in parameter.fixed:
        chosen = _matches(condition, cells, size)
        if not chosen.any():
            levels = {name: np.unique(cells[name].values).tolist() for name in expression(condition).names}
            values = [f"{name} is {listing(map(_spelled, own))}" for name, own in levels.items()]
            raise ModelError(f"No cell of {parameter.name} has {condition!r}; {'; '.join(values)}.")
        if not (chosen & ~_among(parameter.references, cells, size)).any():
            raise ModelError(
                f"{condition!r} picks only the reference cell of {parameter.name}, which is what the others leave. "
                "Fix those; or for a move, make another destination the reference with reference=."
            )


def _spelled(level: Any) -> Any:
    """A label that looks like a number needs its quotes in a condition."""
    return repr(level) if isinstance(level, str) and level.isdigit() else level


def _matches(condition: str, cells: Cells, size: int) -> Array:
    test = expression(condition)
    found = test({name: cells[name].values for name in test.names})
    if found.dtype != bool:
        raise ModelError(f"{condition!r} is not a condition. Write a comparison, such as 'session == 3'.")
    return np.broadcast_to(found, size)
