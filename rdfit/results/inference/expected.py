"""Observed and expected counts: the m-array, the patterns within each period, and first captures.

Each release or capture is given its probabilities conditional on the animal's own past, so this holds with
individual covariates and lifelong classes too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.histories import (
    CAUGHT,
    CENSORED,
    FOUND_DEAD,
    MISSED,
    REMOVED,
    RESIGHTED,
    RESIGHTED_CAUGHT,
    RESIGHTED_UNSAMPLED,
    UNSAMPLED,
    captured,
    without_sightings,
)
from rdfit.data.summary import RobustSummary
from rdfit.design.records import CAPTURE, RELEASE, Records, blank, captures_by_period
from rdfit.design.sample import is_cut, pooled_records, strata
from rdfit.fitting.solved import ARBITRARY
from rdfit.results.inference.at_risk import is_at_risk
from rdfit.results.inference.chances import Members, expected
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, distinct, last_true
from rdfit.support.errors import ModelError

MOST_CELLS = 200_000_000  # occasions in all the records that are evaluated
COLUMNS = ["group", "part", "last", "period", "state", "outcome", "observed", "expected", "slope"]
REPORTS = {
    FOUND_DEAD: "dead {}",
    RESIGHTED_UNSAMPLED: "seen {}",
    RESIGHTED: "seen {}, missed",
    RESIGHTED_CAUGHT: "seen {}, caught",
}


def expected_counts(solution: Solution) -> pd.DataFrame:
    """A row for each cell of each cohort. Periods count from 0, and -1 is none. `state` is the event of the capture.

    `slope` is the gradient of the expected count, or NaN where it was not worked out.
    """
    design = solution.design
    parts = []
    summary = isinstance(solution.data, RobustSummary)
    whole = None if summary else pooled_records(design.catalogue)
    for period, nights in enumerate(design.timeline.secondary):
        if period < design.timeline.last_followed:
            parts.append(_release_cells(solution, period, *_released(solution, whole, period)))
        if nights > 1:
            for event in solution.problem.structure.captures:
                parts.append(_pattern_cells(solution, whole, period, event))
    if design.layout.entry:
        parts.append(_entry_cells(solution))
    return pd.DataFrame([row for part in parts for row in part], columns=COLUMNS)


def _past(solution: Solution, records: Records, period: int, kind: int) -> Records:
    """The records up to `period`, forgetting all that the model does not remember."""
    seen = records.seen.copy()
    event = captures_by_period(records.seen[period])
    forget = is_cut(solution.design.catalogue)
    keep = np.arange(len(seen)) <= period if not forget else np.arange(len(seen)) == period
    unobserved = np.full_like(seen, UNSAMPLED)
    unobserved[solution.design.timeline.held] = solution.problem.schedule[records.animal].T
    seen[~keep] = unobserved[~keep]
    at = np.full(len(records), period)
    measured = np.where(np.arange(len(records.measured))[:, None] <= period, records.measured, np.nan)
    records = replace(records, seen=seen, last=at, stop=at, measured=measured)
    if not forget:
        return records
    if kind == RELEASE and seen.shape[1] > 1:
        seen[period] = unobserved[period]
    cohort = (
        records.cohort
        if solution.design.catalogue.uses_life
        else np.maximum(records.cohort, period - (kind == CAPTURE))
    )
    return replace(records, kind=np.full(len(records), kind), start=at, cohort=cohort, origin=event)


def _released(solution: Solution, whole: Records | None, period: int) -> tuple[Records, Array]:
    """The releases of a period, and the position in `_next_events` of each one's outcome."""
    k = solution.design.timeline.n_periods
    if whole is None:
        counts = contents(solution.data).counts()
        weight = np.append(counts.recaptures[period], (counts.released - counts.returned)[period])
        at = np.full(k + 1, period)
        records = blank(solution.design.timeline, RELEASE, at, at, 0 * at, weight)
        records.seen[period, 0] = CAUGHT if records.seen.shape[1] == 1 else MISSED
        return records.take(weight > 0), np.flatnonzero(weight > 0) - period - 1
    if solution.family._has_known_fates:  # those at risk in the interval, even if they have just been found again
        out = whole.take(is_at_risk(whole.seen[:, 0].T)[:, period])
    else:
        out = whole.take(captured(whole.seen[period]).any(axis=0) & (whole.stop > period))
    events = _next_events(solution, period)
    happened = [(out.seen[later] == event).any(axis=0) for later, event in events]
    return _past(solution, out, period, RELEASE), np.argmax([*happened, np.ones(len(out), bool)], axis=0)


