"""A fit as plain JSON values, and back. The format is described in docs/maintaining.md."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdfit.declare.documents import to_document
from rdfit.engine.search import Optimum
from rdfit.fitting.problem import Problem
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError
from rdfit.support.version import __version__

FORMAT = "rdfit.fit"
VERSION = 4


class Amendment(NamedTuple):
    """How a correction to rdfit has changed a stored fit. If it concerns only some `names`, it is said with those."""

    text: str
    names: Sequence[str] = ()


def columns_used(solutions: Iterable[Solution]) -> set[str]:
    return {name for solution in solutions for name in solution.columns_used}


def fit_document(solution: Solution, c_hat: float, amendments: Sequence[Amendment]) -> dict[str, Any]:
    """Everything but the data."""
    design = solution.design
    optimum = solution.optimum
    model = solution.family
    if solution.imputed != (model.impute or {}):  # the other columns are not stored
        model = model.replace(impute=solution.imputed or None, name=model.name)

    def coefficients(theta: Array) -> list[float]:
        return (design.transform @ theta).tolist()

    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rdfit {__version__}",
        "model": to_document(model, solution.problem.data),
        "loglik": solution.loglik,
        "c_hat": c_hat,
        "amendments": amendments,
        "grid": solution.problem.grid,
        **({"gap_grid": design.layout.gap_nodes} if design.layout.gap_nodes else {}),
        "terms": design.names,
        "coefficients": coefficients(optimum.point.theta),
        "search": {
            "converged": optimum.converged,
            "starts": optimum.n_starts,
            "agree": optimum.n_agree,
            "guided": optimum.is_guided,
            "equal_optima": list(map(coefficients, optimum.rivals)),
            "worse_optima": list(map(coefficients, optimum.others)),
        },
    }


@np.errstate(all="ignore")
def stored_solution(document: dict[str, Any], problem: Problem, kind: type[Solution] = Solution) -> Solution:
    if [list(name) for name in problem.design.names] != document["terms"]:
        raise DataError("the coefficients do not belong to the stored model and data. The file has been altered.")

    def theta(coefficients: list[float]) -> Array:
        return np.linalg.solve(problem.design.transform, np.array(coefficients, float))

    search = document["search"]
    point = problem.at(theta(document["coefficients"]))
    rivals, others = (list(map(theta, search[name])) for name in ("equal_optima", "worse_optima"))
    counts = int(search["starts"]), int(search["agree"])
    optimum = Optimum(point, bool(search["converged"]), *counts, rivals, others, bool(search.get("guided")))
    solution = kind(problem, optimum) if np.isfinite(point.value) else None
    if solution is None or not np.isclose(solution.loglik, document["loglik"], rtol=1e-9, atol=1e-5):
        raise DataError("the log-likelihood does not follow from the stored data. The file has been altered.")
    return solution
