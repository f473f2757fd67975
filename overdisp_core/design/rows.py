"""Ways to work on a long matrix without copying it: a sample of its rows, or blocks of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from ..common.arrays import ALL, Array, Index

BLOCK = 16_384
"""Elements handled at once: few enough that every temporary array stays in the cache."""
_PROBED = 4096  # enough rows to pass most checks, and few enough to cost nothing
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall into step with no pattern in the rows

Column = TypeVar("Column", bound=Array | None)


def take(values: Column, rows: Index) -> Column:
    """Some rows of an array whose single row may stand for all."""
    return values if values is None or len(values) == 1 else cast(Column, values[rows])


def take_columns(values: Array, columns: Index) -> Array:
    """Some columns of an array whose single column may stand for all."""
    return values if values.shape[1] == 1 else values[:, columns]


def positions(n: int, rows: Index) -> Array:
    return np.arange(n)[rows]


def probe(n: int, count: int = _PROBED) -> Index:
    """A fixed scatter of rows, on which a check that more rows cannot undo is made first."""
    if n <= count:
        return ALL
    steps = np.arange(count)
    return ((steps * _GOLDEN % 1 + steps) * (n / count)).astype(int)


def blocks(n: int, rows: Index = ALL) -> list[Index]:
    """The rows in consecutive blocks. There is always one, though it may be empty."""
    if isinstance(rows, slice):
        return [slice(first, first + BLOCK) for first in range(0, max(n, 1), BLOCK)]
    chosen = np.flatnonzero(rows) if rows.dtype == bool else rows
    return [chosen[some] for some in blocks(len(chosen))]


def in_blocks(f: Callable[[Index], Array], n: int, rows: Index = ALL) -> Array:
    """f(rows), for an f that returns a row for each, with no temporary array as long."""
    first, *others = blocks(n, rows)
    top = f(first)
    if not others:
        return top
    result = np.empty((len(positions(n, rows)), *top.shape[1:]), order="F")
    for place, some in zip(blocks(len(result)), (first, *others), strict=True):
        result[place] = top if some is first else f(some)
    return result
