"""What a reader must know before the tables: each point, with what to do about it."""

from typing import NamedTuple

from rdfit.diagnostics.result import TestResult, p_text
from rdfit.present.advice.diagnosis import Diagnosis
from rdfit.present.advice.explanation import NONE, NOT_CLOSED, Explanation
from rdfit.present.advice.reading import IF_NOT_CLOSED
from rdfit.results.selection.ranking import Ranking
from rdfit.support.errors import listing
from rdfit.support.headings import notation

CLEAR_WINNER = 0.9  # the weight at which one model can be quoted alone (Burnham and Anderson 2002)
SEVERE = 3.0  # a larger c-hat points to a wrong model, not to overdispersion (Lebreton et al. 1992)


class Point(NamedTuple):
    title: str
    text: str
    action: str = ""


def banner(
    ranking: Ranking, diagnosis: Diagnosis, explanation: Explanation | None, goodness: TestResult
) -> list[Point]:
    points = [
        _assumptions(ranking, diagnosis, explanation),
        _fit(goodness),
        _overdispersion(ranking, diagnosis, goodness),
    ]
    return points + on_the_models(ranking)


def on_the_models(ranking: Ranking) -> list[Point]:
    points = [_uncertainty(ranking)]
    count = len(ranking.best.warnings)
    if count:
        text = f"The best model has {count} warning{'s' * (count > 1)}."
        points.append(Point("Warnings", text, "Read the box above its estimates before you quote them."))
    return points


def _assumptions(ranking: Ranking, diagnosis: Diagnosis, explanation: Explanation | None) -> Point:
    is_tested = bool(diagnosis._signals)
    if not is_tested:
        text = "No test of the assumptions could be run on these data, so nothing shows that they hold."
    elif diagnosis.findings:
        text = f"The tests signal {listing(diagnosis.findings)}."
    else:
        text = "The tests before fitting signal nothing, within the limits given below."
    assumes_closure = not ranking.best._solution.problem.structure.visits
    if explanation and explanation.cause == NOT_CLOSED and assumes_closure:
        return Point("Assumptions", f"{text} {explanation.verdict}", IF_NOT_CLOSED)
    if explanation and explanation.cause != NONE:
        action = f"Make sure that the ranked models allow for it, as {notation(explanation.fit.name)} does."
        return Point("Assumptions", f"{text} {explanation.verdict}", action)
    if not is_tested:
        return Point("Assumptions not tested", text, "Justify them from how the study was done, and say so.")
    text += f" {explanation.verdict}" if explanation else ""
    return Point("Assumptions", text, ("Compare the suggested models (--suggest)." if diagnosis.findings else ""))


def _fit(goodness: TestResult) -> Point:
    if not goodness.applicable:
        return Point("Fit not tested", goodness.reason, "Do not report that the model fits.")
    figures = f"Pearson's χ² = {goodness.statistic:.1f} on {goodness.df} df, P {p_text(goodness.p_value)}"
    if goodness.p_value >= 0.05:
        return Point("Fit", f"The best model shows no lack of fit ({figures}).")
    action = "Look at the residuals for a pattern, and add what is missing to the models."
    return Point("Lack of fit", f"The best model does not fit ({figures}).", action)


def _overdispersion(ranking: Ranking, diagnosis: Diagnosis, goodness: TestResult) -> Point:
    sources = {"the best model's Pearson test": goodness.c_hat, "the tests before fitting": diagnosis.c_hat}
    known = {source: value for source, value in sources.items() if value is not None}
    text = " and ".join(f"{value:.2f} from {source}" for source, value in known.items())
    text = f"ĉ is {text}." if known else "These data give no estimate of ĉ without simulation."
    applied = ranking.best.c_hat
    if applied != 1:
        return Point("Overdispersion", f"{text} The ranking and all errors allow for ĉ = {applied:g}.")
    action = "" if known else "Estimate it with median_c_hat(), or say that the errors assume there is none."
    if goodness.applicable and goodness.p_value < 0.05:
        action = (
            "That is too large to absorb: find a better model."
            if known["the best model's Pearson test"] > SEVERE
            else "If no model fits better, the errors here are too small. Take median_c_hat() from your most general "
            "model, and rank again with c_hat= (--c-hat)."
        )
    return Point("Overdispersion", f"{text} None was applied.", action)


def _uncertainty(ranking: Ranking) -> Point:
    name = notation(ranking.best.name)
    weights = ranking.table["weight"]
    if len(ranking) == 1:
        return Point("Model", f"{name} is the only model, so the errors leave out any doubt about its form.")
    text = f"The best of {len(ranking)} by {ranking._title} is {name}, with weight {weights[0]:.2f}."
    if weights[0] >= CLEAR_WINNER:
        return Point("Model", text)
    text += f" It takes {(weights.cumsum() < 0.95).sum() + 1} models to reach a weight of 0.95."
    return Point("Model uncertainty", text, "Quote the model-averaged estimates.")
