"""The one restricted evaluator behind formulas and conditions. Nothing is ever run as Python."""

import ast
import copy
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.limits import MAX_FORMULA_LENGTH
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, unknown

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.FloorDiv: np.floor_divide, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.Lt: np.less, ast.LtE: np.less_equal,
    ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.In: np.equal, ast.NotIn: np.equal,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log, "log10": np.log10, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos,
    "min": np.minimum, "max": np.maximum,
}  # fmt: skip
LEARNED = ("scale", "center", "poly", "bs", "cr")  # these keep what they learn from the data
CALLS = ("I", "C", "fill", "offset", *FUNCTIONS, *LEARNED)
SYNTAX = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Name, ast.List, ast.Tuple, ast.Load, ast.keyword)
QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
R_FORMS = {
    r"%in%": "write R's x %in% c(2, 3) as I(x in [2, 3]), or in a condition as x in [2, 3].",
    r"(?<![\w.])(as\.)?factor\s*\(": "write R's factor(x) as C(x).",
    r"(?<![\w.])cut\s*\(": "write R's cut() as comparisons: I(Age > 0) + I(Age > 2) makes three classes.",
    r"(?<![\w.])ifelse\s*\(": "write R's ifelse(x > 0, 1, 0) as I(x > 0).",
    r"(?<![\w.])c\(": "write R's c(2, 3) as [2, 3].",
}


def from_r(text: str) -> str:
    """R's `^`, `&` and `|` in the spelling, and so with the precedence, that the parser gives them."""
    if not isinstance(text, str) or len(text) > MAX_FORMULA_LENGTH:
        raise ModelError(f"A formula or condition must be text of at most {MAX_FORMULA_LENGTH:,} characters.")
    parts = QUOTED.split(text)
    for pattern, advice in R_FORMS.items():
        if re.search(pattern, "x".join(parts[::2])):
            raise ModelError(f"In {text!r}, {advice}")
    parts[::2] = [re.sub(r"\|+", " or ", re.sub("&+", " and ", part)).replace("^", "**") for part in parts[::2]]
    return "".join(parts)


class Expression:
    """Arithmetic, comparisons and a few named functions over columns."""

    def __init__(self, text: str) -> None:
        self.text = text
        quoted: dict[str, str] = {}

        def hide(match: re.Match[str]) -> str:
            if match[0][0] != "`":
                return match[0]
            quoted[alias := f"_quoted_{len(quoted)}_"] = match[0][1:-1]
            return alias

        source = QUOTED.sub(hide, from_r(text)).strip()
        try:
            self.tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise ModelError(f"Cannot understand {text!r}. Write, say, I(mass > 30) or session == 3.") from error
        for node in ast.walk(self.tree):
            self._check(node)
            if isinstance(node, ast.Name):
                node.id = quoted.get(node.id, node.id)
        self.names = _names(self.tree)
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        self.filled = [getattr(call.args[0], "id", "") for call in calls if getattr(call.func, "id", "") == "fill"]
        if "" in self.filled:
            raise ModelError(f"In {text!r}, fill takes a column's name, as in log(fill(mass)).")
        self.call = getattr(getattr(self.tree, "func", None), "id", None)

    def _check(self, node: ast.AST) -> None:
        if isinstance(node, ast.Call):
            sound = isinstance(node.func, ast.Name) and node.func.id in CALLS and bool(node.args)
        elif isinstance(node, ast.Constant):
            sound = isinstance(node.value, int | float | str)
        else:
            sound = isinstance(node, SYNTAX) or type(node) in OPERATORS
        if not sound:
            raise ModelError(
                f"{self.text!r} is not allowed. Formulas hold names, arithmetic, comparisons and the functions "
                f"{', '.join(CALLS)}. Put a name with spaces or dots in `backticks`."
            )

    def __call__(self, columns: Mapping[str, Array], state: dict[str, Any] | None = None) -> Array:
        """The value in every cell. A basis (`poly`, `bs`, `cr`) adds a last axis."""
        try:
            with np.errstate(all="ignore"):
                return np.asarray(_value(self.tree, columns, {} if state is None else state))
        except ModelError:
            raise
        except (TypeError, ValueError, IndexError, OverflowError, RuntimeError) as error:
            raise ModelError(f"Cannot work out {self.text!r}: {error}. Is a text column used as a number?") from error

    def conjuncts(self) -> list["Expression"]:
        """The conditions that `and` joins."""
        if not (isinstance(self.tree, ast.BoolOp) and isinstance(self.tree.op, ast.And)):
            return [self]
        parts = [copy.copy(self) for _ in self.tree.values]
        for part, tree in zip(parts, self.tree.values, strict=True):
            part.tree, part.names = tree, _names(tree)
        return [conjunct for part in parts for conjunct in part.conjuncts()]

    def absent_label(self, levels: Mapping[str, Any]) -> str:
        """What to say if a factor is tested for a label that is not among its `levels`, or "".

        A list of numbers may run past the data's, so it is enough that one of them is there.
        """
        for name, labels in _labels_tested(self.tree):
            held = list(levels.get(name, labels))
            absent = [label for label in labels if label not in held]
            if absent and (isinstance(absent[0], str) or len(absent) == len(labels)):
                return f"In {self.text}: {unknown(f'level of {name}', absent[0], held)}"
        return ""

    def labels_tested(self, name: str) -> list[Any]:
        """The constants that a column is tested for being equal to, or among."""
        return [label for column, labels in _labels_tested(self.tree) if column == name for label in labels]

    @property
    def meaning(self) -> str:
        """Equal for expressions that differ only in spacing, brackets or quotation marks."""
        return ast.dump(self.tree)

    @property
    def learns(self) -> bool:
        """Whether its value in one row depends on the other rows."""
        return any(
            isinstance(node, ast.Call) and getattr(node.func, "id", "") in LEARNED for node in ast.walk(self.tree)
        )

    @property
    def is_basis(self) -> bool:
        return self.call in ("poly", "bs", "cr")