def _next_events(solution: Solution, period: int) -> list[tuple[int, int]]:
    """The period and the event that can come next after a release. One more outcome, none at all, follows these."""
    timeline = solution.design.timeline
    events = solution.problem.structure.events
    pairs = sorted(
        ((t, e) for t in range(period + 1, timeline.last_followed + 1) for e in events),
        key=lambda x: x[1] == FOUND_DEAD,
    )
    need_a_look = [event for event in events if event not in (FOUND_DEAD, RESIGHTED_UNSAMPLED)]
    impossible = [(timeline.n_periods - 1, event) for event in need_a_look if timeline.closing]
    if RESIGHTED_UNSAMPLED in events:
        is_always_sampled = (solution.problem.schedule != UNSAMPLED).all(axis=0)
        impossible += [(t, RESIGHTED_UNSAMPLED) for t in np.flatnonzero(is_always_sampled).tolist()]
    return [pair for pair in pairs if pair not in impossible]


def _outcome(solution: Solution, later: int, event: int) -> int | str:
    """A death or a sighting is labelled by the start of its interval."""
    labels = solution.design.timeline.labels
    key = contents(solution.data).key
    if event in REPORTS:
        return REPORTS[event].format(labels[later - 1])
    return f"{labels[later]} {key.label(event)}" if key else later


def _captured(solution: Solution, whole: Records | None, period: int, event: int) -> tuple[Records, Array]:
    """The captures of a period in one state that ran its full length, and the period in which each was last seen."""
    if whole is None:
        table = contents(solution.data).patterns().dropna().query("period == @period + 1")
        at = np.full(len(table), period)
        last = table["last"].to_numpy() - 1
        records = blank(solution.design.timeline, CAPTURE, at, at, 0 * at, table["count"].to_numpy())
        for row, pattern in enumerate(table["pattern"]):
            records.seen[period, : len(pattern), row] = list(map(int, pattern))
        return replace(records, cohort=at - (last >= 0)), last
    caught = captured(whole.seen).any(axis=1)
    held = (whole.seen[period] == event).any(axis=0) & ~(whole.seen[period] == REMOVED).any(axis=0)
    last = last_true(np.vstack([held, caught[:period]]).T[held]) - 1
    return _past(solution, whole.take(held), period, CAPTURE), last


def _contexts(solution: Solution, records: Records, n_outcomes: int) -> tuple[Records, Array]:
    catalogue = solution.design.catalogue
    contexts, which = records.merged(catalogue.key(catalogue.individual))
    if n_outcomes > 2**13 or n_outcomes * contexts.seen.size > MOST_CELLS:
        raise ModelError("There are too many possible outcomes to list. Use the bootstrap's goodness of fit.")
    return contexts, which


def _release_cells(solution: Solution, period: int, records: Records, following: Array) -> list[tuple]:
    if not len(records):
        return []
    events = _next_events(solution, period)
    single = records.seen.shape[1] == 1
    contexts, which = _contexts(solution, records, len(events) + 1)
    ones = np.ones(len(contexts), int)
    outcomes = []
    possible = []
    horizon = period + 1 if solution.family._has_known_fates else solution.design.timeline.last_followed
    for later, event in events:
        seen = contexts.seen.copy()
        end = min(later, horizon) * ones
        otherwise = UNSAMPLED if event == RESIGHTED_UNSAMPLED else MISSED
        is_looked_for = (seen[later] != CENSORED if event == FOUND_DEAD else seen[later] == otherwise).any(axis=0)
        possible.append(is_looked_for & (later <= horizon))
        if single:
            seen[later] = np.where(possible[-1], event, seen[later])
        apart = np.full(len(contexts), 0 if single else event, np.int8)
        outcomes.append(replace(contexts, seen=seen, last=end, stop=end, pattern_apart=apart))
    never = replace(contexts, stop=horizon * ones)
    group = strata(solution.design.catalogue)[1][records.animal]
    labels = [*(_outcome(solution, *event) for event in events), -1]
    release = captures_by_period(without_sightings(records.seen[period])).clip(CAUGHT)
    state = np.where(records.start == period, records.origin, release)
    first, cohort = distinct([group, state])
    members = Members(cohort, which, records.weight)
    found = expected(solution, [*outcomes, never], np.array([*possible, ones > 0]), members)
    heads = [
        (g, "m-array", period, -1, event) for g, event in zip(group[first].tolist(), state[first].tolist(), strict=True)
    ]
    return _rows(heads, labels, _observed(members, following, len(labels)), *found)


