"""One expression of a formula, such as ``log(dose + 10)``: what it uses, and its value.

The syntax is Python's and the meaning R's. Arithmetic is in floats, a condition counts as 0 or 1,
and whatever is learnt from the fitted rows, such as a mean or a spline's knots, is kept for others.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .columns import Frame
from .functions import ELEMENTWISE, FUNCTIONS, MAKES_FACTOR, STATEFUL

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
# Python's words for the logical operators bind as loosely as R's symbols do.
_OPERATORS = {"&&": "and", "&": "and", "||": "or", "|": "or", "!": "not"}
_OPERATORS |= {"%in%": "in", "%/%": "//", "%%": "%"}
_DOTTED = {name.replace(".", "_"): name for name in ("as.factor", "as.numeric", "Boundary.knots")}
_NOT_PYTHON = re.compile(
    "|".join([QUOTED, "!=", *map(re.escape, [*_OPERATORS, *_DOTTED.values()])])
)

State = dict[int, Any]
"""What each numbered step of an expression learnt from the fitted rows."""


@dataclass(frozen=True)
class Expression:
    name: str
    """As it stands in the names of coefficients."""
    tree: ast.expr

    @classmethod
    def column(cls, name: str) -> Expression:
        return cls(name, ast.Name(name, ast.Load()))

    @property
    def plain(self) -> bool:
        """Whether it is just a column."""
        return isinstance(self.tree, ast.Name)

    def arguments(self, function: str) -> list[Expression]:
        """The arguments, if this is a call of that function."""
        if not (isinstance(self.tree, ast.Call) and called(self.tree) == function):
            return []
        return [Expression(_name(tree), tree) for tree in self.tree.args]

    @property
    def stated_width(self) -> int:
        """The number of columns that it asks for, as poly(x, 3) does; or else zero."""
        match self.tree:
            case ast.Call(ast.Name("poly" | "bs" | "ns" as name), [_, *rest], keywords):
                size = "degree" if name == "poly" else "df"
                match [*rest[:1], *(k.value for k in keywords if k.arg == size)]:
                    case [ast.Constant(int(width))]:
                        return width
        return 0

    @lru_cache(4096)  # noqa: B019
    def uses(self) -> tuple[tuple[str, str], ...]:
        """Each name that could be a column, with its use: "factor", "step" or "number"."""
        return tuple(_uses(self.tree, "number", _bound(self.tree)))

    @cached_property
    def _arithmetic(self) -> bool:
        """Whether arrays, which are much quicker, give what pandas' columns would."""
        nodes = (node for node in ast.walk(self.tree) if isinstance(node, ast.expr))
        return all(
            isinstance(node, ast.BinOp | ast.UnaryOp | ast.Name | ast.Constant)
            or ast.unparse(getattr(node, "func", node)).removeprefix("np.") in ELEMENTWISE
            for node in nodes
        )

    def evaluate(self, frame: Frame, state: State) -> Any:
        """Its value in each row. Whatever ``state`` lacks is learnt from these rows."""
        if isinstance(self.tree, ast.Name):
            return frame[self.tree.id]

        def column(name: str, as_it_is: bool) -> Any:
            values = frame[name]
            as_array = self._arithmetic and isinstance(values.dtype, np.dtype)
            values = values.to_numpy() if as_array else values.reset_index(drop=True)
            return values if as_it_is or values.dtype.kind != "i" else values.astype(float)

        def kept(step: int, compute: Callable[[], Any]) -> Any:
            if step in state:
                return state[step]
            value = compute()
            numbers = np.isscalar(value) or isinstance(value, np.ndarray | pd.Series | list)
            if numbers and np.shape(value)[:1] != frame.index.shape:  # a statistic of the rows
                state[step] = value
            return value

        steps = {"_column": column, "_kept": kept, "_state": lambda k: state.setdefault(k, {})}
        columns = frozenset(name for name, _ in self.uses() if name in frame)
        with np.errstate(all="ignore"):
            return eval(_compile(self.tree, columns), FUNCTIONS | _HELPERS | steps)


@lru_cache(4096)
def parse(text: str) -> Expression:
    columns: dict[str, str] = {}

    def as_python(match: re.Match[str]) -> str:
        found = match[0]
        if found[0] == "`":
            columns[alias := f"_column{len(columns)}"] = found[1:-1]
            return f" {alias} "
        if found in _DOTTED.values():
            return found.replace(".", "_")
        return f" {_OPERATORS[found]} " if found in _OPERATORS else found

    def normal(node: ast.AST) -> ast.AST:
        """Columns under their own names, and logic that works row by row."""
        match node := rebuilt(node, normal):
            case ast.Name(name) if name in columns:
                return ast.Name(columns[name], node.ctx)
            case ast.BoolOp(word, values):
                op = ast.BitAnd() if isinstance(word, ast.And) else ast.BitOr()
                return reduce(lambda a, b: ast.BinOp(a, op, b), values)
        return ast.Invert() if isinstance(node, ast.Not) else node

    tree: Any = normal(ast.parse(f"({_NOT_PYTHON.sub(as_python, text)})", mode="eval").body)
    return Expression(_name(tree), tree)


def rebuilt(node: ast.AST, change: Callable[[Any], ast.AST]) -> Any:
    """A copy of the node, with each of its children changed."""

    def changed(field: Any) -> Any:
        if isinstance(field, list):
            return [changed(item) for item in field]
        return change(field) if isinstance(field, ast.AST) else field

    return type(node)(**{name: changed(field) for name, field in ast.iter_fields(node)})


