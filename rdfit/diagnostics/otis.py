"""The closure test of Otis et al. (1978), which allows heterogeneity but not time or trap effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.diagnostics.result import TestResult, normal_tail
from rdfit.diagnostics.samples import closed_samples, test

NAME = "Otis closure test"


@test(NAME)
def otis_closure(data: CaptureData) -> TestResult:
    """Whether the spans from first to last capture are shorter than in a closed population (a negative z).

    Animals lost on capture before the last occasion are left out. A robust design is tested in each primary period,
    which is also a component, by its label.
    """
    rows = []
    for sample in closed_samples(data):
        k = sample.k
        times = sample.running[:, -1]
        weight = sample.weight * ((sample.freq > 0) | (sample.last == k - 1))
        for h in range(2, k):
            if animals := weight[times == h].sum():
                span = (weight * (sample.last - sample.first))[times == h].sum() / animals
                variance = 2 * (k - h) * (h - 1) * (k + 1) / ((h + 2) * (h + 1) ** 2 * animals)
                found = {"observed": span, "expected": (h - 1) * (k + 1) / (h + 1), "variance": variance}
                rows.append(sample.where | {"captures": h, "animals": animals} | found)
    if not rows:
        return TestResult(NAME, reason="It needs animals caught at least twice in a period, but not on every occasion.")
    table = pd.DataFrame(rows)
    each = {label: _combined(part) for label, part in table.groupby("period", sort=False)} if "period" in table else {}
    return replace(_combined(table), components=each)


def _combined(table: pd.DataFrame) -> TestResult:
    z = float((table["observed"] - table["expected"]).sum() / np.sqrt(table["variance"].sum()))
    return TestResult(NAME, z, None, normal_tail(-z), signed=z, table=table, cells=table.drop(columns="variance"))
