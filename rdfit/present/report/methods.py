"""A methods paragraph for an analysis, and the references that it cites."""

import tomllib
from importlib.resources import files

from rdfit.data.contents import contents
from rdfit.data.description import sentence
from rdfit.declare.starts import Conditional
from rdfit.diagnostics.result import COMPONENTS
from rdfit.present.advice.diagnosis import Diagnosis
from rdfit.results.inference.wald import BOUNDARY
from rdfit.results.notes import on_gaps, on_steps
from rdfit.results.selection.ranking import Ranking
from rdfit.support.version import __version__

REFERENCES = tomllib.loads(files(__package__).joinpath("references.toml").read_text(encoding="utf-8"))
NOT_TESTED = "The data allowed no test of the assumptions before fitting."
TESTS = {
    "ucare": "{} (Pradel et al. 2005)",
    "multistate": "{} (Pradel et al. 2003)",
    "pollock": "the Jolly-Seber goodness-of-fit test (Pollock et al. 1985)",
    "positive_association": "the test of positive association (Jeyam et al. 2018)",
    "carothers": "a test of equal catchability (after Carothers 1971)",
    "closure": "a time-specific closure test (Stanley and Burnham 1999)",
    "otis_closure": "a closure test that allows heterogeneity (Otis et al. 1978)",
}


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _checks(diagnosis: Diagnosis) -> list[str]:
    """Only the tests, and the components, that could be computed."""
    run = {}
    for name, test in diagnosis.tests.items():
        parts = [part for part in test if COMPONENTS.get(part) == name and test[part].applicable]
        if test.applicable:
            run[name.removesuffix("_closed").removesuffix("_2")] = f"test{'s' * (len(parts) > 1)} {_joined(parts)}"
    tests = [text.format(run[name]) for name, text in TESTS.items() if name in run]
    correction = ", using Holm's correction across the questions asked" if len(diagnosis._signals) > 1 else ""
    return [f"We checked assumptions with {_joined(tests)}{correction}."] if tests else [NOT_TESTED]


def _search(ranking: Ranking) -> list[str]:
    stages = ranking._stages
    if not stages:
        return []
    n_added = len(ranking._every) + len(ranking.failures) - stages.n_tried
    added = [f"We added {n_added} model{'s' * (n_added > 1)} afterwards."] if n_added > 0 else []
    stopped = ["The search was stopped before its end."] if ranking._is_partial else []
    return [stages.paragraph(), *stopped, *added]


def methods(ranking: Ranking, diagnosis: Diagnosis) -> tuple[str, list[str]]:
    solution = ranking.best._solution
    is_derived = isinstance(solution.problem.structure.start, Conditional) and "abundance" in solution.derived
    huggins = "The likelihood was conditional on capture, and abundance was derived from it (Huggins 1989)."
    return paragraph(ranking, _checks(diagnosis), [huggins] if is_derived else [])


def paragraph(ranking: Ranking, before: list[str], on_the_likelihood: list[str]) -> tuple[str, list[str]]:
    """The text and its references, given the sentences that come `before` the models and after them."""
    best = ranking.best
    data = ranking.best.data
    filled = dict.fromkeys(text for fit in ranking for text in contents(fit._solution.data).filled.values())
    sentences = [sentence(contents(data)), *filled, *before]
    family = " and ".join(dict.fromkeys(fit.model._cited() for fit in ranking))
    optima = [fit._solution.optimum for fit in ranking]
    starts = " from several starts" if all(own.n_starts > 1 or own.is_guided for own in optima) else ""
    starts += " or from the estimates of a fuller model" if any(own.is_guided for own in optima) else ""
    sentences += _search(ranking)
    sentences.append(f"We fitted {len(ranking)} {family} by maximum likelihood{starts}, in rdfit {__version__}.")
    sentences += on_the_likelihood
    sentences += dict.fromkeys(text for fit in ranking for text in on_gaps(fit._solution))
    if any(fit._solution.design.layout.classes > 1 for fit in ranking):
        sentences.append("Heterogeneity was modelled by finite mixtures (Pledger 2000).")
    for name in best._solution.design.catalogue.latent:
        sentences.append(
            f"Between captures, {name} was a hidden autoregression, summed over a grid (Langrock and King 2013)."
        )
    effects = [effect for fit in ranking for effect in fit._solution.design.effects]
    if any(effect.on_animal for effect in effects):
        sentences.append("Normal random effects on the animal were integrated out numerically.")
    designs = [fit._solution.design for fit in ranking]
    sentences += on_steps(best._solution)
    ways = {own.levels_of(effect, own.templates) is None for own in designs for effect in own.shared}
    if ways:
        how = _joined(
            ["Laplace's approximation" if is_crossed else "adaptive quadrature" for is_crossed in sorted(ways)]
        )
        sentences.append(f"Normal random effects that animals share were integrated out by {how}.")
    c_hat = f", with variances inflated by c-hat = {best.c_hat:g}" if best.c_hat != 1 else ""
    if len(ranking) > 1:
        source = "Schwarz 1978" if ranking._criterion == "bic" else "Burnham and Anderson 2002"
        sentences.append(f"Models were ranked by {ranking._title} ({source}).")
    sentences.append(
        f"Estimates {'are from the best model, with' if len(ranking) > 1 else 'have'} delta-method standard errors and "
        "95% intervals formed on the link scale"
        + (" (log-normal for abundance)" if "abundance" in best._solution.reported else "")
        + f"{c_hat}."
    )
    if any(BOUNDARY in found.status for _, found in best._assessed.values()):
        sentences.append("Estimates on a boundary have profile-likelihood limits.")
    if len(ranking) > 1:
        sentences.append(
            "We also averaged the estimates over the models by their weights, with unconditional standard errors and "
            "tail-area intervals (Turek and Fletcher 2012)."
        )
    if any(fit.model._title(name).startswith("Apparent") for fit in ranking for name in fit.parameters):
        sentences.append("Survival is apparent survival: an animal that leaves for good counts as dead.")
    text = " ".join(sentences)
    own = {reference for fit in ranking for reference in fit.model._about().references}
    return text, sorted(own | {reference for key, reference in REFERENCES.items() if key in text})
