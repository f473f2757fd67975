"""Expand a formula's operators with formulaic, but stop as soon as the terms are too many.

A short formula can stand for millions of terms, as ``a*b*c*...`` and ``.^2`` do.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import TypeAlias

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from ..common import limits
from ..errors import InputError

_SLACK = 2  # A later minus may take terms away, so a part may be this many times too large.

TermSet: TypeAlias = OrderedSet[Term]


def expand(text: str) -> list[Term]:
    return list(formulaic.Formula(text, _parser=DefaultFormulaParser(_Resolver())))


def check_terms(count: int, final: bool = False) -> None:
    """Refuse a number of terms, in the whole formula if ``final`` and otherwise in a part."""
    if count > limits.COLUMNS * (1 if final else _SLACK):
        raise InputError(
            f"The formula expands to at least {count:,} terms, and the limit is "
            f"{limits.COLUMNS:,} columns. Use fewer variables, or fewer interactions."
        )


def _collect(terms: Iterable[Term]) -> TermSet:
    found: dict[Term, None] = {}
    for term in terms:
        found[term] = None
        check_terms(len(found))
    return OrderedSet(found)


def _interact(left: TermSet, right: TermSet) -> TermSet:
    return _collect(a * b for a in left for b in right)


def _cross(left: TermSet, right: TermSet) -> TermSet:
    return _collect(chain(left, right, _interact(left, right)))


def _power(terms: TermSet, exponent: TermSet) -> TermSet:
    """One multiplication at a time, so that equal terms are merged as they arise."""
    order = " + ".join(map(str, exponent))
    if not order.isdigit() or int(order) < 1:
        raise ValueError(f"A power of terms must be a positive whole number, not {order}.")
    result = terms
    for _ in range(min(int(order), len(terms)) - 1):
        result = _interact(result, terms)
    return result


def _nest(outer: TermSet, inner: TermSet) -> TermSet:
    """The outer terms, and each inner term within all of them."""
    common = Term(factor for term in outer for factor in term.factors)
    own = set(common.factors)
    # Dropping what `common` already has merges equal terms before the long products are formed.
    rest = OrderedSet(Term(f for f in term.factors if f not in own) for term in inner)
    check_terms(len(outer) + len(rest))
    return _collect(chain(outer, (common * term for term in rest)))


def _add(left: TermSet, right: TermSet) -> TermSet:
    check_terms(len(both := left.values | right.values))  # dicts, so that no term is hashed again
    return OrderedSet(both)


_BOUNDED = {"+": _add, ":": _interact, "*": _cross, "/": _nest, "**": _power, "^": _power}


class _Resolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                old.symbol,
                arity=2,
                precedence=old.precedence,
                associativity=old.associativity,
                to_terms=_BOUNDED[old.symbol],
            )
            if old.symbol in _BOUNDED and old.arity == 2
            else old
            for old in super().operators
        ]
