"""The arrays that a user's function of the estimates is given: NumPy's, with a label for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, listing, unknown

Labels = dict[str, Array]


class Labelled(np.ndarray):
    """Labels last through `sel`, indexing and arithmetic. Whatever else could move the rows loses them."""

    labels: Labels

    @classmethod
    def of(cls, values: Array, labels: Labels) -> "Labelled":
        found = np.asarray(values).view(cls)
        found.labels = labels
        return found

    def __array_finalize__(self, _: Any) -> None:
        self.labels = {}

    def sel(self, **levels: Any) -> "Labelled":
        """The rows that have these labels, or any of a list of them: `sel(sex="M", time=[2019, 2020])`."""
        chosen = np.ones(len(self), bool)
        for name, wanted in levels.items():
            if name not in self.labels:
                advice = "For a group or a time that the formula does not tell apart, pass expand=True."
                raise ModelError(f"{unknown('label in sel', name, self.labels)} {advice}")
            held = self.labels[name].tolist()
            wanted = list(wanted) if np.ndim(wanted) else [wanted]
            for level in (level for level in wanted if level not in held):
                raise ModelError(unknown(f"level of {name}", level, dict.fromkeys(held)))
            chosen &= [level in wanted for level in held]
        if not chosen.any():
            raise ModelError(f"No row has {listing(f'{name} {level!r}' for name, level in levels.items())} together.")
        return self[chosen]

    def __getitem__(self, index: Any) -> Any:
        values = np.asarray(self)[index]
        if np.ndim(values) != 1:
            return values
        return Labelled.of(values, {name: own[index] for name, own in self.labels.items()})

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        values = getattr(ufunc, method)(*map(_plain, inputs), **options)
        is_row_by_row = method in ("__call__", "accumulate") and ufunc.signature is None
        if not is_row_by_row or not isinstance(values, np.ndarray) or values.ndim != 1:
            return values
        in_step = [own.labels for own in inputs if isinstance(own, Labelled) and own.shape == values.shape]
        return Labelled.of(values, _agreed(in_step))


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Labelled) else value


def _agreed(sets: list[Labels]) -> Labels:
    """A ratio of males to females by time keeps `time`, and loses `sex`."""
    every = {name: own for labels in sets for name, own in labels.items()}
    return {
        name: own for name, own in every.items() if all(np.array_equal(own, other.get(name, own)) for other in sets)
    }


def _parts(result: Any) -> list[Any]:
    return list(
        result.values() if isinstance(result, Mapping) else result if isinstance(result, list | tuple) else [result]
    )


def flat(result: Any) -> Array:
    """The numbers in a number, an array, or a list or a dictionary of those."""
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in _parts(result)])


def labels_of(result: Any) -> pd.DataFrame:
    """A row for each of those numbers. A dictionary's keys are the column `name`."""
    parts = _parts(result)
    sizes = [np.size(part) for part in parts]
    sets = [part.labels if isinstance(part, Labelled) else {} for part in parts]
    columns: dict[str, Any] = {}
    if isinstance(result, Mapping):
        columns["name"] = [key for key, size in zip(result, sizes, strict=True) for _ in range(size)]
    for name in dict.fromkeys(name for labels in sets for name in labels):
        pieces = (labels.get(name, np.full(size, None)) for labels, size in zip(sets, sizes, strict=True))
        levels = [level for piece in pieces for level in piece.tolist()]
        columns[name + "_" * (name in columns)] = np.array(levels, object) if None in levels else levels
    return pd.DataFrame(columns, index=range(sum(sizes)))
