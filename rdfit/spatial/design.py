"""A spatial model's rates as slots of the shared design, and their predictors wherever they are wanted."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.covariates import factorise, is_number
from rdfit.data.limits import MAX_TRAPS
from rdfit.data.schemes import require_order
from rdfit.data.tracking import ragged
from rdfit.data.trapping import distances
from rdfit.declare.formula import Formula, parse
from rdfit.design.building import filled_for
from rdfit.design.columns import Column
from rdfit.design.design import Design
from rdfit.design.frame import Frame
from rdfit.design.imputing import distribution_slots, incomplete_columns, with_first_captures
from rdfit.design.incomplete import Incomplete
from rdfit.design.layout import BUILT_IN, CLOCK, Layout, Parameter, Slot
from rdfit.design.records import CAPTURE, Records, blank
from rdfit.spatial.detection import REACHES
from rdfit.spatial.views import Catch, Sampled
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, ModelError

HECTARE = 10_000.0  # square metres
DETECTION = ("g0", "scale")  # the rates of the detection function
FAR = 60.0  # on the link scale, where a rate is fixed at 0 or 1
REACH = 3.0  # standard deviations of a number with gaps, within which the mask must suit the scale
USE_CONDITIONAL = "the full likelihood counts animals that were never caught. Use the conditional one, or groups=."
NOT_HERE = "a spatial model has no such column. Its response to capture is c."


class Linear(NamedTuple):
    """A predictor in some cells: `matrix @ theta + offset`."""

    matrix: Any
    offset: Any

    def at(self, theta: Any) -> Any:
        return self.matrix @ theta + self.offset


class SpatialDesign(Design):
    """`data` is the model's view. A rate that uses covariates of the traps has a value for each of their levels."""

    def __init__(self, data: CaptureData, layout: Layout, sampled: Sampled, detection: str) -> None:
        super().__init__(data, layout)
        self.sampled = sampled
        self.detection = detection
        self.catch = self._completed(sampled.catch, 0) if layout.incomplete else sampled.catch
        self._set_kinds(self.catch.completions or self._records(sampled.catch))

    def _records(self, catch: Catch) -> Records:
        start, stop = (np.full(len(catch.source), period) for period in (0, self.timeline.n_periods - 1))
        records = blank(self.timeline, CAPTURE, start, stop, catch.source, np.abs(catch.freq))
        return self.catalogue.with_values(records, catch.values)

    def _set_kinds(self, kinds: Records) -> None:
        """The kinds of animal are the rows of the view or, with an incomplete column, the animals' completions."""
        self.kinds = kinds
        self.arena_of_kind = self.sampled.arena_of_row[kinds.animal]
        self.period_of_kind = self.sampled.period_of_row[kinds.animal]
        self.group_of_kind = self.sampled.group_of(kinds.animal, kinds.values)
        self.columns = {slot.name: Frame(self.catalogue, slot, kinds, True).columns for slot in self.layout.model_slots}

    def _completed(self, catch: Catch, first_kind: int) -> Catch:
        """With each completion caught as its animal was."""
        found = self.distributions.completed(self._records(catch), REACH)
        row = catch.detections.row
        starts, ends = (np.searchsorted(row, found.owner, side) for side in ("left", "right"))
        item, place = ragged(ends - starts)
        detections = catch.detections.take(starts[item] + place)._replace(row=item)
        return Catch(first_kind + np.arange(len(found)), catch.freq[found.owner], detections, None, found)

    def with_animals(self, catch: Catch) -> "SpatialDesign":
        """The same coefficients, for another catch. The data's kinds stay, as they stand for the populations."""
        other = copy.copy(self)
        other.catch = self._completed(catch, len(self.kinds))
        assert other.catch.completions
        other._set_kinds(Records.join([self.kinds, other.catch.completions]))
        return other

    def known_loglik_of(self, catch: Catch) -> float:
        return self.distributions.known_loglik(self._records(catch))

    @property
    def width(self) -> int:
        """Coefficients are padded to this, so that models share compiled code."""
        return max(-(-self.size // 8), 1) * 8

    @property
    def detector(self) -> str:
        return self.sampled.trapping.fitted_as

    @property
    def of_traps(self) -> list[str]:
        """The traps' covariates that are in use."""
        return list(dict.fromkeys(name for slot in self.layout.model_slots for name, _ in slot.by))

    @property
    def responds(self) -> bool:
        return any("c" in self.columns[name] for name in DETECTION)

    def detection_varies(self, axis: int) -> bool:
        """Whether a column of g0 or scale does, along one of the design's axes."""
        return any(own.codes.shape[axis] > 1 for name in DETECTION for own in self.columns[name].values())

    def linear(
        self,
        name: str,
        *,
        animal: Any,
        period: Any,
        night: Any = 0,
        marked: Any = 0,
        member: Any = 0,
        trap: Any = 0,
        values: Mapping[str, Any] | None = None,
    ) -> Linear:
        """A rate's predictor in the cells that the arguments broadcast to.

        Args:
            name: The rate.
            animal: Kinds of animal.
            period: Sessions, from 0.
            night: Occasions within those.
            marked: 1 once the animal has been caught in the session.
            member: Latent classes, from 0.
            trap: Rows of the table of traps.
            values: Numbers to take in place of the animals' or the traps' own.
        """
        slot = self.layout[name]
        columns = self.columns[name]
        values = {column: own for column, own in (values or {}).items() if column in columns}
        level = 0
        for column, levels in slot.by:
            level = level * len(levels) + factorise(self.sampled.trapping.traps[column])[0][trap]
        across = level * slot.classes + np.minimum(member, slot.classes - 1)
        *position, _, _ = parts = np.broadcast_arrays(marked, across, period, night, animal, trap, member)
        shape = np.broadcast_shapes(parts[0].shape, *map(np.shape, values.values()))
        flat = tuple(np.broadcast_to(axis, shape).ravel() for axis in position)
        cells = {column: _without_gaps(own).at(flat) for column, own in columns.items()}
        cells |= {column: Column(np.broadcast_to(own, shape).ravel()) for column, own in values.items()}
        matrix, offset = self.rows(name, cells, prod(shape))
        matrix = np.pad(matrix, ((0, 0), (0, self.width - self.size)))
        return Linear(matrix.reshape(*shape, self.width), offset.clip(-FAR, FAR).reshape(shape))

    def padded(self, theta: Array) -> Array:
        return np.pad(theta, (0, self.width - self.size))


def _without_gaps(column: Column) -> Column:
    """The design has made sure that no cell with a missing number enters the likelihood."""
    if column.levels is not None or not column.missing.any():
        return column
    return Column(np.where(column.missing, np.nanmean(column.codes), column.codes))


def spatial_design(model: Any, data: CaptureData, gap_nodes: int | None = None) -> SpatialDesign:
    """`gap_nodes` is the size of the grid for any numbers with gaps."""
    given = {name: getattr(model, name) for name in model._parameters()}
    view = filled_for(model, model._scheme.view(data, type(model).__name__))
    sampled = Sampled(view, model._is_open)
    if not sampled.spread > 1e-9 * sampled.trapping.spacing and isinstance(model.scale, str):
        raise DataError(
            "No animal was caught in two different places, so nothing shows how far they range, and density cannot "
            "be estimated. Fix scale at a value from another study, as in scale=25.0."
        )
    if "density" in given and model.uses_column("density", "Time"):
        require_order(data)
    starts = _plausible(model, sampled)
    slots = tuple(_slot(model, sampled, _parameter(model, name, own, starts)) for name, own in given.items())
    by_step = sampled.timeline.clock.has_long_intervals and any(
        {"Time", *sampled.timeline.step_covariates} & set(slot.parameter.names) for slot in slots if slot.in_each_step
    )
    slots = tuple(replace(slot, by_step=by_step and slot.in_each_step) for slot in slots)
    incomplete = _incomplete(model, view, slots)
    layout = Layout(
        (*slots, *(slot for column in incomplete for slot in distribution_slots(column, view))),
        incomplete=tuple(replace(column, n_nodes=gap_nodes or column.n_nodes) for column in incomplete),
        kind=CAPTURE,
        classes=model.classes,
        class_share="pi" if model.classes > 1 else "",
        renews=False,
        anonymous=USE_CONDITIONAL if model._is_full else "",
        refused=dict.fromkeys(("td", "marked", "cohort", "age", "Age"), NOT_HERE),
    )
    return SpatialDesign(with_first_captures(view, incomplete), layout, sampled, model.detection)


def _incomplete(model: Any, view: CaptureData, slots: tuple[Slot, ...]) -> list[Incomplete]:
    """In the full likelihood only a group can have gaps, and its densities say how common each level is."""
    if not model._is_full:
        return incomplete_columns(model, view, slots)
    if model.impute:
        raise ModelError(
            "impute= does not apply to the full likelihood, in which the formula for density does its job."
        )
    return [replace(column, formula="", parents=()) for column in incomplete_columns(model, view, ())]


def _parameter(model: Any, name: str, given: str | float, starts: Mapping[str, float]) -> Parameter:
    formula = parse(given) if isinstance(given, str) else Formula(())
    return Parameter(
        name,
        formula.within("mixture") if name == "pi" and model.classes > 2 else formula,
        model.link_of(name),
        value=None if isinstance(given, str) else given,
        fixed=tuple((model.fixed or {}).get(name, {}).items()),
        start=starts[name],
        scatter=model._rates[name].scatter,
    )


def _slot(model: Any, sampled: Sampled, parameter: Parameter) -> Slot:
    name = parameter.name
    classes = model.classes
    mixture = ("mixture",) if classes > 1 else ()
    session = ("session",) if sampled.timeline.n_periods > 1 else ()
    if name == "pi":
        offers = (*(() if model._is_open else session), *(mixture if classes > 2 else ()))
        return Slot(name, parameter, "all", offers, classes=classes - 1, sampled_only=True)
    if name == "density":
        return Slot(name, parameter, "all", (*session, "Time") if session else (), sampled_only=True)
    if name in ("phi", "recruitment"):
        return Slot(name, parameter, "all intervals", (*CLOCK, *mixture), classes=classes, in_each_step=True)
    slot = Slot(name, parameter, "all", (*session, *CLOCK, "c", *mixture), nested=True, classes=classes)
    return _with_traps(replace(slot, sampled_only=True), sampled)


def _with_traps(slot: Slot, sampled: Sampled) -> Slot:
    """With those of the traps' columns that its formula uses."""
    traps = sampled.trapping.traps
    timeline = sampled.timeline
    others = {*BUILT_IN, *sampled.held.covariates, *timeline.period_covariates, *timeline.occasion_covariates}
    used = [name for name in slot.parameter.names if name in traps and name not in others]
    by = tuple((name, tuple(factorise(traps[name])[1].tolist())) for name in used)
    if prod(len(levels) for _, levels in by) > MAX_TRAPS:
        raise ModelError(f"The traps' covariates of {slot.name} have too many combinations. Round them, or use fewer.")
    numeric = tuple(name for name in used if is_number(traps[name]))
    return replace(slot, by=by, numeric=numeric, offers=(*used, *slot.offers))


def _plausible(model: Any, sampled: Sampled) -> dict[str, float]:
    """Rough values from the moments of the data."""
    trapping = sampled.trapping
    scale = model.scale if isinstance(model.scale, float) else sampled.spread / REACHES[model.detection].spread
    row, occasion, trap, times = sampled.catch.detections
    weight = np.abs(sampled.catch.freq)
    period = sampled.timeline.period_of[occasion]
    visits = pd.DataFrame({"row": row, "period": period}).drop_duplicates()["row"]
    per_visit = weight[row] @ times / weight[visits].sum()
    expected = max(per_visit - np.exp(1 - per_visit) ** 1.3, 0.05)  # solves m = x / (1 - exp(-x)), roughly
    busiest = sampled.arenas[np.bincount(sampled.arena_of_row).argmax()]
    xy = trapping.xy[busiest.traps]
    reach = scale * REACHES[model.detection].spread
    near = np.exp(-0.5 * (distances(xy[:: -(-len(xy) // 50)], xy) / reach) ** 2).sum(axis=1).mean()
    effort = np.add.reduceat(trapping.effort, sampled.timeline.starts, axis=1)[trap, period].mean()
    hectares = len(xy) / near * 2 * np.pi * reach**2 / HECTARE
    n_populations = (sampled.arena_of_group >= 0).sum()
    gap = float(np.mean(sampled.timeline.intervals or [1.0]))
    return {
        "g0": float(np.clip(expected / (effort * near), 1e-5, 0.6)),
        "scale": scale,
        "density": weight.sum() / n_populations / hectares / -np.expm1(-expected),
        "phi": 0.7 ** (1 / gap),
        "recruitment": 1 - 0.7 ** (1 / gap),
        "pi": 0.5,
    }
