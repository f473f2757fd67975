"""One expression of a formula, such as ``log(dose + 10)``: what it uses, and its value.

The syntax is Python's and the meaning R's. Arithmetic is in floats, a condition counts as 0 or 1,
and whatever is learnt from the fitted rows, such as a mean or a spline's knots, is kept for others.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Container, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .functions import FUNCTIONS, MAKES_FACTOR, STATEFUL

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
        if not (isinstance(self.tree, ast.Call) and _called(self.tree) == function):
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

    def uses(self) -> Iterator[tuple[str, str]]:
        """Each name that could be a column, with its use: "factor", "step" or "number"."""
        return _uses(self.tree, "number", _bound(self.tree))

    def evaluate(self, frame: pd.DataFrame, state: State) -> Any:
        """Its value in each row. Whatever ``state`` lacks is learnt from these rows."""
        if isinstance(self.tree, ast.Name):
            return frame[self.tree.id]

        def column(name: str, as_it_is: bool) -> pd.Series:
            values = frame[name].reset_index(drop=True)
            return values if as_it_is or values.dtype.kind != "i" else values.astype(float)

        def kept(step: int, compute: Callable[[], Any]) -> Any:
            if step in state:
                return state[step]
            value = compute()
            numbers = np.isscalar(value) or isinstance(value, np.ndarray | pd.Series | list)
            if numbers and np.shape(value)[:1] != (len(frame),):  # a statistic of the rows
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

    class Normal(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Name(columns.get(node.id, node.id), node.ctx)

        def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
            op = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
            return reduce(lambda a, b: ast.BinOp(a, op, b), map(self.visit, node.values))

        def visit_Not(self, node: ast.Not) -> ast.unaryop:
            return ast.Invert()

    tree = Normal().visit(ast.parse(f"({_NOT_PYTHON.sub(as_python, text)})", mode="eval").body)
    return Expression(_name(tree), tree)


def _name(tree: ast.expr) -> str:
    if isinstance(tree, ast.Name):
        return tree.id
    for node in ast.walk(tree := deepcopy(tree)):
        if isinstance(node, ast.Name):
            node.id = _DOTTED.get(node.id, node.id) if node.id.isidentifier() else f"`{node.id}`"
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = _DOTTED.get(node.arg, node.arg)
    return ast.unparse(tree)


def _called(node: ast.Call) -> str:
    """The name of the function or method."""
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "")


def _column_name(node: ast.AST) -> str | None:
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
    if (name := _column_name(node)) is not None:
        yield from () if name in bound else [(name, use)]
        return
    called = _called(node) if isinstance(node, ast.Call) else ""
    steps = isinstance(node, ast.Compare) or isinstance(getattr(node, "op", 0), ast.FloorDiv)
    steps |= called in ("floor", "ceil", "ceiling", "round", "sign", "isin", "between")
    use = "factor" if called in MAKES_FACTOR else "step" if steps or use != "number" else use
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
    steps = count()

    def call(function: str, *arguments: Any) -> ast.expr:
        trees = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
        return ast.Call(ast.Name(function, ast.Load()), trees, [])

    def rewrite(node: Any, labels: bool) -> Any:
        """Where values serve as ``labels``, whole numbers stay whole."""
        if not isinstance(node, ast.AST):
            return [rewrite(item, labels) for item in node] if isinstance(node, list) else node
        if (name := _column_name(node)) in columns:
            return call("_column", name, labels)
        labels |= isinstance(node, ast.Call) and _called(node) in (*MAKES_FACTOR, "astype")
        fields = {k: rewrite(v, labels or k == "slice") for k, v in ast.iter_fields(node)}
        new: Any = type(node)(**fields)
        match node:
            case ast.Call(ast.Name(function)):
                new.func = node.func  # a function, even if a column has its name
                if function in STATEFUL:
                    new.keywords.append(ast.keyword("_state", call("_state", next(steps))))
            case ast.BinOp(op=op):
                cast = "_truth" if isinstance(op, ast.BitAnd | ast.BitOr) else "_number"
                new.left, new.right = call(cast, new.left), call(cast, new.right)
            case ast.UnaryOp(op=op):
                cast = "_truth" if isinstance(op, ast.Invert) else "_number"
                new.operand = call(cast, new.operand)
            case ast.Compare(ops=[ast.In()]):
                new = call("_isin", new.left, *new.comparators)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant()]):
                new.comparators = [call("_like", new.left, *new.comparators)]
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute) and not _bound(tree) & {
            name for name, _ in _uses(node, "number", ())
        }:
            nothing = ast.arguments([], [], None, [], [], None, [])
            return call("_kept", next(steps), ast.Lambda(nothing, new))
        return new

    module = ast.Expression(rewrite(tree, False))
    return compile(ast.fix_missing_locations(module), "<formula>", "eval")
