"""Observed and expected counts: the m-array, the patterns within each period, and first captures.

Each release or capture is given its probabilities conditional on the animal's own past, so this holds with
individual covariates and lifelong classes too.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, MISSED, UNSAMPLED
from rdfit.data.summary import RobustSummary
from rdfit.design.records import CAPTURE, RELEASE, REMOVED, Records, blank
from rdfit.design.sample import is_cut, strata, whole_records
from rdfit.families.solution import Solution
from rdfit.support.arrays import Array, distinct, last_true
from rdfit.support.errors import ModelError

MOST_CELLS = 200_000_000  # occasions in all the records that are evaluated
COLUMNS = ["group", "part", "last", "period", "outcome", "observed", "expected", "slope"]
MOST_SLOPES = 20_000_000  # outcomes times coefficients; data with more are not sparse enough to need them


def expected_counts(solution: Solution) -> pd.DataFrame:
    """A row for each cell of each cohort. Periods count from 0, and -1 is none.

    `slope` is the gradient of the expected count, or NaN where it was not worked out.
    """
    design, parts = solution.design, []
    summary = isinstance(solution.data, RobustSummary)
    whole = None if summary else whole_records(design.catalogue)[0]
    for period, nights in enumerate(design.timeline.secondary):
        if period < design.timeline.n_periods - 1:
            parts.append(_release_cells(solution, period, *_released(solution, whole, period)))
        if nights > 1:
            parts.append(_pattern_cells(solution, period, *_captured(solution, whole, period)))
    if design.layout.entry:
        parts.append(_entry_cells(solution))
    return pd.DataFrame([row for part in parts for row in part], columns=COLUMNS)


def _past(solution: Solution, records: Records, period: int, kind: int) -> Records:
    """The records up to `period`, forgetting all that the model does not remember."""
    seen = records.seen.copy()
    forget = is_cut(solution.design.catalogue)
    keep = np.arange(len(seen)) <= period if not forget else np.arange(len(seen)) == period
    seen[~keep] = np.where(seen[~keep] == UNSAMPLED, UNSAMPLED, MISSED)
    at = np.full(len(records), period)
    records = replace(records, seen=seen, last=at, stop=at)
    if not forget:
        return records
    if kind == RELEASE and seen.shape[1] > 1:
        seen[period] = np.where(seen[period] == UNSAMPLED, UNSAMPLED, MISSED)
    cohort = (
        records.cohort
        if solution.design.catalogue.uses_life
        else np.maximum(records.cohort, period - (kind == CAPTURE))
    )
    return replace(records, kind=np.full(len(records), kind), start=at, cohort=cohort)


def _released(solution: Solution, whole: Records | None, period: int) -> tuple[Records, Array]:
    """The releases of a period, and the period of each one's next capture (the number of periods for never)."""
    k = solution.data.n_periods
    if whole is None:
        counts = solution.data._counts()
        weight = np.append(counts.recaptures[period], (counts.released - counts.returned)[period])
        at = np.full(k + 1, period)
        records = blank(solution.design.timeline, RELEASE, at, at, 0 * at, weight)
        records.seen[period, 0] = CAUGHT if records.seen.shape[1] == 1 else MISSED
        return records.take(weight > 0), np.flatnonzero(weight > 0)
    caught = (whole.seen == CAUGHT).any(axis=1)
    out = caught[period] & (whole.stop > period)
    following = period + 1 + np.vstack([caught[period + 1 :], out])[:, out].argmax(axis=0)
    return _past(solution, whole.take(out), period, RELEASE), following


def _captured(solution: Solution, whole: Records | None, period: int) -> tuple[Records, Array]:
    """The captures of a period that ran its full length, and the period in which each was last seen."""
    if whole is None:
        table = solution.data._patterns().dropna().query("period == @period + 1")
        at, last = np.full(len(table), period), table["last"].to_numpy() - 1
        records = blank(solution.design.timeline, CAPTURE, at, at, 0 * at, table["count"].to_numpy())
        for row, pattern in enumerate(table["pattern"]):
            records.seen[period, : len(pattern), row] = list(map(int, pattern))
        return replace(records, cohort=at - (last >= 0)), last
    caught = (whole.seen == CAUGHT).any(axis=1)
    held = caught[period] & ~(whole.seen[period] == REMOVED).any(axis=0)
    last = last_true(np.vstack([held, caught[:period]]).T[held]) - 1
    return _past(solution, whole.take(held), period, CAPTURE), last


