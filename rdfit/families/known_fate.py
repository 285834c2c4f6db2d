"""Known fate: animals that are tracked, so that each death is seen in the interval in which it happens."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, MISSED, UNSAMPLED
from rdfit.data.views import changed
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import Given
from rdfit.families import common
from rdfit.families.common import ALIVE, BOTH, FOUND
from rdfit.results.derived.combined import cumulative
from rdfit.results.model import Model
from rdfit.support.arrays import Array, frozen
from rdfit.support.errors import DataError


class KnownFate(Model):
    """Survival of tracked animals, from live-dead pairs: `10` survived the interval, `11` died in it, `00` not at risk.

    Args:
        phi: Survival per unit of time: a formula, or a float that fixes it.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class among newly marked animals.
    """

    phi: Given = common.survival(title="Survival (φ)")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _about = About(commands=("known-fate",), cited="known-fate models (Pollock et al. 1989)", usual={"phi": BOTH})
    _no_diagnostics = (
        "Tracked animals are never missed, so no test of capture applies. Survival that is free by time and group is "
        "saturated; goodness_of_fit tests simpler models. Nothing can show whether censoring is related to fate."
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return {(ALIVE, ALIVE): rates.phi, (ALIVE, FOUND): 1 - rates.phi} | common.FOUND_MOVES

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return {(ALIVE, CAUGHT): 1} | common.FOUND_EMITS

    @property
    def _likelihood(self) -> str:
        return "known-fate"

    def _view(self, data: CaptureData) -> CaptureData:
        """An occasion tells how the interval before it ended, if the animal was at risk in that one."""
        assert isinstance(data, Encounters)
        held = contents(data)
        if fates.KNOWN_FATE in held.origin.faults:
            raise DataError(held.origin.faults[fates.KNOWN_FATE])
        unwatched = fates.unwatched_deaths(held.codes)
        causes = {
            "the pair 01 is a death of an animal not at risk, which known fate cannot have.": unwatched,
            "a negative count has no meaning here. Write 00 for the intervals not at risk.": held.freq < 0,
        }
        fates.refuse_rows(held.origin.where, causes)
        at_risk = held.codes[:, :-1] == CAUGHT
        ending = np.where(at_risk, np.where(held.codes[:, 1:] == FOUND_DEAD, FOUND_DEAD, CAUGHT), CENSORED)
        codes, first = np.column_stack([ending[:, 0], ending]).astype(np.int8), at_risk.argmax(axis=1)[:, None]
        period = np.arange(codes.shape[1])
        codes = np.where(period == first, CAUGHT, np.where(period < first, MISSED, codes)).astype(np.int8)
        return changed(data, codes=frozen(codes), timeline=replace(held.timeline, closing=False), coding=fates.CAPTURES)

    def _schedule(self, view: Encounters) -> Array:
        return contents(view).by_site(_followed_on)

    def _restored(self, view: Encounters, codes: Array) -> Encounters:
        marked = np.logical_or.accumulate(codes == CAUGHT, axis=1)[:, :-1]
        pairs = np.full(codes.shape, UNSAMPLED, np.int8)
        pairs[:, :-1] = marked & np.isin(codes[:, 1:], (CAUGHT, FOUND_DEAD))
        pairs[codes == FOUND_DEAD] = FOUND_DEAD
        return changed(
            view, codes=frozen(pairs), timeline=replace(contents(view).timeline, closing=True), coding=fates.LIVE_DEAD
        )

    def _n_eff(self, data: CaptureData) -> float:
        """The intervals at risk: every event but the first release."""
        assert isinstance(data, Encounters)
        return float(data.freq @ (np.isin(contents(data).codes, (CAUGHT, FOUND_DEAD)).sum(axis=1) - 1))

    def _has_known_fates(self) -> bool:
        return self._structure().events == [CAUGHT, FOUND_DEAD] and not self._structure().emitters(MISSED)

    def _derived(self) -> Mapping[str, Derived]:
        def from_the_start(solution: Any, name: str, expand: Any, newdata: Any) -> Any:
            return cumulative(solution, name, "phi", expand, newdata)

        return {} if self._is_custom() else {"cumulative_survival": Derived(from_the_start, reported=True)}

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return (
            isinstance(data, Encounters)
            and data.coding == fates.LIVE_DEAD
            and fates.has_known_fates(contents(data).codes)
        )

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        return cls.grid(phi=common.survival_formulas(data, findings))


def _followed_on(codes: Array, freq: Array) -> Array:
    """An animal that died would have been followed on, whenever most of those that outlived it were."""
    caught, died = codes == CAUGHT, codes == FOUND_DEAD
    survivors = (caught & (np.cumsum(caught, axis=1) > 1)).T * freq
    gone = np.cumsum(died, axis=1) > died
    usual = survivors @ (caught | died) > survivors @ ~gone / 2  # [occasion survived, occasion followed]
    return np.where(gone & usual[died.argmax(axis=1)], MISSED, codes)
