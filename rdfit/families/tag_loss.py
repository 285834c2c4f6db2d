"""Survival of animals with two tags, either of which may be lost (Laake et al. 2014)."""

from typing import Any

from rdfit import DEAD, MISSED, About, Axis, Channel, Model, ModelError, Rate, Release, step
from rdfit.declare import Chances, Facts, Given, State, columns_of_terms, setting
from rdfit.families import common

UNBRANDED = "Without permanent marks, survival is too low if the tags are lost together more often than loss says."
NO_MARK = "an animal with neither tag needs a permanent mark. Name its column with permanent=."
TAGS = {"tag": ("left", "right"), "other_lost": (0, 1)}


class TagLoss(Model):
    """CJS for histories whose states are the tags still on: `"both"`, `"left"`, `"right"` and `"neither"`.

    Args:
        loss: Losing a `tag` in one step, given whether the other is gone by its end (`other_lost`).
        permanent: A column that is 1 for the animals that also have a brand, and so are known with neither tag.
    """

    tags = Axis(["both", "left", "right", "neither"])
    seen = Channel(tags)
    start = Release(given=seen)

    phi: Given = common.survival()
    p: Given = common.capture()
    loss: Given = Rate(over="interval", by=TAGS, per_step=True, title="Tag loss", start=0.15, help="Losing a tag.")
    permanent: str | None = setting(None, str, "For tag-loss: the 0/1 column of the animals with a permanent mark.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    about = About(
        commands=("tag-loss",),
        cited="models of survival with the loss of two tags (Laake et al. 2014)",
        usual={"phi": common.BOTH, "p": common.BOTH, "loss": ["~1", "~tag", "~other_lost", "~tag + other_lost"]},
    )

    @step(between="periods")
    def survive(self, rates: Any, now: State) -> Chances:
        return {now: rates.phi, DEAD: 1 - rates.phi}

    @step(between="periods")
    def shed(self, rates: Any, now: State) -> Chances:
        if now.tags != "both":
            loss = 0 if now.tags == "neither" else rates.loss[now.tags, 1]
            return {now.but(tags="neither"): loss} | {now: 1 - loss}
        left = rates.loss["left", 0]
        right = rates.loss["right", 0]
        left_too = rates.loss["left", 1]
        odds = {  # 1 : e^r : e^l : e^(l + r + d), multiplied out so that they stay finite
            "both": (1 - left) * (1 - right) * (1 - left_too),
            "left": (1 - left) * right * (1 - left_too),
            "right": left * (1 - right) * (1 - left_too),
            "neither": (1 - left) * right * left_too,
        }
        return {now.but(tags=kept): own / sum(odds.values()) for kept, own in odds.items()}

    @step(on="occasion")
    def look(self, rates: Any, now: State) -> Chances:
        is_branded = rates.flag(self.permanent) if self.permanent else 0
        p = rates.p * is_branded if now.tags == "neither" else rates.p
        return {self.seen(now.tags): p, MISSED: 1 - p}

    def check_arguments(self) -> dict[str, Any]:
        is_crossed = any(columns >= set(TAGS) for columns in columns_of_terms(self.loss))
        is_additive = not is_crossed and "loss" not in (self.fixed or ()) and self.link_of("loss") == "logit"
        if self.uses_column("loss", "tag") and self.uses_column("loss", "other_lost") and not is_additive:
            raise ModelError("No joint loss has an other_lost for each tag. Write ~tag + other_lost, with the logit.")
        return {}

    def check_data(self, data: Facts) -> None:
        has_tag = data.caught("both", "left"), data.caught("both", "right")
        left_is_back, right_is_back = ((has * (data.caught() & ~has).cumsum(axis=1)).any(axis=1) for has in has_tag)
        is_unknown = data.caught("neither").any(axis=1) > (data.flag(self.permanent) if self.permanent else False)
        data.refuse_rows({"a tag that was lost is back.": left_is_back | right_is_back, NO_MARK: is_unknown})

    def cautions_on_arguments(self) -> list[str]:
        return [] if self.permanent else [UNBRANDED]

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        are_tags = {"both"} < set(data.states) <= {"both", "left", "right", "neither"} and not data.has_unknown_states
        return are_tags and data.coding == "captures" and data.n_periods > 1 and not data.is_robust and not closed

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        phi = common.with_term(["~1"], common.after_first_interval(data), "transience" in findings)
        p = common.with_term(list(common.BOTH), "td", "trap dependence" in findings)
        return cls.grid(phi=common.with_groups([*phi, "~time"], data), p=p, loss=["~1", "~tag", "~other_lost"])
