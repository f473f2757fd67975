"""Cox and Reid's (1987) adjustment of the likelihood for the estimation of the mean.

The dispersion maximises ℓ - ½ log det A, where A is the information in the coefficients of the
mean: eq-estimating-cox-reid in the book. For normal data this is REML. There are two estimators,
because there are two informations. `ByLeverage` takes the expected one at fixed means, and
`AdjustedProfile` the observed one, with the means refitted at each dispersion.

>>> import numpy as np, overdisp_core as od
>>> from scipy import optimize, stats
>>> plates = od.load("salmonella")
>>> fit = od.fit("colonies ~ log(dose + 10)", plates, "nb2", correction="leverage")
>>> y, mu = plates["colonies"], fit.fittedvalues.to_numpy()
>>> X = np.column_stack([np.ones(18), np.log(plates["dose"] + 10)])
>>> def minus_adjusted(alpha):
...     A = X.T * (mu / (1 + alpha * mu)) @ X
...     ell = stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mu)).sum()
...     return np.log(np.linalg.det(A)) / 2 - ell
>>> by_hand = optimize.minimize_scalar(minus_adjusted, bounds=(0.01, 1)).x
>>> print(f"{by_hand:.4f} {fit.dispersion:.4f}")
0.0934 0.0934
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..common.arrays import Array
from ..models import jets
from ..models.beta_binomial import BetaBinomial
from ..models.family import Family
from ..models.jets import Eta, Jet
from ..solver.ascent import BARRIERS
from ..solver.newton import Solution, maximise
from ..solver.objective import Objective
from ..solver.problem import Problem, Rows
from ..solver.profiled import Profiled
from .alternation import Alternating
from .likelihood import LIKELIHOOD, MaximumLikelihood, log_density, log_likelihood
from .model import Comparison, Statistic


def half_log_det(problem: Problem, hess: Array) -> Array:
    """½ log det A, from the Hessian of ℓ."""
    A = -hess[:, problem.blocks["mean"], problem.blocks["mean"]]
    sign, log_det = np.linalg.slogdet(np.nan_to_num(A))
    return np.where((sign > 0) & np.isfinite(A).all(axis=(1, 2)), log_det / 2, np.nan)


def adjusted_log_density(family: Family, data: Rows, eta: Eta) -> Jet:
    """log f + ½ h log V. With A = X'WX, the derivative of -½ log det A is ½ Σ h ∂ log V."""
    f = log_density(family, BARRIERS[-1], data, eta)
    if np.all(data.c == 1):
        return f
    return f + jets.log(family.variance(data.size, eta)) * ((1 - data.c) / 2)


class ByLeverage(Alternating, MaximumLikelihood):
    """``correction="leverage"``. The leverages h are renewed in each round of the alternation."""

    profile_refusal = "Profile the plain maximum-likelihood fit, or one with small_sample=True."

    @classmethod
    def can_fit(cls, family: Family) -> bool:
        """Those for which X'WX is the information, or nearly."""
        return isinstance(family, BetaBinomial) or (
            family.linear_exponential and bool(family.parameters)
        )

    def criterion(self, data: Rows, eta: Eta) -> Jet:
        return adjusted_log_density(self.family, data, eta)

    def start(self, problem: Problem) -> Solution:
        return LIKELIHOOD.maximum(self.family, problem)

    def update_mean(self, problem: Problem, coef: Array) -> Solution:
        return maximise(log_likelihood(self.family, problem, ["mean"]), coef)


class AdjustedProfile(MaximumLikelihood):
    """``small_sample=True``. It serves any family, with a zero part or random intercepts too."""

    adjusts_likelihood = True

    def adjusted(self, problem: Problem) -> Profiled:
        ell = partial(log_likelihood, self.family, problem)
        return Profiled.of(ell, partial(half_log_det, problem))

    def solve(self, problem: Problem) -> Solution:
        return self.adjusted(problem).maximum(self.family, super().solve(problem))

    def penalty(self, problem: Problem, coef: Array) -> Array:
        return half_log_det(problem, log_likelihood(self.family, problem, ["mean"])(coef)[2])

    def information(self, score: Objective, coef: Array) -> Array:
        """With the curvature of the adjusted profile in place of the plain one's."""
        return self.adjusted(score.problem).information(super().information(score, coef), coef)

    def statistics(self, comparison: Comparison) -> Sequence[Statistic]:
        """As with REML, adjusted likelihoods cannot compare two models for the mean."""
        if comparison.gained & {"mean", "zero"}:
            return Statistic.WALD, Statistic.LIKELIHOOD_RATIO
        return (Statistic.ADJUSTED_RATIO,)

    def can_refit(self, means_differ: bool) -> bool:
        return True
