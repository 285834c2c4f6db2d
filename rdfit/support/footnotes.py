"""A table's working columns, such as `status`, as the footnotes that a paper would have instead."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from rdfit.support.text import Cells, printable

MARKS = dict(zip("ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ", "abcdefghijklmnoprstuvwxyz", strict=True))
OF_STATUS = {
    "ok": "",
    "fixed": "Fixed, and not estimated.",
    "boundary": "On a boundary, so it has no standard error.",
    "not identifiable": "Not identifiable from these data.",
    "not sampled": "Not sampled.",
    "no catch": "No animal was caught.",
    "no standard error": "It has no standard error in some of the averaged models.",
}
OF_FLAGS = {
    r"\d+/\d+ starts": "",
    "NOT CONVERGED": "The fit did not converge.",
    r"\d+ boundary": "Some estimates are on a boundary.",
    r"\d+ not identifiable": "Some estimates are not identifiable.",
    "failed": "The model could not be fitted.",
}


@dataclass(frozen=True)
class Footnotes:
    column: str = ""  # whose cells get the marks
    working: Sequence[str] = ()  # the columns that are left out
    by_row: Sequence[Sequence[str]] = ()

    @property
    def _marks(self) -> dict[str, str]:
        """After the last letter come doubled ones."""
        texts = dict.fromkeys(text for row in self.by_row for text in row if text)
        letters = list(MARKS)
        return {text: letters[n % len(letters)] * (1 + n // len(letters)) for n, text in enumerate(texts)}

    @property
    def notes(self) -> list[str]:
        return [f"{mark} {printable(text)}" for text, mark in self._marks.items()]

    def applied(self, table: Cells) -> Cells:
        marks = self._marks
        rows = [list(row) for row in table.rows]
        for row, texts in zip(rows, self.by_row, strict=False):
            row[table.head.index(self.column)] += "".join(marks[text] for text in texts if text)
        kept = [position for position, name in enumerate(table.head) if name not in self.working]
        return table._replace(rows=rows).take(kept)


def of_estimates(table: pd.DataFrame) -> Footnotes:
    """A column `status` of the user's own stays as it is."""
    if not set(table["status"]) <= set(OF_STATUS):
        return Footnotes()
    return Footnotes("estimate", ("status", "weight_without_se"), [[OF_STATUS[own]] for own in table["status"]])


def of_models(table: pd.DataFrame, notation: Callable[[str], str]) -> Footnotes:
    def texts(notes: str) -> list[str]:
        if notes.startswith("same as "):
            return [f"The same model as {notation(notes.removeprefix('same as '))}."]
        found = []
        for pattern, text in OF_FLAGS.items():
            notes, count = re.subn(f"(^|, ){pattern}(?=, |$)", "", notes)
            found += [text] * bool(count)
        rest = notes.removeprefix(", ")
        return [*found, rest and f"{rest}."]

    if "notes" not in table:
        return Footnotes()
    return Footnotes("model", ("notes",), [texts(own if isinstance(own, str) else "") for own in table["notes"]])
