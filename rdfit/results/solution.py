"""Everything that can be estimated from a solved problem, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from rdfit.declare.formula import MEAN, SIGMA
from rdfit.declare.quantities import Derived
from rdfit.fitting import spread
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived import totals
from rdfit.results.derived.making import derived_quantity
from rdfit.support.errors import ModelError, unknown

SHAPE = (
    "Abundance depends on the assumed normal shape of the effect on capture, which the animals caught cannot confirm. "
    "Another shape can fit as well and give a very different number (Link 2003), so compare it with a mixture's."
)


class Solution(Solved):
    @cached_property
    def derived(self) -> Mapping[str, Derived]:
        return dict(self.problem.recording.derived)

    @property
    def means(self) -> list[str]:
        """The names of the means of the rates that have random effects."""
        slots = (slot for slot in self.design.layout.slots if slot.parameter.formula.effects)
        return [slot.name + MEAN for slot in slots if slot.shown and slot.name not in self.derived]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.parameters, *self.means, *self.derived]))

    @property
    def reported(self) -> list[str]:
        """The parameters, and the derived quantities that every summary shows."""
        shown = [name for name, derived in self.derived.items() if derived.reported]
        return list(dict.fromkeys([*self.parameters, *self.means, *shown]))

    def is_sigma(self, name: str) -> bool:
        """Whether the name is that of the random effects' spread, and not of a model's own rate."""
        return name == SIGMA and name not in self.design.layout and name not in self.derived

    def quantity(self, name: str, *, expand: bool | Sequence[str] = False, newdata: Any = None) -> Quantity:
        """`expand` may also list the further columns by which rows are wanted."""
        if name not in self.names:
            if name == totals.TOTAL_ABUNDANCE:
                return totals.total(self.quantity(totals.ABUNDANCE, newdata=newdata))
            raise ModelError(unknown("parameter", name, self.names))
        if name in self.derived:
            quantity = derived_quantity(self, name, self.derived[name], expand, newdata)
            if quantity.counts_animals and self.assumes_shape:
                return replace(quantity, assumption=f"{quantity.assumption} {SHAPE}".strip())
            return quantity
        return spread.sigmas(self.design, newdata) if self.is_sigma(name) else self.rate(name, expand, newdata)

    def implies(self, name: str) -> bool:
        """Whether the model sets a rate of its declaration without having it as a parameter."""
        return name.removesuffix(MEAN) in self.design.layout.rate_names and name not in self.names