def _observed(members: Members, outcome: Array, n_outcomes: int) -> Array:
    """`[cohort, outcome]`."""
    counts = np.zeros((members.cohort.max() + 1, n_outcomes))
    np.add.at(counts, (members.cohort, outcome), members.size)
    return counts


def _rows(heads: list[tuple], outcomes: Sequence[int | str], *values: Array) -> list[tuple]:
    """For each cohort and outcome. The values are by both."""
    by_cohort = zip(heads, *values, strict=True)
    return [(*head, *cell) for head, *own in by_cohort for cell in zip(outcomes, *own, strict=True)]


def _pattern_cells(solution: Solution, whole: Records | None, period: int, event: int) -> list[tuple]:
    records, last = _captured(solution, whole, period, event)
    if not len(records):
        return []
    nights = solution.data.secondary[period]
    erased = records.seen.copy()
    erased[period] = np.where(erased[period] == UNSAMPLED, UNSAMPLED, MISSED)
    contexts, which = _contexts(solution, replace(records, seen=erased), 2**nights)
    places = 2 ** np.arange(nights)[::-1]
    numbers = np.arange(2**nights - 1, 0, -1)
    patterns = (numbers[:, None] & places) > 0
    outcomes = []
    gaps = contexts.seen[period, :nights] == UNSAMPLED
    for pattern in patterns:
        seen = contexts.seen.copy()
        seen[period, :nights] = np.where(gaps, UNSAMPLED, event * pattern[:, None])
        outcomes.append(replace(contexts, seen=seen))
    spared = 1.0 if whole is None else _spared(solution, whole, period, event, patterns, contexts)
    found = 2**nights - 1 - places @ captured(records.seen[period, :nights])
    group = strata(solution.design.catalogue)[1][records.animal]
    first, cohort = distinct([group, last])
    members = Members(cohort, which, records.weight)
    counts = expected(solution, outcomes, ~(patterns @ gaps) * spared, members)
    heads = [(group[row], "pattern", last[row], period, event) for row in first]
    return _rows(heads, [f"{n:0{nights}b}" for n in numbers], _observed(members, found, len(numbers)), *counts)


def _spared(solution: Solution, whole: Records, period: int, event: int, patterns: Array, contexts: Records) -> Array:
    """`[pattern, context]`: the chance of running the period's full length, given the losses as they happened.

    Animals share a rate of loss if they have the same group and pattern so far, and are all new or all marked.
    """
    group = strata(solution.design.catalogue)[1]
    held = whole.take((whole.seen[period] == event).any(axis=0))
    caught = captured(held.seen[period])
    lost_on = np.where((held.seen[period] == REMOVED).any(axis=0), last_true(caught.T), -1)
    kind, wanted = (2 * group[own.animal] + (own.cohort < period) for own in (held, contexts))
    spared = np.ones((len(patterns), len(contexts)))
    for night in np.unique(lost_on[lost_on >= 0]):
        places = 2 ** np.arange(night + 1)
        total, lost = np.zeros((2, 2 * group.max() + 2, 2 ** (night + 1)))
        cell = kind, places @ caught[: night + 1]
        np.add.at(total, cell, held.weight)
        np.add.at(lost, cell, held.weight * (lost_on == night))
        spared *= 1 - (lost / np.maximum(total, 1e-300))[wanted, (patterns[:, : night + 1] @ places)[:, None]]
    return spared


