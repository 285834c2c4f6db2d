"""The records of a data set."""

from dataclasses import replace

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import MISSED, UNSAMPLED
from rdfit.data.summary import RobustSummary
from rdfit.design.columns import Catalogue
from rdfit.design.records import (
    CAPTURE,
    CENSUS,
    Records,
    blank,
    cut_at_captures,
    cut_where_complete,
    summary_records,
    whole_histories,
    with_exposure,
    with_measurements,
)
from rdfit.support.arrays import Array


def is_cut(catalogue: Catalogue) -> bool:
    """Whether all histories can be cut at captures."""
    return _can_be_cut(catalogue) and not catalogue.incomplete


def _can_be_cut(catalogue: Catalogue) -> bool:
    """Whether nothing carries over but its levels, for an animal whose covariates are known."""
    data = catalogue.data
    layout = catalogue.layout
    if contents(data).partial_tracking:
        return False
    if isinstance(data, Encounters) and contents(data).has_gaps():
        is_on_a_rota = catalogue.timeline.sites and not catalogue.timeline.closing and contents(data).has_shared_gaps()
        if not is_on_a_rota:
            return False
    individual = catalogue.continuous or catalogue.varying
    has_classes = layout.lifelong and layout.copies > 1
    return layout.renews and catalogue.timeline.n_periods > 1 and not individual and not has_classes


def whole_records(catalogue: Catalogue) -> tuple[Records, Array]:
    """The distinct whole histories, and which of them each row of the data has."""
    data = catalogue.data
    assert isinstance(data, Encounters)
    rows = np.arange(len(data.freq))
    histories = whole_histories(contents(data).codes, data.freq, rows, catalogue.timeline, catalogue.layout.kind)
    for name in catalogue.latent:
        histories = with_measurements(histories, contents(data).measured[name].T)
    histories = catalogue.with_values(with_exposure(histories, contents(data).exposure()))
    return histories.merged(catalogue.key(catalogue.individual))


def pooled_records(catalogue: Catalogue) -> Records:
    """The whole histories for a test of fit, as if no animal had a value in a column with gaps.

    Those that have one are apt to be the ones that lived to be caught again, so it is no part of their past.
    """
    return catalogue.without_values(whole_records(catalogue)[0])


def shortened(catalogue: Catalogue, whole: Records) -> tuple[Records, Array]:
    """Histories cut at captures wherever they can be, and the history that each record came from."""
    if not _can_be_cut(catalogue):
        return whole, np.arange(len(whole))
    cut = cut_where_complete if catalogue.incomplete else cut_at_captures
    return cut(whole, catalogue.timeline, catalogue.uses_life)


def data_records(catalogue: Catalogue) -> Records:
    data = catalogue.data
    layout = catalogue.layout

    def build() -> Records:
        if isinstance(data, RobustSummary):
            records = summary_records(contents(data), layout.kind)
        else:
            records = whole_records(catalogue)[0]
            if _can_be_cut(catalogue):
                pieces = shortened(catalogue, records)[0]
                records = pieces.merged(catalogue.key(catalogue.individual))[0] if len(pieces) else records
            else:  # so that a chunk of late cohorts depends on no early rate
                records = records.take(np.argsort(records.start, kind="stable"))
        return Records.join([records, census(catalogue, records)]) if layout.census else records

    signature = (
        *catalogue.individual,
        catalogue.uses_life,
        _can_be_cut(catalogue),
        tuple((column.column, column.levels) for column in layout.incomplete),
        layout.kind,
        layout.census,
        layout.entry,
        layout.origins,
    )
    return contents(data).memo(("records", *signature), build)


def strata(catalogue: Catalogue) -> tuple[Array, Array]:
    """The first row of each group, and the group of each row."""
    data = catalogue.data
    return contents(data).stratum() if isinstance(data, Encounters) else (np.zeros(1, int), np.zeros(1, int))


def census_totals(catalogue: Catalogue, records: Records) -> Array:
    """The catch of each group and state in each period; where entry is modelled, of each group in all."""
    first, group = strata(catalogue)
    if catalogue.layout.entry:
        caught = ((records.kind == CAPTURE) & (records.cohort == records.start))[None]
    else:
        caught = np.vstack([records.catch == event for event in catalogue.layout.origins])
    return np.array([np.bincount(group[records.animal], records.weight * row, len(first)) for row in caught]).T.ravel()


def census(catalogue: Catalogue, records: Records) -> Records:
    """A record for each of the `census_totals`."""
    first, group = strata(catalogue)
    totals = census_totals(catalogue, records)
    origins = catalogue.layout.origins
    which, state, period = np.indices(totals.reshape(len(first), len(origins), -1).shape).reshape(3, -1)
    made = blank(catalogue.timeline, CENSUS, period, period, first[which], np.ones(totals.size))
    made = replace(made, origin=np.array(origins, np.int8)[state])
    if isinstance(catalogue.data, Encounters) and contents(catalogue.data).has_gaps():
        for g in range(len(first)):  # a group's animals share their gaps: the family has checked
            own = records.seen[..., [np.argmax(group[records.animal] == g)]]
            made.seen[..., which == g] = np.where(own == UNSAMPLED, UNSAMPLED, MISSED)
    return replace(made, total=totals)
