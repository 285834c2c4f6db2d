"""Whether capture varies with time, which decides which other tests can be believed."""

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.diagnostics.contingency import Table, component, pearson
from rdfit.diagnostics.result import TestResult
from rdfit.diagnostics.samples import closed_samples, open_samples, test

NAME = "Capture constant over time"


@test(NAME)
def steadiness(data: CaptureData, closed: bool) -> TestResult:
    """Compares occasions by the share caught of the animals known to be there."""
    tables = []
    if closed:
        for sample in closed_samples(data):
            c = sample.counts
            there = c.unmarked.sum() - (np.cumsum(c.lost) - c.lost)
            tables.append((sample.where, np.array([c.caught, there - c.caught]), sample.labels))
    else:
        for sample in open_samples(data):
            j = np.arange(sample.k)
            known = (sample.first[:, None] < j) & (j < sample.last[:, None])
            observed = np.array([sample.weight @ (known & state) for state in (sample.caught, ~sample.caught)])
            tables.append((sample.where, observed, sample.labels))
    made = [Table(where, observed, ["caught", "missed"], list(map(str, labels))) for where, observed, labels in tables]
    return component(NAME, made, pearson, "There are too few recaptures.")
