"""Replicate data sets: simulated from a fit, or resampled by animal."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, UNSAMPLED, captured
from rdfit.data.measurements import with_measured
from rdfit.data.schemes import events_of_tracked
from rdfit.data.tracking import Spans, Tracking
from rdfit.data.views import changed, holding, some_rows
from rdfit.design.columns import Catalogue
from rdfit.design.records import Records, blank, ranks, unobserved
from rdfit.design.sample import strata
from rdfit.hmm.chain import Chain, Cohorts
from rdfit.hmm.histories import draw_histories
from rdfit.hmm.latent import draw_paths
from rdfit.hmm.visit_chain import chain_of
from rdfit.results.inference.blanking import Handling, blanked, with_values
from rdfit.results.inference.lifetimes import Lifetimes, as_planned
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, choose, distinct, frozen, last_true
from rdfit.support.errors import ModelError, require_count

BLOCK_ANIMALS = 400_000  # simulated at once
MOST_EARLIER = 2  # animals with at least this many earlier captures share their rate of loss


@dataclass(frozen=True)
class Replicates:
    """The histories of `count` data sets, stacked."""

    codes: Array
    freq: Array
    animal: Array  # the row of the original data whose covariates a history has
    replicate: Array
    count: int
    effects: Array | None = None  # [replicate, value]: the shared effects that each was drawn with
    measured: Array | None = None  # [history, period]: a latent covariate
    tracking: Tracking | None = None  # if the histories are of animals at risk for parts of intervals
    values: Mapping[str, Array] = field(default_factory=dict)  # as in `Records`, of the columns that were drawn anew

    def values_in(self, catalogue: Catalogue) -> dict[str, Array]:
        """Of every incomplete column."""
        return {
            name: self.values[name] if name in self.values else catalogue.of_rows(name)[self.animal]
            for name in catalogue.incomplete
        }

    def exposure(self) -> Array | None:
        return self.tracking.exposure(len(self.freq), self.codes.shape[1] - 1) if self.tracking else None


def blocks(solution: Solution, n: int) -> list[tuple[int, int]]:
    """Numbered blocks of replicates. They depend on the data alone, never on the number of workers."""
    size = int(np.clip(BLOCK_ANIMALS // solution.data.n_animals, 1, 256))
    size = size if not solution.design.catalogue.continuous else int(np.clip(size // 8, 1, 32))
    if contents(solution.data).partial_tracking:  # each animal has a record of its own
        size = int(np.clip(4 * size // solution.data.n_periods, 1, min(size, 32)))
    if solution.design.effects:  # each animal is drawn at every node, or each replicate has a fit of its own
        size = int(np.clip(size * 8 // solution.design.layout.copies, 1, min(size, 32)))
    return [(number, min(size, n - start)) for number, start in enumerate(range(0, n, size))]


def _whole(counts: Array) -> Array:
    if np.abs(counts - counts.round()).max() > 1e-6:
        raise ModelError("These are expected data, with fractions of animals. Draw data with rdfit.simulate instead.")
    return counts.round().astype(int)


def draw_replicates(
    solution: Solution, count: int, rng: np.random.Generator, method: str = "parametric", also: Solution | None = None
) -> Replicates:
    """`also` is another model that will be fitted to the replicates, whose covariates must then be there."""
    if method == "parametric":
        simulator = Simulator(solution, also)
        return (
            simulator.draw_with_new_effects(count, rng)
            if solution.design.shared
            else simulator.draw(solution.theta, count, rng)
        )
    data = solution.data
    if solution.design.shared:
        raise ModelError(f"Resampling animals cannot redraw {solution.design.shared[0].text}. Use method='parametric'.")
    if not isinstance(data, Encounters):
        raise ModelError("Resampling animals needs whole capture histories. Use method='parametric'.")
    counts = _whole(np.abs(data.freq))
    group = contents(data).stratum()[1]
    drawn = np.zeros((count, len(counts)))
    for g in range(group.max() + 1):
        own = counts[group == g]
        drawn[:, group == g] = rng.multinomial(own.sum(), own / own.sum(), count)
    replicate, row = np.nonzero(drawn)
    freq = drawn[replicate, row] * np.sign(data.freq[row])
    measured = next((contents(data).measured[name][row] for name in solution.design.catalogue.latent), None)
    tracking = contents(solution.data).partial_tracking
    return Replicates(
        contents(data).codes[row], freq, row, replicate, count, None, measured, tracking and tracking.of_rows(row)
    )


class Simulator:
    """Gives each observed animal a new history. It keeps its covariates and, unless entry is modelled, its cohort.

    A column with gaps is drawn anew for every animal, and gets new gaps.
    """

    def __init__(self, solution: Solution, also: Solution | None = None) -> None:
        self.solution = solution
        data = solution.data
        design = solution.design
        k = design.timeline.n_periods
        kind = design.layout.kind
        first_rows, group = strata(design.catalogue)
        if not isinstance(data, Encounters):
            self.who = np.repeat(np.arange(k), _whole(contents(data).counts().unmarked))
            self.row = np.zeros(len(self.who), int)
            animals = blank(design.timeline, kind, np.arange(k), np.full(k, k - 1), np.zeros(k, int), np.ones(k))
        else:
            self.row = np.repeat(np.arange(len(data.freq)), _whole(np.abs(data.freq)))
            varying = design.catalogue.varying or (also and also.design.catalogue.varying)
            schedule = _while_measured(solution, data) if varying else solution.problem.schedule
            codes = contents(data).codes
            origin = codes[np.arange(len(codes)), captured(codes).argmax(axis=1)]
            if design.layout.entry:  # an animal for each group and each period of first capture
                rows = np.repeat(first_rows, k)
                start = np.tile(np.arange(k), len(first_rows))
            else:
                start = contents(data).caught().argmax(axis=1)
                key = design.catalogue.key(design.catalogue.individual)
                rows, which = distinct([key, group, start, origin, *(schedule.T if schedule.any() else [])])
                start = start[rows]
                self.who = which[self.row]
            animals = replace(unobserved(schedule[rows], start, rows, design.timeline, kind), origin=origin[rows])
        self.cohorts = Cohorts(design, solution.problem.structure, animals)
        self.group = group[self.row]
        self.loss = _loss_rates(data)[group[animals.animal]]
        self.tracking = contents(solution.data).partial_tracking
        if self.tracking:
            self.planned = as_planned(solution, beyond_death=not varying)

    @cached_property
    def _lifetimes(self) -> Lifetimes:
        return Lifetimes(self.solution, self.planned, np.arange(self.row.max() + 1))

    def chain(self, theta: Array) -> tuple[Chain, Array | None]:
        """And where entry is modelled, `[period, group]`: the first captures for each animal of the first period."""
        if not self.solution.design.layout.entry:
            return chain_of(self.cohorts, theta), None
        waiting, p_star = self.solution.headcounts.arrivals(theta)
        chain = chain_of(self.cohorts, theta, waiting.transpose(0, 2, 1).reshape(len(waiting), -1))
        return chain, (waiting * p_star).sum(axis=0) / waiting[:, 0].sum(axis=0)

    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Replicates:
        layout = self.solution.design.layout
        if self.tracking:
            return self._draw_tracked(theta, count, rng)
        if layout.latent or layout.incomplete:
            drawn = self.draw_with_covariates(theta, np.tile(self.who, count), rng)
            replicate = np.repeat(np.arange(count), len(self.row))
            return replace(drawn, animal=np.tile(self.row, count), replicate=replicate, count=count)
        chain, first_captures = self.chain(theta)
        group = np.tile(self.group, count)
        if first_captures is None:
            who = np.tile(self.who, count)
        else:
            who = group * len(first_captures) + choose(first_captures[:, group], rng)
        codes, lost = draw_histories(chain, who, rng, loss=self.loss)
        replicate = np.repeat(np.arange(count), len(self.row))
        return Replicates(codes, np.where(lost, -1.0, 1.0), np.tile(self.row, count), replicate, count)

    def _with_new_values(self, theta: Array, who: Array, rng: np.random.Generator) -> Records:
        design = self.solution.design
        return design.distributions.drawn(design.of_distributions(theta), self.cohorts.animals.take(who), rng)

    def _draw_tracked(self, theta: Array, count: int, rng: np.random.Generator) -> Replicates:
        assert self.tracking
        rows = np.tile(self.row, count)
        values: Mapping[str, Array] = {}
        if self.solution.design.layout.incomplete:
            values = self._with_new_values(theta, np.tile(self.who, count), rng).values
            lifetimes, who = Lifetimes(self.solution, self.planned.of_rows(rows), rows, values), np.arange(len(rows))
        else:
            lifetimes, who = self._lifetimes, rows
        tracking = lifetimes.draw(theta, who, self.tracking.cuts, rng)
        codes = events_of_tracked(tracking.pairs(len(rows), lifetimes.n_intervals))
        replicate = np.repeat(np.arange(count), len(self.row))
        values = blanked(self.solution, values, Handling.of_tracking(self.solution, tracking, len(rows)), rng)
        return Replicates(codes, np.ones(len(rows)), rows, replicate, count, tracking=tracking, values=values)

    def draw_with_covariates(self, theta: Array, who: Array, rng: np.random.Generator) -> Replicates:
        """One data set. Each animal gets any incomplete column, and any latent one's path, and then its history."""
        design = self.solution.design
        animals = self._with_new_values(theta, who, rng)
        paths = draw_paths(design, theta, animals, rng) if design.layout.latent else None
        first, kind = distinct(
            [np.arange(len(who)) if design.layout.latent else who, *map(ranks, animals.values.values())]
        )
        chain = chain_of(Cohorts(design, self.cohorts.structure, animals.take(first), paths), theta)
        codes, lost = draw_histories(chain, kind, rng, loss=self.loss[who[first]])
        values = blanked(self.solution, animals.values, Handling.of_histories(self.solution, codes, lost), rng)
        drawn = Replicates(codes, np.where(lost, -1.0, 1.0), animals.animal, 0 * who, 1, values=values)
        if paths is None:
            return drawn
        paths = paths[design.timeline.clock.moment_of_period]
        is_caught = np.logical_or.reduceat(captured(codes), design.timeline.starts, axis=1)
        is_first = np.arange(len(paths)) == animals.start[:, None]
        has_first = ~np.isnan(values.get(design.catalogue.latent[0], 0.0 * who))[:, None]
        is_measured = np.where(is_first, has_first, rng.random(is_caught.shape) < _share_measured(self.solution))
        return replace(drawn, measured=np.where(is_caught & is_measured, paths.T, np.nan))

    def draw_with_new_effects(self, count: int, rng: np.random.Generator) -> Replicates:
        thetas = [with_new_effects(self.solution, rng) for _ in range(count)]
        parts = [self.draw(theta, 1, rng) for theta in thetas]
        codes, freq, animal = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("codes", "freq", "animal")
        )
        effects = np.array(thetas)[:, self.solution.design.sigmas.stop :]
        measured = None if parts[0].measured is None else np.concatenate([part.measured for part in parts])
        replicate = np.repeat(np.arange(count), len(self.row))
        tracking = None
        if self.tracking:
            spans = [part.tracking.spans for part in parts if part.tracking]
            spans = [own._replace(row=own.row + number * len(self.row)) for number, own in enumerate(spans)]
            tracking = Tracking(Spans(*map(np.concatenate, zip(*spans, strict=True))), self.tracking.cuts)
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        return Replicates(codes, freq, animal, replicate, count, effects, measured, tracking, values)


