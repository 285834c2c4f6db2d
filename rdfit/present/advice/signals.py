"""The battery of tests for a design, boiled down to a few questions that are judged together."""

from dataclasses import dataclass

import numpy as np

from rdfit import diagnostics
from rdfit.data.base import CaptureData
from rdfit.diagnostics.result import TestResult, normal_tail, total
from rdfit.diagnostics.steadiness import steady_between_periods, steady_within_periods


@dataclass(frozen=True)
class Signal:
    evidence: str
    p_value: float
    sign: int = 0


def open_tests(data: CaptureData, permutations: int, seed: int) -> dict[str, TestResult]:
    return {
        "ucare": diagnostics.ucare(data),
        "pollock": diagnostics.pollock(data, form=1),
        "pollock_2": diagnostics.pollock(data, form=2),
        "positive_association": diagnostics.positive_association(data, permutations=permutations, seed=seed),
        "leslie": diagnostics.leslie(data),
        "carothers": diagnostics.carothers(data),
        "constant_p": steady_between_periods(data),
    }


def closed_tests(data: CaptureData, permutations: int, seed: int) -> dict[str, TestResult]:
    return {
        "closure": diagnostics.closure(data),
        "otis_closure": diagnostics.otis_closure(data),
        "positive_association_closed": diagnostics.positive_association(
            data, closed=True, permutations=permutations, seed=seed
        ),
        "carothers_closed": diagnostics.carothers(data, closed=True),
        "constant_p_closed": steady_within_periods(data),
    }


def multistate_tests(data: CaptureData) -> dict[str, TestResult]:
    """States that differ in capture would fail the tests for one state, so those are left out."""
    return {"multistate": diagnostics.multistate(data)}


def varies(test: TestResult | None) -> bool:
    return test is not None and test.applicable and test.p_value < 0.05


def _least(evidence: str, tests: list[TestResult]) -> Signal | None:
    """The smallest p-value of tests that ask one question, with Bonferroni's allowance."""
    values = [test.p_value for test in tests if test.applicable]
    return Signal(evidence, min(min(values) * len(values), 1.0)) if values else None


def _directed(evidence: str, test: TestResult, sides: int) -> Signal | None:
    if not test.applicable:
        return None
    return Signal(
        evidence, sides * normal_tail(abs(test.signed) if sides == 2 else test.signed), int(np.sign(test.signed))
    )


def signals(tests: dict[str, TestResult]) -> dict[str, Signal]:
    found: dict[str, Signal | None] = {}
    if "ucare" in tests:
        ucare = tests["ucare"]
        association = tests["positive_association"]
        # The global test mistakes a change of p over time for a difference between animals.
        trusted = [*association.components.values(), *([] if varies(tests["constant_p"]) else [association])]
        found["newcomers"] = _directed("3.SR", ucare["3.SR"], 1)
        found["memory"] = _directed("2.CT", ucare["2.CT"], 2)
        found["timing"] = _least("3.Sm and 2.CL", [total("", [ucare["3.Sm"], ucare["2.CL"]])])
        found["spread"] = _least("positive association and Carothers' test", [*trusted, tests["carothers"]])
    if "multistate" in tests:
        parts = tests["multistate"].components
        found["newcomers"] = _directed("3G.SR", parts["3G.SR"], 1)
        questions = {"route": "WBWA", "history": "3G.SM", "next capture": "M.ITEC", "later capture": "M.LTEC"}
        found |= {question: _least(name, [parts[name]]) for question, name in questions.items()}
    if "closure" in tests:
        parts = tests["closure"].components
        within = [tests["positive_association_closed"], tests["carothers_closed"]]
        found["marks"] = _directed("NR", parts["NR"], 2) if parts else None
        found["losses"] = _least("NM and tNR", [parts["NM"], parts["tNR"]]) if parts else None
        found["spans"] = _least("Otis", [tests["otis_closure"]])
        found["spread within"] = _least("positive association and Carothers' test within periods", within)
    return {name: signal for name, signal in found.items() if signal is not None}


def holm(found: dict[str, Signal], alpha: float) -> dict[str, Signal]:
    """The signals that stand out, such that the chance of any false one is at most `alpha`."""
    kept = {}
    for rank, (name, signal) in enumerate(sorted(found.items(), key=lambda item: item[1].p_value)):
        if signal.p_value * (len(found) - rank) > alpha:
            break
        kept[name] = signal
    return kept
