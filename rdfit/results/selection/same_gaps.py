"""Models that are ranked together give each column with gaps the same distribution."""

from collections.abc import Iterable

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.declare.formula import parse
from rdfit.design.imputing import default_formula, filled_in
from rdfit.results.model import Model
from rdfit.support.errors import RdfitError


def shared_formulas(models: Iterable[Model], data: CaptureData) -> dict[str, str]:
    """For each column with gaps, the terms of every model's default, and of a model with all their columns.

    A column is left out if each model would give it that formula anyway.
    """
    held = contents(data)
    if not isinstance(held, Histories) or not any(map(held.lacks, held.covariates)):
        return {}
    models = list(models)
    formulas: dict[str, dict[str, None]] = {}
    users: dict[str, tuple[Model, Histories]] = {}  # a model of each column, and the data as it sees them
    for model in (model for model in models if any(held.lacks(name) for name in model._columns_in_formulas())):
        try:
            design = model._design(data)
        except RdfitError:  # its fit will say why
            continue
        seen = contents(design.catalogue.data)
        assert isinstance(seen, Histories)
        for column in design.layout.incomplete:
            if column.is_used and column.formula and not column.is_latent and column.column not in (model.impute or {}):
                formulas.setdefault(column.column, {})[column.formula] = None
                users[column.column] = model, seen
    named = {name for model in models for name in model._columns_in_formulas()} - set(held.origin.faults)
    in_the_set = [name for name in held.covariates if name in formulas or (name in named and not held.lacks(name))]
    shared = {}
    for name, texts in formulas.items():
        model, seen = users[name]
        texts[default_formula(model, seen, name, [other for other in in_the_set if other in seen.covariates])] = None
        terms = dict.fromkeys(":".join(term) for text in texts for term in parse(text).terms if term)
        formula = "~" + (" + ".join(terms) or "1")
        tells_of_another = any(other in formulas for other in parse(formula).names)
        if tells_of_another or len({parse(text).key for text in texts}) > 1:
            shared[name] = formula
    return shared


def with_formulas(model: Model, formulas: dict[str, str]) -> Model:
    """With those that bear on it. Its own `impute` and its name stay."""
    names = {column: {column, *parse(formula).names} for column, formula in formulas.items()}
    usable = {column: formulas[column] for column in formulas if column not in filled_in(model)}
    if all(names[column].isdisjoint(model._columns_in_formulas()) for column in usable):
        return model
    return model.replace(impute=usable | dict(model.impute or {}), name=model.name)
