"""Records: the rows over which a likelihood is summed.

A record follows some animals from period `start` to period `stop`. Where a model allows it, histories are cut
at every capture, so that the records are the cells of the m-array and the patterns within each period, and
their number does not grow with the number of animals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from rdfit.data.contents import Tallies
from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, MISSED, REMOVED, UNSAMPLED, captured, resighted
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array, distinct, last_true

# Kinds of record.
CAPTURE = 0  # the pattern in period `start` counts, given at least one capture
RELEASE = 1  # conditional on release in period `start`
CENSUS = 2  # the binomial term for `total` animals caught and f0 missed
EXPECTED = 3  # the log of the expected catch: stands in for CENSUS when parameters are counted


@dataclass(frozen=True)
class Records:
    """Every field has the records on its last axis."""

    seen: Array  # [period, occasion, record]
    kind: Array
    start: Array
    last: Array  # the period of the last capture or sighting, or of being found dead
    stop: Array
    origin: Array  # the event in period `start`, which says in what state the animal was caught
    pattern_apart: Array  # the event of a capture in period `stop` whose pattern is in another record, or 0
    # The period of first capture. If no formula uses it, it only tells new animals (equal to `start`) from marked ones.
    cohort: Array
    animal: Array  # a row of the data that has these covariates
    total: Array
    weight: Array
    measured: Array  # [period, record]: a latent covariate, or NaN. Without one, there are no periods
    # [survived or in the window of a death, interval, record]: shares. Where all are whole, there are no intervals
    exposure: Array
    # By incomplete column: its number or the position of its level, or NaN for a gap. If absent, it is `animal`'s own
    values: Mapping[str, Array]
    described: Array  # whether the chance of those values counts here. Of an animal's records, it does in one

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, index: Array | slice) -> Self:
        def part(field: Any) -> Any:
            return (
                {name: own[index] for name, own in field.items()} if isinstance(field, Mapping) else field[..., index]
            )

        return type(self)(*(part(getattr(self, field.name)) for field in fields(self)))

    def padded(self, size: int) -> Self:
        """Filled up with weightless copies of the first record."""
        position = np.arange(size)
        filled = self.take(np.where(position < len(self), position, 0))
        return replace(filled, weight=filled.weight * (position < len(self)))

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        def joined(own: list[Any]) -> Any:
            if isinstance(own[0], Mapping):
                return {name: np.concatenate([values[name] for values in own]) for name in own[0]}
            return np.concatenate(own, -1)

        return Records(*(joined([getattr(part, field.name) for part in parts]) for field in fields(Records)))

    @property
    def catch(self) -> Array:
        """`[period, record]`: the event of each capture that counts towards a period's catch, in just one record."""
        period = np.arange(len(self.seen))[:, None]
        at_start = (period == self.start) & (self.kind == CAPTURE) & (self.cohort == self.start)
        later = np.maximum(
            (period > self.start) * captures_by_period(self.seen), (period == self.stop) * self.pattern_apart
        )
        return np.where(at_start, self.origin, later)

    @property
    def caught(self) -> Array:
        return self.catch > 0

    def merged(self, key: Array) -> tuple["Records", Array]:
        """Equal records as one, and where each went. `key` tells apart the covariates of the data's rows."""
        columns = [key[self.animal], self.kind, self.cohort, self.start, self.last, self.stop]
        columns += [self.origin, self.pattern_apart, *map(ranks, self.measured)]
        columns += [self.described, *map(ranks, self.values.values())] if self.values else []
        columns += [kinds_of_exposure(self.exposure)] if self.exposure.size else []
        first, group = distinct([*columns, ranks(self.total), *self.seen.reshape(-1, len(self))])
        return replace(self.take(first), weight=np.bincount(group, self.weight)), group


def ranks(values: Array) -> Array:
    """Whole numbers that are equal where the values are, or where both are NaN."""
    return np.unique(values, return_inverse=True)[1]


def kinds_of_exposure(exposure: Array) -> Array:
    """For each record, a whole number that is equal where the shares at risk are."""
    by_record = np.ascontiguousarray(exposure.reshape(-1, exposure.shape[-1]).T)
    return ranks(by_record.view(f"V{by_record.strides[0]}").ravel())


