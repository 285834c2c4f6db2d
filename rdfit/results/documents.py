"""A fit as plain JSON values. The format is described in the manual."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rdfit.data.sharing import ID
from rdfit.declare.documents import to_document
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.version import __version__

FORMAT = "rdfit.fit"
VERSION = 3


class Amendment(NamedTuple):
    """How a correction to rdfit has changed a stored fit. If it concerns only some `names`, it is said with those."""

    text: str
    names: Sequence[str] = ()


def columns_used(solutions: Iterable[Solution]) -> set[str]:
    """The names in the models' formulas and conditions, and the animals' ids if they have effects of their own."""
    designs = [solution.design for solution in solutions]
    names = {name for design in designs for slot in design.layout.slots for name in slot.parameter.names}
    names |= {name for design in designs for name in design.catalogue.latent}
    return names | {ID for design in designs for effect in design.effects if effect.on_animal}


def fit_document(solution: Solution, c_hat: float, amendments: Sequence[Amendment]) -> dict[str, Any]:
    """Everything but the data."""
    design = solution.design
    optimum = solution.optimum

    def coefficients(theta: Array) -> list[float]:
        return (design.transform @ theta).tolist()

    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rdfit {__version__}",
        "model": to_document(solution.family, solution.problem.data),
        "loglik": solution.loglik,
        "c_hat": c_hat,
        "amendments": amendments,
        "grid": design.layout.grid.size if design.layout.grid else None,
        "terms": design.names,
        "coefficients": coefficients(optimum.point.theta),
        "search": {
            "converged": optimum.converged,
            "starts": optimum.n_starts,
            "agree": optimum.n_agree,
            "equal_optima": list(map(coefficients, optimum.rivals)),
            "worse_optima": list(map(coefficients, optimum.others)),
        },
    }