def _share_measured(solution: Solution) -> float:
    """Of the recaptures, for a latent covariate."""
    assert isinstance(solution.data, Encounters)
    held = contents(solution.data)
    (values,) = held.measured.values()
    is_later = np.arange(values.shape[1]) > held.caught().argmax(axis=1)[:, None]
    return float(np.abs(held.freq) @ (np.isfinite(values) & is_later).sum(axis=1) / held.counts().marked.sum())


def _loss_rates(data: CaptureData) -> Array:
    """`[group, occasion, earlier captures]`, since a study may keep its recaptures, or only its new animals."""
    pooled = contents(data).loss_rates()[..., None]
    if not isinstance(data, Encounters) or not pooled.any():
        return pooled
    held = contents(data)
    row, occasion = np.nonzero(captured(held.codes))
    earlier = np.arange(len(row)) - np.searchsorted(row, row)
    is_loss = (data.freq[row] < 0) & (np.diff(row, append=-1) != 0)
    cell = held.stratum()[1][row], occasion, np.minimum(earlier, MOST_EARLIER)
    caught, lost = np.zeros((2, *pooled.shape[:2], MOST_EARLIER + 1))
    np.add.at(caught, cell, np.abs(data.freq[row]))
    np.add.at(lost, cell, np.abs(data.freq[row]) * is_loss)
    return np.where(caught > 0, lost / np.maximum(caught, 1e-300), pooled)


