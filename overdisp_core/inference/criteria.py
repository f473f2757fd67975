"""The criteria by which fits are compared, and the scale that a pseudo-likelihood needs."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..common.arrays import Array
from ..design.rank import find_basis
from ..methods.pseudo_likelihood import PseudoLikelihood, pseudo_likelihood
from ..models.quasi import VarianceFamily
from ..result.fitted import Fitted
from ..solver.problem import Rows
from .common import refit


def _total(fit: Fitted, each: Array) -> float:
    return float(fit.weights @ np.where(fit.weights > 0, each, 0.0))


def quasi_deviance(fit: Fitted) -> float:
    """2 Σ ∫ (y - t)/V(t) dt, which the quasi-likelihood equations for the mean minimise."""
    family, design = cast(VarianceFamily, fit.family), fit.design
    if family.proportions and not family.inflation_follows_mean:
        return _weighted_deviance(fit)
    return _total(fit, family.quasi_deviance(design.y, design.size, fit.jets).value)


def _weighted_deviance(fit: Fitted) -> float:
    return _total(fit, (fit.rows.deviance**2 / fit.rows.scale)[0])


def discrepancy(fit: Fitted) -> float:
    """What Hinde and Demétrio compare between means, with the dispersion held.

    It is -2 log-likelihood, -2 pseudo-likelihood, or a deviance. For proportions that is the
    binomial deviance with weights 1/φᵢ, and for counts the variance function's own.
    """
    design = fit.design
    if fit.llf is not None:
        return -2 * fit.llf
    if fit.model.normal_criterion:
        data = Rows(design.y, design.weights, design.size, np.ones(1))
        return -2 * _total(fit, pseudo_likelihood(fit.family, data, fit.jets).value)
    return _weighted_deviance(fit) if design.proportions else quasi_deviance(fit)


def adjusted_value(fit: Fitted, like: Fitted) -> float:
    """A fit's criterion, with any adjustment for the mean that the other fit's method makes."""
    if not like.model.adjusts_likelihood:
        return fit.value
    model, problem = replace(like.model, family=fit.family), fit.problem()
    return fit.value - model.penalty(problem, np.zeros((1, problem.width))).item()


def by_pseudo_likelihood(fit: Fitted) -> Fitted:
    """The same model by a method whose equation for the dispersion is unbiased, as EQL's is not."""
    return refit(fit, kind=PseudoLikelihood, dispersion_cov="gamma") if fit.model.biased else fit


def kurtosis_factor(fit: Fitted, inner: Array, extra: Array) -> float:
    """By how much -2 pseudo-likelihood outruns χ² when columns join the dispersion's model.

    The pseudo-likelihood takes each squared residual for a χ²₁, and those of counts vary more.
    The factor is the mean ratio of the new coefficients' true variance to the one that it implies
    (Rao and Scott, 1981), with the cumulants of the negative binomial or beta-binomial.
    """
    n = len(fit.design.y)
    Z = np.hstack([np.broadcast_to(X, (n, X.shape[1])) for X in (inner, extra)])
    basis, problem = find_basis(Z), fit.problem()
    wider = replace(problem.predictors["dispersion"], X=basis.of(Z), unit=np.ones(len(basis.kept)))
    problem = replace(problem, predictors={**problem.predictors, "dispersion": wider})
    new = problem.blocks["dispersion"].start + np.flatnonzero(basis.kept >= inner.shape[1])
    at = np.zeros((1, problem.width))
    plain = PseudoLikelihood.of(fit.family)
    implied, true = (
        replace(plain, dispersion_cov=formula).covariance(problem, at).chosen[0]
        for formula in ("gamma", "cumulants")
    )
    return float(
        np.trace(np.linalg.solve(*(C[np.ix_(new, new)] for C in (implied, true)))) / len(new)
    )
