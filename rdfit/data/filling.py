"""What `fill(x)` puts in a gap: for a measurement its mean over the animals, and for a label a level of its own."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from rdfit.data.covariates import is_number, series_in
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError

UNKNOWN = "unknown"


def filled(table: pd.DataFrame, freq: Array, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with those columns, or series, filled; and a sentence on each one that had a gap."""
    series, columns, sentences = series_in(table), {}, {}
    for name in (column for own in names for column in (series[own].values() if own in series else [own])):
        column = table[name]
        missing, weight = column.isna().to_numpy(), np.abs(freq)
        if not missing.any():
            continue
        if missing.all():
            raise DataError(f"No animal has a value of {name!r}, so there is nothing to fill it with.")
        lacking = f"For {weight[missing].sum():,.0f} of {weight.sum():,.0f} animals {name} was missing"
        if is_number(column):
            mean = np.average(column[~missing].to_numpy(float), weights=weight[~missing])
            columns[name] = column.astype(float).fillna(mean)
            sentences[name] = f"{lacking}, and was filled with the mean of the others, {mean:.4g}."
        else:
            is_new_category = isinstance(column.dtype, pd.CategoricalDtype) and UNKNOWN not in column.cat.categories
            columns[name] = (column.cat.add_categories(UNKNOWN) if is_new_category else column).fillna(UNKNOWN)
            sentences[name] = f"{lacking}, and they were given a level of their own, {UNKNOWN}."
    return (table.assign(**columns) if columns else table), sentences
