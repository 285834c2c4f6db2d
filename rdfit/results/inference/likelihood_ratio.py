"""Likelihood-ratio tests."""

from dataclasses import replace
from functools import partial
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from rdfit.diagnostics.result import TestResult, chi_square, chi_square_tail
from rdfit.fitting.problem import Problem
from rdfit.results.inference.bootstrap import Refitter
from rdfit.results.inference.criteria import require_comparable
from rdfit.results.inference.nesting import nesting
from rdfit.results.inference.refit import too_many_failed
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_count
from rdfit.support.tasks import run_tasks

NAME = "Likelihood-ratio test"
BOUNDARY = (
    "The null lies on a boundary (a rate at 0 or 1, or a class fewer), so chi-square is only approximate. "
    "Pass bootstrap=1000 for a p-value that allows for this."
)
TIED = "Warning: the models are nested only apart from tie_last, so the test is approximate."


def likelihood_ratio(null: Solution, general: Solution, c_hat: float = 1.0) -> TestResult:
    require_comparable(null, general)
    statistic = 2 * (general.loglik - null.loglik) / c_hat
    df = general.n_params - null.n_params
    table = pd.DataFrame({"model": ["restricted", "general"]}).assign(
        n_params=[null.n_params, general.n_params], loglik=[null.loglik, general.loglik]
    )
    found = null.nested_in(general)
    notes = []
    if not found.nested and any(slot.tied for slot in general.design.layout.slots):
        found = nesting(null.problem, Problem(general.family, general.problem.data, tied=False))
        notes = [TIED]
    if not found.nested or not null.design.timeline.clock.agrees_with(general.design.timeline.clock):
        swap = "Give the restricted fit first" if df < 0 else "Compare them by AICc"
        return TestResult(NAME, reason=f"The first model is not nested in the second. {swap}.", table=table)
    if not (null.optimum.converged and general.optimum.converged):
        return TestResult(NAME, reason="A fit did not converge.", table=table)
    if statistic < -1e-4:
        cause = (
            "because of the tie: set tie_last alike in both" if notes else "at a local optimum: refit with more starts"
        )
        return TestResult(
            NAME, reason=f"The statistic is negative. The general model fits worse, {cause}.", table=table
        )
    notes += ([BOUNDARY] if found.boundary else []) + (
        [f"The statistic is divided by c-hat, {c_hat:g}."] if c_hat != 1 else []
    )
    reason = "The models have the same number of estimable parameters."
    result = chi_square(NAME, max(statistic, 0.0), df, reason, table=table, notes=tuple(notes))
    added = min(len(general.design.effects) - len(null.design.effects), df)
    return _with_sigmas_at_zero(result, added) if added and result.applicable else result


def _with_sigmas_at_zero(result: TestResult, count: int) -> TestResult:
    """Under the null, each added sigma is 0 half of the time, and then adds nothing (Self and Liang 1987)."""
    shares = {result.df - at_zero: comb(count, at_zero) / 2**count for at_zero in range(count + 1)}
    p_value = sum(share * chi_square_tail(result.statistic, df) for df, share in shares.items() if df)
    note = f"Sigma cannot be negative, so the null is a mixture of chi-squares on {min(shares)} to {result.df} df."
    return replace(result, p_value=p_value, notes=(*result.notes, note))


def _null_statistics(task: tuple[int, int], null: Refitter, general: Solution, seed: int) -> Array:
    number, size = task
    under_null, under_general = null.refits_with(general, size, np.random.default_rng([seed, number]))
    statistics = 2 * (under_general.loglik - under_null.loglik)
    return np.where(under_null.converged & under_general.converged, statistics.clip(0), np.nan)


def bootstrapped(
    result: TestResult, null: Refitter, general: Solution, n: int, seed: int, executor: Any, progress: bool | None
) -> TestResult:
    require_count("bootstrap", n)
    require_count("seed", seed, 0)
    observed = max(2 * (general.loglik - null.solution.loglik), 0.0)
    if abs(observed - result.statistic) > 1e-9:
        raise ModelError("The bootstrap simulates data without overdispersion. Use fits without c_hat.")
    work = partial(_null_statistics, null=null, general=general, seed=seed)
    done = run_tasks(work, null.blocks(n), "Simulating the null", executor=executor, progress=progress)
    statistics = np.concatenate(list(done.values()))
    usable = statistics[np.isfinite(statistics)]
    cause = too_many_failed(np.isfinite(statistics))
    if cause:
        return TestResult(NAME, reason=cause, components={"chi-square": result})
    p_value = (1 + int((usable >= observed - 1e-4).sum())) / (1 + len(usable))
    note = (
        f"The p-value is from {len(usable)} data sets simulated under the null ({len(statistics) - len(usable)} more "
        f"failed to refit); chi-square gives {result.p_value:.4f}."
    )
    notes = (note, *(text for text in result.notes if text != BOUNDARY))
    return replace(result, p_value=p_value, notes=notes, components={"chi-square": result})
