"""Which models' likelihoods and checks have been corrected, for what was stored before: fit 2, and checkpoint 1."""

from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.fitting.problem import Problem


def changes_to_the_likelihood(problem: Problem) -> list[str]:
    """What an earlier rdfit could get wrong in this model, each as the end of a sentence."""
    design = problem.design
    factors = [factor for slot in design.layout.slots for factor in slot.parameter.formula.factors]
    terms = [term for slot in design.layout.slots for term in slot.parameter.formula.terms]
    applies = {
        "could leave out periods when a covariate changes with time": bool(design.catalogue.varying),
        "could drop a term that is 0 in most animals": any(
            factor.call or len(term) > 1
            for term, factor in ((term, expression(text)) for term in terms for text in term)
            if set(factor.names) & set(design.catalogue.continuous)
        ),
        "let animals move only once across missed years": bool(design.layout.steps),
        "did not centre and scale over all the animals or periods": any(factor.learns for factor in factors),
        "used Laplace's approximation, where quadrature is exact": any(
            design.levels_of(effect, design.records) is not None for effect in design.shared
        ),
    }
    return [fault for fault, is_so in applies.items() if is_so]


def has_corrected_checks(problem: Problem) -> bool:
    """Whether censoring or losses on capture could pass for a lack of fit."""
    has_losses = isinstance(problem.data, Encounters) and bool((problem.data.freq < 0).any())
    return problem.family._has_known_fates or has_losses
