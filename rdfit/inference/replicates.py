"""Replicate data sets: simulated from a fit, or resampled by animal."""

from dataclasses import dataclass, replace

import numpy as np

from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, UNSAMPLED
from rdfit.design.draw import Rates, choose, draw_histories
from rdfit.design.records import blank
from rdfit.design.sample import strata
from rdfit.families.solution import Solution
from rdfit.support.arrays import Array, distinct, frozen, last_true
from rdfit.support.errors import ModelError, require_count

BLOCK_ANIMALS = 400_000  # simulated at once


@dataclass(frozen=True)
class Replicates:
    """The histories of `count` data sets, stacked."""

    codes: Array
    freq: Array
    animal: Array  # the row of the original data whose covariates a history has
    replicate: Array
    count: int


def blocks(solution: Solution, n: int) -> list[tuple[int, int]]:
    """Numbered blocks of replicates. They depend on the data alone, never on the number of workers."""
    size = int(np.clip(BLOCK_ANIMALS // solution.data.n_animals, 1, 256))
    size = size if not solution.design.catalogue.continuous else int(np.clip(size // 8, 1, 32))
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
        return Simulator(solution, also).draw(solution.theta, count, rng)
    data = solution.data
    if not isinstance(data, Encounters):
        raise ModelError("Resampling animals needs whole capture histories. Use method='parametric'.")
    counts, group = _whole(np.abs(data._freq)), data._stratum()[1]
    drawn = np.zeros((count, len(counts)))
    for g in range(group.max() + 1):
        own = counts[group == g]
        drawn[:, group == g] = rng.multinomial(own.sum(), own / own.sum(), count)
    replicate, row = np.nonzero(drawn)
    return Replicates(data._codes[row], drawn[replicate, row] * np.sign(data._freq[row]), row, replicate, count)


class Simulator:
    """Gives each observed animal a new history. It keeps its covariates and, unless entry is modelled, its cohort."""

    def __init__(self, solution: Solution, also: Solution | None = None) -> None:
        self.solution, data, design = solution, solution.data, solution.design
        k, kind, self.loss = data.n_periods, design.layout.kind, data._loss_rates()
        if not isinstance(data, Encounters):
            counts = data._counts()
            self.row = np.zeros(_whole(counts.unmarked).sum(), int)
            self.who = np.repeat(np.arange(k), _whole(counts.unmarked))
            self.animals = blank(design.timeline, kind, np.arange(k), np.full(k, k - 1), np.zeros(k, int), np.ones(k))
            return
        self.row = np.repeat(np.arange(len(data._freq)), _whole(np.abs(data._freq)))
        final, unsampled = last_true(data._codes == CAUGHT), data._codes == UNSAMPLED
        if design.catalogue.varying or (also and also.design.catalogue.varying):
            # A changing covariate is unknown after the period of an animal's loss, so it is followed no further.
            period = design.timeline.period_of
            unsampled = unsampled | ((data._freq < 0)[:, None] & (period > period[final][:, None]))
        start = data._caught().argmax(axis=1)
        key = design.catalogue.key(design.catalogue.individual)
        first, which = distinct([key, start, *(unsampled.T if unsampled.any() else [])])
        stop = design.timeline.period_of[last_true(~unsampled[first])]
        self.animals = blank(design.timeline, kind, start[first], stop, first, np.ones(len(first)))
        self.animals.seen[design.timeline.held] = UNSAMPLED * unsampled[first].T
        self.who = which[self.row]

    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Replicates:
        design, who, row = self.solution.design, np.tile(self.who, count), np.tile(self.row, count)
        start = None
        if design.layout.entry:
            start = choose(self.solution.first_captures(theta)[:, strata(design.catalogue)[1][row]], rng)
        rates = Rates(design, theta, self.animals)
        codes, lost = draw_histories(rates, who, rng, start=start, loss=self.loss)
        return Replicates(codes, np.where(lost, -1.0, 1.0), row, np.repeat(np.arange(count), len(self.row)), count)


def simulated_data(solution: Solution, seed: int) -> Encounters:
    require_count("seed", seed, 0)
    drawn, data = draw_replicates(solution, 1, np.random.default_rng(seed)), solution.data
    base = data._take(drawn.animal) if isinstance(data, Encounters) else Encounters(drawn.codes)
    origin = replace(base._origin, source="Simulated data", rows=np.arange(len(drawn.freq)) + 1, ids=None, notes=())
    return base._with(
        codes=frozen(drawn.codes), freq=frozen(drawn.freq), timeline=data._timeline, origin=origin,
        source=origin.source, notes=(),
    )  # fmt: skip
