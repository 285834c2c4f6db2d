"""A model as plain JSON values, and back. A user's own model is stored as its arithmetic, never as code."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from rdfit.declare.expressions import from_json
from rdfit.declare.family import Family
from rdfit.declare.rates import Rate

ARROWS = ("initial", "transition", "emission")


def to_document(model: Family) -> dict[str, Any]:
    root, document = model._root(), {"family": model._root().__name__, **model._saved_arguments()}
    if not model._is_custom():
        return document
    structure = model._structure()
    own = {name: asdict(rate) for name, rate in model._rates.items() if rate is not root._rates.get(name)}
    for rate in own.values():
        rate["start"] = 0.5 if callable(rate["start"]) else rate["start"]
    declaration = {"class": type(model).__name__, "sampling": model.sampling, "rates": own}
    arrows = {name: [[*arrow[:-1], arrow[-1].as_json()] for arrow in getattr(structure, name)] for name in ARROWS}
    return document | {"declaration": declaration | arrows}


def from_document(document: Mapping[str, Any], root: type[Family]) -> Any:
    """`root` is the class that the document names as its family."""
    arguments = {name: value for name, value in document.items() if name not in ("family", "declaration")}
    if (declaration := document.get("declaration")) is None:
        return root(**arguments)

    def method(name: str) -> Any:
        arrows = {tuple(key) if name != "initial" else key[0]: from_json(tree) for *key, tree in declaration[name]}
        return lambda self, rates: arrows

    names = [declaration["class"], *declaration["rates"]]
    if not all(isinstance(name, str) and name.isidentifier() for name in names):
        raise ValueError("a name is not a plain word")
    rates = {name: Rate(**rate) for name, rate in declaration["rates"].items()}
    body = rates | {name: method(name) for name in ARROWS} | {"sampling": declaration["sampling"], "_rebuilt": True}
    return type(declaration["class"], (root,), body)(**arguments)
