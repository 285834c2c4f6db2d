"""The bootstrap."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.diagnostics.result import TestResult
from rdfit.results.inference import wald
from rdfit.results.inference.corrected import changes_to_the_clock, changes_to_the_likelihood, has_corrected_checks
from rdfit.results.inference.deviance import observed_deviance
from rdfit.results.inference.distinct import distinct as distinct_rows
from rdfit.results.inference.draws import labelled, quantity_draws, to_arviz, widened
from rdfit.results.inference.goodness import CUT_SHORT
from rdfit.results.inference.profile import default_limits
from rdfit.results.inference.refit import Refits, refit, too_many_failed
from rdfit.results.inference.replicates import blocks, draw_replicates
from rdfit.results.solution import Solution
from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import ModelError, RdfitWarning, require_choice, require_count
from rdfit.support.files import PathLike
from rdfit.support.tasks import run_tasks
from rdfit.support.text import Block, Readable


class Bootstrap(Readable):
    """The refits of `fit.bootstrap(n)`.

    If the fit has a c-hat, every draw, error and interval is widened to match. The goodness of fit is not: it
    measures the overdispersion.

    Attributes:
        n: The number of replicates that were run: fewer than asked for after Ctrl-C.
        n_failed: How many of them could not be refitted. They are left out of the estimates.
        method: `"parametric"` or `"animals"`.
    """

    def __init__(
        self, solution: Solution, parts: list[dict[str, Any]], method: str, seed: int, c_hat: float = 1.0
    ) -> None:
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        good = joined["converged"].astype(bool)
        self._solution = solution
        self._seed = seed
        self._c_hat = c_hat
        self.method = method
        self._theta = joined["theta"][good]
        self._deviance = joined["deviance"][good]
        self.n = len(good)
        self.n_failed = int((~good).sum())

    @cached_property
    def _totals(self) -> np.ndarray:
        return self._solution.headcounts.inflated(self._theta).drawn(np.random.default_rng(self._seed))

    def _draws(self, name: str, distinct: bool = False, **options: Any) -> tuple[Any, np.ndarray]:
        if len(self._theta) < 2:
            raise ModelError("The bootstrap was stopped before it had two refits.")
        quantity = self._solution.coefficients().get(name) or self._solution.quantity(name, **options)
        quantity = distinct_rows(self._solution, quantity) if distinct else quantity
        draws = quantity_draws(quantity, self._theta, lambda: self._totals, self._seed)
        found = wald.assess(self._solution, quantity)
        draws = widened(quantity, found.estimate[None], draws, self._c_hat)
        return quantity, np.where(found.status == wald.UNIDENTIFIED, np.nan, draws)

    def draws(self, name: str) -> pd.DataFrame:
        """A row for each successful refit, and a column for each row of `estimates(name)`.

        `draws("phi_coefficients")` and so on give the coefficients, by term.
        """
        quantity, values = self._draws(name)
        return pd.DataFrame(values, columns=labelled(quantity))

    def estimates(
        self, name: str, *, expand: bool = False, newdata: Any = None, level: float = 0.95, distinct: bool = False
    ) -> pd.DataFrame:
        """As `Fit.estimates`, with the refits' standard deviation and percentile limits."""
        wald.z_value(level)
        quantity, values = self._draws(name, distinct, expand=bool(expand), newdata=newdata)
        found = wald.assess(self._solution, quantity)
        with np.errstate(all="ignore"):
            lower, upper = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0)
            se = values.std(axis=0, ddof=1)
        # Data simulated at 0 or 1 never leave it, which would pass for certainty.
        stuck = (found.status == wald.BOUNDARY) & ~(upper - lower > 50 * wald.EDGE)
        profiled = default_limits(self._solution, quantity, found, self._c_hat, level, stuck)
        limits = np.where(stuck, profiled[0], lower), np.where(stuck, profiled[1], upper)
        se = np.where(stuck, np.nan, se)
        table = wald.as_table(quantity.labels, found.estimate, se, limits, found.status, level, quantity.reasons)
        table.attrs.update(n=self.n, n_failed=self.n_failed)
        return table

    @property
    def coefficients(self) -> pd.DataFrame:
        """As `Fit.coefficients`, with the refits' standard deviation and 95% percentile limits."""
        table = wald.coefficients(self._solution)[0]
        if not len(table):
            return table
        values = np.hstack([self._draws(name)[1] for name in self._solution.coefficients()])
        values = np.where(table["status"] == wald.OK, values, np.nan)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        return table.assign(se=values.std(axis=0, ddof=1), lower=lower, upper=upper)

    @cached_property
    def _observed(self) -> float:
        return observed_deviance(self._solution)

    def _no_goodness(self) -> str:
        if self.method != "parametric":
            return "Goodness of fit needs the parametric bootstrap."
        reason = no_deviance_test(self._solution)
        if reason:
            return reason
        if len(self._deviance) < 2 or self._deviance.mean() < 1e-3:
            return "The model is saturated, or too few refits succeeded."
        return ""

    @property
    def p_value(self) -> float | None:
        """Goodness of fit: how often a simulated data set fits as badly as the real one. None if not applicable."""
        if self._no_goodness():
            return None
        return (1 + int((self._deviance >= self._observed).sum())) / (1 + len(self._deviance))

    @property
    def c_hat(self) -> float | None:
        """The observed deviance over the mean simulated one. None if not applicable."""
        return None if self._no_goodness() else self._observed / float(self._deviance.mean())

    def goodness_of_fit(self) -> TestResult:
        """`p_value` as a test, with the observed deviance as its statistic, or the reason why there is none."""
        reason = self._no_goodness()
        if reason:
            return TestResult("Bootstrap goodness of fit", reason=reason)
        note = f"The mean simulated deviance is {self._deviance.mean():.2f}, so c-hat is {self.c_hat:.3f}."
        return TestResult(
            "Bootstrap goodness of fit", self._observed, None, self.p_value, notes=(note,), scale="deviance"
        )

    def to_arviz(self) -> Any:
        """The refits as the `posterior` group of ArviZ's object, for its plots. They are not a posterior."""
        solution = self._solution
        return to_arviz([self._draws(name) for name in (*solution.reported, *solution.coefficients())], 1, {})

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [f"Bootstrap ({self.method}): {self.n} replicates, {self.n_failed} failed to refit"]
        blocks += [f"Errors and intervals are widened for c-hat {self._c_hat:g}."] if self._c_hat != 1 else []
        if len(self._theta) < 2:
            return blocks
        test = self.goodness_of_fit()
        blocks.append(" ".join([test._line() + ("." if test.applicable else ""), *test.notes]))
        blocks += [block for name in self._solution.parameters for block in (name, self.estimates(name, distinct=True))]
        return [*blocks, "Coefficients, on the link scale", self.coefficients]


