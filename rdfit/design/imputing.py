"""Which of a model's columns have gaps, and the slots of their distributions."""

from collections.abc import Sequence
from math import log

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import is_number
from rdfit.data.expression import expression
from rdfit.data.limits import MAX_SHARES
from rdfit.declare.family import Family
from rdfit.declare.formula import as_factor, parse
from rdfit.declare.links import MULTINOMIAL
from rdfit.design.incomplete import Incomplete
from rdfit.design.layout import Parameter, Slot, discrete_columns
from rdfit.support.errors import DataError, ModelError, unknown

LABEL_THEM = "If those animals are a class of their own, give them a label."


def incomplete_columns(model: Family, data: CaptureData, slots: Sequence[Slot], latent: str = "") -> list[Incomplete]:
    """The groups, and the columns of the formulas, that some animals lack."""
    held = contents(data)
    _check_impute(model, data, latent)
    if not isinstance(held, Histories):
        return []
    used = dict.fromkeys(name for slot in slots for name in slot.parameter.names if name not in slot.offers)
    discrete = discrete_columns([slot.parameter for slot in slots])
    by_group = " + ".join(as_factor(name) for name in held.complete_groups if len(held.factor(name)[1]) > 1)
    found = []
    for name in filter(held.lacks, dict.fromkeys([*data.groups, *used, latent])):
        if name in held.origin.faults:
            continue  # which the design reports
        levels = held.factor(name)[1].tolist()
        if not levels or (len(levels) == 1 and name in used):
            rest = f"{levels[0]!r} for all the rest" if levels else "known for none"
            raise DataError(f"{name!r} is missing for some animals, and {rest}, so it tells none apart. {LABEL_THEM}")
        is_factor = not is_number(held.covariates[name]) or name in (*data.groups, *discrete) or len(levels) <= 2
        if is_factor and len(levels) > MAX_SHARES:
            raise ModelError(
                f"{name!r} has gaps and {len(levels):,} levels; the limit is {MAX_SHARES}. {LABEL_THEM} For a number "
                "in classes, write I(wing > 20)."
            )
        formula = (model.impute or {}).get(name, f"~{by_group or 1}")
        found.append(Incomplete(name, formula, tuple(levels) if is_factor else None, is_latent=name == latent))
    for name in (name for column in found for name in column.parameters if name in model._rates):
        raise ModelError(f"{name} is both a rate of the model and part of the distribution of a column. Rename one.")
    return found


def _check_impute(model: Family, data: CaptureData, latent: str) -> None:
    held = contents(data)
    table = held.covariates if isinstance(held, Histories) else {}
    for column, formula in (model.impute or {}).items():
        if column == latent:
            raise ModelError(f"{column!r} cannot have both impute=, for a value that is fixed for life, and latent=.")
        for name in (column, *parse(formula).names):
            if name not in table:
                raise ModelError(unknown("column of the animals in impute=", name, table))
            assert isinstance(held, Histories)
            if name in held.origin.faults:
                raise DataError(held.origin.faults[name])
            if name in parse(formula).names and (name == column or held.lacks(name)):
                raise ModelError(
                    f"The formula for {column!r} in impute= needs other columns, without gaps; not {name!r}."
                )
        given = model._spelled_out()
        factors = (
            own for rate in model._parameters() if isinstance(given[rate], str) for own in parse(given[rate]).factors
        )
        if any(column in expression(factor.text).filled for factor in factors):
            raise ModelError(f"fill({column}) leaves no gaps for impute=. Give one or the other.")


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
