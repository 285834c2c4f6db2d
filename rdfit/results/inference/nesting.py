"""Whether one model is a special case of another."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.formula import UNCAUGHT
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.declare.structure import Structure
from rdfit.design.design import Design
from rdfit.design.frame import Frame
from rdfit.design.layout import Slot
from rdfit.design.records import RELEASE, Records, whole_histories
from rdfit.fitting.problem import Problem
from rdfit.hmm.chain import slot_rates
from rdfit.results.inference.matching import matching_point
from rdfit.support.arrays import Array, distinct

FAR = 25.0  # stands for a predictor at infinity
EDGE = 12.0  # a predictor that has to be this large is on its way there


@dataclass(frozen=True)
class Nesting:
    nested: bool
    boundary: bool = False


def nesting(restricted: Problem, general: Problem) -> Nesting:
    """Can `general` do what `restricted` does at an ordinary point?

    Under one declaration it must give the same rates, which is a question of linear algebra. Under two, it must give
    every history the same probability.
    """
    if not _effects(restricted.design) <= _effects(general.design):
        return Nesting(False)
    if any(not column.is_latent for own in (restricted, general) for column in own.design.layout.incomplete):
        return nesting(*(own.without_gaps() for own in (restricted, general)))
    if general.design.effects:
        return nesting(*(Problem(own.family._without_effects(), own.data) for own in (restricted, general)))
    inner = restricted.design.layout
    outer = general.design.layout
    if inner.classes > 1 and outer.classes > 1 and inner.lifelong != outer.lifelong:
        return Nesting(False)
    if _chain_of(restricted.structure) == _chain_of(general.structure):
        found = _by_rates(restricted, general) if inner.classes <= outer.classes else Nesting(False)
        # A rate that changes within an interval may amount to one that does not, as survival by the weather does.
        if found.nested or inner.classes > outer.classes or not restricted.design.is_stepwise:
            return found
    theta = matching_point(restricted, general)
    if theta is None:
        return Nesting(False)
    predictors = general.design.predictors.items()
    furthest = max(np.abs(own.sample @ theta[general.design.spans[name]]).max(initial=0) for name, own in predictors)
    return Nesting(True, bool(furthest > EDGE) or inner.classes < outer.classes)


def _chain_of(structure: Structure) -> Structure:
    """Without the choice of references, which changes no rate."""
    return replace(structure, forms=tuple(replace(form, references=()) for form in structure.forms))


def _by_rates(restricted: Problem, general: Problem) -> Nesting:
    if restricted.design.is_stepwise or general.design.is_stepwise:
        restricted, general = _by_step(restricted), _by_step(general)
    inner = restricted.design.layout
    outer = general.design.layout
    animals = _animals(restricted.design, general.design)
    rates = _rates(restricted, animals)
    constants = {name: float(own.flat[0]) for name, own in rates.items() if not np.ptp(own)}
    ignored = general.structure.unreached_rates(constants)
    ignored |= {outer.class_share} if inner.classes < outer.classes else set()
    slots = [slot for slot in outer.rate_slots if slot.name not in ignored]
    parts = [_equations(restricted.design, general, slot, rates[slot.name], animals) for slot in slots]
    matrix, target, edge = map(np.concatenate, zip(*parts, strict=True))
    theta = exact_solution(matrix[~edge], target[~edge])
    outward = exact_solution(matrix, np.where(edge, np.sign(target), 0.0))  # moves just the cells that are to be 0 or 1
    if theta is None or outward is None or not _fixed_shares_agree(restricted, general, theta + 2 * FAR * outward):
        return Nesting(False)
    return Nesting(True, bool(edge.any()) or inner.classes < outer.classes)


def _by_step(problem: Problem) -> Problem:
    """With a value of every rate in each step, so that two models' rates line up."""
    other = copy.copy(problem)
    other.design = problem.design.with_layout(
        slots=tuple(replace(s, by_step=True) for s in problem.design.layout.slots)
    )
    return other


def _effects(design: Design) -> set[tuple]:
    """Each random effect by its grouping, its link and the slots that share its values."""
    slots = [(slot.parameter.name, slot.name) for slot in design.layout.slots]
    return {
        (effect.grouping, effect.parameter.link, *(slot for name, slot in slots if name == effect.parameter.name))
        for effect in design.effects
    }


