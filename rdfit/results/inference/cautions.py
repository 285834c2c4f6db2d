"""What a user must know before quoting a fit, in plain words."""

import re

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.histories import MISSED
from rdfit.declare import expressions
from rdfit.declare.expressions import Expression
from rdfit.declare.quantities import Arithmetic
from rdfit.engine.rank import changes_along
from rdfit.fitting.quantity import Quantity
from rdfit.hmm.chain import Chain, Cohorts
from rdfit.results.inference.wald import BOUNDARY, UNIDENTIFIED, Assessment
from rdfit.results.solution import SHAPE, Solution
from rdfit.results.solve import ACCURACY, GAP_ACCURACY, LATENT_ACCURACY
from rdfit.support.arrays import Array
from rdfit.support.errors import listing


def name_rows(name: str, labels: pd.DataFrame, rows: Array) -> str:
    if rows.all():
        return name
    chosen = labels.loc[rows, labels.nunique() > 1]
    if chosen.shape[1] == 1:
        return f"{name} ({chosen.columns[0]} {listing(chosen.iloc[:, 0])})"
    cells = [" ".join(f"{column} {value}" for column, value in row.items()) for row in chosen.to_dict("records")]
    return f"{name} ({listing(cells, 5)})"


def search_cautions(solution: Solution) -> list[str]:
    optimum = solution.optimum
    found = []
    if not optimum.converged:
        found.append(
            "The fit did not converge, so its estimates, standard errors and AIC cannot be trusted. "
            "Simplify the model, or try more starts."
        )
    if optimum.n_agree < optimum.n_starts:
        more = " A better one may exist: try more starts, as in fit(data, starts=500)." if optimum.n_agree < 3 else ""
        found.append(f"The starts disagree: {optimum.n_agree} of {optimum.n_starts} reached the best optimum.{more}")
    return found


def dropped_cautions(solution: Solution) -> list[str]:
    found = []
    for name, term in solution.design.dropped_terms:
        labels = solution.problem.data.period_labels
        by_time = re.search(r"\b(time|session|cohort)\b", term) and labels != list(range(1, len(labels) + 1))
        found.append(
            f"The term {term} was dropped from the formula for {name}: in these data it is constant, or repeats "
            "earlier terms. So this is a simpler model than its name says."
            + (f" Formulas know the periods as {listing(labels, 4)}." if by_time else "")
        )
    return found


def range_cautions(solution: Solution) -> list[str]:
    """A transition that is a difference of rates can fall below 0, as nothing in the likelihood prevents it."""
    design = solution.design
    structure = solution.problem.structure
    arrows = [arrow for arrow in structure.arrows if _may_be_negative(arrow.chance)]
    if not arrows or design.timeline.n_periods == 1:
        return []
    animals = design.templates
    n_periods = design.timeline.n_periods
    chain = Chain(Cohorts(design, structure, animals), solution.theta)
    nodes = chain.begin(np.arange(len(animals)))
    found = []

    def is_negative(chance: Expression, t: int) -> bool:
        is_followed = (t > animals.start) & (t <= animals.stop)
        return bool(((chain.stacker(nodes, t)([chance]) < -1e-4) & is_followed).any())

    for source, to, chance in arrows:
        names = list(dict.fromkeys(leaf.name for leaf in chance.leaves() if leaf.name))
        has_last = all(design.layout[name].last for name in names)
        periods = [t - 1 for t in range(1, n_periods if has_last else n_periods - 1) if is_negative(chance, t)]
        if periods:
            found.append(
                f"The estimates of {' and '.join(names)} are impossible together: they give the move from {source} to "
                f"{to} a negative probability after period {listing(design.timeline.labels[t] for t in periods)}."
            )
    return found


def _may_be_negative(tree: Expression) -> bool:
    if tree.kind == expressions.NUMBER:
        return tree.parts[0] < 0
    return tree.kind in ("-", expressions.LOG) or (tree.is_operation and any(map(_may_be_negative, tree.parts)))


