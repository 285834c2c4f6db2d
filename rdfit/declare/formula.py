"""A formula as a list of terms. formulaic supplies the grammar only: it evaluates nothing."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from keyword import iskeyword

from rdfit.data.expression import QUOTED, Expression, expression, from_r
from rdfit.support.errors import ModelError

Term = tuple[str, ...]  # the factors that multiply; the intercept has none
ANIMAL, EACH_PERIOD = ("id",), ("id", "session")  # the groupings of an effect for life, and of one that is redrawn
SIGMA, UNCAUGHT = "sigma", "f0"  # the parameters that random effects and a full likelihood add to any family
MEAN = "_mean"  # after a rate's name, for its mean over the random effects


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]
    effects: tuple[Term, ...] = ()  # the columns that group each random intercept, in alphabetical order

    @property
    def factors(self) -> list[Expression]:
        return [expression(text) for text in dict.fromkeys(text for term in self.terms for text in term)]

    @property
    def names(self) -> tuple[str, ...]:
        shared = [name for effect in self.effects if not is_on_animal(effect) for name in effect]
        return tuple(dict.fromkeys([*(name for factor in self.factors for name in factor.names), *shared]))

    @property
    def offsets(self) -> tuple[Term, ...]:
        """The terms whose coefficient is 1."""
        return tuple(term for term in self.terms if any(expression(text).call == "offset" for text in term))

    @property
    def estimated(self) -> tuple[Term, ...]:
        """All the other terms."""
        offsets = self.offsets
        return tuple(term for term in self.terms if term not in offsets)

    def within(self, factor: str) -> "Formula":
        """The same formula, with coefficients of its own for each level of `factor`."""
        terms = dict.fromkeys(term if factor in term else (factor, *term) for term in self.estimated)
        return Formula((*terms, *self.offsets), self.effects)

    @property
    def key(self) -> tuple[Term, ...]:
        """Equal for formulas that differ only in spacing or order."""
        return tuple(sorted([*(tuple(sorted(term)) for term in self.terms), *((spelled(e),) for e in self.effects)]))


def is_on_animal(effect: Term) -> bool:
    """Whether each animal has a value of its own. Any other effect is shared."""
    return "id" in effect


def spelled(effect: Term) -> str:
    return f"(1|{':'.join(map(as_factor, effect))})"


@lru_cache(maxsize=512)
def parse(text: str) -> Formula:
    fixed, effects = split_effects(text)
    formula = Formula(_parse_fixed(fixed).terms, effects)
    if any(len(term) > 1 for term in formula.offsets):
        raise ModelError(f"In {text!r}, an offset must be a term of its own, as in ~time + offset(log(traps)).")
    return formula


def split_effects(text: str) -> tuple[str, tuple[Term, ...]]:
    """The formula without its random terms, which are written as in lme4; and the grouping of each of those."""
    from_r(text)  # refuses what is not text
    if "|" not in text:
        return text, ()
    hidden = QUOTED.sub(lambda quoted: "x" * len(quoted[0]), text)
    depths = list(accumulate((char == "(") - (char == ")") for char in hidden))
    effects = []
    rest = text
    for match in reversed(list(re.finditer(r"([~+])\s*\(([^()|]*)\|([^()]*)\)\s*(?=[-+]|$)", hidden))):
        if depths[match.start()]:
            continue
        if match[2].strip() != "1":
            raise ModelError(f"In {text!r}, only an intercept can be random. Write (1|...).")
        effects.append(_grouping(text, text[match.start(3) : match.end(3)]))
        rest = rest[: match.start()] + ("~1 " if match[1] == "~" else "") + rest[match.end() :]
    return rest.strip(), tuple(dict.fromkeys(reversed(effects)))


def _grouping(text: str, columns: str) -> Term:
    name = r"\s*(`[^`]+`|\w+)\s*"
    if not re.fullmatch(f"{name}(:{name})*", columns):
        raise ModelError(f"In {text!r}, a random term takes columns joined by ':', as in (1|site) + (1|site:time).")
    grouping = tuple(sorted({found.strip("`") for found in re.findall(name, columns)}))
    if is_on_animal(grouping) and grouping not in (ANIMAL, EACH_PERIOD):
        raise ModelError(f"In {text!r}, an effect on the animal is (1|id), or in a robust design (1|id:session).")
    return grouping


def _parse_fixed(text: str) -> Formula:
    source = from_r(text).strip()
    if not source.startswith("~"):
        raise ModelError(f"The formula {text!r} must start with ~, as in '~1' or '~time'.")
    _check_operators(text, source)
    if re.fullmatch(r"~\s*(1|(1\s*\+\s*)?[A-Za-z]\w*(\s*[+*:]\s*[A-Za-z]\w*)*)", source) and source.isascii():
        return _sum_of_products(source[1:])
    return _parse_in_full(text, source)


def _sum_of_products(source: str) -> Formula:
    """The commonest formulas, such as `time * sex + mass`, need no grammar. That spares a short run the import."""
    terms: dict[frozenset[str], Term] = {frozenset(): ()}
    for product in (part for part in source.split("+") if part.strip() != "1"):
        crossed: list[Term] = []
        for part in product.split("*"):
            term = tuple(as_factor(name.strip()) for name in part.split(":"))
            crossed += [term, *(earlier + term for earlier in crossed)]
        for term in crossed:
            terms.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return Formula(tuple(sorted(terms.values(), key=len)))


def columns_of_terms(formula: object) -> list[set[str]]:
    """For each term of a formula, the columns in it. Anything but a formula has no terms.

    Examples:
        >>> [sorted(columns) for columns in columns_of_terms("~0 + sex:log(mass)")]
        [['mass', 'sex']]
    """
    terms = parse(formula).terms if isinstance(formula, str) else ()
    return [{name for text in term for name in expression(text).names} for term in terms]


def as_factor(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and not iskeyword(name) else f"`{name}`"


def _check_operators(text: str, source: str) -> None:
    """Refuse what would expand without end, or would quietly mean something else."""
    outer = re.sub(r"\{[^}]*\}", "x", QUOTED.sub("x", source))
    if re.search(r"-\s*offset\s*\(", outer):
        raise ModelError(f"In {text!r}, an offset cannot be taken away. For a coefficient of -1, write + offset(-x).")
    count = 1
    while count:
        outer, count = re.subn(r"\w+\((?:[^()]|\([^()]*\))*\)", "x", outer)
    if re.search(r"\w\s*\*\*", outer):
        raise ModelError(f"In {text!r}, a power must be written inside I(), as in I(Time^2).")
    powers = [int(power) for power in re.findall(r"\*\*[\s(]*(\d{1,9})", outer)]
    if outer.count("*") > 14 or sum(powers) > 4:
        raise ModelError(f"{text!r} expands to too many terms. Write fewer interactions.")
    if re.search(r"\b(or|and)\b", outer):
        raise ModelError(f"In {text!r}, | and & belong inside I(). A random effect is a term of its own: ~1 + (1|id).")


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
