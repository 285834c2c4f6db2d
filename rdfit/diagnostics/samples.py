"""The histories of one group, in the form that the tests want."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, ParamSpec

import numpy as np

from rdfit.data.base import CaptureData, require_data
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import CAPTURES, LIVE_DEAD, NEST, PAIRED, has_known_fates
from rdfit.data.histories import UNSAMPLED, captured
from rdfit.data.marray import MArray
from rdfit.data.states import CAPTURES_ALONE
from rdfit.data.views import as_closed, live_captures, without_states
from rdfit.diagnostics.result import TestResult
from rdfit.support.arrays import Array, distinct, last_true
from rdfit.support.errors import DataError

Arguments = ParamSpec("Arguments")
SUMMARY = "It needs whole capture histories, and these data are a summary."
GAPS = "Some animals were not sampled ('.') on occasions when others of their group were."


class NotApplicable(Exception):
    """Becomes a result with a reason."""


def test(
    name: str, *, uses_states: bool = False
) -> Callable[[Callable[Arguments, TestResult]], Callable[Arguments, TestResult]]:
    def decorate(function: Callable[Arguments, TestResult]) -> Callable[Arguments, TestResult]:
        @wraps(function)
        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> TestResult:
            try:
                result = function(*args, **kwargs)
            except NotApplicable as reason:
                return TestResult(name, reason=str(reason))
            stated = any(isinstance(given, CaptureData) and given.states for given in (*args, *kwargs.values()))
            return replace(result, notes=(*result.notes, CAPTURES_ALONE)) if stated and not uses_states else result

        return run

    return decorate


@dataclass(frozen=True)
class Sample:
    where: dict[str, Any]  # the group, and the primary period if it is one
    labels: list[Any]  # of the occasions
    events: Array  # [history, occasion]: 0 if missed
    freq: Array  # negative if not released

    @cached_property
    def caught(self) -> Array:
        return captured(self.events)

    @cached_property
    def weight(self) -> Array:
        return np.abs(self.freq)

    @cached_property
    def first(self) -> Array:
        return self.caught.argmax(axis=1)

    @cached_property
    def last(self) -> Array:
        return last_true(self.caught)

    @cached_property
    def counts(self) -> MArray:
        return MArray.of(self.caught, self.freq)

    @cached_property
    def running(self) -> Array:
        """Captures up to and including each occasion."""
        return self.caught.cumsum(axis=1, dtype=np.int16)

    @property
    def k(self) -> int:
        return self.caught.shape[1]

    def released(self, j: int) -> Array:
        return self.caught[:, j] & ((self.freq > 0) | (self.last > j))

    def following(self, j: int, rows: Array) -> Array:
        """For some histories, the occasion of the next capture after j, or k for never."""
        return np.where(self.last[rows] > j, j + 1 + self.caught[rows, j + 1 :].argmax(axis=1), self.k)


def _by_group(data: Encounters, labels: list[Any], where: dict[str, Any]) -> list[Sample]:
    whole = contents(data)
    (first, group) = whole.stratum()
    factors = {name: whole.factor(name) for name in whole.complete_groups}
    samples = []
    for g, row in enumerate(first):
        codes = whole.codes[group == g]
        freq = data.freq[group == g]
        held = ~(codes == UNSAMPLED).all(axis=0)
        if (codes[:, held] == UNSAMPLED).any():
            raise NotApplicable(GAPS)
        events = codes[:, held]
        one, same = distinct([*(events if data.states else np.packbits(events, axis=1)).T, freq < 0])
        levels = {name: values.tolist()[level[row]] for name, (level, values) in factors.items()}
        own = [label for label, kept in zip(labels, held, strict=True) if kept]
        samples.append(Sample(where | levels, own, events[one], np.bincount(same, freq)))
    return samples


def without_recaptures(data: CaptureData) -> str:
    """Why data that record deaths leave nothing to tests of capture, or "" if they have live recaptures to test."""
    if data.coding == NEST:
        return "It tests capture, and a nest is found whenever it is visited."
    if data.coding not in PAIRED:
        return ""
    assert isinstance(data, Encounters)
    if data.coding == LIVE_DEAD and not data.states and has_known_fates(contents(data).codes):
        return "It tests capture, and in these data every fate is known."
    if not contents(data).counts().marked.any():
        return "It needs live recaptures, and these data have only dead recoveries."
    return ""


def open_samples(data: CaptureData, *, with_states: bool = False) -> list[Sample]:
    """One occasion for each primary period."""
    if not isinstance(require_data(data), Encounters):
        raise NotApplicable(SUMMARY)
    reason = without_recaptures(data)
    if reason:
        raise NotApplicable(reason)
    if data.n_periods == 1:
        raise NotApplicable("It compares primary periods, and these data have one.")
    assert isinstance(data, Encounters)
    own = data if with_states else without_states(data)
    return contents(own).memo("open samples", lambda: _by_group(live_captures(own).collapse(), own.period_labels, {}))


def open_counts(data: CaptureData) -> list[tuple[dict[str, Any], list[Any], MArray]]:
    """For the tests that need only the m-array, and so also run on a summary."""
    if isinstance(require_data(data), Encounters):
        return [(sample.where, sample.labels, sample.counts) for sample in open_samples(data)]
    return [({}, data.period_labels, contents(data).counts())]


def closed_samples(data: CaptureData) -> list[Sample]:
    """Each primary period of a robust design; otherwise the whole study."""

    def split() -> list[Sample]:
        if isinstance(data, Encounters) and not contents(data).timeline.is_robust:
            labels = contents(as_closed(data)).timeline.occasion_labels or range(1, data.n_occasions + 1)
            return _by_group(data, list(labels), {})
        samples = []
        for period, label in enumerate(data.period_labels, 1):
            try:
                session = data.session(period)
            except DataError:
                continue  # nothing was caught
            samples += _by_group(without_states(session), list(range(1, session.n_occasions + 1)), {"period": label})
        return samples

    if require_data(data).coding != CAPTURES:
        raise NotApplicable("It is for a closed population, and these data record deaths.")
    return contents(data).memo("closed samples", split)


def is_closed(data: CaptureData, closed: bool | None) -> bool:
    return require_data(data).n_periods == 1 if closed is None else closed