def sampling_cautions(solution: Solution) -> list[str]:
    data = solution.data
    structure = solution.problem.structure
    if solution.design.timeline.n_periods == 1 or not structure.capture_rates:
        return []
    counts = contents(data).counts()
    found = []
    was_sampled = (solution.design.templates.seen == MISSED).any(axis=(1, 2))
    empty = [solution.design.timeline.labels[t] for t in np.flatnonzero(was_sampled & (counts.caught == 0))]
    if empty:
        rates = sorted(structure.capture_rates - structure.visit_rates)
        found.append(
            f"No animal was caught in period {listing(empty)}. If there was no sampling, fix "
            f"{' or '.join(rates)} at 0 there or write '.' in the histories."
        )
    if structure.closed_periods and not counts.marked.any():
        found.append("There are no recaptures between periods, so the data say nothing about emigration.")
    return found


def derived_cautions(solution: Solution) -> list[str]:
    watched = {name: own for name, own in solution.derived.items() if isinstance(own, Arithmetic) and own.if_negative}
    estimates = {name: solution.quantity(name).values(solution.theta[None]) for name in watched}
    return [own.if_negative for name, own in watched.items() if (estimates[name] < -1e-6).any()]


def effect_cautions(solution: Solution) -> list[str]:
    found = []
    error = solution.finest_grid_error
    latent = solution.design.layout.latent
    if latent and error > LATENT_ACCURACY:
        found.append(f"Even the finest grid follows {latent.column} only to about {error:.2g} in -2 log L.")
    if not latent and error > ACCURACY:
        found.append(
            f"Even the finest grid integrates over the animals' effects only to about {error:.2g} in -2 log L. "
            "A sigma this large suggests that classes describe the animals better."
        )
    if solution.finest_gap_error > GAP_ACCURACY:
        found.append(
            f"Even the finest grid sums over the gaps only to about {solution.finest_gap_error:.2g} in -2 log L. "
            "A smoother formula would do better."
        )
    if solution.assumes_shape and any(solution.quantity(name).counts_animals for name in solution.reported):
        found.append(SHAPE)
    return found


def always_confounded(solution: Solution, quantity: Quantity) -> Array:
    """The rows that no sample of this design could estimate."""
    if not solution.confounded.size:
        return np.zeros(len(quantity.labels), bool)
    return changes_along(quantity.gradient(solution.problem.generic), solution.confounded)


def model_cautions(solution: Solution) -> list[str]:
    kinds = (range_cautions, effect_cautions, sampling_cautions, derived_cautions)
    return [text for kind in kinds for text in kind(solution)]


def cautions(solution: Solution, assessed: dict[str, tuple[Quantity, Assessment]], on_model: list[str]) -> list[str]:
    edge = []
    ridge = []
    confounded = []
    for name, (quantity, found) in assessed.items():
        labels = quantity.labels
        rows = found.status == BOUNDARY
        if rows.any():
            edge.append(name_rows(name, labels, rows))
        rows = (found.status == UNIDENTIFIED) & (np.asarray(quantity.reasons) == "")
        if rows.any():
            always = always_confounded(solution, quantity)
            confounded += [name_rows(name, labels, rows & always)] if (rows & always).any() else []
            ridge += [name_rows(name, labels, rows & ~always)] if (rows & ~always).any() else []
    found_all = [*search_cautions(solution), *dropped_cautions(solution), *on_model]
    found_all += solution.family.cautions_on_arguments()
    if solution.problem.classes:
        found_all += solution.problem.classes.cautions(solution.theta)
    if confounded:
        found_all.append(
            f"Confounded, however large the sample: {'; '.join(confounded)}. These have no estimate, "
            f"and K counts only what can be estimated. {solution.family.advice_if_confounded()}"
        )
    if ridge:
        found_all.append(
            f"Not identifiable from these data: {'; '.join(ridge)}. Many values fit equally well, so none is shown. "
            "profile() gives their range, and a simpler model may be able to estimate them."
        )
    if edge:
        found_all.append(
            f"On the boundary: {'; '.join(edge)}. These have profile limits and no standard error, and the other "
            "errors take them as exact."
        )
    return found_all
