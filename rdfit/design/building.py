"""Laying a model over some data."""

from dataclasses import replace

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, captured
from rdfit.data.schemes import require_recaptures
from rdfit.data.summary import RobustSummary, refuse_summary
from rdfit.data.views import with_filled, with_labels, with_latent, without_states
from rdfit.declare.family import Family
from rdfit.declare.formula import is_on_animal, parse
from rdfit.declare.rates import Tie
from rdfit.declare.structure import Structure
from rdfit.design.cells import labelled_cells
from rdfit.design.design import Design
from rdfit.design.imputing import with_first_captures
from rdfit.design.layout import Slot
from rdfit.design.slots import Slots
from rdfit.support.errors import DataError


def design_of(model: Family, data: CaptureData, *, tied: bool = True) -> Design:
    """Without `tied`, the last period is free of any tie that the model adds."""
    recording = model._recording(data)
    view = _view(model, recording.structure, data)
    layout = Slots(model, recording, view).layout()
    design = Design(with_first_captures(view, layout.incomplete), layout)
    return _with_ties(design, recording.tie) if tied and recording.tie else design


def _view(model: Family, structure: Structure, data: CaptureData) -> CaptureData:
    name = type(model).__name__
    scheme = model._scheme
    if data.coding != scheme.coding:
        kinds = f"{name} takes {fates.KINDS[scheme.coding]}, and these data are {fates.KINDS[data.coding]}."
        advice = "Fit Barker, which uses the sightings." if data.coding == fates.RESIGHT else scheme.how_to_read
        raise DataError(f"{kinds} {advice}")
    if model._n_classes > 1:
        refuse_summary(data, "A mixture")
    if any(is_on_animal(effect) for _, effect in model._effects()):
        refuse_summary(data, "A random effect on the animal")
    if isinstance(data, RobustSummary) and not structure.renews_at_capture:
        refuse_summary(data, name)
    latent = model._recording().latent
    if latent:
        refuse_summary(data, "latent")
        assert isinstance(data, Encounters)
        require_recaptures(data, f"{name} with latent")
        data = with_latent(data, latent)
    data = filled_for(model, data)
    if not structure.labels:
        view = scheme.view(without_states(data), name)
    else:
        assert isinstance(data, Encounters)
        _require_known_labels(data, structure, name)
        view = scheme.view(with_labels(data, structure.labels), name)
    if structure.closed_periods and (structure.models_entry or structure.labels):
        require_recaptures(view, name)
    return view


def filled_for(model: Family, data: CaptureData) -> CaptureData:
    """With the gaps filled wherever the model's formulas ask for that."""
    given = model._spelled_out()
    formulas = [parse(given[rate]) for rate in model._parameters() if isinstance(given[rate], str)]
    asked = [column for formula in formulas for factor in formula.factors for column in factor.filled]
    return with_filled(data, asked)


def _require_known_labels(data: Encounters, structure: Structure, model: str) -> None:
    held = contents(data)
    assert held.key
    is_caught = captured(held.codes)
    is_first = is_caught & (np.cumsum(is_caught, axis=1) == 1)
    causes = {}
    for event in np.unique(held.codes[is_caught]).tolist():
        is_given = structure.is_given_label and event in structure.origins
        has_event = held.codes == event
        label = f"a capture has the state {held.key.label(event)!r}, which {model} does not give."
        cause = f"a capture's state is unknown, which {model} cannot use. Fit Multievent." if event == CAUGHT else label
        if event not in structure.captures:
            causes[cause] = (has_event & ~(is_first & is_given)).any(axis=1)
        elif structure.is_given_label and not is_given:
            causes[f"the first capture's state is unknown, and {model} needs it."] = (has_event & is_first).any(axis=1)
    fates.refuse_rows(held.origin.where, causes)


def _with_ties(design: Design, tie: Tie) -> Design:
    layout = design.layout
    n_periods = design.timeline.n_periods
    slots = [slot for slot in layout.slots if slot.name in tie.rates and slot.shown]
    slots = [slot for slot in slots if n_periods > 2 + slot.skips_first]
    if tie.if_free:
        slots = [slot for slot in slots if _is_free_by_period(design, slot)]
        slots = slots if slots and all(_is_free_by_period(design, layout[name]) for name in tie.also_free) else []
    if not slots:
        return design
    names = {slot.name for slot in slots}
    names |= {slot.name for slot in layout.slots if not slot.shown and slot.parameter.name in names}
    return Design(design.data, replace(layout, slots=tuple(replace(s, tied=s.name in names) for s in layout.slots)))


def _is_free_by_period(design: Design, slot: Slot) -> bool:
    """Whether the last period's rate can move alone, and so can each of the others that is not fixed."""
    if len(design.predictors[slot.parameter.name].parts) < 2:
        return False
    cells = labelled_cells(design, slot, ["time"])
    time = cells.labels["time"].to_numpy()
    is_free = np.abs(cells.matrix).sum(axis=1) > 0
    periods = (time[:, None] == np.array(list(dict.fromkeys(time[is_free])))) & is_free[:, None]
    fixed_terms = cells.matrix[:, : design.n_fixed]
    fitted = fixed_terms @ np.linalg.lstsq(fixed_terms, periods, rcond=None)[0]
    last = design.timeline.labels[-1 - slot.ends_early]
    return bool(is_free[time == last].any() and periods.shape[1] > 1 and np.allclose(fitted, periods, atol=1e-6))
