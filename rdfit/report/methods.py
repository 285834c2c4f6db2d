"""A methods paragraph for an analysis, and the references that it cites."""

import tomllib
from importlib.resources import files

from rdfit.advice.diagnosis import Diagnosis
from rdfit.data.contents import contents
from rdfit.data.description import sentence
from rdfit.selection.ranking import Ranking
from rdfit.support.version import __version__

REFERENCES = tomllib.loads(files(__package__).joinpath("references.toml").read_text(encoding="utf-8"))
TESTS = {
    "ucare": "tests 3.SR, 3.Sm, 2.CT and 2.CL (Pradel et al. 2005)",
    "multistate": "tests 3G.SR, WBWA, 3G.SM, M.ITEC and M.LTEC (Pradel et al. 2003)",
    "pollock": "the Jolly-Seber goodness-of-fit test (Pollock et al. 1985)",
    "positive_association": "the test of positive association (Jeyam et al. 2018)",
    "carothers": "a test of equal catchability (after Carothers 1971)",
    "closure": "a time-specific closure test (Stanley and Burnham 1999)",
    "otis_closure": "a closure test that allows heterogeneity (Otis et al. 1978)",
}


def methods(ranking: Ranking, diagnosis: Diagnosis) -> tuple[str, list[str]]:
    best, data = ranking.best, ranking.best.data
    arguments = [fit.model._arguments() for fit in ranking]
    run = {name.removesuffix("_closed") for name, test in diagnosis.tests.items() if test.applicable}
    tests = [text for name, text in TESTS.items() if name in run]
    sentences = [sentence(contents(data))]
    if tests:
        listed = " and ".join(filter(None, [", ".join(tests[:-1]), tests[-1]]))
        sentences.append(f"We checked assumptions with {listed}, using Holm's correction across the questions asked.")
    family = best.model._cited()
    sentences.append(
        f"We fitted {len(ranking)} {family} by maximum likelihood from several starts, in rdfit {__version__}."
    )
    if arguments[0].get("likelihood") == "conditional":
        sentences.append("The likelihood was conditional on capture, and abundance was derived from it (Huggins 1989).")
    if any(own.get("classes", 1) > 1 for own in arguments):
        sentences.append("Heterogeneity was modelled by finite mixtures (Pledger 2000).")
    effects = [effect for fit in ranking for effect in fit._solution.design.effects]
    if any(effect.on_animal for effect in effects):
        sentences.append("Normal random effects on the animal were integrated out numerically.")
    if not all(effect.on_animal for effect in effects):
        sentences.append("Normal random effects that animals share were integrated out by Laplace's approximation.")
    c_hat = f", with variances inflated by c-hat = {best.c_hat:g}" if best.c_hat != 1 else ""
    sentences.append(
        f"Models were ranked by {ranking._title} (Burnham and Anderson 2002){c_hat}. Estimates are from the best "
        "model, with delta-method standard errors and 95% intervals formed on the link scale"
        + (" (log-normal for abundance)." if "abundance" in best._solution.reported else ".")
    )
    if len(ranking) > 1:
        sentences.append(
            "We also averaged the estimates over the models by their weights, with unconditional standard errors and "
            "tail-area intervals (Fletcher and Turek 2011)."
        )
    if any(fit.model._title(name).startswith("Apparent") for fit in ranking for name in fit.parameters):
        sentences.append("Survival is apparent survival: an animal that leaves for good counts as dead.")
    text = " ".join(sentences)
    return text, [reference for key, reference in REFERENCES.items() if key in text]
