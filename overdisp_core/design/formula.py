"""What a formula means: its response, its terms and its offsets.

formulaic splits the text into tokens and expands the operators. It sees each expression only
as a numbered name, so that every question about one is answered by `Expression`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import formulaic
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Term, Token

from ..errors import InputError, OverdispWarning
from .columns import unknown
from .elsewhere import MIXED_MODELS, refuse_other_tools
from .expansion import check_terms, expand
from .expression import QUOTED, Expression, is_defined, parse

_WORD = re.compile(rf"{QUOTED}|(?<![\w.)\]])\.(?![\w.])|(?<![\w.])[^\W\d][\w.]*|\^")
_AS_FACTOR = re.compile(r"^\s*(?:factor|as\.factor|C)\s*(?=\()")
_COVARIANCE = re.compile(r"(hom|het)?(us|cs|diag|toep|ar1|ou|gau|mat|rr)\s*\(.*\|")  # glmmTMB's


@dataclass(frozen=True)
class Terms:
    """A right-hand side."""

    text: str
    terms: tuple[Term, ...]
    expressions: dict[str, Expression]
    """The terms' factors, by the names that formulaic knows them under."""
    offsets: tuple[Expression, ...]

    @property
    def every(self) -> list[Expression]:
        return [*self.expressions.values(), *self.offsets]

    def changed(self, change: Callable[[Expression], Expression]) -> Terms:
        expressions = {key: change(e) for key, e in self.expressions.items()}
        return replace(self, expressions=expressions, offsets=tuple(map(change, self.offsets)))


def spelt_out(text: str, columns: Collection[str], not_in_dot: Collection[str] = ()) -> str:
    """The text with dotted names quoted, ^ as a power, and "." replaced by the other columns."""

    def rewrite(match: re.Match[str]) -> str:
        word = name = match[0]
        if word == ".":
            return "(" + " + ".join(f"`{c}`" for c in columns if c not in not_in_dot) + ")"
        while "." in name and word[0] not in "`'\"":
            if name in columns:
                return f"`{name}`{word.removeprefix(name)}"
            name = name.rpartition(".")[0]
        return "**" if word == "^" else word

    return _WORD.sub(rewrite, text.strip())


def _tokens(text: str) -> Iterator[Token]:
    """formulaic's tokens. It would count the brackets in a call's strings, so it sees none."""
    hidden = re.sub(
        QUOTED, lambda m: m[0] if m[0][0] == "`" else re.sub(r"[][()`]", "_", m[0]), text
    )
    for token in tokenize(hidden):
        if token.kind is not Token.Kind.OPERATOR:
            token.token = text[token.source_end + 1 - len(token.token) : token.source_end + 1]
        yield token


def _outermost(text: str) -> Iterator[Token]:
    """The tokens that no brackets enclose, the outer brackets among them."""
    depth = 0
    for token in _tokens(text):
        bracket = token.token if token.kind is Token.Kind.CONTEXT else None
        depth -= bracket in (")", "]")
        if depth == 0:
            yield token
        depth += bracket in ("(", "[")


def _cut(text: str, symbols: str) -> list[str]:
    """The text, cut before each outermost operator that starts with one of the symbols."""
    operators = (token for token in _outermost(text) if token.kind is Token.Kind.OPERATOR)
    cuts = [token.source_start for token in operators if text[token.source_start] in symbols]
    return [text[a:b] for a, b in pairwise([0, *cuts, len(text)])]


def _bare(text: str) -> str:
    """The text without any parentheses around the whole of it."""
    text = text.strip()
    enclosed = [token.token for token in _outermost(text)] == ["(", ")"]
    return _bare(text[1:-1]) if enclosed else text


@lru_cache(256)
def halves(text: str) -> tuple[str, ...]:
    """The text, cut at each ~ between its terms."""
    with explained(text):
        operators = [token for token in _tokens(text) if token.kind is Token.Kind.OPERATOR]
    spans = (range(token.source_start, token.source_end + 1) for token in operators)
    cuts = [at for span in spans for at in span if text[at] == "~"]
    return tuple(text[a + 1 : b].strip() for a, b in pairwise([-1, *cuts, len(text)]))


def split(formula: object) -> tuple[str, str]:
    """The two sides of a whole formula."""
    if not isinstance(formula, str):
        raise InputError(f"A formula must be text, such as 'y ~ x'; got {formula!r:.60}.")
    sides = halves(formula)
    if len(sides) != 2 or not all(sides):
        raise InputError(f"The formula {formula!r} must have the form 'response ~ terms'.")
    return sides[0], sides[1]


def quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def without_groups(text: str) -> tuple[str, list[tuple[str, ...]]]:
    """The fixed terms; and for each random intercept, the columns that label its groups."""
    if "|" not in text:
        return text, []
    with explained(text):
        fixed, groups = _without_groups(text)
    return fixed or "1", list(dict.fromkeys(groups))