def captures_by_period(seen: Array) -> Array:
    """The event of each period's captures, or 0."""
    return (seen * captured(seen)).max(axis=-2)


def blank(timeline: Timeline, kind: int, start: Array, stop: Array, animal: Array, weight: Array) -> Records:
    """Records without a capture."""
    n = len(start)
    seen = np.repeat(np.where(timeline.held, MISSED, UNSAMPLED).astype(np.int8)[..., None], n, axis=2)
    if timeline.closing:
        seen[-1] = UNSAMPLED
    origin = np.full(n, CAUGHT, np.int8)
    apart = np.zeros(n, np.int8)
    total = np.zeros(n)
    absent: Any = np.zeros((0, n)), np.zeros((2, 0, n)), {}, np.ones(n, bool)
    stop = np.minimum(stop, timeline.last_followed)
    return Records(seen, np.full(n, kind), start, start, stop, origin, apart, start, animal, total, weight, *absent)


def unobserved(codes: Array, start: Array, animal: Array, timeline: Timeline, kind: int) -> Records:
    """Animals first caught in period `start`, without a history, that are looked for as `[row, occasion]` codes say."""
    stop = np.maximum(start, timeline.period_of[_last_followed(codes, timeline)])
    records = blank(timeline, kind, start, stop, animal, np.ones(len(start)))
    records.seen[timeline.held] = codes.T
    return records


def _last_followed(codes: Array, timeline: Timeline) -> Array:
    """Where the dead can be found, an occasion without a search for the living still tells something."""
    return last_true(codes != CENSORED if timeline.closing else (codes != UNSAMPLED) & (codes != CENSORED))


def whole_histories(codes: Array, freq: Array, animal: Array, timeline: Timeline, kind: int) -> Records:
    """One record for each row of `[row, occasion]` codes."""
    caught = captured(codes)
    dead = codes == FOUND_DEAD
    lost = freq < 0
    period = timeline.period_of
    final = last_true(caught | dead | resighted(codes))
    codes = codes.copy()
    part = codes[lost]
    part[(np.arange(codes.shape[1]) > final[lost, None]) & (part == MISSED)] = REMOVED
    if timeline.closing:
        part[:, -1] = REMOVED
    codes[lost] = part
    stop = period[np.where(lost | dead.any(axis=1), final, _last_followed(codes, timeline))]
    records = blank(timeline, kind, period[caught.argmax(axis=1)], stop, animal, np.abs(freq))
    records.seen[timeline.held] = codes.T
    return replace(records, last=period[final], origin=codes[np.arange(len(codes)), caught.argmax(axis=1)])


def with_exposure(records: Records, exposure: Array | None) -> Records:
    """With any shares at risk, as `Tracking.exposure` gives them."""
    return records if exposure is None else replace(records, exposure=exposure.swapaxes(1, 2))


def with_measurements(records: Records, values: Array) -> Records:
    """With the `[period, record]` values of a latent covariate, wherever there is a capture."""
    return replace(records, measured=np.where(captured(records.seen).any(axis=1), values, np.nan))


def cut_at_captures(whole: Records, timeline: Timeline, keep_cohort: bool) -> tuple[Records, Array]:
    """Split histories into releases and patterns. Also returns the history that each piece came from."""
    captures = captures_by_period(whole.seen)
    died = (whole.seen[:, 0] == FOUND_DEAD).any(axis=0)
    following = np.where(died, whole.last, -1)
    event = np.where(died, FOUND_DEAD, 0).astype(np.int8)
    parts = []
    sources = []
    for period in reversed(range(timeline.n_periods)):
        rows = np.flatnonzero(captures[period])
        out = rows[whole.stop[rows] > period]
        released = _in_period(whole, out, timeline, RELEASE, period, captures[period])
        releases = _until(released, timeline, following[out], event[out])
        parts.append(replace(releases, cohort=whole.cohort[out]) if keep_cohort else releases)
        new = whole.start[rows] == period
        held = rows[(whole.kind[rows] == CAPTURE) & (new | (timeline.secondary[period] > 1))]
        patterns = _in_period(whole, held, timeline, CAPTURE, period, captures[period])
        patterns.seen[period] = whole.seen[period][:, held]
        cohort = whole.cohort[held]
        parts.append(replace(patterns, cohort=cohort if keep_cohort else np.maximum(cohort, period - 1)))
        sources += [out, held]
        following[rows] = period
        event[rows] = captures[period, rows]
    pieces = Records.join(parts)
    source = np.concatenate(sources)
    if timeline.sites and not timeline.closing:  # each piece is looked for when its history was
        gaps = whole.seen == UNSAMPLED
        last_sampled = last_true(~gaps.all(axis=1).T)
        pieces.seen[gaps[..., source]] = UNSAMPLED
        pieces = replace(pieces, stop=np.minimum(pieces.stop, last_sampled[source]))
    return pieces, source


