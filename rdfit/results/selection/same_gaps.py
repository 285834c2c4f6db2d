"""Models that are ranked together give each column with gaps the same distribution."""

from collections.abc import Iterable

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.declare.formula import parse
from rdfit.results.model import Model
from rdfit.support.errors import RdfitError


def shared_formulas(models: Iterable[Model], data: CaptureData) -> dict[str, str]:
    """For each column whose default differs among the models, or tells of another, a formula with the terms of all."""
    held = contents(data)
    if not isinstance(held, Histories) or not any(map(held.lacks, held.covariates)):
        return {}
    formulas: dict[str, dict[str, None]] = {}
    informants = set()
    for model in (model for model in models if any(held.lacks(name) for name in model._columns_in_formulas())):
        try:
            columns = model._design(data).layout.incomplete
        except RdfitError:  # its fit will say why
            continue
        for column in columns:
            if column.is_used and column.formula and column.column not in (model.impute or {}):
                formulas.setdefault(column.column, {})[column.formula] = None
                informants |= {column.column} if column.parents else set()
    terms = {
        name: [":".join(term) for text in texts for term in parse(text).terms if term]
        for name, texts in formulas.items()
    }
    shared = [name for name in formulas if len(formulas[name]) > 1 or name in informants]
    return {name: "~" + " + ".join(dict.fromkeys(terms[name])) for name in shared}


def with_formulas(model: Model, formulas: dict[str, str]) -> Model:
    """With those, if it uses any column that they name. Its own `impute` and its name stay."""
    named = {name for column, formula in formulas.items() for name in (column, *parse(formula).names)}
    if named.isdisjoint(model._columns_in_formulas()):
        return model
    return model.replace(impute=formulas | dict(model.impute or {}), name=model.name)