def no_deviance_test(solution: Solution) -> str:
    catalogue = solution.design.catalogue
    if catalogue.continuous:
        return "With a continuous covariate every animal is its own cell, so deviance says nothing about fit."
    blanks = (catalogue.covariate(name).missing for name in catalogue.varying)
    blanks_tell_fates = any((own.any(axis=-1) != own.all(axis=-1)).any() for own in blanks)
    if blanks_tell_fates and not solution.family._has_known_fates:
        return CUT_SHORT
    return solution.family._scheme.no_expected_counts


@dataclass(frozen=True)
class Refitter:
    """Draws replicates of a fit's data and fits the model to them, in numbered blocks."""

    solution: Solution

    @property
    def sound_since(self) -> int:
        """The first format of checkpoint whose results today's rdfit would give."""
        problem = self.solution.problem
        if (
            changes_to_the_clock(problem.design)
            or vars(problem.family).get("_crossed")
            or problem.design.layout.incomplete
        ):
            return 3
        return 2 if changes_to_the_likelihood(problem.design) or has_corrected_checks(problem) else 1

    def blocks(self, n: int) -> list[tuple[int, int]]:
        return blocks(self.solution, n)

    def refits(self, size: int, rng: np.random.Generator, method: str) -> Refits:
        solution = self.solution
        drawn = draw_replicates(solution, size, rng, method)
        found = refit(solution, drawn)
        values = slice(solution.design.sigmas.stop, None)
        if drawn.effects is not None:  # a replicate has years of its own, so only its errors of prediction carry over
            found.theta[:, values] += solution.theta[values] - drawn.effects
        return found

    def refits_with(self, general: Solution, size: int, rng: np.random.Generator) -> tuple[Refits, Refits]:
        """This model and a more general one, both fitted to replicates from this."""
        replicates = draw_replicates(self.solution, size, rng, "parametric", general)
        return refit(self.solution, replicates, thorough=True), refit(general, replicates, thorough=True)


def _block(task: tuple[int, int], refitter: Refitter, seed: int, method: str) -> dict[str, Any]:
    number, size = task
    found = refitter.refits(size, np.random.default_rng([seed, number]), method)
    return {name: getattr(found, name).tolist() for name in ("theta", "converged", "deviance")}


def _is_whole(task: tuple[int, int], stored: Any, n_coefficients: int) -> bool:
    theta, converged, deviance = (np.array(stored[name]) for name in ("theta", "converged", "deviance"))
    has_shape = theta.shape == (task[1], n_coefficients) and converged.shape == deviance.shape == (task[1],)
    has_types = converged.dtype == bool and theta.dtype.kind in "if" and deviance.dtype.kind in "if"
    return has_shape and has_types and len(stored) == 3 and bool(np.isfinite(theta[converged]).all())


def bootstrap(
    refitter: Refitter,
    n: int,
    seed: int,
    method: str,
    *,
    c_hat: float,
    executor: Any,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> Bootstrap:
    solution = refitter.solution
    require_count("n", n, 2)
    require_count("seed", seed, 0)
    require_choice("method", method, ("parametric", "animals"))
    if c_hat != 1 and solution.design.shared:
        raise ModelError(
            f"The bootstrap cannot tell c_hat from the variation of {solution.design.shared[0].text}. "
            "Use the fit's own limits or profile(), or bootstrap it without c_hat."
        )
    store = None
    if checkpoint is not None:
        model = solution.family._checkpoint_arguments()
        fit = [model, contents(solution.data).fingerprint(), f"{solution.loglik:.5f}", solution.design.names]
        is_whole = partial(_is_whole, n_coefficients=solution.design.size)
        store = Checkpoint(checkpoint, ["bootstrap", *fit, int(n), int(seed), method], is_whole, refitter.sound_since)
    work = partial(_block, refitter=refitter, seed=seed, method=method)
    done = run_tasks(work, refitter.blocks(n), "Bootstrap", executor=executor, progress=progress, checkpoint=store)
    cause = too_many_failed(np.concatenate([part["converged"] for part in done.values()]))
    if cause:
        raise ModelError(cause)
    result = Bootstrap(solution, list(done.values()), method, seed, c_hat)
    if result.n_failed:
        warnings.warn(f"{result.n_failed} of {result.n} bootstrap refits failed, and are left out.", RdfitWarning, 3)
    return result
