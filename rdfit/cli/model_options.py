"""The options that describe one model, or a set of them."""

import re
from dataclasses import dataclass, fields
from typing import Annotated, Any

from typer import Option

import rdfit
from rdfit.support.errors import ModelError, require_choice

FAMILIES = {"robust": "RobustDesign", "cjs": "CJS", "closed": "Closed", "jolly-seber": "JollySeber", "pradel": "Pradel"}
ALIASES = {"robust-design": "robust", "robustdesign": "robust", "jollyseber": "jolly-seber", "popan": "jolly-seber"}
RATES = ("phi", "p", "gamma", "gamma_prime", "pi", "entry", "recruitment", "growth", "seniority")
Several = list[str] | None


def rate(text: str) -> Any:
    """A formula, or a number: `1.0` fixes a parameter, and `1` is refused as it is in Python."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


@dataclass
class ModelOptions:
    model: Annotated[
        str | None, Option(help="robust, cjs, closed, jolly-seber or pradel. By default, from the data.")
    ] = None
    phi: Annotated[Several, Option(help="Survival: a quoted formula such as '~time', or a value such as 1.0.")] = None
    p: Annotated[Several, Option("--p", help="Capture.")] = None
    emigration: Annotated[Several, Option(help="none, random or markovian.")] = None
    gamma: Annotated[Several, Option(help="Temporary emigration.")] = None
    gamma_prime: Annotated[Several, Option(help="Staying away, under Markovian emigration.")] = None
    entry: Annotated[Several, Option(help="Entry, for jolly-seber.")] = None
    recruitment: Annotated[Several, Option(help="Recruitment, for pradel.")] = None
    growth: Annotated[Several, Option(help="Growth, for pradel.")] = None
    seniority: Annotated[Several, Option(help="Seniority, for pradel.")] = None
    classes: Annotated[list[int] | None, Option(help="The number of classes, for formulas with 'mixture'.")] = None
    pi: Annotated[Several, Option(help="The share of the first class.")] = None
    classes_persist: Annotated[bool | None, Option("--classes-persist/--classes-redrawn", help="Whether for life.")] = (
        None
    )
    tie_last: Annotated[
        bool | None, Option("--tie-last/--no-tie-last", help="Tie the last gamma to the one before.")
    ] = None
    likelihood: Annotated[str | None, Option(help="conditional or full.")] = None
    link: Annotated[str | None, Option(help="logit, probit, cloglog or loglog.")] = None
    fix: Annotated[Several, Option(help="Fix some cells: 'p[session == 3]=0'.")] = None

    def family(self, data: Any) -> Any:
        name = (self.model or "").lower().replace("_", "-")
        if not name:
            robust = data._timeline.is_robust or self.emigration or self.gamma or self.gamma_prime
            name = "closed" if data.n_periods == 1 else "robust" if robust else "cjs"
        require_choice("model", name := ALIASES.get(name, name), FAMILIES)
        return getattr(rdfit, FAMILIES[name])

    def given(self, family: Any) -> dict[str, Any]:
        found = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) not in (None, [])}
        found.pop("model", None)
        if found.pop("fix", None):
            found["fixed"] = self._fixed()
        if idle := [name for name in found if name not in family._defaults()]:
            raise ModelError(f"--{idle[0].replace('_', '-')} does not apply to {family.__name__}. Choose with --model.")
        return {name: list(map(rate, value)) if name in RATES else value for name, value in found.items()}

    def _fixed(self) -> dict[str, dict[str, Any]]:
        fixed: dict[str, dict[str, Any]] = {}
        for text in self.fix or []:
            if not (match := re.fullmatch(r"\s*(\w+)\s*\[(.+)\]\s*=\s*(\S+)\s*", text)):
                raise ModelError(f"--fix takes the form 'p[session == 3]=0', not {text!r}.")
            fixed.setdefault(match[1], {})[match[2]] = rate(match[3])
        return fixed

    def one(self, data: Any) -> Any:
        family = self.family(data)
        given = self.given(family)
        if many := [name for name, value in given.items() if isinstance(value, list) and len(value) > 1]:
            raise ModelError(
                f"--{many[0].replace('_', '-')} is given more than once. To compare models, use rdfit select."
            )
        return family(**{name: value[0] if isinstance(value, list) else value for name, value in given.items()})

    def several(self, data: Any, suggest: bool) -> list[Any]:
        """The family's default set, with the options that were given in place of its choices."""
        from rdfit.advice.suggestions import DEFAULT_GRIDS

        family = self.family(data)
        given = self.given(family)
        if suggest:
            models = rdfit.diagnose(data, closed=family is rdfit.Closed).suggested_models()
            if given or type(models[0]) is not family:
                raise ModelError(
                    "--suggest chooses the models itself. Leave out the model options, except --model closed."
                )
            return models
        defaults = dict(DEFAULT_GRIDS[family.__name__])
        if "growth" in given or "seniority" in given:
            defaults.pop("recruitment")
        return family.grid(**(defaults | given))
