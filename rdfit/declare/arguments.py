"""A model as its arguments: checking them, naming the model, and telling whether two are the same."""

import copy
import inspect
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from rdfit.data.expression import expression
from rdfit.data.limits import MAX_ANIMAL_EFFECTS, MAX_CLASSES, MAX_HERMITE, MAX_NODES
from rdfit.declare.formula import Term, as_factor, is_on_animal, parse, split_effects
from rdfit.declare.links import MULTINOMIAL, PROBABILITY_LINKS
from rdfit.declare.members import NAMED, Members
from rdfit.declare.rates import ByGroup, ClassShare, Rate, Setting, Shares
from rdfit.support.errors import ModelError, require_choice, require_count

SEVERAL = (list, tuple, range, np.ndarray)
# What MARK and RMark call some rates.
OTHER_WORDS = {
    "s": "phi", "survival": "phi", "dsr": "phi", "F": "fidelity", "f": "recruitment", "lambda": "growth",
    "pent": "entry", "gammadoubleprime": "gamma", "gammaprime": "gamma_prime",
}  # fmt: skip


class UnknownArgument(ModelError, TypeError):
    """Also a TypeError, as Python's own refusal of an argument is."""


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Arguments:
    fixed: Mapping[str, Mapping[str, float]] | None = None
    link: str | Mapping[str, str] = "logit"
    name: str | None = None
    nodes: int | None = None
    impute: Mapping[str, str] | None = None

    _body: ClassVar[Mapping[str, Any]]  # of the class as it was written
    _members: ClassVar[Members] = Members()
    _rates: ClassVar[Mapping[str, Rate]] = {}
    _settings: ClassVar[Mapping[str, Setting]] = {}
    _class_share: ClassVar[str] = ""  # the name of that rate, if the family has classes

    def __init_subclass__(cls) -> None:
        """Each `Rate` and `Setting` of the class body becomes an argument."""
        declared = {name: value for name, value in vars(cls).items() if isinstance(value, Rate | Setting)}
        inherited = (*cls._rates, *cls._settings, *NAMED)
        for name in (name for name in declared if name not in inherited):
            is_rdfits = any(name in vars(base) for base in cls.__mro__[1:] if base.__module__.startswith("rdfit."))
            if (is_rdfits and name != "replace") or name.startswith("_"):
                raise ModelError(f"{cls.__name__}: a rate cannot be called {name!r}, which every model has already.")
        cls._body = dict(vars(cls))
        cls._members = Members.of(cls)
        cls._rates = cls._members.rates
        cls._settings = cls._members.settings
        shares = [name for name, rate in cls._rates.items() if isinstance(rate, ClassShare)]
        shares = shares or ([cls._class_share] if cls._class_share else [])  # given again as a plain Rate
        if len(shares) != ("classes" in cls._settings):
            raise ModelError(f"{cls.__name__}: latent classes need one ClassShare, and a setting called classes.")
        cls._class_share = "".join(shares)
        if not declared:
            return
        written = inspect.get_annotations(cls)
        cls.__annotations__ = written | {name: "str | float" for name in declared if name not in written}
        for name, own in declared.items():
            setattr(cls, name, own.default)
        dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)
        del cls.__setattr__, cls.__delattr__  # `_refuse_change` serves, and a user's own @dataclass needs the room

    def __new__(cls, *values: Any, **arguments: Any) -> Self:
        cls._require_own_words(arguments)
        model = super().__new__(cls)
        is_open = {name: own is None and arguments.get(name) is None for name, own in cls._defaults().items()}
        vars(model)["_left_open"] = [name for name in is_open if is_open[name]]
        return model

    @classmethod
    def _require_own_words(cls, arguments: Mapping[str, Any]) -> None:
        for name in (name for name in arguments if name not in cls._defaults()):
            word = OTHER_WORDS.get(name, OTHER_WORDS.get(name.lower(), name.lower()))
            if word in cls._defaults():
                raise UnknownArgument(f"{cls.__name__} has no argument {name}. rdfit calls it {word}: write {word}=.")
            if name == "latent":
                raise UnknownArgument(f"{cls.__name__} has no argument latent. CJS, LiveDead and RobustDesign have it.")
            if name == "c" and "p" in cls._rates:
                column = "c" if cls._members.named["sampling"] in ("robust", "closed") else "td"
                raise UnknownArgument(
                    f"{cls.__name__} has no argument c. Capture and recapture share one formula: write p='~{column}'."
                )

    def __post_init__(self) -> None:
        for argument, value in self.check_arguments().items():
            object.__setattr__(self, argument, value)
        for argument, reason in self._idle(self._arguments()).items():
            if getattr(self, argument) != self._defaults()[argument]:
                raise ModelError(f"{argument}={getattr(self, argument)!r} does not apply {reason}. Leave it out.")
        for parameter in self._parameters():
            given = getattr(self, parameter)
            if given is not None or self._rates[parameter].default is not None:
                object.__setattr__(self, parameter, self._checked_rate(parameter, given))
        self._check_fixed()
        self._check_link()
        self._check_classes()
        self._check_effects()
        self._check_impute()
        object.__setattr__(self, "name", self._label() if self.name is None else str(self.name))

    def check_arguments(self) -> dict[str, Any]:
        """Refuse arguments that do not go together. Return any that are to be filled in, or tidied."""
        return {}

    @classmethod
    def unused_arguments(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        """The arguments that the others leave without effect, each with the words that say when."""
        return {}

    def words_in_name(self) -> list[str]:
        """What a model's name has besides its formulas."""
        return [f"{self._n_classes} classes"] if self._n_classes > 1 else []

    def uses_column(self, rate: str, column: str) -> bool:
        """Whether a rate's formula, or a condition that fixes it, names the column."""
        fixed = self.fixed if isinstance(self.fixed, Mapping) else {}
        return column in _columns([getattr(self, rate)], [fixed.get(rate)])

    def _columns_in_formulas(self) -> set[str]:
        return _columns((getattr(self, rate) for rate in self._parameters()), (self.fixed or {}).values())

    @classmethod
    def _idle(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        idle = cls.unused_arguments(arguments)
        if cls._class_share and arguments["classes"] == 1:
            idle = {cls._class_share: "without classes"} | idle
        formulas = [arguments[name] for name in cls._rates if isinstance(arguments[name], str)]
        if not any(is_on_animal(effect) for text in formulas for effect in parse(text).effects):
            idle["nodes"] = "without a random effect on the animal"
        return idle

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {field.name: field.default for field in fields(cls)}

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _parameters(self) -> list[str]:
        idle = self._idle(self._arguments())
        given = self._spelled_out()
        is_wanted = {name: given[name] is not None or rate.default is not None for name, rate in self._rates.items()}
        return [name for name in self._rates if is_wanted[name] and name not in idle]

    @property
    def _n_classes(self) -> int:
        return self._arguments()["classes"] if self._class_share else 1

    def _is_positive(self, parameter: str) -> bool:
        return self._rates[parameter].positive

    def link_of(self, parameter: str) -> str:
        """The name of a rate's link function."""
        if self._is_positive(parameter):
            return "log"
        if isinstance(self._rates[parameter], Shares):
            return MULTINOMIAL
        return self.link if isinstance(self.link, str) else self.link.get(parameter, "logit")

    def _checked_rate(self, parameter: str, given: object) -> str | float:
        if isinstance(given, str):
            if parse(given).offsets and isinstance(self._rates[parameter], Shares):
                raise ModelError(f"{parameter} holds shares, which take no offset. Give the column a coefficient.")
            return given if isinstance(given, ByGroup) else str(given).strip()
        if not isinstance(given, float | np.floating):
            hint = " For several models, use .grid()." if isinstance(given, list | tuple) else ""
            raise ModelError(
                f"{parameter}={given!r}: give a formula such as '~1', or a float such as 1.0 to fix it.{hint}"
            )
        return self._checked_value(parameter, given)

    def _checked_value(self, parameter: str, value: Any) -> float:
        top = np.inf if self._is_positive(parameter) else 1.0
        if not isinstance(value, int | float | np.number) or not (0 <= value <= top and np.isfinite(value)):
            raise ModelError(
                f"{parameter} cannot be fixed at {value!r}. Give a value on its own scale, from 0 to {top:g}."
            )
        return float(value)

    def _check_fixed(self) -> None:
        if self.fixed is None:
            return
        if not isinstance(self.fixed, Mapping) or not all(isinstance(v, Mapping) for v in self.fixed.values()):
            raise ModelError("fixed must look like {'p': {'session == 3': 0.0}}. To fix all of phi, write phi=1.0.")
        checked: dict[str, dict[str, float]] = {}
        for parameter, cells in self.fixed.items():
            require_choice("parameter in fixed", parameter, self._parameters())
            checked[parameter] = {
                expression(where).text: self._checked_value(parameter, v) for where, v in cells.items()
            }
        object.__setattr__(self, "fixed", checked or None)

    def _check_link(self) -> None:
        chosen = dict(self.link) if isinstance(self.link, Mapping) else {None: self.link}
        for parameter, link in chosen.items():
            require_choice("link", link, PROBABILITY_LINKS)
            if parameter is not None:
                require_choice(
                    "parameter in link",
                    parameter,
                    [n for n in self._parameters() if self.link_of(n) not in ("log", MULTINOMIAL)],
                )
        object.__setattr__(self, "link", copy.deepcopy(self.link))

    def _check_classes(self) -> None:
        share = self._class_share
        classes = self._n_classes
        if not share:
            return
        require_count("classes", classes)
        object.__setattr__(self, "classes", int(classes))
        formulas = [getattr(self, name) for name in self._parameters() if name != share]
        mixed = "mixture" in _columns(formulas, (self.fixed or {}).values())
        if classes > MAX_CLASSES:
            raise ModelError(f"classes={classes} is above the limit of {MAX_CLASSES}.")
        if mixed and classes == 1:
            raise ModelError("A formula uses mixture, but there is one class. Add classes=2.")
        if classes > 1 and not mixed:
            raise ModelError(f"classes={classes}, but no formula uses mixture. Write, say, p='~mixture'.")
        if classes > 2 and (not isinstance(self._arguments()[share], str) or share in (self.fixed or {})):
            raise ModelError(f"{share} can be fixed only with two classes.")
        if classes > 2 and isinstance(self.link, Mapping) and self.link.get(share, "logit") != "logit":
            raise ModelError(f"With three or more classes, {share} has the multinomial logit. Leave it out of link.")

    def _effects(self) -> list[tuple[str, Term]]:
        """The parameter and the grouping of each random effect."""
        given = self._spelled_out()
        names = [name for name in self._parameters() if isinstance(given[name], str)]
        return [(name, effect) for name in names for effect in parse(given[name]).effects]

    def _check_effects(self) -> None:
        share = self._class_share
        if any(name == share for name, _ in self._effects()):
            raise ModelError(f"{share} cannot have a random effect. Put it on the rate that differs among the classes.")
        count = sum(is_on_animal(effect) for _, effect in self._effects())
        if count > MAX_ANIMAL_EFFECTS:
            raise ModelError(f"The model has {count} effects on the animal; the limit is {MAX_ANIMAL_EFFECTS}.")
        if self.nodes is not None:
            require_count("nodes", self.nodes, 2)
            object.__setattr__(self, "nodes", int(self.nodes))
            if self.nodes > MAX_HERMITE or self.nodes**count > MAX_NODES:
                raise ModelError(
                    f"nodes={self.nodes} is above the limit of {MAX_HERMITE} for one effect, or {MAX_NODES:,} in all."
                )

    def _check_impute(self) -> None:
        if self.impute is None:
            return
        if not isinstance(self.impute, Mapping) or not all(
            isinstance(own, str) for pair in self.impute.items() for own in pair
        ):
            raise ModelError("impute must give a formula for each column, as in {'wing': '~site'}.")
        for column, formula in self.impute.items():
            if parse(formula).effects or parse(formula).offsets:
                raise ModelError(f"The formula for {column!r} in impute= takes no random effect and no offset.")
        object.__setattr__(self, "impute", {column: formula.strip() for column, formula in self.impute.items()} or None)

    def _for_groups(self, groups: Sequence[str]) -> Self:
        """With each default formula that is by group spelled out, for data with these groups."""
        crossed: dict[str, Any] = {
            name: _crossed(own, groups) for name, own in self._arguments().items() if isinstance(own, ByGroup)
        }
        if not crossed:
            return self
        other = replace(self, **crossed, name=None if self.name == self._label() else self.name)
        vars(other)["_crossed"] = list(crossed) if groups else []
        vars(other)["_left_open"] = vars(self)["_left_open"]
        return other

    def _without_effects(self) -> Self:
        """The model in which every sigma is 0."""
        names = [name for name in self._rates if isinstance(getattr(self, name), str)]
        changes: dict[str, Any] = {name: split_effects(getattr(self, name))[0] for name in names}
        return replace(self, **changes, nodes=None, name=None) if self._effects() else self

    def _label(self) -> str:
        shown = [name for name in self._parameters() if getattr(self, name) is not None]
        shown = [name for name in shown if (name, getattr(self, name)) != (self._class_share, "~1")]
        parts = [f"{name}({getattr(self, name)})" for name in shown]
        parts += self.words_in_name() + ([f"{self.nodes} nodes"] if self.nodes else [])
        parts += [f"{name}[{where}]={v:g}" for name, cells in (self.fixed or {}).items() for where, v in cells.items()]
        parts += [f"impute({', '.join(self.impute)})"] if self.impute else []  # the formulas may name private columns
        links = self.link if isinstance(self.link, str) else ",".join(f"{k}:{v}" for k, v in self.link.items())
        return " ".join(parts if links == "logit" else [*parts, links])

    def _spelled_out(self) -> dict[str, Any]:
        """The arguments, with the formula of any rate that takes another's."""
        arguments = self._arguments()
        for name, rate in self._rates.items():
            if arguments[name] is None and rate._lender(self):
                arguments[name] = arguments[rate._lender(self)]
        return arguments

    def _meaning(self) -> dict[Any, Any]:
        """Equal for models that differ only in their name, or in how their arguments are spelled."""
        arguments = self._spelled_out()
        meaning: dict[str, Any] = {name: _hashable(arguments[name]) for name in (*self._settings, "nodes")}
        meaning["impute"] = frozenset((column, parse(formula).key) for column, formula in (self.impute or {}).items())
        for name in self._rates:
            given = arguments[name]
            cells = (self.fixed or {}).get(name, {})
            link = None
            if isinstance(given, str):
                terms = (frozenset(expression(text).meaning for text in term) for term in parse(given).terms)
                given = frozenset([*terms, *parse(given).effects])
                linked = name in self._parameters() and (name != self._class_share or self._n_classes == 2)
                link = self.link_of(name) if linked else None
            meaning[name] = (
                given,
                isinstance(arguments[name], ByGroup),
                link,
                frozenset((expression(where).meaning, value) for where, value in cells.items()),
            )
        return meaning

    @cached_property
    def _identity(self) -> frozenset[Any]:
        return frozenset(self._meaning().items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arguments) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown(self._defaults())})"

    def _shown(self, defaults: Mapping[str, Any]) -> str:
        """The arguments that differ from `defaults`, as Python."""
        defaults = {**defaults, "name": self._label()}
        names = sorted(defaults, key=lambda name: name in ("fixed", "link", "name"))
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names if getattr(self, name) != defaults[name])

    def replace(self, **changes: Any) -> Self:
        """A new model, with some arguments changed. It takes a new name too.

        As in `grid`, an old argument that no longer applies is left out, and `classes` follows the formulas.
        """
        self._require_own_words(changes)
        defaults = self._defaults()
        for argument in changes:
            require_choice("argument", argument, defaults)
        by_default = {"name", *vars(self)["_left_open"]}  # these may depend on the others, so they are worked out anew
        kept = {name: own for name, own in self._arguments().items() if name not in by_default}
        return type(self)(**self._applicable(defaults | kept | changes) | changes)

    @classmethod
    def grid(cls, **choices: Any) -> list[Self]:
        """Every combination of the arguments that are given as lists, without duplicates.

        An argument that does not apply to a combination, such as `gamma` without emigration, is left out of it.
        """
        lists = cls._choices(choices).values()
        combinations = (cls._defaults() | dict(zip(choices, own, strict=True)) for own in itertools.product(*lists))
        return list(dict.fromkeys(cls(**cls._applicable(arguments)) for arguments in combinations))

    @classmethod
    def _choices(cls, given: Mapping[str, Any]) -> dict[str, list[Any]]:
        """A list for each argument, even if it was given one value."""
        cls._require_own_words(given)
        for argument in given:
            require_choice("argument of grid", argument, [name for name in cls._defaults() if name != "name"])
        lists = {name: list(values) if cls._are_several(name, values) else [values] for name, values in given.items()}
        if not all(lists.values()):
            raise ModelError("Every list in a grid needs at least one value.")
        return lists

    @classmethod
    def _are_several(cls, name: str, values: Any) -> bool:
        """Where one value is itself a list of labels, several are a list of lists."""
        if not isinstance(values, SEVERAL):
            return False
        listed = name in cls._settings and cls._settings[name].listed
        return not listed or any(not isinstance(value, str | int) for value in values)

    @classmethod
    def _applicable(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        if cls._class_share:
            idle = cls._idle(arguments)
            fixed = arguments["fixed"] if isinstance(arguments["fixed"], Mapping) else {}
            rates = [arguments[name] for name in cls._rates if name not in idle]
            mixed = "mixture" in _columns(rates, [cells for name, cells in fixed.items() if name not in idle])
            arguments["classes"] = max(arguments["classes"], 2) if mixed else 1
            if arguments["classes"] > 2 and isinstance(arguments["link"], Mapping):
                arguments["link"] = {name: own for name, own in arguments["link"].items() if name != cls._class_share}
        idle = cls._idle(arguments)
        for option in ("fixed", "link"):
            if isinstance(arguments[option], Mapping):
                kept = {name: value for name, value in arguments[option].items() if name not in idle}
                arguments[option] = kept or cls._defaults()[option]
        return arguments | {name: cls._defaults()[name] for name in idle}


def _crossed(formula: str, groups: Sequence[str]) -> str:
    """A value for each group of whatever the formula tells apart.

    >>> _crossed("~1", ["sex"]), _crossed("~time + mixture", ["sex", "site"])
    ('~sex', '~(time + mixture) * sex * site')
    """
    terms = formula.removeprefix("~")
    if not groups:
        return f"~{terms}"
    factors = [] if terms == "1" else [f"({terms})" if "+" in terms else terms]
    return "~" + " * ".join([*factors, *map(as_factor, groups)])


def _hashable(value: Any) -> Any:
    return frozenset(value.items()) if isinstance(value, Mapping) else value


def _refuse_change(model: Arguments, name: str, *value: Any) -> None:
    if name in model._defaults():
        raise FrozenInstanceError(f"cannot assign to field {name!r}")
    (object.__setattr__ if value else object.__delattr__)(model, name, *value)


Arguments.__setattr__ = Arguments.__delattr__ = _refuse_change  # type: ignore[method-assign, assignment]


def _columns(rates: Iterable[Any], fixed: Iterable[Any]) -> set[str]:
    """The names in those of the rates that are formulas, and in the conditions of some fixed cells."""
    conditions = [where for cells in fixed if isinstance(cells, Mapping) for where in cells]
    in_formulas = {name for rate in rates if isinstance(rate, str) for name in parse(rate).names}
    return in_formulas | {name for where in conditions for name in expression(where).names}
