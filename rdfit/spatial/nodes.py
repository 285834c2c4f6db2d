"""A few kinds of animal, or of trap, that stand for them all.

Each different set of covariates is a kind. Where one continuous covariate would make many, Chebyshev's nodes along it
take their place, and each item is a weighted sum of those.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rdfit.data.expression import expression
from rdfit.design.columns import Column
from rdfit.design.design import Design
from rdfit.support.arrays import Array, distinct

EXACT = 1e-6  # of a term's range, to which the nodes must reproduce it


class Nodes(NamedTuple):
    item: Array  # [node]: one whose other covariates it has
    values: Mapping[str, Array]  # [node], of any covariate that is interpolated
    parts: Array  # [item, part]: the nodes that make up each item
    weight: Array  # [item, part]

    def dense(self) -> Array:
        """`[item, node]`."""
        weights = np.zeros((len(self.parts), len(self.item)))
        np.put_along_axis(weights, self.parts, self.weight, axis=1)
        return weights


def nodes_for(design: Design, levels: Array, numbers: Mapping[str, Array], count: int) -> Nodes:
    """`levels` tells the items apart, except by their continuous covariates, which are the `numbers`."""
    ranks = [np.unique(values, return_inverse=True)[1] for values in numbers.values()]
    first, kind = distinct([levels, *ranks])
    of_level, level = distinct([levels])
    if len(numbers) == 1 and len(first) > count * len(of_level):
        ((name, values),) = numbers.items()
        nodes = values.min() + np.ptp(values) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        weight = lagrange(nodes, values)
        if _is_smooth(design, name, nodes, values, weight):
            index = level[:, None] * count + np.arange(count)
            return Nodes(np.repeat(of_level, count), {name: np.tile(nodes, len(of_level))}, index, weight)
    return Nodes(first, {name: own[first] for name, own in numbers.items()}, kind[:, None], np.ones((len(kind), 1)))


def lagrange(nodes: Array, at: Array) -> Array:
    """`[at, node]`: the weights that give the polynomial through the nodes."""
    weights = np.ones((len(nodes), len(at)))
    for own, node in enumerate(nodes):
        for other in np.delete(nodes, own):
            weights[own] *= (at - other) / (node - other)
    return weights.T


def _is_smooth(design: Design, name: str, nodes: Array, values: Array, weight: Array) -> bool:
    """Whether every term that uses the covariate follows from its values at the nodes, as a threshold does not."""
    for predictor in design.predictors.values():
        if any(name in expression(condition).names for condition, _ in predictor.parameter.fixed):
            return False
        for coding in (own for text, own in predictor.codings.items() if name in expression(text).names):
            if list(expression(coding.text).names) != [name]:
                return False
            at_nodes, wanted = (coding.evaluate({name: Column(own)}) for own in (nodes, values))
            if coding.levels is not None or not np.abs(weight @ at_nodes - wanted).max() <= EXACT * np.ptp(wanted):
                return False
    return True
