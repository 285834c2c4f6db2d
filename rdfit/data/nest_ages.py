"""A nest's age when it was found, from a column that was not declared as `initial_age`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data import fates
from rdfit.data.contents import Histories

AGE_FOUND, AGE_ON_DAY_1 = "agefound", "ageday1"  # MARK's headings
CHOOSE = "Give the nests' ages when found with initial_age= (--initial-age), or initial_age=0 to count from the find."


def with_nest_ages(data: Histories) -> Histories:
    """MARK's columns are used. Any other that may be an age stops a formula with Age, which would ignore it."""
    if data.coding != fates.NEST:
        return data
    by_heading = {re.sub(r"[\W_]", "", name).lower(): name for name in data.covariates}
    column = by_heading.get(AGE_FOUND) or by_heading.get(AGE_ON_DAY_1)
    if column is None:
        doubtful = next(filter(_names_an_age, data.covariates), None)
        return _refusing_age(data, f"The column {doubtful!r} may be the nests' age.") if doubtful else data
    ages = pd.to_numeric(data.covariates[column].astype(object), errors="coerce").to_numpy(float)
    if AGE_FOUND not in by_heading:
        ages = ages + fates.to_visits(data.codes)["FirstFound"].to_numpy() - 1
    if column in data.origin.faults:
        return _refusing_age(data, data.origin.faults[column])
    if len(lacking := np.flatnonzero(~np.isfinite(ages))):
        return _refusing_age(data, f"{data.origin.where(lacking.tolist())}: {column} gives no age.")
    note = f"{data.source + ': ' if data.source else ''}Age in formulas is the nest's age, from {column}."
    return replace(data, initial_age=ages, notes=(*data.notes, note))


def _names_an_age(heading: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)
    return bool({"age", "nestage"} & {word.lower() for word in words})


def _refusing_age(data: Histories, cause: str) -> Histories:
    faults = dict.fromkeys((name for name in ("Age", "age") if name not in data.covariates), f"{cause} {CHOOSE}")
    return replace(data, origin=replace(data.origin, faults=data.origin.faults | faults))
