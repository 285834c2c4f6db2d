"""Cormack-Jolly-Seber, with finite mixtures (Pledger et al. 2003)."""

from rdfit.data.base import CaptureData
from rdfit.data.summary import RobustSummary
from rdfit.design.design import Design
from rdfit.design.layout import CLOCK, LIFE, Layout, Slot
from rdfit.design.records import RELEASE
from rdfit.families.base import Family, require_periods
from rdfit.likelihood.cjs import Cormack


class CJSFamily(Family):
    kernel_type = Cormack
    likelihood = "Cormack-Jolly-Seber"

    def view(self, data: CaptureData) -> CaptureData:
        if isinstance(data, RobustSummary) and self.classes > 1:
            data._refuse("A mixture")
        require_periods(data, "CJS")
        return data.collapse()

    def n_eff(self, data: CaptureData) -> float:
        return float(data._counts().released[:-1].sum())

    def layout(self, data: CaptureData) -> Layout:
        offers = (*CLOCK, *LIFE, *self.mixture)
        phi = Slot("phi", self.survival(data), "intervals", offers, classes=self.classes)
        p = Slot("p", self.parameter("p", 0.5), "captures", (*offers, "td"), first=1, classes=self.classes)
        refused = {"c": "it is a response within a primary period. In CJS, use td."}
        pi = self.mixing("release", (*CLOCK, "cohort"))
        return Layout((phi, p, *pi), RELEASE, self.classes, refused=refused)

    def advice(self, design: Design) -> str:
        return "When phi and p both vary with time, only the product of the last two is known; the rest are unharmed."
