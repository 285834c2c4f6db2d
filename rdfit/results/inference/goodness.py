"""Pearson's goodness of fit, as RDSURVIV prints it."""

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import UNCAUGHT
from rdfit.design.latent import rate_names
from rdfit.diagnostics.result import TestResult, chi_square
from rdfit.engine.laplace import Marginal
from rdfit.results.inference.deaths import deaths_by_interval
from rdfit.results.inference.expected import expected_counts
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, root
from rdfit.support.errors import DataError, RdfitError, listing, require_choice
from rdfit.support.progress import progress_bar

NAME = "Pearson goodness of fit"
COHORT = ["group", "part", "last", "period", "state"]
CUT_SHORT = "A changing covariate is unknown after some animals' ends, so what was expected of them is too."
LEAST_EXPECTED = 1.0  # a cohort's cells that expect fewer are lumped into one


def n_fitted(solution: Solution) -> int:
    """The cohorts' sizes are taken as given, so the numbers never caught use no degrees of freedom.

    Expected counts use the predicted values of shared effects, which cost their effective number in place of sigma.
    """
    design = solution.design
    count = solution.n_params - (len(design.predictors[UNCAUGHT].parts) if design.layout.census else 0)
    for column in design.catalogue.latent:  # its own rates are fitted to the measurements, which no count holds
        count -= sum(len(design.predictors[name].parts) for name in rate_names(column))
    point = solution.optimum.point
    return count - len(solution.design.shared) + round(point.effective) if isinstance(point, Marginal) else count


def possible_cells(solution: Solution) -> pd.DataFrame:
    return expected_counts(solution).query("expected > 0")


def _pooled(cells: pd.DataFrame, pooling: str) -> pd.Series:
    """Which cells go into their cohort's lump."""
    cohort = cells.groupby(COHORT).ngroup()
    thin = cells["expected"] < LEAST_EXPECTED
    if pooling == "lump":
        return thin
    lump = cells["expected"].where(thin, 0.0).groupby(cohort).transform("sum")
    smallest = cells["expected"].where(~thin).groupby(cohort).rank(method="first") == 1
    return thin | (smallest & (lump > 0) & (lump < LEAST_EXPECTED))


def _spare_df(solution: Solution, cells: pd.DataFrame) -> int:
    """How many of the degrees of freedom that are lost when thin lumps join their neighbours can be given back.

    The estimates come from the unpooled data, so they cost the pooled table only as many degrees of freedom as it
    holds of their information (Chernoff and Lehmann 1954), and one on a boundary costs none. Charging all K as well as
    every join would reject sparse studies that fit. So would charging for the effects of a column with gaps,
    whose levels are pooled.
    """
    n_joins = _most_spare(solution, int((cells["pooled"] & ~_pooled(cells, "lump")).sum()))
    if not n_joins or set(map(len, cells["slope"])) != {solution.design.size}:
        return 0
    slopes = np.array(cells["slope"].tolist())
    if not np.isfinite(slopes).all():
        return 0
    effects = pd.DataFrame(slopes @ root(solution.curvature.covariance), cells.index).assign(expected=cells["expected"])
    sums = effects.groupby([*(cells[name] for name in COHORT), _pool_numbers(cells["pooled"])]).sum()
    held = (sums.drop(columns="expected").pow(2).sum(axis=1) / sums["expected"]).sum()
    return int(np.clip(n_fitted(solution) - round(held), 0, n_joins))


def _most_spare(solution: Solution, n_joins: int) -> int:
    return n_fitted(solution) if solution.design.layout.incomplete else n_joins


def _pool_numbers(pooled: pd.Series) -> Array:
    return np.where(pooled, -1, np.arange(len(pooled)))


@progress_bar("Testing the fit")
def pearson(solution: Solution, pooling: str) -> TestResult:
    require_choice("pooling", pooling, ("neighbour", "lump"))
    reason = solution.family._scheme.no_expected_counts
    if reason:
        return TestResult(NAME, reason=reason)
    try:
        deaths = deaths_by_interval(solution, pooling) if solution.family._has_known_fates else None
        cells = deaths.cells.query("expected > 0") if deaths else possible_cells(solution)
    except DataError:
        return TestResult(NAME, reason=CUT_SHORT)
    except RdfitError as error:
        return TestResult(NAME, reason=str(error))
    cells["pooled"] = _pooled(cells, pooling)
    spare = _spare_df(solution, cells) if deaths is None else 0
    if deaths and np.isfinite(deaths.n_held):
        spare = int(np.clip(n_fitted(solution) - round(deaths.n_held), 0, _most_spare(solution, deaths.n_joins)))
    counted = cells.groupby([*COHORT, _pool_numbers(cells["pooled"])])
    pooled = counted[["observed", "expected"]].sum()
    sums = counted[["observed", "expected"]].transform("sum")
    pooled["statistic"] = (pooled["observed"] - pooled["expected"]) ** 2 / pooled["expected"]
    cohorts = pooled.groupby(COHORT).agg(
        animals=("observed", "sum"), cells=("observed", "size"), statistic=("statistic", "sum")
    )
    cells["residual"] = (cells["observed"] - cells["expected"]) / np.sqrt(cells["expected"])
    cells["pool"] = counted.ngroup()
    cells["pool_expected"] = sums["expected"]
    cells["pool_residual"] = (sums["observed"] - sums["expected"]) / np.sqrt(sums["expected"])
    notes = (
        ["The expected counts use the predicted effects, so the df are approximate."] if solution.design.shared else []
    )
    if isinstance(solution.data, Encounters) and (solution.data.freq < 0).any() and max(solution.data.secondary) > 1:
        notes.append("Animals lost before the end of a period are left out of its patterns, which allow for that.")
    if deaths and contents(solution.data).partial_tracking:
        cohorts = cohorts.rename(columns={"animals": "trials"})
        notes.append("A trial is one animal from one look to the next, or until any collar is put on or taken off.")
    if solution.design.layout.incomplete:
        notes.append(f"The animals are pooled over {listing(solution.design.catalogue.incomplete)}, which some lack.")
    sparse = int((pooled["expected"] < 2).sum())
    if sparse > len(pooled) / 5:
        notes.append(f"{sparse} of {len(pooled)} pooled cells expect fewer than 2, so the p-value is approximate.")
    return chi_square(
        NAME,
        cohorts["statistic"].sum(),
        int((cohorts["cells"] - 1).sum()) - n_fitted(solution) + spare,
        "After pooling, the cells leave no degrees of freedom beyond the parameters.",
        table=_labelled(solution, cohorts.reset_index()),
        cells=_labelled(solution, cells.drop(columns="slope", errors="ignore")),
        notes=tuple(notes),
    )


def _labelled(solution: Solution, table: pd.DataFrame) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    labels = [*solution.design.timeline.labels, None]
    for name in ("last", "period"):
        table[name] = pd.Series([labels[period] for period in table[name]], dtype=object)
    if "outcome" in table:
        table["outcome"] = [
            cell if isinstance(cell, str) else str(labels[cell]) if cell >= 0 else "never" for cell in table["outcome"]
        ]
    key = contents(solution.data).key
    if key:
        table["state"] = table["state"].map(key.label)
    else:
        del table["state"]
    groups = contents(solution.data).strata()[0].iloc[table.pop("group")].reset_index(drop=True)
    return pd.concat([groups, table], axis=1)
