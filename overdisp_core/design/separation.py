"""Rows that the model can fit perfectly by sending coefficients to infinity.

``side`` is -1 for a zero count, +1 for a row of nothing but successes, and 0 otherwise. Rows are
separated if some direction d has x'd = 0 wherever side is 0, and side × x'd ≥ 0 elsewhere:
they are those where the inequality is strict (Albert and Anderson, 1984).
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..errors import ConvergenceError
from .rank import find_basis, outside, smallest_eigenvalue
from .rows import blocks, in_blocks, probe

_CONSTRAINTS = 1000  # rows that a linear program takes in at a time
_PLAINLY_INDEPENDENT = 1e-8  # an eigenvalue of the scaled X'X that is far above rounding error
_PLAINLY_PRESENT = 1e-12  # a share of a column's sum of squares that is above rounding error
_FEASIBLE, _STRICT = 1e-9, 1e-7  # a margin may be this far below zero, and must be this far above


def plainly_regular(X: Array, inner: Array) -> Array:
    """For each replicate, whether its rows with side 0 alone determine every coefficient."""
    if len(X) == 1:
        return inner.any(axis=1) | (X.shape[1] == 0)
    if inner.all():  # the columns are independent
        return np.ones(len(inner), bool)
    rows = probe(len(X))
    X, inner = X[rows], inner[:, rows]
    gram = (X.T * inner[:, None, :]) @ X
    share = np.einsum("rii->ri", gram) / np.einsum("ni,ni->i", X, X)
    independent = smallest_eigenvalue(gram) > _PLAINLY_INDEPENDENT
    return independent & (share > _PLAINLY_PRESENT).all(axis=1)


def separated_rows(X: Array, side: Array, present: Array) -> Array:
    """A mask of the rows that are separated, among those present."""
    found, few = np.zeros(len(X), bool), probe(len(X))
    sampled = not isinstance(few, slice) and find_basis(X[few], present[few]).determined.all()
    if sampled and not separated_rows(X[few], side[few], present[few]).any():
        return found
    null, ends = find_basis(X, present & (side == 0)).null, present & (side != 0)
    if not (null.size and ends.any()):
        return found
    A = in_blocks(lambda some: side[some, None] * outside(X[some], null), len(X), ends)
    T = find_basis(A).transform
    if not T.size:
        return found
    T = T / np.max([np.abs(A[some] @ T).max(axis=0) for some in blocks(len(A))], axis=0)
    for some in blocks(len(A)):  # in place, to independent columns and rows of length one
        B = A[some] @ T
        length = np.linalg.norm(B, axis=1, keepdims=True)
        A[some, : T.shape[1]] = B / np.where(length > 0, length, 1)
    found[ends] = _strict(A[:, : T.shape[1]])
    return found


def _strict(A: Array) -> Array:
    """The rows where Ad > 0 for some d with Ad ≥ 0, by repeated linear programs.

    Few rows bind, so a program starts with a sample and takes in those that its answer violates.
    """
    from scipy.optimize import linprog  # slow to import, and seldom needed

    rest, imposed = A.any(axis=1), np.zeros(len(A), bool)
    strict = np.zeros(len(A), bool)
    imposed[probe(len(A), _CONSTRAINTS)] = True
    while rest.any():
        rows = np.unique(A[rest & imposed], axis=0)
        best = linprog(
            -np.dot(rest, A) / rest.sum() * max(len(rows), 1),
            A_ub=-rows,
            b_ub=np.zeros(len(rows)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": _FEASIBLE},
        )
        if best.x is None:
            raise ConvergenceError(f"The check for separation failed: {best.message}")
        margin = rest * (A @ best.x)
        violated = np.flatnonzero((margin < -_FEASIBLE) & ~imposed)
        if len(violated):
            imposed[violated[probe(len(violated), _CONSTRAINTS)]] = True
        elif np.any(margin > _STRICT):
            strict |= margin > _STRICT
            rest &= ~strict
        else:
            break
    return strict
