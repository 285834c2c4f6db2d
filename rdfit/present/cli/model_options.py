"""The options that describe one model, or a set of them."""

import re
from dataclasses import dataclass, fields, make_dataclass
from typing import Annotated, Any

from typer import Option

import rdfit
from rdfit.data.contents import contents
from rdfit.declare.facts import Facts
from rdfit.families.registry import FAMILIES as OF_HISTORIES
from rdfit.families.registry import default_family
from rdfit.present.cli.shared import state_codes
from rdfit.spatial.models import SPATIAL_FAMILIES, Spatial, SpatialRobust
from rdfit.support.errors import ModelError, require_choice

FAMILIES = (*OF_HISTORIES, *SPATIAL_FAMILIES)
COMMANDS = {family.about.commands[0]: family for family in FAMILIES}
RATES = {name: rate for family in reversed(FAMILIES) for name, rate in family._rates.items()}
Several = list[str] | None


def _declared_options() -> list[tuple[str, Any, None]]:
    """An option for each rate and setting of any family."""
    found: dict[str, Any] = {}
    for family in FAMILIES:
        for name in family._defaults():
            flag = f"--{name.replace('_', '-')}"
            if name in family._rates:
                found.setdefault(name, Annotated[Several, Option(flag, help=family._rates[name].help)])
            elif name in family._settings:
                own = family._settings[name]
                kind: Any = list[own.kind] if own.several else own.kind  # type: ignore[name-defined]
                kind = str if kind in (tuple, dict) else kind
                found.setdefault(name, Annotated[kind | None, Option(own.flag or flag, help=own.help)])
    return [(name, annotation, None) for name, annotation in found.items()]


@dataclass
class _Choice:
    model: Annotated[str | None, Option(help=f"{', '.join(COMMANDS)}. By default, from the data.")] = None


Declared: Any = make_dataclass("Declared", _declared_options(), bases=(_Choice,))


def _plain(name: str) -> str:
    return re.sub("[-_]", "", name.lower())


def rate(text: str) -> Any:
    """A formula, or a number: `1.0` fixes a parameter, and `1` is refused as it is in Python."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _rates(texts: list[str]) -> list[Any]:
    """`subsets(~sex * time)` stands for every formula that this one contains."""
    found: list[Any] = []
    for text in texts:
        whole = re.fullmatch(r"\s*subsets\((.*)\)\s*", text)
        found += rdfit.subsets(whole[1]) if whole else [rate(text)]
    return found


@dataclass
class ModelOptions(Declared):
    link: Annotated[str | None, Option(help="logit, probit, cloglog or loglog.")] = None
    nodes: Annotated[int | None, Option(help="For (1|id): this many Gauss-Hermite nodes, as in MARK.")] = None
    fix: Annotated[Several, Option(help="Fix some cells: 'p[session == 3]=0'.")] = None
    impute: Annotated[Several, Option(help="The distribution of a covariate with gaps: 'wing=~site'.")] = None

    def family(self, data: Any) -> Any:
        if self.model:
            spellings = {_plain(name): family for family in FAMILIES for name in family.about.commands}
            require_choice("model", self.model, [*COMMANDS, *([self.model] if _plain(self.model) in spellings else [])])
            return spellings[_plain(self.model)]
        if getattr(contents(data), "trapping", None):
            return SpatialRobust if set(self._options()) & set(SpatialRobust.about.implied_by) else Spatial
        default = default_family(Facts(data))
        takers = [family for family in OF_HISTORIES if set(self._options()) & set(family.about.implied_by)]
        return takers[0] if takers and data.n_periods > 1 else default

    def _options(self) -> dict[str, Any]:
        found = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) not in (None, [])}
        found.pop("model", None)
        return found

    def given(self, family: Any) -> dict[str, Any]:
        found = self._options()
        if found.pop("fix", None):
            found["fixed"] = self._fixed()
        if "impute" in found:
            found["impute"] = self._imputed()
        idle = [name for name in found if name not in family._defaults()]
        if idle:
            raise ModelError(f"--{idle[0].replace('_', '-')} does not apply to {family.__name__}. Choose with --model.")
        for name in (name for name in found if name in family._settings):
            kind = family._settings[name].kind
            if kind in (tuple, dict):
                found[name] = kind(state_codes(f"{found[name]},"))
        return {name: _rates(value) if name in RATES else value for name, value in found.items()}

    def _fixed(self) -> dict[str, dict[str, Any]]:
        fixed: dict[str, dict[str, Any]] = {}
        for text in self.fix or []:
            match = re.fullmatch(r"\s*(\w+)\s*\[(.+)\]\s*=\s*(\S+)\s*", text)
            if not match:
                raise ModelError(f"--fix takes the form 'p[session == 3]=0', not {text!r}.")
            fixed.setdefault(match[1], {})[match[2]] = rate(match[3])
        return fixed

    def _imputed(self) -> dict[str, str]:
        matches = [re.fullmatch(r"\s*(.+?)\s*=\s*(~.+)", text) for text in self.impute or []]
        if not all(matches):
            raise ModelError("--impute takes the form 'wing=~site'.")
        return {match[1]: match[2] for match in matches if match}

    def one(self, data: Any) -> Any:
        family = self.family(data)
        given = self.given(family)
        many = [name for name, value in given.items() if isinstance(value, list) and len(value) > 1]
        if many:
            raise ModelError(
                f"--{many[0].replace('_', '-')} is given more than once. To compare models, use rdfit select."
            )
        return family(**{name: value[0] if isinstance(value, list) else value for name, value in given.items()})

    def several(self, data: Any, suggest: bool) -> list[Any]:
        """The family's default set, with the options that were given in place of its choices."""
        family = self.family(data)
        given = self.given(family)
        if suggest and family in SPATIAL_FAMILIES:
            raise ModelError(
                "--suggest does not apply to spatial models, as the diagnostics know nothing of the traps."
            )
        if suggest:
            closed = family is not default_family(Facts(data)) and family.suits_data(Facts(data), closed=True)
            models = rdfit.diagnose(data, closed=closed).suggested_models()
            if given or type(models[0]) is not family:
                raise ModelError(
                    "--suggest chooses the models itself. Leave out the model options, except --model closed."
                )
            return models
        return family.grid(**family.usual_arguments(given))
