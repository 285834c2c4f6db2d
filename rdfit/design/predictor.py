"""One parameter's linear predictor: its columns, and the scaling that the optimiser works in."""

from math import prod

import numpy as np

from rdfit.declare.formula import Term
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.design.terms import Cells, Coding, Part, Terms, fixed_values, multiplied, term_of
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError


class Predictor:
    """eta = X beta + any offsets in the free cells, with beta = transform @ theta and X @ transform orthogonal."""

    def __init__(self, terms: Terms) -> None:
        self.parameter = terms.parameter
        self.codings = terms.codings
        matrix = multiplied(self.codings, terms.parts, terms.cells, terms.size)
        self.offsets = [coding for text, coding in self.codings.items() if (text,) in self.parameter.formula.offsets]
        self.sample_offset = _summed(self.offsets, terms.cells) * np.ones(terms.size)
        if not np.isfinite(matrix).all() or not np.isfinite(self.sample_offset).all():
            raise self.undefined()
        kept, triangle = _independent(matrix)
        self.parts = [terms.parts[j] for j in kept]
        dropped = sorted(set(range(len(terms.parts))) - set(kept))
        self._dropped = [terms.parts[j] for j in dropped]
        self.transform = np.linalg.inv(triangle) * np.sqrt(len(matrix) / max(len(kept), 1))
        self.sample = matrix[:, kept] @ self.transform  # rows of mean square length 1
        self._aliases = self.transform @ self.nearest(matrix[:, dropped])  # the dropped columns, from the kept ones
        self.transform *= self.parameter.unit
        self.has_slope = bool(((matrix != 0) & (matrix != 1)).any(axis=0)[kept].any())
        self.blocks = list(dict.fromkeys([(), *(self._split(part, True) for part in self.parts)]))

    @property
    def idle_terms(self) -> list[Term]:
        """The formula's terms that kept no column."""
        used = set(map(term_of, self.parts))
        return [term for term in self.parameter.formula.estimated if term and term not in used]

    @property
    def n_continuous(self) -> int:
        """The coefficients that multiply a continuous covariate of the animals."""
        return sum(bool(self._split(part, True)) for part in self.parts)

    def nearest(self, eta: Array) -> Array:
        """The least-squares coefficients for `[cell, ...]` values of eta, as the sample's columns are orthogonal."""
        return (self.sample / np.square(self.sample).sum(axis=0)).T @ eta

    def level_at(self, eta: float) -> Array:
        """The coefficients that bring every cell as near as they can to one value."""
        return self.nearest(eta - self.sample_offset) / self.parameter.unit

    def reaches(self, cells: Cells, size: int) -> Array:
        """Which cells have a value that follows from those of the model's own cells.

        Under `~sex + time`, a year before the males were marked does. Under `~sex * time` it does not.
        """
        kept = multiplied(self.codings, self.parts, cells, size)
        dropped = multiplied(self.codings, self._dropped, cells, size)
        rounding = 1e-7 * (np.abs(kept) @ np.abs(self._aliases) + np.abs(dropped) + 1)
        follows = (np.abs(dropped - kept @ self._aliases) <= rounding).all(axis=1)
        for coding in (coding for coding in self.codings.values() if coding.levels is not None):
            follows &= coding.evaluate(cells).any(axis=-1)
        is_fixed = ~np.isnan(fixed_values(self.parameter, cells, size))
        return is_fixed | (follows & bool(self.parts or self.offsets))

    def undefined(self) -> DataError:
        return DataError(
            f"The formula for {self.parameter.name} gives no finite value for some animals or occasions. "
            "Look for the log or root of zero or a negative number, or a division by zero."
        )

    def _split(self, part: Part, continuous: bool) -> Part:
        return tuple(item for item in part if self.codings[item[0]].continuous == continuous)

    @property
    def names(self) -> list[str]:
        terms = [":".join(t.strip("`") + self.codings[t].labels[j] for t, j in part) for part in self.parts]
        return [term or "Intercept" for term in terms]

    def _finish(self, matrix: Array, cells: Cells, offsets: list[Coding]) -> tuple[Array, Array]:
        fixed = fixed_values(self.parameter, cells, matrix.shape[-2])
        free = np.isnan(fixed)
        given = np.where(free, _summed(offsets, cells), 0.0)
        if not np.isfinite(matrix[..., free, :]).all() or not np.isfinite(given).all():
            raise self.undefined()
        link = self.parameter.link
        offset = np.where(free, given, 1 + fixed if link == MULTINOMIAL else LINKS[link].forward(fixed))
        return np.where(free[:, None], matrix, 0.0) @ self.transform, offset

    def rows(self, cells: Cells, size: int) -> tuple[Array, Array]:
        """`[cell, theta]` and the offset of each cell, which in a fixed cell is its value on the link scale."""
        return self._finish(multiplied(self.codings, self.parts, cells, size), cells, self.offsets)

    def tables(self, cells: Cells, size: int) -> tuple[Array, Array]:
        """As `rows`, but `[block, cell, theta]`: block b is still to be multiplied by its continuous term."""
        matrix = multiplied(self.codings, [self._split(part, False) for part in self.parts], cells, size)
        belongs = np.array([[self._split(part, True) == block for part in self.parts] for block in self.blocks])
        of_cells = [coding for coding in self.offsets if not coding.continuous]
        return self._finish(matrix * belongs.reshape(len(self.blocks), 1, -1), cells, of_cells)

    def continuous_offsets(self, cells: Cells) -> list[Array]:
        """Those that `tables` leaves out, as they differ among animals."""
        return [coding.evaluate(cells)[..., 0] for coding in self.offsets if coding.continuous]

    def continuous_terms(self, cells: Cells) -> list[Array]:
        """The multiplier of each block after the first."""
        coded = {text: self.codings[text].evaluate(cells) for text in {t for block in self.blocks for t, _ in block}}
        return [np.asarray(prod(coded[text][..., j] for text, j in block)) for block in self.blocks[1:]]


def _summed(offsets: list[Coding], cells: Cells) -> Array | float:
    return sum(coding.evaluate(cells)[..., 0] for coding in offsets)


def _independent(matrix: Array) -> tuple[list[int], Array]:
    """The columns that are neither empty nor aliased with earlier ones, and the R of their QR factors."""
    if not matrix.size:
        return [], np.zeros((0, 0))
    small = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis = np.zeros((min(small.shape), len(small)))
    kept: list[int] = []
    for position, column in enumerate(small.T):
        found = basis[: len(kept)]
        rest = column - (found @ column) @ found
        rest -= (found @ rest) @ found  # twice, or rounding error passes for a new direction
        if np.linalg.norm(rest) > 1e-11 * np.linalg.norm(column):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(position)
    return kept, np.triu(basis[: len(kept)] @ small[:, kept])
