"""What whole histories and their summary have in common."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from rdfit.data.fates import CAPTURES, KINDS
from rdfit.data.marray import MArray, whole
from rdfit.data.states import CAPTURES_ALONE, StateKey
from rdfit.data.timeline import Timeline
from rdfit.support.arrays import Array, tidy
from rdfit.support.errors import DataError, RdfitWarning
from rdfit.support.text import Block, Readable, Summary, bullets

Value = TypeVar("Value")


class CaptureData(Readable):
    """The data of one study. They never change, so whatever is worked out from them is kept."""

    _timeline: Timeline
    _source: str = ""
    _recipe: str = ""  # the Python that gives these data, if it is known
    _notes: tuple[str, ...] = ()
    _groups: tuple[str, ...] = ()
    _coding: str = CAPTURES
    _key: StateKey | None = None
    _had_states: bool = False

    def _counts(self) -> MArray:
        raise NotImplementedError

    def _patterns(self) -> pd.DataFrame:
        """Counts by `last` period seen (0 for none), `period` caught and `pattern` within it (None if unknown)."""
        raise NotImplementedError

    def _strata(self) -> tuple[pd.DataFrame, list[MArray]]:
        """The groups, and the counts of each."""
        return pd.DataFrame(index=[0]), [self._counts()]

    def _fingerprint(self) -> str:
        """Equal for data whose likelihoods can be compared."""
        raise NotImplementedError

    def _by_occasion(self) -> Array:
        raise NotImplementedError

    def _loss_rates(self) -> Array:
        """`[group, occasion]`: the share of the catch that was not released."""
        raise NotImplementedError

    def _removed_shares(self) -> Array:
        """`[group, period]`: the share of the animals caught in a period that was not released from it."""
        return self.collapse()._loss_rates()

    def collapse(self) -> "CaptureData":
        raise NotImplementedError

    def session(self, i: int) -> Any:
        raise NotImplementedError

    def _memo(self, key: Hashable, make: Callable[[], Value]) -> Value:
        store = self.__dict__.setdefault("_store", {})
        if key not in store:
            store[key] = make()
        return store[key]

    def _recipe_then(self, step: str) -> str:
        return self._recipe and f"{self._recipe}.{step}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_store"}

    @property
    def coding(self) -> str:
        """What the histories record: `"captures"`, `"live-dead"` pairs, or visits to a `"nest"`."""
        return self._coding

    @property
    def states(self) -> list[str]:
        """The labels of the states that captures record, if they record any."""
        return list(self._key.labels) if self._key else []

    def _without_states(self) -> Self:
        return self

    def _captures_alone(self, what: str) -> Self:
        """For an estimator that knows nothing of states or deaths."""
        self._require_captures(what)
        if self._key:
            warnings.warn(CAPTURES_ALONE, RdfitWarning, stacklevel=3)
        return self._without_states()

    def _require_captures(self, what: str) -> None:
        if self._coding != CAPTURES:
            raise DataError(f"{what} takes plain capture histories, and these data are {KINDS[self._coding]}.")

    @property
    def _occasions(self) -> Timeline:
        """The timeline as users count it."""
        return self._timeline

    @property
    def secondary(self) -> list[int]:
        """The number of occasions in each primary period."""
        return list(self._occasions.secondary)

    @property
    def intervals(self) -> list[float]:
        """The times between primary periods. With live-dead pairs, the time after each."""
        return list(self._timeline.intervals)

    @property
    def period_labels(self) -> list[Any]:
        """What tables and plots call the periods."""
        return list(self._occasions.labels)

    @property
    def groups(self) -> list[str]:
        """The columns whose levels are strata."""
        return list(self._groups)

    @property
    def notes(self) -> list[str]:
        """What was inferred, merged or left out on reading."""
        return list(self._notes)

    @property
    def n_periods(self) -> int:
        """The number of primary periods."""
        return self._occasions.n_periods

    @property
    def n_occasions(self) -> int:
        """The number of occasions in all."""
        return self._occasions.n_occasions

    @property
    def n_animals(self) -> Any:
        """The number of animals caught at least once."""
        return tidy(self._counts().unmarked.sum())

    @property
    def n_captures(self) -> Any:
        """The number of captures over all occasions."""
        return tidy(self._by_occasion().sum())

    def m_array(self) -> pd.DataFrame:
        """Releases in each primary period, and the period in which they were next caught."""
        return self._counts().table(self._timeline.labels)

    def describe(self) -> Summary:
        """What was read, the captures by period and occasion, and the m-array."""
        blocks = [*self._blocks(), "Captures by period", self._period_table()]
        if max(self._timeline.secondary) > 1:
            blocks += ["Captures by occasion", self._occasion_table()]
        return Summary.of(blocks + (["m-array", self.m_array()] if self.n_periods > 1 else []))

    def _tables(self) -> dict[str, pd.DataFrame]:
        """What a report shows of the data, by heading."""
        if self.n_periods == 1:
            return {"Captures by occasion": self._occasion_table()}
        tables, (groups, counts) = {"Captures by period": self._period_table()}, self._strata()
        for (_, levels), own in zip(groups.astype(object).iterrows(), counts, strict=True):
            heading = ", ".join(["m-array", *(f"{name} {level}" for name, level in levels.items())])
            tables[heading] = own.triangle(self._timeline.labels)
        return tables

    def _period_table(self) -> pd.DataFrame:
        counts = self._counts()
        columns = {"caught": counts.caught, "new": counts.unmarked, "recaptured": counts.marked, "lost": counts.lost}
        return pd.DataFrame({"period": self.period_labels} | {name: whole(n) for name, n in columns.items()})

    def _occasion_table(self) -> pd.DataFrame:
        period, night = np.nonzero(self._timeline.held)
        labels = [self._timeline.labels[j] for j in period]
        return pd.DataFrame({"period": labels, "occasion": night + 1, "caught": whole(self._by_occasion())})

    def _sentence(self) -> str:
        """For a methods paragraph."""
        return (
            f"We made {self.n_captures:,.0f} captures of {self.n_animals:,.0f} animals in {self._occasions.describe()}."
        )

    def _facts(self) -> list[str]:
        source = f"{self._source}: " if self._source else ""
        lines = [
            f"{source}{self.n_animals:,.0f} animals, {self.n_captures:,.0f} captures, {self._occasions.describe()}"
        ]
        if set(self.intervals) - {1.0}:
            lines.append("Intervals: " + ", ".join(f"{gap:.4g}" for gap in self.intervals))
        return lines

    def _blocks(self) -> list[Block]:
        return ["\n".join(self._facts()), bullets("Notes", self._notes)]


def require_data(data: object) -> CaptureData:
    if not isinstance(data, CaptureData):
        raise DataError(f"Expected capture data, not {type(data).__name__}. Use rdfit.read() or rdfit.Encounters().")
    return data
