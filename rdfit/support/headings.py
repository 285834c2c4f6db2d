"""Tables as a paper prints them: readers' headings, footnotes, and models written with the field's symbols."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from rdfit.support.footnotes import Footnotes, of_estimates, of_models
from rdfit.support.text import Cells, cells

CRITERIA = {"aicc": "AICc", "aic": "AIC", "bic": "BIC", "qaicc": "QAICc", "qaic": "QAIC", "qbic": "QBIC"}
HEADINGS = {
    "estimate": "Estimate", "se": "SE", "lower": "Lower limit", "upper": "Upper limit", "status": "Status",
    "parameter": "Parameter", "term": "Term", "n_params": "K",
    "n_models": "Models", "p_value": "P", "statistic": "Statistic", "signed": "Signed z", "mc_se": "Monte Carlo SE",
    "not_applicable": "Not applicable", "cv": "CV (%)", "bias": "Bias (%)", "power": "Power", "rmse": "RMSE",
    "test": "Test", "component": "Component", "note": "Note", "notes": "Notes", "model": "Model", "cause": "Cause",
}  # fmt: skip
BESIDE_ESTIMATES = ("raw", "mean", "rmse")  # the further numbers of a table of shrunk estimates
GREEK = ("beta", "gamma", "delta", "theta", "mu", "pi", "rho", "sigma", "tau", "phi", "psi", "omega")


def symbol(name: str) -> str:
    """`gamma_prime` as γ′. A name that is not a Greek letter stays as it is."""
    letter = name.removesuffix("_prime")
    if letter not in GREEK:
        return name
    return unicodedata.lookup(f"GREEK SMALL LETTER {letter.upper()}") + ("′" if letter != name else "")


def notation(name: str) -> str:
    """`phi(~1 + sex) p(~1)` as φ(sex) p(·)."""
    name = re.sub(r"\(~\s*1(?=\s*\)|\s*\+\s*\(\s*1\s*\|)", "(~·", name)
    name = re.sub(r"\(~\s*1\s*\+\s*", "(~", name)
    return re.sub(r"(?<!\S)(\w+)(\(~\s*|\((?=[\d.]+\))|\[)", lambda m: symbol(m[1]) + m[2][0], name)


class Printed(NamedTuple):
    cells: Cells
    notes: list[str]  # each begins with its mark


def _is_of_counts(table: pd.DataFrame) -> bool:
    """Whether the estimates have two decimals, and their errors need no more."""
    is_numeric = "se" in table and table["estimate"].dtype.kind == table["se"].dtype.kind == "f"
    return (
        is_numeric
        and "term" not in table
        and table["estimate"].max() >= 10
        and not table["se"].between(1e-13, 0.1).any()
    )


def for_readers(table: pd.DataFrame) -> Printed:
    """A column that rdfit did not name, such as a covariate, keeps its heading."""
    level = table.attrs.get("level")
    headings = dict(HEADINGS)
    headings |= {side: f"{side.capitalize()} {100 * level:g}%" for side in ("lower", "upper") if level}
    table = table.copy()
    decimals = {}
    footnotes = Footnotes()
    criterion = next((name for name in CRITERIA if name in table), None)
    if criterion and "model" in table:
        table["model"] = table["model"].map(notation, na_action="ignore")
        headings |= {criterion: CRITERIA[criterion], "delta": f"Δ{CRITERIA[criterion]}", "weight": "w"}
        headings |= {"deviance": "Deviance", "loglik": "log L"}
        decimals = dict.fromkeys((criterion, "delta", "deviance", "loglik"), 2) | {"weight": 3}
        footnotes = of_models(table, notation)
    elif {"estimate", "status"} <= set(table):
        footnotes = of_estimates(table)
        decimals = {"se": 2} if _is_of_counts(table) else {}
        last = [name for name in BESIDE_ESTIMATES if name in table and "rmse" in table]
        table = table[[*table.columns.drop(last), *last]] if last else table
    if {"parameter", "term"} <= set(table):
        table["parameter"] = table["parameter"].map(lambda name: symbol(str(name)))
        if "n_models" in table:
            headings["weight"] = "Summed w"
            decimals = {"weight": 3}
    if "p_value" in table and table["p_value"].dtype.kind == "f":
        decimals["p_value"] = 4
    head, rows, numeric = footnotes.applied(cells(table, decimals))
    for row in rows if "p_value" in decimals else ():
        row[head.index("p_value")] = row[head.index("p_value")].replace("0.0000", "< 0.0001")
    return Printed(Cells([headings.get(name, name) for name in head], rows, numeric), footnotes.notes)
