"""The first stage of reading, which finds every open question.

A reader stops at its first question. The draft then starts again under the likeliest answer, since one question can
hide the next. The files are parsed only once.
"""

from dataclasses import dataclass
from typing import Any

from rdfit.data.encounters import Encounters
from rdfit.data.readers.assembly import encounters
from rdfit.data.readers.layouts import read_source
from rdfit.data.readers.options import Options
from rdfit.data.readers.questions import Asked, Question, typed
from rdfit.data.readers.reading import Choice, Reading
from rdfit.support.errors import DataError
from rdfit.support.garbage import collector_paused
from rdfit.support.progress import progress_bar

MOST_QUESTIONS = 30


@dataclass(frozen=True)
class Draft:
    given: Options
    chosen: dict[str, Choice]  # what the reader inferred
    questions: list[Question]
    data: Encounters | None  # under the first answers
    fault: DataError | None  # what no answer can mend
    is_cut_short: bool = False  # by a question that `Asked.ends_the_draft`

    def settled(self) -> Encounters:
        """The data, if nothing is open. Otherwise one refusal has all the questions."""
        if self.data is not None and not self.questions:
            return self.data
        if self.fault and not self.questions:
            raise self.fault
        lines = [str(question.beside(self.given)) for question in self.questions]
        if len(lines) > 1:
            lines = [f"{number}. {line}" for number, line in enumerate(lines, 1)]
            if not self.is_cut_short:
                lines.append(f"If the first answer to each is right, they come to {typed(self._first_answers())}.")
            lines.append("To answer them in a file, and keep the answers, use rdfit.init (rdfit init).")
        if self.fault:
            lines.append(f"With the first answer{'s' * (len(self.questions) > 1)}, this remains: {self.fault}")
        raise DataError("\n".join(lines))

    def _first_answers(self) -> dict[str, Any]:
        options = self.given
        names: list[str] = []
        for question in self.questions:
            options = options.with_answer(question.answers[0].arguments)
            names += question.answers[0].arguments
        return {name: getattr(options, name) for name in names}


@progress_bar("Reading the data")
@collector_paused()
def draft(source: Any, given: Options) -> Draft:
    options = given
    parsed: dict[Any, Any] = {}
    questions: list[Question] = []
    while True:
        reading = Reading("", options, parsed=parsed)
        try:
            read_source(source, reading)
            return Draft(given, reading.chosen, questions, encounters(reading), None)
        except Asked as asked:
            if asked.question in questions or len(questions) == MOST_QUESTIONS:
                return Draft(given, reading.chosen, questions, None, None)
            questions.append(asked.question)
            if asked.ends_the_draft:
                return Draft(given, reading.chosen, questions, None, None, is_cut_short=True)
            options = options.with_answer(asked.question.answers[0].arguments)
        except DataError as fault:
            return Draft(given, reading.chosen, questions, None, fault)
