"""Histories that between them reach every cell of a model, so that its parameters can be counted.

Between captures, most models remember nothing of an animal but its cohort. The log probability of any history is
then a sum and difference of those of histories with a first capture and at most two more. `systematic` lists such
histories for every cohort and occasion. Lifelong classes do remember, and `random` adds long histories for them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.design.design import Design
from rdfit.design.draw import Rates, draw_histories
from rdfit.design.records import Records, whole_histories
from rdfit.support.arrays import Array, distinct

LONGEST_GAP = 4  # chances of capture; a longer gap only repeats the steps of these
BATCH = 4096


class Probes:
    def __init__(self, design: Design, theta: Array) -> None:
        self.design, self.theta, self.templates = design, theta, design.templates
        timeline, p = design.timeline, Rates(design, theta, self.templates).values["p"]
        followed = timeline.period_of[:, None] <= self.templates.stop
        self.sampled = (self.templates.seen != UNSAMPLED)[timeline.held] & followed  # [occasion, template]
        marked = self.sampled & (timeline.period_of[:, None] >= self.templates.start)
        self.possible = marked & (p.max(axis=(0, 1)) > 0)[timeline.held]
        self.certain = marked & (p.min(axis=1).max(axis=0) == 1)[timeline.held]

    def _records(self, codes: Array, who: Array) -> Records:
        design = self.design
        return whole_histories(
            codes, np.ones(len(who)), self.templates.animal[who], design.timeline, design.layout.kind
        )

    def systematic(self) -> Iterator[Records]:
        """Some of these may be impossible, through fixed values. The caller leaves those out."""
        listed = [
            (alike[number % len(alike)], *captures)
            for alike, whole_life in self._cohorts()
            for number, captures in enumerate(self._captures(alike[0], whole_life))
        ]
        occasion = np.arange(self.design.timeline.n_occasions)[:, None]
        for at in range(0, len(listed), BATCH):
            who, first, release, again = np.array(listed[at : at + BATCH]).T
            chosen = (occasion == first) | (occasion == release) | (occasion == again)
            forced = self.certain[:, who] & ((occasion < release) | (occasion > again))
            codes = np.where(chosen | forced, CAUGHT, np.where(self.sampled[:, who], MISSED, UNSAMPLED))
            yield self._records(codes.T.astype(np.int8), who)

    def _cohorts(self) -> Iterator[tuple[Array, bool]]:
        """Templates that differ only in continuous covariates, and whether their later life adds anything."""
        catalogue, templates = self.design.catalogue, self.templates
        levels = catalogue.key([name for name in catalogue.individual if name not in catalogue.continuous])
        kin = distinct([levels[templates.animal], *np.packbits(self.sampled, axis=0)])[1]
        first, cohort = distinct([kin, templates.start])
        for number, template in enumerate(first):
            earliest = number == 0 or kin[first[number - 1]] != kin[template]
            yield np.flatnonzero(cohort == number), bool(catalogue.uses_life or earliest)

    def _captures(self, template: int, whole_life: bool) -> Iterator[tuple[Any, Any, Any]]:
        """The occasions of the first capture, of a release, and of the next capture (past the end for never)."""
        period, start = self.design.timeline.period_of, self.templates.start[template]
        chances = np.flatnonzero(self.possible[:, template])
        openings = chances[np.unique(period[chances], return_index=True)[1]]  # the first chance in each period
        if not len(chances) or period[chances[0]] != start:
            return
        for position, release in enumerate(chances):
            if period[release] > start and not whole_life:
                return
            first = release if period[release] == start else chances[0]
            soon, later = chances[position + 1 :][:LONGEST_GAP], openings[openings > release][:LONGEST_GAP]
            yield from ((first, release, again) for again in sorted({*soon, *later, len(period)}))

    def random(self) -> Iterator[Records]:
        """Batches without end, drawn from the model. In half of each, no animal dies unless it has to."""
        design, rng = self.design, np.random.default_rng(2)
        mortal, long_lived = (Rates(design, self.theta, self.templates) for _ in range(2))
        if "phi" in long_lived.values:
            long_lived.values["phi"] = long_lived.values["phi"] > 0
        wanted = min((1 if design.catalogue.continuous else 4) * len(self.templates), BATCH // 2)
        who = np.arange(max(wanted, 2 * design.size, 32, len(self.templates))) % len(self.templates)
        while True:
            codes = np.vstack([draw_histories(rates, who, rng)[0] for rates in (mortal, long_lived)])
            yield self._records(codes, np.tile(who, 2))
