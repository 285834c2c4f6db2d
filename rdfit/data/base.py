"""What whole histories and their summary have in common."""

from typing import Any

import pandas as pd

from rdfit.data import description
from rdfit.data.contents import Contents
from rdfit.data.fates import NEST
from rdfit.support.errors import DataError
from rdfit.support.text import Block, Readable, Summary, bullets


class CaptureData(Readable):
    """The data of one study. They never change."""

    _contents: Contents

    def collapse(self) -> "CaptureData":
        raise NotImplementedError

    def session(self, i: int) -> Any:
        raise NotImplementedError

    @property
    def coding(self) -> str:
        """What the histories record: `"captures"`, `"live-dead"` or `"live-dead-resight"` pairs, or a `"nest"`."""
        return self._contents.coding

    @property
    def states(self) -> list[str]:
        """The labels of the states that captures record, if they record any."""
        return list(self._contents.key.labels) if self._contents.key else []

    @property
    def secondary(self) -> list[int]:
        """The number of occasions in each primary period."""
        return list(self._contents.occasions.secondary)

    @property
    def intervals(self) -> list[float]:
        """The times between primary periods. With live-dead pairs, the time after each."""
        return list(self._contents.timeline.intervals)

    @property
    def steps(self) -> list[int]:
        """The number of steps in each interval. Where sites differ, it is the most, and `sampling` has each one's."""
        return self._contents.timeline.clock.most_steps.tolist()

    @property
    def period_labels(self) -> list[Any]:
        """What tables and plots call the periods."""
        return list(self._contents.occasions.labels)

    @property
    def groups(self) -> list[str]:
        """The columns whose levels are strata."""
        return list(self._contents.groups)

    @property
    def notes(self) -> list[str]:
        """What was inferred, merged or left out on reading."""
        return list(self._contents.notes)

    @property
    def n_periods(self) -> int:
        """The number of primary periods."""
        return self._contents.occasions.n_periods

    @property
    def n_occasions(self) -> int:
        """The number of occasions in all."""
        return self._contents.occasions.n_occasions

    @property
    def n_animals(self) -> Any:
        """The number of animals caught at least once."""
        return self._contents.n_animals

    @property
    def n_captures(self) -> Any:
        """The number of captures over all occasions. In a summary, an animal without a pattern counts once."""
        return self._contents.n_captures

    def m_array(self) -> pd.DataFrame:
        """Releases in each primary period, and the period in which they were next caught alive."""
        if self.coding == NEST:
            raise DataError("Nests have no m-array. to_frame() lists their days and fates.")
        return self._contents.live().counts().table(self.period_labels)

    def describe(self) -> Summary:
        """What was read, where each row went, the captures, the m-array, and any states or recoveries."""
        tables = description.described_tables(self._contents)
        opening = ["\n".join(description.facts(self._contents)), bullets("Notes", self.notes)]
        return Summary.of([*opening, *(block for titled in tables.items() for block in titled)])

    def _blocks(self) -> list[Block]:
        return ["\n".join(description.facts(self._contents)), bullets("Notes", self._contents.main_notes())]


def require_data(data: object) -> CaptureData:
    if not isinstance(data, CaptureData):
        raise DataError(f"Expected capture data, not {type(data).__name__}. Use rdfit.read() or rdfit.Encounters().")
    return data
