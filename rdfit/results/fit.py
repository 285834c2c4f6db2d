"""A fitted model."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.description import headline
from rdfit.data.encounters import Encounters
from rdfit.declare.family import Family
from rdfit.diagnostics.result import TestResult
from rdfit.fitting.quantity import Quantity, chosen_rows
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.documents import Amendment, fit_document
from rdfit.results.inference import criteria, wald
from rdfit.results.inference.cautions import cautions, model_cautions
from rdfit.results.inference.distinct import distinct as distinct_rows
from rdfit.results.inference.profile import estimates, profile
from rdfit.results.notes import notes_on
from rdfit.results.sharing import data_document, with_the_mask_moved
from rdfit.results.solution import Solution
from rdfit.support.arrays import tidy
from rdfit.support.errors import ModelError, RdfitWarning, listing
from rdfit.support.files import PathLike, write_whole
from rdfit.support.progress import progress_bar
from rdfit.support.text import Block, Readable, Summary, bullets

if TYPE_CHECKING:
    from rdfit.results.components import VarianceComponents
    from rdfit.results.inference.bootstrap import Bootstrap, Refitter
    from rdfit.results.inference.median import MedianCHat


class Fit(Readable):
    """The result of `model.fit(data)`. It never changes."""

    def __init__(
        self,
        model: Family,
        data: CaptureData,
        solution: Solution,
        c_hat: float = 1.0,
        amendments: Sequence[Amendment] = (),
    ) -> None:
        self._model = model
        self._data = data
        self._c_hat = c_hat
        self._plain = solution  # without overdispersion: what measures that, and what is saved
        self._solution = solution.allowing(c_hat)
        self._amendments = amendments

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_assessed"}

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def data(self) -> CaptureData:
        """The data that it was fitted to."""
        return self._data

    @property
    def name(self) -> str:
        """The model's name."""
        return str(self._model.name)

    @property
    def parameters(self) -> list[str]:
        """The model's own parameters. `estimates` takes these, and the derived quantities."""
        return list(self._solution.parameters)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood, without multinomial coefficients, as in MARK."""
        return self._solution.loglik

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from the saturated model of each cohort, group and factor in use.

        With an animal's own continuous covariate it is -2 log L.
        """
        self._say_if_amended("deviance")
        return self._deviances([self])[0]

    @property
    def n_params(self) -> int:
        """K: how many parameters the model could estimate from ample data."""
        return self._solution.n_params

    @property
    def n_eff(self) -> Any:
        """The sample size for AICc."""
        return tidy(self._model._scheme.sample_size(self._solution.data, self._solution.design.layout.entry))

    @property
    def c_hat(self) -> float:
        """The overdispersion that standard errors, intervals and criteria allow for: 1 unless asked for."""
        return self._c_hat

    @property
    def aic(self) -> float:
        """AIC; QAIC after `with_c_hat`."""
        return criteria.aic(self.loglik, self.n_params, self._c_hat)

    @property
    def aicc(self) -> float:
        """AICc; QAICc after `with_c_hat`. Infinite if the sample is no larger than K + 1."""
        return criteria.aicc(self.loglik, self.n_params, self.n_eff, self._c_hat)

    @property
    def bic(self) -> float:
        """BIC, with AICc's sample size; QBIC after `with_c_hat`."""
        return criteria.bic(self.loglik, self.n_params, self.n_eff, self._c_hat)

    @property
    def aic_rdsurviv(self) -> float:
        """AIC as RDSURVIV prints it, with the multinomial coefficients."""
        return criteria.aic_rdsurviv(self._solution)

    @property
    def converged(self) -> bool:
        """Whether a Newton step could gain nothing more."""
        return self._solution.optimum.converged

    @property
    def warnings(self) -> list[str]:
        """What to know before quoting the estimates."""
        return list(self._warnings)

    @cached_property
    def _assessed(self) -> dict[str, tuple[Quantity, wald.Assessment]]:
        quantities = {
            name: distinct_rows(self._solution, self._solution.quantity(name)) for name in self._solution.reported
        }
        with progress_bar("Working out standard errors"):
            return {name: (q, wald.assess(self._solution, q, self._c_hat)) for name, q in quantities.items()}

    @cached_property
    def _warnings(self) -> list[str]:
        amended = [text for text, names in self._amendments if not names]
        return amended + cautions(self._solution, self._assessed, self._model_cautions())

    def _model_cautions(self) -> list[str]:
        return model_cautions(self._solution)

    def _notes(self) -> list[str]:
        return notes_on(self._solution)

    @staticmethod
    def _deviances(fits: Sequence["Fit"]) -> list[float]:
        from rdfit.results.inference.deviance import deviances

        return deviances([fit._solution for fit in fits])

    @staticmethod
    def _on_one_footing(fits: Sequence["Fit"]) -> list["Fit"]:
        """The same fits, with any numerical choices that bear on their likelihoods made alike."""
        return list(fits)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients on the link scale."""
        return wald.coefficients(self._solution, self._c_hat)[0]

    @property
    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance; NaN for those without a standard error."""
        return wald.coefficients(self._solution, self._c_hat)[1]

    def estimates(
        self, name: str, *, expand: bool = False, newdata: Any = None, level: float = 0.95, distinct: bool = False
    ) -> pd.DataFrame:
        """A parameter or a derived quantity on its own scale, with `se`, `lower`, `upper` and `status`.

        An estimate that is not identifiable is NaN. One on a boundary has profile limits.

        Args:
            name: Such as `"phi"`, `"p_star"` or `"recruits"`.
            expand: Give a row for every group and period, not only for what the formula tells apart.
            newdata: Values of covariates, as a table or a dictionary. Continuous ones default to their mean.
            level: The intervals' confidence.
            distinct: Give one row for each value that can differ, labelled by what it covers.
        """
        quantity = self._quantity(name, expand, newdata, distinct)
        return estimates(self._solution, quantity, self._c_hat, level)

    def _say_if_amended(self, name: str, stacklevel: int = 3) -> None:
        for amendment in self._amendments:
            if name in amendment.names:
                warnings.warn(f"{name}: {amendment.text}", RdfitWarning, stacklevel=stacklevel)

    def _quantity(self, name: str, expand: bool, newdata: Any, distinct: bool = False) -> Quantity:
        self._say_if_amended(name, stacklevel=4)
        quantity = self._solution.quantity(name, expand=bool(expand), newdata=newdata)
        if quantity.assumption:
            warnings.warn(f"{name}: {quantity.assumption}", RdfitWarning, stacklevel=3)
        return distinct_rows(self._solution, quantity) if distinct else quantity

    def abundance(self, *, total: bool = False, level: float = 0.95) -> pd.DataFrame:
        """The number of animals present, for each group and period.

        Args:
            total: Give the sum over the groups and any states. Wherever a name is asked for, it is `"total_abundance"`.
            level: The intervals' confidence.
        """
        if "abundance" not in self._solution.names:
            raise ModelError(f"{type(self._model).__name__} has no abundance. It has {listing(self._solution.names)}.")
        return self.estimates(TOTAL_ABUNDANCE if total else ABUNDANCE, level=level)

    def states(self) -> pd.DataFrame:
        """What probably became of each animal, given its whole history and the estimates.

        There is a row for each `row` of the data (from 0) and each `time` from its first capture until any loss. It has
        the probability of each state and of each class, and `path`, the likeliest sequence of states. What rests
        on a value that is not identifiable is missing. With `latent="mass"`, `mass` and `mass_se` are its mean and
        standard deviation if the animal was alive, and `path` is the likeliest state at each time. A covariate with
        gaps adds each level's chance, as `sex_F`; or a number's mean and standard deviation, as `wing` and `wing_se`.
        """
        from rdfit.results.decoding import states

        return states(self._solution)

    def effects(self, by: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The predicted random effects, on the link scale: each year's, each site's or each animal's.

        Args:
            by: The grouping, such as `"time"` or `"id"`, if the model has several. Animals are named by their `row`
                of the data, from 0.
            level: The intervals' confidence.
        """
        from rdfit.results.inference.predictions import predictions

        return predictions(self._solution, by, self._c_hat, level)

    def variance_components(
        self, name: str, formula: str = "~1", *, rows: Any = None, level: float = 0.95
    ) -> "VarianceComponents":
        """How much a rate really varies among periods, apart from sampling error. Fit that rate with `~time` first.

        Args:
            name: A parameter or a derived quantity.
            formula: For the mean about which it varies, with `Time`, covariates of time, and groups.
            rows: Some of the rows of `estimates(name)`, by position or by a condition such as `"sex == 'F'"`.
            level: The intervals' confidence.
        """
        from rdfit.results.components import components

        self._say_if_amended("variance_components")
        return components(self._solution, name, formula, rows, self._c_hat, level)

    def with_c_hat(self, c_hat: float) -> Self:
        """The same fit with variances multiplied by `c_hat`, and QAIC and QAICc for its criteria.

        A random effect that animals share is estimated again, so that its sigma leaves out the overdispersion.
        """
        return type(self)(self._model, self._data, self._plain, criteria.checked_c_hat(c_hat), self._amendments)

    def cell_probabilities(self) -> pd.DataFrame:
        """The m-array's cells: for a release in each period, the probability of each next capture, and of none."""
        from rdfit.results.inference.expected import cell_probabilities

        return cell_probabilities(self._solution)

    def goodness_of_fit(self, *, pooling: str = "neighbour") -> TestResult:
        """The pooled Pearson test of the m-array and the patterns within periods. `.cells` holds the residuals.

        Args:
            pooling: In each cohort, the cells that expect fewer than 1 animal are lumped. With `"neighbour"`, a lump
                that still expects fewer than 1 joins the next smallest cell. With `"lump"` it stays as it is, which is
                closer to RDSURVIV, but lets one or two animals reject a model.
        """
        from rdfit.results.inference.goodness import pearson

        self._say_if_amended("goodness_of_fit")
        return pearson(self._plain, pooling)

    def fletcher_c_hat(self) -> float:
        """Fletcher's (2012) estimate of overdispersion, over every possible history. It suits sparse data."""
        from rdfit.results.inference.fletcher import fletcher

        self._say_if_amended("fletcher_c_hat")
        return fletcher(self._plain)

    def median_c_hat(
        self, *, seed: int = 0, n: int = 400, executor: Any = None, progress: bool | None = None
    ) -> "MedianCHat":
        """MARK's median c-hat, from about `n` simulated data sets. Use it on your most general model."""
        from rdfit.results.inference.median import median_c_hat

        self._say_if_amended("median_c_hat")
        return median_c_hat(self._plain, n, seed, executor, progress)

    def profile(
        self,
        name: str,
        *,
        expand: bool = False,
        newdata: Any = None,
        level: float = 0.95,
        distinct: bool = False,
        rows: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """As `estimates`, with profile-likelihood limits, which also give the range of what is not identifiable.

        `rows` chooses among the rows of `estimates`: by position from 0, or by a condition such as `"time == 3"`.
        """
        quantity = self._quantity(name, expand, newdata, distinct)
        chosen = chosen_rows(quantity.labels, rows)
        return profile(self._solution, quantity.take(chosen), self._c_hat, level, progress).set_axis(chosen)

    def derive(
        self,
        function: Callable[[Mapping[str, Any]], Any],
        *,
        expand: bool = False,
        newdata: Any = None,
        level: float = 0.95,
        scale: str | None = None,
    ) -> pd.DataFrame:
        """Any function of the parameters, such as `lambda rates: rates["phi"].sel(sex="M") ** 12`.

        The table's `.attrs["covariance"]` holds the covariance of its rows.

        Args:
            function: It gets each name's estimates as an array, in the order of `estimates`, whose `sel` picks rows by
                label. It returns a number, an array, or a list or a dictionary of those.
            expand: As in `estimates`.
            newdata: As in `estimates`.
            level: The intervals' confidence.
            scale: That on which the limits are symmetric: `"identity"`, `"log"` or `"logit"`. By default, one that
                keeps them among the values that the function can take.
        """
        from rdfit.results.inference.derive import derive

        if scale is None:
            self._say_if_amended("derive")
        lookup = partial(self._solution.quantity, expand=bool(expand), newdata=newdata)
        return derive(self._solution, function, lookup, self._c_hat, level, scale)

    def simulate(self, *, seed: int) -> Encounters:
        """Histories from the fitted model, for as many animals with the same covariates. They are not overdispersed."""
        from rdfit.results.inference.replicates import simulated_data

        return simulated_data(self._solution, seed)

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int = 0,
        method: str = "parametric",
        executor: Any = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> "Bootstrap":
        """Refit the model to `n` replicate data sets. After `with_c_hat`, their spread is widened to match.

        Args:
            n: The number of replicates.
            seed: The same seed gives the same replicates, whatever the number of workers.
            method: `"parametric"` simulates from the fit; `"animals"` resamples whole histories.
            executor: A `concurrent.futures.Executor` or a Dask client.
            checkpoint: A folder that keeps finished work, from which the same call resumes.
            progress: Show a progress bar. By default, when the work is long and someone is watching.
        """
        from rdfit.results.inference.bootstrap import bootstrap

        return bootstrap(
            self._refits(), n, seed, method, c_hat=self._c_hat, executor=executor, checkpoint=checkpoint,
            progress=progress,
        )  # fmt: skip

    def _refits(self) -> "Refitter":
        from rdfit.results.inference.bootstrap import Refitter

        return Refitter(self._solution)

    def sample(
        self,
        *,
        seed: int = 0,
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 500,
        priors: Mapping[str, tuple[float, float]] | None = None,
        target_accept: float = 0.9,
        pointwise: bool = True,
        progress: bool | None = None,
    ) -> Any:
        """Draw from the posterior with NUTS, and return ArviZ's own object.

        Args:
            seed: The same seed gives the same draws.
            draws: Kept from each chain.
            chains: Independent chains.
            warmup: Steps of adaptation for each chain.
            priors: For any parameter, the mean and standard deviation of a normal prior on its link scale.
            target_accept: Raise it towards 1 if there are divergences.
            pointwise: Keep each animal's log-likelihood, for `az.loo`, and posterior predictive draws.
            progress: Show a progress bar.
        """
        from rdfit.results.inference.posterior import Settings, sample

        if self._c_hat != 1:
            raise ModelError("The posterior does not allow for c_hat. Sample the fit without it.")
        settings = Settings(seed, draws, chains, warmup, target_accept)
        return sample(self._solution, settings, priors or {}, pointwise, progress)

    def plot(
        self, name: str, *, against: str | None = None, newdata: Any = None, points: Any = True, ax: Any = None
    ) -> Any:
        """Estimates with their intervals, or a curve with a band against a covariate.

        Args:
            name: A parameter or a derived quantity.
            against: A numeric column of its formula. The values in the data are marked along the axis.
            newdata: Chooses among the curves or series, as in `{"sex": "F"}`, and sets other covariates.
            points: Behind a covariate of time, each period's own estimate is drawn, from one more fit with `time` in
                the covariate's place. Give that fit if you have it, or False for none.
            ax: The matplotlib axes to draw on.
        """
        from rdfit.results.figures import plot_effect, plot_estimates

        self._quantity(name, False, None)  # for its warnings
        if against is not None:
            yearly = points._solution if isinstance(points, Fit) else bool(points)
            return plot_effect(self._solution, self._c_hat, name, against, newdata, yearly, ax)
        if isinstance(points, Fit):
            raise ModelError("points applies only with against=.")
        return plot_estimates(self._solution, self._c_hat, name, newdata, ax)

    def plot_profile(self, name: str, *, row: int = 0, level: float = 0.95, ax: Any = None) -> Any:
        """The profile likelihood of one row of `estimates(name)`."""
        from rdfit.results.figures import plot_profile

        return plot_profile(self._solution, self._c_hat, name, row, level, ax)

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """The Pearson residuals of `goodness_of_fit`."""
        from rdfit.results.figures import plot_residuals

        return plot_residuals(self.goodness_of_fit(), ax)

    def save(self, path: PathLike, *, keep: Sequence[str] | bool = (), overwrite: bool = False) -> Path:
        """Write the model, the estimates and the data that they rest on as JSON, for `rdfit.load`.

        Args:
            path: The file to write.
            keep: Columns to store although the model does not use them, with `"id"` for the ids, and `"trap"` for the
                traps' true coordinates. True stores all.
            overwrite: Replace an existing file.
        """
        document = self._document(keep) | {"data": data_document(self._data, [self._plain], keep)}
        return write_whole(path, json.dumps(document, allow_nan=False) + "\n", overwrite=overwrite)

    def _document(self, keep: Sequence[str] | bool) -> dict[str, Any]:
        return with_the_mask_moved(fit_document(self._plain, self._c_hat, self._amendments), self._data, keep)

    def summary(self) -> Summary:
        """The fit's criteria, every estimate, the coefficients and the warnings."""
        tables: list[Block] = []
        for name, (quantity, found) in self._assessed.items():
            tables += [name, estimates(self._solution, quantity, self._c_hat, found=found)]
        coefficients = ["Coefficients, on the link scale", self.coefficients] if self._solution.design.n_fixed else []
        first, *notes = self._blocks()
        return Summary.of([first, *tables, *coefficients, *notes])

    def _blocks(self) -> list[Block]:
        optimum = self._solution.optimum
        q = "Q" if self._c_hat != 1 else ""
        state = "Converged" if self.converged else "NOT CONVERGED"
        agreement = f"{optimum.n_agree} of {optimum.n_starts} starts agree"
        heading = [
            f"{type(self._model).__name__}: {self.name}",
            headline(contents(self._data)),
            f"-2 log L {-2 * self.loglik:.3f}, K {self.n_params}, {q}AIC {self.aic:.2f}, {q}AICc {self.aicc:.2f}"
            + (f", c-hat {self._c_hat:g}" if q else ""),
            f"{state}; {'started from a fuller model' if optimum.is_guided else agreement}",
        ]
        return ["\n".join(heading), bullets("Notes", self._notes()), bullets("Warnings", self._warnings)]