def _name(tree: ast.expr) -> str:
    return tree.id if isinstance(tree, ast.Name) else ast.unparse(_as_typed(tree))


def _as_typed(node: ast.AST) -> ast.AST:
    node = rebuilt(node, _as_typed)
    if isinstance(node, ast.Name):
        node.id = _DOTTED.get(node.id, node.id) if node.id.isidentifier() else f"`{node.id}`"
    elif isinstance(node, ast.keyword) and node.arg:
        node.arg = _DOTTED.get(node.arg, node.arg)
    return node


def called(node: ast.Call) -> str:
    """The name of the function or method."""
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "")


def column_name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def _bound(tree: ast.AST) -> set[str]:
    """The names that a lambda or a comprehension defines for itself."""
    nodes = list(ast.walk(tree))
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {n.arg for n in nodes if isinstance(n, ast.arg)}


def _uses(node: ast.AST, use: str, bound: Container[str]) -> Iterator[tuple[str, str]]:
    if (name := column_name(node)) is not None:
        yield from () if name in bound else [(name, use)]
        return
    function = called(node) if isinstance(node, ast.Call) else ""
    steps = isinstance(node, ast.Compare) or isinstance(getattr(node, "op", 0), ast.FloorDiv)
    steps |= function in ("floor", "ceil", "ceiling", "round", "sign", "isin", "between")
    use = "factor" if function in MAKES_FACTOR else "step" if steps or use != "number" else use
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.Name) and child is getattr(node, "func", None)):
            yield from _uses(child, use, bound)


def is_defined(name: str) -> bool:
    """Whether a name means something in an expression even if no column has it."""
    return name in FUNCTIONS or getattr(builtins, name, None) in (int, float, str, bool)


def _number(x: Any) -> Any:
    """A condition as 0 or 1."""
    return x.astype(np.int64) if getattr(x, "dtype", None) == np.dtype(bool) else x


def _like(x: Any, constants: Any) -> Any:
    """Constants as text or as numbers, whichever x holds. In R, 2 == "2"."""
    if isinstance(constants, list | tuple):
        return [_like(x, constant) for constant in constants]
    if pd.api.types.infer_dtype(np.asarray(x).ravel()[:1].tolist()) == "string":
        return f"{constants:g}" if isinstance(constants, int | float) else constants
    return float(constants) if isinstance(constants, str) else constants


_HELPERS = {"_number": _number, "_truth": lambda x: np.not_equal(x, 0), "_like": _like}
_HELPERS |= {"_isin": lambda x, constants: np.isin(x, _like(x, constants))}


@lru_cache(4096)
def _compile(tree: ast.expr, columns: frozenset[str]) -> CodeType:
    """The tree, with each step routed through the functions of `Expression.evaluate`."""
    tree = _read_columns(tree, columns)
    tree = _keep_what_is_learnt(tree, count(), _bound(tree))
    tree = _operate_as_r_does(tree)
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _call(function: str, *arguments: Any) -> ast.expr:
    trees = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(function, ast.Load()), trees, [])


def _read_columns(node: ast.AST, columns: frozenset[str], labels: bool = False) -> Any:
    """x becomes _column("x", labels). Where values serve as labels, whole numbers stay whole."""
    if (name := column_name(node)) in columns:
        return _call("_column", name, labels)
    labels |= isinstance(node, ast.Call) and called(node) in (*MAKES_FACTOR, "astype")
    subscript = getattr(node, "slice", None)
    new = rebuilt(node, lambda child: _read_columns(child, columns, labels or child is subscript))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        new.func = node.func  # a function, even if a column has its name
    return new


def _keep_what_is_learnt(node: ast.AST, steps: Iterator[int], bound: set[str]) -> Any:
    """Number each step that may learn from the rows: mean(x) becomes _kept(0, lambda: mean(x))."""
    new = rebuilt(node, lambda child: _keep_what_is_learnt(child, steps, bound))
    function = getattr(getattr(node, "func", None), "id", None)
    if function == "_column" or not isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
        return new
    if function in STATEFUL:
        new.keywords.append(ast.keyword("_state", _call("_state", next(steps))))
    if any(name in bound for name, _ in _uses(node, "number", ())):
        return new  # It has another value on each turn of a comprehension or call of a lambda.
    no_arguments = ast.arguments([], [], None, [], [], None, [])
    return _call("_kept", next(steps), ast.Lambda(no_arguments, new))


def _operate_as_r_does(node: ast.AST) -> Any:
    """Give each operator the operands that R would: numbers, conditions, or text beside text."""
    new = rebuilt(node, _operate_as_r_does)
    logical = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert)
    cast = "_truth" if logical else "_number"
    match new:
        case ast.BinOp(left, op, right):
            return ast.BinOp(_call(cast, left), op, _call(cast, right))
        case ast.UnaryOp(op, operand):
            return ast.UnaryOp(op, _call(cast, operand))
        case ast.Compare(left, [ast.In()], [constants]):
            return _call("_isin", left, constants)
        case ast.Compare(left, [ast.Eq() | ast.NotEq()] as ops, [ast.Constant() as constant]):
            return ast.Compare(left, ops, [_call("_like", left, constant)])
    return new
