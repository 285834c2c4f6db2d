"""A model as plain JSON values, and back. A user's own model is stored as its recordings, never as code."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from rdfit.data.base import CaptureData
from rdfit.declare import quantities, starts
from rdfit.declare.about import About
from rdfit.declare.checks import checked
from rdfit.declare.expressions import Expression, from_json
from rdfit.declare.family import Family
from rdfit.declare.members import TABLES
from rdfit.declare.rates import ClassShare, Rate, Shares, Tie, setting
from rdfit.declare.recording import Recording
from rdfit.declare.structure import Arrow, Form, Look, Presence, Structure
from rdfit.support.errors import ModelError

# All that a file can make.
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(About, Arrow, ClassShare, Form, Look, Presence, Rate, Recording, Shares, Structure, Tie),
        *quantities.Derived.__subclasses__(),
        *starts.Start.__args__,
    )
}


def to_document(model: Family, data: CaptureData | None = None) -> dict[str, Any]:
    """A user's model is stored for the states of these data or, without data, for all that it has met."""
    root = model._root()
    document = {"family": root.__name__, **model._saved_arguments()}
    if not model._is_custom():
        return document
    wanted = [model._recording(), model._recording(data)]
    recordings = {states: own for states, own in vars(model)["_recordings"].items() if data is None or own in wanted}
    rates = {
        name: _without_code(rate, model) for name, rate in model._rates.items() if rate is not root._rates.get(name)
    }
    about = replace(model._about(), usual={}, cited=model._cited(), advice=model.advice_if_confounded())
    declaration = {
        "class": type(model).__name__,
        "sampling": model._members.named["sampling"],
        "about": _plain(about),
        "rates": {name: _plain(rate) for name, rate in rates.items()},
        "recordings": _plain(tuple(recordings.items())),
    }
    return document | {"declaration": declaration}


def from_document(document: Mapping[str, Any], root: type[Family]) -> Any:
    """`root` is the class that the document names as its family."""
    arguments = {name: value for name, value in document.items() if name not in ("family", "declaration")}
    declaration = document.get("declaration")
    if declaration is None:
        return root(**arguments)
    if not all(isinstance(name, str) and name.isidentifier() for name in (declaration["class"], *declaration["rates"])):
        raise ValueError("a name is not a plain word")
    body, rates = _of_recordings(declaration, arguments) if "recordings" in declaration else _of_tables(declaration)
    declared = type(declaration["class"], (root,), body | {"sampling": declaration["sampling"]})
    if "classes" in arguments and "classes" not in (*root._settings, *rates):
        rates["classes"] = setting(1, int, "")
    # A rate may have the name of a method, so the rates go in a class of their own.
    return type(declaration["class"], (declared,), rates | {"_stored": body["_stored"]})(**arguments)


def _of_recordings(declaration: Mapping[str, Any], saved: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    stored = dict(_rebuilt(declaration["recordings"]))
    for recording in stored.values():
        checked(recording.structure, declaration["sampling"])

    def check_arguments(self: Family) -> dict[str, Any]:
        """The recordings hold only for the settings that they were made with."""
        root = self._root()
        changes = root.check_arguments(self)
        for name in (name for name in root._settings if name != "classes"):
            if _plain(changes.get(name, getattr(self, name))) != _plain(saved.get(name, root._settings[name].default)):
                raise ModelError(f"{type(self).__name__} is here without its code, so {name} cannot change.")
        return changes

    body = {"_stored": stored, "about": _rebuilt(declaration["about"]), "check_arguments": check_arguments}
    return body, {name: _rebuilt(rate) for name, rate in declaration["rates"].items()}


def _of_tables(declaration: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Fit format 2 holds a model as its three tables."""

    def method(name: str) -> Any:
        table = {tuple(key) if name != "initial" else key[0]: from_json(tree) for *key, tree in declaration[name]}
        return lambda self, rates: table

    def rate(stored: Mapping[str, Any]) -> Rate:
        return Rate(**{name.lstrip("_"): value for name, value in stored.items() if name != "_by"})

    body: dict[str, Any] = {name: method(name) for name in TABLES} | {"_stored": {}}
    return body, {name: rate(stored) for name, stored in declaration["rates"].items()}


def _without_code(rate: Rate, model: Family) -> Rate:
    """The recordings hold what its axes and functions gave."""
    changes: dict[str, Any] = {"among": None, "reference": None} if isinstance(rate, Shares) else {}
    start = 0.5 if callable(rate.start) else rate.start
    return replace(rate, by=(), columns=None, last=True, like=rate._lender(model), start=start, **changes)


def _plain(value: Any) -> Any:
    if isinstance(value, Expression):
        return {"arithmetic": value.as_json()}
    if isinstance(value, Arrow | Look | Presence):
        return {"is": type(value).__name__} | {name: _plain(own) for name, own in value._asdict().items()}
    if is_dataclass(value):
        return {"is": type(value).__name__} | {own.name: _plain(getattr(value, own.name)) for own in fields(value)}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value.item() if hasattr(value, "item") else value


def _rebuilt(stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(map(_rebuilt, stored))
    if not isinstance(stored, dict) or not stored:
        return stored
    if "arithmetic" in stored:
        return from_json(stored["arithmetic"])
    return _KINDS[stored["is"]](**{name: _rebuilt(own) for name, own in stored.items() if name != "is"})
