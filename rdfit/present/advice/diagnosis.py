"""One step from the histories to a verdict, and to models worth fitting."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.data.contents import Histories, contents
from rdfit.data.description import headline
from rdfit.data.fates import CAPTURES, KINDS
from rdfit.data.schemes import require_order
from rdfit.data.states import CAPTURES_ALONE
from rdfit.declare.facts import Facts
from rdfit.diagnostics.result import COMPONENTS, TestResult, overview
from rdfit.families.registry import default_family
from rdfit.present.advice import signals
from rdfit.present.advice.reading import FINDINGS, IF_NOT_CLOSED, read_signals
from rdfit.results.model import Model
from rdfit.support.errors import ModelError, listing, require_count, unknown
from rdfit.support.progress import progress_bar
from rdfit.support.text import Block, Readable, bullets

if TYPE_CHECKING:
    from rdfit.present.advice.explanation import Explanation

THIN = 100  # recaptures, below which only a gross failure shows
LIVE_ALONE = "These tests use the live captures alone. A fit's goodness_of_fit covers the recoveries too."
UNKNOWN_STATES = (
    "Some states are unknown, so nothing tests memory. States that differ in capture or survival can pass here for "
    "heterogeneity, trap-happiness or transience, and inflate c-hat: let the suggested models compete."
)
EMPTY = (
    "Nothing at all was caught on occasion{} {}, which counted as sampled. If nobody looked, write dots there, or p "
    "will be too low. If they did, let p vary with time."
)
CAN_SEE = {
    "transience": ("newcomers",),
    "a trap response": ("memory", "marks"),
    "heterogeneity": ("spread", "spread within"),
    "closure": ("marks", "losses", "spans"),
}


class Diagnosis(Readable):
    """The tests that suit a design, and what they mean together. Index it by a test's name."""

    def __init__(self, data: CaptureData, design: str, alpha: float, permutations: int = 0, seed: int = 0) -> None:
        self._data = data
        self._design = design
        self._alpha = alpha
        self._family = default_family(Facts(data), closed=design == "closed")
        if design == "multistate":
            self._tests = signals.multistate_tests(data)
        else:
            self._tests = signals.open_tests(data, permutations, seed) if design != "closed" else {}
            self._tests |= signals.closed_tests(data, permutations, seed) if design != "open" else {}
        self._signals = signals.signals(self._tests)
        p_varies = signals.varies(self._tests.get("constant_p_closed"))
        self._reading = read_signals(signals.holm(self._signals, alpha), design == "robust", p_varies)

    @property
    def findings(self) -> list[str]:
        """Any of transience, trap-happiness, trap-shyness, heterogeneity, not closed and temporary emigration.

        With states, also memory and trap dependence.
        """
        return [name for name in FINDINGS if name in self._reading.found]

    @property
    def tests(self) -> dict[str, TestResult]:
        """Every test that was run, by name."""
        return dict(self._tests)

    @property
    def c_hat(self) -> float | None:
        """Overdispersion from the U-CARE total, or the multistate one. It is applied only if you pass it on."""
        return next((self._tests[name].c_hat for name in ("ucare", "multistate") if name in self._tests), None)

    def __getitem__(self, name: str) -> TestResult:
        if name not in self._tests:
            raise KeyError(unknown("test", name, self._tests))
        return self._tests[name]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test and main component."""
        rows = {}
        for name, test in self._tests.items():
            rows[name] = test
            rows |= {f"{name} {part}": test[part] for part in test if part in COMPONENTS and test.applicable}
        return overview(rows, "test")

    @property
    def verdict(self) -> str:
        """The evidence and its limits, in plain words."""
        return "\n\n".join(filter(None, self._verdict()))

    def suggested_models(self) -> list[Model]:
        """Models for `compare` that allow for the findings.

        A closed study or robust design always gets a trap response and a mixture, and the latter every emigration.
        Where closure fails, a robust design also gets `OpenRobust`.
        """
        return self._family.suggested_models(Facts(self._data), set(self.findings))

    def explain(self, *, executor: Any = None, progress: bool | None = None) -> "Explanation":
        """Fit a model for each cause that could lie behind the findings, and name the one that leads.

        One cause often fails several tests, so `findings` can list more than there are. This step fits about a
        dozen models, and so takes some seconds.
        """
        from rdfit.present.advice.explanation import NOT_CLOSED, explain

        return explain(self._family, self._data, NOT_CLOSED in self.findings, executor, progress)

    def _verdict(self) -> list[str]:
        if not self._signals:
            head = "No test can be computed from these data, so nothing is known about the assumptions."
        else:
            head = f"Findings: {listing(self.findings) or 'none'}. "
            head += f"{len(self._signals)} questions were judged together, at level {self._alpha:g} overall."
        parts = [
            bullets("Evidence", self._reading.evidence),
            bullets("What cannot be told apart", self._reading.doubts),
            bullets("If closure is what fails", [IF_NOT_CLOSED] if "not closed" in self.findings else []),
        ]
        return [head, *parts, bullets("Limits", [*self._empty_occasions(), *self._limits()])]

    def _empty_occasions(self) -> list[str]:
        held = contents(self._data)
        if not isinstance(held, Histories) or self._data.coding != CAPTURES:
            return []
        empty = np.flatnonzero((held.by_occasion() == 0) & held.searched().any(axis=0)) + 1
        return [EMPTY.format("s" * (len(empty) > 1), listing(empty.tolist()))] if len(empty) else []

    def _limits(self) -> list[str]:
        data = self._data
        limits = []
        if self._family._about().no_diagnostics:
            return [self._family._about().no_diagnostics]
        if self._design == "multistate":
            return self._limits_with_states()
        limits += [CAPTURES_ALONE] if data.states else []
        limits += [UNKNOWN_STATES] if Facts(data).has_unknown_states and self._design != "closed" else []
        if data.coding != CAPTURES:
            limits.append(LIVE_ALONE)
        untested = [what for what, names in CAN_SEE.items() if not set(names) & set(self._signals)]
        needless = {"open": "closure", "closed": "transience"}.get(self._design)
        untested = [what for what in untested if what != needless]
        if untested:
            limits.append(f"These data allow no test of {listing(untested)}.")
        recaptures = (
            contents(data).counts().marked.sum() if self._design != "closed" else data.n_captures - data.n_animals
        )
        if recaptures < THIN:
            limits.append(f"With only {recaptures:.0f} recaptures the tests have little power: a pass means little.")
        if self._design != "open":
            limits.append("Closure tests seldom notice animals that leave and come back within a period.")
        if self._design != "closed":
            remedy = (
                "Compare the suggested models." if self._design == "robust" else "It lowers p, and leaves phi unbiased."
            )
            limits.append(f"No test here can see random temporary emigration. {remedy}")
        if signals.varies(self._tests.get("constant_p")) and self._tests["positive_association"].applicable:
            limits.append(
                "Capture varies over time, so the global association test was set aside for the per-occasion ones."
            )
        if self._design == "open" and data.coding == CAPTURES and not contents(data).timeline.declared:
            limits.append("The study was taken as open. For a closed one pass closed=True (--closed).")
        return limits

    def _limits_with_states(self) -> list[str]:
        test = self._tests["multistate"]
        recaptures = contents(self._data).counts().marked.sum()
        limits = [f"These data allow no test {name}. {test[name].reason}" for name in test if not test[name].applicable]
        if recaptures < THIN * len(self._data.states):
            limits.append(f"With only {recaptures:.0f} recaptures the tests have little power: a pass means little.")
        if contents(self._data).timeline.is_robust:
            limits.append("Closure is not tested. For that, use explain(), or diagnose(data.session(i)).")
        if self._data.coding != CAPTURES:
            limits.append(LIVE_ALONE)
        return limits if test.applicable else [test.reason]

    def _blocks(self) -> list[Block]:
        total = "multistate" if self._design == "multistate" else "U-CARE"
        c_hat = f"c-hat from the {total} total: {self.c_hat:.2f}" if self.c_hat is not None else ""
        reasons = [f"{name}: {test.reason}" for name, test in self._tests.items() if not test.applicable]
        when = list(self._tests["closure"].notes) if "not closed" in self.findings else []
        blocks: list[Block] = [headline(contents(self._data)), self.table, bullets("Not applicable", reasons), c_hat]
        return [*blocks, *self._verdict(), bullets("When", when)]


def diagnose(
    data: CaptureData, *, closed: bool = False, alpha: float = 0.05, permutations: int = 0, seed: int = 0
) -> Diagnosis:
    """Run the tests that suit the design, and read them together. JAX is not needed.

    Args:
        data: A robust design is tested between and within its primary periods.
        closed: Take data without primary periods as one closed study, not an open one.
        alpha: The chance of any false finding when all the assumptions hold.
        permutations: If above 0, the tests of positive association use this many, and so work on few animals.
        seed: For the permutations.
    """
    if not 0 < alpha < 1:
        raise ModelError("alpha must lie between 0 and 1.")
    require_count("permutations", permutations, 0)
    require_count("seed", seed, 0)
    design = _design_of(require_data(data), closed)
    require_order(data)
    if permutations and design == "multistate":
        raise ModelError("permutations applies to the test of positive association, which is not run with states.")
    with progress_bar("Testing the assumptions"):
        return Diagnosis(data, design, alpha, permutations, seed)


def _design_of(data: CaptureData, closed: bool) -> str:
    if contents(data).timeline.is_robust and closed:
        raise ModelError("These data have primary periods. For one of them, diagnose data.session(i).")
    if data.states and data.n_periods > 1 and not closed and not Facts(data).has_unknown_states:
        return "multistate"
    if contents(data).timeline.is_robust:
        return "robust"
    if data.coding != CAPTURES and closed:
        raise ModelError(f"closed=True applies to plain capture histories, and these data are {KINDS[data.coding]}.")
    return "closed" if data.coding == CAPTURES and (closed or data.n_periods == 1) else "open"
