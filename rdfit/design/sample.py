"""The records of a data set, and a few template animals that between them reach every cell of a model."""

from dataclasses import replace

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import without_search
from rdfit.data.histories import CENSORED, MISSED, UNSAMPLED
from rdfit.data.summary import RobustSummary
from rdfit.design.columns import Catalogue
from rdfit.design.records import (
    CAPTURE,
    CENSUS,
    RELEASE,
    Records,
    blank,
    cut_at_captures,
    summary_records,
    whole_histories,
)
from rdfit.support.arrays import Array, distinct

TEMPLATES = 400  # about this many animals stand for the range of continuous covariates


def is_cut(catalogue: Catalogue) -> bool:
    """Whether histories can be cut at captures: nothing about an animal carries over but its levels."""
    data, layout = catalogue.data, catalogue.layout
    if isinstance(data, Encounters) and contents(data).has_gaps():
        return False
    individual = catalogue.continuous or catalogue.varying
    return layout.renews and data.n_periods > 1 and not individual and not layout.differ_for_life


def whole_records(catalogue: Catalogue) -> tuple[Records, Array]:
    """The distinct whole histories, and which of them each row of the data has."""
    data = catalogue.data
    assert isinstance(data, Encounters)
    rows = np.arange(len(data.freq))
    histories = whole_histories(contents(data).codes, data.freq, rows, catalogue.timeline, catalogue.layout.kind)
    return histories.merged(catalogue.key(catalogue.individual))


def data_records(catalogue: Catalogue) -> Records:
    data, layout = catalogue.data, catalogue.layout

    def build() -> Records:
        if isinstance(data, RobustSummary):
            records = summary_records(contents(data), layout.kind)
        else:
            records = whole_records(catalogue)[0]
            if is_cut(catalogue):
                pieces = cut_at_captures(records, catalogue.timeline, catalogue.uses_life)[0]
                records = pieces.merged(catalogue.key(catalogue.individual))[0] if len(pieces) else records
            else:  # so that a chunk of late cohorts depends on no early rate
                records = records.take(np.argsort(records.start, kind="stable"))
        return Records.join([records, census(catalogue, records)]) if layout.census else records

    signature = (
        *catalogue.individual,
        catalogue.uses_life,
        is_cut(catalogue),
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
    (first, group), totals, origins = strata(catalogue), census_totals(catalogue, records), catalogue.layout.origins
    which, state, period = np.indices(totals.reshape(len(first), len(origins), -1).shape).reshape(3, -1)
    made = blank(catalogue.timeline, CENSUS, period, period, first[which], np.ones(totals.size))
    made = replace(made, origin=np.array(origins, np.int8)[state])
    if isinstance(catalogue.data, Encounters) and contents(catalogue.data).has_gaps():
        for g in range(len(first)):  # a group's animals share their gaps: the family has checked
            own = records.seen[..., [np.argmax(group[records.animal] == g)]]
            made.seen[..., which == g] = np.where(own == UNSAMPLED, UNSAMPLED, MISSED)
    return replace(made, total=totals)


def templates(catalogue: Catalogue, records: Records) -> Records:
    """Animals without a history, for each combination of levels and each period and state of marking."""
    records = records.take(records.kind < CENSUS) if catalogue.layout.census else records
    levels = catalogue.key([name for name in catalogue.individual if name not in catalogue.continuous])
    by_design = catalogue.layout.kind == RELEASE or catalogue.varying
    first, group = distinct([levels[records.animal], records.cohort * bool(by_design)])
    chosen = _spread(catalogue, records, group) if catalogue.continuous else first
    k = catalogue.timeline.n_periods
    chosen = chosen if by_design else np.repeat(chosen, k)
    start = records.cohort[chosen] if by_design else np.arange(len(chosen)) % k
    stop = records.stop[chosen] if catalogue.varying else np.full(len(chosen), k - 1)
    made = blank(catalogue.timeline, catalogue.layout.kind, start, stop, records.animal[chosen], np.ones(len(chosen)))
    if isinstance(catalogue.data, Encounters) and contents(catalogue.data).has_gaps():
        order = np.argsort(group, kind="stable")
        edges = np.searchsorted(group[order], np.arange(len(first)))
        for gap in (UNSAMPLED, CENSORED):
            always = np.logical_and.reduceat(records.seen[..., order] == gap, edges, axis=2)
            made.seen[always[..., group[chosen]]] = gap
            if catalogue.varying:
                made.seen[records.seen[..., chosen] == gap] = gap
        if catalogue.layout.ends_with_visits and not catalogue.varying:
            made = replace(made, stop=np.maximum.reduceat(records.stop[order], edges)[group[chosen]])
        if catalogue.timeline.closing:
            made.seen[without_search(contents(catalogue.data).codes)] = UNSAMPLED
    possible = (made.seen[start, :, np.arange(len(made))] != UNSAMPLED).any(axis=1)
    made, origins = made.take(possible), np.array(catalogue.layout.origins, np.int8)
    own, state = np.divmod(np.arange(len(made) * len(origins)), len(origins))
    if catalogue.layout.kind == RELEASE and len(origins) > 1:  # only the states in which a cohort had releases
        released = np.zeros((len(first), UNSAMPLED), bool)
        new = records.start == records.cohort
        released[group[new], records.origin[new]] = True
        released[~released.any(axis=1)] = True
        own, state = (index[released[group[chosen][possible][own], origins[state]]] for index in (own, state))
    return replace(made.take(own), origin=origins[state])


def _spread(catalogue: Catalogue, records: Records, group: Array) -> Array:
    """From each group, some records at random, the longest, and those with a covariate's extremes."""
    n_groups = int(group.max()) + 1
    repeats = 1 if catalogue.layout.kind == RELEASE or catalogue.varying else catalogue.timeline.n_periods
    sizes = np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    order = np.argsort(group + np.random.default_rng(0).random(len(group)) / 2)
    chosen = [order[np.arange(len(group)) - starts[group[order]] < max(24, TEMPLATES // (n_groups * repeats))]]
    keys = [records.stop]
    for name in catalogue.continuous:
        values = np.nan_to_num(catalogue.covariate(name).codes[..., records.animal])
        keys.append(values.reshape(-1, len(records)).sum(axis=0))
    for key in keys:
        order = np.lexsort((key, group))
        chosen += [order[starts], order[starts + sizes - 1]]
    return np.unique(np.concatenate(chosen))
