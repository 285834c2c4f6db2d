"""The mask: the cells in which an animal's centre can lie."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from rdfit.data.limits import MAX_MASK_POINTS
from rdfit.data.readers.mask_table import habitat
from rdfit.data.trapping import BLOCK, Trapping
from rdfit.spatial.detection import Reaches
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, ModelError

SLACK = 1.15  # a mask is kept while the scale is within this factor of those that it was made for
BEYOND = 2.5  # the tables serve scales this many times smaller or larger; any further one is taken as the last
WIDER, FINER = 1.25, 0.75
FEWEST_NODES = 8
MOST_OUTSIDE = 0.2  # the share of the captures whose traps may lie beyond a mask, as on a shore


class Habitat(dict[str, tuple[float, ...]]):
    """The `x` and `y` of a mask that the user gave."""

    marked: Mapping[str, Array] = MappingProxyType({})  # this and the next are as in `mask_table.Cells`
    has_unit = True

    @classmethod
    def of(cls, given: Any) -> "Habitat":
        if isinstance(given, Habitat):
            return given
        cells = habitat(given)
        xy, row = np.unique(
            cells.xy.round(6), axis=0, return_index=True
        )  # so that rounding error is no gap between two columns
        require_few_points(len(xy))
        found = cls(x=tuple(xy[:, 0].tolist()), y=tuple(xy[:, 1].tolist()))
        found.has_unit = cells.has_unit
        found.marked = {mark: rows[row] for mark, rows in cells.marked.items()}
        steps = [np.diff(np.unique(axis)) for axis in xy.T]
        if not all(map(len, steps)):
            raise DataError("The mask's cells lie on one line. It must cover the habitat's area.")
        usual = [np.median(own) for own in steps]
        if not np.allclose([*usual, steps[1].min()], steps[0].min(), rtol=0.01):
            raise DataError("The mask's points are not the centres of equal, square cells along x and y.")
        return found

    @property
    def xy(self) -> Array:
        return np.column_stack([self["x"], self["y"]])

    @property
    def spacing(self) -> float:
        """The gap between its x values. They may have been rounded."""
        steps = np.diff(np.unique(self["x"]))
        return float(steps[steps < 1.5 * steps.min()].mean())

    def require_around(self, trapping: Trapping) -> None:
        """Refuse a mask that misses the captures, or whose own columns may say that part of it is no habitat."""
        from scipy.spatial import KDTree

        if trapping.typed_in != "m" and not self.has_unit:
            raise DataError(
                f"The traps were read in {trapping.typed_in}, and the mask names no unit. Head its columns "
                f"'x ({trapping.typed_in})' and 'y ({trapping.typed_in})', or 'x (m)' and 'y (m)'."
            )
        gap, cell = KDTree(self.xy).query(trapping.xy)
        catch = np.bincount(trapping.detections.trap, minlength=len(gap))
        is_outside = gap > max(self.spacing, trapping.spacing)
        if catch[is_outside].sum() > MOST_OUTSIDE * catch.sum():
            raise DataError(
                f"{catch[is_outside].sum() / catch.sum():.0%} of the captures are at traps outside the mask, up to "
                f"{gap[catch > 0].max():,.0f} m away. It must be in metres, with the traps' datum and projection."
            )
        for mark, is_marked in self.marked.items():
            if catch @ is_marked[cell] / catch.sum() <= min(is_marked.mean() / 3, 0.1):
                raise DataError(
                    f"In the mask, little or nothing was caught where {mark}. If those cells are no habitat, leave "
                    "them out, or give them 0 in a column 'habitat'. If they are, leave that column out."
                )

    def __repr__(self) -> str:
        return f"mask_{hashlib.sha256(self.xy.tobytes()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Mesh:
    """How finely a likelihood is worked out. The first two are the mask; the rest bear on it far less."""

    buffer: float | None  # None with a habitat
    spacing: float
    narrowest: float  # the scales that the tables serve
    widest: float
    nodes: int = FEWEST_NODES  # that stand for the range of a continuous covariate
    is_shifted: bool = False  # by half a cell both ways, which reverses the error of the sum

    @classmethod
    def suited(cls, model: Any, reaches: Reaches, narrowest: float, widest: float, nodes: int = FEWEST_NODES) -> "Mesh":
        """With whatever the model itself says of the mask."""
        if model.mask:
            return cls(None, model.mask.spacing, narrowest, widest, nodes)
        buffer = model.buffer or _on_ladder(reaches.buffer * widest, np.ceil)
        return cls(buffer, model.spacing or _on_ladder(reaches.spacing * narrowest, np.round), narrowest, widest, nodes)

    @classmethod
    def covering(cls, meshes: Sequence["Mesh"]) -> "Mesh":
        """As wide and as fine as any of them."""
        return cls(
            buffer=max(own.buffer or 0.0 for own in meshes) or None,
            spacing=min(own.spacing for own in meshes),
            narrowest=min(own.narrowest for own in meshes),
            widest=max(own.widest for own in meshes),
            nodes=max(own.nodes for own in meshes),
        )

    @property
    def mask(self) -> tuple[float | None, float]:
        return self.buffer, self.spacing

    @property
    def log_scales(self) -> Array:
        """The least and the greatest that a likelihood takes. Beyond those, a search could exploit its errors."""
        return np.log([self.narrowest / BEYOND, self.widest * BEYOND])

    def serves(self, wanted: "Mesh") -> bool:
        is_wide = self.buffer is None or wanted.buffer is None or self.buffer * SLACK >= wanted.buffer
        is_fine = self.spacing <= wanted.spacing * SLACK
        has_the_scales = self.narrowest <= wanted.narrowest * SLACK**3 and self.widest * SLACK >= wanted.widest
        return is_wide and is_fine and has_the_scales and self.nodes >= wanted.nodes

    def to_check(self, model: Any) -> "Mesh":
        """Wider, and with its points between these, as far as the model leaves that to rdfit."""
        return replace(self.improved(model), spacing=self.spacing, is_shifted=not (model.spacing or model.mask))

    def improved(self, model: Any) -> "Mesh":
        if self.buffer is None:
            return self
        return replace(self, buffer=model.buffer or self.buffer * WIDER, spacing=model.spacing or self.spacing * FINER)

    def points(self, traps: Array, given: Habitat | None) -> Array:
        """`[point, axis]`: the centres of the cells that are within the buffer of a trap."""
        if given:
            return given.xy
        assert self.buffer
        radius = self.buffer / self.spacing
        require_few_points(np.pi * radius**2)
        margin = self.spacing * (np.ceil(radius) + (0.25 if self.is_shifted else 0.75))
        corner = traps.min(axis=0) - margin
        at = ((traps - traps.min(axis=0)).round(6) + margin) / self.spacing  # rounded, to be the same from any origin
        steps = np.arange(-int(radius) - 1, int(radius) + 3)
        height = int(at[:, 1].max() + radius) + 4
        cells = np.zeros(0, np.int64)
        block = max(1, min(BLOCK, 2**21 // len(steps) ** 2))
        for own in (at[start : start + block] for start in range(0, len(at), block)):
            x, y = (axis.astype(np.int64)[:, None] + steps for axis in own.T)
            is_near = (x - own[:, :1])[:, :, None] ** 2 + (y - own[:, 1:])[:, None] ** 2 <= radius**2
            cells = np.union1d(cells, (x[:, :, None] * height + y[:, None])[is_near])
            require_few_points(len(cells))
        if not len(cells):
            raise ModelError(
                f"No cell of {self.spacing:g} m lies within {self.buffer:g} m of a trap. Use smaller cells."
            )
        return corner + self.spacing * np.column_stack(np.divmod(cells, height))


def _on_ladder(length: float, rounding: Any) -> float:
    """One of a few values, so that similar models choose the same mask."""
    return float(2 ** (rounding(6 * np.log2(length)) / 6))


def require_few_points(count: float) -> None:
    if count > MAX_MASK_POINTS:
        raise ModelError(
            f"The mask would have over {MAX_MASK_POINTS:,} cells, which is the limit. "
            "Give a wider spacing or a narrower buffer, and check that the coordinates are in metres."
        )
