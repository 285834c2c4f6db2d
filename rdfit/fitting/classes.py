"""The symmetry between the classes of a mixture: breaking it, ordering it, and noticing when it collapses."""

from functools import cached_property

import numpy as np

from rdfit.declare.links import LINKS, class_shares
from rdfit.design.design import Design
from rdfit.design.layout import Slot
from rdfit.support.arrays import Array


class Classes:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.count = design.layout.classes
        self.share = design.layout.class_share
        self.slots = [s for s in design.layout.slots if s.name != self.share and "mixture" in s.parameter.names]
        self.slots.sort(key=lambda slot: not slot.sampled_only)  # capture orders the classes, if it differs among them
        self._maps: dict[tuple[int, ...], Array | None] = {}

    def _linear(self, slot: Slot) -> tuple[Array, Array]:
        """The matrix `[class, cell, theta]` and the offset `[class, cell]`, over a sample of the cells."""
        frame = self.design.structure(slot)
        predictor = self.design.predictors[slot.parameter.name]
        others = [column for name, column in frame.columns.items() if name != "mixture"]
        position = frame.cells(others, by_record=any(column.levels is None for column in others))[0]
        parts = []
        for level in range(slot.classes):
            where = (position[0], position[1] - position[1] % slot.classes + level, *position[2:])
            parts.append(predictor.rows({name: c.at(where) for name, c in frame.columns.items()}, len(where[0])))
        matrix, offset = map(np.stack, zip(*parts, strict=True))
        return self.design.widen(slot.parameter.name, matrix), offset

    @cached_property
    def linear(self) -> dict[str, tuple[Array, Array]]:
        return {slot.name: self._linear(slot) for slot in [*self.slots, self.design.layout[self.share]]}

    def nested_basis(self) -> Array:
        """The directions that keep the last two classes alike: the model with one class fewer."""
        differences = np.vstack([self.linear[slot.name][0][-1] - self.linear[slot.name][0][-2] for slot in self.slots])
        values, vectors = np.linalg.eigh(differences.T @ differences)
        return vectors[:, values < 1e-9 * max(values.max(initial=0.0), 1.0)]

    def rates(self, slot: Slot, theta: Array) -> Array:
        """`[class, cell]`."""
        matrix, offset = self.linear[slot.name]
        return LINKS[slot.parameter.link].inverse(matrix @ theta + offset)

    def shares(self, theta: Array) -> Array:
        matrix, offset = self.linear[self.share]
        return class_shares(matrix @ theta + offset, self.design.layout[self.share].parameter.link, axis=0)

    def ordered(self, theta: Array) -> Array:
        """The same fit with the classes in order, unless fixed values or the link tell them apart anyway."""
        order = tuple(np.argsort(self.rates(self.slots[0], theta).mean(axis=1), kind="stable").tolist())
        if order not in self._maps:
            self._maps[order] = self._relabelling(list(order))
        relabel = self._maps[order]
        return theta if relabel is None else relabel @ theta

    def _relabelling(self, order: list[int]) -> Array | None:
        if order == sorted(order) or self.design.layout[self.share].parameter.link not in ("logit", "probit"):
            return None
        before = []
        after = []
        for name, (matrix, offset) in self.linear.items():
            both = np.concatenate([matrix, np.nan_to_num(offset, posinf=1e3, neginf=-1e3)[..., None]], axis=-1)
            if name == self.share:  # the last class is the reference
                both = np.concatenate([both, np.zeros_like(both[:1])])
                moved = both[order] - both[order[-1]]
            else:
                moved = both[order]
            before.append(both.reshape(-1, both.shape[-1]))
            after.append(moved.reshape(-1, both.shape[-1]))
        old = np.vstack(before)
        new = np.vstack(after)
        change = np.linalg.lstsq(old[:, :-1], new[:, :-1] - old[:, :-1], rcond=None)[0]
        relabel = np.eye(self.design.size) + change
        exact = np.allclose(old[:, :-1] @ relabel, new[:, :-1], atol=1e-8) and np.allclose(old[:, -1], new[:, -1])
        return relabel if exact else None

    def cautions(self, theta: Array) -> list[str]:
        fewer = "Fit fewer classes." if self.count > 2 else "Fit the model without classes."
        found = [
            f"Class {level + 1} is empty: its share is 0. {fewer}"
            for level in np.flatnonzero(self.shares(theta).max(axis=1) < 1e-3)
        ]
        rates = np.hstack([self.rates(slot, theta) for slot in self.slots])
        return found + [
            f"Classes {a + 1} and {b + 1} have collapsed into one: their rates are the same. {fewer}"
            for a in range(self.count)
            for b in range(a + 1, self.count)
            if np.abs(rates[a] - rates[b]).max() < 5e-3
        ]
