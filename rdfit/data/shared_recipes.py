"""The Python that made some data, as it may be passed on: without folders, ids, places or what no model needs."""

import ast
import re
from collections.abc import Collection, Iterable
from pathlib import PureWindowsPath

from rdfit.data.expression import expression
from rdfit.data.joining import is_key
from rdfit.data.readers.cells import key
from rdfit.data.readers.options import FILES
from rdfit.data.readers.traits import SEX_HEADING, SPECIES_HEADING
from rdfit.support.errors import ModelError

GENERAL = (SPECIES_HEADING, SEX_HEADING)
# A number that is precise enough for a coordinate, a text in quotes, or the ids.
TELLING = re.compile(r"""\d{5}|\d\.\d{3}|\d\d\.\d\d|['"]|\bid\b""")
HIDDEN = ast.Constant(...)


def shared_recipe(recipe: str, names: Collection[str] | None) -> str:
    """With a file's name in place of its path. Unless `names` is None, only what those columns need."""
    try:
        tree = ast.parse(recipe, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ""
    if names is not None:
        tree.body = _without_unused_columns(tree.body, set(names), names)
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        function = getattr(call.func, "attr", "")
        files = [*call.args[:1], *(own.value for own in call.keywords if own.arg in FILES)] * (function == "read")
        for path in (item for file in files for item in getattr(file, "elts", [file])):
            if isinstance(path, ast.Constant) and isinstance(path.value, str):
                path.value = PureWindowsPath(path.value).name  # which knows both kinds of slash
        if names is not None and function == "subset":
            _withhold_choice(call)
        elif names is not None and function != "assign":
            _withhold_arguments(call, names)
    return ast.unparse(tree)


def is_general_condition(condition: str) -> bool:
    """Whether it tests only the species, the sex or the time. Any other may give away an id or a place."""
    names = _names_in(condition)
    return bool(names) and all(map(_is_general, names))


def _is_general(name: str) -> bool:
    return is_key(name) or any(kind.fullmatch(key(name)) for kind in GENERAL)


def _names_in(text: object) -> tuple[str, ...]:
    try:
        return tuple(expression(text).names) if isinstance(text, str) else ()
    except ModelError:
        return ()


def _keywords(call: ast.Call) -> Iterable[tuple[str, ast.expr]]:
    """Also those in `**{...}`, which is how a name with a space is written."""
    for keyword in call.keywords:
        if keyword.arg is None and isinstance(keyword.value, ast.Dict):
            yield from zip(
                (str(getattr(own, "value", "")) for own in keyword.value.keys), keyword.value.values, strict=True
            )
        else:
            yield str(keyword.arg), keyword.value


def _keyword(name: str, value: ast.expr) -> ast.keyword:
    return (
        ast.keyword(name, value) if name.isidentifier() else ast.keyword(None, ast.Dict([ast.Constant(name)], [value]))
    )


def _without_unused_columns(step: ast.expr, needed: set[str], stored: Collection[str]) -> ast.expr:
    """From the last step back, leave out of `assign` each column that nothing later needs."""
    if not (isinstance(step, ast.Call) and isinstance(step.func, ast.Attribute)):
        return step
    if step.func.attr == "assign":
        kept: list[ast.keyword] = []
        for name, value in reversed(list(_keywords(step))):
            if name in needed:
                text = getattr(value, "value", None)
                needed.update(_names_in(text))
                is_private = TELLING.search(text) if isinstance(text, str) else name not in stored
                kept.insert(0, _keyword(name, HIDDEN if is_private else value))
        step.keywords = kept
        if not kept:
            return _without_unused_columns(step.func.value, needed, stored)
    elif step.func.attr == "subset":
        needed.update(name for name, _ in _keywords(step))
        needed.update(name for own in step.args for name in _names_in(getattr(own, "value", None)))
    step.func.value = _without_unused_columns(step.func.value, needed, stored)
    return step


def _withhold_choice(call: ast.Call) -> None:
    call.args = [own if is_general_condition(str(getattr(own, "value", ""))) else HIDDEN for own in call.args]
    call.keywords = [_keyword(name, value if _is_general(name) else HIDDEN) for name, value in _keywords(call)]


def _withhold_arguments(call: ast.Call, names: Collection[str]) -> None:
    for keyword in call.keywords:
        is_typed_table = keyword.arg in ("effort", "traps") and isinstance(keyword.value, ast.Dict)
        has_ids = keyword.arg == "drop_ids" or (
            keyword.arg == "aliases" and not isinstance(keyword.value, ast.Constant)
        )
        is_telling = keyword.arg == "where" and not is_general_condition(str(getattr(keyword.value, "value", "")))
        if has_ids or is_telling or is_typed_table:
            keyword.value = HIDDEN
        elif str(keyword.arg).endswith("_covariates") and isinstance(keyword.value, ast.Dict):
            table = keyword.value
            headings = [str(getattr(key, "value", "")) for key in table.keys]
            kept = [place for place, heading in enumerate(headings) if heading in names or is_key(heading)]
            table.keys = [table.keys[place] for place in kept]
            table.values = [table.values[place] for place in kept]
