"""Which combinations of the coefficients a model could ever estimate."""

from collections.abc import Iterable

import numpy as np

from rdfit.support.arrays import Array

TOLERANCE = 1e-10  # exact confounding leaves singular values near 1e-16 of the largest
PATIENCE = 2  # batches in a row that add nothing


def null_space(required: Iterable[Array], further: Iterable[Array], size: int) -> Array:
    """`[theta, direction]`: what no outcome's probability depends on, from batches of `[outcome, theta]` scores.

    Unless the rank is full, every `required` batch is used, and then `further` ones until they add nothing.
    """
    triangle, null = np.zeros((0, size)), np.eye(size)

    def absorb(scores: Array) -> bool:
        nonlocal triangle, null
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, scores]), mode="r"))
        _, values, vectors = np.linalg.svd(triangle)
        rank, before = int((values > TOLERANCE * max(values.max(initial=0.0), 1.0)).sum()), null.shape[1]
        null = vectors[rank:].T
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


def leaks(gradients: Array, directions: Array) -> Array:
    """For each row of `[quantity, theta]`, whether the quantity changes along any of the directions."""
    return np.linalg.norm(gradients @ directions, axis=1) > 3e-4 * np.linalg.norm(gradients, axis=1) + 1e-9
