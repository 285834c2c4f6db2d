"""What a family declares, and what follows from that unless the family says otherwise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import CAPTURES, KINDS, LIVE_DEAD
from rdfit.data.histories import FOUND_DEAD, MISSED, UNSAMPLED
from rdfit.data.states import CAPTURES_ALONE
from rdfit.data.summary import RobustSummary, refuse_summary
from rdfit.data.views import as_events, changed, with_filled, without_states
from rdfit.declare import structure
from rdfit.declare.arguments import Arguments
from rdfit.declare.expressions import StandIns, as_expression
from rdfit.declare.formula import is_on_animal, parse
from rdfit.declare.rates import States
from rdfit.declare.structure import Conditional, FirstCapture, Release, Structure, Timing
from rdfit.design.design import Design
from rdfit.design.effects import MEAN, SIGMA
from rdfit.design.layout import SHARES, Layout
from rdfit.design.slots import Slots
from rdfit.support.arrays import Array, frozen
from rdfit.support.errors import DataError, ModelError, listing, require_choice

TRAP_RESPONSE = "trap response"  # a cause that is named by its direction once it has been fitted
HOW_TO_READ = {
    CAPTURES: "Fit a model of deaths to these, or read the live captures alone.",
    LIVE_DEAD: "If the histories are MARK's LD pairs, read them with coding='live-dead' (--coding live-dead).",
}


@dataclass(frozen=True)
class About:
    """What rdfit says of a family."""

    commands: tuple[str, ...] = ()  # its name for --model, and any other spellings
    cited: str = ""  # for a methods paragraph
    usual: Mapping[str, Any] = field(default_factory=dict)  # the grid that `rdfit select` fits by default
    advice: str = "Fit a simpler formula, or fix one of them."  # for when parameters are confounded


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the rates. `make(solution, expand, newdata)` gives it."""

    make: Callable[..., Any]
    title: str = ""
    reported: bool = False  # whether every summary shows it


class Competing(NamedTuple):
    """The arguments of some plain models, simplest first; and for each cause, the changes that could stand for it."""

    plain: list[dict[str, Any]]
    causes: dict[str, list[dict[str, str]]]


