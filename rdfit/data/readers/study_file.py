"""The study file: the options of a reading, as TOML.

Its `version` rises whenever a key changes its meaning, and `load` then translates the older ones. New keys need no new
version, since an older rdfit refuses a key that it does not know.
"""

import datetime
import os
import textwrap
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from rdfit.data.contents import contents
from rdfit.data.description import facts
from rdfit.data.joining import with_index
from rdfit.data.readers import text
from rdfit.data.readers.draft import Draft
from rdfit.data.readers.options import FILES, Options, are_paths
from rdfit.data.readers.questions import Question
from rdfit.data.readers.reading import Reading
from rdfit.data.tables import plain
from rdfit.data.timeline import TIME_TABLES
from rdfit.data.trapping import GRID_LABEL
from rdfit.support.errors import DataError, unknown
from rdfit.support.text import printable

VERSION = 1
ANSWERS = "answer"  # tables whose keys add to those above, where TOML would not allow a key twice
OPENING = "A study for rdfit. The keys are the arguments of rdfit.read, and paths are from this file's folder."


def is_named(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml")


def load(name: Any) -> tuple[Any, Options]:
    """The file of captures, or a list of them, and the options."""
    path = Path(name).expanduser()
    reading = Reading(path.name, Options())
    content = text.decode(text.read_bytes(path, reading), reading)
    try:
        stated = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        remedy = "Keep one answer to each question, and put text and paths in quotation marks, with / between folders."
        raise reading.fail(f"this is not TOML ({error}). {remedy}") from None
    version, files, answers = stated.pop("version", VERSION), stated.pop("file", None), stated.pop(ANSWERS, [])
    if isinstance(version, int) and version > VERSION:
        raise reading.fail(f"it has version {version}, which is from a newer rdfit. Upgrade to read it.")
    if version not in range(1, VERSION + 1):
        raise reading.fail(f"version must be {VERSION}.")
    if not isinstance(answers, list) or not all(isinstance(part, dict) for part in answers):
        raise reading.fail(f"write [[{ANSWERS}]] on a line of its own, above the keys that it adds.")
    for key in (key for part in (stated, *answers) for key in part):
        if key not in vars(Options()):
            raise reading.fail(unknown("key", key, ["file", *vars(Options())]))
    if not are_paths(files) or is_named(files):
        raise reading.fail('it needs the captures, as in file = "captures.csv".')

    def from_folder(file: str) -> str:
        return str(path.parent / Path(file).expanduser())

    options = Options()
    try:
        for part in (stated, *answers):
            options = options.with_answer(_with_paths(part, from_folder))
        return _each(files, from_folder), Options.of(options.stated)
    except (DataError, TypeError) as error:
        raise reading.fail(str(error)) from None


def _with_paths(arguments: Mapping[str, Any], change: Callable[[Any], str]) -> dict[str, Any]:
    return {
        name: _each(value, change)
        if name in FILES and are_paths(value) and not GRID_LABEL.fullmatch(str(value))
        else value
        for name, value in arguments.items()
    }


def _each(paths: Any, change: Callable[[Any], str]) -> Any:
    return list(map(change, paths)) if isinstance(paths, list | tuple) else change(paths)


def as_text(files: Any, drafted: Draft, folder: Path) -> str:
    """The user's options, then the reader's choices with their evidence, then the questions as comments."""

    def relative(file: Any) -> str:
        whole = os.path.abspath(Path(file).expanduser())
        is_on_same_drive = PurePath(whole).drive == folder.absolute().drive
        return PurePath(os.path.relpath(whole, folder) if is_on_same_drive else whole).as_posix()

    stated = {"version": VERSION, "file": _each(files, relative), **_with_paths(drafted.given.stated, relative)}
    lines = [*_comment(OPENING), *(_line(name, value) for name, value in stated.items())]
    asked = {name for question in drafted.questions for choice in question.answers for name in choice.arguments}
    if asked:
        asked.add("secondary")  # which most answers would change
    chosen = {name: choice for name, choice in drafted.chosen.items() if name not in (*stated, *asked)}
    lines += [f"{_line(name, value)}  # {_one_line(evidence)}" for name, (value, evidence) in chosen.items()]
    in_use = {*stated, *chosen}
    for question in drafted.questions:
        offered = {name for choice in question.answers for name in choice.arguments}
        lines += ["", *([f"[[{ANSWERS}]]"] if offered & in_use else []), *_question(question)]
        in_use = offered if offered & in_use else offered | in_use
    if drafted.fault:
        lines += ["", *_comment(f"TO MEND, under the first answers: {drafted.fault}")]
    if drafted.data is not None:
        held = contents(drafted.data)
        under = "Under the first answers, this" if drafted.questions else "This"
        lines += ["", f"# {under} reads as:"]
        lines += [line for fact in (*facts(held), *held.main_notes()) for line in _comment(f"- {fact}")]
    return "\n".join(lines) + "\n"


def _question(question: Question) -> list[str]:
    lines = _comment(f"QUESTION: {question.place}: {question.text} Take the # off the lines of one answer.")
    for choice in question.answers:
        lines += [f"# {_line(name, value)}  # {_one_line(choice.meaning)}" for name, value in choice.arguments.items()]
    return lines


def _comment(words: str) -> list[str]:
    return textwrap.wrap(_one_line(words), 110, initial_indent="# ", subsequent_indent="#   ", break_long_words=False)


def _one_line(words: str) -> str:
    return " ".join(printable(words).split())


def _line(name: str, value: Any) -> str:
    import tomlkit

    if name in TIME_TABLES and isinstance(value, pd.DataFrame):
        value = with_index(value)
    return tomlkit.dumps({name: _as_toml(name, value)}).strip()


def _as_toml(name: str, value: Any) -> Any:
    """A table in memory is written out by its columns."""
    import tomlkit

    if isinstance(value, Mapping | pd.DataFrame):
        table = tomlkit.inline_table()
        table.update({str(key): _as_toml(name, item) for key, item in value.items()})
        return table
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_as_toml(name, item) for item in value]
    if callable(value):
        raise DataError(f"{name} is a function, which a study file cannot hold.")
    if isinstance(value, datetime.date) or not pd.isna(value):
        return plain(value)
    return float("nan")
