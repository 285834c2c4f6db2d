"""What a family may ask of some data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import Histories, contents
from rdfit.data.histories import CAUGHT, FOUND_DEAD, captured, in_state
from rdfit.support.arrays import Array
from rdfit.support.errors import DataError, unknown


class Facts:
    """Some data, as a family's methods get them. `states`, `groups`, `coding` and the sizes are as on the data."""

    def __init__(self, data: CaptureData) -> None:
        self._held = contents(data)
        self.states = data.states
        self.groups = data.groups
        self.coding = data.coding
        self.n_periods = data.n_periods
        self.n_animals = data.n_animals
        self.n_captures = data.n_captures

    @property
    def has_histories(self) -> bool:
        """Whether they are whole histories, and not a summary."""
        return isinstance(self._held, Histories)

    @property
    def _histories(self) -> Histories:
        if not isinstance(self._held, Histories):
            raise DataError("This model needs whole capture histories, and a RobustSummary holds only counts.")
        return self._held

    @property
    def is_robust(self) -> bool:
        """Whether there are several primary periods, with several occasions in some."""
        return self._held.timeline.is_robust

    @property
    def has_repeated_occasions(self) -> bool:
        """Whether any primary period has several occasions."""
        return max(self._held.timeline.secondary) > 1

    @property
    def has_recaptures(self) -> bool:
        """Whether any animal was caught in two periods."""
        return bool(self._held.counts().marked.any())

    @property
    def has_losses(self) -> bool:
        """Whether any animal was not released."""
        return bool((self._histories.freq < 0).any())

    @property
    def has_initial_ages(self) -> bool:
        """Whether any animal was older than 0 at its first capture."""
        return self.has_histories and bool(self._histories.initial_age.any())

    @property
    def has_unknown_states(self) -> bool:
        """Whether states are recorded, but not at every capture."""
        return bool(self.states) and bool((self._histories.codes == CAUGHT).any())

    @property
    def looks_tracked(self) -> bool:
        """Whether they are live-dead pairs with no death unwatched, and hardly a gap."""
        return self.coding == fates.LIVE_DEAD and fates.has_known_fates(self._histories.codes)

    @property
    def typical_interval(self) -> float:
        """The mean time between periods."""
        return float(np.mean(self._held.timeline.intervals or [1.0]))

    @property
    def capture_within_periods(self) -> float:
        """A rough chance of capture on one occasion, from how often the animals caught in a period were caught."""
        per_period = self.n_captures / self._held.counts().caught.sum()
        return float(np.clip((per_period - 0.5) / np.mean(self._held.timeline.secondary), 0.01, 0.6))

    def caught(self, *labels: str) -> Array:
        """`[row, occasion]`: a capture with one of these labels or, without labels, any capture."""
        events = [in_state(number) for number, label in enumerate(self.states) if label in labels]
        return np.isin(self._histories.codes, events) if labels else captured(self._histories.codes)

    def found_dead(self) -> Array:
        """`[row]`: whether the animal was found dead."""
        return (self._histories.codes == FOUND_DEAD).any(axis=1)

    def flag(self, column: str) -> Array:
        """`[row]`: whether a column of 0 and 1 is 1."""
        held = self._histories
        if column not in held.covariates:
            raise DataError(unknown("column", column, held.covariates))
        if column in held.origin.faults:
            raise DataError(held.origin.faults[column])
        values = held.covariates[column].astype(object)
        self.refuse_rows({f"{column!r} must be 0 or 1, and can have no gaps.": ~values.isin([0, 1]).to_numpy()})
        return values.to_numpy() == 1

    def refuse_rows(self, causes: Mapping[str, Any]) -> None:
        """Refuse every row that one of the masks marks, with its file, its row and the cause."""
        fates.refuse_rows(self._histories.origin.where, dict(causes))
