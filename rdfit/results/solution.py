"""Everything that can be estimated from a solved problem, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdfit.data.contents import Histories, contents
from rdfit.data.sharing import ID
from rdfit.declare.formula import MEAN, SIGMA, parse
from rdfit.declare.quantities import Derived
from rdfit.declare.repeating import repeating
from rdfit.design.latent import rate_names
from rdfit.fitting import spread
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived import totals
from rdfit.results.derived.making import derived_quantity
from rdfit.results.inference.nesting import Nesting, nesting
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
        return list(
            dict.fromkeys([*self.parameters, *self.means, *self.derived, *self.design.layout.distribution_names])
        )

    @property
    def reported(self) -> list[str]:
        """The parameters, and the derived quantities that every summary shows."""
        shown = [name for name, derived in self.derived.items() if derived.reported]
        return list(dict.fromkeys([*self.parameters, *self.means, *shown, *self.design.layout.distribution_names]))

    @property
    def rates_per_step(self) -> Sequence[str]:
        """Those that act again in each step, and are not scaled to its length."""
        drift = [name for column in self.design.catalogue.latent for name in rate_names(column)[1:]]
        return [*repeating(self.problem.structure).per_step, *drift]

    def is_sigma(self, name: str) -> bool:
        """Whether the name is that of the random effects' spread, and not of a model's own rate."""
        return name == SIGMA and name not in self.design.layout and name not in self.derived

    def quantity(self, name: str, *, expand: bool | Sequence[str] = False, newdata: Any = None) -> Quantity:
        """`expand` may also list the further columns by which rows are wanted."""
        if name not in self.names:
            if name == totals.TOTAL_ABUNDANCE:
                return totals.total(self.quantity(totals.ABUNDANCE, newdata=newdata), self.data)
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

    def never_reaches(self, name: str) -> bool:
        """Whether the model's own constants keep every animal out of the state that a rate belongs to."""
        constants = {rate: value for rate, value in self.problem.recording.implied if not isinstance(value, str)}
        return bool(constants) and name.removesuffix(MEAN) in self.problem.structure.unreached_rates(constants)

    @property
    def imputed(self) -> dict[str, str]:
        """Those of the model's `impute` that bear on this fit. A ranking gives all its models the same."""
        incomplete = self.design.catalogue.incomplete
        return {column: formula for column, formula in (self.family.impute or {}).items() if column in incomplete}

    @property
    def columns_used(self) -> set[str]:
        """The names in its formulas and conditions, and the animals' ids if they have effects of their own."""
        design = self.design
        names = {name for slot in design.layout.slots for name in slot.parameter.names} | set(design.catalogue.latent)
        names |= {name for column, formula in self.imputed.items() for name in (column, *parse(formula).names)}
        return names | {ID for effect in design.effects if effect.on_animal}

    def nested_in(self, general: Self) -> Nesting:
        return nesting(self.problem, general.problem)

    def _require_same_informants(self, other: Self) -> None:
        """A column that helps to tell another's gaps raises the likelihood, even if no rate depends on it."""
        in_use = {name for name, column in other.design.catalogue.incomplete.items() if column.is_used}
        for name, column in self.design.catalogue.incomplete.items():
            if column.is_used and name not in in_use and (parents := sorted(in_use & set(column.parents))):
                raise ModelError(
                    f"In only one of these fits does {name!r} help to tell the gaps in {parents[0]!r}, so they cannot "
                    f"be compared. Fit all in one compare, or give each impute={{{name!r}: {column.formula!r}}}."
                )

    def require_same_distributions(self, other: Self) -> None:
        """Refuse fits that describe the same incomplete column in different ways."""
        theirs = other.design.catalogue.incomplete
        for name, own in self.design.catalogue.incomplete.items():
            if name in theirs and (own.levels is None) != (theirs[name].levels is None):
                raise ModelError(
                    f"{name!r} has gaps, and is a factor in only one of these fits, so they cannot be compared."
                )
            is_in_both = name in theirs and own.is_used and theirs[name].is_used
            if is_in_both and own.formula and parse(own.formula).key != parse(theirs[name].formula).key:
                raise ModelError(
                    f"These fits give {name!r} different distributions, {own.formula} and {theirs[name].formula}, "
                    "so they cannot be compared. Give them the same impute=, as in "
                    f"impute={{{name!r}: {max(own.formula, theirs[name].formula, key=len)!r}}}."
                )
        self._require_same_informants(other)
        other._require_same_informants(self)
        if self.design.layout.anonymous and self.design.catalogue.incomplete.keys() != theirs.keys():
            raise ModelError("These likelihoods depend on the groups, which differ. Read the data once, with groups=.")

    def require_same_data(self, other: Self) -> None:
        """Refuse fits whose data differ in something that the histories do not show."""
        if not np.allclose(self._measurements, other._measurements, rtol=1e-12):
            raise ModelError("These fits are to different measurements, so their likelihoods cannot be compared.")

    @property
    def _measurements(self) -> list[float]:
        """The total of a latent covariate's, which are part of the data."""
        held = contents(self.data)
        if not isinstance(held, Histories):
            return []
        return [np.abs(held.freq) @ np.nansum(held.measured[name], axis=1) for name in self.design.catalogue.latent]
