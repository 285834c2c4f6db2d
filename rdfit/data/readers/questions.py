"""What a reader asks where a table can be read in several ways, and how an answer is typed."""

import csv
import io
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rdfit.data.readers.options import Options, as_list
from rdfit.support.errors import DataError

SWITCHES = {
    "dayfirst": ("--monthfirst", "--dayfirst"),
    "match_case": ("--any-case", "--match-case"),
    "overnight": ("--not-overnight", "--overnight"),
    "swapped": ("--not-swapped", "--swapped"),
}
LISTS = ("id", "date", "occasion", "rota", "groups", "covariates", "ignore", "unsampled", "operation")


@dataclass(frozen=True)
class Answer:
    """One way to read a table.

    Attributes:
        meaning: When it is the right one, as in "if all were released".
        arguments: Those of `read` that say so.
    """

    meaning: str
    arguments: Mapping[str, Any]

    def __str__(self) -> str:
        return f"{self.meaning[0].upper()}{self.meaning[1:]}, pass {typed(self.arguments)}."


def answer(meaning: str, **arguments: Any) -> Answer:
    return Answer(meaning, arguments)


@dataclass(frozen=True)
class Question:
    """Something in the tables that could change a number, and that only their owner can settle.

    Attributes:
        place: The file, and any rows.
        text: What was found.
        answers: The likeliest comes first.
    """

    place: str
    text: str
    answers: tuple[Answer, ...]

    def __str__(self) -> str:
        return " ".join([f"{self.place}: {self.text}", *map(str, self.answers)])

    def beside(self, given: Options) -> "Question":
        """With answers that keep what the user has said already, so that one can be pasted over it."""
        return replace(self, answers=tuple(_beside(choice, given) for choice in self.answers))


def _beside(choice: Answer, given: Options) -> Answer:
    merged = given.with_answer(choice.arguments)
    return Answer(choice.meaning, {name: getattr(merged, name) for name in choice.arguments})


class Asked(DataError):
    """Stops a reader. The draft keeps the question, and reads again under its first answer."""

    def __init__(self, question: Question, ends_the_draft: bool = False) -> None:
        """A question `ends_the_draft` if the likeliest course is none of its answers, but to mend something."""
        super().__init__(question)
        self.question, self.ends_the_draft = question, ends_the_draft


def typed(arguments: Mapping[str, Any]) -> str:
    """Arguments as they are written in Python, and in the shell.

    >>> print(typed({"dead": {"fate": ["shot", "hit, by a car"]}, "dayfirst": True}))
    dead={'fate': ['shot', 'hit, by a car']}, dayfirst=True (--dead 'fate=shot,"hit, by a car"' --dayfirst)
    """
    python = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    return f"{python} ({' '.join(_in_the_shell(name, value) for name, value in arguments.items())})"


def argument(name: str, value: Any) -> str:
    return typed({name: value})


def _in_the_shell(name: str, value: Any) -> str:
    if name in SWITCHES:
        return SWITCHES[name][value]
    if isinstance(value, bool):
        texts = ["true" if value else "none"]
    elif isinstance(value, Mapping):
        texts = [f"{column}={_with_commas(as_list(words))}" for column, words in value.items()]
    else:
        texts = [_with_commas(as_list(value)) if name in LISTS or isinstance(value, list) else str(value)]
    return " ".join(f"--{name.replace('_', '-')} {_quoted(text)}" for text in texts)


def _with_commas(words: Sequence[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(words)
    return line.getvalue()


def _quoted(text: str) -> str:
    """A condition with quotation marks of its own is easier to read between double ones, where a shell allows that."""
    is_inert = not re.search(r'["$`\\]|!(?!=)', text)
    return f'"{text}"' if "'" in text and is_inert else shlex.quote(text)