class Family(Arguments):
    """Methods with an underscore are rdfit's own interface to a family. Each has a default that suits most."""

    sampling: ClassVar[str] = "open"
    _about: ClassVar[About] = About()
    _no_diagnostics: ClassVar[str] = ""  # if the tests of recaptures do not apply to its data, what to do instead
    _implied_by: ClassVar[tuple[str, ...]] = ()  # options that choose it in the shell, whatever the data
    _added: ClassVar[tuple[str, ...]] = ()  # arguments that checkpoints of format 1 did not have

    def initial(self, rates: Any) -> Mapping[str, Any]:
        """The probability of each state at first capture. By default, the first state of `emission` has them all."""
        return {next(iter(self.emission(rates)))[0]: 1}

    def transition(self, rates: Any) -> Mapping[tuple[str, str], Any]:
        """The probability of each move `(from, to)` between one period and the next. Those left out are 0."""
        raise ModelError(f"{type(self).__name__} declares no transition. Subclass Model, or fit a family such as CJS.")

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        """The probability of each `(state, event)` on one occasion. Those left out are 0."""
        raise ModelError(f"{type(self).__name__} declares no emission. Subclass Model, or fit a family such as CJS.")

    def __post_init__(self) -> None:
        super().__post_init__()
        used = [*self._structure().rates, SHARES]
        if idle := [name for name in self._parameters() if name not in used and getattr(self, name) is not None]:
            raise ModelError(f"{type(self).__name__}: the rate {idle[0]} is declared, but no probability uses it.")

    # The model itself.

    def _first_capture(self, rates: Any) -> FirstCapture:
        return Conditional() if self.sampling == "robust" else Release()

    def _initial(self, rates: Any) -> Mapping[str, Any]:
        return self.initial(rates)

    def _states(self, data: CaptureData | None) -> States:
        """A multistate family's states in these data or, without data, some that stand for them."""
        return States()

    def _structure(self, data: CaptureData | None = None) -> Structure:
        require_choice("sampling", self.sampling, ("open", "robust"))
        states, name = self._states(data), type(self).__name__
        rates = StandIns(self._rates, states)
        try:
            made = Structure(
                tuple(Timing(n, own.over, own.per_unit_time, own._by, own._per_step) for n, own in self._rates.items()),
                tuple((state, as_expression(chance)) for state, chance in self._initial(rates).items()),
                tuple((a, b, as_expression(chance)) for (a, b), chance in self.transition(rates).items()),
                tuple((state, event, as_expression(chance)) for (state, event), chance in self.emission(rates).items()),
                self._first_capture(rates),
                self.sampling == "robust",
                states,
            )
        except ModelError:
            raise
        except (TypeError, ValueError, AttributeError, StopIteration) as error:
            raise ModelError(
                f"{name}: initial, transition and emission must each return a dictionary of probabilities, written "
                f"with the rates, numbers, + - * / and ** only ({error})."
            ) from error
        structure.check(made, name)
        return made

    @property
    def _likelihood(self) -> str:
        """Fits can be compared only if this is equal."""
        if self.sampling == "robust":
            return "conditional robust-design"
        return "live-dead" if self._coding == LIVE_DEAD else "Cormack-Jolly-Seber"

    # The model on a data set.

    @property
    def _coding(self) -> str:
        """What the family's histories record."""
        return LIVE_DEAD if FOUND_DEAD in self._structure().events else CAPTURES

    def _design(self, data: CaptureData) -> Design:
        self._states(data)  # refuses data without the states that it needs
        if data.coding != self._coding:
            raise DataError(
                f"{type(self).__name__} takes {KINDS[self._coding]}, and these data are {KINDS[data.coding]}. "
                + HOW_TO_READ.get(self._coding, "Read a table with FirstFound, LastPresent, LastChecked and Fate.")
            )
        if self._n_classes > 1:
            refuse_summary(data, "A mixture")
        if any(is_on_animal(effect) for _, effect in self._effects()):
            refuse_summary(data, "A random effect on the animal")
        if isinstance(data, RobustSummary) and not self._structure().renews_at_capture:
            refuse_summary(data, type(self).__name__)
        spelled = self._spelled_out()
        formulas = [parse(spelled[name]) for name in self._parameters() if isinstance(spelled[name], str)]
        asked = [name for formula in formulas for factor in formula.factors for name in factor.filled]
        data = with_filled(data, asked, [name for formula in formulas for name in formula.names])
        data = self._view(data if self._uses_states() else without_states(data))
        return Design(data, self._layout(data))

    def _view(self, data: CaptureData) -> CaptureData:
        """The data as this family sees them, or an error if it cannot use them."""
        name = type(self).__name__
        if isinstance(data, Encounters) and data.coding == LIVE_DEAD:
            return as_events(data)
        if self.sampling == "robust":
            require_primary_periods(data)
            return data
        require_recaptures(data, name)
        return data.collapse()

    def _restored(self, view: Encounters, codes: Array) -> Encounters:
        """Data of the user's kind, from codes like those of the view."""
        return changed(view, codes=frozen(codes), coding=self._coding)

    def _schedule(self, view: Encounters) -> Array:
        """Codes whose non-events say when each animal would be looked for, whatever became of it."""
        codes = contents(view).codes
        if not contents(view).timeline.closing:
            return codes
        closing = np.arange(codes.shape[1]) == codes.shape[1] - 1
        return np.where(contents(view).unsearched() | closing, UNSAMPLED, codes)

    def _every_visit(self, symbol: str, length: int) -> str:
        """The history, from its first capture, of an animal that is found whenever it is looked for."""
        if self._coding == LIVE_DEAD:
            return ("10" * length if self._structure().captures else "10" + "00" * (length - 1))[:-1] + "1"
        return symbol * length

    def _layout(self, data: CaptureData) -> Layout:
        slots = Slots(self, self._structure(data), data)
        return slots.layout(slots.usual())

    def _n_eff(self, data: CaptureData) -> float:
        """The sample size for AICc, as in MARK."""
        if self.sampling != "robust":
            return float(contents(data).counts().released[:-1].sum())
        lost = -data.freq[data.freq < 0].sum() if isinstance(data, Encounters) else contents(data).counts().lost.sum()
        return data.n_captures - lost

    def _constant(self, data: CaptureData) -> float:
        """The part of the log-likelihood that no parameter touches."""
        return 0.0

    def _first_starts(self) -> int:
        """How many starts must agree before the search stops."""
        if self._n_classes > 1:
            return 16
        return 4 if self._structure().renews_at_capture else 8

    # What follows from a fit, and what to say of it.

    def _derived(self) -> Mapping[str, Derived]:
        return {}

    def _title(self, name: str) -> str:
        declared = self._derived().get(name) or self._rates.get(name)
        if name == SIGMA:
            return "Random effects' standard deviation (σ)"
        if not declared and name.removesuffix(MEAN) in self._rates:
            return f"{self._title(name.removesuffix(MEAN))}, mean"
        return (declared and declared.title) or name.replace("_", " ").capitalize()

    def _cited(self) -> str:
        return f"hidden Markov models of our own ({type(self).__name__})" if self._is_custom() else self._about.cited

    def _advice(self, design: Design) -> str:
        """What to fit when the model itself has confounded parameters."""
        return self._about.advice

    def _notes(self, design: Design) -> list[str]:
        notes = [CAPTURES_ALONE] if contents(design.data).had_states else []
        if design.layout.steps:
            stepped = " and ".join(name for name, rate in self._rates.items() if rate._per_step)
            notes.append(
                f"{stepped} is for one unit of time. A longer interval is that many steps, with nobody looking."
            )
        for name in dict.fromkeys(effect.parameter.name for effect in design.effects if effect.on_animal):
            notes.append(
                f"{name} is that of the median animal, whose effect is 0. {name}{MEAN} is the mean over animals."
            )
        for effect in design.shared:
            notes.append(
                f"{effect.parameter.name} holds the predictions of {effect.text}, which are shrunk to the mean."
            )
        if isinstance(self.link, str) and self.link != "logit":
            if self._n_classes > 2:
                notes.append(
                    f"{SHARES} has the multinomial logit, not the {self.link} link, as there are more than two classes."
                )
            shares = [name for name in self._parameters() if self._rates[name]._is_shares]
            notes += [f"{name} has the multinomial logit, not the {self.link} link." for name in shares]
        return notes

    def _cautions(self, solution: Any) -> list[str]:
        data, capture = solution.data, sorted(self._structure().capture_rates)
        if data.n_periods == 1 or not capture:
            return []
        found, sampled = [], (solution.design.templates.seen == MISSED).any(axis=(1, 2))
        if empty := [data.period_labels[t] for t in np.flatnonzero(sampled & (contents(data).counts().caught == 0))]:
            found.append(
                f"No animal was caught in period {listing(empty)}. If there was no sampling, fix "
                f"{' or '.join(capture)} at 0 there or write '.' in the histories."
            )
        if self.sampling == "robust" and not contents(data).counts().marked.any():
            found.append("There are no recaptures between periods, so the data say nothing about emigration.")
        return found

    def _no_goodness_of_fit(self) -> str:
        """Why these data cannot be compared with expected counts, or ""."""
        return ""

    def _has_known_fates(self) -> bool:
        """Whether each interval is a binomial trial of the animals at risk in it."""
        return False

    def _without_value(self, name: str) -> str:
        """Why a rate of the declaration has no value at all in this model, or ""."""
        return ""

    # Comparing models.

    def _equivalent(self, name: str, rates: Mapping[str, Array]) -> Array | None:
        """From this model's rates, the value of one that another form of the family has in their place."""
        return None

    def _matters(self, name: str, rates: Callable[[str], Array]) -> bool:
        """Whether a rate has any effect, given the values of the others."""
        return True

    def _untied(self) -> "Family":
        """The same model without the constraints that the family adds of its own accord."""
        return self

    # Choosing a family.

    @classmethod
    def _suits(cls, data: CaptureData, closed: bool) -> bool:
        """Whether this is the family to fit to these data when the user names none."""
        return False

    @classmethod
    def _uses_states(cls) -> bool:
        return any(rate._by for rate in cls._rates.values())

    @classmethod
    def _usual_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of the family's default set of models, with the user's own choices in their place."""
        return {**cls._about.usual, **given}

    @classmethod
    def _suggested(cls, data: CaptureData, findings: set[str]) -> list[Any]:
        """Models that allow for what the diagnostics found."""
        return cls.grid(**cls._about.usual)

    @classmethod
    def _competing(cls, data: CaptureData) -> Competing:
        return Competing([], {})

    # Identity.

    @classmethod
    def _root(cls) -> type["Family"]:
        """The nearest of rdfit's own classes."""
        return next(
            base for base in cls.__mro__ if base.__module__.startswith("rdfit.") and "_rebuilt" not in vars(base)
        )

    @classmethod
    def _is_custom(cls) -> bool:
        """Whether a user's class declares anything that the nearest of rdfit's own does not."""
        parts = ("_rates", "sampling", "initial", "transition", "emission")
        return any(getattr(cls, part) != getattr(cls._root(), part) for part in parts)

    def _saved_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._root()._defaults(), *self._rates)}

    def _checkpoint_arguments(self) -> dict[str, Any]:
        """What a checkpoint knows the model by. Its form must not change."""
        defaults, added = self._root()._defaults(), (*self._added, "nodes")
        known = {n: own for n, own in self._saved_arguments().items() if n not in added or own != defaults[n]}
        return known | ({"structure": repr(self._structure())} if self._is_custom() else {})

    def _checkpoint_key(self) -> str:
        known, spelled = self._checkpoint_arguments() | {"name": None}, self._spelled_out()
        for name in (name for name in self._rates if name in known):
            known[name] = parse(spelled[name]).key if isinstance(spelled[name], str) else spelled[name]
        return repr((self._root().__name__, known))

    def _meaning(self) -> dict[str, Any]:
        return super()._meaning() | {"family": self._root(), "structure": self._is_custom() and self._structure()}


def require_recaptures(data: CaptureData, family: str) -> None:
    if data.n_periods < 2:
        raise DataError(f"{family} needs at least two primary periods, and these data have one. Fit Closed instead.")
    if not contents(data).counts().marked.any():
        raise DataError(
            f"There are no recaptures at all, so {family} cannot tell survival from capture. "
            "Check that an animal's captures share one history."
        )


def require_primary_periods(data: CaptureData) -> None:
    if not contents(data).timeline.declared:
        raise DataError(
            "A robust design needs its primary periods. Read the data with secondary=[...] (--secondary), "
            "the number of occasions in each; or fit CJS or Closed."
        )
    if data.n_captures <= data.n_animals:
        raise DataError(
            "There are no recaptures at all, so nothing can be estimated. "
            "Check that an animal's captures share one history."
        )
