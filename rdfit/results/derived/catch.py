"""What follows from the chance of capture: abundance, and p*."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.declare.expressions import RATE
from rdfit.declare.links import LINKS
from rdfit.design.cells import labelled_cells
from rdfit.design.layout import CLOCK, LIFE
from rdfit.fitting.quantity import Quantity
from rdfit.fitting.solved import Solved
from rdfit.results.derived.groups import catches, counts, grid
from rdfit.results.derived.weights import has_weights, weights_of
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import numbered

AS_CATCHABLE = "This assumes that unmarked animals are as catchable as marked ones, which these data cannot show."


def abundance(solution: Solved, name: str) -> Quantity:
    if has_weights(solution):
        return weights_of(solution).abundance(name, grid(solution))
    n = catches(solution).ravel()
    return Quantity(name, grid(solution), "log", None, lambda _, total: total, solution.headcounts.estimated, n, n == 0)


def abundance_from_recaptures(solution: Solved, name: str) -> Quantity:
    """The sum of 1 / p over the animals caught, from period 2 (McDonald and Amstrup 2001)."""
    for slot in (slot for slot in solution.design.layout.slots if slot.sampled_only):
        for column in set(slot.parameter.names).intersection(solution.design.catalogue.latent):
            raise ModelError(
                f"{name} needs one {slot.name} for each capture, and here it depends on the latent {column!r}."
            )
        life = [column for column in slot.parameter.names if column in LIFE and column in slot.offers]
        if life:
            raise ModelError(
                f"{name} needs {slot.name} for an animal at its first capture, but there is no such value when it "
                f"depends on {life[0]!r}."
            )
    earlier = counts(solution, "released").cumsum(axis=1)[:, :-1]
    earlier = np.repeat(earlier, len(solution.design.layout.origins), axis=0).ravel()
    if has_weights(solution):
        found = weights_of(solution).abundance(name, grid(solution, slice(1, None)), slice(1, None))
        return replace(found, blank=found.blank | (earlier == 0), assumption=AS_CATCHABLE)
    n = catches(solution)[:, 1:].ravel()
    return Quantity(
        name,
        grid(solution, slice(1, None)),
        "log",
        function=lambda _, total: total[..., 1:],
        headcount=solution.headcounts.inflated,
        floor=n,
        blank=(n == 0) | (earlier == 0),
        assumption=AS_CATCHABLE,
    )


def p_star(solution: Solved, name: str, expand: Any, newdata: Any) -> Quantity:
    """The probability of at least one capture in a period, from the history without any."""
    design = solution.design
    nested = [slot for slot in design.layout.slots if slot.nested]
    chances = [chance for own in solution.problem.structure.sightings.values() for chance in own.values()]
    if len(nested) != 1 or any(chance.kind != RATE for chance in chances):
        raise ModelError(f"{name} needs closed samples in which capture is just one rate.")
    slot = nested[0]
    extra = [*design.data.groups, *dict(slot.by)] if expand is True else list(expand or ())
    cells = labelled_cells(design, slot, [*extra, *(n for n in ("session", "time") if n in slot.offers)], newdata)
    naive = np.ones(len(cells.labels), bool)
    for column in {"c", "td"} & set(cells.labels):
        naive &= cells.labels[column].to_numpy() == 0
    cells = cells.take(naive)
    nightly = [n for n in design.catalogue.varying if n in cells.labels and n not in design.catalogue.continuous]
    if nightly:
        raise ModelError(f"{name} has no single value when {slot.name} depends on the changing factor {nightly[0]!r}.")
    within = {"c", "td", *CLOCK, *design.timeline.occasion_covariates}
    keys = [column for column in cells.labels if column not in within]
    member = numbered(cells.labels, keys)
    labels = cells.labels[keys].iloc[np.unique(member, return_index=True)[1]].reset_index(drop=True)

    def function(theta: Array, _: Array) -> Array:
        log_q = np.log1p(-LINKS[slot.parameter.link].inverse(cells.eta(theta)))
        return -np.expm1(np.column_stack([log_q[:, member == row].sum(axis=1) for row in range(len(labels))]))

    return Quantity(name, labels, "logit", function=function)
