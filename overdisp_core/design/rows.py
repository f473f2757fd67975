"""Ways to work on a long matrix without copying it: a sample of its rows, or blocks of them.

Throughout, ``rows`` is a mask, an array of positions, or ``slice(None)`` for all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array

BLOCK = 16_384
"""Elements handled at once: few enough that every temporary array stays in the cache."""


def take(values: Array, rows: Array) -> Array:
    """Some rows of an array whose single row may stand for all."""
    return values if values is None or len(values) == 1 else values[rows]


def take_columns(values: Array, columns: Array) -> Array:
    """Some columns of an array whose single column may stand for all."""
    return values if values.shape[1] == 1 else values[:, columns]


def positions(n: int, rows: Array) -> Array:
    return np.arange(n)[rows]


def probe(n: int, count: int = 4096) -> Array:
    """A fixed scatter of rows, on which a check that more rows cannot undo is made first."""
    if n <= count:
        return slice(None)
    steps = np.arange(count)
    return ((steps * 0.6180339887498949 % 1 + steps) * (n / count)).astype(int)


def blocks(n: int, rows: Array = slice(None)) -> list[Array]:
    """The rows in consecutive blocks. There is always one, though it may be empty."""
    if isinstance(rows, slice):
        return [slice(first, first + BLOCK) for first in range(0, max(n, 1), BLOCK)]
    chosen = np.flatnonzero(rows) if rows.dtype == bool else rows
    return [chosen[some] for some in blocks(len(chosen))]


def in_blocks(f: Callable[[Array], Array], n: int, rows: Array = slice(None)) -> Array:
    """f(rows), for an f that returns a row for each, with no temporary array as long."""
    first, *others = blocks(n, rows)
    top = f(first)
    if not others:
        return top
    result = np.empty((len(positions(n, rows)), *top.shape[1:]), order="F")
    for place, some in zip(blocks(len(result)), (first, *others), strict=True):
        result[place] = top if some is first else f(some)
    return result
