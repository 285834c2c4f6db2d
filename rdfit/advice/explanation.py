"""Which one cause best explains the data: the causes compete as models."""

import warnings
from typing import Any

import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.declaration.family import TRAP_RESPONSE
from rdfit.families.base import Model
from rdfit.models.fit import Fit
from rdfit.selection.ranking import compare
from rdfit.support.errors import ModelError, RdfitError, RdfitWarning, listing
from rdfit.support.text import Block, Readable

NONE = "none"
# In AICc. With one more parameter, a cause that is not there gains this much in under 1% of studies.
MARGIN = 5.0
STARTS = 6


class Explanation(Readable):
    """The result of `diagnose(data).explain()`.

    Attributes:
        cause: The leading cause, or `"none"` if no cause improves AICc by 5.
        rivals: The causes that these data cannot tell from it.
    """

    def __init__(self, fits: dict[str, Fit], untried: dict[str, str]) -> None:
        self._fits, self._untried = dict(sorted(fits.items(), key=lambda item: item[1].aicc)), untried
        scores = {cause: fit.aicc for cause, fit in self._fits.items()}
        best, plain = min(scores.values()), scores[NONE]
        # A mixture can mimic a simpler cause, as a class that is never caught does transience.
        close = [cause for cause, score in scores.items() if score < min(best + MARGIN, plain - MARGIN)]
        self.cause = min(close, key=lambda cause: fits[cause].n_params, default=NONE)
        reach = plain if self.cause == NONE else best + MARGIN
        self.rivals = [cause for cause, fit in self._fits.items() if cause != self.cause and fit.aicc < reach]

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
        rivals = " or ".join(self.rivals)
        if self.cause == NONE:
            text = f"No cause leads: none improves AICc by {MARGIN:g}."
            text += f" There is weak evidence of {rivals}." if rivals else ""
        else:
            gain = self._fits[NONE].aicc - self.fit.aicc
            text = f"The leading cause is {self.cause}, which improves AICc by {gain:.1f}."
            text += f" These data cannot tell it from {rivals}." if rivals else " No other cause comes close."
            text += " Causes were tried one at a time, so there may be more than one."
        return text + (f" Not tried: {listing(self._untried)}." if self._untried else "")

    def _blocks(self) -> list[Block]:
        return [self.verdict, self.table.rename(columns={"n_params": "K"})]


def explain(family: type[Model], data: CaptureData, executor: Any, progress: bool | None) -> Explanation:
    """Each cause is added to the simplest plain model, and to the best. A cause can pass for change over time."""
    plain, causes = family._competing(data)
    if not causes:
        raise ModelError(f"{family.__name__} has no competing causes to fit. Use goodness_of_fit() on a fit.")

    def best(choices: list[dict[str, Any]]) -> tuple[Fit, dict[str, Any]]:
        models = {family.grid(**arguments)[0]: arguments for arguments in choices}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RdfitWarning)  # about models that the user never asked for
            ranking = compare(models, data, starts=STARTS, executor=executor, progress=progress)
        return ranking.best, models[ranking.best.model]

    fit, chosen = best(plain)
    fits, untried = {NONE: fit}, {}
    for cause, changes in causes.items():
        try:
            fit = best([_changed(base, change) for base in (plain[0], chosen) for change in changes])[0]
        except RdfitError as error:  # a summary has no ages and no classes
            untried[cause] = str(error)
        else:
            fits[_direction(fit, changes) if cause == TRAP_RESPONSE else cause] = fit
    return Explanation(fits, untried)


def _changed(base: dict[str, Any], change: dict[str, str]) -> dict[str, Any]:
    """A value that begins with + is a term to add."""
    return base | {name: f"{base[name]} {own}" if own.startswith("+") else own for name, own in change.items()}


def _direction(fit: Fit, changes: list[dict[str, str]]) -> str:
    added = {(name, term.lstrip("+ ")) for change in changes for name, term in change.items()}
    response = sum(row.estimate for row in fit.coefficients.itertuples() if (row.parameter, row.term) in added)
    return "trap-happiness" if response > 0 else "trap-shyness"
