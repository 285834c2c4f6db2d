"""Spatial capture-recapture (Borchers and Efford 2008), and its robust design (Efford and Schofield 2020)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents, require_trapping
from rdfit.declare import About, Given, Rate, setting
from rdfit.declare.arguments import Arguments
from rdfit.declare.rates import ByGroup
from rdfit.design.design import Design
from rdfit.families import common
from rdfit.results.model import Model
from rdfit.spatial.design import spatial_design
from rdfit.spatial.detection import HALF_NORMAL, HAZARD_HALF_NORMAL, REACHES
from rdfit.spatial.masks import Habitat
from rdfit.spatial.views import AtTraps
from rdfit.support.errors import ModelError, require_choice

G0 = Rate(over="capture", title="Detection at the centre (g0)", scatter=1.0, help="Detection at an animal's centre.")
SCALE = Rate(over="capture", positive=True, title="Scale (σ, m)", scatter=0.3, help="How far animals range, in metres.")
DETECTION = setting(HALF_NORMAL, str, "half-normal, exponential or hazard-half-normal.")
BUFFER = setting(None, float, "How far the mask reaches beyond the traps, in metres. By default it is chosen.")
SPACING = setting(None, float, "The side of the mask's cells, in metres. By default it is chosen.")
MASK = setting(None, str, "A file with the x and y of the habitat's cells.")
TITLES = {"density": "Density (per ha)", "total_density": "Total density (per ha)"}


class SpatialModel(Model):
    """What the two have in common. They are not chains of states, so they bring a likelihood of their own."""

    _is_open: ClassVar[bool]  # whether animals are followed from one session to the next

    def __post_init__(self) -> None:
        Arguments.__post_init__(self)
        name = type(self).__name__
        if self._is_custom():
            raise ModelError(
                f"{name}: {self._root().__name__} is no chain of states, so a subclass cannot change its rates, steps, "
                "tables or quantities. Use formulas, and derive on the fit."
            )
        if self._effects():
            raise ModelError(f"{name} has no random effects. For animals that differ, use covariates or classes.")
        if self.link != "logit":
            raise ModelError(f"{name} takes no other link. For a log link on g0, use detection={HAZARD_HALF_NORMAL!r}.")
        for rate in (rate for rate in ("scale", "density", "phi") if rate in self._rates):
            if 0.0 in (getattr(self, rate), *(self.fixed or {}).get(rate, {}).values()):
                raise ModelError(f"In {name}, {rate} cannot be fixed at 0.")

    def check_arguments(self) -> dict[str, Any]:
        given = self._arguments()
        require_choice("detection", given["detection"], REACHES)
        lengths = {name: given[name] for name in ("buffer", "spacing") if given[name] is not None}
        for name, value in lengths.items():
            if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
                raise ModelError(f"{name} must be a number of metres above 0; got {value!r}.")
            if given["mask"] is not None:
                raise ModelError(f"A mask has its own extent and cells, so {name} does not apply. Leave it out.")
        mask = None if given["mask"] is None else Habitat.of(given["mask"])
        return {name: float(value) for name, value in lengths.items()} | {"mask": mask}

    def _is_positive(self, parameter: str) -> bool:
        is_hazard = parameter == "g0" and self._arguments()["detection"] == HAZARD_HALF_NORMAL
        return is_hazard or super()._is_positive(parameter)

    def words_in_name(self) -> list[str]:
        given = self._arguments()
        words = [given["detection"]] if given["detection"] != HALF_NORMAL else []
        return super().words_in_name() + words + (["full"] if self._is_full else [])

    @property
    def _is_full(self) -> bool:
        return self._arguments().get("likelihood") == "full"

    @property
    def _scheme(self) -> AtTraps:
        return AtTraps(self._is_open, self._is_full)

    def _uses_states(self) -> bool:
        return False

    def _likelihood(self, data: CaptureData | None = None) -> str:
        kind = "spatial robust-design" if self._is_open else f"{'full' if self._is_full else 'conditional'} spatial"
        if data is None:
            return kind
        return f"{kind} ({require_trapping(contents(data), type(self).__name__).fitted_as})"

    def _title(self, name: str) -> str:
        return TITLES.get(name) or (self._rates[name].title if name in self._rates else name.capitalize())

    def _design(self, data: CaptureData) -> Design:
        return spatial_design(self, data)

    def _solve(self, data: CaptureData, starts: int | None, seed: int, **guidance: Any) -> Any:
        from rdfit.spatial.solve import solve

        return solve(self, data, starts, seed, guidance.get("start"))

    def _stored_solution(self, data: CaptureData, document: dict[str, Any]) -> Any:
        from rdfit.spatial.solve import stored

        return stored(self, data, document)

    def _fit(self, data: CaptureData, solution: Any, *more: Any) -> Any:
        from rdfit.spatial.fit import SpatialFit

        return SpatialFit(self, data, solution, *more)


class Spatial(SpatialModel):
    """Density per hectare, from where animals were caught. Each session and grid is a closed population of its own.

    Args:
        g0: The chance of detection on one occasion, in a trap at an animal's centre.
        scale: How quickly that falls with distance: σ, in metres.
        density: With the full likelihood, a formula of `session`, `Time`, groups, and what describes those.
        likelihood: `"conditional"`, which takes individual covariates and derives density; or `"full"`.
        detection: `"half-normal"`, `"exponential"` or `"hazard-half-normal"`, in which g0 is a hazard.
        classes: The number of latent classes, which formulas call `mixture`.
        pi: The share of the first class in the population.
        buffer: How far the mask reaches beyond the traps, in metres. By default it is chosen and checked.
        spacing: The side of the mask's cells, in metres. By default it is chosen and checked.
        mask: In place of those two, the centres of the habitat's cells: a table or a file with `x` and `y`.
    """

    g0: Given = G0
    scale: Given = SCALE
    density: Given = Rate(over="first", positive=True, scatter=0.5, help="Density, with the full likelihood.")
    likelihood: str = common.LIKELIHOOD
    detection: str = DETECTION
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    buffer: float | None = BUFFER
    spacing: float | None = SPACING
    mask: Any = MASK

    _is_open = False
    about = About(
        commands=("spatial", "secr"),
        cited="spatial capture-recapture models (Borchers and Efford 2008)",
        usual={"g0": ["~1", "~c", "~time"]},
    )

    def check_arguments(self) -> dict[str, Any]:
        require_choice("likelihood", self.likelihood, ("conditional", "full"))
        if self.likelihood == "conditional" and self.density != "~1":
            raise ModelError(
                "A formula or a value for density needs likelihood='full'. "
                "The conditional likelihood gives a density for each session and group."
            )
        return super().check_arguments()

    @classmethod
    def unused_arguments(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        is_derived = arguments["likelihood"] == "conditional" and arguments["density"] == "~1"
        return {"density": "with the conditional likelihood"} if is_derived else {}


class SpatialRobust(SpatialModel):
    """Survival, recruitment and density over primary periods, for animals that keep their centres for life.

    Args:
        phi: Survival, per unit of time.
        recruitment: New animals for each one present, per unit of time. By default each group has one value.
        g0: This and the rest are as in `Spatial`.
    """

    phi: Given = Rate(over="interval", per_unit_time=True, title="Survival (φ)", scatter=1.0)
    recruitment: Given = Rate(ByGroup("~1"), over="interval", positive=True, title="Recruitment (f)", scatter=0.7)
    g0: Given = G0
    scale: Given = SCALE
    detection: str = DETECTION
    classes: int = common.CLASSES
    pi: Given = common.SHARE
    buffer: float | None = BUFFER
    spacing: float | None = SPACING
    mask: Any = MASK

    _is_open = True
    about = About(
        commands=("spatial-robust",),
        cited="spatial robust-design models with fixed centres (Efford and Schofield 2020)",
        note="Animals that shift their centres between periods make phi too low, and scale too high.",
        usual={"phi": ["~1", "~time"], "recruitment": [ByGroup("~1"), ByGroup("~time")]},
        implied_by=("phi", "recruitment"),
    )


SPATIAL_FAMILIES: tuple[type[Model], ...] = (Spatial, SpatialRobust)
