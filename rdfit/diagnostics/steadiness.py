"""Whether capture varies with time, which decides which other tests can be believed."""

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.diagnostics.contingency import Table, component, pearson
from rdfit.diagnostics.result import TestResult, chi_square
from rdfit.diagnostics.samples import closed_samples, open_samples, test

NAME, FEW = "Capture constant over time", "There are too few recaptures."


@test(NAME)
def steady_between_periods(data: CaptureData) -> TestResult:
    """Compares the periods by the share caught of the animals known to be alive."""
    tables = []
    for sample in open_samples(data):
        j = np.arange(sample.k)
        known = (sample.first[:, None] < j) & (j < sample.last[:, None])
        observed = np.array([sample.weight @ (known & state) for state in (sample.caught, ~sample.caught)])
        tables.append(Table(sample.where, observed, ["caught", "missed"], list(map(str, sample.labels))))
    return component(NAME, tables, pearson, FEW)


@test(NAME)
def steady_within_periods(data: CaptureData) -> TestResult:
    """Cochran's Q, which needs neither equal catchability nor the animals that were never caught."""
    statistic = 0.0
    df = 0
    for sample in closed_samples(data):
        weight = sample.weight * ((sample.freq > 0) | (sample.last == sample.k - 1))
        times = sample.running[:, -1]
        if scatter := weight @ (times * (sample.k - times.astype(float))):
            statistic += sample.k**2 * (sample.k - 1) * np.var(weight @ sample.caught) / scatter
            df += sample.k - 1
    return chi_square(NAME, statistic, df, FEW)
