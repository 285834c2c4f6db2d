"""MARK's median c-hat: the overdispersion at which half of all data sets would fit worse than the real one."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.results.inference.bootstrap import no_deviance_test
from rdfit.results.inference.deviance import as_observed, free_histories, free_summary_cells, observed_deviance
from rdfit.results.inference.goodness import n_fitted
from rdfit.results.inference.refit import refit, stacked_records, too_many_failed
from rdfit.results.inference.replicates import Replicates, blocks, draw_replicates
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, require_count
from rdfit.support.tasks import run_tasks
from rdfit.support.text import Block, Readable

PILOT = np.repeat([1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 10.0, 15.0], 8)  # the values of c that locate the range to study
LEVELS, WIDTH = 10, 1.35  # the main run has this many values of c, within this factor of the pilot's estimate


@dataclass(frozen=True, repr=False, eq=False)
class MedianCHat(Readable):
    """The result of `fit.median_c_hat()`. `float()` of it is the estimate.

    Attributes:
        estimate: At least 1.
        se: Its Monte Carlo error, which more simulations reduce. NaN if the estimate is 1.
        observed: The real data's deviance over its degrees of freedom.
        table: For each simulated `c`, the number of data sets `n`, and the `share_worse` that fitted worse.
    """

    estimate: float
    se: float
    observed: float
    table: pd.DataFrame

    def __float__(self) -> float:
        return self.estimate

    def _blocks(self) -> list[Block]:
        error = f"Monte Carlo error {self.se:.3f}" if self.estimate > 1 else "there is no sign of overdispersion"
        return [f"Median c-hat {self.estimate:.3f} ({error}), from {self.table['n'].sum()} simulated data sets"]


def _overdispersed(drawn: Replicates, c: Array, rng: np.random.Generator) -> Replicates:
    """Animals come in clusters that share a history, of the two sizes around c, so that counts vary c times as much."""
    size = np.floor(c)[drawn.replicate]
    larger = (c % 1)[drawn.replicate]
    luck = rng.random(len(drawn.freq))
    in_small = (1 - larger) / size
    in_large = larger / (size + 1)
    copies = np.select([luck < in_small, luck < in_small + in_large], [size, size + 1], 0)
    kept = copies > 0
    tracking = drawn.tracking and drawn.tracking.of_rows(kept)
    freq = (drawn.freq * copies)[kept]
    values = {name: own[kept] for name, own in drawn.values.items()}
    rows = drawn.codes[kept], freq, drawn.animal[kept], drawn.replicate[kept]
    return Replicates(*rows, len(c), tracking=tracking, values=values)


def _per_df(solution: Solution, deviance: Any, free: Array) -> Array:
    return deviance / np.maximum(free - n_fitted(solution), 1)


def _observed(solution: Solution) -> float:
    data = solution.data
    records = solution.design.records
    if isinstance(data, Encounters):
        free = free_histories(solution, as_observed(data))
    else:
        free = free_summary_cells(records, np.zeros(len(records), int), 1)
    return float(_per_df(solution, observed_deviance(solution), free)[0])


def _block(task: tuple[list[int], Array], solution: Solution) -> Array:
    seed, c = task
    rng = np.random.default_rng(seed)
    drawn = _overdispersed(draw_replicates(solution, len(c), rng), c, rng)
    if isinstance(solution.data, Encounters):
        free = free_histories(solution, drawn)
    else:
        free = free_summary_cells(*stacked_records(solution, drawn), len(c))
    found = refit(solution, drawn)
    return np.where(found.converged, _per_df(solution, found.deviance, free), np.nan)


def median_c_hat(solution: Solution, n: int, seed: int, executor: Any, progress: bool | None) -> MedianCHat:
    require_count("n", n, 5 * LEVELS)
    require_count("seed", seed, 0)
    reason = no_deviance_test(solution)
    if reason:
        raise ModelError(reason)

    def worse(c: Array, stage: int) -> pd.DataFrame:
        parts = np.split(c, np.cumsum([size for _, size in blocks(solution, len(c))])[:-1])
        tasks = [([seed, stage, number], part) for number, part in enumerate(parts)]
        done = run_tasks(
            partial(_block, solution=solution), tasks, "Median c-hat", executor=executor, progress=progress
        )
        found = pd.concat([pd.DataFrame({"c": parts[at], "value": own}) for at, own in done.items()])
        cause = too_many_failed(found["value"].notna().to_numpy())
        if cause:
            raise ModelError(cause)
        found = found.dropna()
        if found["value"].max() < 1e-3:
            raise ModelError("The model is saturated, so there is no c-hat.")
        found["worse"] = found["value"] > observed
        return found.groupby("c", as_index=False).agg(n=("worse", "size"), share_worse=("worse", "mean"))

    observed = _observed(solution)
    pilot = worse(PILOT, 0)
    if pilot["share_worse"].max() <= 0.5:
        raise ModelError(f"c-hat is above {PILOT[-1]:g}, or too large to measure. Find a model that fits better.")
    rough = max(_first_crossing(pilot[: (pilot["share_worse"] > 0.5).argmax() + 2], pilot)[0], 1.0)
    table = worse(np.resize(np.linspace(max(rough / WIDTH, 1.0), rough * WIDTH, LEVELS), n), 1)
    estimate, se = _first_crossing(table, pd.concat([table, pilot]).sort_values("c"))
    return MedianCHat(max(estimate, 1.0), se if estimate > 1 else np.nan, observed, table)


def _first_crossing(narrow: pd.DataFrame, wide: pd.DataFrame) -> tuple[float, float]:
    """From the narrow range of c, if it shows one. With few degrees of freedom, chance can hide the rise there."""
    found = _crossing(narrow) or _crossing(wide)
    if not found:
        raise ModelError("The simulated deviance does not rise with c on these data. Use fletcher_c_hat().")
    return found


def _crossing(table: pd.DataFrame) -> tuple[float, float] | None:
    """Where a logistic regression on c gives one half, and the error of that. None if that is far from these values.

    Each level gains a little of both outcomes, which keeps the slope finite when the outcomes are wholly apart.
    """
    from scipy.optimize import minimize
    from scipy.special import expit, log_expit

    least, most = table["c"].min(), table["c"].max()
    if least == 1 and table["share_worse"].min() > 0.5:
        return 1.0, np.nan
    x = np.column_stack([np.ones(len(table)), table["c"]])
    yes, no = ((table["n"] * share).to_numpy() + 0.02 for share in (table["share_worse"], 1 - table["share_worse"]))
    a, b = minimize(lambda beta: -yes @ log_expit(x @ beta) - no @ log_expit(-x @ beta), np.zeros(2)).x
    if b <= 0 or -a / b > most * WIDTH or (least > 1 and -a / b < least / WIDTH):
        return None
    p = expit(x @ [a, b])
    slope = np.array([-1 / b, a / b**2])
    return float(-a / b), float(np.sqrt(slope @ np.linalg.solve(x.T * ((yes + no) * p * (1 - p)) @ x, slope)))
