"""One table, shown as text in a terminal and as HTML in a notebook."""

from __future__ import annotations

import html
import math
import sys
import textwrap
from collections.abc import Sequence
from numbers import Integral, Real

import pandas as pd

from ..spelling import spelt

_TWO_DECIMALS = {"log-likelihood", "AIC", "BIC", "AICc", "QAIC", "QAICc", "deviance", "Pearson X²"}
_TWO_DECIMALS |= {"z", "t", "statistic", "Wald", "likelihood ratio", "quasi-deviance", "adjusted"}


def number(value: object, column: object = "", digits: int = 4) -> str:
    """A value rounded to the digits worth reading."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral):
        return f"{value:,}"
    x = float(value)
    if not math.isfinite(x):
        return "" if math.isnan(x) else "∞" if x > 0 else "-∞"
    if column == "p":
        return "<0.0001" if x < 1e-4 else f"{x:.4f}"
    if column in _TWO_DECIMALS:
        return f"{x:.2f}"
    if x == 0 or column in ("df", "n", "parameters"):
        return f"{x:,.0f}"
    return f"{x:,.0f}" if 999.95 <= abs(x) < 1e9 else f"{x:#.{digits}g}".removesuffix(".")


class Table:
    """Numbers with a title and notes. The tests, comparisons and diagnostics return one.

    Attributes
    ----------
    table : pandas.DataFrame
        The numbers, unrounded.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        title: str,
        notes: Sequence[str] = (),
        facts: Sequence[tuple[str, str]] = (),
        shown: pd.DataFrame | None = None,
    ) -> None:
        self.table = table
        self._title, self._notes, self._facts, self._shown = title, notes, facts, shown

    def tidy(self) -> pd.DataFrame:
        """A copy of the numbers."""
        return self.table.copy()

    def _cells(self) -> pd.DataFrame:
        shown = self.table if self._shown is None else self._shown
        cells = [[number(v, name) for v in shown.iloc[:, j]] for j, name in enumerate(shown)]
        index = shown.index.map(lambda v: number(v) if isinstance(v, float) else v)
        return pd.DataFrame(cells, shown.columns, index, dtype=object).T

    def __str__(self) -> str:
        width = max((len(name) for name, _ in self._facts), default=0) + 1
        facts = [f"{name + ':':<{width}} {value}" for name, value in self._facts]
        cells = self._cells()
        body = [cells.to_string(max_rows=200)] if cells.size else []
        notes = [textwrap.fill(note, 88) for note in self._notes]
        blocks = ["\n".join(lines) for lines in ([self._title, *facts], body, notes) if lines]
        return spelt("\n\n".join(blocks), getattr(sys.stdout, "encoding", None) or "utf-8")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        text = html.escape
        facts = "".join(f"<br>{text(name)}: {text(value)}" for name, value in self._facts)
        cells = self._cells()
        body = cells.to_html(border=0, max_rows=200) if cells.size else ""
        notes = "".join(f"<p><small>{text(note)}</small></p>" for note in self._notes)
        return (  # the classes tell MathJax that a dollar sign in a name is only a dollar sign
            '<div class="overdisp-table tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{text(self._title)}</strong>{facts}</p>"
            f'<div style="overflow-x: auto">{body}</div>{notes}</div>'
        )
