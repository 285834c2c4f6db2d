"""Histories that between them reach every cell of a model, so that its parameters can be counted.

Between captures, most models remember nothing of an animal but its cohort. The log probability of any history is
then a sum and difference of those of histories with a first capture and at most two more. `systematic` lists such
histories for every cohort and occasion. Lifelong classes do remember, and `random` adds long histories for them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, MISSED, RESIGHTED_UNSAMPLED, UNSAMPLED
from rdfit.data.schemes import events_of_tracked
from rdfit.data.tracking import Tracking, ragged
from rdfit.declare.structure import Structure
from rdfit.design.design import Design
from rdfit.design.records import RELEASE, Records, ranks, whole_histories, with_exposure, with_measurements
from rdfit.design.templates import with_usual_values
from rdfit.hmm.chain import Cohorts
from rdfit.hmm.histories import draw_histories
from rdfit.hmm.latent import draw_paths
from rdfit.hmm.visit_chain import chain_of
from rdfit.hmm.walk import JUST_NOW
from rdfit.support.arrays import Array, distinct

LONGEST_GAP = 4  # chances of capture; a longer gap only repeats the steps of these
BATCH = 4096


class Probes:
    def __init__(self, design: Design, structure: Structure, templates: Records, theta: Array) -> None:
        self.design = design
        path = draw_paths(design, theta, templates, np.random.default_rng(3)) if design.layout.latent else None
        if path is not None:
            templates = replace(templates, measured=path[design.timeline.clock.moment_of_period])
        self.templates = templates
        self.chain = chain_of(Cohorts(design, structure, self.templates, path), theta)
        period = design.timeline.period_of[:, None]
        seen = self.templates.seen[design.timeline.held]
        self.background = np.where((period > self.templates.stop) & (seen != CENSORED), UNSAMPLED, seen)
        marked = (self.background == MISSED) & (period >= self.templates.start)  # [occasion, template]
        chances = self._chances_of_capture()
        released = (period == self.templates.start) & (design.layout.kind == RELEASE)
        self.possible = released | (marked & (chances.max(axis=(1, 2, 3)) > 0))
        self.events = structure.captures
        self.stated = bool(structure.labels)
        can_be_certain = not self.stated and not structure.visits
        self.certain = marked & (chances.max(axis=2).min(axis=2).max(axis=1) == 1) & can_be_certain

    def _chances_of_capture(self) -> Array:
        """`[occasion, just caught or not, state, class, template]`."""
        naive = self.chain.begin(np.arange(len(self.templates)))
        caught = replace(naive, within=naive.within + JUST_NOW, between=0 * naive.between + JUST_NOW)
        chain = self.chain
        each = ((chain.emission(nodes, *when) for nodes in (naive, caught)) for when in chain.occasions())
        return np.array([[chances[chain.captures].sum(axis=0) for chances in pair] for pair in each])

    def _records(self, codes: Array, who: Array) -> Records:
        design = self.design
        animal = self.templates.animal[who]
        records = whole_histories(codes, np.ones(len(who)), animal, design.timeline, design.layout.kind)
        records = replace(records, values=self.templates.take(who).values)
        return with_measurements(records, self.templates.measured[:, who]) if design.layout.latent else records

    def systematic(self) -> Iterator[Records]:
        """Some of these may be impossible, through fixed values. The caller leaves those out."""
        listed = [
            (alike[number % len(alike)], *captures)
            for alike, whole_life in self._cohorts()
            for number, captures in enumerate(self._histories(alike[0], whole_life))
        ]
        occasion = np.arange(self.design.timeline.n_occasions)[:, None]
        for at in range(0, len(listed), BATCH):
            who, first, origin, release, state, again, event = np.array(listed[at : at + BATCH]).T
            forced = self.certain[:, who] & ((occasion < release) | ((occasion > again) & (event == CAUGHT)))
            codes = np.where(occasion == release, state, np.where(forced, CAUGHT, self.background[:, who]))
            codes = np.where(occasion == first, origin, codes)
            yield self._records(np.where(occasion == again, event, codes).T.astype(np.int8), who)

    def _cohorts(self) -> Iterator[tuple[Array, bool]]:
        """Templates that differ only in continuous covariates, and whether their later life adds anything."""
        catalogue = self.design.catalogue
        templates = self.templates
        levels = catalogue.kinds([name for name in catalogue.individual if name not in catalogue.continuous], templates)
        kin = distinct([levels, *np.packbits(self.background == MISSED, axis=0)])[1]
        first, cohort = distinct([kin, templates.start, templates.origin])
        for number, template in enumerate(first):
            earliest = number == 0 or kin[first[number - 1]] != kin[template]
            new_start = earliest or templates.start[first[number - 1]] != templates.start[template]
            yield np.flatnonzero(cohort == number), bool(new_start if catalogue.uses_life else earliest)

    def _histories(self, template: int, whole_life: bool) -> Iterator[tuple[Any, ...]]:
        """The occasion and the event of a first capture, of a release and of what comes next, in every state."""
        given = self.design.layout.given_state or not self.stated
        origins = [self.templates.origin[template]] if given else self.events
        end = self.design.timeline.n_occasions
        for first, release, again, event in self._captures(template, whole_life):
            endings = self.events if event == CAUGHT and again < end else [event]
            for origin in origins:
                for state in self.events if release != first else [origin]:
                    yield from ((first, origin, release, state, again, ending) for ending in endings)

    def _captures(self, template: int, whole_life: bool) -> Iterator[tuple[Any, Any, Any, int]]:
        """The occasions of a first capture, a release and the next event (past the end for none); and the event."""
        period = self.design.timeline.period_of
        start = self.templates.start[template]
        chances = np.flatnonzero(self.possible[:, template])
        openings = chances[np.unique(period[chances], return_index=True)[1]]  # the first chance in each period
        followed = np.flatnonzero(
            (period <= self.templates.stop[template]) & (self.background[:, template] != CENSORED)
        )
        if not len(chances) or period[chances[0]] != start:
            return
        for position, release in enumerate(chances):
            if period[release] > start and not whole_life:
                return
            first = release if period[release] == start else chances[0]
            soon = chances[position + 1 :][:LONGEST_GAP]
            later = openings[openings > release][:LONGEST_GAP]
            yield from ((first, release, again, CAUGHT) for again in sorted({*soon, *later, len(period)}))
            if FOUND_DEAD in self.chain.structure.events:
                deaths = followed[followed > release]
                deaths = deaths if release == chances[0] or release == chances[-1] else deaths[:LONGEST_GAP]
                yield from ((first, release, again, FOUND_DEAD) for again in deaths)
            if self.chain.structure.resights:  # whatever happens on the occasion, so that one event serves for all
                sightings = followed[followed > release][:LONGEST_GAP]
                yield from ((first, release, again, RESIGHTED_UNSAMPLED) for again in sightings)

    def random(self) -> Iterator[Records]:
        """Batches without end, drawn from the model. In half of each, no animal dies unless it has to."""
        design = self.design
        rng = np.random.default_rng(2)
        wanted = min((1 if design.catalogue.continuous else 4) * len(self.templates), BATCH // 2)
        who = np.arange(max(wanted, 2 * design.size, 32, len(self.templates))) % len(self.templates)
        while True:
            codes = np.vstack([draw_histories(self.chain, who, rng, long_lived=kind)[0] for kind in (False, True)])
            yield self._records(codes, np.tile(who, 2))


class ProbesOfChecks:
    """Where animals were checked less often than rates may change, a history is a death between any two checks."""

    def __init__(self, design: Design, tracking: Tracking) -> None:
        self.design = design
        self.spans = tracking.spans

    def systematic(self) -> Iterator[Records]:
        catalogue = self.design.catalogue
        spans = self.spans
        levels = catalogue.key([name for name in catalogue.individual if name not in catalogue.continuous])
        first = np.floor(spans.start[np.searchsorted(spans.row, spans.row)]).astype(int)
        different = distinct([levels[spans.row], first, ranks(spans.start), ranks(spans.end)])[0]
        return (self._dying_in(different[at : at + BATCH]) for at in range(0, len(different), BATCH))

    def random(self) -> Iterator[Records]:
        rng = np.random.default_rng(2)
        while True:
            yield self._dying_in(rng.integers(len(self.spans.row), size=max(256, 2 * self.design.size)))

    def _dying_in(self, chosen: Array) -> Records:
        timeline = self.design.timeline
        animal = self.spans.row[chosen]
        first = np.searchsorted(self.spans.row, animal)
        row, place = ragged(chosen - first + 1)
        spans = self.spans.take(first[row] + place)._replace(row=row, died=first[row] + place == chosen[row])
        tracking, shape = Tracking(spans), (len(chosen), timeline.n_periods - 1)
        codes = events_of_tracked(tracking.pairs(*shape))
        records = whole_histories(codes, np.ones(len(chosen)), animal, timeline, self.design.layout.kind)
        records = with_exposure(records, tracking.exposure(*shape))
        found = with_usual_values(self.design.catalogue, self.design.catalogue.without_values(records))
        return replace(Records.join([found]), weight=np.ones(len(found)))