def _equations(restricted: Design, general: Problem, slot: Slot, rates: Array, animals: Records) -> tuple[Array, ...]:
    """matrix @ theta = target, for the general model to have these rates; and which rows ask for 0 or 1."""
    wanted = _on_link_scale(rates, slot, general.structure)
    encoded = general.design.encode(slot, animals, every_state=True)
    needed = Frame(general.design.catalogue, slot, animals, True).needed
    needed = needed & Frame(restricted.catalogue, restricted.layout[slot.name], animals, True).needed
    if slot.parameter.link == MULTINOMIAL:  # whether its fixed shares are right is checked later
        needed = needed & (encoded.offset[encoded.cell] == 0)
    parts = np.broadcast_arrays(needed, wanted - sum(encoded.shifts), encoded.cell, *encoded.terms)
    wanted, cell, *terms = (part[parts[0]] for part in parts[1:])
    keep = np.unique(np.column_stack([wanted.clip(-FAR, FAR), cell, *terms]), axis=0, return_index=True)[1]
    wanted = wanted[keep]
    cell = cell[keep]
    terms = [term[keep] for term in terms]
    blocks = zip(encoded.table[1:], terms, strict=True)
    matrix = encoded.table[0][cell] + sum(table[cell] * term[:, None] for table, term in blocks)
    target = wanted.clip(-FAR, FAR) - encoded.offset[cell].clip(-FAR, FAR)
    return matrix, target, np.isinf(wanted) & matrix.any(axis=1)


def _on_link_scale(rates: Array, slot: Slot, structure: Structure) -> Array:
    """The predictor that gives a slot these rates. Any further classes that it has repeat the last."""
    rates = rates.reshape(
        len(rates), *(slot.shape[:-1] if rates.shape[1] > 1 else (1,) * len(slot.by)), -1, *rates.shape[2:]
    )
    rates = rates.take(np.minimum(np.arange(slot.classes), rates.shape[-4] - 1), axis=-4)
    if slot.parameter.link == MULTINOMIAL:
        reference = list(structure.form[slot.name].references)
        sets = rates.reshape(len(rates), len(reference), -1, *rates.shape[-4:])
        with np.errstate(all="ignore"):
            rates = (sets / sets[:, np.arange(len(reference)), reference][:, :, None]).reshape(rates.shape)
    rates = np.broadcast_to(rates, (len(rates), *slot.shape, *rates.shape[-3:]))
    return LINKS[slot.parameter.link].forward(rates.reshape(len(rates), slot.width, *rates.shape[-3:]))


def _fixed_shares_agree(restricted: Problem, general: Problem, theta: Array) -> bool:
    """They are in no equation, so the likelihoods must agree."""
    if not any(slot.parameter.link == MULTINOMIAL and slot.parameter.fixed for slot in general.design.layout.slots):
        return True
    if general.design.layout.census:
        theta[general.design.spans[UNCAUGHT]] = restricted.generic[restricted.design.spans[UNCAUGHT]]
    values = restricted.summed.gradient(restricted.generic)[0], general.summed.gradient(theta)[0]
    return bool(np.isclose(*values, rtol=1e-7))


def exact_solution(matrix: Array, target: Array) -> Array | None:
    if not np.isfinite(target).all():
        return None
    theta = np.linalg.lstsq(matrix, target, rcond=None)[0]
    return theta if np.allclose(matrix @ theta, target, atol=1e-6) else None


def _animals(restricted: Design, general: Design) -> Records:
    animals = Records.join([restricted.templates, general.templates])
    if general.layout.kind == RELEASE and isinstance(general.data, Encounters):
        first = contents(general.data).caught()[animals.animal].argmax(axis=1)
        animals = replace(animals, start=first, cohort=first)
    if restricted.catalogue.individual and isinstance(general.data, Encounters):
        animals = Records.join([animals, _of_each_pair_of_levels(restricted, general, general.data)])
    return animals


def _of_each_pair_of_levels(restricted: Design, general: Design, data: Encounters) -> Records:
    """Each model's own templates cannot show how its factors cross the other's."""
    catalogues = restricted.catalogue, general.catalogue
    keys = [own.key([name for name in own.individual if name not in own.continuous]) for own in catalogues]
    rows = distinct([*keys, contents(data).caught().argmax(axis=1)])[0]
    return whole_histories(contents(data).codes[rows], data.freq[rows], rows, general.timeline, general.layout.kind)


def _rates(problem: Problem, animals: Records) -> dict[str, Array]:
    """Every rate at the ordinary point."""
    design = problem.design
    encoded = {slot: design.encode(slot, animals, every_state=True) for slot in design.layout.rate_slots}
    return {slot.name: slot_rates(slot, own, problem.generic) for slot, own in encoded.items()}