@lru_cache(maxsize=512)
def expression(text: str) -> Expression:
    return Expression(text)


def _names(tree: ast.AST) -> tuple[str, ...]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return tuple(dict.fromkeys(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called))


def _labels_tested(tree: ast.AST) -> Iterator[tuple[str, list[Any]]]:
    """Each name that is tested for being equal to some constants, or among them, with those constants."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            for name, other in ((node.left, node.comparators[0]), (node.comparators[0], node.left)):
                items = getattr(other, "elts", [other])
                if isinstance(name, ast.Name) and all(isinstance(item, ast.Constant) for item in items):
                    yield name.id, [item.value for item in items]


def _value(node: Any, columns: Mapping[str, Array], state: dict[str, Any]) -> Any:
    def value(child: Any) -> Any:
        if isinstance(child, ast.Call) and getattr(child.func, "id", "") in ("C", "offset", "poly", "bs", "cr"):
            raise ModelError(f"{ast.unparse(child)} must be a term of its own, not part of an expression.")
        return _value(child, columns, state)

    def number(child: Any) -> Array:
        if _is_text(found := value(child)):
            raise ModelError(f"{ast.unparse(child)} is text, so arithmetic on it has no meaning.")
        return np.asarray(found, float)

    match node:
        case ast.Name():
            return columns[node.id]
        case ast.Constant():
            return node.value
        case ast.List() | ast.Tuple():
            return [value(item) for item in node.elts]
        case ast.BinOp():
            return OPERATORS[type(node.op)](number(node.left), number(node.right))
        case ast.UnaryOp():
            return OPERATORS[type(node.op)](number(node.operand))
        case ast.BoolOp():
            return reduce(OPERATORS[type(node.op)], map(number, node.values))
        case ast.Compare():
            sides = [value(side) for side in (node.left, *node.comparators)]
            return reduce(np.logical_and, map(_compare, node.ops, sides, sides[1:]))
    name = node.func.id
    if name in LEARNED:
        options = {keyword.arg: value(keyword.value) for keyword in node.keywords}
        memory = state.setdefault(ast.unparse(node), {})
        return _learned(name, number(node.args[0]), [value(arg) for arg in node.args[1:]], options, memory)
    if node.keywords or len(node.args) != (2 if name in ("min", "max") else 1):
        raise ModelError(f"{ast.unparse(node)}: wrong arguments for {name}().")
    if name == "offset":
        return number(node.args[0])
    is_unchanged = name in ("I", "C", "fill")  # a column is filled before it gets here
    return value(node.args[0]) if is_unchanged else FUNCTIONS[name](*map(number, node.args))


def _is_text(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "OU"


def _compare(operator: ast.cmpop, left: Any, right: Any) -> Array:
    if isinstance(operator, ast.In | ast.NotIn):
        found = reduce(np.logical_or, [_compare(ast.Eq(), left, item) for item in np.atleast_1d(right).tolist()])
        return found != isinstance(operator, ast.NotIn)
    if _is_text(left) != _is_text(right):
        raise ModelError("A formula or condition compares text with a number. Put only text labels in quotes.")
    if _is_text(left) and not isinstance(operator, ast.Eq | ast.NotEq):
        _require_order([*pd.unique(np.ravel(left)), *pd.unique(np.ravel(right))])
    return np.asarray(OPERATORS[type(operator)](left, right), bool)


def _require_order(labels: list[Any]) -> None:
    """Text is compared letter by letter, which is right only where just the digits differ, as in 2020-06-30."""
    shapes = {re.sub("[0-9]", "0", str(label)): label for label in labels}
    longest = max(shapes, key=len)
    # A shorter one must stop where a number of the longest does, as 2020-06 does.
    odd = [label for shape, label in shapes.items() if not re.match(re.escape(shape) + "(?!0)", longest)]
    if odd or re.match(r"00?[./-]00?[./-]", longest):
        examples = " and ".join(map(repr, [shapes[longest], *odd[:1]]))
        raise ModelError(
            f"Labels such as {examples} have no order, so < and > cannot compare them. List those that you mean, as "
            "in x in ['a', 'b']; or use numbers, or dates such as 2020-06-30."
        )


def _learned(name: str, x: Array, args: list[Any], options: dict[str, Any], memory: dict[str, Any]) -> Array:
    known = x[np.isfinite(x)]
    if name in ("scale", "center"):
        if args or options:
            raise ModelError(f"{name}() takes one column and no options.")
        if not memory:
            memory.update(mean=known.mean(), sd=known.std(ddof=1) if name == "scale" and np.ptp(known) else 1.0)
        return (x - memory["mean"]) / memory["sd"]
    from formulaic.transforms import TRANSFORMS

    sizes: list[Any] = [size for size in (*args, *(options.get(key) for key in ("df", "degree"))) if np.isscalar(size)]
    if any(key is None or key.startswith("_") for key in options) or any(isinstance(s, str) or s > 50 for s in sizes):
        raise ModelError(f"{name}() takes df, degree and knots, with df and degree at most 50.")
    options = options if name == "poly" else {"extrapolation": "extend", **options}
    basis = TRANSFORMS[name](known, *args, **options, _state=memory)
    matrix = np.column_stack(list(basis.values())) if isinstance(basis, dict) else np.asarray(basis)
    result = np.full((*x.shape, matrix.shape[1]), np.nan)
    result[np.isfinite(x)] = matrix
    return result
