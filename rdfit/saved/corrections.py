"""What has been corrected since the earlier formats of saved fits, and what a fit in one of them is told."""

from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.covariates import is_number
from rdfit.data.encounters import Encounters
from rdfit.data.fates import NEST
from rdfit.data.histories import UNSAMPLED
from rdfit.data.joining import is_in_order
from rdfit.data.nest_ages import with_nest_ages
from rdfit.data.not_known import labels_of_gaps
from rdfit.data.views import holding, with_filled
from rdfit.declare.family import Family
from rdfit.declare.quantities import Arithmetic
from rdfit.design.design import Design
from rdfit.results.derived.combined import lasting_columns
from rdfit.results.derived.weights import has_weights
from rdfit.results.documents import Amendment, columns_used
from rdfit.results.inference.corrected import changes_to_the_clock, changes_to_the_likelihood, has_corrected_checks
from rdfit.results.solution import Solution
from rdfit.support.labels import numbered

LONG_STUDY = 10  # periods; in a shorter study, format 1's count of parameters reached every age
RECOUNTED = (
    "The rdfit that saved this fit could count too few parameters for age or cohort in a long study. They have been "
    "counted again, so K, AIC and some standard errors may have changed."
)
NEW_ERRORS = (
    "These standard errors and intervals have been corrected since the fit was saved. The estimates are the same."
)
NEW_VALUES = "rdfit has corrected this since the fit was saved, so it may differ from what you had then."
NEW_LIMITS = "When this fit was saved, the limits were always symmetric. For those, pass scale='identity'."
NEW_SIGMA = "This fit's estimates have changed. The rdfit that saved it did not allow for c-hat in a shared effect."
OLD_DEFAULT = (
    "This fit has classes in phi and the form that was the default when it was saved, which can misread a steady "
    "population. Its numbers are as they were. Fit it again with today's default."
)
BY_POSITION = (
    "A table of covariates was matched with the study by position, though its rows are not in order of time. This "
    "fit's numbers are as they were. Read the data and fit it again."
)
AGES_FROM_DATES = (
    "Ages were counted in fractions from the dates, so that an animal could be a few days short of its next age. This "
    "fit's numbers are as they were. Read the data and fit it again."
)
CHECKS_AS_CAPTURES = (
    "These known fates were read from dated rows, and each animal's last live row counted as one more interval "
    "survived. This fit's numbers are as they were. Read the data with layout='checks', and fit it again."
)
AS_IT_WAS = "This fit's numbers are as they were."
ROUNDED_RISK = (
    f"Times at risk were rounded to whole intervals, and deaths between two checks were moved. {AS_IT_WAS} Unless "
    "every animal was checked in every interval, read the data and fit it again."
)
ONE_VALUE = (
    "One row of a table of covariates stood for each whole interval. If the table had rows for the days or years in "
    "between, read the data and fit it again, which uses them."
)
NO_LAST_REPORTS = (
    f"The interval after the last captures has no reports, yet it counted as sampled. {AS_IT_WAS} Read the data and "
    "fit it again."
)
COUNTS = ("abundance", "density", "population_with_emigrants", "recruits", "recruitment", "growth")
OLD_ENTRY = {"~1", "~time", "~time + mixture"}
ENTER_ALIKE = (
    f"The groups share their entry or recruitment, as they did by default when this was saved. {AS_IT_WAS} Unless you "
    "chose that, fit it again with today's default."
)
A_LEVEL_OF_THEIR_OWN = (
    "Animals whose {} was not known were taken for a level of their own, which makes the other levels look longer "
    f"lived and easier to catch. A correction changes that. {AS_IT_WAS} Read the data and fit it again."
)
ENTRY_AS_RATIO = (
    "This fit's entry, recruits and sizes have changed. The rdfit that saved it took the ratios of its "
    "SuperPopulation for probabilities."
)
REPEATED = "This ranking holds one model more than once. It now counts once, so weights and averages have changed."