def _entry_cells(solution: Solution) -> list[tuple]:
    """The period of first capture, for each group."""
    design = solution.design
    first = strata(solution.design.catalogue)[0]
    groups = design.census
    outcomes = []
    single = max(design.timeline.secondary) == 1
    for period in range(design.timeline.n_periods):
        seen = groups.seen.copy()
        at = np.full(len(first), period)
        if single:
            seen[period] = np.where(seen[period] == UNSAMPLED, UNSAMPLED, CAUGHT)
        times: dict[str, Any] = dict.fromkeys(("start", "last", "stop", "cohort"), at)
        apart = np.full(len(first), 0 if single else CAUGHT, np.int8)
        outcomes.append(replace(groups, seen=seen, kind=0 * at + CAPTURE, pattern_apart=apart, **times))
    observed = np.array([counts.unmarked for counts in contents(solution.data).strata()[1]])
    every = np.arange(len(groups))
    members = Members(every, every, observed.sum(axis=1))
    counts = expected(solution, outcomes, (groups.seen != UNSAMPLED).any(axis=1), members)
    heads = [(g, "first capture", -1, -1, CAUGHT) for g in range(len(groups))]
    return _rows(heads, range(design.timeline.n_periods), observed, *counts)


def cell_probabilities(solution: Solution) -> pd.DataFrame:
    """For each group. With individual covariates or classes, the mean over the animals released."""
    data = solution.data
    design = solution.design
    k = solution.design.timeline.n_periods
    reason = solution.family._scheme.no_expected_counts
    if reason:
        raise ModelError(reason)
    if k == 1:
        raise ModelError("A closed study has no m-array.")
    if design.records.exposure.size:
        raise ModelError("Each animal had its own time at risk, so there is no m-array. See goodness_of_fit().cells.")
    groups, counts = contents(data).strata()
    first = strata(design.catalogue)[0]
    alike = is_cut(design.catalogue) and design.catalogue.individual == data.groups and not design.catalogue.uses_life
    alike = alike and design.timeline.sites is None
    whole = None if alike else pooled_records(design.catalogue)
    states = [event for event in solution.problem.structure.captures if event != RESIGHTED_CAUGHT] or [CAUGHT]
    columns = [*(_outcome(solution, *event) for event in _next_events(solution, 0)), -1]
    table = np.full((len(first), len(states), k - 1, len(columns)), np.nan)
    drift = np.zeros(table.shape)
    for period in range(design.timeline.last_followed):
        if alike:  # one imagined release for each group that has had any, so that a period without releases has a row
            animals = np.repeat(first[[bool(c.released[: period + 1].any()) for c in counts]], len(states))
            at = np.full(len(animals), period)
            origin = np.resize(np.array(states, np.int8), len(animals))
            records = replace(blank(design.timeline, RELEASE, at, at, animals, np.ones(len(at))), origin=origin)
            records.seen[period, 0] = origin if records.seen.shape[1] == 1 else MISSED
            following = 0 * at
        else:
            records, following = _released(solution, whole, period)
        for g, *_, event, outcome, _, count, slope in _release_cells(solution, period, records, following):
            row = g, states.index(event), period
            table[row] = np.nan_to_num(table[row])
            table[row][columns.index(outcome)] = count
            along_ridges = np.broadcast_to(slope, design.size) @ solution.curvature.flat
            drift[row][columns.index(outcome)] = np.linalg.norm(along_ridges)
    released = table.sum(axis=3, keepdims=True)
    table = np.where(drift > ARBITRARY * released, np.nan, table / released)
    key = contents(data).key
    index = groups.merge(pd.DataFrame({"state": map(key.label, states)}), how="cross") if key else groups
    index = index.merge(pd.DataFrame({"period": list(design.timeline.labels[:-1])}), how="cross")
    names = [own if isinstance(own, str) else design.timeline.labels[own] for own in columns[:-1]]
    frame = pd.DataFrame(table.reshape(-1, len(columns)), columns=[*names, "never"])
    return frame.set_axis(pd.MultiIndex.from_frame(index) if index.shape[1] > 1 else pd.Index(index["period"]))
