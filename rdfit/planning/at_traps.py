"""A spatial study: animals with centres on a plane, and the traps that catch them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.histories import to_strings
from rdfit.data.limits import MAX_SPATIAL_CELLS
from rdfit.data.trapping import Detections, Trapping, distances
from rdfit.declare.links import LINKS
from rdfit.planning.simulation.study import Study
from rdfit.spatial.design import HECTARE
from rdfit.spatial.detection import HALF_NORMAL, HAZARD_HALF_NORMAL, REACHES, log_hazard
from rdfit.spatial.drawing import as_codes, draw_captures, draw_lives, only_caught
from rdfit.support.arrays import Array, common_value
from rdfit.support.errors import DataError, ModelError, require_choice

NEEDED = ("density", "g0", "scale")
OPTIONAL = ("detection", "g0_recapture", "losses", "phi", "recruitment")
LARGE_SAMPLE = 4000  # animals that stand for expected data
MOST_COPIES = 2000


class SpatialPlan:
    """Without `phi`, each session has new animals. With it, they keep their centres for life."""

    def __init__(self, study: Study, rates: Mapping[str, Any]) -> None:
        for name in (name for name in rates if name not in (*NEEDED, *OPTIONAL)):
            instead = " For data like a fit's, use fit.simulate()." if name == "truth" else ""
            raise ModelError(f"{name} does not apply to a study with traps. Give density, g0 and scale.{instead}")
        if not set(NEEDED) <= set(rates):
            raise ModelError("A study with traps needs density (per hectare), g0 and scale (in metres).")
        if "recruitment" in rates and "phi" not in rates:
            raise ModelError("recruitment goes with phi.")
        if isinstance(study.sampled, Mapping) or study.initial_age is not None:
            raise ModelError("A study with traps takes neither initial_age, nor sampled by group.")
        self.study = study
        self.rates = dict(rates)
        self.detection = rates.get("detection", HALF_NORMAL)
        require_choice("detection", self.detection, REACHES)
        self.timeline = study._timeline
        self.traps = pd.DataFrame(study.traps)
        self.xy = self.traps[["x", "y"]].to_numpy()
        self.effort = np.tile(study._looked[0].astype(float), (len(self.xy), 1))
        self.kinds = study._group_table.reset_index(names="_group").merge(study._covariate_table, how="cross")
        self.group = self.kinds.pop("_group").to_numpy()
        top = np.inf if self.detection == HAZARD_HALF_NORMAL else 1.0
        self.density = self._of_kinds("density", np.inf)
        self.scale = self._of_kinds("scale", np.inf)
        self.g0 = [self._of_kinds(name, top) for name in ("g0", "g0_recapture") if name in rates]
        self.turnover = {"phi": self._of_kinds("phi", 1.0)} if "phi" in rates else {}
        if self.turnover:
            is_given = "recruitment" in rates
            self.turnover["recruitment"] = (
                self._of_kinds("recruitment", np.inf) if is_given else 1 - self.turnover["phi"]
            )
        self.losses = rates.get("losses", 0.0)
        if not isinstance(self.losses, int | float) or not 0 <= self.losses <= 1 or not self.scale.all():
            raise ModelError("losses must be one probability, and scale must be above 0.")
        self.entering, self.survival, self.present = self._turnover()
        margin = (REACHES[self.detection].buffer + 1) * self.scale.max()
        self.corners = self.xy.min(axis=0) - margin, self.xy.max(axis=0) + margin
        hectares = np.prod(self.corners[1] - self.corners[0]) / HECTARE
        self.numbers = self.density * hectares / len(study._covariate_table) / self.present[:, 0]
        if self.numbers.sum() * len(self.xy) > MAX_SPATIAL_CELLS:
            raise ModelError(
                f"Animals times traps would be above the limit of {MAX_SPATIAL_CELLS:,}. Is density per ha?"
            )

    def _of_kinds(self, name: str, top: float) -> Array:
        """A rate for each group and row of covariates, from a number, a dictionary by group, or a function."""
        given = self.rates[name]
        if isinstance(given, Mapping):
            given = np.array(self.study._by_levels(name, given), object)[self.group]
        values = np.asarray(given(self.kinds) if callable(given) else given)
        is_one_each = values.ndim == 0 or not isinstance(self.rates[name], list | tuple | np.ndarray)
        values = pd.to_numeric(values.ravel(), errors="coerce").astype(float)
        if not is_one_each or len(values) not in (1, len(self.kinds)) or not ((values >= 0) & (values <= top)).all():
            raise ModelError(
                f"{name} must be a number from 0 to {top:g}, a dictionary of those by group, or a function of the "
                "table of groups and covariates."
            )
        return values * np.ones(len(self.kinds))

    def _turnover(self) -> tuple[Array, Array, Array]:
        """By kind: the shares that enter in each period, survival in each interval, and the shares present."""
        gaps = np.array([own or self.timeline.intervals for own in self.study._by_group("intervals")])[self.group]
        survival = 0 * gaps
        growth = 1 + survival
        if self.turnover:
            phi, recruitment = (self.turnover[name][:, None] for name in ("phi", "recruitment"))
            survival, growth = phi**gaps, (phi + recruitment) ** gaps
        present = np.cumprod(np.pad(growth, ((0, 0), (1, 0)), constant_values=1.0), axis=1)
        entering = np.hstack([present[:, :1], present[:, :-1] * (growth - survival).clip(0)])
        total = entering.sum(axis=1, keepdims=True)
        return entering / total, survival, present / total

    def _catch(self, rng: np.random.Generator) -> tuple[Array, Array, Detections]:
        """The kind of each animal that was caught, whether it was lost, and the detections."""
        kind = np.repeat(np.arange(len(self.kinds)), rng.poisson(self.numbers))
        gaps = distances(rng.uniform(*self.corners, (len(kind), 2)), self.xy)
        link = LINKS["log" if self.detection == HAZARD_HALF_NORMAL else "logit"]
        scale = np.log(self.scale[kind, None])
        tables = [np.exp(log_hazard(self.detection, link.forward(g0[kind, None]), scale, gaps)) for g0 in self.g0]

        def hazards(occasion: int, present: Array, is_marked: Array) -> Array:
            return np.where(is_marked[:, None], tables[-1][present], tables[0][present])

        alive = draw_lives(self.entering[kind], self.survival[kind], rng)
        found, is_lost = draw_captures(
            hazards, alive, self.effort, self.timeline, self.study.detector, self.losses, rng
        )
        caught, found = only_caught(found)
        return kind[caught], is_lost[caught], found

    def _as_data(self, catches: list[tuple[Array, Array, Detections]]) -> Encounters:
        """Several catches stand for their mean."""
        kind, is_lost = (np.concatenate([catch[part] for catch in catches]) for part in (0, 1))
        if not len(kind):
            raise DataError("No animal was caught in this simulated study.")
        before = np.cumsum([0, *(len(catch[0]) for catch in catches)])
        parts = [np.array(found._replace(row=found.row + at)) for (*_, found), at in zip(catches, before, strict=False)]
        found = Detections(*np.hstack(parts))
        by_session = pd.DataFrame(index=range(len(found.row)))
        trapping = Trapping(self.study.detector, self.traps, None, self.effort, found, by_session)
        return Encounters(
            to_strings(as_codes(found, np.tile(self.effort[0] > 0, (len(kind), 1)))),
            freq=np.where(is_lost, -1.0, 1.0) / len(catches),
            _trapping=trapping,
            **self.study._arguments(self.kinds.iloc[kind].reset_index(drop=True)),
        )

    def draw(self, rng: np.random.Generator) -> Encounters:
        return self._as_data([self._catch(rng)])

    def expected(self) -> Encounters:
        raise ModelError("A spatial study has too many histories to list as expected data. Use precision or simulate.")

    def large_sample(self) -> tuple[Encounters, int]:
        """The mean of many simulated studies, and how many."""
        rng = np.random.default_rng(0)
        catches = [self._catch(rng)]
        while sum(len(catch[0]) for catch in catches) < LARGE_SAMPLE and len(catches) < MOST_COPIES:
            catches.append(self._catch(rng))
        return self._as_data(catches), len(catches)

    def values(self, name: str, labels: pd.DataFrame, fit: Any) -> Array:
        """Density is the whole of a row's groups. Any other rate has a truth only where all its animals share it."""
        shared = [column for column in labels if column in (self.study.groups or ())]
        is_in = (self.kinds[shared].to_numpy(object) == labels[shared].to_numpy(object)[:, None]).all(axis=2)
        if name.endswith("density"):
            period = labels["time"] if "time" in labels else labels.get("session")
            by_period = self.density[:, None] * self.present / self.present[:, :1] / len(self.study._covariate_table)
            totals = is_in @ by_period  # [row, period]
            if period is not None:
                return totals[np.arange(len(labels)), [self.timeline.labels.index(own) for own in period]]
            return common_value(totals.T, np.ones(totals.T.shape, bool))
        if name == "g0":
            marked = labels["c"].to_numpy() if "c" in labels else np.full(len(labels), -1)
            is_in = np.hstack([is_in & (marked[:, None] != 1), is_in & (marked[:, None] != 0)])
            return common_value(np.append(self.g0[0], self.g0[-1])[:, None], is_in.T)
        known = {"scale": self.scale, **self.turnover}
        return common_value(known[name][:, None], is_in.T) if name in known else np.full(len(labels), np.nan)
