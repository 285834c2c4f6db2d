"""Checks that docs/api.md has today's signatures and docstrings. `--write` makes it so."""

import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rdfit
from rdfit.families.registry import FAMILIES as OF_HISTORIES
from rdfit.spatial.models import SPATIAL_FAMILIES

FAMILIES = (*OF_HISTORIES, *SPATIAL_FAMILIES)
PAGE = Path(__file__).parent.parent / "docs" / "api.md"
HEAD = """# API reference

These names are the public surface. Modules below `rdfit` other than `declare`, `datasets`, `diagnostics`,
`estimators` and `plots` are internal.
Every model also takes `fixed=`, `link=`, `name=` and `nodes=`, and has the methods of `Model`.

<!-- Made from the docstrings by `python .ci/api.py --write`. -->"""
SECTIONS = {
    "Data": "read init write trap_grid Encounters RobustSummary datasets",
    "Models": " ".join(["Model", "subsets", *(family.__name__ for family in FAMILIES)]),
    "Results": "Fit load compare search Ranking lr_test anodev VarianceComponents Bootstrap MedianCHat TestResult",
    "Spatial results": "SpatialFit",
    "Diagnostics and estimators": "diagnose Diagnosis Explanation diagnostics estimators",
    "Planning": "Study simulate expected_data precision power",
    "Output": "plots export write_report",
    "Declaring a model": "declare",
    "Errors": "RdfitError DataError ModelError RdfitWarning",
}
OF_EVERY_MODEL = ("fixed", "link", "name", "nodes")


def signature(thing: Any) -> str:
    """Without types."""
    parameters = [own for own in inspect.signature(thing).parameters.values() if own.name not in ("self", "cls")]
    plain = [own.replace(annotation=own.empty) for own in parameters if not own.name.startswith("_")]
    return str(inspect.Signature(plain))


def prose(thing: Any) -> str:
    """A docstring as Markdown: its arguments become a list, and its examples a block."""
    blocks = []
    for block in re.split(r"\n\n(?=\S)", inspect.getdoc(thing) or ""):
        title, _, body = block.partition("\n")
        body = textwrap.dedent(body)
        if title in ("Args:", "Attributes:"):
            block = re.sub(r"(?m)^([\w*]+):", r"- `\1`:", re.sub(r"\n\s+", " ", body))
        elif title == "Examples:":
            block = f"```pycon\n{body}\n```"
        blocks.append(block)
    return "\n\n".join(blocks)


def call(name: str, arguments: str) -> str:
    return "```py\n" + textwrap.fill(name + arguments, 110, subsequent_indent="    ") + "\n```"


def of_class(name: str, kind: type) -> Iterator[str]:
    if kind in FAMILIES:
        defaults = {key: own for key, own in kind._defaults().items() if key not in OF_EVERY_MODEL}
        yield call(name, "(*, " + ", ".join(f"{key}={own!r}" for key, own in defaults.items()) + ")")
    elif name in ("Encounters", "RobustSummary", "Study") or kind.__module__.startswith("rdfit.declare"):
        yield call(name, signature(kind))
    yield prose(kind)
    ours = [] if kind in FAMILIES else [base for base in kind.__mro__ if base.__module__.startswith("rdfit.")]
    ours = ours[:1] if name == "SpatialFit" else ours
    for member in dict.fromkeys(own for base in ours for own in vars(base) if not own.startswith("_")):
        thing = getattr(kind, member)
        is_property = inspect.isdatadescriptor(thing) or hasattr(thing, "attrname")
        if (inspect.isroutine(thing) or is_property) and thing.__doc__ and not thing.__doc__.startswith("Alias for"):
            yield f"**`.{member}{'' if is_property else signature(thing)}`**"
            yield prose(thing)


def entry(name: str, thing: Any) -> Iterator[str]:
    if inspect.ismodule(thing):
        yield from (f"### {name}", prose(thing))
        members = {own: getattr(thing, own) for own in thing.__all__}
        described = [own for own, value in members.items() if inspect.isclass(value) or inspect.isfunction(value)]
        others = ", ".join(f"`{own}`" for own in members if own not in described)
        yield others and f"It also has {others}."
        yield from (part for own in described for part in entry(f"{name}.{own}", members[own]))
    elif inspect.isclass(thing):
        yield from (f"### {name}", *of_class(name, thing))
    else:
        yield from (f"### {name}", call(name, signature(thing)), prose(thing))


parts = [HEAD]
for title, names in SECTIONS.items():
    parts += [f"## {title}", *(part for name in names.split() for part in entry(name, getattr(rdfit, name)))]
text = "\n\n".join(filter(None, parts)) + "\n"
unlisted = set(rdfit.__all__) - {"__version__", *rdfit.declare.__all__, *" ".join(SECTIONS.values()).split()}
if unlisted:
    sys.exit(f"The API reference lacks {sorted(unlisted)}.")
if "--write" in sys.argv:
    PAGE.write_text(text, encoding="utf-8")
elif text != PAGE.read_text(encoding="utf-8"):
    sys.exit("docs/api.md is out of date. Run python .ci/api.py --write.")
