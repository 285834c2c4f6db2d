"""What a set of models says about each term: its importance, and its averaged coefficients."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdfit.data.expression import expression
from rdfit.declare.formula import parse
from rdfit.results.inference import wald
from rdfit.results.inference.averaging import Average, Models
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array
from rdfit.support.errors import RdfitWarning


def importance(solutions: Sequence[Solution], weights: Array) -> pd.DataFrame:
    rows: dict[tuple[str, frozenset[str]], list] = {}
    for solution, weight in zip(solutions, weights, strict=True):
        for name, meaning, text in _terms(solution):
            row = rows.setdefault((name, meaning), [name, text, 0.0, 0])
            row[2:] = row[2] + weight, row[3] + 1
    order = list(dict.fromkeys(name for solution in solutions for name in solution.design.predictors))
    ranked = sorted(rows.values(), key=lambda row: (order.index(row[0]), -row[2]))
    return pd.DataFrame(ranked, columns=["parameter", "term", "weight", "n_models"])


def _terms(solution: Solution) -> list[tuple[str, frozenset[str], str]]:
    """The parameter, the meaning and the text of each term that has an effect. `a:b` and `b:a` mean the same."""
    given = solution.family._spelled_out()
    found = []
    for name, predictor in solution.design.predictors.items():
        if predictor.parts and isinstance(given.get(name), str):
            terms = [term for term in parse(given[name]).terms if term and term not in predictor.idle_terms]
            found += [(name, frozenset(expression(text).meaning for text in term), ":".join(term)) for term in terms]
    return found + [(e.parameter.name, frozenset([e.text]), e.text) for e in solution.design.effects]


def averaged_coefficients(models: Models) -> pd.DataFrame:
    """Over the models that estimate the parameter at all: for one that fixes it, 0 would mean a rate of one half."""
    tables = [wald.coefficients(solution, models.c_hat)[0] for solution in models.solutions]
    tables = [table.assign(key=table["term"].map(_in_any_order)) for table in tables]
    parts = []
    for name, own in pd.concat(tables).drop_duplicates(["parameter", "key"]).groupby("parameter", sort=False):
        having = np.array([(table["parameter"] == name).any() for table in tables])
        if not np.isfinite(models.scores[having]).any():
            continue
        some = Models([s for s, has in zip(models.solutions, having, strict=True) if has], models.scores[having], 1.0)
        found = [table[table["parameter"] == name].set_index("key") for table in tables]
        parts.append(_of_parameter(name, own, some, [table for table in found if len(table)]))
    return pd.concat(parts, ignore_index=True) if parts else tables[0].drop(columns="key")


def _in_any_order(term: str) -> str:
    return ":".join(sorted(term.replace(" ", "").split(":")))


def _of_parameter(name: str, terms: pd.DataFrame, models: Models, tables: list[pd.DataFrame]) -> pd.DataFrame:
    values, errors, status = (
        np.array([table[column].reindex(terms["key"], fill_value=absent) for table in tables])
        for column, absent in (("estimate", 0.0), ("se", 0.0), ("status", wald.OK))
    )
    status = np.where(status == wald.BOUNDARY, wald.UNIDENTIFIED, status)  # its size is as arbitrary
    reason = _incomparable(name, models.solutions, tables)
    if reason:
        warnings.warn(
            f"The coefficients of {name} are not averaged, as the models differ in {reason}.", RdfitWarning, 6
        )
        values = values * np.nan
        errors = errors * np.nan
        status = np.full(status.shape, wald.UNIDENTIFIED)
    found = Average.of(models.weights[:, None], values, errors, status)
    return wald.as_table(
        terms[["parameter", "term"]], found.estimate, found.se, found.symmetric(0.95), found.status, 0.95
    )


def _incomparable(name: str, solutions: Sequence[Solution], tables: list[pd.DataFrame]) -> str:
    parameters = [solution.design.predictors[name].parameter for solution in solutions]
    mixed = [
        s
        for s, own in zip(solutions, parameters, strict=True)
        if "mixture" in own.names or name == s.design.layout.class_share
    ]
    differences: dict[str, set] = {
        "its link": {parameter.link for parameter in parameters},
        "its offset": {frozenset(expression(text).meaning for (text,) in own.formula.offsets) for own in parameters},
        "its reference": {parameter.references for parameter in parameters},
        "whether it has an intercept": {
            "Intercept" in table.index for table in tables if name in solutions[0].family._rates
        },
        "their number of classes": {solution.design.layout.classes for solution in mixed},
    }
    return next((what for what, kinds in differences.items() if len(kinds) > 1), "")
