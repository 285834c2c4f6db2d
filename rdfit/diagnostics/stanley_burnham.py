"""The closure test for time-specific capture data (Stanley and Burnham 1999)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.marray import MArray
from rdfit.diagnostics.contingency import Table, component, pearson_unless_sparse
from rdfit.diagnostics.result import TestResult, chi_square, overview, total
from rdfit.diagnostics.samples import Sample, closed_samples, test
from rdfit.support.errors import listing

NAME = "Stanley-Burnham closure test"
SPARSE = "Every table has an expected count below 2."
SHORT = "It needs three occasions with captures in a period, and some recaptures."


@test(NAME)
def closure(data: CaptureData) -> TestResult:
    """Whether the population was closed, allowing capture to vary in time but not among animals.

    `NR` and `tNM` respond to additions (and to a trap response), `NM` and `tNR` to losses. The tables of `NR` and
    `NM` show when. A robust design is tested in each primary period, which is also a component, by its label.
    """
    samples = [_occupied(sample) for sample in closed_samples(data)]
    result = _closure(samples)
    periods = dict.fromkeys(sample.where["period"] for sample in samples if "period" in sample.where)
    each = {label: _closure([sample for sample in samples if sample.where["period"] == label]) for label in periods}
    table = pd.concat([result.table, overview({f"period {k}": v for k, v in each.items()})]) if each else result.table
    return replace(result, components={**result.components, **each}, table=table.reset_index(drop=True))


def _occupied(sample: Sample) -> Sample:
    """An occasion without captures tells nothing, and costs a degree of freedom."""
    held = sample.counts.caught > 0
    return Sample(
        sample.where,
        [x for x, kept in zip(sample.labels, held, strict=True) if kept],
        sample.caught[:, held],
        sample.freq,
    )


def _closure(samples: list[Sample]) -> TestResult:
    usable = [sample for sample in samples if sample.k > 2 and sample.counts.marked.any()]
    reason = SPARSE if usable else SHORT
    nr, nm = (
        component(name, [t for sample in usable for t in tables(sample)], pearson_unless_sparse, reason, signed=True)
        for name, tables in (("NR", _no_recruitment), ("NM", _no_mortality))
    )
    rows = pd.DataFrame([sample.where | _time_specific(sample.counts) for sample in usable])
    tnr = chi_square("tNR", np.sum(rows.get("statistic", 0)), np.sum(rows.get("df", 0)), SHORT, table=rows)
    whole = total(NAME, [nr, tnr])
    rest = ((whole.statistic or 0) - (nm.statistic or 0), (whole.df or 0) - (nm.df or 0))
    negative = "NM exceeds the whole statistic, so their difference is not a chi-square."
    tnm = chi_square("tNM", rest[0], rest[1] * (rest[0] >= 0), negative if whole.applicable else SHORT)
    parts = {"NR": _read(nr, 1, "additions"), "tNR": tnr, "NM": _read(nm, -1, "losses"), "tNM": tnm}
    notes = tuple(note for part in parts.values() for note in part.notes)
    return replace(whole, reason=whole.reason and SHORT, components=parts, table=overview(parts), notes=notes)


def _no_recruitment(sample: Sample) -> Iterator[Table]:
    c = sample.counts
    later = c.unmarked[::-1].cumsum()[::-1] - c.unmarked
    for j, z in enumerate(c.skipped[1:-1], 1):
        observed = np.array([[c.marked[j], z], [c.unmarked[j], later[j]]])
        yield Table(
            sample.where | {"occasion": sample.labels[j]}, observed, ["marked", "unmarked"], ["caught", "later"]
        )


def _no_mortality(sample: Sample) -> Iterator[Table]:
    c = sample.counts
    at_large = np.cumsum(c.released - c.marked)
    for j, z in enumerate(c.skipped[1:-1], 1):
        observed = np.array([[z, at_large[j - 1] - c.marked[j] - z], [c.returned[j], c.released[j] - c.returned[j]]])
        yield Table(sample.where | {"occasion": sample.labels[j]}, observed, ["missed", "released"], ["again", "never"])


def _read(part: TestResult, sign: int, meaning: str) -> TestResult:
    """Mark the occasions whose table points to a change, allowing for how many there are."""
    if not part.applicable:
        return part
    table = part.table
    flagged = (table["p_value"] < 0.05 / part.df) & (sign * table["signed"] > 0)
    word = f"{meaning} {'after' if sign > 0 else 'before'}"
    places = [
        f"{row['occasion']}" + (f" of period {row['period']}" if "period" in row else "")
        for row in table[flagged].to_dict("records")
    ]
    notes = (f"{part.name} points to {word} occasion {listing(dict.fromkeys(places))}.",) if places else ()
    return replace(part, table=table.assign(reading=np.where(flagged, f"{word} this occasion", "")), notes=notes)


def _time_specific(counts: MArray) -> dict[str, float]:
    """Model Mt against the model without recruitment."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    n = counts.caught
    caught = counts.unmarked.sum()
    gone = np.cumsum(counts.lost) - counts.lost

    def slope(size: float) -> float:
        missed = np.maximum(1 - n / (size - gone), 1e-300)
        return digamma(size + 1) - digamma(size - caught + 1) + np.log(missed).sum()

    top = 2 * caught
    while slope(top) > 0 and top < 1e12:
        top *= 2
    size = brentq(slope, caught, top) if slope(caught) > 0 > slope(top) else caught if slope(caught) <= 0 else top
    p = n / (size - gone)
    again = 1 - np.cumprod((1 - p)[::-1])[::-1]
    at_risk = counts.marked + counts.skipped + counts.unmarked[::-1].cumsum()[::-1]
    statistic = 0.0
    for seen, trials, chance in ((counts.returned, counts.released, again[1:]), (n, at_risk, (p / again)[:-1])):
        variance = trials[:-1] * chance * (1 - chance)
        statistic += ((seen[:-1] - trials[:-1] * chance)[variance > 1e-12] ** 2 / variance[variance > 1e-12]).sum()
    return {"N": size, "statistic": statistic, "df": len(n) - 2}
