"""What a family may declare, and what rdfit reads from that."""

from collections.abc import Mapping
from typing import Any, ClassVar

from rdfit.data.base import CaptureData
from rdfit.data.schemes import Scheme, scheme_of
from rdfit.declare.about import About, Competing
from rdfit.declare.arguments import Arguments
from rdfit.declare.facts import Facts
from rdfit.declare.formula import MEAN, SIGMA, UNCAUGHT, is_on_animal, parse
from rdfit.declare.quantities import Derived
from rdfit.declare.rates import Tie
from rdfit.declare.recording import Recording, record
from rdfit.declare.starts import Census, Growth, SuperPopulation
from rdfit.declare.structure import Structure
from rdfit.support.errors import DataError, ModelError, listing

RECORDED_METHODS = ("latent_covariate", "implied_rates", "tied_rates", "classes_last_for_life", "derived_quantities")


class Family(Arguments):
    """A family replaces only the public names. Those with an underscore are how the rest of rdfit reads them."""

    sampling: ClassVar[str] = "open"
    start: ClassVar[Any] = None  # or a method `start(self, rates)`
    about: ClassVar[About] = About()
    _stored: ClassVar[Mapping[tuple[str, ...] | None, Recording]] = {}  # in place of the code of a loaded model

    # The model.

    def initial(self, rates: Any) -> Mapping[str, Any]:
        """The probability of each state at first capture. By default, the first state of `emission` has them all."""
        return {next(iter(self._members.named["emission"](self, rates)))[0]: 1}

    def transition(self, rates: Any) -> Mapping[tuple[str, Any], Any]:
        """The probability of each move `(from, to)` between one period and the next. Those left out are 0."""
        raise ModelError("it declares no steps and no transition. Subclass Model, or fit a family such as CJS.")

    def emission(self, rates: Any) -> Mapping[tuple[str, int], Any]:
        """The probability of each `(state, event)` on one occasion. Those left out are 0."""
        raise ModelError("it declares no steps and no emission. Subclass Model, or fit a family such as CJS.")

    def implied_rates(self) -> Mapping[str, str | float]:
        """The rates that these arguments set to a number, or to another rate by its name."""
        return {}

    def tied_rates(self) -> Tie | None:
        """Any rates whose last period takes the value of the one before."""
        return None

    def classes_last_for_life(self) -> bool:
        """Whether an animal keeps its latent class. In a robust design it may draw one afresh each period."""
        return True

    def latent_covariate(self) -> str | None:
        """Any column that is measured at captures, and is a hidden state between them. Formulas may use its name."""
        return None

    def derived_quantities(self, rates: Any) -> Mapping[str, Derived]:
        """The quantities that follow from the rates, by name, besides the methods that are marked `derived`."""
        return {}

    # Fitting it.

    def check_data(self, data: Facts) -> None:
        """Refuse data that the model cannot use."""

    def least_starts(self) -> int:
        """How many starts must agree before the search stops, if more than rdfit would choose."""
        return 0

    def words_in_name(self) -> list[str]:
        column = self.latent_covariate()
        return super().words_in_name() + ([f"latent {column}"] if column else [])

    def cautions_on_arguments(self) -> list[str]:
        """Warnings that every fit of this model should carry."""
        return []

    def advice_if_confounded(self) -> str:
        """What to fit instead. By default, the advice in `about`."""
        return self._about().advice

    # Choosing among the family's models.

    @classmethod
    def suits_data(cls, data: Facts, closed: bool) -> bool:
        """Whether rdfit fits this family to these data when the user names none."""
        return False

    @classmethod
    def usual_arguments(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `grid` for the default set of models, with the user's own choices in their place."""
        return {**cls._about().usual, **given}

    @classmethod
    def suggested_models(cls, data: Facts, findings: set[str]) -> list[Any]:
        """Models that allow for what the diagnostics found."""
        return cls.grid(**cls._about().usual)

    @classmethod
    def competing_causes(cls, data: Facts) -> Competing:
        """The models that `explain` lets compete."""
        return Competing([], {})

    # What rdfit reads.

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        structure = self._structure()
        used = [*structure.rates, self._class_share]
        idle = [own for own in self._parameters() if own not in used and getattr(self, own) is not None]
        if idle and not self._stored:
            raise ModelError(f"{name}: the rate {idle[0]} is declared, but no probability uses it.")
        if self._recording().latent:
            self._check_latent()
        for own, is_taken in ((SIGMA, bool(self._effects())), (UNCAUGHT, structure.counts_uncaught)):
            if own in self._rates and is_taken:
                raise ModelError(f"{name}: this model has rdfit's own {own}, so a rate cannot be called that.")

    def _check_latent(self) -> None:
        """Its grid takes the place of the classes."""
        structure = self._structure()
        excluded = {
            "classes": self._n_classes > 1,
            "a random effect on the animal": any(is_on_animal(effect) for _, effect in self._effects()),
            "a likelihood that counts animals never caught": structure.counts_uncaught or structure.models_entry,
            "this sampling": self._members.named["sampling"] not in ("open", "robust"),
        }
        for what in (what for what, is_there in excluded.items() if is_there):
            raise ModelError(f"latent cannot be combined with {what}.")
        column = self._recording().latent
        for name in (name for name in self._parameters() if self.uses_column(name, column)):
            if name not in structure.takes_latent:
                raise ModelError(f"{name} cannot use the latent {column!r}; {listing(structure.takes_latent)} can.")

    def _recording(self, data: CaptureData | None = None) -> Recording:
        """For these data or, without data, for states that stand for any."""
        states = tuple(data.states) if data is not None and self._uses_states() else None
        if states == () and self._needs_states():
            raise DataError(
                f"{type(self).__name__} needs histories that record states. "
                "Read them with states= (--states), or a long table with state=."
            )
        known = vars(self).setdefault("_recordings", dict(self._stored))
        if states not in known:
            if self._stored:
                raise ModelError(
                    f"{type(self).__name__} is here without its code, so it fits only data with the states that it has "
                    f"met, not {listing(states or ())}. Use the class itself."
                )
            known[states] = record(self, self._members, states, self._inherited_quantities_hold())
        return known[states]

    def _structure(self, data: CaptureData | None = None) -> Structure:
        return self._recording(data).structure

    def _uses_states(self) -> bool:
        return bool(self._structure().labels)

    def _needs_states(self) -> bool:
        can_go_without = () in self._stored or any(axis.otherwise for axis in self._members.axes.values())
        return self._uses_states() and not can_go_without

    @classmethod
    def _about(cls) -> About:
        return cls._members.named["about"]

    @property
    def _scheme(self) -> Scheme:
        structure = self._structure()
        return scheme_of(self._members.named["sampling"], structure.finds_dead, structure.resights)

    @property
    def _has_known_fates(self) -> bool:
        """Whether each interval is a binomial trial of the animals at risk in it."""
        return self._scheme.is_tracked and self._structure().never_misses

    def _likelihood(self, data: CaptureData | None = None) -> str:
        """Fits can be compared only if this is equal."""
        structure = self._structure()
        scheme = self._scheme
        entry = {SuperPopulation: "Jolly-Seber", Growth: "Pradel"}.get(type(structure.start), "")
        states = "multistate" if structure.is_given_label else "multievent" if structure.labels else ""
        if data is not None and not data.states and not self._needs_states():
            states = ""
        closed = "full" if isinstance(structure.start, Census) else "conditional"
        words = [closed if scheme.closed_periods and not entry else "", states, scheme.name, entry]
        kind = " ".join(filter(None, words)) or "Cormack-Jolly-Seber"
        latent = self._recording().latent
        return f"{kind}, with latent {latent}," if latent else kind

    def _title(self, name: str) -> str:
        declared = dict(self._recording().derived).get(name) or self._rates.get(name)
        if name == SIGMA and not declared:
            return "Random effects' standard deviation (σ)"
        if not declared and name.removesuffix(MEAN) in self._rates:
            return f"{self._title(name.removesuffix(MEAN))}, mean"
        return (declared and declared.title) or name.replace("_", " ").capitalize()

    def _cited(self) -> str:
        is_borrowed = self._about() is self._root()._about() and self._changes_the_model()
        own = f"hidden Markov models of our own ({type(self).__name__})"
        return own if is_borrowed else self._about().cited or own

    # Identity.

    @classmethod
    def _root(cls) -> type["Family"]:
        """The nearest of rdfit's own classes."""
        ours = (base for base in cls.__mro__ if base.__module__.startswith("rdfit.") and "_stored" not in vars(base))
        return next(ours)

    @classmethod
    def _replaces(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(cls._root(), method)

    @classmethod
    def _changes_the_model(cls) -> bool:
        """Whether a user's class gives other probabilities than the nearest of rdfit's own."""
        replaces = any(map(cls._replaces, RECORDED_METHODS[:-1]))
        return bool(cls._stored) or replaces or cls._members.model != cls._root()._members.model

    @classmethod
    def _inherited_quantities_hold(cls) -> bool:
        return cls._replaces("derived_quantities") or not cls._changes_the_model()

    @classmethod
    def _is_custom(cls) -> bool:
        """Whether a user's class declares anything of its own."""
        return cls._changes_the_model() or cls._replaces("derived_quantities") or cls._members != cls._root()._members

    def _saved_arguments(self) -> dict[str, Any]:
        classes = ["classes"] if self._class_share else []
        return {name: getattr(self, name) for name in (*self._root()._defaults(), *self._rates, *classes)}

    def _checkpoint_arguments(self) -> dict[str, Any]:
        """What a checkpoint knows the model by. Its form must not change."""
        defaults = self._root()._defaults()
        added = (*self._root()._about().added, "nodes", "impute")
        known = {n: own for n, own in self._saved_arguments().items() if n not in added or own != defaults[n]}
        if self._is_custom():
            known["structure"] = self._recording().checkpoint_text or repr(self._structure())
        return known

    def _checkpoint_key(self) -> str:
        known = self._checkpoint_arguments() | {"name": None}
        spelled = self._spelled_out()
        for name in (name for name in self._rates if name in known):
            known[name] = parse(spelled[name]).key if isinstance(spelled[name], str) else spelled[name]
        return repr((self._root().__name__, known))

    def _meaning(self) -> dict[Any, Any]:
        """A user's own settings count only through what they make the model declare."""
        saved = (*self._saved_arguments(), "nodes")
        meaning = {name: own for name, own in super()._meaning().items() if name in saved}
        return meaning | {Family: self._root(), Recording: self._is_custom() and self._recording()}