def _chances(solution: Solution, outcomes: list[Records], weights: Array) -> tuple[Array, Array]:
    """`[outcome, context]`, in proportion to likelihood times weight and adding up to 1; and its gradient."""
    records = Records.join(outcomes)
    objective = solution.problem.objective_for(replace(records, weight=np.ones(len(records))))
    if len(records) * objective.size <= MOST_SLOPES:
        terms, scores = objective.scores(solution.theta)
    else:
        terms, scores = objective.terms(solution.theta), np.full((len(records), 1), np.nan)
    terms = np.where((weights > 0) & ~np.isnan(terms.reshape(weights.shape)), terms.reshape(weights.shape), -np.inf)
    chances = np.exp(terms - terms.max(axis=0)) * weights
    chances /= np.maximum(chances.sum(axis=0), 1e-300)
    scores = np.where(chances[..., None] > 0, scores.reshape(*weights.shape, -1), 0.0)
    return chances, chances[..., None] * (scores - np.einsum("oc,ocx->cx", chances, scores))


def _expected(chances: tuple[Array, Array], sizes: Array) -> tuple[Array, Array]:
    """Each outcome's expected count and its gradient, for so many animals in each context."""
    return chances[0] @ sizes, np.einsum("ocx,c->ox", chances[1], sizes)


def _contexts(solution: Solution, records: Records, n_outcomes: int) -> tuple[Records, Array]:
    catalogue = solution.design.catalogue
    contexts, which = records.merged(catalogue.key(catalogue.individual))
    if n_outcomes > 2**13 or n_outcomes * contexts.seen.size > MOST_CELLS:
        raise ModelError("There are too many possible outcomes to list. Use the bootstrap's goodness of fit.")
    return contexts, which


def _release_cells(solution: Solution, period: int, records: Records, following: Array) -> list[tuple]:
    if not len(records):
        return []
    k, single = solution.data.n_periods, records.seen.shape[1] == 1
    contexts, which = _contexts(solution, records, k - period)
    ones, outcomes = np.ones(len(contexts), int), []
    for later in range(period + 1, k):
        seen = contexts.seen.copy()
        seen[later] = np.where(single & (seen[later] == MISSED), CAUGHT, seen[later])
        outcomes.append(replace(contexts, seen=seen, last=later * ones, stop=later * ones, blind=(ones > single)))
    sampled = (contexts.seen[period + 1 :] != UNSAMPLED).any(axis=1)
    chances = _chances(solution, [*outcomes, replace(contexts, stop=(k - 1) * ones)], np.vstack([sampled, ones > 0]))
    group, rows = strata(solution.design.catalogue)[1][records.animal], []
    for g in np.unique(group):
        own = group == g
        observed = np.bincount(following[own], records.weight[own], k + 1)[period + 1 :]
        expected = _expected(chances, np.bincount(which[own], records.weight[own], len(contexts)))
        labels = [*range(period + 1, k), -1]
        rows += [(g, "m-array", period, -1, *cell) for cell in zip(labels, observed, *expected, strict=True)]
    return rows


