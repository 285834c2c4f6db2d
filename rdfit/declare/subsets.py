"""Every formula that a fuller one contains."""

from collections.abc import Iterable

from rdfit.data.expression import expression
from rdfit.data.limits import MAX_MODELS
from rdfit.declare.formula import Formula, Term, parse, spelled
from rdfit.support.errors import ModelError, require_count, unknown


def subsets(formula: str, *, most: int | None = None, keep: str | Iterable[str] = ()) -> list[str]:
    """The formula of each subset of the terms, simplest first. An interaction comes only with its main effects.

    Offsets and random effects stay in all of them.

    Args:
        formula: The fullest one.
        most: The most terms in any, counting those that are kept.
        keep: Terms that all must have, such as `"time"` or `["sex", "time"]`.

    Examples:
        >>> subsets("~sex * mass")
        ['~1', '~sex', '~mass', '~sex + mass', '~sex + mass + sex:mass']
    """
    whole = parse(formula)
    terms = sorted((term for term in whole.estimated if term), key=len)
    margins = {term: {other for other in terms if _meaning(other) < _meaning(term)} for term in terms}
    wanted = _named(keep, whole)
    kept = {own for term in terms if term in wanted for own in (term, *margins[term])}
    most = len(terms) if most is None else most
    require_count("most", most, len(kept))
    found = [kept]
    for term in (term for term in terms if term not in kept):
        found += [chosen | {term} for chosen in found if margins[term] <= chosen and len(chosen) < most]
        if len(found) > MAX_MODELS:
            raise ModelError(f"{formula!r} has over {MAX_MODELS:,} subsets, which is the limit. Give most= or keep=.")
    return [_written([term for term in terms if term in chosen], whole) for chosen in sorted(found, key=len)]


def _meaning(term: Term) -> frozenset[str]:
    return frozenset(expression(text).meaning for text in term)


def _named(keep: str | Iterable[str], whole: Formula) -> list[Term]:
    """The terms of the whole formula, however `keep` spells them."""
    known = {_meaning(term): term for term in whole.terms}
    texts = [keep] if isinstance(keep, str) else list(keep)
    terms = [term for text in texts for term in parse("~" + str(text).strip().lstrip("~")).terms if term]
    for term in (term for term in terms if _meaning(term) not in known):
        raise ModelError(unknown("term in keep", ":".join(term), [":".join(own) for own in whole.terms if own]))
    return [known[_meaning(term)] for term in terms]


def _written(terms: list[Term], whole: Formula) -> str:
    parts = [":".join(term) for term in terms] or ["1"]
    no_intercept = ["0"] if terms and () not in whole.terms else []
    return "~" + " + ".join([*no_intercept, *parts, *(text for (text,) in whole.offsets), *map(spelled, whole.effects)])
