"""Jolly-Seber in its POPAN form (Schwarz and Arnason 1996), and Pradel's (1996) three forms."""

from dataclasses import replace
from math import lgamma
from typing import TYPE_CHECKING

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.design.design import Design
from rdfit.design.layout import CLOCK, LIFE, Layout, Slot
from rdfit.design.records import CAPTURE
from rdfit.families import derived_open
from rdfit.families.base import NEVER_CAUGHT, Family, require_periods, typical_interval, uncaught
from rdfit.likelihood.entry import Entry
from rdfit.support.errors import ModelError

if TYPE_CHECKING:
    from rdfit.families.solution import Solution

ANONYMOUS = NEVER_CAUGHT + "Fit CJS instead, or, for a factor, read the data with groups=."
RATES = ("recruitment", "growth", "seniority")


class EntryFamily(Family):
    kernel_type = Entry

    def view(self, data: CaptureData) -> CaptureData:
        require_periods(data, self.likelihood)
        return data.collapse()

    def n_eff(self, data: CaptureData) -> float:
        return data.n_captures

    def _layout(self, data: CaptureData, *more: Slot, census: bool) -> Layout:
        phi = Slot("phi", self.survival(data), "all intervals", CLOCK)
        p = Slot("p", self.parameter("p", 0.5), "all", CLOCK)
        refused = dict.fromkeys((*LIFE, "td", "c", "marked"), ANONYMOUS)
        return Layout((phi, p, *more), CAPTURE, census=census, entry=True, anonymous=ANONYMOUS, refused=refused)

    def advice(self, design: Design) -> str:
        return (
            "With p free on every occasion, the first and last are confounded. Give p a simpler formula, or fix them."
        )


class JollySeberFamily(EntryFamily):
    likelihood = "Jolly-Seber"
    derived = {
        "entry": derived_open.entry,
        "super_population": derived_open.super_population,
        "abundance": derived_open.abundance,
        "recruits": derived_open.recruits,
    }

    def layout(self, data: CaptureData) -> Layout:
        # The predictor is log(b_j / b_1), so the link is the log and a fixed value is that ratio.
        entry = self.parameter("entry", 0.4, link="log")
        if entry.value:
            rest = 1 - entry.value * (data.n_periods - 1)
            if rest <= 0 or entry.fixed:
                raise ModelError(f"entry={entry.value} in each later period must leave a share for the first.")
            entry = replace(entry, value=entry.value / rest)
        return self._layout(data, Slot("entry", entry, "all", CLOCK, first=1), uncaught(data, False), census=True)

    def notes(self, design: Design) -> list[str]:
        return ["As in MARK, abundance and recruits are expected sizes, and their errors are those of expected sizes."]

    def constant(self, data: CaptureData) -> float:
        return -sum(lgamma(u + 1) for counts in data._strata()[1] for u in counts.unmarked)


class PradelFamily(EntryFamily):
    likelihood = "Pradel"
    derived = {name: derived_open.pradel_rate(name) for name in RATES}

    def layout(self, data: CaptureData) -> Layout:
        name = next(name for name in RATES if self.options[name] is not None)
        phi = 0.75 ** (1 / typical_interval(data))
        start = {"recruitment": 1 - phi, "growth": 1.0, "seniority": phi}[name]
        rate = self.parameter(name, start, link=None if name == "seniority" else "log")
        layout = self._layout(data, Slot(name, rate, "all intervals", CLOCK), census=False)
        return replace(layout, net_of_losses=bool(data._loss_rates()[:, :-1].any()))

    def notes(self, design: Design) -> list[str]:
        return [
            "Growth and recruitment refer to the animals left after losses on capture."
        ] * design.layout.net_of_losses

    def cautions(self, solution: "Solution") -> list[str]:
        if "growth" not in solution.design.layout:
            return []
        if np.any(solution.quantity("recruitment").values(solution.theta[None]) < -1e-6):
            return ["Growth is below survival, which implies negative recruitment. Fit the recruitment= form instead."]
        return []
