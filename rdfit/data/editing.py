"""Choosing some of the animals, and giving them new covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.covariates import is_number, repeats, tidy_columns
from rdfit.data.expression import expression
from rdfit.data.filling import filled
from rdfit.data.not_known import with_gaps
from rdfit.data.origin import Origin
from rdfit.data.tables import CLOCK_NAMES
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, unknown

FEW_GAPS = 0.05  # the share of the animals that a choice of levels may leave out for want of a value


@dataclass(frozen=True)
class Animals:
    covariates: pd.DataFrame
    origin: Origin
    freq: Array
    frame: Callable[[], pd.DataFrame]  # with the histories and counts too
    filled: dict[str, str] = field(default_factory=dict)  # by new column, what was filled in to make it

    def column(self, name: str) -> pd.Series:
        if name in self.origin.faults:
            raise DataError(self.origin.faults[name])
        if name == "id" and name not in self.covariates and self.origin.ids is not None:
            return pd.Series(self.origin.ids)
        if name not in self.covariates:
            raise DataError(unknown("covariate", name, self.covariates.columns))
        return self.covariates[name]

    def values(self, given: Any, what: str) -> pd.Series:
        """A value for each row, by position. Arithmetic on a missing value gives a missing one."""
        if isinstance(given, str):
            return self._evaluated(given)
        values = given(self.frame().assign(**self.covariates)) if callable(given) else given
        if np.ndim(values) > 1 or (np.ndim(values) and len(values) != len(self.covariates)):
            raise DataError(f"{what} needs a value for each of the {len(self.covariates):,} rows of to_frame().")
        if isinstance(values, pd.Series) and not values.index.equals(self.covariates.index):
            if not values.index.sort_values().equals(self.covariates.index):
                raise DataError(f"{what} has another index than to_frame(). If it is in that order, pass its .values.")
            values = values.sort_index()
        return pd.Series(values, index=self.covariates.index)

    def _evaluated(self, text: str) -> pd.Series:
        formula = expression(text)
        if formula.is_basis:
            raise DataError(f"{text!r} gives several columns. Use it in a formula.")
        table = pd.DataFrame({name: self.column(name) for name in formula.names}, index=self.covariates.index)
        known = filled(table, self.freq, formula.filled)[0].dropna()
        columns = {name: own.to_numpy(float if is_number(own) else object) for name, own in known.items()}
        learnt: dict[str, Any] = {}
        if formula.learns:
            counts = repeats(self.freq)[known.index]
            formula({name: np.repeat(values, counts) for name, values in columns.items()}, learnt)
        found = formula(columns, learnt)
        factors = {name: own.dropna().unique() for name, own in known.items() if not is_number(own)}
        if absent := formula.absent_label(factors):
            raise DataError(absent)
        return pd.Series(np.broadcast_to(found, len(known)), known.index).reindex(table.index)


def chosen_rows(animals: Animals, condition: Any, levels: Mapping[str, Any]) -> Array:
    if condition is None and not levels:
        raise DataError("subset needs a condition, such as subset('mass > 30') or subset(sex='F').")
    keep = pd.Series(True, animals.covariates.index, "boolean")
    if condition is not None:
        found = animals.values(condition, "The condition")
        if not all(isinstance(value, bool | np.bool_) for value in found.dropna().unique()):
            raise DataError("The condition must be True or False for each row, as 'mass > 30' is.")
        keep &= found.astype("boolean")
    for name, wanted in levels.items():
        column, wanted = animals.column(name), list(wanted) if np.ndim(wanted) else [wanted]
        if absent := [level for level in wanted if not column.isin([level]).any()]:
            raise DataError(unknown(f"level of {name}", absent[0], column.dropna().unique()))
        is_chosen = column.isin(wanted) | (column.isna() & pd.isna(wanted).any())
        is_blank = (column.isna() & ~is_chosen & keep.fillna(True)).to_numpy(bool)
        n_blank, n_animals = np.abs(animals.freq) @ is_blank, np.abs(animals.freq) @ keep.fillna(True).to_numpy(bool)
        if n_blank > max(1, FEW_GAPS * n_animals):
            raise DataError(
                f"{n_blank:,g} of the {n_animals:,g} animals have no {name!r}. Those that have one are apt to be the "
                "ones that were caught often, so alone they would seem to survive too well. Keep all, and put "
                f"{name} in the model. To leave them out all the same, write "
                f"subset(lambda table: table[{name!r}].isin({wanted!r}))."
            )
        keep &= is_chosen
    if len(undecided := np.flatnonzero(keep.isna())):
        raise DataError(
            f"{animals.origin.where(undecided.tolist())}: a value that the condition needs is missing. Fill it in, "
            "or keep all the animals and put it in the model. A function, as in subset(lambda table: ...), leaves them "
            "out, which is safe only if the gaps have nothing to do with how often they were caught."
        )
    if not keep.any():
        raise DataError("No animal meets the condition.")
    return keep.to_numpy(bool)


def with_columns(animals: Animals, columns: Mapping[str, Any]) -> Animals:
    """Each column may use those before it."""
    for name, given in columns.items():
        if name in (*CLOCK_NAMES, "ch", "freq"):
            raise DataError(f"A covariate cannot be called {name!r}. Choose another name.")
        values = animals.values(given, name)
        origin = replace(animals.origin, faults={n: fault for n, fault in animals.origin.faults.items() if n != name})
        said = filled(animals.covariates, animals.freq, expression(given).filled if isinstance(given, str) else ())[1]
        values = values if said else with_gaps(values.to_frame(name))[name]
        covariates = tidy_columns(animals.covariates.assign(**{name: values}))
        sentences = animals.filled | ({name: " ".join(said.values())} if said else {})
        animals = replace(animals, covariates=covariates, origin=origin, filled=sentences)
    return animals
