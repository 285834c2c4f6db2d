"""Daily survival of nests, whose failure is known only to lie between two visits (Dinsmore et al. 2002)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.views import changed
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import Given, setting
from rdfit.design.design import Design
from rdfit.design.layout import Layout
from rdfit.families import common
from rdfit.results.derived.combined import over_a_life
from rdfit.results.model import Model
from rdfit.support.arrays import Array, frozen
from rdfit.support.errors import ModelError, require_count


class NestSurvival(Model):
    """Daily survival of nests. `time` is the day of the season, and `Age` the nest's age.

    Args:
        phi: Survival over one day: a formula, or a float that fixes it.
        nesting_days: The days from the start of a nest to its success. If given, `nest_success` is derived.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among nests when they are found.
    """

    phi: Given = common.survival(start=0.95, title="Daily survival (φ)")
    nesting_days: int | None = setting(None, int, "For nests: the days that a nest must survive to succeed.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(
        commands=("nest", "nest-survival"),
        cited="nest survival models (Dinsmore et al. 2002)",
        usual={"phi": ["~1", "~Time"]},
    )
    _no_diagnostics = "Nest survival has no test of fit. Compare models with age, date and covariates instead."

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        """An active nest is seen on every visit, so one that is missed has failed."""
        return {(common.ALIVE, CAUGHT): 1}

    def _check_options(self) -> None:
        if self.nesting_days is not None:
            require_count("nesting_days", self.nesting_days)
            object.__setattr__(self, "nesting_days", int(self.nesting_days))

    @property
    def _likelihood(self) -> str:
        return "nest-survival"

    @property
    def _coding(self) -> str:
        return fates.NEST

    def _view(self, data: CaptureData) -> CaptureData:
        return data

    def _layout(self, data: CaptureData) -> Layout:
        return replace(super()._layout(data), ends_with_visits=True)

    def _schedule(self, view: Encounters) -> Array:
        return contents(view).by_site(_supposed_visits)

    def _restored(self, view: Encounters, codes: Array) -> Encounters:
        return changed(view, codes=frozen(fates.checked_nests(codes, view.freq, contents(view).origin.where)))

    def _n_eff(self, data: CaptureData) -> float:
        """The days that nests are known to have survived, and one for each failure."""
        assert isinstance(data, Encounters)
        return float(data.freq @ ((contents(data).codes != UNSAMPLED).sum(axis=1) - 1))

    def _notes(self, design: Design) -> list[str]:
        assert isinstance(design.data, Encounters)
        uses_age = self._uses("phi", "Age") or self._uses("phi", "age")
        from_the_find = uses_age and not contents(design.data).initial_age.any()
        note = "Age counts from the day on which a nest was found. If nests were older then, give initial_age."
        return super()._notes(design) + ([note] if from_the_find else [])

    def _no_goodness_of_fit(self) -> str:
        return "A nest's visits end with its fate, and only the last two are recorded, so there are no expected counts."

    def _derived(self) -> Mapping[str, Derived]:
        def success(solution: Any, name: str, expand: Any, newdata: Any) -> Any:
            if self.nesting_days is None:
                raise ModelError(f"{name} needs the length of the nesting period: NestSurvival(nesting_days=...).")
            return over_a_life(solution, name, "phi", self.nesting_days, expand, newdata)

        return {} if self._is_custom() else {"nest_success": Derived(success, reported=self.nesting_days is not None)}

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return data.coding == fates.NEST

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        aged = isinstance(data, Encounters) and bool(contents(data).initial_age.any())
        phi = common.with_term(["~1", "~Time"], "Age", aged)
        return cls.grid(phi=common.with_term(phi, common.group_terms(data), bool(data.groups)))


def _supposed_visits(codes: Array, freq: Array) -> Array:
    """The data hold only three visits to each nest, so the rest are supposed.

    Visits come at the usual gap before a failure, up to a successful nest's last active day. A nest that failed
    would have been followed for as long as the successful ones usually were.
    """
    found, active, checked, failed = fates.to_visits(codes).to_numpy().T
    gap = int(np.median((checked - active)[failed == 1])) if failed.any() else 1
    usual = int(np.median((active - found)[failed == 0])) if not failed.all() else 0
    end = np.where(failed, np.maximum(checked, found + usual), checked).clip(max=checked.max())
    day = np.arange(1, codes.shape[1] + 1)[:, None]
    regular = ((day - found) % gap == 0) & (day >= found) & (day < end)
    return np.where(regular | (day == active) | (day == checked) | (day == end), MISSED, UNSAMPLED).T
