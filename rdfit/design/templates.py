"""A few animals without a history that between them reach every cell of a model."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np

from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.expression import expression
from rdfit.data.histories import CENSORED, FOUND_DEAD, UNSAMPLED
from rdfit.design.columns import Catalogue
from rdfit.design.completions import Candidates, completed, every_level
from rdfit.design.records import CENSUS, RELEASE, Records, blank
from rdfit.support.arrays import Array, distinct

SAMPLE = 400  # about this many animals stand for the range of continuous covariates


def templates(catalogue: Catalogue, records: Records) -> Records:
    """For each combination of levels, and each period and state of marking.

    A covariate that changes with time is known only while its animal was followed. With one, a template keeps its
    own animal's end and gaps, and there are enough of them to cover every occasion on which any was followed.
    """
    records = records.take(records.kind < CENSUS) if catalogue.layout.census else records
    records = with_usual_values(catalogue, records)
    levels = catalogue.kinds([name for name in catalogue.individual if name not in catalogue.continuous], records)
    keeps_cohort = catalogue.layout.kind == RELEASE or bool(catalogue.varying)
    k = catalogue.timeline.n_periods
    group = distinct([levels, records.cohort * keeps_cohort])[1]
    chosen = _representatives(catalogue, records, group, 1 if keeps_cohort else k)
    if keeps_cohort:
        start = records.cohort[chosen]
    else:
        chosen = np.repeat(chosen, k)
        start = np.arange(len(chosen)) % k
    stop = records.stop[chosen] if catalogue.varying else np.full(len(chosen), k - 1)
    made = blank(catalogue.timeline, catalogue.layout.kind, start, stop, records.animal[chosen], np.ones(len(chosen)))
    made = replace(made, values={name: own[chosen] for name, own in records.values.items()})
    if isinstance(catalogue.data, Encounters) and contents(catalogue.data).has_gaps():
        made = _with_gaps(catalogue, made, records, group, chosen)
    if catalogue.varying and catalogue.timeline.closing:  # the dead could be found on any occasion but a censored one
        made.seen[records.seen[..., chosen] == FOUND_DEAD] = UNSAMPLED
        made.seen[np.arange(k)[:, None, None] > stop] = CENSORED
    possible = (made.seen[start, :, np.arange(len(made))] != UNSAMPLED).any(axis=1)
    return _in_each_state(catalogue, made.take(possible), records, group, chosen[possible])


def with_usual_values(catalogue: Catalogue, records: Records) -> Records:
    """A record with a gap is repeated with every level of a factor, and with a few of the known values of a number."""
    if not catalogue.incomplete:
        return records
    candidates = {}
    for name, column in catalogue.incomplete.items():
        usual = None if column.levels else np.nanquantile(catalogue.covariate(name).codes, [[0.0, 0.5, 1.0]])
        candidates[name] = every_level(column) if usual is None else Candidates(usual, 0 * usual)
    return completed(catalogue.with_values(records), catalogue.layout.incomplete, candidates)


def _with_gaps(catalogue: Catalogue, made: Records, records: Records, group: Array, chosen: Array) -> Records:
    """Without the occasions on which no animal of a template's group was followed."""
    assert isinstance(catalogue.data, Encounters)
    order = np.argsort(group, kind="stable")
    edges = np.flatnonzero(np.diff(group[order], prepend=-1))
    for gap in (UNSAMPLED, CENSORED):
        if catalogue.varying:
            made.seen[records.seen[..., chosen] == gap] = gap
        else:
            always = np.logical_and.reduceat(records.seen[..., order] == gap, edges, axis=2)
            made.seen[always[..., group[chosen]]] = gap
    if catalogue.layout.ends_with_visits and not catalogue.varying:
        made = replace(made, stop=np.maximum.reduceat(records.stop[order], edges)[group[chosen]])
    if catalogue.timeline.closing:
        made.seen[contents(catalogue.data).unsearched()[made.animal].T[:, None]] = UNSAMPLED
    return made