def cut_where_complete(whole: Records, timeline: Timeline, keep_cohort: bool) -> tuple[Records, Array]:
    """As `cut_at_captures`, but a history with a gap in its `values` stays whole.

    Each of the others gains a release that is followed for no time, which carries the chance of its values.
    """
    has_gap: Array = np.logical_or.reduce(list(map(np.isnan, whole.values.values())))
    rows = np.flatnonzero(~has_gap)
    if not len(rows):
        return whole, np.arange(len(whole))
    known = whole.take(rows)
    pieces, source = cut_at_captures(known, timeline, keep_cohort)
    pieces = replace(pieces, values=known.take(source).values, described=np.zeros(len(pieces), bool))
    carriers = blank(timeline, RELEASE, known.start, known.start, known.animal, known.weight)
    carriers = replace(carriers, origin=known.origin, values=known.values)
    sources = [rows[source], rows, np.flatnonzero(has_gap)]
    return Records.join([pieces, carriers, whole.take(has_gap)]), np.concatenate(sources)


def _in_period(whole: Records, rows: Array, timeline: Timeline, kind: int, period: int, events: Array) -> Records:
    at = np.full(len(rows), period)
    return replace(blank(timeline, kind, at, at, whole.animal[rows], whole.weight[rows]), origin=events[rows])


def _until(released: Records, timeline: Timeline, following: Array, event: Array) -> Records:
    """Cells of the m-array. `following` is the period of the next `event`, or -1 for never."""
    again = following >= 0
    every = np.arange(len(released))
    stop = np.where(again, following, timeline.last_followed)
    last = np.maximum(released.start, following)
    records = replace(released, stop=stop, last=last)
    if max(timeline.secondary) > 1:
        return replace(records, pattern_apart=event * again)
    records.seen[last, 0, every] = event
    records.seen[records.start, 0, every] = records.origin
    return records


def m_array_cells(timeline: Timeline, animal: int = 0) -> Records:
    """Every possible cell: by period of release, the later periods and then never."""
    k = timeline.n_periods
    start, following = np.array([(h, i) for h in range(k - 1) for i in (*range(h + 1, k), -1)]).T
    released = blank(timeline, RELEASE, start, start, np.full(len(start), animal), np.ones(len(start)))
    return _until(released, timeline, following, released.origin)


def summary_records(data: Tallies, kind: int) -> Records:
    timeline = data.timeline
    counts = data.counts()
    cells = m_array_cells(timeline)
    never = (counts.released - counts.returned)[cells.start]
    weight = np.where(cells.last > cells.start, counts.recaptures[cells.start, cells.last], never)
    parts = [replace(cells, weight=weight).take(weight > 1e-12)]
    known = [(last, period - 1, pattern, n) for last, period, pattern, n in data.cells if pattern is not None]
    known = [cell for cell in known if not cell[0] or len(cell[2]) > 1]  # a recapture on one occasion has no pattern
    if kind == CAPTURE and known:
        last, at, _, weight = (np.array(column) for column in zip(*known, strict=True))
        patterns = blank(timeline, CAPTURE, at, at, np.zeros(len(at), int), weight)
        for row, (_, period, pattern, _) in enumerate(known):
            patterns.seen[period, : len(pattern), row] = list(map(int, pattern))
        parts.append(replace(patterns, cohort=at - (last > 0)))
    # An unmarked animal without a pattern was still caught: a record of no length adds it to the catch.
    for before, period, given, n in data.cells:
        if kind == CAPTURE and given is None and not before:
            at = np.array([period - 1])
            alone = blank(timeline, CAPTURE, at, at, np.array([0]), np.array([n]))
            parts.append(replace(alone, pattern_apart=alone.origin))
    return Records.join(parts).merged(np.zeros(1, int))[0]
