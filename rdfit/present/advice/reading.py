"""What the signals mean together, after Table 8 of Jeyam et al. (2018) and Stanley and Burnham's (1999) discussion."""

from dataclasses import dataclass, field

from rdfit.present.advice.signals import Signal

FINDINGS = (
    "transience",
    "trap-happiness",
    "trap-shyness",
    "heterogeneity",
    "not closed",
    "temporary emigration",
    "memory",
    "trap dependence",
)

IF_NOT_CLOSED = (
    "Fit OpenRobust, which lets animals arrive and leave within a period, and counts all the visitors. Or pool "
    "occasions (Kendall 1999): if animals only leave, all but each period's first, with data.pool('first') "
    "(--pool first); if they only arrive, all but the last."
)


@dataclass
class Reading:
    found: set[str] = field(default_factory=set)
    evidence: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, signal: Signal, text: str, *findings: str) -> None:
        self.found.update(findings)
        self.evidence.append(f"{text} ({signal.evidence}).")


def read_signals(fired: dict[str, Signal], robust: bool, p_varies: bool) -> Reading:
    """`p_varies` within a period, which alone can fail the Otis test."""
    reading = Reading()
    _between_periods(fired, robust, reading)
    _among_states(fired, reading)
    _within_periods(fired, p_varies, reading)
    return reading


def _between_periods(fired: dict[str, Signal], robust: bool, reading: Reading) -> None:
    uneven = "spread" in fired or "spread within" in fired
    signal = fired.get("newcomers")
    if signal:
        reading.add(signal, "Transience: newly marked animals are seen again less often than old ones", "transience")
        reading.doubts.append(
            "Transients look the same as deaths caused by marking, or as some animals surviving better than others."
            + (" Heterogeneity in capture alone also gives this signal." if uneven else "")
        )
    signal = fired.get("memory")
    if signal and robust:
        text = "Markovian temporary emigration: being caught in one period changes the chance of capture in the next"
        reading.add(signal, text, "temporary emigration")
        rival = "trap-happiness, or lifelong heterogeneity" if signal.sign < 0 else "trap-shyness"
        reading.doubts.append(f"Markovian emigration cannot be told here from {rival}, that lasts between periods.")
    elif signal and signal.sign < 0:
        reading.add(signal, "Trap-happiness: an animal just caught is more likely to be caught next", "trap-happiness")
        reading.doubts.append(
            "These tests cannot tell trap-happiness from heterogeneity in capture or from Markovian temporary "
            "emigration. Let the models compete; only a robust design can separate emigration."
        )
    elif signal:
        reading.add(signal, "Trap-shyness: an animal just caught is less likely to be caught next", "trap-shyness")
        reading.doubts.append("Animals that skip a period after each visit, as some breeders do, also look trap-shy.")
    signal = fired.get("spread")
    if signal:
        reading.add(signal, "Heterogeneity: some animals are caught far more often than others", "heterogeneity")
        if "memory" in fired and "timing" not in fired and "spread within" not in fired:
            reading.doubts.append(
                "Trap-happiness or Markovian emigration alone would also fail the tests for heterogeneity. 3.Sm and "
                "2.CL, which single out heterogeneity, do not confirm it, but they have little power."
            )
    signal = fired.get("timing")
    if signal and uneven:
        reading.add(signal, "The timing of recaptures supports heterogeneity: a trap response does not affect it")
    elif signal:
        text = "Temporary emigration: some animals stay out of reach for several periods"
        reading.add(signal, text, "temporary emigration")
        reading.doubts.append("Long absences may also come from heterogeneity in capture, or a lasting trap response.")


def _among_states(fired: dict[str, Signal], reading: Reading) -> None:
    signal = fired.get("route")
    if signal:
        reading.add(signal, "Memory: where an animal goes next depends on where it was before", "memory")
        reading.doubts.append(
            "Memory looks the same as animals that each favour some states. Fit Memory, which is among the suggested "
            "models, and compare it with classes in psi."
        )
    signal = fired.get("next capture")
    if signal:
        text = "Trap dependence: being caught on one occasion changes the chance of capture on the next"
        reading.add(signal, text, "trap dependence")
        reading.doubts.append("Trap dependence looks the same as heterogeneity in capture, or an unobservable state.")
    signal = fired.get("later capture")
    if signal:
        reading.add(
            signal, "Temporary emigration: some animals stay out of reach for several periods", "temporary emigration"
        )
    signal = fired.get("history")
    if signal and {"route", "next capture"} & set(fired):
        reading.add(
            signal, "An animal's past bears on when it is next caught, as memory or heterogeneity would make it"
        )
    elif signal:
        reading.add(signal, "Heterogeneity: an animal's past bears on when it is next caught", "heterogeneity")


def _within_periods(fired: dict[str, Signal], p_varies: bool, reading: Reading) -> None:
    signal = fired.get("spread within")
    if signal:
        reading.add(
            signal, "Heterogeneity: within a period some animals are recaptured more than others", "heterogeneity"
        )
    marks = fired.get("marks")
    losses = fired.get("losses")
    spans = fired.get("spans")
    if marks and marks.sign < 0:
        reading.add(marks, "Trap-shyness: marked animals are caught less readily than unmarked ones", "trap-shyness")
        marks = None
    spans = None if p_varies and not (marks or losses) else spans
    # Heterogeneity moves NR and NM together and leaves the catches level. Migration moves one, and the catches.
    explained = (marks and losses) if p_varies else (marks or losses)
    if signal and not spans and explained:
        reading.doubts.append(
            "The Stanley-Burnham closure test fails, but heterogeneity alone makes it fail, and the Otis test, which "
            "allows for heterogeneity, passes."
        )
        return
    if losses:
        reading.add(losses, "Not closed: animals left or died within a period", "not closed")
    if marks:
        text = "Either animals arrived within a period, or marked ones are trap-happy"
        reading.add(marks, text, "not closed", "trap-happiness")
        reading.doubts.append(
            "A trap response cannot be told from a lack of closure: both hold back the unmarked catch."
        )
    if spans:
        reading.add(spans, "Not closed: animals' captures are bunched in time", "not closed")
    if signal and "not closed" in reading.found:
        reading.doubts.append("Animals that are present for only part of a period also look heterogeneous.")
    if signal and p_varies and "not closed" in reading.found:
        reading.doubts.append("Heterogeneity together with a change of p over time can fail the closure tests.")
