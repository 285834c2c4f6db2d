"""Which models' likelihoods and checks have been corrected, for what earlier releases stored."""

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.design.design import Design
from rdfit.fitting.problem import Problem


def changes_to_the_likelihood(design: Design) -> list[str]:
    """What fit 2 and checkpoint 1 could have wrong in this model, each as the end of a sentence."""
    factors = [factor for slot in design.layout.slots for factor in slot.parameter.formula.factors]
    terms = [term for slot in design.layout.slots for term in slot.parameter.formula.terms]
    applies = {
        "could leave out periods when a covariate changes with time": bool(design.catalogue.varying),
        "could drop a term that is 0 in most animals": any(
            factor.call or len(term) > 1
            for term, factor in ((term, expression(text)) for term in terms for text in term)
            if set(factor.names) & set(design.catalogue.continuous)
        ),
        "did not centre and scale over all the animals or periods": any(factor.learns for factor in factors),
        "used Laplace's approximation, where quadrature is exact": any(
            design.levels_of(effect, design.records) is not None for effect in design.shared
        ),
    }
    return [fault for fault, is_so in applies.items() if is_so]


def changes_to_the_clock(design: Design) -> list[str]:
    """The same of fit 3 and checkpoint 2."""
    clock = design.timeline.clock
    uses_the_clock = any({"Time", "age", "Age"} & set(slot.parameter.names) for slot in design.layout.slots)
    has_own_ages = design.timeline.ageing is not None and design.catalogue.uses_life
    applies = {
        "did not take missed years and other long intervals step by step": design.takes_steps
        or (design.layout.latent and clock.has_long_intervals),
        "counted ages and times by another calendar": has_own_ages or (uses_the_clock and not clock.is_shared),
        "did not know each animal's own time at risk": contents(design.data).tracking
        if isinstance(design.data, Encounters)
        else None,
        "took one row of a finer table for a whole interval": any(map(design.catalogue.is_by_step, design.layout.slots))
        and not design.takes_steps,
        "did not centre and scale a changing covariate over all its values": any(
            factor.learns and set(factor.names) & set(design.catalogue.varying)
            for slot in design.layout.slots
            for factor in slot.parameter.formula.factors
        ),
        "took the last interval for sampled": design.timeline.reports_end.n_unsampled > 0,
    }
    return [fault for fault, is_so in applies.items() if is_so]


def has_corrected_checks(problem: Problem) -> bool:
    """Whether censoring or losses on capture could pass for a lack of fit."""
    has_losses = isinstance(problem.data, Encounters) and bool((problem.data.freq < 0).any())
    return problem.family._has_known_fates or has_losses
