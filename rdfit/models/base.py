"""What all model descriptions share."""

import copy
import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.data.limits import MAX_CLASSES
from rdfit.design.expression import expression
from rdfit.design.formula import parse
from rdfit.design.links import PROBABILITY_LINKS
from rdfit.support.errors import ModelError, RdfitWarning, require_choice, require_count, unknown

if TYPE_CHECKING:
    from rdfit.families.base import Family
    from rdfit.models.fit import Fit

Rate = str | float
UNBOUNDED = ("recruitment", "growth")
SEVERAL = (list, tuple, range, np.ndarray)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """A description of a model. It holds no data, and never changes.

    Args:
        fixed: Values for chosen cells, such as `{"p": {"session == 3": 0.0}}`.
        link: `"logit"`, `"probit"`, `"cloglog"` or `"loglog"`, for all probabilities or by parameter.
        name: What tables call the model.
    """

    fixed: Mapping[str, Mapping[str, float]] | None = None
    link: str | Mapping[str, str] = "logit"
    name: str | None = None

    _rates: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        self._check_options()
        for argument, reason in self._idle(self._arguments()).items():
            if getattr(self, argument) != self._defaults()[argument]:
                raise ModelError(f"{argument}={getattr(self, argument)!r} does not apply {reason}. Leave it out.")
        for parameter in self._parameters():
            if (given := getattr(self, parameter)) is not None:
                object.__setattr__(self, parameter, _checked_rate(parameter, given))
        self._check_fixed()
        self._check_link()
        self._check_classes()
        object.__setattr__(self, "name", self._label() if self.name is None else str(self.name))

    def _check_options(self) -> None:
        """A family's own checks."""

    @classmethod
    def _idle(cls, arguments: Mapping[str, Any]) -> dict[str, str]:
        """The arguments that the others leave without effect, and why."""
        if arguments.get("classes") == 1:
            return dict.fromkeys([name for name in ("pi", "classes_persist") if name in arguments], "without classes")
        return {}

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {field.name: field.default for field in fields(cls)}

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _parameters(self) -> list[str]:
        return [name for name in self._rates if name not in self._idle(self._arguments())]

    def _linked(self) -> list[str]:
        """The parameters whose link can be chosen."""
        return [name for name in self._parameters() if name not in (*UNBOUNDED, "entry")]

    def _uses(self, parameter: str, column: str) -> bool:
        given = getattr(self, parameter)
        return isinstance(given, str) and column in parse(given).names

    def _check_fixed(self) -> None:
        if self.fixed is None:
            return
        if not isinstance(self.fixed, Mapping) or not all(isinstance(v, Mapping) for v in self.fixed.values()):
            raise ModelError("fixed must look like {'p': {'session == 3': 0.0}}. To fix all of phi, write phi=1.0.")
        checked: dict[str, dict[str, float]] = {}
        for parameter, cells in self.fixed.items():
            require_choice("parameter in fixed", parameter, self._parameters())
            checked[parameter] = {expression(where).text: _checked_value(parameter, v) for where, v in cells.items()}
        object.__setattr__(self, "fixed", checked or None)

    def _check_link(self) -> None:
        chosen = dict(self.link) if isinstance(self.link, Mapping) else {None: self.link}
        for parameter, link in chosen.items():
            require_choice("link", link, PROBABILITY_LINKS)
            if parameter is not None:
                require_choice("parameter in link", parameter, self._linked())
        object.__setattr__(self, "link", copy.deepcopy(self.link))

    def _check_classes(self) -> None:
        classes = getattr(self, "classes", None)
        if classes is None:
            return
        require_count("classes", classes)
        object.__setattr__(self, "classes", int(classes))
        mixed = _tells_classes_apart([getattr(self, name) for name in self._parameters() if name != "pi"], self.fixed)
        if classes > MAX_CLASSES:
            raise ModelError(f"classes={classes} is above the limit of {MAX_CLASSES}.")
        if mixed and classes == 1:
            raise ModelError("A formula uses mixture, but there is one class. Add classes=2.")
        if classes > 1 and not mixed:
            raise ModelError(f"classes={classes}, but no formula uses mixture. Write, say, p='~mixture'.")
        if classes > 2 and (not isinstance(self._arguments()["pi"], str) or "pi" in (self.fixed or {})):
            raise ModelError("pi can be fixed only with two classes.")
        if classes > 2 and isinstance(self.link, Mapping) and self.link.get("pi", "logit") != "logit":
            raise ModelError("With three or more classes, pi always has the multinomial logit. Leave it out of link.")

    def _label(self) -> str:
        shown = [name for name in self._parameters() if getattr(self, name) is not None]
        parts = [f"{name}({getattr(self, name)})" for name in shown if name != "pi" or getattr(self, name) != "~1"]
        parts += self._qualifiers()
        parts += [f"{self._arguments()['classes']} classes"] if self._arguments().get("classes", 1) > 1 else []
        parts += ["full"] * (self._arguments().get("likelihood") == "full")
        parts += [f"{name}[{where}]={v:g}" for name, cells in (self.fixed or {}).items() for where, v in cells.items()]
        links = self.link if isinstance(self.link, str) else ",".join(f"{k}:{v}" for k, v in self.link.items())
        return " ".join(parts + [links] * (links != "logit"))

    def _qualifiers(self) -> list[str]:
        return []

    @classmethod
    def _root(cls) -> type["Model"]:
        """rdfit's own class, which a user's subclass stands for."""
        return next(base for base in cls.__mro__ if Model in base.__bases__)

    def _description(self) -> dict[str, Any]:
        """The family and its arguments, as they are saved."""
        return {"family": self._root().__name__, **{name: getattr(self, name) for name in self._root()._defaults()}}

    def _key(self) -> str:
        """Names the model in checkpoints, so its form must not change."""
        arguments = self._arguments() | {"name": None}
        for name in self._rates:
            arguments[name] = parse(arguments[name]).key if isinstance(arguments[name], str) else arguments[name]
        if arguments.get("emigration") == "markovian" and arguments["gamma_prime"] is None:
            arguments["gamma_prime"] = arguments["gamma"]
        return repr((self._root().__name__, arguments))

    def _meaning(self) -> dict[str, Any]:
        """Equal for models that differ only in their name, or in how their arguments are spelled."""
        meaning = self._description() | {"name": None, "fixed": None, "link": None}
        if meaning.get("emigration") == "markovian" and meaning["gamma_prime"] is None:
            meaning["gamma_prime"] = meaning["gamma"]
        for name in self._rates:
            given, cells = meaning[name], (self.fixed or {}).get(name, {})
            terms = given
            if isinstance(given, str):
                terms = frozenset(frozenset(expression(text).meaning for text in t) for t in parse(given).terms)
            link = self.link if isinstance(self.link, str) else self.link.get(name, "logit")
            linked = isinstance(given, str) and name in self._linked() and (name != "pi" or meaning["classes"] == 2)
            fixed = frozenset((expression(where).meaning, value) for where, value in cells.items())
            meaning[name] = terms, fixed, link if linked else None
        return meaning

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._meaning() == other._meaning()

    def __hash__(self) -> int:
        return hash(frozenset(self._meaning().items()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown()})"

    def _shown(self) -> str:
        """The arguments that make this model from rdfit's own class."""
        defaults = self._root()._defaults() | {"name": self._label()}
        names = sorted(defaults, key=lambda name: name in ("fixed", "link", "name"))
        shown = [f"{name}={getattr(self, name)!r}" for name in names if getattr(self, name) != defaults[name]]
        return ", ".join(shown)

    @classmethod
    def grid(cls, **choices: Any) -> list[Self]:
        """Every combination of the arguments that are given as lists, without duplicates.

        An argument that does not apply to a combination, such as `gamma` without emigration, is left out of it.
        """
        defaults = cls._defaults()
        for argument in choices:
            if argument not in defaults or argument == "name":
                raise ModelError(unknown("argument of grid", argument, [name for name in defaults if name != "name"]))
        lists = [list(values) if isinstance(values, SEVERAL) else [values] for values in choices.values()]
        if not all(lists):
            raise ModelError("Every list in a grid needs at least one value.")
        combinations = [defaults | dict(zip(choices, values, strict=True)) for values in itertools.product(*lists)]
        return list(dict.fromkeys(cls(**cls._applicable(arguments)) for arguments in combinations))

    @classmethod
    def _applicable(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        if "classes" in arguments:
            idle = cls._idle(arguments)
            fixed = arguments["fixed"] if isinstance(arguments["fixed"], Mapping) else {}
            rates = [arguments[name] for name in cls._rates if name not in idle]
            mixed = _tells_classes_apart(rates, {name: cells for name, cells in fixed.items() if name not in idle})
            arguments["classes"] = max(arguments["classes"], 2) if mixed else 1
            if arguments["classes"] > 2 and isinstance(arguments["link"], Mapping):
                arguments["link"] = {name: link for name, link in arguments["link"].items() if name != "pi"}
        idle = cls._idle(arguments)
        for option in ("fixed", "link"):
            if isinstance(arguments[option], Mapping):
                kept = {name: value for name, value in arguments[option].items() if name not in idle}
                arguments[option] = kept or cls._defaults()[option]
        return arguments | {name: cls._defaults()[name] for name in idle}

    def _family(self) -> "Family":
        from rdfit.families.registry import FAMILIES

        return FAMILIES[self._root().__name__]({name: getattr(self, name) for name in self._root()._defaults()})

    def design(self, data: CaptureData, parameter: str) -> pd.DataFrame:
        """The design of one parameter before fitting: its cells, then a column for each coefficient."""
        from rdfit.design.cells import design_table

        design = self._family().design(require_data(data))
        require_choice("parameter", parameter, [slot.name for slot in design.layout.slots if slot.shown])
        return design_table(design, design.layout[parameter])

    def fit(self, data: CaptureData, *, starts: int | None = None, seed: int = 0) -> "Fit":
        """Find the maximum-likelihood estimates.

        Args:
            data: `Encounters` or a `RobustSummary`.
            starts: How many starts to run. By default a few, and many more if those disagree.
            seed: For the random starts.
        """
        from rdfit.families.problem import Problem
        from rdfit.families.solution import Solution
        from rdfit.inference.cautions import dropped_cautions
        from rdfit.models.fit import Fit

        require_count("starts", 1 if starts is None else starts)
        require_count("seed", seed, 0)
        problem = Problem(self._family(), require_data(data))
        fit = Fit(self, data, Solution(problem, problem.solve(starts, seed)))
        if not fit.converged:
            warnings.warn(f"{self.name}: the fit did not converge. See .warnings.", RdfitWarning, stacklevel=2)
        for caution in dropped_cautions(fit._solution):
            warnings.warn(f"{self.name}: {caution}", RdfitWarning, stacklevel=2)
        return fit


def _tells_classes_apart(rates: list[Any], fixed: Mapping[str, Any] | None) -> bool:
    names = [name for rate in rates if isinstance(rate, str) for name in parse(rate).names]
    conditions = [where for cells in (fixed or {}).values() if isinstance(cells, Mapping) for where in cells]
    return "mixture" in names + [name for where in conditions for name in expression(where).names]


def _checked_rate(parameter: str, given: object) -> Rate:
    if isinstance(given, str):
        parse(given)
        return str(given).strip()
    if not isinstance(given, float | np.floating):
        hint = " For several models, use .grid()." if isinstance(given, list | tuple) else ""
        raise ModelError(f"{parameter}={given!r}: give a formula such as '~1', or a float such as 1.0 to fix it.{hint}")
    return _checked_value(parameter, given)


def _checked_value(parameter: str, value: Any) -> float:
    top = np.inf if parameter in UNBOUNDED else 1.0
    if not isinstance(value, int | float | np.number) or not (0 <= value <= top and np.isfinite(value)):
        raise ModelError(f"{parameter} cannot be fixed at {value!r}. Give a value on its own scale, from 0 to {top:g}.")
    return float(value)
