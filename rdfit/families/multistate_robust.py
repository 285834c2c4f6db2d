"""The multistate robust design: each primary period is a closed sample, in which no animal changes its state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.declare.family import About, Competing, Derived, require_recaptures
from rdfit.declare.rates import BY_OBSERVABLE, Given
from rdfit.declare.structure import Census, Conditional, FirstCapture
from rdfit.families import common
from rdfit.families.multistate import Multistate, away
from rdfit.support.errors import ModelError, require_choice


class MultistateRobust(Multistate):
    """`Multistate` with the capture model of a robust design, and abundance in each observable state.

    Args:
        p: Capture on one occasion, with the columns of a robust design: `session`, `time`, `c`, `td` and `marked`.
        likelihood: `"conditional"` (Huggins), or `"full"`, which has abundance among its parameters.
    """

    p: Given = replace(common.capture("~state", closed=True), _by=BY_OBSERVABLE)
    likelihood: str = common.LIKELIHOOD

    sampling = "robust"
    _about = About(
        commands=("multistate-robust",),
        cited="multistate robust-design models (Kendall and Nichols 2002)",
        usual={"phi": ["~1", "~state"], "p": ["~state", "~session:state", "~session:state + c"]},
        advice="An unobservable state needs its survival tied to another's, and its last moves to the ones before.",
    )

    def _first_capture(self, rates: Any) -> FirstCapture:
        return Census() if self.likelihood == "full" else Conditional()

    def _check_options(self) -> None:
        super()._check_options()
        require_choice("likelihood", self.likelihood, common.LIKELIHOODS)
        if self.classes != 1 and self.likelihood == "full":
            raise ModelError(
                "The full likelihood needs the classes of animals never caught. Use likelihood='conditional'."
            )

    def _qualifiers(self) -> list[str]:
        return super()._qualifiers() + (["full"] if self.likelihood == "full" else [])

    @property
    def _likelihood(self) -> str:
        return f"{self.likelihood} multistate robust-design"

    def _view(self, data: CaptureData) -> CaptureData:
        data = super()._view(data)
        require_recaptures(data, type(self).__name__)
        return data

    def _derived(self) -> Mapping[str, Derived]:
        return {**super()._derived(), **common.FROM_CLOSED_SAMPLES}

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        return super()._suits(data, closed) and contents(data).timeline.is_robust

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        plain = common.plain_models(data, phi=["~state", "~state + time"], p=["~state", "~session:state"])
        return Competing(plain, common.transience(data) | common.causes_in_capture("c", "marked"))

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        phi = common.with_term(["~1", "~state"], common.after_first_interval(data), "transience" in findings)
        p = common.closed_capture_formulas(["~state", "~session:state"], data, findings)
        return cls.grid(phi=phi, p=p) + cls.grid(phi="~1", p=p, unobservable=[away(data)])
