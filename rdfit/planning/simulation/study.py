"""The plan of a study."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.clock import StepLength, steps_of_typed_intervals, usual_step
from rdfit.data.histories import require_size
from rdfit.data.site_times import with_steps
from rdfit.data.sites import Sampling
from rdfit.data.tables import CLOCK_NAMES, as_frame, plain
from rdfit.data.timeline import Timeline, make_timeline
from rdfit.data.trapping import DETECTORS, MULTI, PLACE, TRAP, require_few_traps, trap_spacing
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_choice, require_count


@dataclass(frozen=True, kw_only=True)
class Study:
    """When the traps are open, and how many animals there are. Give `population`, `releases` or `traps`.

    Args:
        secondary: The number of occasions in each primary period: `[1] * 10` for CJS, `[6]` for a closed study.
        intervals: Times between primary periods, or a dictionary of them by group.
        population: The expected size of the super-population, present or away, in every period (or in each).
        releases: The number of new animals marked in every period (or in each).
        groups: Factors and their levels, such as `{"sex": ["F", "M"]}`. Each combination is a group, and has the
            whole `population` or `releases`.
        covariates: A table of values, such as `{"mass": [18, 20, 22]}`. Each animal gets one of its rows at random.
        initial_age: Age at first capture: a number, or a dictionary by group.
        period_covariates: A table with a row for each period.
        interval_covariates: A table with a row for each interval.
        sampled: Which occasions are sampled, as in `"111...11."`, or a dictionary of that by group.
        traps: For a spatial study, a table with `x` and `y` in metres, such as `trap_grid` gives. The number of
            animals then follows from the `density`.
        detector: With `traps`, as in `read`.
        steps: As in `read`: `True` cuts the intervals into steps as dates are cut, and `False` takes each whole.
    """

    secondary: Any
    intervals: Any = None
    population: Any = None
    releases: Any = None
    groups: Any = None
    covariates: Any = None
    initial_age: Any = None
    period_covariates: Any = None
    interval_covariates: Any = None
    sampled: Any = None
    traps: Any = None
    detector: Any = None
    steps: Any = None

    def __post_init__(self) -> None:
        if np.ndim(self.secondary) != 1 or np.asarray(self.secondary).dtype.kind not in "iuf":
            raise ModelError("secondary must list the number of occasions in each period, such as [3, 3, 3].")
        require_size(1, int(np.sum(self.secondary)))
        timeline = self._timeline
        object.__setattr__(self, "secondary", timeline.secondary)
        if isinstance(self.intervals, Mapping):
            object.__setattr__(self, "intervals", {level: tuple(own) for level, own in self.intervals.items()})
        else:
            object.__setattr__(self, "intervals", timeline.intervals)
        if sum(size is not None for size in (self.population, self.releases, self.traps)) != 1:
            raise ModelError("A Study needs either population= or releases=, or for a spatial one traps=.")
        if self.detector is not None and self.traps is None:
            raise ModelError("detector= goes with traps=.")
        self._check_size(timeline) if self.traps is None else self._check_traps()
        self._check_columns()
        self._check_calendars()

    def _check_traps(self) -> None:
        require_choice("detector", self.detector or MULTI, DETECTORS)
        object.__setattr__(self, "detector", self.detector or MULTI)
        table = as_frame("traps", self.traps)
        others = [name for name in table if name not in PLACE]
        if others or not {"x", "y"} <= set(table) or not len(table):
            raise ModelError("A Study's traps have the columns x and y, any names as trap, and no others.")
        xy = table[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        names = table[TRAP].astype(str).tolist() if TRAP in table else [str(row + 1) for row in range(len(table))]
        if not np.isfinite(xy).all() or len(set(names)) < len(names):
            raise ModelError("Every trap of a Study needs a number for x and for y, and a name of its own.")
        require_few_traps(len(table))
        object.__setattr__(self, "traps", {TRAP: names, "x": xy[:, 0].tolist(), "y": xy[:, 1].tolist()})

    def _check_size(self, timeline: Timeline) -> None:
        name = "releases" if self.population is None else "population"
        sizes = np.asarray(getattr(self, name))
        fits = sizes.dtype.kind in "iuf" and sizes.shape in ((), (timeline.n_periods,))
        if not fits or not (np.isfinite(sizes) & (sizes >= 0)).all() or not sizes.any() or (sizes % 1).any():
            raise ModelError(
                f"{name} must be a whole number of animals, or one for each of {timeline.n_periods} periods."
            )
        require_size(int(np.broadcast_to(sizes, timeline.n_periods).sum()), timeline.n_occasions)
        object.__setattr__(self, name, tuple(sizes.astype(int).tolist()) if sizes.ndim else int(sizes))

    def _check_columns(self) -> None:
        groups = {} if self.groups is None else self.groups
        if not isinstance(groups, Mapping) or any(
            np.ndim(own) != 1 or len(set(own)) < max(len(own), 1) for own in groups.values()
        ):
            raise ModelError("groups must give each factor's different levels, such as {'sex': ['F', 'M']}.")
        object.__setattr__(self, "groups", {name: list(map(plain, own)) for name, own in groups.items()} or None)
        for name in ("covariates", "period_covariates", "interval_covariates"):
            try:
                table = pd.DataFrame(getattr(self, name))
            except (TypeError, ValueError) as error:
                raise ModelError(f"{name} must be a table, or a dictionary of lists of one length.") from error
            if name == "covariates" and table.isna().any(axis=None):
                raise ModelError("covariates has missing values. Leave out those rows.")
            object.__setattr__(self, name, {str(n): list(map(plain, own)) for n, own in table.items()} or None)
        clash = [name for name in self.covariates or () if name in groups or name in CLOCK_NAMES]
        if clash:
            raise ModelError(f"A covariate cannot be called {clash[0]!r}. Choose another name.")

    def _check_calendars(self) -> None:
        count = sum(self.secondary)
        for intervals, pattern in zip(self._by_group("intervals"), self._by_group("sampled"), strict=True):
            make_timeline(count, self.secondary, intervals)
            is_pattern = isinstance(pattern, str) and len(pattern) == count and set(pattern) in ({"1"}, {"1", "."})
            if pattern is not None and not is_pattern:
                raise ModelError(f"sampled needs a 1, or a dot if it is not sampled, for each of {count} occasions.")

    def _by_group(self, name: str) -> list[Any]:
        """An argument for each group, from a dictionary by the levels of one factor, or by tuples of all."""
        given = getattr(self, name)
        return self._by_levels(name, given) if isinstance(given, Mapping) else [given] * len(self._group_table)

    def _by_levels(self, name: str, given: Mapping[Any, Any]) -> list[Any]:
        table = self._group_table
        for labels in (*(table[column].tolist() for column in table), list(map(tuple, table.to_numpy(object)))):
            if set(labels) == set(given):
                return [given[label] for label in labels]
        raise ModelError(f"{name} by group needs a value for each level of one of the Study's groups.")

    @property
    def _looked(self) -> Array:
        """`[group, occasion]`: whether it is sampled."""
        patterns = [own or "1" * sum(self.secondary) for own in self._by_group("sampled")]
        return np.array(list(map(list, patterns))) == "1"

    @property
    def _visited(self) -> Array:
        """`[group, period]`: whether any of its occasions is sampled."""
        return np.logical_or.reduceat(self._looked, self._timeline.starts, axis=1)

    @property
    def _of_groups(self) -> list["Study"]:
        """Each group as a study of its own. Nobody is marked in a period that is not sampled."""
        return [
            Study(
                secondary=self.secondary,
                intervals=intervals,
                population=self.population,
                releases=self.releases if self.releases is None or own.all() else own * self.releases,
                sampled=pattern,
                steps=steps,
            )
            for intervals, pattern, own, steps in zip(
                *map(self._by_group, ("intervals", "sampled")), self._visited, self._steps_by_group, strict=True
            )
        ]

    @property
    def _steps_by_group(self) -> list[Any]:
        """What gives each group, taken alone, the steps that it has among the others."""
        lengths = np.array(self._by_group("intervals"), float)
        if not isinstance(self.intervals, Mapping) or not lengths.size or isinstance(self.steps, StepLength):
            return [self.steps] * len(lengths)
        if self.steps is None and max(self.secondary) == 1:
            return [bool((own > 1).any()) and StepLength(1) for own in steps_of_typed_intervals(lengths)]
        return [bool(self.steps) and StepLength(usual_step(np.array(list(self.intervals.values())).ravel()))] * len(
            lengths
        )

    def _with_dots(self, histories: list[str], group: Array, width: int = 1) -> list[str]:
        """`width` is 2 for live-dead pairs."""
        if self.sampled is None:
            return histories
        cells = np.array(list(map(list, histories)))
        cells[:, ::width][~self._looked[group]] = "."
        return list(map("".join, cells))

    def __hash__(self) -> int:
        return hash(repr(astuple(self)))

    @classmethod
    def grid(
        cls, *, periods: Any, nights: Any = 1, population: Any = None, releases: Any = None, **shared: Any
    ) -> list["Study"]:
        """Every combination of the numbers of primary `periods`, of `nights` in each, and of animals.

        Any other argument, such as `groups`, is the same in all.
        """
        choices = [values if np.ndim(values) else [values] for values in (periods, nights, population, releases)]
        for count in (*choices[0], *choices[1]):
            require_count("periods and nights", count)
        return [
            cls(secondary=[n] * k, population=size, releases=new, **shared)
            for k, n, size, new in itertools.product(*choices)
        ]

    @property
    def _timeline(self) -> Timeline:
        """With the first group's intervals."""
        intervals = next(iter(self.intervals.values()), None) if isinstance(self.intervals, Mapping) else self.intervals
        return with_steps(make_timeline(int(np.sum(self.secondary)), self.secondary, intervals), self.steps, Sampling())

    @property
    def _is_plain(self) -> bool:
        return all(value is None for value in astuple(self)[4:12])

    @property
    def _identity(self) -> tuple[Any, ...]:
        """What a checkpoint knows the study by. Its form must not change."""
        n_fields = 4 if self._is_plain else 9 if self.sampled is None else 10
        return (*astuple(self)[: n_fields if self.traps is None else 12], *([] if self.steps is None else [self.steps]))

    @property
    def _described(self) -> dict[str, Any]:
        """The columns that stand for the study in a table."""

        def short(values: Any) -> Any:
            return np.ravel(values)[0].item() if len(set(np.ravel(values))) == 1 else ",".join(map(str, values))

        calendar = {"periods": len(self.secondary), "nights": short(self.secondary)}
        if self.traps is not None:
            xy = np.column_stack([self.traps["x"], self.traps["y"]])
            return calendar | {"traps": len(xy), "spacing": round(trap_spacing([xy]), 6)}
        size = "releases" if self.population is None else "population"
        return calendar | {size: short(getattr(self, size))}

    @property
    def _group_table(self) -> pd.DataFrame:
        """A row for each group."""
        groups = self.groups or {}
        return pd.DataFrame(list(itertools.product(*groups.values())), columns=list(groups))

    @property
    def _covariate_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.covariates) if self.covariates else pd.DataFrame(index=[0])

    def _arguments(self, animals: pd.DataFrame) -> dict[str, Any]:
        """What `Encounters` takes of the study, for animals with these groups and covariates."""
        names = ("secondary", "intervals", "steps", "initial_age", "period_covariates", "interval_covariates")
        columns = {name: pd.Categorical(animals[name], own) for name, own in (self.groups or {}).items()}
        return {name: getattr(self, name) for name in names} | {
            "covariates": animals.assign(**columns),
            "groups": list(columns),
        }


def as_studies(given: Study | Iterable[Study]) -> list[Study]:
    studies = [given] if isinstance(given, Study) or not isinstance(given, Iterable) else list(given)
    if not studies or not all(isinstance(study, Study) for study in studies):
        raise ModelError(
            "Give a Study, or a list of them such as Study.grid(periods=[4, 6], nights=3, population=200)."
        )
    return studies
