"""Whether one model is a special case of another, judged from their designs."""

from dataclasses import dataclass, replace

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.design.design import Design
from rdfit.design.frame import Frame
from rdfit.design.layout import Slot
from rdfit.design.links import LINKS
from rdfit.design.records import RELEASE, Records
from rdfit.families.derived_open import convert_pradel
from rdfit.support.arrays import Array

FAR = 25.0  # stands for a predictor at infinity


@dataclass(frozen=True)
class Nesting:
    nested: bool
    boundary: bool = False


def nesting(restricted: Design, theta: Array, general: Design) -> Nesting:
    """Can `general` give every rate that `restricted` gives at the ordinary point `theta`?"""
    inner, outer = restricted.layout, general.layout
    if inner.classes > outer.classes or (inner.classes > 1 and inner.lifelong != outer.lifelong):
        return Nesting(False)
    animals, boundary = _animals(restricted, general), inner.classes < outer.classes
    rows, targets = [], []
    for slot in outer.slots:
        if slot.name == "f0" or (slot.name == "pi" and inner.classes < outer.classes):
            continue
        wanted = LINKS[slot.parameter.link].forward(_rates(restricted, theta, slot, animals))
        encoded = general.encode(slot, animals, every_state=True)
        needed = Frame(general.catalogue, slot, animals, True).needed
        if slot.name in inner:
            needed = needed & Frame(restricted.catalogue, inner[slot.name], animals, True).needed
        if slot.name == "gamma_prime":  # with nobody ever away, it can be anything
            needed = needed & (_rates(restricted, theta, outer["gamma"], animals) > 0).any()
        if 1 < wanted.shape[1] < slot.classes:
            wanted = wanted[:, np.minimum(np.arange(slot.classes), wanted.shape[1] - 1)]
        parts = np.broadcast_arrays(needed, wanted, encoded.cell, *encoded.terms)
        wanted, cell, *terms = (part[parts[0]] for part in parts[1:])
        keep = np.unique(np.column_stack([wanted.clip(-FAR, FAR), cell, *terms]), axis=0, return_index=True)[1]
        wanted, cell, terms = wanted[keep], cell[keep], [term[keep] for term in terms]
        matrix = encoded.table[0][cell] + sum(
            t[cell] * z[:, None] for t, z in zip(encoded.table[1:], terms, strict=True)
        )
        boundary |= bool((np.isinf(wanted) & matrix.any(axis=1)).any())
        rows.append(matrix)
        targets.append(
            (wanted.clip(-FAR, FAR) - encoded.offset[cell].clip(-FAR, FAR), np.isinf(wanted) & matrix.any(axis=1))
        )
    matrix, (target, edge) = np.vstack(rows), map(np.concatenate, zip(*targets, strict=True))
    # A rate at 0 or 1 is reached along a direction that moves those cells alone.
    goals = np.column_stack([np.where(edge, 0.0, target), np.where(edge, np.sign(target), 0.0)])
    return Nesting(_spans(matrix[~edge], goals[~edge, 0]) and _spans(matrix, goals[:, 1]), boundary)


def _spans(matrix: Array, target: Array) -> bool:
    if not np.isfinite(target).all():
        return False
    return bool(np.allclose(matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0], target, atol=1e-6))


def _animals(restricted: Design, general: Design) -> Records:
    animals = Records.join([restricted.templates, general.templates])
    if general.layout.kind == RELEASE and isinstance(general.data, Encounters):
        first = general.data._caught()[animals.animal].argmax(axis=1)
        animals = replace(animals, start=first, cohort=first)
    return animals


def _rates(design: Design, theta: Array, slot: Slot, animals: Records) -> Array:
    def own(name: str) -> Array:
        eta = design.encode(design.layout[name], animals, every_state=True).eta(theta)
        return LINKS[design.layout[name].parameter.link].inverse(eta)

    if slot.name in design.layout:
        return own(slot.name)
    given = design.layout.slots[-1].name  # another form of Pradel's model
    return convert_pradel(own("phi"), own(given), given, slot.name)
