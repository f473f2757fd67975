"""How the terms of one formula become columns, learnt from the fitted rows and kept for any."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
from formulaic.utils.cast import as_columns

from ..common import limits
from ..common.arrays import ALL, Array, Index, Values
from ..errors import InputError
from .columns import LEVELS_LISTED, Frame, refuse
from .expression import Expression, State
from .formula import Terms, explained
from .functions import Factor
from .rows import take

Block = tuple[Term, float, tuple[tuple[str, bool], ...]]
"""Some columns of a term: a multiplier, and each variable with whether it loses one column."""
Repeated = Callable[[], pd.DataFrame | None]
"""Gives each row as many times as it was observed, unless that is once for all."""


@dataclass(frozen=True)
class Part:
    """The design of one linear predictor. A single row stands for all rows alike."""

    X: Array = field(default_factory=lambda: np.ones((1, 1)))
    names: tuple[str, ...] = ("Intercept",)
    offset: Array = field(default_factory=lambda: np.zeros(1))
    formula: str = "1"
    terms: dict[str, tuple[frozenset[str], tuple[str, ...]]] = field(default_factory=dict)
    """Each term's factors and columns."""
    whole: bool = True
    """False if some of the formula's columns have been taken out, to test or profile them."""

    @classmethod
    def fixed(cls, value: Values) -> Part:
        """A predictor with nothing to estimate."""
        return cls(np.ones((1, 0)), (), np.atleast_1d(value), "0")

    @property
    def varies(self) -> bool:
        return len(self.X) > 1 or len(self.offset) > 1

    def take(self, rows: Index) -> Part:
        return replace(self, X=take(self.X, rows), offset=take(self.offset, rows))

    def without(self, names: tuple[str, ...]) -> Part:
        keep = [j for j, name in enumerate(self.names) if name not in names]
        kept = tuple(self.names[j] for j in keep)
        return replace(self, X=self.X[:, keep], names=kept, whole=False)


@dataclass(frozen=True)
class Variable:
    """An expression as the fit saw it."""

    expression: Expression
    state: State
    labels: Sequence[Any]
    """Its levels, or the names of its columns; None stands for a lone column."""
    contrasts: Contrasts | None = None
    spans_intercept: bool = False
    condition: bool = False

    @classmethod
    def learn(cls, expression: Expression, frame: Frame, repeated: Repeated) -> Variable:
        state: State = {}
        value = expression.evaluate(frame, state)
        if state and (whole := repeated()) is not None:  # knots and means respect frequencies
            expression.evaluate(whole, state := {})
        about = getattr(value, "__formulaic_metadata__", None)
        if isinstance(value, Factor):
            given = value.contrasts() if isinstance(value.contrasts, type) else value.contrasts
            if not isinstance(given, Contrasts):
                given = TreatmentContrasts() if given is None else CustomContrasts(given)
            return cls(expression, state, value.seen(), given, value.spans_intercept)
        if isinstance(value, dict) or np.ndim(value) == 2:
            labels = list(as_columns(value))
            return cls(expression, state, labels, None, bool(about and about.spans_intercept))
        kind = (value if hasattr(value, "dtype") else np.asarray(value)).dtype.kind
        if kind == "b":
            return cls(expression, state, [False, True], TreatmentContrasts(), True, True)
        if kind in "OUT" or (about and about.kind.value == "categorical"):
            return cls(expression, state, Factor(value).seen(), TreatmentContrasts(), True)
        return cls(expression, state, [None])

    @classmethod
    def stand_in(cls, expression: Expression) -> Variable | None:
        """A basis that is not yet made, if it states its width."""
        if not (width := expression.stated_width):
            return None
        return cls(expression, {}, range(width), None, "include_intercept" in expression.name)

    def width(self, reduced: bool) -> int:
        return len(self.labels) - reduced

    def at(self, frame: Frame, strict: bool) -> Any:
        """Each row's position among the levels, with -1 for a new one; or else the columns."""
        value = self.expression.evaluate(frame, self.state)
        if self.contrasts is None:
            columns = [value] if self.labels == [None] else as_columns(value).values()
            return [
                np.broadcast_to(np.asarray(column, float), len(frame.index)) for column in columns
            ]
        value = value.values if isinstance(value, Factor) else value
        value = (value if isinstance(value, pd.Series) else pd.Series(value)).array
        if isinstance(value, pd.Categorical) and value.categories.tolist() == self.labels:
            codes = value.codes.astype(np.intp)
        else:
            codes = pd.Index(self.labels).get_indexer(value)
        if strict and codes.min() < 0:
            problem = f"{self.expression.name} has a level that the fit did not see"
            refuse(codes < 0, value, frame.index, problem, f"It saw {self.labels[:LEVELS_LISTED]}.")
        return codes

    def columns(self, value: Any, reduced: bool) -> Iterator[tuple[str, Array, Index]]:
        """Each column's name, and an array and an index that give it."""
        name = self.expression.name
        if self.contrasts is None:
            for label, column in list(zip(self.labels, value, strict=True))[reduced:]:
                yield name if label is None else f"{name}[{label}]", column, ALL
        elif self.width(reduced):
            pattern = self.contrasts.get_factor_format(self.labels, reduced)
            pattern = "{name}" if self.condition and reduced else pattern
            if self.contrasts == TreatmentContrasts():  # without the cost of formulaic's table
                labels, matrix = self.labels[reduced:], np.eye(len(self.labels))[reduced:]
            else:
                coding = self.contrasts.get_coding_matrix(self.labels, reduced)
                labels, matrix = coding.columns, coding.to_numpy(float).T
            for label, column in zip(pd.Index(labels), matrix, strict=True):
                yield pattern.format(name=name, field=label), np.append(column, np.nan), value


