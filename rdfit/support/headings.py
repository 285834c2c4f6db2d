"""Tables as a paper prints them: readers' headings, and models written with the field's symbols."""

import re
import unicodedata

import pandas as pd

from rdfit.support.text import Cells, cells

CRITERIA = {"aicc": "AICc", "aic": "AIC", "qaicc": "QAICc", "qaic": "QAIC"}
HEADINGS = {
    "estimate": "Estimate", "se": "SE", "lower": "Lower limit", "upper": "Upper limit", "status": "Status",
    "parameter": "Parameter", "term": "Term", "weight_without_se": "Weight without SE", "n_params": "K",
    "n_models": "Models", "p_value": "P", "statistic": "Statistic", "signed": "Signed z", "mc_se": "Monte Carlo SE",
    "not_applicable": "Not applicable", "cv": "CV (%)", "bias": "Bias (%)", "power": "Power", "rmse": "RMSE",
    "test": "Test", "component": "Component", "note": "Note", "notes": "Notes", "model": "Model", "cause": "Cause",
}  # fmt: skip
GREEK = ("beta", "gamma", "delta", "theta", "mu", "pi", "rho", "sigma", "tau", "phi", "psi", "omega")


def symbol(name: str) -> str:
    """`gamma_prime` as γ′. A name that is not a Greek letter stays as it is."""
    letter = name.removesuffix("_prime")
    if letter not in GREEK:
        return name
    return unicodedata.lookup(f"GREEK SMALL LETTER {letter.upper()}") + ("′" if letter != name else "")


def notation(name: str) -> str:
    """`phi(~sex) p(~1)` as φ(sex) p(·)."""
    name = re.sub(r"\(~\s*1\s*\)", "(~·)", name)
    return re.sub(r"(?<!\S)(\w+)(\(~\s*|\((?=[\d.]+\))|\[)", lambda m: symbol(m[1]) + m[2][0], name)


def for_readers(table: pd.DataFrame) -> Cells:
    """A column that rdfit did not name, such as a covariate, keeps its heading."""
    table, headings, decimals = table.copy(), dict(HEADINGS), {}
    criterion = next((name for name in CRITERIA if name in table), None)
    if criterion and "model" in table:
        table["model"] = table["model"].map(notation, na_action="ignore")
        headings |= {criterion: CRITERIA[criterion], "delta": f"Δ{CRITERIA[criterion]}", "weight": "w"}
        headings |= {"deviance": "Deviance", "loglik": "log L"}
        decimals = dict.fromkeys((criterion, "delta", "deviance", "loglik"), 2) | {"weight": 3}
        if "notes" in table:
            notes = table.pop("notes")
            table = table.assign(notes=notes) if notes.any() else table
    if {"parameter", "term"} <= set(table):
        table["parameter"] = table["parameter"].map(lambda name: symbol(str(name)))
        if "n_models" in table:
            headings, decimals = headings | {"weight": "Summed w"}, {"weight": 3}
    if "p_value" in table and table["p_value"].dtype.kind == "f":
        decimals["p_value"] = 4
    head, rows, numeric = cells(table, decimals)
    for row in rows if "p_value" in decimals else ():
        row[head.index("p_value")] = row[head.index("p_value")].replace("0.0000", "< 0.0001")
    return Cells([headings.get(name, name) for name in head], rows, numeric)
