"""From a declaration and a data set to the layout that the design is built from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import UNSAMPLED
from rdfit.declare import rates
from rdfit.declare.arguments import Arguments
from rdfit.declare.formula import ANIMAL, Formula, Term, is_on_animal, parse, spelled
from rdfit.declare.links import LINKS
from rdfit.declare.structure import Growth, Release, Structure
from rdfit.design.layout import CLOCK, LIFE, SHARES, STATE, TO, UNCAUGHT, Layout, Parameter, Slot
from rdfit.design.quadrature import GRIDS, Rule
from rdfit.design.records import CAPTURE, RELEASE
from rdfit.support.errors import DataError, ModelError

NEVER_CAUGHT = "an animal that was never caught has no value for it. "
USE_CONDITIONAL = NEVER_CAUGHT + "Use likelihood='conditional', or, for a factor, read the data with groups=."
USE_RELEASES = NEVER_CAUGHT + "Fit a model that conditions on first capture, or, for a factor, read with groups=."
# Normal priors on each link scale that are close to uniform on the probability scale.
UNIFORM = {"logit": (0.0, 1.6), "probit": (0.0, 1.0), "cloglog": (-0.58, 1.25), "loglog": (0.58, 1.25)}


def typical_interval(data: CaptureData) -> float:
    return float(np.mean(data.intervals or [1.0]))


@dataclass(frozen=True)
class Slots:
    """Makes the usual slot for each rate. A family may adjust them before they become a `layout`."""

    model: Arguments
    structure: Structure
    data: CaptureData
    lifelong: bool = True  # whether an animal keeps its class
    one_period: bool = False  # whether the family is for a single closed period

    @property
    def anonymous(self) -> str:
        """If animals that were never caught enter the likelihood, why a formula cannot use an animal's own columns."""
        if self.structure.models_entry:
            return USE_RELEASES
        return USE_CONDITIONAL if self.structure.counts_uncaught else ""

    def usual(self) -> list[Slot]:
        """A slot for each rate, then for the classes' shares and the numbers never caught."""
        between = self.data.n_periods > 1
        names = [
            n for n in self.structure.rates if between or self.model._rates[n].over in (rates.CAPTURE, rates.FIRST)
        ]
        slots = [self.slot(name) for name in names]
        slots += [self._shares()] if self.model._n_classes > 1 else []
        return slots + ([self._uncaught()] if self.structure.counts_uncaught else [])

    def layout(self, slots: list[Slot]) -> Layout:
        structure = self.structure
        on_animal = {(s.parameter.name, e) for s in slots for e in s.parameter.formula.effects if is_on_animal(e)}
        refused = {} if structure.closed_periods else {"c": "it is a response within a primary period. Here, use td."}
        if self.anonymous:
            _require_shared_gaps(self.data)
            by_history = ("td", "c") if structure.models_entry and not structure.closed_periods else ()
            refused |= dict.fromkeys((*LIFE, "marked", *by_history), self.anonymous)
        steps = contents(self.data).timeline.steps
        return Layout(
            tuple(slots),
            kind=RELEASE if isinstance(structure.first_capture, Release) else CAPTURE,
            classes=self.model._n_classes,
            lifelong=self._persists(on_animal),
            rule=self._rule(len(on_animal)),
            origins=structure.origins,
            renews=structure.renews_at_capture,
            census=structure.counts_uncaught,
            entry=structure.models_entry,
            net_of_losses=isinstance(structure.first_capture, Growth)
            and bool(contents(self.data).removed_shares()[:, :-1].any()),
            steps=steps if structure.counts_steps and set(steps) - {1} else (),
            anonymous=self.anonymous,
            refused=refused,
        )

    def _persists(self, effects: set[tuple[str, Term]]) -> bool:
        """Whether classes, and effects on the animal, last for life. They share one axis, so all must or none."""
        for name, effect in sorted(effects):
            self._check_effect(name, effect)
        lasting = {effect == ANIMAL and not self.one_period for _, effect in effects}
        lasting |= {self.lifelong} if self.model._n_classes > 1 or not effects else set()
        if len(lasting) > 1:
            raise ModelError(
                "(1|id:session) is redrawn each period, so it cannot be combined with (1|id) or with lifelong classes; "
                "nor can (1|id) with classes_persist=False."
            )
        return lasting.pop()

    def _check_effect(self, name: str, effect: Term) -> None:
        in_sample = self.structure.closed_periods and self.model._rates[name].over == rates.CAPTURE
        if effect != ANIMAL and (self.one_period or not in_sample):
            raise ModelError(f"{name} cannot have (1|id:session), which is for capture in a robust design. Use (1|id).")
        if self.structure.models_entry or (self.anonymous and effect == ANIMAL and not self.one_period):
            raise ModelError(f"{name} cannot have {spelled(effect)}: {self.anonymous.partition(', or, for')[0]}.")
        table = contents(self.data).covariates if isinstance(self.data, Encounters) else {}
        if "id" in table and table["id"].duplicated().any():
            raise ModelError("(1|id) means each animal, but several share a value of your covariate id. Rename it.")

    def _rule(self, n_effects: int) -> Rule | None:
        """The coarsest grid, which the search refines; or the user's own number of nodes."""
        if not n_effects:
            return None
        return Rule(self.model.nodes, n_effects, hermite=True) if self.model.nodes else Rule(min(GRIDS), n_effects)

    def parameter(self, name: str, given: Any = None) -> Parameter:
        """The user's formula or value for a rate, unless another is `given`."""
        rate, link = self.model._rates[name], self.model._link_of(name)
        given = self.model._spelled_out()[name] if given is None else given
        gap = typical_interval(self.data) if rate.per_unit_time else 1.0
        start = rate.start(self.data) if callable(rate.start) else rate.start ** (1 / gap)
        if rate._is_shares:
            scatter, prior = rate._scatter, UNIFORM["logit"]
        elif rate.positive:
            scatter, prior = rate._scatter / gap, (float(np.log(start)), rate._prior_sd / gap)
        else:  # centred on one half over a typical interval, whatever the unit of time
            shift = float(LINKS[link].forward(0.5 ** (1 / gap)) - LINKS[link].forward(0.5))
            scatter, prior = rate._scatter, (UNIFORM[link][0] + shift, UNIFORM[link][1])
        formula, value = (parse(given), None) if isinstance(given, str) else (Formula(()), given or 0.0)
        fixed = tuple((self.model.fixed or {}).get(name, {}).items())
        parameter = Parameter(name, formula, link, value, fixed, start, scatter=scatter, prior=prior)
        states = self.structure.named
        if rate._by == rates.SHARES_OF_MOVES:
            pairs = zip(states.all, states.reference, strict=True)
            start = start / max(len(states.all) - 1, 1)  # as the odds of each other destination
            return replace(parameter, start=start, references=tuple(((STATE, a), (TO, b)) for a, b in pairs))
        if rate._by == rates.SHARES_OF_STATES:
            formula = formula.within(STATE) if len(states.observable) > 2 else formula
            return replace(parameter, formula=formula, references=(((STATE, states.observable[-1]),),))
        return parameter

    def slot(self, name: str) -> Slot:
        slot = self._slot_in_time(name)
        by = tuple(zip((STATE, TO), self.structure.named.axes(self.model._rates[name]._by), strict=False))
        slot = replace(slot, by=by, offers=(*dict(by), *slot.offers))
        if name in self.structure.release_rates:
            return replace(slot, window="every capture", first=0, offers=tuple(n for n in slot.offers if n != "td"))
        return slot

    def _slot_in_time(self, name: str) -> Slot:
        rate, entry = self.model._rates[name], self.structure.models_entry
        classes = self.model._n_classes if self.lifelong or rate.over == rates.CAPTURE else 1
        life = () if self.anonymous or self.one_period else LIFE
        mixture = ("mixture",) if classes > 1 else ()
        slot = Slot(name, self.parameter(name), "", (*CLOCK, *life, *mixture), classes=classes)
        if rate.over == rates.INTERVAL:
            offers = slot.offers + (("td",) if self._offers_td_between_periods() else ())
            return replace(slot, window="all intervals" if entry else "intervals", offers=offers, last=rate._last)
        if rate.over == rates.ARRIVAL:
            return replace(slot, window="all" if entry else "moves", first=1, on_arrival=True)
        if rate.over == rates.FIRST:
            return replace(slot, window=self._first_window(), offers=(*self._when_first(), *mixture))
        slot = replace(slot, window="all" if entry else "captures", sampled_only=True)
        if not self.structure.closed_periods:
            return slot if entry else replace(slot, offers=(*slot.offers, "td"), first=1)
        periods = () if self.one_period else ("session",)
        marked = () if self.anonymous or self.one_period else ("marked",)
        return replace(slot, offers=(*periods, *CLOCK, *life, "c", "td", *marked, *mixture), nested=True)

    def _offers_td_between_periods(self) -> bool:
        own = contents(self.data).covariates if isinstance(self.data, Encounters) else ()
        return bool(self.structure.capture_rates) and not self.structure.models_entry and "td" not in own

    def _first_window(self) -> str:
        """A release that is the whole of a history tells nothing, unless its event has a chance of its own."""
        given = isinstance(self.structure.first_capture, Release) and not self.structure.release_rates
        return "release" if given else "start"

    def _when_first(self) -> tuple[str, ...]:
        if self.one_period or self.structure.models_entry:
            return ()
        return ("session", *CLOCK) if self.structure.closed_periods else (*CLOCK, "cohort")

    def _shares(self) -> Slot:
        parameter, offers, classes = self.parameter(SHARES), self._when_first(), self.model._n_classes
        if classes > 2:  # log odds against the last class
            parameter = replace(
                parameter, formula=parameter.formula.within("mixture"), link="logit", prior=UNIFORM["logit"]
            )
            offers += ("mixture",)
        window = self._first_window() if self.lifelong or self.one_period else "captures"
        return Slot(SHARES, parameter, window, offers, classes=classes - 1)

    def _uncaught(self) -> Slot:
        """f0, for each group, and for each period unless entry is modelled."""
        by_period = not self.structure.models_entry and not self.one_period
        by = ((STATE, self.structure.named.observable),) if self.structure.named.observable else ()
        factors = [*(f"`{name}`" for name in self.data.groups), *dict(by), *(["time"] if by_period else [])]
        caught = contents(self.data).counts().caught.mean() if by_period else self.data.n_animals
        start = 1 + 0.3 * caught / len(contents(self.data).strata()[1]) / len(self.structure.origins)
        parameter = Parameter(
            UNCAUGHT, Formula((tuple(factors),)), "log", start=start, scatter=1.0, prior=(float(np.log(start)), 3.0)
        )
        return Slot(UNCAUGHT, parameter, "census", (*dict(by), *CLOCK), shown=False, by=by)


def _require_shared_gaps(data: CaptureData) -> None:
    if not isinstance(data, Encounters) or not contents(data).has_gaps():
        return
    held = contents(data)
    (first, group), gaps = held.stratum(), held.codes == UNSAMPLED
    if len(odd := np.flatnonzero((gaps != gaps[first[group]]).any(axis=1))):
        raise DataError(
            f"{held.origin.where(odd.tolist())}: the unsampled occasions ('.') differ from those of the rest of the "
            "group, so it is unknown when never-caught animals were sampled. Fit CJS or a conditional likelihood."
        )
