"""A model laid over a data set."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.covariates import is_number, repeats
from rdfit.data.encounters import Encounters
from rdfit.data.limits import MAX_COEFFICIENTS
from rdfit.declare.formula import SIGMA
from rdfit.declare.links import LINKS, MULTINOMIAL
from rdfit.declare.repeating import Repeating
from rdfit.design.columns import PLACE, Catalogue, Column
from rdfit.design.distributions import Distributions
from rdfit.design.effects import Effect, lay_out_effects, require_room
from rdfit.design.frame import Frame
from rdfit.design.layout import Layout, Parameter, Slot
from rdfit.design.predictor import Predictor
from rdfit.design.records import Records
from rdfit.design.sample import census, data_records, whole_records
from rdfit.design.templates import templates, with_usual_values
from rdfit.design.terms import Cells, Terms, fixed_values
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, RdfitError, TooManyCoefficients

EDGE = 9.0  # this far from a plausible value on the logit scale, a rate is within about 0.0001 of 0 or 1
ANIMAL_SIGMA, SHARED_SIGMA = 0.8, 0.4  # plausible values
LEAST_SIGMA = 0.2  # of a start: at 0 the likelihood has no slope in sigma, so no search would leave it


@dataclass(frozen=True)
class Encoded:
    """eta = offset[cell] + sum over blocks b of (table[b] @ theta)[cell] * terms[b - 1] + the shifts.

    The term of block 0 is 1.
    """

    table: Array  # [block, cell, theta]; cell 0 stands for the cells that are not needed
    offset: Array
    cell: Array
    terms: list[Array]
    shifts: list[Array]  # offsets that differ among animals
    free: Array  # [cell]: whether it is estimated, and so has any effect on the animal

    def eta(self, theta: Array) -> Array:
        values = self.table @ theta
        sloped = sum(block[self.cell] * term for block, term in zip(values[1:], self.terms, strict=True))
        return (values[0] + self.offset)[self.cell] + sloped + sum(self.shifts)


class Design:
    """The records, and a predictor for each parameter, over one vector `theta` of scaled coefficients."""

    def __init__(self, data: CaptureData, layout: Layout) -> None:
        self.data = data
        self.layout = layout
        self.timeline = contents(data).timeline
        self.catalogue = Catalogue(data, layout)
        self.records = data_records(self.catalogue)
        self.animals = whole_records(self.catalogue)[0] if layout.incomplete else self.records
        self.templates = templates(self.catalogue, self.animals)
        terms = [self._terms(parameter) for parameter in dict.fromkeys(slot.parameter for slot in layout.slots)]
        if sum(len(own.parts) for own in terms) > MAX_COEFFICIENTS:
            _require_few(sum(own.least_rank() for own in terms))
        self.absent_labels = [cause for own in terms for cause in own.absent_labels]
        self._terms_of = terms if any(own.parameter.formula.effects for own in terms) else []
        self.use({own.parameter.name: Predictor(own) for own in terms})
        for own in self._terms_of:
            require_room(self.effects, own, self.predictors[own.parameter.name])

    def require_labels(self) -> None:
        """A test for a label that the data lack would give a simpler model under the richer name."""
        if self.absent_labels:
            raise ModelError(self.absent_labels[0])

    def use(self, predictors: dict[str, Predictor]) -> None:
        """Lay out the coefficients: those of the predictors, and after them the random effects'."""
        self.predictors = predictors
        self.n_fixed = 0
        self.spans: dict[str, slice] = {}
        for name, predictor in predictors.items():
            self.spans[name] = slice(self.n_fixed, self.n_fixed + len(predictor.parts))
            self.n_fixed = self.spans[name].stop
        self.effects = lay_out_effects(self._terms_of, self.n_fixed)
        self.sigmas = slice(self.n_fixed, self.n_fixed + len(self.effects))
        self.shared = [effect for effect in self.effects if not effect.on_animal]
        self.size = self.sigmas.stop + sum(len(effect.levels) for effect in self.shared)
        _require_few(self.size)

    def with_layout(self, **changes: Any) -> "Design":
        """The same coefficients."""
        other = copy.copy(self)
        other.layout = replace(self.layout, **changes)
        if "incomplete" in changes:
            other.distributions = copy.copy(self.distributions)
            other.distributions.columns = other.layout.incomplete
            for name in ("packed_records", "known_loglik"):
                vars(other).pop(name, None)
        return other

    @cached_property
    def distributions(self) -> Distributions:
        return Distributions(self.catalogue, self.predictors, self.animals)

    @cached_property
    def packed_records(self) -> Records:
        """The records as a likelihood takes them, each with a gap as its completions."""
        return self.distributions.completed(self.records) if self.layout.incomplete else self.records

    def of_distributions(self, theta: Array) -> dict[str, Array]:
        """The coefficients of the incomplete columns' distributions, by parameter."""
        return {name: theta[self.spans[name]] for name in self.layout.distribution_names}

    @property
    def is_of_distributions(self) -> Array:
        """`[theta]`."""
        found = np.zeros(self.size, bool)
        for name in self.layout.distribution_names:
            found[self.spans[name]] = True
        return found

    @cached_property
    def known_loglik(self) -> float:
        """The greatest log-likelihood of the incomplete columns' known values alone."""
        return self.distributions.known_loglik(self.animals) if self.layout.incomplete else 0.0

    def with_slot(self, slot: Slot) -> "Design":
        """The same coefficients, with one slot applying elsewhere."""
        return self.with_layout(slots=tuple(slot if own.name == slot.name else own for own in self.layout.slots))

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether the steps of an interval must be told apart, as where a rate changes from one to the next."""
        clock = self.timeline.clock
        drifts_by_site = bool(self.layout.latent) and bool((clock.counts != clock.most_steps).any())
        return clock.has_long_intervals and (drifts_by_site or any(map(self.catalogue.is_by_step, self.layout.slots)))

    @property
    def takes_steps(self) -> bool:
        """Whether the long intervals must be taken step by step."""
        return self.layout.repeats or self.is_stepwise

    def step_lengths(self) -> Array:
        """`[site or one for all, interval]`: the time over which the transitions act, each time that they do."""
        return self.timeline.clock.step_lengths if self.takes_steps else self.timeline.clock.lengths

    def cut_short(self, repeating: Repeating) -> dict[str, float]:
        """The rates that are for a usual interval, if the last one has another length.

        A chance x then becomes 1 - (1 - x)^s there, where s is one of `step_lengths` over the length given here.
        """
        usual = self.timeline.reports_end.usual_interval * self.timeline.closing
        n_steps = int(self.timeline.clock.most_steps[-1]) if usual and self.takes_steps else 1
        names = repeating.of_reports & {*repeating.per_interval, *repeating.per_step} if usual else ()
        return {name: usual / (n_steps if name in repeating.per_interval else 1) for name in sorted(names)}

    @cached_property
    def census(self) -> Records:
        return census(self.catalogue, self.records)

    def structure(self, slot: Slot) -> Frame:
        """Every cell that the model has, whether or not these data reach it."""
        return Frame(self.catalogue, slot, self.census if slot.window == "census" else self.templates, True)

    def _terms(self, parameter: Parameter) -> Terms:
        pieces = []
        size = 0
        for slot in (slot for slot in self.layout.slots if slot.parameter.name == parameter.name):
            frame = self.structure(slot)
            if any(column.missing.any() for column in frame.columns.values()):
                records = with_usual_values(self.catalogue, self.records)
                Frame(self.catalogue, slot, records).needed  # noqa: B018  (raises if a needed value is missing)
            by_record = any(column.levels is None for column in frame.columns.values())
            position = frame.cells(frame.columns.values(), by_record=by_record)[0]
            pieces.append({name: column.at(position) for name, column in frame.columns.items()})
            size += len(position[0])
        cells = {
            name: replace(column, codes=np.concatenate([piece[name].codes for piece in pieces]))
            for name, column in pieces[0].items()
        }
        learns = any(factor.learns for factor in parameter.formula.factors)
        if not learns:
            return Terms(parameter, cells, size)
        samples = [self._animals(parameter), self._times(parameter), *self._series(parameter)]
        return Terms(parameter, cells, size, samples)

    @cached_property
    def dropped_terms(self) -> list[tuple[str, str]]:
        """The parameter and the text of each term that adds nothing in these data.

        A term that only tells fixed cells from free ones is not among them: the user has given its value.
        """
        dropped = []
        for name in dict.fromkeys(slot.parameter.name for slot in self.layout.model_slots if slot.shown):
            predictor = self.predictors[name]
            idle = predictor.idle_terms if predictor.codings else []
            single = {column for column, levels in self.layout[name].by if len(levels) == 1}
            idle = [term for term in idle if not single & set(term)]  # `~state` is the default for one state too
            if idle and predictor.parameter.fixed:
                try:
                    unfixed = Predictor(self._terms(replace(predictor.parameter, fixed=())))
                except RdfitError:  # the formula has no value in the fixed cells
                    unfixed = predictor
                idle = [term for term in idle if term in unfixed.idle_terms]
            dropped += [(name, ":".join(term)) for term in idle]
        return dropped

    def _animals(self, parameter: Parameter) -> dict[str, Array]:
        """Numeric covariates with a value for each animal, so that `freq` does not move knots or scales."""
        if not isinstance(self.data, Encounters):
            return {}
        table = self.catalogue.table
        numeric = [name for name in parameter.names if name in table and is_number(table[name])]
        counts = repeats(self.data.freq)
        return {name: np.repeat(table[name].to_numpy(float, na_value=np.nan), counts) for name in numeric}

    def _series(self, parameter: Parameter) -> list[dict[str, Array]]:
        """For each term with a covariate that changes, its columns with every value that was written for an animal."""
        catalogue, samples = self.catalogue, []
        for factor in (factor for factor in parameter.formula.factors if factor.learns):
            if set(factor.names) & set(catalogue.varying) and set(factor.names) <= set(catalogue.individual):
                columns = [catalogue.covariate(name) for name in factor.names]
                values = np.broadcast_arrays(*(np.where(own.missing, np.nan, own.values) for own in columns))
                counts = repeats(self.data.freq)  # type: ignore[attr-defined]
                samples.append(
                    {name: own.repeat(counts, axis=-1).ravel() for name, own in zip(factor.names, values, strict=True)}
                )
        return samples

    def _times(self, parameter: Parameter) -> dict[str, Array]:
        """Covariates of time with a value for each period or occasion, so that two equal years count twice."""
        frame = self.structure(next(slot for slot in self.layout.slots if slot.parameter.name == parameter.name))
        of_time = [*self.timeline.period_covariates, *self.timeline.occasion_covariates]
        columns = {name: column for name, column in frame.columns.items() if name in of_time}
        clock = [frame.column(name) for name in ("session", "time") if name in frame.slot.offers]
        clock += [frame.column(PLACE)] * frame.is_by_step
        clock += map(frame.column, self.timeline.site_columns(columns))
        position = frame.cells([*columns.values(), *clock])[0]
        return {name: column.at(position).values for name, column in columns.items()}

    def widen(self, name: str, matrix: Array) -> Array:
        """A matrix over one parameter's coefficients as a matrix over all."""
        wide = np.zeros((*matrix.shape[:-1], self.size))
        wide[..., self.spans[name]] = matrix
        return wide

    def rows(self, name: str, cells: Cells, size: int) -> tuple[Array, Array]:
        """`[cell, theta]` and the offset of each cell, for an animal whose own effects are 0."""
        matrix, offset = self.predictors[name].rows(cells, size)
        return self._with_shared(name, self.widen(name, matrix), cells), offset

    def _with_shared(self, name: str, matrix: Array, cells: Cells) -> Array:
        for effect in (effect for effect in self.shared if effect.parameter.name == name):
            matrix[:, effect.values] = effect.indicators(cells, len(matrix))
        return matrix

    def levels_of(self, effect: Effect, records: Records) -> Array | None:
        """Each record's level of a shared effect, or -1 for none. It is None if an animal can have several."""
        is_known = (name in self.catalogue.table and name not in self.catalogue.incomplete for name in effect.grouping)
        if not all(known or name == "cohort" for known, name in zip(is_known, effect.grouping, strict=True)):
            return None
        slot = next(slot for slot in self.layout.slots if slot.parameter.name == effect.parameter.name)
        frame = Frame(self.catalogue, slot, records)
        own = pd.MultiIndex.from_arrays([frame.column(name).values.ravel() for name in effect.grouping])
        return pd.MultiIndex.from_frame(effect.levels).get_indexer(own)

    def loadings(self, name: str) -> Array | None:
        """`[node, theta]`: what gives sigma z at each node, if the parameter has an effect on the animal."""
        for column, effect in enumerate(effect for effect in self.effects if effect.on_animal):
            if effect.parameter.name == name and self.layout.rule:
                return np.outer(self.layout.rule.nodes[:, column], np.arange(self.size) == effect.sigma)
        return None

    def encode(
        self,
        slot: Slot,
        records: Records,
        *,
        every_state: bool = False,
        grid: Array | None = None,
        path: Array | None = None,
    ) -> Encoded:
        frame = Frame(self.catalogue, slot, records, every_state, grid, path)
        predictor = self.predictors[slot.parameter.name]
        position, cell = frame.cells(frame.columns.values())
        cells: dict[str, Column] = {name: column.at(position) for name, column in frame.columns.items()}
        table, offset = predictor.tables(cells, len(position[0]))

        def defined(values: Array) -> Array:
            is_finite = np.isfinite(values)
            if is_finite.all():
                return values
            if not every_state and (frame.needed & ~is_finite).any():
                raise predictor.undefined()
            return np.where(is_finite, values, 0.0)

        terms = list(map(defined, predictor.continuous_terms(frame.columns)))
        name = slot.parameter.name
        table = self.widen(slot.parameter.name, table)
        self._with_shared(name, table[0], cells)
        free = np.append(False, np.isnan(fixed_values(slot.parameter, cells, len(offset))))
        shifts = [defined(own) * free[cell] for own in predictor.continuous_offsets(frame.columns)]
        table = np.concatenate([np.zeros((len(table), 1, table.shape[2])), table], axis=1)
        return Encoded(table, np.append(0.0, offset), cell, terms, shifts, free)

    @property
    def names(self) -> list[tuple[str, str]]:
        """The parameter and the term of each coefficient."""
        names = [(name, term) for name, predictor in self.predictors.items() for term in predictor.names]
        names += [(SIGMA, f"{effect.parameter.name} {effect.text}") for effect in self.effects]
        for effect in self.shared:
            levels = (",".join(map(str, row)) for row in effect.levels.itertuples(index=False))
            names += [(effect.parameter.name, f"{effect.text}[{level}]") for level in levels]
        return names

    @cached_property
    def transform(self) -> Array:
        """Coefficients on the user's columns are `transform @ theta`."""
        fixed = [self.widen(name, predictor.transform) for name, predictor in self.predictors.items()]
        return np.vstack([*fixed, np.eye(self.size)[self.n_fixed :]])

    @cached_property
    def neutral(self) -> Array:
        """A start with every rate near its parameter's plausible value."""
        theta = np.zeros(self.size)
        for name, predictor in self.predictors.items():
            plausible = LINKS[predictor.parameter.link].forward(predictor.parameter.start)
            theta[self.spans[name]] = predictor.level_at(float(plausible))
        for fit in self.distributions.known_fits.values() if self.layout.distribution_names else ():
            for name, own in fit.coefficients.items():
                predictor = self.predictors[name]
                is_of_shares = predictor.parameter.link == MULTINOMIAL
                theta[self.spans[name]] = (
                    predictor.nearest((predictor.sample @ own).clip(-3, 3)) if is_of_shares else own
                )
        theta[self.sigmas] = [ANIMAL_SIGMA if effect.on_animal else SHARED_SIGMA for effect in self.effects]
        return theta

    def pulled_in(self, theta: Array, reach: float) -> Array:
        """`theta` with every predictor brought within about `reach` of the neutral start, and no sigma at 0."""
        pulled = theta.copy()
        sigmas = theta[self.sigmas]
        pulled[self.sigmas] = np.copysign(np.abs(sigmas).clip(LEAST_SIGMA, reach), sigmas)
        for name, predictor in self.predictors.items():
            span = self.spans[name]
            shift = predictor.sample @ (theta - self.neutral)[span]
            pulled[span] = self.neutral[span] + predictor.nearest(shift.clip(-reach, reach))
        return pulled

    def slopes_to_an_edge(self, theta: Array) -> bool:
        """Whether a parameter that has a slope on some number is at 0 or 1 in any of its cells."""
        return any(
            np.abs(predictor.sample @ (theta - self.neutral)[self.spans[name]]).max() > EDGE
            for name, predictor in self.predictors.items()
            if predictor.has_slope and name not in self.layout.distribution_names
        )


def _require_few(n_coefficients: int) -> None:
    if n_coefficients > MAX_COEFFICIENTS:
        raise TooManyCoefficients(
            f"The model has at least {n_coefficients:,} coefficients; the limit is {MAX_COEFFICIENTS:,}."
        )
