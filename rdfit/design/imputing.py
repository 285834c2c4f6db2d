"""Which of a model's columns have gaps, and the slots of their distributions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from math import log
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import is_number
from rdfit.data.expression import expression
from rdfit.data.limits import MAX_SHARES
from rdfit.data.views import changed
from rdfit.declare.family import Family
from rdfit.declare.formula import as_factor, parse
from rdfit.declare.links import MULTINOMIAL
from rdfit.design.dependence import (
    cohort_of,
    explains,
    first_captures,
    first_state_of,
    follows_from,
    require_gaps_at_random,
    require_two_columns,
)
from rdfit.design.incomplete import Incomplete
from rdfit.design.layout import Parameter, Slot, discrete_columns
from rdfit.support.errors import DataError, ModelError, unknown

LABEL_THEM = "If those animals are a class of their own, give them a label."


def incomplete_columns(
    model: Family, data: CaptureData, slots: Sequence[Slot], latent: str = "", *, is_given_state: bool = False
) -> list[Incomplete]:
    """The groups, and the columns of the formulas, that some animals lack. Each comes after any that it depends on."""
    held = contents(data)
    _check_impute(model, data, latent)
    if not isinstance(held, Histories):
        return []
    used = dict.fromkeys(name for slot in slots for name in slot.parameter.names if name not in slot.offers)
    discrete = discrete_columns([slot.parameter for slot in slots])
    wanted = [name for name in dict.fromkeys([*data.groups, *used, latent]) if _has_gaps(held, name)]
    if not wanted:
        return []
    described = dict.fromkeys([*(name for name in used if name in held.covariates), *wanted])
    formulas = _Formulas(model, held, list(described), latent, is_given_state)
    found: dict[str, Incomplete] = {}

    def add(name: str, waiting: tuple[str, ...], tells_of_another: bool = False) -> None:
        if name in waiting:
            raise ModelError(f"In impute=, {' and '.join(waiting)} depend on each other. Let only one do so.")
        is_used = name in used or name == latent or bool(waiting) or tells_of_another
        formula = formulas.of(name)
        parents = tuple(other for other in parse(formula).names if _has_gaps(held, other))
        for parent in parents:
            add(parent, (*waiting, name))
        levels = _levels(held, name, is_used, name in (*data.groups, *discrete))
        is_used = is_used or (name in found and found[name].is_used)
        found[name] = Incomplete(name, formula, levels, is_latent=name == latent, is_used=is_used, parents=parents)

    for name in wanted:
        add(name, ())
    while informants := _informants(model, held, found):
        add(informants[0], (), tells_of_another=True)
    for name in (name for name in found if found[name].is_used or data.n_periods == 1):
        require_gaps_at_random(held, name)
    for one, other in permutations((name for name in found if found[name].is_used), 2):
        require_two_columns(held.covariates, one, other)
    for name in (name for column in found.values() for name in column.parameters if name in model._rates):
        raise ModelError(f"{name} is both a rate of the model and part of the distribution of a column. Rename one.")
    return list(found.values())


def _informants(model: Family, held: Histories, found: Mapping[str, Incomplete]) -> list[str]:
    """The further columns of `impute` that tell of one in use, as a wing's length tells of the sex."""
    in_use = {name for name, column in found.items() if column.is_used}
    formulas = {name: formula for name, formula in (model.impute or {}).items() if _has_gaps(held, name)}
    return [name for name, formula in formulas.items() if name not in in_use and in_use & set(parse(formula).names)]


def _has_gaps(held: Histories, name: str) -> bool:
    """A column with a fault is left for the design to report."""
    return held.lacks(name) and name not in held.origin.faults


