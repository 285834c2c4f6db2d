"""Random effects, as places in the vector of coefficients.

After the fixed coefficients come a sigma for each effect, and then the values of the effects that animals share. An
effect on the animal has no values there: the likelihood averages over it, as it does over classes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rdfit.declare.formula import Term, is_on_animal, spelled
from rdfit.design.layout import Parameter
from rdfit.design.predictor import Predictor
from rdfit.design.terms import Cells, Terms, fixed_values
from rdfit.support.arrays import Array, distinct
from rdfit.support.errors import ModelError


@dataclass(frozen=True, eq=False)
class Effect:
    parameter: Parameter
    grouping: Term
    sigma: int  # its position among the coefficients
    levels: pd.DataFrame  # a row for each of its values; none for an effect on the animal
    first: int  # the position of the first value

    @property
    def on_animal(self) -> bool:
        return is_on_animal(self.grouping)

    @property
    def values(self) -> slice:
        return slice(self.first, self.first + len(self.levels))

    @property
    def text(self) -> str:
        return spelled(self.grouping)

    def indicators(self, cells: Cells, size: int) -> Array:
        """`[cell, level]`. A fixed cell has no effect."""
        chosen = np.isnan(fixed_values(self.parameter, cells, size))[:, None]
        for name, levels in self.levels.items():
            chosen = chosen & (cells[name].values[:, None] == levels.to_numpy())
        return chosen


def lay_out_effects(terms: list[Terms], start: int) -> list[Effect]:
    """In the order of the parameters, from the position `start`."""
    declared = [(own, grouping) for own in terms for grouping in own.parameter.formula.effects]
    effects = []
    first = start + len(declared)
    for number, (own, grouping) in enumerate(declared):
        if not own.size:
            raise ModelError(
                f"{own.parameter.name} has no free value in these data, so it cannot have a random effect."
            )
        levels = pd.DataFrame() if is_on_animal(grouping) else _levels(own, grouping)
        effects.append(Effect(own.parameter, grouping, start + number, levels, first))
        first += len(levels)
    return effects


def _levels(terms: Terms, grouping: Term) -> pd.DataFrame:
    first = distinct([terms.cells[name].codes for name in grouping])[0]
    return pd.DataFrame({name: terms.cells[name].values[first] for name in grouping})


def require_room(effects: list[Effect], terms: Terms, predictor: Predictor) -> None:
    """Refuse a shared effect that the fixed terms, or another effect, leave nothing to explain."""
    name = terms.parameter.name
    partitions = set()
    for effect in (own for own in effects if own.parameter.name == name and not own.on_animal):
        z = effect.indicators(terms.cells, terms.size).astype(float)
        fitted = predictor.sample @ predictor.nearest(z)
        partition = pd.factorize(z.argmax(axis=1))[0].tobytes()
        if len(effect.levels) < 2 or np.allclose(fitted, z, atol=1e-8) or partition in partitions:
            raise ModelError(
                f"{effect.text} has nothing left to explain in {name}: it has one level, or the formula's other terms "
                "already tell its levels apart. Leave one or the other out."
            )
        partitions.add(partition)
