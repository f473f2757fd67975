"""Quasi-likelihood for the mean, which all the methods but maximum likelihood share.

The coefficients solve Σ (y - μ)/V ∂μ/∂β = 0: eq-quasi-score in the book, and Nakashima (2.4).
The dispersion solves Σ a(s - c) = 0 or something near it, where s = (y - μ)²/V is the scaled
squared residual and c its target: eq-estimating-family. The methods differ in the weights a.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..common.arrays import Array, Values
from ..models import jets
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..models.negative_binomial import NegativeBinomial
from ..models.quasi import VarianceFamily
from ..solver.matrices import invert
from ..solver.newton import Solution, maximise
from ..solver.objective import Objective
from ..solver.problem import Problem, Rows
from . import dispersion_errors
from .alternation import Alternating
from .likelihood import LIKELIHOOD, base_model, information_of_mean
from .model import Comparison, Model, Statistic


def defined(V: Jet) -> Array:
    """Zero, or NaN where the variance is not positive. Added to a criterion, it bars that point."""
    return np.where(V.value > 0, 0.0, np.nan)


@dataclass(frozen=True)
class QuasiLikelihood(Alternating):
    family: VarianceFamily

    dispersion_by: ClassVar[str]
    """For a summary."""
    small_sample_correction: ClassVar[str] = "leverage"
    test_of_dispersion: ClassVar[tuple[Statistic, ...]] = ()

    @classmethod
    def can_fit(cls, family: Family) -> bool:
        return family.for_quasi_likelihood() is not None

    @classmethod
    def of(cls, family: Family) -> Model:
        return super().of(family.for_quasi_likelihood() or family)

    def corrected(self, correction: str) -> Model:
        return replace(self, correction=correction)

    def for_small_sample(self) -> Model:
        return replace(self, correction=self.small_sample_correction, small_sample=True)

    def without_dispersion(self) -> Model:
        return base_model(self)

    def describe(self, held: bool) -> str:
        if held:
            return "quasi-likelihood, dispersion held fixed"
        return f"quasi-likelihood, dispersion by {self.dispersion_by}{self._with_correction}"

    @property
    def _with_correction(self) -> str:
        return "" if self.correction == "none" else f" ({self.correction_name} correction)"

    # ---- The estimates

    def quasi_score(self, data: Rows, eta: Eta) -> Jet:
        """(y - μ) μ'/V and its derivative, as the gradient and Hessian of a jet."""
        mu, V = self.family.mean(data.size, eta), self.family.variance(data.size, eta)
        slope = Jet(mu.grad["mean"], {"mean": mu.hess["mean", "mean"]})
        U = (data.y - mu) * slope / V
        return Jet(defined(V), {"mean": U.value}, {("mean", "mean"): U.grad["mean"]})

    def score(self, problem: Problem) -> Objective:
        return Objective(problem, self.quasi_score, ["mean"])

    def start(self, problem: Problem) -> Solution:
        return LIKELIHOOD.base_fit(self.family, problem)

    def update_mean(self, problem: Problem, coef: Array) -> Solution:
        return maximise(self.score(problem), coef, score_only=True)

    def solve(self, problem: Problem) -> Solution:
        """A constant factor φ cancels from the quasi-score, so that one round is enough."""
        if not (self.family.constant_factor and problem.predictors["dispersion"].is_constant):
            return super().solve(problem)
        first = self.start(problem)
        found = self.update_dispersion(self.with_targets(problem, first.coef), first.coef)
        found.converged = found.converged & first.converged
        return found

    # ---- Their covariance

    def expected_information(self, score: Objective, coef: Array) -> Array:
        return information_of_mean(self.family, score.problem, coef)

    def weights(self, size: Array, eta: Eta) -> tuple[dict[str, Array], Values]:
        """The a for each predictor, and the b, in the equation Σ a{s - c - b(y - μ)/V} = 0."""
        return jets.log(self.family.variance(size, eta)).grad, 0.0

    def dispersion_covs(self, regression: bool) -> Sequence[str]:
        """The cumulants come first where they are the family's own, or where they matter most."""
        exponents = self.family.proportions and len(self.family.parameters) > 1
        if isinstance(self.family, NegativeBinomial) or regression or exponents:
            return "cumulants", "gamma"
        return "gamma", "cumulants"

    def dispersion_covariance(self, problem: Problem, coef: Array, of_mean: Array) -> Values:
        if not problem.others:
            return 0.0
        problem = self.with_targets(problem, coef)
        if self.dispersion_cov == "curvature":
            hess = Objective(problem, self.criterion, problem.others)(coef)[2]
            return invert(-hess, problem.free(coef, problem.others))
        if self.dispersion_cov == "gamma":
            return dispersion_errors.by_gamma_model(self.family, self.weights, problem, coef)
        return dispersion_errors.by_cumulants(self.family, self.weights, problem, coef, of_mean)

    # ---- The tests

    def statistics(self, comparison: Comparison) -> Sequence[Statistic]:
        """No statistic tests the mean and the dispersion together."""
        if comparison.gained == {"mean"}:
            trusted = not (self.sandwich or comparison.few_degrees)
            return (Statistic.QUASI_DEVIANCE if trusted else Statistic.WALD,)
        return self.test_of_dispersion if comparison.gained == {"dispersion"} else ()

    def can_hold(self, varies: bool, as_weights: bool) -> bool:
        return as_weights or not self.family.inflation_follows_mean