@lru_cache(256)
def _without_groups(text: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """Take out each (1 | g) that is added. Any other bar stays, for `read_terms` to refuse."""
    fixed = ""
    groups: list[tuple[str, ...]] = []
    for summand in _cut(text, "+-"):
        term = re.sub(r"^[+\s]*", "", summand).strip()
        inside = _bare(term)
        if _COVARIANCE.match(term):
            raise InputError(f"{term} has correlated random effects. {MIXED_MODELS}")
        if inside == term:
            fixed += summand
        elif len(sides := _cut(inside, "|")) == 2 and sides[0] and sides[1].strip("|"):
            if _bare(sides[0]) != "1":
                raise InputError(f"{term} has a random slope. {MIXED_MODELS}")
            groups += _levels(sides[1].lstrip("|"))
        else:
            rest, found = _without_groups(inside)
            fixed += summand.replace(inside, rest) if rest or not found else ""
            groups += found
    return fixed.strip().removeprefix("+").strip(), tuple(groups)


def _levels(labels: str) -> Iterator[tuple[str, ...]]:
    """The columns that label each level of groups: a/b:c gives (a,) and then (a, b, c)."""

    def operands(text: str, operator: str) -> list[str]:
        return [_bare(_AS_FACTOR.sub("", x.lstrip(operator))) for x in _cut(text, operator)]

    if len(_cut(_bare(labels), "+*")) > 1:
        raise InputError(f"The groups {labels.strip()} are crossed. {MIXED_MODELS}")
    outer: tuple[str, ...] = ()
    for level in operands(_bare(labels), "/"):
        yield (outer := (*outer, *(name.strip("`") for name in operands(level, ":"))))


def responses(left: str) -> list[Expression]:
    """The response, or the successes and failures of cbind()."""
    with explained(left):
        whole = parse(left)
    pair = whole.arguments("cbind")
    if pair and len(pair) != 2:
        raise InputError("Write cbind(successes, failures) with two columns.")
    return pair or [whole]


@lru_cache(256)
def read_terms(text: str) -> Terms:
    known: dict[str, tuple[str, Expression]] = {}
    words = []
    with explained(text):
        for token in _tokens(text):
            word = token.token
            if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
                found = parse(word) if token.kind is Token.Kind.PYTHON else Expression.column(word)
                word = known.setdefault(found.name, (f"x{len(known):06}", found))[0]
            elif token.kind is Token.Kind.OPERATOR and "|" in word:
                raise InputError(
                    f"The formula {text!r} has a '|'. A random intercept is written + (1 | g), in "
                    "the formula of the mean, and the zero part and the dispersion cannot have "
                    f"one. For pscl's y ~ x | z, give z as zero= or hurdle=. {MIXED_MODELS}"
                )
            words.append("%in%" if word == "in" else word)
        check_terms(len(known))
        try:
            every = expand(" ".join(words))
            if "%in%" in words:  # formulaic adds the outer term, and R does not
                inner = set(expand(" ".join(words).replace("%in%", ":")))
                every = [term for term in every if term in inner]
        except formulaic.errors.FormulaicError as error:
            names = dict(known.values())
            message = re.sub(r"x\d{6}", lambda match: names[match[0]].name, str(error))
            raise ValueError(message) from error
    used = {factor.expr for term in every for factor in term.factors}
    offsets = {k: e for k, e in known.values() if k in used and e.arguments("offset")}
    # As in R, an offset is added once, and is crossed with nothing.
    terms = tuple(term for term in every if not any(f.expr in offsets for f in term.factors))
    check_terms(len(terms), final=True)
    used = {factor.expr for term in terms for factor in term.factors}
    expressions = {key: e for key, e in known.values() if key in used}
    return Terms(text, terms, expressions, tuple(offsets.values()))


def columns_used(
    expressions: Iterable[Expression], columns: Collection[str]
) -> dict[str, set[str]]:
    """The columns that the expressions read, each with the ways in which it is used."""
    found: dict[str, set[str]] = {}
    for expression in expressions:
        for name, use in expression.uses():
            if name in columns:
                found.setdefault(name, set()).add(use)
            elif expression.plain or not is_defined(name):
                raise unknown("column", name, columns)
    return found


@contextmanager
def explained(text: str) -> Iterator[None]:
    """Turn whatever goes wrong inside a formula into one line that names the cause."""
    try:
        yield
    except (InputError, MemoryError, OverdispWarning):
        raise
    except NameError as error:
        problem = f"Unknown function {error.name!r} in {text!r}"
        refuse_other_tools(problem, error.name)
        raise InputError(f"{problem}. Make that column first.") from None
    except Exception as error:
        cause = error.msg if isinstance(error, SyntaxError) else str(error).strip().split("\n")[0]
        if isinstance(error.__cause__ or error, SyntaxError | formulaic.errors.FormulaicError):
            cause += (
                " (A name with spaces goes in backticks, and arithmetic inside I(). For an R "
                "function or shorthand that formulas lack, such as is.na, 2L or 1:3, write it out "
                "or make the column first.)"
            )
        raise InputError(f"Cannot evaluate the formula {text!r}: {cause}") from error
