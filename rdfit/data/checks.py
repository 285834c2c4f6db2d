"""The checks that histories pass on their way in. Each error names the rows and the cause."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data import fates, site_times, states
from rdfit.data.contents import Histories
from rdfit.data.histories import CAUGHT, PLAIN, as_texts, captured, from_matrix, from_strings, require_size
from rdfit.data.limits import LARGEST_NUMBER
from rdfit.data.origin import Origin
from rdfit.data.sites import Sampling
from rdfit.data.states import StateKey
from rdfit.data.tables import CLOCK_NAMES
from rdfit.data.time_tables import with_tables
from rdfit.data.timeline import TIME_TABLES, Timeline, make_paired_timeline, make_timeline
from rdfit.support.arrays import Array, frozen
from rdfit.support.errors import DataError, unknown


def as_codes(
    histories: Any, declared: Any, unknown_code: Any, coding: str, origin: Origin
) -> tuple[Array, StateKey | None]:
    """`[row, occasion]`, and what any states are called."""
    texts = as_texts(histories)
    key = states.state_key(declared, unknown_code, texts)
    require_coding(coding, key)
    if coding == fates.RESIGHT:
        return fates.sighted_pairs(texts or states.digit_strings(histories), origin.where), None
    if texts is None and key is None:
        return from_matrix(histories, origin.where), None
    texts = texts or states.digit_strings(histories)
    if key and coding == fates.LIVE_DEAD:
        return fates.lettered_pairs(texts, key.letters, origin.where), key
    return from_strings(texts, origin.where, key.letters if key else PLAIN), key


def as_freq(freq: Any, n_rows: int, origin: Origin) -> Array:
    try:
        counts = np.ones(n_rows) if freq is None else np.array(freq, float)
    except (TypeError, ValueError) as error:
        raise DataError("freq must be numbers: how many animals have each history.") from error
    if counts.shape != (n_rows,):
        raise DataError(f"freq has {counts.size} values for {n_rows} histories. Give one for each.")
    if len(bad := np.flatnonzero(~np.isfinite(counts))):
        raise DataError(f"{origin.where(bad.tolist())}: freq is missing. Give the number of animals.")
    if len(bad := np.flatnonzero(np.abs(counts) > LARGEST_NUMBER)):
        raise DataError(f"{origin.where(bad.tolist())}: freq is above the limit of {LARGEST_NUMBER:g} animals.")
    return frozen(counts)


def require_coding(coding: str, key: StateKey | None) -> None:
    if coding not in fates.CODINGS:
        raise DataError(unknown("coding", coding, fates.CODINGS))
    if key and coding in (fates.NEST, fates.RESIGHT):
        raise DataError(f"States cannot be combined with {fates.KINDS[coding]}.")


def in_time(
    codes: Array,
    freq: Array,
    coding: str,
    origin: Origin,
    groups: pd.DataFrame,
    timing: dict[str, Any],
    sampling: Sampling,
) -> tuple[Array, Timeline]:
    """The codes with an event for each occasion, and their timeline. `timing` has the arguments of `Encounters`."""
    require_size(len(codes), codes.shape[1] // (2 if coding in fates.PAIRED else 1))
    intervals, sampling = site_times.timed_by_labels(
        timing["intervals"], timing["period_labels"], sampling, closing=coding in fates.PAIRED
    )
    own = None
    if isinstance(intervals, Mapping):
        own = site_times.own_intervals(intervals, groups)
        intervals = own[1].mean(axis=0)
    if coding in fates.PAIRED:
        codes = fates.from_pairs(codes, freq, origin.where)
        timeline = make_paired_timeline(codes.shape[1] - 1, timing["secondary"], intervals, timing["period_labels"])
    else:
        codes = fates.checked_nests(codes, freq, origin.where) if coding == fates.NEST else codes
        timeline = make_timeline(codes.shape[1], timing["secondary"], intervals, timing["period_labels"])
    if coding == fates.NEST and (max(timeline.secondary) > 1 or set(timeline.intervals) != {1.0} or own):
        raise DataError("Nests are followed day by day, so secondary and intervals do not apply.")
    tables = {name: timing[name] for name in TIME_TABLES}
    timeline = site_times.with_sites(timeline, codes, groups, sampling.sites, own, tables)
    timeline = site_times.with_steps(timeline, timing["steps"], sampling)
    if not all(0 <= at < timeline.n_occasions for occasions in sampling.unsampled_states.values() for at in occasions):
        raise DataError("The occasions on which a state was not sampled are not those of the histories.")
    timeline = replace(timeline, reports_end=sampling.reports_end, unsampled_states=sampling.unsampled_states)
    timeline = with_tables(timeline, tables, sampling, groups)
    return frozen(codes), timeline


def with_one_state_a_period(data: Histories, declared: bool, how: str | None) -> Histories:
    states.check_resolution(how)
    if data.key is None:
        if how is not None:
            raise DataError("state_conflict= applies only to histories with states.")
        return data
    codes, notes = states.one_state_a_period(data.codes, data.timeline, how, data.origin.where)
    key = replace(data.key, unknown=data.key.spare()) if (codes == CAUGHT).any() else data.key
    if said := states.about_codes(codes, data.freq, key, declared, data.origin.where):
        notes.append(f"{data.source}: the {said}" if data.source else f"The {said}")
    return replace(data, codes=frozen(codes), key=key, notes=(*data.notes, *notes))


def without_empty_rows(data: Histories) -> Histories:
    never = ~captured(data.codes).any(axis=1)
    keep = ~never & (data.freq != 0)
    if not keep.any():
        raise DataError(f"{data.source or 'The data'}: no animal was ever caught.")
    if len(rows := np.flatnonzero(never & (data.freq != 0))):
        note = f"{data.origin.where(rows.tolist())}: never caught (all zeros), so left out."
        data = replace(data, notes=(*data.notes, note))
    return data if keep.all() else data.take(keep)


def require_usable_columns(data: Histories) -> None:
    timed = [*data.timeline.period_covariates, *data.timeline.occasion_covariates]
    if shared := [name for name in timed if name in data.covariates]:
        raise DataError(f"{shared[0]!r} names both an animal's covariate and one of time. Rename one.")
    require_groups(data.groups, data.covariates, data.origin)


def require_groups(names: Sequence[str], covariates: pd.DataFrame, origin: Origin) -> None:
    for name in names:
        if name not in covariates:
            raise DataError(unknown("column for groups", name, covariates.columns))
        if name in CLOCK_NAMES:
            raise DataError(f"A group cannot be called {name!r}, which names the periods. Rename the column.")
        if name in origin.faults:
            raise DataError(origin.faults[name])
        if covariates[name].isna().all():
            raise DataError(f"No animal has a value of the group {name!r}. Fill it in, or leave it out of groups=.")
