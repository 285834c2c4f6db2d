"""The plan of a study."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdfit.data.histories import require_size
from rdfit.data.timeline import Timeline, make_timeline
from rdfit.support.errors import ModelError, require_count


@dataclass(frozen=True, kw_only=True)
class Study:
    """When the traps are open, and how many animals there are. Give `population` or `releases`.

    Args:
        secondary: The number of occasions in each primary period: `[1] * 10` for CJS, `[6]` for a closed study.
        intervals: Times between primary periods.
        population: The expected size of the super-population, present or away, in every period (or in each).
        releases: The number of new animals marked in every period (or in each).
    """

    secondary: Any
    intervals: Any = None
    population: Any = None
    releases: Any = None

    def __post_init__(self) -> None:
        if np.ndim(self.secondary) != 1 or np.asarray(self.secondary).dtype.kind not in "iuf":
            raise ModelError("secondary must list the number of occasions in each period, such as [3, 3, 3].")
        require_size(1, int(np.sum(self.secondary)))
        timeline = self._timeline
        object.__setattr__(self, "secondary", timeline.secondary)
        object.__setattr__(self, "intervals", timeline.intervals)
        if (self.population is None) == (self.releases is None):
            raise ModelError("A Study needs either population= or releases=.")
        name = "releases" if self.population is None else "population"
        sizes = np.asarray(getattr(self, name))
        fits = sizes.dtype.kind in "iuf" and sizes.shape in ((), (timeline.n_periods,))
        if not fits or not (np.isfinite(sizes) & (sizes >= 0)).all() or not sizes.any() or (sizes % 1).any():
            raise ModelError(
                f"{name} must be a whole number of animals, or one for each of {timeline.n_periods} periods."
            )
        require_size(int(np.broadcast_to(sizes, timeline.n_periods).sum()), timeline.n_occasions)
        object.__setattr__(self, name, tuple(sizes.astype(int).tolist()) if sizes.ndim else int(sizes))

    @classmethod
    def grid(cls, *, periods: Any, nights: Any = 1, population: Any = None, releases: Any = None) -> list["Study"]:
        """Every combination of the numbers of primary `periods`, of `nights` in each, and of animals."""
        choices = [values if np.ndim(values) else [values] for values in (periods, nights, population, releases)]
        for count in (*choices[0], *choices[1]):
            require_count("periods and nights", count)
        return [
            cls(secondary=[n] * k, population=size, releases=new) for k, n, size, new in itertools.product(*choices)
        ]

    @property
    def _timeline(self) -> Timeline:
        return make_timeline(int(np.sum(self.secondary)), self.secondary, self.intervals)
