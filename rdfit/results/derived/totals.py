"""Abundance over the sites: why a row has no estimate, and the sum over the groups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.sites import rows_in
from rdfit.fitting.quantity import Quantity
from rdfit.support.arrays import Array
from rdfit.support.labels import numbered

ABUNDANCE, TOTAL_ABUNDANCE = "abundance", "total_abundance"
NOT_SAMPLED, NO_CATCH = "not sampled", "no catch"


def _periods(labels: pd.DataFrame, data: CaptureData) -> Array:
    if "time" not in labels:
        return np.zeros(len(labels), int)
    return np.array([contents(data).timeline.labels.index(label) for label in labels["time"]], int)


def explained(quantity: Quantity, data: CaptureData) -> Quantity:
    """With the reason for each row that has no animals to go by, and with rows for the sites that never had any."""
    held = contents(data)
    labels = quantity.labels
    blank, floor = (np.broadcast_to(own, len(labels)) for own in (quantity.blank, quantity.floor))
    is_sampled = np.ones(len(labels), bool)
    if isinstance(held, Histories):
        is_sampled = held.sampled()[rows_in(held.strata()[0], labels), _periods(labels, data)]
    sites = held.timeline.sites
    blank = blank | (~is_sampled & (sites is not None))
    reasons = np.select([~is_sampled, blank & (floor == 0)], [NOT_SAMPLED, NO_CATCH], "")
    quantity = replace(quantity, blank=blank, floor=floor, reasons=reasons)
    empty = np.setdiff1d(np.arange(len(sites.keys) if sites else 0), held.site_of_groups())
    if sites is None or not len(empty):
        return quantity
    times = labels[["time"]].drop_duplicates() if "time" in labels else pd.DataFrame(index=[0])
    added = sites.keys.iloc[empty].merge(times, how="cross")
    were_sampled = sites.sampled[np.repeat(empty, len(times)), _periods(added, data)]

    def function(theta: Array, unknowns: Array) -> Array:
        return np.pad(quantity.values(theta, unknowns), ((0, 0), (0, len(added))))

    return replace(
        quantity,
        labels=pd.concat([labels, added], ignore_index=True),
        function=function,
        floor=np.append(floor, np.zeros(len(added))),
        blank=np.append(blank, np.ones(len(added), bool)),
        reasons=np.append(reasons, np.where(were_sampled, NO_CATCH, NOT_SAMPLED)),
    )


def explained_change(quantity: Quantity, data: CaptureData) -> Quantity:
    """With the reason that a site was not sampled at one end of the interval."""
    held = contents(data)
    labels = quantity.labels
    if not isinstance(held, Histories) or held.timeline.sites is None:
        return quantity
    groups = held.strata()[0]
    if not {"time", *groups} <= set(labels):
        return quantity
    sampled = held.sampled()
    has_both_ends = (sampled[:, :-1] & sampled[:, 1:])[rows_in(groups, labels), _periods(labels, data)]
    return replace(quantity, reasons=np.where(has_both_ends, "", NOT_SAMPLED))


def total(quantity: Quantity, data: CaptureData) -> Quantity:
    """The sum of an `explained` quantity in each period. A group without a catch adds its estimate of 0.

    Its error is from those of the groups, which share coefficients. Its least value is the whole catch.
    """
    clock = [name for name in quantity.labels if name == "time"]
    period = numbered(quantity.labels, clock)
    member = period[:, None] == np.arange(period.max() + 1)
    reasons = np.asarray(quantity.reasons)
    blank = np.asarray(quantity.blank)
    is_open = (blank & (reasons != NO_CATCH)) @ member
    is_empty = ~((reasons != NO_CATCH) @ member)

    def function(theta: Array, unknowns: Array) -> Array:
        values = quantity.values(theta, unknowns)
        return np.column_stack([values[:, own].sum(axis=1) for own in member.T])

    labels = quantity.labels[clock].iloc[member.argmax(axis=0)].reset_index(drop=True)
    held = contents(data)
    floor = np.asarray(quantity.floor, float) @ member
    return replace(
        quantity,
        name=TOTAL_ABUNDANCE,
        labels=labels,
        function=function,
        floor=floor if held.complete_groups == held.groups else held.counts().caught[_periods(labels, data)],
        blank=is_open | is_empty,
        reasons=np.select([(reasons == NOT_SAMPLED) @ member, is_empty], [NOT_SAMPLED, NO_CATCH], ""),
    )
