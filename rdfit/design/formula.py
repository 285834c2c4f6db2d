"""A formula as a list of terms. formulaic supplies the grammar only: it evaluates nothing."""

import re
from dataclasses import dataclass
from functools import lru_cache
from keyword import iskeyword

from rdfit.data.expression import QUOTED, Expression, expression, from_r
from rdfit.support.errors import ModelError

Term = tuple[str, ...]  # the factors that multiply; the intercept has none


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]

    @property
    def factors(self) -> list[Expression]:
        return [expression(text) for text in dict.fromkeys(text for term in self.terms for text in term)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.names))

    def within(self, factor: str) -> "Formula":
        """The same formula, with coefficients of its own for each level of `factor`."""
        return Formula(tuple(dict.fromkeys(term if factor in term else (factor, *term) for term in self.terms)))

    @property
    def key(self) -> tuple[Term, ...]:
        """Equal for formulas that differ only in spacing or order."""
        return tuple(sorted(tuple(sorted(term)) for term in self.terms))


@lru_cache(maxsize=512)
def parse(text: str) -> Formula:
    source = from_r(text).strip()
    if not source.startswith("~"):
        raise ModelError(f"The formula {text!r} must start with ~, as in '~1' or '~time'.")
    if re.fullmatch(r"~\s*(1|[A-Za-z]\w*(:[A-Za-z]\w*)?)", source) and source.isascii():
        # The commonest formulas need no grammar, which spares a short run the import.
        term = tuple(dict.fromkeys(source[1:].strip().split(":")))
        return Formula(((),) if term == ("1",) else ((), tuple(map(as_factor, term))))
    _check_operators(text, source)
    return _parse_in_full(text, source)


def as_factor(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and not iskeyword(name) else f"`{name}`"


def _check_operators(text: str, source: str) -> None:
    """Refuse what would expand without end, or would quietly mean something else."""
    outer, count = re.sub(r"\{[^}]*\}", "x", QUOTED.sub("x", source)), 1
    while count:
        outer, count = re.subn(r"\w+\((?:[^()]|\([^()]*\))*\)", "x", outer)
    if re.search(r"\w\s*\*\*", outer):
        raise ModelError(f"In {text!r}, a power must be written inside I(), as in I(Time^2).")
    powers = [int(power) for power in re.findall(r"\*\*[\s(]*(\d{1,9})", outer)]
    if outer.count("*") > 14 or sum(powers) > 4:
        raise ModelError(f"{text!r} expands to too many terms. Write fewer interactions.")
    if re.search(r"\b(or|and)\b", outer):
        raise ModelError(f"In {text!r}, | and & belong inside I(). Random effects are not supported.")


def _parse_in_full(text: str, source: str) -> Formula:
    import formulaic

    try:
        terms = [term.factors for term in formulaic.Formula(source)]
    except Exception as error:  # the parser raises many unrelated types
        raise ModelError(f"Cannot understand the formula {text!r}: {str(error).splitlines()[0]}") from error
    found = []
    for factors in terms:
        literal = [factor.expr for factor in factors if factor.eval_method.value == "literal"]
        if literal and (literal != ["1"] or len(factors) > 1):
            raise ModelError(f"In {text!r}, a number other than 1 must be written inside I().")
        texts = [as_factor(f.expr) if f.eval_method.value == "lookup" else f.expr for f in factors if not literal]
        found.append(tuple(expression(factor).text for factor in texts))
    if not found:
        raise ModelError(f"The formula {text!r} has no terms. Use '~1' for a constant, or a float to fix it.")
    return Formula(tuple(found))
