"""What a summary says of how a model is to be read."""

import numpy as np

from rdfit.data.contents import Histories, contents
from rdfit.data.description import step_in_words
from rdfit.data.states import CAPTURES_ALONE
from rdfit.declare.formula import MEAN, parse
from rdfit.declare.links import MULTINOMIAL
from rdfit.fitting.starts import rates_with_twins
from rdfit.results.solution import Solution


def notes_on(solution: Solution) -> list[str]:
    notes = [CAPTURES_ALONE] if contents(solution.data).had_states else []
    notes += [
        *on_steps(solution),
        *on_gaps(solution),
        *_on_usual_values(solution),
        *_on_idle_formulas(solution),
        *_on_effects(solution),
        *_on_links(solution),
        *_on_ties(solution),
    ]
    if solution.design.layout.net_of_losses:
        notes.append("Growth and recruitment refer to the animals left after losses on capture.")
    if contents(solution.data).partial_tracking and solution.design.catalogue.uses_life:
        notes.append(
            "Age counts from the start of the period in which an animal was marked, and rises with each period."
        )
    if _ages_count_from_the_find(solution):
        notes.append("Age counts from the day on which a nest was found. If nests were older then, give initial_age.")
    return list(filter(None, [*notes, solution.family._about().note]))


def on_steps(solution: Solution) -> list[str]:
    """What a step is, wherever that bears on a rate."""
    timeline = solution.design.timeline
    clock = timeline.clock
    if timeline.n_periods < 2:
        return []
    rates = [name for name in solution.rates_per_step if name in solution.parameters]
    if not clock.has_long_intervals and not (rates and (timeline.unit or (clock.lengths != 1).any())):
        return []
    sentences = [f"A step is {step_in_words(timeline)}."]
    if clock.has_long_intervals:
        sentences.append(
            f"An interval has up to {clock.most_steps.max():,} steps, in which time passes with nobody looking."
        )
    if rates:
        sentences.append(f"{' and '.join(rates)} {'is' if len(rates) == 1 else 'are'} for one step.")
    if any(rates_with_twins(solution.design, rates)):
        sentences.append(
            "Two moves can undo each other, so an interval of an even number of steps may have a second value that "
            "fits as well. The one given is that which is more like the other intervals."
        )
    return [" ".join(sentences)]


def on_gaps(solution: Solution) -> list[str]:
    """How many animals lack each incomplete column, and what was done about it."""
    held = contents(solution.data)
    sentences = []
    for column in solution.design.layout.incomplete:
        assert isinstance(held, Histories)
        counts = np.abs(held.freq)
        lacking = counts @ held.covariates[column.column].isna().to_numpy()
        by = parse(column.formula).names if column.formula else ()
        if column.levels is None:
            how = "integrated over a normal distribution" + f", with a mean by {' and '.join(by)}" * bool(by)
        else:
            how = "summed over its levels" + f", with shares by {' and '.join(by)}" * bool(by)
        when = " at first capture" * column.is_latent
        sentences.append(
            f"For {lacking:,g} of {counts.sum():,g} animals {column.column} was not known{when}, and the likelihood "
            f"was {how}. That assumes that a gap may depend on the history, but not on the value itself."
        )
    return sentences


def _on_usual_values(solution: Solution) -> list[str]:
    in_formulas = solution.family._columns_in_formulas()
    return [
        f"Tables hold {column.column} at the mean of its known values, which leans towards the animals that were seen "
        f"often. For another value, such as {column.parameters[0]}, give newdata."
        for column in solution.design.layout.incomplete
        if column.levels is None and column.column in in_formulas and not column.is_latent
    ]


def _on_idle_formulas(solution: Solution) -> list[str]:
    idle = [column for column in solution.family.impute or {} if column not in solution.imputed]
    return [f"impute= does nothing for {column}, which has no gaps or is in no formula." for column in idle]


def _on_effects(solution: Solution) -> list[str]:
    design = solution.design
    own = dict.fromkeys(effect.parameter.name for effect in design.effects if effect.on_animal)
    return [
        *(f"{n} is that of the median animal, whose effect is 0. {n}{MEAN} is the mean over animals." for n in own),
        *(
            f"{e.parameter.name} holds the predictions of {e.text}, which are shrunk to the mean."
            for e in design.shared
        ),
    ]


def _on_links(solution: Solution) -> list[str]:
    layout = solution.design.layout
    link = solution.family.link
    if not isinstance(link, str) or link == "logit":
        return []
    instead = f"has the multinomial logit, not the {link} link"
    notes = [f"{layout.class_share} {instead}, as there are more than two classes."] if layout.classes > 2 else []
    return notes + [f"{slot.name} {instead}." for slot in layout.model_slots if slot.parameter.link == MULTINOMIAL]


def _on_ties(solution: Solution) -> list[str]:
    tie = solution.problem.recording.tie
    labels = solution.design.timeline.labels
    tied: dict[int, list[str]] = {}  # by the position of their last period
    for slot in (slot for slot in solution.design.layout.slots if slot.tied and slot.shown):
        tied.setdefault(-1 - slot.ends_early, []).append(slot.name)
    reason = tie.reason if tie else ""
    return [
        f"{' and '.join(names)}: period {labels[last]} is tied to period {labels[last - 1]} {reason}".strip()
        for last, names in tied.items()
    ]


def _ages_count_from_the_find(solution: Solution) -> bool:
    layout = solution.design.layout
    held = contents(solution.data)
    uses_age = any({"age", "Age"} & set(slot.parameter.names) for slot in layout.slots)
    return layout.ends_with_visits and uses_age and isinstance(held, Histories) and not held.initial_age.any()