@dataclass(frozen=True)
class Coding:
    formula: str
    variables: dict[str, Variable]
    blocks: tuple[Block, ...]
    offsets: tuple[Variable, ...]

    @classmethod
    def learn(cls, terms: Terms, frame: Frame, repeated: Repeated) -> Coding:
        with explained(terms.text):
            found = {
                key: Variable.stand_in(e) or Variable.learn(e, frame, repeated)
                for key, e in terms.expressions.items()
            }
            # Bases and blocks take long to make for a large model, so first count what they hold.
            for least in _least_blocks(terms.terms, found):
                cls(terms.text, found, least, ())._check_size(len(frame.index), "at least ")
            found |= {
                key: Variable.learn(e, frame, repeated)
                for key, e in terms.expressions.items()
                if e.stated_width
            }
            offsets = tuple(Variable.learn(e, frame, repeated) for e in terms.offsets)
        spanning = frozenset(key for key, variable in found.items() if variable.spans_intercept)
        coding = cls(terms.text, found, _blocks(terms.terms, spanning), offsets)
        # A condition is a factor with two levels. Wherever a 0/1 column gives the same model,
        # it is that column, under its own name.
        if conditions := frozenset(key for key, variable in found.items() if variable.condition):
            blocks = tuple(
                (term, scale, tuple((key, less or key in conditions) for key, less in variables))
                for term, scale, variables in _blocks(terms.terms, spanning - conditions)
            )
            coding = max(replace(coding, blocks=blocks), coding, key=lambda c: sum(c._widths()))
        coding._check_size(len(frame.index))
        return coding

    @property
    def every(self) -> list[Variable]:
        return [*self.variables.values(), *self.offsets]

    def _widths(self) -> list[int]:
        return [
            math.prod(self.variables[key].width(reduced) for key, reduced in variables)
            for _, _, variables in self.blocks
        ]

    def _factors(self, term: Term) -> list[str]:
        known = self.variables
        return [known[f.expr].expression.name if f.expr in known else f.expr for f in term.factors]

    def _check_size(self, rows: int, bound: str = "") -> None:
        widths = self._widths()
        if sum(widths) > limits.COLUMNS or sum(widths) * rows > limits.CELLS:
            term, _, variables = self.blocks[widths.index(max(widths))]
            widest, advice = ":".join(self._factors(term)), ""
            if any(self.variables[key].contrasts is not None for key, _ in variables):
                advice = " An identifier belongs in cluster= or group=, not the formula."
            raise InputError(
                f"The design would have {rows:,} rows and {bound}{sum(widths):,} columns, "
                f"{max(widths):,} of them from {widest!r}; the limits are {limits.COLUMNS:,} "
                f"columns and {limits.CELLS:,} cells.{advice}"
            )

    def at(self, frame: Frame, strict: bool = True) -> Part:
        """The design of these rows. Unless ``strict``, what is undefined is NaN."""
        varies = any(variables for _, _, variables in self.blocks)
        X = np.empty((len(frame.index) if varies else 1, sum(self._widths())), order="F")
        names: list[str] = []
        terms: dict[str, tuple[frozenset[str], tuple[str, ...]]] = {}
        with explained(self.formula):
            values = {key: v.at(frame, strict) for key, v in self.variables.items()}
            offsets = {v.expression.name: v.at(frame, strict)[0] for v in self.offsets}
            for term, scale, variables in self.blocks:
                each = [self.variables[k].columns(values[k], less) for k, less in variables]
                first = len(names)
                for backwards in product(*reversed(each)):  # the first variable moves fastest
                    X[:, len(names)] = scale
                    for _, column, index in backwards:
                        X[:, len(names)] *= column[index]
                    names.append(":".join(c[0] for c in reversed(backwards)) or "Intercept")
                if (label := ":".join(self._factors(term))) != "1":
                    earlier = terms[label][1] if label in terms else ()
                    terms[label] = frozenset(self._factors(term)), (*earlier, *names[first:])
        X = X[:, : len(names)]  # A user's own contrasts may have fewer columns than the levels.
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two coefficients would be called {twice!r}. Rename that column.")
        suspect = {names[j]: X[:, j] for j in np.flatnonzero(~np.isfinite(np.ones(len(X)) @ X))}
        for name, column in (suspect | offsets).items() if strict else ():
            remedy = "Correct those rows, or leave them out."
            if name not in offsets and re.search(r"\blog(2|10)?\(", name) and -np.inf in column:
                remedy = "Remove those rows, or change the term (log(x + 1) for log(x), say)."
            refuse(~np.isfinite(column), column, frame.index, f"{name!r} is not finite", remedy)
        return Part(X, tuple(names), sum(offsets.values(), np.zeros(1)), self.formula, terms)


def _least_blocks(
    terms: tuple[Term, ...], found: dict[str, Variable]
) -> Iterator[tuple[Block, ...]]:
    """Blocks no wider than the model: all its terms reduced, and then each term in full."""
    keys = [(term, [f.expr for f in term.factors if f.expr in found]) for term in terms]
    yield tuple(
        (term, 1.0, tuple((key, found[key].spans_intercept) for key in used)) for term, used in keys
    )
    yield from (((term, 1.0, tuple((key, False) for key in used)),) for term, used in keys)


@lru_cache(256)
def _blocks(terms: tuple[Term, ...], spanning: frozenset[str]) -> tuple[Block, ...]:
    """Which variables lose a column in each term, as formulaic finds on a table of two rows."""
    keys = {f.expr for term in terms for f in term.factors if f.expr.isidentifier()}
    table = {key: pd.Categorical(["a", "b"]) if key in spanning else [0.0, 1.0] for key in keys}
    matrix = formulaic.Formula(list(terms)).get_model_matrix(pd.DataFrame(table, range(2)))
    return tuple(
        (term, block.scale, tuple((f.factor.expr, f.reduced) for f in block.factors))
        for term, blocks, _ in matrix.model_spec.structure
        for block in blocks
    )
