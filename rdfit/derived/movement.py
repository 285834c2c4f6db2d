"""What follows from survival and movement together.

M[a, b] = phi_a psi_ab is the chance that an animal in state a is alive and in state b one interval later. Where the
rates change, each row of a result is what would follow if that row's rates held for ever.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rdfit.derived.combined import interval_lengths
from rdfit.derived.groups import Make
from rdfit.design.layout import STATE, TO
from rdfit.solver.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered

if TYPE_CHECKING:
    from rdfit.solver.solution import Solution

Formula = Callable[[Array, Array], Array]  # of M as [draw, set, from, to], and the intervals as [set, 1, 1]
TIED = 1e-9  # two eigenvalues this close leave the long run undecided


def survival_and_movement(matrix: Array, gaps: Array) -> Array:
    return matrix


def long_run_share(matrix: Array, gaps: Array) -> Array:
    """Among the survivors: the leading left eigenvector of M."""
    values, vectors = np.linalg.eig(matrix.swapaxes(-1, -2))
    order = np.argsort(-values.real, axis=-1)
    leading = np.abs(np.take_along_axis(vectors, order[..., None, :1], axis=-1))
    tied = (values.real > values.real.max(axis=-1, keepdims=True) - TIED).sum(axis=-1) > 1
    return np.where(tied[..., None, None], np.nan, leading / leading.sum(axis=-2, keepdims=True))


def expected_time(matrix: Array, gaps: Array) -> Array:
    """(I - M)^-1 counts the occasions in each state. Moves and deaths are taken to come midway between two."""
    identity = np.eye(matrix.shape[-1])
    immortal = (np.abs(np.linalg.det(identity - matrix)) < 1e-300)[..., None, None]
    occasions = np.linalg.inv(np.where(immortal, identity, identity - matrix))
    return np.where(immortal, np.inf, (occasions - identity / 2) * gaps)


def life_expectancy(matrix: Array, gaps: Array) -> Array:
    return expected_time(matrix, gaps).sum(axis=-1, keepdims=True)


def of_matrix(survival: str, movement: str, formula: Formula, link: str, *, by_move: bool) -> Make:
    """A quantity with a row for each move, or else for each state, and for whatever the two formulas tell apart."""

    def make(solution: "Solution", name: str, expand: Any, newdata: Any) -> Quantity:
        design = solution.design
        if newdata is not None and (STATE in newdata or TO in newdata):
            raise ModelError(f"{name} needs every state, so newdata cannot set one. Pick from the rows.")
        names = [*design.data.groups, "time"] if expand is True else list(expand or ())
        names += [column for rate in (survival, movement) for column in design.layout[rate].parameter.names]
        of_time = {*design.timeline.period_covariates, *design.timeline.occasion_covariates}
        names += ["time"] if len(set(design.timeline.intervals)) > 1 or of_time & set(names) else []
        names = [column for column in dict.fromkeys([STATE, *names]) if column != TO]
        phi, psi = (solution.quantity(rate, expand=names, newdata=newdata) for rate in (survival, movement))
        labels, size = psi.labels, len(solution.problem.structure.states)
        own = labels[names].merge(phi.labels.reset_index(names="_row"), how="left")["_row"].to_numpy(int)
        sets = numbered(labels, names[1:])
        rows = np.argsort(sets, kind="stable").reshape(-1, size, size)
        gaps = np.broadcast_to(interval_lengths(solution, labels), len(labels))
        shown = (rows if by_move else rows[..., :1]).ravel()

        def function(theta: Array, _: Array) -> Array:
            matrix = (phi.values(theta)[:, own] ** gaps * psi.values(theta))[:, rows]
            return formula(matrix, gaps[rows[:, :1, :1]]).reshape(len(theta), -1)[:, np.argsort(shown)]

        table = labels.iloc[np.sort(shown)].drop(columns=[] if by_move else [TO]).reset_index(drop=True)
        return Quantity(name, table, link, function=function)

    return make
