"""A family and a data set, made ready for the engine."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from math import lgamma
from typing import Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CENSORED, MISSED, UNSAMPLED
from rdfit.data.views import with_any_values
from rdfit.declare.family import Family
from rdfit.declare.formula import UNCAUGHT
from rdfit.declare.links import MULTINOMIAL
from rdfit.declare.repeating import repeating
from rdfit.declare.starts import SuperPopulation
from rdfit.declare.structure import Structure
from rdfit.design.building import design_of
from rdfit.design.cells import labelled_cells
from rdfit.design.compact import Packer, compact_packer, m_array_packer
from rdfit.design.completions import Completions
from rdfit.design.design import Design
from rdfit.design.incomplete import finer
from rdfit.design.layout import Slot
from rdfit.design.pack import cells_per_record
from rdfit.design.quadrature import Rule
from rdfit.design.records import CENSUS, EXPECTED, RELEASE, Records, cut_at_captures
from rdfit.design.sample import is_cut
from rdfit.engine.approach import approach
from rdfit.engine.blas import one_blas_thread
from rdfit.engine.laplace import Laplace
from rdfit.engine.levels import Levels
from rdfit.engine.newton import finish
from rdfit.engine.objective import Objective
from rdfit.engine.point import Point
from rdfit.engine.rank import null_space
from rdfit.engine.search import Descent, Search
from rdfit.fitting.classes import Classes
from rdfit.fitting.gaps import Completed
from rdfit.fitting.packing import compact_objective, packed_objective, possible_completions
from rdfit.fitting.probes import Probes, ProbesOfChecks
from rdfit.fitting.shares import require_room
from rdfit.hmm.kernel import Kernel
from rdfit.hmm.rates import Options
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError
from rdfit.support.labels import as_dicts

USUAL_NODES, AFFORDABLE = 48, 2**18  # a first grid has at most these nodes, and records x occasions x nodes
SMALL_LEVEL_NODES, LARGE_LEVEL_NODES = 40, 16  # for the levels of a shared effect
LARGE_LEVEL = 50  # releases; with this many, a level's likelihood is nearly normal
FEWEST_STARTS = 4
SIGMA_SCATTER = 0.4
NO_SIGMA = 5e-3  # a smaller one is tried at 0


class Problem:
    def __init__(
        self,
        family: Family,
        data: CaptureData,
        nodes: int | None = None,
        gap_nodes: int | None = None,
        *,
        tied: bool = True,
    ) -> None:
        """`nodes` and `gap_nodes` are the sizes of `Layout.grid` and `Layout.gap_nodes`. By default they suit."""
        self.family = family
        self.data = data  # as it was given. The design has the family's view of it.
        self.recording = family._recording(data)
        self.structure = self.recording.structure
        self.design = design_of(family, data, tied=tied)
        self.c_hat = 1.0
        self.kernel = Kernel(self.structure, _options(self.design, self.structure))
        layout = self.design.layout
        if layout.census and any(map(_can_be_certain, layout.slots)):
            self.design = self._with_complete_counts()
        for slot in (slot for slot in layout.model_slots if slot.parameter.link == MULTINOMIAL):
            require_room(self.design, slot)
        if layout.rule and not layout.rule.hermite:
            self.design = self.design.with_layout(
                rule=replace(layout.rule, size=nodes) if nodes else self._first_rule()
            )
        if layout.latent and nodes:
            self.design = self.design.with_layout(latent=replace(layout.latent, size=nodes))
        if gap_nodes:
            self.design = self.design.with_layout(incomplete=layout.incomplete_with(gap_nodes))
        self.classes = Classes(self.design) if layout.classes > 1 else None

    def _first_rule(self) -> Rule:
        """Each grid needs code of its own, so small data begin with one that is usually fine enough."""
        rule = self.design.layout.rule
        cells = len(self.design.packed_records) * cells_per_record(self.design)
        assert rule
        per_node = cells / len(rule.weights)
        while (following := rule.finer()) and following.size <= USUAL_NODES:
            if per_node * len(following.weights) > AFFORDABLE:
                break
            rule = following
        return rule

    def _with_complete_counts(self) -> Design:
        """Where fixed values leave no animal a chance of being missed, f0 is 0 and not a parameter."""
        design = self.design
        f0 = self.design.layout[UNCAUGHT]
        complete = packed_objective(self.kernel, design, design.census).terms(design.neutral) == -np.inf
        if not complete.any():
            return design
        cells = as_dicts(labelled_cells(design, f0).labels[complete])
        f0 = replace(f0, parameter=replace(f0.parameter, zero=tuple(tuple(cell.items()) for cell in cells)))
        slots = tuple(f0 if slot.name == UNCAUGHT else slot for slot in design.layout.slots)
        return Design(design.data, replace(design.layout, slots=slots))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("objective", "_packer", "summed", "search", "schedule", "target")
        }

    @property
    def grid(self) -> Any:
        """What a saved fit needs, beside the model and the data, to make this problem again."""
        return self.design.layout.grid.size if self.design.layout.grid else None

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that no parameter touches.

        For a super-population it is minus each log u_j!. With gaps, it takes away the best fit to the known values.
        """
        if not isinstance(self.structure.start, SuperPopulation):
            return -self.design.known_loglik
        return -sum(lgamma(u + 1) for own in contents(self.design.data).strata()[1] for u in own.unmarked)

    @property
    def rates_per_step(self) -> Sequence[str]:
        """The rates that act once in each step of an interval."""
        return repeating(self.structure).per_step

    @property
    def first_starts(self) -> int:
        """How many starts must agree before the search stops."""
        usual = 16 if self.classes else FEWEST_STARTS if self.design.layout.renews else 8
        return max(usual, self.family.least_starts())

    @cached_property
    def schedule(self) -> Array:
        """`[row, occasion]`: MISSED where the animal would be looked for, and otherwise the reason why not."""
        assert isinstance(self.design.data, Encounters)
        codes = self.family._scheme.schedule(self.design.data)
        return np.where(codes < UNSAMPLED, MISSED, codes).astype(np.int8)

    def objective_for(self, records: Records, own: dict[str, Any] | None = None) -> Objective:
        """Other records, in the shapes of these data."""
        return packed_objective(self.kernel, self.design, records, self.objective, own)

    @property
    def can_refine_gaps(self) -> bool:
        """Whether the numbers that have gaps have a finer grid within the limit."""
        following = finer(self.design.layout.gap_nodes)
        return following is not None and self.design.distributions.has_room_for(following)

    def on_gap_grid(self, n_nodes: int) -> Objective:
        """The data's objective with another grid for the numbers that have gaps, if possible in the same shapes."""
        design = self.design.with_layout(incomplete=self.design.layout.incomplete_with(n_nodes))
        found = possible_completions(self.kernel, design, design.records)
        assert isinstance(found, Completions)
        fits = np.bincount(found.owner).max() <= len(self.objective.weights[0])
        return self.objective_for(found) if fits else packed_objective(self.kernel, design, found)

    def without_gaps(self) -> "Problem":
        """With any known value in each gap, for questions about the model's form."""
        return Problem(
            self.family, with_any_values(self.data), tied=any(slot.tied for slot in self.design.layout.slots)
        )

    def completed(self, records: Records) -> Completed:
        """Other records, for what the likelihood says of each."""
        return Completed(self.kernel, self.design, records, self.objective)

    @cached_property
    def objective(self) -> Objective:
        return packed_objective(self.kernel, self.design, self.design.records)

    @cached_property
    def _packer(self) -> Packer | None:
        """A quicker way to pack large data that are cut at captures, if there is one."""
        if self.objective.scale == 1 or not is_cut(self.design.catalogue):
            return None
        if self.structure.periods_stand_alone:
            return compact_packer(self.design)
        return m_array_packer(self.design, self.structure) if self.design.layout.kind == RELEASE else None

    @cached_property
    def summed(self) -> Objective:
        """`objective` in its quickest form, for uses in which the order of the records does not matter."""
        if self._packer is None:
            return self.objective
        return compact_objective(self.kernel, self.design, self.design.records, self._packer)

    def summed_for(self, records: Records, own: dict[str, Any] | None = None) -> Objective:
        """The same for other records, which are cut at captures if the data's are."""
        if self._packer is None or own:
            return self.objective_for(records, own)
        return compact_objective(self.kernel, self.design, records, self._packer, self.summed)

    @cached_property
    def owners(self) -> Array:
        """For each value of a shared effect, the position of its sigma."""
        return np.array([effect.sigma for effect in self.design.shared for _ in range(len(effect.levels))], int)

    @cached_property
    def target(self) -> Objective | Laplace:
        """What a fit minimises. `objective` takes the values of any shared effects as given."""
        return self.marginal(self.design.records, self.summed, self.objective) if self.design.shared else self.summed

    def marginal(self, records: Records, summed: Objective, in_order: Objective) -> Laplace:
        """The likelihood of some records over the shared effects, by quadrature where each animal has one level."""
        corrected = []
        for effect in self.design.shared:
            level = self.design.levels_of(effect, records)
            if level is not None:
                sizes = np.bincount(level[level >= 0], records.weight[level >= 0], len(effect.levels))
                n_nodes = SMALL_LEVEL_NODES if sizes.min() < LARGE_LEVEL else LARGE_LEVEL_NODES
                corrected.append(Levels(in_order, effect.values, level, n_nodes))
        return Laplace(summed, self.owners, corrected, self.c_hat)

    def overdispersed(self, c_hat: float) -> "Problem":
        other = copy.copy(self)
        other.c_hat = c_hat
        return other

    @cached_property
    def direct_basis(self) -> Array:
        """`[theta, direction]`: the parameters of `objective`, so not the shared effects' sigmas or values."""
        position = np.arange(self.design.size)
        return np.eye(len(position))[:, (position < self.design.sigmas.stop) & ~np.isin(position, self.owners)]

    @property
    def basis_of_rates(self) -> Array:
        """The same without the distributions of any incomplete columns, which K leaves out."""
        return self.direct_basis[:, ~self.direct_basis[self.design.is_of_distributions].any(axis=0)]

    def at(self, theta: Array) -> Point:
        return self.target.exact(theta) if isinstance(self.target, Laplace) else self.target.at(theta)

    def finished(self, theta: Array) -> tuple[Point, bool]:
        """The optimum nearby, and whether it was reached. A sigma that can be 0 is exactly that."""
        point, converged = finish(self.target, theta)
        theta = self.ordered(point.theta).copy()
        sigmas = self.design.sigmas
        theta[sigmas] *= theta[sigmas] > NO_SIGMA
        if not np.array_equal(theta, point.theta):
            again = finish(self.target, theta)
            point, converged = (
                again if again[0].value < point.value + 1e-6 else finish(self.target, self.ordered(point.theta))
            )
        if isinstance(self.target, Laplace):
            point = self.target.exact(point.theta)
            converged = bool(np.isfinite(point.value)) and point.curvature.converged
        return point, converged

    def descent(self, basis: Array, hessian: Array, tolerance: float) -> Descent:
        """From any start, to the optimum over `start + basis @ z`."""
        if self.design.shared:
            return partial(approach, self.target, hessian=hessian, basis=basis)
        return self.search.descent(basis, hessian, tolerance)

    @cached_property
    def search(self) -> Search:
        sample = self.summed
        nudge = self.generic - self.design.neutral if self.classes else 0.0
        if len(sample.chunks) > 1:
            sample = self.objective_for(self._one_chunk(len(sample.weights[0])))
        return Search(self.summed, sample, self.design.neutral, self.spread, self.design.pulled_in, nudge)

    def _one_chunk(self, size: int) -> Records:
        """A sample of the records, as they are packed."""
        room = size
        while True:
            sample = possible_completions(self.kernel, self.design, _thinned(self.design.records, room))
            if len(sample) <= size:
                return sample
            room = max(int(0.9 * room * size / len(sample)), 1)

    @cached_property
    def spread(self) -> Array:
        """How far random starts stray, on the link scale."""
        design = self.design
        fixed = [design.predictors[name].parameter.scatter for name, _ in design.names[: design.n_fixed]]
        return np.append(fixed, np.full(design.size - design.n_fixed, SIGMA_SCATTER))

    def ordered(self, theta: Array) -> Array:
        """The same fit with the classes in order, and no sigma negative."""
        if (theta[self.design.sigmas] < 0).any():
            theta = theta.copy()
            theta[self.design.sigmas] = np.abs(theta[self.design.sigmas])
        return self.classes.ordered(theta) if self.classes else theta

    @cached_property
    def generic(self) -> Array:
        """An ordinary point, at which nothing is 0, 1 or equal by accident."""
        noise = np.random.default_rng(1).uniform(-0.8, 0.8, self.design.size)
        return self.design.neutral + noise * np.minimum(self.spread, 1.0)

    @one_blas_thread()
    def confounded(self) -> Array:
        """The null space, at the generic point, of the Jacobian of the log probabilities of possible histories."""
        design = self.design
        animals = self.design.templates
        if design.layout.ends_with_visits:  # a history is filled in between visits, but only a visit could end it
            unvisited = (self.schedule == UNSAMPLED).all(axis=0)[:, None, None]
            animals = replace(animals, seen=np.where(unvisited, np.int8(UNSAMPLED), animals.seen))
        tracking = contents(design.data).partial_tracking
        probes = (
            ProbesOfChecks(design, tracking)
            if tracking and tracking.cuts is None
            else Probes(design, self.structure, animals, self.generic)
        )
        required: Iterable[Records] = probes.systematic()
        if design.layout.census:
            kind = np.full(len(design.census), EXPECTED)
            total = np.maximum(design.census.total, 1.0)
            required = chain(required, [replace(design.census, kind=kind, total=total)])
        return null_space(
            (partial(self._scores, records) for records in required),
            (partial(self._scores, records) for records in probes.random()),
            self.basis_of_rates,
        )

    def _scores(self, records: Records, directions: Array) -> Array:
        """`[record, direction]` at the generic point, for the records that are possible."""
        if self._packer and (records.kind < CENSUS).all():
            records = self._cut(records)
        terms, scores = self.summed_for(records).scores(self.generic, directions)
        return scores[np.isfinite(terms) & np.isfinite(scores).all(axis=1)]

    def _cut(self, histories: Records) -> Records:
        """The pieces of those that are possible. Their scores span the same directions, and they are far fewer."""
        catalogue = self.design.catalogue
        possible = np.isfinite(self.objective_for(histories).terms(self.generic))
        pieces = cut_at_captures(histories.take(possible), self.design.timeline, catalogue.uses_life)[0]
        return pieces.merged(catalogue.key(catalogue.individual))[0] if len(pieces) else pieces


