"""Closed populations (Otis et al. 1978; Huggins 1989; Pledger 2000): a robust design of one period."""

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters
from rdfit.design.design import Design
from rdfit.design.layout import CLOCK, Layout, Slot
from rdfit.design.records import CAPTURE
from rdfit.families import derived
from rdfit.families.base import Family, uncaught
from rdfit.families.robust import FULL, capture_start
from rdfit.likelihood.robust import Robust
from rdfit.support.errors import DataError


class ClosedFamily(Family):
    kernel_type = Robust
    derived = {"abundance": derived.abundance, "p_star": derived.p_star}

    @property
    def likelihood(self) -> str:
        return f"{self.options['likelihood']} closed-population"

    def view(self, data: CaptureData) -> CaptureData:
        if not isinstance(data, Encounters):
            raise DataError("A population is closed only within a primary period. Fit Closed to data.session(i).")
        data = data._closed()
        if data.n_occasions < 2:
            raise DataError("Closed needs at least two occasions.")
        by_removal = (data._freq < 0).any() or {"c", "td"} & set(self.parameter("p", 0.5).names)
        if data.n_captures <= data.n_animals and not by_removal:
            raise DataError(
                "There are no recaptures at all, so abundance has no upper limit. "
                "If the animals were removed, give them a negative freq."
            )
        return data

    def n_eff(self, data: CaptureData) -> float:
        return data.n_animals * data.n_occasions

    def layout(self, data: CaptureData) -> Layout:
        full, offers = self.options["likelihood"] == "full", (*CLOCK, "c", "td", *self.mixture)
        p = Slot("p", self.parameter("p", capture_start(data)), "captures", offers, nested=True, classes=self.classes)
        slots = (p, *self.mixing("start", ()), *([uncaught(data, False)] if full else []))
        return Layout(slots, CAPTURE, self.classes, lifelong=False, census=full, anonymous=FULL if full else "")

    def advice(self, design: Design) -> str:
        if {"c", "td"} & set(design.layout["p"].parameter.names):
            return (
                "With first captures free on every occasion, recaptures say nothing about the animals never caught "
                "(model Mtb). Fit p='~time + c', p='~c' or p='~time' instead."
            )
        return "There are too few occasions for this model. Use fewer classes or a simpler formula."
