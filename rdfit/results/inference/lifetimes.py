"""The lives of tracked animals under a fit: the hazard that each meets while it is followed, and new deaths."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rdfit.data.contents import Histories, contents
from rdfit.data.encounters import Encounters
from rdfit.data.schemes import events_of_tracked
from rdfit.data.tracking import Spans, Tracking, ragged
from rdfit.design.completions import Completions
from rdfit.design.records import whole_histories, with_exposure
from rdfit.hmm.chain import Chain, Cohorts
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct

CERTAIN = 40.0  # the hazard of a death that cannot be escaped
PARTS = 6  # of an interval, within each of which the hazard of unlike animals is taken as constant


class Lifetimes:
    """Some rows of the data, followed through these `spans` whatever becomes of them.

    The spans of all the rows are laid end to end on one axis of time at risk, along which the hazard adds up.
    Without `in_parts`, it is needed only at the ends of the intervals.

    In a column with gaps they have these `values`, or else their rows' own. With None, none of them has a value.
    """

    def __init__(
        self,
        solution: Solution,
        spans: Spans,
        rows: Array,
        values: Mapping[str, Array] | None = None,
        *,
        in_parts: bool = True,
    ) -> None:
        design = solution.design
        self.spans = spans._replace(died=np.zeros(len(spans.row), bool))
        self.n_intervals = design.timeline.n_periods - 1
        self.edges = np.append(0.0, (spans.end - spans.start).cumsum())  # of the spans, on that axis
        shares = spans.shares(len(rows), self.n_intervals)
        codes = events_of_tracked(Tracking(self.spans).pairs(*shares.shape))
        animals = whole_histories(codes, np.ones(len(rows)), rows, design.timeline, design.layout.kind)
        animals = with_exposure(animals, shares[None])
        if design.layout.incomplete:
            catalogue = design.catalogue
            animals = catalogue.without_values(animals) if values is None else catalogue.with_values(animals, values)
            animals = design.distributions.completed(animals)
        self.cohorts = Cohorts(design, solution.problem.structure, animals)
        are_alike = design.layout.copies == 1 and len(animals) == len(rows) and len(self.cohorts.structure.states) == 1
        self.parts = np.linspace(0, 1, 2 if are_alike or not in_parts else PARTS + 1)[1:]
        self.knots = np.append(0.0, np.repeat(shares.ravel() / len(self.parts), len(self.parts)).cumsum())

    def hazards(self, theta: Array) -> Array:
        """The total up to each of the `knots`: minus the log of survival, given each animal's own past."""
        whole = Chain(self.cohorts, theta)
        chains = [*(self._shortened(whole, part) for part in self.parts[:-1]), whole]
        nodes = whole.begin(np.arange(len(self.cohorts.animals)))
        survival = np.ones((len(nodes.who), self.n_intervals, len(chains)))
        for interval in range(self.n_intervals):
            for part, chain in enumerate(chains):
                belief = chain.moved(nodes, interval + 1).belief
                belief[whole.n_living :] = 0.0
                survival[:, interval, part] = belief.sum(axis=(0, 1))
            lives_on = survival[:, interval, -1]
            nodes = replace(nodes, belief=np.where(lives_on > 0, belief / lives_on.clip(1e-300), nodes.belief))
        so_far = -np.log(self._over_completions(survival, theta).clip(np.exp(-CERTAIN), 1.0))
        return np.append(0.0, np.diff(so_far, axis=2, prepend=0.0).clip(0).cumsum())

    def _over_completions(self, survival: Array, theta: Array) -> Array:
        """`[row, interval, part]`: each completion counts by its chance, given that the animal has lived so far."""
        design, animals = self.cohorts.design, self.cohorts.animals
        if not isinstance(animals, Completions):
            return survival
        alive = np.pad(survival[:, :-1, -1], ((0, 0), (1, 0)), constant_values=1.0).cumprod(axis=1).T
        chances = alive.clip(1e-200) * design.distributions.chances(design.of_distributions(theta), animals)
        return (animals.summed(survival.T * chances) / animals.summed(chances)).T

    @staticmethod
    def _shortened(chain: Chain, part: float) -> Chain:
        shorter = copy.copy(chain)
        shorter.cohorts = copy.copy(chain.cohorts)
        shorter.cohorts.lengths = part * chain.cohorts.lengths
        return shorter

    def risks(self, theta: Array, span: Array, pieces: Spans) -> Array:
        """The chance of a death in each of some pieces, for an animal alive at its start. Each lies in a `span`."""
        hazards = self.hazards(theta)
        start, end = (self.edges[span] + time - self.spans.start[span] for time in (pieces.start, pieces.end))
        return -np.expm1(np.interp(start, self.knots, hazards) - np.interp(end, self.knots, hazards))

    def draw(self, theta: Array, who: Array, cuts: Array | None, rng: np.random.Generator) -> Tracking:
        """A new life for each of the rows `who`, which is followed until it ends."""
        hazards = self.hazards(theta)
        first, after = (np.searchsorted(self.spans.row, who, side) for side in ("left", "right"))
        before, by_the_end = (np.interp(self.edges[span], self.knots, hazards) for span in (first, after))
        fatal = before + rng.exponential(size=len(who))
        dies = fatal < by_the_end
        death = np.interp(fatal, hazards, self.knots)
        last = np.where(dies, (np.searchsorted(self.edges, death) - 1).clip(first, after - 1), after - 1)
        row, place = ragged(last - first + 1)
        spans = self.spans.take(first[row] + place)
        died = dies[row] & (first[row] + place == last[row])
        end = spans.end
        if cuts is not None:  # a collar tells the day
            lived = (death - self.edges[last])[row].clip(1e-9)
            end = np.where(died, np.minimum(spans.start + lived, end), end)
        return Tracking(Spans(row, spans.start, end, died), cuts)


def as_planned(solution: Solution, *, beyond_death: bool) -> Spans:
    """When each row of the data would have been followed, had it lived.

    One that died is followed on as a typical animal of its group was that outlived it: if possible one that was
    checked on the same two days.
    """
    assert isinstance(solution.data, Encounters)
    held: Histories = contents(solution.data)
    assert held.tracking
    spans, windows = held.tracking.through_windows, held.tracking.windows
    if not beyond_death:
        return spans
    group = held.stratum()[1]
    has_died = np.bincount(spans.row, spans.died, len(group)) > 0
    final = np.zeros(len(group))
    np.maximum.at(final, spans.row, spans.end)
    first, kind = distinct([group[windows.row], *(np.unique(own, return_inverse=True)[1] for own in windows[1:3])])
    parts = [spans]
    for number, (row, start, end) in enumerate(zip(*windows.take(first)[:3], strict=True)):
        was_there = (group[spans.row] == group[row]) & (spans.start < end) & (end <= spans.end)
        survived = was_there & ~has_died[spans.row]
        choices = survived & (spans.start == start) & (spans.end == end), survived, was_there & (final[spans.row] > end)
        others = next((spans.row[chosen] for chosen in choices if chosen.any()), None)
        if others is not None:
            model = others[np.lexsort((others, final[others]))[len(others) // 2]]
            later = spans.take((spans.row == model) & (spans.end > end))
            rows = windows.row[kind == number]
            copies = later._replace(start=later.start.clip(end)).take(np.tile(np.arange(len(later.row)), len(rows)))
            parts.append(copies._replace(row=np.repeat(rows, len(later.row))))
    return Spans(*map(np.concatenate, zip(*parts, strict=True))).in_order()
