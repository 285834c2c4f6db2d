"""What a likelihood says of each record, where a record with a gap is packed as several completions."""

from typing import Any

import numpy as np

from rdfit.design.completions import Completions
from rdfit.design.design import Design
from rdfit.design.records import Records
from rdfit.engine.objective import Objective
from rdfit.fitting.packing import packed_objective, possible_completions
from rdfit.hmm.kernel import Kernel
from rdfit.support.arrays import Array


class Completed:
    """Some records. `completions` are the records themselves if the model has no incomplete column."""

    def __init__(self, kernel: Kernel, design: Design, records: Records, like: Objective | None = None) -> None:
        self.records = records
        self.completions = possible_completions(kernel, design, records)
        self.has_gaps = isinstance(self.completions, Completions)
        self.owner = self.completions.owner if isinstance(self.completions, Completions) else np.arange(len(records))
        self.starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        self.objective = packed_objective(kernel, design, self.completions, like)

    def outputs(self, theta: Array, method: str) -> list[Array]:
        """One of the kernel's functions, with the completions on the last axis of each result."""
        chunks: Any = self.objective.chunks
        is_real = np.concatenate(self.objective.weights) > 0
        if self.has_gaps:
            is_real |= np.concatenate([chunk.rows.is_further for chunk in chunks])
        by_chunk = zip(*self.objective.outputs(theta, method), strict=True)
        return [np.concatenate(parts, axis=-1)[..., is_real] for parts in by_chunk]

    def chances(self, theta: Array) -> Array:
        """Of each completion, given its record."""
        return self.outputs(theta, "chances")[0] if self.has_gaps else np.ones(len(self.owner))

    def mean(self, values: Array, chances: Array) -> Array:
        """From `[..., completion]` to `[..., record]`."""
        if not self.has_gaps:
            return values
        return np.add.reduceat(np.where(chances > 0, values, 0.0) * chances, self.starts, axis=-1)

    def averaged(self, theta: Array, method: str) -> list[Array]:
        """One of the kernel's functions for each record."""
        chances = self.chances(theta)
        return [self.mean(values, chances) for values in self.outputs(theta, method)]

    def likeliest(self, chances: Array) -> Array:
        """Each record's likeliest completion."""
        return np.lexsort((-chances, self.owner))[self.starts]
