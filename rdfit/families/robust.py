"""The robust design."""

from dataclasses import replace

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.summary import RobustSummary
from rdfit.design.cells import labelled_cells
from rdfit.design.design import Design
from rdfit.design.layout import CLOCK, LIFE, Layout, Slot
from rdfit.design.records import CAPTURE
from rdfit.families import derived
from rdfit.families.base import NEVER_CAUGHT, Family, uncaught
from rdfit.likelihood.robust import Robust
from rdfit.support.errors import DataError

FULL = NEVER_CAUGHT + "Use likelihood='conditional', or, for a factor, read the data with groups=."


class RobustFamily(Family):
    kernel_type = Robust
    derived = {
        "abundance": derived.abundance,
        "p_star": derived.p_star,
        "population_with_emigrants": derived.population_with_emigrants,
        "recruits": derived.robust_recruits,
        "recruitment": derived.robust_recruitment,
        "growth": derived.robust_growth,
    }

    @property
    def likelihood(self) -> str:
        return f"{self.options['likelihood']} robust-design"

    def view(self, data: CaptureData) -> CaptureData:
        if not data._timeline.declared:
            raise DataError(
                "A robust design needs its primary periods. Read the data with secondary=[...] (--secondary), "
                "the number of occasions in each; or fit CJS or Closed."
            )
        if isinstance(data, RobustSummary) and self.classes > 1:
            data._refuse("A mixture")
        if data.n_captures <= data.n_animals:
            raise DataError(
                "There are no recaptures at all, so nothing can be estimated. "
                "Check that an animal's captures share one history."
            )
        return data

    def n_eff(self, data: CaptureData) -> float:
        lost = -data._freq[data._freq < 0].sum() if hasattr(data, "_freq") else data._counts().lost.sum()
        return data.n_captures - lost

    def first_starts(self) -> int:
        return max(super().first_starts(), 8 if self.options["emigration"] == "markovian" else 0)

    def layout(self, data: CaptureData) -> Layout:
        full, lifelong = self.options["likelihood"] == "full", self.options["classes_persist"] or self.classes == 1
        life = () if full else LIFE
        offers = ("session", *CLOCK, *life, "c", "td", *(() if full else ("marked",)), *self.mixture)
        p = Slot("p", self.parameter("p", capture_start(data)), "captures", offers, nested=True, classes=self.classes)
        between = self._between(data, life, lifelong) if data.n_periods > 1 else ()
        pi = self.mixing("start" if lifelong else "captures", ("session", *CLOCK))
        slots = (*between, p, *pi, *([uncaught(data, True)] if full else []))
        refused = dict.fromkeys((*LIFE, "marked"), FULL) if full else {}
        return Layout(slots, CAPTURE, self.classes, lifelong, full, anonymous=FULL if full else "", refused=refused)

    def _between(self, data: CaptureData, life: tuple[str, ...], lifelong: bool) -> tuple[Slot, ...]:
        emigration, classes = self.options["emigration"], self.classes if lifelong else 1
        offers = (*CLOCK, *life, *(self.mixture if lifelong else ()))
        phi = Slot("phi", self.survival(data), "intervals", offers, classes=classes)
        gamma = self.parameter("gamma", 0.3, given=0.0 if emigration == "none" else None)
        offers += ("away",) * (emigration == "markovian")
        leave = Slot("gamma", gamma, "moves", offers, first=1, classes=classes, shown=emigration != "none")
        remain = replace(leave, name="gamma_prime", away=1, shown=emigration == "markovian")
        if emigration == "markovian" and "away" not in gamma.formula.names:
            given = self.options["gamma" if self.options["gamma_prime"] is None else "gamma_prime"]
            remain = replace(remain, parameter=self.parameter("gamma_prime", 0.4, given=given), first=2)
        return phi, leave, remain

    def design(self, data: CaptureData) -> Design:
        design = super().design(data)
        if "gamma" not in design.layout or not self.options["tie_last"]:
            return design
        layout, markovian = design.layout, self.options["emigration"] == "markovian"
        names = [name for name in ("gamma", "gamma_prime") if data.n_periods > 2 + (markovian and name != "gamma")]
        if self.options["tie_last"] == "auto":
            names = [name for name in names if _free_by_period(design, layout[name if markovian else "gamma"])]
            names = names if names and (markovian or _free_by_period(design, layout["phi"])) else []
        if not names:
            return design
        return Design(data, replace(layout, slots=tuple(replace(s, tied=s.name in names) for s in layout.slots)))

    def notes(self, design: Design) -> list[str]:
        tied = [slot.name for slot in design.layout.slots if slot.tied and slot.shown]
        if not tied:
            return super().notes(design)
        before, last = design.timeline.labels[-2:]
        note = f"{' and '.join(tied)}: period {last} is tied to period {before} (tie_last), as in Kendall et al."
        return [*super().notes(design), note]

    def advice(self, design: Design) -> str:
        return (
            "Make phi or gamma constant or keep tie_last='auto'; share p across sessions if one has a single "
            "occasion; add a trap response (+ c) and do not cross it with time."
        )


def capture_start(data: CaptureData) -> float:
    per_period = data.n_captures / data._counts().caught.sum()
    return float(np.clip((per_period - 0.5) / np.mean(data.secondary), 0.01, 0.6))


def _free_by_period(design: Design, slot: Slot) -> bool:
    """Whether the last period's rate can move alone, and so can each of the others that is not fixed."""
    if len(design.predictors[slot.parameter.name].parts) < 2:
        return False
    cells = labelled_cells(design, slot, ["time"])
    time, free = cells.labels["time"].to_numpy(), np.abs(cells.matrix).sum(axis=1) > 0
    periods = (time[:, None] == np.array(list(dict.fromkeys(time[free])))) & free[:, None]
    fitted = cells.matrix @ np.linalg.lstsq(cells.matrix, periods, rcond=None)[0]
    last = design.timeline.labels[-2 if slot.name == "phi" else -1]
    return bool(free[time == last].any() and periods.shape[1] > 1 and np.allclose(fitted, periods, atol=1e-6))
