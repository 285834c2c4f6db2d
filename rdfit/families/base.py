"""What every family provides."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rdfit.data.base import CaptureData
from rdfit.data.encounters import Encounters
from rdfit.data.histories import UNSAMPLED
from rdfit.design.design import Design
from rdfit.design.formula import Formula, parse
from rdfit.design.layout import CLOCK, Layout, Parameter, Slot
from rdfit.likelihood.robust import Kernel
from rdfit.support.errors import DataError, listing

if TYPE_CHECKING:
    from rdfit.families.quantity import Quantity
    from rdfit.families.solution import Solution

Derive = Callable[["Solution"], "Quantity"]
NEVER_CAUGHT = "an animal that was never caught has no value for it. "


class Family:
    """`options` are the arguments of the public model class, already checked."""

    kernel_type: type[Kernel]
    derived: Mapping[str, Derive] = {}

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = dict(options)
        self.classes: int = options.get("classes", 1)

    @property
    def likelihood(self) -> str:
        """Fits can be compared only if this is equal."""
        raise NotImplementedError

    def view(self, data: CaptureData) -> CaptureData:
        """The data as this family sees them, or an error if it cannot use them."""
        raise NotImplementedError

    def layout(self, data: CaptureData) -> Layout:
        raise NotImplementedError

    def n_eff(self, data: CaptureData) -> float:
        """The sample size for AICc, as in MARK."""
        raise NotImplementedError

    def design(self, data: CaptureData) -> Design:
        data = self.view(data)
        layout = self.layout(data)
        if layout.anonymous:
            _require_shared_gaps(data)
        return Design(data, layout)

    def kernel(self, design: Design) -> Kernel:
        links = tuple((slot.name, slot.parameter.link) for slot in design.layout.slots)
        return self.kernel_type(links, design.layout.lifelong, set(design.timeline.intervals) <= {1.0})

    def constant(self, data: CaptureData) -> float:
        """The part of the log-likelihood that no parameter touches."""
        return 0.0

    def first_starts(self) -> int:
        """How many starts must agree before the search stops."""
        return 16 if self.classes > 1 else 4

    def advice(self, design: Design) -> str:
        """What to fit when the model itself has confounded parameters."""
        return "Fit a simpler formula, or fix one of them."

    def notes(self, design: Design) -> list[str]:
        if self.classes > 2 and isinstance(link := self.options["link"], str) and link != "logit":
            return [f"pi has the multinomial logit, not the {link} link, as there are more than two classes."]
        return []

    def cautions(self, solution: "Solution") -> list[str]:
        return []

    def parameter(self, name: str, start: float, *, given: Any = None, link: str | None = None) -> Parameter:
        given = self.options[name] if given is None else given
        links = self.options.get("link") or "logit"
        link = link or (links if isinstance(links, str) else links.get(name, "logit"))
        fixed = tuple((self.options.get("fixed") or {}).get(name, {}).items())
        if isinstance(given, str):
            return Parameter(name, parse(given), link, None, fixed, start)
        return Parameter(name, Formula(()), link, given, fixed, start)

    def survival(self, data: CaptureData) -> Parameter:
        return self.parameter("phi", 0.75 ** (1 / typical_interval(data)))

    def mixing(self, window: str, offers: tuple[str, ...] = CLOCK) -> tuple[Slot, ...]:
        """The slot for pi, if there are classes."""
        if self.classes == 1:
            return ()
        pi = self.parameter("pi", 0.5)
        if self.classes > 2:
            pi = Parameter("pi", pi.formula.within("mixture"), "logit")
            offers += ("mixture",)
        return (Slot("pi", pi, window, offers, classes=self.classes - 1),)

    @property
    def mixture(self) -> tuple[str, ...]:
        return ("mixture",) if self.classes > 1 else ()


def typical_interval(data: CaptureData) -> float:
    return float(np.mean(data.intervals or [1.0]))


def uncaught(data: CaptureData, by_period: bool) -> Slot:
    """f0, the number never caught, for each group (and period)."""
    factors = [f"`{name}`" for name in data.groups] + ["time"] * by_period
    caught = data._counts().caught.mean() if by_period else data.n_animals
    start = 1 + 0.3 * caught / len(data._strata()[1])
    return Slot("f0", Parameter("f0", Formula((tuple(factors),)), "log", start=start), "census", CLOCK, shown=False)


def require_periods(data: CaptureData, family: str) -> None:
    if data.n_periods < 2:
        raise DataError(f"{family} needs at least two primary periods, and these data have one. Fit Closed instead.")
    if not data._counts().marked.any():
        raise DataError(
            f"There are no recaptures at all, so {family} cannot tell survival from capture. "
            "Check that an animal's captures share one history."
        )


def _require_shared_gaps(data: CaptureData) -> None:
    if not isinstance(data, Encounters) or not data._has_gaps():
        return
    first, group = data._stratum()
    gaps = data._codes == UNSAMPLED
    if len(odd := np.flatnonzero((gaps != gaps[first[group]]).any(axis=1))):
        raise DataError(
            f"{data._origin.where(odd.tolist())}: the unsampled occasions ('.') differ from those of the rest of the "
            "group, so it is unknown when never-caught animals were sampled. Fit CJS or a conditional likelihood."
        )


def data_cautions(data: CaptureData) -> list[str]:
    counts, found = data._counts(), []
    if data.n_periods > 1:
        if empty := [label for label, n in zip(data.period_labels, counts.caught, strict=True) if n == 0]:
            found.append(
                f"No animal was caught in period {listing(empty)}. If there was no sampling, fix p at 0 there "
                "or write '.' in the histories."
            )
        if not counts.marked.any():
            found.append("There are no recaptures between periods, so the data say nothing about emigration.")
    return found
