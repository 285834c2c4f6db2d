"""From a declaration and a data set to the layout that the design is built from."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import UNSAMPLED
from rdfit.data.sites import LAPSES
from rdfit.declare import rates
from rdfit.declare.facts import Facts
from rdfit.declare.family import Family
from rdfit.declare.forms import TO
from rdfit.declare.formula import ANIMAL, UNCAUGHT, Formula, Term, as_factor, is_on_animal, parse, spelled
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.declare.recording import Recording
from rdfit.declare.repeating import repeating
from rdfit.declare.starts import Growth, Release, SuperPopulation
from rdfit.declare.structure import Form
from rdfit.design.imputing import distribution_slots, incomplete_columns, refuse_incomplete
from rdfit.design.incomplete import Incomplete
from rdfit.design.latent import Latent, rate_names
from rdfit.design.layout import CLOCK, LIFE, STATE, TENURE, Layout, Parameter, Slot
from rdfit.design.quadrature import GRIDS, Rule
from rdfit.design.records import CAPTURE, RELEASE
from rdfit.support.errors import DataError, ModelError

NEVER_CAUGHT = "an animal that was never caught has no value for it. "
FIT_CONDITIONAL, FIT_RELEASES = "Use likelihood='conditional'", "Fit a model that conditions on first capture"
USE_CONDITIONAL = f"{NEVER_CAUGHT}{FIT_CONDITIONAL}, or, for a factor, read the data with groups=."
USE_RELEASES = f"{NEVER_CAUGHT}{FIT_RELEASES}, or, for a factor, read with groups=."
# Normal priors on each link scale that are close to uniform on the probability scale.
UNIFORM = {"logit": (0.0, 1.6), "probit": (0.0, 1.0), "cloglog": (-0.58, 1.25), "loglog": (0.58, 1.25)}
FEW_STATES = 3  # that add too little to a record's work to change the size of a chunk


class Slots:
    """A slot for each rate, then for the classes' shares and the numbers never caught."""

    def __init__(self, model: Family, recording: Recording, data: CaptureData) -> None:
        self.model = model
        self.structure = recording.structure
        self.implied = dict(recording.implied)
        self.latent = recording.latent
        self.data = data
        self.facts = Facts(data)
        self.one_period = model._scheme.has_one_period
        self.lifelong = recording.lifelong and not self.one_period
        self.repeating = repeating(self.structure)
        if not self.lifelong and not self.structure.closed_periods:
            raise ModelError("Classes can be drawn afresh each period only in a robust design.")

    @property
    def anonymous(self) -> str:
        """If animals that were never caught enter the likelihood, why a formula cannot use an animal's own columns."""
        if self.structure.models_entry:
            return USE_RELEASES
        return USE_CONDITIONAL if self.structure.counts_uncaught else ""

    def layout(self) -> Layout:
        structure = self.structure
        slots = self._slots()
        latent = self._latent(slots)
        slots += _of_latent(latent) if latent else []
        on_animal = {(s.parameter.name, e) for s in slots for e in s.parameter.formula.effects if is_on_animal(e)}
        refused = {} if structure.closed_periods else {"c": "it is a response within a primary period. Here, use td."}
        if self.anonymous:
            refuse_incomplete(self.model, self.data, FIT_RELEASES if structure.models_entry else FIT_CONDITIONAL)
            _require_shared_gaps(self.data)
            by_history = ("td", "c") if structure.models_entry and not structure.closed_periods else ()
            refused |= dict.fromkeys((*LIFE, "marked", *by_history), self.anonymous)
        if contents(self.data).partial_tracking and self.repeating.has_instant_deaths:
            raise ModelError("These animals were at risk for parts of intervals, so survival needs per_unit_time=True.")
        is_growth = isinstance(structure.start, Growth)
        is_wide = len(structure.states) > FEW_STATES or any(slot.by for slot in slots)
        incomplete = [] if self.anonymous else self._incomplete(slots)
        return Layout(
            (*slots, *(slot for column in incomplete for slot in distribution_slots(column, self.data))),
            incomplete=tuple(incomplete),
            kind=RELEASE if isinstance(structure.start, Release) else CAPTURE,
            n_states=len(structure.states) if is_wide else 1,
            classes=self.model._n_classes,
            class_share=self.model._class_share if self.model._n_classes > 1 else "",
            lifelong=self._persists(on_animal),
            rule=self._rule(len(on_animal)),
            latent=latent,
            origins=structure.origins,
            renews=structure.renews_at_capture,
            ends_with_visits=self.model._scheme.ends_with_visits,
            census=structure.counts_uncaught,
            entry=structure.models_entry,
            net_of_losses=is_growth and bool(contents(self.data).removed_shares()[:, :-1].any()),
            repeats=self.repeating.matters and contents(self.data).timeline.clock.has_long_intervals,
            anonymous=self.anonymous,
            refused=refused,
        )

    def _incomplete(self, slots: list[Slot]) -> list[Incomplete]:
        is_given = self.structure.is_given_label
        return incomplete_columns(self.model, self.data, slots, self.latent or "", is_given_state=is_given)

    def _slots(self) -> list[Slot]:
        used = self.structure.rates
        names = dict.fromkeys(name for name in (*self.model._about().leading, *used) if name in used)
        forms = [self.structure.form[name] for name in names]
        if contents(self.data).timeline.n_periods == 1:
            forms = [form for form in forms if form.over in (*rates.BY_OCCASION, rates.FIRST)]
        slots = {form.name: self._flag(form) if form.flag else self._slot(form) for form in forms}
        for name in (name for name in self.implied if name in slots):
            slots[name] = self._implied(slots[name], slots)
        if isinstance(self.structure.start, SuperPopulation):
            slots[self.structure.start.shares] = self._entry(slots[self.structure.start.shares])
        shares = [self._class_shares()] if self.model._n_classes > 1 else []
        return [*slots.values(), *shares, *([self._uncaught()] if self.structure.counts_uncaught else [])]

    def _latent(self, slots: list[Slot]) -> Latent | None:
        if not self.latent:
            return None
        assert isinstance(self.data, Encounters)
        factors = [factor for slot in slots for factor in slot.parameter.formula.factors]
        return Latent.of(self.latent, contents(self.data).measured[self.latent], factors)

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
        in_sample = self.structure.closed_periods and self.model._rates[name].over in rates.BY_OCCASION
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

    def _parameter(self, name: str, given: Any) -> Parameter:
        rate = self.model._rates[name]
        link = self.model.link_of(name)
        gap = self.facts.typical_interval if rate.per_unit_time else 1.0
        start = rate.start(self.facts) if callable(rate.start) else rate.start ** (1 / gap)
        if link == MULTINOMIAL:
            prior = UNIFORM["logit"]
        elif rate.positive:
            prior = log(start), rate.prior_sd / gap
        else:  # centred on one half over a typical interval, whatever the unit of time
            shift = float(LINKS[link].forward(0.5 ** (1 / gap)) - LINKS[link].forward(0.5))
            prior = UNIFORM[link][0] + shift, UNIFORM[link][1]
        if given is None:
            raise ModelError(f"{type(self.model).__name__} needs {name}. Give it a formula, or a float that fixes it.")
        parameter = Parameter(
            name,
            parse(given) if isinstance(given, str) else Formula(()),
            link,
            value=None if isinstance(given, str) else given,
            fixed=tuple((self.model.fixed or {}).get(name, {}).items())
            + self._without_reports(name)
            + self._unsampled(name),
            start=start,
            scatter=rate.scatter / gap if rate.positive else rate.scatter,
            prior=prior,
        )
        return _with_references(parameter, self.structure.form[name]) if link == MULTINOMIAL else parameter

    def _without_reports(self, name: str) -> tuple[tuple[str, float], ...]:
        """Where the captures went on after the reports had ended, nothing is reported."""
        timeline = contents(self.data).timeline
        end, held = timeline.reports_end, contents(self.data)
        if not timeline.closing or name not in self.repeating.of_reports or not isinstance(held, Histories):
            return ()
        conditions = [f"time in {list(timeline.labels[-1 - end.n_unsampled : -1])}"] * (end.n_unsampled > 1)
        column = LAPSES["sightings" if name in self.repeating.per_interval else "deaths"]
        for count in np.unique(held.covariates[column]).tolist() if column in end.lapses else ():
            labels = list(timeline.labels[-1 - int(count) : -1])
            conditions += [f"{column} == {count} and time in {labels}"] * (count > end.n_unsampled)
        return tuple((condition, 0.0) for condition in conditions)

    def _unsampled(self, name: str) -> tuple[tuple[str, float], ...]:
        """No animal is caught in a state that a log says was not sampled."""
        held, form = contents(self.data), self.structure.form[name]
        timeline = held.timeline
        if (
            not (timeline.unsampled_states and held.key)
            or name not in self.structure.capture_rates
            or form.over != rates.CAPTURE
        ):
            return ()
        if not set(timeline.unsampled_states) <= set(map(str, dict(form.by).get("state", ()))):
            raise ModelError(
                f"The log says that some states were not always sampled, and {name} is not by those states. Read the "
                "data with rota=False in place of the log, and set it to 0 where it must be with fixed=."
            )
        conditions = []
        for state, occasions in timeline.unsampled_states.items():
            period = timeline.period_of[list(occasions)]
            if not self.structure.closed_periods:
                conditions.append(f"state == {state!r} and time in {[timeline.labels[t] for t in period]}")
                continue
            for t in np.unique(period):
                nights = (np.array(occasions)[period == t] - timeline.starts[t] + 1).tolist()
                session = f" and session == {timeline.labels[t]!r}" * (not self.one_period)
                conditions.append(f"state == {state!r}{session} and time in {nights}")
        return tuple((condition, 0.0) for condition in conditions)

    def _slot(self, form: Form) -> Slot:
        given = self.implied.get(form.name, self.model._spelled_out()[form.name])
        is_another = form.name in self.implied and isinstance(given, str)
        slot = self._in_time(form, self._parameter(form.name, 0.0 if is_another else given))
        offers = (*dict(form.by), *dict(form.columns), *slot.offers)
        slot = replace(slot, by=form.by, columns=form.columns, when_new=form.when_new, offers=offers)
        if form.name in self.structure.release_rates and form.over == rates.CAPTURE:
            return replace(slot, window="every capture", first=0, offers=tuple(n for n in offers if n != "td"))
        return slot

    def _in_time(self, form: Form, parameter: Parameter) -> Slot:
        entry = self.structure.models_entry
        classes = self.model._n_classes if self.lifelong or form.over in rates.BY_OCCASION else 1
        life = () if self.anonymous or self.one_period else LIFE
        mixture = ("mixture",) if classes > 1 else ()
        slot = Slot(form.name, parameter, "", (*CLOCK, *life, *mixture), classes=classes)
        in_each_step = form.name not in self.repeating.per_interval
        if form.over == rates.INTERVAL:
            offers = slot.offers + (("td",) if self._offers_td_between_periods() else ())
            window = "all intervals" if entry else "intervals"
            slot = replace(slot, last=form.last, before_last=form.name in self.repeating.in_last_interval)
            return replace(slot, window=window, offers=offers, skips_first=form.skips_first, in_each_step=in_each_step)
        if form.over == rates.ARRIVAL:
            slot = replace(slot, window="all" if entry else "moves", first=1 + form.skips_first, on_arrival=True)
            return replace(slot, skips_first=form.skips_first, in_each_step=in_each_step)
        if form.over == rates.FIRST:
            return replace(slot, window=self._first_window(), offers=(*self._when_first(), *mixture))
        slot = replace(slot, window="all" if entry else "captures", sampled_only=True)
        if not self.structure.closed_periods:
            return slot if entry else replace(slot, offers=(*slot.offers, "td"), first=1)
        periods = () if self.one_period else ("session",)
        marked = () if self.anonymous or self.one_period else ("marked",)
        if form.over != rates.CAPTURE:
            return _of_visit(replace(slot, offers=(*periods, *CLOCK, *life, *marked, *mixture)), form.over)
        return replace(slot, offers=(*periods, *CLOCK, *life, "c", "td", *marked, *mixture), nested=True)

    def _offers_td_between_periods(self) -> bool:
        own = contents(self.data).covariates if isinstance(self.data, Encounters) else ()
        return bool(self.structure.capture_rates) and not self.structure.models_entry and "td" not in own

    def _first_window(self) -> str:
        """A release that is the whole of a history tells nothing, unless its event has a chance of its own."""
        has_labels = len({look.event for look in self.structure.release}) > 1
        return "release" if isinstance(self.structure.start, Release) and not has_labels else "start"

    def _when_first(self) -> tuple[str, ...]:
        if self.one_period or self.structure.models_entry:
            return ()
        return ("session", *CLOCK) if self.structure.closed_periods else (*CLOCK, "cohort")

    def _implied(self, slot: Slot, slots: dict[str, Slot]) -> Slot:
        """A rate that takes another's coefficients is shown only if their formula tells the two apart."""
        value = self.implied[slot.name]
        if not isinstance(value, str):
            return replace(slot, shown=False)
        other = slots.get(value)
        if other is None or value in self.implied or (other.window, other.by) != (slot.window, slot.by):
            raise ModelError(f"{slot.name} can equal only a free rate with the same over= and by=, and not {value!r}.")
        differs = bool(set(dict(slot.columns)) & set(other.parameter.formula.names))
        return replace(slot, parameter=other.parameter, first=other.first, shown=differs)

    def _flag(self, form: Form) -> Slot:
        is_set = ((f"{as_factor(form.flag)} == 1", 1.0),) if self.facts.flag(form.flag).any() else ()
        return Slot(form.name, Parameter(form.name, Formula(()), "logit", 0.0, is_set), "start", (), shown=False)

    def _entry(self, slot: Slot) -> Slot:
        """A value is given as a share, and held as a ratio to the first period's."""
        entry = slot.parameter
        if any(value for _, value in entry.fixed):
            raise ModelError(f"Single cells of {slot.name} can be fixed only at 0.0, since the shares add up to 1.")
        if entry.value:
            first_share = 1 - entry.value * (contents(self.data).timeline.n_periods - 1)
            if first_share <= 0 or entry.fixed:
                raise ModelError(f"{slot.name}={entry.value} in each later period must leave a share for the first.")
            slot = replace(slot, parameter=replace(entry, value=entry.value / first_share))
        return slot if "mixture" in entry.names else replace(slot, offers=CLOCK, classes=1)

    def _class_shares(self) -> Slot:
        name = self.model._class_share
        classes = self.model._n_classes
        parameter = self._parameter(name, getattr(self.model, name))
        offers = self._when_first()
        if classes > 2:  # log odds against the last class
            formula = parameter.formula.within("mixture")
            parameter = replace(parameter, formula=formula, link="logit", prior=UNIFORM["logit"])
            offers += ("mixture",)
        window = self._first_window() if self.lifelong or self.one_period else "captures"
        return Slot(name, parameter, window, offers, classes=classes - 1)

    def _uncaught(self) -> Slot:
        """f0, for each group, and for each period unless entry is modelled."""
        by_period = not self.structure.models_entry and not self.one_period
        by = ((STATE, self.structure.origin_labels),) if self.structure.is_given_label else ()
        factors = [*(f"`{name}`" for name in self.data.groups), *dict(by), *(["time"] if by_period else [])]
        caught = contents(self.data).counts().caught.mean() if by_period else self.data.n_animals
        start = 1 + 0.3 * caught / len(contents(self.data).strata()[1]) / len(self.structure.origins)
        formula = Formula((tuple(factors),))
        parameter = Parameter(UNCAUGHT, formula, "log", start=start, scatter=1.0, prior=(log(start), 3.0))
        return Slot(UNCAUGHT, parameter, "census", (*dict(by), *CLOCK), shown=False, by=by)