def _options(design: Design, structure: Structure) -> Options:
    layout = design.layout
    held = contents(design.data)
    clock = design.timeline.clock
    stepwise = design.is_stepwise or (layout.repeats and repeating(structure).asks_about_sampling)
    return Options(
        links=tuple((slot.name, slot.parameter.link) for slot in layout.slots),
        class_share=layout.class_share,
        lifelong=layout.lifelong,
        unit_intervals=bool((design.step_lengths() == 1).all()) and not held.partial_tracking,
        censoring=isinstance(held, Histories) and held.has_gaps() and bool((held.codes == CENSORED).any()),
        steps=tuple(clock.most_steps.tolist()) if design.takes_steps or layout.latent else (),
        takes_steps=design.takes_steps,
        stepwise=stepwise,
        cut_short=tuple(design.cut_short(repeating(structure)).items()),
        latent=layout.latent.column if layout.latent else "",
        incomplete=tuple(column.parameters for column in layout.incomplete),
    )


def _can_be_certain(slot: Slot) -> bool:
    return slot.sampled_only and 1.0 in (slot.parameter.value, *(value for _, value in slot.parameter.fixed))


def _thinned(records: Records, size: int) -> Records:
    """A systematic sample in proportion to weight. It keeps its own small scale, for which the tolerances are set."""
    census = records.kind >= CENSUS
    rest = records.take(~census)
    room = size - int(census.sum())
    if room < size // 4:
        raise ModelError("There are too many groups and periods for a full likelihood. Use the conditional one.")
    step = rest.weight.sum() / room
    index, hits = np.unique(np.searchsorted(rest.weight.cumsum(), step * (np.arange(room) + 0.5)), return_counts=True)
    sample = Records.join([replace(rest.take(index), weight=hits * step), records.take(census)])
    return replace(sample, weight=sample.weight / max(step, 1.0))
