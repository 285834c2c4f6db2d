"""The quantities of random effects: their sigmas, and a rate's mean over them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.declare.formula import MEAN, SIGMA
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.design.cells import Cells, labelled_cells
from rdfit.design.design import Design
from rdfit.design.layout import Slot
from rdfit.design.quadrature import Rule
from rdfit.fitting import shares
from rdfit.fitting.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered

FINE = Rule(96, 1)


def sigmas(design: Design, newdata: Any) -> Quantity:
    """On the link scale of their parameters, with intervals that are symmetric in the logarithm."""
    if newdata is not None:
        raise ModelError(f"{SIGMA} belongs to the whole model, so it takes no newdata.")
    labels = pd.DataFrame([(e.parameter.name, e.text) for e in design.effects], columns=["parameter", "effect"])
    positions = np.arange(design.size)[design.sigmas]
    return Quantity(SIGMA, labels, "log", function=lambda theta, _: np.abs(theta[:, positions]), coordinates=positions)


def typical_cells(design: Design, slot: Slot, extra: Sequence[str], newdata: Any) -> Cells:
    """The cells with every shared effect at 0, and without the rows that only those told apart."""
    extra = [*dict(slot.by), *extra] if slot.parameter.link == MULTINOMIAL else extra
    cells = labelled_cells(design, slot, extra, newdata)
    formula = slot.parameter.formula
    used = {name for factor in formula.factors for name in factor.names} | {*extra, *dict(slot.by)}
    idle = [name for effect in formula.effects for name in effect if name in cells.labels and name not in used]
    matrix = cells.matrix * (np.arange(design.size) < design.n_fixed)
    whole = replace(cells, labels=cells.labels.drop(columns=idle), matrix=matrix)
    rows = np.column_stack([numbered(whole.labels, list(whole.labels)), matrix, cells.offset])
    return whole.take(~pd.DataFrame(rows).duplicated().to_numpy())


def mean(design: Design, slot: Slot, extra: Sequence[str], newdata: Any) -> Quantity:
    """Over all of a rate's effects, which add up to one normal deviate."""
    cells = typical_cells(design, slot, extra, newdata)
    link = slot.parameter.link
    inverse = shares.from_predictors(cells, slot) if link == MULTINOMIAL else LINKS[link].inverse
    own = [effect.sigma for effect in design.effects if effect.parameter.name == slot.parameter.name]

    def function(theta: Array, _: Array) -> Array:
        eta = cells.eta(theta)
        sigma = np.linalg.norm(theta[:, own], axis=1, keepdims=True) * cells.free
        return np.sum(
            [weight * inverse(eta + sigma * z) for (z,), weight in zip(FINE.nodes, FINE.weights, strict=True)], axis=0
        )

    return Quantity(slot.name + MEAN, cells.labels, "logit" if link == MULTINOMIAL else link, function=function)
