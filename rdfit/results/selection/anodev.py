"""The analysis of deviance (Skalski et al. 1993): does a covariate explain the variation over time?"""

from dataclasses import dataclass

import pandas as pd

from rdfit.diagnostics.result import TestResult, p_text
from rdfit.results.fit import Fit
from rdfit.results.inference.likelihood_ratio import likelihood_ratio
from rdfit.results.selection.ranking import on_one_footing
from rdfit.support.errors import ModelError

NAME = "Analysis of deviance"


@dataclass(frozen=True, repr=False, eq=False)
class Anodev(TestResult):
    """An F test on `df` and `residual_df` degrees of freedom."""

    residual_df: int | None = None
    r_squared: float | None = None

    @property
    def c_hat(self) -> None:
        """An F statistic is no estimate of overdispersion."""
        return None

    def _line(self) -> str:
        if not self.applicable:
            return super()._line()
        size = f"F = {self.statistic:.2f} on {self.df} and {self.residual_df} df"
        return f"{self.name}: {size}, p {p_text(self.p_value)}, R-squared {self.r_squared:.3f}"


def anodev(constant: Fit, covariate: Fit, general: Fit) -> Anodev:
    """Test a covariate of time against the variation that it leaves, which the likelihood-ratio test takes to be none.

    The result is a `TestResult` with `residual_df`, and `r_squared`: the share of the variation that the covariate
    explains (Grosbois et al. 2008). Any c-hat cancels.

    Args:
        constant: The fit without the covariate, such as `phi="~1"`.
        covariate: The fit with it, such as `phi="~rain"`.
        general: The fit with a value for each period, such as `phi="~time"`.
    """
    from scipy.special import fdtrc

    fits = {"constant": constant, "covariate": covariate, "general": general}
    if not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError("anodev takes three fits: the constant one, that with the covariate, and the general one.")
    if len({len(fit._solution.design.effects) for fit in fits.values()}) > 1:
        raise ModelError("The three fits must have the same random effects. With (1|time), use lr_test instead.")
    fits = dict(zip(fits, on_one_footing(*fits.values()), strict=True))
    steps = []
    for inner, outer in (("constant", "covariate"), ("covariate", "general")):
        steps.append(likelihood_ratio(fits[inner]._solution, fits[outer]._solution))
        if not steps[-1].applicable:
            return Anodev(NAME, reason=f"From the {inner} model to the {outer} one: {steps[-1].reason}")
    explained, left = steps
    if left.statistic < 1e-6:
        return Anodev(NAME, reason="The covariate leaves no variation to test it against.")
    table = pd.DataFrame(
        {
            "source": ["covariate", "residual"],
            "deviance": [step.statistic for step in steps],
            "df": [step.df for step in steps],
        }
    )
    statistic = (explained.statistic / explained.df) / (left.statistic / left.df)
    return Anodev(
        NAME,
        statistic,
        explained.df,
        float(fdtrc(explained.df, left.df, statistic)),
        table=table.assign(mean_deviance=table["deviance"] / table["df"]),
        scale="F",
        residual_df=left.df,
        r_squared=explained.statistic / (explained.statistic + left.statistic),
    )
