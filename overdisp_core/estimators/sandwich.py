"""The middle of a sandwich: the variance of the score, from the residuals or a working model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from ..errors import InputError
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from . import equations
from .alternation import corrected
from .freedom import Freedom, OfSandwich, members
from .matrices import inverse_root, standardise, variances, weighted_gram
from .model import Model
from .objective import Objective, summed
from .problem import Problem, Rows

_ROUNDING = 1e-8  # a leverage this near to one is one, and an eigenvalue this small is zero


def empirical_meat(
    model: Model, score: Objective, coef: Array, cluster: Array | None, information: Array
) -> tuple[Array, Array]:
    """The sum of the squared scores of the rows, clusters or groups; and what it cannot see."""
    problem = score.problem
    U, w = score.scores(coef)
    w = np.broadcast_to(w, U.shape[:2])
    n, p = w.sum(axis=1), problem.predictors["mean"].X.shape[1]
    if model.cov == "HC3":
        c = corrected(model, problem, coef, "leverage").data.c
        if problem.group is not None or (cluster is None and np.any((c < _ROUNDING) & (w > 0))):
            raise InputError(
                "cov='HC3' divides by 1 - leverage, so it needs ungrouped rows, none of them "
                "alone in determining a coefficient. Use cov='HC1'."
            )
        U[..., 0 if cluster is None else p :] /= np.maximum(c, _ROUNDING)[..., None]
    if cluster is None:
        U *= np.sqrt(w)[..., None]
        lost = {"HC0": 0, "HC3": 0, "HC1": p}.get(model.cov, 1)
        factor = n / (n - lost)
    else:  # with the factors of R's vcovCL
        cluster = np.unique(cluster, return_inverse=True)[1]
        member = members(cluster)
        U *= w[..., None]
        U, G = np.stack([member @ u for u in U]), np.count_nonzero(member @ w.T, axis=0)
        factor = G / (G - 1) * ((n - 1) / (n - p) if model.cov == "HC1" else 1)
        if model.cov == "HC3":
            W = w * model.family.information(problem.data.size, jets.constants(problem.eta(coef)))
            for u, weight in zip(U, W, strict=True):
                _unshrink(u, problem, "mean", weight, cluster, 1)
            factor = np.ones(len(U))
    meat = U.transpose(0, 2, 1) @ U
    unseen = _unseen(score, coef, meat, information, problem.group if cluster is None else cluster)
    return meat * np.where((factor > 0) & (factor < np.inf), factor, np.nan)[:, None, None], unseen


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


def _unshrink(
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
        h, D = h[h < 1 - _ROUNDING], D[:, h < 1 - _ROUNDING]
        U[g, block] += information @ (D @ (((1 - h) ** -power - 1) * (U[g, block] @ D)))
        seen.append(np.column_stack([np.full(len(h), g), h, D.T @ information @ root]))
    every = np.vstack(seen)
    return OfSandwich(block, root, every[:, 1], every[:, 2:], every[:, 0].astype(int))


def reduced_meat(
    model: Model, score: Objective, coef: Array, cluster: Array | None, information: Array
) -> tuple[Array, Array, list[list[Freedom]]]:
    """Bell and McCaffrey's meat; what it cannot see; and each replicate's degrees of freedom."""
    problem, (U, w) = score.problem, score.scores(coef)
    w = np.broadcast_to(w, U.shape[:2])
    codes = np.arange(problem.n) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    W = w * model.family.information(problem.data.size, jets.constants(problem.eta(coef)))
    member = members(codes)
    U = np.stack([member @ u for u in U * w[..., None]])
    freedom: list[list[Freedom]] = []
    for u, weight, frequency in zip(U, W, w, strict=True):
        weights = {name: weight if name == "mean" else frequency for name in score.active}
        freedom.append([_unshrink(u, problem, k, v, codes, 0.5) for k, v in weights.items()])
    meat = U.transpose(0, 2, 1) @ U
    return meat, _unseen(score, coef, meat, information, codes), freedom


def _unseen(
    score: Objective, coef: Array, meat: Array, information: Array, units: Array | None
) -> Array:
    """The model's variance in the directions that one unit determines alone.

    That unit's score is zero in them, so the sandwich would take them to be known exactly.
    """
    problem, unseen = score.problem, np.zeros_like(meat)
    free = problem.free(coef, score.active)
    scale = standardise(information, free)[1]
    relative = meat * scale[:, :, None] * scale[:, None, :] + np.eye(problem.width) * ~free[:, None]
    singular = np.linalg.eigvalsh(np.nan_to_num(relative)).min(axis=1, initial=1) < _ROUNDING
    for r in np.flatnonzero(singular):
        w, alone = np.broadcast_to(problem.data.weights, (len(coef), problem.n))[r], []
        for name, predictor in problem.predictors.items():
            codes = np.arange(problem.n) if units is None else units
            found = [np.zeros((predictor.X.shape[1], 0))]
            for unit, h, D in _hats(predictor.X, w, codes, 1 - _ROUNDING):
                copies = w[unit] if units is None else 1
                found.append(D[:, h / copies > 1 - _ROUNDING])
            alone.append(np.hstack(found) * free[r, problem.blocks[name], None])
        D = linalg.block_diag(*alone)
        unseen[r] = D @ np.linalg.pinv(D.T @ information[r] @ D, hermitian=True) @ D.T
    return unseen


def working_meat(family: Family, problem: Problem, coef: Array) -> tuple[Array, Array]:
    """The variance of the base model's score if the truth has NB2 or beta-binomial variance.

    The dispersion is the mean of (r² - 1)/f over the rows with f > 0, where r is the Pearson
    residual and f is m - 1 (Heagerty). For counts f is μ, and the mean is weighted by μ².
    """
    data, eta = problem.data, jets.constants(problem.eta(coef))
    squares = equations.pearson(family, data, eta).value
    f = data.size - 1.0 if family.proportions else family.mean(data.size, eta).value
    w = data.weights * (f > 0 if family.proportions else f * f) + 0 * squares
    phi = np.nansum(w * (squares - 1) / f, axis=1) / w.sum(axis=1)
    phi = np.maximum(np.nan_to_num(phi), 0)
    inflated = Problem(
        Rows(data.y, data.weights, data.size, 1 + phi[:, None] * f), problem.predictors
    )

    def variance(data: Rows, eta: Eta) -> Jet:
        weight = family.base.information(data.size, eta)
        return Jet(0.0, {}, {("mean", "mean"): weight * data.c})

    return summed(inflated, variance, ["mean"], coef), phi
