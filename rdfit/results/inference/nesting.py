"""Whether one model is a special case of another, judged from their designs."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.declare.structure import Structure
from rdfit.design.design import Design
from rdfit.design.frame import Frame
from rdfit.design.layout import SHARES, UNCAUGHT, Slot
from rdfit.design.records import RELEASE, Records, whole_histories
from rdfit.design.sample import strata
from rdfit.fitting.problem import Problem
from rdfit.hmm.chain import slot_rates
from rdfit.support.arrays import Array, distinct

FAR = 25.0  # stands for a predictor at infinity


@dataclass(frozen=True)
class Nesting:
    nested: bool
    boundary: bool = False


def nesting(restricted: Problem, general: Problem) -> Nesting:
    """Can `general` give every rate that `restricted` gives at an ordinary point?

    A rate that only the general model's declaration has is tried at 0 and at 1.
    """
    if not _effects(restricted.design) <= _effects(general.design):
        return Nesting(False)
    if general.design.effects:
        return nesting(*(Problem(own.family._without_effects(), own.data) for own in (restricted, general)))
    inner, outer = restricted.design.layout, general.design.layout
    if inner.classes > outer.classes or (inner.classes > 1 and inner.lifelong != outer.lifelong):
        return Nesting(False)
    if restricted.structure.named.all != general.structure.named.all:
        return Nesting(False)
    animals = _animals(restricted.design, general.design)
    rates = _rates(restricted, animals)
    slots = [s for s in outer.slots if s.name != UNCAUGHT and (s.name != SHARES or inner.classes == outer.classes)]
    wanted = {s.name: rates[s.name] if s.name in rates else restricted.family._equivalent(s.name, rates) for s in slots}
    extra = [name for name, values in wanted.items() if values is None]
    for ends in product((1.0, 0.0), repeat=len(extra)):
        given = wanted | {name: np.full((1,) * 5, end) for name, end in zip(extra, ends, strict=True)}
        parts = [_equations(restricted.design, general, slot, given, animals) for slot in slots]
        matrix, target, edge = map(np.concatenate, zip(*parts, strict=True))
        # A rate at 0 or 1 is reached along a direction that moves those cells alone.
        theta, outward = _solved(matrix[~edge], target[~edge]), _solved(matrix, np.where(edge, np.sign(target), 0.0))
        if theta is not None and outward is not None and _agree(restricted, general, theta + 2 * FAR * outward):
            return Nesting(True, bool(edge.any()) or inner.classes < outer.classes)
    return Nesting(False)


def _effects(design: Design) -> set[tuple]:
    """Each random effect by its grouping, its link and the slots that share its values."""
    slots = [(slot.parameter.name, slot.name) for slot in design.layout.slots]
    return {
        (effect.grouping, effect.parameter.link, *(slot for name, slot in slots if name == effect.parameter.name))
        for effect in design.effects
    }


def _equations(restricted: Design, general: Problem, slot: Slot, given: dict, animals: Records) -> tuple[Array, ...]:
    """matrix @ theta = target, for the general model to have the `given` rates; and which rows ask for 0 or 1."""
    wanted = _on_link_scale(given[slot.name], slot, general.structure)
    encoded = general.design.encode(slot, animals, every_state=True)
    needed = Frame(general.design.catalogue, slot, animals, True).needed
    needed = needed & general.family._matters(slot.name, given.__getitem__)
    if slot.name in restricted.layout:
        needed = needed & Frame(restricted.catalogue, restricted.layout[slot.name], animals, True).needed
    if slot.parameter.link == MULTINOMIAL:  # whether its fixed shares are right is left to `_agree`
        needed = needed & (encoded.offset[encoded.cell] == 0)
    parts = np.broadcast_arrays(needed, wanted, encoded.cell, *encoded.terms)
    wanted, cell, *terms = (part[parts[0]] for part in parts[1:])
    keep = np.unique(np.column_stack([wanted.clip(-FAR, FAR), cell, *terms]), axis=0, return_index=True)[1]
    wanted, cell, terms = wanted[keep], cell[keep], [term[keep] for term in terms]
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
        states = structure.named
        reference = [states.all.index(to) for to in states.reference] if len(slot.by) > 1 else [-1]
        sets = rates.reshape(len(rates), len(reference), -1, *rates.shape[-4:])
        with np.errstate(all="ignore"):
            rates = (sets / sets[:, np.arange(len(reference)), reference][:, :, None]).reshape(rates.shape)
    rates = np.broadcast_to(rates, (len(rates), *slot.shape, *rates.shape[-3:]))
    return LINKS[slot.parameter.link].forward(rates.reshape(len(rates), slot.width, *rates.shape[-3:]))


def _agree(restricted: Problem, general: Problem, theta: Array) -> bool:
    """Under different declarations, equal rates need not make equal models, so the likelihoods must agree too."""
    alike = replace(restricted.structure, first_capture=general.structure.first_capture) == general.structure
    if alike and not any(
        slot.parameter.link == MULTINOMIAL and slot.parameter.fixed for slot in general.design.layout.slots
    ):
        return True
    if UNCAUGHT in general.design.layout:
        theta[general.design.spans[UNCAUGHT]] = restricted.generic[restricted.design.spans[UNCAUGHT]]
    values = restricted.summed.gradient(restricted.generic)[0], general.summed.gradient(theta)[0]
    return bool(np.isclose(*values, rtol=1e-7))


def _solved(matrix: Array, target: Array) -> Array | None:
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
    """Every rate at the ordinary point, and the length of each `interval`."""
    design = problem.design
    intervals = contents(design.data).group_intervals()[strata(design.catalogue)[1][animals.animal]].T
    found = {"interval": np.pad(intervals, ((0, 1), (0, 0)), constant_values=1.0)[None, None, :, None]}
    for slot in (slot for slot in design.layout.slots if slot.name != UNCAUGHT):
        encoded = design.encode(slot, animals, every_state=True)
        found[slot.name] = slot_rates(slot, encoded, problem.generic)
    return found