def with_new_effects(solution: Solution, rng: np.random.Generator) -> Array:
    """The coefficients, with the values of the shared effects drawn afresh.

    They have a stream of their own. Otherwise a covariate that a user drew from the same seed would equal them.
    """
    sigmas = solution.theta[solution.problem.owners]
    values = sigmas * rng.spawn(1)[0].standard_normal(len(sigmas))
    return np.append(solution.theta[: solution.design.sigmas.stop], values)


def _while_measured(solution: Solution, data: Encounters) -> Array:
    """A changing covariate is unknown after an animal's loss, death or last visit, so it is followed no further."""
    held = contents(data)
    period = held.timeline.period_of
    finds_dead = FOUND_DEAD in solution.problem.structure.events
    if solution.design.layout.ends_with_visits:
        ended = np.ones(len(data.freq), bool)
        final = last_true(held.codes < UNSAMPLED)
    else:
        ended = (data.freq < 0) | (held.codes == FOUND_DEAD).any(axis=1)
        final = last_true(captured(held.codes) | (held.codes == FOUND_DEAD))
    beyond = ended[:, None] & (period > period[final][:, None])
    return np.where(beyond, np.int8(CENSORED if finds_dead else UNSAMPLED), solution.problem.schedule)


def simulated_data(solution: Solution, seed: int) -> Encounters:
    require_count("seed", seed, 0)
    return as_data(solution, draw_replicates(solution, 1, np.random.default_rng(seed)), "Simulated data")


