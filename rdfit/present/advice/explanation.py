"""Which one cause best explains the data: the causes compete as models."""

import warnings
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.declare.about import FAMILY, TRAP_RESPONSE
from rdfit.declare.facts import Facts
from rdfit.present.advice.refinements import refinements
from rdfit.results.fit import Fit
from rdfit.results.model import Model
from rdfit.results.selection.ranking import compare
from rdfit.support.errors import ModelError, RdfitError, RdfitWarning, listing
from rdfit.support.text import Block, Readable

NONE, NOT_CLOSED = "none", "not closed"
# In AICc. With one more parameter, a cause that is not there gains this much in under 1% of studies.
MARGIN = 5.0
STARTS = 6

Arguments = dict[str, Any]


class Explanation(Readable):
    """The result of `diagnose(data).explain()`.

    Attributes:
        cause: The leading cause, or `"none"` if no cause improves AICc by 5.
        rivals: The causes that these data cannot tell from it. In a closed study, where no model of a lack of
            closure competes, that is among them whenever the tests find it.
    """

    def __init__(self, fits: dict[str, Fit], untried: dict[str, str], doubted: set[str], closure_fails: bool) -> None:
        """The `doubted` causes gain nothing once all that is known of the animals is allowed for."""
        self._fits = dict(sorted(fits.items(), key=lambda item: item[1].aicc))
        self._untried = untried
        scores = {cause: fit.aicc for cause, fit in self._fits.items()}
        best = min(scores.values())
        plain = scores[NONE]
        # A mixture can mimic a simpler cause, as a class that is never caught does transience.
        close = [cause for cause, score in scores.items() if score < min(best + MARGIN, plain - MARGIN)]
        self.cause = min(
            (own for own in close if own not in doubted), key=lambda cause: fits[cause].n_params, default=NONE
        )
        reach = plain if self.cause == NONE else best + MARGIN
        self.rivals = [cause for cause, fit in self._fits.items() if cause != self.cause and fit.aicc < reach]
        self._closure_is_untried = closure_fails and NOT_CLOSED not in fits
        self.rivals += [NOT_CLOSED] if self._closure_is_untried else []
        self._is_doubted = bool(close) and self.cause == NONE

    @property
    def fit(self) -> Fit:
        """The best model with the leading cause."""
        return self._fits[self.cause]

    @property
    def table(self) -> pd.DataFrame:
        """The best model for each cause, best first."""
        rows = [(cause, fit.name, fit.n_params, fit.aicc) for cause, fit in self._fits.items()]
        table = pd.DataFrame(rows, columns=["cause", "model", "n_params", "aicc"])
        return table.assign(delta=table["aicc"] - table["aicc"].min())

    @property
    def verdict(self) -> str:
        """The leading cause and its rivals, in plain words."""
        rivals = " or ".join(cause for cause in self.rivals if cause in self._fits)
        if self._is_doubted:
            text = f"No cause leads. There are signs of {rivals}, but groups, states or known ages can explain them."
        elif self.cause == NONE:
            text = f"No cause leads: none improves AICc by {MARGIN:g}."
            text += f" There is weak evidence of {rivals}." if rivals else ""
        else:
            gain = self._fits[NONE].aicc - self.fit.aicc
            text = f"The leading cause is {self.cause}, which improves AICc by {gain:.1f}."
            text += f" These data cannot tell it from {rivals}." if rivals else ""
            text += "" if self.rivals else " No other cause comes close."
            text += " Causes were tried one at a time, so there may be more than one."
        if self._closure_is_untried:
            text += " Closure fails too. Every model here assumes it, so that may be the real cause."
        return text + (f" Not tried: {listing(self._untried)}." if self._untried else "")

    def _blocks(self) -> list[Block]:
        return [self.verdict, self.table.rename(columns={"n_params": "K"})]


def explain(
    family: type[Model], data: CaptureData, closure_fails: bool, executor: Any, progress: bool | None
) -> Explanation:
    """Each cause is added to the simplest plain model, and to the best. A cause can pass for change over time."""
    plain, causes = family.competing_causes(Facts(data))
    if not causes:
        raise ModelError(f"{family.__name__} has no competing causes to fit. Use goodness_of_fit() on a fit.")
    contest = _Contest(family, data, executor, progress)
    known = refinements(plain[-1], data)
    chosen = contest.refined(contest.best(plain), known)
    general = reduce(_changed, known, plain[-1])
    fits = {NONE: contest.fit(chosen)}
    untried = {}
    doubted = set()
    for cause, changes in causes.items():
        try:
            fit = contest.fit(contest.best([_changed(base, own) for base in (plain[0], chosen) for own in changes]))
        except RdfitError as error:  # a summary has no ages and no classes
            untried[cause] = str(error)
            continue
        name = _direction(fit, changes) if cause == TRAP_RESPONSE else cause
        fits[name] = fit
        if known and fit.aicc < fits[NONE].aicc - MARGIN and not contest.improves(general, changes):
            doubted.add(name)
    return Explanation(fits, untried, doubted, closure_fails)


@dataclass
class _Contest:
    """Models, each given by its arguments and fitted once."""

    family: type[Model]
    data: CaptureData
    executor: Any
    progress: bool | None
    fits: dict[Model, Fit] = field(default_factory=dict)

    def model(self, arguments: Arguments) -> Model:
        own = {name: value for name, value in arguments.items() if name != FAMILY}
        return arguments.get(FAMILY, self.family).grid(**own)[0]

    def fit(self, arguments: Arguments) -> Fit:
        return self.fits[self.model(arguments)]

    def best(self, choices: list[Arguments]) -> Arguments:
        models = {self.model(arguments): arguments for arguments in choices}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RdfitWarning)  # about models that the user never asked for
            items = [self.fits.get(model, model) for model in models]
            ranking = compare(items, self.data, starts=STARTS, executor=self.executor, progress=self.progress)
        if ranking._is_partial:
            raise KeyboardInterrupt
        self.fits |= {fit.model: fit for fit in ranking._every.values()}
        return models[ranking.best.model]

    def refined(self, base: Arguments, changes: list[dict[str, str]]) -> Arguments:
        """With the change that gains most, again and again until none does."""
        options = [_changed(base, change) for change in changes]
        chosen = self.best([base, *options]) if options else base
        if self.fit(chosen).aicc > self.fit(base).aicc - 1e-3:
            return base
        return self.refined(chosen, [change for change, own in zip(changes, options, strict=True) if own != chosen])

    def improves(self, base: Arguments, changes: list[dict[str, str]]) -> bool:
        """By AIC, as the data may be too few for this model's AICc. If it cannot be fitted, nothing is learnt."""
        options = [_changed(base, change) for change in changes]
        try:
            self.best([base, *options])
            return min(self.fit(own).aic for own in options) < self.fit(base).aic
        except (RdfitError, KeyError):
            return True


def _changed(base: Arguments, change: dict[str, str]) -> Arguments:
    """A value that begins with + is a term to add."""
    return base | {name: f"{base[name]} {own}" if str(own).startswith("+") else own for name, own in change.items()}


def _direction(fit: Fit, changes: list[dict[str, str]]) -> str:
    added = {(name, term.lstrip("+ ")) for change in changes for name, term in change.items()}
    solution = fit._solution
    response = sum(beta for name, beta in zip(solution.design.names, solution.beta, strict=True) if name in added)
    return "trap-happiness" if response > 0 else "trap-shyness"
