"""The open robust design (Kendall and Bjorkland 2001): in each primary period, an animal arrives, stays and leaves."""

from collections.abc import Mapping
from typing import Any

from rdfit import DataError, ModelError
from rdfit.declare import (
    FAMILY,
    About,
    Axis,
    Chances,
    Conditional,
    Derived,
    Facts,
    Given,
    Rate,
    State,
    Visit,
    Visits,
    step,
)
from rdfit.families import common
from rdfit.families.multistate import FROM_MOVEMENT, Multistate, away

PRESENT = "present"  # the one observable state, if the data record none


class OpenRobust(Multistate):
    """A robust design without closure, with or without states. `abundance` counts all the visitors of a period.

    Args:
        p: Capture on one occasion of an animal that is there, with the columns of a robust design.
        entry: The odds of arriving just before an occasion, against arriving before the period's first.
        stay: The chance of staying until the next occasion. `tenure` and `Tenure` are the occasions since arrival.
    """

    state = Axis(lambda model: model.unobservable, from_data=True, otherwise=PRESENT)
    start = Conditional(given=Multistate.seen)
    sampling = "robust"

    p: Given = common.capture("~state", closed=True, by=state.recorded)
    entry: Given = Rate("~time", over="entry", by=state.recorded, positive=True, scatter=1.0, help="Entry.")
    stay: Given = Rate(
        "~state", over="stay", by=state.recorded, title="Staying (s)", start=0.7, scatter=1.0,
        help="Staying until the next occasion, for open-robust.",
    )  # fmt: skip

    about = About(
        commands=("open-robust",),
        implied_by=("stay",),
        cited="open robust-design models (Kendall and Bjorkland 2001)",
        usual={
            "phi": ["~state", "~state + time"],
            "p": ["~state", "~session:state"],
            "stay": ["~state", "~state + Tenure"],
        },
        advice="With entry, stay and p all by time, both ends of a period are confounded. Simplify stay or p.",
        note="Abundance counts every animal that visited during a period, and not those there at one time.",
    )

    @step(between="periods")
    def move(self, rates: Any, now: State) -> Chances:
        return super().move(rates, now) if len(list(self.state)) > 1 else {now: 1}

    @step(between="occasions")
    def visit(self, rates: Any, now: State) -> Visit:
        return Visit(entry=rates.entry[now.state], stay=rates.stay[now.state])

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        of_visits = {
            "entry": Visits("entry", title="Entry probability (b)"),
            "residence": Visits("residence", title="Residence time (occasions)", reported=True),
        }
        return {**common.FROM_CLOSED_SAMPLES, **of_visits, **(FROM_MOVEMENT if len(list(self.state)) > 1 else {})}

    def check_data(self, data: Facts) -> None:
        has_one_state = len(data.states) < 2 and not self.unobservable
        describes_moves = self.psi != "~state:to" or self.reference or "psi" in (self.fixed or ())
        if has_one_state and describes_moves:
            raise ModelError("With one state there is no psi. Leave it out, or add unobservable=['away'].")
        if not data.has_repeated_occasions:
            raise DataError("OpenRobust needs several occasions within a period. Fit CJS or Multistate to these data.")

    def least_starts(self) -> int:
        return super().least_starts() if self.unobservable else 0

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        return False

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        shared = {"phi": common.survival_formulas(data, findings), "p": ["~1", "~session"]}
        return cls.grid(**shared, stay=["~1", "~Tenure"]) + cls.grid(**shared, stay="~1", **_away_at_random(data))


def lack_of_closure(data: Facts) -> dict[str, list[dict[str, Any]]]:
    """As a cause for `explain`. Without states, the closed models that it competes with have random emigration."""
    shared = {FAMILY: OpenRobust, **({} if data.states else _away_at_random(data))}
    constant, by_time = ("~state", "~state + time") if data.states else ("~1", "~time")
    visits = [("~1", constant), ("~time", constant), ("~time", by_time)]
    return {"not closed": [{**shared, "entry": entry, "stay": stay} for entry, stay in visits]}


def _away_at_random(data: Facts) -> dict[str, Any]:
    """Both states have the same odds of being away next."""
    return {"unobservable": [away(data)], "psi": "~1", "reference": {away(data): PRESENT}}