def _levels(held: Histories, name: str, is_used: bool, is_factor: bool) -> tuple[Any, ...] | None:
    """None for a number."""
    levels = held.factor(name)[1].tolist()
    if not levels or (len(levels) == 1 and is_used):
        rest = f"{levels[0]!r} for all the rest" if levels else "known for none"
        raise DataError(f"{name!r} is missing for some animals, and {rest}, so it tells none apart. {LABEL_THEM}")
    if is_number(held.covariates[name]) and not is_factor and len(levels) > 2:
        return None
    if len(levels) > MAX_SHARES:
        raise ModelError(
            f"{name!r} has gaps and {len(levels):,} levels; the limit is {MAX_SHARES}. {LABEL_THEM} For a number "
            "in classes, write I(wing > 20) in the formula."
        )
    return tuple(levels)


@dataclass
class _Formulas:
    """Those of the columns' distributions. `used` are the animals' columns in the model, and the groups with gaps."""

    model: Family
    held: Histories
    used: list[str]
    latent: str
    is_given_state: bool  # whether the likelihood is conditional on the state at first capture

    def of(self, name: str) -> str:
        given = (self.model.impute or {}).get(name)
        if given is not None:
            return _with_own_names(given, name, self.held)
        key = "distribution", name, self.is_given_state, *self._others(name)
        return self.held.memo(key, lambda: self._by_default(name))

    def _others(self, name: str) -> list[str]:
        """Of two columns with gaps, a number depends on a factor, or else the later in the alphabet on the earlier."""
        table = self.held.covariates

        def place(column: str) -> tuple[bool, str]:
            return is_number(table[column]) and table[column].nunique() > 2, column

        others = [own for own in self.used if own not in (name, self.latent, *self.held.origin.faults)]
        others = [own for own in others if not self.held.lacks(own) or place(own) < place(name)]
        given = self.model.impute or {}
        others = [other for other in others if other not in given or name not in parse(given[other]).names]
        return sorted(others) if name in self.used and name != self.latent else []

    def _by_default(self, name: str) -> str:
        """The complete groups, and whatever else plainly goes with the known values."""
        held, column = self.held, self.held.covariates[name]
        column = column.astype(object) if name in held.groups else column
        given = {own: held.covariates[own] for own in held.complete_groups if len(held.factor(own)[1]) > 1}
        firsts = first_captures(held, name)
        for term in (cohort_of(name), *[first_state_of(name)] * self.is_given_state):
            given |= {term: firsts[term]} if explains(firsts[term], column, list(given.values()), held.freq) else {}
        others = [other for other in self._others(name) if other not in given]
        terms = [other for other in others if explains(held.covariates[other], column, list(given.values()), held.freq)]
        terms = list(map(as_factor, [*given, *terms]))
        factors = [other for other in [*given, *others] if other in held.covariates and self._is_complete_factor(other)]
        for pair in combinations(factors, 2):
            cells = held.covariates.groupby(list(pair), observed=True).ngroup().astype(str)
            additive = [*given.values(), *(held.covariates[other] for other in pair)]
            terms += [" * ".join(map(as_factor, pair))] if explains(cells, column, additive, held.freq) else []
        return f"~{' + '.join(terms) or 1}"

    def _is_complete_factor(self, name: str) -> bool:
        column = self.held.covariates[name]
        is_factor = name in self.held.groups or not is_number(column) or column.nunique() == 2
        return is_factor and not self.held.lacks(name)


def _with_own_names(formula: str, column: str, held: Histories) -> str:
    """`cohort` or `session` is the period of first capture, and `state` the state then."""
    names = {"cohort": cohort_of(column), "session": cohort_of(column)}
    names |= {"state": first_state_of(column)} if held.key else {}
    for word in (word for word in names if word not in held.covariates):
        formula = re.sub(rf"(?<![\w`'\"]){word}(?![\w`'\"])", lambda _, own=names[word]: as_factor(own), formula)  # type: ignore[misc]
    return formula


def with_first_captures(data: CaptureData, columns: Sequence[Incomplete]) -> CaptureData:
    """With the columns of first capture that the distributions use."""
    held = contents(data)
    wanted = [
        (column.column, name)
        for column in columns
        for name in (cohort_of(column.column), first_state_of(column.column))
        if column.formula and name in parse(column.formula).names
    ]
    if not wanted or not isinstance(held, Histories):
        return data
    added = {name: first_captures(held, column)[name] for column, name in wanted}
    return held.memo(("first captures", *added), lambda: changed(data, covariates=held.covariates.assign(**added)))


