"""A negative log-likelihood over chunks of records, with NumPy at its edges."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rdfit.engine import programs
from rdfit.engine.compiled import each, executable, on_device, run
from rdfit.support.arrays import Array

DIRECTIONS = 8  # columns of the Hessian worked out at once; this bounds the memory
BATCH = 8  # data sets solved at once; a batch waits for its slowest member


@dataclass(frozen=True)
class Point:
    theta: Array
    value: float  # the negative log-likelihood
    gradient: Array
    hessian: Array


class Smooth(Protocol):
    """What Newton's method and BFGS need of a function."""

    def gradient(self, theta: Array) -> tuple[float, Array]: ...

    def at(self, theta: Array) -> Point: ...


class Objective:
    """`size` coefficients, padded with zeros to the `width` that the chunks' tables have.

    For a `small` problem, the time to compile matters more than the speed of the code.
    """

    def __init__(self, kernel: Hashable, chunks: Sequence[Any], size: int, width: int, small: bool = False) -> None:
        self.kernel, self.size, self.width, self.small = kernel, size, width, small
        self.weights = [chunk.weight for chunk in chunks]
        # Handing arrays to JAX beforehand costs more than passing small ones on each call.
        self.chunks = [chunk if small else on_device(chunk) for chunk in chunks]
        self._programs: dict[Hashable, Any] = {}

    def _run(self, build: Any, *args: Any, method: str | None = None) -> list[Array]:
        """The last argument is a chunk. Finding its program anew would cost as much as a small gradient."""
        key = build, method, id(args[-1])
        if key not in self._programs:
            statics = (self.kernel, method) if method else (self.kernel,)
            self._programs[key] = executable(build, statics, *args, quick=self.small)
        return self._programs[key](*args)

    def pad(self, theta: Array) -> Array:
        padded = np.zeros((*theta.shape[:-1], self.width))
        padded[..., : self.size] = theta
        return padded

    def pad_basis(self, basis: Array | None) -> Array:
        padded = np.zeros((self.width, self.width))
        basis = np.eye(self.size) if basis is None else basis
        padded[: self.size, : basis.shape[1]] = basis
        return padded

    def prepare(self, *, many_chunks: bool, laplace: bool = False) -> None:
        """Compile the programs of a fit side by side."""
        theta, arrays, statics = np.zeros(self.width), self.chunks[0], (self.kernel,)
        wanted: list[tuple[Any, ...]] = [
            (programs.solver, statics, theta, self.pad_basis(None), np.array(0.0), arrays),
            (programs.curvature, statics, theta, np.zeros((DIRECTIONS, self.width)), arrays),
        ]
        wanted += [(programs.gradient, statics, theta, arrays)] * (many_chunks or laplace)
        wanted[:0] = [(programs.bending, *wanted[1][1:])] * laplace
        list(each(lambda call: executable(*call, quick=self.small), wanted))

    def gradient(self, theta: Array) -> tuple[float, Array]:
        padded = self.pad(theta)
        parts = list(each(lambda chunk: self._run(programs.gradient, padded, chunk)[:2], self.chunks))
        value = float(sum(part[0] for part in parts))
        return value if np.isfinite(value) else np.inf, np.sum([part[1] for part in parts], axis=0)[: self.size]

    def _along(self, build: Any, theta: Array, directions: Array, wanted: slice) -> list[list[list[Array]]]:
        """The `wanted` outputs of a program, for each chunk and each block of `[direction, theta]`."""
        blocks = np.zeros((max(1, -(-len(directions) // DIRECTIONS)), DIRECTIONS, self.width))
        blocks.reshape(-1, self.width)[: len(directions), : self.size] = directions
        padded, tasks = self.pad(theta), [(block, chunk) for chunk in self.chunks for block in blocks]
        parts = list(each(lambda task: self._run(build, padded, *task)[wanted], tasks))
        return [parts[at : at + len(blocks)] for at in range(0, len(parts), len(blocks))]

    def columns(self, theta: Array, directions: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and `directions @ hessian`."""
        parts = self._along(programs.curvature, theta, directions, slice(3))
        value, gradient = (np.sum([blocks[0][i] for blocks in parts], axis=0) for i in (0, 1))
        columns = np.sum([np.concatenate([block[2] for block in blocks]) for blocks in parts], axis=0)
        gradient, columns = gradient[: self.size], columns[: len(directions), : self.size]
        sound = np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(columns).all()
        return float(value) if sound else np.inf, gradient, columns

    def at(self, theta: Array) -> Point:
        value, gradient, hessian = self.columns(theta, np.eye(self.size))
        return Point(theta, value, gradient, (hessian + hessian.T) / 2)

    def bending(self, theta: Array, directions: Array) -> Array:
        """The gradient of the sum over the directions v of `v @ hessian @ v`."""
        parts = self._along(programs.bending, theta, directions, slice(1))
        return np.sum([block[0] for blocks in parts for block in blocks], axis=0)[: self.size]

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """Each record's log-likelihood, and its gradient `[record, theta]`. Padding is left out."""
        parts = self._along(programs.curvature, theta, np.eye(self.size), slice(3, None))
        real = np.concatenate(self.weights) > 0
        scores = np.hstack([np.concatenate([block[1] for block in blocks])[: self.size] for blocks in parts])
        return np.concatenate([blocks[0][0] for blocks in parts])[real], scores.T[real]

    def outputs(self, theta: Array, method: str) -> Iterator[list[Array]]:
        """One of the kernel's functions for each chunk, padding included."""
        padded = self.pad(theta)
        return each(lambda chunk: self._run(programs.output, padded, chunk, method=method), self.chunks)

    def gathered(self, theta: Array, method: str) -> list[Array]:
        """`outputs` joined along their last axis, the records', without the padding."""
        real = np.concatenate(self.weights) > 0
        return [np.concatenate(parts, axis=-1)[..., real] for parts in zip(*self.outputs(theta, method), strict=True)]

    def terms(self, theta: Array) -> Array:
        """Each record's log-likelihood."""
        return self.gathered(theta, "terms")[0]

    def descend(self, start: Array, basis: Array | None = None, tolerance: float = 1e-5) -> tuple[Array, float]:
        """The compiled solver, which takes one chunk."""
        (chunk,) = self.chunks
        inputs = self.pad(start), self.pad_basis(basis), np.array(tolerance), chunk
        theta, value, _ = self._run(programs.solver, *inputs)
        return theta[: self.size], float(value)

    def descend_batch(
        self, starts: Array, index: Array, weights: Array, own: dict[str, Array], basis: Array
    ) -> tuple[Array, Array, Array]:
        """Solve a data set for each row of `index` (records of the one chunk), `weights` and `own`, in batches.

        Returns each one's point, value and gradient norm.
        """
        (chunk,) = self.chunks
        count, wide = len(starts), self.pad_basis(basis)
        rows = np.minimum(np.arange(count + -count % BATCH), count - 1).reshape(-1, BATCH)

        def solve(batch: Array) -> Any:
            theirs = {name: values[batch] for name, values in own.items()}
            inputs = self.pad(starts[batch]), wide, np.array(1e-4), index[batch], weights[batch], theirs, chunk
            return run(programs.batch_solver, (self.kernel,), *inputs)

        theta, value, error = (np.concatenate(part)[:count] for part in zip(*each(solve, list(rows)), strict=True))
        return theta[:, : self.size], value, error