def _of_latent(latent: Latent) -> list[Slot]:
    """Its mean, its memory and its standard deviation, each of them constant."""
    links = "identity", "logit", "log"
    units = latent.spread, 1.0, 1.0
    parameters = [
        Parameter(name, parse("~1"), link, start=start, scatter=0.3, prior=prior, unit=unit)
        for name, link, start, prior, unit in zip(
            rate_names(latent.column), links, latent.guess, latent.priors(), units, strict=True
        )
    ]
    return [Slot(parameter.name, parameter, "all intervals", ()) for parameter in parameters]


def _of_visit(slot: Slot, part: str) -> Slot:
    parameter = slot.parameter
    if part == rates.ENTRY and (parameter.value or any(value for _, value in parameter.fixed)):
        raise ModelError(f"{slot.name} can be fixed only at 0.0, since the shares of a period add up to 1.")
    offers = slot.offers + (TENURE if part == rates.STAY else ())
    return replace(slot, offers=offers, nested=True, sampled_only=False, of_visit=part)


def _with_references(parameter: Parameter, form: Form) -> Parameter:
    over, levels = form.by[-1]
    if over != TO:
        formula = parameter.formula.within(over) if len(levels) > 2 else parameter.formula
        return replace(parameter, formula=formula, references=(((over, levels[-1]),),))
    cells = [form.levels_at(number * len(levels) + to) for number, to in enumerate(form.references)]
    references = dict.fromkeys(((form.source, cell[form.source]), (TO, cell[TO])) for cell in cells)
    odds_of_each = parameter.start / max(len(levels) - 1, 1)
    return replace(parameter, start=odds_of_each, references=tuple(references))


def _require_shared_gaps(data: CaptureData) -> None:
    if not isinstance(data, Encounters) or not contents(data).has_gaps():
        return
    held = contents(data)
    first, group = held.stratum()
    gaps = held.codes == UNSAMPLED
    odd = np.flatnonzero((gaps != gaps[first[group]]).any(axis=1))
    if len(odd):
        raise DataError(
            f"{held.origin.where(odd.tolist())}: the unsampled occasions ('.') differ from those of the rest of the "
            "group, so it is unknown when never-caught animals were sampled. Fit CJS or a conditional likelihood."
        )
