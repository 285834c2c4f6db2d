"""Which combinations of the coefficients a model could ever estimate."""

from collections.abc import Callable, Iterable

import numpy as np

from rdfit.support.arrays import Array

TOLERANCE = 1e-10  # exact confounding leaves singular values near 1e-16 of the largest
PLAIN = 1e-3  # setting aside directions this strong leaves the others right to 1e-13, well within the tolerance
PATIENCE = 2  # batches in a row that add nothing

Scores = Callable[[Array], Array]  # from `[direction, theta]` to the slopes of log chances, `[outcome, direction]`


def null_space(required: Iterable[Scores], further: Iterable[Scores], basis: Array) -> Array:
    """`[theta, direction]`: what no outcome's probability depends on, within `basis`, from batches of outcomes.

    Unless the rank is full, every `required` batch is used, and then `further` ones until they add nothing.
    """
    null = basis
    doubtful = basis
    strengths, largest = np.zeros(basis.shape[1]), 1.0  # the singular values along the doubtful directions

    def absorb(scores: Scores) -> bool:
        """A direction that is plainly determined stays so, and is not tried again."""
        nonlocal null, doubtful, strengths, largest
        triangle = np.linalg.qr(np.vstack([np.diag(strengths), scores(doubtful.T)]), mode="r")
        _, values, vectors = np.linalg.svd(triangle)
        largest = values.max(initial=largest)
        before = null.shape[1]
        null = doubtful @ vectors[values <= TOLERANCE * largest].T
        doubtful = doubtful @ vectors[values < PLAIN * largest].T
        strengths = values[values < PLAIN * largest]
        return null.shape[1] != before

    for scores in required:
        absorb(scores)
        if not null.size:
            return null
    idle = 0
    for scores in further:
        idle = 0 if absorb(scores) else idle + 1
        if not null.size or idle >= PATIENCE:
            break
    return null


def changes_along(gradients: Array, directions: Array) -> Array:
    """For each row of `[quantity, theta]`, whether the quantity changes along any of the directions."""
    return np.linalg.norm(gradients @ directions, axis=1) > 3e-4 * np.linalg.norm(gradients, axis=1) + 1e-9
