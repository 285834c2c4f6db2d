"""The published examples of Kendall, Nichols and Hines (1997). They exist only as summaries."""

from typing import Any

from rdfit.data.recipes import call
from rdfit.data.summary import RobustSummary
from rdfit.data.views import changed
from rdfit.datasets import kendall
from rdfit.support.errors import DataError, unknown

__all__ = ["load", "microtus_frequencies", "names"]

_TABLES: dict[str, Any] = {
    "peromyscus_grid1": (kendall.PEROMYSCUS_GRID1_RELEASED, kendall.PEROMYSCUS_GRID1),
    "peromyscus_grid2": (kendall.PEROMYSCUS_GRID2_RELEASED, kendall.PEROMYSCUS_GRID2),
    "microtus": (kendall.MICROTUS_RELEASED, kendall.MICROTUS),
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_TABLES)


def load(name: str, **timing: Any) -> RobustSummary:
    """White-footed mice on two grids (Table 4), or meadow voles (Table 9).

    `timing` may add `intervals`, `steps`, `period_labels`, or covariates of time, as in `read`.
    """
    if name not in _TABLES:
        raise DataError(unknown("example", name, _TABLES))
    released, table = _TABLES[name]
    captures = {cell: dict(zip(("11", "10", "01", None), counts, strict=False)) for cell, counts in table.items()}
    data = RobustSummary(released, captures, secondary=[2] * (len(released) + 1), **timing)
    frequencies = microtus_frequencies() if name == "microtus" else None
    return changed(data, source=name, recipe=call("rdfit.datasets.load", repr(name), **timing), frequencies=frequencies)


def microtus_frequencies() -> dict[tuple[int, int], tuple[int, ...]]:
    """Table 9's capture frequencies over five days, by (period released, period caught), for Eqs. 9 and 11."""
    return dict(kendall.MICROTUS_FREQUENCIES)
