"""What has been corrected since format 1 of saved fits, and what a fit in that format is told."""

import copy
from dataclasses import replace
from typing import Any

from rdfit.design.design import Design
from rdfit.models.documents import Amendment
from rdfit.solver.problem import Problem
from rdfit.solver.solution import Solution
from rdfit.solver.starts import best_optimum

LONG_STUDY = 10  # periods; in a shorter study, format 1's count of parameters reached every age
REFITTED = (
    "This fit has been refitted, and its estimates have changed. The rdfit that saved it left losses on capture out "
    "of Pradel's model, which made recruitment and growth too low."
)
RECOUNTED = (
    "The rdfit that saved this fit could count too few parameters for age or cohort in a long study. They have been "
    "counted again, so K, AIC and some standard errors may have changed."
)
NEW_ERRORS = (
    "These standard errors and intervals have been corrected since the fit was saved. The estimates are the same."
)


def mend_arguments(arguments: dict[str, Any]) -> list[Amendment]:
    """Take out of a model's arguments any that had no effect and are now refused."""
    link = arguments["link"]
    if arguments.get("classes", 1) < 3 or not isinstance(link, dict) or link.get("pi", "logit") == "logit":
        return []
    arguments["link"] = {name: own for name, own in link.items() if name != "pi"} or "logit"
    return [Amendment(f"This fit names the {link['pi']} link for pi, but its classes have the multinomial logit.")]


def as_in_format_1(problem: Problem) -> Problem:
    """The problem with the likelihood that a stored value is checked against: Pradel's model ignored the losses."""
    if not problem.design.layout.net_of_losses:
        return problem
    earlier = copy.copy(problem)
    earlier.design = Design(problem.design.data, replace(problem.design.layout, net_of_losses=False))
    return earlier


def mend_solution(stored: Solution, problem: Problem) -> tuple[Solution, list[Amendment]]:
    if stored.problem is not problem:
        return Solution(problem, best_optimum(problem, None, 0)), [Amendment(REFITTED)]
    amendments, design = [], stored.design
    if design.catalogue.uses_life and design.timeline.n_periods > LONG_STUDY and not stored.curvature.regular:
        amendments.append(Amendment(RECOUNTED))
    if "population_with_emigrants" in stored.family._derived():
        amendments.append(Amendment(NEW_ERRORS, ("population_with_emigrants", "recruits", "recruitment", "growth")))
    return stored, amendments
