"""A well-conditioned basis for the columns of a design matrix, and their dependencies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..common.arrays import ALL, Array, Index, total
from .rows import blocks, in_blocks, positions, probe

_DEPENDENT = 1e-12  # a combination of columns this small, against its terms, is rounding error
_REGULAR = 1e-4  # with no smaller eigenvalue, columns are fit to use as they are
_SAFE = 1e-8  # with no smaller eigenvalue, X'X will do in place of a QR factorisation
_OVERFLOWING, _MOST_DECADES = 1e200, 50  # beyond these, X'X and the units of X must be rescaled
_WIDE = 24  # with more columns than these, it pays to keep a design sparse
_LEANING = 0.3  # a column with less of its length outside the earlier ones is made orthogonal
_ROUNDING = 1e-9  # of the terms of a sum
_NO_PART = 1e-10  # a column with a smaller weight in a dependency takes no part in it
_PRECISION = 1e-14  # of those weights, if the earlier columns are orthogonal


@dataclass(frozen=True)
class Basis:
    """X @ transform has independent, well-conditioned columns, and X @ null is zero."""

    kept: Array
    transform: Array
    null: Array
    unchanged: bool = False

    def of(self, X: Array, rows: Index = ALL) -> Array:
        if self.unchanged:
            return X[rows]
        return in_blocks(lambda some: X[some] @ self.transform, len(X), rows)

    @property
    def determined(self) -> Array:
        """Which coefficients take part in no dependency."""
        return np.count_nonzero(self.null, axis=1) == 0


def smallest_eigenvalue(gram: Array) -> Array:
    """That of each matrix in a stack, scaled to a unit diagonal."""
    norm = np.sqrt(np.einsum("...ii->...i", gram))
    norm = np.where(norm > 0, norm, 1)
    scaled = gram / norm[..., None] / norm[..., None, :]
    return np.linalg.eigvalsh(scaled).min(axis=-1, initial=1)


def find_basis(X: Array, rows: Index = ALL, among: Array | None = None) -> Basis:
    """Keep each column that does not depend on earlier ones, whatever its units or origin.

    Only the given rows count. Columns that are not ``among`` those given stay out, and bind no
    other.
    """
    p = X.shape[1]
    if X.shape == (1, 1) and X[0, 0] == 1 and among is None and rows is ALL:  # a constant
        return Basis(np.arange(1), X, X[:, :0], unchanged=True)
    columns, chosen = np.arange(p) if among is None else among, positions(len(X), rows)
    embed = np.eye(p)[:, columns]

    def pieces(rows: Index) -> Iterator[Array]:
        for some in blocks(len(X), rows):
            yield X[some] if len(columns) == p else X[some][:, columns]

    few = chosen[probe(len(chosen))]
    for some in (few, rows) if len(few) < len(chosen) else (rows,):
        gram = total(A.T @ A for A in pieces(some))
        if np.all(np.abs(gram) < _OVERFLOWING) and smallest_eigenvalue(gram) > _REGULAR:
            return Basis(columns, embed, np.zeros((p, 0)), unchanged=len(columns) == p)

    scale = np.max([np.abs(A).max(axis=0, initial=0) for A in pieces(rows)], axis=0)
    used = np.ix_(scale > 0, scale > 0)
    scale[scale == 0] = 1
    R: Array = np.zeros_like(gram)  # the triangle of the QR factorisation
    if np.all(np.abs(np.log10(scale)) < _MOST_DECADES) and smallest_eigenvalue(gram[used]) > _SAFE:
        R[used] = np.linalg.cholesky(gram[used]).T  # X'X loses too few digits to hide a dependency
        R /= scale
    else:
        for A in pieces(rows):
            R = np.asarray(np.linalg.qr(np.vstack([A / scale, R]), mode="r"))
    norm = np.linalg.norm(R, axis=0)
    norm[norm == 0] = 1
    kept, U, null = _independent(R / norm)
    embed = embed / (scale * norm)
    transform = embed[:, kept] @ _conditioner(U) * np.sqrt(len(chosen))
    return Basis(columns[kept], transform, embed @ null)


def _independent(R: Array) -> tuple[list[int], Array, Array]:
    """Of columns of length one: those to keep, their triangle, and a relation for each other."""
    p = R.shape[1]
    kept: list[int] = []
    null, Q, U = [], np.zeros((len(R), p)), np.zeros((p, p))
    for j in range(p):
        r, rest = len(kept), R[:, j]
        for _ in range(2):  # Gram-Schmidt; the second pass removes the first one's error
            along = Q[:, :r].T @ rest
            U[:r, j], rest = U[:r, j] + along, rest - Q[:, :r] @ along
        mix = linalg.solve_triangular(U[:r, kept], U[:r, j]) if r else np.zeros(0)
        length = np.linalg.norm(rest)
        if length > _DEPENDENT * (1 + np.abs(mix).sum()):
            Q[:, r], U[r, j] = rest / length, length
            kept.append(j)
        else:
            noise = max(_NO_PART, _PRECISION / U[np.arange(r), kept].min(initial=1))
            direction = np.zeros(p)
            direction[kept], direction[j] = np.where(np.abs(mix) > noise, -mix, 0), 1
            null.append(direction)
    return kept, U[: len(kept), kept], np.reshape(null, (len(null), p)).T


def _conditioner(U: Array) -> Array:
    """A T that makes UT well conditioned. It leaves most of a wide design as it is, so sparse."""
    inverse = np.linalg.inv(U)
    if len(U) > _WIDE:
        gentle = np.where(np.diag(U) < _LEANING, inverse, np.eye(len(U)))
        mended = U @ gentle
        if smallest_eigenvalue(mended.T @ mended) > _REGULAR:
            return gentle
    return inverse


def outside(X: Array, null: Array) -> Array:
    """Each row's coordinates in the undetermined directions, with rounding error set to zero."""
    coordinates = X @ null
    return np.where(np.abs(coordinates) > _ROUNDING * (np.abs(X) @ np.abs(null)), coordinates, 0.0)
