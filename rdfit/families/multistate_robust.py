"""The multistate robust design: each primary period is a closed sample, in which no animal changes its state."""

from collections.abc import Mapping
from typing import Any

from rdfit import ModelError
from rdfit.declare import About, Competing, Derived, Facts, Given, Start
from rdfit.families import common
from rdfit.families.multistate import Multistate, away
from rdfit.families.open_robust import lack_of_closure


class MultistateRobust(Multistate):
    """`Multistate` with the capture model of a robust design, and abundance in each observable state.

    Args:
        p: Capture on one occasion, with the columns of a robust design: `session`, `time`, `c`, `td` and `marked`.
        likelihood: `"conditional"` (Huggins), or `"full"`, which has abundance among its parameters.
    """

    p: Given = common.capture("~state", closed=True, by=Multistate.state.recorded)
    likelihood: str = common.LIKELIHOOD

    sampling = "robust"
    about = About(
        commands=("multistate-robust",),
        cited="multistate robust-design models (Kendall and Nichols 2002)",
        usual={"phi": ["~1", "~state"], "p": ["~state", "~session:state", "~session:state + c"]},
        advice="An unobservable state needs its survival tied to another's, and its last moves to the ones before.",
    )

    def start(self, rates: Any) -> Start:
        return common.closed_start(self.likelihood, given=self.seen)

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        return {**super().derived_quantities(rates), **common.FROM_CLOSED_SAMPLES}

    def check_arguments(self) -> dict[str, Any]:
        if self.classes != 1 and self.likelihood == "full":
            raise ModelError(
                "The full likelihood needs the classes of animals never caught. Use likelihood='conditional'."
            )
        return super().check_arguments()

    def words_in_name(self) -> list[str]:
        return super().words_in_name() + common.if_full(self.likelihood)

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return super().suits_data(data, closed) and data.is_robust

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        plain = common.plain_models(data, phi=["~state", "~state + time"], p=["~state", "~session:state"])
        causes = common.transience(data) | common.causes_in_capture("c", "marked")
        return Competing(plain, causes | lack_of_closure(data))

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        phi = common.with_term(["~1", "~state"], common.after_first_interval(data), "transience" in findings)
        p = common.closed_capture_formulas(["~state", "~session:state"], data, findings)
        return cls.grid(phi=phi, p=p) + cls.grid(phi="~1", p=p, unobservable=[away(data)])