def mend_arguments(arguments: dict[str, Any]) -> list[Amendment]:
    """Take out of a model's arguments any that had no effect in format 1, and are now refused."""
    link = arguments["link"]
    if arguments.get("classes", 1) < 3 or not isinstance(link, dict) or link.get("pi", "logit") == "logit":
        return []
    arguments["link"] = {name: own for name, own in link.items() if name != "pi"} or "logit"
    return [Amendment(f"This fit names the {link['pi']} link for pi, but its classes have the multinomial logit.")]


def mend_entry(arguments: dict[str, Any]) -> list[Amendment]:
    """Up to format 3, a user's `SuperPopulation` could name a probability, whose predictor was a log ratio."""
    declaration = arguments.get("declaration") or {}
    starts = [recording["structure"]["start"] for _, recording in declaration.get("recordings", ())]
    rates = [declaration["rates"].get(start.get("shares")) for start in starts]
    plain = [rate for rate in rates if rate and not rate["positive"]]
    for rate in plain:
        rate["positive"] = True
    return [Amendment(ENTRY_AS_RATIO)] if plain else []


def mend_data(data: CaptureData) -> CaptureData:
    """Nests get the ages that their columns hold. A doubtful column stops nothing, as the fit must still open."""
    if not isinstance(data, Encounters) or contents(data).initial_age.any():
        return data
    aged = with_nest_ages(contents(data))
    return holding(data, aged) if aged.initial_age.any() else data


def with_unknown_levels(data: CaptureData, model: Family) -> CaptureData:
    """Up to format 3, a blank in a factor that the model used was the level `unknown`."""
    held = contents(data)
    labels = (
        [name for name, own in held.covariates.items() if not is_number(own) and own.notna().any()]
        if isinstance(held, Histories)
        else []
    )
    return with_filled(data, [name for name in labels if name in model._columns_in_formulas()])


def _unknown_levels(solution: Solution) -> list[Amendment]:
    held = contents(solution.problem.data)
    if not isinstance(held, Histories):
        return []
    used = solution.columns_used
    amendments = []
    for name in (name for name in held.covariates if name in used or name in held.groups):
        if not is_number(held.covariates[name]) and labels_of_gaps(
            held.factor(name)[1], is_sex=name.casefold() == "sex"
        ):
            amendments.append(Amendment(A_LEVEL_OF_THEIR_OWN.format(name), () if name in used else COUNTS))
    return amendments


def reason_to_refit(design: Design, version: int) -> str:
    """Why a fit of an earlier format need not match today's likelihood, or "" if it must."""
    faults = changes_to_the_likelihood(design) if version < 3 else []
    faults += changes_to_the_clock(design) if version < 4 else []
    if version < 3 and design.data.coding == NEST and design.catalogue.uses_life:
        faults.append("ignored the nests' ages unless they were declared")
    if version < 2 and design.layout.net_of_losses:
        faults.append("left losses on capture out of Pradel's model, which made recruitment and growth too low")
    told = "This fit has been refitted, and its numbers have changed. The rdfit that saved it"
    return f"{told} {', and '.join(faults)}." if faults else ""


def since_format_1(solution: Solution) -> list[Amendment]:
    amendments = []
    design = solution.design
    if design.catalogue.uses_life and design.timeline.n_periods > LONG_STUDY and not solution.curvature.regular:
        amendments.append(Amendment(RECOUNTED))
    if "population_with_emigrants" in solution.derived:
        amendments.append(Amendment(NEW_ERRORS, ("population_with_emigrants", "recruits", "recruitment", "growth")))
    return amendments


