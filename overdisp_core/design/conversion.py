"""What as.numeric() needs to know of a column before that column is typed.

Typing makes a factor of text, and drops the levels that have no rows. In R, as.numeric() reads the
numbers that text spells, and counts every level that a factor declares.
"""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TypeGuard

import pandas as pd

from .expression import Expression, called, column_name, rebuilt

_KEEP_LEVELS = ("as_factor", "C", "relevel")  # R's factor() drops the unused ones


def _is_text(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer")


def _converts(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and called(node) == "as_numeric" and bool(node.args)


def spelt_numbers(
    expressions: Collection[Expression], used: Mapping[str, pd.Series], labels: Collection[str]
) -> dict[str, pd.Series]:
    """As numbers, the columns of text that only as.numeric() reads. New rows may hold any other."""
    uses = Counter(name for e in expressions for name, _ in e.uses()) + Counter(labels)
    nodes = (node for e in expressions if "as.numeric" in e.name for node in ast.walk(e.tree))
    converted = Counter(column_name(node.args[0]) for node in nodes if _converts(node))
    found = {}
    for name, values in used.items():
        if converted[name] == uses[name] and _is_text(values):
            with suppress(ValueError, TypeError):  # A stray word is refused later, by its row.
                found[name] = pd.to_numeric(values.astype(object))
    return found


def as_declared(expression: Expression, used: Mapping[str, pd.Series]) -> Expression:
    """The expression, with as.numeric() given text as text and a factor with all its levels."""

    def restored(node: ast.expr, direct: bool) -> ast.expr:
        if isinstance(node, ast.Call) and called(node) in _KEEP_LEVELS and node.args:
            return ast.Call(
                node.func, [restored(node.args[0], False), *node.args[1:]], node.keywords
            )
        if (name := column_name(node)) not in used:
            return node
        values, source = used[str(name)], f"Q({name!r}).astype(str)"
        if isinstance(values.dtype, pd.CategoricalDtype):
            source = f"factor({source}, {values.cat.categories.astype(str).tolist()})"
        elif not (direct and _is_text(values)):
            return node
        return ast.parse(source, mode="eval").body

    def changed(node: ast.AST) -> ast.expr:
        new = rebuilt(node, changed)
        if _converts(new):
            new.args[0] = restored(new.args[0], True)
        return new

    if "as.numeric" not in expression.name:
        return expression
    return Expression(expression.name, changed(expression.tree))