def _in_each_state(catalogue: Catalogue, made: Records, records: Records, group: Array, chosen: Array) -> Records:
    """Given release, only in the states in which a template's group had releases."""
    origins = np.array(catalogue.layout.origins, np.int8)
    own, state = np.divmod(np.arange(len(made) * len(origins)), len(origins))
    if catalogue.layout.kind == RELEASE and len(origins) > 1:
        released = np.zeros((group.max() + 1, UNSAMPLED), bool)
        new = records.start == records.cohort
        released[group[new], records.origin[new]] = True
        released[~released.any(axis=1)] = True
        kept = released[group[chosen][own], origins[state]]
        own = own[kept]
        state = state[kept]
    return replace(made.take(own), origin=origins[state])


def _representatives(catalogue: Catalogue, records: Records, group: Array, repeats: int) -> Array:
    """Records of each group: the longest, some at random, and those at the extremes of any continuous term."""
    if not catalogue.continuous and not catalogue.varying:
        return distinct([group])[0]
    chosen = [_random_few(group, repeats)] if catalogue.continuous else []
    longest_first = np.lexsort((-records.stop, group))
    chosen.append(_first_of_each(group, longest_first))
    terms = list(_continuous_terms(catalogue))
    for period, followed in _followed(catalogue, records):
        candidates = longest_first[followed[longest_first]]
        chosen.append(_first_of_each(group, candidates))
        for term in terms:
            for values in term[min(period, len(term) - 1)][:, records.animal[candidates]]:
                chosen += [_least_of_each(group, candidates, side * values) for side in (1, -1)]
    return np.unique(np.concatenate(chosen))


def _followed(catalogue: Catalogue, records: Records) -> Iterator[tuple[int, Array]]:
    """Each period, with the records that hold an occasion of it, and with those that hold the interval after it."""
    if not catalogue.varying:
        yield 0, np.ones(len(records), bool)
        return
    for period, night in np.argwhere(catalogue.timeline.held).tolist():
        within = (records.start <= period) & (period <= records.stop)
        yield period, within & ~np.isin(records.seen[period, night], (UNSAMPLED, CENSORED))
        if not night and period + 1 < len(records.seen):
            yield period, within & (period < records.stop) & (records.seen[period + 1, 0] != CENSORED)


def _continuous_terms(catalogue: Catalogue) -> Iterator[Array]:
    """As `[period, occasion, row]`: each continuous covariate, and each term's part that is made of such.

    A sample could miss the few animals in which a term such as `I(30 < mass < 31)` is not 0.
    """
    columns = {name: catalogue.covariate(name).codes for name in catalogue.continuous}
    parts: set[tuple[str, ...]] = {(f"`{name}`",) for name in columns}
    for term in (term for slot in catalogue.layout.slots for term in slot.parameter.formula.terms):
        factors = (expression(text) for text in term)
        parts.add(tuple(f.text for f in factors if f.names and set(f.names) <= set(columns) and not f.is_basis))
    for part in {tuple(expression(text).meaning for text in part): part for part in parts if part}.values():
        values = np.asarray(prod(expression(text)(columns).astype(float) for text in part))
        yield values.reshape(1, 1, -1) if values.ndim == 1 else values


def _random_few(group: Array, repeats: int) -> Array:
    sizes = np.bincount(group)
    order = np.argsort(group + np.random.default_rng(0).random(len(group)) / 2)
    place_in_group = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group[order]]
    return order[place_in_group < max(24, SAMPLE // (len(sizes) * repeats))]


def _first_of_each(group: Array, candidates: Array) -> Array:
    """The candidates are in order of group."""
    return candidates[np.diff(group[candidates], prepend=-1) != 0]


def _least_of_each(group: Array, candidates: Array, values: Array) -> Array:
    """The first candidate of each group that has its least value. A missing value is never that."""
    is_first = np.diff(group[candidates], prepend=-1) != 0
    least = np.fmin.reduceat(values, np.flatnonzero(is_first))
    return _first_of_each(group, candidates[values == least[np.cumsum(is_first) - 1]])
