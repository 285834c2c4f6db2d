"""What a search did, in numbers and in words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rdfit.support.errors import listing


class Stages(NamedTuple):
    criterion: str  # as a paper writes it
    within: float
    n_combinations: int
    arguments: tuple[str, ...]  # those that had several choices
    n_screened: int  # the models that each stage added
    n_combined: int
    n_changed: int

    @classmethod
    def from_document(cls, stored: Mapping[str, Any]) -> "Stages":
        counts = {name: int(stored[name]) for name in cls._fields if name.startswith("n_")}
        arguments = tuple(map(str, stored["arguments"]))
        return cls(criterion=str(stored["criterion"]), within=float(stored["within"]), arguments=arguments, **counts)

    @property
    def n_tried(self) -> int:
        return self.n_screened + self.n_combined + self.n_changed

    def line(self) -> str:
        return (
            f"The search tried {self.n_tried} of {self.n_combinations:,} combinations: {self.n_screened} to screen the "
            f"choices, {self.n_combined} more among those that were kept, and {self.n_changed} single changes."
        )

    def paragraph(self) -> str:
        return (
            f"We searched {self.n_combinations:,} candidate models by plausible combinations (Bromaghin et al. 2013; "
            f"Morin et al. 2020). First we fitted every choice for each of {listing(self.arguments, 20)}, with the "
            f"others at their most general ({self.n_screened} models). Then we combined the choices within "
            f"{self.within:g} {self.criterion} units of the best, in order of their summed differences "
            f"({self.n_combined} more). Last we tried each single change to the best model, until none improved it "
            f"({self.n_changed} more)."
        )
