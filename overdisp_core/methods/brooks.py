"""Brooks' (1984) method: quasi-likelihood for the mean, and the likelihood for the dispersion.

The coefficients then need only the right mean, as in Williams' method, while the dispersion
maximises ℓ = Σ log f(yᵢ) at those means.

>>> import overdisp_core as od
>>> from scipy import optimize, stats
>>> seeds = od.load("orobanche")
>>> fit = od.fit("germinated ~ species * extract", seeds, "betabinomial", "ql-ml", trials="seeds")
>>> y, m, pi = seeds["germinated"], seeds["seeds"], fit.fittedvalues
>>> def minus_log_likelihood(rho):
...     k = 1 / rho - 1
...     return -stats.betabinom.logpmf(y, m, k * pi, k * (1 - pi)).sum()
>>> by_hand = optimize.minimize_scalar(minus_log_likelihood, bounds=(0.001, 0.5)).x
>>> print(f"{by_hand:.4f} {fit.dispersion:.4f}")
0.0124 0.0124
"""

from __future__ import annotations

from collections.abc import Sequence

from ..models.family import Family
from ..models.jets import Eta, Jet
from ..solver.problem import Rows
from .cox_reid import adjusted_log_density
from .likelihood import check_positive_dispersion
from .model import Comparison, Model, Statistic
from .quasi_likelihood import QuasiLikelihood


class Brooks(QuasiLikelihood):
    method = "ql-ml"
    phrase = "quasi-likelihood with a maximum-likelihood dispersion"
    dispersion_by = "maximum likelihood"
    has_likelihood = has_criterion = True
    corrected = Model.corrected
    dispersion_covs = Model.dispersion_covs

    @classmethod
    def can_fit(cls, family: Family) -> bool:
        return family.has_density and family.for_quasi_likelihood() is family

    def for_small_sample(self) -> Model:
        check_positive_dispersion(self.family)
        return super().for_small_sample()

    def criterion(self, data: Rows, eta: Eta) -> Jet:
        return adjusted_log_density(self.family, data, eta)

    @property
    def maximises_likelihood(self) -> bool:
        """For NB2 the quasi-score is the score, and the method is maximum likelihood."""
        return self.family.linear_exponential

    def statistics(self, comparison: Comparison) -> Sequence[Statistic]:
        usual = super().statistics(comparison)
        has_ratio = comparison.both_maximise or "mean" not in comparison.gained
        return (Statistic.LIKELIHOOD_RATIO,) if has_ratio and Statistic.WALD not in usual else usual

    def can_hold(self, varies: bool, as_weights: bool) -> bool:
        return as_weights or self.family.linear_exponential
