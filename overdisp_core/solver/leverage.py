"""The hat matrix of weighted least squares: its diagonal, and its blocks for clusters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from ..models.family import Family
from ..models.jets import constants
from .degrees_of_freedom import OfSandwich
from .matrices import inverse_root, standardise, variances, weighted_gram
from .objective import Objective
from .problem import Problem

ROUNDING = 1e-8  # a leverage this near to one is one, and an eigenvalue this small is zero
_SINGULAR = 1e-15


def leverages(family: Family, size: Array, eta: dict[str, Array], X: Array, w: Array) -> Array:
    """The diagonal, for one copy of each row: eq-primer-leverage."""
    W = family.information(size, constants(eta))
    information = weighted_gram(w * W, X, X)
    scaled, scale = standardise(information, np.ones(information.shape[:2], bool))
    inverse = np.linalg.pinv(scaled, _SINGULAR, hermitian=True)
    return W * variances(X, inverse * scale[:, :, None] * scale[:, None, :])


def _hats(X: Array, w: Array, units: Array, least: float) -> Iterator[tuple[int, Array, Array]]:
    """For each unit whose leverages add up to ``least``: the eigenvalues of its block of the hat
    matrix, and the directions of the coefficients that go with them, scaled by X'WX."""
    X = np.broadcast_to(X, (len(units), X.shape[1]))
    root = inverse_root(weighted_gram(w[None], X, X)[0])
    order, ends = np.argsort(units, kind="stable"), np.bincount(units).cumsum()
    for unit in np.flatnonzero(np.bincount(units, w * variances(X, root @ root.T)) > least):
        rows = order[ends[unit - 1] if unit else 0 : ends[unit]]
        Z = np.sqrt(w[rows, None]) * X[rows] @ root
        _, singular, directions = np.linalg.svd(Z, full_matrices=False)
        yield int(unit), singular**2, root @ directions.T


def unshrink(
    U: Array, problem: Problem, name: str, W: Array, cluster: Array, power: float
) -> OfSandwich:
    """Multiply each cluster's residuals by (I - H) to minus a power, within its score.

    The power 1 gives, to first order, the score in a fit without that cluster. The power ½
    gives it the variance that it would have at the true coefficients.
    """
    block, X = problem.blocks[name], problem.predictors[name].X
    X = np.broadcast_to(X, (len(W), X.shape[1]))
    information, seen = weighted_gram(W[None], X, X)[0], [np.zeros((0, X.shape[1] + 2))]
    root = inverse_root(information)
    for g, h, D in _hats(X, W, cluster, 0):
        h, D = h[h < 1 - ROUNDING], D[:, h < 1 - ROUNDING]
        U[g, block] += information @ (D @ (((1 - h) ** -power - 1) * (U[g, block] @ D)))
        seen.append(np.column_stack([np.full(len(h), g), h, D.T @ information @ root]))
    every = np.vstack(seen)
    return OfSandwich(block, root, every[:, 1], every[:, 2:], every[:, 0].astype(int))


def unseen_variance(
    score: Objective, coef: Array, meat: Array, information: Array, units: Array | None
) -> Array:
    """The model's variance in the directions that one unit determines alone.

    That unit's score is zero in them, so the sandwich would take them to be known exactly.
    """
    problem, unseen = score.problem, np.zeros_like(meat)
    free = problem.free(coef, score.active)
    scale = standardise(information, free)[1]
    relative = meat * scale[:, :, None] * scale[:, None, :] + np.eye(problem.width) * ~free[:, None]
    singular = np.linalg.eigvalsh(np.nan_to_num(relative)).min(axis=1, initial=1) < ROUNDING
    for r in np.flatnonzero(singular):
        w, alone = np.broadcast_to(problem.data.weights, (len(coef), problem.n))[r], []
        for name, predictor in problem.predictors.items():
            codes = np.arange(problem.n) if units is None else units
            found = [np.zeros((predictor.X.shape[1], 0))]
            for unit, h, D in _hats(predictor.X, w, codes, 1 - ROUNDING):
                copies = w[unit] if units is None else 1
                found.append(D[:, h / copies > 1 - ROUNDING])
            alone.append(np.hstack(found) * free[r, problem.blocks[name], None])
        D = linalg.block_diag(*alone)
        unseen[r] = D @ np.linalg.pinv(D.T @ information[r] @ D, hermitian=True) @ D.T
    return unseen
