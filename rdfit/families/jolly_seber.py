"""Jolly-Seber in its POPAN form (Schwarz and Arnason 1996)."""

from collections.abc import Mapping
from dataclasses import replace
from math import lgamma
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.declare.family import About, Derived
from rdfit.declare.rates import Given, Rate
from rdfit.declare.structure import FirstCapture, SuperPopulation
from rdfit.design.design import Design
from rdfit.design.layout import CLOCK, Layout
from rdfit.design.slots import Slots
from rdfit.families import common
from rdfit.families.common import BOTH
from rdfit.fitting.quantity import Quantity
from rdfit.results.derived.groups import Rate as OfTheta
from rdfit.results.derived.groups import counts, grid, group_rate, group_shares, of_groups
from rdfit.results.model import Model
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError


class JollySeber(Model):
    """Jolly-Seber in its POPAN form, with one super-population for each group.

    Args:
        phi: Survival per unit of time. `1.0` gives births only.
        p: Capture.
        entry: The share of the super-population that enters in each period after the first. `0.0` gives deaths only.
            By default `"~time"`, or with classes in `phi`, `"~time + mixture"`.
        classes: The number of lifelong latent classes, which formulas call `mixture`.
        pi: The share of the first class in the super-population.
    """

    phi: Given = common.survival()
    p: Given = common.capture()
    # The predictor is log(b_j / b_1), so the link is the log.
    entry: Given | None = Rate(None, over="arrival", start=0.4, positive=True, _help="Entry, for jolly-seber.")
    classes: int = common.CLASSES
    pi: Given = common.SHARE

    _added = ("classes", "pi")
    _about = About(
        commands=("jolly-seber", "popan"),
        cited="Jolly-Seber models in their super-population form (Schwarz and Arnason 1996)",
        usual={"phi": BOTH, "p": BOTH, "entry": BOTH},
        advice=common.ENDS_CONFOUNDED,
    )

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        return common.survives(rates.phi)

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        return common.is_caught(rates.p)

    def _first_capture(self, rates: Any) -> FirstCapture:
        return SuperPopulation("entry")

    def _check_options(self) -> None:
        """The long-lived are commoner among the animals there at the start than among those that enter later."""
        if self.entry is None:
            object.__setattr__(self, "entry", "~time + mixture" if self._differs_by_class("phi") else "~time")

    @classmethod
    def _usual_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        usual = super()._usual_grid(given)
        if "entry" not in given and common.survival_has_classes(given):
            del usual["entry"]  # each model takes its own default
        return usual

    def _cautions(self, solution: Any) -> list[str]:
        found = super()._cautions(solution)
        if isinstance(self.entry, str) and self._differs_by_class("phi") and not self._differs_by_class("entry"):
            found.append(
                "The classes differ in phi but enter alike, which misreads a population that was there before the "
                "study. Add mixture to the formula for entry."
            )
        return found

    def _check_fixed(self) -> None:
        super()._check_fixed()
        if any((self.fixed or {}).get("entry", {}).values()):
            raise ModelError("Single cells of entry can be fixed only at 0.0, since the shares add up to 1.")

    @property
    def _likelihood(self) -> str:
        return "Jolly-Seber"

    def _layout(self, data: CaptureData) -> Layout:
        slots = Slots(self, self._structure(), data)
        usual = {slot.name: slot for slot in slots.usual()}
        entry = usual["entry"].parameter
        if entry.value:  # given as a share, and held as a ratio to the first
            rest = 1 - entry.value * (data.n_periods - 1)
            if rest <= 0 or entry.fixed:
                raise ModelError(f"entry={entry.value} in each later period must leave a share for the first.")
            entry = replace(entry, value=entry.value / rest)
        usual["entry"] = replace(usual["entry"], parameter=entry)
        if not self._differs_by_class("entry"):
            usual["entry"] = replace(usual["entry"], offers=CLOCK, classes=1)
        return slots.layout(list(usual.values()))

    def _n_eff(self, data: CaptureData) -> float:
        return data.n_captures

    def _constant(self, data: CaptureData) -> float:
        return -sum(lgamma(u + 1) for own in contents(data).strata()[1] for u in own.unmarked)

    def _notes(self, design: Design) -> list[str]:
        note = "As in MARK, abundance and recruits are expected sizes, and their errors are those of expected sizes."
        return [*super()._notes(design), note]

    def _derived(self) -> Mapping[str, Derived]:
        found = {
            "entry": Derived(_entry, "Entry probability (b)"),
            "super_population": Derived(_super_population, reported=True),
            "abundance": Derived(_abundance, reported=True),
            "recruits": Derived(_recruits),
        }
        return {name: own for name, own in found.items() if name != "abundance" or not self._is_custom()}


def _entry_shares(solution: Any) -> OfTheta:
    """pi b as `[draw, class, group, period]`: each class's and period's share of the super-population."""
    ratios, classes = group_rate(solution, "entry", "entry", by_class=True), group_shares(solution)

    def shares(theta: Array) -> Array:
        odds = ratios(theta)
        odds[..., 0] = 1.0
        return classes(theta) * odds / odds.sum(axis=-1, keepdims=True)

    return shares


@of_groups
def _entry(solution: Any, name: str) -> Quantity:
    shares = _entry_shares(solution)
    return Quantity(name, grid(solution), "logit", function=lambda theta, _: shares(theta).sum(axis=1))


@of_groups
def _super_population(solution: Any, name: str) -> Quantity:
    n, headcount = counts(solution, "unmarked").sum(axis=1), solution.headcounts.estimated
    return Quantity(name, grid(solution, None), "log", None, lambda _, total: total, headcount, n)


@of_groups
def _recruits(solution: Any, name: str) -> Quantity:
    """B_j = N b_{j+1}, the animals that enter over the interval that starts in period j."""
    shares, labels, headcount = _entry_shares(solution), grid(solution, slice(-1)), solution.headcounts.estimated

    def function(theta: Array, total: Array) -> Array:
        return (total * shares(theta).sum(axis=1))[..., 1:]

    return Quantity(name, labels, "log", None, function, headcount)


@of_groups
def _abundance(solution: Any, name: str) -> Quantity:
    """N_1 = N b_1, and N_{j+1} = (N_j - losses_j) phi_j + B_j. Classes share the losses as they share the catch."""
    shares, lost = _entry_shares(solution), counts(solution, "lost")
    phi, p = (group_rate(solution, rate, name, by_class=True) for rate in ("phi", "p"))

    def function(theta: Array, total: Array) -> Array:
        size, survival, capture = total[:, None] * shares(theta), phi(theta), p(theta)
        for j, gap in enumerate(contents(solution.data).group_intervals().T):
            catch = np.nan_to_num(size[..., j] * capture[..., j]) + 1e-300
            removed = lost[:, j] * (catch / catch.sum(axis=1, keepdims=True))
            size[..., j + 1] += (size[..., j] - removed) * survival[..., j] ** gap
        return size.sum(axis=1)

    # These are expected sizes, which a constrained model can put below the catch: then the floor is 0.
    n, headcount = counts(solution, "caught").ravel(), solution.headcounts.estimated
    estimate = function(solution.theta[None], headcount(solution.theta[None]).total).ravel()
    return Quantity(name, grid(solution), "log", None, function, headcount, np.where(estimate > n, n, 0.0))