def since_format_2(solution: Solution, c_hat: float) -> list[Amendment]:
    design = solution.design
    family = solution.family
    has_own_covariates = design.catalogue.individual != design.data.groups or design.catalogue.uses_life
    changed = {
        ("life_expectancy", "expected_time", "long_run_share"): design.catalogue.uses_life,
        ("cumulative_survival",): "cumulative_survival" in solution.names and _skipped_intervals(solution),
        ("variance_components",): bool(solution.curvature.flat.size),
        ("deviance",): family._has_known_fates or has_own_covariates,
        ("fletcher_c_hat", "median_c_hat", "goodness_of_fit"): has_corrected_checks(solution.problem),
    }
    names = [name for own, is_so in changed.items() if is_so for name in own]
    amendments = [Amendment(NEW_VALUES, names)] if names else []
    amendments.append(Amendment(NEW_LIMITS, ["derive"]))
    amendments += [Amendment(NEW_SIGMA)] if c_hat != 1 and design.shared else []
    was_default = getattr(family, "recruitment", None) in ("~1", "~time") or getattr(family, "entry", None) == "~time"
    if design.layout.entry and was_default and family.uses_column("phi", "mixture"):
        amendments.append(Amendment(OLD_DEFAULT))
    return amendments


def since_format_3(solution: Solution) -> list[Amendment]:
    """What the readers rounded, and so cannot be put right from what was stored."""
    design, family = solution.design, solution.family
    held = contents(solution.problem.data)
    timeline = held.timeline
    notes = " ".join(held.notes)
    between = {name for slot in design.layout.slots if slot.between_periods for name in slot.parameter.names}
    uses_weather = bool(between & {*timeline.period_covariates, *timeline.occasion_covariates})
    by_default = {getattr(family, name, None) for name in ("entry", "recruitment", "growth")} & OLD_ENTRY
    is_of_checks = "layout='checks'" in held.recipe
    was_rounded = "are added up" in notes or "put midway" in notes or is_of_checks
    last = None if not isinstance(held, Histories) else held.codes[:, -1]
    has_no_last_reports = last is not None and timeline.closing and bool((last >= UNSAMPLED).all())
    causes = {
        ROUNDED_RISK: family._has_known_fates and was_rounded,
        ONE_VALUE: uses_weather and (timeline.clock.has_long_intervals or bool(timeline.unit)),
        NO_LAST_REPORTS: has_no_last_reports and "the interval after the last occasion is taken" in notes,
        ENTER_ALIKE: bool(by_default and held.groups) and (design.layout.entry or "recruitment" in design.layout),
    }
    amendments = [Amendment(cause) for cause, applies in causes.items() if applies] + _unknown_levels(solution)
    amendments += [Amendment(NEW_ERRORS, COUNTS)] if has_weights(solution) and "abundance" in solution.derived else []
    per_step = [name for name, own in solution.derived.items() if isinstance(own, Arithmetic)]
    changed = per_step * timeline.clock.has_long_intervals + ["goodness_of_fit"] * family._has_known_fates
    return amendments + ([Amendment(NEW_VALUES, changed)] if changed else [])


def _skipped_intervals(solution: Solution) -> bool:
    """Whether some animals have no row for an interval that others have."""
    labels = solution.quantity("cumulative_survival", expand=True).labels
    kinds = numbered(labels, lasting_columns(solution, labels)).max() + 1
    return bool(len(labels) < kinds * len(solution.design.timeline.intervals))


def misreadings(solution: Solution) -> list[Amendment]:
    """What would now be read otherwise, or refused. The fit stays as it was."""
    timeline = contents(solution.problem.data).occasions
    used = columns_used([solution])
    causes = [f"{cause} So this is a simpler model than its name says." for cause in solution.design.absent_labels]
    of_intervals = list(timeline.of_intervals)
    for table in (
        timeline.period_covariates.drop(columns=of_intervals),
        timeline.period_covariates[of_intervals][:-1],
        timeline.occasion_covariates,
    ):
        causes += [BY_POSITION] if used & set(table) and not is_in_order(table) else []
    notes = " ".join(solution.problem.data.notes)
    gaps = np.array(solution.problem.data.intervals)
    are_nearly_whole = 0 < np.abs(gaps - gaps.round()).max(initial=0) < 0.25
    if "so survival is per" in notes and are_nearly_whole and used & {"age", "Age"} and timeline.ageing is None:
        causes.append(AGES_FROM_DATES)
    if solution.family._has_known_fates and "the interval after the last occasion is taken" in notes:
        causes.append(CHECKS_AS_CAPTURES)
    return [Amendment(cause) for cause in dict.fromkeys(causes)]
