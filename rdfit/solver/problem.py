"""A family and a data set, made ready for the engine."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CENSORED, MISSED, UNSAMPLED
from rdfit.declaration.family import Family
from rdfit.design.cells import labelled_cells
from rdfit.design.design import Design
from rdfit.design.layout import UNCAUGHT, Slot
from rdfit.design.links import MULTINOMIAL
from rdfit.design.pack import chunk_size, chunks, padded_size
from rdfit.design.records import CENSUS, EXPECTED, Records
from rdfit.design.sample import whole_records
from rdfit.engine.newton import finish
from rdfit.engine.objective import Objective
from rdfit.engine.rank import null_space
from rdfit.engine.search import Optimum, Search
from rdfit.likelihood.kernel import Kernel
from rdfit.solver.classes import Classes
from rdfit.solver.probes import Probes
from rdfit.solver.shares import require_room
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError


class Problem:
    def __init__(self, family: Family, data: CaptureData) -> None:
        self.family, self.structure, self.design = family, family._structure(data), family._design(data)
        layout, view = self.design.layout, self.design.data
        self.kernel = Kernel(
            self.structure,
            links=tuple((slot.name, slot.parameter.link) for slot in layout.slots),
            lifelong=layout.lifelong,
            unit_intervals=set(self.design.timeline.intervals) <= {1.0},
            censoring=isinstance(view, Encounters) and view._has_gaps() and bool((view._codes == CENSORED).any()),
        )
        if layout.census and any(map(_can_be_certain, layout.slots)):
            self.design = self._with_complete_counts()
        for slot in (slot for slot in layout.slots if slot.parameter.link == MULTINOMIAL):
            require_room(self.design, slot)
        self.classes = Classes(self.design) if layout.classes > 1 else None

    def _with_complete_counts(self) -> Design:
        """Where fixed values leave no animal a chance of being missed, f0 is 0 and not a parameter."""
        design, f0 = self.design, self.design.layout[UNCAUGHT]
        complete = self.objective_for(design.census).terms(design.neutral) == -np.inf
        if not complete.any():
            return design
        cells = labelled_cells(design, f0).labels[complete].to_dict("records")
        f0 = replace(f0, parameter=replace(f0.parameter, zero=tuple(tuple(cell.items()) for cell in cells)))
        slots = tuple(f0 if slot.name == UNCAUGHT else slot for slot in design.layout.slots)
        return Design(design.data, replace(design.layout, slots=slots))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("objective", "search", "schedule")}

    @cached_property
    def schedule(self) -> Array:
        """`[row, occasion]`: MISSED where the animal would be looked for, and otherwise the reason why not."""
        assert isinstance(self.design.data, Encounters)
        codes = self.family._schedule(self.design.data)
        return np.where(codes < UNSAMPLED, MISSED, codes).astype(np.int8)

    def objective_for(self, records: Records, own: dict[str, Any] | None = None) -> Objective:
        """`own` replaces the arrays that describe the data as a whole, for records of another data set."""
        design = self.design
        size = chunk_size(design, max(len(design.records), len(records) // 16))
        packed = [chunk._replace(**own or {}) for chunk in chunks(design, records, size)]
        return Objective(self.kernel, packed, design.size, padded_size(design), small=len(design.records) <= size)

    @cached_property
    def objective(self) -> Objective:
        return self.objective_for(self.design.records)

    @cached_property
    def search(self) -> Search:
        return self.search_for(self.design.records, self.objective)

    def search_for(self, records: Records, objective: Objective) -> Search:
        sample, nudge = objective, self.generic - self.design.neutral if self.classes else 0.0
        if len(objective.chunks) > 1:
            sample = self.objective_for(_thinned(records, len(objective.weights[0])))
        return Search(objective, sample, self.design.neutral, self.spread, self.design.pulled_in, nudge)

    @cached_property
    def spread(self) -> Array:
        """How far random starts stray, on the link scale."""
        return np.array([self.design.predictors[name].parameter.scatter for name, _ in self.design.names])

    def ordered(self, theta: Array) -> Array:
        return self.classes.ordered(theta) if self.classes else theta

    def solve(self, starts: int | None, seed: int) -> Optimum:
        search, rng = self.search, np.random.default_rng(seed)
        if self._may_be_impossible() and not np.isfinite(self.objective.terms(self.design.neutral)).all():
            raise self._impossible()
        self.objective.prepare(many_chunks=search.sample is not self.objective)
        first = starts or self.family._first_starts()
        found = search.optima(first, rng, starts is None)
        if not found:
            raise self._impossible()
        extra = []
        if self.classes:  # begin also at the best model with a class fewer, so as never to end below it
            nested = search.optima(min(first, 8), rng, starts is None, self.classes.nested_basis())
            simpler = min(nested or found, key=lambda item: item[1])[0]
            extra = [simpler, simpler + 0.2 * rng.standard_normal(len(simpler))]
        optimum = search.best(found, extra)
        if not np.isfinite(optimum.point.value):
            raise self._impossible()
        if starts != 1 and self.design.slopes_to_an_edge(optimum.point.theta):
            optimum = search.hopped(optimum, rng)
        if (theta := self.ordered(optimum.point.theta)) is not optimum.point.theta:
            optimum = replace(optimum, point=finish(self.objective, theta)[0])
        return replace(optimum, rivals=list(map(self.ordered, optimum.rivals)))

    def _may_be_impossible(self) -> bool:
        """With many chunks, the sample that the starts run on could miss a history that a fixed value rules out."""
        fixes = any(slot.parameter.fixed for slot in self.design.layout.slots)
        return fixes and len(self.objective.chunks) > 1

    def _impossible(self) -> ModelError:
        records, data, where = self.design.records, self.design.data, ""
        bad = records.take(~np.isfinite(self.objective.terms(self.design.neutral)))
        if len(bad):
            where = f"an animal caught in period {data.period_labels[bad.last[0]]}"
            if isinstance(data, Encounters):
                whole, which = whole_records(self.design.catalogue)
                rows = np.flatnonzero(~np.isfinite(self.objective_for(whole).terms(self.design.neutral))[which])
                where += f"; {data._origin.where(rows.tolist())}" if len(rows) else ""
            where = f" ({where})"
        return ModelError(
            f"The fixed values make some observed captures impossible{where}. Free the parameter, or correct the data."
        )

    @cached_property
    def generic(self) -> Array:
        """An ordinary point, at which nothing is 0, 1 or equal by accident."""
        noise = np.random.default_rng(1).uniform(-0.8, 0.8, self.design.size)
        return self.design.neutral + noise * np.minimum(self.spread, 1.0)

    def confounded(self) -> Array:
        """The null space, at the generic point, of the Jacobian of the log probabilities of possible histories."""
        design, animals = self.design, self.design.templates
        if design.layout.ends_with_visits:  # a history is filled in between visits, but only a visit could end it
            unvisited = (self.schedule == UNSAMPLED).all(axis=0)[:, None, None]
            animals = replace(animals, seen=np.where(unvisited, np.int8(UNSAMPLED), animals.seen))
        probes = Probes(design, self.structure, animals, self.generic)
        required: Iterable[Records] = probes.systematic()
        if design.layout.census:
            kind, total = np.full(len(design.census), EXPECTED), np.maximum(design.census.total, 1.0)
            required = chain(required, [replace(design.census, kind=kind, total=total)])
        return null_space(map(self._scores, required), map(self._scores, probes.random()), design.size)

    def _scores(self, records: Records) -> Array:
        """`[record, theta]` at the generic point, for the records that are possible."""
        terms, scores = self.objective_for(records).scores(self.generic)
        return scores[np.isfinite(terms) & np.isfinite(scores).all(axis=1)]


def _can_be_certain(slot: Slot) -> bool:
    return slot.sampled_only and 1.0 in (slot.parameter.value, *(value for _, value in slot.parameter.fixed))


def _thinned(records: Records, size: int) -> Records:
    """A systematic sample in proportion to weight. It keeps its own small scale, for which the tolerances are set."""
    census = records.kind >= CENSUS
    rest, room = records.take(~census), size - int(census.sum())
    if room < size // 4:
        raise ModelError("There are too many groups and periods for a full likelihood. Use the conditional one.")
    step = rest.weight.sum() / room
    index, hits = np.unique(np.searchsorted(rest.weight.cumsum(), step * (np.arange(room) + 0.5)), return_counts=True)
    sample = Records.join([replace(rest.take(index), weight=hits * step), records.take(census)])
    return replace(sample, weight=sample.weight / max(step, 1.0))