def _check_impute(model: Family, data: CaptureData, latent: str) -> None:
    held = contents(data)
    table = held.covariates if isinstance(held, Histories) else {}
    for column, formula in (model.impute or {}).items():
        if column == latent:
            raise ModelError(f"{column!r} cannot have both impute=, for a value that is fixed for life, and latent=.")
        if column not in table:
            raise ModelError(unknown("column of the animals in impute=", column, table))
        assert isinstance(held, Histories)
        names = parse(_with_own_names(formula, column, held)).names
        for name in (column, *names):
            if name not in (*table, *first_captures(held, column)):
                raise ModelError(unknown("column of the animals in impute=", name, [*table, "cohort"]))
            if name in held.origin.faults or (latent and name == latent):
                raise DataError(held.origin.faults.get(name, f"impute= cannot use the latent {name!r}."))
        if any(expression(factor.text).filled for factor in parse(formula).factors):
            raise ModelError("impute= takes no fill(). Make a filled column with assign, or name the column as it is.")
        if column in names:
            raise ModelError(f"The formula for {column!r} in impute= needs other columns than itself.")
        if column in filled_in(model):
            raise ModelError(f"fill({column}) leaves no gaps for impute=. Give one or the other.")


def filled_in(model: Family) -> set[str]:
    """The columns that its formulas put in `fill()`."""
    given = model._spelled_out()
    formulas = [given[rate] for rate in model._parameters() if isinstance(given[rate], str)]
    factors = [factor for formula in formulas for factor in parse(formula).factors]
    return {name for factor in factors for name in expression(factor.text).filled}


def default_formula(model: Family, held: Histories, name: str, columns: Sequence[str]) -> str:
    """For the distribution of a column, as if these were in the model too. Its own logarithm tells nothing of it."""
    table = held.covariates
    twins = [other for other in columns if held.lacks(other) and other != name]
    twins = [other for other in twins if follows_from(table, name, other) or follows_from(table, other, name)]
    return _Formulas(model, held, [other for other in columns if other not in twins], "", is_given_state=False).of(name)


def refuse_incomplete(model: Family, data: CaptureData, remedy: str) -> None:
    """For a likelihood that counts the animals that were never caught."""
    held = contents(data)
    name = type(model).__name__
    for group in (group for group in data.groups if group not in held.complete_groups):
        raise ModelError(
            f"The group {group!r} has gaps, which {name} cannot share out, as it counts animals that were never "
            f"caught. {remedy}, or read the data without that group. {LABEL_THEM}"
        )
    if model.impute:
        raise ModelError(f"impute= does not apply to {name}, which counts animals that were never caught. {remedy}.")


def distribution_slots(column: Incomplete, data: CaptureData) -> list[Slot]:
    """Shares by the multinomial logit; or a linear mean, and one standard deviation."""
    if not column.formula:
        return []
    formula = parse(column.formula)
    if column.levels is not None:
        (name,) = column.parameters
        formula = formula.within(as_factor(column.column)) if len(column.levels) > 2 else formula
        reference = ((column.column, column.levels[-1]),)
        shares = Parameter(name, formula, MULTINOMIAL, start=1.0, scatter=0.3, references=(reference,))
        by = ((column.column, column.levels),)
        return [Slot(name, shares, "start", (column.column,), by=by, describes=column.column)]
    held = contents(data)
    assert isinstance(held, Histories)
    values = held.covariates[column.column].dropna().to_numpy(float)
    mean, sd = float(np.mean(values)), float(np.std(values))
    of_mean, of_sd = column.parameters
    parameters = [
        Parameter(of_mean, formula, "identity", start=mean, scatter=0.1, prior=(mean, 10 * sd), unit=sd),
        Parameter(of_sd, parse("~1"), "log", start=sd, scatter=0.1, prior=(log(sd), 1.5)),
    ]
    return [Slot(parameter.name, parameter, "start", (), describes=column.column) for parameter in parameters]
