"""What a history's first capture is conditional on. Assign one to `start`, or return one from `start(self, rates)`."""

from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Release:
    """Histories are conditional on the first capture, and on its label in the channel that is `given`.

    Without `given`, the label counts: it has its chance in the step on the occasion, over that of any capture.
    """

    given: Any = None


@dataclass(frozen=True)
class Conditional:
    """The first period's pattern counts, given at least one capture in it (Huggins 1989) and any `given` label."""

    given: Any = None


@dataclass(frozen=True)
class Census:
    """As `Conditional`, times the binomial term for each period's catch, with f0 animals missed."""

    given: Any = None


@dataclass(frozen=True)
class SuperPopulation:
    """N animals enter in shares whose ratios to the first are the rate named `shares` (Schwarz and Arnason 1996).

    That rate has `over="arrival"` and `positive=True`.
    """

    shares: str


@dataclass(frozen=True)
class Growth:
    """Animals enter so that the population grows by `growth` over each step (Pradel 1996).

    That is the name of a positive rate or, in a method `start(self, rates)`, any arithmetic on the rates.
    """

    growth: Any


Start: TypeAlias = Release | Conditional | Census | SuperPopulation | Growth
