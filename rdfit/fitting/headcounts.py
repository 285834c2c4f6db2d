"""How many animals there were: from f0, or by Horvitz and Thompson from the chance that each one caught had."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rdfit.data.histories import UNSAMPLED
from rdfit.declare.formula import UNCAUGHT
from rdfit.design.cells import labelled_cells
from rdfit.design.design import Design
from rdfit.design.pack import chunk_size, chunks, padded_size
from rdfit.design.records import CAPTURE, RELEASE, Records
from rdfit.design.sample import strata, whole_records
from rdfit.engine.objective import Objective
from rdfit.fitting.problem import Problem
from rdfit.fitting.quantity import Headcount
from rdfit.support.arrays import Array, distinct


class Headcounts:
    """Every method takes `[draw, theta]`. With a super-population, a count is of all periods together.

    In a multistate model, each observable state of a group counts as a group.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.design = problem.design
        self.first_rows, self.group = strata(self.design.catalogue)
        self._latest: dict[bytes, Array] = {}  # an estimate and its errors ask for the same points
        self.n_groups = len(self.first_rows) * len(self.design.layout.origins)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("_catch", "_groups")}

    def estimated(self, theta: Array) -> Headcount:
        """From f0 if the model has it, and otherwise `inflated`."""
        if not self.design.layout.census:
            return self.inflated(theta)
        caught = self.design.census.total.reshape(self.n_groups, -1)
        missed = np.exp(self._f0.eta(theta)).reshape(len(theta), *caught.shape)
        return Headcount(caught[None], missed, np.zeros_like(missed))

    @cached_property
    def _f0(self) -> Any:
        return labelled_cells(self.design, self.design.layout[UNCAUGHT])

    def inflated(self, theta: Array) -> Headcount:
        """Each animal caught stands for w = 1 / p* animals, with variance w (w - 1)."""
        layout = self.design.layout
        structure = self.problem.structure
        whole_study = layout.entry and layout.census
        relevant = np.array(
            [name not in structure.rates or name in structure.capture_rates for name, _ in self.design.names]
        )
        if whole_study or layout.differ_for_life:
            relevant = np.ones(self.design.size)
        keys = [draw[relevant.astype(bool)].tobytes() for draw in theta]
        inflate = self._of_super_population if whole_study else self._by_period
        known = self._latest
        draws = dict(zip(keys, theta, strict=True))
        sums = self._latest = {key: known[key] if key in known else inflate(draw) for key, draw in draws.items()}
        return Headcount(*np.array([sums[key] for key in keys]).transpose(1, 0, 2, 3))

    def _of_super_population(self, theta: Array) -> Array:
        waiting, p_star = self.arrivals(theta)
        n = self.design.census.total
        w = 1 / (waiting * p_star).sum(axis=(0, 1))
        return np.array([n, n * (w - 1), n * w * (w - 1)])[..., None]

    def _by_period(self, theta: Array) -> Array:
        records, catches, objective = self._catch
        origins = self.design.layout.origins
        periods = self.design.timeline.n_periods
        sums = np.zeros((3, len(self.first_rows), len(origins), periods))
        at = 0
        for (inflation,) in objective.outputs(theta, "inflation"):
            chunk = slice(at, at + inflation.shape[-1])
            at = chunk.stop
            part = records.take(chunk)
            catch = catches[:, chunk]
            for state, event in enumerate(origins):
                w = np.where(catch == event, inflation[state, :, : len(part)], 1.0)
                with np.errstate(all="ignore"):
                    sums[:, :, state] += self.by_group(part, np.stack([catch == event, w - 1, w * (w - 1)]))
        return sums.reshape(3, self.n_groups, periods)

    def missed_in(self, cell: int) -> Callable[[Array], tuple[float, Array]]:
        """From one vector theta, `inflated`'s animals missed in one of the flattened cells, and the exact gradient."""
        records, catches, objective = self._catch
        origins = self.design.layout.origins
        periods = len(catches)
        size = len(objective.weights[0])
        group, state, period = np.unravel_index(cell, (len(self.first_rows), len(origins), periods))
        counts = records.weight * (self.group[records.animal] == group) * (catches[period] == origins[state])
        in_cell = np.outer(np.arange(len(origins)) == state, np.arange(periods) == period)[..., None]
        by_chunk = np.pad(counts, (0, -len(counts) % size)).reshape(-1, size)
        return lambda theta: objective.sloped(theta, "missed", [in_cell * own for own in by_chunk])

    def by_group(self, records: Records, values: Array) -> Array:
        """`[..., group, period]`: the sum over animals of `[..., period, record]`."""
        member = (self.group[records.animal] == np.arange(len(self.first_rows))[:, None]) * records.weight
        return np.einsum("gr,...tr->...gt", member, values)

    @cached_property
    def _catch(self) -> tuple[Records, Array, Objective]:
        """Records that hold every capture, and its event. Given a release, the likelihood leaves out the first."""
        design = self.design
        if design.layout.kind != RELEASE:
            one_chunk = self.problem.objective.scale == 1
            if self.problem.structure.closed_periods and not design.layout.differ_for_life and not one_chunk:
                records = self._without_patterns(design.records)
                return records, records.catch, self.problem.objective_for(records)
            return design.records, design.records.catch, self.problem.objective
        design = with_first_captures(design)
        records = whole_records(design.catalogue)[0]
        packed = chunks(design, records, chunk_size(design, len(records)))
        objective = Objective(self.problem.kernel, lambda: packed, design.size, padded_size(design), scale=len(packed))
        return records, catch_after_period_1(records), objective

    def _without_patterns(self, records: Records) -> Records:
        """p* does not depend on the pattern of captures within a period, so records that differ only in that merge."""
        catalogue = self.design.catalogue
        unsampled = (records.seen == UNSAMPLED).reshape(-1, len(records))
        animals = (key[records.animal] for key in (self.group, catalogue.key(catalogue.individual)))
        times = records.kind, records.cohort, records.start, records.last, records.stop
        first, group = distinct([*animals, *times, *records.catch, *np.packbits(unsampled, axis=0)])
        merged = replace(records.take(first), weight=np.bincount(group, records.weight))
        return merged.take(np.flatnonzero(merged.caught.any(axis=0)))

    def arrivals(self, theta: Array) -> list[Array]:
        """Where entry is modelled, psi and p* as `[class, period, group]`, for one vector theta."""
        return self._groups.gathered(theta, "arrivals")

    @cached_property
    def _groups(self) -> Objective:
        census = self.design.census
        return self.problem.objective_for(replace(census, kind=np.full(len(census), CAPTURE)))


def with_first_captures(design: Design) -> Design:
    """With a rate of capture for an animal's first too, which a likelihood that is given the release leaves out."""
    for slot in (slot for slot in design.layout.slots if slot.sampled_only):
        design = design.with_slot(replace(slot, window="catches"))
    return design


def catch_after_period_1(records: Records) -> Array:
    return records.seen[:, 0] * (np.arange(len(records.seen))[:, None] > 0)