def _pattern_cells(solution: Solution, period: int, records: Records, last: Array) -> list[tuple]:
    if not len(records):
        return []
    nights = solution.data.secondary[period]
    erased = records.seen.copy()
    erased[period] = np.where(erased[period] == UNSAMPLED, UNSAMPLED, MISSED)
    contexts, which = _contexts(solution, replace(records, seen=erased), 2**nights)
    places = 2 ** np.arange(nights)[::-1]
    numbers = np.arange(2**nights - 1, 0, -1)
    patterns, outcomes = (numbers[:, None] & places) > 0, []
    gaps = contexts.seen[period, :nights] == UNSAMPLED
    for pattern in patterns:
        seen = contexts.seen.copy()
        seen[period, :nights] = np.where(gaps, UNSAMPLED, pattern[:, None])
        outcomes.append(replace(contexts, seen=seen))
    # To have run its full length, a pattern must have escaped a loss at each capture before the last occasion.
    loss = solution.data._loss_rates()[:, solution.design.timeline.occasions(period)]
    spared = np.prod(1 - patterns[:, None, :-1] * loss[:, :-1] * isinstance(solution.data, Encounters), axis=-1)
    spared = spared[:, strata(solution.design.catalogue)[1][contexts.animal]]
    chances = _chances(solution, outcomes, ~(patterns @ gaps) * spared)
    found = 2**nights - 1 - places @ (records.seen[period, :nights] == CAUGHT)
    group, rows = strata(solution.design.catalogue)[1][records.animal], []
    first, cohort = distinct([group, last])
    for number, row in enumerate(first):
        own = cohort == number
        observed = np.bincount(found[own], records.weight[own], len(numbers))
        expected = _expected(chances, np.bincount(which[own], records.weight[own], len(contexts)))
        cells = zip((f"{n:0{nights}b}" for n in numbers), observed, *expected, strict=True)
        rows += [(group[row], "pattern", last[row], period, *cell) for cell in cells]
    return rows


def _entry_cells(solution: Solution) -> list[tuple]:
    """The period of first capture, for each group."""
    groups, outcomes = solution.design.census, []
    for period in range(solution.data.n_periods):
        seen, at = groups.seen.copy(), np.full(len(groups), period)
        seen[period] = np.where(seen[period] == UNSAMPLED, UNSAMPLED, CAUGHT)
        outcomes.append(replace(groups, seen=seen, kind=0 * at + CAPTURE, start=at, last=at, stop=at, cohort=at))
    chances, rows = _chances(solution, outcomes, groups.seen[:, 0] != UNSAMPLED), []
    for g, counts in enumerate(solution.data._strata()[1]):
        expected = _expected(chances, counts.unmarked.sum() * (np.arange(len(groups)) == g))
        cells = zip(counts.unmarked, *expected, strict=True)
        rows += [(g, "first capture", -1, -1, period, *cell) for period, cell in enumerate(cells)]
    return rows


def cell_probabilities(solution: Solution) -> pd.DataFrame:
    """For each group. With individual covariates or classes, the mean over the animals released."""
    data, design, k = solution.data, solution.design, solution.data.n_periods
    if k == 1:
        raise ModelError("A closed study has no m-array.")
    (groups, counts), first = data._strata(), strata(design.catalogue)[0]
    alike = is_cut(design.catalogue) and design.catalogue.individual == data.groups and not design.catalogue.uses_life
    whole = None if alike else whole_records(design.catalogue)[0]
    table = np.full((len(first), k - 1, k), np.nan)
    for period in range(k - 1):
        if alike:  # one imagined release for each group that has had any, so that a period without releases has a row
            animals = first[[bool(c.released[: period + 1].any()) for c in counts]]
            at = np.full(len(animals), period)
            records, following = blank(design.timeline, RELEASE, at, at, animals, np.ones(len(at))), at * 0 + k
            records.seen[period, 0] = CAUGHT if records.seen.shape[1] == 1 else MISSED
        else:
            records, following = _released(solution, whole, period)
        for g, *_, outcome, _, expected, _ in _release_cells(solution, period, records, following):
            table[g, period, :period] = 0.0
            table[g, period, outcome - 1 if outcome > 0 else -1] = expected
    table /= table.sum(axis=2, keepdims=True)
    index = groups.merge(pd.DataFrame({"period": data.period_labels[:-1]}), how="cross")
    frame = pd.DataFrame(table.reshape(-1, k), columns=[*data.period_labels[1:], "never"])
    return frame.set_axis(pd.MultiIndex.from_frame(index) if data.groups else pd.Index(index["period"]))
