"""The covariance of a dispersion that solves Σ a{s - c - b(y - μ)/V} = 0, with s = (y - μ)²/V.

It is the sandwich A⁻¹BA⁻¹, where -A is the expected derivative of the equations and B is their
variance. The book derives the case of one dispersion with b = 0 and known means, as
eq-estimating-variance. The two formulas here differ in the variance of s.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from ..common.arrays import Array, Values
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta
from ..solver.matrices import invert
from ..solver.objective import Pairs, summed
from ..solver.problem import Predictor, Problem, Rows

Weights = Callable[[Array, Eta], tuple[dict[str, Array], Values]]
"""Gives a and b."""
_TRACE = 1e-9  # of information, which keeps a dispersion that drifts to zero computable


def by_gamma_model(family: Family, weights: Weights, problem: Problem, coef: Array) -> Array:
    """Each s is taken for a scaled χ²₁, with variance 2, as if the counts were normal."""
    pairs = list(combinations_with_replacement(sorted(problem.others), 2))
    data = problem.data
    if family.constant_factor and problem.predictors["dispersion"].is_constant:
        # Every row adds the same, whatever its mean, so one will do for all.
        total = np.broadcast_to(data.weights * data.c, (len(coef), problem.n)).sum(1, keepdims=True)
        flat = Predictor(np.zeros((1, problem.blocks["mean"].stop)), np.full(1, 0.5))
        problem = Problem(
            Rows(data.y[:, :1], total, np.ones(1)), problem.predictors | {"mean": flat}
        )

    def slope(data: Rows, eta: Eta) -> Pairs:
        a, J = weights(data.size, eta)[0], jets.log(family.variance(data.size, eta)).grad
        return {(k, j): data.c * a[k] * J[j] for k, j in pairs}

    def variance(data: Rows, eta: Eta) -> Pairs:
        a = weights(data.size, eta)[0]
        return {(k, j): data.c * 2 * a[k] * a[j] for k, j in pairs}

    A, B = (summed(problem, f, problem.others, coef) for f in (slope, variance))
    return _sandwich(problem, coef, A, B)


def by_cumulants(
    family: Family, weights: Weights, problem: Problem, coef: Array, of_mean: Array
) -> Array:
    """Nakashima's appendix: s has the family's kurtosis, and depends on the estimated mean.

    The entries for (k, "mean") are the equation's derivative in the mean's predictor, and its
    covariance with the quasi-score.
    """
    names = problem.others
    pairs = list(combinations_with_replacement(sorted(names), 2))

    def slope(data: Rows, eta: Eta) -> Pairs:
        (a, b), V = weights(data.size, eta), family.variance(data.size, eta)
        J, u = jets.log(V).grad, family.mean(data.size, eta).grad["mean"] / V.value
        with_mean = {(k, "mean"): a[k] * (J["mean"] - b * u) for k in names}
        return with_mean | {(k, j): a[k] * J[j] for k, j in pairs}

    def variance(data: Rows, eta: Eta) -> Pairs:
        (a, b), V = weights(data.size, eta), family.variance(data.size, eta).value
        third, fourth = (kappa / V for kappa in family.cumulants(data.size, eta))
        u = family.mean(data.size, eta).grad["mean"] / V
        spread = 2 + (fourth - 2 * b * third + b * b) / V
        with_mean = {(k, "mean"): a[k] * (third - b) * u for k in names}
        return with_mean | {(k, j): a[k] * a[j] * spread for k, j in pairs}

    A, B = (summed(problem, f, ["mean", *names], coef) for f in (slope, variance))
    shared = A @ of_mean @ B
    return _sandwich(problem, coef, A, B - shared - shared.transpose(0, 2, 1) + A @ of_mean @ A)


def _sandwich(problem: Problem, coef: Array, A: Array, B: Array) -> Array:
    for parameter in problem.parameters:
        X, at = problem.predictors[parameter.name].X, problem.blocks[parameter.name]
        if len(X) > 1 and parameter.link.unbounded:
            trace = _TRACE * X.T @ X / problem.n
            A[:, at, at] += trace
            B[:, at, at] += 2 * trace
    inverse = invert(A, problem.free(coef, problem.others))
    return inverse @ B @ inverse