def as_data(solution: Solution, drawn: Replicates, source: str) -> Encounters:
    data = solution.data
    if contents(data).timeline.closing and (drawn.codes == CENSORED).any():
        raise ModelError(
            f"{solution.design.catalogue.varying[0]!r} is unknown after an animal's death or loss, so live-dead pairs "
            "cannot be simulated to the end of the study. bootstrap() does work."
        )
    base = some_rows(data, drawn.animal) if isinstance(data, Encounters) else Encounters(drawn.codes)
    origin = replace(contents(base).origin, source=source, rows=np.arange(len(drawn.freq)) + 1, ids=None, notes=())
    key = contents(base).key
    if key and CAUGHT in solution.problem.structure.events:
        key = replace(key, unknown=key.spare())
    base = changed(base, freq=frozen(drawn.freq), timeline=contents(data).timeline, key=key, had_states=False)
    base = changed(
        base, origin=origin, source=source, notes=(), recipe="", measured={}, trapping=None, tracking=drawn.tracking
    )
    base = changed(base, covariates=with_values(solution, contents(base).covariates, drawn.values))
    if drawn.measured is not None:
        held = replace(contents(base), codes=drawn.codes)
        base = holding(base, with_measured(held, solution.design.catalogue.latent[0], drawn.measured))
    return solution.family._scheme.restored(base, drawn.codes)
