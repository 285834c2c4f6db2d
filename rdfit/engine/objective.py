"""A negative log-likelihood over chunks of records, with NumPy at its edges."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import islice
from typing import Any, Protocol

import numpy as np

from rdfit.engine import programs
from rdfit.engine.compiled import FULL, LEAST, SOME, each, executable, on_device, run
from rdfit.engine.descent import MAX_PASSES
from rdfit.engine.point import Point
from rdfit.support.arrays import Array

DIRECTIONS = 8  # columns of the Hessian worked out at once; this bounds the memory
NARROW = 64  # with more coefficients, even the tables of one chunk are large
BATCH = 8  # data sets solved at once; a batch waits for its slowest member
FEW_CHUNKS, FEW_CHUNKS_FOR_HESSIAN = 32, 10  # up to these, the best code takes many fits to repay its compiling


class Smooth(Protocol):
    """What Newton's method and BFGS need of a function."""

    def gradient(self, theta: Array) -> tuple[float, Array]: ...

    def at(self, theta: Array) -> Point: ...


class Objective:
    """`size` coefficients, padded with zeros to the `width` that the chunks' tables have.

    Args:
        pack: Gives the chunks.
        scale: The number of chunks in the whole problem, which decides how much effort its code deserves.
        reach: Gives the orthonormal `[direction, theta]` that some records depend on. Second derivatives and scores
            cost a pass for each block of directions, and in a long study neighbouring records depend on only a few.
        split: Gives the same records in pieces that are smaller than the chunks, and so reach less far.
        block: The columns of the Hessian that are worked out at once.
    """

    def __init__(
        self,
        kernel: Hashable,
        pack: Callable[[], Sequence[Any]],
        size: int,
        width: int,
        scale: float = np.inf,
        reach: Callable[[Any], Array] | None = None,
        split: Callable[[], Sequence[Any]] | None = None,
        block: int = DIRECTIONS,
    ) -> None:
        self.kernel = kernel
        self.size = size
        self.width = width
        self.scale = scale
        self.block = block
        self.is_used_once = False
        self._pack = pack
        self._reach = reach
        self._split = split
        self._programs: dict[Hashable, Any] = {}

    @cached_property
    def chunks(self) -> list[Any]:
        """Handing arrays to JAX beforehand costs more than passing small ones on each call."""
        small = self.scale == 1 and self.width <= NARROW
        return [chunk if small or self.is_used_once else on_device(chunk) for chunk in self._pack()]

    @cached_property
    def weights(self) -> list[Array]:
        return [np.asarray(chunk.weight) for chunk in self.chunks]

    @cached_property
    def real_weights(self) -> Array:
        """Of the records, without the padding."""
        weights = np.concatenate(self.weights)
        return weights[weights > 0]

    @cached_property
    def pieces(self) -> list[Any]:
        return self.chunks if self._split is None else [on_device(piece) for piece in self._split()]

    @cached_property
    def reaches(self) -> list[Array]:
        """For each piece, the directions that it depends on."""
        return [self._reach(piece) if self._reach else np.eye(self.size) for piece in self.pieces]

    def _effort(self, build: Any) -> str:
        if self.scale == 1:
            return LEAST
        most = FEW_CHUNKS_FOR_HESSIAN if build in (programs.curvature, programs.bending) else FEW_CHUNKS
        return SOME if self.scale <= most else FULL

    def _run(self, build: Any, *args: Any, method: str | None = None) -> list[Array]:
        """The last argument is a chunk. Finding its program anew would cost as much as a small gradient."""
        key = build, method, id(args[-1])
        if key not in self._programs:
            statics = (self.kernel, method) if method else (self.kernel,)
            self._programs[key] = executable(build, statics, *args, effort=self._effort(build))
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

    def prepare(self, *, laplace: bool = False) -> None:
        """Compile the programs of a fit side by side, the slowest first."""
        theta = np.zeros(self.width)
        arrays = self.chunks[0]
        statics = (self.kernel,)
        along = statics, theta, np.zeros((self.block, self.width)), self.pieces[0]
        wanted: list[tuple[Any, ...]] = [(programs.bending, *along)] if laplace else []
        wanted += [(programs.curvature, *along), (programs.solver, statics, theta, *self._one_pass, arrays)]
        list(each(lambda call: executable(*call, effort=self._effort(call[0])), wanted))

    @cached_property
    def _one_pass(self) -> Any:
        return on_device((self.pad_basis(None), np.array(0.0), np.array(1)))

    def gradient(self, theta: Array) -> tuple[float, Array]:
        inputs = self.pad(theta), *self._one_pass
        parts = list(each(lambda chunk: self._run(programs.solver, *inputs, chunk)[1:], self.chunks))
        value = float(sum(part[0] for part in parts))
        return value if np.isfinite(value) else np.inf, np.sum([part[1] for part in parts], axis=0)[: self.size]

    def _along(self, build: Any, theta: Array, directions: list[Array], wanted: slice) -> list[list[list[Array]]]:
        """The `wanted` outputs of a program, for each piece and each block of its own `[direction, theta]`."""
        blocks = [self._blocks(own) for own in directions]
        padded = self.pad(theta)
        tasks = [(block, piece) for piece, own in zip(self.pieces, blocks, strict=True) for block in own]
        parts = each(lambda task: self._run(build, padded, *task)[wanted], tasks)
        return [list(islice(parts, len(own))) for own in blocks]

    def _blocks(self, directions: Array) -> Array:
        blocks = np.zeros((max(1, -(-len(directions) // self.block)), self.block, self.width))
        blocks.reshape(-1, self.width)[: len(directions), : self.size] = directions
        return blocks

    def _changes(self, theta: Array, directions: Array, wanted: slice) -> Iterator[list[Array]]:
        """Some of the curvature's outputs for each piece. The last is a change along each of the directions."""
        shortest = [directions] * len(self.pieces)
        if len(directions) > self.block:
            shortest = [reach if len(reach) < len(directions) else directions for reach in self.reaches]
        for own, blocks in zip(shortest, self._along(programs.curvature, theta, shortest, wanted), strict=True):
            changes = np.concatenate([block[-1] for block in blocks])[: len(own)]
            with np.errstate(all="ignore"):
                changes = changes if own is directions else directions @ own.T @ changes
            yield [*blocks[0][:-1], changes]

    def columns(self, theta: Array, directions: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and `directions @ hessian`."""
        with np.errstate(all="ignore"):
            parts = zip(*self._changes(theta, directions, slice(3)), strict=True)
            value, gradient, columns = (reduce(np.add, part) for part in parts)
        gradient = gradient[: self.size]
        columns = columns[:, : self.size]
        sound = np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(columns).all()
        return float(value) if sound else np.inf, gradient, columns

    def at(self, theta: Array) -> Point:
        value, gradient, hessian = self.columns(theta, np.eye(self.size))
        return Point(theta, value, gradient, (hessian + hessian.T) / 2)

    def bending(self, theta: Array, directions: Array) -> Array:
        """The gradient of the sum over the directions v of `v @ hessian @ v`."""
        parts = self._along(programs.bending, theta, [directions] * len(self.pieces), slice(1))
        return np.sum([block[0] for blocks in parts for block in blocks], axis=0)[: self.size]

    def scores(self, theta: Array, directions: Array | None = None) -> tuple[Array, Array]:
        """Each record's log-likelihood, and its slopes `[record, direction]`: by default, its gradient."""
        directions = np.eye(self.size) if directions is None else directions
        parts = zip(*self._changes(theta, directions, slice(3, None)), strict=True)
        terms, scores = (np.concatenate(part, axis=-1) for part in parts)
        real = np.concatenate([piece.weight for piece in self.pieces]) > 0
        return terms[real], scores.T[real]

    def outputs(self, theta: Array, method: str) -> Iterator[list[Array]]:
        """One of the kernel's functions for each chunk, padding included."""
        padded = self.pad(theta)
        return each(lambda chunk: self._run(programs.output, padded, chunk, method=method), self.chunks)

    def gathered(self, theta: Array, method: str) -> list[Array]:
        """`outputs` joined along their last axis, the records', without the padding."""
        real = np.concatenate(self.weights) > 0
        return [np.concatenate(parts, axis=-1)[..., real] for parts in zip(*self.outputs(theta, method), strict=True)]

    def sloped(self, theta: Array, method: str, inputs: Sequence[Array]) -> tuple[float, Array]:
        """The sum over the chunks of a kernel's function that gives a number, and its gradient. Each has an input."""
        padded = self.pad(theta)
        tasks = list(zip(inputs, self.chunks, strict=True))
        values, gradients = zip(
            *each(lambda task: self._run(programs.sloped, padded, *task, method=method), tasks), strict=True
        )
        return float(sum(values)), np.sum(gradients, axis=0)[: self.size]

    def reweighted_gradient(self, theta: Array, factors: Array) -> Array:
        """With each record's weight multiplied by its factor."""
        weights = np.array(self.weights)
        weights[weights > 0] *= factors
        return self.sloped(theta, "cost", list(weights))[1]

    def terms(self, theta: Array) -> Array:
        """Each record's log-likelihood."""
        return self.gathered(theta, "terms")[0]

    def descend(self, start: Array, basis: Array | None = None, tolerance: float = 1e-5) -> tuple[Array, float]:
        """The compiled solver, which takes one chunk."""
        (chunk,) = self.chunks
        inputs = self.pad(start), self.pad_basis(basis), np.array(tolerance), np.array(MAX_PASSES), chunk
        theta, value, _ = self._run(programs.solver, *inputs)
        return theta[: self.size], float(value)

    def descend_batch(
        self, starts: Array, index: Array, weights: Array, own: dict[str, Array], basis: Array
    ) -> tuple[Array, Array, Array]:
        """Solve a data set for each row of `index` (records of the one chunk), `weights` and `own`, in batches.

        Returns each one's point, value and gradient norm.
        """
        (chunk,) = self.chunks
        count = len(starts)
        wide = self.pad_basis(basis)
        rows = np.minimum(np.arange(count + -count % BATCH), count - 1).reshape(-1, BATCH)

        def solve(batch: Array) -> Any:
            theirs = {name: values[batch] for name, values in own.items()}
            inputs = self.pad(starts[batch]), wide, np.array(1e-4), index[batch], weights[batch], theirs, chunk
            return run(programs.batch_solver, (self.kernel,), *inputs)

        theta, value, gradient = (np.concatenate(part)[:count] for part in zip(*each(solve, list(rows)), strict=True))
        return theta[:, : self.size], value, np.where(np.isfinite(value), np.linalg.norm(gradient, axis=1), np.inf)
