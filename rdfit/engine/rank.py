"""Which combinations of the coefficients a model could ever estimate."""

from collections.abc import Iterable

import numpy as np

from rdfit.support.arrays import Array

TOLERANCE = 1e-10  # exact confounding leaves singular values near 1e-16 of the largest
PATIENCE = 2  # batches in a row that add nothing


def null_space(batches: Iterable[Array], size: int) -> Array:
    """`[theta, direction]`: what no outcome's probability depends on, from batches of `[outcome, theta]` scores."""
    triangle, null, idle = np.zeros((0, size)), np.eye(size), 0
    for scores in batches:
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, scores]), mode="r"))
        _, values, vectors = np.linalg.svd(triangle)
        rank = int((values > TOLERANCE * max(values.max(initial=0.0), 1.0)).sum())
        idle = idle + 1 if size - rank == null.shape[1] else 0
        null = vectors[rank:].T
        if rank == size or idle >= PATIENCE:
            break
    return null


def leaks(gradients: Array, directions: Array) -> Array:
    """For each row of `[quantity, theta]`, whether the quantity changes along any of the directions."""
    return np.linalg.norm(gradients @ directions, axis=1) > 3e-4 * np.linalg.norm(gradients, axis=1) + 1e-9
